import json
import warnings

import numpy as np
import pandas as pd
import pytest

import oq_ngmm
from oq_ngmm.base.errors import InputError, NgmmWarning
from oq_ngmm.fitting import fit, read_flatfile, read_scenarios, records_from_frame
from oq_ngmm.posterior.msgwr import ORDERS
from support import from_scratch, synthetic
from support.from_scratch import LN10

CRS = "EPSG:32611"
COLUMNS = {"C": [0, 1, 2, 3, 4, 5], "E": [6, 7], "S": [8]}


def msgwr(table, bandwidths=(40, 60), **settings):
    config = {"msgwr": {"bandwidths": bandwidths, **settings}}
    return fit(records_from_frame(table, crs=CRS), form="ita18", model="msgwr", config=config)


def motions(table, varying=1.0, seed=3):
    """The spreading grows to the east, and the Vs30 scaling to the north."""
    spreading = 0.25 * (table.eqLon + 118.25) * np.log(np.hypot(table.Rjb, 6.924))
    site = 0.6 * (table.staLat - 34) * np.log(table.Vs30 / 800)
    noise = from_scratch.noise(table, tau=0, seed=seed)
    return np.exp(from_scratch.ita18(table) + varying * (spreading + site) + noise)


@pytest.fixture(scope="module")
def table():
    geometry = from_scratch.geometry(events=30, stations=40, per_event=12)
    return geometry.assign(PGA=motions(geometry))


@pytest.fixture(scope="module")
def model(table):
    return msgwr(table.assign(**{"SA(1.0)": table.PGA**0.8 * motions(table, seed=4) ** 0.6}))


def dense_estimator(table, scenarios, order):
    """The matrices from the response to the fitted values and to the predictions: equations 10 to 24."""
    n, both = len(table), pd.concat([table, scenarios])
    x, left, stages = from_scratch.ita18_columns(both), np.eye(n), []
    for letter in order:
        place, width = {"E": ("eq", 40), "S": ("sta", 60), "C": ("eq", np.inf)}[letter]
        points = synthetic.km(both[f"{place}Lon"], both[f"{place}Lat"], CRS)
        own = x[:, COLUMNS[letter]]
        residual, rows = left @ own[:n], []
        for row, weights in zip(
            own, np.exp(-((synthetic.distances(points, points[:n]) / width) ** 2) / 2), strict=True
        ):
            rows.append(row @ np.linalg.solve(residual.T * weights @ residual, residual.T * weights))
        stages.append(np.array(rows) @ left)
        left = left @ (np.eye(n) - stages[-1][:n])
    whole, partial = 0, np.eye(n)
    for stage in reversed(stages):
        whole, partial = whole + stage @ partial, partial - stage[:n] @ partial
    return whole[:n], whole[n:]


@pytest.mark.parametrize("order", ORDERS)
def test_each_order_equals_the_papers_dense_matrices(table, order):
    scenarios = from_scratch.geometry(seed=9, events=5, per_event=2)
    hat, forward = dense_estimator(table, scenarios, order)
    y, model = np.log(table.PGA.to_numpy()), msgwr(table, order=order, fallback=False)
    residuals = y - hat @ y
    variance = residuals @ residuals / ((np.eye(len(y)) - hat) ** 2).sum()
    found = model.predict(scenarios)
    np.testing.assert_allclose(found.ln_median, forward @ y, atol=1e-6)
    np.testing.assert_allclose(found.phi0**2, variance, rtol=1e-6)
    np.testing.assert_allclose(found.epistemic_sd**2, variance * (forward**2).sum(axis=1), rtol=1e-5)
    np.testing.assert_allclose(model.covariance(scenarios, "PGA"), variance * forward @ forward.T, atol=1e-7)
    gcv = ((residuals / (1 - hat.diagonal())) ** 2).sum()
    assert model.fits["PGA"].details["msgwr"]["gcv"] == pytest.approx(gcv, rel=1e-6)


