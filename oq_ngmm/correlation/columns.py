"""Finding and checking the columns of the tables that the correlation commands read."""

from collections.abc import Mapping, Sequence

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.errors import InputError
from oq_ngmm.tables import Table

PLACES = {
    "staLon": ("staLon", "station_longitude", "st_longitude", "site_lon", "lon", "longitude"),
    "staLat": ("staLat", "station_latitude", "st_latitude", "site_lat", "lat", "latitude"),
    "eqLon": ("eqLon", "hypo_longitude", "hypo_lon", "event_longitude", "ev_longitude", "epi_lon"),
    "eqLat": ("eqLat", "hypo_latitude", "hypo_lat", "event_latitude", "ev_latitude", "epi_lat"),
    "Vs30": ("Vs30", "vs30_m_sec", "vs30 (m/s)"),
}
"""Role → the headers that it goes by."""

_RANGES = {
    "staLon": (-180.0, 360.0, "Give degrees."),
    "eqLon": (-180.0, 360.0, "Give degrees."),
    "staLat": (-90.0, 90.0, "Are latitude and longitude swapped?"),
    "eqLat": (-90.0, 90.0, "Are latitude and longitude swapped?"),
    "Vs30": (20.0, 5000.0, "Give m/s."),
    "epi_dist": (0.0, 20_000.0, "Give km."),
    "epi_azimuth": (-360.0, 360.0, "Give radians or degrees."),
    "residual": (-50.0, 50.0, "Leave a missing residual empty."),
    "phi": (1e-3, 5.0, "Give it in natural logarithms."),
    "tau": (0.0, 5.0, "Give it in natural logarithms."),
    "median": (1e-30, 1e6, "Give the motion itself, or name the column ln_median."),
    "ln_median": (-70.0, 14.0, "Give the natural logarithm of the motion."),
}


class Columns:
    """A table's columns by role. `chosen` (from --column) overrules the usual headers."""

    def __init__(self, table: Table, roles: Mapping[str, Sequence[str]], chosen: Mapping[str, str]) -> None:
        if unknown := [role for role in chosen if role not in roles]:
            raise InputError(f"--column {unknown[0]}: there is no such role. Choose from {', '.join(roles)}.")
        if not len(table):
            raise InputError(f"{table.name} has a header and no rows.")
        self.table, self._roles = table, roles
        self._chosen = {role: table.require(name) for role, name in chosen.items()}

    def find(self, role: str) -> str | None:
        """The role's column, if there is one."""
        return self._chosen.get(role) or self.table.find(*self._roles[role])

    def has(self, *roles: str) -> bool:
        """Whether every one of the roles has a column."""
        return all(self.find(role) for role in roles)

    def require(self, role: str, advice: str = "") -> str:
        """The role's column."""
        if (column := self.find(role)) is None:
            raise InputError(
                f"{self.table.name} has no column for {role}. Add one, or name it with --column {role}=NAME. "
                f"{advice}{self.table.describe_columns()}"
            )
        return column

    def numbers(self, role: str, advice: str = "", *, required: bool = True) -> Floats:
        """The role's values, within their range. Unless `required`, empty cells and -999 are NaN."""
        column = self.require(role, advice)
        values = self.table.numbers(column, required=required)
        if not required:
            values = np.where(values == -999, np.nan, values)
        low, high, mend = _RANGES[role if role in _RANGES else role.rsplit("_", 1)[0]]
        if (outside := (values < low) | (values > high)).any():
            raise self.table.error(int(outside.argmax()), column, f"outside {low:g}..{high:g}. {mend}")
        return values
