"""The axes that are no place on the map: a property of the scenario, the event, and the azimuth."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.checks import build_named
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.keys import distinct, text_keys
from oq_ngmm.geometry.design import Design, Nodes, rows_matrix
from oq_ngmm.geometry.scenarios import Places, Scenarios
from oq_ngmm.model.axes import Axis, places_at
from oq_ngmm.model.kernels import Independent, Part, Spatial, SquaredExponential
from oq_ngmm.model.predictors import PREDICTORS, Predictor
from oq_ngmm.model.roles import Role

_KNOT_OFFSETS = np.arange(-2, 4)
_KNOTS_A_LENGTH = 2.4
"""With so many in a kernel's length, the knots give a coefficient to 1e-3 of its sd."""

_RADIUS = 180 / np.pi
"""Of the circle of azimuths, on which a short chord is then an angle in degrees."""
_ANGLES, _ANGLE_WEIGHTS = np.polynomial.legendre.leggauss(200)
_CHORDS = 2 * _RADIUS * np.sin(np.pi * (_ANGLES + 1) / 4)


def _through_knots(positions: Floats, spacing: float) -> Design:
    """Each position as Lagrange's polynomial through the six nearest multiples of `spacing`."""
    below, fraction = np.divmod(positions / spacing, 1)
    shares = np.ones((len(positions), len(_KNOT_OFFSETS)))
    for column, offset in enumerate(_KNOT_OFFSETS):
        for other in _KNOT_OFFSETS[offset != _KNOT_OFFSETS]:
            shares[:, column] *= (fraction - other) / (offset - other)
    knots = places_at((below[:, None] + _KNOT_OFFSETS).reshape(-1, 1) * spacing)
    pointers = np.arange(len(positions) + 1) * len(_KNOT_OFFSETS)
    return Design(rows_matrix(shares.ravel(), knots.index, pointers, len(knots.nodes)), knots.nodes)


@dataclass(frozen=True)
class Along(Axis):
    """A coefficient that varies with a property of the earthquake, the path or the site.

    Args:
        predictor: `Magnitude()`, `LogDistance()`, `Depth()` or `LogVs30()`. Lengths are in its unit.
    """

    kind: ClassVar[str] = "along"
    predictor: Predictor

    def __post_init__(self) -> None:
        if not isinstance(self.predictor, Predictor):
            object.__setattr__(self, "predictor", build_named(self.predictor, "predictor", PREDICTORS))
        if not self.predictor.typical_length:
            *others, last = (each.kind for each in PREDICTORS if each.typical_length)
            raise InputError(
                f"A coefficient can vary along {', '.join(others)} or {last}, not {self.predictor.kind}."
            )

    @property
    def name(self) -> str:
        return self.predictor.kind

    @property
    def role(self) -> Role:
        return self.predictor.role

    @property
    def of_rupture(self) -> bool:
        return self.predictor.of_rupture

    @property
    def unit(self) -> str:
        return self.predictor.unit

    @property
    def typical_length(self) -> float:
        return self.predictor.typical_length

    @property
    def shortest_length(self) -> float:
        return round(_KNOTS_A_LENGTH * self.predictor.knot_spacing, 12)

    @property
    def columns(self) -> tuple[str, ...]:
        return self.predictor.columns

    def to_dict(self) -> dict[str, Any]:
        return {"kind": self.kind, "predictor": self.predictor.to_dict()}

    def objection(self, kernel: Part, is_aleatory: bool) -> str | None:
        has_knots = self.predictor.knot_spacing and not is_aleatory
        if has_knots and not isinstance(kernel, SquaredExponential):
            return f"along {self.name}, the kernel must be squared_exponential."
        return None

    def positions(self, scenarios: Scenarios) -> Places:
        return places_at(self.predictor(scenarios)[:, None])

    def shares(self, scenarios: Scenarios, skipped: Floats | None) -> Design:
        """Where every rupture has a position of its own, as in distance, they share fixed knots."""
        if self.predictor.knot_spacing:
            return _through_knots(self.predictor(scenarios), self.predictor.knot_spacing)
        return self.exact(scenarios)


@dataclass(frozen=True)
class Event(Axis):
    """The earthquake itself. A term that has this axis is aleatory: it adds to φ, and to no prediction."""

    kind: ClassVar[str] = "event"
    role = Role.EVENT
    unit = "events"
    typical_length = 0.0

    def objection(self, kernel: Part, is_aleatory: bool) -> str | None:
        if isinstance(kernel, Independent):
            return None
        return "events lie at no distance from each other. Their kernel is independent."

    def positions(self, scenarios: Scenarios) -> Places:
        keys = text_keys(scenarios.columns["eqid"])
        index, first = distinct(keys)
        return Places(index, Nodes(np.zeros((len(first), 1)), keys[first], keys[first]))


def _mean_around(of_chords: Floats) -> float:
    """The mean over all angles between two directions."""
    return float(_ANGLE_WEIGHTS @ of_chords / 2)


@dataclass(frozen=True)
class Azimuth(Axis):
    """The direction from the epicentre to the site, beside `Event()`. Lengths are chords, in degrees.

    A kernel on it loses its mean over all directions, which would otherwise take the place of δB0.
    """

    kind: ClassVar[str] = "azimuth"
    role = Role.PATH
    unit = "degrees"
    typical_length = 200.0
    dimensions = 2
    places = ("eqLon", "eqLat", "staLon", "staLat")

    def objection(self, kernel: Part, is_aleatory: bool) -> str | None:
        if is_aleatory and isinstance(kernel, Spatial):
            return None
        return "the azimuth needs a kernel with a length, and the event as an axis too."

    def positions(self, scenarios: Scenarios) -> Places:
        east, north = (scenarios.sites.points - scenarios.epicentres.points).T
        angle = np.arctan2(east, north)
        return places_at(_RADIUS * np.column_stack([np.cos(angle), np.sin(angle)]))

    def correlation(self, kernel: Spatial, distances: Floats, length: float) -> Floats:
        # (ρ - mean ρ) / (1 - mean ρ)
        varying = _mean_around(1 - kernel.correlation(_CHORDS / length))
        return 1 + (kernel.correlation(distances / length) - 1) / varying

    def correlation_slope(
        self, kernel: Spatial, distances: Floats, length: float, correlation: Floats
    ) -> Floats:
        around = kernel.correlation(_CHORDS / length)
        varying = _mean_around(1 - around)
        slope_of_mean = _mean_around(kernel.slope(_CHORDS / length, around))
        uncentred = 1 + (correlation - 1) * varying
        return (kernel.slope(distances / length, uncentred) + (correlation - 1) * slope_of_mean) / varying