def test_it_equals_the_authors_program_on_the_italian_data(data):
    records = read_flatfile(data / "italy" / "ita18_pga.csv", crs="EPSG:32633")
    model = fit(
        records, form="ita18", model="msgwr", bandwidths=(25, 75), config={"msgwr": {"fallback": False}}
    )
    scenarios = read_scenarios(data / "italy" / "msgwr_at_scenarios.csv", crs="EPSG:32633").table
    for name, table in (("records", records.table), ("scenarios", scenarios)):
        expected, found = pd.read_csv(data / "italy" / f"msgwr_at_{name}.csv"), model.predict(table)
        found["constant"] += np.log(980.665)
        terms = ["constant", "magnitude_below", "magnitude_above", "strike_slip", "reverse"]
        terms += ["magnitude_spreading", "spreading", "attenuation", "vs30"]
        columns = from_scratch.ita18_columns(table)
        ours = found[terms].to_numpy()[columns != 0] / LN10 / columns[columns != 0]
        theirs = expected[["a", "b1", "b2", "f1", "f2", "c1", "c2", "c3", "k"]].to_numpy()[columns != 0]
        np.testing.assert_allclose(ours, theirs, atol=1e-6, rtol=0)
        np.testing.assert_allclose((found.ln_median + np.log(980.665)) / LN10, expected.y0, atol=1e-6, rtol=0)
        np.testing.assert_allclose((found.epistemic_sd / LN10) ** 2, expected.var0, atol=1e-7, rtol=0)
    published_sds = {
        "magnitude_below": 0.0326,
        "magnitude_above": 0.0372,
        "strike_slip": 0.0205,
        "reverse": 0.0240,
    }
    for name, sd in published_sds.items():
        assert model.fits["PGA"].details["coefficients"][name]["sd"] / LN10 == pytest.approx(sd, abs=1e-4)


def away(kms):
    lons = -117.3 + np.asarray(kms) / 92
    return pd.DataFrame([synthetic.scenario((lon, 34.0), (lon, 34.3), vs30=300) for lon in lons])


def test_branches_have_the_estimators_covariance_near_and_far(model, table):
    scenarios = pd.concat([table[::90], away([100, 600])])
    branches = model.predict(scenarios, "PGA", branches=4000).filter(like="branch_").to_numpy()
    covariance = model.covariance(scenarios, "PGA")
    sd = covariance.diagonal() ** 0.5
    np.testing.assert_allclose(np.cov(branches) / np.outer(sd, sd), covariance / np.outer(sd, sd), atol=0.07)
    np.testing.assert_allclose(
        (branches.mean(axis=1) - model.predict(scenarios, "PGA").adjustment) / sd, 0, atol=0.06
    )


def test_a_branch_is_the_same_in_any_batch_and_correlates_across_periods(model, table, tmp_path):
    model.save(tmp_path / "m.h5")
    alone = oq_ngmm.load(tmp_path / "m.h5").predict(table[7:8], "SA(1.0)", branches=70).filter(like="branch_")
    together = model.predict(table[::-1], branches=1000).filter(like="branch_").to_numpy()[-16:-14]
    np.testing.assert_allclose(alone.to_numpy()[0], together[1, :70], atol=1e-9)
    assert np.corrcoef(together)[0, 1] == pytest.approx(0.8, abs=0.06)


def test_far_from_the_data_it_falls_back_smoothly_to_the_stationary_fit(table):
    scenarios, model = away(np.arange(0, 1500, 2)), msgwr(table)
    with pytest.warns(NgmmWarning, match="fall back to the stationary fit"):
        found = model.predict(scenarios)
    columns = from_scratch.ita18_columns(table)
    stationary = (
        from_scratch.ita18_columns(scenarios) @ np.linalg.lstsq(columns, np.log(table.PGA), rcond=None)[0]
    )
    assert np.abs(found.ln_median - stationary)[150:].max() < 0.15 < found.epistemic_sd[150:].min()
    assert np.abs(np.diff(found.ln_median)).max() < 0.1 and found.epistemic_sd.max() < 1
    with pytest.warns(NgmmWarning, match="may be wild"):
        assert np.abs(msgwr(table, fallback=False).predict(scenarios).ln_median - stationary).max() > 0.5


def test_among_the_data_the_fallback_changes_nothing(table):
    with warnings.catch_warnings():
        warnings.simplefilter("error", NgmmWarning)
        on, off = (msgwr(table, fallback=each).predict(table) for each in (True, False))
    pd.testing.assert_frame_equal(on, off, atol=1e-9)


