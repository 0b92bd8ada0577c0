"""Which component of motion a file holds."""

import re
from collections import Counter
from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np

from oq_ngmm.base.arrays import Bools
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.fitting.flatfile.imt_headers import UNNAMED
from oq_ngmm.fitting.flatfile.source import Source
from oq_ngmm.fitting.flatfile.trace_rows import TraceRows
from oq_ngmm.fitting.flatfile.traces import COMPONENTS, HORIZONTAL, PAIR, component_named
from oq_ngmm.fitting.flatfile.usable import HORIZONTAL_LIMITS, VERTICAL_LIMITS

_IN_NAME = re.compile(r"rotd\(?(?:percentile=)?(50|100)|(geometric_?mean|greater_of_two_horizontals)|_(z)\.")


def _in_column(source: Source, traces: TraceRows, rows: Bools) -> tuple[str, str] | None:
    if traces.component:
        return traces.component, f"the column {traces.column}"
    percentiles = np.unique(source.numbers("rotd_percentile")[rows])
    percentiles, column = percentiles[~np.isnan(percentiles)], source.column("rotd_percentile")
    if percentiles.tolist() in ([50], [100]):
        return f"RotD{percentiles[0]:g}", f"the column {column}"
    if percentiles.size:
        listed = " and ".join(f"RotD{each:g}" for each in percentiles[:4])
        warn(f"{source.name} holds {listed} motions by its {column}, where most backbones predict RotD50.")
    return None


def offered(kinds: Collection[str]) -> set[str]:
    """The components that an IMT's columns give."""
    return {*kinds, *(("geomean", "larger") if set(PAIR) <= set(kinds) else ())} & set(COMPONENTS)


def _in_headers(found: Mapping[str, Collection[str]]) -> str | None:
    """RotD50 if there is any. Else a component that has more IMTs than the columns that name none."""
    counts = Counter(name for kinds in found.values() for name in offered(kinds))
    unnamed = sum(UNNAMED in kinds or HORIZONTAL in kinds for kinds in found.values())
    # GeoNet's vertical file names its spectra's component and not its peaks', so those alone are no horizontals.
    if any(set(kinds) not in ({"vertical"}, {UNNAMED}) for kinds in found.values()):
        del counts["vertical"]
    return next((name for name in COMPONENTS if counts[name] > unnamed * (name != "RotD50")), None)


def _implied(source: Source) -> tuple[str, str] | None:
    """What a file suggests without saying it, so that the user may overrule it."""
    if any(map(source.has, VERTICAL_LIMITS)) and not any(map(source.has, HORIZONTAL_LIMITS)):
        return "vertical", "the filters, which are the vertical's alone"
    if source.layout.name == "gmprocess" and (match := _IN_NAME.search(Path(source.name).name.lower())):
        return component_named(
            f"rotd{match[1]}" if match[1] else match[2] or match[3]
        ) or "", "the file's name"
    return (source.layout.component, "the layout") if source.layout.component else None


def find_component(
    source: Source, found: Mapping[str, Collection[str]], traces: TraceRows, rows: Bools
) -> tuple[str | None, str, bool]:
    """The component to read, or None if nothing says; what says so; and whether unnamed columns hold it.

    Args:
        source: the file.
        found: for each IMT of motions, the kinds of its columns.
        traces: what a column of components says.
        rows: those that are selected.
    """
    given = None if source.options.component is None else component_named(source.options.component)
    if source.options.component is not None and given is None:
        raise InputError(f"--component is {source.options.component!r}. Give one of {', '.join(COMPONENTS)}.")
    in_headers, in_column = _in_headers(found), _in_column(source, traces, rows)
    stated = (in_headers, "the headers") if in_headers else in_column
    if given is None:
        name, how = stated or (_implied(source) if found else None) or (None, "")
        return name, how, True
    if stated and stated[0] == given:
        return given, stated[1], True
    if any(given in offered(kinds) for kinds in found.values()):
        return given, "the headers", False
    if given == "vertical" and any(HORIZONTAL in kinds for kinds in (*found.values(), traces.offered)):
        stated = HORIZONTAL, "their names"
    if stated:
        raise InputError(
            f"{source.name} holds {stated[0]} motions, by {stated[1]}, and no {given}. Leave out --component."
        )
    return given, "the user", True


def kinds_to_read(component: str | None, with_unnamed: bool) -> list[str]:
    """The kinds of column that give a component, best first. "pair" is made of the two horizontals."""
    unnamed = [UNNAMED, *[HORIZONTAL] * (component != "vertical")] * with_unnamed
    if component in (None, "RotD50"):
        return ["RotD50", *unnamed, "geomean", "pair"]
    return [component or "", *unnamed, *["pair"] * (component in ("geomean", "larger"))]
