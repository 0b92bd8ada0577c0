"""Solving with I + G K, by eliminating one block whose own part of G is diagonal: in practice, the stations.

Call that block S and the rest R, with N = G_SS, U = N⁻¹ G_SR and L L' = K_S + N⁻¹. That matrix is positive
definite even where K_S is singular. What remains is I + G0 K_R, of the order of R alone, with
G0 = G_RR - U' N U + V' V and V = L⁻¹ U. This is under half the work of one LU factorisation of the whole.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, sparse

from oq_ngmm.base.arrays import Floats


def blas_product(a: Floats, b: Floats) -> Floats:
    """a @ b through SciPy's BLAS. NumPy's wheel has its own, whose waiting threads would fight SciPy's."""
    if b.ndim == 1 or not (a.size and b.size):
        return np.asarray(np.einsum("ij,j...->i...", a, b))
    (left, turn_a), (right, turn_b) = ((x.T, 0) if x.flags.c_contiguous else (x, 1) for x in (a, b))
    return np.asarray(linalg.blas.dgemm(1.0, right, left, trans_a=turn_b, trans_b=turn_a).T)


class Elimination:
    """The factors, given G, the blocks of K in order, and which block to eliminate."""

    def __init__(self, gram: sparse.csr_array, priors: Sequence[Floats], pivot: int) -> None:
        start = sum(len(prior) for prior in priors[:pivot])
        self._own = slice(start, start + len(priors[pivot]))
        self._rest = np.r_[: self._own.start, self._own.stop : gram.shape[0]]
        self._priors = [prior for index, prior in enumerate(priors) if index != pivot]
        self._diagonal = gram.diagonal()[self._own]
        coupling = gram[self._own][:, self._rest]
        self._means = sparse.csr_array(sparse.diags(1 / self._diagonal) @ coupling)
        padded = priors[pivot].copy()
        padded.flat[:: len(padded) + 1] += 1 / self._diagonal
        self._root = linalg.cholesky(padded.T, lower=True, overwrite_a=True, check_finite=False)
        self._half = self._below(self._means.toarray(order="F"))
        self._reduced = (gram[self._rest][:, self._rest] - coupling.T @ self._means).toarray()
        self._reduced += blas_product(self._half.T, self._half)
        transposed = self._times_prior(self._reduced)
        transposed.flat[:: len(transposed) + 1] += 1
        self._lu = (
            linalg.lu_factor(transposed.T, overwrite_a=True, check_finite=False) if len(transposed) else None
        )

    @property
    def nbytes(self) -> int:
        """Its memory."""
        return sum(
            each.nbytes for each in (self._root, self._half, self._reduced, self._reduced, *self._priors)
        )

    @property
    def log_determinant(self) -> float:
        """ln |I + G K|."""
        rest = 0.0 if self._lu is None else np.log(np.abs(self._lu[0].diagonal())).sum()
        return float(np.log(self._diagonal).sum() + 2 * np.log(self._root.diagonal()).sum() + rest)

    def _below(self, right: Floats, transposed: bool = False) -> Floats:
        """L⁻¹ right, or L⁻ᵀ right."""
        if not right.size:
            return right
        return np.asarray(
            linalg.solve_triangular(self._root, right, int(transposed), lower=True, check_finite=False)
        )

    def _solve_rest(self, right: Floats) -> Floats:
        return right if self._lu is None else np.asarray(linalg.lu_solve(self._lu, right, check_finite=False))

    def _times_prior(self, right: Floats) -> Floats:
        """K_R right."""
        out, start = np.empty(right.shape), 0
        for prior in self._priors:
            span = slice(start, start + len(prior))
            out[span], start = blas_product(prior, right[span]), span.stop
        return out

    def solve(self, right: Floats) -> Floats:
        """(I + G K)⁻¹ right, for one column or many."""
        own, out = right[self._own], np.empty(right.shape)
        half = self._below((own.T / self._diagonal).T)
        out[self._rest] = rest = self._solve_rest(
            right[self._rest] - self._means.T @ own + blas_product(self._half.T, half)
        )
        out[self._own] = self._below(
            half - blas_product(self._half, self._times_prior(rest)), transposed=True
        )
        return out

    def information(self) -> Floats:
        """(I + G K)⁻¹ G, which is symmetric."""
        out = np.empty((len(self._diagonal) + len(self._rest),) * 2)
        pulled = self._below(self._half, transposed=True)
        across = self._solve_rest(pulled.T)
        lower = linalg.lapack.dpotri(self._root, lower=True)[0]  # zero above the diagonal, as the root is
        own = out[self._own, self._own]
        np.subtract(lower.T, blas_product(pulled, self._times_prior(across)), out=own)
        own += lower
        np.fill_diagonal(own, own.diagonal() - lower.diagonal())
        out[self._rest, self._own], out[self._own, self._rest] = across, across.T
        out[np.ix_(self._rest, self._rest)] = self._solve_rest(self._reduced.T).T
        return out
