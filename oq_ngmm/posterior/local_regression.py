"""Multi-source geographically weighted regression (Caramenti and others, 2020), without its hat matrix.

Each family of coefficients is a weighted regression on what the smoothers of the earlier families leave of
the response and of its own predictors (equations 10, 14 and 20). A record's weight depends only on its event
or its station, so the response enters through sums over those: t = T'y, where T holds each family's
residual predictors by node. All the work is on matrices of the order of t.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from oq_ngmm.base.arrays import Bools, Floats, Ints
from oq_ngmm.geometry.design import rows_matrix

FAR_BANDWIDTHS = (2.0, 3.0)
"""From the nearest data: a regression is trusted fully up to the first, and not at all from the second."""

NOISE_RATIOS = (1.0, 2.0)
"""The same for the sd that a local regression gives to a typical record's median, over that of a record."""

_SINGULAR = 1e-11


@dataclass(frozen=True, eq=False)
class CoefficientFamily:
    """The coefficients that vary with one kind of place. The constant ones have one place."""

    names: tuple[str, ...]
    predictors: Floats
    """(records, coefficients)."""
    node: Ints
    """Each record's place."""
    points: Floats
    bandwidth_km: float

    def by_node(self, columns: Floats) -> sparse.csr_array:
        """Columns of the records, with each record's values under its own node."""
        rows, width = columns.shape
        indices = (self.node[:, None] * width + np.arange(width)).ravel()
        return rows_matrix(columns.ravel(), indices, np.arange(rows + 1) * width, len(self.points) * width)


def _inverses(moments: Floats) -> tuple[Floats, Bools]:
    """The pseudo-inverse of each matrix, whatever the predictors' units, and whether it has full rank."""
    size = np.sqrt(np.einsum("nii->ni", moments))
    size[size < 1e-100] = 1.0
    scale = size[:, :, None] * size[:, None, :]
    eigenvalues, vectors = np.linalg.eigh(moments / scale)
    kept = eigenvalues > _SINGULAR
    reciprocal = np.where(kept, 1 / np.maximum(eigenvalues, _SINGULAR), 0)
    return (vectors * reciprocal[:, None]) @ vectors.transpose(0, 2, 1) / scale, np.asarray(kept.all(axis=1))


def _trust(value: Floats, limits: tuple[float, float]) -> Floats:
    return np.asarray(np.interp(value, limits, (1.0, 0.0)))


class Local:
    """One family's regressions at some points."""

    def __init__(self, family: CoefficientFamily, moments: Floats, points: Floats) -> None:
        self._family = family
        self._moments = moments
        squared = cdist(points, family.points, "sqeuclidean") / family.bandwidth_km**2
        self._nearest = squared.min(axis=1)
        # A regression does not depend on the scale of its weights, and so they never all underflow.
        self.weights = np.exp(np.maximum((self._nearest[:, None] - squared) / 2, -300))
        self.inverses, self.full_rank = _inverses(self._summed(self.weights))

    def _summed(self, weights: Floats) -> Floats:
        return np.asarray(np.tensordot(weights, self._moments, 1))

    def coefficients(self, sums: Floats) -> Floats:
        """(points, coefficients, columns), from a family's sums as (nodes · coefficients, columns)."""
        nodes, width = self._moments.shape[:2]
        weighted = self.weights @ sums.reshape(nodes, -1)
        return np.asarray(self.inverses @ weighted.reshape(len(weighted), width, sums.shape[1]))

    @cached_property
    def trust(self) -> Floats:
        """1 where the regression is sound, falling to 0 where it is far from data, noisy or singular."""
        predictors = self._family.predictors
        covariance = self.inverses @ self._summed(self.weights**2) @ self.inverses
        variance = np.einsum("nij,ij->n", covariance, predictors.T @ predictors / len(predictors))
        quiet = _trust(np.sqrt(np.abs(variance)), NOISE_RATIOS)
        return np.asarray(np.minimum(quiet, _trust(np.sqrt(self._nearest), FAR_BANDWIDTHS)) * self.full_rank)


