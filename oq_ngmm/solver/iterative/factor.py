"""Solving with the records' covariance by products with it alone.

Traces and the determinant are estimated from probes z, which are normal with the preconditioner's covariance P. The
mean of (C⁻¹z) (P⁻¹z)' is C⁻¹, and ln |C| is ln |P| plus the sum of the logarithms of the eigenvalues of P⁻¹ C.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from oq_ngmm.base.arrays import Floats, Ints, spans
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.machine import check_memory
from oq_ngmm.base.steps import steps_of
from oq_ngmm.solver.dense.factor import DenseFactor
from oq_ngmm.solver.dense.system import MAX_RECORDS, DenseSystem
from oq_ngmm.solver.interface import Pieces
from oq_ngmm.solver.iterative.conjugate_gradients import (
    NotConvergedError,
    Solved,
    Test,
    conjugate_gradients,
    dots,
    within,
)
from oq_ngmm.solver.iterative.covariance import Covariance, derivatives_of
from oq_ngmm.solver.iterative.cross import with_records
from oq_ngmm.solver.iterative.preconditioner import Preconditioner
from oq_ngmm.solver.iterative.shelf import from_shelf
from oq_ngmm.solver.iterative.system import IterativeSystem
from oq_ngmm.solver.iterative.threads import own_threads
from oq_ngmm.solver.iterative.variances import posterior_variances
from oq_ngmm.solver.records.addends import added_up
from oq_ngmm.solver.records.system import RecordFactor

TOLERANCE = 2e-5
"""Of a residual against the first, for means and branches. It belongs to the branch scheme, and is never raised."""

_CHECKED_TOLERANCE = 10 * TOLERANCE
_PROBE_TOLERANCE = 3e-3
_ROUGH_TOLERANCE = 2e-2
_SHARED_WITHIN = 3.0  # times each hyperparameter
_SLOWING = 1.5
_COLUMNS_AT_ONCE = 64
_PRECISION_DRAWS = 256


@dataclass(frozen=True)
class _Probes:
    """Arrays are (records, probes)."""

    solved: Floats
    """C⁻¹ z."""
    preconditioned: Floats
    """P⁻¹ z."""
    log_determinants: Floats
    """Each one's estimate of ln |C|."""
    response: Floats
    """C⁻¹ y to their tolerance. It is solved beside them, which costs far less than alone."""
    response_square: float
    """y' C⁻¹ y, whose error is of second order."""
    n_steps: int
    """Of all the solves together."""


