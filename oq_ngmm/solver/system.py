"""The linear Gaussian model of one IMT's records, which the fit optimises and a bundle rebuilds.

With Z the design, K the block-diagonal prior covariance and D the records' variances, the records have
covariance C = Z K Z' + D. Everything follows from one factorisation of I + G K, where G = Z' D⁻¹ Z has
the order of the latent values. K is never inverted, so it needs no jitter where places coincide.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial.distance import cdist

from oq_ngmm.base.arrays import Floats, Ints
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.keys import Keys, join, text_keys
from oq_ngmm.geometry.design import Design
from oq_ngmm.geometry.projection import Projection
from oq_ngmm.geometry.scenarios import Scenarios
from oq_ngmm.model.kernels import Spatial
from oq_ngmm.model.locations import Epicentre
from oq_ngmm.model.predictors import One
from oq_ngmm.model.spec import Spec
from oq_ngmm.model.terms import Term, Values
from oq_ngmm.solver.elimination import Elimination, blas_product


class Geometry:
    """The designs of all the records, which the IMTs share."""

    def __init__(self, spec: Spec, records: pd.DataFrame, projection: Projection) -> None:
        self.spec, self.scenarios = spec, Scenarios(records, projection)
        self.designs = {term.name: term.design(self.scenarios) for term in spec.terms}
        self.events = Epicentre().shares(self.scenarios, None)
        self.event_keys = text_keys(records["eqid"])
        # One magnitude an event, so that δB0 has one variance.
        self.mag = pd.Series(self.scenarios["mag"]).groupby(self.event_keys).transform("median").to_numpy()

    @cached_property
    def record_keys(self) -> Keys:
        """Keyed by event and station, so that a record has the same noise whatever else is in the file."""
        pairs = join(self.event_keys, text_keys(self.scenarios.columns["ssn"]))
        return join(pairs, pd.Series(pairs).groupby(pairs).cumcount().to_numpy())


@dataclass
class Block:
    """The latent values of one term. One block also holds δB0, alone if no term can share its columns."""

    term: Term | None
    design: Design
    kept: Ints
    """Its nodes' numbers in the geometry's design."""
    span: slice
    holds_events: bool

    @cached_property
    def distances(self) -> Floats | None:
        """Between its nodes, if any part of its kernel is spatial."""
        if self.term is None or not self.term.has(Spatial):
            return None
        return np.asarray(cdist(self.design.nodes.points, self.design.nodes.points))


class System:
    """The records that are usable at one IMT: those whose `response` is not NaN."""

    def __init__(self, geometry: Geometry, imt: str, response: Floats) -> None:
        self.spec, self.imt = geometry.spec, imt
        self.rows = np.flatnonzero(~np.isnan(response))
        self.mag = geometry.mag[self.rows]
        terms: list[Term | None] = list(self.spec.terms_at(imt))
        host = next((t for t in terms if t and t.predictor == One() and t.location == Epicentre()), None)
        self.blocks: list[Block] = []
        self.size = 0
        self.y = response[self.rows]
        for term in terms if host else [*terms, None]:
            design, kept = (geometry.designs[term.name] if term else geometry.events).take(self.rows)
            if term and not len(kept):
                self._check_fixed(term)
            self.blocks.append(
                Block(term, design, kept, slice(self.size, self.size + len(kept)), term is host)
            )
            self.size += len(kept)
            if term and term.mean:
                self.y = self.y - term.mean * design.matrix.sum(axis=1)
        self.matrix = sparse.hstack([block.design.matrix for block in self.blocks], format="csr")
        self.event_block = next(block for block in self.blocks if block.holds_events)
        self.event_of_row = self.event_block.design.matrix.indices
        self.event_keys = np.empty(len(self.event_block.kept), np.uint64)
        self.event_keys[self.event_of_row] = geometry.event_keys[self.rows]
        self.event_mag = np.empty(len(self.event_keys))
        self.event_mag[self.event_of_row] = self.mag

    def _check_fixed(self, term: Term) -> None:
        if any(self.spec.hyperparameters[named.scale] != 0 for named in term.parts):
            raise InputError(
                f"No record of {self.imt} informs the term {term.name}: its predictor is zero in all of them. "
                "Leave the term out, or change its settings."
            )

    def release(self) -> None:
        """Free the distances between nodes, which are as large as a factor. They come back when needed."""
        for block in self.blocks:
            vars(block).pop("distances", None)

    def block_of(self, term: Term) -> Block | None:
        """A term's block, or None if the term is left out at this IMT."""
        return next((block for block in self.blocks if block.term and block.term.name == term.name), None)

    def between_event(self, left: Floats, right: Floats) -> Floats:
        """The covariance of δB0 among the event nodes, given its sd at each."""
        return np.asarray(np.outer(left, right) * (self.event_keys[:, None] == self.event_keys))

    def prior(self, block: Block, values: Values) -> Floats:
        """One block of K."""
        nodes = block.design.nodes
        if block.term is None:
            covariance: Floats = np.zeros((len(nodes), len(nodes)))
        else:
            covariance = block.term.covariance(values, nodes, nodes, block.distances)
        if block.holds_events:
            tau = self.spec.aleatory.at(values, self.event_mag).tau.value
            covariance += self.between_event(tau, tau)
        return covariance

    def gram(self, weights: Floats) -> sparse.csr_array:
        """Z' diag(weights) Z."""
        if (weights == weights[0]).all():
            return self._plain_gram * weights[0]
        return (self.matrix.T @ (sparse.diags(weights) @ self.matrix)).tocsr()

    @cached_property
    def _plain_gram(self) -> sparse.csr_array:
        return (self.matrix.T @ self.matrix).tocsr()


