"""Coordinates in which the posterior is nearly a standard normal, so that Stan can take long steps.

The data often pin down a sum of a term's variances better than its parts, which bends the posterior into a
ridge that narrows at one end. No metric mends that, so each coordinate gets a skew, and a centre and a spread
that follow the earlier ones of its term. The map is one to one and its Jacobian is exact, whatever its
coefficients: a poor fit costs speed, and leaves the target as it is.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from oq_ngmm.base.arrays import Floats
from oq_ngmm.fitting.mcmc.importance import Ellipsoid, Points

_SHRINKAGE = 2.0  # the coefficients have a prior sd of one over this, so that few points change little
_MOST_WEIGHT = 3.0  # of one point, over the mean


@dataclass(frozen=True)
class Flow:
    """From normals z to `Warp`'s coordinates u = centre + root · y, as `bent` in terms.stan goes.

    y = shift + exp(log spread) · sinh(asinh(z) + skew). A shift grows no faster than the earlier y, and a
    spread is bounded, so the far tails stay as they were.
    """

    centre: Floats
    root: Floats
    shifts: Floats
    """A row for each y, which multiplies 1, then all y, then all 2·(reach − 2), with reach = √(4 + y²)."""
    log_spreads: Floats
    """Likewise, for 1, all 2·y / reach and all 2 − 4 / reach."""
    skews: Floats

    @classmethod
    def straight(cls, centre: Floats, root: Floats) -> "Flow":
        """The one in which y is z."""
        size = len(centre)
        return cls(
            centre, root, np.zeros((size, 1 + 2 * size)), np.zeros((size, 1 + 2 * size)), np.zeros(size)
        )

    def to_normal(self, u: Floats) -> tuple[Floats, Floats]:
        """For each row, z and ln|dz/du|."""
        y = (u - self.centre) @ np.linalg.inv(self.root).T
        one, reach = np.ones((len(y), 1)), np.sqrt(4 + y**2)
        shift = np.hstack([one, y, 2 * (reach - 2)]) @ self.shifts.T
        log_spread = np.hstack([one, 2 * y / reach, 2 - 4 / reach]) @ self.log_spreads.T
        skewed = (y - shift) * np.exp(-log_spread)
        z = np.sinh(np.arcsinh(skewed) - self.skews)
        log_slopes = (np.log1p(z**2) - np.log1p(skewed**2)) / 2 - log_spread
        return z, log_slopes.sum(axis=1) - np.linalg.slogdet(self.root)[1]

    def log_density(self, u: Floats) -> Floats:
        """Of each row, if z is a standard normal."""
        z, log_slope = self.to_normal(u)
        return np.asarray(log_slope - (z**2 + np.log(2 * np.pi)).sum(axis=1) / 2)


def fitted_flow(shape: Ellipsoid, points: Points, terms: Sequence[int]) -> Flow:
    """The flow from `shape` whose log density is nearest to the points'. `terms` groups the coordinates.

    The widest coordinates go first, since those that the data pin down are pinned given them.
    """
    order = np.argsort(-shape.covariance.diagonal(), kind="stable")
    root = np.linalg.cholesky(shape.covariance[np.ix_(order, order)])[np.argsort(order)]
    start, size, term = Flow.straight(shape.centre, root), len(order), np.asarray(terms)[order]
    one, earlier = np.ones((size, 1), bool), np.tri(size, k=-1, dtype=bool)
    related = earlier & (term[:, None] == term)
    free = np.hstack([one, earlier, related, one, related, related, one])

    def flow(coefficients: Floats) -> Flow:
        table = np.zeros(free.shape)
        table[free] = coefficients
        shifts, log_spreads = np.hsplit(table[:, :-1], 2)
        return replace(start, shifts=shifts, log_spreads=log_spreads, skews=table[:, -1])

    used = points.weights > 0
    u, wanted = points.u[used], points.log_density[used] - points.log_evidence
    root_weights = np.sqrt(np.minimum(points.weights[used] * len(used), _MOST_WEIGHT))

    def misfit(unknowns: Floats) -> Floats:
        coefficients, level = unknowns[:-1], unknowns[-1]
        gaps = flow(coefficients).log_density(u) + level - wanted
        return np.append(root_weights * gaps, _SHRINKAGE * coefficients)

    found = optimize.least_squares(misfit, np.zeros(free.sum() + 1), loss="soft_l1", ftol=1e-3, max_nfev=50)
    return flow(found.x[:-1])
