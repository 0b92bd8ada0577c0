"""The one table of columns: each one's unit, range and marks for unknown. Does not import the engine."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.errors import InputError

Setting = float | int | str | bool

UNKNOWN_NUMBERS = (-999.0, -9999.0, -99999.0, -999.9, -999.99, -888.0)
"""What flatfiles write for unknown, in any column."""
_UNIT_SIZES = (
    {"km": 1000.0, "m": 1.0, "ft": 0.3048},
    {"m/s": 1.0, "km/s": 1000.0, "ft/s": 0.3048},
    {"degrees": 1.0, "radians": 180 / np.pi},
)
RECIPROCAL = {"Hz": "s", "s": "Hz"}


@dataclass(frozen=True)
class Column:
    """What a column may hold.

    Attributes:
        unit: of its values, and of its range.
        low: the least that any earthquake or site can have.
        high: the most.
        unknown: the numbers that stand for unknown.
        kind: the type of its values.
        advice: the mend for a value out of range, if that is not to give it in `unit`.
        circular: whether it is an angle that is brought into -180..180.
        in_jobs: the wider range for an engine's job, whose sources and sites are no flatfile's.
    """

    unit: str = ""
    low: float = -np.inf
    high: float = np.inf
    unknown: tuple[float, ...] = UNKNOWN_NUMBERS
    kind: Literal["number", "whole", "flag", "text"] = "number"
    advice: str = ""
    circular: bool = False
    in_jobs: tuple[float, float] = (-1e30, 1e30)

    @property
    def outside(self) -> str:
        """What to say of a value out of range."""
        advice = self.advice or f"Give it in {self.unit}, and leave the cell empty where it is unknown."
        return f"outside {self.low:g}..{self.high:g}. {advice}"

    @property
    def units(self) -> tuple[str, ...]:
        """The units that a file may have it in."""
        if self.unit in RECIPROCAL:
            return self.unit, RECIPROCAL[self.unit]
        return tuple(next((family for family in _UNIT_SIZES if self.unit in family), {}))

    def converted(self, values: Floats, unit: str) -> Floats:
        """Values that are in one of `units`, in `unit`. A period or frequency of 0 stands for none."""
        if unit == self.unit:
            return values
        if unit in RECIPROCAL:
            return 1 / np.where(values > 0, values, np.nan)
        sizes = next(family for family in _UNIT_SIZES if self.unit in family)
        return values * (sizes[unit] / sizes[self.unit])

    def wrapped(self, values: Floats) -> Floats:
        """Angles within -180..180. Rounded, so that 241.7 gives the very number that -118.3 does."""
        beyond = self.circular & (np.abs(values) > 180)
        return np.where(beyond, np.round((values + 180) % 360 - 180, 11), values) if beyond.any() else values


def _named(names: str, column: Column) -> dict[str, Column]:
    return dict.fromkeys(names.split(), column)


_OR_ZERO = (*UNKNOWN_NUMBERS, 0.0)
_SWAPPED = "Are latitude and longitude swapped?"
_OTHER_LENGTH = "Give the rupture's length in km. If this is another length, rename its column."
_MAGNITUDE = Column("", -3, 10, advice="Is this the column of magnitudes?", in_jobs=(-5, 11))

_OUR_NAMES = {
    "mag": _MAGNITUDE,
    **_named("eqLat staLat cpLat rupLat", Column("degrees", -90, 90, advice=_SWAPPED, in_jobs=(-90, 90))),
    **_named("eqLon staLon cpLon rupLon", Column("degrees", -360, 360, circular=True, in_jobs=(-360, 360))),
    **_named("Rrup Rjb", Column("km", 0, 20_100, in_jobs=(0, 20_100))),
    "Vs30": Column("m/s", 10, 6000, _OR_ZERO, in_jobs=(1, 10_000)),
    **_named("Zhyp Ztor Zmid", Column("km", -10, 800)),
    "rake": Column("degrees", -360, 360, circular=True),
    "dip": Column("degrees", 0, 90, _OR_ZERO),
    "Rx": Column("km", -20_100, 20_100),
    "Ry0": Column("km", 0, 20_100),
    "width": Column("km", 0, 1000, _OR_ZERO),
    "length": Column("km", 0, 2000, _OR_ZERO, advice=_OTHER_LENGTH, in_jobs=(0, 10_000)),
    "Z1pt0": Column("m", 0, 20_000),
    "Z2pt5": Column("km", 0, 30),
}
OTHER_PARAMETERS = {
    **_named("vs30measured bas in_cshm", Column(kind="flag")),
    **_named("siteclass ec8 ec8_p18 geology", Column(kind="text")),
    **_named("region backarc soiltype", Column(kind="whole")),
    **_named("repi rhypo", Column("km", 0, 20_100)),
    **_named("rvolc zbot xvf", Column("km")),
    **_named("azimuth azimuthcp strike", Column("degrees")),
    **_named("rcdpp slope z1pt4 z_sed h800 THV PHV kappa0 amplfactor", Column()),
    "f0": Column("Hz"),
    **_named("ch_ampl03 ch_ampl06 ch_phis2s03 ch_phis2s06 ch_phiss03 ch_phiss06", Column()),
    **_named("freeface_ratio T_15 D50_15 F_15 T_eq Fs dw dc dr dwb zwb gwd hwater precip", Column()),
    **_named("relief tri cti tslope hratio landcover slab_thickness saturation dry_density", Column()),
    **_named("friction_mid cohesion_mid crit_accel yield_acceleration", Column()),
    **_named("lithology liq_susc_cat ampcode unit", Column(kind="text")),
}
"""Those that go by the engine's names, in its units."""
PARAMETERS = _OUR_NAMES | OTHER_PARAMETERS
"""The columns of a scenario: all that a term or a backbone may read."""

