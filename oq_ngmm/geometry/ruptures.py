"""Where each scenario's rupture lies: its shares among points, its middle's depth, and its point nearest the site.

A rupture is its middle line: the line at mid-depth, seen from above. The columns `rupLon`, `rupLat`, `strike`
and `length` give a straight one. The engine's ruptures come as up to four straight pieces, which overrule
`strike` and `length`. Bundles depend on every number here, so none may change.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Bools, Floats, Ints
from oq_ngmm.base.columns import PIECE_COLUMNS
from oq_ngmm.base.globe import degrees_at, heading, km_from
from oq_ngmm.base.keys import Keys, distinct, join, place_keys, text_key
from oq_ngmm.geometry.design import Design, Nodes, rows_matrix
from oq_ngmm.geometry.estimates import rupture_length_km
from oq_ngmm.geometry.line_shares import corner_shares, corners_of
from oq_ngmm.geometry.projection import Projection
from oq_ngmm.geometry.scenarios import ScenarioError, Scenarios

GRID_KM = 5.0
"""The spacing of the grid that long ruptures share. It has a point at the projection's origin."""
POINT_KM = 6.0
"""Up to this length a rupture is one point, at its middle."""
LINE_KM = 15.0
"""From this length it lies wholly on the grid."""

RUPTURE_COLUMNS = ("rupLon", "rupLat", "strike", "length", "Zmid", "Ztor", "width", "dip", "Rjb", "Rrup")
"""The optional columns that are read here, besides the pieces and the closest point. Records must keep them."""

_STRIKES = np.arange(2.5, 180, 5)
"""Those over which a rupture of unknown strike is averaged."""
_NO_STRIKE = 1000.0
_GRID = np.uint64(text_key("(the grid of ruptures)"))


@dataclass(frozen=True)
class Ruptures:
    """The distinct ruptures of some scenarios. A term's mean along each is `shares.matrix @ coefficient`.

    Attributes:
        index: each scenario's number among them.
        keys: of each, from its own values alone. Ruptures that are the same point have the same key.
        shares: ruptures by points, in km of the projection. Each row sums to 1.
    """

    index: Ints
    keys: Keys
    shares: Design


@dataclass(frozen=True)
class _Pieces:
    """One straight piece of each of some rows' ruptures."""

    rows: Ints
    centre_km: Floats
    """East and north of the rupture's middle, as (rows, 2)."""
    strike: Floats
    length_km: Floats
    share: Floats

    def take(self, chosen: Bools) -> "_Pieces":
        return _Pieces(*(values[chosen] for values in vars(self).values()))


@dataclass(frozen=True)
class _Lines:
    """The middle line of every row. One with no pieces has no known strike."""

    lon: Floats
    lat: Floats
    length_km: Floats
    pieces: list[_Pieces]

    @property
    def line_share(self) -> Floats:
        """From 0 for a rupture that is a point to 1 for one that is wholly a line."""
        return np.clip((self.length_km - POINT_KM) / (LINE_KM - POINT_KM), 0, 1)

    @property
    def has_strike(self) -> Bools:
        known = np.zeros(len(self.lon), bool)
        for piece in self.pieces:
            known[piece.rows] = True
        return known


def _column(scenarios: Scenarios, name: str) -> Floats:
    """A column, with NaN where it is unknown or absent."""
    values = scenarios.optional(name)
    return np.full(len(scenarios), np.nan) if values is None else values


def _filled(scenarios: Scenarios, rows: Bools, name: str, in_place_of: str) -> Floats:
    """A column that some rows need, since they lack another."""
    values = _column(scenarios, name)
    if (empty := rows & np.isnan(values)).any():
        raise ScenarioError(
            f"Row {empty.argmax() + 1}: the model needs {name} or {in_place_of}, and has neither."
        )
    return values


def _place(scenarios: Scenarios, prefix: str, what: str) -> tuple[Floats, Floats]:
    """An optional longitude and latitude."""
    lon = _column(scenarios, f"{prefix}Lon")
    lat = _column(scenarios, f"{prefix}Lat")
    if (halved := np.isnan(lon) != np.isnan(lat)).any():
        raise ScenarioError(
            f"Row {halved.argmax() + 1}: {what} needs both {prefix}Lon and {prefix}Lat. Give both, or leave both empty."
        )
    return lon, lat


