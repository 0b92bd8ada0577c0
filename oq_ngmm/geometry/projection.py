"""The one map projection, in kilometres, in which a model measures every distance."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pyproj
from numpy.typing import ArrayLike

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.globe import unit_vectors

KM_A_DEGREE = 111.2
MAX_DISTORTION = 0.05
"""The largest error of scale, over the data, that a projection may have."""

_FALSE_ORIGIN = "+x_0=700 +y_0=700 +datum=WGS84"


@lru_cache(maxsize=16)
def _open(crs: str) -> tuple[pyproj.Proj, float]:
    """The projection from its own datum's degrees, so that no grid file is ever looked up, and km a unit."""
    if any(word in crs.lower() for word in ("grids", "+init", "+file", "pipeline", "parameterfile")):
        raise InputError(f"The projection {crs!r} refers to other files. Give an EPSG code, like EPSG:32633.")
    try:
        parsed = pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError as error:
        raise InputError(f"{crs!r} is not a known projection. Give an EPSG code, like EPSG:32633.") from error
    if not parsed.is_projected:
        raise InputError(f"{crs!r} is in degrees, not a map projection. Give one like EPSG:32633 (UTM 33N).")
    return pyproj.Proj(parsed), parsed.axis_info[0].unit_conversion_factor / 1000


@dataclass(frozen=True)
class Projection:
    """Degrees to kilometres and back. `crs` is an EPSG code or a PROJ string."""

    crs: str

    def __post_init__(self) -> None:
        _open(self.crs)

    @classmethod
    def centred_on(cls, lon: ArrayLike, lat: ArrayLike) -> "Projection":
        """A stereographic projection about the middle of the points, right across 180° too."""
        unit = unit_vectors(lon, lat)
        x, y, z = (unit.min(axis=0) + unit.max(axis=0)) / 2
        lon0, lat0 = np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))
        # The false origin keeps round longitudes, where people put sites, off the edges of cells.
        return cls(f"+proj=sterea +lat_0={lat0:.1f} +lon_0={lon0:.1f} {_FALSE_ORIGIN}")

    @property
    def is_centred(self) -> bool:
        """Whether `centred_on` made it, and no user chose it."""
        return self.crs.startswith("+proj=sterea") and self.crs.endswith(_FALSE_ORIGIN)

    def to_km(self, lon: ArrayLike, lat: ArrayLike) -> Floats:
        """Points as an (n, 2) array of easting and northing in km."""
        proj, km = _open(self.crs)
        lons, lats = np.atleast_1d(np.asarray(lon, float)), np.atleast_1d(np.asarray(lat, float))
        # pyproj takes an array of one element for a scalar, which NumPy deprecates.
        x, y = proj(lons.tolist(), lats.tolist()) if lons.size == 1 else proj(lons, lats)
        points: Floats = np.column_stack([x, y]) * km
        if not np.isfinite(points).all():
            row = int(np.flatnonzero(~np.isfinite(points).all(axis=1))[0])
            raise InputError(
                f"Longitude {lons[row]:g}, latitude {lats[row]:g} has no place in the model's projection "
                f"({self.crs}). Are the two swapped, or is this another region?"
            )
        return points

    def to_degrees(self, points_km: ArrayLike) -> tuple[Floats, Floats]:
        """Longitudes and latitudes of an (n, 2) array in km."""
        proj, km = _open(self.crs)
        points = np.asarray(points_km, float).reshape(-1, 2) / km
        lon, lat = proj(points[:, 0].tolist(), points[:, 1].tolist(), inverse=True)
        return np.asarray(lon, float), np.asarray(lat, float)

    def distortion(self, lon: ArrayLike, lat: ArrayLike) -> float:
        """The largest relative error of a short distance at any of the points."""
        factors = _open(self.crs)[0].get_factors(np.asarray(lon, float), np.asarray(lat, float))
        scales = np.array([factors.tissot_semimajor, factors.tissot_semiminor])
        return float(np.nan_to_num(np.abs(scales - 1), nan=np.inf, posinf=np.inf).max())
