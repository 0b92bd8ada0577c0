"""R, with R R' a part of the covariance in the directions that the records inform well. The preconditioner takes those.

A direction's signal is its prior variance, over the variance with which the records measure it.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import linalg, sparse

from oq_ngmm.base.arrays import Floats, Ints, end_to_end
from oq_ngmm.solver.iterative.blocks import Blocks
from oq_ngmm.solver.iterative.grid import Levels, read_at_nodes, summed_by_level

MOST_DIRECTIONS = 4000
"""Of one term, or of all the stations' own."""

_LEAST_SIGNAL = 0.3
_LEAST_OF_MODE = 3.0  # for what D stands in for otherwise
_MOST_MODES = 1000
_MOST_MODES_OF_FIRST = 96  # each of which takes a pass over the nodes
_MOST_MODES_OF_TABLE = 400
_MOST_MODES_OF_GROUP = 6


class Root(ABC):
    """As (nodes, directions). Arrays are C-ordered."""

    size: int
    """The number of directions."""

    @abstractmethod
    def times(self, weights: Floats) -> Floats:
        """R @ weights."""

    @abstractmethod
    def transposed_times(self, at_nodes: Floats) -> Floats:
        """R' @ at_nodes."""

    @abstractmethod
    def columns(self, span: slice) -> Floats:
        """Some of R's."""


class Identity(Root):
    """Each node is a direction."""

    def __init__(self, size: int) -> None:
        self.size = size

    def times(self, weights: Floats) -> Floats:
        return weights

    def transposed_times(self, at_nodes: Floats) -> Floats:
        return at_nodes

    def columns(self, span: slice) -> Floats:
        start, stop, _ = span.indices(self.size)
        return np.eye(self.size, stop - start, -start)


def _pivoted_root(table: Floats, information: Floats, least_signal: float, most: int) -> Floats:
    """By Cholesky's method, which takes next the node that has most signal left."""
    weight = np.sqrt(np.maximum(information, 1e-12))
    signal = table * weight[:, None] * weight
    if signal.diagonal().max() <= least_signal:
        return np.zeros((len(table), 0))
    root, order, rank, _ = linalg.lapack.dpstrf(signal.T, lower=True, tol=least_signal, overwrite_a=True)
    kept = np.tril(root[:, : min(rank, most)])
    return np.asarray(kept[np.argsort(order)] / weight[:, None])


class TableRoot(Root):
    """Of one table. `information` is the precision with which the records measure each node."""

    def __init__(self, table: Floats, information: Floats) -> None:
        self._matrix = _pivoted_root(table, information, _LEAST_SIGNAL, MOST_DIRECTIONS)
        self.size = self._matrix.shape[1]

    def times(self, weights: Floats) -> Floats:
        return np.asarray(self._matrix @ weights)

    def transposed_times(self, at_nodes: Floats) -> Floats:
        return np.asarray(self._matrix.T @ at_nodes)

    def columns(self, span: slice) -> Floats:
        return np.ascontiguousarray(self._matrix[:, span])


def _modes_of(table: Floats, information: Floats) -> Floats:
    """A table's leading eigenvectors times the roots of their eigenvalues, the largest first."""
    root = _pivoted_root(table, information, _LEAST_SIGNAL / 10, 2 * _MOST_MODES_OF_TABLE)
    _, rotation = np.linalg.eigh(root.T @ (information[:, None] * root))
    return np.asarray(root @ rotation[:, ::-1][:, :_MOST_MODES_OF_TABLE])


class GridRoot(Root):
    """Of a product of two tables: each direction is an eigenvector of the first times one of the second."""

    def __init__(
        self,
        levels: tuple[Levels, Levels],
        tables: tuple[Floats, Floats],
        information: Floats,
        is_rough: bool,
    ) -> None:
        self._levels = levels
        a, b = (each.of_node for each in levels)
        first, second = (
            _modes_of(table, np.bincount(level, information).astype(float))
            for level, table in zip((a, b), tables, strict=True)
        )
        signal = first[:, :_MOST_MODES_OF_FIRST].T ** 2 @ (
            sparse.csr_array((information, (a, b))) @ second**2
        )
        best = np.argsort(-signal, axis=None, kind="stable")[:_MOST_MODES]
        best = best[signal.ravel()[best] > (_LEAST_OF_MODE if is_rough else _LEAST_SIGNAL)]
        # Each eigenvector of the first table goes with the leading few of the second.
        self._counts = np.bincount(best // signal.shape[1], minlength=1)
        self._directions = end_to_end(self._counts)
        self._of_first = np.repeat(np.arange(len(self._counts)), self._counts)
        self._of_second = np.concatenate([np.arange(count) for count in self._counts])
        self._first = np.ascontiguousarray(first[:, : len(self._counts)])
        self._second = np.ascontiguousarray(second[:, : self._counts.max()])
        self.size = len(best)

    def times(self, weights: Floats) -> Floats:
        half = np.empty((len(self._second), len(self._counts), weights.shape[1]))
        for mode, (count, directions) in enumerate(zip(self._counts, self._directions, strict=True)):
            half[:, mode] = self._second[:, :count] @ weights[directions]
        return read_at_nodes(*self._levels, self._first, half)

    def transposed_times(self, at_nodes: Floats) -> Floats:
        half = summed_by_level(*self._levels, self._first, at_nodes)
        return np.vstack(
            [self._second[:, :count].T @ half[:, mode] for mode, count in enumerate(self._counts)]
        )

    def columns(self, span: slice) -> Floats:
        a, b = (levels.of_node for levels in self._levels)
        return np.asarray(
            self._first[:, self._of_first[span]][a] * self._second[:, self._of_second[span]][b], order="C"
        )

    def rows(self, nodes: Ints) -> Floats:
        """Some of R's."""
        a, b = (levels.of_node[nodes] for levels in self._levels)
        return np.asarray(
            self._first[a].take(self._of_first, axis=1) * self._second[b].take(self._of_second, axis=1)
        )


def modes_of_groups(blocks: Blocks, information: Floats) -> sparse.csr_array:
    """R itself for a block of each group, as (records, directions): the blocks' eigenvectors that have most signal."""
    weight = np.sqrt(information)
    rows_of_modes = []
    modes = []
    signals = []
    for rows, block in blocks:
        signal = block * weight[rows, None] * weight[rows]
        first = max(len(rows) - _MOST_MODES_OF_GROUP, 0)
        eigenvalues, vectors = linalg.eigh(signal, subset_by_index=(first, len(rows) - 1), check_finite=False)
        vectors *= np.sqrt(np.maximum(eigenvalues, 0)) * np.where(vectors[0] < 0, -1, 1) / weight[rows, None]
        rows_of_modes += [rows] * len(eigenvalues)
        modes += list(vectors.T)
        signals += list(eigenvalues)
    pointers = np.append(0, np.cumsum([len(mode) for mode in modes]))
    shape = len(information), len(modes)
    matrix = sparse.csc_array((np.concatenate(modes), np.concatenate(rows_of_modes), pointers), shape=shape)
    best = np.argsort(-np.array(signals), kind="stable")[:MOST_DIRECTIONS]
    return sparse.csr_array(matrix[:, np.sort(best[np.array(signals)[best] > _LEAST_OF_MODE])])
