"""Posterior variances that err on the large side.

The records explain k' C⁻¹ k of a scenario's prior variance. For any x, 2 k'x - x'Cx is less than that, by the square of
x's error. So a solve may stop early, and what it leaves is the true variance of a predictor that is nearly the best.
Scenarios that are alike have like solutions, so each starts from the best sum of those before it.
"""

from collections.abc import Callable

import numpy as np

from oq_ngmm.base.arrays import Bools, Floats, Ints, spans
from oq_ngmm.base.keys import distinct, join
from oq_ngmm.base.steps import steps_of
from oq_ngmm.model.terms import Values
from oq_ngmm.solver.interface import Pieces
from oq_ngmm.solver.iterative.conjugate_gradients import Solved, Test, dots
from oq_ngmm.solver.iterative.cross import with_records
from oq_ngmm.solver.iterative.system import IterativeSystem

TOLERANCE = 0.015
"""About the share by which a variance may be too large."""

_AT_ONCE = 64
_MOST_KEPT = 768
_LEAST_NEW = 1e-4  # of a solution's square, for the direction to be worth its rounding
_ROUNDING = 1e-10  # of the prior variance


class _Earlier:
    """The directions of earlier solutions as the rows of X, with X C X' = I, in single precision."""

    def __init__(self, n_records: int, most: int) -> None:
        self._directions = np.empty((most, n_records), np.float32)
        self._products = np.empty((most, n_records), np.float32)  # X C
        self._count = 0

    def best_for(self, given: Floats) -> tuple[Floats, Floats]:
        """The best x for each column among their sums, and C x."""
        directions = self._directions[: self._count]
        weights = directions @ given.astype(np.float32)
        return (directions.T @ weights).astype(float), (self._products[: self._count].T @ weights).astype(
            float
        )

    def add(self, solutions: Floats, products: Floats) -> None:
        """Keep what is new in some solutions x, given C x."""
        room = len(self._directions) - self._count
        squares = dots(solutions, products)
        if not room or not (is_new := squares > 0).any():
            return
        solutions, products = (each[:, is_new] / np.sqrt(squares[is_new]) for each in (solutions, products))
        known, known_products = self.best_for(products)
        solutions -= known
        products -= known_products
        eigenvalues, vectors = np.linalg.eigh(solutions.T @ products)
        kept = np.flatnonzero(eigenvalues > _LEAST_NEW)[::-1][:room]
        rotation = (vectors[:, kept] / np.sqrt(eigenvalues[kept])).T
        rows = slice(self._count, self._count + len(kept))
        self._directions[rows] = rotation @ solutions.T
        self._products[rows] = rotation @ products.T
        self._count += len(kept)


def _distinct_scenarios(pieces: Pieces) -> tuple[Ints, Ints]:
    """Each scenario's number among those whose designs differ, and the first of each."""
    generator = np.random.default_rng(0)
    return distinct(join(*(design.matrix @ generator.random(len(design.nodes)) for _, design in pieces)))


def _is_near(variances: Floats, priors: Floats) -> Test:
    def test(columns: Ints, squares: Floats, gains: Floats) -> Bools:
        return np.asarray(
            squares <= np.maximum(TOLERANCE * (variances[columns] - gains), _ROUNDING * priors[columns])
        )

    return test


def posterior_variances(
    system: IterativeSystem, values: Values, solve: Callable[[Floats, Test], Solved], pieces: Pieces
) -> Floats:
    """Of the pieces' sum in each scenario."""
    number, first = _distinct_scenarios(pieces)
    variances = np.empty(len(first))
    earlier = _Earlier(system.size, min(len(first), _MOST_KEPT) if len(first) > _AT_ONCE else 0)
    order = np.random.default_rng(0).permutation(len(first))  # so that the first few stand for all
    for span in steps_of("Epistemic sds", spans(len(order), _AT_ONCE)):
        some = [(term, design.take(first[order[span]])[0]) for term, design in pieces]
        priors = np.sum([term.prior_variances(values, design) for term, design in some], axis=0)
        cross = with_records(system, values, some)
        start, product = earlier.best_for(cross)
        rest = cross - product
        at_start = priors - dots(start, cross + rest)
        solved = solve(rest, _is_near(at_start, priors))
        variances[order[span]] = at_start - dots(solved.x, rest + solved.residuals)
        earlier.add(solved.x, rest - solved.residuals)
    return np.asarray(variances[number])
