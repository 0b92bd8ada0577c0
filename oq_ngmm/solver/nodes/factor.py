"""Solving by Woodbury's identity, with a matrix of the order of the latent values.

With K the latent values' block-diagonal prior covariance and D the variances of δWS0, C = Z K Z' + D. Everything
follows from one factorisation of I + G K, where G = Z' D⁻¹ Z. K is never inverted, so it needs no jitter where
places coincide.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from oq_ngmm.base.arrays import Floats, Ints
from oq_ngmm.cache import Cache
from oq_ngmm.model.amplitudes import Sd
from oq_ngmm.model.terms import Term, Values
from oq_ngmm.solver.interface import Factor, Pieces
from oq_ngmm.solver.nodes.elimination import Elimination, blas_product
from oq_ngmm.solver.nodes.system import NodeSystem
from oq_ngmm.solver.nodes.variances import Variances

_SOLVED_FOR = 16  # latent values a scenario, from which solving for the scenarios is cheaper than making W


class NodeFactor(Factor):
    """Its weights are Z' C⁻¹ records, for all the blocks together."""

    system: NodeSystem

    def __init__(self, system: NodeSystem, values: Values, cache: Cache | None = None) -> None:
        super().__init__(system, values, cache)
        self._asked_for_variances = False

    @property
    def _phi(self) -> Sd:
        system = self.system
        return system.spec.aleatory.independent_sd(self.values, system.mag, system.scenarios)

    def _over_noise(self, records: Floats) -> Floats:
        """D⁻¹ records."""
        return np.asarray((records.T / self._phi.value**2).T)

    def _make_priors(self) -> list[Floats]:
        return [self.system.prior(block, self.values) for block in self.system.blocks]

    @property
    def priors(self) -> list[Floats]:
        """The blocks of K."""
        return self._kept("priors", 8 * sum(block.size**2 for block in self.system.blocks), self._make_priors)

    def _eliminate(self) -> Elimination:
        system = self.system
        priors = self._cache.find((self.token, "priors"))
        if priors is None:  # only weights are wanted, so K need not stay
            priors = self._make_priors()
            system.release()
        return Elimination(system.gram(1 / self._phi.value**2), priors, system.pivot)

    @property
    def _elimination(self) -> Elimination:
        """The factors of I + G K."""
        return self._kept("elimination", self.system.factor_bytes, self._eliminate)

    def _make_information(self) -> Floats:
        information = self._elimination.information()
        if self._cache.find((self.token, "priors")) is None:  # outside a fit, W takes its place in the cache
            self._forget("elimination")
        return information

    @property
    def information(self) -> Floats:
        """W = Z' C⁻¹ Z. The posterior covariance anywhere is the prior's less k' W k."""
        return self._kept("information", 8 * self.system.size**2, self._make_information)

    def times_prior(self, latent: Floats) -> Floats:
        """K latent."""
        blocks = zip(self.system.blocks, self.priors, strict=True)
        return np.concatenate([prior @ latent[block.span] for block, prior in blocks])

    def weights_of(self, records: Floats) -> Floats:
        # Z' C⁻¹ = (I + G K)⁻¹ Z' D⁻¹
        return self._elimination.solve(self.system.matrix.T @ self._over_noise(records))

    def weights_of_many(self, records: Floats) -> Floats:
        size = self.system.size
        inverse = self._kept("inverse", 8 * size**2, lambda: self._elimination.solve(np.eye(size)))
        return np.asarray(inverse @ (self.system.matrix.T @ self._over_noise(records)))

    def at_nodes(self, term: Term, weights: Floats) -> Floats:
        return weights[self.system.block_of(term).span]

    def solve(self, records: Floats) -> Floats:
        # C⁻¹ = D⁻¹ (I - Z K Z' C⁻¹)
        explained = self.system.matrix @ self.times_prior(self.weights_of(records))
        return self._over_noise(records - explained)

    @cached_property
    def log_likelihood(self) -> float:
        priors = self.priors  # first, so that the elimination finds them
        noise = self._phi.value**2
        log_determinant = self._elimination.log_determinant + np.log(2 * np.pi * noise).sum()
        blocks = zip(self.system.blocks, priors, strict=True)
        latent = np.concatenate([prior @ self.mean_weights[block.span] for block, prior in blocks])
        residuals = self.system.y - self.system.matrix @ latent
        # y' C⁻¹ y, written at its minimum, where an error in the weights counts only to second order.
        quadratic = residuals @ (residuals / noise) + self.mean_weights @ latent
        return float(-(log_determinant + quadratic) / 2)

    def derivatives(self, names: Sequence[str]) -> tuple[Floats, Floats]:
        system = self.system
        traces = np.zeros(len(names))
        changes = np.zeros((system.n_records, len(names)))
        for block in system.blocks:
            information = self.information[block.span, block.span]
            for name, slope in system.prior_slopes(block, self.values, names):
                # dC = Z dK Z'
                traces[names.index(name)] = np.einsum("ij,ij->", information, slope)
                changes[:, names.index(name)] = block.design.matrix @ (slope @ self.mean_weights[block.span])
        phi = self._phi
        for name, trace in self._noise_traces(phi).items():
            if name in names:
                # dC = dD = 2 (d ln φ) D
                traces[names.index(name)] = trace
                changes[:, names.index(name)] = 2 * phi.log_slopes[name] * phi.value**2 * self.solved_response
        return traces, changes

    def _noise_traces(self, phi: Sd) -> dict[str, float]:
        """tr(C⁻¹ dD) for `phi0` and `phi0_large`."""
        system = self.system
        first, *others = phi.log_slopes
        traces = {}
        for name in others:
            # With R = dD D⁻¹: tr(C⁻¹ dD) = tr(R) - tr(Z' R D⁻¹ Z · posterior covariance)
            relative = 2 * phi.log_slopes[name]
            traces[name] = float(relative.sum()) - self._covariance_trace(
                system.gram(relative / phi.value**2)
            )
        # All of them together scale D, and tr(C⁻¹ D) = records - tr(W K). That gives the first for nothing.
        blocks = zip(system.blocks, self.priors, strict=True)
        explained = sum(
            np.einsum("ij,ij->", self.information[block.span, block.span], prior) for block, prior in blocks
        )
        traces[first] = float(2 * (system.n_records - explained)) - sum(traces.values())
        return traces

    def _covariance_trace(self, gram: sparse.csr_array) -> float:
        """The trace of `gram` times the latent values' posterior covariance, K - K W K."""
        blocks = list(zip(self.system.blocks, self.priors, strict=True))
        gain = np.empty(self.information.shape)  # K W
        for block, prior in blocks:
            gain[block.span] = blas_product(prior, self.information[block.span])
        total = 0.0
        for block, prior in blocks:
            columns = gram[:, block.span] @ prior
            total += np.trace(columns[block.span]) - np.einsum("ij,ij->", columns, gain[:, block.span])
        return float(total)

    def _with_latent_values(self, pieces: Pieces, n_rows: int) -> Floats:
        """The prior covariance of the pieces' sum with the latent values, as (scenarios, latent values)."""
        cross = np.zeros((n_rows, self.system.size))
        for term, design in pieces:
            block = self.system.block_of(term)
            cross[:, block.span] = design.matrix @ term.covariance(
                self.values, design.nodes, block.design.nodes
            )
        return cross

    def _solved_variances(self, pieces: Pieces, n_rows: int) -> Floats:
        """By one solve for each scenario."""
        prior = sum((term.prior_variances(self.values, design) for term, design in pieces), np.zeros(n_rows))
        cross = self._with_latent_values(pieces, n_rows)
        # W = (I + G K)⁻¹ G
        weights = self._elimination.solve(self.system.gram(1 / self._phi.value**2) @ cross.T)
        return np.asarray(prior - np.einsum("ij,ji->i", cross, weights))

    def variances(self, pieces: Pieces) -> tuple[Floats, Floats]:
        n_rows = pieces[0][1].n_rows
        if _SOLVED_FOR * n_rows < self.system.size and not self._asked_for_variances:
            # Whoever asks twice, as the engine does, will ask often enough to repay W.
            self._asked_for_variances = True
            between = [(term, design) for term, design in pieces if term.between_event]
            return self._solved_variances(pieces, n_rows), self._solved_variances(between, n_rows)
        return Variances(self.token, self.system, self.values, lambda: self.information).of(pieces)

    def with_records(self, pieces: Pieces) -> Floats:
        return np.asarray(self.system.matrix @ self._with_latent_values(pieces, pieces[0][1].n_rows).T).T

    def explained_covariance(self, pieces: Pieces) -> Floats:
        cross = self._with_latent_values(pieces, pieces[0][1].n_rows)
        return np.asarray(cross @ self.information @ cross.T)

    def precision_blocks(self, events: Sequence[Ints]) -> Iterator[Floats]:
        # C⁻¹ = D⁻¹ - D⁻¹ Z P Z' D⁻¹, where P = K (I + G K)⁻¹ is the latent values' posterior covariance.
        posterior = self.times_prior(self._elimination.solve(np.eye(self.system.size, order="F")))
        noise = self._phi.value**2
        for rows in events:
            design = self.system.matrix[rows]
            block = np.diag(1 / noise[rows]) - design @ (design @ posterior).T / np.outer(
                noise[rows], noise[rows]
            )
            yield (block + block.T) / 2

    def _fitted_variances(self) -> Floats:
        """The diagonal of Z (K - K W K) Z', with each pair of blocks multiplied once."""
        blocks = list(zip(self.system.blocks, self.priors, strict=True))
        total = np.zeros(self.system.n_records)
        for index, (block, prior) in enumerate(blocks):
            design = block.design
            gain = prior @ self.information[block.span, block.span]
            if block.along_path:
                total += design.paired(design, prior - gain @ prior)
            else:
                total += design.matrix.power(2) @ (prior.diagonal() - np.einsum("ij,ij->i", gain, prior))
            for other, other_prior in blocks[:index]:
                shared = other_prior @ self.information[other.span, block.span] @ prior
                total -= 2 * other.design.paired(design, shared)
        return total

    def precision_sums(self) -> tuple[Floats, Floats]:
        system = self.system
        noise = self._phi.value**2
        fitted = self._fitted_variances().clip(0, noise * (1 - 1e-9))
        # An event's u is the sum of its nodes' columns of Z.
        span = system.event_block.span
        by_node = (self.information[span, span] * system.same_event).sum(axis=1)
        of_events = np.bincount(system.event_of_row[system.row_of_event_node], by_node)
        return (noise - fitted) / noise**2, np.asarray(of_events, float)
