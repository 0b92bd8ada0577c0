"""Models E, EA and EAS: equations 3 to 7 of Bodenmann, Baker and Stojadinović (2023)."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Protocol

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.errors import InputError
from oq_ngmm.correlation.geometry import Separations, Sites

MODELS = {
    "E": ("ell_E", "gamma_E"),
    "EA": ("ell_E", "gamma_E", "ell_A"),
    "EAS": ("ell_E", "gamma_E", "ell_A", "ell_S", "w"),
}
"""Each model's parameters. ell_E is in km, ell_A in degrees and ell_S in m/s."""

UPPER_BOUNDS = {"gamma_E": 2.0, "ell_A": 45.0, "w": 1.0}
"""Every parameter is positive. Past these bounds a matrix need not be positive definite."""


def parameter_names(model: str) -> tuple[str, ...]:
    """The parameters of a model."""
    if model not in MODELS:
        raise InputError(f"{model!r} is not a correlation model. Choose E, EA or EAS.")
    return MODELS[model]


def to_unbounded(names: Sequence[str], values: Floats) -> Floats:
    """Map parameters (the last axis) to the whole line: by logit where they have a bound, else by log."""
    upper = np.array([UPPER_BOUNDS.get(name, math.inf) for name in names])
    return np.asarray(np.log(values) - np.log1p(-values / upper))


def from_unbounded(names: Sequence[str], points: Floats) -> Floats:
    """The inverse of `to_unbounded`."""
    upper = np.array([UPPER_BOUNDS.get(name, math.inf) for name in names])
    return np.asarray(1 / (np.exp(-np.clip(points, -200, 200)) + 1 / upper))


def rho(model: str, values: Mapping[str, float | Floats], apart: Separations) -> Floats:
    """The correlation at the given separations. Arrays of parameters broadcast against them."""
    result: Floats = (apart.ln_km - np.log(values["ell_E"])) * values["gamma_E"]
    np.exp(result, out=result)
    np.exp(np.negative(result, out=result), out=result)
    if model == "E":
        return result
    share = np.exp(apart.ln_angle_left * (180 / values["ell_A"]))
    share *= 1 + apart.angle_deg * (1 / values["ell_A"])
    if model == "EAS":
        soil = np.exp(apart.vs30_gap * (-1 / values["ell_S"]))
        share -= soil
        share *= values["w"]
        share += soil
    result *= share
    return result


class SiteCorrelation(Protocol):
    """What a sampler needs of a correlation between sites: `Correlation`'s name, values and `between`."""

    @property
    def model(self) -> str: ...

    @property
    def values(self) -> Mapping[str, float]: ...

    def between(self, one: Sites, other: Sites) -> Floats: ...


@dataclass(frozen=True)
class Correlation:
    """A model with one value for each of its parameters.

    Attributes:
        model: "E", "EA" or "EAS".
        values: `ell_E` in km and `gamma_E`; for EA also `ell_A` in degrees; for EAS also `ell_S` in m/s
            and `w`.

    >>> sites = Sites.from_polar([10, 26], [0, 0])
    >>> print(Correlation("E", {"ell_E": 16, "gamma_E": 0.4}).matrix(sites)[0].round(3))
    [1.    0.368]
    """

    model: str
    values: Mapping[str, float]

    def __post_init__(self) -> None:
        names = parameter_names(self.model)
        if set(self.values) != set(names):
            raise InputError(
                f"Correlation model {self.model} takes {', '.join(names)}, "
                f"but was given {', '.join(self.values) or 'nothing'}. Give exactly those."
            )
        for name, value in self.values.items():
            upper = UPPER_BOUNDS.get(name, math.inf)
            number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
            if not (number and (0 < value <= upper or (name, value) == ("w", 0))):
                limit = f" and at most {upper:g}" if upper < math.inf else ""
                raise InputError(f"{name} is {value!r}. Give a number above 0{limit}.")

    def between(self, one: Sites, other: Sites) -> Floats:
        """The correlation of each site with its counterpart.

        Args:
            one: some sites.
            other: their counterparts. The two sets broadcast.

        Returns:
            A correlation for each pair.
        """
        return rho(self.model, self.values, Separations(one, other))

    def matrix(self, sites: Sites) -> Floats:
        """The correlation of every site with every other.

        Args:
            sites: with what the model needs of them.

        Returns:
            A square matrix, with a row for each site.
        """
        return self.between(sites[:, None], sites[None, :])
