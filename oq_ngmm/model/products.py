"""Kernels that are products over axes: their factors, priors and arithmetic."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from oq_ngmm.base.arrays import Floats, Ints
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.keys import distinct, join
from oq_ngmm.geometry.design import Nodes
from oq_ngmm.model.axes import RADIUS, SHORTEST_LOG_DISTANCE, Axes, Azimuth, Event
from oq_ngmm.model.kernels import Independent, Part, Spatial, SquaredExponential
from oq_ngmm.model.locations import Location
from oq_ngmm.model.priors import Hyper, Prior, hyper_from

_MIDDLING_LENGTHS = {
    "epicentre": 35.0,
    "station": 30.0,
    "depth": 10.0,  # km
    "magnitude": 1.2,
    "log_distance": 0.8,
    "log_vs30": 0.6,
    "azimuth": 200.0,
}
_IN_KM = ("epicentre", "station", "depth")

_ANGLES, _ANGLE_WEIGHTS = np.polynomial.legendre.leggauss(200)
_CHORDS = 2 * RADIUS * np.sin(np.pi * (_ANGLES + 1) / 4)


@dataclass(frozen=True)
class AxisKernel:
    """One factor of a product."""

    axis: Location
    name: str
    part: Part
    length: str
    """The name of its hyperparameter. Empty for an independent kernel, which has none."""

    def prior(self) -> Hyper:
        """Its length's prior or fixed value."""
        assert isinstance(self.part, Spatial)
        default = Prior("lognormal", (math.log(_MIDDLING_LENGTHS[self.name]), 1.0))
        least = SHORTEST_LOG_DISTANCE if self.name == "log_distance" else 0.0
        return hyper_from(self.part.given_length, replace(default, lower=least))

    def at(
        self, values: Mapping[str, float], distances: Floats, slope: bool = False
    ) -> tuple[Floats, Floats]:
        """The correlation at some distances and, if asked, its derivative by ln(length)."""
        part, length = self.part, values[self.length]
        assert isinstance(part, Spatial)
        r = distances / length
        correlation = part.correlation(r)
        change = part.slope(r, correlation) if slope else np.zeros(0)
        if not isinstance(self.axis, Azimuth):
            return correlation, change
        around = part.correlation(_CHORDS / length)
        left = _ANGLE_WEIGHTS @ (1 - around) / 2
        centred = 1 + (correlation - 1) / left
        if slope:
            change = (
                change + (centred - 1) * (_ANGLE_WEIGHTS @ part.slope(_CHORDS / length, around)) / 2
            ) / left
        return centred, change

    def between(self, values: Mapping[str, float], a: Nodes, b: Nodes) -> Floats:
        """The correlation between two sets of nodes on this axis, worked out once for each distinct pair."""
        (rows, a_first), (columns, b_first) = distinct(a.key), distinct(b.key)
        if self.length:
            table = self.at(values, scipy.spatial.distance.cdist(a.points[a_first], b.points[b_first]))[0]
        else:
            table = (a.own[a_first, None] == b.own[b_first]).astype(float)
        table = table if len(b_first) == len(b) else table.take(columns, axis=1)
        return table if len(a_first) == len(a) else table[rows]


def axis_kernels(term: str, location: Axes, factors: Sequence[Part]) -> tuple[AxisKernel, ...]:
    """The factors of a term, checked against its axes."""
    if len(factors) != len(location.of):
        raise InputError(
            f"Term {term} has {len(location.of)} axes and {len(factors)} kernels. Give one for each."
        )
    found, aleatory = [], Event() in location.of
    for axis, name, part in zip(location.of, location.names, factors, strict=True):
        if name == "event" and not isinstance(part, Independent):
            raise InputError(
                f"Term {term}: events lie at no distance from each other. Their kernel is independent."
            )
        if name == "azimuth" and not (aleatory and isinstance(part, Spatial)):
            raise InputError(
                f"Term {term}: the azimuth needs a kernel with a length, and the event as an axis too."
            )
        if name == "log_distance" and not (aleatory or isinstance(part, SquaredExponential)):
            raise InputError(f"Term {term}: along log_distance, the kernel must be squared_exponential.")
        length = f"{term}.{name}_length{'_km' * (name in _IN_KM)}" if isinstance(part, Spatial) else ""
        found.append(AxisKernel(axis, name, part, length))
    return tuple(found)


