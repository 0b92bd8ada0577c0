"""`site_term = "none"` and `site_term_file` replace what belongs to the place, and nothing of the region."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from oq_ngmm import NgmmWarning
from oq_ngmm.fitting import fit, read_flatfile
from support import full, synthetic

IMT = "SA(0.2)"
ON_ROCK = pd.DataFrame(
    [
        synthetic.scenario((-118.5, 34.3), (-118.1 - step, 34.0), vs30)
        for step, vs30 in ((0, 790.0), (0.1, 260.0))
    ]
).assign(Zhyp=9.0, eqid="new", ssn=["a", "b"])


def conditioned(model, table, prior_of_records, prior_of_all):
    """The mean and covariance of the table's last rows, by a dense process on the first."""
    count = len(model.records)
    cross = prior_of_all[count:, :count]
    gain = np.linalg.solve(prior_of_records[:count, :count], cross.T).T
    return gain @ model.fits[IMT].response, prior_of_all[count:, count:] - gain @ cross.T


def assert_none_is(model, mean, covariance):
    predicted = model.predict(ON_ROCK, IMT, site_term="none", branches=3000, medians=False)
    sd = np.sqrt(covariance.diagonal())
    assert predicted.adjustment.to_numpy() == approx(mean, abs=1e-4)
    assert predicted.epistemic_sd.to_numpy() == approx(sd, abs=1e-4)
    assert model.covariance(ON_ROCK, IMT, site_term="none") == approx(covariance, abs=1e-4)
    branches = predicted.filter(like="branch_").to_numpy()
    assert branches.mean(axis=1) == approx(mean, abs=4 * sd.max() / np.sqrt(3000))
    assert branches.std(axis=1) == approx(sd, rel=0.06)


@pytest.mark.slow
def test_full_keeps_the_regions_correction_for_vs30_with_its_uncertainty(full_model):
    table = pd.concat([full_model.records, ON_ROCK], ignore_index=True)
    dense = full.Dense(
        table, full_model.fits[IMT].values, full_model.projection.crs, full_model.records.Rrup.max()
    )
    of_the_place = (
        "site",
        "site_strong",
        "station",
        "station_strong",
        "station_magnitude",
        "station_distance",
    )
    kept = sum(each for name, each in dense.terms().items() if name not in of_the_place)
    assert_none_is(full_model, *conditioned(full_model, table, dense.total(), kept))


def test_type3_keeps_the_constant_part_of_its_slope_with_vs30():
    records = synthetic.records([IMT])
    records[f"res_{IMT}"] += 0.5 * np.log(records.Vs30 / 1000)
    model = fit(records, synthetic.BACKBONE, model="type3", config=synthetic.ONE_SIGMA)
    table, values = pd.concat([model.records, ON_ROCK], ignore_index=True), model.fits[IMT].values
    terms = synthetic.term_covariances(table, values, model.projection.crs, spreading=True)
    events = table.eqid.to_numpy(str)
    noise = values["tau0"] ** 2 * (events[:, None] == events) + values["phi0"] ** 2 * np.eye(len(table))
    ln_vs30 = np.log(table.Vs30.to_numpy() / 1000)
    kept = sum(terms[name] for name in ("constant", "source", "attenuation", "spreading"))
    kept += 0.2**2 * np.outer(ln_vs30, ln_vs30)
    assert_none_is(model, *conditioned(model, table, sum(terms.values()) + noise, kept))


@pytest.mark.parametrize(("name", "choices"), [("type3", {}), ("msgwr", {"bandwidths": (60, 60)})])
def test_a_form_keeps_its_own_scaling_with_vs30(name, choices):
    records = synthetic.geometry(events=40)
    records["rake"] = 90.0 * (records.eqid.factorize()[0] % 3 - 1)
    noise = np.random.default_rng(3).normal(0, 0.05, len(records))
    records["PGA"] = (
        0.3 * np.exp(noise + records.mag - 6) * (records.Vs30 / 760) ** -0.6 / np.hypot(records.Rjb, 7)
    )
    model = fit(records, form="ita18", model=name, **choices)
    one_place = ON_ROCK.iloc[[0, 0]].assign(Vs30=[300.0, 600.0])
    soft, stiff = model.predict(one_place, site_term="none").ln_median
    assert (stiff - soft) / np.log(2) == approx(-0.6, abs=0.03)


def terms_file(path, *sites):
    path.write_text("lon,lat,imt,mean,sd\n" + "".join(f"{lon},{lat},{IMT},0.2,0.1\n" for lon, lat in sites))
    return path


def test_a_users_terms_are_said_to_go_on_top_of_the_correction_for_vs30(
    full_model, small_model, tmp_path, recwarn
):
    file = terms_file(tmp_path / "t.csv", (-118.1, 34.0))
    small_model.predict(ON_ROCK, IMT, site_term_file=file)
    assert not any("correction for Vs30" in str(each.message) for each in recwarn)
    with pytest.warns(
        NgmmWarning,
        match=r"t.csv go on top of the region's correction for Vs30 \(vs30_scaling, vs30_scaling_strong\)",
    ):
        own = full_model.predict(ON_ROCK, IMT, site_term_file=file)
    assert own.vs30_scaling.tolist() == approx(full_model.predict(ON_ROCK, IMT).vs30_scaling.tolist())


def test_each_row_that_no_site_takes_is_named(small_model, tmp_path):
    """Line 3 is the second site rounded to 0.01°, and line 4 is hidden by line 2, which is nearer."""
    table = ON_ROCK.assign(staLon=[-118.1, -118.204])
    file = terms_file(tmp_path / "t.csv", (-118.1, 34.0), (-118.2, 34.0), (-118.1005, 34.0))
    said = r"no site takes line 3 \(-118.2, 34: 0.369 km from the nearest site\); line 4 \("
    with pytest.warns(NgmmWarning, match=said):
        assert small_model.predict(table, IMT, site_term_file=file).site_term_file.tolist() == [0.2, 0]
    with pytest.warns(NgmmWarning, match=said):
        small_model.covariance(table, IMT, site_term_file=file)


@pytest.mark.parametrize(
    ("metres", "options", "warned"),
    [
        (120, {}, True),
        (90, {}, False),
        (1500, {}, False),
        (120, {"station_radius": 0}, False),
        (120, {"site_term": "none"}, False),
    ],
)
def test_a_site_just_beyond_a_station_is_told_so(metres, options, warned, recwarn):
    model = fit(synthetic.records([IMT]), synthetic.BACKBONE, model="station")
    station = model.stations.table.iloc[0]
    site = station.staLon, station.staLat + metres / 110_920
    model.predict(
        pd.DataFrame([synthetic.scenario((-118.5, 34.3), site, station.Vs30)]), medians=False, **options
    )
    said = " ".join(str(each.message) for each in recwarn)
    assert ("beyond station_radius" in said) == warned
    assert (f"120 m from station {station.ssn} " in said and "station_radius of 0.13 km" in said) == warned


@pytest.mark.slow
def test_on_new_zealands_rock_records_none_is_unbiased(data):
    records = read_flatfile(next(data.glob("new_zealand/*.csv")), where={"TectClass": "Crustal"})
    model = fit(records, "BooreEtAl2014", model="full", imts=["PGA", "SA(0.2)", "SA(1.0)", "SA(3.0)"])
    on_rock = (model.records.Vs30 >= 760).to_numpy()
    for imt, each in model.fits.items():
        predicted = model.predict(model.records[on_rock], imt, site_term="none", medians=False)
        assert abs(np.nanmean(each.response[on_rock] - predicted.adjustment)) < 0.1
