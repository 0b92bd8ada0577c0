"""Sharing a study out among workers: by branches where the sites are few, and else by tiles of sites."""

import gc
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from oq_ngmm.base.arrays import Floats, Ints
from oq_ngmm.base.progress import counted
from oq_ngmm.cache import empty_caches
from oq_ngmm.draws.deviates import GROUP
from oq_ngmm.engine.jobs.tiles import Tile, TreePaths
from oq_ngmm.engine.runtime import parallel
from oq_ngmm.hazard import contributions
from oq_ngmm.hazard.adjustment_map import adjustment_map
from oq_ngmm.hazard.breakdown import Breakdown, breakdowns
from oq_ngmm.hazard.contributions import Contributions, Tally
from oq_ngmm.hazard.controlling import controlling_ruptures
from oq_ngmm.hazard.curves import BranchCurves, Curves, StepCurves
from oq_ngmm.hazard.families import imt_runs
from oq_ngmm.hazard.pairs import MOST_PAIRS, Pairing
from oq_ngmm.hazard.station_matches import station_matches
from oq_ngmm.hazard.statistics import as_averaged, as_poes, fractiles_by_imt, ln_motions
from oq_ngmm.hazard.steps import STEPS
from oq_ngmm.hazard.summary import SiteSummary, summarise
from oq_ngmm.posterior.kinds import posterior_of

if TYPE_CHECKING:
    from oq_ngmm.engine.jobs.job import JobPart

_FEWEST_SITES, _MOST_SITES, _ERGODIC_TILE = 4, 32, 256
_TILE_BYTES = 2**30
_BYTES_A_PAIR, _BYTES_A_VALUE = 800, 400  # of a rupture and a site, and what each IMT adds
_WORTH_SPREADING = 3e8  # ruptures · branches · IMTs. Less is done before workers would have started


def _tile(job: "JobPart", rows: Ints, distribute: bool = False) -> Tile:
    """Imports its work, so that a worker of branches never imports the engine."""
    from oq_ngmm.engine.jobs.ruptures import tile_of

    return tile_of(job, rows, distribute)


def _some_branches(
    curves: Curves, groups: Sequence[int], pairing: Pairing
) -> Iterator[BranchCurves | StepCurves | list[Floats]]:
    """The curves of each group, and last the moments of them all.

    The task that has the first group gives the steps too, since it has worked out the terms' means already.
    """
    yield from curves.blocks(pairing, groups)
    if 0 in groups and curves.tile.has_backbones:
        yield curves.steps()
    yield curves.moments


def _some_tally(curves: Curves, groups: Sequence[int], motions: Floats, total: int) -> Iterator[Tally]:
    yield Contributions(curves.tile, motions).of_branches(curves.adjustments, groups, total)


def _on_a_worker(function: Callable[..., Iterator[Any]], *arguments: Any) -> Iterator[Any]:
    """A task brings its own copy of the model, so all that earlier tasks left behind is of no use."""
    empty_caches()
    gc.collect()
    yield from function(*arguments)


