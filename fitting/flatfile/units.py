"""Units of motions, which may be logarithms."""

import re
from typing import NamedTuple

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.errors import InputError

G_CM_S2 = 980.665
_G_S = {"g.s": 1.0, "cm/s": 1 / G_CM_S2, "m/s": 100 / G_CM_S2}
SCALES = {
    "acceleration": {
        "g": 1.0,
        "%g": 0.01,
        "cm/s2": 1 / G_CM_S2,
        "m/s2": 100 / G_CM_S2,
        "mg": 0.001,
        "mm/s2": 0.1 / G_CM_S2,
    },
    "velocity": {"cm/s": 1.0, "m/s": 100.0, "mm/s": 0.1},
    "CAV": _G_S,
    "IA": {"m/s": 1.0, "cm/s": 0.01},
    "EAS": _G_S,
    "FAS": {"m/s": 1.0, "cm/s": 0.01, "g.s": G_CM_S2 / 100},
    "other": {"": 1.0},
}
"""What turns each unit into OpenQuake's, which is the first."""
NEVER_GUESSED = ("mg", "mm/s2")
"""Rare units, which a header or an option must state. No check can tell mg from cm/s2, which is 2 % larger."""
OPTION = {"acceleration": "--units", "velocity": "--pgv-units"}
"""What gives the unit of all the columns of a quantity."""
LN_OF_BASE = {"ln": 1.0, "log10": float(np.log(10)), "log": float(np.log(10))}
"""A bare "log" is never used: it stands only until its base has been asked for."""

_SPELLINGS = {"gal": "cm/s2", "pctg": "%g", "percentg": "%g", "cms2": "cm/s2", "ms2": "m/s2", "cms": "cm/s"}
_SPELLINGS |= {"ms": "m/s", "mps": "m/s", "cmps": "cm/s"} | dict.fromkeys(("gs", "g-s", "g·s", "g/s"), "g.s")
_SPELLINGS |= {"milli-g": "mg", "millig": "mg", "mms2": "mm/s2"}
_LN = r"(?<!(?<![a-z])[behs])ln"  # but not that of a channel like HLN
_LOG = re.compile(
    rf"(?P<log10>log[ _]?\(?10\)?|^lg)|(?P<ln>log_?e(?![a-z])|natural[ _]log|{_LN})|(?P<log>log)"
)
_BRACKETED = re.compile(r"^[ _]*[(\[](.*)[)\]]")


class Unit(NamedTuple):
    """How a column is written: a key of SCALES' tables, and one of LN_OF_BASE. Either may be empty."""

    linear: str = ""
    log: str = ""

    def __str__(self) -> str:
        return f"{self.log}({self.linear})" if self.log and self.linear else self.log or self.linear

    def over(self, other: "Unit") -> "Unit":
        """This unit, with what it leaves open taken from another."""
        return Unit(self.linear or other.linear, self.log or other.log)

    def motions(self, numbers: Floats, imt: str) -> Floats:
        """A column's numbers in OpenQuake's unit."""
        if self.log:
            numbers = np.exp(np.clip(numbers * LN_OF_BASE[self.log], -200, 200))
        return numbers * SCALES[quantity_of(imt)][self.linear]

    def numbers(self, motions: Floats, imt: str) -> Floats:
        """The reverse of `motions`."""
        numbers = motions / SCALES[quantity_of(imt)][self.linear]
        return np.log(numbers) / LN_OF_BASE[self.log] if self.log else numbers


def family_of(imt: str) -> str:
    """An IMT's name without its period or frequency."""
    return imt.partition("(")[0]


def quantity_of(imt: str) -> str:
    """The key of SCALES."""
    if (family := family_of(imt)) in ("PGA", "SA", "AvgSA"):
        return "acceleration"
    return "velocity" if family == "PGV" else family if family in SCALES else "other"


def split_logarithm(text: str) -> tuple[str, str]:
    """The logarithm that a text in lower case names, if any, and the text without it.

    >>> split_logarithm("log10(sa(1.0))"), split_logarithm("pga [ln(g)]")
    (('log10', 'sa(1.0)'), ('ln', 'pga [g]'))
    """
    match = _LOG.search(text)
    if match is None:
        return "", text
    before = text[: match.start()]
    after = text[match.end() :]
    closing = after[-1:] if before.rstrip().endswith(("(", "[")) else ""
    after = _BRACKETED.sub(r"\1", after.removesuffix(closing)) + closing
    return match.lastgroup or "", re.sub(r"(?<!pg.)[(\[]\s*[)\]]", "", before + after).strip(" _.-")


def unit_named(text: str, quantity: str) -> Unit | None:
    """The unit of a quantity that a text names, if it names one.

    >>> unit_named("cm/sec^2", "acceleration"), str(unit_named("log10(gal)", "acceleration"))
    (Unit(linear='cm/s2', log=''), 'log10(cm/s2)')
    """
    log, text = split_logarithm(text.lower())
    text = re.sub(r"[\s^*]", "", text).replace("sec", "s").replace("²", "2")
    text = text.replace("_", "/").replace("/s/s", "/s2")
    text = _SPELLINGS.get(text, text)
    return Unit(text, log) if text in SCALES[quantity] or (log and not text) else None


def given_unit(option: str, text: str | None, quantity: str) -> Unit:
    """The unit that an option gives, which is empty if the option is not given."""
    if text is None:
        return Unit()
    unit = unit_named(text, quantity)
    if unit is None or unit.log == "log" or not any(unit):
        own = next(iter(SCALES[quantity]))
        linear = f"one of {', '.join(SCALES[quantity])}, or " if own else ""
        raise InputError(f"{option} is {text!r}. Give {linear}{Unit(own, 'ln')} or {Unit(own, 'log10')}.")
    return unit


def how_far(offset: float) -> str:
    """A median ln ratio in words."""
    times = f"{np.exp(abs(offset)):,.0f}" if abs(offset) < np.log(1e9) else "over a billion"
    return f"typically {times} times {'above' if offset > 0 else 'below'}"


def known_median(values: Floats) -> float:
    """Over the finite values, and 0 if there are none."""
    known = values[np.isfinite(values)]
    return float(np.median(known)) if known.size else 0.0


def median_ln_ratio(values: Floats, others: Floats) -> float:
    """Over the rows that have both, and 0 if there are none."""
    return known_median(np.log(values / others))
