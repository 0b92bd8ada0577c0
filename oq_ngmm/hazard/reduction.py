"""Choosing a few weighted branches whose mean and fractiles are those of all of them."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from oq_ngmm.base.arrays import Bools, Floats, Ints, compiled
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.keys import join
from oq_ngmm.engine.jobs.tiles import JobSettings
from oq_ngmm.hazard.statistics import ln_motions
from oq_ngmm.hazard.summary import SiteSummary

_MEAN_WEIGHT = 2.5  # an error of 2 % in the mean counts as one of 5 % in a central fractile
_TAIL_WEIGHT = 0.5  # beyond the 10th and 90th, which a few branches cannot pin down
_MOST_STEPS, _FEWEST_STEPS = 60_000, 5000
_WORK = 1e8  # values sorted in all, which bounds the time


def _by_target(by_site: Sequence[Floats], kept: Bools, padding: Literal["edge", "constant"]) -> Floats:
    """(targets, branches, samples) from each site's (branches, samples, IMTs, poes). Site labels' sizes may differ."""
    branches, samples = min(len(each) for each in by_site), max(each.shape[1] for each in by_site)
    even = [
        np.pad(each[:branches], [(0, 0), (0, samples - each.shape[1]), (0, 0), (0, 0)], padding)
        for each in by_site
    ]
    return np.ascontiguousarray(
        np.stack(even, axis=2).reshape(branches, samples, -1)[:, :, kept].transpose(2, 0, 1)
    )


def choose_branches(settings: JobSettings, sites: Sequence[SiteSummary], count: int) -> tuple[Ints, Floats]:
    """The numbers and weights of `count` branches.

    Annealing swaps branches and shifts weights to lower the fourth powers of the errors in ln ground
    motion, at every site, IMT and probability, with fractiles taken as the engine takes them.
    """
    found = [site.candidates for site in sites if site.candidates is not None]
    targets = np.array([ln_motions(site.curves, settings) for site in sites]).swapaxes(0, 1)
    targets = targets.reshape(len(targets), -1).T
    kept = ~np.isnan(targets[:, 0])
    if not kept.any():
        raise InputError("--reduce needs a mean curve that reaches one of the job's poes. Widen the levels.")
    motions = _by_target([each.ln_motions for each in found], kept, "edge")
    within = _by_target([each.weights for each in found], kept, "constant")
    at_mean = (
        np.stack([each.at_mean[: motions.shape[1]] for each in found], axis=1)
        .reshape(motions.shape[1], -1)[:, kept]
        .T.copy()
    )
    slopes = np.array([each.slope for each in found]).ravel()[kept]
    quantiles = np.array(settings.quantiles)
    importance = np.where(np.abs(quantiles - 0.5) > 0.4, _TAIL_WEIGHT, 1.0)
    steps = int(np.clip(_WORK / (len(motions) * count * motions.shape[2]), _FEWEST_STEPS, _MOST_STEPS))
    uniform = (join(np.arange(5 * steps)) >> np.uint64(11)).reshape(steps, 5) * 2.0**-53
    problem = motions, within, at_mean, slopes, targets[kept, 1:].copy(), quantiles, importance
    chosen, weights = _anneal(problem, count, uniform)
    order = np.argsort(chosen)
    return chosen[order] + 1, weights[order] / weights.sum()


Problem = tuple[Floats, Floats, Floats, Floats, Floats, Floats, Floats]


@compiled
def _misfit(problem: Problem, chosen: Ints, weights: Floats) -> float:
    motions, within, at_mean, slopes, fractiles, quantiles, importance = problem
    samples, total = within.shape[2], 0.0
    values, shares = np.empty(len(chosen) * samples), np.empty(len(chosen) * samples)
    for target in range(len(motions)):
        hazard = 1e-30
        for slot in range(len(chosen)):
            hazard += weights[slot] * at_mean[target, chosen[slot]]
            for sample in range(samples):
                values[slot * samples + sample] = motions[target, chosen[slot], sample]
                shares[slot * samples + sample] = weights[slot] * within[target, chosen[slot], sample]
        total += (_MEAN_WEIGHT * np.log(hazard) / slopes[target]) ** 4
        order = np.argsort(values)
        for index in range(len(quantiles)):
            if np.isnan(fractiles[target, index]):
                continue
            rank, cumulated = 0, shares[order[0]]
            while cumulated < quantiles[index] and rank < len(order) - 1:
                rank += 1
                cumulated += shares[order[rank]]
            value = values[order[rank]]
            if rank and shares[order[rank]] > 0:
                value -= (
                    (cumulated - quantiles[index]) / shares[order[rank]] * (value - values[order[rank - 1]])
                )
            total += (importance[index] * (value - fractiles[target, index])) ** 4
    return total


@compiled
def _anneal(problem: Problem, count: int, uniform: Floats) -> tuple[Ints, Floats]:
    chosen, weights = np.arange(count), np.full(count, 1 / count)
    misfit = _misfit(problem, chosen, weights)
    for step in range(len(uniform)):
        kind, first, second, size, luck = uniform[step]
        slot, trial, trial_weights = int(first * count), chosen.copy(), weights.copy()
        if kind < 0.7:
            trial[slot] = int(second * problem[0].shape[1])
            if (chosen == trial[slot]).any():
                continue
        else:
            # No weight falls below a fifth of an equal share, or its branch would be run for nothing.
            moved = size * size * min(weights[slot] - 0.2 / count, 0.5 / count)
            trial_weights[slot] -= moved
            trial_weights[int(second * count)] += moved
        tried = _misfit(problem, trial, trial_weights)
        temperature = (
            0.15 * max(1 - 1.2 * step / len(uniform), 0.0) ** 2 / np.sqrt(max(len(problem[0]) / 6, 1.0))
        )
        if tried <= misfit * (1 - temperature * np.log(luck + 1e-300)):
            chosen, weights, misfit = trial, trial_weights, tried
    return chosen, weights
