"""A design matrix together with the places that its columns stand for."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from oq_ngmm.base.arrays import Bools, Floats, Ints, compiled, halves, vectorised
from oq_ngmm.base.keys import Keys, distinct, join, text_key

_NO_FACTORS = np.zeros(0)
_REGION = np.uint64(text_key("(the region as a whole)"))


@dataclass(frozen=True)
class Nodes:
    """The places at which a coefficient has a value."""

    points: Floats
    """(nodes, 2) in km, or (nodes, 3) with depth."""
    own: Keys
    """Nodes with the same key here share the value of an independent part."""
    key: Keys
    """Differs wherever a point or `own` does."""
    axes: tuple["Nodes", ...] = ()
    """For a product of axes, where each node lies on each."""
    spread: "Design | None" = None
    """For nodes that stand for a mean over several points, as a long rupture does: their shares of those."""

    @classmethod
    def product_of(cls, axes: Sequence["Nodes"]) -> "Nodes":
        """The nodes that lie at these positions, given for each axis."""
        keys = join(*(axis.key for axis in axes))
        return cls(np.hstack([axis.points for axis in axes]), keys, keys, tuple(axes))

    def __len__(self) -> int:
        return len(self.key)

    @property
    def on_axes(self) -> tuple["Nodes", ...]:
        """Where the nodes lie on each of their axes, be it only one."""
        return self.axes or (self,)

    def levels(self) -> tuple[Ints, "Nodes"]:
        """Each node's number among the distinct ones, and those."""
        level, first = distinct(self.key)
        return level, self.take(first)

    @property
    def regional(self) -> Bools:
        """Which node, if any, is no place but the region as a whole. A coefficient has only its constant part there."""
        return np.asarray(self.key == _REGION)

    def take(self, index: Ints | slice) -> "Nodes":
        """Some of the nodes."""
        return Nodes(
            self.points[index],
            self.own[index],
            self.key[index],
            tuple(axis.take(index) for axis in self.axes),
            None if self.spread is None else self.spread.take(index)[0],
        )

    @property
    def support(self) -> "Nodes":
        """The points at which a coefficient must be known, to know it at these nodes."""
        return self if self.spread is None else self.spread.nodes

    def averaged(self, at_support: Floats) -> Floats:
        """From a row for each point of the support to a row for each node."""
        return at_support if self.spread is None else np.asarray(self.spread.matrix @ at_support)


@dataclass(frozen=True)
class Design:
    """A term's value in each scenario is `matrix @ coefficient at nodes`."""

    matrix: "scipy.sparse.csr_array"
    nodes: Nodes

    @property
    def n_rows(self) -> int:
        """The number of scenarios."""
        return int(self.matrix.shape[0])

    def take(self, rows: Ints | slice) -> tuple["Design", Ints]:
        """Some rows with only the nodes that they touch, and those nodes' old numbers."""
        part = self.matrix[rows]
        touched = np.bincount(part.indices, minlength=len(self.nodes)) > 0
        kept = np.flatnonzero(touched)
        matrix = rows_matrix(part.data, (np.cumsum(touched) - 1)[part.indices], part.indptr, len(kept))
        return Design(matrix, self.nodes.take(kept)), kept

    def in_parts(self, most_nodes: int, first_row: int = 0) -> Iterator[tuple[slice, "Design"]]:
        """Runs of rows, each with its own nodes. A run is halved while it has more than so many."""
        if len(self.nodes) <= most_nodes or self.n_rows == 1:
            yield slice(first_row, first_row + self.n_rows), self
            return
        for half in halves(self.n_rows):
            yield from self.take(half)[0].in_parts(most_nodes, first_row + half.start)

    def on_axis(self, number: int) -> "Design":
        """Each row's shares on one axis of a product, summed over the others."""
        level, levels = self.nodes.on_axes[number].levels()
        matrix = self.matrix
        return Design(rows_matrix(matrix.data, level[matrix.indices], matrix.indptr, len(levels)), levels)

    def at_support(self) -> "Design":
        """The same with each node that is spread over points replaced by those."""
        if (spread := self.nodes.spread) is None:
            return self
        matrix = self.matrix @ spread.matrix
        return Design(
            rows_matrix(matrix.data, matrix.indices, matrix.indptr, len(spread.nodes)), spread.nodes
        )

    def add_to(
        self, out: Floats, coefficients: Floats, first_row: int = 0, by_row: Floats | None = None
    ) -> None:
        """out += by_row · matrix[first_row : first_row + len(out)] @ coefficients, for C-ordered 2-D arrays."""
        add_product(self.matrix, out, coefficients, first_row, by_row)

    def scaled(self, by_row: Floats | None) -> "Design":
        """Each row times a number."""
        if by_row is None:
            return self
        matrix = self.matrix
        values = matrix.data * np.repeat(by_row, np.diff(matrix.indptr))
        return Design(rows_matrix(values, matrix.indices, matrix.indptr, len(self.nodes)), self.nodes)

    def moved_to_region(self, rows: Bools) -> "Design":
        """The design in which some rows take the region's coefficient, and not their own place's."""
        matrix = self.matrix
        moved = np.repeat(rows, np.diff(matrix.indptr))
        columns = np.where(moved, len(self.nodes), matrix.indices)
        nodes = Nodes(
            np.vstack([self.nodes.points, np.zeros(self.nodes.points.shape[1])]),
            np.append(self.nodes.own, _REGION),
            np.append(self.nodes.key, _REGION),
        )
        return Design(rows_matrix(matrix.data, columns, matrix.indptr, len(nodes)), nodes)

    def beside(self, other: "Design") -> "Design":
        """The same rows with another design's nodes after its own, for a location that is no product."""
        matrix = scipy.sparse.hstack([self.matrix, other.matrix], format="csr")
        nodes = Nodes(
            np.vstack([self.nodes.points, other.nodes.points]),
            np.append(self.nodes.own, other.nodes.own),
            np.append(self.nodes.key, other.nodes.key),
        )
        return Design(rows_matrix(matrix.data, matrix.indices, matrix.indptr, len(nodes)), nodes)

    def emptied(self) -> "Design":
        """The same rows with no node, as for a term that is left out."""
        nothing = np.zeros(0, int)
        pointers = np.zeros(self.matrix.shape[0] + 1, int)
        return Design(rows_matrix(np.zeros(0), nothing, pointers, 0), self.nodes.take(nothing))

    def paired(self, other: "Design", table: Floats) -> Floats:
        """The diagonal of `matrix @ table @ other.matrix.T`."""
        a = self.matrix
        b = other.matrix
        return _paired(a.indptr, a.indices, a.data, b.indptr, b.indices, b.data, np.ascontiguousarray(table))