class _TileStudy:
    """All the branches at one tile: on the workers if that is asked and worth it, and else here."""

    def __init__(self, tile: Tile, pairing: Pairing, distribute: bool) -> None:
        self._tile, self._pairing, self._curves = tile, pairing, Curves(tile)
        count, runs = -(-pairing.branches // GROUP), imt_runs(tile)
        groups = posterior_of(tile.families[0].model).group_order(count) if tile.families else [*range(count)]
        work = pairing.branches * sum(family.median.size for family in tile.families)
        workers = parallel.worker_count() if distribute and work > _WORTH_SPREADING else 1
        # Workers that share a run of IMTs each make its factors, so they do only where some would else be idle.
        shares = 1 if len(runs) >= 4 * workers else min(workers // math.gcd(workers, len(runs)), count)
        runs.sort(
            key=lambda imts: imts.start - imts.stop
        )  # the longest first, so that the workers end together
        self._tasks = [(imts, groups[share::shares]) for imts in runs for share in range(shares)]
        self._on_workers = workers > 1 and len(self._tasks) > 1
        self._step_curves = np.full((tile.sites, len(STEPS) - 1, *tile.settings.levels.shape), np.nan)

    def _by_task(
        self, function: Callable[..., Iterator[Any]], arguments: Callable[[slice], tuple[Any, ...]]
    ) -> Iterator[tuple[slice, Any]]:
        """Each result of `function(curves, groups, *arguments(imts))`, with its IMTs."""
        if not self._on_workers:
            for imts, groups in self._tasks:
                for found in function(self._curves.at_imts(imts), groups, *arguments(imts)):
                    yield imts, found
            return
        tasks = [
            (function, Curves(self._tile.at_imts(imts)), groups, *arguments(imts))
            for imts, groups in self._tasks
        ]
        for index, found in parallel.stream(_on_a_worker, tasks):
            yield self._tasks[index][0], found

    def _blocks(self) -> Iterator[tuple[slice, BranchCurves]]:
        for imts, found in self._by_task(_some_branches, lambda _: (self._pairing,)):
            if isinstance(found, BranchCurves):
                yield imts, found
            elif isinstance(found, StepCurves):
                self._step_curves[:, :, imts] = found.poes
            else:
                for sums, more in zip(self._curves.moments, found, strict=True):
                    sums[:, imts] += more

    def _tally(self, parts: Contributions, motions: Floats) -> Tally:
        total = self._pairing.branches
        tally = parts.of_rest()
        if total > contributions.EXACT_BRANCHES:
            tally.add(parts.of_moments(self._curves.moments, total))
            return tally
        for imts, found in self._by_task(_some_tally, lambda imts: (motions[:, imts], total)):
            tally.add(found, imts)
        return tally

    def _breakdowns(self, on_rock: Floats, ergodic: bool = False) -> list[Breakdown]:
        tile = self._tile
        parts = Contributions(tile, motions := ln_motions(on_rock, tile.settings.on_rock))
        tally = parts.of_rest(with_backbones=True) if ergodic else self._tally(parts, motions)
        found = breakdowns(tally, motions, tile.regions, tile.sources, parts.places)
        if ergodic:
            return found
        moments = [sums / self._pairing.branches for sums in self._curves.moments]
        return [
            replace(
                each,
                controlling=controlling_ruptures(tile, moments, tally, site, motions[site]),
                adjustments=adjustment_map(tile, moments, site, motions[site]),
            )
            for site, each in enumerate(found)
        ]

    def run(self, for_reduction: bool, show: bool) -> tuple[Floats, list[SiteSummary]]:
        """The curves as (sites, branches, IMTs, levels), and each site's summary."""
        ergodic, ergodic_on_rock = self._curves.ergodic()
        count = sum(len(groups) for _, groups in self._tasks)
        blocks = counted("Branches", self._blocks(), count) if show else self._blocks()
        between = self._curves.between_entries()
        poes, summaries, on_rock = summarise(
            self._pairing, ergodic, between, blocks, for_reduction, self._curves.instruments
        )
        by_site = zip(
            summaries, self._breakdowns(on_rock), self._step_curves, station_matches(self._tile), strict=True
        )
        summaries = [
            replace(summary, breakdown=breakdown, step_curves=step_curves, stations=stations)
            for summary, breakdown, step_curves, stations in by_site
        ]
        if self._tile.settings.bins and self._tile.has_backbones:
            beside = zip(summaries, self._breakdowns(ergodic_on_rock, ergodic=True), strict=True)
            summaries = [replace(summary, ergodic_breakdown=each) for summary, each in beside]
        return poes, summaries


def _whole_tile(
    job: "JobPart", rows: Ints, pairing: Pairing, for_reduction: bool
) -> tuple[Floats, list[SiteSummary]]:
    return _TileStudy(_tile(job, rows), pairing, distribute=False).run(for_reduction, show=False)


SmallTrees = Sequence[tuple[Ints, TreePaths]]
"""Some branches, and the paths through their tree."""


def _statistics_at(curves: Curves, imts: slice, trees: SmallTrees) -> Floats:
    some = curves.at_imts(imts)
    settings = some.tile.settings
    out: list[list[Floats]] = [[] for _ in range(some.tile.sites)]
    for branches, paths in trees:
        weights = paths.weights if len(paths.weights) == 1 else paths.weights[imts]
        for of_site, poes in zip(out, some.along(branches.tolist(), paths), strict=True):
            mean = (weights.T[:, :, None] * as_averaged(poes, settings.use_rates)).sum(axis=0)
            fractiles, _ = fractiles_by_imt(poes[None], weights[:, None], settings)
            of_site.append(np.array([as_poes(mean, settings.use_rates), *fractiles]))
    return np.array(out)


def _statistics(tile: Tile, trees: SmallTrees) -> Floats:
    """The mean and fractiles of each small tree, as (sites, trees, statistics, IMTs, levels)."""
    curves = Curves(tile)
    return np.concatenate([_statistics_at(curves, imts, trees) for imts in imt_runs(tile)], axis=3)


def _statistics_of_tile(job: "JobPart", rows: Ints, trees: SmallTrees) -> Floats:
    return _statistics(_tile(job, rows), trees)


def _mean_of_tile(job: "JobPart", rows: Ints) -> Floats:
    return Curves(_tile(job, rows)).ergodic()[0]


def _tiles(job: "JobPart", size: int) -> list[Ints]:
    return [job.rows] if job.few_sites else np.array_split(job.rows, -(-len(job.rows) // size))


def _sites_a_tile(job: "JobPart", branches: int) -> int:
    """As many as fit in memory, since a tile's sites share the work on its ruptures and on its branches."""
    settings, ruptures = job.settings, sum(each.num_ruptures for group, _, _ in job.groups for each in group)
    pairs = ruptures * (_BYTES_A_PAIR + _BYTES_A_VALUE * len(settings.imts))
    curves = 16 * settings.levels.size * (branches + min(branches * len(settings.weights), MOST_PAIRS))
    return int(np.clip(_TILE_BYTES // (pairs + curves), _FEWEST_SITES, _MOST_SITES))


def mean_curves(job: "JobPart", distribute: bool) -> Floats:
    """Of a job in which no GSIM is expanded into branches, as (sites, IMTs, levels)."""
    tasks = [(job, rows) for rows in _tiles(job, _ERGODIC_TILE)]
    return np.concatenate(parallel.spread(_mean_of_tile, tasks, "The job's own tree", distribute))


class Runner:
    """Runs `total` branches at the sites of one part of a job."""

    def __init__(self, job: "JobPart", total: int, distribute: bool) -> None:
        self._job, self._distribute, self._tiles = job, distribute, _tiles(job, _sites_a_tile(job, total))
        self._pairing = Pairing.within_memory(job.settings, total, len(self._tiles[0]))

    @cached_property
    def _only_tile(self) -> Tile:
        return _tile(self._job, self._tiles[0], self._distribute)

    def _by_tile(
        self, function: Callable[..., Any], words: str, *arguments: Any
    ) -> Iterator[tuple[int, Any]]:
        tasks = [(self._job, rows, *arguments) for rows in self._tiles]
        return counted(words, parallel.stream(function, tasks, self._distribute), len(tasks))

    def run(self, poes: Any, for_reduction: bool) -> list[SiteSummary]:
        """Fill its rows of `poes` (sites, branches, IMTs, levels), and return each of its sites' summary."""
        by_tile = {}
        if len(self._tiles) == 1 or (self._distribute and len(self._tiles) < parallel.worker_count()):
            for index, rows in enumerate(self._tiles):  # one after the other, each on all the workers
                tile = self._only_tile if len(self._tiles) == 1 else _tile(self._job, rows, self._distribute)
                study = _TileStudy(tile, self._pairing, self._distribute)
                poes[rows], by_tile[index] = study.run(for_reduction, show=True)
            return [summary for summaries in by_tile.values() for summary in summaries]
        for index, found in self._by_tile(_whole_tile, "Sites", self._pairing, for_reduction):
            poes[self._tiles[index]], by_tile[index] = found
        return [summary for index in sorted(by_tile) for summary in by_tile[index]]

    def statistics(self, trees: SmallTrees) -> Floats:
        """The mean and fractiles of each small tree, as (sites, trees, statistics, IMTs, levels)."""
        if len(self._tiles) == 1:
            return _statistics(self._only_tile, trees)
        by_tile = dict(self._by_tile(_statistics_of_tile, "Checking the reduced tree", trees))
        return np.concatenate([by_tile[index] for index in sorted(by_tile)])
