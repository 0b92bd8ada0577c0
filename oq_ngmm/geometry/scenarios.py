"""Earthquake and site pairs, as every term sees them: records in a fit, or contexts in the engine."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from oq_ngmm.base.arrays import Bools, Floats, Ints
from oq_ngmm.base.columns import COLUMNS, Column
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.keys import distinct, join, place_keys, text_keys
from oq_ngmm.geometry.design import Nodes
from oq_ngmm.geometry.projection import Projection
from oq_ngmm.geometry.stations import Stations, site_keys, station_keys


class ScenarioError(InputError):
    """A fault in a table of scenarios, whose rows are counted from 1."""


@dataclass(frozen=True)
class Places:
    """The distinct epicentres or sites, and which of them each scenario has."""

    index: Ints
    nodes: Nodes

    @property
    def points(self) -> Floats:
        """Of each scenario."""
        return self.nodes.points[self.index]


class Scenarios:
    """Columns with the names of a flatfile, and their geometry in a projection.

    With `stations`, a site is a recording station if it lies within `station_radius` km of one, but for
    the rows `no_station`. Without, the rows are records, and their `eqid` and `ssn` say which events and
    stations they belong to.
    """

    def __init__(
        self,
        columns: Mapping[str, Any],
        projection: Projection,
        stations: Stations | None = None,
        station_radius: float = 0.1,
        no_station: Bools | None = None,
    ) -> None:
        self.columns = columns
        self.projection = projection
        self.stations = stations
        self._station_radius = station_radius
        self._no_station = no_station
        self._checked: dict[str, Floats] = {}
        self.memory: dict[str, Any] = {}
        """For what several terms derive from these rows."""
        self._length = next((len(columns[name]) for name in columns), 0)
        if not self._length:
            raise ScenarioError("The table of scenarios has no rows.")

    def __len__(self) -> int:
        return self._length

    @property
    def are_records(self) -> bool:
        """Whether the rows say by their ids which events and stations they belong to."""
        return self.stations is None

    @property
    def without_site(self) -> Bools:
        """The rows that take nothing of their place."""
        return np.zeros(len(self), bool) if self._no_station is None else self._no_station

    def optional(self, name: str) -> Floats | None:
        """A column that may be absent, or NaN where it is unknown."""
        if name not in self.columns:
            return None
        try:
            values = np.ascontiguousarray(self.columns[name], float)
        except (TypeError, ValueError) as error:
            raise ScenarioError(f"The column {name} must hold numbers: {error}") from error
        low, high = COLUMNS.get(name, Column()).in_jobs
        outside = (values < low) | (values > high)
        if outside.any():
            row = int(outside.argmax())
            raise ScenarioError(f"Row {row + 1}: {name} is {values[row]:g}, outside {low:g}..{high:g}.")
        return values

    def __getitem__(self, name: str) -> Floats:
        """A column that must be known in every row."""
        if name not in self._checked:
            values = self.optional(name)
            if values is None:
                raise ScenarioError(f"The model needs a column {name}, which the table does not have.")
            if (empty := np.isnan(values)).any():
                raise ScenarioError(f"Row {empty.argmax() + 1}: {name} is empty, and the model needs it.")
            self._checked[name] = values
        return self._checked[name]

    @cached_property
    def epicentres(self) -> Places:
        """Records have one for each event, even where two events share an epicentre."""
        lon = self["eqLon"]
        lat = self["eqLat"]
        keys = join(lon, lat) if self.stations else join(lon, lat, text_keys(self.columns["eqid"]))
        index, first = distinct(keys)
        lon = lon[first]
        lat = lat[first]
        return Places(index, Nodes(self.projection.to_km(lon, lat), place_keys(lon, lat), keys[first]))

    @property
    def sites(self) -> Places:
        """A site that is no station has an independent term of its own, keyed by its place."""
        return self.sites_and_stations[0]

    @cached_property
    def sites_and_stations(self) -> tuple[Places, Ints]:
        """The sites, and the station that each was matched to by its place, or -1."""
        lon = self["staLon"]
        lat = self["staLat"]
        if self.stations is None:
            ids = station_keys(self.columns)
            index, first = distinct(join(lon, lat, ids))
            points = self.projection.to_km(lon[first], lat[first])
            own = ids[first]
            station: Ints = np.full(len(first), -1)
        else:
            vs30 = self.optional("Vs30")
            index, first = distinct(join(lon, lat) if vs30 is None else join(lon, lat, vs30))
            points = self.projection.to_km(lon[first], lat[first])
            station = self.stations.match(points, None if vs30 is None else vs30[first], self._station_radius)
            if self._no_station is not None:
                station[self._no_station[first]] = -1
            places = site_keys(lon[first], lat[first])
            # A station that is keyed by its place does not lend its term to a site that was not matched to it.
            places = np.where(np.isin(places, self.stations.keys_by_place), join(places), places)
            own = np.where(station >= 0, self.stations.keys[station], places)
        return Places(index, Nodes(points, own, join(lon[first], lat[first], own))), station

    def near_misses(self, within_km: float) -> tuple[Floats, Ints]:
        """For each site that could have been a station and is none, its km from one this near, and which that is."""
        sites, station = self.sites_and_stations
        if self.stations is None or self._station_radius == 0:
            return np.zeros(0), np.zeros(0, int)
        distance, nearest = self.stations.nearest(sites.nodes.points)
        missed = (station < 0) & (distance <= within_km)
        if self._no_station is not None:
            missed[sites.index[self._no_station]] = False
        return distance[missed], nearest[missed]

    @cached_property
    def path_starts(self) -> tuple[Floats, Floats]:
        """Longitude and latitude of the rupture's closest point where that is known, else of the epicentre."""
        lon = self.optional("cpLon")
        lat = self.optional("cpLat")
        if lon is None and lat is None:
            return self["eqLon"], self["eqLat"]
        if lon is None or lat is None or (np.isnan(lon) != np.isnan(lat)).any():
            raise ScenarioError("A closest point needs both cpLon and cpLat. Give both, or leave both empty.")
        unknown = np.isnan(lon)
        if not unknown.any():
            return lon, lat
        return np.where(unknown, self["eqLon"], lon), np.where(unknown, self["eqLat"], lat)
