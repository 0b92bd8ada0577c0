"""k: the prior covariance of some terms in new scenarios with the records."""

import numpy as np

from oq_ngmm.base.arrays import Floats, Ints, vectorised
from oq_ngmm.geometry.design import Design
from oq_ngmm.model.terms import Term, Values
from oq_ngmm.solver.interface import Pieces
from oq_ngmm.solver.iterative.system import IterativeSystem


@vectorised
def _multiply_by_rows(out: Floats, table: Floats, rows: Ints) -> None:
    """out *= table[rows]."""
    for number in range(len(rows)):
        source = table[rows[number]]
        target = out[number]
        for column in range(len(source)):
            target[column] *= source[column]


def _of_product(system: IterativeSystem, values: Values, term: Term, design: Design) -> Floats | None:
    """A scenario's shares are a product of shares on each axis, and so is its covariance with a node.

    None if the scenarios correlate with no node, as where no site is a station.
    """
    multipliers = design.matrix.sum(axis=1)
    divisors = np.where(multipliers == 0, 1.0, multipliers)
    tables = []
    for axis, (_, levels) in enumerate(system.axis_levels[term.name]):
        shares = design.on_axis(axis)
        correlation = term.axis_kernels[axis].between(values, shares.nodes, levels)
        tables.append(np.ascontiguousarray((shares.matrix @ correlation).T / divisors))
        if not tables[-1].any():
            return None
    tables[0] *= term.variance(values) * multipliers
    first, *others = (level for level, _ in system.axis_levels[term.name])
    at_nodes = tables[0].take(first, axis=0)
    for table, level in zip(tables[1:], others, strict=True):
        _multiply_by_rows(at_nodes, table, level)
    return np.asarray(at_nodes)


def with_records(system: IterativeSystem, values: Values, pieces: Pieces) -> Floats:
    """As (records, scenarios)."""
    total = np.zeros((system.size, pieces[0][1].n_rows))
    for term, design in pieces:
        if not len(design.nodes):
            continue
        at_nodes: Floats | None
        if term.is_product:
            at_nodes = _of_product(system, values, term, design)
        else:
            prior = term.covariance(values, design.nodes, system.designs[term.name].nodes)
            at_nodes = np.ascontiguousarray((design.matrix @ prior).T)
        if at_nodes is not None:
            system.design(term, values).add_to(total, at_nodes)
    return total