def _middles(scenarios: Scenarios) -> tuple[Floats, Floats]:
    lon, lat = _place(scenarios, "rup", "a rupture's middle")
    if (unknown := np.isnan(lon)).any():
        lon = np.where(unknown, _filled(scenarios, unknown, "eqLon", "rupLon"), lon)
        lat = np.where(unknown, _filled(scenarios, unknown, "eqLat", "rupLat"), lat)
    return lon, lat


def _given_pieces(scenarios: Scenarios) -> list[_Pieces]:
    """Those of the engine's ruptures. A piece with no share is absent."""
    pieces = []
    for *names, share_name in PIECE_COLUMNS:
        if share_name not in scenarios.columns:
            continue
        share = np.asarray(scenarios.columns[share_name])
        rows = np.flatnonzero(share > 0)
        if not len(rows):
            continue
        east, north, strike, length_km = (
            np.asarray(scenarios.columns[name])[rows].astype(float) for name in names
        )
        if (unknown := ~np.isfinite(east + north + strike + length_km)).any():
            raise ScenarioError(f"Row {rows[unknown][0] + 1}: {share_name} needs all of {', '.join(names)}.")
        pieces.append(
            _Pieces(rows, np.column_stack([east, north]), strike, length_km, share[rows].astype(float))
        )
    return pieces


def _lines(scenarios: Scenarios) -> _Lines:
    lon, lat = _middles(scenarios)
    pieces = _given_pieces(scenarios)
    total = np.zeros(len(scenarios))
    squares = np.zeros(len(scenarios))
    for piece in pieces:
        total[piece.rows] += piece.share
        squares[piece.rows] += piece.share * (piece.length_km**2 + 12 * (piece.centre_km**2).sum(axis=1))
    for piece in pieces:
        piece.share[:] /= total[piece.rows]
    in_pieces = total > 0
    # Pieces count as the straight line that is as widely spread about its middle.
    length_km = np.where(
        in_pieces, np.sqrt(squares / np.where(in_pieces, total, 1)), _column(scenarios, "length")
    )
    if (unknown := np.isnan(length_km)).any():
        length_km = np.where(
            unknown, rupture_length_km(_filled(scenarios, unknown, "mag", "length")), length_km
        )
    if not in_pieces.all():
        strike = _column(scenarios, "strike")
        if (wrong := np.abs(strike) > 360).any():
            raise ScenarioError(
                f"Row {wrong.argmax() + 1}: strike is {strike[wrong][0]:g}, outside -360..360."
            )
        rows = np.flatnonzero(~in_pieces & ~np.isnan(strike))
        pieces.append(
            _Pieces(rows, np.zeros((len(rows), 2)), strike[rows], length_km[rows], np.ones(len(rows)))
        )
    return _Lines(lon, lat, length_km, pieces)


def _keys(lines: _Lines) -> Keys:
    keys = join(lines.lon, lines.lat)
    is_long = lines.line_share > 0
    spread = is_long & ~lines.has_strike
    keys[spread] = join(keys[spread], lines.length_km[spread], _NO_STRIKE)
    for piece in lines.pieces:
        long = piece.take(is_long[piece.rows])
        keys[long.rows] = join(keys[long.rows], long.length_km, long.strike, *long.centre_km.T, long.share)
    return keys


def _segments(lines: _Lines, wanted: Bools, projection: Projection) -> tuple[Ints, Floats, Floats, Floats]:
    """The straight lines of some rows: each one's row, its two ends in km of the projection, and its share."""

    def projected(rows: Ints, offsets_km: Floats) -> Floats:
        return projection.to_km(*degrees_at(lines.lon[rows], lines.lat[rows], offsets_km))

    found: list[tuple[Ints, Floats, Floats, Floats]] = [
        (np.zeros(0, int), np.zeros((0, 2)), np.zeros((0, 2)), np.zeros(0))
    ]
    for piece in lines.pieces:
        part = piece.take(wanted[piece.rows])
        if len(part.rows):
            half = heading(part.strike) * part.length_km[:, None] / 2
            start = projected(part.rows, part.centre_km - half)
            end = projected(part.rows, part.centre_km + half)
            found.append((part.rows, start, end, part.share))
    rows = np.flatnonzero(wanted & ~lines.has_strike)
    if len(rows):
        middle = projection.to_km(lines.lon[rows], lines.lat[rows])
        radius_km = lines.length_km[rows, None] / 2
        to_east, to_north = (
            (projected(rows, radius_km * axis) - projected(rows, -radius_km * axis)) / 2 for axis in np.eye(2)
        )
        for east, north in heading(_STRIKES):
            half = east * to_east + north * to_north
            found.append((rows, middle - half, middle + half, np.full(len(rows), 1 / len(_STRIKES))))
    rows, start, end, share = (np.concatenate(each) for each in zip(*found, strict=True))
    order = np.argsort(rows, kind="stable")
    return rows[order], start[order], end[order], share[order]


