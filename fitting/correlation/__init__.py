"""Fitting and scoring the within-event correlation models."""

from oq_ngmm.fitting.correlation.fit import fit_correlation
from oq_ngmm.fitting.correlation.held_out import residuals_from_model
from oq_ngmm.fitting.correlation.reading import read_residuals, residuals_from_frame
from oq_ngmm.fitting.correlation.residuals import Event, Residuals
from oq_ngmm.fitting.correlation.scoring import Score, score

__all__ = [
    "Event",
    "Residuals",
    "Score",
    "fit_correlation",
    "read_residuals",
    "residuals_from_frame",
    "residuals_from_model",
    "score",
]
