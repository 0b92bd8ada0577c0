"""A kernel on one axis, and the product of such kernels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from oq_ngmm.base.arrays import Floats
from oq_ngmm.geometry.design import Nodes
from oq_ngmm.model.axes import Location
from oq_ngmm.model.kernels import Part, Spatial


def distances_between(a: Nodes, b: Nodes) -> Floats:
    """Between the points of their supports, in the unit of their axis."""
    return np.asarray(scipy.spatial.distance.cdist(a.support.points, b.support.points))


def _averaged(table: Floats, a: Nodes, b: Nodes) -> Floats:
    """From a table between two supports to that between their nodes."""
    if b.spread is None:
        return a.averaged(table)
    return np.ascontiguousarray(b.averaged(a.averaged(table).T).T)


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
            table = (a.support.own[:, None] == b.support.own).astype(float)
        else:
            table = self.at(values, distances_between(a, b) if distances is None else distances)
        table = _averaged(table, a, b)
        # The region as a whole has nothing that varies.
        table[a.regional] = 0.0
        table[:, b.regional] = 0.0
        return table

    def with_slope(
        self, values: Mapping[str, float], nodes: Nodes, distances: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The correlation among some nodes and its derivative by ln(length), for a kernel that has one."""
        distances = distances_between(nodes, nodes) if distances is None else distances
        at_points = self.at(values, distances)
        slope = self.slope(values, distances, at_points)
        return _averaged(at_points, nodes, nodes), _averaged(slope, nodes, nodes)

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
