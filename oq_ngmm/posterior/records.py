"""The posterior of a model that is solved on its records. Its branches are conditioned as in `pathwise`."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from oq_ngmm.base.arrays import Floats, spans
from oq_ngmm.base.keys import distinct
from oq_ngmm.geometry.design import Design, Nodes
from oq_ngmm.model.fitted import EVENT_NOISE, RECORD_NOISE, FittedModel
from oq_ngmm.model.terms import Term
from oq_ngmm.posterior.cache import CACHE, FACTORS, WEIGHTS
from oq_ngmm.posterior.deviates import Group
from oq_ngmm.posterior.interface import Posterior
from oq_ngmm.posterior.pathwise import prior_draws
from oq_ngmm.solver.records import RecordFactor, RecordSystem, within_root
from oq_ngmm.solver.system import Geometry

_MOST_VALUES = 50_000_000  # in one matrix of nodes or scenarios by records

Pieces = list[tuple[Term, Design]]


class RecordPosterior(Posterior):
    """Exact at the fitted hyperparameters."""

    def __init__(self, model: FittedModel) -> None:
        super().__init__(model)
        self._systems: dict[str, RecordSystem] = {}
        self._weights: dict[str, Floats] = {}

    @cached_property
    def geometry(self) -> Geometry:
        """The designs of the records."""
        return Geometry(self.model.spec, self.model.records, self.model.projection)

    @cached_property
    def _at_records(self) -> dict[str, Design]:
        """The same with no knots, which has fewer nodes."""
        return {term.name: term.design(self.geometry.scenarios, exact=True) for term in self.model.spec.terms}

    def system(self, imt: str) -> RecordSystem:
        """The records of one IMT."""
        if imt not in self._systems:
            self._systems[imt] = RecordSystem(self.geometry, imt, self.model.fits[imt].response)
        return self._systems[imt]

    def factor(self, imt: str) -> RecordFactor:
        """Their factorised covariance."""
        system, key = self.system(imt), (self.token, "factor", imt)
        if FACTORS.find(key) is None:
            FACTORS.make_room(self.factor_bytes(imt))
        factor = FACTORS.get(key, lambda: RecordFactor(system, self.model.fits[imt].values))
        system.release()
        self._weights[imt] = factor.weights
        return factor

    def factor_bytes(self, imt: str) -> int:
        return 8 * int(np.count_nonzero(~np.isnan(self.model.fits[imt].response))) ** 2

    def _kriged(self, imt: str, term: Term, nodes: Nodes, weights: Floats) -> Floats:
        """A coefficient's prior mean plus its covariance with the records times weights, as (nodes, columns)."""
        if not term.applies_to(imt):
            return np.zeros((len(nodes), weights.shape[1]))
        values = self.model.fits[imt].values
        design = self.system(imt).design(term, values)
        return np.asarray(
            term.mean + self.cross(imt, term, nodes, design.nodes) @ (design.matrix.T @ weights)
        )

    def means(self, imt: str, term: Term, nodes: Nodes) -> Floats:
        weights = (self._weights[imt] if imt in self._weights else self.factor(imt).weights)[:, None]
        key = self.token, "means", imt, term.name
        return CACHE.at_nodes(key, nodes, lambda new: self._kriged(imt, term, new, weights))[:, 0]

    def event_terms(self, imt: str, residuals: Floats) -> Floats:
        return self.factor(imt).event_terms

    def _pieces(self, imt: str, designs: Sequence[Design]) -> Pieces:
        pairs = zip(self.model.spec.terms, designs, strict=True)
        return [(term, design) for term, design in pairs if term.applies_to(imt) and design.matrix.nnz]

    def _whitened(self, imt: str, pieces: Pieces) -> Floats:
        """The scenarios' prior covariance with the records times L⁻ᵀ, as (scenarios, records)."""
        system, values = self.system(imt), self.model.fits[imt].values
        total = np.zeros((pieces[0][1].matrix.shape[0], system.size))
        for rows in spans(len(total), max(_MOST_VALUES // (24 * system.size), 1)):
            for term, whole in pieces:
                design = whole.take(rows)[0]
                table = np.zeros((len(design.nodes), system.size))
                for nodes, left, right in system.cross(term, values, design.nodes):
                    table[nodes] = right if left is None else left @ right
                design.add_to(total[rows], table)
        return self.factor(imt).whiten(total)

    def _rank(self, imt: str, pieces: Pieces) -> int:
        """About how many rows `cross` gives for all the pieces."""
        system, total = self.system(imt), 0
        for term, design in pieces:
            old = system.designs[term.name].nodes
            if not term.axis_kernels:
                total += min(len(design.nodes), len(old))
                continue
            levels = [len(distinct(axis.key)[1]) for axis in design.nodes.axes]
            inner = int(np.argmax(levels))
            of_old = (
                system.size if term.axes[inner] == "log_distance" else len(distinct(old.axes[inner].key)[1])
            )
            total += min(len(design.nodes), math.prod(levels) // levels[inner] * of_old)
        return total

    def _roots_at_nodes(self, imt: str, pieces: Pieces) -> Floats:
        """A row for each node of each piece, whose products are the covariance that the records explain."""
        system, values = self.system(imt), self.model.fits[imt].values
        starts = np.cumsum([0, *(len(design.nodes) for _, design in pieces)])
        blocks = [
            (start + rows, left, right)
            for start, (term, design) in zip(starts, pieces, strict=False)
            for rows, left, right in system.cross(term, values, design.nodes)
        ]
        if not blocks:
            return np.zeros((starts[-1], 1))
        white = self.factor(imt).whiten(np.vstack([right for _, _, right in blocks]))
        if 2 * len(white) < system.size:  # the same products, from shorter rows
            root, order, rank, _ = linalg.lapack.dpstrf(white @ white.T, lower=True, tol=0.0)
            white = np.tril(root)[np.argsort(order), :rank]
        table, ends = (
            np.zeros((starts[-1], white.shape[1])),
            np.cumsum([len(right) for _, _, right in blocks]),
        )
        for (rows, left, _), part in zip(blocks, np.split(white, ends[:-1]), strict=True):
            table[rows] = part if left is None else left @ part
        return table

    def _explained(self, imt: str, pieces: Pieces) -> Floats:
        """What the records take off each scenario's prior variance. Scenarios or nodes, the fewer, are solved for."""
        size, rows, rank = self.system(imt).size, pieces[0][1].matrix.shape[0], self._rank(imt, pieces)
        at_nodes = sum(len(design.nodes) for _, design in pieces) * (rank if 2 * rank < size else size)
        if rows > 1 and (rows * size if rows <= rank else max(rank * size, at_nodes)) > _MOST_VALUES:
            halves = ([(t, d.take(half)[0]) for t, d in pieces] for half in spans(rows, -(-rows // 2)))
            return np.concatenate([self._explained(imt, half) for half in halves])
        if rows <= rank:
            parts: Iterable[Floats] = [self._whitened(imt, pieces)]
        else:
            table, matrix = (
                self._roots_at_nodes(imt, pieces),
                sparse.hstack([d.matrix for _, d in pieces], "csr"),
            )
            parts = (matrix[some] @ table for some in spans(rows, 256))
        return np.concatenate([np.einsum("ij,ij->i", part, part) for part in parts])

    def _variance(self, imt: str, pieces: Pieces, rows: int) -> Floats:
        values, total = self.model.fits[imt].values, np.zeros(rows)
        for term, design in pieces:
            if term.location.along_path:
                total += design.paired(design, term.covariance(values, design.nodes, design.nodes))
            else:
                total += term.prior_variances(values, design)
        if pieces:  # scenarios of one epicentre and site go side by side, so that halves have fewer nodes
            single = [d for _, d in pieces if np.array_equal(d.matrix.indptr, np.arange(rows + 1))]
            order = np.lexsort(
                [np.zeros(rows), *(d.matrix.indices for d in sorted(single, key=lambda d: len(d.nodes)))]
            )
            total[order] -= self._explained(imt, [(term, design.take(order)[0]) for term, design in pieces])
        return total

    def variances(self, imt: str, designs: Sequence[Design]) -> tuple[Floats, Floats]:
        pieces, rows = self._pieces(imt, designs), designs[0].matrix.shape[0]
        between = [(term, design) for term, design in pieces if term.between_event]
        return self._variance(imt, pieces, rows), self._variance(imt, between, rows)

    def covariance(self, imt: str, designs: Sequence[Design]) -> Floats:
        pieces, values = self._pieces(imt, designs), self.model.fits[imt].values
        white = self._whitened(imt, pieces)
        covariance = -(white @ white.T)
        for term, design in pieces:
            for rows in spans(len(covariance), 64):
                part = design.take(rows)[0]
                covariance[rows] += (
                    part.matrix @ (design.matrix @ term.covariance(values, design.nodes, part.nodes)).T
                )
        return np.asarray((covariance + covariance.T) / 2)

    def _within_root(self, imt: str) -> sparse.csr_array:
        """Over all records, usable or not, so that the IMTs of a branch share their draws."""
        key = self.token, "within", imt
        if (root := CACHE.find(key)) is None:
            root = within_root(self.geometry, self.model.fits[imt].values)
            CACHE.keep(key, root, 12 * root.nnz)
        return root

    def _simulated(self, imts: tuple[str, ...], group: Group) -> Floats:
        """Every record under the prior, less its mean, as (IMTs, records, branches)."""
        model, geometry = self.model, self.geometry
        total = np.zeros((len(imts), len(geometry.mag), len(group)))
        for term in model.spec.terms:
            design = self._at_records[term.name]
            field = prior_draws(self, imts, term, design.nodes, group)
            for index, imt in enumerate(imts):
                by_row = model.spec.for_large(term, model.fits[imt].values, geometry.mag)
                design.add_to(total[index], np.ascontiguousarray(field[:, index]), 0, by_row)
        event_of_row, first = distinct(geometry.event_keys)
        events = group.normals(EVENT_NOISE, geometry.event_keys[first], model.mixing(EVENT_NOISE, imts))
        own = group.normals(RECORD_NOISE, geometry.record_keys, model.mixing(RECORD_NOISE, imts))
        for index, imt in enumerate(imts):
            tau = model.spec.aleatory.at(model.fits[imt].values, geometry.mag, geometry.scenarios).tau.value
            total[index] += (
                tau[:, None] * events[event_of_row, index] + self._within_root(imt) @ own[:, index]
            )
        return total

    def _branch_weights(self, imts: tuple[str, ...], group: Group) -> Floats:
        """C⁻¹ (y - simulated records) as (IMTs, usable records, branches), padded to all the records.

        Where the IMTs' factors do not all fit in memory, each that is made serves the coming groups too.
        """
        if (found := WEIGHTS.find((self.token, imts, group))) is not None:
            return np.asarray(found)
        groups = [group]
        if sum(map(self.factor_bytes, imts)) > FACTORS.limit and group in self.coming:
            room = WEIGHTS.limit // (8 * len(imts) * len(self.geometry.mag) * len(group) + 2048)
            groups = self.coming[self.coming.index(group) :][: max(room, 1)]
            WEIGHTS.make_room(WEIGHTS.limit)
        tables = [self._simulated(imts, each) for each in groups]
        for index, imt in enumerate(imts):
            system = self.system(imt)
            for table in tables:
                gap = system.y[:, None] - table[index, system.rows]
                table[index, : system.size] = self.factor(imt).precision_times(gap)
        for each, table in zip(groups, tables, strict=True):
            WEIGHTS.keep((self.token, imts, each), table, table.nbytes)
        return tables[0]

    def draws(self, imts: tuple[str, ...], term: Term, nodes: Nodes, group: Group) -> Floats:
        weights, out = self._branch_weights(imts, group), prior_draws(self, imts, term, nodes, group)
        for index, imt in enumerate(imts):
            out[:, index] += self._kriged(imt, term, nodes, weights[index, : self.system(imt).size])
        return out
