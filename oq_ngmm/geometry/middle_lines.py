"""The middle line of a rupture's surface, through the centre of each profile down dip.

On a plane that is the line at mid-depth. On a surface that steepens, it is nearer the mean over the area.

A line is an array (stretches, 2 ends, 4). An end is a direction from the Earth's centre, and a depth in km.
"""

import numpy as np

from oq_ngmm.base.arrays import Floats, compiled
from oq_ngmm.base.globe import degrees_at, km_from, unit_vectors

_STRETCHES_OF_A_CLOUD = 12


@compiled
def _column_centres(lon: Floats, lat: Floats, depth_km: Floats) -> Floats:
    points = np.zeros((lon.shape[1], 4))
    count = 0
    for column in range(lon.shape[1]):
        nodes = 0
        for row in range(lon.shape[0]):
            if np.isfinite(lon[row, column] + lat[row, column] + depth_km[row, column]):
                east = np.radians(lon[row, column])
                north = np.radians(lat[row, column])
                points[count, 0] += np.cos(north) * np.cos(east)
                points[count, 1] += np.cos(north) * np.sin(east)
                points[count, 2] += np.sin(north)
                points[count, 3] += depth_km[row, column]
                nodes += 1
        if not nodes:
            continue
        size = np.sqrt(points[count, 0] ** 2 + points[count, 1] ** 2 + points[count, 2] ** 2)
        for axis in range(3):
            points[count, axis] /= size
        points[count, 3] /= nodes
        count += 1
    return points[:count]


def line_of_mesh(lon: Floats, lat: Floats, depth_km: Floats) -> Floats:
    """That of a mesh in degrees whose rows run along the strike, and its columns down dip. NaN is no node."""
    points = _column_centres(lon, lat, depth_km)
    if len(points) == 1:
        return np.stack([points, points], axis=1)
    return np.stack([points[:-1], points[1:]], axis=1)


def _strike_of_cloud(points_km: Floats) -> Floats:
    """The level direction in the points' best plane, as east and north. In a level plane, their longest."""
    centred = points_km - points_km.mean(axis=0)
    spreads, axes = np.linalg.eigh(centred.T @ centred)
    level = np.array([-axes[1, 0], axes[0, 0]])
    is_dipping_plane = np.hypot(*level) > 0.02 and spreads[1] > 4 * max(spreads[0], 1e-6)
    if is_dipping_plane:
        return np.asarray(level / np.hypot(*level))
    return np.asarray(np.linalg.eigh(centred[:, :2].T @ centred[:, :2])[1][:, 1])


def line_of_cloud(lon: Floats, lat: Floats, depth_km: Floats) -> Floats:
    """That of points in no order, through the middles of slices across their strike."""
    x, y, z = unit_vectors(lon, lat).mean(axis=0)
    centre = np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))
    places_km = km_from(*centre, lon, lat)
    strike = _strike_of_cloud(np.column_stack([places_km, depth_km]))
    normal = np.array([strike[1], -strike[0]])
    along = places_km @ strike
    count = int(np.clip(np.sqrt(len(lon)) / 2, 1, _STRETCHES_OF_A_CLOUD))
    edges = np.linspace(along.min(), along.max(), count + 1)
    slices = np.searchsorted(edges[1:-1], along)
    line = []
    for number in np.unique(slices):
        inside = slices == number
        ends_km = edges[number : number + 2, None] * strike + (places_km[inside] @ normal).mean() * normal
        middle = depth_km[inside].mean()
        line.append(np.column_stack([unit_vectors(*degrees_at(*centre, ends_km)), [middle, middle]]))
    return np.array(line)
