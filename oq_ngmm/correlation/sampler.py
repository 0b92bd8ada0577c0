"""Turning independent normal deviates into correlated ones, at any number of sites."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.linalg import blas, lapack

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.machine import check_memory
from oq_ngmm.correlation.geometry import Sites
from oq_ngmm.correlation.models import SiteCorrelation

EXACT_UP_TO = 15_000
"""Distinct sites. Their matrix takes 1.8 GB."""
NEIGHBOURS = 40
JITTER = 1e-8
"""Added to the diagonal, for smooth models (gamma_E near 2) at close sites."""


@dataclass(frozen=True)
class ApproximationError:
    """How far the sampled correlation is from the formula, between some sites and all the others."""

    largest: float
    rms: float
    neighbours: int

    @staticmethod
    def worst(errors: Iterable["ApproximationError | None"]) -> "ApproximationError | None":
        """Of several samplers, or None if all are exact."""
        return max(filter(None, errors), key=lambda error: error.largest, default=None)

    def __str__(self) -> str:
        return (
            f"Each site is conditioned on {self.neighbours} neighbours. Over the pairs checked, correlations "
            f"differ from the formula by {self.rms:.4f} (root mean square), at most by {self.largest:.4f}."
        )


class _Factor(Protocol):
    nbytes: int

    def times(self, deviates: Floats) -> Floats: ...


class _Cholesky:
    def __init__(self, correlation: SiteCorrelation, sites: Sites) -> None:
        count = len(sites)
        what = f"The correlation between {count:,} sites"
        check_memory(12 * count**2, what, f"Approximate it with --neighbours {NEIGHBOURS}.")
        matrix = np.zeros((count, count), order="F")
        step = max(1, 100_000 // count)  # columns whose scratch arrays stay in the processor's cache
        for start in range(0, count, step):
            block = correlation.between(sites[start : start + step, None], sites[None, start:])
            matrix[start:, start : start + step] = block.T
        matrix[np.diag_indices(count)] += JITTER
        lower, failed = lapack.dpotrf(matrix, lower=True, overwrite_a=True, clean=False)
        if failed:
            raise InputError(
                f"The correlation matrix of {dict(correlation.values)} cannot be factorised at these sites. "
                "Thin the sites, or choose a rougher model, as with a lower gamma_E."
            )
        self._lower = lower.astype(np.float32, order="F")
        self.nbytes: int = self._lower.nbytes

    def times(self, deviates: Floats) -> Floats:
        # (L X)' = X' L', and X' is already in the column order that BLAS wants.
        product = blas.strmm(1.0, self._lower, deviates.T, side=1, lower=1, trans_a=1, overwrite_b=1)
        return np.asarray(product.T)


class Sampler:
    """One factorisation of the correlation between sites. Sites that the model cannot tell apart move as one.

    It is exact up to `EXACT_UP_TO` distinct sites. Past that, or when `neighbours` is given, it is the
    nearest-neighbour approximation, and `error` says how good that is.
    """

    def __init__(self, correlation: SiteCorrelation, sites: Sites, neighbours: int | None = None) -> None:
        if neighbours is not None and not (type(neighbours) is int and 1 <= neighbours <= 500):
            raise InputError(f"neighbours is {neighbours!r}. Give a whole number from 1 to 500.")
        self._kept, self._place = sites.distinct(by_vs30=correlation.model == "EAS")
        self.error: ApproximationError | None = None
        self._factor: _Factor
        if neighbours is None and len(self._kept) <= EXACT_UP_TO:
            self._factor = _Cholesky(correlation, sites[self._kept])
        else:
            from oq_ngmm.correlation.neighbours import NeighbourFactor  # imports numba

            self._factor = factor = NeighbourFactor(correlation, sites[self._kept], neighbours or NEIGHBOURS)
            self.error = ApproximationError(*factor.error(), neighbours or NEIGHBOURS)
        self.nbytes = self._factor.nbytes

    def correlate(self, deviates: Floats) -> Floats:
        """Correlated deviates of unit variance from independent ones. Both have a row a site."""
        own = np.ascontiguousarray(deviates[self._kept], np.float32)
        result = self._factor.times(own)
        return result if len(self._kept) == len(self._place) else result[self._place]
