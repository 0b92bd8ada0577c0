"""The latent values of a model that is solved on its nodes: a block for each term, and δB0."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from oq_ngmm.base.arrays import Bools, Floats, Ints
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.machine import check_memory
from oq_ngmm.geometry.design import Design
from oq_ngmm.model.amplitudes import Sd
from oq_ngmm.model.kernels import Spatial
from oq_ngmm.model.locations import Epicentre
from oq_ngmm.model.predictors import One
from oq_ngmm.model.products import distances_to_share
from oq_ngmm.model.terms import Term, Values
from oq_ngmm.solver.interface import System

MAX_LATENT_VALUES = 40_000


@dataclass
class Block:
    """The latent values of one term. One block also holds δB0, alone if no term can share its columns."""

    term: Term | None
    design: Design
    span: slice
    """Its place among all the latent values."""
    holds_events: bool

    @property
    def size(self) -> int:
        """The number of its nodes."""
        return len(self.design.nodes)

    @property
    def along_path(self) -> bool:
        """Whether a record touches several of its nodes."""
        return self.term is not None and self.term.location.along_path

    @cached_property
    def distances(self) -> Floats | None:
        """Between its nodes, if any part of its kernel is spatial."""
        if self.term is None or not self.term.has(Spatial):
            return None
        return distances_to_share(self.design.nodes, self.design.nodes)


def _has_a_node_an_event(term: Term) -> bool:
    return term.predictor == One() and isinstance(term.location, Epicentre)


class NodeSystem(System):
    """The records as y = Z · latent values + independent δWS0, with Z all the blocks' designs side by side."""

    @cached_property
    def blocks(self) -> list[Block]:
        """In the order of the terms."""
        host = next(filter(_has_a_node_an_event, self.terms), None)
        members: list[tuple[Term | None, Design]] = [(term, self.designs[term.name]) for term in self.terms]
        if host is None:
            members.append((None, Epicentre().shares(self.scenarios, None)))
        blocks = []
        start = 0
        for term, design in members:
            blocks.append(Block(term, design, slice(start, start + len(design.nodes)), term is host))
            start += len(design.nodes)
        return blocks

    @property
    def size(self) -> int:
        return int(self.blocks[-1].span.stop)

    @property
    def factor_bytes(self) -> int:
        # The eliminated block's root and its coupling with the rest; then the rest's Gram matrix, factors and priors.
        pivot = self.blocks[self.pivot].size
        rest = self.size - pivot
        of_priors = sum(block.size**2 for block in self.blocks) - pivot**2
        return 8 * (pivot * self.size + 2 * rest**2 + of_priors)

    @property
    def pivot(self) -> int:
        """The number of the largest block that is not along a path. A record touches one of its nodes."""
        sizes = [0 if block.along_path else block.size for block in self.blocks]
        return sizes.index(max(sizes))

    def check_size(self) -> None:
        sizes = ", ".join(
            f"{block.term.name if block.term else 'events'} {block.size:,}" for block in self.blocks
        )
        has = f"{self.imt} has {self.size:,} latent values ({sizes})"
        mend = "Use larger cells ([cells] km in FIT.toml), or fewer records (--region, --min-records, --max-distance)."
        if self.size > MAX_LATENT_VALUES:
            raise InputError(f"{has}, and the limit is {MAX_LATENT_VALUES:,}. {mend}")
        # At its peak a fit holds three dense matrices of the latent values, and the kernels.
        squares = [block.size**2 for block in self.blocks]
        needed = 8 * (3 * self.size**2 + 3 * sum(squares) + 4 * max(squares) + 6 * self.matrix.nnz)
        check_memory(needed, f"{has} and", mend)

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """Z."""
        return sparse.hstack([block.design.matrix for block in self.blocks], format="csr")

    @cached_property
    def event_block(self) -> Block:
        """The one that holds δB0. An event has one node in it, or more if its records give several epicentres."""
        return next(block for block in self.blocks if block.holds_events)

    @cached_property
    def row_of_event_node(self) -> Ints:
        """A record of each node of that block."""
        rows = np.empty(self.event_block.size, np.intp)
        rows[self.event_block.design.matrix.indices] = np.arange(self.n_records)
        return rows

    @cached_property
    def same_event(self) -> Bools:
        """Whether each two of those nodes are of one event."""
        event = self.event_of_row[self.row_of_event_node]
        return np.asarray(event[:, None] == event)

    def block_of(self, term: Term) -> Block:
        """That of one of its terms."""
        return next(block for block in self.blocks if block.term and block.term.name == term.name)

    def release(self) -> None:
        """Free the distances between nodes, which are as large as a factor. They come back when needed."""
        vars(self).pop("same_event", None)
        for block in self.blocks:
            vars(block).pop("distances", None)

    def _tau(self, values: Values) -> Sd:
        """At the nodes of the events."""
        return self.spec.aleatory.between_sd(values, self.mag[self.row_of_event_node], self.scenarios)

    def prior(self, block: Block, values: Values) -> Floats:
        """One block of K."""
        nodes = block.design.nodes
        if block.term is None:
            covariance: Floats = np.zeros((block.size, block.size))
        else:
            covariance = block.term.covariance(values, nodes, nodes, block.distances)
        if block.holds_events:
            tau = self._tau(values).value
            covariance += np.outer(tau, tau) * self.same_event
        return covariance

    def prior_slopes(
        self, block: Block, values: Values, names: Collection[str]
    ) -> Iterator[tuple[str, Floats]]:
        """The derivative of a block of K by the logarithm of each named hyperparameter that it has."""
        if block.holds_events:
            tau = self._tau(values)
            for name in tau.log_slopes.keys() & names:
                half = np.outer(tau.value * tau.log_slopes[name], tau.value) * self.same_event
                yield name, half + half.T
        if block.term:
            yield from block.term.covariance_slopes(values, block.design.nodes, block.distances, names)

    def gram(self, weights: Floats) -> sparse.csr_array:
        """Z' diag(weights) Z."""
        if (weights == weights[0]).all():
            return self._plain_gram * weights[0]
        return (self.matrix.T @ (sparse.diags(weights) @ self.matrix)).tocsr()

    @cached_property
    def _plain_gram(self) -> sparse.csr_array:
        return (self.matrix.T @ self.matrix).tocsr()


def on_nodes(system: System) -> NodeSystem:
    """The system of a method that is written in this solver's own matrices, as Stan's program is."""
    assert isinstance(system, NodeSystem)
    return system
