"""A rupture's middle line as a middle and a few straight pieces, which is all that a context has room for.

Each piece has the length-weighted centre and the spread of the stretches that it stands for. Stretches are
merged in the order that bends the line least, so that sections may come in any order, branch or leave gaps.
"""

from collections.abc import Sequence

import numpy as np

from oq_ngmm.base.arrays import Floats, Ints, compiled
from oq_ngmm.base.columns import PIECE_COLUMNS
from oq_ngmm.base.globe import EARTH_RADIUS_KM

_MOST_GROUPS = 48
_SAME_KM = 0.01
_LEAST_KM = 1e-9


@compiled
def _map_about(direction: Floats) -> tuple[float, float, Floats]:
    """A direction's longitude and latitude in degrees, and the unit vectors east, north and up there."""
    lon = np.arctan2(direction[1], direction[0])
    lat = np.arctan2(direction[2], np.hypot(direction[0], direction[1]))
    east = (-np.sin(lon), np.cos(lon), 0.0)
    north = (-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat))
    up = (np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat))
    return np.degrees(lon), np.degrees(lat), np.array((east, north, up))


@compiled
def _km_on(axes: Floats, direction: Floats) -> tuple[float, float]:
    """As `globe.km_from`."""
    east = axes[0, 0] * direction[0] + axes[0, 1] * direction[1]
    north = axes[1, 0] * direction[0] + axes[1, 1] * direction[1] + axes[1, 2] * direction[2]
    up = axes[2, 0] * direction[0] + axes[2, 1] * direction[1] + axes[2, 2] * direction[2]
    sine = np.hypot(east, north)
    scale = EARTH_RADIUS_KM * np.arctan2(sine, up) / sine if sine > 0 else 0.0
    return east * scale, north * scale


@compiled
def describe_planes(corners: Floats, epicentres: Floats) -> Floats:
    """The first eight of `RUPTURE_PARAMETERS` for each plane: its middle and its one piece.

    Args:
        corners: (planes, 3, 4): longitude, latitude and depth of the top left, top right, bottom left and
            bottom right corners.
        epicentres: (planes, 2). A middle within 10 m of its epicentre is that very point, so that the small
            ruptures of a point source share one node.
    """
    described = np.zeros((len(corners), 8))
    for plane in range(len(corners)):
        ends = np.zeros((2, 3))
        for corner in range(4):
            lon = np.radians(corners[plane, 0, corner])
            lat = np.radians(corners[plane, 1, corner])
            ends[corner % 2, 0] += np.cos(lat) * np.cos(lon)
            ends[corner % 2, 1] += np.cos(lat) * np.sin(lon)
            ends[corner % 2, 2] += np.sin(lat)
        lon, lat, axes = _map_about(ends[0] + ends[1])
        left_east, left_north = _km_on(axes, ends[0])
        right_east, right_north = _km_on(axes, ends[1])
        turn = (lon - epicentres[plane, 0] + 180) % 360 - 180
        apart = np.hypot(turn * np.cos(np.radians(lat)), lat - epicentres[plane, 1])
        is_epicentre = np.radians(apart) * EARTH_RADIUS_KM < _SAME_KM
        described[plane, 0] = epicentres[plane, 0] if is_epicentre else lon
        described[plane, 1] = epicentres[plane, 1] if is_epicentre else lat
        described[plane, 2] = corners[plane, 2].mean()
        described[plane, 5] = np.degrees(np.arctan2(right_east - left_east, right_north - left_north)) % 360
        described[plane, 6] = np.hypot(right_east - left_east, right_north - left_north)
        described[plane, 7] = 1.0
    return described


