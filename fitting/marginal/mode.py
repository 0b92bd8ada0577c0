"""The exact marginal fit: the hyperparameters' posterior mode, by average-information Newton steps."""

import math
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from scipy import optimize

from oq_ngmm.base.arrays import Floats
from oq_ngmm.fitting.marginal.objective import LogPosterior, Objective, P, Point
from oq_ngmm.model.priors import Sort
from oq_ngmm.model.terms import Values
from oq_ngmm.solver.system import System

MAX_STEPS = 60
_LONGEST_STEP = 1.0
_UNCONSTRAINED = 0.8  # of the prior's own width


T = TypeVar("T", bound=LogPosterior[Any, Any])


@dataclass(frozen=True)
class ModeOf(Generic[T, P]):
    """The most probable log hyperparameters, and their covariance under Laplace's approximation."""

    objective: T
    point: P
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
        values, priors = self.values, self.objective.priors.items()
        return [
            name for name, p in priors if any(math.isclose(values[name], end) for end in (p.lower, p.upper))
        ]

    def notes_of_bounds(self) -> list[str]:
        """What holds for a mode, and not for a whole posterior."""
        return [f"{name} is at its bound of {self.values[name]:.4g}." for name in self.at_bounds()]

    def notes(self) -> list[str]:
        """What a user should be wary of, whatever the method."""
        notes, spec = [], self.objective.system.spec
        if not self.converged:
            notes.append(
                f"the fit did not converge in {self.steps} steps, so do not rely on it. Look for outliers, "
                "or fix some hyperparameters in FIT.toml."
            )
        if spec.on_records:  # its many parts are meant to rest on their priors where the records say little
            return notes
        for name, prior in self.objective.priors.items():
            if spec.sort_of(name) is Sort.LENGTH and name not in self.at_bounds():
                prior_precision = -prior.of_log(math.log(prior.mode()))[2]
                if self.log_sds[name] ** 2 * prior_precision > _UNCONSTRAINED**2:
                    notes.append(f"the data do not constrain {name}: its value is mostly the prior's.")
        return notes


Mode = ModeOf[Objective, Point]


def _first_guess(objective: LogPosterior[Any, Any], start: Values | None) -> Floats:
    guess = {name: prior.mode() for name, prior in objective.priors.items()}
    guess |= {name: value for name, value in (start or {}).items() if name in guess and value > 0}
    return np.asarray(np.log(np.array(list(guess.values()))).clip(objective.lower, objective.upper))


def _corrected(precision: Floats, moves: list[tuple[Floats, Floats]]) -> Floats:
    """BFGS updates from the last short steps, since average information is poor for weak hyperparameters."""
    for move, fall in moves[-3:]:
        predicted = precision @ move
        if 0.2 < (move @ fall) / (move @ predicted) < 5 and np.abs(move).max() < 0.6:
            precision = precision - np.outer(predicted, predicted) / (move @ predicted)
            precision = precision + np.outer(fall, fall) / (move @ fall)
    return precision


def _newton_step(objective: LogPosterior[Any, Any], x: Floats, gradient: Floats, precision: Floats) -> Floats:
    """The best step within the bounds, limited in each hyperparameter on its own.

    Were the whole step shortened instead, one scale that the data leave free would hold back all the others.
    """
    # Records with hardly any noise leave the precision indefinite by rounding, so no Cholesky factor.
    sizes = np.sqrt(np.abs(precision.diagonal()))
    eigenvalues, vectors = np.linalg.eigh(precision / np.outer(sizes, sizes))
    root = sizes[:, None] * vectors * np.sqrt(np.maximum(np.abs(eigenvalues), 1e-10))
    limits = np.maximum(objective.lower - x, -_LONGEST_STEP), np.minimum(objective.upper - x, _LONGEST_STEP)
    return np.asarray(optimize.lsq_linear(root.T, np.linalg.solve(root, gradient), limits, "bvls").x)


def find_mode(system: System, start: Values | None = None) -> Mode:
    """The mode of a model that is solved on its nodes."""
    return maximise(Objective(system), start)


def maximise(objective: T, start: Values | None = None) -> ModeOf[T, Any]:
    """Maximise the log marginal posterior, from `start` or else from the priors' modes."""
    point = objective.at(_first_guess(objective, start))
    if not objective.names:
        return ModeOf(objective, point, np.zeros((0, 0)), True, 0, np.zeros(0))
    gradient, precision = objective.derivatives(point)
    moves: list[tuple[Floats, Floats]] = []
    converged = False
    while len(moves) < MAX_STEPS:
        step = _newton_step(objective, point.x, gradient, _corrected(precision, moves))
        if converged := bool(gradient @ step < objective.tolerance):
            break
        point.release()
        for shrink in 0.4 ** np.arange(8):
            trial = objective.at(np.clip(point.x + shrink * step, objective.lower, objective.upper))
            if trial.log_posterior > point.log_posterior:
                break
            trial.release()
        else:
            break
        move, previous, point = trial.x - point.x, gradient, trial
        gradient, precision = objective.derivatives(point)
        moves.append((move, previous - gradient))
    return ModeOf(objective, point, np.asarray(np.linalg.inv(precision)), converged, len(moves), gradient)