class Factor:
    """A system factorised at given hyperparameters."""

    def __init__(self, system: System, values: Values) -> None:
        self.system, self.values = system, values
        self.noise = system.spec.aleatory.at(values, system.mag)
        # A record touches one node of a block that is not along a path, so G's own block is diagonal there.
        sizes = [0 if b.term and b.term.location.along_path else len(b.kept) for b in system.blocks]
        self.gram = system.gram(1 / self.noise.variance)
        self._factors = Elimination(self.gram, self.priors, sizes.index(max(sizes)))

    @property
    def nbytes(self) -> int:
        """Its memory once it is released."""
        return int(self._factors.nbytes + 2 * self.gram.data.nbytes)

    @cached_property
    def priors(self) -> list[Floats]:
        """The blocks of K."""
        return [self.system.prior(block, self.values) for block in self.system.blocks]

    def release(self) -> None:
        """Free the blocks of K, which solving does not need. They come back if asked for."""
        vars(self).pop("priors", None)
        self.system.release()

    def solve(self, right: Floats) -> Floats:
        """(I + G K)⁻¹ right."""
        return self._factors.solve(right)

    def times_prior(self, right: Floats) -> Floats:
        """K right."""
        blocks = zip(self.system.blocks, self.priors, strict=True)
        return np.concatenate([prior @ right[block.span] for block, prior in blocks])

    def sums_of(self, records: Floats) -> Floats:
        """Z' records, each over the variance of its δWS0."""
        return np.asarray(self.system.matrix.T @ self.noise.solve(records))

    def weights_of(self, records: Floats) -> Floats:
        """Z' C⁻¹ records, for one column or many."""
        return self.solve(self.sums_of(records))

    def precision_times(self, records: Floats) -> Floats:
        """C⁻¹ records."""
        left = records - self.system.matrix @ self.times_prior(self.weights_of(records))
        return self.noise.solve(left)

    @cached_property
    def weights(self) -> Floats:
        """α = Z' C⁻¹ y. A coefficient's posterior mean anywhere is its covariance with the nodes times α."""
        return self.weights_of(self.system.y)

    @cached_property
    def latent(self) -> Floats:
        """The posterior mean of the latent values, δB0 included."""
        return self.times_prior(self.weights)

    @cached_property
    def residuals(self) -> Floats:
        """The posterior mean of δWS0."""
        return np.asarray(self.system.y - self.system.matrix @ self.latent)

    @cached_property
    def event_terms(self) -> Floats:
        """The posterior mean of δB0 in each record."""
        system = self.system
        tau = system.spec.aleatory.at(self.values, system.event_mag).tau.value
        by_event = system.between_event(tau, tau) @ self.weights[system.event_block.span]
        return np.asarray(by_event[system.event_of_row])

    @cached_property
    def log_likelihood(self) -> float:
        """The log marginal likelihood, with every coefficient integrated out."""
        log_determinant = self._factors.log_determinant + np.log(2 * np.pi * self.noise.variance).sum()
        # Written at its minimum, where an error in the weights counts only to second order.
        quadratic = self.residuals @ self.noise.solve(self.residuals) + self.weights @ self.latent
        return float(-(log_determinant + quadratic) / 2)

    def along_constant(self, term: Term) -> tuple[float, float]:
        """u' C⁻¹ y and u' C⁻¹ u, where u is what a coefficient of 1 everywhere adds to the records."""
        ones, block = np.zeros(self.system.size), self.system.block_of(term)
        ones[block.span if block else slice(0)] = 1
        return float(ones @ self.weights), float(ones @ self.solve(self.gram @ ones))

    def information(self) -> Floats:
        """W = Z' C⁻¹ Z. The posterior covariance anywhere is the prior's less k' W k."""
        return self._factors.information()

    def latent_covariance(self) -> Floats:
        """The posterior covariance of the latent values, δB0 included."""
        return self.times_prior(self.solve(np.eye(self.system.size, order="F")))

    def covariance_trace(self, gram: sparse.csr_array, information: Floats) -> float:
        """The trace of `gram` times that covariance, K - K W K. Given W, it needs no solving."""
        blocks = list(zip(self.system.blocks, self.priors, strict=True))
        pulled = np.empty(information.shape)
        for block, prior in blocks:
            pulled[block.span] = blas_product(prior, information[block.span])
        total = 0.0
        for block, prior in blocks:
            columns = gram[:, block.span] @ prior
            total += np.trace(columns[block.span]) - np.einsum("ij,ij->", columns, pulled[:, block.span])
        return float(total)
