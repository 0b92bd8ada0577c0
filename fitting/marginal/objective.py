"""The log marginal posterior of the hyperparameters, on the log scale, with its derivatives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.model.priors import Prior, Sort
from oq_ngmm.solver.choice import factorise
from oq_ngmm.solver.interface import Factor, System

_CLOSE = 4e-4
"""On the squared Newton decrement: the mode is then within 0.02 posterior sd."""
_NEAR = 1.0
"""Where steps are dear: twice the log posterior that is left to gain, over all hyperparameters together."""
_CURVATURE_TOLERANCE = 0.01
_NEAR_ON_SOME = 20.0
"""The same for a start on a part of the records, whose own mode is farther than that from the whole's."""


@dataclass(frozen=True)
class Point:
    """The objective at `x`, the logarithms of the estimated hyperparameters."""

    x: Floats
    log_posterior: float
    factors: Sequence[Factor]
    """One for each of the objective's systems."""

    @property
    def factor(self) -> Factor:
        """That of an objective of one system."""
        [factor] = self.factors
        return factor

    def release(self) -> None:
        """Free the factors' large arrays. They come back when needed."""
        for factor in self.factors:
            factor.release()


@dataclass(frozen=True)
class Quadratic:
    """The objective about `x`."""

    x: Floats
    log_posterior: float | None
    """None where it is an estimate, whose error would hide the gain of a step."""
    gradient: Floats
    precision: Floats

    def rise_to(self, other: "Quadratic") -> float:
        """How much higher the objective is there. Without its values, that is the mean slope times the step."""
        if self.log_posterior is None or other.log_posterior is None:
            return float((self.gradient + other.gradient) @ (other.x - self.x) / 2)
        return other.log_posterior - self.log_posterior


class Objective:
    """ln p(y | θ) + ln p(ln θ) for one IMT. The estimated hyperparameters are `names`, in order.

    With `clusters`, some systems that share out the records, it takes those for independent of each other.
    `advance` is called at each step.
    """

    def __init__(
        self, system: System, clusters: Sequence[System] = (), advance: Callable[[], None] = lambda: None
    ) -> None:
        self.system = system
        self._systems = clusters or [system]
        self._advance = advance
        hypers = system.spec.hyperparameters_at(system.imt)
        self.priors = {name: hyper for name, hyper in hypers.items() if isinstance(hyper, Prior)}
        self.fixed = {name: float(hyper) for name, hyper in hypers.items() if not isinstance(hyper, Prior)}
        self.names = list(self.priors)
        noise = max(each.gradient_noise for each in self._systems)
        self.is_estimated = noise > 0
        # An estimated gradient misses its zero by chance, however near the mode is.
        self.tolerance = (_NEAR if system.has_dear_steps else _CLOSE) + noise * len(self.names)
        if sum(each.n_records for each in self._systems) < system.n_records:
            self.tolerance = _NEAR_ON_SOME
        self._order = list(hypers)
        with np.errstate(divide="ignore"):
            self.lower = np.log(np.array([prior.lower for prior in self.priors.values()]))
        self.upper = np.log(np.array([prior.upper for prior in self.priors.values()]))

    def values(self, x: Floats) -> dict[str, float]:
        """Every hyperparameter by name, the fixed ones too."""
        values = self.fixed | dict(zip(self.names, np.exp(x).tolist(), strict=True))
        return {name: values[name] for name in self._order}

    def prior_terms(self, x: Floats) -> Floats:
        """Rows of each prior's log density, slope and second derivative."""
        rows = [prior.of_log(value) for prior, value in zip(self.priors.values(), x, strict=True)]
        return np.array(rows).reshape(-1, 3).T

    @staticmethod
    def prior_precision(curvature: Floats) -> Floats:
        """The floor keeps the precision positive where a prior is flat or convex and the data are silent."""
        return np.asarray(np.maximum(-curvature, 0.05))

    def at(self, x: Floats) -> Point:
        """The value, for one factorisation."""
        factors = [factorise(system, self.values(x)) for system in self._systems]
        log_likelihood = sum(factor.log_likelihood for factor in factors)
        log_prior = float(self.prior_terms(x)[0].sum())
        return Point(x, log_likelihood + log_prior, factors)

    def _likelihood_derivatives(self, point: Point) -> tuple[Floats, Floats]:
        """The log likelihood's gradient and average information.

        With v = C⁻¹y, the gradient is (v' dC v - tr(C⁻¹ dC)) / 2, and the average of the observed and
        expected information is (dC v)' C⁻¹ (dC v) / 2 (Gilmour, Thompson and Cullis, 1995).
        """
        gradient = np.zeros(len(self.names))
        average = np.zeros((len(self.names), len(self.names)))
        for factor in point.factors:
            traces, changes = factor.derivatives(self.names)
            gradient += (factor.differentiated_response @ changes - traces) / 2
            average += factor.products_under_inverse(changes, _CURVATURE_TOLERANCE) / 2
        self._advance()
        return gradient, (average + average.T) / 2

    def derivatives(self, point: Point) -> tuple[Floats, Floats]:
        """The gradient, and the average information plus the priors' curvature."""
        gradient, average = self._likelihood_derivatives(point)
        _, prior_slope, prior_curvature = self.prior_terms(point.x)
        # C is not linear in a log scale, which adds -2 gradient to the curvature. For a scale near zero, whose
        # average information vanishes, that is all the curvature there is.
        is_scale = [self.system.spec.sort_of(name) not in (Sort.LENGTH, Sort.FACTOR) for name in self.names]
        bend = np.where(is_scale, np.maximum(-2 * gradient, 0), 0)
        is_inside = (point.x > self.lower) & (point.x < self.upper)
        precision = average + np.diag(self.prior_precision(prior_curvature) + bend * is_inside)
        return gradient + prior_slope, precision

    def quadratic_at(self, point: Point) -> Quadratic:
        """The value with its `derivatives`."""
        return Quadratic(
            point.x, None if self.is_estimated else point.log_posterior, *self.derivatives(point)
        )
