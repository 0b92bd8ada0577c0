"""A kernel on one axis, and the product of such kernels."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from oq_ngmm.base.arrays import Floats, spans
from oq_ngmm.geometry.design import Nodes
from oq_ngmm.model.axes import Location
from oq_ngmm.model.kernels import Part, Spatial

_VALUES_AT_ONCE = 2**17  # so that they stay in the processor's cache

OfDistances = Callable[[Floats], Sequence[Floats]]
"""Gives some tables, entry by entry, from a table of distances."""


def distances_between(a: Nodes, b: Nodes) -> Floats:
    """Between the points of their supports, in the unit of their axis."""
    return np.asarray(scipy.spatial.distance.cdist(a.support.points, b.support.points))


def distances_to_share(a: Nodes, b: Nodes) -> Floats | None:
    """The same, for several kernels. None for long ruptures, whose points are too many to hold all their pairs."""
    return distances_between(a, b) if a.spread is None and b.spread is None else None


def _means_between(evaluate: OfDistances, a: Nodes, b: Nodes) -> list[Floats]:
    """Each table's mean over the points of a node of `a`, and those of a node of `b`, which is spread."""
    points = b.support.points
    own_points = a.support.points
    halves = [np.empty((len(own_points), len(b))) for _ in evaluate(np.zeros((0, 0)))]
    for some in spans(len(own_points), max(_VALUES_AT_ONCE // max(len(points), 1), 16)):
        tables = evaluate(scipy.spatial.distance.cdist(points, own_points[some]))
        for half, table in zip(halves, tables, strict=True):
            half[some] = b.averaged(table).T
    return [a.averaged(half) for half in halves]


def _between_nodes(evaluate: OfDistances, a: Nodes, b: Nodes, distances: Floats | None) -> Sequence[Floats]:
    """The tables between two sets of nodes, be they points or spread over points."""
    if b.spread is not None:
        return _means_between(evaluate, a, b)
    if a.spread is not None:
        return [np.ascontiguousarray(table.T) for table in _means_between(evaluate, b, a)]
    return evaluate(distances_between(a, b) if distances is None else distances)


@dataclass(frozen=True)
class AxisKernel:
    """One factor of a term's kernel: an axis, and how alike two positions on it are."""

    axis: Location
    part: Part
    length: str
    """The name of its hyperparameter. Empty for an independent kernel, which has none."""

    @property
    def name(self) -> str:
        """Its axis's."""
        return self.axis.name

    def at(self, values: Mapping[str, float], distances: Floats) -> Floats:
        """The correlation at some distances, for a kernel that has a length."""
        assert isinstance(self.part, Spatial)
        return self.axis.correlation(self.part, distances, values[self.length])

    def slope(self, values: Mapping[str, float], distances: Floats, correlation: Floats) -> Floats:
        """The derivative of that correlation by ln(length)."""
        assert isinstance(self.part, Spatial)
        return self.axis.correlation_slope(self.part, distances, values[self.length], correlation)

    def between(
        self, values: Mapping[str, float], a: Nodes, b: Nodes, distances: Floats | None = None
    ) -> Floats:
        """The correlation between two sets of nodes on this axis, whose distances may be known already."""
        table: Floats
        if not self.length:
            is_same = (a.support.own[:, None] == b.support.own).astype(float)
            table = np.ascontiguousarray(b.averaged(a.averaged(is_same).T).T)
        else:
            [table] = _between_nodes(lambda each: [self.at(values, each)], a, b, distances)
        # The region as a whole has nothing that varies.
        table[a.regional] = 0.0
        table[:, b.regional] = 0.0
        return table

    def with_slope(
        self, values: Mapping[str, float], nodes: Nodes, distances: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The correlation among some nodes and its derivative by ln(length), for a kernel that has one."""

        def both(between_points: Floats) -> tuple[Floats, Floats]:
            at_points = self.at(values, between_points)
            return at_points, self.slope(values, between_points, at_points)

        correlation, slope = _between_nodes(both, nodes, nodes, distances)
        return correlation, slope

    def tables(self, values: Mapping[str, float], nodes: Nodes, has_slope: bool) -> tuple[Floats, ...]:
        """The correlation among some nodes, with its derivative or without."""
        return self.with_slope(values, nodes) if has_slope else (self.between(values, nodes, nodes),)


def _between_repeated(kernel: AxisKernel, values: Mapping[str, float], a: Nodes, b: Nodes) -> Floats:
    """`kernel.between` for nodes that repeat, worked out once for each distinct pair."""
    a_level, a_levels = a.levels()
    b_level, b_levels = b.levels()
    table: Floats = kernel.between(values, a_levels, b_levels)
    if len(b_levels) < len(b):
        table = table.take(b_level, axis=1)
    if len(a_levels) < len(a):
        table = table.take(a_level, axis=0)
    return table


def correlation(
    kernels: Sequence[AxisKernel],
    values: Mapping[str, float],
    a: Nodes,
    b: Nodes,
    distances: Floats | None = None,
) -> Floats:
    """The product of one kernel for each axis of two sets of nodes. `distances` may be given for a single axis."""
    if len(kernels) == 1:
        return kernels[0].between(values, a.on_axes[0], b.on_axes[0], distances)
    total = _between_repeated(kernels[0], values, a.axes[0], b.axes[0])
    for kernel, a_axis, b_axis in zip(kernels[1:], a.axes[1:], b.axes[1:], strict=True):
        total *= _between_repeated(kernel, values, a_axis, b_axis)
    return total
