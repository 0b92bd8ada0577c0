"""The fixed table of predictors, which coefficients multiply. A bundle names them, and holds no code."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.checks import Named, choice, flag, number, whole
from oq_ngmm.base.errors import InputError
from oq_ngmm.geometry.ruptures import middle_depths
from oq_ngmm.geometry.scenarios import Scenarios
from oq_ngmm.model.roles import Role

DISTANCES = ("Rrup", "Rjb")


@dataclass(frozen=True)
class Predictor(Named, ABC):
    """The base of the table of predictors."""

    role: ClassVar[Role] = Role.PATH
    """What it varies with. A path is the safe default: nothing then counts it as the same at all sites."""
    unit: ClassVar[str] = ""
    per_km: ClassVar[bool] = False
    """Whether it is a distance, so that its coefficient is a few thousandths."""
    typical_length: ClassVar[float] = 0.0
    """As an axis: over how much of it a coefficient usually varies. 0 if it cannot be an axis."""
    knot_spacing: ClassVar[float] = 0.0
    """As an axis: between the knots that scenarios share. 0 if each has a node at its own value."""

    @property
    def of_rupture(self) -> bool:
        """Whether it reads where the whole rupture lies."""
        return False

    @property
    def scale_rate(self) -> float:
        """Of the exponential prior that its coefficient's sd has by default."""
        return 250.0 if self.per_km else 5.0

    @property
    def size(self) -> float:
        """Roughly how large it gets, which sets the prior's width for a coefficient fitted from scratch."""
        return 100.0 if self.per_km else 1.0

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
    role = Role.NOTHING

    def __call__(self, scenarios: Scenarios) -> Floats:
        return np.ones(len(scenarios))


@dataclass(frozen=True)
class PathLength(Predictor):
    """The km of the path, √(R² + h²) in all, that lie more than `beyond_km` from the source.

    Args:
        distance: R, which is "Rrup" or "Rjb".
        beyond_km: where the count starts.
        h_km: h, which keeps it from vanishing at the source.
        within_records: whether a path longer than any record's counts as only that long.
    """

    kind: ClassVar[str] = "path_length"
    unit = "km"
    per_km = True
    newer = ("within_records",)
    distance: str = "Rrup"
    beyond_km: float = 0.0
    h_km: float = 0.0
    within_records: bool = False

    def __post_init__(self) -> None:
        choice(self.distance, "distance", DISTANCES)
        number(self.beyond_km, "beyond_km", least=0)
        number(self.h_km, "h_km", least=0)
        flag(self.within_records, "within_records")

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.distance,)

    def _whole(self, scenarios: Scenarios) -> Floats:
        km = scenarios[self.distance]
        return np.hypot(km, self.h_km) if self.h_km else km

    def __call__(self, scenarios: Scenarios) -> Floats:
        return np.asarray(np.maximum(self._whole(scenarios) - self.beyond_km, 0))

    def skipped(self, scenarios: Scenarios) -> Floats | None:
        if not self.beyond_km:
            return None
        return np.asarray(self.beyond_km / np.maximum(self._whole(scenarios), self.beyond_km))


@dataclass(frozen=True)
class LogDistance(Predictor):
    """ln √(R² + h²).

    Args:
        distance: R, which is "Rrup" or "Rjb".
        h_km: h, which keeps it from vanishing at the source.
    """

    kind: ClassVar[str] = "log_distance"
    unit = "ln km"
    typical_length = 0.8
    knot_spacing = 1 / 24
    distance: str = "Rrup"
    h_km: float = 6.0

    def __post_init__(self) -> None:
        choice(self.distance, "distance", DISTANCES)
        number(self.h_km, "h_km", above=0)

    @property
    def size(self) -> float:
        return 2.0

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.distance,)

    def __call__(self, scenarios: Scenarios) -> Floats:
        return np.log(np.hypot(scenarios[self.distance], self.h_km))


@dataclass(frozen=True)
class LogVs30(Predictor):
    """ln(min(Vs30, cap) / reference), in m/s.

    Args:
        cap: the Vs30 above which it stays the same, in m/s.
        reference: the Vs30 at which it is zero, in m/s.
    """

    kind: ClassVar[str] = "log_vs30"
    role = Role.SITE
    unit = "ln m/s"
    typical_length = 0.6
    cap: float = 1000.0
    reference: float = 1000.0

    def __post_init__(self) -> None:
        number(self.cap, "cap", above=0)
        number(self.reference, "reference", above=0)

    @property
    def size(self) -> float:
        return max(abs(float(np.log(400 / self.reference))), 1.0)

    @property
    def scale_rate(self) -> float:
        return super().scale_rate * self.size  # against a reference of 1 m/s it is six times as large

    @property
    def columns(self) -> tuple[str, ...]:
        return ("Vs30",)

    def __call__(self, scenarios: Scenarios) -> Floats:
        return np.log(np.minimum(scenarios["Vs30"], self.cap) / self.reference)


