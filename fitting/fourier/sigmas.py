"""A constant, τ0 and φ0 from residuals of which a known part is epistemic."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize

from oq_ngmm.base.arrays import Floats, Ints
from oq_ngmm.model.aleatory import Aleatory
from oq_ngmm.model.amplitudes import Values
from oq_ngmm.model.priors import Prior

_NO_COLUMNS = pd.DataFrame()
_DIFFERENCE = 1e-3


@dataclass(frozen=True)
class Residuals:
    """An entry for each record. Those of one earthquake have the covariance (τ0² + shared) 1 1' + diag(φ0² + own)."""

    values: Floats
    event: Ints
    """Numbered from 0."""
    mag: Floats
    shared: Floats
    own: Floats
    """The epistemic variance that an earthquake's records share, and the rest of each one's."""


@dataclass(frozen=True)
class Split:
    """Residuals under some τ0 and φ0."""

    log_likelihood: float
    constant: float
    constant_sd: float
    between: Floats
    """Each earthquake's mean residual, less the constant."""
    within: Floats


def split(residuals: Residuals, aleatory: Aleatory, values: Values) -> Split:
    """With the constant at its best, by generalised least squares."""
    event = residuals.event
    tau, phi = aleatory.sigmas(values, residuals.mag, _NO_COLUMNS)
    weights = 1 / (phi**2 + residuals.own)
    precisions = np.bincount(event, weights)
    event_means = np.bincount(event, weights * residuals.values) / precisions
    within = residuals.values - event_means[event]
    # An earthquake's weighted mean is independent of the scatter about it.
    variances = np.bincount(event, tau**2 + residuals.shared) / np.bincount(event) + 1 / precisions
    constant_variance = 1 / (1 / variances).sum()
    constant = constant_variance * (event_means / variances).sum()
    between = event_means - constant
    of_records = (weights * within**2).sum() - np.log(weights).sum() + np.log(precisions).sum()
    of_events = (between**2 / variances).sum() + np.log(variances).sum()
    log_likelihood = -(of_records + of_events + len(event) * np.log(2 * np.pi)) / 2
    return Split(float(log_likelihood), float(constant), float(np.sqrt(constant_variance)), between, within)


def fit_sigmas(residuals: Residuals, aleatory: Aleatory) -> tuple[dict[str, float], dict[str, float], Split]:
    """The mode of τ0 and φ0 under the usual priors, their sds, and the residuals there."""
    priors = {
        name: each.given for name, each in aleatory.hyperparameters().items() if isinstance(each.given, Prior)
    }

    def values_at(x: Floats) -> dict[str, float]:
        return dict(zip(priors, np.exp(x).tolist(), strict=True))

    def cost(x: Floats) -> float:
        log_prior = sum(prior.of_log(each)[0] for prior, each in zip(priors.values(), x, strict=True))
        return float(-split(residuals, aleatory, values_at(x)).log_likelihood - log_prior)

    x = optimize.minimize(
        cost, np.log([prior.mode() for prior in priors.values()]), method="L-BFGS-B", jac="3-point"
    ).x
    steps = _DIFFERENCE * np.eye(len(x))
    curvatures = np.array([cost(x + step) + cost(x - step) - 2 * cost(x) for step in steps]) / _DIFFERENCE**2
    sds = dict(zip(priors, (np.exp(x) / np.sqrt(np.maximum(curvatures, 1.0))).tolist(), strict=True))
    return values_at(x), sds, split(residuals, aleatory, values_at(x))
