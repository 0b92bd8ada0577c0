"""`--method marginal` for a model that is solved on its records.

An exact step costs the cube of their number. So the first steps take clusters of neighbouring events for
independent, which is far cheaper and ends close to the mode, and exact steps finish from there.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from oq_ngmm.base.arrays import Floats, Ints
from oq_ngmm.base.progress import progress
from oq_ngmm.fitting.marginal.comparison import laplace_evidence
from oq_ngmm.fitting.marginal.limits import check_records
from oq_ngmm.fitting.marginal.method import Method, Problem, Solution, fit_at_mode
from oq_ngmm.fitting.marginal.mode import maximise
from oq_ngmm.fitting.marginal.objective import LogPosterior, RecordPoint
from oq_ngmm.fitting.marginal.outliers import outliers_on_records
from oq_ngmm.fitting.marginal.twins import first_of_twins
from oq_ngmm.model.fitted import ON_RECORDS
from oq_ngmm.solver.across_imts import estimates_of
from oq_ngmm.solver.records import RecordFactor, RecordSystem
from oq_ngmm.solver.system import Geometry

_CLUSTER = 1600  # records
_CHEAP = 1000  # records, up to which the mode is found as closely as any other model's
_LOOSE = 1.0  # twice the log posterior that is left to gain, over all hyperparameters together
_USUAL_STEPS = 5


class RecordObjective(LogPosterior[RecordSystem, RecordPoint]):
    """The log posterior of blocks of records that are taken for independent. With one block, it is exact."""

    def __init__(self, blocks: Sequence[RecordSystem], advance: Callable[[], None] = lambda: None) -> None:
        super().__init__(blocks[0])
        self._blocks, self._advance = blocks, advance
        if sum(block.size for block in blocks) > _CHEAP:
            self.tolerance = _LOOSE

    def at(self, x: Floats) -> RecordPoint:
        factors = [RecordFactor(block, self.values(x)) for block in self._blocks]
        likelihood = sum(factor.log_likelihood for factor in factors)
        return RecordPoint(x, likelihood + float(self.prior_terms(x)[0].sum()), factors)

    def likelihood_derivatives(self, point: RecordPoint) -> tuple[Floats, Floats]:
        gradient, average = np.zeros(len(self.names)), np.zeros((len(self.names),) * 2)
        for factor in point.factors:
            traces, pushed = factor.derivatives(self.names)
            gradient += (factor.weights @ pushed - traces) / 2
            average += pushed.T @ factor.precision_times(pushed) / 2
        self._advance()
        return gradient, average


def _clusters(points: Floats, event: Ints, rows: Ints) -> Iterator[Ints]:
    """Whole events, halved along the wider spread of their epicentres until each part is small."""
    along = points[rows, np.ptp(points[rows], axis=0).argmax()]
    rows = rows[np.lexsort((event[rows], along))]
    starts = np.flatnonzero(np.diff(event[rows])) + 1
    if len(rows) <= _CLUSTER or not len(starts):
        yield rows
        return
    middle = starts[np.abs(starts - len(rows) / 2).argmin()]
    yield from _clusters(points, event, rows[:middle])
    yield from _clusters(points, event, rows[middle:])


def _blocks(problem: Problem, whole: RecordSystem) -> Iterator[RecordSystem]:
    epicentres = problem.geometry.scenarios.epicentres
    for rows in _clusters(epicentres.nodes.points[epicentres.index], epicentres.index, whole.rows):
        response = np.full(len(problem.response), np.nan)
        response[rows] = problem.response[rows]
        yield RecordSystem(problem.geometry, problem.imt, response)


class OnRecords(Method):
    """The posterior of the terms at the hyperparameters' mode, exact on all the records."""

    name, posterior_kind = "marginal", ON_RECORDS
    finds_outliers = True

    def check_size(self, geometry: Geometry, imt: str, response: Floats) -> None:
        check_records(imt, geometry.event_keys[~np.isnan(response)])

    def solve(self, problem: Problem) -> Solution:
        # Twins would take the independent part of sigma to zero, and would vouch for each other. So only the
        # first of each counts for the hyperparameters and for outliers. All of them count for the terms.
        first = first_of_twins(problem.geometry, problem.response)
        is_twin = first != np.arange(len(first))
        system = RecordSystem(problem.geometry, problem.imt, np.where(is_twin, np.nan, problem.response))
        start = problem.start
        if start is None and system.size > _CLUSTER:
            start = maximise(RecordObjective(list(_blocks(problem, system)))).values
        with progress(f"Fitting {problem.imt}", _USUAL_STEPS) as advance:
            mode = maximise(RecordObjective([system], advance), start)
        [factor] = mode.point.factors
        shifts = outliers_on_records(factor) if problem.seeks_outliers else []
        outliers = [each._replace(rows=np.flatnonzero(np.isin(first, each.rows))) for each in shifts]
        evidence = laplace_evidence(mode)
        details: dict[str, object] = {}
        if is_twin.any():
            evidence -= factor.log_likelihood
            factor.release()
            factor = RecordFactor(RecordSystem(problem.geometry, problem.imt, problem.response), mode.values)
            evidence += factor.log_likelihood
            details["twin_records"] = int(is_twin.sum())
        fit = fit_at_mode(problem, mode, factor)
        details = {**fit.details, **details, "comparison": {"log_marginal_likelihood": evidence}}
        fit = replace(fit, notes=(*fit.notes, *mode.notes_of_bounds()), details=details)
        estimates = estimates_of(problem.geometry, factor)
        return Solution(fit, estimates, mode.values if mode.converged else None, outliers)
