"""The intensity measure, component and unit that a header names."""

import re
import unicodedata
from dataclasses import dataclass

from oq_ngmm.base.errors import InputError
from oq_ngmm.base.imts import canonical_imt
from oq_ngmm.fitting.flatfile.units import quantity_of, unit_named

_COMPONENTS = {
    **dict.fromkeys(("res", "resid", "residual"), "residual"),
    "rotd50": "rotd50",
    **dict.fromkeys(("gm", "geomean"), "mean"),
    **dict.fromkeys(("u", "h1"), "first"),
    **dict.fromkeys(("v", "h2"), "second"),
}
_GAP = r"[\s_.:-]*"
_PERIOD = r"\d+(?:(?:[._,p ]|pt)\d+)?|\.\d+"
_HEADER = re.compile(
    rf"""(?:(?P<before>{"|".join(_COMPONENTS)}){_GAP})?
    (?: (?P<peak>pga|pgv)(?:\(\))?
      | p?sa[\s_:-]*[(\[]?\s*(?:t\s*=?\s*)?(?P<sa>{_PERIOD})\s*(?:sec|s)?(?:,\s*d\s*=\s*0\.050*)?\s*[)\]]?
      | t(?P<t>\d+(?:[._,p ]|pt)\d+)\s*s?
      | (?P<other>pgd|ia|cav|rsd575|rsd595|avgsa|(?:avgsa|eas|fas)\([\d.]+\)) )
    (?:{_GAP}(?P<after>rotd50|gm|geomean|h1|h2))?
    (?:{_GAP}[(\[]?\s*(?P<unit>[^()\[\]]+?)\s*[)\]]?)?""",
    re.VERBOSE,
)


@dataclass(frozen=True)
class ImtHeader:
    """What a column of motions or residuals holds."""

    imt: str
    component: str
    """residual, rotd50, mean (also where the header names none), first or second."""
    unit: str | None = None


def parse_header(header: str) -> ImtHeader | None:
    """None for a header that names no horizontal motion or residual.

    >>> parse_header("rotD50_T0_200"), parse_header("U_T90")
    (ImtHeader(imt='SA(0.2)', component='rotd50', unit=None), None)
    """
    match = _HEADER.fullmatch(" ".join(unicodedata.normalize("NFKC", header).lower().split()))
    if match is None:
        return None
    period = match["sa"] or match["t"]
    if re.fullmatch(r"0\d+", period or "") or re.search(r"sa\d\d+$", match[0]):
        return None  # ShakeMap's psa03 and psa10 are 0.3 s and 1.0 s, and other files' sa10 is 10 s
    try:
        imt = canonical_imt(
            f"SA({re.sub('pt|[_,p ]', '.', period)})" if period else match["peak"] or match["other"]
        )
    except InputError:
        return None
    quantity = quantity_of(imt)
    unit = unit_named(match["unit"], quantity) if match["unit"] and quantity else None
    if match["unit"] and unit is None:
        return None
    return ImtHeader(imt, _COMPONENTS.get(match["before"] or match["after"], "mean"), unit)
