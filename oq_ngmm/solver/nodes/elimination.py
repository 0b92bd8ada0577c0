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
    # BLAS takes columns, and a matrix of rows is its transpose in columns. So it works out b' a'.
    a_turned = not a.flags.c_contiguous
    b_turned = not b.flags.c_contiguous
    product = linalg.blas.dgemm(
        1.0, b if b_turned else b.T, a if a_turned else a.T, trans_a=b_turned, trans_b=a_turned
    )
    return np.asarray(product.T)


class Elimination:
    """The factors, given G, the blocks of K in order, and which block to eliminate."""

    def __init__(self, gram: sparse.csr_array, priors: Sequence[Floats], pivot: int) -> None:
        start = sum(len(prior) for prior in priors[:pivot])
        self._pivot = slice(start, start + len(priors[pivot]))
        self._rest = np.r_[: self._pivot.start, self._pivot.stop : gram.shape[0]]
        self._rest_priors = [prior for index, prior in enumerate(priors) if index != pivot]
        self._diagonal = gram.diagonal()[self._pivot]  # N
        coupling = gram[self._pivot][:, self._rest]
        self._means = sparse.csr_array(sparse.diags(1 / self._diagonal) @ coupling)  # U
        padded = priors[pivot].copy()
        padded.flat[:: len(padded) + 1] += 1 / self._diagonal
        self._root = linalg.cholesky(padded.T, lower=True, overwrite_a=True, check_finite=False)  # L
        self._white_means = self._below(self._means.toarray(order="F"))  # V
        self._reduced = (gram[self._rest][:, self._rest] - coupling.T @ self._means).toarray()
        self._reduced += blas_product(self._white_means.T, self._white_means)  # G0
        transposed = self._times_prior(self._reduced)
        transposed.flat[:: len(transposed) + 1] += 1  # (I + G0 K_R)'
        self._lu = (
            linalg.lu_factor(transposed.T, overwrite_a=True, check_finite=False) if len(transposed) else None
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
        product = np.empty(right.shape)
        start = 0
        for prior in self._rest_priors:
            span = slice(start, start + len(prior))
            product[span] = blas_product(prior, right[span])
            start = span.stop
        return product

    def solve(self, right: Floats) -> Floats:
        """(I + G K)⁻¹ right, for one column or many."""
        of_pivot = right[self._pivot]
        white = self._below((of_pivot.T / self._diagonal).T)  # w = L⁻¹ N⁻¹ right_S
        # x_R = (I + G0 K_R)⁻¹ (right_R - U' right_S + V' w)
        rest = self._solve_rest(
            right[self._rest] - self._means.T @ of_pivot + blas_product(self._white_means.T, white)
        )
        # x_S = L⁻ᵀ (w - V K_R x_R)
        white -= blas_product(self._white_means, self._times_prior(rest))
        solution = np.empty(right.shape)
        solution[self._rest] = rest
        solution[self._pivot] = self._below(white, transposed=True)
        return solution

    def information(self) -> Floats:
        """W = (I + G K)⁻¹ G, which is symmetric."""
        size = len(self._diagonal) + len(self._rest)
        information = np.empty((size, size))
        solved_means = self._below(self._white_means, transposed=True)  # P = (L L')⁻¹ U
        across = self._solve_rest(solved_means.T)  # W_RS = (I + G0 K_R)⁻¹ P'
        information[self._rest, self._pivot] = across
        information[self._pivot, self._rest] = across.T
        # W_RR = (I + G0 K_R)⁻¹ G0
        information[np.ix_(self._rest, self._rest)] = self._solve_rest(self._reduced.T).T
        # W_SS = (L L')⁻¹ - P K_R W_RS, of whose first part LAPACK gives the lower triangle alone.
        lower = linalg.lapack.dpotri(self._root, lower=True)[0]
        of_pivot = information[self._pivot, self._pivot]
        np.subtract(lower.T, blas_product(solved_means, self._times_prior(across)), out=of_pivot)
        of_pivot += lower
        np.fill_diagonal(of_pivot, of_pivot.diagonal() - lower.diagonal())
        return information
