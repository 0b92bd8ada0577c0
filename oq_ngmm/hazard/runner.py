"""Sharing a study out among workers: by branches where the sites are few, and else by tiles of sites."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from oq_ngmm.base.arrays import Floats, Ints
from oq_ngmm.base.progress import counted
from oq_ngmm.engine.jobs.tiles import Tile
from oq_ngmm.engine.runtime import parallel
from oq_ngmm.hazard.curves import BranchCurves, Curves
from oq_ngmm.hazard.statistics import fractile_curves, mean_curve
from oq_ngmm.hazard.summary import SiteSummary, summarise
from oq_ngmm.posterior.deviates import GROUP
from oq_ngmm.posterior.interface import posterior_of

if TYPE_CHECKING:
    from oq_ngmm.engine.jobs.job import Job

_TILE = 4
_WORTH_SPREADING = 3e8  # ruptures · branches · IMTs. Less is done before workers would have started


def _tile(job: "Job", rows: Ints, distribute: bool = False) -> Tile:
    """Imports its work, so that a worker of branches never imports the engine."""
    from oq_ngmm.engine.jobs.ruptures import tile_of

    return tile_of(job, rows, distribute)


def _group_order(tile: Tile, total: int) -> list[int]:
    groups = -(-total // GROUP)
    return posterior_of(tile.families[0].model).group_order(groups) if tile.families else list(range(groups))


def _some_branches(tile: Tile, total: int, groups: Sequence[int]) -> Iterator[BranchCurves]:
    yield from Curves(tile).blocks(total, groups)


def _whole_tile(job: "Job", rows: Ints, total: int, for_reduction: bool) -> tuple[Floats, list[SiteSummary]]:
    curves = Curves(_tile(job, rows))
    blocks = curves.blocks(total, _group_order(curves.tile, total))
    return summarise(job.settings, total, curves.ergodic(), blocks, for_reduction)


def _statistics(tile: Tile, trees: Sequence[tuple[Ints, Floats]]) -> Floats:
    """The mean and fractiles of each small tree, as (trees, sites, statistics, IMTs, levels)."""
    settings, curves, out = tile.settings, Curves(tile), []
    for branches, weights in trees:
        joint, by_site = np.outer(weights, settings.weights), []
        for pairs in curves.chosen(branches.tolist()):
            mean, _ = mean_curve(
                pairs.reshape(joint.size, *pairs.shape[2:]), joint.ravel(), settings.use_rates
            )
            by_site.append([mean, *fractile_curves(pairs, joint, settings.quantiles)[0]])
        out.append(by_site)
    return np.array(out)


def _statistics_of_tile(job: "Job", rows: Ints, trees: Sequence[tuple[Ints, Floats]]) -> Floats:
    return _statistics(_tile(job, rows), trees)


class Runner:
    """Runs `total` branches of a job."""

    def __init__(self, job: "Job", total: int, distribute: bool) -> None:
        self._job, self._total, self._distribute = job, total, distribute
        sites = len(job.sites)
        self.tile_size = sites if job.few_sites else min(sites, _TILE)
        self._tiles = np.array_split(np.arange(sites), -(-sites // self.tile_size))

    @cached_property
    def _only_tile(self) -> Tile:
        return _tile(self._job, self._tiles[0], self._distribute)

    def _stream(
        self, function: Callable[..., Any], tasks: parallel.Arguments, steps: int, words: str
    ) -> Iterator[Any]:
        return counted(words, parallel.stream(function, tasks, self._distribute), steps)

    def run(self, poes: Any, for_reduction: bool) -> list[SiteSummary]:
        """Fill `poes` (sites, branches, IMTs, levels), and return each site's summary."""
        job, total = self._job, self._total
        if len(self._tiles) == 1:
            tile = self._only_tile
            groups = _group_order(tile, total)
            work = total * sum(family.median.size for family in tile.families)
            worth_it = self._distribute and work > _WORTH_SPREADING
            workers = min(parallel.worker_count(), len(groups)) if worth_it else 1
            tasks = [(tile, total, groups[worker::workers]) for worker in range(workers)]
            blocks = (block for _, block in self._stream(_some_branches, tasks, len(groups), "Branches"))
            poes[:], summaries = summarise(job.settings, total, Curves(tile).ergodic(), blocks, for_reduction)
            return summaries
        by_tile = {}
        by_rows = [(job, rows, total, for_reduction) for rows in self._tiles]
        for index, (curves, summaries) in self._stream(_whole_tile, by_rows, len(by_rows), "Sites"):
            poes[self._tiles[index][0] : self._tiles[index][-1] + 1], by_tile[index] = curves, summaries
        return [summary for index in sorted(by_tile) for summary in by_tile[index]]

    def reduced_curves(self, branches: Ints, weights: Floats) -> tuple[Floats, Floats]:
        """The statistics of weighted branches, and of as many first ones, over every realization."""
        trees = [
            (branches, weights),
            (np.arange(1, len(branches) + 1), np.full(len(branches), 1 / len(branches))),
        ]
        if len(self._tiles) == 1:
            found = _statistics(self._only_tile, trees)
        else:
            tasks = [(self._job, rows, trees) for rows in self._tiles]
            by_tile = dict(self._stream(_statistics_of_tile, tasks, len(tasks), "Checking the reduced tree"))
            found = np.concatenate([by_tile[index] for index in sorted(by_tile)], axis=1)
        return found[0], found[1]
