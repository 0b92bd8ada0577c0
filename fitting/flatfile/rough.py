"""A rough model of every IMT, which needs no engine: enough to tell one unit from another."""

import numpy as np
import pandas as pd
from scipy.interpolate import make_interp_spline

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.imts import central_period
from oq_ngmm.fitting.flatfile.units import SCALES, family_of
from oq_ngmm.geometry.estimates import estimate_columns

_MAGNITUDES = (3.5, 4.5, 5.5, 6.5, 7.5)
_PERIODS = (0.03, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0, 100.0)
_LN_SA_OVER_PGA = (
    (0.1, 0.8, 0.7, -0.7, -2.1, -3.7, -5.3, -7.2, -11.8),
    (0.1, 0.7, 0.8, -0.2, -1.4, -2.9, -4.6, -6.0, -10.6),
    (0.0, 0.6, 0.5, -0.2, -1.2, -2.5, -4.0, -5.3, -9.9),
    (0.0, 0.6, 0.9, 0.5, -0.2, -1.2, -2.4, -3.6, -8.2),
    (0.0, 0.5, 0.7, 0.4, -0.2, -0.9, -1.7, -2.5, -7.1),
)
"""Of Boore and others (2014) at 50 km and 450 m/s. Beyond 10 s it falls as 1 / T²."""
_PER_PGA = {"PGA": 1.0, "PGV": 45.0, "CAV": 4.0, "IA": 12.0}
"""The usual ratio at M 5.5 to PGA in g, or for IA to its square."""


def power_of_pga(imt: str) -> int:
    """The power of PGA that an IMT grows with."""
    return 2 if imt == "IA" else 1


def rough_ln_pga(mag: Floats, distance_km: Floats) -> Floats:
    """PGA in g on rock, after Boore and others (2014), rounded."""
    radius_km = np.hypot(distance_km, 4.5)
    over = mag - 5.5
    source = 0.45 + np.where(over < 0, 1.43 * over + 0.05 * over**2, -0.17 * over)
    return source + (0.19 * (mag - 4.5) - 1.13) * np.log(radius_km) - 0.008 * radius_km


def magnitudes_and_distances(table: pd.DataFrame) -> tuple[Floats, Floats]:
    """What the model takes: the magnitude, and in km about Rjb, with any depth below the crust added."""
    table = estimate_columns(table, ["repi"])[0]
    mag, rjb, rrup, repi, depth = (
        table.reindex(columns=["mag", "Rjb", "Rrup", "repi", "Zhyp"]).to_numpy(float).T
    )
    on_map = np.where(np.isnan(rjb), np.fmin(rrup, repi), rjb)
    return mag, np.hypot(on_map, np.fmax(depth - 25, 0))


def _ln_sa_over_pga(period: float, mag: Floats, distance_km: Floats) -> Floats:
    by_magnitude = [np.interp(np.log(period), np.log(_PERIODS), row) for row in _LN_SA_OVER_PGA]
    per_km = np.interp(period, (0.1, 0.5), (0.0, 0.005))  # long periods fade more slowly
    near = make_interp_spline(_MAGNITUDES, by_magnitude, k=1)(mag.clip(2.5, 8))
    return np.asarray(near + per_km * (distance_km.clip(50, 300) - 50))


def rough_ln_motion(imt: str, mag: Floats, distance_km: Floats, ln_pga: Floats) -> Floats:
    """ln of an IMT in OpenQuake's unit, given that of PGA in g. NaN for one of which little can be said."""
    family = family_of(imt)
    period = central_period(imt)
    if imt in _PER_PGA:
        longer = 0.4 * (mag - 5.5) * (imt != "PGA")  # larger events shake longer and slower
        return np.asarray(power_of_pga(imt) * ln_pga + np.log(_PER_PGA[imt]) + longer)
    if period and family in ("SA", "AvgSA"):
        return ln_pga + _ln_sa_over_pga(period, mag, distance_km)
    if period and period >= 0.1:
        # Bayless and Abrahamson's (2018) EAS is about SA × T / 3, up to a period that grows with magnitude.
        seconds = np.minimum(period, 2 ** (mag - 4)) / 3
        ln_sa = ln_pga + _ln_sa_over_pga(period, mag, distance_km)
        return np.asarray(ln_sa + np.log(seconds * SCALES[family]["g.s"]))
    return np.full(len(mag), np.nan)
