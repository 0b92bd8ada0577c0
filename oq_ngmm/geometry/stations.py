"""The recording stations of a model, and which of them a site stands on."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import scipy

from oq_ngmm.base.arrays import Floats, Ints
from oq_ngmm.base.keys import Keys, distinct, place_keys, text_keys
from oq_ngmm.geometry.projection import Projection

TIE_KM = 0.002
"""Stations whose distances from a site differ by less are equally near."""

KEYED_BY_PLACE = "keyed_by_place"
"""The column that is 1 in the records of a station which `update` added. In each branch, such a station goes on
from the term that a site at its place had before."""


def site_keys(lon: Floats, lat: Floats) -> Keys:
    """Of sites that are no stations, by their coordinates as the engine rounds them."""
    return place_keys(lon.round(5), lat.round(5))


def station_keys(records: Mapping[str, Any]) -> Keys:
    """Of each record's station: by its id, or else by the place of its first record."""
    keys = text_keys(records["ssn"])
    if KEYED_BY_PLACE not in records:
        return keys
    station, first = distinct(keys)
    places = site_keys(*(np.asarray(records[name], float)[first] for name in ("staLon", "staLat")))
    return np.where(np.asarray(records[KEYED_BY_PLACE]) == 1, places[station], keys)


class Stations:
    """`table` has a row a station and place: ssn, staLon, staLat, records, and Vs30, Z1pt0, Z2pt5 if known."""

    def __init__(self, records: pd.DataFrame, projection: Projection) -> None:
        groups = records.groupby(["ssn", "staLon", "staLat"], sort=True)
        table = groups[[name for name in ("Vs30", "Z1pt0", "Z2pt5") if name in records]].median()
        self.table = table.assign(records=groups.size()).reset_index()
        self.records = records
        self.row_of_record: Ints = groups.ngroup().to_numpy()
        self.keys = station_keys(records)[np.unique(self.row_of_record, return_index=True)[1]]
        self.keys_by_place = self.keys[self.keys != text_keys(self.table["ssn"])]
        self.memory: dict[str, Any] = {}
        """For what is derived from them once."""
        self.vs30 = np.asarray(self.table.get("Vs30", np.full(len(table), np.nan)), float)
        self._records = self.table["records"].to_numpy()
        self._tree = scipy.spatial.KDTree(projection.to_km(self.table["staLon"], self.table["staLat"]))

    def nearest(self, points_km: Floats) -> tuple[Floats, Ints]:
        """Each site's distance in km from the nearest station, and that station's row in `table`."""
        distance, row = self._tree.query(points_km)
        return distance, row

    def match(self, points_km: Floats, vs30: Floats | None, radius_km: float) -> Ints:
        """Each site's row in `table`, or -1: the nearest station, then the nearest Vs30, then most records."""
        found = np.full(len(points_km), -1)
        if radius_km <= 0:
            return found
        distance, nearest = self._tree.query(points_km, k=2, distance_upper_bound=radius_km + TIE_KM)
        near = distance[:, 0] <= radius_km
        found[near] = nearest[near, 0]
        for site in np.flatnonzero(near & (distance[:, 1] <= distance[:, 0] + TIE_KM)):
            tied = np.sort(self._tree.query_ball_point(points_km[site], distance[site, 0] + TIE_KM))
            gap = np.zeros(len(tied)) if vs30 is None else np.abs(self.vs30[tied] - vs30[site])
            gap = np.round(np.nan_to_num(gap, nan=1e9), 2)
            found[site] = tied[np.lexsort((-self._records[tied], gap))[0]]
        return found
