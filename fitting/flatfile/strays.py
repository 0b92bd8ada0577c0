"""A quick look for single records that are far from all the others. A fit looks more closely."""

import numpy as np
import pandas as pd

from oq_ngmm.base.errors import warn
from oq_ngmm.fitting.flatfile.records import Records
from oq_ngmm.fitting.flatfile.rough import (
    magnitudes_and_distances,
    power_of_pga,
    rough_ln_motion,
    rough_ln_pga,
)

_LEAST_FACTOR = 30.0
_LEAST_MADS = 6.0
"""Median absolute deviations, which make four standard deviations."""
_FEWEST = 3
"""Records, for a median that one of them cannot move."""
_MOST_SAID = 10


def warn_of_strays(records: Records) -> None:
    """Name the lines whose motions are far from those of their event and station.

    Args:
        records: from `with_residuals`. Motions that have no residuals are compared with a rough model.
    """
    table = records.table
    mag, distance_km = magnitudes_and_distances(table)
    ln_pga = np.where(distance_km < 250, rough_ln_pga(mag, distance_km), np.nan)
    residuals = pd.DataFrame(index=table.index)
    for imt in records.imts:
        if f"res_{imt}" in table:
            residuals[imt] = table[f"res_{imt}"]
        else:
            residuals[imt] = np.log(table[imt]) - rough_ln_motion(imt, mag, distance_km, ln_pga)
    by_event = residuals.groupby(table["eqid"])
    residuals = (residuals - by_event.transform("median")).where(by_event.transform("count") >= _FEWEST)
    by_station = residuals.groupby(table["ssn"])
    residuals -= by_station.transform("median").where(by_station.transform("count") >= _FEWEST, 0)
    least = np.log(_LEAST_FACTOR) * np.array([power_of_pga(imt) for imt in records.imts])
    excess = (residuals.abs() / np.fmax(least, _LEAST_MADS * residuals.abs().median())).fillna(0)
    worst = excess[(excess > 1).any(axis=1)]
    said = []
    for row in worst.max(axis=1).nlargest(_MOST_SAID).index:
        imt = worst.loc[row].idxmax()
        offset = residuals.loc[row, imt]
        line = records.lines[table.index.get_loc(row)]
        said.append(
            f"line {line} ({imt} is {np.exp(abs(offset)):,.0f} times too {'high' if offset > 0 else 'low'})"
        )
    if said:
        more = f"; and {len(worst) - len(said):,} more" * (len(worst) > len(said))
        warn(
            f"{records.source} may have outliers: {'; '.join(said)}{more}. "
            "They are kept. `fit` judges them more closely."
        )
