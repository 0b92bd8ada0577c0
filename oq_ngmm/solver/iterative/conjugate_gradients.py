"""Solving C x = b by preconditioned conjugate gradients, for many columns at once.

Each column takes its own steps and stops by itself, so that it does not depend on the others but for rounding. Its
residual r = b - C x is measured as r' P⁻¹ r, which is about the square of the error (x - C⁻¹b)' C (x - C⁻¹b).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from oq_ngmm.base.arrays import Bools, Floats, Ints, vectorised
from oq_ngmm.base.errors import InputError

MAX_STEPS = 1000

Operator = Callable[[Floats], Floats]
Test = Callable[[Ints, Floats, Floats], Bools]
"""From some columns' numbers, their r' P⁻¹ r, and what their steps have added to 2 b'x - x'Cx: which may stop."""


class NotConvergedError(InputError):
    """The iterative solver could not reach its tolerance."""

    def __init__(self, how: str) -> None:
        super().__init__(
            f"The iterative solver did not converge: {how}. The records' covariance is nearly singular. Remove "
            "repeated records, give the independent part of sigma a `lower` bound under [priors], or give "
            'route = "dense" under [solver].'
        )

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return InputError, self.args


@dataclass(frozen=True)
class Solved:
    """Arrays are (records, columns), or (steps, columns)."""

    x: Floats
    residuals: Floats
    lengths: Floats
    """Of each step, and zero once a column has stopped."""
    squares: Floats
    """r' P⁻¹ r before each step."""

    def mean_log_eigenvalue(self, column: int) -> float:
        """That of P⁻¹ C, as one column's direction weighs them. It is Gauss's quadrature on Lanczos's matrix."""
        is_taken = self.lengths[:, column] > 0
        lengths = self.lengths[is_taken, column]
        squares = self.squares[is_taken, column]
        falls = squares[1:] / squares[:-1]
        diagonal = 1 / lengths + np.append(0, falls / lengths[:-1])
        eigenvalues, vectors = linalg.eigh_tridiagonal(diagonal, np.sqrt(falls) / lengths[:-1])
        return float(vectors[0] ** 2 @ np.log(eigenvalues))


@vectorised
def dots(first: Floats, second: Floats) -> Floats:
    """Of each column with its like."""
    total = np.zeros(first.shape[1])
    for row in range(len(first)):
        for column in range(len(total)):
            total[column] += first[row, column] * second[row, column]
    return total


@vectorised
def _add_multiples(out: Floats, vectors: Floats, by_column: Floats) -> None:
    for row in range(len(out)):
        for column in range(len(by_column)):
            out[row, column] += by_column[column] * vectors[row, column]


@vectorised
def _copy_columns(source: Floats, columns: Ints, target: Floats, into: Ints) -> None:
    for row in range(len(source)):
        for number in range(len(columns)):
            target[row, into[number]] = source[row, columns[number]]


def within(tolerance: float) -> Test:
    """The test that a residual has fallen to this share of the first."""
    first: list[Floats] = []

    def test(columns: Ints, squares: Floats, gains: Floats) -> Bools:
        if not first:
            first.append(tolerance**2 * squares)
        return np.asarray(squares <= first[0][columns])

    return test


def conjugate_gradients(times: Operator, precondition: Operator, given: Floats, is_done: Test) -> Solved:
    """From x = 0, until each column of `given` passes a test."""
    n_columns = given.shape[1]
    solved = Solved(np.zeros(given.shape), np.zeros(given.shape), *np.zeros((2, MAX_STEPS, n_columns)))
    columns = np.arange(n_columns)
    x = np.zeros(given.shape)
    residuals = np.array(given, float, order="C")
    directions = precondition(residuals)
    squares = dots(residuals, directions)
    gains = np.zeros(n_columns)
    for step in range(MAX_STEPS):
        if not np.isfinite(squares).all():
            raise NotConvergedError("its numbers are not finite")
        if (stops := is_done(columns, squares, gains)).any():
            _copy_columns(x, np.flatnonzero(stops), solved.x, columns[stops])
            _copy_columns(residuals, np.flatnonzero(stops), solved.residuals, columns[stops])
            x, residuals, directions = (each.compress(~stops, axis=1) for each in (x, residuals, directions))
            columns = columns[~stops]
            squares = squares[~stops]
            gains = gains[~stops]
        if not len(columns):
            return solved
        products = times(directions)
        lengths = squares / dots(directions, products)
        if not (lengths > 0).all():
            raise NotConvergedError("rounding has made the covariance indefinite")
        _add_multiples(x, directions, lengths)
        _add_multiples(residuals, products, -lengths)
        gains += lengths * squares
        solved.lengths[step, columns] = lengths
        solved.squares[step, columns] = squares
        descents = precondition(residuals)
        new_squares = dots(residuals, descents)
        _add_multiples(descents, directions, new_squares / squares)
        directions = descents
        squares = new_squares
    raise NotConvergedError(f"{MAX_STEPS:,} steps were too few")
