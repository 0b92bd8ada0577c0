"""The posterior of a model whose attenuation cells were truncated, so that none amplifies.

The crossed cells have no closed form, so the bundle holds Stan's draws of them. A branch takes one draw.
Given it, the other terms are Gaussian, and so are the cells that no record crossed, which are then capped.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import linalg, optimize, special

from oq_ngmm.base.arrays import Floats, Ints, halves
from oq_ngmm.base.errors import InputError
from oq_ngmm.cache import CACHE
from oq_ngmm.draws.deviates import GROUP, Group
from oq_ngmm.draws.prior import prior_draws
from oq_ngmm.draws.records import columns_by_draw
from oq_ngmm.geometry.design import Design, Nodes
from oq_ngmm.geometry.scenarios import Scenarios
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.model.predictors import PathLength
from oq_ngmm.model.products import distances_between
from oq_ngmm.model.spec import Spec
from oq_ngmm.model.terms import Term, Values
from oq_ngmm.posterior.interface import Posterior
from oq_ngmm.posterior.process import ProcessPosterior

CELL_DRAWS = "cells/below_cap"
CELL_KEYS = "cells/keys"
"""A fit's arrays: how far each crossed cell lies below the cap, as (cells, draws), and the cells' keys."""

_JITTER = 1e-7  # of the prior variance
_MOST_CELLS = 2048  # in one table of covariances


def cell_cap(spec: Spec, imt: str) -> float:
    """The largest adjustment of a cell. It is zero if cells count where the backbone does not attenuate."""
    predictor = spec.cell_term().predictor
    backbone = spec.backbone_attenuation
    assert backbone is not None and isinstance(predictor, PathLength)
    return -backbone.at(imt) if backbone.beyond_km <= predictor.beyond_km else 0.0


def _standardised(draws: Floats) -> Floats:
    """Each row less its mean, at a length of 1."""
    deviations = draws - draws.mean(axis=1, keepdims=True)
    return np.asarray(deviations / np.maximum(np.linalg.norm(deviations, axis=1, keepdims=True), 1e-300))


def paired(first: Floats, second: Floats) -> tuple[Ints, float]:
    """The order of `second`'s draws that best matches `first`'s, and the mean correlation that it gives.

    Both are (cells, draws).
    """
    likeness = _standardised(first).T @ _standardised(second) / max(len(first), 1)
    rows, order = optimize.linear_sum_assignment(likeness, maximize=True)
    return order, float(likeness[rows, order].sum())


@dataclass(frozen=True)
class Crossed:
    """One IMT's crossed cells."""

    design: Design
    draws: Floats
    """(cells, draws), in the order that pairs them with the previous IMT's."""
    correlation: float | None
    """With the previous IMT, on average over the cells that both cross."""

    def numbers(self, group: Group) -> Ints:
        """The draw of each branch."""
        return np.asarray((group.number * GROUP + np.array(group.columns)) % self.draws.shape[1])

    def where(self, nodes: Nodes) -> Ints:
        """Each node's number among the crossed cells, or -1."""
        keys = self.design.nodes.key
        order = np.argsort(keys)
        found = order[np.searchsorted(keys, nodes.key, sorter=order).clip(max=len(keys) - 1)]
        return np.where(keys[found] == nodes.key, found, -1)


class _Others(ProcessPosterior):
    """The other terms, given the cells' mean. A branch is conditioned on its own draw of the cells."""

    def __init__(self, model: FittedModel, crossed: dict[str, Crossed]) -> None:
        fits = dict(model.fits)
        for imt, cells in crossed.items():
            response = fits[imt].response.copy()
            response[~np.isnan(response)] -= cells.design.matrix @ cells.draws.mean(axis=1)
            fits[imt] = replace(fits[imt], response=response)
        super().__init__(replace(model, spec=model.spec.without([model.spec.cell_term().name]), fits=fits))
        self._crossed = crossed

    def _left_by(self, imt: str, numbers: Ints) -> Floats:
        cells = self._crossed[imt]
        return np.asarray(cells.design.matrix @ (cells.draws.mean(axis=1)[:, None] - cells.draws[:, numbers]))

    def observed(self, imt: str, group: Group) -> Floats:
        plain = super().observed(imt, group)
        return (
            plain + self._left_by(imt, self._crossed[imt].numbers(group)) if imt in self._crossed else plain
        )

    def shifts(self, imt: str, term: Term, nodes: Nodes) -> Floats:
        """How each draw of the cells moves a coefficient's mean, as (nodes, draws)."""
        numbers = np.arange(self._crossed[imt].draws.shape[1])
        if not term.applies_to(imt):
            return np.zeros((len(nodes), len(numbers)))
        factor = self.factor(imt)
        weights = CACHE.get(
            (self.token, "shifts", imt), lambda: factor.weights_of(self._left_by(imt, numbers))
        )
        old = self.system(imt).designs[term.name].nodes
        return CACHE.at_nodes(
            (self.token, "shifts", imt, term.name),
            nodes,
            lambda new: term.covariance(factor.values, new, old) @ factor.at_nodes(term, weights),
        )