def rows_matrix(values: Floats, columns: Ints, pointers: Ints, width: int) -> "scipy.sparse.csr_array":
    """A CSR matrix whose arrays always have the same types, so that numba compiles once."""
    return scipy.sparse.csr_array(
        (np.asarray(values, float), columns.astype(np.int32), pointers.astype(np.int32)),
        shape=(len(pointers) - 1, width),
    )


def add_product(
    matrix: "scipy.sparse.csr_array",
    out: Floats,
    coefficients: Floats,
    first_row: int,
    by_row: Floats | None = None,
) -> None:
    """As `Design.add_to`, for any matrix from `rows_matrix`."""
    pointers = matrix.indptr[first_row : first_row + len(out) + 1]
    by_row = _NO_FACTORS if by_row is None else by_row[first_row : first_row + len(out)]
    _add_product(pointers, matrix.indices, matrix.data, by_row, coefficients, out)


@vectorised
def _add_product(
    pointers: Ints, columns: Ints, values: Floats, by_row: Floats, table: Floats, out: Floats
) -> None:
    """Four entries at a time, since storing the sums takes longer than making them."""
    for row in range(len(out)):
        factor = by_row[row] if len(by_row) else 1.0
        first = np.int64(pointers[row])
        last = np.int64(pointers[row + 1])
        rest = last - (last - first) % 4
        for at in range(first, rest, 4):
            a = values[at]
            b = values[at + 1]
            c = values[at + 2]
            d = values[at + 3]
            i = np.uint32(columns[at])
            j = np.uint32(columns[at + 1])
            k = np.uint32(columns[at + 2])
            m = np.uint32(columns[at + 3])
            for x in range(out.shape[1]):
                out[row, x] += factor * (
                    a * table[i, x] + b * table[j, x] + c * table[k, x] + d * table[m, x]
                )
        for at in range(rest, last):
            a = factor * values[at]
            i = np.uint32(columns[at])
            for x in range(out.shape[1]):
                out[row, x] += a * table[i, x]


@compiled
def _paired(
    a_rows: Ints, a_nodes: Ints, a: Floats, b_rows: Ints, b_nodes: Ints, b: Floats, table: Floats
) -> Floats:
    out = np.empty(len(a_rows) - 1)
    for row in range(len(out)):
        total = 0.0
        for i in range(np.uint32(a_rows[row]), np.uint32(a_rows[row + 1])):  # unsigned: no wrap-around checks
            line = table[np.uint32(a_nodes[i])]
            inner = 0.0
            for j in range(np.uint32(b_rows[row]), np.uint32(b_rows[row + 1])):
                inner += b[j] * line[np.uint32(b_nodes[j])]
            total += a[i] * inner
        out[row] = total
    return out
