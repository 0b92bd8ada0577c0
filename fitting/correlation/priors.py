"""The priors of table 1 of Bodenmann, Baker and Stojadinović (2023), on the unbounded scale."""

import math
from collections.abc import Sequence

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.fitting.correlation.residuals import Residuals

SIGMA_PRIOR_SD = 0.3
"""Of ln τ0 and ln φ0 about the bundle's values, where they are fitted again."""

_LENGTH_SCALES = {"ell_E": 30.0, "ell_S": 100.0}


def prior_mode(names: Sequence[str], data: Residuals) -> Floats:
    """Where the search for the posterior's mode starts."""
    modes = {
        "ell_E": 15.0,
        "ell_S": 50.0,
        "ell_A": 22.5,
        "gamma_E": 2.0,
        "tau0": data.tau0,
        "phi0": data.phi0,
    }
    return np.log([modes.get(name, 1.0) for name in names])


def log_prior(names: Sequence[str], points: Floats, data: Residuals) -> Floats:
    """The log density, Jacobians included and constants not, at rows of `to_unbounded` values."""
    total = np.zeros(len(points))
    for name, u in zip(names, np.clip(points, -200, 200).T, strict=True):
        if name in _LENGTH_SCALES:  # inverse gamma(2, scale), and u = ln ℓ
            total += -2 * u - _LENGTH_SCALES[name] * np.exp(-u)
        elif name == "ell_A":  # 180/ℓ − 4 = 180 exp(−u) is gamma(2, rate 0.25)
            total += -2 * u - 45 * np.exp(-u)
        elif name in ("gamma_E", "w"):  # the share of the upper bound is beta(2, 2)
            logit = u - math.log(2) if name == "gamma_E" else u
            total += -2 * (np.logaddexp(0, logit) + np.logaddexp(0, -logit))
        else:
            total += -0.5 * np.square((u - math.log(getattr(data, name))) / SIGMA_PRIOR_SD)
    return total
