"""The hyperparameters' log posterior, in the coordinates in which it is integrated."""

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.fitting.integration.reduced import ReducedLikelihood
from oq_ngmm.fitting.marginal.mode import Mode
from oq_ngmm.fitting.mcmc.importance import Ellipsoid
from oq_ngmm.fitting.mcmc.warp import Warp, log_prior_mass
from oq_ngmm.solver.nodes.system import on_nodes

_MOST_STEPS = 12


class Surface:
    """The log posterior of one IMT in `Warp`'s coordinates, and Laplace's approximation there."""

    def __init__(self, mode: Mode) -> None:
        self.objective = objective = mode.objective
        self.warp = Warp(objective.priors.values())
        self.laplace = self._laplace(mode)
        self._likelihood = ReducedLikelihood(on_nodes(objective.system))
        self._log_mass = log_prior_mass(objective.priors.values())

    def _laplace(self, mode: Mode) -> Ellipsoid:
        """Newton steps from the marginal fit, whose mode is another, and may lie on a bound."""
        objective = self.objective
        margin = np.minimum(np.sqrt(mode.covariance.diagonal()), (objective.upper - objective.lower) / 2) / 2
        return self.peak(
            self.warp.inverse(mode.point.x.clip(objective.lower + margin, objective.upper - margin))
        )

    def _derivatives(self, u: Floats) -> tuple[Floats, Floats]:
        """The gradient, and a positive stand-in for the curvature."""
        objective = self.objective
        x, log_slope = self.warp(u)
        gradient, precision = objective.derivatives(objective.at(x))
        _, prior_slope, curvature = objective.prior_terms(x)
        precision -= np.diag(objective.prior_precision(curvature))
        slope = np.exp(log_slope)
        bend = (self.warp(u + 1e-4)[1] - log_slope) / 1e-4
        own = 1 + np.maximum(-slope * bend * (gradient - prior_slope), 0)
        return slope * (gradient + bend / slope), precision * np.outer(slope, slope) + np.diag(own)

    def peak(self, u: Floats, held: int | None = None) -> Ellipsoid:
        """The mode that Newton's steps reach from `u`, and the covariance there. A `held` coordinate has none."""
        is_free = np.arange(len(u)) != held
        free = np.ix_(is_free, is_free)
        covariance = np.zeros((len(u), len(u)))
        for _ in range(_MOST_STEPS):
            gradient, precision = self._derivatives(u)
            covariance[free] = np.linalg.inv(precision[free])
            step = covariance @ gradient
            u = u + step / max(1.0, np.abs(step).max())
            if gradient @ step < 0.5:
                break
        return Ellipsoid(u, covariance)

    def __call__(self, u: Floats) -> Floats:
        """ln p(y, u) for each row."""
        x, log_slope = self.warp(u)
        objective = self.objective
        found = [self._likelihood(objective.values(row)) + objective.prior_terms(row)[0].sum() for row in x]
        return np.asarray(np.nan_to_num(found, nan=-np.inf) + log_slope.sum(axis=1) - self._log_mass)
