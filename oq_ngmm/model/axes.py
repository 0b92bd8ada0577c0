"""Locations that are products of axes, like `Epicentre() * Station()`, and the axes that are no place."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from oq_ngmm.base.arrays import Floats, Ints
from oq_ngmm.base.checks import build_named
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.keys import distinct, join, text_keys
from oq_ngmm.geometry.design import Design, Nodes, rows_matrix
from oq_ngmm.geometry.scenarios import Places, Scenarios
from oq_ngmm.model.locations import Cells, Epicentre, Everywhere, Location, Midpoint, Station, one_each
from oq_ngmm.model.predictors import PREDICTORS, Depth, LogDistance, LogVs30, Magnitude, Predictor

RADIUS = 180 / np.pi
"""Of the circle of azimuths, on which a short chord is then an angle in degrees."""

KNOT_SPACING = 1 / 24
SHORTEST_LOG_DISTANCE = 0.1
"""The least length on the axis of ln distance. Down to it, the knots give a coefficient to 1e-3 of its sd."""

_OFFSETS = np.arange(-2, 4)


def _places_at(points: Floats) -> Places:
    keys = join(*points.T)
    index, first = distinct(keys)
    return Places(index, Nodes(points[first], keys[first], keys[first]))


@dataclass(frozen=True)
class Axis(Location):
    """An axis that is no place on the map."""

    @abstractmethod
    def positions(self, scenarios: Scenarios) -> Places:
        """Where each scenario lies on it."""

    def shares(self, scenarios: Scenarios, skipped: Floats | None) -> Design:
        return one_each(self.positions(scenarios))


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
        if not isinstance(self.predictor, Magnitude | LogDistance | Depth | LogVs30):
            raise InputError(
                f"A coefficient can vary along magnitude, log_distance, depth or log_vs30, not {self.predictor.kind}."
            )

    @property
    def columns(self) -> tuple[str, ...]:
        return self.predictor.columns

    def to_dict(self) -> dict[str, Any]:
        return {"kind": self.kind, "predictor": self.predictor.to_dict()}

    def positions(self, scenarios: Scenarios) -> Places:
        return _places_at(self.predictor(scenarios)[:, None])

    def shares(self, scenarios: Scenarios, skipped: Floats | None) -> Design:
        """Every rupture has its own distance, so on that axis it takes a polynomial through six fixed knots."""
        if not isinstance(self.predictor, LogDistance):
            return super().shares(scenarios, skipped)
        whole, rest = np.divmod(self.predictor(scenarios) / KNOT_SPACING, 1)
        shares = np.ones((len(rest), len(_OFFSETS)))
        for column, offset in enumerate(_OFFSETS):
            for other in _OFFSETS[offset != _OFFSETS]:
                shares[:, column] *= (rest - other) / (offset - other)
        knots = _places_at((whole[:, None] + _OFFSETS).reshape(-1, 1) * KNOT_SPACING)
        pointers = np.arange(len(rest) + 1) * len(_OFFSETS)
        return Design(rows_matrix(shares.ravel(), knots.index, pointers, len(knots.nodes)), knots.nodes)


@dataclass(frozen=True)
class Event(Axis):
    """The earthquake itself. A term that has this axis is aleatory: it adds to φ, and to no prediction."""

    kind: ClassVar[str] = "event"

    def positions(self, scenarios: Scenarios) -> Places:
        index, first = distinct(keys := text_keys(scenarios.columns["eqid"]))
        return Places(index, Nodes(np.zeros((len(first), 1)), keys[first], keys[first]))


@dataclass(frozen=True)
class Azimuth(Axis):
    """The direction from the epicentre to the site, beside `Event()`. Lengths are chords, in degrees.

    A kernel on it loses its mean over all directions, which would otherwise take the place of δB0.
    """

    kind: ClassVar[str] = "azimuth"
    places = ("eqLon", "eqLat", "staLon", "staLat")

    def positions(self, scenarios: Scenarios) -> Places:
        start, end = (each.nodes.points[each.index] for each in (scenarios.epicentres, scenarios.sites))
        angle = np.arctan2(*(end - start).T)
        return _places_at(RADIUS * np.column_stack([np.cos(angle), np.sin(angle)]))


def positions_on(axis: Location, scenarios: Scenarios) -> Places:
    """Where each scenario lies on one axis of a product, exactly."""
    if isinstance(axis, Axis):
        return axis.positions(scenarios)
    return scenarios.epicentres if isinstance(axis, Epicentre) else scenarios.sites


def _crossed(designs: list[Design]) -> Design:
    """Each row's shares on all the axes, multiplied out."""
    rows = designs[0].matrix.shape[0]
    shares, code = np.ones((rows, 1)), np.zeros((rows, 1), np.uint64)
    on_axes: list[Ints] = []
    for design in designs:
        width = design.matrix.nnz // rows
        shares = (shares[:, :, None] * design.matrix.data.reshape(rows, 1, width)).reshape(rows, -1)
        own = np.tile(design.matrix.indices.reshape(rows, width), code.shape[1])
        on_axes = [*(np.repeat(each, width, axis=1) for each in on_axes), own]
        code = np.repeat(code, width, axis=1) * np.uint64(len(design.nodes)) + own.astype(np.uint64)
    index, first = distinct(code.ravel())
    axes = tuple(
        design.nodes.take(each.ravel()[first]) for design, each in zip(designs, on_axes, strict=True)
    )
    keys = join(*(axis.key for axis in axes))
    nodes = Nodes(np.hstack([axis.points for axis in axes]), keys, keys, axes)
    return Design(
        rows_matrix(shares.ravel(), index, np.arange(rows + 1) * shares.shape[1], len(first)), nodes
    )


@dataclass(frozen=True)
class Axes(Location):
    """A product of locations. A term's kernel then has one factor for each."""

    kind: ClassVar[str] = "axes"
    of: tuple[Location, ...]

    def __post_init__(self) -> None:
        flat = tuple(axis for each in self.of for axis in (each.of if isinstance(each, Axes) else (each,)))
        object.__setattr__(self, "of", flat)
        if not all(isinstance(axis, Axis | Epicentre | Station) for axis in flat):
            raise InputError("The axes of a product are epicentre, station, along, azimuth and event.")
        if not 0 < len(set(self.names)) == len(flat) <= 4:
            raise InputError(f"A product has one to four axes, each once, not: {', '.join(self.names)}.")

    @property
    def names(self) -> list[str]:
        """What each axis is called in the names of hyperparameters."""
        return [(axis.predictor if isinstance(axis, Along) else axis).kind for axis in self.of]

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(name for axis in self.of for name in axis.columns)

    def shares(self, scenarios: Scenarios, skipped: Floats | None) -> Design:
        return _crossed([axis.shares(scenarios, None) for axis in self.of])

    def exact(self, scenarios: Scenarios) -> Design:
        """As `shares`, with no knots: each scenario has one node."""
        return _crossed([one_each(positions_on(axis, scenarios)) for axis in self.of])


LOCATIONS: tuple[type[Location], ...] = (
    Everywhere,
    Epicentre,
    Station,
    Cells,
    Midpoint,
    Along,
    Event,
    Azimuth,
)