PIECE_COLUMNS = tuple(
    tuple(f"rup{number}_{part}" for part in ("east", "north", "strike", "length", "share"))
    for number in range(1, 5)
)
"""The straight pieces of a rupture in the engine: each one's centre in km from the rupture's middle, its
azimuth in degrees and length in km on a map about that middle, and its share of the rupture."""
RUPTURE_PARAMETERS = ("rup_lon", "rup_lat", "zmid", *(name for piece in PIECE_COLUMNS for name in piece))
"""What a GSIM requires of the engine to know where a rupture lies: its middle, then its pieces."""

COLUMNS = PARAMETERS | {
    # What a flatfile may hold in a parameter's place: another source for it, or another unit.
    **_named("EMEC_Mw Mw ML", replace(_MAGNITUDE, unknown=_OR_ZERO)),
    "M": _MAGNITUDE,
    **_named("Vs30_preferred Vs30_proxy", PARAMETERS["Vs30"]),
    "Z1pt0_other": PARAMETERS["Z1pt0"],
    "Z1pt0_km": Column("km", 0, 20),
    **_named("Z2pt5_m Z2pt5_other", Column("m", 0, 30_000)),
    **_named("eqX eqY staX staY", Column("km", -41_000, 41_000, advice="If it is in m, divide by 1000.")),
    "sensor_depth": Column("m"),
    **_named("longest_period shortest_period", Column("s")),
    **_named("lowest_frequency lowest_frequency_1 lowest_frequency_2 lowest_frequency_v", Column("Hz")),
    **_named("highest_frequency highest_frequency_1 highest_frequency_2 highest_frequency_v", Column("Hz")),
    **_named("highpass_1 highpass_2 highpass_v lowpass_1 lowpass_2 lowpass_v", Column("Hz")),
    # The tables of the correlation models.
    "epi_dist": PARAMETERS["repi"],
    "epi_azimuth": Column("radians or degrees", -360, 360),
    "residual": Column("standard deviations", -50, 50),
    "phi": Column("natural logarithms", 1e-3, 5),
    "tau": Column("natural logarithms", 0, 5),
    "median": Column("g or cm/s", 1e-30, 1e6, advice="Give the motion itself, or name the column ln_median."),
    "ln_median": Column("natural logarithms", -70, 14),
}

_ENGINE_NAMES = {"eqLat": "hypo_lat", "eqLon": "hypo_lon", "Zhyp": "hypo_depth"}
_ENGINE_NAMES |= {"staLat": "lat", "staLon": "lon", "cpLat": "clat", "cpLon": "clon"}
_ENGINE_NAMES |= {"rupLat": "rup_lat", "rupLon": "rup_lon"}
_PARAMETER_OF = {name: _ENGINE_NAMES.get(name, name.lower()) for name in _OUR_NAMES}
_COLUMN_OF = {parameter: name for name, parameter in _PARAMETER_OF.items()}

TRUTH = dict.fromkeys(("true", "t", "yes", "y", "measured", "1", "1.0"), True) | dict.fromkeys(
    ("false", "f", "no", "n", "inferred", "0", "0.0"), False
)

_EXAMPLES = {"region": "0", "vs30measured": "false", "backarc": "0", "vs30": "760"}


class MissingParameter(InputError):
    """A table has no value at all for something that is needed, and there is no estimate of it."""


def column_of(parameter: str) -> str:
    """The column that holds one of the engine's parameters."""
    return _COLUMN_OF.get(parameter, parameter)


def parameter_of(column: str) -> str:
    """The engine's name for a column."""
    return _PARAMETER_OF.get(column, column)


def missing(source: str, columns: list[str], needed_by: str) -> MissingParameter:
    """The error for columns that a table lacks, with both mends."""
    settings = " ".join(f"--set {name}={_EXAMPLES.get(name, 'VALUE')}" for name in map(parameter_of, columns))
    named = " ".join(f"--column {name}=NAME" for name in columns)
    return MissingParameter(
        f"{source} has no {' and no '.join(columns)}, which {needed_by} needs. Add such a column. Or, as the "
        f"table is read, name yours with {named}, or give every row one value: {settings}."
    )


def typed_setting(option: str, parameter: str, value: Setting) -> Setting:
    """An option's value in its parameter's type, and within its range."""
    text, column = str(value).strip(), COLUMNS.get(column_of(parameter), Column())
    if column.kind == "text":
        return text
    if (column.kind == "flag" or parameter == "backarc") and text.lower() in TRUTH:
        return TRUTH[text.lower()] if column.kind == "flag" else int(TRUTH[text.lower()])
    if column.kind == "flag":
        raise InputError(f"{option} {parameter}={text}: give true or false.")
    try:
        number = float(text)
    except ValueError:
        number = np.nan
    if not np.isfinite(number):
        raise InputError(f"{option} {parameter}={text}: give a number.")
    if not column.low <= number <= column.high:
        raise InputError(f"{option} {parameter}={text} is {column.outside}")
    if column.kind == "whole" and (number < 0 or not number.is_integer()):
        raise InputError(f"{option} {parameter}={text}: give a whole number, 0 or more.")
    return int(number) if column.kind == "whole" else float(column.wrapped(np.array(number)))
