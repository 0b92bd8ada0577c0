"""Intensity measure types, spelled as in OpenQuake, without importing the engine."""

import math
import re
from collections.abc import Iterable
from functools import cache
from itertools import pairwise
from typing import NamedTuple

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


class Imt(NamedTuple):
    """An IMT. As text, it has the engine's spelling."""

    kind: str
    """Like "PGA", "SA" or "EAS"."""
    number: float = 0.0
    """What stands in its brackets: a period in seconds, or a frequency in Hz for a Fourier spectrum. 0 if none."""

    @property
    def is_fourier(self) -> bool:
        """Whether it is an ordinate of a Fourier spectrum."""
        return self.kind in ("EAS", "FAS")

    @property
    def period(self) -> float | None:
        """In seconds, or None if it has none."""
        if not self.number:
            return None
        return 1 / self.number if self.is_fourier else self.number

    @property
    def spectrum(self) -> str | None:
        """The kind of spectrum that it lies on, or None. PGA is the short end of that of SA."""
        if self.kind == "PGA":
            return "SA"
        return self.kind if self.number else None

    def __str__(self) -> str:
        if not self.number:
            return self.kind
        return f"{self.kind}({self.number:.6f})" if self.is_fourier else f"{self.kind}({self.number})"


@cache
def parse_imt(text: str) -> Imt:
    """The IMT that some text names, in any case.

    >>> parse_imt("eas(2)").period
    0.5
    """
    upper = text.strip().upper()
    if upper in _PLAIN:
        return Imt(_PLAIN[upper])
    match = _WITH_NUMBER.fullmatch(upper)
    try:
        number = float(match[2]) if match else math.nan
    except ValueError:
        number = math.nan
    if match is None or not 0 < number < math.inf:
        unknown = f"{text!r} is not an IMT. Write it as OpenQuake does: PGA, PGV, SA(0.2)."
        raise InputError(why_unsupported(text) or unknown)
    return Imt(_PLAIN.get(match[1], match[1]), number)


def canonical_imt(text: str) -> str:
    """The engine's spelling of an IMT.

    >>> canonical_imt("sa(1)"), canonical_imt("pga")
    ('SA(1.0)', 'PGA')
    """
    return str(parse_imt(text))


def period_of(imt: str) -> float | None:
    """The period in seconds of a canonical SA(T), and None for any other text."""
    return parse_imt(imt).period if imt.startswith("SA(") else None


def central_period(imt: str) -> float | None:
    """The period in seconds of SA(T) or AvgSA(T), or 1 / f of EAS(f) or FAS(f). None for any other text."""
    return parse_imt(imt).period if _WITH_NUMBER.fullmatch(imt.upper()) else None


def listed_imts(imts: str | Iterable[str] | None) -> list[str]:
    """An argument that may be one IMT, several or none, as a list."""
    return [imts] if isinstance(imts, str) else [] if imts is None else list(imts)


def sorted_imts(imts: Iterable[str]) -> list[str]:
    """Distinct canonical IMTs: by kind with SA last, and within a kind by rising period or frequency."""
    parsed = {parse_imt(canonical_imt(imt)) for imt in imts}
    return [str(imt) for imt in sorted(parsed, key=lambda imt: (imt.kind == "SA", imt))]


def spectra_among(imts: Iterable[str]) -> list[list[str]]:
    """The IMTs of each kind of spectrum, by rising period. Those that lie on none are left out.

    >>> spectra_among(["SA(1.0)", "PGV", "AvgSA(1.0)", "PGA"])
    [['AvgSA(1.0)'], ['PGA', 'SA(1.0)']]
    """
    by_kind: dict[str, list[str]] = {}
    for imt in sorted(imts, key=lambda imt: parse_imt(imt).period or 0.0):
        if kind := parse_imt(imt).spectrum:
            by_kind.setdefault(kind, []).append(imt)
    return [by_kind[kind] for kind in sorted(by_kind)]


def between_periods(imt: str, known: Iterable[str]) -> dict[str, float]:
    """The two known periods on either side of an IMT, with its weights in log period. Empty if there are none.

    They are of its own kind, and the shorter comes first. A Fourier spectrum's period is 1 / f.
    """
    period = central_period(imt) or math.nan
    kind = imt.partition("(")[0]
    of_kind = (name for name in known if name.partition("(")[0] == kind)
    by_period = sorted((each, name) for name in of_kind if (each := central_period(name)))
    for (short, below), (long, above) in pairwise(by_period):
        if short < period < long:
            share = math.log(period / short) / math.log(long / short)
            return {below: 1 - share, above: share}
    return {}
