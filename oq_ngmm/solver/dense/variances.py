"""What the records take off each scenario's prior variance: k' C⁻¹ k = |L⁻¹ k|², with k its covariance with them.

Each triangular solve costs the square of the records. So it is done for the scenarios or for the rows that span
their nodes' covariances, whichever are fewer.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy import linalg, sparse

from oq_ngmm.base.arrays import Floats, Ints, halves, spans
from oq_ngmm.geometry.design import Nodes
from oq_ngmm.model.cross import CrossCovariance
from oq_ngmm.model.terms import Term, Values
from oq_ngmm.solver.dense.system import DenseSystem
from oq_ngmm.solver.interface import Pieces

_MOST_VALUES = 50_000_000  # in one matrix of nodes or scenarios by records

Whiten = Callable[[Floats], Floats]
"""From rows to rows · L⁻ᵀ."""


def _blocks(
    system: DenseSystem, values: Values, term: Term, nodes: Nodes
) -> Iterator[tuple[Ints, Floats | None, Floats]]:
    """The prior covariance of a coefficient at some nodes with the records, as `CrossCovariance.blocks` gives it."""
    design = system.design(term, values)
    if term.is_product:
        multipliers = design.matrix.sum(axis=1)
        of_records = system.nodes_of_records(term)
        cross = CrossCovariance.of(term.axis_kernels, values, term.variance(values), nodes, of_records)
        for rows, left, right in cross.blocks():
            right *= multipliers
            yield rows, left, right
        return
    prior = term.covariance(values, nodes, design.nodes)
    rows = np.flatnonzero(prior.any(axis=1))
    if len(rows) > len(design.nodes):
        yield rows, prior[rows], design.matrix.T.toarray(order="C")
    elif len(rows):
        yield rows, None, np.ascontiguousarray((design.matrix @ prior[rows].T).T)


def with_records(system: DenseSystem, values: Values, pieces: Pieces) -> Floats:
    """k: the prior covariance of the pieces' sum with the records, as (scenarios, records)."""
    total = np.zeros((pieces[0][1].n_rows, system.size))
    for rows in spans(len(total), max(_MOST_VALUES // (24 * system.size), 1)):
        for term, whole in pieces:
            design = whole.take(rows)[0]
            table = np.zeros((len(design.nodes), system.size))
            for nodes, left, right in _blocks(system, values, term, design.nodes):
                table[nodes] = right if left is None else left @ right
            design.add_to(total[rows], table)
    return total


def _rank(system: DenseSystem, pieces: Pieces) -> int:
    """About how many rows span the covariance of all the pieces' nodes with the records."""
    total = 0
    for term, design in pieces:
        n_levels = [len(axis.levels()[1]) for axis in design.nodes.on_axes]
        inner = int(np.argmax(n_levels))
        old = system.nodes_of_records(term) if term.is_product else system.designs[term.name].nodes
        n_bunches = math.prod(n_levels) // n_levels[inner]
        total += min(len(design.nodes), n_bunches * len(old.on_axes[inner].levels()[1]))
    return total


def _roots_at_nodes(system: DenseSystem, values: Values, whiten: Whiten, pieces: Pieces) -> Floats:
    """A row for each node of each piece, whose products are the covariance that the records explain."""
    blocks = []
    n_nodes = 0
    for term, design in pieces:
        blocks += [
            (n_nodes + rows, left, right) for rows, left, right in _blocks(system, values, term, design.nodes)
        ]
        n_nodes += len(design.nodes)
    if not blocks:
        return np.zeros((n_nodes, 1))
    white = whiten(np.vstack([right for _, _, right in blocks]))
    if 2 * len(white) < system.size:  # the same products, from shorter rows
        root, order, rank, _ = linalg.lapack.dpstrf(white @ white.T, lower=True, tol=0.0)
        white = np.tril(root)[np.argsort(order), :rank]
    roots = np.zeros((n_nodes, white.shape[1]))
    start = 0
    for rows, left, right in blocks:
        part = white[start : start + len(right)]
        roots[rows] = part if left is None else left @ part
        start += len(right)
    return roots


def _squared_lengths(rows: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", rows, rows))


def _in_order(system: DenseSystem, values: Values, whiten: Whiten, pieces: Pieces) -> Floats:
    n_rows = pieces[0][1].n_rows
    n_nodes = sum(len(design.nodes) for _, design in pieces)
    rank = _rank(system, pieces)
    by_scenario = n_rows <= rank
    if by_scenario:
        n_values = n_rows * system.size
    else:
        root_length = rank if 2 * rank < system.size else system.size
        n_values = max(rank * system.size, n_nodes * root_length)
    if n_rows > 1 and n_values > _MOST_VALUES:
        by_half = ([(term, design.take(half)[0]) for term, design in pieces] for half in halves(n_rows))
        return np.concatenate([_in_order(system, values, whiten, half) for half in by_half])
    if by_scenario:
        return _squared_lengths(whiten(with_records(system, values, pieces)))
    roots = _roots_at_nodes(system, values, whiten, pieces)
    matrix = sparse.hstack([design.matrix for _, design in pieces], "csr")
    return np.concatenate([_squared_lengths(matrix[rows] @ roots) for rows in spans(n_rows, 256)])


def explained(system: DenseSystem, values: Values, whiten: Whiten, pieces: Pieces) -> Floats:
    """For each scenario."""
    n_rows = pieces[0][1].n_rows
    # Scenarios of one epicentre and site go side by side, so that halves have fewer nodes.
    one_node_each = [
        design for _, design in pieces if np.array_equal(design.matrix.indptr, np.arange(n_rows + 1))
    ]
    one_node_each.sort(key=lambda design: len(design.nodes))
    order = np.lexsort([np.zeros(n_rows), *(design.matrix.indices for design in one_node_each)])
    found = np.empty(n_rows)
    found[order] = _in_order(
        system, values, whiten, [(term, design.take(order)[0]) for term, design in pieces]
    )
    return found
