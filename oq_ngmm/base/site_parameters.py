"""The engine's site parameters that a term can vary with, by the engine's names and in its units."""

from dataclasses import dataclass

from oq_ngmm.base.errors import InputError


@dataclass(frozen=True)
class Quantity:
    """A site parameter that is a number."""

    knee: float = 1.0
    """Well above this, equal ratios count as equally far apart. Below it, equal differences do."""
    least: float = 0.0
    """Anything less stands for unknown."""


@dataclass(frozen=True)
class Classes:
    """A site parameter that sorts sites into classes."""

    letters: int | None = None
    """The longest name that a job's site model can hold. None where the classes are numbered."""


_ABOVE_ZERO = 1e-9  # the engine writes 0 where a job gives no value

SITE_PARAMETERS: dict[str, Quantity | Classes] = {
    **dict.fromkeys(("f0", "THV", "PHV", "amplfactor", "T_eq"), Quantity(0.01, _ABOVE_ZERO)),
    "kappa0": Quantity(0.002, _ABOVE_ZERO),
    "vs30": Quantity(10.0, _ABOVE_ZERO),
    **dict.fromkeys(("z1pt0", "z1pt4", "z_sed", "h800"), Quantity(20.0)),
    "z2pt5": Quantity(0.1),
    **dict.fromkeys(("slope", "tslope"), Quantity(0.005)),
    "xvf": Quantity(50.0, -800.0),
    **dict.fromkeys(("ch_ampl03", "ch_ampl06"), Quantity(0.5, -10.0)),
    **dict.fromkeys(("ch_phis2s03", "ch_phis2s06", "ch_phiss03", "ch_phiss06"), Quantity(0.1)),
    **dict.fromkeys(("saturation", "crit_accel", "yield_acceleration", "hratio", "D50_15"), Quantity(0.05)),
    **dict.fromkeys(("friction_mid", "cohesion_mid", "dry_density", "Fs", "slab_thickness"), Quantity()),
    **dict.fromkeys(("relief", "tri", "cti", "precip", "gwd", "hwater", "zwb"), Quantity()),
    **dict.fromkeys(("dw", "dc", "dr", "dwb", "freeface_ratio", "T_15", "F_15"), Quantity()),
    **dict.fromkeys(("siteclass", "ec8"), Classes(1)),
    **dict.fromkeys(("ec8_p18", "lithology", "liq_susc_cat"), Classes(2)),
    "ampcode": Classes(4),
    "unit": Classes(5),
    "geology": Classes(20),
    **dict.fromkeys(("region", "backarc", "soiltype", "landcover"), Classes()),
    **dict.fromkeys(("vs30measured", "bas", "in_cshm"), Classes()),
}

_BY_LOWER_CASE = {name.lower(): name for name in SITE_PARAMETERS}


def site_parameter_named(name: object) -> str:
    """The engine's spelling of a site parameter, or an error that lists them."""
    if not isinstance(name, str) or name.strip().lower() not in _BY_LOWER_CASE:
        raise InputError(
            f"{name!r} is none of the engine's site parameters, so a job could not give it. Choose the nearest in "
            f"meaning, and name your column, as in --site-parameter f0=Tsite. They are: {', '.join(SITE_PARAMETERS)}."
        )
    return _BY_LOWER_CASE[name.strip().lower()]


def measured_column(column: str) -> str:
    """Where records keep the file's own values of a column in whose gaps the backbone was given estimates."""
    return f"{column}_measured"
