"""The posterior of Gaussian-process terms, rebuilt from a model's records and hyperparameters.

A branch is drawn by pathwise conditioning (Matheron's rule):

    f(x) = g(x) + k(x, X) Z' C⁻¹ (y - Z g(X) - ε)

where g is a draw from the prior, defined at every point, and ε a draw of δB0 and δWS0.
"""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from oq_ngmm.base.arrays import Floats, spans
from oq_ngmm.base.errors import warn
from oq_ngmm.base.steps import steps_of
from oq_ngmm.cache import CACHE, FACTORS, WEIGHTS, widen_caches
from oq_ngmm.draws.deviates import Group
from oq_ngmm.draws.prior import prior_draws
from oq_ngmm.draws.records import columns_by_draw, simulated_records
from oq_ngmm.geometry.design import Design, Nodes
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.model.products import distances_to_share
from oq_ngmm.model.terms import Term
from oq_ngmm.posterior.interface import Posterior
from oq_ngmm.solver.choice import factorise, system_of
from oq_ngmm.solver.geometry import Geometry
from oq_ngmm.solver.interface import Factor, Pieces, System

EXACT_MIXTURE = 600
"""The most unknowns at which a variance is worked out under every draw of the hyperparameters."""

SAMPLING_MARGIN = 1.045
"""On an sd that is sampled: twice the standard error of 1,024 worlds."""

_SAMPLED = (
    "Under the iterative solver, these epistemic sds of {} are sampled, and about 5 % too large on average."
)
_WORLDS = [Group(0, number, quick=True) for number in range(16)]
_MANY_GROUPS = 4
_VERY_MANY_GROUPS = 64
_SIMULATED_AT_ONCE = 2**25  # values


