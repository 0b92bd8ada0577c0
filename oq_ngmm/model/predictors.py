"""The fixed table of predictors: what a term's coefficient multiplies. A bundle names them, and holds no code."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from oq_ngmm.model.arrays import Floats
from oq_ngmm.model.fields import Named, choice, number
from oq_ngmm.model.scenarios import Scenarios

DISTANCES = ("Rrup", "Rjb")


@dataclass(frozen=True)
class Predictor(Named, ABC):
    """The base of the table of predictors."""

    per_km: ClassVar[bool] = False
    """Whether it is a distance, so that its coefficient is a few thousandths."""

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that it needs."""
        return ()

    @abstractmethod
    def __call__(self, scenarios: Scenarios) -> Floats:
        """Its value in each scenario."""

    def skipped(self, scenarios: Scenarios) -> Floats | None:
        """The share of each path, from its start, that it does not count."""
        return None


@dataclass(frozen=True)
class One(Predictor):
    """1."""

    kind: ClassVar[str] = "one"

    def __call__(self, scenarios: Scenarios) -> Floats:
        return np.ones(len(scenarios))


@dataclass(frozen=True)
class PathLength(Predictor):
    """The km of the path that lie more than `beyond_km` from the source."""

    kind: ClassVar[str] = "path_length"
    per_km: ClassVar[bool] = True
    distance: str = "Rrup"
    beyond_km: float = 0.0

    def __post_init__(self) -> None:
        choice(self.distance, "distance", DISTANCES)
        number(self.beyond_km, "beyond_km", least=0)

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.distance,)

    def __call__(self, scenarios: Scenarios) -> Floats:
        return np.maximum(scenarios[self.distance] - self.beyond_km, 0)

    def skipped(self, scenarios: Scenarios) -> Floats | None:
        if not self.beyond_km:
            return None
        return self.beyond_km / np.maximum(scenarios[self.distance], self.beyond_km)


@dataclass(frozen=True)
class LogDistance(Predictor):
    """ln √(R² + h²)."""

    kind: ClassVar[str] = "log_distance"
    distance: str = "Rrup"
    h_km: float = 6.0

    def __post_init__(self) -> None:
        choice(self.distance, "distance", DISTANCES)
        number(self.h_km, "h_km", above=0)

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.distance,)

    def __call__(self, scenarios: Scenarios) -> Floats:
        return np.log(np.hypot(scenarios[self.distance], self.h_km))


@dataclass(frozen=True)
class LogVs30(Predictor):
    """ln(min(Vs30, cap) / reference), in m/s."""

    kind: ClassVar[str] = "log_vs30"
    cap: float = 1000.0
    reference: float = 1000.0

    def __post_init__(self) -> None:
        number(self.cap, "cap", above=0)
        number(self.reference, "reference", above=0)

    @property
    def columns(self) -> tuple[str, ...]:
        return ("Vs30",)

    def __call__(self, scenarios: Scenarios) -> Floats:
        return np.log(np.minimum(scenarios["Vs30"], self.cap) / self.reference)


PREDICTORS: tuple[type[Predictor], ...] = (One, PathLength, LogDistance, LogVs30)
