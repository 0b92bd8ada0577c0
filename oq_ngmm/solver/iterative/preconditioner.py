"""A covariance P that is near C and can be inverted. It decides how many steps a solve takes, and not its result.

    P = D + Z R R' Z'

Z R R' Z' holds each term in the directions that the records inform well. D has a block for each event: its aleatory
covariance, and what the path's and the stations' terms have left among its records. By Woodbury's identity,

    P⁻¹ = D⁻¹ - D⁻¹ Z R M⁻¹ R' Z' D⁻¹,  with M = I + R' Z' D⁻¹ Z R.
"""

import numpy as np
from scipy import linalg, sparse

from oq_ngmm.base.arrays import Floats, Ints, end_to_end, spans
from oq_ngmm.model.terms import Values
from oq_ngmm.solver.iterative.blocks import Blocks, covariance_among
from oq_ngmm.solver.iterative.covariance import Covariance, NodeTerm
from oq_ngmm.solver.iterative.designs import Designs
from oq_ngmm.solver.iterative.roots import GridRoot, Identity, Root, modes_of_groups
from oq_ngmm.solver.iterative.system import IterativeSystem, is_rough
from oq_ngmm.solver.iterative.threads import own_threads
from oq_ngmm.solver.records.system import singular

_INFORMATION_DRAWS = 32
_COLUMNS_AT_ONCE = 64


def _root_of_block(block: Floats, imt: str) -> Floats:
    """U with U' U = block."""
    root, failed = linalg.lapack.dpotrf(block)
    if failed:
        raise singular(imt)
    return np.asarray(root)


def _measured_with(aleatory: Blocks, n_records: int, imt: str) -> Floats:
    """Draws whose covariance is the inverse of the aleatory one, so that their squares give any node's information."""
    draws = np.random.default_rng(0).standard_normal((n_records, _INFORMATION_DRAWS)) / np.sqrt(
        _INFORMATION_DRAWS
    )
    for rows, block in aleatory:
        draws[rows] = linalg.lapack.dtrtrs(_root_of_block(block, imt), draws[rows])[0]
    return np.asarray(draws)


class _Rest:
    """What a rough term has beyond its root, among the records of one event."""

    def __init__(self, system: IterativeSystem, values: Values, term: NodeTerm, root: GridRoot) -> None:
        self._addend = system.addend(term.term, values)
        self._matrix = term.design.matrix
        self._root = root

    def among(self, rows: Ints) -> Floats:
        """As a block."""
        whole = covariance_among([self._addend], rows)
        if not self._root.size:
            return whole
        matrix = self._matrix[rows]
        shares = sparse.csr_array(
            (matrix.data, np.arange(matrix.nnz), matrix.indptr), (len(rows), matrix.nnz)
        )
        in_root = shares @ self._root.rows(matrix.indices)
        return np.asarray(whole - in_root @ in_root.T)


