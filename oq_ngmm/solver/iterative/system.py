"""The records, arranged for multiplying by their covariance."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from oq_ngmm.base.arrays import Floats, Ints
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.keys import distinct, join
from oq_ngmm.base.machine import check_memory
from oq_ngmm.geometry.design import Nodes
from oq_ngmm.model.axes import Axis
from oq_ngmm.model.terms import Term
from oq_ngmm.solver.dense.system import DenseSystem
from oq_ngmm.solver.interface import System
from oq_ngmm.solver.iterative.grid import Levels
from oq_ngmm.solver.iterative.roots import MOST_DIRECTIONS
from oq_ngmm.solver.records.system import SELECT_FEWER, RecordSystem, is_only_independent, ties_few

MAX_RECORDS = 500_000
MAX_LEVELS = 25_000
"""In one table: of events, stations or cells."""

_PROBES_TIMES_RECORDS = 700_000
_FEWEST_PROBES = 15
_MOST_PROBES = 255
_VARIANCES_TIMES_RECORDS = 600_000_000
_RECORDS_IN_USUAL_CACHES = 45_000
_BYTES_A_RECORD = 12_000  # of the vectors in a solve, and the designs


@dataclass(frozen=True)
class Side:
    """Some axes of a product, which share a table."""

    axes: tuple[int, ...]
    levels: Levels
    on_axes: list[Ints]
    """Each level's number on each of those axes."""


def _side(levels_on_axes: list[Ints], axes: tuple[int, ...]) -> Side:
    level, first = distinct(join(*(levels_on_axes[axis].astype(np.uint64) for axis in axes)))
    return Side(axes, Levels.of(level), [levels_on_axes[axis][first] for axis in axes])


def _sides(levels_on_axes: list[Ints]) -> tuple[Side, ...]:
    """A product's axes in the two sets whose tables are smallest, the smaller first. One axis is one set."""
    axes = tuple(range(len(levels_on_axes)))
    if len(axes) == 1:
        return (_side(levels_on_axes, axes),)
    subsets = (some for count in range(1, len(axes) // 2 + 1) for some in itertools.combinations(axes, count))
    splits = [
        (_side(levels_on_axes, some), _side(levels_on_axes, tuple(axis for axis in axes if axis not in some)))
        for some in subsets
    ]
    best = min(splits, key=lambda sides: sum(side.levels.count for side in sides))
    return tuple(sorted(best, key=lambda side: side.levels.count))


def is_rough(term: Term) -> bool:
    """Whether a product varies over the map. One along plain numbers, like magnitude, is nearly all in a few modes."""
    return any(isinstance(axis, Axis) and axis.dimensions > 1 for axis in term.location.factors)


def is_in_blocks(term: Term) -> bool:
    """Whether it ties only the records of one group, such as a station."""
    return is_only_independent(term) or any(ties_few(kernel) for kernel in term.axis_kernels)


class IterativeSystem(RecordSystem):
    """Each term is either a block for each group of records, or Z K Z' with K made of small tables."""

    most_clusters = 4
    last_preconditioner: Any = None
    """That of a fit's last step, which the next may share."""

    @cached_property
    def on_nodes(self) -> list[Term]:
        """The terms that are Z K Z'."""
        return [term for term in self.terms if not (is_in_blocks(term) or term.is_fixed)]

    @cached_property
    def axis_levels(self) -> dict[str, list[tuple[Ints, Nodes]]]:
        """For each product and each of its axes: every node's number among the distinct positions, and those."""
        products = (term for term in self.terms if term.is_product)
        return {
            term.name: [axis.levels() for axis in self.designs[term.name].nodes.axes] for term in products
        }

    @cached_property
    def sides(self) -> dict[str, tuple[Side, ...]]:
        """Of each product that is not in blocks."""
        products = (term.name for term in self.on_nodes if term.is_product)
        return {name: _sides([level for level, _ in self.axis_levels[name]]) for name in products}

    @property
    def n_probes(self) -> int:
        """The random vectors that estimate traces and the determinant. Few records can afford more, and need more."""
        return int(np.clip(_PROBES_TIMES_RECORDS // self.n_records, _FEWEST_PROBES, _MOST_PROBES))

    @property
    def gradient_noise(self) -> float:
        return 1 / self.n_probes

    @property
    def most_variances(self) -> int:
        return _VARIANCES_TIMES_RECORDS // self.n_records

    @property
    def cache_factor(self) -> float:
        return max(self.n_records / _RECORDS_IN_USUAL_CACHES, 1.0)

    def for_cluster(self, response: Floats) -> System:
        return DenseSystem(self.geometry, self.imt, response)

    def _table_sizes(self, term: Term) -> list[int]:
        if term.is_product:
            return [side.levels.count for side in self.sides[term.name]]
        return [len(self.designs[term.name].nodes.support)]

    @cached_property
    def factor_bytes(self) -> int:
        groups = dict(self.groups(term) for term in self.terms if is_in_blocks(term))
        in_blocks = [self.event_of_row, self.event_of_row, *groups.values()]  # C's and the preconditioner's
        n_values = sum(int((np.bincount(group) ** 2).sum()) for group in in_blocks if group is not None)
        n_values += sum(size**2 for term in self.on_nodes for size in self._table_sizes(term))
        on_map = [len(self.designs[term.name].nodes) for term in self.on_nodes if not term.is_product]
        n_values += sum(min(size, MOST_DIRECTIONS) for size in on_map) ** 2 // 2  # about half are kept
        return 8 * n_values

    def check_size(self) -> None:
        mend = f"{SELECT_FEWER}."
        if self.size > MAX_RECORDS:
            raise InputError(
                f"{self.imt} has {self.size:,} records, and the iterative solver's limit is {MAX_RECORDS:,}. {mend}"
            )
        for term in self.on_nodes:
            if (size := max(self._table_sizes(term))) > MAX_LEVELS:
                raise InputError(
                    f"The term {term.name} has {size:,} places at {self.imt}, and the iterative solver's limit is "
                    f"{MAX_LEVELS:,}. {mend}"
                )
        needed = (
            2 * self.factor_bytes + _BYTES_A_RECORD * self.size
        )  # a step of the fit makes the tables' slopes too
        check_memory(needed, f"{self.imt} has {self.size:,} records and", mend)
