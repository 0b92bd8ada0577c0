"""Judging Markov chains from their draws.

`stansummary` is not used, since it changed both its columns and its definitions between the supported versions.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, special, stats

from oq_ngmm.base.arrays import Floats

MAX_RHAT = 1.01
MIN_ESS_A_CHAIN = 100


@dataclass(frozen=True)
class Diagnostics:
    """The worst of each measure over the variables that were checked."""

    rhat: float
    ess_bulk: float
    ess_tail: float
    divergences: int
    max_depth_hits: int
    chains: int

    def problems(self) -> list[str]:
        """What is wrong with the chains. Empty when nothing is."""
        found = []
        if not self.rhat <= MAX_RHAT:
            found.append(f"R-hat is {self.rhat:.3f}, above {MAX_RHAT}")
        ess, needed = np.min([self.ess_bulk, self.ess_tail]), MIN_ESS_A_CHAIN * self.chains
        if not ess >= needed:
            found.append(f"the effective sample size is {ess:.0f}, below {needed}")
        if self.divergences:
            found.append(f"{self.divergences} transitions diverged")
        if self.max_depth_hits:
            found.append(f"{self.max_depth_hits} transitions stopped at the largest tree depth")
        return found


def diagnose(variables: Sequence[Floats], divergences: int = 0, max_depth_hits: int = 0) -> Diagnostics:
    """Rank-normalised split R-hat and effective sample sizes of arrays of shape (chains, draws, ...)."""
    chains, length = variables[0].shape[:2]
    columns = np.concatenate([values.reshape(chains, length, -1) for values in variables if values.size], 2)
    columns = columns[:, :, np.ptp(columns, axis=(0, 1)) != 0]  # a fixed value has nothing to converge to
    if not columns.size or not np.isfinite(columns).all():
        return Diagnostics(np.inf, 0.0, 0.0, divergences, max_depth_hits, chains)
    halves = np.concatenate([columns[:, : length // 2], columns[:, length - length // 2 :]])
    low, median, high = np.quantile(halves, [0.05, 0.5, 0.95], axis=(0, 1))
    bulk = _normal_scores(halves)
    rhat = np.fmax(_rhat(bulk), _rhat(_normal_scores(np.abs(halves - median))))
    tail = np.fmin(_ess(1.0 * (halves <= low)), _ess(1.0 * (halves >= high)))
    worst = float(rhat.max()), float(_ess(bulk).min()), float(tail.min())
    return Diagnostics(*worst, divergences, max_depth_hits, chains)


def _normal_scores(draws: Floats) -> Floats:
    ranks = stats.rankdata(draws.reshape(-1, draws.shape[2]), axis=0)
    return np.asarray(special.ndtri((ranks - 0.375) / (len(ranks) + 0.25)).reshape(draws.shape))


def _variances(draws: Floats) -> tuple[Floats, Floats]:
    """The variance within a chain, and that over all chains."""
    within = draws.var(axis=1, ddof=1).mean(axis=0)
    return within, within * (1 - 1 / draws.shape[1]) + draws.mean(axis=1).var(axis=0, ddof=1)


def _rhat(draws: Floats) -> Floats:
    within, overall = _variances(draws)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(np.sqrt(overall / within))


def _ess(draws: Floats) -> Floats:
    """Sums autocorrelations in pairs, for as long as the pairs stay positive and keep falling (Geyer)."""
    chains, length = draws.shape[:2]
    spectrum = fft.rfft(draws - draws.mean(axis=1, keepdims=True), 2 * length, axis=1)
    covariance = fft.irfft(np.abs(spectrum) ** 2, axis=1)[:, : length - length % 2].mean(axis=0) / length
    within, overall = _variances(draws)
    with np.errstate(divide="ignore", invalid="ignore"):
        correlation = 1 - (within - covariance) / overall
    correlation[0] = 1
    pairs = np.minimum.accumulate(np.maximum(correlation[0::2] + correlation[1::2], 0), axis=0)
    total = chains * length
    return np.asarray(total / np.maximum(2 * pairs.sum(axis=0) - 1, 1 / np.log10(total)))
