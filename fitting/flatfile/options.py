"""What a user may tell the reader."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypedDict

from oq_ngmm.base.columns import Setting
from oq_ngmm.base.errors import InputError


class FlatfileKeywords(TypedDict, total=False):
    """The fields of `FlatfileOptions`, as a type checker needs them."""

    columns: Mapping[str, str]
    units: str | None
    pgv_units: str | None
    settings: Mapping[str, Setting]
    fill: Mapping[str, Setting]
    crs: str | None
    ml_as_mw: bool
    min_mag: float | None
    max_mag: float | None
    min_distance: float | None
    max_distance: float | None
    region: tuple[float, float, float, float] | None
    min_records: int
    filter_factor: float
    cut_at_lowpass: bool
    tot_imt: str | None
    tot_omits: str | Mapping[str, float] | None
    encoding: str | None
    decimal: str | None
    sheet: str | None
    where: Mapping[str, Setting | Sequence[Setting]]
    component: str | None
    column_units: Mapping[str, str]
    free_field: bool


@dataclass(frozen=True)
class FlatfileOptions:
    """The keyword arguments of `read_flatfile`. Each is also an option of the commands.

    Attributes:
        columns: role → the file's column, as in {"ssn": "STATID", "res_SA(1.0)": "resid"}. An empty name
            says that the file has no such column.
        units: of accelerations: g, %g, mg, m/s2, cm/s2 or mm/s2, or ln or log10 of one, as in log10(cm/s2). By default,
            the header's or the layout's.
        pgv_units: cm/s, m/s or mm/s.
        settings: parameter → one value for every row.
        fill: parameter → its value in the rows where the file leaves it unknown. Counted as an estimate.
        crs: the projection, in which eqX, eqY, staX and staY are km. Or a bundle's path, so that the new
            model measures in the same projection as that one.
        ml_as_mw: take the local magnitude where there is no moment magnitude.
        min_mag: the least magnitude to keep.
        max_mag: the greatest.
        min_distance: the least distance to keep, in km: Rrup, else Rjb, else the epicentral distance.
        max_distance: the greatest, in km.
        region: west, south, east and north, in degrees. Both the epicentre and the station must lie in it.
        min_records: of an event, after every other selection.
        filter_factor: the lowest usable frequency over the high-pass corner. 0 keeps every period.
        cut_at_lowpass: also leave out periods shorter than filter_factor over the low-pass corner.
        tot_imt: the IMT of an ngmm_tools `tot` column.
        tot_omits: the word nothing, or the coefficients that `tot` leaves out: attenuation, spreading, vs30.
        encoding: the code page of a file that is not Unicode.
        decimal: "." or ",", for a file in which 1,234 could be either number.
        sheet: the sheet of a workbook, or the file in a zip, where there are several.
        where: any column of the file → the value, or values, of the rows to keep: {"TectClass": "Crustal"}.
        component: RotD50, RotD100, geomean, GMRotI50, larger or vertical: which of the file's components to
            read, or what its motions are where it does not say.
        column_units: role → the unit of its column, as in {"Z1pt0": "km", "highpass_1": "s", "PGA": "ln(g)",
            "SA": "log10(cm/s2)", "res_PGA": "log10"}.
        free_field: keep only the records that the file marks as free-field, at the surface and triggered in time.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    units: str | None = None
    pgv_units: str | None = None
    settings: Mapping[str, Setting] = field(default_factory=dict)
    fill: Mapping[str, Setting] = field(default_factory=dict)
    crs: str | None = None
    ml_as_mw: bool = False
    min_mag: float | None = None
    max_mag: float | None = None
    min_distance: float | None = None
    max_distance: float | None = None
    region: tuple[float, float, float, float] | None = None
    min_records: int = 1
    filter_factor: float = 1.25
    cut_at_lowpass: bool = False
    tot_imt: str | None = None
    tot_omits: str | Mapping[str, float] | None = None
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    where: Mapping[str, Setting | Sequence[Setting]] = field(default_factory=dict)
    component: str | None = None
    column_units: Mapping[str, str] = field(default_factory=dict)
    free_field: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.crs, os.PathLike):
            object.__setattr__(self, "crs", os.fspath(self.crs))
        for what in ("mag", "distance"):
            low, high = getattr(self, f"min_{what}"), getattr(self, f"max_{what}")
            if not (-math.inf if low is None else low) <= (math.inf if high is None else high):
                raise InputError(
                    f"--min-{what} {low} and --max-{what} {high} leave nothing. Widen the range."
                )
        if self.min_records < 1:
            raise InputError(f"--min-records is {self.min_records}. Give 1 or more.")
        if not 0 <= self.filter_factor < math.inf:
            raise InputError(f"--filter-factor is {self.filter_factor}. Give 0 or more; 1.25 is usual.")
        if self.region is not None:
            west, south, east, north = self.region
            if not (-90 <= south < north <= 90 and abs(west) <= 360 and abs(east) <= 360 and west != east):
                raise InputError(
                    f"--region is {west:g},{south:g},{east:g},{north:g}. "
                    "Give WEST,SOUTH,EAST,NORTH in degrees, as in 6,36,19,48."
                )
