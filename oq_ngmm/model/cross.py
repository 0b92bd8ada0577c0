"""A product's covariance between new nodes and old ones, kept as one small table for each axis."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from oq_ngmm.base.arrays import Floats, Ints, rows_of_each
from oq_ngmm.base.keys import distinct, join
from oq_ngmm.geometry.design import Nodes
from oq_ngmm.model.products import AxisKernel


@dataclass(frozen=True)
class AxisTable:
    """The correlation on one axis. A level is a distinct position there, and each node has one."""

    values: Floats
    """(new levels, old levels)."""
    new_level: Ints
    old_level: Ints

    def rows(self, new_nodes: Ints) -> Floats:
        """Of some new nodes, by old level."""
        return self.values[self.new_level[new_nodes]]


@dataclass(frozen=True)
class CrossCovariance:
    """K[i, j] = Π table[level of i, level of j] over the axes. It multiplies without being made.

    The new nodes are in bunches that differ on the `inner` axis alone, as the paths to one site do. For a
    bunch, K = inner.rows(bunch) @ S, where the sparse S holds the other axes' factors.
    """

    inner: AxisTable
    outer: Sequence[AxisTable]
    bunches: Sequence[Ints]
    """Nodes that correlate with no old one, like a site that is no station, are in none."""

    @classmethod
    def of(
        cls,
        kernels: Sequence[AxisKernel],
        values: Mapping[str, float],
        variance: float,
        new: Nodes,
        old: Nodes,
    ) -> "CrossCovariance":
        """For a kernel on each axis of the nodes."""
        tables = []
        for kernel, new_axis, old_axis in zip(kernels, new.axes, old.axes, strict=True):
            new_level, new_levels = new_axis.levels()
            old_level, old_levels = old_axis.levels()
            tables.append(AxisTable(kernel.between(values, new_levels, old_levels), new_level, old_level))
        inner, *outer = sorted(tables, key=lambda table: -len(table.values))
        is_tied = np.all(
            [np.count_nonzero(table.values, axis=1)[table.new_level] for table in tables], axis=0
        )
        tied = np.flatnonzero(is_tied)
        outer_keys = join(np.zeros(len(tied), np.uint64), *(table.new_level[tied] for table in outer))
        bunches = [tied[members] for members in rows_of_each(distinct(outer_keys)[0])]
        return cls(replace(inner, values=variance * inner.values), outer, bunches)

    @property
    def nbytes(self) -> int:
        """Its memory."""
        tables = (self.inner, *self.outer)
        return sum(
            table.values.nbytes + 8 * (len(table.new_level) + len(table.old_level)) for table in tables
        )

    def _with_sums(self, bunches: Sequence[Ints]) -> Iterator[tuple[Ints, "scipy.sparse.csr_array"]]:
        """Each bunch with its S, as (old levels of the inner axis, old nodes). One matrix is filled anew for each."""
        n_old = len(self.inner.old_level)
        sums = scipy.sparse.csr_array((np.ones(n_old), (self.inner.old_level, np.arange(n_old))))
        levels_of_entries = [table.old_level[sums.indices] for table in self.outer]
        for bunch in bunches:
            sums.data[:] = 1.0
            for table, levels in zip(self.outer, levels_of_entries, strict=True):
                sums.data *= table.values[table.new_level[bunch[0]]][levels]
            yield bunch, sums

    def __matmul__(self, weights: Floats) -> Floats:
        weights = np.ascontiguousarray(weights)
        product = np.zeros((len(self.inner.new_level), weights.shape[1]))
        for bunch, sums in self._with_sums(self.bunches):
            product[bunch] = self.inner.rows(bunch) @ (sums @ weights)
        return product

    def blocks(self) -> Iterator[tuple[Ints, Floats | None, Floats]]:
        """K as some (rows, A, B), with K[rows] = A @ B and the fewest rows of B. None is the identity."""
        n_old_levels = self.inner.values.shape[1]
        large = [bunch for bunch in self.bunches if len(bunch) > n_old_levels]
        small = [bunch for bunch in self.bunches if len(bunch) <= n_old_levels]
        for bunch, sums in self._with_sums(large):
            yield bunch, self.inner.rows(bunch), sums.toarray()
        if small:
            rows = np.concatenate(small)
            block = self.inner.rows(rows).take(self.inner.old_level, axis=1)
            for table in self.outer:
                block *= table.rows(rows).take(table.old_level, axis=1)
            yield rows, None, block
