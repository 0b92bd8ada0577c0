"""The hazard curves of groups of branches at a tile of sites, over the rest of the logic tree."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from oq_ngmm.base.arrays import Floats, Ints
from oq_ngmm.engine.jobs.tiles import Tile
from oq_ngmm.hazard.exceedance import Exceedance, Medians
from oq_ngmm.posterior.deviates import GROUP
from oq_ngmm.prediction.batch import Batch
from oq_ngmm.prediction.branches import BranchGroup, position

ORIGINS = ("source", "site", "path", "constant")
"""The families of terms among which the spread is shared out."""

SHARE_BRANCHES = 1024
"""The shares are taken over this many branches."""

MOST_PAIRS = 250_000
"""Fractiles take every pair of branch and realization up to this many, and else a stratified sample."""

_REALIZATIONS_AT_ONCE = 256

Rates = list[list[tuple[Ints, Floats]]]
"""For each site: realizations, and what they add to the rates, as (branches, IMTs, levels)."""


@dataclass(frozen=True)
class BranchCurves:
    """Probabilities of exceedance. Each array ends in (IMTs, levels)."""

    branches: Ints
    poes: Floats
    """(sites, branches): each branch, averaged over the realizations."""
    pairs: Floats | None
    """(sites, branches, samples): the curves that fractiles are taken over, if there are several realizations."""
    alone: Floats | None
    """(sites, ORIGINS, branches): as `poes`, with only one family of terms away from its mean."""


def samples_a_branch(weights: Floats, branches: int) -> int:
    """How many realizations each branch is paired with."""
    return min(len(weights), max(MOST_PAIRS // branches, 1))


def sample_weights(weights: Floats, samples: int) -> Floats:
    """The weights of a branch's pairs."""
    return weights if samples == len(weights) else np.full(samples, 1 / samples)


def _sampled(weights: Floats, branches: Ints, samples: int) -> Ints:
    """The realizations of each branch's pairs, as (branches, samples)."""
    if samples == len(weights):
        return np.tile(np.arange(samples), (len(branches), 1))
    points = (np.arange(samples) + (branches[:, None] * (np.sqrt(5) - 1) / 2) % 1) / samples
    return np.asarray(np.minimum(np.searchsorted(np.cumsum(weights), points), len(weights) - 1))


