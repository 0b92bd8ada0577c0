"""The scores of long ruptures, and of strong shaking on soft soil."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from oq_ngmm.fitting import Validation, fit, validate
from oq_ngmm.report import write_report
from support import synthetic

IMT = "SA(1.0)"


@pytest.fixture(scope="module")
def table():
    """Up to M 7.5, with one event on each side of M 6.3. The stations' terms turn about under strong shaking."""
    table = synthetic.geometry(events=60, stations=30, per_event=15, spread=0.4)
    table["mag"] = (table.mag + 1.5).round(1).mask(table.eqid == "e0", 6.3).mask(table.eqid == "e1", 6.29)
    table["Vs30"] = (0.7 * table.Vs30).round()
    rng = np.random.default_rng(2)
    site = rng.normal(0, 0.5, 30)[pd.factorize(table.ssn)[0]]
    table[f"res_{IMT}"] = np.where(is_strong(table), -site, site) + rng.normal(0, 0.3, len(table))
    return table


def is_strong(table):
    """By the manual's formula."""
    pga = np.exp(-0.705 - 0.00064 * table.Rrup)
    pga *= (1 + np.exp((5.2 - table.mag) / 0.17)) ** -0.1836
    pga *= (1 + table.Rrup / (15.3 * np.exp(0.6 * (table.mag - 6)))) ** -1.91
    softness = np.interp(np.log(table.Vs30), np.log([200, 760]), [1, 0])
    return softness * np.log(1 + pga / 0.1) > 0.6


def test_each_is_scored_on_its_own_records_with_the_keys_of_large(table, cli, tmp_path):
    table.to_csv(tmp_path / "f.csv", index=False)
    options = ("--backbone", synthetic.BACKBONE, "--model", "station", "--folds", 2)
    files = ("-o", tmp_path / "v.json", "--predictions", tmp_path / "p.csv")
    printed = cli("validate", tmp_path / "f.csv", *options, *files).out
    found = json.loads((tmp_path / "v.json").read_text())["imts"][IMT]
    predictions = pd.read_csv(tmp_path / "p.csv")
    for key, chosen in (("long", table.mag >= 6.3), ("strong", is_strong(table))):
        subset = found[key]
        rows = predictions[chosen]
        assert 30 < len(rows) < 0.6 * len(table)
        assert subset.keys() == found["large"].keys()
        assert (subset["records"], subset["events"]) == (len(rows), rows.eqid.nunique())
        for who in ("model", "station", "ergodic", "backbone"):
            errors = rows.observed - rows[f"{who}_mean"]
            assert subset[who]["rmse"] == approx(np.sqrt(np.mean(errors**2)))
            assert subset[who]["log_score"] == approx(
                stats.norm.logpdf(errors, scale=rows[f"{who}_sd"]).mean()
            )
        assert f"alone: {len(rows)} records of {rows.eqid.nunique()} events" in printed
        assert subset["sentence"] in printed
    assert found["ergodic"]["model_gain"]["verdict"] == "gain"
    assert found["strong"]["ergodic"]["model_gain"]["verdict"] == "loss"
    assert found["strong"]["slope"] < 0


def test_without_such_records_or_without_vs30_there_are_no_scores(table):
    small = table[table.mag < 6.3].drop(columns="Vs30")
    result = validate(small, synthetic.BACKBONE, model="ergodic", folds=2)
    found = result.summary()["imts"][IMT]
    for key in ("long", "strong"):
        assert (found[key]["records"], found[key]["model"]) == (0, None)
        assert "nothing here shows" in found[key]["sentence"]
    as_in_0_2 = Validation(result.predictions.drop(columns="shaking"), result.about)
    assert as_in_0_2.summary() == result.summary()


@pytest.mark.slow
def test_the_report_shows_both_and_opens_with_a_loss(table, tmp_path):
    model = fit(table, synthetic.BACKBONE, model="station")
    summary = validate(table, synthetic.BACKBONE, model="station", folds=2).summary()
    summary["imts"][IMT]["strong"]["backbone"]["model_gain"]["verdict"] = "loss"
    summary["imts"][IMT]["long"]["backbone"]["model_gain"]["verdict"] = "none"
    write_report(model, tmp_path / "r.html", validation=summary)
    opening, _, rest = (tmp_path / "r.html").read_text("utf-8").partition("<h2>Cross-validation")
    for key, words in (("long", "For long ruptures"), ("strong", "For strong shaking on soft soil")):
        table_below = rest.partition(words)[2].partition("</table>")[0].partition("<table")[2]
        assert f"{summary['imts'][IMT][key]['model']['rmse']:.3g}" in table_below
    assert "For strong shaking on soft soil" in opening
    assert "For long ruptures" not in opening
