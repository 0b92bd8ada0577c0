"""`update` against a dense Gaussian process on all the records, and against a fit of both files."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from openquake.hazardlib import valid
from openquake.hazardlib.contexts import simple_cmaker

from oq_ngmm import FULL, InputError, NgmmWarning, Spec, load
from oq_ngmm.fitting import SCALES, fit, records_from_frame, simulate, update
from oq_ngmm.model.aleatory import HINGES
from oq_ngmm.report import write_update_report
from support import full, synthetic
from support.browser import opened_offline

IMT = "SA(1.0)"
CRS = "EPSG:32611"
VALUES = {
    name: hyper if isinstance(hyper, float) else SCALES["large"][name]
    for name, hyper in Spec("full", FULL, hinges=HINGES).hyperparameters.items()
}
RELEASED = Path(__file__).parents[2] / "bundle"
STATION = "s3"


def fixed_fit(table, model="full", values=VALUES, **choices):
    config = {"fixed": values, "sigma": {"hinges": model == "full"}}
    return fit(records_from_frame(table, crs=CRS), synthetic.BACKBONE, model=model, config=config, **choices)


def under_other_ids(table):
    """Ids that the bundle has too, but for other things."""
    return table.assign(
        eqid=[f"e{(int(name[1:]) + 1) % 20}" for name in table.eqid],
        ssn=[f"s{int(name[1:]) + 1}" for name in table.ssn],
    )


def moments(model, scenarios, imt=IMT):
    return model.predict(scenarios, imt, medians=False)[["adjustment", "epistemic_sd"]].to_numpy()


@pytest.fixture(scope="module")
def table():
    geometry = full.with_long_ruptures(full.geometry(events=20, stations=25, per_event=11))
    return simulate(geometry, "full", "large", 2, ["SA(0.2)", IMT]).flatfile


@pytest.fixture(scope="module")
def is_new(table):
    """One station with all its records, one whole earthquake, and some more records of what the bundle has."""
    return (table.ssn == STATION) | (table.eqid == "e4") | (table.index % 31 == 0)


@pytest.fixture(scope="module")
def regional(table, is_new):
    return fixed_fit(table[~is_new])


@pytest.fixture(scope="module")
def on_site(table):
    return table[table.ssn == STATION]


@pytest.fixture(scope="module")
def scenarios(table):
    rows = pd.concat([table[table.ssn == STATION][:4], table[::23]])
    return rows.drop(columns=["eqid", "ssn", "res_SA(0.2)", f"res_{IMT}"]).reset_index(drop=True)


def test_an_update_is_the_dense_process_on_both_files(table, is_new, regional):
    updated = update(regional, under_other_ids(table[is_new]))
    both = pd.concat([table[~is_new], table[is_new]])
    dense = full.Dense(both, VALUES, CRS)
    terms = sum(dense.terms().values())
    weights = np.linalg.solve(dense.total(), terms)
    expected = np.column_stack([weights.T @ both[f"res_{IMT}"], np.sqrt(np.diag(terms - terms @ weights))])
    assert moments(updated, both.drop(columns=["eqid", "ssn"])) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("model", "values"), [("full", VALUES), ("type2", synthetic.TRUTH)])
def test_one_step_or_two_equal_a_fit_of_both_files(table, is_new, scenarios, model, values, tmp_path):
    # A rupture that the file does not give would be fitted to other distances.
    table = table.assign(strike=table.strike.fillna(10.0), length=table.length.fillna(2.0))
    table = table.assign(rupLon=table.rupLon.fillna(table.eqLon), rupLat=table.rupLat.fillna(table.eqLat))
    regional = fixed_fit(table[~is_new], model, values)
    new = under_other_ids(table[is_new])
    update(regional, new[::2]).save(tmp_path / "half.h5")
    expected = moments(fixed_fit(table, model, values), scenarios)
    assert moments(update(regional, new), scenarios) == pytest.approx(expected, abs=1e-6)
    assert moments(update(load(tmp_path / "half.h5"), new[1::2]), scenarios) == pytest.approx(
        expected, abs=1e-6
    )
    assert np.abs(moments(regional, scenarios) - expected).max() > 0.05


def test_a_branch_at_the_site_is_the_same_world_that_has_learned_one_record(regional, on_site, scenarios):
    """Its change is a multiple of what the record surprised it by, so what is left is uncorrelated with that."""
    updated = update(regional, on_site[:1])
    before, after = (
        model.predict(scenarios[1:2], IMT, branches=1024, medians=False).iloc[0]
        for model in (regional, updated)
    )
    change = (after.filter(like="branch_") - before.filter(like="branch_")).to_numpy(float)
    assert change.std() == pytest.approx(np.sqrt(before.epistemic_sd**2 - after.epistemic_sd**2), rel=0.1)


def test_a_site_that_is_kept_from_the_new_station_does_not_take_its_term(regional, on_site, scenarios):
    updated = update(regional, on_site)
    found = updated.predict(scenarios[:1], IMT, medians=False, station_radius=0)
    assert found["station"][0] == 0
    assert abs(updated.predict(scenarios[:1], IMT, medians=False)["station"][0]) > 0.01
    assert updated.info()["format_version"] == 2  # which the releases that would draw other branches refuse


@pytest.mark.parametrize(
    "name", ["scheme_2/full", "format_1/marginal", "format_1/integrate", "format_1/form"]
)
def test_a_released_bundle_learns_at_the_site_and_keeps_its_branches_far_away(name):
    model = load(RELEASED / f"{name}.h5")
    imt = model.imts[-1]
    here = {"staLon": model.records.staLon.mean(), "staLat": model.records.staLat.mean(), "Vs30": 400.0}
    new = (
        model.records.drop_duplicates("eqid")[:6]
        .drop(columns="rsn", errors="ignore")
        .assign(ssn="new", **here)
    )
    new = new.assign(Rjb=np.minimum(new.Rjb, 40), Rrup=np.minimum(new.Rrup, 41))
    expected = model.predict(new, imt, medians=False)["adjustment"].to_numpy() + 0.5
    new = new.assign(**{imt: np.exp(expected)} if model.form else {f"res_{imt}": expected})
    far = new.assign(staLon=new.staLon + 3.3, eqLon=new.eqLon + 3.3)
    updated = update(model, new)
    before, after = (
        each.predict(far, imt, branches=8, medians=False).filter(like="branch_").to_numpy()
        for each in (model, updated)
    )
    account = updated.provenance["updates"][0]["imts"][imt]
    # These bundles have so few records that six more move even the region's constant a little.
    assert np.sqrt(np.mean((after - before) ** 2)) < 0.1
    assert before.std(axis=1).mean() > 0.15
    assert account["bias_before"] == pytest.approx(0.5, abs=1e-6)
    assert 0 < account["bias_after"] < 0.4


@pytest.mark.parametrize("name", ["msgwr", "imported", "truncated"])
def test_a_bundle_that_is_no_plain_process_is_refused_by_name(name, on_site):
    with pytest.raises(InputError, match="cannot serve this bundle, since"):
        update(load(RELEASED / f"format_1/{name}.h5"), on_site)


def test_an_imt_that_the_file_lacks_learns_nothing_and_is_named(regional, on_site, scenarios):
    with pytest.warns(NgmmWarning, match=r"SA\(0.2\) learned nothing"):
        updated = update(regional, on_site.drop(columns="res_SA(0.2)"))
    assert moments(updated, scenarios, "SA(0.2)") == pytest.approx(
        moments(regional, scenarios, "SA(0.2)"), abs=1e-9
    )
    assert updated.provenance["updates"][0]["imts"]["SA(0.2)"]["bias_before"] is None


def test_near_identical_imts_learn_together(table, is_new, on_site, scenarios):
    def renamed(rows):
        return rows.rename(columns={"res_SA(0.2)": "res_PGA"}).drop(columns=f"res_{IMT}")

    old = renamed(table[~is_new])
    regional = fixed_fit(old.assign(**{"res_SA(0.01)": old.res_PGA + 0.02}))
    updated = update(regional, renamed(on_site))
    pga, short = (moments(updated, scenarios, imt) for imt in ("PGA", "SA(0.01)"))
    assert short - pga == pytest.approx(np.tile([0.02, 0], (len(pga), 1)), abs=0.01)
    assert np.abs(short - moments(regional, scenarios, "SA(0.01)")).max() > 0.05


def test_motions_get_their_residuals_from_the_bundles_magnitude_and_not_the_files(regional, on_site):
    known = on_site[on_site.eqid != "e4"]
    gsim = valid.gsim(synthetic.BACKBONE)
    maker = simple_cmaker([gsim], [IMT])
    ctx = maker.new_ctx(len(known))
    for name, column in (("mag", "mag"), ("rjb", "Rjb"), ("vs30", "Vs30"), ("rake", "rake")):
        ctx[name] = known[column]
    motions = np.exp(maker.get_mean_stds([ctx], split_by_mag=False)[0, 0, 0] + known[f"res_{IMT}"])
    new = known.drop(columns=["res_SA(0.2)", f"res_{IMT}"]).assign(**{IMT: motions}, mag=known.mag + 0.1)
    with pytest.warns(NgmmWarning, match="mag is not the bundle's.*so those are used"):
        updated = update(regional, new)
    assert updated.fits[IMT].response[-len(new) :] == pytest.approx(known[f"res_{IMT}"].to_numpy(), abs=1e-9)


def test_a_refit_is_a_new_fit_of_both_files():
    table = synthetic.records()
    is_new = table.ssn.isin(["s1", "s2", "s3"])
    refitted = update(fit(table[~is_new], synthetic.BACKBONE), table[is_new], refit=True)
    whole = fit(pd.concat([table[~is_new], table[is_new]]), synthetic.BACKBONE)
    ours, theirs = (model.predict(table[::20], branches=3, medians=False) for model in (refitted, whole))
    pd.testing.assert_frame_equal(ours, theirs, rtol=0, atol=1e-6)
    assert refitted.provenance["updates"][0]["refit"]


def test_an_outlier_is_named_by_its_row_and_can_be_dropped(regional, on_site):
    wild = on_site.reset_index(drop=True)
    wild.loc[3, f"res_{IMT}"] += 5
    with pytest.warns(NgmmWarning, match=r"row 3 \(SA\(1.0\) is .* too high\). They are kept"):
        update(regional, wild)
    dropped = update(regional, wild, drop_outliers=True)
    expected = update(regional, wild.drop(index=3))
    assert dropped.fits[IMT].response == pytest.approx(expected.fits[IMT].response)
    assert dropped.provenance["updates"][0]["file"]["dropped"] == {"outlier": 1}


def test_a_wrong_gain_and_small_magnitudes_are_warned_of(regional, on_site):
    with pytest.warns(NgmmWarning, match=r"Taken together.*times higher at SA\(1.0\).*gain"):
        update(regional, on_site.assign(**{f"res_{IMT}": on_site[f"res_{IMT}"] + 3}))
    with pytest.warns(NgmmWarning, match="beyond the bundle's: mag below.*min_mag=3.6"):
        update(regional, on_site[on_site.length.isna()].assign(mag=2.0))


def test_another_component_is_refused(regional, on_site):
    with pytest.raises(InputError, match="holds RotD100 motions, and the bundle RotD50"):
        update(regional, records_from_frame(on_site, component="RotD100"))


@pytest.mark.slow
def test_the_command_keeps_the_account_of_both_files_and_reports(regional, on_site, cli, tmp_path):
    regional.save(tmp_path / "old.h5")
    hostile = "<script>console.log(1)</script>"
    on_site.assign(ssn=hostile).to_csv(tmp_path / "new.csv", index=False)
    files = tmp_path / "old.h5", tmp_path / "new.csv", "-o", tmp_path / "new.h5"
    done = cli("update", *files, "--report", tmp_path / "page.html", "--json")
    found = json.loads(done.out)
    n_new_events = int((on_site.eqid == "e4").sum())
    assert found["added"] == {"records": len(on_site), "events": n_new_events, "stations": 1}
    assert found["matched_events"] == len(on_site) - n_new_events
    updated = load(tmp_path / "new.h5")
    for model, key in ((regional, "bias_before"), (updated, "bias_after")):
        residuals = on_site[f"res_{IMT}"].to_numpy() - moments(model, updated.records[-len(on_site) :])[:, 0]
        assert found["imts"][IMT][key] == pytest.approx(residuals.mean(), abs=1e-5)
    assert (updated.provenance["flatfile"], updated.provenance["updates"]) == ("the table", [found])
    assert f"new.csv added {len(on_site)} records" in cli("info", tmp_path / "new.h5").out
    page = opened_offline((tmp_path / "page.html").as_uri(), tmp_path)
    site = updated.predict(on_site.sort_values("mag").iloc[[len(on_site) // 2]], IMT, medians=False)
    term = site.filter(regex="^(site|station)(_strong|_magnitude|_distance)?$").sum(axis=1)[0]
    assert f"<td>{term:.2f} ± ".replace("-", "−") in page
    assert "&lt;script&gt;" in page
    again = cli("update", tmp_path / "new.h5", tmp_path / "new.csv", "-o", tmp_path / "twice.h5")
    assert (again.code, (tmp_path / "twice.h5").exists()) == (2, False)
    with pytest.raises(InputError, match="not the first after one update"):
        write_update_report(updated, regional, tmp_path / "other.html")
