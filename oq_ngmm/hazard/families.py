"""The branches of a tile's non-ergodic models, as adjustments of its ruptures' medians and factors on their sigmas."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.cache import FACTORS
from oq_ngmm.draws.deviates import GROUP, Group, run_of
from oq_ngmm.engine.jobs.tiles import Tile
from oq_ngmm.hazard.exceedance import Medians, SigmaFactors
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.posterior.kinds import posterior_of
from oq_ngmm.prediction.adjustment import Adjustment, batch_under, drawn_factors, drawn_shifts
from oq_ngmm.prediction.batch import Batch
from oq_ngmm.prediction.branches import BranchGroup, position
from oq_ngmm.prediction.imt_functions import imt_function
from oq_ngmm.prediction.options import Options

ORIGINS = ("source", "site", "path", "constant", "scaling", "backbone")
"""Among which the spread is shared out: the origins of terms, and the branches on the median and on sigma."""

_FIRST_QUICK = 16  # the groups before it hold the first 1,024 branches, which keep every digit of the GSIM's
_MOST_IMTS = 8


def imt_runs(tile: Tile) -> list[slice]:
    """The IMTs in runs whose factors fit in memory together. Taken run by run, no factor is made twice."""
    imts = tile.settings.imts
    models = dict.fromkeys((family.model, family.options.averaging) for family in tile.families)

    def needed_by(some: Sequence[str]) -> set[tuple[FittedModel, str]]:
        return {
            (model, fitted)
            for model, averaging in models
            for imt in some
            for fitted in imt_function(model, imt, averaging).weights
        }

    def fit_together(some: Sequence[str]) -> bool:
        needed = needed_by(some)
        if needed == needed_by(some[:-1]) and any(model.fourier for model, _ in needed):
            return True  # each of its periods needs every frequency, so a second run would repeat the first
        nbytes = sum(posterior_of(model).factor_bytes(fitted) for model, fitted in needed)
        return len(some) <= _MOST_IMTS and nbytes <= FACTORS.limit

    starts = [0]
    for index in range(1, len(imts) if models else 0):
        if not fit_together(imts[starts[-1] : index + 1]):
            starts.append(index)
    return [slice(*ends) for ends in pairwise([*starts, len(imts)])]


def adjustments_of(tile: Tile) -> list[Adjustment]:
    """One for each family. Those of one bundle in one region share their batch."""
    batches: dict[Any, Batch] = {}
    found = []
    for family in tile.families:
        if (key := (id(family.columns), family.options.of_sites)) not in batches:
            batches[key] = batch_under(family.model, family.columns, family.options, quiet=True)
        found.append(Adjustment(batches[key], family.options))
    return found


def origins_in(tile: Tile) -> set[str]:
    """Those in which the branches differ."""
    found = {term.origin for family in tile.families for term in family.model.spec.terms}
    for options in (family.options for family in tile.families):
        found |= {"site"} if options.own_sites else set()
        found |= {"backbone"} if options.median_sd or options.sigma_cv else set()
    return found


def branches_of(group: int, total: int) -> range:
    """Those of one group, among branches 1 to `total`."""
    return range(group * GROUP + 1, min((group + 1) * GROUP, total) + 1)


def _group_of(options: Options, branches: Sequence[int]) -> Group:
    """That of some branches, which must all be of one."""
    number = position(branches[0])[0]
    columns = tuple(position(branch)[1] for branch in branches)
    return options.group(number, columns, quick=number >= _FIRST_QUICK)


def draws_in_turn(
    tile: Tile, adjustments: Sequence[Adjustment], groups: Sequence[int], total: int
) -> Iterator["Draws"]:
    """Some groups of branches 1 to `total`. Each knows which come after it."""
    by_group = [branches_of(number, total) for number in groups]
    runs = [run_of(_group_of(each.options, branches) for branches in by_group) for each in adjustments]
    for index, branches in enumerate(by_group):
        yield Draws(tile, adjustments, branches, [run[index] for run in runs])


class Draws:
    """Some branches of one group, in every family. `groups` has each family's, if they are part of a run."""

    def __init__(
        self,
        tile: Tile,
        adjustments: Sequence[Adjustment],
        branches: Sequence[int],
        groups: Sequence[Group] = (),
    ) -> None:
        self._tile = tile
        self._adjustments = adjustments
        self.branches = branches
        self.count = len(branches)
        self._at = position(branches[0])[0], tuple(position(branch)[1] for branch in branches)
        groups = groups or [_group_of(each.options, branches) for each in adjustments]
        made: dict[Any, BranchGroup] = {}
        self._groups = []
        for each, group in zip(adjustments, groups, strict=True):
            if (key := (each.batch, each.options.of_draws)) not in made:
                made[key] = BranchGroup(
                    each.batch, tile.settings.imts, group, each.options.bound_attenuation, remember=False
                )
            self._groups.append(made[key])

    def _wanted(self, family: int, values: Floats) -> Floats:
        columns = self._at[1]
        return (
            values
            if self._groups[family].group.columns == columns
            else np.ascontiguousarray(values[:, columns])
        )

    def whole(self, family: int, imt: str) -> Medians:
        """The adjustments."""
        adjustment = self._adjustments[family]
        group = self._groups[family]
        return lambda rows: adjustment.on_top(
            self._wanted(family, group.values(imt, rows)), imt, *self._at, rows
        )

    def only(self, origin: str, family: int, imt: str) -> Medians:
        """The same, with all but one origin at their means."""
        adjustment = self._adjustments[family]
        group = self._groups[family]
        names = [term.name for term in group.batch.model.spec.terms if term.origin == origin]
        mean = adjustment.mean(imt)[:, None]

        def values(rows: slice) -> Floats:
            total = self._wanted(family, group.deviations(imt, names, rows)) + mean[rows]
            if origin == "site":
                total += adjustment.site_deviations(imt, *self._at, rows)
            if origin == "backbone":
                total += drawn_shifts(adjustment.options, *self._at)
            return total

        return values

    def in_other_scenarios(self, family: int, batch: Batch) -> list[Floats]:
        """For each IMT, the terms' sum in another batch of the family's model, as (rows, branches)."""
        imts = self._tile.settings.imts
        bounded = self._adjustments[family].options.bound_attenuation
        group = BranchGroup(batch, imts, self._groups[family].group, bounded, remember=False)
        return [self._wanted(family, group.values(imt)) for imt in imts]

    def scales(self, family: int, imt: str) -> SigmaFactors | None:
        """What multiplies sigma, or None if nothing does."""
        ruptures = self._tile.families[family]
        if not ruptures.options.sigma_cv:
            return None
        away = float(ruptures.converted_away[self._tile.settings.imts.index(imt)])
        return SigmaFactors(drawn_factors(ruptures.options, *self._at), away)
