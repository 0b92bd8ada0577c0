"""The log marginal posterior of the hyperparameters, on the log scale, with its derivatives."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.model.priors import Prior, Sort
from oq_ngmm.model.terms import Values
from oq_ngmm.solver.records import RecordFactor, RecordSystem
from oq_ngmm.solver.system import Block, Factor, System


@dataclass(frozen=True)
class Point:
    """The objective at `x`, the logarithms of the estimated hyperparameters."""

    x: Floats
    log_posterior: float
    factor: Factor

    @cached_property
    def information(self) -> Floats:
        """W, which the derivatives and the model's scores share."""
        return self.factor.information()

    def release(self) -> None:
        """Free W. It comes back when needed."""
        vars(self).pop("information", None)


@dataclass(frozen=True)
class RecordPoint:
    """The same for a model that is solved on its records, with a factor for each block of them."""

    x: Floats
    log_posterior: float
    factors: list[RecordFactor]

    def release(self) -> None:
        """Free the matrices. They come back when needed."""
        for factor in self.factors:
            factor.release()


S = TypeVar("S", bound=System | RecordSystem)
P = TypeVar("P", bound=Point | RecordPoint)


class LogPosterior(ABC, Generic[S, P]):
    """ln p(y | θ) + ln p(ln θ) for one IMT. The estimated hyperparameters are `names`, in order."""

    tolerance = 4e-4
    """On the squared Newton decrement: the mode is then within 0.02 posterior sd."""

    def __init__(self, system: S) -> None:
        self.system = system
        hypers = system.spec.hyperparameters_at(system.imt)
        self.priors = {name: hyper for name, hyper in hypers.items() if isinstance(hyper, Prior)}
        self.fixed = {name: float(hyper) for name, hyper in hypers.items() if not isinstance(hyper, Prior)}
        self.names = list(self.priors)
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

    @abstractmethod
    def at(self, x: Floats) -> P:
        """The value, for one factorisation."""

    @abstractmethod
    def likelihood_derivatives(self, point: P) -> tuple[Floats, Floats]:
        """The log likelihood's gradient and average information.

        With v = C⁻¹y, the gradient is (v' dC v - tr(C⁻¹ dC)) / 2, and the average of the observed and
        expected information is (dC v)' C⁻¹ (dC v) / 2 (Gilmour, Thompson and Cullis, 1995).
        """

    def derivatives(self, point: P) -> tuple[Floats, Floats]:
        """The gradient, and the average information plus the priors' curvature."""
        gradient, average = self.likelihood_derivatives(point)
        _, slope, curvature = self.prior_terms(point.x)
        # C is not linear in a log scale, which adds -2 gradient to the curvature. For a scale near zero, whose
        # average information vanishes, that is all the curvature there is.
        is_scale = [self.system.spec.sort_of(name) not in (Sort.LENGTH, Sort.FACTOR) for name in self.names]
        bend = np.where(is_scale, np.maximum(-2 * gradient, 0), 0)
        inside = (point.x > self.lower) & (point.x < self.upper)
        precision = (average + average.T) / 2 + np.diag(self.prior_precision(curvature) + bend * inside)
        return gradient + slope, precision


class Objective(LogPosterior[System, Point]):
    """For a model that is solved on its nodes."""

    def at(self, x: Floats) -> Point:
        factor = Factor(self.system, self.values(x))
        return Point(x, factor.log_likelihood + float(self.prior_terms(x)[0].sum()), factor)

    def likelihood_derivatives(self, point: Point) -> tuple[Floats, Floats]:
        system, factor = self.system, point.factor
        information, v = point.information, factor.noise.solve(factor.residuals)
        traces, pushed = np.zeros(len(self.names)), np.zeros((len(v), len(self.names)))
        for block in system.blocks:
            own = information[block.span, block.span]
            for name, change in self._changes(block, factor.values):
                index = self.names.index(name)
                traces[index] = np.einsum("ij,ij->", own, change)
                pushed[:, index] = block.design.matrix @ (change @ factor.weights[block.span])
        for name, (relative, trace) in self._noise_changes(factor, information).items():
            if name in self.priors:
                index = self.names.index(name)
                traces[index], pushed[:, index] = trace, relative * factor.residuals
        return (v @ pushed - traces) / 2, pushed.T @ factor.precision_times(pushed) / 2

    def _changes(self, block: Block, values: Values) -> Iterator[tuple[str, Floats]]:
        """The derivative of a block of K by the logarithm of each of its estimated hyperparameters."""
        system = self.system
        if block.holds_events:
            tau = system.spec.aleatory.at(values, system.event_mag).tau
            for name in tau.slopes.keys() & self.priors.keys():
                half = system.between_event(tau.slopes[name], tau.value)
                yield name, half + half.T
        if block.term:
            yield from block.term.covariance_slopes(values, block.design.nodes, block.distances, self.priors)

    def _noise_changes(self, factor: Factor, information: Floats) -> dict[str, tuple[Floats, float]]:
        """For `phi0` and `phi0_large`: each record's d ln D, and tr(C⁻¹ dD)."""
        system = self.system
        blocks = zip(system.blocks, factor.priors, strict=True)
        explained = sum(np.einsum("ij,ij->", information[b.span, b.span], prior) for b, prior in blocks)
        both = np.full(len(system.y), 2.0), float(2 * (len(system.y) - explained))
        first, *others = (phi := factor.noise.phi).slopes
        found = {first: both}
        for name in others:  # all of them together scale D, which gives the first for nothing
            relative = 2 * phi.slopes[name] / phi.value
            gram = system.gram(factor.noise.solve(relative))
            trace = float(relative.sum() - factor.covariance_trace(gram, information))
            found |= {first: (found[first][0] - relative, found[first][1] - trace), name: (relative, trace)}
        return found
