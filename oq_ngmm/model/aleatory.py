"""The aleatory part of a model: δB0 between events and δWS0 within them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Floats, Ints
from oq_ngmm.geometry.scenarios import Scenarios
from oq_ngmm.model.priors import Hyperparameter, Prior, Sort
from oq_ngmm.model.terms import Term, Values

HINGES = (4.5, 5.5)
"""The magnitudes between which sigma changes, unless the user gives others."""

LEVELS_OFF = 6.0
"""The magnitude from which the independent part of a correlated δWS0 stays the same."""

FACTOR = Hyperparameter(Sort.FACTOR, Prior("lognormal", (0.0, 0.15)))
"""Close to 1, since a few large events would otherwise be overfitted."""

Columns: TypeAlias = Scenarios | pd.DataFrame

_PRIORS = {
    "tau0": Hyperparameter(Sort.SCALE, Prior("lognormal", (-1.0, 0.3))),
    "phi0": Hyperparameter(Sort.NOISE, Prior("lognormal", (-0.8, 0.4))),
}


@dataclass(frozen=True)
class Sd:
    """A standard deviation in each record, and its derivative by the logarithm of each hyperparameter."""

    value: Floats
    slopes: Mapping[str, Floats]

    @classmethod
    def of(cls, values: Values, powers: Mapping[str, Floats]) -> "Sd":
        """A product of hyperparameters, each to its own power in each record."""
        value = np.prod([values[name] ** power for name, power in powers.items()], axis=0)
        return cls(value, {name: power * value for name, power in powers.items()})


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
    parts: tuple[Term, ...] = ()
    """The parts of δWS0 that are correlated among an event's records."""

    @property
    def columns(self) -> tuple[str, ...]:
        """Those that a scenario must have. One without a magnitude is taken for a small event."""
        return ()

    def large(self, word: str | None, mag: Floats) -> dict[str, Floats]:
        """The factor for large events that a word names, with its power at each magnitude."""
        return {f"large.{word}": self.share_large(mag)} if word and self.hinges else {}

    def hyperparameters(self) -> dict[str, Hyperparameter]:
        """With their default priors."""
        return _PRIORS | {f"{name}_large": each for name, each in _PRIORS.items() if self.hinges}

    def share_large(self, mag: Floats) -> Floats:
        """0 below the first hinge, and 1 above the second."""
        return np.zeros(mag.shape) if self.hinges is None else np.interp(mag, self.hinges, (0.0, 1.0))

    def at(self, values: Mapping[str, float | Floats], mag: Floats, columns: Columns | None = None) -> Noise:
        """For events of these magnitudes. Arrays of hyperparameters broadcast against them."""
        large = self.share_large(mag)
        shares = {"": 1 - large, "_large": large} if self.hinges else {"": 1 - large}

        def sd(name: str) -> Sd:
            slopes = {name + end: share * values[name + end] for end, share in shares.items()}
            return Sd(np.asarray(sum(slopes.values())), slopes)

        return Noise(sd("tau0"), sd("phi0"))

    def sigmas(self, values: Values, mag: Floats, columns: Columns) -> tuple[Floats, Floats]:
        """τ and φ of some scenarios, as the engine takes them: φ² sums all the parts within an event."""
        noise = self.at(values, mag, columns)
        parts = (self.part_sd(values, part, mag).value ** 2 for part in self.parts)
        return noise.tau.value, np.sqrt(sum(parts, noise.variance))

    def part_sd(self, values: Values, part: Term, mag: Floats) -> Sd:
        """Of one of the correlated parts."""
        return Sd.of(values, {part.parts[0].scale: np.ones(len(mag)), **self.large("within_event", mag)})

    def typical(self, values: Values, mag: Floats, records: pd.DataFrame) -> tuple[Floats, Floats]:
        """τ and φ at these magnitudes, with φ² averaged over the distances of some records."""
        if not self.columns:
            return self.sigmas(values, mag, records)
        mags, index = np.unique(mag.round(3), return_inverse=True)
        pairs = [self.sigmas(values, np.full(len(records), each), records) for each in mags]
        tau, phi = np.sqrt(np.mean(np.square(pairs), axis=2)).T
        return tau[index], phi[index]

    def headline(self, values: Values) -> dict[str, float]:
        """τ0 and φ0 at 50 km: those of small events, and of large ones if they have their own."""
        at = pd.DataFrame({"Rrup": [50.0] * 2, "Rjb": 50.0})
        small, large = self.hinges or HINGES
        tau, phi = self.sigmas(values, np.array([small, max(large, LEVELS_OFF)]), at)
        ends = ("", "_large")[: 2 if self.hinges else 1]
        return {
            f"{name}{end}": float(sd[i])
            for i, end in enumerate(ends)
            for name, sd in (("tau0", tau), ("phi0", phi))
        }


@dataclass(frozen=True)
class CorrelatedAleatory(Aleatory):
    """δB0, parts of δWS0 that an event's records share, and an independent rest.

    The rest's sd is a power of magnitude and of distance, both held within bounds so that it cannot grow
    near the source, where records are few and hazard is made.
    """

    distance: str = "Rrup"

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.distance,)

    def hyperparameters(self) -> dict[str, Hyperparameter]:
        found = {
            "tau0": Hyperparameter(Sort.SCALE, Prior("lognormal", (-1.4, 0.5))),
            "independent.scale": Hyperparameter(Sort.NOISE, Prior("lognormal", (-1.6, 1.0))),
            "independent.per_distance": FACTOR,
        }
        for part in self.parts:
            found |= part.hyperparameters()
        by_size = ("independent.per_magnitude", "large.between_event", "large.within_event")
        return found | dict.fromkeys(by_size if self.hinges else (), FACTOR)

    def at(self, values: Mapping[str, Any], mag: Floats, columns: Columns | None = None) -> Noise:
        assert columns is not None
        one, km = np.ones(len(mag)), np.asarray(columns[self.distance], float)
        powers = {"independent.scale": one, "independent.per_distance": np.log(km.clip(20, 100) / 50) / 2}
        if self.hinges:
            powers |= {
                "independent.per_magnitude": mag.clip(4, LEVELS_OFF) - 5,
                **self.large("within_event", mag),
            }
        return Noise(Sd.of(values, {"tau0": one, **self.large("between_event", mag)}), Sd.of(values, powers))
