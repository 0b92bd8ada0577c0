"""Units of motions, and the diagnosis of wrong ones."""

import re
from collections.abc import Mapping

import numpy as np

from oq_ngmm.model.errors import InputError, warn

G_CM_S2 = 980.665
SCALES = {
    "acceleration": {"g": 1.0, "%g": 0.01, "cm/s2": 1 / G_CM_S2, "m/s2": 100 / G_CM_S2},
    "velocity": {"cm/s": 1.0, "m/s": 100.0, "mm/s": 0.1},
}
"""What turns each unit into g, or into cm/s."""
OPTION = {"acceleration": "--units", "velocity": "--pgv-units"}

_SPELLINGS = {"gal": "cm/s2", "pctg": "%g", "percentg": "%g", "cms2": "cm/s2", "ms2": "m/s2", "cms": "cm/s"}
_STOP_FACTOR = 25.0
"""No backbone misses the median of a data set by this much; a wrong unit does, by 100 or 981."""
_WARN_FACTOR = 5.0


def quantity_of(imt: str) -> str | None:
    """ "acceleration", "velocity", or None for an IMT that is taken in OpenQuake's unit."""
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
        raise InputError(f"{OPTION[quantity]} is {text!r}. Give one of {', '.join(SCALES[quantity])}.")
    return unit


def diagnose(source: str, units: Mapping[str, str], offsets: Mapping[str, float]) -> None:
    """Stop if the motions are off the backbone as a wrong unit puts them. `offsets` are median residuals."""
    for quantity, unit in units.items():
        own = [offset for imt, offset in offsets.items() if quantity_of(imt) == quantity]
        offset = float(np.median(own)) if own else 0.0
        if abs(offset) < np.log(_WARN_FACTOR):
            continue
        scales = SCALES[quantity]
        misses = {other: abs(offset + np.log(scale / scales[unit])) for other, scale in scales.items()}
        best = min(misses, key=lambda other: misses[other])
        finding = (
            f"{source}: read in {unit}, the {quantity.replace('ty', 'tie')}s are typically "
            f"{np.exp(abs(offset)):,.0f} times {'above' if offset > 0 else 'below'} the backbone."
        )
        mend = "Check the units (a factor of 100 or 981), the distances and the choice of backbone."
        if misses[best] < np.log(_WARN_FACTOR):
            factor = max(scales[best] / scales[unit], scales[unit] / scales[best])
            mend = f"Units of {best} would explain a factor of {factor:.3g}: if so, give {OPTION[quantity]} {best}."
        if abs(offset) > np.log(_STOP_FACTOR):
            raise InputError(f"{finding} {mend}")
        warn(f"{finding} {mend}")
    for imt, offset in offsets.items():
        if abs(offset) > np.log(_STOP_FACTOR):
            raise InputError(
                f"{source}: {imt} is typically {np.exp(abs(offset)):,.0f} times "
                f"{'above' if offset > 0 else 'below'} the backbone. Are its units a factor of 100 or 981 off "
                "those of the other columns? Convert it, or leave it out by naming the others with --imt."
            )
