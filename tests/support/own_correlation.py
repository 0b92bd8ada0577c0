"""The covariance of a `full` bundle's fields, written out from the manual's equations with nothing of the product's."""

import numpy as np
import pandas as pd
import pyproj
from scipy import integrate

from support import synthetic

EPICENTRE = (-118.25, 34.05)
GLOBE = pyproj.Geod(a=6371000, b=6371000)

# Across the epicentre, beside it, along one ray, across the fault's end, and on both sides far away.
AZIMUTHS = np.array([90, 270, 20, 90, 90, 350, 10, 270, 180, 135])
KM = np.array([1, 1, 8, 30, 36, 25, 25, 30, 80, 60])
LON, LAT = np.round(
    GLOBE.fwd(*np.repeat(np.array(EPICENTRE)[:, None], len(KM), 1), AZIMUTHS, KM * 1e3)[:2], 5
)

LENGTH_KM = 40.0
_ENDS = np.round(GLOBE.fwd([EPICENTRE[0]] * 2, [EPICENTRE[1]] * 2, [180, 0], [LENGTH_KM * 500] * 2)[1], 5)
RUPTURE = f"""<nrml xmlns="http://openquake.org/xmlns/nrml/0.5"><singlePlaneRupture>
<magnitude>6.8</magnitude><rake>0</rake><hypocenter lon="{EPICENTRE[0]}" lat="{EPICENTRE[1]}" depth="8"/>
<planarSurface strike="0" dip="90">
<topLeft lon="{EPICENTRE[0]}" lat="{_ENDS[0]}" depth="2"/><topRight lon="{EPICENTRE[0]}" lat="{_ENDS[1]}" depth="2"/>
<bottomLeft lon="{EPICENTRE[0]}" lat="{_ENDS[0]}" depth="14"/>
<bottomRight lon="{EPICENTRE[0]}" lat="{_ENDS[1]}" depth="14"/>
</planarSurface></singlePlaneRupture></nrml>"""


def scenarios(epicentre=EPICENTRE, lon=LON, lat=LAT):
    """The sites around `RUPTURE`, or around the same rupture at another place."""
    azimuth, _, metres = GLOBE.inv(np.full(len(lon), epicentre[0]), np.full(len(lon), epicentre[1]), lon, lat)
    east = metres * np.sin(np.radians(azimuth)) / 1000
    north = metres * np.cos(np.radians(azimuth)) / 1000
    rjb = np.hypot(east, np.maximum(np.abs(north) - LENGTH_KM / 2, 0))
    rupture = {
        "mag": 6.8,
        "eqLon": epicentre[0],
        "eqLat": epicentre[1],
        "Zhyp": 8.0,
        "strike": 0.0,
        "length": LENGTH_KM,
        "rake": 0.0,
    }
    return pd.DataFrame(dict(staLon=lon, staLat=lat, Vs30=500.0, Rjb=rjb, Rrup=np.hypot(rjb, 2), **rupture))


def within(table, values, crs, mended=True):
    """Of δWS0 among the rows of one earthquake."""
    sites = synthetic.km(table.staLon, table.staLat, crs)
    east, north = (sites - synthetic.km(table.eqLon, table.eqLat, crs)).T

    def by_angle(angle):
        return np.exp(-360 / np.pi * np.abs(np.sin(angle / 2)) / values["within_azimuth.azimuth_length"])

    mean = integrate.quad(by_angle, 0, np.pi)[0] / np.pi
    azimuth = np.arctan2(east, north)
    by_azimuth = (by_angle(np.subtract.outer(azimuth, azimuth)) - mean) / (1 - mean)
    by_place = np.exp(-synthetic.distances(sites, sites) / values["within_station.station_length_km"])
    ln_r = np.log(np.hypot(table.Rrup.to_numpy(), 6)) / values["within_distance.log_distance_length"]
    by_distance = np.exp(-(np.subtract.outer(ln_r, ln_r) ** 2) / 2)
    if mended:
        length = table["length"] if "length" in table else 10 ** (0.59 * table.mag - 2.44)
        radius = np.sqrt(10**2 + (length.to_numpy() / 2) ** 2)
        turn = np.radians(90 * np.clip(np.hypot(east, north) / radius, 0, 1))
        by_azimuth = (
            np.outer(np.sin(turn), np.sin(turn)) * by_azimuth
            + np.outer(np.cos(turn), np.cos(turn)) * by_place
        )
    rest = (
        values["independent.scale"]
        * values["independent.per_magnitude"] ** (table.mag.clip(4, 6) - 5)
        * values["independent.per_distance"] ** (np.log(table.Rrup.clip(20, 100) / 50) / 2)
    )
    total = (
        values["within_azimuth.scale"] ** 2 * by_azimuth
        + values["within_distance.scale"] ** 2 * by_distance
        + values["within_station.scale"] ** 2 * by_place
        + np.diag(rest**2)
    )
    return total * values["large.within_event"] ** (2 * np.clip(table.mag.iloc[0] - 4.5, 0, 1))


def covariance_errors(residuals, expected):
    """Each entry's error in standard errors, for residuals of mean zero with a row a field."""
    residuals = np.asarray(residuals, float)
    variances = np.diag(expected)
    standard_errors = np.sqrt((np.outer(variances, variances) + expected**2) / len(residuals))
    return np.abs(residuals.T @ residuals / len(residuals) - expected) / standard_errors
