"""Several terms' designs side by side, so that a product with them all is one pass over the records."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from oq_ngmm.base.arrays import Floats, Ints, end_to_end, vectorised
from oq_ngmm.geometry.design import add_product, rows_matrix
from oq_ngmm.solver.iterative.threads import in_parallel, parts_of


class Designs:
    """Z = [Z₁ Z₂ ...]. Arrays are C-ordered, as (records or nodes, columns)."""

    def __init__(self, designs: Sequence[sparse.csr_array], n_records: int) -> None:
        self._designs = designs
        matrices = [sparse.csr_array((n_records, 0)), *designs]
        joined = sparse.csr_array(sparse.hstack(matrices, format="csr"))
        self._matrix = rows_matrix(joined.data, joined.indices, joined.indptr, joined.shape[1])
        self.spans = end_to_end(design.shape[1] for design in designs)
        """Each design's nodes, among all."""
        self.n_nodes = int(joined.shape[1])

    def take(self, span: slice) -> "Designs":
        """Some of them."""
        return Designs(self._designs[span], self._matrix.shape[0])

    def at_nodes(self, vectors: Floats) -> Floats:
        """Z' vectors."""
        out = np.zeros((self.n_nodes, vectors.shape[1]))
        _add_transposed_product(self._matrix.indptr, self._matrix.indices, self._matrix.data, vectors, out)
        return out

    def add_product(self, coefficients: Floats, out: Floats) -> None:
        """out += Z coefficients."""

        def work(rows: slice) -> None:
            add_product(self._matrix, out[rows], coefficients, rows.start)

        in_parallel(work, parts_of(len(out)), out.size)


@vectorised
def _add_transposed_product(
    pointers: Ints, nodes: Ints, shares: Floats, vectors: Floats, out: Floats
) -> None:
    for row in range(len(vectors)):
        source = vectors[row]
        for entry in range(pointers[row], pointers[row + 1]):
            share = shares[entry]
            target = out[nodes[entry]]
            for column in range(len(source)):
                target[column] += share * source[column]
