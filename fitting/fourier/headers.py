"""Reading a file whose Fourier columns are named as their publisher names them.

They are looked for only when a Fourier model is fitted, so that no other fit gains hundreds of IMTs.
"""

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from oq_ngmm.base.errors import warn
from oq_ngmm.base.files import PathLike
from oq_ngmm.base.imts import canonical_imt, parse_imt
from oq_ngmm.engine.backbone.building import build_gsim, parse_backbone
from oq_ngmm.fitting.flatfile import Records
from oq_ngmm.fitting.flatfile.layouts import ALIASES
from oq_ngmm.model.backbone import Backbone
from oq_ngmm.tables.reading import read_table

_OF_BOTH_FILES = ("encoding", "crs", "ml_as_mw", "filter_factor", "cut_at_lowpass")
_NUMBER = r"(\d+(?:\.\d+)?)"


class _Naming(NamedTuple):
    pattern: str
    is_period: bool
    unit: str


_NAMINGS = (
    _Naming(rf"FAS\(T={_NUMBER}, ?B=[\d.]+\)", True, "cm/s"),  # gmprocess
    _Naming(rf"[EF]AS_{_NUMBER}", False, "g.s"),
    _Naming(r"(?i:f|freq)_?(\d+\.\d+)(?i: ?hz)?", False, "g.s"),
)


def kind_of(backbone: str | Backbone) -> str:
    """EAS, unless a GSIM has only FAS."""
    gsim = build_gsim(parse_backbone(backbone) if isinstance(backbone, str) else backbone)
    kinds = {kind.__name__ for kind in gsim.DEFINED_FOR_INTENSITY_MEASURE_TYPES}
    return "FAS" if "FAS" in kinds and "EAS" not in kinds else "EAS"


def shared_out(keywords: Mapping[str, Any], fourier_file: PathLike) -> tuple[dict[str, Any], dict[str, Any]]:
    """The reader's keywords for the first file, and those for a second that has the Fourier spectra.

    A header that the user names for an id, a place or the like counts in the second too, if that has it.
    """
    first = dict(keywords)
    second = {name: keywords[name] for name in _OF_BOTH_FILES}
    for name in ("columns", "column_units"):
        second[name] = {
            role: each for role, each in keywords[name].items() if re.match("(res_)?[EF]AS", role)
        }
        first[name] = {role: each for role, each in keywords[name].items() if role not in second[name]}
    if named := {role: header for role, header in first["columns"].items() if header and role in ALIASES}:
        expected = [*named.values(), *(name for names in ALIASES.values() for name in names)]
        table = read_table(fourier_file, expect=expected, encoding=keywords["encoding"])
        second["columns"] |= {role: header for role, header in named.items() if table.find(header)}
    return first, second


def read_spectra(read: Callable[..., Records], backbone: str | Backbone, **keywords: Any) -> Records:
    """A file's records with their Fourier spectra, if it has any.

    Args:
        read: reads the file, given the reader's keywords.
        backbone: that of the Fourier spectra, whose kind they are taken for.
        keywords: the user's own. Their `columns` and `column_units` come first.
    """
    records = read(**keywords)
    if any(parse_imt(imt).is_fourier for imt in records.imts):
        return records
    for naming in _NAMINGS:
        matches = (re.fullmatch(naming.pattern, header.strip()) for header in records.ignored)
        numbers = {match.string: float(match[1]) for match in matches if match and float(match[1])}
        if len(numbers) < 2:
            continue
        kind = kind_of(backbone)
        hz = {header: 1 / number if naming.is_period else number for header, number in numbers.items()}
        columns = {canonical_imt(f"{kind}({each:.4g})"): header for header, each in hz.items()}
        units: Mapping[str, str] = {kind: naming.unit, **(keywords.get("column_units") or {})}
        warn(
            f"{records.source}: {len(columns)} columns like {next(iter(numbers))} are taken for {kind} in "
            f"{units[kind]}, by {'period' if naming.is_period else 'frequency'}. "
            "Make sure of that, and that their component is the Fourier backbone's."
        )
        return read(
            **keywords | {"columns": columns | (keywords.get("columns") or {}), "column_units": units}
        )
    return records