class Preconditioner:
    """Arrays are C-ordered, as (records, columns)."""

    def __init__(self, system: IterativeSystem, values: Values, covariance: Covariance) -> None:
        self.values = values
        self.first_steps = 0
        """How many steps the probes took at those values, once that is known."""
        self._n_records = system.size
        aleatory, *of_groups = covariance.blocks
        draws = _measured_with(aleatory, system.size, system.imt)
        parts: list[tuple[sparse.csr_array, Root]] = []
        rests = []
        for each in covariance.node_terms:
            root = each.covariance.root(((each.design.matrix.T @ draws) ** 2).sum(axis=1))
            parts.append((each.design.matrix, root))
            if isinstance(root, GridRoot) and is_rough(each.term):
                rests.append(_Rest(system, values, each, root))
        # An event has about one record at each station, so what is left of a station's terms is independent within it.
        left_over = np.zeros(system.size)
        for blocks in of_groups:
            modes = modes_of_groups(blocks, (draws**2).sum(axis=1))
            parts.append((modes, Identity(modes.shape[1])))
            left_over += blocks.diagonal() - (modes**2).sum(axis=1)

        # A root is multiplied by the columns of those before it, so the dearest come first.
        parts.sort(
            key=lambda part: (not isinstance(part[1], GridRoot), isinstance(part[1], Identity), -part[0].nnz)
        )
        self._roots = [root for _, root in parts if root.size]
        self._designs = Designs([design for design, root in parts if root.size], system.size)
        self._directions = end_to_end(root.size for root in self._roots)
        self._size = sum(root.size for root in self._roots)

        of_events = np.empty(len(aleatory.groups))

        def inverse(event: int, rows: Ints) -> Floats:
            block = sum((rest.among(rows) for rest in rests), aleatory[event] + np.diag(left_over[rows]))
            root = _root_of_block(block, system.imt)
            of_events[event] = 2 * np.log(root.diagonal()).sum()
            upper = linalg.lapack.dpotri(root, overwrite_c=True)[0]
            return np.asarray(upper + np.triu(upper, 1).T)

        self._event_inverses = Blocks(system.event_of_row)
        with own_threads():
            self._event_inverses.fill(inverse)
            inner = self._inner_matrix()
        self._inner_root = linalg.cholesky(inner.T, overwrite_a=True, check_finite=False)
        self.log_determinant = float(of_events.sum() + 2 * np.log(self._inner_root.diagonal()).sum())
        """ln |P|, which is ln |D| + ln |M|."""

    def _by_events(self, vectors: Floats) -> Floats:
        """D⁻¹ vectors."""
        out = np.zeros(vectors.shape)
        self._event_inverses.add_product(vectors, out)
        return out

    def _projected(self, vectors: Floats, designs: Designs, first_root: int = 0) -> Floats:
        """R' Z' vectors, for the roots from one on, whose designs are given."""
        at_nodes = designs.at_nodes(vectors)
        pairs = zip(self._roots[first_root:], designs.spans, strict=True)
        return np.vstack([root.transposed_times(at_nodes[nodes]) for root, nodes in pairs])

    def _add_expanded(self, weights: Floats, out: Floats) -> None:
        """out += Z R weights."""
        weights = np.ascontiguousarray(weights)
        pairs = zip(self._roots, self._directions, strict=True)
        self._designs.add_product(np.vstack([root.times(weights[own]) for root, own in pairs]), out)

    def _inner_matrix(self) -> Floats:
        """M, in the lower triangle."""
        matrix = np.eye(self._size)
        for number, (root, own) in enumerate(zip(self._roots, self._directions, strict=True)):
            design = self._designs.take(slice(number, number + 1))
            from_here = self._designs.take(slice(number, None))
            for columns in spans(root.size, _COLUMNS_AT_ONCE):
                at_nodes = root.columns(columns)
                at_records = np.zeros((self._n_records, at_nodes.shape[1]))
                design.add_product(at_nodes, at_records)
                matrix[own.start :, own][:, columns] += self._projected(
                    self._by_events(at_records), from_here, number
                )
        return matrix

    def solve(self, vectors: Floats) -> Floats:
        """P⁻¹ vectors."""
        rest = vectors.copy()
        if self._size:
            projected = self._projected(self._by_events(vectors), self._designs)
            self._add_expanded(-linalg.lapack.dpotrs(self._inner_root, projected)[0], rest)
        return self._by_events(rest)

    def draws(self, count: int, seed: int) -> Floats:
        """Normal vectors of the covariance P."""
        draws = np.random.default_rng([seed, 0]).standard_normal((self._n_records, count))
        for rows, inverse in self._event_inverses:
            draws[rows] = linalg.lapack.dtrtrs(linalg.lapack.dpotrf(inverse)[0], draws[rows])[0]
        if self._size:
            self._add_expanded(np.random.default_rng([seed, 1]).standard_normal((self._size, count)), draws)
        return draws
