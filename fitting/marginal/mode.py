"""The exact marginal fit: the hyperparameters' posterior mode, by average-information Newton steps."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from oq_ngmm.base.arrays import Floats
from oq_ngmm.fitting.marginal.objective import Objective, Point, Quadratic
from oq_ngmm.model.priors import Sort
from oq_ngmm.model.terms import Values
from oq_ngmm.solver.interface import System

MAX_STEPS = 60
LONGEST_STEP = 1.0
_SHORT_STEP = 0.6
_UNCONSTRAINED = 0.8  # of the prior's own width

Move = tuple[Floats, Floats]
"""A step that was taken, and how much the gradient fell over it."""


@dataclass(frozen=True)
class Mode:
    """The most probable log hyperparameters, and their covariance under Laplace's approximation."""

    objective: Objective
    point: Point
    covariance: Floats
    converged: bool
    steps: int
    gradient: Floats
    """Zero, unless a bound holds the mode."""

    @property
    def values(self) -> dict[str, float]:
        """Every hyperparameter by name."""
        return self.objective.values(self.point.x)

    @property
    def log_sds(self) -> dict[str, float]:
        """The sd of the logarithm of each estimated hyperparameter."""
        return dict(zip(self.objective.names, np.sqrt(self.covariance.diagonal()).tolist(), strict=True))

    @property
    def sds(self) -> dict[str, float]:
        """The sd of each estimated hyperparameter, to first order."""
        return {name: sd * self.values[name] for name, sd in self.log_sds.items()}

    def at_bounds(self) -> list[str]:
        """The estimated hyperparameters that a bound holds."""
        values = self.values
        return [
            name
            for name, prior in self.objective.priors.items()
            if math.isclose(values[name], prior.lower) or math.isclose(values[name], prior.upper)
        ]

    def notes_of_bounds(self) -> list[str]:
        """What holds for a mode, and not for a whole posterior."""
        return [f"{name} is at its bound of {self.values[name]:.4g}." for name in self.at_bounds()]

    def notes(self) -> list[str]:
        """What a user should be wary of, whatever the method."""
        notes = []
        spec = self.objective.system.spec
        if not self.converged:
            notes.append(
                f"the fit did not converge in {self.steps} steps, so do not rely on it. Look for outliers, "
                "or fix some hyperparameters in FIT.toml."
            )
        if not spec.is_plain:  # its many parts are meant to rest on their priors where the records say little
            return notes
        for name, prior in self.objective.priors.items():
            if spec.sort_of(name) is Sort.LENGTH and name not in self.at_bounds():
                prior_precision = -prior.of_log(math.log(prior.mode()))[2]
                if self.log_sds[name] ** 2 * prior_precision > _UNCONSTRAINED**2:
                    notes.append(f"the data do not constrain {name}: its value is mostly the prior's.")
        return notes


def first_guess(objective: Objective, start: Values | None) -> Floats:
    """The logarithms of `start`, and of the priors' modes where it is silent."""
    guess = {name: prior.mode() for name, prior in objective.priors.items()}
    guess |= {name: value for name, value in (start or {}).items() if name in guess and value > 0}
    return np.asarray(np.log(np.array(list(guess.values()))).clip(objective.lower, objective.upper))


def corrected(precision: Floats, moves: list[Move]) -> Floats:
    """BFGS updates from the last short steps, since average information is poor for weak hyperparameters."""
    for move, fall in moves[-3:]:
        predicted = precision @ move
        if 0.2 < (move @ fall) / (move @ predicted) < 5 and np.abs(move).max() < _SHORT_STEP:
            precision = precision - np.outer(predicted, predicted) / (move @ predicted)
            precision = precision + np.outer(fall, fall) / (move @ fall)
    return precision


def steadied(precision: Floats, moves: list[Move]) -> Floats:
    """A hyperparameter that swings far to and fro gets at least the curvature that its last swing showed."""
    if len(moves) < 2:
        return precision
    earlier, _ = moves[-2]
    move, fall = moves[-1]
    swings = (earlier * move < 0) & (np.minimum(np.abs(earlier), np.abs(move)) > _SHORT_STEP)
    shown = np.divide(fall, move, out=np.zeros(len(move)), where=swings)
    return np.asarray(precision + np.diag(np.maximum(shown - precision.diagonal(), 0) * swings))


def best_step(gradient: Floats, precision: Floats, least: Floats, most: Floats) -> Floats:
    """The step to the top of a quadratic, with each of its coordinates between two limits."""
    # Records with hardly any noise leave the precision indefinite by rounding, so no Cholesky factor.
    sizes = np.sqrt(np.abs(precision.diagonal()))
    eigenvalues, vectors = np.linalg.eigh(precision / np.outer(sizes, sizes))
    root = sizes[:, None] * vectors * np.sqrt(np.maximum(np.abs(eigenvalues), 1e-10))
    return np.asarray(optimize.lsq_linear(root.T, np.linalg.solve(root, gradient), (least, most), "bvls").x)


def _newton_step(objective: Objective, x: Floats, gradient: Floats, precision: Floats) -> Floats:
    """The best step within the bounds, limited in each hyperparameter on its own.

    Were the whole step shortened instead, one scale that the data leave free would hold back all the others.
    """
    least = np.maximum(objective.lower - x, -LONGEST_STEP)
    most = np.minimum(objective.upper - x, LONGEST_STEP)
    return best_step(gradient, precision, least, most)


def _uphill(
    objective: Objective, point: Point, here: Quadratic, step: Floats
) -> tuple[Point, Quadratic] | None:
    """The first point along a step, shortened if need be, that is higher. None if there is none."""
    for share in 0.4 ** np.arange(8):
        trial = objective.at(np.clip(point.x + share * step, objective.lower, objective.upper))
        if objective.is_estimated or trial.log_posterior > point.log_posterior:
            there = objective.quadratic_at(trial)
            if here.rise_to(there) > 0:
                return trial, there
        trial.release()
    return None


def find_mode(system: System, start: Values | None = None) -> Mode:
    """The mode of one IMT's records."""
    return maximise(Objective(system), start)


def maximise(objective: Objective, start: Values | None = None) -> Mode:
    """Maximise the log marginal posterior, from `start` or else from the priors' modes."""
    point = objective.at(first_guess(objective, start))
    if not objective.names:
        return Mode(objective, point, np.zeros((0, 0)), True, 0, np.zeros(0))
    here = objective.quadratic_at(point)
    moves: list[Move] = []
    converged = False
    # A search may stop short of the mode, so the models of release 0.2 keep its steps, and with them its numbers.
    is_steadied = objective.system.spec.averaged or objective.system.spec.nonlinear
    while len(moves) < MAX_STEPS:
        curvature = corrected(here.precision, moves)
        if is_steadied:
            curvature = steadied(curvature, moves)
        step = _newton_step(objective, point.x, here.gradient, curvature)
        converged = bool(here.gradient @ step < objective.tolerance)
        if converged:
            break
        point.release()
        if (higher := _uphill(objective, point, here, step)) is None:
            break
        point, there = higher
        moves.append((there.x - here.x, here.gradient - there.gradient))
        here = there
    return Mode(
        objective, point, np.asarray(np.linalg.inv(here.precision)), converged, len(moves), here.gradient
    )
