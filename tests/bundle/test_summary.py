"""`info` shows the details that were chosen, and no others."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

from oq_ngmm import load

FROZEN = sorted(path for path in Path(__file__).parent.glob("*/*.h5") if path.stem != "correlation")


def with_details(model, **details):
    fits = {imt: replace(fit, details={**fit.details, **details}) for imt, fit in model.fits.items()}
    return replace(model, fits=fits)


def test_a_new_detail_is_stored_and_stays_private(cli, tmp_path):
    model = load(Path(__file__).parent / "format_1/marginal.h5")
    with_details(model, solver_restarts=3, records=-1).save(tmp_path / "model.h5")
    assert load(tmp_path / "model.h5").fits["SA(0.2)"].details["solver_restarts"] == 3
    assert load(tmp_path / "model.h5").info() == model.info()
    assert "solver_restarts" not in cli("info", tmp_path / "model.h5").out


@pytest.mark.parametrize("path", FROZEN, ids=lambda path: path.stem)
def test_every_detail_of_a_released_bundle_is_shown(path, cli):
    shown = json.loads(cli("info", path, "--json").out)["imts"]
    for imt, fit in load(path).fits.items():
        assert fit.details
        assert {name: shown[imt][name] for name in fit.details} == fit.details


def test_the_details_that_no_frozen_bundle_has_are_shown():
    details = {"semivariograms": {"site": {"length_km": 20.0}}, "outliers": [], "twin_records": 4}
    model = with_details(load(Path(__file__).parent / "format_1/marginal.h5"), **details)
    assert model.info()["imts"]["SA(0.2)"].items() >= details.items()