def _on_grid(lines: _Lines, first: Ints, projection: Projection) -> Design:
    """The grid's part of the ruptures of the rows `first`, which rise."""
    line_share = lines.line_share
    wanted = np.zeros(len(line_share), bool)
    wanted[first] = line_share[first] > 0
    rows, start, end, share = _segments(lines, wanted, projection)
    first_line = np.append(np.searchsorted(rows, first), len(rows))
    pointers, codes, shares = corner_shares(
        start / GRID_KM, end / GRID_KM, share * line_share[rows], first_line
    )
    columns, distinct_codes = pd.factorize(codes)
    corners = corners_of(distinct_codes)
    key = join(_GRID, *corners.T)
    return Design(rows_matrix(shares, columns, pointers, len(key)), Nodes(corners * GRID_KM, key, key))


def _with_points(grid: Design, lon: Floats, lat: Floats, share: Floats, projection: Projection) -> Design:
    """Each rupture's share at its own middle, put before its shares on the grid."""
    rows = np.flatnonzero(share > 0)
    if not len(rows):
        return grid
    keys = join(lon[rows], lat[rows])
    index, first = distinct(keys)
    lon = lon[rows[first]]
    lat = lat[rows[first]]
    nodes = Nodes(
        np.vstack([grid.nodes.points, projection.to_km(lon, lat)]),
        np.append(grid.nodes.own, place_keys(lon, lat)),
        np.append(grid.nodes.key, keys[first]),
    )
    row_starts = grid.matrix.indptr[rows]
    values = np.insert(grid.matrix.data, row_starts, share[rows])
    columns = np.insert(grid.matrix.indices, row_starts, len(grid.nodes) + index)
    pointers = grid.matrix.indptr + np.append(0, np.cumsum(share > 0))
    return Design(rows_matrix(values, columns, pointers, len(nodes)), nodes)


def ruptures_of(scenarios: Scenarios) -> Ruptures:
    """The distinct ruptures, each shared among points.

    One of `LINE_KM` or more takes the exact mean, along its middle line, of a field that is bilinear on the
    grid. One of `POINT_KM` or less is the node that `Scenarios.epicentres` gives its middle. Between, the two
    blend linearly in length. A row's shares depend on that row alone, and continuously.

    Args:
        scenarios: with no `rupLon` and `rupLat`, the middle is the epicentre. With no `length`, that is the
            subsurface length of Wells and Coppersmith (1994) for all mechanisms, 10^(0.59 mag - 2.44) km.
            With no `strike`, the shares are the mean over 36 strikes.
    """
    lines = _lines(scenarios)
    keys = _keys(lines)
    index, first = distinct(keys)
    grid = _on_grid(lines, first, scenarios.projection)
    point_share = 1 - lines.line_share[first]
    shares = _with_points(grid, lines.lon[first], lines.lat[first], point_share, scenarios.projection)
    return Ruptures(index, keys[first], shares)


def lengths_km(scenarios: Scenarios) -> Floats:
    """Each rupture's length, as `ruptures_of` takes it."""
    return _lines(scenarios).length_km


def depth_of_middle(top_km: Floats, width_km: Floats, dip: Floats) -> Floats:
    """The depth in km of a plane's middle, from that of its top, its width down dip and its dip in degrees."""
    return np.asarray(top_km + width_km * np.sin(np.radians(dip)) / 2)