class Curves:
    """A tile made ready for any number of branches."""

    def __init__(self, tile: Tile) -> None:
        self.tile, settings = tile, tile.settings
        self._batches = [
            Batch(f.model, f.columns, f.options.station_radius, quiet=True) for f in tile.families
        ]
        self._exceedances = [self._exceedance(family.median, family.sigma) for family in tile.families]
        self._shape = settings.levels.shape

    def _exceedance(self, median: Floats, sigma: Floats) -> list[Exceedance]:
        settings = self.tile.settings
        return [
            Exceedance(*each, settings.truncation_level)
            for each in zip(median, sigma, settings.levels, strict=True)
        ]

    def _rates(
        self, exceedances: list[list[Exceedance]], adjustments: Callable[[int, str], Medians], branches: int
    ) -> Rates:
        tile = self.tile
        rates: Rates = [
            [
                (realizations, np.broadcast_to(rest[site], (branches, *self._shape)))
                for realizations, rest in tile.rest
            ]
            for site in range(tile.sites)
        ]
        for index, family in enumerate(tile.families):
            for part in family.parts:
                by_imt = [
                    exceedance.rates(part.rows, part.occurrence, adjustments(index, imt), branches)
                    for imt, exceedance in zip(tile.settings.imts, exceedances[index], strict=True)
                ]
                rates[part.site].append((part.realizations, np.stack(by_imt, axis=1)))
        return rates

    def _over_the_tree(
        self, rates: Rates, branches: int, sampled: Ints | None = None
    ) -> tuple[Floats, Floats]:
        """Each branch's mean over the realizations, and its curves in the `sampled` ones."""
        settings = self.tile.settings
        mean = np.zeros((len(rates), branches, *self._shape))
        pairs = np.zeros(
            (len(rates), *((0, 0) if sampled is None else sampled.shape), *self._shape), np.float32
        )
        for site, addends in enumerate(rates):
            if not addends:
                continue
            has = np.zeros((len(settings.weights), len(addends)))
            for column, (realizations, _) in enumerate(addends):
                has[realizations, column] = 1
            stacked = np.array([each for _, each in addends])
            if settings.use_rates:
                mean[site] = -np.expm1(-np.tensordot(settings.weights @ has, stacked, 1))
            else:
                for start in range(0, len(has), _REALIZATIONS_AT_ONCE):
                    some = slice(start, start + _REALIZATIONS_AT_ONCE)
                    mean[site] -= np.tensordot(
                        settings.weights[some], np.expm1(-np.tensordot(has[some], stacked, 1)), 1
                    )
            for branch, realizations in enumerate(() if sampled is None else sampled):
                pairs[site, branch] = -np.expm1(-np.tensordot(has[realizations], stacked[:, branch], 1))
        return mean, pairs

    def ergodic(self) -> Floats:
        """The mean curve with each model's backbone in its place, as (sites, IMTs, levels). NaN without one."""
        if not self.tile.has_backbones:
            return np.full((self.tile.sites, *self._shape), np.nan)
        exceedances = [self._exceedance(*f.ergodic) for f in self.tile.families if f.ergodic is not None]
        rates = self._rates(exceedances, lambda *_: lambda rows: np.zeros((rows.stop - rows.start, 1)), 1)
        return self._over_the_tree(rates, 1)[0][:, 0]

    def block(self, branches: Sequence[int], samples: int, with_shares: bool) -> BranchCurves:
        """The curves of some branches of one group."""
        settings, numbers = self.tile.settings, np.array(branches)
        number, columns = position(branches[0])[0], tuple(position(branch)[1] for branch in branches)
        groups = [
            BranchGroup(batch, settings.imts, family.options, number, columns, remember=False)
            for batch, family in zip(self._batches, self.tile.families, strict=True)
        ]

        def wanted(index: int, values: Floats) -> Floats:
            same = groups[index].group.columns == columns
            return values if same else np.ascontiguousarray(values[:, columns])

        def whole(index: int, imt: str) -> Medians:
            return lambda rows: wanted(index, groups[index].values(imt, rows))

        def only(origin: str, index: int, imt: str) -> Medians:
            batch = self._batches[index]
            names = [term.name for term in batch.model.spec.terms if term.family == origin]
            return lambda rows: wanted(
                index, groups[index].deviations(imt, names, rows) + batch.mean(imt)[rows, None]
            )

        sampled = _sampled(settings.weights, numbers, samples) if len(settings.weights) > 1 else None
        poes, pairs = self._over_the_tree(
            self._rates(self._exceedances, whole, len(numbers)), len(numbers), sampled
        )
        alone = None
        if with_shares:
            rates = (
                self._rates(self._exceedances, partial(only, origin), len(numbers)) for origin in ORIGINS
            )
            alone = np.stack([self._over_the_tree(each, len(numbers))[0] for each in rates], axis=1)
        return BranchCurves(numbers, poes.astype(np.float32), None if sampled is None else pairs, alone)

    def blocks(self, total: int, groups: Sequence[int]) -> Iterator[BranchCurves]:
        """Some groups of branches 1 to `total`."""
        samples = samples_a_branch(self.tile.settings.weights, total)
        for number in groups:
            branches = range(number * GROUP + 1, min((number + 1) * GROUP, total) + 1)
            yield self.block(branches, samples, with_shares=branches[0] <= SHARE_BRANCHES)

    def chosen(self, branches: Sequence[int]) -> Floats:
        """The curves of any branches in every realization, as (sites, branches, realizations, IMTs, levels)."""
        blocks = [
            self.block([branch], len(self.tile.settings.weights), with_shares=False) for branch in branches
        ]
        return np.concatenate([b.poes[:, :, None] if b.pairs is None else b.pairs for b in blocks], axis=1)