class Estimator:
    """The estimator of some families. The first has the plain smoother, and is estimated last."""

    def __init__(self, families: Sequence[CoefficientFamily]) -> None:
        self.families = list(families)
        self.spans: list[slice] = []
        self.moments: list[Floats] = []
        """For each family, the sums of products of its residual predictors, as (nodes, width, width)."""
        self.at_data: list[Local] = []
        self._crosses: list[sparse.csr_array] = []
        designs: list[sparse.csr_array] = []
        residual_designs: list[sparse.csr_array] = []
        for family in families:
            left = self.residuals(family.predictors) if designs else family.predictors
            designs.append(family.by_node(family.predictors))
            residual_designs.append(family.by_node(left))
            width = len(family.names)
            start = self.spans[-1].stop if self.spans else 0
            self.spans.append(slice(start, start + designs[-1].shape[1]))
            self.moments.append((residual_designs[-1].T @ left).reshape(-1, width, width))
            self.at_data.append(Local(family, self.moments[-1], family.points))
            self.design = sparse.hstack(designs, format="csr")
            self.residual_design = sparse.hstack(residual_designs, format="csr")
            self._crosses = [(self.residual_design.T @ design).tocsr() for design in designs]

    @property
    def size(self) -> int:
        """The order of t."""
        return int(self.spans[-1].stop)

    def _sweep(self, t: Floats, count: int) -> tuple[list[Floats], list[Floats]]:
        """Each of the first `count` families' sums and its coefficients at its nodes, given t = T'y."""
        sums: list[Floats] = []
        fitted: list[Floats] = []
        for index in reversed(range(count)):
            span = self.spans[index]
            own = t[span]
            for cross, earlier in zip(self._crosses, self._sweep(t, index)[1], strict=False):
                own = own - cross[span] @ earlier
            sums.insert(0, own)
            fitted.insert(0, self.at_data[index].coefficients(own).reshape(own.shape))
            t = t[: span.start] - self._crosses[index][: span.start] @ fitted[0]
        return sums, fitted

    def sums(self, responses: Floats) -> list[Floats]:
        """What each family's regressions weigh, for responses as (records, columns)."""
        return self.sums_of(self.residual_design.T @ responses)

    def sums_of(self, t: Floats) -> list[Floats]:
        """The same, from t = T'y."""
        return self._sweep(t, len(self.spans))[0]

    def residuals(self, responses: Floats) -> Floats:
        """(I - H) responses, for responses as (records, columns)."""
        fitted = self._sweep(self.residual_design.T @ responses, len(self.spans))[1]
        return np.asarray(responses - self.design @ np.vstack(fitted))

    @cached_property
    def _core(self) -> Floats:
        """F in H = Z F T', where Z is the design."""
        return np.vstack(self._sweep(np.eye(self.size), len(self.spans))[1])

    @cached_property
    def leverages(self) -> Floats:
        """The diagonal of H."""
        rows = self.design.shape[0]
        columns, plain, left = (
            each.reshape(rows, -1)
            for each in (self.design.indices, self.design.data, self.residual_design.data)
        )
        return np.asarray(
            sum(
                plain[:, own] * np.einsum("ij,ij->i", self._core[columns[:, own, None], columns], left)
                for own in range(columns.shape[1])
            )
        )

    def gcv(self, response: Floats) -> float:
        """Equation 41: Σ (residual / (1 - leverage))². Infinite if a record is fitted exactly."""
        if np.abs(1 - self.leverages).min() < 1e-9:
            return np.inf
        return float(((self.residuals(response[:, None])[:, 0] / (1 - self.leverages)) ** 2).sum())

    def freedom(self) -> float:
        """δ1 = tr((I - H)'(I - H)), over which the sum of squared residuals estimates σ²."""
        plain, left = (each.T @ each for each in (self.design, self.residual_design))
        squares = np.einsum("ij,ji->", plain @ self._core, left @ self._core.T)
        return float(self.design.shape[0] - 2 * self.leverages.sum() + squares)

    def noise_root(self) -> Floats:
        """A square root of T'T, the covariance of t under errors of unit variance."""
        gram = (self.residual_design.T @ self.residual_design).toarray()
        size = np.sqrt(gram.diagonal())
        size[size == 0] = 1.0
        eigenvalues, vectors = np.linalg.eigh(gram / np.outer(size, size))
        kept = eigenvalues > 1e-13
        return np.asarray(size[:, None] * vectors[:, kept] * np.sqrt(eigenvalues[kept]))
