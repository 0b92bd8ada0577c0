"""One group of branches on one batch of scenarios."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from oq_ngmm.base.arrays import Floats, spans
from oq_ngmm.geometry.design import Design
from oq_ngmm.model.predictors import PathLength
from oq_ngmm.model.terms import Term
from oq_ngmm.posterior.cache import CACHE
from oq_ngmm.posterior.deviates import GROUP, Group
from oq_ngmm.prediction.adjustment import Adjustment
from oq_ngmm.prediction.batch import Batch
from oq_ngmm.prediction.options import Options
from oq_ngmm.prediction.periods import period_weights

_ROWS_AT_ONCE = 2048


def position(branch: int) -> tuple[int, int]:
    """The group of branch 1, 2, ..., and its column there."""
    return divmod(branch - 1, GROUP)


@dataclass(frozen=True)
class Piece:
    """A design and its coefficients in each branch, as (fitted IMTs, nodes, branches)."""

    term: Term
    design: Design
    coefficients: Floats


class BranchGroup:
    """The whole adjustments of a group's branches, or of `columns` of it.

    `remember` keeps the values at the nodes for later batches. `quick` allows `Group.quick`.
    """

    def __init__(
        self,
        batch: Batch,
        imts: Sequence[str],
        options: Options,
        number: int,
        columns: tuple[int, ...] | None = None,
        remember: bool = True,
        quick: bool = False,
    ) -> None:
        self.batch, self._remember, model = batch, remember, batch.model
        by_imt = [period_weights(model, imt) for imt in imts]
        self.fitted = tuple(imt for imt in model.imts if any(imt in dict(periods) for periods in by_imt))
        whole = any(len(periods) > 1 for periods in by_imt)  # interpolation needs them all
        columns = tuple(range(GROUP)) if whole or columns is None else columns
        self.group = Group(options.seed, number, columns, options.stream, quick)
        self.pieces = [
            self._piece(term, design) for term, design in zip(model.spec.terms, batch.designs, strict=True)
        ]
        if options.bound_attenuation or batch.posterior.always_bounded:
            self._bound()
        self._stretches: dict[str, Floats] = {}

    @property
    def nbytes(self) -> int:
        """Its memory."""
        return sum(piece.coefficients.nbytes for piece in self.pieces)

    def _piece(self, term: Term, design: Design) -> Piece:
        posterior, group = self.batch.posterior, self.group
        if self._remember:
            key = (posterior.token, "draws", self.fitted, term.name, group)
            draws = CACHE.at_nodes(
                key, design.nodes, lambda new: posterior.draws(self.fitted, term, new, group)
            )
        else:
            chunks = map(design.nodes.take, spans(max(len(design.nodes), 1), _ROWS_AT_ONCE))
            draws = np.concatenate([posterior.draws(self.fitted, term, nodes, group) for nodes in chunks])
        return Piece(term, design, np.ascontiguousarray(draws.transpose(1, 0, 2)))

    def _bound(self) -> None:
        """Cap each cell so that, with the backbone's own coefficient, it never amplifies."""
        spec = self.batch.model.spec
        term, backbone = spec.cell_term(), spec.backbone_attenuation
        assert backbone is not None and isinstance(term.predictor, PathLength)
        caps = np.array([-backbone.at(imt) for imt in self.fitted])[:, None, None]
        index = spec.terms.index(term)
        whole = self.pieces[index]
        if backbone.beyond_km <= term.predictor.beyond_km:
            self.pieces[index] = replace(whole, coefficients=np.minimum(whole.coefficients, caps))
            return
        # Where the backbone does not attenuate yet, the cap is zero. The far part gets the rest back.
        self.pieces[index] = replace(whole, coefficients=np.minimum(whole.coefficients, 0))
        far_term = replace(term, predictor=replace(term.predictor, beyond_km=backbone.beyond_km))
        far = self._piece(term, self.batch.model.design(far_term, self.batch.scenarios))
        self.pieces.append(replace(far, coefficients=far.coefficients.clip(0, caps)))

    def _sum(self, fitted: str, rows: slice, columns: slice, terms: Collection[str] | None = None) -> Floats:
        first, last, _ = rows.indices(len(self.batch))
        out = np.zeros((last - first, len(self.group.columns[columns])))
        for piece in self.pieces:
            if terms is None or piece.term.name in terms:
                table = np.ascontiguousarray(piece.coefficients[self.fitted.index(fitted), :, columns])
                piece.design.add_to(out, table, first, self.batch.for_large(piece.term, fitted))
        return out

    def _standardised(self, fitted: str, rows: slice, columns: slice) -> Floats:
        deviation = self._sum(fitted, rows, columns) - self.batch.mean(fitted)[rows, None]
        sd = self.batch.epistemic_sd(fitted).total[rows, None]
        return np.divide(deviation, sd, out=np.zeros_like(deviation), where=sd > 1e-12)

    def _stretch(self, imt: str) -> Floats:
        """What brings a blend of two periods' standardised deviations to the interpolated sd.

        A blend is narrower than its ends, by an amount set by their correlation. That is taken over this
        group, which is the same whatever branches are asked for.
        """
        if imt not in self._stretches:
            (shorter, wa), (longer, wb) = period_weights(self.batch.model, imt)
            correlation = np.empty(len(self.batch))
            for rows in spans(len(self.batch), _ROWS_AT_ONCE):
                a, b = (self._standardised(fitted, rows, slice(None)) for fitted in (shorter, longer))
                norm = np.sqrt((a * a).sum(axis=1) * (b * b).sum(axis=1))
                correlation[rows] = (a * b).sum(axis=1) / np.maximum(norm, 1e-300)
            width = np.sqrt(wa * wa + wb * wb + 2 * wa * wb * correlation)
            self._stretches[imt] = self.batch.epistemic_sd(imt).total / width
        return self._stretches[imt]

    def values(self, imt: str, rows: slice = slice(None), columns: slice = slice(None)) -> Floats:
        """The adjustments, as (rows, branches)."""
        periods = period_weights(self.batch.model, imt)
        if len(periods) == 1:
            return self._sum(periods[0][0], rows, columns)
        mixed = sum(weight * self._standardised(fitted, rows, columns) for fitted, weight in periods)
        return np.asarray(self.batch.mean(imt)[rows, None] + self._stretch(imt)[rows, None] * mixed)

    def deviations(self, imt: str, terms: Collection[str], rows: slice = slice(None)) -> Floats:
        """Some terms' part of the branches' deviations from the mean."""
        periods, out = period_weights(self.batch.model, imt), np.zeros((1, 1))
        for fitted, weight in periods:
            part, means = self._sum(fitted, rows, slice(None), terms), self.batch.term_means(fitted)
            part -= sum(means[name][rows, None] for name in terms)
            if len(periods) == 1:
                return part
            ratio = self._stretch(imt)[rows] / np.maximum(self.batch.epistemic_sd(fitted).total[rows], 1e-12)
            out = out + weight * ratio[:, None] * part
        return out


def branch_values(adjustment: Adjustment, imts: Sequence[str], count: int) -> Floats:
    """Branches 1 to `count`, as (IMTs, scenarios, branches)."""
    batch, options = adjustment.batch, adjustment.options
    out = np.empty((len(imts), len(batch), count))
    order = batch.posterior.group_order(-(-count // GROUP))
    batch.posterior.expect([Group(options.seed, number, stream=options.stream) for number in order])
    for group in order:
        branches = BranchGroup(batch, imts, options, group, remember=False)
        first = group * GROUP
        for index, imt in enumerate(imts):
            terms = branches.values(imt, columns=slice(0, count - first))
            out[index, :, first : first + GROUP] = adjustment.on_top(
                terms, imt, group, tuple(range(terms.shape[1]))
            )
    return out
