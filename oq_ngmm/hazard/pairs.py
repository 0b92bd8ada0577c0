"""The pairs of branch and realization that fractiles are taken over."""

from dataclasses import dataclass

import numpy as np

from oq_ngmm.base.arrays import Bools, Floats, Ints
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.machine import check_memory
from oq_ngmm.engine.jobs.tiles import JobSettings

MOST_PAIRS = 250_000
"""Fractiles take every pair up to this many, and else a stratified sample."""

MAX_CURVE_BYTES = 4 * 2**30
"""For the curves of all branches and pairs at the sites that are computed together."""

_COPIES_FOR_MEAN = 7
"""Of one site's curves, at the peak of taking their mean and its error."""


@dataclass(frozen=True)
class Pairing:
    """Each of so many branches with `samples` of the realizations."""

    settings: JobSettings
    branches: int
    samples: int

    @classmethod
    def within_memory(cls, settings: JobSettings, branches: int, sites: int) -> "Pairing":
        """As many samples as are of use, and fit in half of the memory that the branches' own curves leave."""
        of_branches, count = 4 * sites * branches * settings.levels.size, len(settings.weights)
        if (needed := of_branches * (1 + (count > 1))) > MAX_CURVE_BYTES:
            raise InputError(
                f"The curves would take {needed / 2**30:.0f} GB at once. Ask for fewer branches or IMTs."
            )
        room = (MAX_CURVE_BYTES - of_branches) // (2 * of_branches)
        samples = max(min(count, MOST_PAIRS // branches, room), 1)
        of_pairs = of_branches * samples * (count > 1)
        of_mean = _COPIES_FOR_MEAN * of_branches // sites
        check_memory(
            of_branches + of_pairs + of_mean,
            f"A study of {branches:,} branches",
            "Ask for fewer branches, IMTs or levels.",
        )
        return cls(settings, branches, samples)

    @property
    def takes_all(self) -> bool:
        """Whether every branch meets every realization."""
        return self.samples == len(self.settings.weights)

    def realizations(self, branches: Ints) -> Ints:
        """Of some branches' pairs, as (branches, samples)."""
        if self.takes_all:
            return np.tile(np.arange(self.samples), (len(branches), 1))
        cumulated = np.cumsum(self.settings.weights_by_imt.sum(axis=0))
        points = (np.arange(self.samples) + (branches[:, None] * (np.sqrt(5) - 1) / 2) % 1) / self.samples
        return np.asarray(np.minimum(np.searchsorted(cumulated, points * cumulated[-1]), len(cumulated) - 1))

    def weights(self) -> Floats:
        """Of all the pairs, as (1 or IMTs, branches, samples)."""
        by_imt, taken = self.settings.weights_by_imt, self.realizations(np.arange(1, self.branches + 1))
        weights = by_imt[:, taken] / (1 if self.takes_all else np.maximum(by_imt.sum(axis=0), 1e-300)[taken])
        return np.asarray(weights / np.maximum(weights.sum(axis=(1, 2), keepdims=True), 1e-300))

    def ergodic(self) -> Bools:
        """The samples that are one and the same curve in all branches, which the engine would count once."""
        return (
            np.asarray(~self.settings.drawn.any(axis=1)) if self.takes_all else np.zeros(self.samples, bool)
        )
