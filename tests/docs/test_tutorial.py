"""The tutorial runs as written, on its own job, and gives the numbers that it quotes."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from support.engine import copy_job
from support.manual import ROOT, run_examples

TUTORIAL = ROOT / "docs/tutorial.md"
TEXT = " ".join(TUTORIAL.read_text("utf-8").split())


def assert_quoted(sentence, *values):
    """The tutorial has the sentence, with a number at each {} that is the value to within one in its last place."""
    found = re.search(r"(-?\d+(?:\.\d+)?)".join(map(re.escape, sentence.split("{}"))), TEXT)
    assert found, sentence
    for quoted, value in zip(found.groups(), values, strict=True):
        last_place = 10.0 ** -min(len(quoted.partition(".")[2]), 3)
        assert float(quoted) == pytest.approx(value, abs=last_place), sentence


def design_row(path):
    """Of SA(0.2) at 2,475 years: the first, if there are several."""
    return pd.read_csv(path).query("imt == 'SA(0.2)' and poe == 0.02").iloc[0]


def scores_of(name, imt):
    return json.loads(Path(f"{name}.json").read_text("utf-8"))["imts"][imt]


def assert_validations():
    large = scores_of("crustal", "PGA")["large"]
    assert f"{large['records']:,} records of {large['events']} events" in TEXT
    for who in ("model", "station", "ergodic", "backbone"):
        name = "full" if who == "model" else f"{who} (baseline)"
        scores = (large[who][score] for score in ("rmse", "log_score", "coverage90", "bias"))
        assert_quoted(name + " {} {} {} {}", *scores)
    assert [large[who]["model_gain"]["verdict"] for who in ("station", "backbone")] == ["gain", "gain"]
    slab = scores_of("slab", "SA(0.2)")["large"]
    assert_quoted("its rmse is {} against {}.", slab["model"]["rmse"], slab["station"]["rmse"])
    assert slab["station"]["model_gain"]["verdict"] == "gain"
    assert scores_of("interface", "SA(0.2)")["large"]["station"]["model_gain"]["verdict"] == "none"


def assert_hazard():
    percents = 100 * np.expm1(design_row("results/steps.csv")["constant":"total"].astype(float))
    assert_quoted("SA(0.2) is {} % above the ergodic motion", percents.total)
    assert_quoted("scaling add {} %, and the site's terms {} %", percents.scaling, percents.site)
    assert_quoted("takes off {} %, and the epistemic spread puts {} % back", -percents.sigma, percents.spread)
    greatest = design_row("results/regions.csv")
    assert greatest.region == "Subduction Interface"
    assert_quoted("the interface gives {} % of the rate", 100 * greatest.share)
    scenario = design_row("results/controlling.csv")
    assert_quoted("is M {} at {} km, and no recorded earthquake is near it", scenario.mag, scenario.Rrup)
    assert scenario.near_events == 0
    assert_quoted(
        "Of the rate, {} % comes from beyond", 100 * design_row("results/coverage.csv").outside_share
    )
    assert_quoted("the site causes {} % of the spread", 100 * design_row("results/shares.csv").site_share)


def assert_update_and_spectrum():
    before, after = (design_row(f"{folder}/uhs.csv") for folder in ("results", "updated"))
    assert_quoted("rises from {} to {} g", before["mean"], after["mean"])
    ranges = (row["quantile-0.95"] / row["quantile-0.05"] for row in (before, after))
    assert_quoted("narrows from {} to {}.", *ranges)
    spectrum = design_row("spectra/spectra.csv")
    assert_quoted(
        "is {} g with the epistemic uncertainty, against the backbone's {} g",
        spectrum.p84_total,
        spectrum.ergodic_p84,
    )


@pytest.mark.slow
def test_the_tutorial_runs_and_gives_what_it_says(data, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    copy_job(ROOT / "demo_jobs", tmp_path / "demo")
    printed = run_examples(TUTORIAL, data, cli)

    def output_of(start, end=""):
        return next(
            text for words, text in printed.items() if words.startswith(start) and words.endswith(end)
        )

    checked = " ".join(output_of("oq-ngmm check").split())
    for words in re.findall(r"\| `((?:Kept|Component|PGV from).*?)`", TEXT):
        assert words in checked
    assert_quoted(
        "with the coordinates in {} records", int(re.search(r"coordinates in (\d+) of", checked)[1])
    )
    assert "rises with distance on 1 of 10 recorded paths" in output_of("oq-ngmm fit", "slab.h5")
    assert "times above the backbone's" in output_of("oq-ngmm update slab.h5")
    assert_validations()
    assert_hazard()
    assert_update_and_spectrum()
