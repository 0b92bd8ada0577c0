"""The marginal likelihood alone, for one Cholesky factorisation and no matrix product.

The least-squares coefficients b hold all that the records say of the latent values. Their covariance is
K + φ0²·(Z'Z)⁻¹, in which the inverse is the same for all hyperparameters.
"""

import numpy as np
from scipy import linalg

from oq_ngmm.model.terms import Values
from oq_ngmm.solver.nodes.factor import NodeFactor
from oq_ngmm.solver.nodes.system import NodeSystem

_RIDGE = 1e-9  # of the diagonal of Z'Z, which is singular: it moves a log likelihood by about 1e-8 a record


class ReducedLikelihood:
    """`NodeFactor(system, values).log_likelihood`, several times faster when it is needed many times."""

    def __init__(self, system: NodeSystem) -> None:
        self.system = system
        if system.spec.hinges is not None:  # the records' weights then change with the hyperparameters
            return
        gram = system.gram(np.ones(len(system.y))).toarray()
        gram.flat[:: system.size + 1] *= 1 + _RIDGE
        root = linalg.cholesky(gram.T, lower=True, overwrite_a=True, check_finite=False)
        half = linalg.solve_triangular(root, system.matrix.T @ system.y, lower=True)
        self._coefficients = linalg.solve_triangular(root, half, lower=True, trans="T")
        self._squares = float(system.y @ system.y - half @ half)
        self._constant = float(np.log(root.diagonal()).sum() + len(system.y) * np.log(2 * np.pi) / 2)
        self._inverse = linalg.lapack.dpotri(root, lower=True, overwrite_c=True)[0]
        self._work = np.empty_like(self._inverse)

    def __call__(self, values: Values) -> float:
        system, phi = self.system, values["phi0"]
        if system.spec.hinges is not None:
            return NodeFactor(system, values).log_likelihood
        covariance = np.multiply(self._inverse, phi**2, out=self._work)
        for block in system.blocks:
            covariance[block.span, block.span] += system.prior(block, values).T
        root, failed = linalg.lapack.dpotrf(covariance, lower=True, overwrite_a=True, clean=False)
        if failed:  # rounding, at values far in a prior's tail
            return NodeFactor(system, values).log_likelihood
        white = linalg.solve_triangular(root, self._coefficients, lower=True, check_finite=False)
        log_root = np.log(root.diagonal()).sum() + (len(system.y) - system.size) * np.log(phi)
        return float(-log_root - (self._squares / phi**2 + white @ white) / 2 - self._constant)
