"""A dense symmetric matrix, built and differentiated a few columns at a time. Only its lower triangle is kept."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from oq_ngmm.base.arrays import Floats, Ints, vectorised

Pattern: TypeAlias = Sequence[tuple[sparse.csr_array, Floats]]
"""A matrix on a strip: the elementwise product of some `design @ table`, each table as (nodes, columns)."""


@dataclass(frozen=True)
class Strip:
    """Some columns, from the row `start` down. In a lower triangle they run on from the column `start`."""

    start: int
    columns: slice | Ints

    def add(self, pattern: Pattern, values: Floats) -> None:
        """Add to the strip's values, which are (rows, columns)."""
        _add(*_unpacked(pattern), self.start, values)

    def of(self, matrix: Floats) -> Floats:
        """A symmetric matrix's values here."""
        values = matrix[self.start :, self.columns].astype(float, order="C")
        square = values[: values.shape[1]]
        square[:] = np.tril(square) + np.tril(square, -1).T
        return values

    def sums(self, pattern: Pattern, weights: Floats, vectors: Floats) -> Floats:
        """The strip's part, mirror image included, of two things for a symmetric matrix M.

        Row 0 has the row sums of M times `weights`, element by element, and the other rows M @ each of `vectors`.
        """
        out = np.zeros((1 + len(vectors), vectors.shape[1]))
        _sums(*_unpacked(pattern), self.start, weights, vectors, out)
        return out


def _unpacked(pattern: Pattern) -> tuple[Any, Any, Any, Any]:
    arrays = [(m.indptr, m.indices, m.data, np.ascontiguousarray(table)) for m, table in pattern]
    pointers, nodes, shares, tables = zip(*arrays, strict=True)
    return pointers, nodes, shares, tables


@vectorised
def _fill(pointers: Any, nodes: Any, shares: Any, tables: Any, row: int, line: Floats) -> None:
    """One row of a pattern. Only its first factor may have other than one entry in a row."""
    line[:] = 0.0
    for entry in range(pointers[0][row], pointers[0][row + 1]):
        share = shares[0][entry]
        source = tables[0][nodes[0][entry]]
        for column in range(len(line)):
            line[column] += share * source[column]
    for factor in range(1, len(tables)):
        share = shares[factor][row]
        source = tables[factor][nodes[factor][row]]
        for column in range(len(line)):
            line[column] *= share * source[column]


@vectorised
def _add(pointers: Any, nodes: Any, shares: Any, tables: Any, start: int, values: Floats) -> None:
    line = np.empty(values.shape[1])
    for row in range(len(values)):
        _fill(pointers, nodes, shares, tables, start + row, line)
        target = values[row]
        for column in range(len(line)):
            target[column] += line[column]


@vectorised
def _sums(
    pointers: Any,
    nodes: Any,
    shares: Any,
    tables: Any,
    start: int,
    weights: Floats,
    vectors: Floats,
    out: Floats,
) -> None:
    width = weights.shape[1]
    line = np.empty(width)
    mirrored = np.zeros((len(out), width))  # what the entries above the diagonal add
    for row in range(len(weights)):
        _fill(pointers, nodes, shares, tables, start + row, line)
        below = 1.0 if row >= width else 0.0  # the diagonal square is whole, and has no mirror image
        weight = weights[row]
        target = mirrored[0]
        total = 0.0
        for column in range(width):
            product = line[column] * weight[column]
            total += product
            target[column] += below * product
        out[0, start + row] = total
        for index in range(len(vectors)):
            of_columns = vectors[index, start : start + width]
            of_row = below * vectors[index, start + row]
            target = mirrored[1 + index]
            total = 0.0
            for column in range(width):
                total += line[column] * of_columns[column]
                target[column] += of_row * line[column]
            out[1 + index, start + row] = total
    for index in range(len(out)):
        for column in range(width):
            out[index, start + column] += mirrored[index, column]
