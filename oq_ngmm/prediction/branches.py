"""One group of branches on one batch of scenarios."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from oq_ngmm.base.arrays import Floats, spans
from oq_ngmm.cache import CACHE, Cache
from oq_ngmm.draws.deviates import GROUP, Group, run_of
from oq_ngmm.geometry.design import Design
from oq_ngmm.model.predictors import PathLength
from oq_ngmm.model.terms import Term
from oq_ngmm.prediction.adjustment import Adjustment
from oq_ngmm.prediction.batch import Batch
from oq_ngmm.prediction.imt_functions import Response
from oq_ngmm.prediction.responses import ROWS_AT_ONCE

_ROWS_AT_ONCE = 2048
_BYTES_OF_RESPONSES = 384 * 2**20


def position(branch: int) -> tuple[int, int]:
    """The group of branch 1, 2, ..., and its column there."""
    return divmod(branch - 1, GROUP)


@dataclass(frozen=True)
class DrawnTerm:
    """A term's design, and its coefficients in each branch as (fitted IMTs, nodes, branches)."""

    term: Term
    design: Design
    coefficients: Floats
    shrinkage: Floats | None = None
    """For bounded cells, what multiplies a path's sum where that is positive."""


class BranchGroup:
    """The terms' sum in the branches of a group. `remember` keeps the values at the nodes for later batches."""

    def __init__(
        self,
        batch: Batch,
        imts: Sequence[str],
        group: Group,
        bound_attenuation: bool = False,
        remember: bool = True,
    ) -> None:
        self.batch = batch
        self._remember = remember
        model = batch.model
        functions = [batch.function(imt) for imt in imts]
        self.fitted = tuple(
            imt for imt in model.imts if any(imt in function.weights for function in functions)
        )
        if any(function.needs_whole_group for function in functions):
            group = replace(group, columns=tuple(range(GROUP)))
        self.group = group
        self.drawn: list[DrawnTerm] = []
        is_bounded = bound_attenuation or batch.posterior.always_bounded
        for term, design in zip(model.spec.terms, batch.designs, strict=True):
            if is_bounded and term == model.spec.cell_term():
                self.drawn.append(self._bounded(term))
            else:
                self.drawn.append(DrawnTerm(term, design, self._coefficients(term, design)))
        self._deviation_weights: dict[str, dict[str, Floats] | None] = {}
        self._correlations: dict[tuple[str, str], Floats] = {}
        self._responses = list({each.imt: each for each in functions if isinstance(each, Response)}.values())
        self._response_blocks = Cache(_BYTES_OF_RESPONSES)

    @property
    def nbytes(self) -> int:
        """Its memory."""
        return sum(drawn.coefficients.nbytes for drawn in self.drawn)

    def _coefficients(self, term: Term, design: Design) -> Floats:
        """At a design's nodes, as (fitted IMTs, nodes, branches)."""
        posterior = self.batch.posterior
        draw = partial(posterior.draws, self.fitted, term, group=self.group)
        if self._remember:
            draws = CACHE.at_nodes(
                (posterior.token, "draws", self.fitted, term.name, self.group), design.nodes, draw
            )
        else:
            chunks = spans(max(len(design.nodes), 1), _ROWS_AT_ONCE)
            draws = np.concatenate([draw(design.nodes.take(chunk)) for chunk in chunks])
        return np.ascontiguousarray(draws.transpose(1, 0, 2))

    def _bounded(self, term: Term) -> DrawnTerm:
        """The cells, each capped so that, with the backbone's own coefficient, it never amplifies.

        A path beyond the longest record is shrunk only where its sum is positive. A negative sum that was
        shrunk would fade with distance, and the motion would rise.
        """
        backbone = self.batch.model.spec.backbone_attenuation
        assert backbone is not None and isinstance(term.predictor, PathLength)
        caps = np.array([-backbone.at(imt) for imt in self.fitted])[:, None, None]
        whole = self.batch.whole_paths(term)
        coefficients = self._coefficients(term, whole)
        shrinkage = self.batch.model.path_shrinkage(term, self.batch.scenarios)
        if backbone.beyond_km <= term.predictor.beyond_km:
            return DrawnTerm(term, whole, np.minimum(coefficients, caps), shrinkage)
        # Where the backbone does not attenuate yet, the cap is zero. The far part gets the rest back.
        far = self.batch.whole_paths(
            replace(term, predictor=replace(term.predictor, beyond_km=backbone.beyond_km))
        )
        of_both = [np.minimum(coefficients, 0), self._coefficients(term, far).clip(0, caps)]
        return DrawnTerm(term, whole.beside(far), np.concatenate(of_both, axis=1), shrinkage)

    def _sum(self, fitted: str, rows: slice, columns: slice, terms: Collection[str] | None = None) -> Floats:
        """Of all the terms or some, at a fitted IMT, as (rows, branches)."""
        first, last, _ = rows.indices(len(self.batch))
        total = np.zeros((last - first, len(self.group.columns[columns])))
        for drawn in self.drawn:
            if terms is not None and drawn.term.name not in terms:
                continue
            coefficients = np.ascontiguousarray(drawn.coefficients[self.fitted.index(fitted), :, columns])
            amplitude = self.batch.amplitude(drawn.term, fitted)
            if drawn.shrinkage is None:
                drawn.design.add_to(total, coefficients, first, amplitude)
            else:
                along_path = np.zeros(total.shape)
                drawn.design.add_to(along_path, coefficients, first, amplitude)
                total += np.minimum(along_path, drawn.shrinkage[rows, None] * along_path)
        return total

    def _from_mean(
        self, fitted: str, rows: slice, columns: slice, terms: Collection[str] | None = None
    ) -> Floats:
        """`_sum` less its posterior mean."""
        if terms is None:
            mean = self.batch.mean(fitted)[rows, None]
        else:
            mean = sum((self.batch.term_means(fitted)[name][rows, None] for name in terms), np.zeros((1, 1)))
        deviations = self._sum(fitted, rows, columns, terms)
        deviations -= mean
        return deviations

    def _correlation(self, first: str, second: str) -> Floats:
        """Between two fitted IMTs' deviations in each scenario, over the whole group.

        The group is the same whatever branches are asked for.
        """
        if (first, second) in self._correlations:
            return self._correlations[first, second]
        correlation = np.empty(len(self.batch))
        for rows in spans(len(self.batch), _ROWS_AT_ONCE):
            at_first = self._from_mean(first, rows, slice(None))
            at_second = self._from_mean(second, rows, slice(None))
            norm = np.sqrt((at_first**2).sum(axis=1) * (at_second**2).sum(axis=1))
            correlation[rows] = (at_first * at_second).sum(axis=1) / np.maximum(norm, 1e-300)
        self._correlations[first, second] = correlation
        return correlation

    def _weights_for(self, imt: str) -> dict[str, Floats] | None:
        if imt not in self._deviation_weights:
            function = self.batch.function(imt)
            self._deviation_weights[imt] = function.deviation_weights(self.batch.total_sd, self._correlation)
        return self._deviation_weights[imt]

    def _response_block(self, rows: slice, terms: Collection[str] | None) -> Floats:
        """All the group's response spectra, as (IMTs, rows, branches). With `terms`, what those alone change."""
        responses = self.batch.responses
        if terms is None:
            sums = np.stack([self._sum(fitted, rows, slice(None)) for fitted in self.fitted], axis=1)
            return responses.adjustments(self._responses, sums, rows)
        means = responses.mean_terms(rows)[:, :, None]
        changes = np.stack(
            [self._from_mean(fitted, rows, slice(None), terms) for fitted in self.fitted], axis=1
        )
        at_means = responses.adjustments(self._responses, means, rows)
        return np.asarray(responses.adjustments(self._responses, means + changes, rows) - at_means)

    def _response(
        self, function: Response, terms: Collection[str] | None, rows: slice, columns: slice
    ) -> Floats:
        """Every period needs the same sums at the frequencies, so all are worked out at once, in blocks of rows."""
        index = [each.imt for each in self._responses].index(function.imt)
        first, last, _ = rows.indices(len(self.batch))
        parts = [np.empty((0, len(self.group.columns[columns])))]
        for start in range(first - first % ROWS_AT_ONCE, last, ROWS_AT_ONCE):
            key = start, None if terms is None else frozenset(terms)
            if (block := self._response_blocks.find(key)) is None:
                block = self._response_block(slice(start, start + ROWS_AT_ONCE), terms)
                self._response_blocks.keep(key, block, block.nbytes)
            parts.append(block[index, max(first - start, 0) : last - start, columns])
        return np.concatenate(parts)

    def deviations(
        self,
        imt: str,
        terms: Collection[str] | None = None,
        rows: slice = slice(None),
        columns: slice = slice(None),
    ) -> Floats:
        """The branches' deviations from the mean, or some terms' part of them, as (rows, branches)."""
        if isinstance(function := self.batch.function(imt), Response):
            found = self._response(function, terms, rows, columns)
            return found - self.batch.mean(imt)[rows, None] if terms is None else found
        weights = self._weights_for(imt)
        if weights is None:
            return self._from_mean(self.batch.function(imt).imt, rows, columns, terms)
        parts = (
            np.broadcast_to(weight, len(self.batch))[rows, None]
            * self._from_mean(fitted, rows, columns, terms)
            for fitted, weight in weights.items()
        )
        return np.asarray(sum(parts))

    def values(self, imt: str, rows: slice = slice(None), columns: slice = slice(None)) -> Floats:
        """The adjustments, as (rows, branches)."""
        if isinstance(function := self.batch.function(imt), Response):
            return self._response(function, None, rows, columns)
        if self._weights_for(imt) is None:
            return self._sum(self.batch.function(imt).imt, rows, columns)
        return np.asarray(self.batch.mean(imt)[rows, None] + self.deviations(imt, None, rows, columns))


def branch_values(
    adjustment: Adjustment, imts: Sequence[str], count: int, advance: Callable[[], None] = lambda: None
) -> Floats:
    """Branches 1 to `count`, as (IMTs, scenarios, branches). `advance` is called after each group."""
    batch = adjustment.batch
    options = adjustment.options
    values = np.empty((len(imts), len(batch), count))
    numbers = batch.posterior.group_order(-(-count // GROUP))
    for group in run_of(options.group(number) for number in numbers):
        branches = BranchGroup(batch, imts, group, options.bound_attenuation, remember=False)
        first = group.number * GROUP
        for index, imt in enumerate(imts):
            terms = branches.values(imt, columns=slice(0, count - first))
            columns = tuple(range(terms.shape[1]))
            values[index, :, first : first + GROUP] = adjustment.on_top(terms, imt, group.number, columns)
        advance()
    return values
