"""Coordinates in which every prior is a standard normal, whatever its family and bounds.

In them a hyperparameter that the data leave alone is normal, and so is one that they pin down. Logarithms
are skewed in the first case. The map is a spline through the prior's quantiles. Its Jacobian is exact, so
the spline's own error costs a little speed and no accuracy.
"""

import functools
import math
from collections.abc import Iterable

import numpy as np
from scipy import interpolate, special

from oq_ngmm.base.arrays import Floats
from oq_ngmm.model.priors import Prior

SPACING = 0.25
KNOTS = SPACING * np.arange(-32, 33)

_REACH = 60.0


def _log_value(prior: Prior, y: Floats) -> tuple[Floats, Floats]:
    """ln(value) and the log of its derivative, for value = lower + 1 / (exp(-y) + 1 / (upper - lower))."""
    squeeze = np.logaddexp(0, y - math.log(prior.upper - prior.lower))
    x = np.logaddexp(math.log(prior.lower) if prior.lower else -np.inf, y - squeeze)
    return x, y - 2 * squeeze - x


def _log_density(prior: Prior, y: Floats) -> Floats:
    x, log_slope = _log_value(prior, y)
    return np.asarray([prior.of_log(each)[0] for each in x.tolist()] + log_slope)


@functools.lru_cache(maxsize=256)
def _tabulated(prior: Prior) -> tuple[Floats, float]:
    """The quantiles of y at the knots, and the log of the prior's mass within its bounds."""
    y = np.linspace(-_REACH, _REACH, 121)
    for width in (1.0, 0.03, 0.001):
        y = y[_log_density(prior, y).argmax()] + width * np.linspace(-1, 1, 61)
    y = y[30] + 1e-3 * np.sinh(np.linspace(-1, 1, 2401) * np.arcsinh(1e3 * _REACH))
    density = _log_density(prior, y)
    pieces = np.logaddexp(density[1:], density[:-1]) + np.log(np.diff(y) / 2)
    below = np.logaddexp.accumulate(pieces)
    above = np.logaddexp.accumulate(pieces[::-1])[::-1]
    mass = float(below[-1])
    scores = special.ndtri_exp(np.minimum(below[:-1], above[1:]) - mass)
    scores = np.where(below[:-1] < above[1:], scores, -scores)
    return np.interp(KNOTS, scores, y[1:-1]) + 1e-6 * KNOTS, mass


def log_prior_mass(priors: Iterable[Prior]) -> float:
    """What the densities of bounded priors must be divided by, as a logarithm."""
    return sum(_tabulated(prior)[1] for prior in priors if prior.lower > 0 or prior.upper < math.inf)


class Warp:
    """From normal scores u, a column a hyperparameter, to the hyperparameters' logarithms x."""

    def __init__(self, priors: Iterable[Prior]) -> None:
        self.priors = list(priors)
        self.control = np.array([_tabulated(prior)[0] for prior in self.priors]).reshape(-1, len(KNOTS))
        knots = KNOTS[0] + SPACING * np.arange(-2, len(KNOTS) + 2)
        self._splines = [interpolate.BSpline(knots, control, 3) for control in self.control]

    def __call__(self, u: Floats) -> tuple[Floats, Floats]:
        """x, and ln(dx/du)."""
        x, log_slope = np.empty((2, *u.shape))
        inside = u.clip(KNOTS[1], KNOTS[-2])
        for index, (prior, spline) in enumerate(zip(self.priors, self._splines, strict=True)):
            at = inside[..., index]
            slope = spline(inside[..., index], 1)
            y = (spline(at) + slope * (u[..., index] - at)).clip(-2 * _REACH, 2 * _REACH)
            x[..., index], log_slope[..., index] = _log_value(prior, y)
            log_slope[..., index] += np.log(slope)
        return x, log_slope

    def inverse(self, x: Floats) -> Floats:
        """u, by bisection."""
        low = np.full(x.shape, -500.0)
        high = np.full(x.shape, 500.0)
        for _ in range(40):
            middle = (low + high) / 2
            under = self(middle)[0] < x
            low = np.where(under, middle, low)
            high = np.where(under, high, middle)
        return low
