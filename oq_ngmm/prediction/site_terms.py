"""The user's own site terms, from a table of `lon, lat, imt, mean, sd`."""

import hashlib
from pathlib import Path

import numpy as np
import pandas as pd
import scipy

from oq_ngmm.base.arrays import Floats, Ints
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.files import PathLike
from oq_ngmm.base.globe import EARTH_RADIUS_KM, unit_vectors
from oq_ngmm.base.imts import canonical_imt
from oq_ngmm.base.keys import distinct, place_keys
from oq_ngmm.tables import read_table

RADIUS_KM = 0.1
"""Within which a site is one of the table's."""

_RANGES = {"lon": (-360, 360), "lat": (-90, 90), "mean": (-5, 5), "sd": (0, 5)}


def _rows_of(path: PathLike) -> pd.DataFrame:
    table = read_table(path, expect=[*_RANGES, "imt"])
    if not len(table):
        raise InputError(f"{path} has no rows. Give one for each site and IMT.")
    rows = pd.DataFrame()
    imts = table.require("imt")
    for name, (low, high) in _RANGES.items():
        values = rows[name] = table.numbers(column := table.require(name), required=True)
        unit = "degrees" if name in ("lon", "lat") else "natural logarithms"
        table.refuse((values < low) | (values > high), column, f"outside {low}..{high}. Give it in {unit}.")
    spelled = []
    for row, text in enumerate(table.texts(imts)):
        try:
            spelled.append(canonical_imt(str(text)))
        except InputError:
            raise table.error(row, imts, "which is no IMT. Write it like PGA or SA(0.2).") from None
    rows = rows.assign(
        imt=spelled, line=table.lines, key=place_keys(rows["lon"].to_numpy(), rows["lat"].to_numpy())
    )
    table.refuse(
        rows.duplicated(["key", "imt"]).to_numpy(), imts, "which this site has already. Keep one row."
    )
    return rows


class SiteTerms:
    """A `site_term_file`, read whole. Two are equal if their bytes are."""

    def __init__(self, path: PathLike) -> None:
        self._rows = _rows_of(path)
        self.name = Path(path).name
        self.content = Path(path).read_bytes()
        self.sha256 = hashlib.sha256(self.content).hexdigest()
        self.sites = self._rows.iloc[distinct(self._rows["key"].to_numpy())[1]][["lon", "lat", "key"]]
        self._tree = scipy.spatial.KDTree(
            EARTH_RADIUS_KM * unit_vectors(self.sites["lon"], self.sites["lat"])
        )
        self._by_imt: dict[str, Floats] = {}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SiteTerms) and self.sha256 == other.sha256

    def __hash__(self) -> int:
        return hash(self.sha256)

    def match(self, lon: Floats, lat: Floats) -> Ints:
        """For each place, the nearest of `sites` within the radius, or -1."""
        index, first = distinct(place_keys(lon, lat))
        km, nearest = self._tree.query(EARTH_RADIUS_KM * unit_vectors(lon[first], lat[first]))
        return np.asarray(np.where(km <= RADIUS_KM, nearest, -1)[index])

    def unmatched(self, lon: Floats, lat: Floats) -> list[str]:
        """For each of its sites that none of these places takes: its lines, and how far the nearest place is."""
        unused = np.setdiff1d(np.arange(len(self.sites)), self.match(lon, lat))
        places = scipy.spatial.KDTree(EARTH_RADIUS_KM * unit_vectors(lon, lat))
        distances = places.query(self._tree.data[unused])[0]
        lines = self._rows.groupby("key")["line"].agg(list)
        told = []
        for site, km in zip(self.sites.iloc[unused].itertuples(), distances, strict=True):
            own = lines[site.key]
            numbers = f"line{'s' * (len(own) > 1)} {', '.join(map(str, own))}"
            told.append(f"{numbers} ({site.lon:g}, {site.lat:g}: {km:.3g} km from the nearest site)")
        return told

    def at(self, imt: str) -> Floats:
        """The mean and sd of each site, as (2, sites + 1). The last column is zero, for places that match none."""
        if imt not in self._by_imt:
            rows = self._rows[self._rows["imt"] == canonical_imt(imt)].set_index("key")
            values = rows[["mean", "sd"]].reindex(self.sites["key"]).to_numpy()
            if (lacking := np.isnan(values[:, 0])).any():
                site = self.sites.iloc[int(lacking.argmax())]
                raise InputError(
                    f"{self.name} has no {imt} at longitude {site['lon']:g}, latitude {site['lat']:g}. Add that row: "
                    "a site term is never interpolated between periods."
                )
            self._by_imt[imt] = np.vstack([values, [0, 0]]).T
        return self._by_imt[imt]
