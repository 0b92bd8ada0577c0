"""The locations on the map, and the table of all locations."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from oq_ngmm.base.arrays import Floats, Ints
from oq_ngmm.base.checks import flag, number
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.keys import distinct, join
from oq_ngmm.geometry.design import Design, Nodes, rows_matrix
from oq_ngmm.geometry.rays import trace
from oq_ngmm.geometry.rupture_nodes import rupture_places, rupture_shares
from oq_ngmm.geometry.ruptures import middle_depths, nearest_points
from oq_ngmm.geometry.scenarios import Places, Scenarios
from oq_ngmm.model.axes import Axis, Location, one_each
from oq_ngmm.model.kernels import Part, Spatial
from oq_ngmm.model.off_map import Along, Azimuth, Event
from oq_ngmm.model.roles import Role
from oq_ngmm.model.site_parameter import SiteParameter

_EPICENTRE = ("eqLon", "eqLat")
_SITE = ("staLon", "staLat")


@dataclass(frozen=True)
class Everywhere(Location):
    """One coefficient for the whole map."""

    kind: ClassVar[str] = "everywhere"
    role = Role.NOTHING

    def shares(self, scenarios: Scenarios, skipped: Floats | None) -> Design:
        key = np.zeros(1, np.uint64)
        return one_each(Places(np.zeros(len(scenarios), np.int32), Nodes(np.zeros((1, 2)), key, key)))


@dataclass(frozen=True)
class Epicentre(Axis):
    """A coefficient that varies with where the earthquake is.

    Args:
        averaged: whether a long rupture takes the coefficient's mean along it, in place of that at its epicentre.
    """

    kind: ClassVar[str] = "epicentre"
    role = Role.SOURCE
    unit = "km"
    typical_length = 35.0
    on_map = True
    dimensions = 2
    newer = ("averaged",)
    averaged: bool = False

    def __post_init__(self) -> None:
        flag(self.averaged, "averaged")

    @property
    def of_rupture(self) -> bool:
        return self.averaged

    @property
    def has_many_nodes(self) -> bool:
        return self.averaged

    @property
    def columns(self) -> tuple[str, ...]:
        return (*_EPICENTRE, "mag") if self.averaged else _EPICENTRE

    def objection(self, kernel: Part, is_aleatory: bool) -> str | None:
        if self.averaged and (is_aleatory or not isinstance(kernel, Spatial)):
            return "an averaged epicentre needs a kernel with a length, in a term that is not aleatory."
        return None

    def positions(self, scenarios: Scenarios) -> Places:
        return rupture_places(scenarios) if self.averaged else scenarios.epicentres

    def shares(self, scenarios: Scenarios, skipped: Floats | None) -> Design:
        """A few records' ruptures are a node each. A job's many ruptures share the points of a grid."""
        if self.averaged and not scenarios.are_records:
            return rupture_shares(scenarios)
        return self.exact(scenarios)


@dataclass(frozen=True)
class Station(Axis):
    """A coefficient that varies with the site."""

    kind: ClassVar[str] = "station"
    role = Role.SITE
    unit = "km"
    typical_length = 30.0
    on_map = True
    dimensions = 2
    places = _SITE

    def positions(self, scenarios: Scenarios) -> Places:
        return scenarios.sites


def _path_starts(scenarios: Scenarios, averaged: bool) -> tuple[Floats, Floats]:
    """The closest point where that is given. Else the rupture's point nearest the site, or the epicentre."""
    return nearest_points(scenarios) if averaged else scenarios.path_starts


