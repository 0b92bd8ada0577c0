"""Terms on a site parameter, from the flatfile to predictions."""

import json

import numpy as np
import pandas as pd
import pytest

from oq_ngmm import InputError, NgmmWarning, load
from oq_ngmm.base.site_parameters import SITE_PARAMETERS, Classes
from oq_ngmm.fitting import fit, read_flatfile, records_from_frame, update, validate
from oq_ngmm.report import write_report
from support import synthetic
from support.site_parameters import VALUES, fitted, table_with_parameters

ELSEWHERE = synthetic.scenario((-118.0, 34.0), (-118.31, 34.11))


@pytest.fixture(scope="module")
def table():
    return table_with_parameters()


@pytest.fixture(scope="module")
def model(table, tmp_path_factory):
    path = tmp_path_factory.mktemp("parameters") / "model.h5"
    fitted(table).save(path)
    return load(path)


def written_out(table):
    """The terms' covariance. Rows that lack a value share that term with their own station alone."""
    same_station = table.ssn.to_numpy()[:, None] == table.ssn.to_numpy()
    x = np.arcsinh(table.f0.to_numpy(float) / 0.01)
    by_f0 = np.exp(-(((x[:, None] - x) / VALUES["site_f0.f0_length"]) ** 2) / 2)
    geology = table.geology.str.lower().to_numpy(object)
    by_geology = np.where(pd.isna(geology)[:, None], same_station, geology[:, None] == geology)
    return (
        0.5**2
        + VALUES["site.independent_scale"] ** 2 * same_station
        + VALUES["site_f0.scale"] ** 2 * np.where(np.isnan(by_f0), same_station, by_f0)
        + VALUES["site_geology.scale"] ** 2 * by_geology
    )


def test_means_sds_and_branches_are_the_dense_processs_with_and_without_values(table, model):
    new = pd.DataFrame([ELSEWHERE] * 4).assign(
        staLat=[34.11, 34.12, 34.13, 34.14],
        ssn=list("wxyz"),
        f0=[1.0, np.nan, np.nan, 3.0],
        geology=["CLAY", "rock", None, "peat"],
    )
    scenarios = pd.concat([new, table.drop_duplicates("ssn")[:8]], ignore_index=True)
    terms = written_out(pd.concat([table, scenarios], ignore_index=True))
    n = len(table)
    noise = VALUES["tau0"] ** 2 * (table.eqid.to_numpy()[:, None] == table.eqid.to_numpy())
    weights = np.linalg.solve(terms[:n, :n] + noise + VALUES["phi0"] ** 2 * np.eye(n), terms[:n, n:])
    covariance = terms[n:, n:] - terms[n:, :n] @ weights
    found = model.predict(scenarios, "SA(1.0)", branches=2048, medians=False)
    assert found.adjustment.to_numpy() == pytest.approx(weights.T @ table["res_SA(1.0)"], abs=1e-6)
    assert model.covariance(scenarios, "SA(1.0)") == pytest.approx(covariance, abs=1e-6)
    assert found.epistemic_sd.to_numpy() == pytest.approx(np.sqrt(covariance.diagonal()), abs=1e-6)
    assert np.cov(found.filter(like="branch_").to_numpy()) == pytest.approx(covariance, abs=0.02)


def test_a_fit_finds_a_planted_resonance_and_predicts_new_stations_better(table):
    scores = [
        validate(
            table,
            synthetic.BACKBONE,
            model="station",
            by="station",
            folds=3,
            imts="SA(1.0)",
            site_parameters=asked,
        )
        for asked in (None, "f0")
    ]
    without, with_f0 = (each.summary()["imts"]["SA(1.0)"]["model"]["rmse"] for each in scores)
    assert with_f0 < 0.92 * without


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"geology": "clay"}, "Some sites have no f0"),
        ({"f0": -999, "geology": "clay"}, "Some sites have no f0"),
        ({"f0": 900.0, "geology": "clay"}, "f0 lies beyond the stations'"),
        ({"f0": 1.0, "geology": "caly"}, "No station has the geology caly.*They have clay, rock, sand"),
    ],
)
def test_a_site_with_no_value_or_a_strange_one_is_named(model, changes, message):
    model.memory.pop("cautions", None)
    with pytest.warns(NgmmWarning, match=message):
        model.predict(pd.DataFrame([ELSEWHERE | changes]), medians=False)


def test_a_station_keeps_the_value_or_the_gap_that_it_was_fitted_with(table, model):
    known, unknown = (table[rows][:1] for rows in (table.f0.notna(), table.f0.isna()))
    for row, f0, message in (
        (known, np.nan, "takes that of its station"),
        (unknown, 1.0, "f0 is not used at station"),
    ):
        with pytest.warns(NgmmWarning, match=message):
            found = model.predict(row.assign(f0=f0), medians=False)
        assert found.adjustment.tolist() == model.predict(row, medians=False).adjustment.tolist()


