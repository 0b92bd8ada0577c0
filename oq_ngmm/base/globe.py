"""Places on a spherical Earth."""

import numpy as np
from numpy.typing import ArrayLike

from oq_ngmm.base.arrays import Floats

EARTH_RADIUS_KM = 6371.0


def unit_vectors(lon: ArrayLike, lat: ArrayLike) -> Floats:
    """The directions of places from the Earth's centre, as (places, 3), from their degrees."""
    lam, phi = np.radians(np.asarray(lon, float)), np.radians(np.asarray(lat, float))
    return np.column_stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)])