def _path_in_degrees(scenarios: Scenarios, start: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
    """Both ends, with the start's longitude on the site's side of 180°."""
    site_lon = (scenarios["staLon"] + 180) % 360 - 180
    start_lon = site_lon + (start[0] - site_lon + 180) % 360 - 180
    return np.column_stack([start_lon, start[1]]), np.column_stack([site_lon, scenarios["staLat"]])


def _check_degrees(degrees: float) -> None:
    count = 360 / number(degrees, "degrees", above=0)
    if abs(count - round(count)) > 1e-6:
        raise InputError(
            f"A grid of {degrees}° does not close round the globe. Choose a divisor of 360, like 0.25."
        )


def _degree_keys(cells: Ints, degrees: float) -> Ints:
    """Grid indices that are the same on both sides of 180°."""
    wrapped = cells.copy()
    wrapped[:, 0] %= round(360 / degrees)
    return wrapped


@dataclass(frozen=True)
class Cells(Location):
    """Square cells of `km` (25 by default) or of `degrees`, with a corner at `origin` in the same unit.

    With `layers_km`, the depths of the layers' tops from 0 down, the cells are boxes and the path runs from
    the hypocentre to the site. The last layer has no bottom.

    Args:
        km: a cell's side in the model's projection.
        degrees: its side in longitude and latitude, in place of `km`.
        layers_km: the depths of the layers' tops.
        origin: east and north of one corner.
        averaged: whether a path with no closest point starts at the rupture's point nearest the site, in place of the
            epicentre. In layers, every path then starts there, at the depth of the rupture's middle.
    """

    kind: ClassVar[str] = "cells"
    role = Role.PATH
    along_path = True
    newer = ("averaged",)
    km: float | None = None
    degrees: float | None = None
    layers_km: tuple[float, ...] = ()
    origin: tuple[float, float] = (0.0, 0.0)
    averaged: bool = False

    def __post_init__(self) -> None:
        flag(self.averaged, "averaged")
        if self.km is not None and self.degrees is not None:
            raise InputError("Cells are sized in km or in degrees, not both.")
        if self.degrees is not None:
            _check_degrees(self.degrees)
        else:
            object.__setattr__(self, "km", number(25 if self.km is None else self.km, "km of cells", above=0))
        for name in ("layers_km", "origin"):
            values = getattr(self, name)
            if not isinstance(values, tuple | list):
                raise InputError(f"{name} of cells must be a list of numbers, not {values!r}.")
            object.__setattr__(self, name, tuple(number(value, name) for value in values))
        if len(self.origin) != 2:
            raise InputError("The origin of cells is two numbers: east and north.")
        if self.layers_km and (self.layers_km[0] != 0 or (np.diff(self.layers_km) <= 0).any()):
            raise InputError(
                "layers_km lists the depths of the layers' tops, rising from 0, like [0, 5, 10]."
            )

    @property
    def size(self) -> float:
        """The side of a cell, in its own unit."""
        return float(self.degrees or self.km or 0)

    @property
    def of_rupture(self) -> bool:
        return self.averaged

    @property
    def columns(self) -> tuple[str, ...]:
        return _EPICENTRE + _SITE + (("Zhyp",) if self.layers_km else ())

    def shares(self, scenarios: Scenarios, skipped: Floats | None) -> Design:
        if self.layers_km and not self.averaged:
            source = scenarios["eqLon"], scenarios["eqLat"]
        else:
            source = _path_starts(scenarios, self.averaged)
        if self.degrees:
            at_source, at_site = _path_in_degrees(scenarios, source)
        else:
            at_source = scenarios.projection.to_km(*source)
            at_site = scenarios.sites.points
        # East and north in cells, and depth in km.
        start = np.zeros((len(scenarios), 3))
        end = np.zeros((len(scenarios), 3))
        start[:, :2] = (at_source - self.origin) / self.size
        end[:, :2] = (at_site - self.origin) / self.size
        if self.layers_km:
            start[:, 2] = middle_depths(scenarios) if self.averaged else scenarios["Zhyp"]
        if skipped is not None:
            start += skipped[:, None] * (end - start)
        pointers, columns, shares, cells = trace(start, end, np.array(self.layers_km or (0.0,)))
        return Design(rows_matrix(shares, columns, pointers, len(cells)), self.nodes_of(cells, scenarios))

    def nodes_of(self, cells: Ints, scenarios: Scenarios) -> Nodes:
        """The centres of cells given as (i, j, layer)."""
        points: Floats = (cells[:, :2] + 0.5) * self.size + self.origin
        if self.degrees:
            points = scenarios.projection.to_km(points[:, 0], points[:, 1].clip(-90, 90))
            cells = _degree_keys(cells, self.degrees)
        if self.layers_km:
            thickness = np.diff(self.layers_km) if len(self.layers_km) > 1 else np.zeros(1)
            middles = (
                np.array(self.layers_km) + np.append(thickness, thickness[-1])[: len(self.layers_km)] / 2
            )
            points = np.column_stack([points, middles[cells[:, 2]]])
        key = join(*cells.T)
        return Nodes(points, key, key)


@dataclass(frozen=True)
class Midpoint(Location):
    """A coefficient that varies with the middle of the path, bilinear between the nodes of a grid.

    Args:
        degrees: the grid's spacing.
        averaged: as for `Cells`.
    """

    kind: ClassVar[str] = "midpoint"
    role = Role.PATH
    along_path = True
    newer = ("averaged",)
    places = _EPICENTRE + _SITE
    degrees: float = 0.1
    averaged: bool = False

    def __post_init__(self) -> None:
        _check_degrees(self.degrees)
        flag(self.averaged, "averaged")

    @property
    def of_rupture(self) -> bool:
        return self.averaged

    def shares(self, scenarios: Scenarios, skipped: Floats | None) -> Design:
        start, end = _path_in_degrees(scenarios, _path_starts(scenarios, self.averaged))
        middle = (start + end) / 2 / self.degrees
        offsets = np.array([[0, 0], [1, 0], [0, 1], [1, 1]])
        corners = np.floor(middle).astype(np.int64)[:, None] + offsets
        shares = (1 - np.abs(middle[:, None] - corners)).prod(axis=2).ravel()
        corners = corners.reshape(-1, 2)
        keys = join(*_degree_keys(corners, self.degrees).T)
        index, first = distinct(keys)
        lon, lat = corners[first].T * self.degrees
        nodes = Nodes(scenarios.projection.to_km(lon, lat.clip(-90, 90)), keys[first], keys[first])
        return Design(rows_matrix(shares, index, np.arange(0, len(index) + 1, 4), len(first)), nodes)


LOCATIONS: list[type[Location]] = [
    *(Everywhere, Epicentre, Station, Cells, Midpoint),
    *(Along, Event, Azimuth, SiteParameter),
]
"""Those that FIT.toml and a bundle can name."""
