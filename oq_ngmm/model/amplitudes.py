"""Amplitudes: what multiplies a term's or an error's sd in each scenario, by hyperparameters of its own."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Floats
from oq_ngmm.geometry.scenarios import Scenarios
from oq_ngmm.geometry.shaking import shaking_index
from oq_ngmm.model.priors import Hyperparameter, Prior, Sort

Values = Mapping[str, float]
"""Hyperparameters by name."""

Columns: TypeAlias = Scenarios | pd.DataFrame
Hinges = tuple[float, float]

FACTOR = Hyperparameter(Sort.FACTOR, Prior("lognormal", (0.0, 0.15)))
"""Close to 1, since a few large events would otherwise be overfitted."""

FADING = "soil.fading"
_FADING = Hyperparameter(Sort.FACTOR, Prior("lognormal", (0.0, 0.4)))
"""Narrow enough to keep the effect in a region that has no strong records."""

_DEPTH_FOR_RJB_KM = 5.0

LEVELS_OFF = 6.0
"""The magnitude from which the independent part of a correlated δWS0 stays the same."""


@dataclass(frozen=True)
class Sd:
    """A standard deviation in each scenario, or a factor of one."""

    value: Floats
    log_slopes: Mapping[str, Floats]
    """d ln(value) / d ln(hyperparameter), by the hyperparameter's name."""

    def __mul__(self, other: "Sd") -> "Sd":
        log_slopes = dict(self.log_slopes)
        for name, slope in other.log_slopes.items():
            log_slopes[name] = log_slopes[name] + slope if name in log_slopes else slope
        return Sd(self.value * other.value, log_slopes)


@dataclass(frozen=True)
class Amplitude:
    """One factor of an sd."""

    name: str
    """Amplitudes of one name, in one model, are the same."""
    hyperparameters: Mapping[str, Hyperparameter]
    at: Callable[[Values, Floats, Columns], Sd]
    """Its value, from the hyperparameters, the events' magnitudes and the scenarios' other columns."""
    columns: tuple[str, ...] = ()
    """Those that it needs, beside the magnitude."""


def product_of(amplitudes: Iterable[Amplitude], values: Values, mag: Floats, columns: Columns) -> Sd:
    """Some amplitudes multiplied together."""
    factors = (amplitude.at(values, mag, columns) for amplitude in amplitudes)
    return math.prod(factors, start=Sd(np.ones(len(mag)), {}))


def share_large(hinges: Hinges | None, mag: Floats) -> Floats:
    """0 below the first hinge, and 1 above the second."""
    if hinges is None:
        return np.zeros(mag.shape)
    return np.asarray(np.interp(mag, hinges, (0.0, 1.0)))


def _power(name: str, exponent: Floats, values: Values) -> Sd:
    return Sd(values[name] ** exponent, {name: exponent})


def _scale(name: str, values: Values, mag: Floats, columns: Columns) -> Sd:
    return Sd(np.full(len(mag), values[name]), {name: np.ones(len(mag))})


def scale(name: str, hyperparameter: Hyperparameter) -> Amplitude:
    """One hyperparameter, the same in every scenario."""
    return Amplitude(name, {name: hyperparameter}, partial(_scale, name))


def _hinged(name: str, hinges: Hinges, values: Values, mag: Floats, columns: Columns) -> Sd:
    share = share_large(hinges, mag)
    of_small = (1 - share) * values[name]
    of_large = share * values[f"{name}_large"]
    value = of_small + of_large
    divisor = np.where(value > 0, value, 1.0)
    return Sd(value, {name: of_small / divisor, f"{name}_large": of_large / divisor})


def hinged(name: str, hyperparameter: Hyperparameter, hinges: Hinges) -> Amplitude:
    """From the hyperparameter `name` to `name_large`, linearly between two magnitudes."""
    return Amplitude(
        name, {name: hyperparameter, f"{name}_large": hyperparameter}, partial(_hinged, name, hinges)
    )


def _for_large(name: str, hinges: Hinges, values: Values, mag: Floats, columns: Columns) -> Sd:
    return _power(name, share_large(hinges, mag), values)


def for_large(word: str, hinges: Hinges) -> Amplitude:
    """From 1 to the hyperparameter `large.<word>`, geometrically between two magnitudes."""
    name = f"large.{word}"
    return Amplitude(name, {name: FACTOR}, partial(_for_large, name, hinges))


def _per_magnitude(name: str, values: Values, mag: Floats, columns: Columns) -> Sd:
    return _power(name, mag.clip(4, LEVELS_OFF) - 5, values)


def per_magnitude(name: str) -> Amplitude:
    """A factor for each unit of magnitude from M 5, within M 4 to 6."""
    return Amplitude(name, {name: FACTOR}, partial(_per_magnitude, name))


def _per_distance(name: str, distance: str, values: Values, mag: Floats, columns: Columns) -> Sd:
    km = np.asarray(columns[distance], float)
    return _power(name, np.log(km.clip(20, 100) / 50) / 2, values)


def per_distance(name: str, distance: str) -> Amplitude:
    """A factor for each two units of ln distance from 50 km, within 20 to 100 km."""
    return Amplitude(name, {name: FACTOR}, partial(_per_distance, name, distance), (distance,))


def _fading_exponent(distance: str, values: Values, mag: Floats, columns: Columns) -> Floats:
    """(f·s)² / 2, with f the hyperparameter and s the index of shaking."""
    km = np.asarray(columns[distance], float)
    if distance == "Rjb":
        km = np.hypot(km, _DEPTH_FOR_RJB_KM)
    return (values[FADING] * shaking_index(mag, km, columns["Vs30"])) ** 2 / 2


def _faded(distance: str, values: Values, mag: Floats, columns: Columns) -> Sd:
    exponent = _fading_exponent(distance, values, mag, columns)
    return Sd(np.exp(-exponent), {FADING: -2 * exponent})


def faded(distance: str) -> Amplitude:
    """exp(-(f·s)² / 2): what is left of a site's weak-motion term under the index of shaking s."""
    return Amplitude("faded", {FADING: _FADING}, partial(_faded, distance), ("mag", distance, "Vs30"))


def _replaced(distance: str, values: Values, mag: Floats, columns: Columns) -> Sd:
    exponent = _fading_exponent(distance, values, mag, columns)
    log_slope = np.divide(2 * exponent, np.expm1(2 * exponent), out=np.ones(len(mag)), where=exponent > 0)
    return Sd(np.sqrt(-np.expm1(-2 * exponent)), {FADING: log_slope})


def replaced(distance: str) -> Amplitude:
    """√(1 - exp(-(f·s)²)): the size of the new term that keeps the variance which fading takes."""
    return Amplitude("replaced", {FADING: _FADING}, partial(_replaced, distance), ("mag", distance, "Vs30"))
