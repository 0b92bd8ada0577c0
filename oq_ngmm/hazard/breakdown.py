"""One site's tally as shares of the hazard at each design motion."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.hazard.adjustment_map import AdjustmentMap
from oq_ngmm.hazard.contributions import Tally
from oq_ngmm.hazard.controlling import Controlling


@dataclass(frozen=True)
class Breakdown:
    """Each array starts with (IMTs, poes), and is NaN where the curve does not reach the probability."""

    motion: Floats
    """On rock, where the job has amplification functions."""
    outside: Floats
    by_region: dict[str, Floats]
    by_bin: Floats
    """... then magnitude, distance and epsilon. This and the next four are empty unless the job is disaggregated."""
    by_source: dict[str, Floats]
    places: Floats
    """(2, squares): longitudes and latitudes."""
    by_place: Floats
    mean_scenario: Floats
    """... then magnitude, distance in km and epsilon."""
    thin: Floats
    """From ruptures that have under three near events. Also NaN where those cannot be counted."""
    controlling: Sequence[Controlling | None] = ()
    """The rupture that controls each IMT and, within it, each probability. Of the non-ergodic hazard only."""
    adjustments: AdjustmentMap | None = None
    """Likewise, and only where the engine gives closest points."""


def breakdowns(
    tally: Tally, ln_motions: Floats, regions: Sequence[str], sources: Sequence[str], places: Floats
) -> list[Breakdown]:
    """For each site of a tile."""
    total = tally.by_region.sum(axis=-1)
    total = np.where((total > 0) & ~np.isnan(ln_motions), total, np.nan)

    def shares(sums: Floats, site: int) -> Floats:
        return np.asarray((sums[site].T / total[site].T).T)

    found = []
    for site in range(len(total)):
        by_source, reached = shares(tally.by_source, site), tally.by_place[site].any(axis=(0, 1))
        found.append(
            Breakdown(
                np.exp(ln_motions[site]),
                shares(tally.outside, site),
                dict(zip(regions, np.moveaxis(shares(tally.by_region, site), -1, 0), strict=True)),
                shares(tally.by_bin, site),
                {
                    sources[at]: by_source[..., at]
                    for at in np.flatnonzero(tally.by_source[site].any(axis=(0, 1))).tolist()
                },
                places[:, reached],
                shares(tally.by_place, site)[..., reached],
                shares(tally.moments, site),
                shares(tally.thin, site),
            )
        )
    return found
