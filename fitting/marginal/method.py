"""`--method marginal`, from which the other methods of Gaussian processes start."""

from dataclasses import replace
from typing import Any

import numpy as np

from oq_ngmm.base.arrays import Floats, Ints
from oq_ngmm.base.progress import progress
from oq_ngmm.fitting.forms.coefficients import constant_coefficients, undetermined
from oq_ngmm.fitting.marginal.clusters import clusters_of
from oq_ngmm.fitting.marginal.comparison import at_mode
from oq_ngmm.fitting.marginal.mode import Mode, find_mode, maximise
from oq_ngmm.fitting.marginal.objective import Objective
from oq_ngmm.fitting.marginal.outliers import outliers_of
from oq_ngmm.fitting.marginal.twins import first_of_twins
from oq_ngmm.fitting.method import Method, Problem, Solution
from oq_ngmm.model.fitted import ImtFit
from oq_ngmm.solver.across_imts import estimates_of
from oq_ngmm.solver.choice import factorise, system_of
from oq_ngmm.solver.geometry import Geometry
from oq_ngmm.solver.interface import Factor, System

_USUAL_STEPS = 5
_MISFIT = 0.1  # in ln sd, beyond what chance gives
_MISFIT_SDS = 3.0


def first_records(geometry: Geometry, response: Floats) -> Ints:
    """For each record, the one that stands for it in the search for hyperparameters and for outliers.

    Beside correlated parts, twins would take the independent part of sigma to zero, and would vouch for each other. So
    only the first of each counts there. All count for the terms.
    """
    return first_of_twins(geometry, response) if geometry.spec.within_event else np.arange(len(response))


def without_twins(response: Floats, first: Ints) -> Floats:
    """The response of the records that stand for themselves."""
    return np.where(first == np.arange(len(first)), response, np.nan)


def _mode_of(problem: Problem, system: System) -> Mode:
    if (given := problem.smoothed) is not None:
        objective = Objective(system)
        no_slope = np.zeros(len(given.x))
        return Mode(
            objective, objective.at(given.x), given.covariance, given.converged, given.steps, no_slope
        )
    start = problem.start
    if not system.has_dear_steps:
        return find_mode(system, start)
    if start is None and (clusters := clusters_of(system, problem.response)):
        start = maximise(Objective(system, clusters)).values
    with progress(f"Fitting {problem.imt}", _USUAL_STEPS) as advance:
        return maximise(Objective(system, advance=advance), start)


def _misfit(factor: Factor) -> list[str]:
    """A note if an IMT's records scatter clearly more or less than the hyperparameters of its spectrum say."""
    n_records = factor.system.n_records
    ln_ratio = np.log(max(float(factor.system.y @ factor.solved_response) / n_records, 1e-12)) / 2
    if abs(ln_ratio) < _MISFIT + _MISFIT_SDS / np.sqrt(2 * n_records):
        return []
    return [
        f"its records scatter {np.exp(ln_ratio):.2f} times as much as the smoothed hyperparameters say, so its sigma "
        "is off. Check its column, or give smooth = false under [periods]."
    ]


def likelihood_details(factor: Factor) -> dict[str, float]:
    """The log likelihood, with its standard error if it is an estimate."""
    sd = factor.log_likelihood_sd
    return {"log_likelihood": factor.log_likelihood, **({"log_likelihood_sd": sd} if sd else {})}


def _fit_at_mode(problem: Problem, mode: Mode, factor: Factor) -> ImtFit:
    """One IMT's fit with its hyperparameters at their mode. `factor` is that of all its records."""
    notes = mode.notes()
    details: dict[str, Any] = {
        "latent_values": factor.system.size,
        "newton_steps": mode.steps,
        **likelihood_details(factor),
    }
    if problem.smoothed:
        details["smoothed_over"] = list(problem.smoothed.anchors)
        notes += _misfit(mode.point.factor)
    if problem.is_form:
        details["coefficients"] = constant_coefficients(factor)
        notes += undetermined(factor.system.terms, mode.values, details["coefficients"])
    if n_twins := factor.system.n_records - mode.objective.system.n_records:
        details["twin_records"] = n_twins
    return ImtFit(
        problem.response,
        mode.values,
        mode.sds,
        tau_ergodic=problem.ergodic["tau0"],
        phi_ergodic=problem.ergodic["phi0"],
        converged=mode.converged,
        notes=tuple(notes),
        details=details,
    )


class Marginal(Method):
    """The posterior of the terms at the hyperparameters' mode."""

    name = "marginal"
    fits_any_model = True
    can_smooth = True
    finds_outliers = True

    def solve(self, problem: Problem) -> Solution:
        geometry = problem.geometry
        first = first_records(geometry, problem.response)
        is_twin = first != np.arange(geometry.n_records)
        mode = _mode_of(problem, system_of(geometry, problem.imt, without_twins(problem.response, first)))
        factor = mode.point.factor
        shifts = outliers_of(factor) if problem.seeks_outliers else []
        outliers = [shift._replace(rows=np.flatnonzero(np.isin(first, shift.rows))) for shift in shifts]
        if is_twin.any():
            factor = factorise(system_of(geometry, problem.imt, problem.response), mode.values)
            factor.learn_from(mode.point.factor)
            mode.point.release()
        fit = _fit_at_mode(problem, mode, factor)
        estimates = estimates_of(factor)
        weights = factor.mean_weights
        fit = self.refine(fit, mode)
        start = mode.values if mode.converged else None
        is_at_mode = not (fit.draws or fit.arrays)
        return Solution(fit, estimates, start, outliers, weights if is_at_mode else None)

    def refine(self, fit: ImtFit, mode: Mode) -> ImtFit:
        """The final fit of one IMT, given its fit at the mode."""
        details = dict(fit.details)
        if not mode.objective.is_estimated:  # an estimate's error may exceed what sets two models apart
            details["comparison"] = at_mode(mode, fit.details["log_likelihood"])
        mode.point.release()
        return replace(fit, notes=(*fit.notes, *mode.notes_of_bounds()), details=details)
