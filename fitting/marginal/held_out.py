"""Each event's residuals as a model would have left them had it never seen that event."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from oq_ngmm.base.arrays import Floats, Ints
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.keys import distinct
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.posterior.interface import posterior_of
from oq_ngmm.posterior.process import ProcessPosterior
from oq_ngmm.posterior.records import RecordPosterior
from oq_ngmm.prediction.periods import fitted_imt
from oq_ngmm.solver.records import RecordFactor
from oq_ngmm.solver.system import Factor


@dataclass(frozen=True)
class HeldOutEvent:
    """`residuals` have the covariance `epistemic` + τ0² + the within-event covariance."""

    rows: Ints
    """In the model's records."""
    residuals: Floats
    epistemic: Floats
    tau0: float
    phi0: float
    """Its root mean square, where it differs among the records."""


def held_out_events(model: FittedModel, imt: str) -> Iterator[HeldOutEvent]:
    """Exact at the fitted hyperparameters: an event's block of C⁻¹ is the inverse of its predictive covariance."""
    imt, posterior = fitted_imt(model, imt), posterior_of(model)
    if not isinstance(posterior, ProcessPosterior | RecordPosterior):
        raise InputError(
            f"Events cannot be held out of a {model.spec.name} model. Fit one that has event terms."
        )
    if not np.nan_to_num(model.fits[imt].response).any():
        raise InputError(f"The model holds no residuals of {imt}. Import its tables with that of residuals.")
    factor = posterior.factor(imt)
    return _on_records(factor) if isinstance(factor, RecordFactor) else _on_nodes(factor)


def _on_records(factor: RecordFactor) -> Iterator[HeldOutEvent]:
    system = factor.system
    tau = system.aleatory(factor.values)[0].sd.value
    for rows, within in system.within_events(factor.values):
        predictive, tau0 = np.linalg.inv(factor.precision_among(rows)), float(tau[rows[0]])
        residuals, phi0 = predictive @ factor.weights[rows], float(within.diagonal().mean() ** 0.5)
        yield HeldOutEvent(system.rows[rows], residuals, predictive - tau0**2 - within, tau0, phi0)


def _on_nodes(factor: Factor) -> Iterator[HeldOutEvent]:
    system, covariance = factor.system, factor.latent_covariance()
    event_of_row, _ = distinct(system.event_keys[system.event_of_row])
    tau = factor.noise.tau.value
    for rows in np.split(np.argsort(event_of_row, kind="stable"), np.cumsum(np.bincount(event_of_row))[:-1]):
        design, noise = system.matrix[rows], factor.noise.variance[rows]
        precision = np.diag(1 / noise) - design @ (design @ covariance).T / np.outer(noise, noise)
        predictive = np.linalg.inv((precision + precision.T) / 2)
        residuals = predictive @ (factor.residuals[rows] / noise)
        epistemic = predictive - tau[rows[0]] ** 2 - np.diag(noise)
        yield HeldOutEvent(
            system.rows[rows], residuals, epistemic, float(tau[rows[0]]), float(noise[0] ** 0.5)
        )
