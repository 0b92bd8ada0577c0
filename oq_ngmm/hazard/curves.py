"""The hazard curves of groups of branches at a tile of sites, over the rest of the logic tree."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from oq_ngmm.base.arrays import Floats, Ints, spans, vectorised
from oq_ngmm.engine.jobs.tiles import Tile, TreePaths
from oq_ngmm.hazard.amplification import on_soil
from oq_ngmm.hazard.exceedance import Exceedance, Medians, SigmaFactors
from oq_ngmm.hazard.families import ORIGINS, Draws, adjustments_of, draws_in_turn, origins_in
from oq_ngmm.hazard.instruments import Instrument, in_aleatory_sds, instruments_of
from oq_ngmm.hazard.pairs import Pairing
from oq_ngmm.hazard.statistics import as_averaged, as_poes, ln_motions
from oq_ngmm.hazard.steps import MEDIAN_STEPS, median_shifts
from oq_ngmm.prediction.adjustment import Adjustment, ln_sigma_sd

SHARE_BRANCHES = 1024
"""The shares of the spread are taken over this many branches."""

_REALIZATIONS_AT_ONCE = 256
_FARTHEST_DEVIATE = 6.0


@dataclass(frozen=True)
class _Addend:
    """What some realizations add to a site's rates, as (branches, IMTs, levels), and the region that draws it."""

    realizations: Ints
    rates: Floats
    region_number: int | None = None


Rates = list[list[_Addend]]
"""For each site."""


@dataclass(frozen=True)
class BranchCurves:
    """Probabilities of exceedance. Each array ends in (IMTs, levels)."""

    branches: Ints
    poes: Floats
    """(sites, branches): each branch, averaged over the realizations."""
    on_rock: Floats
    """The same before any amplification."""
    pairs: Floats | None
    """(sites, branches, samples): the curves that fractiles are taken over, if there are several realizations."""
    alone: Floats | None
    """(sites, ORIGINS, branches): as `poes`, with only one origin away from its mean."""
    recorded: list[Floats] | None
    """For each of the tile's instruments, its records' adjustments as (its sites, branches, IMTs, records)."""


@dataclass(frozen=True)
class StepCurves:
    """The mean curve after each of `STEPS` but the last, which takes the branches."""

    poes: Floats
    """(sites, steps, IMTs, levels)"""


@vectorised
def _add_moments(values: Floats, sums: Floats, squares: Floats) -> None:
    for row in range(len(values)):
        total = square = 0.0
        for branch in range(values.shape[1]):
            total += values[row, branch]
            square += values[row, branch] ** 2
        sums[row] += total
        squares[row] += square


