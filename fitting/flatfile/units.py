"""Units of motions, and the diagnosis of wrong ones."""

import re
from collections.abc import Mapping

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.errors import InputError, warn

G_CM_S2 = 980.665
SCALES = {
    "acceleration": {"g": 1.0, "%g": 0.01, "cm/s2": 1 / G_CM_S2, "m/s2": 100 / G_CM_S2},
    "velocity": {"cm/s": 1.0, "m/s": 100.0, "mm/s": 0.1},
    "CAV": {"g.s": 1.0, "cm/s": 1 / G_CM_S2, "m/s": 100 / G_CM_S2},
    "IA": {"m/s": 1.0, "cm/s": 0.01},
}
"""What turns each unit into OpenQuake's, which is the first."""
OPTION = {
    "acceleration": "--units ",
    "velocity": "--pgv-units ",
    "CAV": "--column-units CAV=",
    "IA": "--column-units IA=",
}
"""What stands before a unit, to give it."""

_SPELLINGS = {"gal": "cm/s2", "pctg": "%g", "percentg": "%g", "cms2": "cm/s2", "ms2": "m/s2", "cms": "cm/s"}
_SPELLINGS |= {"ms": "m/s", "mps": "m/s", "cmps": "cm/s"} | dict.fromkeys(("gs", "g-s", "g·s", "g/s"), "g.s")
_PER_PGA = {"PGV": (45.0, 1), "CAV": (4.0, 1), "IA": (12.0, 2)}
"""The usual ratio at M 5.5 to PGA in g, and the power of PGA."""
STOP_FACTOR = 25.0
"""No backbone misses the median of a data set by this much; a wrong unit does, by 100 or 981."""
_WARN_FACTOR = 5.0


def quantity_of(imt: str) -> str | None:
    """The key of SCALES, or None for an IMT that is taken in OpenQuake's unit."""
    if imt in ("CAV", "IA"):
        return imt
    return "velocity" if imt == "PGV" else "acceleration" if imt.startswith(("PGA", "SA(", "AvgSA")) else None


def unit_named(text: str, quantity: str) -> str | None:
    """Our spelling of a unit of the quantity, if the text is one.

    >>> unit_named("cm/sec^2", "acceleration"), unit_named("gal", "acceleration")
    ('cm/s2', 'cm/s2')
    """
    text = re.sub(r"[\s^*]", "", text.lower()).replace("sec", "s").replace("²", "2")
    text = text.replace("_", "/").replace("/s/s", "/s2")
    text = _SPELLINGS.get(text, text)
    return text if text in SCALES[quantity] else None


def given_unit(text: str | None, quantity: str) -> str | None:
    """The unit that an option gives."""
    unit = None if text is None else unit_named(text, quantity)
    if text is not None and unit is None:
        raise InputError(
            f"{OPTION[quantity].strip()} is {text!r}. Give one of {', '.join(SCALES[quantity])}."
        )
    return unit


def rough_ln_pga(mag: Floats, distance_km: Floats) -> Floats:
    """PGA in g on rock, after Boore and others (2014), rounded: enough to tell one unit from another."""
    radius_km, over = np.hypot(distance_km, 4.5), mag - 5.5
    source = 0.45 + np.where(over < 0, 1.43 * over + 0.05 * over**2, -0.17 * over)
    return source + (0.19 * (mag - 4.5) - 1.13) * np.log(radius_km) - 0.008 * radius_km


def how_far(offset: float) -> str:
    return f"typically {np.exp(abs(offset)):,.0f} times {'above' if offset > 0 else 'below'}"


def unit_mend(quantity: str, unit: str, offset: float) -> str:
    ratios = {other: scale / SCALES[quantity][unit] for other, scale in SCALES[quantity].items()}
    best = min(ratios, key=lambda other: abs(offset + np.log(ratios[other])))
    if abs(offset + np.log(ratios[best])) > np.log(_WARN_FACTOR):
        return "Check the units (a factor of 100 or 981), the magnitudes and the distances."
    factor = max(ratios[best], 1 / ratios[best])
    return f"Units of {best} would explain a factor of {factor:.3g}: if so, give {OPTION[quantity]}{best}."


def median_ln_ratio(values: Floats, others: Floats) -> float:
    """Over the rows that have both, and 0 if there are none."""
    ratios = np.log(values / others)
    return float(np.median(known)) if (known := ratios[np.isfinite(ratios)]).size else 0.0


def offset_from_pga(imt: str, values: Floats, pga: Floats, mag: Floats) -> float:
    """ln of how far PGV, CAV or IA lies above what PGA in g suggests. Larger events shake longer and slower."""
    ratio, power = _PER_PGA[imt]
    return median_ln_ratio(values, ratio * pga**power * np.exp(0.4 * np.nan_to_num(mag - 5.5)))


def diagnose(source: str, units: Mapping[str, str], offsets: Mapping[str, float]) -> None:
    """Stop if the motions are off the backbone as a wrong unit puts them. `offsets` are median residuals."""
    for quantity, unit in units.items():
        offset = float(
            np.median([each for imt, each in offsets.items() if quantity_of(imt) == quantity] or 0)
        )
        if abs(offset) > np.log(_WARN_FACTOR):
            message = (
                f"{source}: read in {unit}, the {quantity} is {how_far(offset)} the backbone's. "
                f"{unit_mend(quantity, unit, offset)}"
            )
            if abs(offset) > np.log(STOP_FACTOR):
                raise InputError(message)
            warn(message)
    for imt, offset in offsets.items():
        if abs(offset) > np.log(STOP_FACTOR):
            raise InputError(
                f"{source}: {imt} is {how_far(offset)} the backbone's. Is this column in other units, a "
                "factor of 100 or 981 off? Convert it, or leave it out by naming the others with --imt."
            )