@compiled
def _shape(first: Floats, second: Floats) -> tuple[float, float, float, float, float]:
    """Of two groups together: the centre, the strike in radians, and the variances along and across it.

    A group is its integrals of 1, x, y, x², xy and y² along its stretches.
    """
    length = first[0] + second[0]
    east = (first[1] + second[1]) / length
    north = (first[2] + second[2]) / length
    east_variance = (first[3] + second[3]) / length - east**2
    covariance = (first[4] + second[4]) / length - east * north
    north_variance = (first[5] + second[5]) / length - north**2
    mean = (east_variance + north_variance) / 2
    excess = np.hypot((north_variance - east_variance) / 2, covariance)
    strike = np.arctan2(2 * covariance, north_variance - east_variance) / 2
    return east, north, strike, max(mean + excess, 0.0), max(mean - excess, 0.0)


@compiled
def _error(first: Floats, second: Floats) -> float:
    """About the integral of the squared distance that two groups move, as they become one straight piece."""
    length = first[0] + second[0]
    _, _, _, along, across = _shape(first, second)
    gaps = max(np.sqrt(12 * along) - length, 0.0)
    return float(length * (across + gaps**2 / 12))


@compiled
def _merged(groups: Floats, most: int) -> Floats:
    """At most so many groups, and fewer where merging moves nothing."""
    count = len(groups)
    alive = np.ones(count, np.bool_)
    own_error = np.array([_error(group, group) / 2 for group in groups])
    costs = np.full((count, count), np.inf)
    for i in range(count):
        for j in range(i):
            costs[i, j] = _error(groups[i], groups[j]) - own_error[i] - own_error[j]
    for remaining in range(count, 1, -1):
        gone, kept = divmod(int(costs.argmin()), count)
        error = _error(groups[kept], groups[gone])
        if remaining <= most and error > _SAME_KM**2 * (groups[kept, 0] + groups[gone, 0]):
            break
        groups[kept] += groups[gone]
        own_error[kept] = error
        alive[gone] = False
        costs[gone] = np.inf
        costs[:, gone] = np.inf
        for other in range(count):
            if alive[other] and other != kept:
                cost = _error(groups[kept], groups[other]) - error - own_error[other]
                costs[max(kept, other), min(kept, other)] = cost
    return np.asarray(groups[alive])


@compiled
def _describe(line: Floats, group_of: Ints, most: int) -> Floats:
    lengths = EARTH_RADIUS_KM * np.sqrt(((line[:, 1, :3] - line[:, 0, :3]) ** 2).sum(axis=1)) + _LEAST_KM
    middle = np.zeros(4)
    for stretch in range(len(line)):
        middle += lengths[stretch] / lengths.sum() * (line[stretch, 0] + line[stretch, 1]) / 2
    lon, lat, axes = _map_about(middle)
    groups = np.zeros((group_of[-1] + 1, 6))
    for stretch in range(len(line)):
        start_x, start_y = _km_on(axes, line[stretch, 0])
        end_x, end_y = _km_on(axes, line[stretch, 1])
        x = (start_x + end_x) / 2
        y = (start_y + end_y) / 2
        dx = end_x - start_x
        dy = end_y - start_y
        means = np.array((1.0, x, y, x * x + dx * dx / 12, x * y + dx * dy / 12, y * y + dy * dy / 12))
        groups[group_of[stretch]] += lengths[stretch] * means
    described = np.zeros(3 + 5 * most)
    described[:3] = lon, lat, middle[3]
    for number, group in enumerate(_merged(groups, most)):
        east, north, strike, along, _ = _shape(group, group)
        share = group[0] / lengths.sum()
        described[3 + 5 * number : 8 + 5 * number] = (
            east,
            north,
            np.degrees(strike) % 180,
            np.sqrt(12 * along),
            share,
        )
    return described


def describe_lines(lines: Sequence[Floats]) -> Floats:
    """The values of `RUPTURE_PARAMETERS` for one rupture, in degrees and km.

    Args:
        lines: the middle line of each of its sections, from `middle_lines`.
    """
    # Neighbouring stretches of a section start in one group, so that the work does not grow with the mesh.
    group_size = -(-sum(map(len, lines)) // _MOST_GROUPS)
    starts_group = np.concatenate([np.arange(len(line)) % group_size == 0 for line in lines])
    return _describe(np.concatenate(lines), np.cumsum(starts_group) - 1, len(PIECE_COLUMNS))
