"""Finding out what a GSIM does with a basin depth that is marked unknown.

Many work it out from Vs30, each by a relation of its own. Others take the mark for a depth, or refuse it. Nothing
declares which, and it changes between the engine's versions, so the GSIM is tried.
"""

import functools
from typing import Any

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Floats
from oq_ngmm.engine.backbone.probes import Probe, probe_table, tried_values, with_defaults
from oq_ngmm.geometry.basin_depths import BACKBONE, CALIFORNIA, DEPTHS, JAPAN, UNKNOWN, depths_by

_VS30 = np.array([150.0, 200.0, 300.0, 500.0, 800.0, 1500.0])
_COMMON = (_VS30 >= 200) & (_VS30 <= 800)
"""Beyond these, the published relations part too far to judge one by the others."""
_MAGNITUDE = 7.0
_DISTANCE_KM = 50.0
_SAME = 1e-3
"""In ln median."""
_PLAUSIBLE = 10.0
"""The factor by which another region's relation may lie beyond the Californian and the Japanese."""
_DEPTHS_TRIED = 40


def _imts_to_try(gsim: Any) -> list[str]:
    """Basins matter most at long periods, and at low frequencies."""
    imts = []
    for kind in sorted(each.__name__ for each in gsim.DEFINED_FOR_INTENSITY_MEASURE_TYPES):
        if kind in ("EAS", "FAS", "DRVT"):
            imts.append(f"{kind}(0.5)")
        elif kind in ("SA", "AvgSA", "Sa_avg2", "Sa_avg3", "FIV3"):
            imts += [f"{kind}(0.2)", f"{kind}(1.0)", f"{kind}(3.0)"]
        elif kind == "SDi":
            imts.append("SDi(1.0,2.0)")
        else:
            imts.append(kind)
    return imts


def _medians(gsim: Any, column: str, depths: Floats, place: str) -> Floats:
    """ln medians as (IMTs, depths tried, Vs30s), for `depths` as (depths tried, Vs30s)."""
    vs30 = np.tile(_VS30, len(depths))
    table = probe_table([Probe(_MAGNITUDE, _DISTANCE_KM, each) for each in vs30], pd.DataFrame(), False)
    table = table.assign(**{name: depths_by(place, name, vs30) for name in DEPTHS})
    table[column] = depths.ravel()
    medians = tried_values(gsim, with_defaults(gsim, table), _imts_to_try(gsim))[0]
    return np.asarray(medians.reshape(-1, *depths.shape))


@functools.lru_cache(maxsize=64)
def rule_of(gsim: Any, column: str, place: str) -> str:
    """The rule for an unknown depth: the GSIM's own relation, or ours where it has none or the same.

    Args:
        gsim: one that requires the depth.
        column: Z1pt0 or Z2pt5.
        place: the relation of ours that suits the GSIM, CALIFORNIA or JAPAN.
    """
    ours = np.array([depths_by(each, column, _VS30) for each in (place, CALIFORNIA, JAPAN)])
    plausible = np.geomspace(ours.min(axis=0) / _PLAUSIBLE, ours.max(axis=0) * _PLAUSIBLE, _DEPTHS_TRIED)
    known = _medians(gsim, column, np.vstack([ours[:1], plausible]), place)
    unknown = _medians(gsim, column, np.full((1, len(_VS30)), UNKNOWN), place)[:, 0]
    has_median = np.isfinite(known).all(axis=1)
    if (np.abs(unknown - known[:, 0]) <= _SAME)[has_median].all():
        return place
    within = (known.min(axis=1) - _SAME <= unknown) & (unknown <= known.max(axis=1) + _SAME)
    return BACKBONE if within[has_median & _COMMON].all() else place
