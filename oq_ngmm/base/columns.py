"""The engine's names for what a GSIM requires, and ours. Does not import the engine."""

from oq_ngmm.base.errors import InputError

Setting = float | int | str | bool

COLUMN_OF = {
    "mag": "mag",
    "hypo_lat": "eqLat",
    "hypo_lon": "eqLon",
    "lat": "staLat",
    "lon": "staLon",
    "rrup": "Rrup",
    "rjb": "Rjb",
    "vs30": "Vs30",
    "hypo_depth": "Zhyp",
    "ztor": "Ztor",
    "rake": "rake",
    "dip": "dip",
    "rx": "Rx",
    "ry0": "Ry0",
    "width": "width",
    "z1pt0": "Z1pt0",
    "z2pt5": "Z2pt5",
    "clat": "cpLat",
    "clon": "cpLon",
}
"""Parameters whose column has a name of ours. Every other column has the engine's name."""

FLAGS = ("vs30measured", "bas", "in_cshm")
TEXTS = ("siteclass", "ec8", "ec8_p18", "geology")
WHOLE_NUMBERS = ("region", "backarc", "soiltype")
NUMBERS = (
    *("repi", "rhypo", "rvolc", "rcdpp", "azimuth", "azimuthcp", "strike", "zbot", "xvf", "slope"),
    *("z1pt4", "z_sed", "h800", "f0", "THV", "PHV", "kappa0", "amplfactor"),
    *("ch_ampl03", "ch_ampl06", "ch_phis2s03", "ch_phis2s06", "ch_phiss03", "ch_phiss06"),
    *("freeface_ratio", "T_15", "D50_15", "F_15"),
)
OTHER_PARAMETERS = (*FLAGS, *TEXTS, *WHOLE_NUMBERS, *NUMBERS)

TRUTH = dict.fromkeys(("true", "t", "yes", "y", "measured", "1", "1.0"), True) | dict.fromkeys(
    ("false", "f", "no", "n", "inferred", "0", "0.0"), False
)

_PARAMETER_OF = {column: parameter for parameter, column in COLUMN_OF.items()}
_EXAMPLES = {"region": "0", "vs30measured": "false", "backarc": "0", "vs30": "760"}


class MissingParameter(InputError):
    """A table has no value at all for something that is needed, and there is no estimate of it."""


def column_of(parameter: str) -> str:
    """The column that holds one of the engine's parameters."""
    return COLUMN_OF.get(parameter, parameter)


def parameter_of(column: str) -> str:
    """The engine's name for a column."""
    return _PARAMETER_OF.get(column, column)


def missing(source: str, columns: list[str], needed_by: str) -> MissingParameter:
    """The error for columns that a table lacks, with both mends."""
    settings = " ".join(f"--set {name}={_EXAMPLES.get(name, 'VALUE')}" for name in map(parameter_of, columns))
    return MissingParameter(
        f"{source} has no {' and no '.join(columns)}, which {needed_by} needs. Add such a column, name yours "
        f"with --column {columns[0]}=NAME, or give one value for every row, as in {settings}."
    )


def typed_setting(option: str, parameter: str, value: Setting) -> Setting:
    """An option's value in its parameter's type."""
    text = str(value).strip()
    if parameter in TEXTS:
        return text
    if parameter in (*FLAGS, "backarc") and text.lower() in TRUTH:
        return TRUTH[text.lower()] if parameter in FLAGS else int(TRUTH[text.lower()])
    if parameter in FLAGS:
        raise InputError(f"{option} {parameter}={text}: give true or false.")
    try:
        number = float(text)
    except ValueError:
        number = float("nan")
    if not abs(number) < float("inf"):
        raise InputError(f"{option} {parameter}={text}: give a number.")
    if parameter not in WHOLE_NUMBERS:
        return number
    if number < 0 or not number.is_integer():
        raise InputError(f"{option} {parameter}={text}: give a whole number, 0 or more.")
    return int(number)