class ProcessPosterior(Posterior):
    """Exact for one set of hyperparameters.

    With draws of them, the mean and the branches are the mixture's. So is the variance of a small system.
    That of a large one, whose hyperparameters are better known, is the variance at their centre plus that
    of the draws' means, which needs one dense matrix and not one a draw.
    """

    def __init__(self, model: FittedModel) -> None:
        super().__init__(model)
        self._systems: dict[str, System] = {}
        self._factors: dict[tuple[str, int | None], Factor] = {}
        self._said_sampled: set[str] = set()

    @cached_property
    def geometry(self) -> Geometry:
        """The designs of the records."""
        return Geometry(self.model.spec, self.model.records, self.model.projection)

    def system(self, imt: str) -> System:
        """The records of one IMT."""
        if imt not in self._systems:
            self._systems[imt] = system_of(self.geometry, imt, self.model.fits[imt].response)
            widen_caches(self._systems[imt].cache_factor)
        return self._systems[imt]

    def factor(self, imt: str, draw: int | None = None) -> Factor:
        """Their covariance at one draw of the hyperparameters, or at their centre."""
        fit = self.model.fits[imt]
        if not fit.draws:
            draw = None
        if (imt, draw) not in self._factors:
            values = fit.values if draw is None else fit.hyperparameter_draws[draw]
            self._factors[imt, draw] = factorise(self.system(imt), values, FACTORS)
            if draw is None and imt in self.model.known_weights:
                self._factors[imt, draw].mean_weights = self.model.known_weights[imt]
        return self._factors[imt, draw]

    def mean_weights(self, imt: str) -> Floats:
        known = self.model.known_weights
        return known[imt] if imt in known else self.factor(imt).mean_weights

    def _of_every_draw(self, imt: str) -> list[Factor]:
        return [self.factor(imt, draw) for draw in range(len(self.model.fits[imt].hyperparameter_draws))]

    def factor_bytes(self, imt: str) -> int:
        return self.system(imt).factor_bytes

    def group_order(self, groups: int) -> list[int]:
        n_draws = max(len(fit.hyperparameter_draws) for fit in self.model.fits.values())
        return sorted(range(groups), key=lambda number: Group(0, number).draw_numbers(n_draws))

    # Means

    def _kriged_means(self, imt: str, term: Term, nodes: Nodes) -> Floats:
        """As (nodes, draws)."""
        factors = self._of_every_draw(imt)
        means = np.zeros((len(nodes), len(factors)))
        if term.applies_to(imt):
            old = self.system(imt).designs[term.name].nodes
            for draw, factor in enumerate(factors):
                weights = factor.at_nodes(term, factor.mean_weights[:, None])
                means[:, [draw]] = term.mean + term.cross(factor.values, nodes, old) @ weights
        return means

    def _means_by_draw(self, imt: str, term: Term, nodes: Nodes) -> Floats:
        key = self.token, "means", imt, term.name
        return CACHE.at_nodes(key, nodes, partial(self._kriged_means, imt, term))

    def means(self, imt: str, term: Term, nodes: Nodes) -> Floats:
        return np.asarray(self._means_by_draw(imt, term, nodes).mean(axis=1))

    # Variances

    def _pieces(self, imt: str, designs: Sequence[Design]) -> Pieces:
        """The terms that the IMT has and the scenarios touch."""
        pairs = zip(self.model.spec.terms, designs, strict=True)
        return [(term, design) for term, design in pairs if term.applies_to(imt) and design.matrix.nnz]

    def _averaged_over(self, imt: str) -> list[Factor]:
        """The factors whose mean variance is the variance given the hyperparameters."""
        return self._of_every_draw(imt) if self.system(imt).size <= EXACT_MIXTURE else [self.factor(imt)]

    def _scatter_of_means(self, imt: str, pieces: Pieces, n_rows: int) -> Floats:
        """A root of the covariance of the mean over the draws, as (scenarios, draws)."""
        n_draws = len(self.model.fits[imt].hyperparameter_draws)
        total = np.zeros((n_rows, n_draws))
        for term, design in pieces:
            means = self._means_by_draw(imt, term, design.nodes)
            design.add_to(total, means - means.mean(axis=1, keepdims=True))
        return np.asarray(total / np.sqrt(n_draws))

    def variances(self, imt: str, designs: Sequence[Design]) -> tuple[Floats, Floats]:
        n_rows = designs[0].n_rows
        pieces = self._pieces(imt, designs)
        if not pieces:
            return np.zeros(n_rows), np.zeros(n_rows)
        if n_rows > (most := self.system(imt).most_variances or n_rows):
            warn(f"{_SAMPLED.format(imt)} For closer ones, ask for at most {most:,} scenarios at a time.")
            return self._sampled_variances(imt, pieces)
        total, between = np.mean([factor.variances(pieces) for factor in self._averaged_over(imt)], axis=0)
        if self.model.fits[imt].draws:
            of_events = [(term, design) for term, design in pieces if term.between_event]
            total += (self._scatter_of_means(imt, pieces, n_rows) ** 2).sum(axis=1)
            between += (self._scatter_of_means(imt, of_events, n_rows) ** 2).sum(axis=1)
        return total, between

    def total_variances(self, imt: str, designs: Sequence[Design]) -> Floats:
        is_solved = 0 < designs[0].n_rows <= (self.system(imt).most_variances or 0)
        if is_solved and (pieces := self._pieces(imt, designs)):
            return self.factor(imt).total_variances(pieces)
        return self.variances(imt, designs)[0]

    def variances_of_many(self, imt: str, designs: Sequence[Design]) -> tuple[Floats, Floats]:
        if self.system(imt).most_variances is not None and (pieces := self._pieces(imt, designs)):
            if imt not in self._said_sampled:  # once, and not for each of a job's batches
                self._said_sampled.add(imt)
                warn(f"{_SAMPLED.format(imt)} Numbered branches have no such error at a fitted IMT.")
            return self._sampled_variances(imt, pieces)
        return self.variances(imt, designs)

    def _errors(self, imt: str, term: Term, group: Group, nodes: Nodes) -> Floats:
        """By how much the mean misses a coefficient in worlds that are drawn from the prior, as (nodes, worlds)."""

        def weights() -> Floats:
            simulated = simulated_records(self.model, self.geometry, (imt,), group)[0]
            return self.factor(imt).rough_weights_of(simulated[self.system(imt).rows])

        kriged = self._kriged(
            imt, term, nodes, group, WEIGHTS.get((self.token, "errors", imt, group), weights)
        )
        return np.asarray(prior_draws(self.model, (imt,), term, nodes, group)[:, 0] - kriged)

    def _sampled_variances(self, imt: str, pieces: Pieces) -> tuple[Floats, Floats]:
        """The mean squares of such errors, with a margin. The worlds are always the same, whatever the scenarios."""
        squares = np.zeros((2, pieces[0][1].n_rows))
        for group in steps_of("Epistemic sds", _WORLDS):
            within, between = np.zeros((2, squares.shape[1], len(group)))
            for term, design in pieces:
                key = self.token, "errors", imt, term.name, group
                errors = CACHE.at_nodes(key, design.nodes, partial(self._errors, imt, term, group))
                design.add_to(between if term.between_event else within, errors)
            squares += ((within + between) ** 2).sum(axis=1), (between**2).sum(axis=1)
        total, of_events = SAMPLING_MARGIN**2 * squares / sum(map(len, _WORLDS))
        return total, of_events

    def covariance(self, imt: str, designs: Sequence[Design]) -> Floats:
        n_rows = designs[0].n_rows
        pieces = self._pieces(imt, designs)
        if not pieces:
            return np.zeros((n_rows, n_rows))
        first, *others = self._averaged_over(imt)
        covariance = first.covariance(pieces)
        for factor in others:
            covariance += factor.covariance(pieces)
        covariance /= 1 + len(others)
        if self.model.fits[imt].draws:
            scatter = self._scatter_of_means(imt, pieces, n_rows)
            covariance += scatter @ scatter.T
        return covariance

    # Branches

    def observed(self, imt: str, group: Group) -> Floats:
        """What a group's branches are conditioned on, as (records, 1 or branches)."""
        return self.system(imt).y[:, None]

    def _weights_of(self, imt: str, group: Group, simulated: Floats) -> Floats:
        """Those of y - Z g(X) - ε, as (unknowns, branches)."""
        system = self.system(imt)
        gap = simulated[system.rows]
        np.subtract(self.observed(imt, group), gap, out=gap)
        if group.quick and len(group.run) >= _VERY_MANY_GROUPS and not self.model.fits[imt].draws:
            return self.factor(imt).weights_of_many(gap)
        weights = np.empty((system.size, len(group)))
        for draw, columns in columns_by_draw(self.model, imt, group):
            weights[:, columns] = self.factor(imt, draw).weights_of(gap[:, columns])
        return weights

    def _made_together(self, imts: tuple[str, ...], group: Group) -> Sequence[Group]:
        """Where the IMTs' factors do not all fit in memory, each that is made serves the coming groups too."""
        if sum(map(self.factor_bytes, imts)) <= FACTORS.limit or group not in group.run:
            return [group]
        WEIGHTS.make_room(WEIGHTS.limit)
        bytes_a_group = 8 * len(imts) * self.geometry.n_records * len(group) + 2048
        first = group.run.index(group)
        return group.run[first : first + max(WEIGHTS.limit // bytes_a_group, 1)]

    def _branch_weights(self, imts: tuple[str, ...], group: Group) -> list[Floats]:
        """For each IMT."""
        if (found := WEIGHTS.find((self.token, imts, group))) is not None:
            return list(found)
        groups = self._made_together(imts, group)
        weights: dict[Group, list[Floats]] = {each: [] for each in groups}
        imts_at_once = max(_SIMULATED_AT_ONCE // (self.geometry.n_records * len(group) * len(groups)), 1)
        for some in (imts[span] for span in spans(len(imts), imts_at_once)):
            simulated = {each: simulated_records(self.model, self.geometry, some, each) for each in groups}
            for index, imt in enumerate(some):
                for each in groups:
                    weights[each].append(self._weights_of(imt, each, simulated[each][index]))
        for each, by_imt in weights.items():
            WEIGHTS.keep((self.token, imts, each), by_imt, sum(table.nbytes for table in by_imt))
        return weights[group]

    def _kriged(self, imt: str, term: Term, nodes: Nodes, group: Group, weights: Floats) -> Floats:
        """k(x, X) Z' C⁻¹ (y - Z g(X) - ε) as (nodes, branches), each branch under its own hyperparameters."""
        old = self.system(imt).designs[term.name].nodes
        if not self.model.fits[imt].draws:
            factor = self.factor(imt)
            make = partial(term.cross, factor.values, nodes, old)
            if len(group.run) < _MANY_GROUPS:
                cross = make()
            else:  # they all need it
                cross = CACHE.get((self.token, "cross", imt, term.name, nodes.key.tobytes()), make)
            return np.asarray(cross @ factor.at_nodes(term, weights))
        kriged = np.empty((len(nodes), len(group)))
        distances = distances_to_share(nodes, old)
        for draw, columns in columns_by_draw(self.model, imt, group):
            factor = self.factor(imt, draw)
            cross = term.covariance(factor.values, nodes, old, distances)
            kriged[:, columns] = cross @ factor.at_nodes(term, weights[:, columns])
        return kriged

    def draws(self, imts: tuple[str, ...], term: Term, nodes: Nodes, group: Group) -> Floats:
        weights = self._branch_weights(imts, group)
        draws = prior_draws(self.model, imts, term, nodes, group)
        for index, imt in enumerate(imts):
            if term.applies_to(imt):
                draws[:, index] += term.mean + self._kriged(imt, term, nodes, group, weights[index])
        return draws
