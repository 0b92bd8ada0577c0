"""`full` of release 0.2 is told to be fitted again where that matters, and no other model is."""

import warnings
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from oq_ngmm import load
from oq_ngmm.fitting import fit
from support import full, synthetic

LONG = "long ruptures"
STRONG = "Soft soil"
SWITCHED_OFF = {"rupture": {"averaged": False}, "soil": {"nonlinear": False}}


@pytest.fixture(scope="module")
def old_full():
    return load(Path(__file__).parents[1] / "bundle/scheme_2/full.h5")


def told(model, mag, vs30, site_lon=-118.25):
    row = synthetic.scenario((-118.25, 34.05), (site_lon, 34.06), vs30, mag)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.predict(pd.DataFrame([row]).assign(Zhyp=8.0), medians=False)
    text = " ".join(
        str(each.message) for each in caught if "fit again with this release" in str(each.message)
    )
    return [reason for reason in (LONG, STRONG) if reason in text]


def test_predict_says_which_of_the_two_reasons_applies(old_full):
    assert told(old_full, 7.5, 200) == [LONG, STRONG]
    assert told(old_full, 7.5, 800) == [LONG]
    assert told(old_full, 6.0, 200) == [STRONG]
    assert told(old_full, 6.0, 200, site_lon=-117) == []


def test_neither_a_new_full_nor_a_papers_model_is_told(full_model, small_model):
    assert told(full_model, 7.5, 200) == told(small_model, 7.5, 200) == []


@pytest.mark.parametrize("without", [[], ["station"]])
def test_a_new_fit_with_both_switches_off_is_not_told(without):
    table = synthetic.records(["PGA"], events=12, per_event=8)
    table["Zhyp"] = full.geometry(events=12, per_event=8).Zhyp
    model = fit(table, synthetic.BACKBONE, model="full", config=SWITCHED_OFF | {"without": without})
    assert told(model, 7.5, 200) == []
    as_released = replace(model, branch_scheme=2, backbone=replace(model.backbone, checks=()))
    assert told(as_released, 7.5, 200) == [LONG, STRONG]
