"""A fit warns of a median that falls with magnitude or rises with distance, where its backbone's does not."""

import re

import numpy as np
import pytest

from oq_ngmm import (
    ERGODIC,
    Along,
    Constant,
    Everywhere,
    Magnitude,
    NgmmWarning,
    One,
    SquaredExponential,
    Term,
)
from oq_ngmm.fitting import fit, trends
from support import synthetic

SLOPE = (*ERGODIC, Term("slope", Magnitude(), Everywhere(), Constant(sd=2.0)))


def with_residuals(planted, noise=0.05, **columns):
    table = synthetic.geometry().assign(**columns)
    return table.assign(res_PGA=planted(table) + np.random.default_rng(0).normal(0, noise, len(table)))


def notes(model):
    return " ".join(note for each in model.fits.values() for note in each.notes if "median" in note)


def test_a_planted_fall_with_magnitude_is_told_with_its_size():
    """At 0 km, BSSA14's PGA rises by (0.1917 ln 4.5 - 0.1662) M above M 5.5, on ground that does not yield."""
    table = with_residuals(lambda table: -0.5 * (table.mag - 6), Vs30=760.0)
    with pytest.warns(NgmmWarning, match="falls with magnitude on 24 of 24 .* more than the backbone's"):
        model = fit(table, synthetic.BACKBONE, model=SLOPE)
    size = float(re.search(r"by up to ([\d.]+) in ln .*at M 8 and 0 km", notes(model))[1])
    assert size == pytest.approx(2.5 * (0.5 - 0.1917 * np.log(4.5) + 0.1662), abs=0.03)
    assert "distance" not in notes(model)


def test_a_correction_that_only_flattens_the_scaling_is_not_warned_of():
    table = with_residuals(lambda table: -0.08 * (table.mag - 6), Vs30=760.0)
    assert notes(fit(table, synthetic.BACKBONE, model=SLOPE)) == ""


def test_a_fall_that_the_backbone_has_itself_is_not_blamed_on_the_fit(monkeypatch):
    """Akkar and Bommer (2010) oversaturate at the source."""
    monkeypatch.setattr(trends, "TOLERANCE", 0.01)
    model = fit(with_residuals(lambda table: 0.02 * (table.mag - 6)), "AkkarBommer2010", model=SLOPE)
    at_source = model.records.iloc[[0, 0]].assign(mag=[7.5, 8.0], Rjb=0.0)
    assert np.diff(model.predict(at_source).ln_median) < -0.02
    assert notes(model) == ""


def test_cells_that_amplify_more_than_the_backbone_decays_are_warned_of():
    model = fit(with_residuals(lambda table: 0.03 * table.Rrup, 0.2), synthetic.BACKBONE)
    assert "rises with distance" in notes(model)


def test_models_of_records_with_no_wrong_trend_get_no_note(small_model, full_model):
    assert notes(small_model) == notes(full_model) == ""


def test_a_wiggle_counts_only_if_it_is_large_beside_the_epistemic_sd(monkeypatch):
    """The records end at M 6, so a correction fades beyond: by 2.5 or by 0.3, under a prior sd of 1."""
    terms = [Term("scaling", One(), Along(Magnitude()), SquaredExponential())]
    config = {"fixed": {"scaling.scale": 1.0, "scaling.magnitude_length": 0.5}}

    def notes_at(level):
        table = with_residuals(lambda table: level + 0 * table.mag, Vs30=760.0)
        return notes(fit(table, synthetic.BACKBONE, model=terms, config=config))

    assert "falls with magnitude" in notes_at(2.5)
    assert notes_at(0.3) == ""
    monkeypatch.setattr(trends, "SHARE_OF_SD", 0.0)
    assert "falls with magnitude" in notes_at(0.3)


def test_a_check_that_fails_is_told_and_the_fit_stands(monkeypatch):
    def failing(*arguments):
        raise RuntimeError("No such table.")

    monkeypatch.setattr(trends, "invented_medians", failing)
    with pytest.warns(NgmmWarning, match="could not be checked. No such table"):
        assert fit(with_residuals(lambda table: table.mag), synthetic.BACKBONE, model=SLOPE).imts == ["PGA"]