@pytest.mark.parametrize("criterion", ["cv", "gcv"])
def test_chosen_bandwidths_are_wider_where_nothing_varies(table, criterion):
    varying, flat = (
        msgwr(table.assign(PGA=motions(table, each)), criterion).fits["PGA"].details["msgwr"]
        for each in (2, 0)
    )
    for name in ("event_bandwidth_km", "station_bandwidth_km"):
        assert varying[name] < flat[name]


def test_the_tests_find_what_varies_and_what_is_not_zero(table):
    found = (
        msgwr(table.assign(PGA=motions(table, 2)), permutations=199).fits["PGA"].details["msgwr"]["p_values"]
    )
    assert found["joint"]["constant_against_model"] == 1 / 200
    assert found["stationary"]["vs30"] < 0.05
    assert found["varies"]["vs30"] == 1 / 200 and "varies.vs30" not in found["negative"]
    assert found["zero"]["magnitude_spreading"] == 1 / 200
    assert found["zero"]["reverse"] > 0.05


def test_italys_coefficients_vary_though_the_authors_alternative_fits_worse_than_the_model(data):
    records = read_flatfile(data / "italy/ita18_pga.csv", crs="EPSG:32633")
    with pytest.warns(NgmmWarning, match="statistic is negative in the tests .*stationary.spreading"):
        model = fit(records, form="ita18", model="msgwr", bandwidths=(25, 75), permutations=49)
    found = model.fits["PGA"].details["msgwr"]["p_values"]
    assert found["varies"] == dict.fromkeys(("spreading", "attenuation", "vs30"), 1 / 50)
    assert sum(name.startswith("stationary") for name in found["negative"]) == 7


def test_under_the_null_p_values_are_uniform(table):
    from oq_ngmm.fitting.msgwr.permutation import p_value
    from oq_ngmm.geometry.scenarios import Scenarios
    from oq_ngmm.posterior.msgwr import Regression

    model = msgwr(table)
    regression = Regression(
        model.spec.terms, Scenarios(model.records, model.projection), np.arange(len(table))
    )
    null, varying = (
        regression.estimator("SEC", (40, 60), each) for each in (dict.fromkeys(regression.letters, "C"), None)
    )
    found = np.array(
        [p_value(null, varying, np.log(motions(table, 0, seed).to_numpy()), 99) for seed in range(200)]
    )
    assert np.mean(found <= 0.1) == pytest.approx(0.1, abs=0.05)
    assert found.mean() == pytest.approx(0.5, abs=0.06)


def test_the_command_fits_a_backbones_residuals_with_other_coefficients_varying(cli, tmp_path):
    synthetic.records().to_csv(tmp_path / "r.csv")
    (tmp_path / "fit.toml").write_text('[msgwr]\nevent = ["attenuation"]\nstation = []\n')
    options = "--model", "msgwr", "--bandwidths", "30,50", "--order", "esc", "--config", tmp_path / "fit.toml"
    outcome = cli(
        "fit",
        tmp_path / "r.csv",
        "--backbone",
        synthetic.BACKBONE,
        *options,
        "-o",
        tmp_path / "m.h5",
        "--json",
    )
    found = json.loads(outcome.out)["imts"]["SA(1.0)"]
    assert (found["tau0"], found["msgwr"]["order"]) == (0, "ESC")
    assert [name for name in found["hyperparameters"] if "length" in name] == ["attenuation.length_km"]


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"bandwidths": "25"}, "EVENT_KM,STATION_KM"),
        ({"bandwidths": "25,-1"}, "stations' bandwidth must be"),
        ({"bandwidths": "nan,5"}, "must be a number"),
        ({"order": "SSC"}, "SEC, ESC"),
        ({"method": "stan"}, "least squares"),
        ({"config": {"fixed": {"phi0": 0.5}}}, "no priors"),
        ({"config": {"msgwr": {"event": ["vs30"]}}}, "both the event and the station"),
    ],
)
def test_bad_settings_are_refused(table, choices, message):
    with pytest.raises(InputError, match=message):
        fit(table, model="msgwr", **choices)


def test_predictors_that_cannot_be_told_apart_are_refused(table):
    with pytest.raises(InputError, match="cannot tell constant from strike_slip from reverse"):
        msgwr(table[table.rake >= 0])
