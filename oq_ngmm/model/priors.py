"""Priors of scales and lengths, as densities of their logarithm."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, NamedTuple

from oq_ngmm.base.checks import number
from oq_ngmm.base.errors import InputError

FAMILIES: dict[str, tuple[str, ...]] = {
    "lognormal": ("mu", "sigma"),
    "inverse_gamma": ("shape", "scale"),
    "exponential": ("rate",),
    "gamma": ("shape", "rate"),
    "normal": ("mu", "sigma"),
    "half_student_t": ("nu", "sigma"),
    "penalised_complexity": ("threshold", "probability"),
}
"""Each family's parameters, in order."""


@dataclass(frozen=True)
class Prior:
    """The prior of one positive hyperparameter, optionally between bounds.

    Args:
        family: "lognormal" (mu, sigma), "inverse_gamma" (shape, scale), "exponential" (rate), "gamma" (shape,
            rate), "normal" (mu, sigma), "half_student_t" (nu, sigma) or "penalised_complexity" (threshold,
            probability).
        parameters: the family's, in that order. A lognormal's are those of the natural logarithm.
        lower: the least value allowed, in the hyperparameter's unit.
        upper: the greatest.

    >>> Prior("lognormal", (-1, 0.3)).mode()  # doctest: +ELLIPSIS
    0.367...
    """

    family: str
    parameters: tuple[float, ...]
    lower: float = field(default=0.0, kw_only=True)
    upper: float = field(default=math.inf, kw_only=True)

    def __post_init__(self) -> None:
        names = _parameter_names(self.family)
        if len(names) != len(self.parameters):
            raise InputError(f"A {self.family} prior takes {' and '.join(names)}.")
        for name, value in zip(names, self.parameters, strict=True):
            number(value, f"{name} of a {self.family} prior", above=None if name == "mu" else 0)
        if self.family == "penalised_complexity" and self.parameters[1] >= 1:
            raise InputError("The probability of a penalised_complexity prior must be below 1.")
        if not 0 <= self.lower < self.upper:
            raise InputError(
                f"A prior's bounds must have 0 <= lower < upper, not {self.lower}, {self.upper}."
            )

    def resolved(self, is_length: bool) -> "Prior":
        """The same prior with penalised complexity written as the family that it is.

        On a scale, P(scale > threshold) = probability gives an exponential (Simpson and others, 2017). On
        a length in the plane, P(length < threshold) = probability gives an inverse gamma of shape 1.
        """
        if self.family != "penalised_complexity":
            return self
        threshold, probability = self.parameters
        surprise = -math.log(probability)
        if is_length:
            return Prior("inverse_gamma", (1.0, surprise * threshold), lower=self.lower, upper=self.upper)
        return Prior("exponential", (surprise / threshold,), lower=self.lower, upper=self.upper)

    def of_log(self, x: float) -> tuple[float, float, float]:
        """The log density of x = ln(value), and its first two derivatives. Bounds do not renormalise it."""
        value = math.exp(x)
        match self.family, self.parameters:
            case "lognormal", (mu, sigma):
                z = (x - mu) / sigma
                return -z * z / 2 - math.log(sigma * math.sqrt(math.tau)), -z / sigma, -1 / sigma**2
            case "inverse_gamma", (shape, scale):
                ratio = scale / value
                return shape * math.log(ratio) - ratio - math.lgamma(shape), ratio - shape, -ratio
            case "exponential", (rate,):
                return Prior("gamma", (1.0, rate)).of_log(x)
            case "gamma", (shape, rate):
                ratio = rate * value
                return shape * math.log(ratio) - ratio - math.lgamma(shape), shape - ratio, -ratio
            case "normal", (mu, sigma):
                z = (value - mu) / sigma
                ratio = value / sigma
                positive = max(math.erfc(-mu / sigma / math.sqrt(2)) / 2, 1e-300)
                density = x - z * z / 2 - math.log(sigma * math.sqrt(math.tau) * positive)
                return density, 1 - z * ratio, -ratio * (z + ratio)
            case "half_student_t", (nu, sigma):
                t = (value / sigma) ** 2 / nu
                norm = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - math.log(nu * math.pi) / 2
                density = norm + math.log(2 * value / sigma) - (nu + 1) / 2 * math.log1p(t)
                return density, 1 - (nu + 1) * t / (1 + t), -2 * (nu + 1) * t / (1 + t) ** 2
        raise ValueError(f"a {self.family} prior has a density only once it is resolved")

    def mode(self) -> float:
        """The value whose logarithm is most probable, within the bounds."""
        low = -30.0
        high = 30.0
        for _ in range(60):  # bisection on the slope
            middle = (low + high) / 2
            if self.of_log(middle)[1] > 0:
                low = middle
            else:
                high = middle
        return min(max(math.exp(low), self.lower), self.upper)

    def to_dict(self) -> dict[str, Any]:
        """As FIT.toml writes it."""
        bounds = {"lower": self.lower, "upper": self.upper}
        return {
            "prior": self.family,
            **dict(zip(FAMILIES[self.family], self.parameters, strict=True)),
            **{name: value for name, value in bounds.items() if 0 < value < math.inf},
        }


Hyper = Prior | float
"""A hyperparameter is estimated under a prior, or fixed at a value."""


class Sort(Enum):
    """What a hyperparameter is."""

    SCALE = "the sd of something that varies"
    NOISE = "the sd of a record's own error"
    CONSTANT = "the prior sd of a coefficient that is the same everywhere"
    LENGTH = "the distance over which something varies"
    FACTOR = "what multiplies a scale, for large events or far ones"

    @property
    def may_be_zero(self) -> bool:
        """Whether a model can do without it."""
        return self in (Sort.SCALE, Sort.CONSTANT)


class Hyperparameter(NamedTuple):
    """A hyperparameter's sort, and its prior or fixed value."""

    sort: Sort
    given: Hyper


def _parameter_names(family: object) -> tuple[str, ...]:
    if not isinstance(family, str) or family not in FAMILIES:
        raise InputError(f"There is no prior {family!r}. Choose from: {', '.join(FAMILIES)}.")
    return FAMILIES[family]


def hyper_from(entry: object, default: Hyper) -> Hyper:
    """A hyperparameter from FIT.toml: a number, a prior's table, bounds alone on the default, or None for it."""
    entry = default if entry is None else entry
    if isinstance(entry, Prior):
        return entry
    if not isinstance(entry, Mapping):
        return number(entry, "A fixed value", least=0)
    table = dict(entry)
    if "prior" not in table and isinstance(default, Prior):
        table = default.to_dict() | table
    family = table.pop("prior", None)
    bounds = {name: number(table.pop(name), name, least=0) for name in ("lower", "upper") if name in table}
    names = _parameter_names(family)
    if set(table) != set(names):
        raise InputError(
            f"A {family} prior takes {' and '.join(names)}, not {', '.join(table) or 'nothing'}."
        )
    return Prior(family, tuple(table[name] for name in names), **bounds)
