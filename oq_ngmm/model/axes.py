"""What a coefficient can vary with: a location, an axis, and a product of axes like `Epicentre() * Station()`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from oq_ngmm.base.arrays import Floats, Ints
from oq_ngmm.base.checks import Named
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.keys import distinct, join
from oq_ngmm.geometry.design import Design, Nodes, rows_matrix
from oq_ngmm.geometry.scenarios import Places, Scenarios
from oq_ngmm.model.kernels import Part, Spatial
from oq_ngmm.model.priors import Prior
from oq_ngmm.model.roles import Role

MOST_AXES = 4


@dataclass(frozen=True)
class Location(Named, ABC):
    """The base of the table of locations. Each shares a scenario among nodes, in shares that sum to 1."""

    on_map: ClassVar[bool] = True
    """Whether its nodes are places, in km of the projection."""
    along_path: ClassVar[bool] = False
    """Whether a scenario touches several nodes between its source and its site."""
    places: ClassVar[tuple[str, ...]] = ()
    """The columns that say where a scenario lies."""

    @property
    @abstractmethod
    def role(self) -> Role:
        """What it belongs to."""

    @property
    def of_rupture(self) -> bool:
        """Whether it reads where the whole rupture lies."""
        return False

    @property
    def marks_place(self) -> bool:
        """Whether it tells one place from another, by where that is or by what was measured there."""
        return self.on_map

    @property
    def site_parameters(self) -> tuple[str, ...]:
        """The engine's names of those that it reads, where a site gives them."""
        return ()

    @property
    def has_many_nodes(self) -> bool:
        """Whether a scenario may be shared among places that are far enough apart to differ."""
        return self.along_path

    @property
    def name(self) -> str:
        """What it is called in the names of hyperparameters."""
        return self.kind

    @property
    def factors(self) -> tuple["Location", ...]:
        """What it is a product of."""
        return (self,)

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that it needs."""
        return self.places

    @abstractmethod
    def shares(self, scenarios: Scenarios, skipped: Floats | None) -> Design:
        """Each scenario's shares of the nodes. `skipped` is the share of each path's start that does not count."""

    def exact(self, scenarios: Scenarios, skipped: Floats | None = None) -> Design:
        """As `shares`, with no interpolation between knots."""
        return self.shares(scenarios, skipped)

    def correlation(self, kernel: Spatial, distances: Floats, length: float) -> Floats:
        """A kernel's correlation between nodes at these distances."""
        return kernel.correlation(distances / length)

    def correlation_slope(
        self, kernel: Spatial, distances: Floats, length: float, correlation: Floats
    ) -> Floats:
        """The derivative of that correlation by ln(length)."""
        return kernel.slope(distances / length, correlation)

    def __mul__(self, other: "Location") -> "Location":
        return Axes((self, other))


def one_each(places: Places) -> Design:
    """The design in which each scenario has its own place and no other."""
    n_rows = len(places.index)
    matrix = rows_matrix(np.ones(n_rows), places.index, np.arange(n_rows + 1), len(places.nodes))
    return Design(matrix, places.nodes)


def places_at(points: Floats) -> Places:
    """The distinct rows of (scenarios, coordinates)."""
    keys = join(*points.T)
    index, first = distinct(keys)
    return Places(index, Nodes(points[first], keys[first], keys[first]))


@dataclass(frozen=True)
class Axis(Location):
    """A location at which each scenario has one position, so that it can be a factor of a product."""

    on_map: ClassVar[bool] = False
    dimensions: ClassVar[int] = 1
    """The number of coordinates of a position."""
    is_coarse: ClassVar[bool] = False
    """Whether a large share of all records may have one position."""

    @property
    @abstractmethod
    def unit(self) -> str:
        """Of its distances. A length in "km" says so in its name."""

    @property
    @abstractmethod
    def typical_length(self) -> float:
        """The median of a length's default prior, in its unit."""

    @property
    def shortest_length(self) -> float:
        """The least length that its nodes resolve."""
        return 0.0

    @property
    def length_prior(self) -> Prior:
        """The default prior of a kernel's length on it, in a product."""
        return Prior("lognormal", (math.log(self.typical_length), 1.0), lower=self.shortest_length)

    def objection(self, kernel: Part, is_aleatory: bool) -> str | None:
        """Why it cannot have this kernel, or None if it can."""
        return None

    @abstractmethod
    def positions(self, scenarios: Scenarios) -> Places:
        """Where each scenario lies on it."""

    def shares(self, scenarios: Scenarios, skipped: Floats | None) -> Design:
        return self.exact(scenarios)

    def exact(self, scenarios: Scenarios, skipped: Floats | None = None) -> Design:
        return one_each(self.positions(scenarios))


def _crossed(designs: Sequence[Design]) -> Design:
    """Each row's shares on all the axes, multiplied out. A node of the result is one node of each axis."""
    n_rows = designs[0].n_rows
    row = np.arange(n_rows)
    shares = np.ones(n_rows)
    codes = np.zeros(n_rows, np.uint64)
    on_axes: list[Ints] = []
    for design in designs:
        # Each entry so far is repeated for each of its row's entries on this axis.
        matrix = design.matrix
        counts = np.diff(matrix.indptr)[row]
        old = np.repeat(np.arange(len(row)), counts)
        new = np.arange(len(old)) + (matrix.indptr[row] - (np.cumsum(counts) - counts))[old]
        on_axes = [*(each[old] for each in on_axes), matrix.indices[new]]
        row = row[old]
        shares = shares[old] * matrix.data[new]
        codes = codes[old] * np.uint64(len(design.nodes)) + on_axes[-1].astype(np.uint64)
    index, first = distinct(codes)
    axes = [design.nodes.take(each[first]) for design, each in zip(designs, on_axes, strict=True)]
    pointers = np.append(0, np.cumsum(np.bincount(row, minlength=n_rows)))
    return Design(rows_matrix(shares, index, pointers, len(first)), Nodes.product_of(axes))


@dataclass(frozen=True)
class Axes(Location):
    """A product of axes. A term's kernel then has one factor for each."""

    kind: ClassVar[str] = "axes"
    on_map: ClassVar[bool] = False
    of: tuple[Location, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "of", tuple(axis for each in self.of for axis in each.factors))
        for axis in self.of:
            if not isinstance(axis, Axis):
                raise InputError(
                    f"{axis.name} cannot be a factor of a product. The axes of a product give each scenario one "
                    "position, as epicentre, station, along, azimuth and event do."
                )
        if not 0 < len(set(self.names)) == len(self.of) <= MOST_AXES:
            raise InputError(f"A product has one to four axes, each once, not: {', '.join(self.names)}.")

    @property
    def role(self) -> Role:
        roles = {axis.role for axis in self.of}
        if Role.EVENT in roles:
            return Role.EVENT
        return roles.pop() if len(roles) == 1 else Role.PATH

    @property
    def of_rupture(self) -> bool:
        return any(axis.of_rupture for axis in self.of)

    @property
    def has_many_nodes(self) -> bool:
        return any(axis.has_many_nodes for axis in self.of)

    @property
    def factors(self) -> tuple[Location, ...]:
        return self.of

    @property
    def names(self) -> list[str]:
        """What each axis is called in the names of hyperparameters."""
        return [axis.name for axis in self.of]

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(name for axis in self.of for name in axis.columns)

    def shares(self, scenarios: Scenarios, skipped: Floats | None) -> Design:
        return _crossed([axis.shares(scenarios, None) for axis in self.of])

    def exact(self, scenarios: Scenarios, skipped: Floats | None = None) -> Design:
        return _crossed([axis.exact(scenarios) for axis in self.of])
