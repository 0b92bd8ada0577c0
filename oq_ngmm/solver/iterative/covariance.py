"""C as something to multiply by: a block for each event and station, and Z K Z' for each of the other terms."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from oq_ngmm.base.arrays import Floats, Ints
from oq_ngmm.geometry.design import Design
from oq_ngmm.model.amplitudes import Sd
from oq_ngmm.model.terms import Term, Values
from oq_ngmm.solver.iterative.blocks import Blocks, block_derivatives
from oq_ngmm.solver.iterative.designs import Designs
from oq_ngmm.solver.iterative.system import IterativeSystem, is_in_blocks
from oq_ngmm.solver.iterative.tables import NodeCovariance, Table, product_covariance
from oq_ngmm.solver.records.addends import (
    ITSELF,
    Derivatives,
    RecordAddend,
    by_amplitudes,
    map_tables,
    named_slopes,
    times_slopes,
)


@dataclass(frozen=True, eq=False)
class NodeTerm:
    """Z K Z'."""

    term: Term
    sd: Sd
    """All that multiplies the term and is not in K."""
    design: Design
    """Z, with `sd` in it."""
    covariance: NodeCovariance

    @classmethod
    def of(
        cls, system: IterativeSystem, term: Term, values: Values, names: Collection[str] = ()
    ) -> "NodeTerm":
        """Ready to be differentiated by some hyperparameters."""
        design = system.designs[term.name]
        sd = system.amplitude(term, values)
        covariance: NodeCovariance
        if term.is_product:
            covariance = product_covariance(system, term, values, names)
            sd *= term.scale_in(values, system.size)
        else:
            covariance = Table(map_tables(term, values, design.nodes, names))
        return cls(term, sd, design.scaled(sd.value), covariance)

    def derivatives(
        self, inverse: tuple[Floats, Floats], vector: Floats, names: Collection[str]
    ) -> Derivatives:
        """As `block_derivatives`."""
        design = Designs([self.design.matrix], len(vector))

        def times(vectors: Floats, name: str = ITSELF) -> Floats:
            out = np.zeros(vectors.shape)
            design.add_product(
                self.covariance.times(design.at_nodes(np.ascontiguousarray(vectors)), name), out
            )
            return out

        left, right = inverse
        n_probes = left.shape[1]
        for name in self.covariance.slopes:
            product = times(np.column_stack([right, vector]), name)
            yield name, float(np.vdot(left, product[:, :n_probes])), product[:, n_probes]
        if log_slopes := named_slopes(self.sd, names):
            product = times(np.column_stack([right, left, times_slopes(log_slopes, vector).T]))
            of_right, of_left, of_vectors = np.split(product, [n_probes, 2 * n_probes], axis=1)
            by_row = (np.einsum("ij,ij->i", left, of_right) + np.einsum("ij,ij->i", right, of_left)) / 2
            yield from by_amplitudes(log_slopes, by_row, of_vectors.T)


def _in_blocks(
    system: IterativeSystem, values: Values, names: Collection[str] = ()
) -> list[tuple[list[RecordAddend], Ints]]:
    """The addends that are blocks, by the groups that they tie. The events come first."""
    found: dict[tuple[str, ...], tuple[list[RecordAddend], Ints]] = {}
    found["event",] = system.aleatory_addends(values, names), system.event_of_row
    for term in filter(is_in_blocks, system.terms):
        addend = system.addend(term, values, names)
        assert addend.group is not None
        found.setdefault(addend.shared, ([], addend.group))[0].append(addend)
    return list(found.values())


class Covariance:
    """That of a system's records, at some hyperparameters."""

    def __init__(self, system: IterativeSystem, values: Values) -> None:
        self.blocks = [Blocks.of(addends, group) for addends, group in _in_blocks(system, values)]
        """The first are the aleatory ones."""
        self.node_terms = [NodeTerm.of(system, term, values) for term in system.on_nodes]
        self._designs = Designs([each.design.matrix for each in self.node_terms], system.size)

    def times(self, vectors: Floats) -> Floats:
        """C @ vectors, for C-ordered (records, columns)."""
        at_nodes = self._designs.at_nodes(vectors)
        for span, each in zip(self._designs.spans, self.node_terms, strict=True):
            at_nodes[span] = each.covariance.times(at_nodes[span])
        out = np.zeros(vectors.shape)
        self._designs.add_product(at_nodes, out)
        for blocks in self.blocks:
            blocks.add_product(vectors, out)
        return out


def derivatives_of(
    system: IterativeSystem,
    values: Values,
    inverse: tuple[Floats, Floats],
    vector: Floats,
    names: Sequence[str],
) -> Derivatives:
    """Of all the addends of C, as `block_derivatives`."""
    for addends, group in _in_blocks(system, values, names):
        yield from block_derivatives(addends, group, inverse, vector, names)
    for term in system.on_nodes:
        yield from NodeTerm.of(system, term, values, names).derivatives(inverse, vector, names)