def correlation(kernels: Sequence[AxisKernel], values: Mapping[str, float], a: Nodes, b: Nodes) -> Floats:
    """Between two sets of a product's nodes."""
    first, *others = zip(kernels, a.axes, b.axes, strict=True)
    total = first[0].between(values, *first[1:])
    for kernel, ours, theirs in others:
        total *= kernel.between(values, ours, theirs)
    return total


@dataclass(frozen=True)
class Cross:
    """A product's covariance of new nodes with old ones, which multiplies without being made.

    The new nodes are in groups that differ on one axis alone, as the paths to one site do.
    """

    table: Floats
    """The correlation on that axis, as (new levels, old levels)."""
    new_level: Ints
    old_level: Ints
    groups: list[Ints]
    others: list[tuple[Floats, Ints, Ints]]
    """The same three for each other axis."""

    @classmethod
    def of(
        cls, kernels: Sequence[AxisKernel], values: Mapping[str, float], new: Nodes, old: Nodes
    ) -> "Cross":
        axes = []
        for kernel, ours, theirs in zip(kernels, new.axes, old.axes, strict=True):
            (new_level, new_first), (old_level, old_first) = distinct(ours.key), distinct(theirs.key)
            table = kernel.between(values, ours.take(new_first), theirs.take(old_first))
            axes.append((table, new_level, old_level))
        inner, *others = sorted(axes, key=lambda axis: -len(axis[0]))
        tied = np.flatnonzero(
            np.all([np.count_nonzero(table, axis=1)[level] for table, level, _ in axes], axis=0)
        )
        group = distinct(join(np.zeros(len(tied), np.uint64), *(level[tied] for _, level, _ in others)))[0]
        groups: list[Ints] = np.split(
            tied[np.argsort(group, kind="stable")], np.cumsum(np.bincount(group))[:-1]
        )
        return cls(*inner, groups if len(tied) else [], others)

    @property
    def nbytes(self) -> int:
        """Its memory."""
        return self.table.nbytes + sum(
            table.nbytes + 8 * (len(new) + len(old)) for table, new, old in self.others
        )

    def __matmul__(self, weights: Floats) -> Floats:
        out, weights = np.zeros((len(self.new_level), weights.shape[1])), np.ascontiguousarray(weights)
        for rows, summing in self.summing():
            out[rows] = self.table[self.new_level[rows]] @ (summing @ weights)
        return out

    def summing(self) -> Iterator[tuple[Ints, "scipy.sparse.csr_array"]]:
        """Each group's nodes, with S as (old levels, old nodes): its correlations are `table[new_level] @ S`."""
        size = len(self.old_level)
        matrix = scipy.sparse.csr_array((np.ones(size), (self.old_level, np.arange(size))))
        of_entry = [old_level[matrix.indices] for _, _, old_level in self.others]
        for rows in self.groups:
            matrix.data[:] = 1.0
            for (table, new_level, _), columns in zip(self.others, of_entry, strict=True):
                matrix.data *= table[new_level[rows[0]]][columns]
            yield rows, matrix


def correlation_factors(
    kernels: Sequence[AxisKernel], values: Mapping[str, float], new: Nodes, old: Nodes
) -> Iterator[tuple[Ints, Floats | None, Floats]]:
    """`correlation(new, old)` in blocks of rows, each as A and B with the fewest rows of B. None is the identity.

    Rows that are all zero, like those of a site that is no station, are left out.
    """
    split = Cross.of(kernels, values, new, old)
    many = [rows for rows in split.groups if len(rows) > split.table.shape[1]]
    for rows, summing in replace(split, groups=many).summing():
        yield rows, split.table[split.new_level[rows]], summing.toarray()
    if few := [rows for rows in split.groups if len(rows) <= split.table.shape[1]]:
        rows = np.concatenate(few)
        block = split.table[split.new_level[rows]][:, split.old_level]
        for table, new_level, old_level in split.others:
            block *= table[new_level[rows]].take(old_level, axis=1)
        yield rows, None, block
