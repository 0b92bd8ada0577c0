"""A rupture's epicentre, and sites with their medians and sigmas, from tables."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.columns import typed_setting
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.files import PathLike
from oq_ngmm.base.imts import canonical_imt
from oq_ngmm.correlation.columns import PLACES, Columns
from oq_ngmm.correlation.fields import Motions
from oq_ngmm.correlation.geometry import Sites
from oq_ngmm.tables import read_table

_MOTION_ROLES = {
    "median": ("median", "medianim"),
    "ln_median": ("ln_median",),
    "tau": ("tau", "tau0", "between_ev_std_dev"),
    "phi": ("phi", "phi0", "within_ev_std_dev"),
}
_SITE_ROLES = {role: PLACES[role] for role in ("staLon", "staLat", "Vs30")}


def read_epicentre(path: PathLike) -> tuple[float, float]:
    """Longitude and latitude from a table of one rupture."""
    roles = {
        role: (*PLACES[role], *PLACES[site][-2:]) for role, site in (("eqLon", "staLon"), ("eqLat", "staLat"))
    }
    table = read_table(path, expect=[name for names in roles.values() for name in names])
    columns = Columns(table, roles, {})
    if len(table) > 1 or not columns.has("eqLon", "eqLat"):
        raise InputError(
            f"{path} must hold one rupture, with the columns eqLon and eqLat. Or give --epicentre LON,LAT. "
            f"It has {len(table)} rows. {table.describe_columns()}"
        )
    return float(columns.numbers("eqLon")[0]), float(columns.numbers("eqLat")[0])


@dataclass(frozen=True)
class SiteTable:
    """The sites of a simulation."""

    columns: Columns
    lon: Floats
    lat: Floats

    def sites(self, model: str, epicentre: tuple[float, float] | None, vs30: str | None = None) -> Sites:
        """Their geometry, as far as the model needs it. `vs30` serves a table without that column."""
        if model != "E" and epicentre is None:
            raise InputError(
                f"Model {model} needs the epicentre. Give --rupture FILE or --epicentre LON,LAT."
            )
        speeds: Floats | float | None = None
        if vs30 is not None:
            if self.columns.has("Vs30"):
                raise InputError(f"--set vs30={vs30} is for a table without that column. Keep one.")
            speeds = float(typed_setting("--set", "vs30", vs30))
        elif model == "EAS":
            speeds = self.columns.numbers("Vs30", "Model EA needs none. ")
        return Sites.from_degrees(self.lon, self.lat, epicentre, speeds)

    def motions(self, imts: Sequence[str] = ()) -> dict[str, Motions]:
        """From `median`, `tau` and `phi` for one IMT, or from `median_PGA` and so on for each of several."""
        table = self.columns.table
        headers = (re.fullmatch(r"(?:ln_)?median_(PG[AV]|SA\(.*\))", name, re.I) for name in table.columns)
        spelled = {canonical_imt(match[1]): match[1] for match in headers if match}
        wanted = [canonical_imt(imt) for imt in imts] or list(spelled)
        if not wanted:
            raise InputError(
                f"{table.name} does not say which IMT it is for. Give one, like --imt 'SA(1.0)'."
            )
        result = {}
        for imt in wanted:
            if imt not in spelled and (spelled or len(wanted) > 1):
                raise InputError(f"{table.name} has no column median_{imt}. Add it, with tau_ and phi_{imt}.")
            suffix = f"_{spelled[imt]}" if spelled else ""
            roles = {role + suffix: (role + suffix,) for role in _MOTION_ROLES}
            own = Columns(table, roles, {}) if spelled else self.columns
            if own.has(f"ln_median{suffix}") and not own.has(f"median{suffix}"):
                ln_median = own.numbers(f"ln_median{suffix}")
            else:
                ln_median = np.log(own.numbers(f"median{suffix}", "Or compute the motions with --gsim. "))
            result[imt] = Motions(ln_median, own.numbers(f"tau{suffix}"), own.numbers(f"phi{suffix}"))
        return result


def read_sites(path: PathLike, columns: Mapping[str, str] | None = None, **options: Any) -> SiteTable:
    """A table with `lon` and `lat`. Other options go to `read_table`."""
    roles = _SITE_ROLES | _MOTION_ROLES
    expected = [*(name for names in roles.values() for name in names), *(columns or {}).values()]
    found = Columns(read_table(path, expect=expected, **options), roles, columns or {})
    return SiteTable(found, found.numbers("staLon"), found.numbers("staLat"))
