"""Weighted points that stand for the hyperparameters' posterior: a grid, or a central composite design."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special, stats

from oq_ngmm.base.arrays import Floats, Ints
from oq_ngmm.base.progress import progress
from oq_ngmm.fitting.integration.reduced import ReducedLikelihood
from oq_ngmm.fitting.marginal.mode import Mode
from oq_ngmm.fitting.marginal.warp import Warp, log_prior_mass

ROUND = 64
_DEGREES = 7.0  # of the Student t that spaces the grid, so that its tails outlast the posterior's
_RADIUS = 1.1  # of a central composite design, over the root of its dimension


@dataclass(frozen=True)
class Points:
    """A row a point, in `Warp`'s coordinates and as logarithms."""

    u: Floats
    x: Floats
    log_density: Floats
    """ln p(y, u)."""
    weights: Floats
    """They sum to 1."""
    log_evidence: float

    @property
    def effective(self) -> float:
        """How many equal weights these are worth."""
        return float(1 / (self.weights**2).sum())


@dataclass(frozen=True)
class Ellipsoid:
    """A centre and a covariance in `Warp`'s coordinates."""

    centre: Floats
    covariance: Floats

    @property
    def root(self) -> Floats:
        """The covariance's Cholesky factor."""
        return np.asarray(np.linalg.cholesky(self.covariance))

    def log_density(self, u: Floats) -> Floats:
        """Of the Student t of this centre and shape."""
        return np.asarray(stats.multivariate_t(self.centre, self.covariance, _DEGREES).logpdf(u))

    def widened(self) -> "Ellipsoid":
        """Wider where the data say little, since the posterior's tails there are the prior's."""
        variances, directions = linalg.eigh(self.covariance)
        wider = variances * (1 + np.sqrt(variances) * np.maximum(1 - variances, 0))
        return Ellipsoid(self.centre, directions * wider @ directions.T)

    def towards(self, points: Points) -> "Ellipsoid":
        """Moved towards the points' moments, as far as their number warrants."""
        centre, size = points.weights @ points.u, len(self.centre)
        covariance = (points.u - centre).T * points.weights @ (points.u - centre)
        shift, trust = centre - self.centre, points.effective / (points.effective + 3 * size)
        spread = covariance + (1 - trust) * np.outer(shift, shift)
        return Ellipsoid(
            self.centre + points.effective / (points.effective + 3) * shift,
            self.covariance + trust * (spread - self.covariance),
        )


class Surface:
    """The log posterior of one IMT in `Warp`'s coordinates, and Laplace's approximation there."""

    def __init__(self, mode: Mode) -> None:
        self.objective = objective = mode.objective
        self.warp = Warp(objective.priors.values())
        self.laplace = self._laplace(mode)
        self._likelihood = ReducedLikelihood(objective.system)
        self._log_mass = log_prior_mass(objective.priors.values())

    def _laplace(self, mode: Mode) -> Ellipsoid:
        """Newton steps from the marginal fit, whose mode is another, and may lie on a bound."""
        objective = self.objective
        margin = np.minimum(np.sqrt(mode.covariance.diagonal()), (objective.upper - objective.lower) / 2) / 2
        u = self.warp.inverse(mode.point.x.clip(objective.lower + margin, objective.upper - margin))
        for _ in range(12):
            x, log_slope = self.warp(u)
            gradient, precision = objective.derivatives(objective.at(x))
            _, prior_slope, curvature = objective.prior_terms(x)
            precision -= np.diag(objective.prior_precision(curvature))
            slope, bend = np.exp(log_slope), (self.warp(u + 1e-4)[1] - log_slope) / 1e-4
            pull = slope * (gradient + (bend / slope))
            own = 1 + np.maximum(-slope * bend * (gradient - prior_slope), 0)
            precision = precision * np.outer(slope, slope) + np.diag(own)
            step = np.linalg.solve(precision, pull)
            u = u + step / max(1.0, np.abs(step).max())
            if pull @ step < 0.5:
                break
        return Ellipsoid(u, np.asarray(np.linalg.inv(precision)))

    def __call__(self, u: Floats) -> Floats:
        """ln p(y, u) for each row."""
        x, log_slope = self.warp(u)
        objective = self.objective
        found = [self._likelihood(objective.values(row)) + objective.prior_terms(row)[0].sum() for row in x]
        return np.asarray(np.nan_to_num(found, nan=-np.inf) + log_slope.sum(axis=1) - self._log_mass)

    def points(self, u: Floats, log_density: Floats, log_weights: Floats) -> Points:
        """From weights that sum to the marginal likelihood."""
        weights, log_evidence = special.softmax(log_weights), float(special.logsumexp(log_weights))
        return Points(u, self.warp(u)[0], log_density, weights, log_evidence)