class IterativeFactor(RecordFactor):
    """Its solves reach a tolerance, or raise. Its likelihood and traces are estimates, the same in every run."""

    system: IterativeSystem
    precision_margin = 2.0

    def _shared_preconditioner(self) -> Preconditioner | None:
        """That of a fit's last step, if its hyperparameters were not far from these. It takes longest to make."""
        last: Preconditioner | None = self.system.last_preconditioner
        self.system.last_preconditioner = None
        if last is None:
            return None
        ratios = [
            value / last.values[name] for name, value in self.values.items() if value != last.values[name]
        ]
        return last if all(1 / _SHARED_WITHIN < ratio < _SHARED_WITHIN for ratio in ratios) else None

    def _make_operators(self) -> tuple[Covariance, Preconditioner]:
        shared = self._shared_preconditioner()
        with own_threads():
            covariance = Covariance(self.system, self.values)
        return covariance, shared or Preconditioner(self.system, self.values, covariance)

    @property
    def _operators(self) -> tuple[Covariance, Preconditioner]:
        return self._kept("operators", self.system.factor_bytes, self._make_operators)

    def _iterated(self, given: Floats, is_done: Test) -> Solved:
        covariance, preconditioner = self._operators
        with own_threads():
            return conjugate_gradients(covariance.times, preconditioner.solve, given, is_done)

    def _check(self, given: Floats, x: Floats, first_squares: Floats) -> None:
        """The steps keep their own account of the residual, which rounding can part from the true one."""
        covariance, preconditioner = self._operators
        with own_threads():
            residuals = given - covariance.times(np.ascontiguousarray(x))
            squares = dots(residuals, preconditioner.solve(residuals))
        if (is_poor := squares > _CHECKED_TOLERANCE**2 * first_squares).any():
            worst = np.sqrt(squares[is_poor] / first_squares[is_poor]).max()
            raise NotConvergedError(f"rounding leaves {worst:.1g} of the residual")

    def solve(self, records: Floats) -> Floats:
        columns = records.reshape(len(records), -1)
        x = np.empty(columns.shape)
        for span in steps_of("Solving", spans(columns.shape[1], _COLUMNS_AT_ONCE)):
            given = np.ascontiguousarray(columns[:, span], float)
            solved = self._iterated(given, within(TOLERANCE))
            self._check(given, solved.x, solved.squares[0])
            x[:, span] = solved.x
        return x.reshape(records.shape)

    def weights_of(self, records: Floats) -> Floats:
        return from_shelf(self.system, self.values, records, TOLERANCE, lambda: self.solve(records))

    def rough_weights_of(self, records: Floats) -> Floats:
        def solve() -> Floats:
            return self._iterated(records, within(_ROUGH_TOLERANCE)).x.astype(np.float32)

        return from_shelf(self.system, self.values, records, _ROUGH_TOLERANCE, solve)

    @cached_property
    def _probes(self) -> _Probes:
        _, preconditioner = self._operators
        count = self.system.n_probes
        with own_threads():
            probes = preconditioner.draws(count, seed=1)
            preconditioned = preconditioner.solve(probes)
        solved = self._iterated(np.column_stack([probes, self.system.y]), within(_PROBE_TOLERANCE))
        n_steps = int(np.count_nonzero(solved.lengths))
        preconditioner.first_steps = preconditioner.first_steps or n_steps
        means = np.array([solved.mean_log_eigenvalue(probe) for probe in range(count)])
        log_determinants = preconditioner.log_determinant + self.system.size * means
        response = solved.x[:, count].copy()
        response_square = float(response @ (self.system.y + solved.residuals[:, count]))
        return _Probes(
            solved.x[:, :count].copy(), preconditioned, log_determinants, response, response_square, n_steps
        )

    @cached_property
    def log_likelihood(self) -> float:
        log_determinant = self._probes.log_determinants.mean() + self.system.size * np.log(2 * np.pi)
        return float(-(log_determinant + self._probes.response_square) / 2)

    @property
    def differentiated_response(self) -> Floats:
        return self._probes.response

    @property
    def log_likelihood_sd(self) -> float:
        estimates = self._probes.log_determinants
        return float(estimates.std(ddof=1) / np.sqrt(len(estimates)) / 2)

    def derivatives(self, names: Sequence[str]) -> tuple[Floats, Floats]:
        inverse = self._probes.solved / self.system.n_probes, self._probes.preconditioned
        with own_threads():
            parts = derivatives_of(self.system, self.values, inverse, self.differentiated_response, names)
            total = added_up(parts, names, self.system.size)
        _, preconditioner = self._operators
        if self._probes.n_steps <= _SLOWING * preconditioner.first_steps:
            self.system.last_preconditioner = preconditioner
        return total[:, 0], total[:, 1:].T

    def products_under_inverse(self, columns: Floats, tolerance: float) -> Floats:
        # With X near C⁻¹B, the best that X's columns can give is B'X (X'CX)⁻¹ X'B.
        solved = self._iterated(columns, within(np.sqrt(tolerance)))
        among_solutions = solved.x.T @ (columns - solved.residuals)
        sizes = np.sqrt(np.where(among_solutions.diagonal() > 0, among_solutions.diagonal(), 1.0))
        inverse = np.linalg.pinv(among_solutions / np.outer(sizes, sizes), 1e-6, hermitian=True)
        with_columns = solved.x.T @ columns / sizes[:, None]
        return np.asarray(with_columns.T @ inverse @ with_columns)

    def total_variances(self, pieces: Pieces) -> Floats:
        return posterior_variances(self.system, self.values, self._iterated, pieces)

    def variances(self, pieces: Pieces) -> tuple[Floats, Floats]:
        total = self.total_variances(pieces)
        between = [(term, design) for term, design in pieces if term.between_event]
        if len(between) == len(pieces):
            return total, total.copy()
        if not between:
            return total, np.zeros(len(total))
        return total, self.total_variances(between)

    def with_records(self, pieces: Pieces) -> Floats:
        return with_records(self.system, self.values, pieces).T

    def explained_covariance(self, pieces: Pieces) -> Floats:
        n_rows = pieces[0][1].n_rows
        needed = 24 * n_rows * self.system.size
        check_memory(needed, f"The covariance of {n_rows:,} scenarios", "Ask for fewer at a time.")
        cross = with_records(self.system, self.values, pieces)
        return np.asarray(cross.T @ self.solve(cross))

    def precision_blocks(self, events: Sequence[Ints]) -> Iterator[Floats]:
        """They would take a solve for each record, so they come from the dense solver, where that can give them."""
        system = self.system
        if system.size > MAX_RECORDS:
            raise InputError(
                f"{system.imt} has {system.size:,} records, and each event can be held out of {MAX_RECORDS:,} at most. "
                "Fit a part of the flatfile for this."
            )
        response = np.full(system.geometry.n_records, np.nan)
        response[system.rows] = system.y
        dense = DenseSystem(system.geometry, system.imt, response)
        dense.check_size()
        return DenseFactor(dense, self.values).precision_blocks(events)

    def precision_sums(self) -> tuple[Floats, Floats]:
        """P's own from many cheap draws, scaled so that their mean is the probes' estimate of C's."""
        _, preconditioner = self._operators
        event = self.system.event_of_row

        def sums(first: Floats, second: Floats) -> list[Floats]:
            """The products of two sets of draws, summed over the draws."""
            of_events = (
                np.column_stack([np.bincount(event, draw) for draw in each.T]) for each in (first, second)
            )
            return [np.einsum("ij,ij->i", first, second), np.einsum("ij,ij->i", *of_events)]

        of_records = np.zeros(len(event))
        of_events = np.zeros(event.max() + 1)
        for batch in range(_PRECISION_DRAWS // _COLUMNS_AT_ONCE):
            with own_threads():
                draws = preconditioner.solve(preconditioner.draws(_COLUMNS_AT_ONCE, seed=2 + batch))
            for total, more in zip((of_records, of_events), sums(draws, draws), strict=True):
                total += more / _PRECISION_DRAWS
        probes = self._probes
        under_c = sums(probes.solved, probes.preconditioned)
        under_p = sums(probes.preconditioned, probes.preconditioned)
        return of_records * under_c[0].sum() / under_p[0].sum(), of_events * under_c[1].sum() / under_p[
            1
        ].sum()
