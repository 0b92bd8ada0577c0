"""The posterior variance of many scenarios, split by their distinct epicentres, sites and cells.

A scenario's variance is z' P z, where z is its sparse row of the design and P = K - k' W k the posterior
covariance among nodes. Each node meets W once, and is cached. A scenario then costs a few look-ups in P.
"""

from collections.abc import Callable, Hashable
from functools import partial

import numpy as np

from oq_ngmm.base.arrays import Floats, halves
from oq_ngmm.cache import CACHE
from oq_ngmm.geometry.design import Design, Nodes
from oq_ngmm.model.terms import Term, Values
from oq_ngmm.solver.interface import Pieces
from oq_ngmm.solver.nodes.system import NodeSystem

_LARGEST_TABLE = 2**23
_MOST_NODES = 8192


def _too_large(pieces: Pieces) -> bool:
    """Whether a table between the nodes of two pieces would be."""
    second, largest = sorted([1, *(len(design.nodes) for _, design in pieces)])[-2:]
    with_itself = [len(design.nodes) ** 2 for term, design in pieces if term.location.has_many_nodes]
    return largest > _MOST_NODES or max([largest * second, *with_itself]) > _LARGEST_TABLE


class Variances:
    """The variances of one IMT, given W (`information`), which is fetched only if needed."""

    def __init__(
        self, key: Hashable, system: NodeSystem, values: Values, information: Callable[[], Floats]
    ) -> None:
        self._key = key
        self._system = system
        self._values = values
        self._information = information
        # A pair of terms meets in the smaller one's latent values, so the largest never has to be kept.
        self._terms = sorted(system.terms, key=lambda term: system.block_of(term).size)
        self._starts = np.cumsum([0, *(system.block_of(term).size for term in self._terms)])

    def _features(self, rank: int, nodes: Nodes) -> Floats:
        """For each node: k' W over the smaller terms' blocks, k' W k, then k and k' W if they will be needed."""
        term = self._terms[rank]
        block = self._system.block_of(term)
        cross = term.covariance(self._values, nodes, block.design.nodes)
        information = self._information()[block.span]
        within_block = cross @ information[:, block.span]
        columns: list[Floats] = [
            cross @ information[:, self._system.block_of(smaller).span] for smaller in self._terms[:rank]
        ]
        columns.append(np.einsum("ij,ij->i", within_block, cross)[:, None])
        if term.location.has_many_nodes:
            columns += [cross, within_block]
        elif rank < len(self._terms) - 1:
            columns.append(cross)
        return np.hstack(columns)

    def _alone(self, term: Term, design: Design, features: Floats) -> Floats:
        """One term's own posterior variance, from its nodes' features from k' W k on."""
        if term.location.has_many_nodes:
            cross, within_block = np.split(features[:, 1:], 2, axis=1)
            table = term.covariance(self._values, design.nodes, design.nodes)
            table -= within_block @ cross.T
            return design.paired(design, table)
        variances = term.prior_variances(self._values, design)
        has_node = np.diff(design.matrix.indptr) > 0
        variances[has_node] -= design.matrix.data**2 * features[design.matrix.indices, 0]
        return variances

    def of(self, pieces: Pieces) -> tuple[Floats, Floats]:
        """The variance of all the pieces together, and that of the between-event ones."""
        n_rows = pieces[0][1].n_rows
        if n_rows > 1 and _too_large(pieces):
            by_half = [
                self.of([(term, design.take(half)[0]) for term, design in pieces]) for half in halves(n_rows)
            ]
            total, between = np.hstack(by_half)
            return total, between
        designs = {term.name: design for term, design in pieces}
        total = np.zeros(n_rows)
        between = np.zeros(n_rows)
        earlier: list[tuple[Term, slice, Floats]] = []
        for rank, term in enumerate(self._terms):
            if (design := designs.get(term.name)) is None:
                continue
            start, stop = self._starts[rank : rank + 2]
            features = CACHE.at_nodes(
                (self._key, "variance", term.name), design.nodes, partial(self._features, rank)
            )
            alone = self._alone(term, design, features[:, start:])
            total += alone
            if term.between_event:
                between += alone
            for other, columns, other_cross in earlier:
                # Terms are independent before the fit, so their posterior covariance is -k' W k.
                if term.location.has_many_nodes:  # the inner loop is fastest along the path
                    explained = designs[other.name].paired(design, other_cross @ features[:, columns].T)
                else:
                    explained = design.paired(designs[other.name], features[:, columns] @ other_cross.T)
                total -= 2 * explained
                if term.between_event and other.between_event:
                    between -= 2 * explained
            earlier.append((term, slice(start, stop), features[:, start + 1 : stop + 1]))
        return total, between
