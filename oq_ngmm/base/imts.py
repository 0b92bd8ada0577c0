"""Intensity measure types, spelled as in OpenQuake, without importing the engine."""

import math
import re
from collections.abc import Iterable
from itertools import pairwise

from oq_ngmm.base.errors import InputError

_WITH_NUMBER = re.compile(r"(SA|AVGSA|EAS|FAS)\s*\(\s*([0-9.eE+-]+)\s*\)")
_PLAIN = {name.upper(): name for name in ("PGA", "PGV", "PGD", "IA", "CAV", "RSD575", "RSD595", "AvgSA")}
_INTENSITIES = ("MMI", "JMA")
_UNSUPPORTED = re.compile(r"MMI|JMA|RSD|RSD2080|(?:DRVT|FIV3|SDI|SA_AVG[23])\(.*\)")
AVERAGED_PERIODS = (0.2, 1.5)
"""AvgSA(T) averages SA between these multiples of T, by the engine's default."""


def why_unsupported(text: str) -> str | None:
    """For one of the engine's IMTs that cannot be fitted, a sentence that says so."""
    if not _UNSUPPORTED.fullmatch(name := text.strip().upper()):
        return None
    if name in _INTENSITIES:
        return (
            f"{name} is not supported: the terms add to the logarithm of a motion, and an intensity is none."
        )
    return f"{text.strip()} is not supported. These are: {', '.join(_PLAIN.values())}, SA(T), AvgSA(T), EAS(f), FAS(f)."


def canonical_imt(text: str) -> str:
    """The engine's spelling of an IMT.

    >>> canonical_imt("sa(1)"), canonical_imt("pga")
    ('SA(1.0)', 'PGA')
    """
    upper = text.strip().upper()
    if upper in _PLAIN:
        return _PLAIN[upper]
    match = _WITH_NUMBER.fullmatch(upper)
    try:
        number = float(match[2]) if match else math.nan
    except ValueError:
        number = math.nan
    if match is None or not 0 < number < math.inf:
        unknown = f"{text!r} is not an IMT. Write it as OpenQuake does: PGA, PGV, SA(0.2)."
        raise InputError(why_unsupported(text) or unknown)
    if match[1] in ("EAS", "FAS"):
        return f"{match[1]}({number:.6f})"
    return f"{_PLAIN.get(match[1], match[1])}({number})"


def period_of(imt: str) -> float | None:
    """The period in seconds of a canonical SA(T), and None for any other IMT."""
    return float(imt[3:-1]) if imt.startswith("SA(") else None


def central_period(imt: str) -> float | None:
    """The period in seconds of a canonical SA(T) or AvgSA(T), or 1 / f of EAS(f) or FAS(f). None for any other."""
    match = _WITH_NUMBER.fullmatch(imt.upper())
    if match is None:
        return None
    return 1 / float(match[2]) if match[1] in ("EAS", "FAS") else float(match[2])


def listed_imts(imts: str | Iterable[str] | None) -> list[str]:
    """An argument that may be one IMT, several or none, as a list."""
    return [imts] if isinstance(imts, str) else [] if imts is None else list(imts)


def sorted_imts(imts: Iterable[str]) -> list[str]:
    """Distinct canonical IMTs: those without a period by name, then SA by period."""
    return sorted({canonical_imt(imt) for imt in imts}, key=lambda imt: (period_of(imt) or 0.0, imt))


def between_periods(imt: str, known: Iterable[str]) -> dict[str, float]:
    """The two known periods on either side of an IMT, with its weights in log period. Empty if there are none."""
    period = period_of(imt) or math.nan
    for (short, below), (long, above) in pairwise(
        sorted((t, name) for name in known if (t := period_of(name)))
    ):
        if short < period < long:
            share = math.log(period / short) / math.log(long / short)
            return {below: 1 - share, above: share}
    return {}
