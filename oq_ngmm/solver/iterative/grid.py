"""A product of two tables among some nodes, which multiplies without being made.

Node i lies at the level a[i] of one table and b[i] of the other, so K[i, j] = A[a[i], a[j]] · B[b[i], b[j]]. With a
vector laid out as the sparse table V, K v is A V B, read at the nodes. That costs the nodes times the levels.
"""

from dataclasses import dataclass

import numpy as np

from oq_ngmm.base.arrays import Floats, Ints, compiled, spans, vectorised
from oq_ngmm.solver.iterative.threads import in_parallel, parts_of

_WIDEST_TILE = 128  # columns of V B, so that a level's rows of B stay in the processor's cache
_FEWEST_TILES = 8


@dataclass(frozen=True)
class Levels:
    """Where the nodes lie in one table."""

    of_node: Ints
    in_order: Ints
    """The nodes, level by level."""
    first: Ints
    """Where each level starts in that order, and then the end."""

    @classmethod
    def of(cls, of_node: Ints) -> "Levels":
        """From each node's level, numbered from 0."""
        first = np.append(0, np.cumsum(np.bincount(of_node)))
        return cls(of_node.astype(np.int64), np.argsort(of_node, kind="stable"), first)

    @property
    def count(self) -> int:
        """Of the levels."""
        return len(self.first) - 1


def grid_product(a: Levels, b: Levels, tables: tuple[Floats, Floats], vectors: Floats) -> Floats:
    """K @ vectors, as (nodes, columns). It is worked out in the precision of the tables, A and B."""
    by_a = vectors[a.in_order].astype(tables[0].dtype, copy=False)
    b_by_a = b.of_node[a.in_order]
    out = np.empty(vectors.shape)

    def work(tile: slice) -> None:
        start, stop, _ = tile.indices(b.count)
        half = _times_second(tables[1], start, stop, a.first, b_by_a, by_a)
        _times_first(tables[0], half, b.first[start : stop + 1], b.in_order, a.of_node, out)

    width = min(_WIDEST_TILE, -(-b.count // _FEWEST_TILES))
    in_parallel(work, spans(b.count, width), out.size)
    return out


def summed_by_level(a: Levels, b: Levels, modes: Floats, vectors: Floats) -> Floats:
    """F' V for a matrix F that has a row for each level of A, as (levels of B, columns of F, vectors)."""
    half = np.empty((b.count, modes.shape[1], vectors.shape[1]))

    def work(part: slice) -> None:
        _sum_levels(modes, vectors, b.first[part.start : part.stop + 1], b.in_order, a.of_node, half[part])

    in_parallel(work, parts_of(b.count), vectors.size)
    return half


def read_at_nodes(a: Levels, b: Levels, modes: Floats, half: Floats) -> Floats:
    """F H at the nodes, for H as (levels of B, columns of F, vectors). It is the transpose of `summed_by_level`."""
    out = np.empty((len(a.of_node), half.shape[2]))

    def work(part: slice) -> None:
        _times_first(modes, half[part], b.first[part.start : part.stop + 1], b.in_order, a.of_node, out)

    in_parallel(work, parts_of(b.count), out.size)
    return out


@compiled
def _most_in_level(first: Ints) -> int:
    most = 0
    for level in range(len(first) - 1):
        most = max(most, first[level + 1] - first[level])
    return most


@vectorised
def _rows_of(table: Floats, rows: Ints, scratch: Floats) -> Floats:
    """table[rows], in the first rows of `scratch`."""
    for number in range(len(rows)):
        source = table[rows[number]]
        target = scratch[number]
        for column in range(len(source)):
            target[column] = source[column]
    return scratch[: len(rows)]


@vectorised
def _sum_levels(
    table: Floats, vectors: Floats, first: Ints, in_order: Ints, level: Ints, out: Floats
) -> None:
    """For each of some levels of B, the sum over its nodes of their row of the table times their vectors."""
    of_table = np.empty((_most_in_level(first), table.shape[1]))
    of_vectors = np.empty((_most_in_level(first), vectors.shape[1]))
    for column in range(len(out)):
        nodes = in_order[first[column] : first[column + 1]]
        np.dot(_rows_of(table, level[nodes], of_table).T, _rows_of(vectors, nodes, of_vectors), out[column])


@vectorised
def _times_second(table: Floats, start: int, stop: int, first: Ints, level: Ints, vectors: Floats) -> Floats:
    """Some columns of V B, as (those, levels of A, vectors). The nodes are in the order of A's levels."""
    width = stop - start
    half = np.empty((width, len(first) - 1, vectors.shape[1]), vectors.dtype)
    scratch = np.empty((_most_in_level(first), width), vectors.dtype)
    for row in range(len(first) - 1):
        gathered = scratch[: first[row + 1] - first[row]]
        for node in range(len(gathered)):
            source = table[level[first[row] + node], start:stop]
            target = gathered[node]
            for column in range(width):
                target[column] = source[column]
        product = gathered.T @ vectors[first[row] : first[row + 1]]
        for column in range(width):
            source = product[column]
            target = half[column, row]
            for vector in range(len(source)):
                target[vector] = source[vector]
    return half


@vectorised
def _times_first(table: Floats, half: Floats, first: Ints, in_order: Ints, level: Ints, out: Floats) -> None:
    """A times those columns, at the nodes that lie in them."""
    scratch = np.empty((_most_in_level(first), table.shape[1]), table.dtype)
    for column in range(len(half)):
        nodes = in_order[first[column] : first[column + 1]]
        product = _rows_of(table, level[nodes], scratch) @ half[column]
        for node in range(len(nodes)):
            for vector in range(product.shape[1]):
                out[nodes[node], vector] = product[node, vector]
