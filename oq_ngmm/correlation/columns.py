"""Finding and checking the columns of the tables that the correlation commands read."""

from collections.abc import Mapping, Sequence

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.columns import COLUMNS
from oq_ngmm.base.errors import InputError
from oq_ngmm.tables import Table
from oq_ngmm.tables.canonical import read_numbers

PLACES = {
    "staLon": ("staLon", "station_longitude", "st_longitude", "site_lon", "lon", "longitude"),
    "staLat": ("staLat", "station_latitude", "st_latitude", "site_lat", "lat", "latitude"),
    "eqLon": ("eqLon", "hypo_longitude", "hypo_lon", "event_longitude", "ev_longitude", "epi_lon"),
    "eqLat": ("eqLat", "hypo_latitude", "hypo_lat", "event_latitude", "ev_latitude", "epi_lat"),
    "Vs30": ("Vs30", "vs30_m_sec", "vs30 (m/s)"),
}
"""Role → the headers that it goes by."""


class Columns:
    """A table's columns by role. `chosen` (from --column) overrules the usual headers."""

    def __init__(self, table: Table, roles: Mapping[str, Sequence[str]], chosen: Mapping[str, str]) -> None:
        if unknown := [role for role in chosen if role not in roles]:
            raise InputError(f"--column {unknown[0]}: there is no such role. Choose from {', '.join(roles)}.")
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
        """The role's values, within their range. Unless `required`, those that are unknown are NaN."""
        column = self.require(role, advice)
        values = read_numbers(self.table, column, role if role in COLUMNS else role.rsplit("_", 1)[0])
        self.table.refuse(np.isnan(values) & required, column, "but a number is needed. Fill it in.")
        return values