class Curves:
    """A tile made ready for any number of branches."""

    def __init__(self, tile: Tile) -> None:
        self.tile = tile

    @cached_property
    def adjustments(self) -> list[Adjustment]:
        """Of each family."""
        return adjustments_of(self.tile)

    @cached_property
    def instruments(self) -> list[Instrument]:
        """The records that each site may gather."""
        return instruments_of(self.tile)

    @cached_property
    def moments(self) -> list[Floats]:
        """For each family, the sums of the adjustments and of their squares over all that `blocks` has given."""
        return [np.zeros((2, *family.median.shape)) for family in self.tile.families]

    @cached_property
    def _exceedances(self) -> list[list[Exceedance]]:
        return [
            self._exceedance(each.median, each.sigma, np.exp(_FARTHEST_DEVIATE * ln_sigma_sd(each.options)))
            for each in self.tile.families
        ]

    def at_imts(self, imts: slice) -> "Curves":
        """For some of the IMTs, with the same designs."""
        some = Curves(self.tile.at_imts(imts))
        some.adjustments = self.adjustments
        some.instruments = self.instruments
        return some

    def _exceedance(self, median: Floats, sigma: Floats, widest: float = 1.0) -> list[Exceedance]:
        settings = self.tile.settings.on_rock
        by_imt = zip(median, sigma, settings.levels, strict=True)
        return [Exceedance(*each, settings.truncation_level, widest) for each in by_imt]

    def _rates(
        self,
        adjustments: Callable[[int, str], Medians],
        branches: int,
        scales: Callable[[int, str], SigmaFactors | None] = lambda *_: None,
        exceedances: list[list[Exceedance]] | None = None,
    ) -> Rates:
        tile = self.tile
        rates: Rates = [
            [
                _Addend(e.realizations, np.broadcast_to(e.rates[site], (branches, *e.rates.shape[1:])))
                for e in tile.rest
            ]
            for site in range(tile.sites)
        ]
        for index, family in enumerate(tile.families):
            each_imt = [
                (exceedance, adjustments(index, imt), scales(index, imt))
                for imt, exceedance in zip(
                    tile.settings.imts, (exceedances or self._exceedances)[index], strict=True
                )
            ]
            for part in family.parts:
                by_imt = [
                    one.rates(part.rows, part.occurrence, moved, branches, by) for one, moved, by in each_imt
                ]
                rates[part.site].append(
                    _Addend(part.realizations, np.stack(by_imt, axis=1), family.region_number)
                )
        return rates

    def _poes(self, site: int, rates: Floats, on_rock: bool = False) -> Floats:
        poes, amplification = -np.expm1(-rates), self.tile.settings.amplification
        return (
            poes
            if on_rock or amplification is None
            else on_soil(amplification, self.tile.ampcodes[site], poes)
        )

    def _having(self, addends: Sequence[_Addend]) -> Floats:
        """Which realization has which addend."""
        has = np.zeros((len(self.tile.settings.weights), len(addends)))
        for column, addend in enumerate(addends):
            has[addend.realizations, column] = 1
        return has

    def _mean(
        self, rates: Rates, branches: int, weights: Floats | None = None, on_rock: bool = False
    ) -> Floats:
        """Each branch's mean over the realizations, as (sites, branches, IMTs, levels)."""
        settings = self.tile.settings.on_rock if on_rock else self.tile.settings
        weights = settings.weights_by_imt if weights is None else weights
        weights = np.broadcast_to(weights, (len(settings.imts), weights.shape[1]))
        mean = np.zeros((len(rates), branches, *settings.levels.shape))
        for site, addends in ((site, addends) for site, addends in enumerate(rates) if addends):
            has, stacked = self._having(addends), np.array([each.rates for each in addends])
            if settings.use_rates and settings.amplification is None:
                mean[site] = np.einsum("ma,abml->bml", weights @ has, stacked)
                continue
            for some in spans(len(has), _REALIZATIONS_AT_ONCE):
                poes = self._poes(site, np.tensordot(has[some], stacked, 1), on_rock)
                mean[site] += np.einsum(
                    "mr,rbml->bml", weights[:, some], as_averaged(poes, settings.use_rates)
                )
        return as_poes(mean, settings.use_rates)

    def _pairs(self, rates: Rates, sampled: Ints) -> Floats:
        """Each branch's curves in its `sampled` realizations."""
        pairs = np.zeros((len(rates), *sampled.shape, *self.tile.settings.levels.shape), np.float32)
        for site, addends in ((site, addends) for site, addends in enumerate(rates) if addends):
            has, stacked = self._having(addends), np.array([each.rates for each in addends])
            for branch, realizations in enumerate(sampled):
                pairs[site, branch] = self._poes(site, np.tensordot(has[realizations], stacked[:, branch], 1))
        return pairs

    def _ergodic_exceedances(self) -> list[list[Exceedance]]:
        motions = (each.ergodic for each in self.tile.families if each.ergodic is not None)
        return [self._exceedance(median, sigma) for median, sigma in motions]

    def _at_mean(self, family: int, imt: str) -> Medians:
        return self.adjustments[family].mean(imt)[:, None].__getitem__

    def ergodic(self) -> tuple[Floats, Floats]:
        """The mean curve with each model's backbone in its place, as (sites, IMTs, levels), and that on rock.

        They are NaN if a model has no backbone.
        """
        tile = self.tile
        if not tile.has_backbones:
            soil, rock = (
                np.full((tile.sites, *s.levels.shape), np.nan) for s in (tile.settings, tile.settings.on_rock)
            )
            return soil, rock
        rates = self._rates(
            lambda *_: lambda rows: np.zeros((rows.stop - rows.start, 1)),
            1,
            exceedances=self._ergodic_exceedances(),
        )
        mean = self._mean(rates, 1)[:, 0]
        return mean, self._mean(rates, 1, on_rock=True)[:, 0] if tile.settings.amplification else mean

    def steps(self) -> StepCurves:
        """Of a tile whose models all have backbones."""
        tile = self.tile

        def shifts(family: int, imt: str) -> Medians:
            index = tile.settings.imts.index(imt)
            return median_shifts(tile.families[family], self.adjustments[family], imt, index).__getitem__

        count = len(MEDIAN_STEPS)
        of_medians = self._mean(self._rates(shifts, count, exceedances=self._ergodic_exceedances()), count)
        of_sigma = self._mean(self._rates(self._at_mean, 1), 1)
        return StepCurves(np.concatenate([of_medians, of_sigma], axis=1))

    def between_entries(self) -> Floats:
        """The variance of ln motion among the families of one bundle in one region, as (sites, IMTs, poes).

        It is taken with the terms at their means, and summed over the bundles by their weights.
        """
        tile, settings = self.tile, self.tile.settings
        variance = np.zeros((tile.sites, len(settings.imts), len(settings.poes)))
        by_bundle: dict[int, list[Ints]] = {}
        for family in tile.families:
            by_bundle.setdefault(id(family.columns), []).append(family.realizations)
        if len(by_bundle) == len(tile.families):
            return variance

        rates, every = self._rates(self._at_mean, 1), np.arange(len(settings.weights))
        for entries in by_bundle.values():
            weights = np.array([settings.weights_by_imt * np.isin(every, each) for each in entries])
            totals = np.maximum(weights.sum(axis=2, keepdims=True), 1e-300)
            curves = np.array([self._mean(rates, 1, each)[:, 0] for each in weights / totals])
            motions, shares = ln_motions(curves, settings, extrapolate=True), totals[:, None]
            centre = (shares * motions).sum(axis=0) / shares.sum(axis=0)
            variance += (shares * (motions - centre) ** 2).sum(axis=0)
        return variance

    def _noted(self, draws: Draws, family: int, imt: str) -> Medians:
        """The whole adjustments, which are added to `moments` on their way."""
        whole, (sums, squares) = (
            draws.whole(family, imt),
            self.moments[family][:, self.tile.settings.imts.index(imt)],
        )

        def values(rows: slice) -> Floats:
            _add_moments(found := whole(rows), sums[rows], squares[rows])
            return found

        return values

    def _alone(self, draws: Draws) -> Floats:
        present, shape = origins_in(self.tile), self.tile.settings.levels.shape
        alone = np.zeros((self.tile.sites, len(ORIGINS), draws.count, *shape), np.float32)
        for index, origin in enumerate(ORIGINS):
            if origin in present:
                scales = draws.scales if origin == "backbone" else lambda *_: None
                alone[:, index] = self._mean(
                    self._rates(partial(draws.only, origin), draws.count, scales), draws.count
                )
        return alone

    def _recorded(self, draws: Draws) -> list[Floats]:
        imts = self.tile.settings.imts
        found = []
        for instrument in self.instruments:
            adjustments = draws.in_other_scenarios(instrument.family, instrument.batch)
            found.append(
                np.stack(
                    [in_aleatory_sds(instrument, *each) for each in zip(imts, adjustments, strict=True)],
                    axis=2,
                )
            )
        return found

    def blocks(self, pairing: Pairing, groups: Sequence[int]) -> Iterator[BranchCurves]:
        """Some groups of the branches."""
        settings = self.tile.settings
        for draws in draws_in_turn(self.tile, self.adjustments, groups, pairing.branches):
            numbers = np.array(draws.branches)
            rates = self._rates(partial(self._noted, draws), draws.count, draws.scales)
            poes = self._mean(rates, draws.count).astype(np.float32)
            yield BranchCurves(
                numbers,
                poes,
                self._mean(rates, draws.count, on_rock=True) if settings.amplification else poes,
                self._pairs(rates, pairing.realizations(numbers)) if len(settings.weights) > 1 else None,
                self._alone(draws) if numbers[0] <= SHARE_BRANCHES else None,
                self._recorded(draws) if numbers[0] <= SHARE_BRANCHES else None,
            )

    def along(self, branches: Sequence[int], paths: TreePaths) -> Iterator[Floats]:
        """For each site, the curves on a tree's paths as (paths, IMTs, levels). A slot is one of `branches`."""
        each_branch = (Draws(self.tile, self.adjustments, [branch]) for branch in branches)
        by_branch = [self._rates(draws.whole, 1, draws.scales) for draws in each_branch]
        for site, addends in enumerate(by_branch[0]):
            has = self._having(addends) > 0
            rates = np.zeros((len(paths.realization), *self.tile.settings.on_rock.levels.shape))
            for column, addend in enumerate(addends):
                rows = np.flatnonzero(has[paths.realization, column])
                slots = 0 if addend.region_number is None else paths.slots[rows, addend.region_number]
                rates[rows] += np.array([each[site][column].rates[0] for each in by_branch])[slots]
            yield self._poes(site, rates)
