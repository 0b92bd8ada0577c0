"""Places on a spherical Earth."""

import numpy as np
from numpy.typing import ArrayLike

from oq_ngmm.base.arrays import Floats

EARTH_RADIUS_KM = 6371.0


def unit_vectors(lon: ArrayLike, lat: ArrayLike) -> Floats:
    """The directions of places from the Earth's centre, as (places, 3), from their degrees."""
    lam, phi = np.radians(np.asarray(lon, float)), np.radians(np.asarray(lat, float))
    return np.column_stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)])


def km_from(centre_lon: ArrayLike, centre_lat: ArrayLike, lon: ArrayLike, lat: ArrayLike) -> Floats:
    """Places as (..., 2) km east and north of a centre, keeping their distance and azimuth from it."""
    centre = np.radians(centre_lat)
    latitude = np.radians(lat)
    turn = np.radians(np.subtract(lon, centre_lon))
    east = np.cos(latitude) * np.sin(turn)
    north = np.cos(centre) * np.sin(latitude) - np.sin(centre) * np.cos(latitude) * np.cos(turn)
    up = np.sin(centre) * np.sin(latitude) + np.cos(centre) * np.cos(latitude) * np.cos(turn)
    angle = np.arctan2(np.hypot(east, north), up)
    scale = EARTH_RADIUS_KM / np.sinc(angle / np.pi)
    return np.stack([east * scale, north * scale], axis=-1)


def degrees_at(centre_lon: ArrayLike, centre_lat: ArrayLike, offsets_km: Floats) -> tuple[Floats, Floats]:
    """The inverse of `km_from`: longitudes within -180..180, and latitudes."""
    centre = np.radians(centre_lat)
    angle = np.hypot(offsets_km[..., 0], offsets_km[..., 1]) / EARTH_RADIUS_KM
    scale = np.sinc(angle / np.pi) / EARTH_RADIUS_KM
    east = offsets_km[..., 0] * scale
    north = offsets_km[..., 1] * scale
    up = np.cos(angle)
    outward = up * np.cos(centre) - north * np.sin(centre)
    polar = up * np.sin(centre) + north * np.cos(centre)
    lon = np.add(centre_lon, np.degrees(np.arctan2(east, outward)))
    lat = np.degrees(np.arctan2(polar, np.hypot(east, outward)))
    return lon - 360 * np.round(lon / 360), lat


def heading(azimuth: ArrayLike) -> Floats:
    """Unit vectors as (..., 2) east and north, from degrees clockwise from north."""
    angle = np.radians(azimuth)
    return np.stack([np.sin(angle), np.cos(angle)], axis=-1)
