"""Each event's residuals as a model would have left them had it never seen that event."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from oq_ngmm.base.arrays import Floats, Ints
from oq_ngmm.base.errors import InputError
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.posterior.kinds import posterior_of
from oq_ngmm.posterior.process import ProcessPosterior
from oq_ngmm.prediction.imt_functions import fitted_imt
from oq_ngmm.solver.interface import Factor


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
    imt = fitted_imt(model, imt)
    posterior = posterior_of(model)
    if not isinstance(posterior, ProcessPosterior):
        raise InputError(
            f"Events cannot be held out of a {model.spec.name} model. Fit one that has event terms."
        )
    if not np.nan_to_num(model.fits[imt].response).any():
        raise InputError(f"The model holds no residuals of {imt}. Import its tables with that of residuals.")
    return _each_event(posterior.factor(imt))


def _each_event(factor: Factor) -> Iterator[HeldOutEvent]:
    system = factor.system
    aleatory = system.spec.aleatory
    events = system.rows_of_events
    solved = factor.solved_response
    tau = aleatory.between_sd(factor.values, system.mag, system.scenarios).value
    within_events = aleatory.within_covariances(factor.values, system.mag, system.scenarios, events)
    for rows, precision, within in zip(events, factor.precision_blocks(events), within_events, strict=True):
        predictive = np.linalg.inv(precision)
        tau0 = float(tau[rows[0]])
        phi0 = float(np.sqrt(within.diagonal().mean()))
        yield HeldOutEvent(
            system.rows[rows], predictive @ solved[rows], predictive - tau0**2 - within, tau0, phi0
        )
