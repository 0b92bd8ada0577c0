"""The aleatory part of a model: δB0 between events and δWS0 within them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Floats, Ints
from oq_ngmm.geometry.scenarios import Scenarios
from oq_ngmm.model.priors import Hyperparameter, Prior, Sort
from oq_ngmm.model.terms import Values

HINGES = (4.5, 5.5)
"""The magnitudes between which sigma changes, unless the user gives others."""

_PRIORS = {
    "tau0": Hyperparameter(Sort.SCALE, Prior("lognormal", (-1.0, 0.3))),
    "phi0": Hyperparameter(Sort.NOISE, Prior("lognormal", (-0.8, 0.4))),
}


@dataclass(frozen=True)
class Sd:
    """A standard deviation in each record, and its derivative by the logarithm of each hyperparameter."""

    value: Floats
    slopes: Mapping[str, Floats]


@dataclass(frozen=True)
class Noise:
    """δB0 and δWS0 of some records, at given hyperparameters."""

    tau: Sd
    phi: Sd

    @property
    def variance(self) -> Floats:
        """Of δWS0."""
        return self.phi.value**2

    def solve(self, records: Floats) -> Floats:
        """The inverse of δWS0's covariance, times one column or many."""
        return np.asarray((records.T / self.variance).T)

    def draw(self, of_event: Floats, of_record: Floats) -> tuple[Floats, Floats]:
        """δB0 and δWS0, from standard normals that have a row a record."""
        return self.tau.value * of_event, self.phi.value * of_record

    def event_terms(self, event: Ints, residuals: Floats) -> Floats:
        """The mean of δB0 in each record, given each record's event number and δB0 + δWS0."""
        sums, sizes = np.bincount(event, residuals)[event], np.bincount(event)[event]
        return np.asarray(self.tau.value**2 * sums / (self.variance + sizes * self.tau.value**2))


@dataclass(frozen=True)
class Aleatory:
    """Independent events and records, whose sds go linearly to those of large events between two hinges."""

    hinges: tuple[float, float] | None

    def hyperparameters(self) -> dict[str, Hyperparameter]:
        """With their default priors."""
        return _PRIORS | {f"{name}_large": each for name, each in _PRIORS.items() if self.hinges}

    def share_large(self, mag: Floats) -> Floats:
        """0 below the first hinge, and 1 above the second."""
        return np.zeros(mag.shape) if self.hinges is None else np.interp(mag, self.hinges, (0.0, 1.0))

    def at(self, values: Mapping[str, float | Floats], mag: Floats) -> Noise:
        """For events of these magnitudes. Arrays of hyperparameters broadcast against them."""
        large = self.share_large(mag)
        shares = {"": 1 - large, "_large": large} if self.hinges else {"": 1 - large}

        def sd(name: str) -> Sd:
            slopes = {name + end: share * values[name + end] for end, share in shares.items()}
            return Sd(np.asarray(sum(slopes.values())), slopes)

        return Noise(sd("tau0"), sd("phi0"))

    def sigmas(self, values: Values, mag: Floats, scenarios: Scenarios) -> tuple[Floats, Floats]:
        """τ and φ of some scenarios, as the engine takes them."""
        noise = self.at(values, mag)
        return noise.tau.value, noise.phi.value

    def typical(self, values: Values, mag: Floats, records: pd.DataFrame) -> tuple[Floats, Floats]:
        """τ and φ at these magnitudes, with whatever else they depend on as it is in the records."""
        noise = self.at(values, mag)
        return noise.tau.value, noise.phi.value
