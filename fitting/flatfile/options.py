"""What a user may tell the reader."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from oq_ngmm.base.columns import Setting
from oq_ngmm.base.errors import InputError


@dataclass(frozen=True)
class FlatfileOptions:
    """The keyword arguments of `read_flatfile`. Each is also an option of the commands."""

    columns: Mapping[str, str] = field(default_factory=dict)
    """Role → the file's column, as in {"ssn": "STATID", "res_SA(1.0)": "resid"}."""
    units: str | None = None
    """Of accelerations: g, %g, cm/s2 or m/s2."""
    pgv_units: str | None = None
    """cm/s, m/s or mm/s."""
    settings: Mapping[str, Setting] = field(default_factory=dict)
    """Parameter → one value for every row."""
    fill: Mapping[str, Setting] = field(default_factory=dict)
    """Parameter → its value in the rows where the file leaves it unknown. Counted as an estimate."""
    crs: str | None = None
    """The projection, in which eqX, eqY, staX and staY are kilometres."""
    ml_as_mw: bool = False
    """Take the local magnitude where there is no moment magnitude."""
    min_mag: float | None = None
    max_mag: float | None = None
    min_distance: float | None = None
    max_distance: float | None = None
    """In km, of Rrup, else Rjb, else the epicentral distance."""
    region: tuple[float, float, float, float] | None = None
    """West, south, east and north, in degrees. Both the epicentre and the station must lie in it."""
    min_records: int = 1
    """Of an event, after every other selection."""
    filter_factor: float = 1.25
    """The lowest usable frequency over the high-pass corner. 0 keeps every period."""
    cut_at_lowpass: bool = False
    """Also leave out periods shorter than filter_factor over the low-pass corner."""
    tot_imt: str | None = None
    """The IMT of an ngmm_tools `tot` column."""
    tot_omits: str | Mapping[str, float] | None = None
    """The word nothing, or the coefficients that `tot` leaves out: attenuation, spreading, vs30."""
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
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
            if not (
                -90 <= south < north <= 90 and -360 <= west <= 360 and -360 <= east <= 360 and west != east
            ):
                raise InputError(
                    f"--region is {west:g},{south:g},{east:g},{north:g}. "
                    "Give WEST,SOUTH,EAST,NORTH in degrees, as in 6,36,19,48."
                )