@dataclass(frozen=True)
class Magnitude(Predictor):
    """(M - reference) to a power, with M first held between `lower` and `upper`.

    Args:
        reference: the magnitude at which it is zero.
        power: 1, 2 or 3.
        lower: the magnitude below which it stays the same, if any.
        upper: likewise above.
    """

    kind: ClassVar[str] = "magnitude"
    role = Role.SOURCE
    unit = "magnitude"
    typical_length = 1.2
    reference: float = 6.0
    power: int = 1
    lower: float | None = None
    upper: float | None = None

    def __post_init__(self) -> None:
        number(self.reference, "reference")
        whole(self.power, "power", 1, 3)
        lower = -np.inf if self.lower is None else number(self.lower, "lower")
        if self.upper is not None and number(self.upper, "upper") <= lower:
            raise InputError(f"A magnitude's lower, {self.lower}, must be below its upper, {self.upper}.")

    @property
    def columns(self) -> tuple[str, ...]:
        return ("mag",)

    def __call__(self, scenarios: Scenarios) -> Floats:
        lower = -np.inf if self.lower is None else self.lower
        upper = np.inf if self.upper is None else self.upper
        return (np.clip(scenarios["mag"], lower, upper) - self.reference) ** self.power


@dataclass(frozen=True)
class MagnitudeLogDistance(Predictor):
    """(M - reference) · ln √(R² + h²). With `zero_at_source`, the root is first divided by h.

    Args:
        distance: R, which is "Rrup" or "Rjb".
        h_km: h, which keeps it from vanishing at the source.
        reference: the magnitude at which it is zero.
        zero_at_source: whether it is zero where R is.
    """

    kind: ClassVar[str] = "magnitude_log_distance"
    distance: str = "Rrup"
    h_km: float = 6.0
    reference: float = 6.0
    zero_at_source: bool = False

    def __post_init__(self) -> None:
        choice(self.distance, "distance", DISTANCES)
        number(self.h_km, "h_km", above=0)
        number(self.reference, "reference")
        flag(self.zero_at_source, "zero_at_source")

    @property
    def size(self) -> float:
        return 4.0

    @property
    def columns(self) -> tuple[str, ...]:
        return ("mag", self.distance)

    def __call__(self, scenarios: Scenarios) -> Floats:
        km = np.hypot(scenarios[self.distance], self.h_km)
        spreading = np.log(km / self.h_km if self.zero_at_source else km)
        return np.asarray((scenarios["mag"] - self.reference) * spreading)


@dataclass(frozen=True)
class Mechanism(Predictor):
    """1 for one style of faulting, else 0. A rake within 30° of horizontal is strike-slip.

    Args:
        style: "strike_slip", "reverse" or "normal".
    """

    kind: ClassVar[str] = "mechanism"
    role = Role.SOURCE
    style: str

    def __post_init__(self) -> None:
        choice(self.style, "style", ("strike_slip", "reverse", "normal"))

    @property
    def columns(self) -> tuple[str, ...]:
        return ("rake",)

    def __call__(self, scenarios: Scenarios) -> Floats:
        rake = (scenarios["rake"] + 180) % 360 - 180
        reverse = np.abs(rake - 90) < 60
        normal = np.abs(rake + 90) < 60
        styles = {"reverse": reverse, "normal": normal, "strike_slip": ~(reverse | normal)}
        return np.asarray(styles[self.style], float)


@dataclass(frozen=True)
class Depth(Predictor):
    """min(depth, cap) - reference in km, for the hypocentre (Zhyp), or the rupture's top (Ztor) or middle (Zmid).

    Args:
        depth: "Zhyp", "Ztor" or "Zmid". A scenario that does not give its rupture's plane has its middle at Zhyp.
        reference_km: the depth at which it is zero.
        cap_km: the depth below which it stays the same.
    """

    kind: ClassVar[str] = "depth"
    role = Role.SOURCE
    unit = "km"
    typical_length = 10.0
    depth: str = "Zhyp"
    reference_km: float = 0.0
    cap_km: float = 1000.0

    def __post_init__(self) -> None:
        choice(self.depth, "depth", ("Zhyp", "Ztor", "Zmid"))
        number(self.reference_km, "reference_km")
        number(self.cap_km, "cap_km", above=0)

    @property
    def size(self) -> float:
        return 10.0

    @property
    def columns(self) -> tuple[str, ...]:
        return ("Zhyp" if self.of_rupture else self.depth,)

    @property
    def of_rupture(self) -> bool:
        return self.depth == "Zmid"

    def __call__(self, scenarios: Scenarios) -> Floats:
        depth_km = middle_depths(scenarios) if self.of_rupture else scenarios[self.depth]
        return np.minimum(depth_km, self.cap_km) - self.reference_km


PREDICTORS: tuple[type[Predictor], ...] = (
    *(One, PathLength, LogDistance, LogVs30),
    *(Magnitude, MagnitudeLogDistance, Mechanism, Depth),
)