def middle_depths(scenarios: Scenarios) -> Floats:
    """The depth in km of each rupture's middle.

    Args:
        scenarios: a row's depth is its `Zmid`, which jobs and records have; else that which follows from
            `Ztor`, `width` and `dip`, if it has all three; else `Zhyp`.
    """
    depth = _column(scenarios, "Zmid")
    if np.isnan(depth).any():
        of_plane = depth_of_middle(*(_column(scenarios, name) for name in ("Ztor", "width", "dip")))
        depth = np.where(np.isnan(depth), of_plane, depth)
    if (unknown := np.isnan(depth)).any():
        depth = np.where(unknown, _filled(scenarios, unknown, "Zhyp", "all of Ztor, width and dip"), depth)
    return depth


def _nearest_on_pieces(lines: _Lines, site_km: Floats, breadth_km: Floats) -> Floats:
    """The nearest point of each rupture seen from above, in km from its middle. NaN with no strike."""
    nearest = np.full_like(site_km, np.nan)
    least_km = np.full(len(site_km), np.inf)
    for piece in lines.pieces:
        site = site_km[piece.rows]
        point = piece.centre_km
        for azimuth, extent in ((piece.strike, piece.length_km), (piece.strike + 90, breadth_km[piece.rows])):
            axis = heading(azimuth)
            along = ((site - piece.centre_km) * axis).sum(axis=1)
            point = point + axis * np.clip(along, -extent / 2, extent / 2)[:, None]
        distance = np.hypot(*(site - point).T)
        nearer = distance < least_km[piece.rows]
        nearest[piece.rows[nearer]] = point[nearer]
        least_km[piece.rows[nearer]] = distance[nearer]
    return nearest


def _toward_site(scenarios: Scenarios, site_km: Floats, length_km: Floats) -> Floats:
    """The same with no strike: on the way from the middle to the site."""
    distance = np.hypot(*site_km.T)
    top = _column(scenarios, "Ztor")
    top = np.nan_to_num(np.where(np.isnan(top), _column(scenarios, "Zhyp"), top))
    rjb = _column(scenarios, "Rjb")
    rjb = np.where(np.isnan(rjb), np.sqrt(np.maximum(_column(scenarios, "Rrup") ** 2 - top**2, 0)), rjb)
    with np.errstate(divide="ignore", invalid="ignore"):
        reach = np.where(distance > length_km / 2, length_km / 2 / distance, 1)
        by_distance = np.clip(1 - rjb / distance, 0, reach)
    # The mean of min(cos θ, reach) cos θ over the angle θ between the strike and the way to the site.
    over_strikes = (np.arcsin(reach) + reach * np.sqrt(1 - reach**2)) / np.pi
    return np.asarray(site_km * np.where(np.isnan(by_distance), over_strikes, by_distance)[:, None])


def nearest_points(scenarios: Scenarios) -> tuple[Floats, Floats]:
    """The longitude and latitude in degrees at which each path starts.

    That is `cpLon` and `cpLat` where given. Else it is the point nearest the site of the rupture seen from
    above, whose breadth is `width` cos `dip` where both are known, and else none. With no strike, it lies on
    the way from the middle to the site, `Rjb` short of the site but within half a length of the middle. `Rrup`
    may stand for `Rjb`; with neither, it is the mean over strikes. As a rupture shrinks from `LINE_KM` to
    `POINT_KM`, the point moves to its middle.

    Args:
        scenarios: as for `ruptures_of`, with `staLon` and `staLat`.
    """
    given_lon, given_lat = _place(scenarios, "cp", "a closest point")
    unknown = np.isnan(given_lon)
    if not unknown.any():
        return given_lon, given_lat
    lines = _lines(scenarios)
    site_km = km_from(lines.lon, lines.lat, scenarios["staLon"], scenarios["staLat"])
    breadth_km = np.nan_to_num(_column(scenarios, "width") * np.cos(np.radians(_column(scenarios, "dip"))))
    nearest_km = np.where(
        lines.has_strike[:, None],
        _nearest_on_pieces(lines, site_km, breadth_km),
        _toward_site(scenarios, site_km, lines.length_km),
    )
    lon, lat = degrees_at(lines.lon, lines.lat, nearest_km * lines.line_share[:, None])
    is_point = lines.line_share == 0
    lon = np.where(is_point, lines.lon, lon)
    lat = np.where(is_point, lines.lat, lat)
    return np.where(unknown, lon, given_lon), np.where(unknown, lat, given_lat)
