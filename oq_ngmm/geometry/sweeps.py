"""Invented scenarios along recorded paths, in which one rupture grows and one site draws away from it."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from oq_ngmm.base.globe import degrees_at, heading, km_from
from oq_ngmm.geometry.estimates import estimates_for, rupture_length_km
from oq_ngmm.geometry.ruptures import depth_of_middle

LARGEST_MAGNITUDE = 8.0
"""How far sweeps go, unless the records go farther."""

_USUAL_DEPTH_KM = 10.0
_LEAST_DEPTH_KM = 1.0


def longest_paths(records: pd.DataFrame) -> pd.DataFrame:
    """Each event's record that is farthest from its epicentre, with that distance as `repi` in km."""
    offsets_km = km_from(records["eqLon"], records["eqLat"], records["staLon"], records["staLat"])
    paths = records.assign(repi=np.hypot(*offsets_km.T)).reset_index(drop=True)
    return paths.loc[paths.groupby("eqid", sort=False)["repi"].idxmax()]


def scenarios_along(paths: pd.DataFrame, mag: ArrayLike, rjb_km: ArrayLike, vs30: ArrayLike) -> pd.DataFrame:
    """Vertical strike-slip ruptures, each with a site opposite its middle.

    A record lends its hypocentre and the direction of its station, and nothing else: its own rupture is that of
    another magnitude. The rupture's size is that of Wells and Coppersmith (1994). It is centred on the epicentre,
    and lies 60 % above the hypocentre unless that would break the surface.

    Args:
        paths: a record for each scenario. One with no `Zhyp` has its hypocentre at 10 km.
        mag: the magnitude of each, or of all.
        rjb_km: likewise, the site's distance from the rupture seen from above.
        vs30: likewise, in m/s.

    Returns:
        A row for each, with the rupture and every distance, but no basin depth.
    """
    lon = paths["eqLon"].to_numpy(float)
    lat = paths["eqLat"].to_numpy(float)
    east, north = km_from(lon, lat, paths["staLon"], paths["staLat"]).T
    azimuth = np.degrees(np.arctan2(east, north))
    table = pd.DataFrame({"eqLon": lon, "eqLat": lat}).assign(mag=mag, Rjb=rjb_km, Vs30=vs30).astype(float)
    table = estimates_for(table.assign(rake=0.0, dip=90.0), ["width"]).table
    depth_km = paths.reindex(columns=["Zhyp"])["Zhyp"].to_numpy(float)
    table["Zhyp"] = np.maximum(np.nan_to_num(depth_km, nan=_USUAL_DEPTH_KM), _LEAST_DEPTH_KM)
    table = table.assign(Rx=-table["Rjb"], Ry0=0.0, repi=table["Rjb"])
    table = estimates_for(table, ["Ztor", "Rrup", "rhypo"]).table
    site_lon, site_lat = degrees_at(lon, lat, heading(azimuth) * table[["Rjb"]].to_numpy())
    return table.assign(
        staLon=site_lon,
        staLat=site_lat,
        cpLon=lon,
        cpLat=lat,
        strike=(azimuth + 90) % 360,
        length=rupture_length_km(table["mag"].to_numpy()),
        Zmid=depth_of_middle(*(table[name].to_numpy() for name in ("Ztor", "width", "dip"))),
        zbot=table["Ztor"] + table["width"],
    )
