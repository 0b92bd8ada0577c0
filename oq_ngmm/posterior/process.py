"""The posterior of Gaussian-process terms, rebuilt from a model's records and hyperparameters."""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
from scipy.spatial.distance import cdist

from oq_ngmm.base.arrays import Floats
from oq_ngmm.geometry.design import Design, Nodes
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.model.terms import Term
from oq_ngmm.posterior.cache import CACHE, FACTORS
from oq_ngmm.posterior.deviates import Group
from oq_ngmm.posterior.interface import Posterior
from oq_ngmm.posterior.pathwise import branch_weights, prior_draws
from oq_ngmm.posterior.variances import Variances, solved_variances
from oq_ngmm.solver.system import Factor, Geometry, System

EXACT_MIXTURE = 600
"""The most latent values at which a variance is worked out under every draw of the hyperparameters."""

_SOLVED_FOR = 16  # latent values a scenario, from which solving for the scenarios is cheaper
_WORTH_INVERTING = 64  # groups of branches. An inverse costs as much as solving for some 30


class ProcessPosterior(Posterior):
    """Exact for one set of hyperparameters.

    With draws of them, the mean and the branches are the mixture's. So is the variance of a small system.
    That of a large one, whose hyperparameters are better known, is the variance at their centre plus that
    of the draws' means, which needs one dense matrix and not one a draw.
    """

    def __init__(self, model: FittedModel) -> None:
        super().__init__(model)
        self._systems: dict[str, System] = {}
        self._weights: dict[str, Floats] = {}
        self._asked: set[str] = set()

    @cached_property
    def geometry(self) -> Geometry:
        """The designs of the records."""
        return Geometry(self.model.spec, self.model.records, self.model.projection)

    def system(self, imt: str) -> System:
        """The linear model of one IMT."""
        if imt not in self._systems:
            self._systems[imt] = System(self.geometry, imt, self.model.fits[imt].response)
        return self._systems[imt]

    def factor(self, imt: str, draw: int | None = None) -> Factor:
        """The system factorised at one draw of the hyperparameters, or at their centre."""
        fit, system = self.model.fits[imt], self.system(imt)
        draw = draw if fit.draws else None
        values = fit.values if draw is None else fit.hyperparameter_draws[draw]
        factor = FACTORS.get((self.token, "factor", imt, draw), lambda: Factor(system, values))
        factor.release()
        return factor

    def observed(self, imt: str, group: Group) -> Floats:
        """What a group's branches are conditioned on, as (records, 1 or branches)."""
        return self.system(imt).y[:, None]

    def mean_weights(self, imt: str) -> Floats:
        """α for each draw of the hyperparameters, as (latent values, draws)."""
        if imt not in self._weights:
            draws = range(len(self.model.fits[imt].hyperparameter_draws))
            self._weights[imt] = np.column_stack([self.factor(imt, draw).weights for draw in draws])
        return self._weights[imt]

    def kriged(self, imt: str, term: Term, nodes: Nodes, weights: Floats, draws: Sequence[int]) -> Floats:
        """k(nodes, records' nodes) @ weights, each column under its own draw of the hyperparameters."""
        out = np.zeros((len(nodes), len(draws)))
        block = self.system(imt).block_of(term)
        if block is None:
            return out
        if not self.model.fits[imt].draws:
            return term.mean + self.cross(imt, term, nodes, block.design.nodes) @ weights[block.span]
        distances = cdist(nodes.points, block.design.nodes.points)
        for draw in set(draws):
            columns = np.flatnonzero(np.equal(draws, draw))
            cross = term.covariance(
                self.model.fits[imt].hyperparameter_draws[draw], nodes, block.design.nodes, distances
            )
            out[:, columns] = cross @ weights[block.span][:, columns]
        return out + term.mean

    def _means_by_draw(self, imt: str, term: Term, nodes: Nodes) -> Floats:
        draws = range(len(self.model.fits[imt].hyperparameter_draws))
        return CACHE.at_nodes(
            (self.token, "means", imt, term.name),
            nodes,
            lambda new: self.kriged(imt, term, new, self.mean_weights(imt), draws),
        )

    def means(self, imt: str, term: Term, nodes: Nodes) -> Floats:
        return np.asarray(self._means_by_draw(imt, term, nodes).mean(axis=1))

    def _scatter_of_means(self, imt: str, designs: Sequence[Design], between_only: bool = False) -> Floats:
        """A factor of the covariance of the mean over the draws, as (scenarios, draws)."""
        total = np.zeros((designs[0].matrix.shape[0], len(self.model.fits[imt].hyperparameter_draws)))
        for term, design in zip(self.model.spec.terms, designs, strict=True):
            if term.between_event or not between_only:
                means = self._means_by_draw(imt, term, design.nodes)
                design.add_to(total, means - means.mean(axis=1, keepdims=True))
        return np.asarray(total / np.sqrt(total.shape[1]))

    def information(self, imt: str, draw: int | None = None) -> Floats:
        """W at one draw of the hyperparameters, or at their centre."""

        def make() -> Floats:
            information = self.factor(imt, draw).information()
            FACTORS.forget((self.token, "factor", imt, draw))
            return information

        return FACTORS.get((self.token, "information", imt, draw), make)

    def _variances(self, imt: str) -> list[Variances]:
        """Those whose mean is the variance given the hyperparameters."""
        fit, system = self.model.fits[imt], self.system(imt)
        if fit.draws and system.size <= EXACT_MIXTURE:
            return [
                Variances((self.token, imt, draw), system, values, partial(self.information, imt, draw))
                for draw, values in enumerate(fit.hyperparameter_draws)
            ]
        return [Variances((self.token, imt), system, fit.values, partial(self.information, imt))]

    def variances(self, imt: str, designs: Sequence[Design]) -> tuple[Floats, Floats]:
        few = _SOLVED_FOR * designs[0].matrix.shape[0] < self.system(imt).size
        if few and not self.model.fits[imt].draws and imt not in self._asked:
            self._asked.add(imt)  # whoever asks twice, as the engine does, will ask often enough to repay W
            factor = self.factor(imt)
            return solved_variances(factor, designs, False), solved_variances(factor, designs, True)
        first, *others = self._variances(imt)
        total, between = first.variances(designs)
        if others:
            sums = sum((np.array(each.variances(designs)) for each in others), np.array([total, between]))
            total, between = sums / (len(others) + 1)
        if self.model.fits[imt].draws:
            total += (self._scatter_of_means(imt, designs) ** 2).sum(axis=1)
            between += (self._scatter_of_means(imt, designs, between_only=True) ** 2).sum(axis=1)
        return total, between

    def covariance(self, imt: str, designs: Sequence[Design]) -> Floats:
        first, *others = self._variances(imt)
        covariance = first.covariance(designs)
        for each in others:
            covariance += each.covariance(designs)
        covariance /= len(others) + 1
        if self.model.fits[imt].draws:
            spread = self._scatter_of_means(imt, designs)
            covariance += spread @ spread.T
        return covariance

    def _kriged_from_sums(self, imt: str, term: Term, nodes: Nodes, sums: Floats) -> Floats:
        """`kriged` of weights that are not solved for, through only those rows of the inverse that the nodes need."""
        system = self.system(imt)
        if (block := system.block_of(term)) is None:
            return np.zeros((len(nodes), 1))
        inverse = FACTORS.get(
            (self.token, "inverse", imt), lambda: self.factor(imt).solve(np.eye(system.size))
        )[block.span]
        cross, sums = self.cross(imt, term, nodes, block.design.nodes), sums[: system.size]
        if len(nodes) >= len(inverse):
            return term.mean + cross @ (inverse @ sums)
        key = self.token, "kriging", imt, term.name, nodes.key.tobytes()
        return term.mean + CACHE.get(key, lambda: cross @ inverse) @ sums

    def draws(self, imts: tuple[str, ...], term: Term, nodes: Nodes, group: Group) -> Floats:
        one_system = not any(self.model.fits[imt].draws for imt in imts)
        solved = not (one_system and group.quick and len(self.coming) >= _WORTH_INVERTING)
        weights = CACHE.get(
            (self.token, "branch weights", imts, group, solved),
            lambda: branch_weights(self, imts, group, solved),
        )
        out = prior_draws(self, imts, term, nodes, group)
        for index, imt in enumerate(imts):
            if solved:
                draws = group.draw_numbers(len(self.model.fits[imt].hyperparameter_draws))
                out[:, index] += self.kriged(imt, term, nodes, weights[index], draws)
            else:
                out[:, index] += self._kriged_from_sums(imt, term, nodes, weights[index])
        return out

    def factor_bytes(self, imt: str) -> int:
        return 16 * self.system(imt).size ** 2

    def group_order(self, groups: int) -> list[int]:
        count = max(len(fit.hyperparameter_draws) for fit in self.model.fits.values())
        return sorted(range(groups), key=lambda number: Group(0, number).draw_numbers(count))