def on_grid(surface: Surface, count: int, worth: float = 0.0) -> Points:
    """Sobol's space-filling grid, laid in rounds that each follow the posterior as known so far.

    A point's weight is its exact density over the density of all the rounds' points together. No weight
    may exceed the root of their number times their mean, or one point in a thin tail could rule them all.
    Rounds go on past `count` points, to four times as many, until the points are `worth` so many equal ones.
    """
    size, most = len(surface.laplace.centre), 4 * count if worth else count
    sobol = stats.qmc.Sobol(size + 1, seed=1).random_base2((most - 1).bit_length())[:most]
    standard = special.ndtri(sobol[:, 1:]) / np.sqrt(stats.chi2.ppf(sobol[:, :1], _DEGREES) / _DEGREES)
    step = ROUND * max(count // (8 * ROUND), 1)
    u, density = np.zeros((0, size)), np.zeros(0)
    shape, rounds = surface.laplace, []
    with progress("Integrating", -(-count // step)) as advance:
        for start in range(0, most, step):
            wide = shape.widened()
            new = wide.centre + standard[start : start + step] @ wide.root.T
            u, density = np.vstack([u, new]), np.append(density, surface(new))
            rounds.append((wide, len(new)))
            logs = density - special.logsumexp(
                [each.log_density(u) + np.log(n) for each, n in rounds], axis=0
            )
            total = special.logsumexp(logs)
            logs = np.minimum(logs, total - np.log(len(logs)) / 2)
            points = surface.points(u, density, logs + total - special.logsumexp(logs))
            shape = shape.towards(points)
            advance()
            if len(u) >= count and points.effective >= worth:
                break
    return points


def fractional_factorial(size: int) -> Ints:
    """Rows of ±1 in which no effect or pair of effects is confounded with another (resolution V)."""
    columns, pairs, taken = [0], {0}, {0}
    while len(columns) <= size:
        new = next(number for number in itertools.count(columns[-1] + 1) if number not in taken)
        taken |= {new ^ pair for pair in pairs}
        pairs |= {new ^ column for column in columns}
        columns.append(new)
    runs = np.arange(1 << columns[-1].bit_length())
    return np.array(
        [[1 - 2 * ((run & column).bit_count() % 2) for column in columns[1:]] for run in runs.tolist()]
    )


def on_ccd(surface: Surface) -> Points:
    """The centre, and axial and factorial points on a sphere, weighted so that a normal's moments are exact.

    Each half of each principal axis is first stretched to the fall of the density along it.
    """
    size, centre = len(surface.laplace.centre), surface.laplace.centre
    variances, directions = linalg.eigh(surface.laplace.covariance)
    axes, radius = (directions * np.sqrt(variances)).T, _RADIUS * np.sqrt(size)
    peak = surface(centre[None])[0]
    falls = peak - surface(centre + 2 * np.vstack([axes, -axes])).reshape(2, size)
    stretch = np.sqrt(2 / falls.clip(0.25, 16))
    z = radius * np.vstack([np.eye(size), -np.eye(size)])
    if size > 1:
        z = np.vstack([z, _RADIUS * fractional_factorial(size)])
    scales = np.where(z > 0, stretch[0], np.where(z < 0, stretch[1], stretch.mean(axis=0)))
    u = centre + (z * scales) @ axes
    density = surface(u)
    rim = density + radius**2 / 2 + np.log(scales).sum(axis=1) - np.log(len(z) * _RADIUS**2)
    middle = peak + np.log(stretch.mean(axis=0)).sum() + np.log(1 - _RADIUS**-2)
    log_weights = np.append(middle, rim) + np.log(2 * np.pi * variances).sum() / 2
    return surface.points(np.vstack([centre, u]), np.append(peak, density), log_weights)
