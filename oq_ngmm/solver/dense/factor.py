"""Solving with the records' whole covariance: one dense matrix, which is built, factorised and inverted in place."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from itertools import chain
from typing import TypeVar

import numpy as np
from scipy import linalg

from oq_ngmm.base.arrays import Floats, Ints, spans
from oq_ngmm.base.machine import available_cores
from oq_ngmm.cache import Cache
from oq_ngmm.model.terms import Values
from oq_ngmm.solver.dense import variances
from oq_ngmm.solver.dense.components import AllPairs
from oq_ngmm.solver.dense.strips import Strip
from oq_ngmm.solver.dense.system import DenseSystem
from oq_ngmm.solver.interface import Factor, Pieces, sums_of_blocks
from oq_ngmm.solver.records.addends import Derivatives, added_up
from oq_ngmm.solver.records.system import RecordFactor, singular

T = TypeVar("T")

_STRIP = 64  # columns, so that a strip's arrays stay in the processor's cache
_WORTH_THREADS = 1000  # records
_FEW_ADDED = 0.1  # of the records: beyond that, a new factorisation is as quick


def _add_components(components: Sequence[AllPairs], strip: Strip, values: Floats) -> None:
    for component in components:
        _, pattern = next(component.patterns(strip))
        strip.add(pattern, values)


def _blocks_of(lower: Floats, events: Sequence[Ints]) -> Iterator[Floats]:
    """A symmetric matrix among the rows of each event, from its lower triangle."""
    for rows in events:
        block = lower[np.ix_(rows, rows)].astype(float)
        yield np.tril(block) + np.tril(block, -1).T


class DenseFactor(RecordFactor):
    """Its solves and its likelihood are exact to rounding."""

    system: DenseSystem

    def __init__(self, system: DenseSystem, values: Values, cache: Cache | None = None) -> None:
        super().__init__(system, values, cache)
        self._is_shared = cache is not None

    def _over_strips(self, work: Callable[[Strip], T]) -> Iterator[T]:
        size = self.system.size
        strips = [Strip(columns.start, columns) for columns in spans(size, _STRIP)]
        with ThreadPoolExecutor(available_cores() if size > _WORTH_THREADS else 1) as pool:
            yield from pool.map(work, strips)

    def _covariance_of_records(self) -> Floats:
        """C, in the lower triangle."""
        matrix = np.zeros((self.system.size, self.system.size))
        of_all_pairs, of_some_pairs = self.system.components(self.values)

        def fill(strip: Strip) -> None:
            values = np.zeros(matrix[strip.start :, strip.columns].shape)
            _add_components(of_all_pairs, strip, values)
            matrix[strip.start :, strip.columns] = values

        list(self._over_strips(fill))
        for part in of_some_pairs:
            part.pairs.add(matrix, part.covariance())
        if self._is_shared:  # outside a fit, it is not built again soon
            self.system.release()
        return matrix

    def _columns_of(self, records: Ints) -> Floats:
        """Some columns of C."""
        columns = np.zeros((self.system.size, len(records)))
        of_all_pairs, of_some_pairs = self.system.components(self.values)
        _add_components(of_all_pairs, Strip(0, records), columns)
        for part in of_some_pairs:
            part.pairs.add_to_columns(columns, records, part.covariance())
        return columns

    def learn_from(self, smaller: Factor) -> None:
        # With C = [[A, B], [B', D]], the added records have the mean B' A⁻¹ y and the covariance D - B' A⁻¹ B.
        is_added = ~np.isin(self.system.rows, smaller.system.rows)
        if not 0 < is_added.sum() < _FEW_ADDED * self.system.size:
            return
        columns = self._columns_of(np.flatnonzero(is_added))
        border = columns[~is_added]
        solved_border = smaller.solve(border)
        surprise = self.system.y[is_added] - border.T @ smaller.solved_response
        root, failed = linalg.lapack.dpotrf(columns[is_added] - border.T @ solved_border)
        if failed:  # the whole factorisation will say why
            return
        of_added = linalg.cho_solve((root, False), surprise)
        solved = np.empty(self.system.size)
        solved[is_added] = of_added
        solved[~is_added] = smaller.solved_response - solved_border @ of_added
        log_determinant = 2 * np.log(root.diagonal()).sum() + len(root) * np.log(2 * np.pi)
        self.solved_response = solved
        self.log_likelihood = smaller.log_likelihood - float(log_determinant + surprise @ of_added) / 2

    def _make_root(self) -> Floats:
        self._forget("inverse")
        matrix = self._covariance_of_records()
        _, failed = linalg.lapack.dpotrf(matrix.T, overwrite_a=True, clean=False)
        if failed:
            raise singular(self.system.imt)
        return matrix

    @property
    def _root(self) -> Floats:
        """L with L L' = C, in the lower triangle."""
        return self._kept("root", self.system.factor_bytes, self._make_root)

    @property
    def _inverse(self) -> Floats:
        """C⁻¹, in the lower triangle. It takes the root's place."""
        if (inverse := self._cache.find((self.token, "inverse"))) is not None:
            return np.asarray(inverse)
        matrix = self._root
        self._forget("root")
        linalg.lapack.dpotri(matrix.T, overwrite_c=True)
        return self._kept("inverse", self.system.factor_bytes, lambda: matrix)

    def _make_rough_inverse(self) -> Floats:
        root = self._root
        matrix = np.zeros(root.shape, np.float32)
        for rows in spans(len(root), _STRIP):
            matrix[rows, : rows.stop] = root[rows, : rows.stop]
        linalg.lapack.spotri(matrix.T, overwrite_c=True)
        return matrix

    @property
    def _rough_inverse(self) -> Floats:
        """C⁻¹ for a fit's steps and for finding outliers. Where it is dear, single precision halves its time."""
        if not self.system.has_dear_steps:
            return self._inverse
        return self._kept("rough inverse", self.system.factor_bytes // 2, self._make_rough_inverse)

    @cached_property
    def log_likelihood(self) -> float:
        log_determinant = 2 * np.log(self._root.diagonal()).sum() + self.system.size * np.log(2 * np.pi)
        return float(-(log_determinant + self.system.y @ self.solved_response) / 2)

    def solve(self, records: Floats) -> Floats:
        if (inverse := self._cache.find((self.token, "inverse"))) is not None:
            columns = records.reshape(len(records), -1)
            return np.asarray(linalg.blas.dsymm(1.0, inverse.T, columns).reshape(records.shape))
        return np.asarray(linalg.lapack.dpotrs(self._root.T, records)[0])

    def derivatives(self, names: Sequence[str]) -> tuple[Floats, Floats]:
        vector = self.solved_response
        inverse = self._rough_inverse
        of_all_pairs, of_some_pairs = self.system.components(self.values, names)

        def added(parts: Iterable[Derivatives]) -> Floats:
            return added_up(chain.from_iterable(parts), names, self.system.size)

        def on_strip(strip: Strip) -> Floats:
            values = strip.of(inverse)
            return added(component.derivatives(strip, values, vector) for component in of_all_pairs)

        total = added(part.derivatives(inverse, vector, names) for part in of_some_pairs)
        total = sum(self._over_strips(on_strip), total)
        return total[:, 0], total[:, 1:].T

    def _whiten(self, rows: Floats) -> Floats:
        """rows · L⁻ᵀ, which may overwrite them. Their products are then those under C⁻¹."""
        return np.asarray(linalg.lapack.dtrtrs(self._root.T, rows.T, trans=1, overwrite_b=True)[0].T)

    def _variance(self, pieces: Pieces, n_rows: int) -> Floats:
        total = sum((term.prior_variances(self.values, design) for term, design in pieces), np.zeros(n_rows))
        if pieces:
            total -= variances.explained(self.system, self.values, self._whiten, pieces)
        return total

    def variances(self, pieces: Pieces) -> tuple[Floats, Floats]:
        n_rows = pieces[0][1].n_rows
        between = [(term, design) for term, design in pieces if term.between_event]
        return self._variance(pieces, n_rows), self._variance(between, n_rows)

    def with_records(self, pieces: Pieces) -> Floats:
        return variances.with_records(self.system, self.values, pieces)

    def explained_covariance(self, pieces: Pieces) -> Floats:
        white = self._whiten(self.with_records(pieces))
        return np.asarray(white @ white.T)

    def precision_blocks(self, events: Sequence[Ints]) -> Iterator[Floats]:
        return _blocks_of(self._inverse, events)

    def precision_sums(self) -> tuple[Floats, Floats]:
        events = self.system.rows_of_events
        return sums_of_blocks(events, _blocks_of(self._rough_inverse, events))