def _capped(means: Floats, sds: Floats, cap: float) -> tuple[Floats, Floats, Floats, Floats]:
    """Of min(normal, cap): the mean, the first two Hermite coefficients, and the variance beyond them."""
    room = ((cap - means) / np.maximum(sds, 1e-300)).clip(-30, 30)
    below = special.ndtr(room)
    above = special.ndtr(-room)
    density = np.exp(-room * room / 2) / np.sqrt(2 * np.pi)
    loss = density - room * above
    variance = below + room * room * above - room * density - loss**2
    rest = np.maximum(variance - below**2 - density**2 / 2, 0)
    mean = np.minimum(np.where(room > 0, means - sds * loss, cap - sds * (loss + room)), cap)
    return mean, sds * below, sds * density / np.sqrt(2), sds * np.sqrt(rest)


class TruncatedPosterior(Posterior):
    """The mean is the branches', caps included. The variance is theirs at the central hyperparameters."""

    always_bounded = True

    def __init__(self, model: FittedModel) -> None:
        super().__init__(model)
        self.term = model.spec.cell_term()
        self.crossed = self._read_cells()
        self._others = _Others(model, self.crossed)

    def _read_cells(self) -> dict[str, Crossed]:
        model = self.model
        found: dict[str, Crossed] = {}
        whole = self.term.design(Scenarios(model.records, model.projection))
        for imt, fit in model.fits.items():
            if not self.term.applies_to(imt):
                continue
            design = whole.take(np.flatnonzero(~np.isnan(fit.response)))[0]
            below = fit.arrays.get(CELL_DRAWS)
            keys = fit.arrays.get(CELL_KEYS)
            if below is None or keys is None or not np.array_equal(np.sort(keys), np.sort(design.nodes.key)):
                raise InputError(f"The truncated cells of {imt} do not fit the records. Fit the model again.")
            rows = np.argsort(keys)[design.nodes.key.argsort().argsort()]
            cells = Crossed(design, cell_cap(model.spec, imt) - below[rows].astype(float), None)
            previous = next(reversed(found.values()), None)
            if previous and previous.draws.shape[1] == cells.draws.shape[1]:
                where = previous.where(design.nodes)
                order, correlation = paired(previous.draws[where[where >= 0]], cells.draws[where >= 0])
                cells = Crossed(design, cells.draws[:, order], correlation)
            found[imt] = cells
        return found

    def _root(self, imt: str, draw: int | None) -> tuple[Values, Floats]:
        """The hyperparameters of one draw or their centre, and the crossed cells' prior Cholesky factor."""
        fit = self.model.fits[imt]
        nodes = self.crossed[imt].design.nodes
        values = fit.values if draw is None else fit.hyperparameter_draws[draw]

        def make() -> Floats:
            prior = self.term.covariance(values, nodes, nodes)
            prior.flat[:: len(nodes) + 1] *= 1 + _JITTER
            return np.asarray(linalg.cholesky(prior, lower=True))

        return values, CACHE.get((self.token, "root", imt, draw), make)

    def _given_crossed(self, imt: str, nodes: Nodes, draw: int | None) -> tuple[Floats, Floats, Floats]:
        """Before the cap: the means as (nodes, draws), the sds as a column, and a root of what is known."""
        cells = self.crossed[imt]
        values, root = self._root(imt, draw)
        known = linalg.solve_triangular(
            root, self.term.covariance(values, cells.design.nodes, nodes), lower=True
        )
        means = self.term.mean + known.T @ linalg.solve_triangular(
            root, cells.draws - self.term.mean, lower=True
        )
        sds = np.sqrt(np.maximum(self.term.variance(values) - (known**2).sum(axis=0), 0))
        where = cells.where(nodes)
        means[where >= 0] = cells.draws[where[where >= 0]]
        sds[where >= 0] = 0
        return means, sds[:, None], known

    def _cell_means(self, imt: str, nodes: Nodes) -> Floats:
        cells = self.crossed[imt]
        cap = cell_cap(self.model.spec, imt)
        where = cells.where(nodes)
        out = cells.draws.mean(axis=1)[where]
        new = np.flatnonzero(where < 0)
        if len(new):
            draws = range(len(self.model.fits[imt].hyperparameter_draws))
            given = (self._given_crossed(imt, nodes.take(new), draw)[:2] for draw in draws)
            out[new] = np.mean([_capped(*each, cap)[0].mean(axis=1) for each in given], axis=0)
        return np.asarray(out)

    def means(self, imt: str, term: Term, nodes: Nodes) -> Floats:
        if term.name != self.term.name:
            return self._others.means(imt, term, nodes)
        if imt not in self.crossed:
            return np.zeros(len(nodes))
        return CACHE.at_nodes((self.token, "means", imt), nodes, partial(self._cell_means, imt))

    def _cell_spread(self, imt: str, nodes: Nodes) -> tuple[Floats, Floats]:
        """The capped cells' mean under each draw, and their covariance given a draw.

        The covariance is Mehler's series in the correlation, whose third power takes all that is left.
        """
        means, sds, known = self._given_crossed(imt, nodes, None)
        means, *series = _capped(means, sds, cell_cap(self.model.spec, imt))
        table = np.zeros((len(nodes), len(nodes)))
        new = np.flatnonzero(sds[:, 0] > 0)
        fresh = nodes.take(new)
        known = known[:, new]
        correlation = self.term.covariance(self.model.fits[imt].values, fresh, fresh) - known.T @ known
        correlation = (correlation / (sds[new] * sds[new].T)).clip(-1, 1)
        total = np.zeros_like(correlation)
        for size in reversed(series):
            total = (total + size[new] @ size[new].T / size.shape[1]) * correlation
        table[np.ix_(new, new)] = total
        return means - means.mean(axis=1, keepdims=True), table

    def _split(self, designs: Sequence[Design]) -> tuple[Design, list[Design]]:
        others = list(designs)
        return others.pop(self.model.spec.terms.index(self.term)), others

    def _by_draw(self, imt: str, others: Sequence[Design], between_event: bool, out: Floats) -> None:
        """Add how each draw of the cells moves the between-event terms, or the rest."""
        for term, design in zip(self._others.model.spec.terms, others, strict=True):
            if term.between_event == between_event:
                design.add_to(out, self._others.shifts(imt, term, design.nodes))

    def _cell_variances(self, imt: str, designs: Sequence[Design]) -> Floats:
        """What the cells add to the total and to the between-event variance."""
        cells, others = self._split(designs)
        draws = self.crossed[imt].draws.shape[1]
        rows = cells.n_rows
        if rows > 1 and (len(cells.nodes) > _MOST_CELLS or rows * draws > 2**24):
            return np.hstack(
                [self._cell_variances(imt, [d.take(half)[0] for d in designs]) for half in halves(rows)]
            )
        moved = np.zeros((rows, draws))
        deviations, table = self._cell_spread(imt, cells.nodes)
        self._by_draw(imt, others, True, moved)
        between = np.einsum("ij,ij->i", moved, moved) / draws
        self._by_draw(imt, others, False, moved)
        cells.add_to(moved, np.ascontiguousarray(deviations))
        return np.array([np.einsum("ij,ij->i", moved, moved) / draws + cells.paired(cells, table), between])

    def variances(self, imt: str, designs: Sequence[Design]) -> tuple[Floats, Floats]:
        total, between = self._others.variances(imt, self._split(designs)[1])
        added = self._cell_variances(imt, designs) if imt in self.crossed else np.zeros(2)
        return total + added[0], between + added[1]

    def covariance(self, imt: str, designs: Sequence[Design]) -> Floats:
        cells, others = self._split(designs)
        covariance = self._others.covariance(imt, others)
        if imt in self.crossed:
            deviations, table = self._cell_spread(imt, cells.nodes)
            moved = np.ascontiguousarray(cells.matrix @ deviations)
            for between_event in (True, False):
                self._by_draw(imt, others, between_event, moved)
            covariance += moved @ moved.T / moved.shape[1] + cells.matrix @ (cells.matrix @ table).T
        return covariance

    def draws(self, imts: tuple[str, ...], term: Term, nodes: Nodes, group: Group) -> Floats:
        if term.name != self.term.name:
            return self._others.draws(imts, term, nodes, group)
        out = prior_draws(self.model, imts, term, nodes, group)
        for index, imt in enumerate(imts):
            if imt not in self.crossed:
                continue
            cells = self.crossed[imt]
            crossed = cells.design.nodes
            chosen = cells.draws[:, cells.numbers(group)]
            prior = CACHE.get((self.token, "prior", imt, group), partial(self._prior_at_crossed, imt, group))
            gap = chosen - term.mean - prior
            distances = distances_between(nodes, crossed)
            for draw, columns in columns_by_draw(self.model, imt, group):
                values, root = self._root(imt, draw)
                weights = linalg.cho_solve((root, True), gap[:, columns], check_finite=False)
                out[:, index][:, columns] += term.covariance(values, nodes, crossed, distances) @ weights
            where = cells.where(nodes)
            out[:, index] += term.mean
            out[where >= 0, index] = chosen[where[where >= 0]]
            np.minimum(out[:, index], cell_cap(self.model.spec, imt), out=out[:, index])
        return out

    def _prior_at_crossed(self, imt: str, group: Group) -> Floats:
        return prior_draws(self.model, (imt,), self.term, self.crossed[imt].design.nodes, group)[:, 0]

    def factor_bytes(self, imt: str) -> int:
        return self._others.factor_bytes(imt)

    def group_order(self, groups: int) -> list[int]:
        return self._others.group_order(groups)
