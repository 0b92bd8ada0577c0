"""Invented scenarios on which backbones are compared, with each other or with their former selves."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyproj

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.columns import PARAMETERS
from oq_ngmm.base.errors import InputError
from oq_ngmm.engine.backbone.contexts import required_columns, values_of
from oq_ngmm.geometry.basin_depths import DEPTHS
from oq_ngmm.geometry.estimates import ESTIMABLE, estimates_for

_ANYWHERE = {"eqLon": 0.0, "eqLat": 0.0, "staLon": 0.1, "staLat": 0.0}
_CRUSTAL_DEPTH_KM = 10.0
_SUBDUCTION_DEPTH_KM = 35.0


class Probe(NamedTuple):
    """An earthquake and a site. A rupture that dips has the site on its hanging wall."""

    mag: float
    rjb_km: float
    vs30: float
    rake: float = 0.0


def _moved_epicentres(table: pd.DataFrame) -> dict[str, Floats]:
    """Each epicentre at its Rjb from the site, in the direction in which it lay."""
    globe = pyproj.Geod(ellps="WGS84")
    site_lon = table["staLon"].tolist()
    site_lat = table["staLat"].tolist()
    azimuth = globe.inv(site_lon, site_lat, table["eqLon"].tolist(), table["eqLat"].tolist())[0]
    lon, lat, _ = np.array(globe.fwd(site_lon, site_lat, azimuth, (1000 * table["Rjb"]).tolist()))
    return {"eqLon": lon, "eqLat": lat, "cpLon": lon, "cpLat": lat}


def probe_table(probes: Sequence[Probe], records: pd.DataFrame, subduction: bool) -> pd.DataFrame:
    """A row for each probe, with every distance and depth but the basin's.

    Args:
        probes: the scenarios.
        records: of which rows spread through the table lend their sites, and whatever else a backbone may read,
            like its region. It may be empty.
        subduction: whether the hypocentres are as deep as the records', and not crustal.
    """
    if records.empty:
        records = pd.DataFrame([_ANYWHERE])
    lent = records.iloc[np.linspace(0, len(records) - 1, len(probes)).astype(int)].reset_index(drop=True)
    table = lent[[name for name in lent if name in PARAMETERS and name not in ESTIMABLE]].copy()
    table[["mag", "Rjb", "Vs30", "rake"]] = np.array(probes, float)
    table["dip"] = np.where(table["rake"] == 0, 90.0, 45.0)
    table["width"] = np.minimum(10 ** (0.32 * table["mag"] - 1.01), 20.0)  # Wells and Coppersmith (1994)
    table["Zhyp"] = _SUBDUCTION_DEPTH_KM if subduction else _CRUSTAL_DEPTH_KM
    if subduction and "Zhyp" in records and records["Zhyp"].notna().any():
        table["Zhyp"] = records["Zhyp"].median()
    table["Rx"] = table["Rjb"] + table["width"] * np.cos(np.radians(table["dip"]))
    table = table.assign(**_moved_epicentres(table))
    return estimates_for(table, ESTIMABLE - set(DEPTHS)).table


def with_defaults(gsim: Any, table: pd.DataFrame) -> pd.DataFrame:
    """The table with zero, or no text, for whatever else the GSIM requires."""
    defaults: dict[str, Any] = {}
    for name in required_columns(gsim):
        default = "" if name in PARAMETERS and PARAMETERS[name].kind == "text" else 0.0
        defaults[name] = table[name].where(table[name].notna(), default) if name in table else default
    return table.assign(**defaults)


def tried_values(gsim: Any, table: pd.DataFrame, imts: Sequence[str]) -> Floats:
    """`values_of`, with NaN and no error for each IMT and row that is beyond the GSIM."""
    try:
        return values_of(gsim, table, imts)
    except InputError:
        values = np.full((4, len(imts), len(table)), np.nan)
    if len(imts) > 1:
        for index, imt in enumerate(imts):
            values[:, [index]] = tried_values(gsim, table, [imt])
    elif len(groups := table.groupby(["mag", "Vs30"]).indices) > 1:
        for rows in groups.values():
            values[:, :, rows] = tried_values(gsim, table.iloc[rows], imts)
    return values
