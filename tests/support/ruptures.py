"""Ruptures and shaking as the manual defines them, by brute force and with nothing of the product's."""

import functools

import numpy as np
import pandas as pd
import pyproj

from support import synthetic

SPHERE = pyproj.Geod(a=6371e3, b=6371e3)
SAMPLES = (np.arange(20_000) + 0.5) / 20_000


def described(table):
    """The middle, strike, length and line share of each row, with the defaults filled in."""
    given = table.reindex(columns=["rupLon", "rupLat", "strike", "length"]).reset_index(drop=True)
    rows = table.reset_index(drop=True)
    length = given.length.fillna(10 ** (0.59 * rows.mag - 2.44))
    return pd.DataFrame(
        {
            "lon": given.rupLon.fillna(rows.eqLon),
            "lat": given.rupLat.fillna(rows.eqLat),
            "strike": given.strike,
            "length": length,
            "line": ((length - 6) / 9).clip(0, 1),
        }
    )


def _ends(rupture, strike, crs):
    lon, lat, _ = SPHERE.fwd(
        [rupture.lon] * 2, [rupture.lat] * 2, [strike + 180, strike], [500 * rupture.length] * 2
    )
    return synthetic.km(lon, lat, crs)


@functools.cache
def _shares(rupture, crs):
    """{(east, north): share} in km."""
    middle = synthetic.km([rupture.lon], [rupture.lat], crs)[0]
    if rupture.line == 0:
        return {tuple(middle): 1.0}
    if rupture.strike is None:
        north, east = (np.diff(_ends(rupture, strike, crs), axis=0)[0] / 2 for strike in (0, 90))
        halves = [
            np.sin(angle) * east + np.cos(angle) * north for angle in np.radians(np.arange(2.5, 180, 5))
        ]
        lines = [(middle - half, middle + half) for half in halves]
    else:
        lines = [_ends(rupture, rupture.strike, crs)]
    points = np.vstack([start + SAMPLES[:, None] * (end - start) for start, end in lines])
    east, north = (5.0 * np.arange(np.floor(each.min() / 5), each.max() / 5 + 1) for each in points.T)
    hats = [
        np.maximum(1 - abs(each[:, None] - grid) / 5, 0)
        for each, grid in zip(points.T, (east, north), strict=True)
    ]
    weights = rupture.line * hats[0].T @ hats[1] / len(points)
    found = {(east[i], north[j]): weights[i, j] for i, j in np.argwhere(weights)}
    return found | {tuple(middle): 1 - rupture.line + found.get(tuple(middle), 0)}


def shares(table, crs):
    """Each row's shares as (rows, points), and the points in km."""
    ruptures = described(table)
    number = ruptures.groupby(list(ruptures), dropna=False, sort=False).ngroup()
    each_once = ruptures[~number.duplicated()].replace({np.nan: None}).itertuples(index=False)
    distinct = pd.DataFrame([_shares(each, crs) for each in each_once]).fillna(0)
    return distinct.to_numpy()[number], np.array(list(distinct.columns))


def path_starts(table, crs):
    """In km: the point of each vertical rupture that is nearest the site. With no strike, it is Rjb short of it."""
    ruptures = described(table)
    azimuth, _, metres = SPHERE.inv(
        *(each.to_numpy() for each in (ruptures.lon, ruptures.lat, table.staLon, table.staLat))
    )
    half = ruptures.length.to_numpy() / 2
    along = np.clip(metres / 1000 * np.cos(np.radians(azimuth - ruptures.strike.to_numpy())), -half, half)
    toward = np.clip(metres / 1000 - table.Rjb.to_numpy(), 0, half)
    known = ruptures.strike.notna()
    km = ruptures.line.to_numpy() * np.where(known, along, toward)
    lon, lat, _ = SPHERE.fwd(
        ruptures.lon.to_numpy(), ruptures.lat.to_numpy(), np.where(known, ruptures.strike, azimuth), 1000 * km
    )
    return synthetic.km(lon, lat, crs)


def middle_depths(table):
    given = table.reindex(columns=["Zmid", "Ztor", "width", "dip", "Zhyp"]).reset_index(drop=True)
    return given.Zmid.fillna(given.Ztor + given.width / 2 * np.sin(np.radians(given.dip))).fillna(given.Zhyp)


def shaking(table):
    mag, km = table.mag.to_numpy(), table.Rrup.to_numpy()
    below = 0.17 * np.logaddexp(0, (5.2 - mag) / 0.17)
    pga = np.exp(-0.705 - 1.08 * below - 0.00064 * km) * (1 + km / 15.3 / np.exp(0.6 * (mag - 6))) ** -1.91
    return np.interp(np.log(table.Vs30), np.log([200, 760]), [1, 0]) * np.log(1 + 10 * pga)