def test_a_users_own_site_term_stands_for_these_terms_too(model):
    found = model.predict(
        pd.DataFrame([ELSEWHERE]).assign(f0=1.0, geology="clay"), medians=False, site_term="none"
    )
    assert not found[["site_f0", "site_geology"]].to_numpy().any()


def test_an_update_brings_a_new_stations_values(table):
    is_new = table.ssn.isin(["s0", "s1", "s2"])
    regional = fitted(table[~is_new])
    ours, theirs = (
        each.predict(table[::15], medians=False).adjustment
        for each in (update(regional, table[is_new]), fitted(table))
    )
    assert ours.to_numpy() == pytest.approx(theirs.to_numpy(), abs=1e-6)


def test_a_depth_that_was_estimated_for_the_backbone_is_no_measurement(table):
    depths = (table.ssn.str[1:].astype(int) * 20.0).mask(table.f0.isna())
    motions = table.drop(columns=["res_SA(0.2)", "res_SA(1.0)"]).assign(
        Z1pt0=depths, Zhyp=8.0, vs30measured=True
    )
    motions["PGA"] = 0.01 * np.exp(table["res_SA(1.0)"] + table.mag - 5) * 50 / table.Rrup
    with pytest.warns(NgmmWarning, match="stations have no z1pt0"):
        model = fit(motions, "ChiouYoungs2014", model="station", site_parameters=["z1pt0"])
    assert model.records.Z1pt0_measured.isna().tolist() == depths.isna().tolist()


@pytest.mark.slow
def test_fit_toml_takes_a_parameter_as_an_axis_and_the_report_draws_it(table, tmp_path):
    axes = [{"kind": "site_parameter", "parameter": "f0"}, {"kind": "along", "predictor": "magnitude"}]
    term = {"name": "resonance", "location": axes, "kernel": ["squared_exponential"] * 2}
    model = fit(
        table, synthetic.BACKBONE, model="station", config={"terms": [term]}, site_parameters="geology"
    )
    at_peak, off_peak = model.predict(
        pd.DataFrame([ELSEWHERE] * 2).assign(f0=[1.0, 6.0], mag=5.0), "SA(1.0)", medians=False
    ).resonance
    assert at_peak - off_peak > 0.4
    write_report(model, tmp_path / "page.html")
    assert "The term on geology" in (tmp_path / "page.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"site_parameters": "period"}, "none of the engine's site parameters"),
        ({"site_parameters": "kappa0"}, "no two values of kappa0"),
        ({"site_parameters": "siteclass=geology"}, "holds only 1 of its letters"),
        ({"site_parameters": "kappa0=geology"}, "takes a number"),
        ({"site_parameters": "f0", "method": "integrate"}, "cannot fit a term on a site parameter"),
    ],
)
def test_what_cannot_be_fitted_is_refused_by_name(table, choices, message):
    with pytest.raises(InputError, match=message):
        fit(table, synthetic.BACKBONE, **choices)


def test_a_site_period_is_read_as_its_frequency_and_check_names_it(table, cli, tmp_path):
    periods = ["0.5", "<0.1", ">2", "-1", ""]
    rows = table[:5].drop(columns=["f0", "geology"]).assign(**{"Tsite": periods, "EC8 code": list("ABCAB")})
    rows.to_csv(tmp_path / "sites.csv", index=False)
    records = read_flatfile(tmp_path / "sites.csv")
    assert records.table.f0.tolist() == pytest.approx([2, 10, 0.5, np.nan, np.nan], nan_ok=True)
    assert "In 2 rows Tsite is a bound" in records.notes[0]
    found = json.loads(cli("check", tmp_path / "sites.csv", "--json").out)
    assert found["site_parameters"] == {"f0": "f0", "ec8": "ec8=EC8 code"}
    in_hertz = records_from_frame(rows.rename(columns={"Tsite": "peak"}), columns={"f0": "peak"})
    assert in_hertz.table.f0[0] == 0.5


def test_the_command_takes_a_parameter_from_a_named_column(table, cli, tmp_path):
    table.rename(columns={"f0": "peak"}).to_csv(tmp_path / "records.csv", index=False)
    options = "--backbone", synthetic.BACKBONE, "--model", "station", "--imt", "SA(1.0)", "--json"
    done = cli(
        "fit", tmp_path / "records.csv", *options, "--site-parameter", "f0=peak", "-o", tmp_path / "m.h5"
    )
    assert json.loads(done.out)["terms"] == ["constant", "site", "site_f0"]
    assert "stations have no f0" in done.err


@pytest.mark.engine
def test_the_table_agrees_with_the_engines_site_parameters():
    from openquake.hazardlib.site import site_param_dt

    no_ground = {"sids", "site_id", "custom_site_id", "lon", "lat", "depth", "ilabel", "geohash"}
    for name in site_param_dt.keys() - no_ground:
        dtype = np.dtype(site_param_dt[name])
        sort = SITE_PARAMETERS[name]
        assert getattr(sort, "letters", None) == (dtype.itemsize if dtype.kind == "S" else None), name
        assert dtype.kind == "f" or isinstance(sort, Classes), name
