"""K, a coefficient's prior covariance among the records' nodes, as small tables."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.model.terms import Term, Values
from oq_ngmm.solver.iterative.grid import Levels, grid_product
from oq_ngmm.solver.iterative.roots import GridRoot, Root, TableRoot
from oq_ngmm.solver.iterative.system import IterativeSystem, Side, is_rough
from oq_ngmm.solver.records.addends import ITSELF, with_slopes


class NodeCovariance(ABC):
    """K under the name ITSELF, and its derivatives by the logarithms of some hyperparameters under theirs."""

    @property
    @abstractmethod
    def slopes(self) -> list[str]:
        """The names of the derivatives."""

    @abstractmethod
    def times(self, weights: Floats, name: str = ITSELF) -> Floats:
        """K @ weights, as (nodes, columns)."""

    @abstractmethod
    def root(self, information: Floats) -> Root:
        """Of K, given the precision with which the records measure each node."""


class Table(NodeCovariance):
    """K itself."""

    def __init__(self, tables: Mapping[str, Floats]) -> None:
        self._tables = tables

    @property
    def slopes(self) -> list[str]:
        return [name for name in self._tables if name != ITSELF]

    def times(self, weights: Floats, name: str = ITSELF) -> Floats:
        return np.asarray(self._tables[name] @ weights)

    def root(self, information: Floats) -> Root:
        return TableRoot(self._tables[ITSELF], information)


class Grid(NodeCovariance):
    """K is the product of two tables."""

    def __init__(
        self, levels: tuple[Levels, Levels], tables: Mapping[str, tuple[Floats, Floats]], is_rough: bool
    ) -> None:
        self._levels = levels
        self._is_rough = is_rough
        self._tables = tables

    @property
    def slopes(self) -> list[str]:
        return [name for name in self._tables if name != ITSELF]

    def times(self, weights: Floats, name: str = ITSELF) -> Floats:
        return grid_product(*self._levels, self._tables[name], weights)

    def root(self, information: Floats) -> Root:
        return GridRoot(self._levels, self._tables[ITSELF], information, self._is_rough)


def _on_side(side: Side, by_axis: list[Floats]) -> Floats:
    """The product of its axes' tables, between every two of its levels."""
    pairs = zip(side.axes, side.on_axes, strict=True)
    return np.asarray(
        math.prod(by_axis[axis].take(level, axis=0).take(level, axis=1) for axis, level in pairs)
    )


def product_covariance(
    system: IterativeSystem, term: Term, values: Values, names: Collection[str]
) -> NodeCovariance:
    """The correlation of a product that is not in blocks."""
    kernels = term.axis_kernels
    by_axis = [
        kernel.tables(values, levels, kernel.length in names)
        for kernel, (_, levels) in zip(kernels, system.axis_levels[term.name], strict=True)
    ]
    sides = system.sides[term.name]
    # A smooth term ties all the records so strongly that rounding would show. A rough one is most of the work.
    precision: type[np.floating[Any]] = np.float32 if is_rough(term) and len(sides) == 2 else np.float64
    tables = {
        name: [_on_side(side, factors).astype(precision) for side in sides]
        for name, factors in with_slopes([kernel.length for kernel in kernels], by_axis)
    }
    if len(sides) == 1:
        level = sides[0].levels.of_node
        return Table({name: table[np.ix_(level, level)] for name, (table,) in tables.items()})
    return Grid(
        (sides[0].levels, sides[1].levels), {name: (a, b) for name, (a, b) in tables.items()}, is_rough(term)
    )
