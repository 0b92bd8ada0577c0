"""`--reduce`: a few branches for the engine, with the error of what the engine will make of them."""

from collections.abc import Sequence

import numpy as np

from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.engine.jobs.job import Job
from oq_ngmm.hazard.pairs import MAX_CURVE_BYTES
from oq_ngmm.hazard.reduction import choose_branches
from oq_ngmm.hazard.result import Reduction
from oq_ngmm.hazard.runner import Runner
from oq_ngmm.hazard.summary import SiteSummary

_BYTES_A_VALUE = 32


def _stays_sampled(job: Job) -> bool:
    """Whether the engine should sample the reduced tree, because the job samples more than our regions."""
    return any(each.is_sampled and not each.rest_has_one_path for each in job.realizations)


def _paths(job: Job, count: int) -> int:
    return max(each.count_crossed(count) for each in job.realizations)


def check_reduction(job: Job, count: int) -> None:
    """Refuse a tree that the engine cannot hold, or whose crossed regions are too many paths to check."""
    job.tree.check_room(count)
    if (
        not _stays_sampled(job)
        and _paths(job, count) * job.settings.levels.size * _BYTES_A_VALUE > MAX_CURVE_BYTES
    ):
        raise InputError(
            f"The engine would cross --reduce {count} into {_paths(job, count):,} realizations, too many to check. "
            "Give fewer, or set number_of_logic_tree_samples."
        )


def _how_to_run(job: Job, count: int) -> str:
    parameters, advice = job.parts[0].parameters, []
    if _stays_sampled(job):
        advice.append(
            f"Run the reduced tree with the job's number_of_logic_tree_samples = "
            f"{parameters.number_of_logic_tree_samples} and random_seed as they are. The engine then samples its "
            "branches too, and the errors given are those of that very sample. More samples make them smaller."
        )
    elif job.realizations[0].is_sampled:
        advice.append(
            "Run the reduced tree with number_of_logic_tree_samples = 0: the errors given are those of all its "
            "branches under their weights, and a sample of them would be much further off."
        )
    if not _stays_sampled(job) and _paths(job, count) > parameters.max_potential_paths:
        advice.append(f"The reduced tree needs max_potential_paths = {_paths(job, count)} in the job.")
    if job.settings.drawn.shape[1] > 1:
        advice.append(
            "In the reduced tree the engine crosses the regions' branches and cannot pair them, so its fractiles "
            "will be too narrow. The errors given are those of that crossed tree."
        )
    return " ".join(advice)


def reduction_of(
    job: Job, runners: Sequence[Runner], summaries: Sequence[SiteSummary], count: int
) -> Reduction:
    """Choose the branches, and compute them and as many first ones on the paths that the engine will take."""
    chosen, weights = choose_branches(job.settings, summaries, count)
    small = (chosen, weights), (np.arange(1, count + 1), np.full(count, 1 / count))
    curves = np.empty((len(summaries), len(small), *summaries[0].curves.shape))
    for part, realizations, runner in zip(job.parts, job.realizations, runners, strict=True):
        paths = realizations.sampled if _stays_sampled(job) else realizations.crossed
        curves[part.rows] = runner.statistics([(branches, paths(shares)) for branches, shares in small])
    if advice := _how_to_run(job, count):
        warn(advice)
    return Reduction(chosen, weights, curves[:, 0], curves[:, 1], advice)
