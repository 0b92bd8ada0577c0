"""The intensity measure, component and unit that a header names."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from oq_ngmm.base.errors import InputError
from oq_ngmm.base.imts import canonical_imt
from oq_ngmm.fitting.flatfile.traces import MARK_PATTERN, joined_directions, mark_of
from oq_ngmm.fitting.flatfile.units import Unit, quantity_of, split_logarithm, unit_named

UNNAMED = "mean"

_GAP = r"[\s_.:-]*"
_DECIMAL = r"\d+(?:[._,p ]|pt)\d+"
_NUMBER = rf"{_DECIMAL}|\d+|\.\d+"
_HEADER = re.compile(
    rf"""(?:(?P<before>{MARK_PATTERN})(?:(?<=..)|(?=[\s_.:-])){_GAP})?
    (?: (?P<peak>pga|pgv)(?:\(\))?
      | p?sa[\s_:-]*[(\[]?\s*(?:f\s*=?\s*)?(?P<hz>{_NUMBER})[\s_]*hz\s*[)\]]?
      | p?sa[\s_:-]*[(\[]?\s*f\s*=?\s*(?P<f>{_NUMBER})\s*[)\]]?
      | f[\s_=]*(?P<f_first>{_NUMBER})[\s_]*(?:hz)?{_GAP}p?sa
      | p?sa[\s_:-]*[(\[]?\s*(?:t\s*=?\s*)?(?P<sa>{_NUMBER})[\s_]*(?:sec|s)?(?:,\s*d\s*=\s*0\.050*)?\s*[)\]]?
      | t[\s_]*(?P<t>{_DECIMAL}|\d+(?=\s*s))[\s_]*(?:sec|s)?
      | t\s*=\s*(?P<t_equals>{_NUMBER})\s*(?:sec|s)?
      | (?P<fourier>eas|fas)[\s_]*(?:\((?P<at>[\d.]+)\s*(?:hz)?\)|(?P<at_hz>{_NUMBER})[\s_]*hz)
      | avgsa[\s_]*\(?(?P<average>{_NUMBER})\s*s?\)?
      | (?P<other>pgd|ia|arias(?:{_GAP}intensity)?|cav|rsd575|rsd595|avgsa) )
    (?:{_GAP}[(\[]?(?!(?<=\.)\d)(?P<after>{MARK_PATTERN})[)\]]?)?
    (?:{_GAP}[(\[/,]?\s*(?P<unit>[^()\[\]]+?)\s*[)\]]?)?""",
    re.VERBOSE,
)
_MARK_AFTER_UNIT = re.compile(rf"(.+)[\s_-]+({MARK_PATTERN})$")


@dataclass(frozen=True)
class ImtHeader:
    """What a column of motions or residuals holds."""

    imt: str
    component: str
    """A mark of `traces`, such as RotD50, residual or e; or UNNAMED."""
    unit: str | None = None
    log: str = ""


def _number(text: str) -> float:
    return float(re.sub("pt|[_,p ]", ".", text))


def _period_at(hertz: float) -> float:
    """The roundest period that a frequency stands for: 0.1333 Hz is 7.5 s."""
    periods = (float(f"{1 / hertz:.{digits}g}") for digits in range(1, 5))
    return next(period for period in periods if abs(period * hertz - 1) < 0.003)


def _imt(match: re.Match[str]) -> str:
    if frequency := match["hz"] or match["f"] or match["f_first"]:
        return f"SA({_period_at(_number(frequency))})"
    if period := match["sa"] or match["t"] or match["t_equals"]:
        return "PGA" if _number(period) == 0 and not match["sa"] else f"SA({_number(period)})"
    if match["fourier"]:
        return f"{match['fourier']}({_number(match['at'] or match['at_hz'])})"
    if match["average"]:
        return f"AvgSA({_number(match['average'])})"
    return match["peak"] or re.sub("^arias.*", "ia", match["other"])


@lru_cache(maxsize=4096)
def parse_header(header: str) -> ImtHeader | None:
    """None for a header that names no motion or residual.

    >>> parse_header("f5.0000SA_RotD50"), parse_header("U_T90")
    (ImtHeader(imt='SA(0.2)', component='RotD50', unit=None, log=''), None)
    """
    text = " ".join(unicodedata.normalize("NFKC", header[:200]).lower().split())
    log, text = split_logarithm(joined_directions(text))
    text = re.sub(r"rot[ _-]?d[ _-]?(?=\d)", "rotd", text)
    match = _HEADER.fullmatch(text) or _HEADER.fullmatch(_MARK_AFTER_UNIT.sub(r"\2 \1", text))
    if match is None:
        return None
    if re.fullmatch(r"0\d+", match["sa"] or match["t"] or "") or re.search(r"sa\d\d+$", match[0]):
        return None  # ShakeMap's psa03 and psa10 are 0.3 s and 1.0 s, and other files' sa10 is 10 s
    try:
        imt = canonical_imt(_imt(match))
    except (InputError, ZeroDivisionError):
        return None
    unit = unit_named(match["unit"] or "", quantity_of(imt))
    if match["unit"] and unit is None:
        return None
    marks = [mark_of(text)[1] for text in (match["before"], match["after"]) if text]
    return ImtHeader(imt, (marks[0] if marks else None) or UNNAMED, (unit and unit.linear) or None, log)


def stated_unit(header: str, imt: str) -> Unit:
    """What any header says of the unit of an IMT, such as "log10 of acceleration [gal]"."""
    if parsed := parse_header(header):
        is_alike = quantity_of(parsed.imt) == quantity_of(imt)
        return Unit((is_alike and parsed.unit) or "", parsed.log)
    is_log = re.search(r"(?<![a-z])(?i:ln|log_?10|loge?)(?![a-z])", header)
    ends = re.split(r"[(\[ ]", header.strip().rstrip(")]"))[1:][-1:] or [header.partition("_")[2]]
    unit = unit_named(ends[0], quantity_of(imt)) or Unit()
    return Unit(unit.linear, split_logarithm(is_log[0].lower())[0] if is_log else "")
