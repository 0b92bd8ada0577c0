"""The intensity measure, component and unit that a header names."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from oq_ngmm.base.errors import InputError
from oq_ngmm.base.imts import canonical_imt
from oq_ngmm.fitting.flatfile.units import quantity_of, unit_named

_SPELLINGS = {
    "RotD50": "rotd50 rd50",
    "geomean": "geometricmean geomean geom gmean gm",
    "GMRotI50": "gmroti50",
    "RotD100": "rotd100 rd100",
    "larger": "greateroftwohorizontals largerhorizontal larger greater lhc",
    "vertical": "vertical vert ver ud z w",
}
COMPONENTS = tuple(_SPELLINGS)
"""Those that a file may be read for. Where it has several, the first is taken."""

_KINDS = {
    **{word: name for name, words in _SPELLINGS.items() for word in words.split()},
    **dict.fromkeys(("residual", "resid", "res"), "residual"),
    **dict.fromkeys(("u", "h1", "ns"), "first"),
    **dict.fromkeys(("v", "h2", "ew"), "second"),
    **dict.fromkeys(("rotd00", "rotd0"), "RotD0"),
}
_GAP = r"[\s_.:-]*"
_KIND = "|".join(sorted(_KINDS, key=len, reverse=True))
_DECIMAL = r"\d+(?:[._,p ]|pt)\d+"
_NUMBER = rf"{_DECIMAL}|\d+|\.\d+"
_HEADER = re.compile(
    rf"""(?:(?P<before>{_KIND}){_GAP})?
    (?: (?P<peak>pga|pgv)(?:\(\))?
      | p?sa[\s_:-]*[(\[]?\s*(?:f\s*=?\s*)?(?P<hz>{_NUMBER})[\s_]*hz\s*[)\]]?
      | p?sa[\s_:-]*[(\[]?\s*f\s*=?\s*(?P<f>{_NUMBER})\s*[)\]]?
      | f[\s_=]*(?P<f_first>{_NUMBER})[\s_]*(?:hz)?{_GAP}p?sa
      | p?sa[\s_:-]*[(\[]?\s*(?:t\s*=?\s*)?(?P<sa>{_NUMBER})[\s_]*(?:sec|s)?(?:,\s*d\s*=\s*0\.050*)?\s*[)\]]?
      | t[\s_]*(?P<t>{_DECIMAL}|\d+(?=\s*s))[\s_]*(?:sec|s)?
      | t\s*=\s*(?P<t_equals>{_NUMBER})\s*(?:sec|s)?
      | (?P<other>(?:avgsa|eas|fas)\([\d.]+\)|pgd|ia|arias(?:{_GAP}intensity)?|cav|rsd575|rsd595|avgsa) )
    (?:{_GAP}[(\[]?(?P<after>{_KIND})[)\]]?)?
    (?:{_GAP}[(\[]?\s*(?P<unit>[^()\[\]]+?)\s*[)\]]?)?""",
    re.VERBOSE,
)


@dataclass(frozen=True)
class ImtHeader:
    """What a column of motions or residuals holds."""

    imt: str
    component: str
    """One of COMPONENTS, RotD0, residual, first or second (horizontal), or mean where the header names none."""
    unit: str | None = None


def component_named(text: str) -> str | None:
    """Our name for a component, if the text is one."""
    key = re.sub(r"[\W_]", "", text.lower().replace(".0", ""))
    name = "vertical" if key == "v" else _KINDS.get(key)
    return name if name in COMPONENTS else None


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
    return match["peak"] or re.sub("^arias.*", "ia", match["other"])


@lru_cache(maxsize=4096)
def parse_header(header: str) -> ImtHeader | None:
    """None for a header that names no motion or residual.

    >>> parse_header("f5.0000SA_RotD50"), parse_header("U_T90")
    (ImtHeader(imt='SA(0.2)', component='RotD50', unit=None), None)
    """
    text = " ".join(unicodedata.normalize("NFKC", header[:200]).lower().split())
    match = _HEADER.fullmatch(re.sub(r"rot[ _-]?d[ _-]?(?=\d)", "rotd", text))
    if match is None:
        return None
    if re.fullmatch(r"0\d+", match["sa"] or match["t"] or "") or re.search(r"sa\d\d+$", match[0]):
        return None  # ShakeMap's psa03 and psa10 are 0.3 s and 1.0 s, and other files' sa10 is 10 s
    try:
        imt = canonical_imt(_imt(match))
    except (InputError, ZeroDivisionError):
        return None
    quantity = quantity_of(imt)
    unit = unit_named(match["unit"], quantity) if match["unit"] and quantity else None
    if match["unit"] and unit is None:
        return None
    # ESM's V_pga is a horizontal, and others' PGA_V the vertical.
    after = "vertical" if match["after"] == "v" else _KINDS.get(match["after"], "mean")
    return ImtHeader(imt, _KINDS.get(match["before"], after), unit)
