"""What the terms do to the ruptures that make each design motion, by where those come closest to the site."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from oq_ngmm.base.arrays import Floats
from oq_ngmm.engine.jobs.tiles import Tile
from oq_ngmm.hazard.contributions import expected_counts, mean_and_sd, middles_of, squares_of


@dataclass(frozen=True)
class AdjustmentMap:
    """The arrays but `places` are (IMTs, poes, squares), and NaN where no rupture exceeds the motion."""

    places: Floats
    """(2, squares): longitudes and latitudes."""
    weight: Floats
    """About each square's share of the bundles' rate: truncation is left out, and the branches taken to be normal."""
    mean: Floats
    """Of the adjustments in ln units, with the ruptures weighted likewise."""
    sd: Floats
    """The mean of their epistemic sds."""


def adjustment_map(
    tile: Tile, moments: Sequence[Floats], site: int, ln_motions: Floats
) -> AdjustmentMap | None:
    """One site's, or None if the engine gave no closest points or no bundle's rupture reaches it.

    Args:
        tile: the ruptures.
        moments: for each family, the mean over the branches of each adjustment and of its square, as (2, IMTs, rows).
        site: its number in the tile.
        ln_motions: its design motions on rock, as (IMTs, poes).
    """
    parts = [
        (family, own_moments, part, squares_of(family.facts.place[:, part.rows]))
        for family, own_moments in zip(tile.families, moments, strict=True)
        for part in family.parts
        if part.site == site and family.facts.place is not None
    ]
    if not parts:
        return None
    known = np.unique(np.concatenate([squares for *_, squares in parts]))
    sums = np.zeros((3, *ln_motions.shape, len(known)))
    for family, own_moments, part, squares in parts:
        index = np.searchsorted(known, squares)
        for imt, of_imt in enumerate(np.nan_to_num(ln_motions, nan=np.inf)):
            mean, sd = mean_and_sd(own_moments[:, imt, part.rows])
            ln_median = family.median[imt, part.rows] + mean
            total_sigma = np.hypot(family.sigma[imt, part.rows], sd)
            counts = expected_counts(tile.settings, part, imt)
            for poe, ln_motion in enumerate(of_imt):
                rates = counts * ndtr((ln_median - ln_motion) / total_sigma)
                sums[:, imt, poe] += [np.bincount(index, rates * each, len(known)) for each in (1, mean, sd)]
    rate, weighted_mean, weighted_sd = sums
    rate = np.where(rate > 0, rate, np.nan)
    weight = rate / np.nansum(rate, axis=-1, keepdims=True)
    return AdjustmentMap(middles_of(known), weight, weighted_mean / rate, weighted_sd / rate)
