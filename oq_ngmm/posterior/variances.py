"""The posterior variance of many scenarios, split by their distinct epicentres, sites and cells.

A scenario's variance is z' P z, where z is its sparse row of the design and P = K - k' W k the posterior
covariance among nodes. Each node meets W once, and is cached. A scenario then costs a few look-ups in P.
"""

from collections.abc import Callable, Hashable, Sequence

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.geometry.design import Design, Nodes
from oq_ngmm.model.terms import Term, Values
from oq_ngmm.posterior.cache import CACHE
from oq_ngmm.solver.system import Block, Factor, System

_LARGEST_TABLE = 2**23
_MOST_NODES = 8192


class Variances:
    """The variances and covariance of one IMT, given W (`information`), which is fetched only if needed."""

    def __init__(
        self, key: Hashable, system: System, values: Values, information: Callable[[], Floats]
    ) -> None:
        self._key, self._system, self._values, self._information = key, system, values, information
        terms = [(index, term, system.block_of(term)) for index, term in enumerate(system.spec.terms)]
        # A pair of terms meets in the smaller one's latent values, so the largest never has to be kept.
        self._terms: list[tuple[int, Term, Block]] = sorted(
            ((index, term, block) for index, term, block in terms if block),
            key=lambda item: len(item[2].kept),
        )
        self._starts = np.cumsum([0, *(len(block.kept) for _, _, block in self._terms)])

    def _features(self, rank: int, nodes: Nodes) -> Floats:
        """For each node: W k over the earlier terms, k' W k, then k and its own W k if they will be needed."""
        _, term, block = self._terms[rank]
        cross = term.covariance(self._values, nodes, block.design.nodes)
        rows = self._information()[block.span]
        own = cross @ rows[:, block.span]
        parts: list[Floats] = [cross @ rows[:, earlier.span] for _, _, earlier in self._terms[:rank]]
        parts.append(np.einsum("ij,ij->i", own, cross)[:, None])
        if term.location.along_path:
            parts += [cross, own]
        elif rank < len(self._terms) - 1:
            parts.append(cross)
        return np.hstack(parts)

    def variances(self, designs: Sequence[Design]) -> tuple[Floats, Floats]:
        """The variance of all terms together, and that of the between-event ones."""
        rows = designs[0].matrix.shape[0]
        sizes = [1, *sorted(len(design.nodes) for design in designs)]
        paths = [len(designs[index].nodes) for index, term, _ in self._terms if term.location.along_path]
        largest = max([sizes[-1] * sizes[-2], *(size * size for size in paths)])
        if rows > 1 and (largest > _LARGEST_TABLE or sizes[-1] > _MOST_NODES):
            halves = [
                self.variances([design.take(half)[0] for design in designs])
                for half in (slice(0, rows // 2), slice(rows // 2, rows))
            ]
            return np.concatenate([half[0] for half in halves]), np.concatenate([half[1] for half in halves])
        total, between = np.zeros((2, rows))
        crosses: list[Floats] = []
        for rank, (index, term, block) in enumerate(self._terms):
            design, start, size = designs[index], self._starts[rank], len(block.kept)
            features = CACHE.at_nodes(
                (self._key, "variance", term.name),
                design.nodes,
                lambda new: self._features(rank, new),  # noqa: B023
            )
            crosses.append(features[:, start + 1 : start + 1 + size])
            if term.location.along_path:
                table = term.covariance(self._values, design.nodes, design.nodes)
                table -= features[:, start + 1 + size :] @ crosses[-1].T
                own = design.paired(design, table)
            else:
                own = term.prior_variances(self._values, design)
                touched = np.diff(design.matrix.indptr) > 0
                own[touched] -= design.matrix.data**2 * features[design.matrix.indices, start]
            total += own
            if term.between_event:
                between += own
            for earlier, (other, other_term, _) in enumerate(self._terms[:rank]):
                mine = features[:, self._starts[earlier] : self._starts[earlier + 1]]
                if term.location.along_path:  # the inner loop is fastest along the path
                    shared = 2 * designs[other].paired(design, crosses[earlier] @ mine.T)
                else:
                    shared = 2 * design.paired(designs[other], mine @ crosses[earlier].T)
                total -= shared
                if term.between_event and other_term.between_event:
                    between -= shared
        return total, between

    def covariance(self, designs: Sequence[Design]) -> Floats:
        """The covariance between every two scenarios."""
        prior, cross = prior_and_cross(self._system, self._values, designs)
        covariance = prior - cross @ self._information() @ cross.T
        return np.asarray((covariance + covariance.T) / 2)


def prior_and_cross(
    system: System, values: Values, designs: Sequence[Design], between_only: bool = False
) -> tuple[Floats, Floats]:
    """The scenarios' prior covariance among themselves, and with the latent values."""
    rows = designs[0].matrix.shape[0]
    prior, cross = np.zeros((rows, rows)), np.zeros((rows, system.size))
    for term, design in zip(system.spec.terms, designs, strict=True):
        if (block := system.block_of(term)) and (term.between_event or not between_only):
            matrix, nodes = design.matrix, design.nodes
            prior += matrix @ (matrix @ term.covariance(values, nodes, nodes)).T
            cross[:, block.span] = matrix @ term.covariance(values, nodes, block.design.nodes)
    return prior, cross


def solved_variances(factor: Factor, designs: Sequence[Design], between_only: bool) -> Floats:
    """Those of a few scenarios, by one solve each, which is less work than making W."""
    prior, cross = prior_and_cross(factor.system, factor.values, designs, between_only)
    return np.asarray(prior.diagonal() - np.einsum("ij,ji->i", cross, factor.solve(factor.gram @ cross.T)))
