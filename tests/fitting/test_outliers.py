"""Outliers, copies and co-located instruments in `fit` and `validate`. The flatfiles are invented."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from oq_ngmm.base.errors import NgmmWarning
from oq_ngmm.fitting import fit, validate
from oq_ngmm.report import write_report

CASES = Path(__file__).parents[1] / "cases" / "flatfiles"
BOORE = "BooreEtAl2014"
RECORDS = pd.read_csv(CASES / "records.csv").drop(columns="SA(1.0)")


def scaled(rows, factor, table=RECORDS):
    table = table.copy()
    table.loc[rows, "PGA"] *= factor
    return table


def outliers_of(model):
    return model.info()["imts"]["PGA"]["outliers"]


def sigma_of(model):
    found = model.info()["imts"]["PGA"]
    return np.hypot(found["tau0"], found["phi0"])


@pytest.fixture(scope="module")
def clean_full():
    return fit(CASES / "records.csv", BOORE, imts="PGA", model="full")


@pytest.mark.engine
@pytest.mark.slow
def test_a_record_981_times_too_large_is_named_and_dropped_on_request(clean_full, cli, tmp_path):
    command = "fit", CASES / "outlier.csv", "--backbone", BOORE, "--imt", "PGA", "--model", "full", "--json"
    kept = cli(*command, "-o", tmp_path / "kept.h5")
    [named] = json.loads(kept.out)["imts"]["PGA"]["outliers"]
    assert (named["lines"], named["dropped"]) == ([104], False) and "line 104" in kept.err
    assert json.loads(kept.out)["imts"]["PGA"]["records"] == 450 and outliers_of(clean_full) == []

    dropped = cli(*command, "--drop-outliers", "-o", tmp_path / "dropped.h5")
    info = json.loads(dropped.out)
    assert info["provenance"]["dropped"] == {"outlier": 1} and "line 104" in dropped.err
    assert info["imts"]["PGA"]["outliers"] == [named | {"dropped": True}]
    assert (
        cli("predict", tmp_path / "dropped.h5", CASES / "at_outlier.csv", "-o", tmp_path / "p.csv").code == 0
    )
    assert np.exp(pd.read_csv(tmp_path / "p.csv")["ln_median"][0]) == approx(0.029, rel=0.1)
    assert "Outlier, dropped: event 7 at 37" in cli("info", tmp_path / "dropped.h5").out


@pytest.mark.engine
def test_a_named_shift_is_the_residual_of_a_dense_prediction_without_those_records():
    events = RECORDS["eqid"].to_numpy()
    stations = RECORDS["ssn"].to_numpy()
    for rows in [5], np.flatnonzero(events == 4):
        model = fit(scaled(rows, 0.01), BOORE, model="station", config={"sigma": {"hinges": False}})
        values = model.fits["PGA"].values
        response = model.fits["PGA"].response
        covariance = 0.5**2 + values["phi0"] ** 2 * np.eye(450)
        covariance += values["tau0"] ** 2 * (events[:, None] == events)
        covariance += values["site.independent_scale"] ** 2 * (stations[:, None] == stations)
        rest = np.setdiff1d(np.arange(450), rows)
        gain = np.linalg.solve(covariance[np.ix_(rest, rest)], covariance[np.ix_(rest, rows)]).T
        errors = response[rows] - gain @ response[rest]
        predictive = covariance[np.ix_(rows, rows)] - gain @ covariance[np.ix_(rest, rows)]
        weights = np.linalg.solve(predictive, np.ones(len(rows)))
        [named] = outliers_of(model)
        assert named["lines"] == list(rows)
        assert np.log(named["factor"]) == approx(weights @ errors / weights.sum())


@pytest.mark.engine
def test_many_outliers_hide_neither_each_other_nor_blame_their_neighbours():
    rows = [*range(4), *range(20, 450, 30)]  # four of one event, and fifteen others
    named = outliers_of(fit(scaled(rows, 0.003), BOORE, model="type1"))
    assert sorted(line for each in named for line in each["lines"]) == rows


@pytest.mark.parametrize("model", ["type2", pytest.param("full", marks=pytest.mark.slow)])
def test_a_whole_event_in_another_unit_is_named_as_one_and_dropped(model):
    table = scaled(RECORDS["eqid"] == 4, 0.01)
    with pytest.warns(NgmmWarning, match="the whole event 4 on rows 45, 46.*too low.*dropped"):
        without = fit(table, BOORE, model=model, drop_outliers=True)
    assert without.provenance["dropped"] == {"outlying event": 15}
    assert without.fits["PGA"].values == approx(
        fit(table.query("eqid != 4"), BOORE, model=model).fits["PGA"].values
    )


@pytest.mark.engine
@pytest.mark.parametrize(
    "how",
    [
        {"backbone": BOORE, "model": "ergodic"},
        {"backbone": BOORE, "model": "station", "method": "integrate"},
        {"form": "ita18", "model": "station", "config": {"without": ["strike_slip", "reverse"]}},
        {"model": "msgwr", "bandwidths": (80, 80), "config": {"without": ["strike_slip", "reverse"]}},
    ],
)
def test_each_kind_of_fit_names_and_drops_the_same_record(how):
    table = scaled([102], 981)
    assert [each["lines"] for each in outliers_of(fit(table, **how))] == [[102]]
    assert len(fit(table, drop_outliers=True, **how).records) == 449


@pytest.mark.engine
def test_validate_names_outliers_and_scores_without_them_on_request():
    table = scaled([102], 981)
    with pytest.warns(NgmmWarning, match=r"row 102 \(PGA"):
        kept = validate(table, BOORE, model="station", folds=2)
    assert len(kept.predictions) == 450 and kept.summary()["outliers"]["PGA"][0]["lines"] == [102]
    without = validate(table, BOORE, model="station", folds=2, drop_outliers=True)
    expected = validate(table.drop(index=102), BOORE, model="station", folds=2)
    pd.testing.assert_frame_equal(without.predictions, expected.predictions)
    assert without.summary()["dropped"] == {"outlier": 1}


@pytest.mark.slow
def test_the_report_lists_outliers_as_text(tmp_path):
    table = scaled([102], 981).astype({"ssn": str}).replace({"ssn": {"37": "<b>37"}})
    write_report(fit(table, BOORE, model="station"), tmp_path / "r.html")
    listed = (tmp_path / "r.html").read_text("utf-8").partition("<h2>Outliers</h2>")[2]
    assert "<td>102</td><td>7</td><td>&lt;b&gt;37</td><td>PGA</td>" in listed


@pytest.mark.slow
def test_exact_copies_give_the_fit_of_the_clean_file(clean_full):
    model = fit(CASES / "copies.csv", BOORE, imts="PGA", model="full")
    assert model.fits["PGA"].values == approx(clean_full.fits["PGA"].values)


@pytest.mark.engine
@pytest.mark.slow
@pytest.mark.parametrize("other_station", [False, True])
def test_co_located_instruments_that_nearly_agree_are_kept_and_leave_sigma(clean_full, other_station):
    twins = RECORDS.sample(23, random_state=1)
    twins["PGA"] *= np.random.default_rng(1).uniform(0.99, 1.01, 23)
    if other_station:
        twins = twins.assign(ssn=twins["ssn"] + 1000, staLat=twins["staLat"] + 2e-4)
    model = fit(pd.concat([twins, RECORDS] if not other_station else [RECORDS, twins]), BOORE, model="full")
    assert len(model.records) == 473 and model.fits["PGA"].converged
    assert sigma_of(model) == approx(sigma_of(clean_full), rel=0.03)
    scale = "within_station.scale"
    assert model.fits["PGA"].values[scale] == approx(clean_full.fits["PGA"].values[scale], rel=0.1)


@pytest.mark.slow
def test_twins_do_not_vouch_for_each_other():
    table = scaled([102], 981)
    table = pd.concat([table, scaled([102], 1.005, table).loc[[102]]])
    assert [each["lines"] for each in outliers_of(fit(table, BOORE, model="full"))] == [[102, 450]]
