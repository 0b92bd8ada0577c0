"""Motions in g and cm/s, each within its record's usable periods, and residuals."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Bools, Floats
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.imts import AVERAGED_PERIODS, central_period, period_of, sorted_imts
from oq_ngmm.base.wording import first_few
from oq_ngmm.fitting.flatfile.amplitudes import (
    doubts_about,
    read_residuals,
    refuse_mismatch,
    too_large,
    written_column,
)
from oq_ngmm.fitting.flatfile.components import find_component, kinds_to_read, offered
from oq_ngmm.fitting.flatfile.imt_headers import UNNAMED, ImtHeader, parse_header
from oq_ngmm.fitting.flatfile.layouts import ALIASES
from oq_ngmm.fitting.flatfile.likely import unread_motions
from oq_ngmm.fitting.flatfile.plausibility import Written
from oq_ngmm.fitting.flatfile.selection import NOT_POSITIVE
from oq_ngmm.fitting.flatfile.source import Source
from oq_ngmm.fitting.flatfile.trace_rows import TraceRows
from oq_ngmm.fitting.flatfile.traces import COMPONENTS, HORIZONTAL, PAIR, kinds_of
from oq_ngmm.fitting.flatfile.units import family_of, quantity_of
from oq_ngmm.fitting.flatfile.usable import usable_periods, warn_of_reciprocals

_EVERYWHERE = ("acceleration", "velocity")
"""The quantities that are read from every layout."""
_OUTSIDE = "outside the record's usable periods"

_Found = dict[str, str]
"""The kind of a column → the column."""


@dataclass
class MotionColumns:
    """Columns named `PGA` or `res_PGA`, and what was done to get them."""

    columns: dict[str, Floats] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    unusable: dict[str, int] = field(default_factory=dict)
    components: dict[str, str] = field(default_factory=dict)
    component_from: str = ""
    offered: tuple[str, ...] = ()
    units_from: dict[str, str] = field(default_factory=dict)
    doubts: dict[str, str] = field(default_factory=dict)
    """IMT → why it cannot be right as it is read."""
    from_pairs: set[str] = field(default_factory=set)
    """The IMTs that have no column but the two horizontals."""

    def leave_out(self, values: Floats, rows: Bools, reason: str) -> Floats:
        """The values with NaN in the rows, counted under a reason."""
        if count := int((rows & ~np.isnan(values)).sum()):
            self.unusable[reason] = self.unusable.get(reason, 0) + count
        return np.where(rows, np.nan, values)


def _find_columns(source: Source) -> dict[str, dict[str, list[str]]]:
    """IMT → kind → the columns of that name. The user's own choices are left out."""
    table = source.table
    headers = {column: header for column in table.columns if (header := parse_header(table.header(column)))}
    # gmprocess writes both the true and the pseudo-acceleration, which is what GSIMs predict.
    pseudo = {header for column, header in headers.items() if "psa" in column.lower()}
    plain = [each for each in headers.values() if not each.log and each.component not in ("vertical", "v")]
    linear = {(each.imt, each.component == "residual") for each in plain}
    taken = {*source.chosen, *source.declined}
    by_mark: dict[str, dict[str, list[str]]] = {}
    for column, header in headers.items():
        is_residual = header.component == "residual"
        if column in source.chosen.values() or (header in pseudo and "psa" not in column.lower()):
            continue
        if source.layout.published and quantity_of(header.imt) not in _EVERYWHERE:
            continue
        if header.log and (header.imt, is_residual) in linear:
            continue
        # The user's motions also overrule residuals that were made from others.
        if header.imt not in taken and not (is_residual and f"res_{header.imt}" in taken):
            by_mark.setdefault(header.imt, {}).setdefault(header.component, []).append(column)
    found: dict[str, dict[str, list[str]]] = {}
    for imt, columns in by_mark.items():
        for mark, kind in kinds_of(columns).items():
            found.setdefault(imt, {}).setdefault(kind, []).extend(columns[mark])
    if third := next((each["3"][0] for each in by_mark.values() if "3" in each), None):
        warn(
            f"{source.name}: {third} is taken for the vertical. If it is not, name the traces like H1, H2 and Z."
        )
    return found


def _chosen_columns(source: Source) -> dict[str, _Found]:
    found: dict[str, _Found] = {}
    for role, column in source.chosen.items():
        if role not in ALIASES:
            imt = role.removeprefix("res_")
            mark = (parse_header(source.table.header(column)) or ImtHeader(imt, UNNAMED)).component
            if mark == "v" and not re.search(r"(?i)^v", column) and not source.table.is_second_of_uvw(column):
                mark = "vertical"
            kind = mark if mark in COMPONENTS else UNNAMED
            found.setdefault(imt, {})[kind if imt == role else "residual"] = column
    return found


def _of_both(first: Floats, second: Floats, component: str | None) -> Floats:
    return np.asarray(np.maximum(first, second) if component == "larger" else np.sqrt(first * second))


def _motion(source: Source, imt: str, columns: dict[str, Written], out: MotionColumns) -> Floats:
    """The first of an IMT's columns, with its gaps filled from the others."""
    component = out.components.get(imt)
    read = {}
    for kind, column in columns.items():
        values = column.unit.motions(column.numbers, imt)
        values = np.abs(values) if column.signed else values
        read[kind] = out.leave_out(values, values <= 0, NOT_POSITIVE)
    choices = [values for kind, values in read.items() if kind not in PAIR]
    if not choices:
        out.from_pairs.add(imt)
    if "first" in read:
        choices.append(_of_both(read["first"], read["second"], component))
    values, kind = choices[0], "SA" if period_of(imt) else imt
    how = f"{kind} as the geometric mean of the horizontals, for lack of RotD50"
    for others in choices[1:]:
        values = source.fill(values, others, how if component in (None, "RotD50") else None)
    if component == "RotD50" and read.keys().isdisjoint(("RotD50", UNNAMED, HORIZONTAL)):
        source.fill(np.full(len(source), np.nan), values, how)
    return values


def _refuse_other_damping(source: Source, rows: Bools) -> None:
    damping = source.numbers("damping")
    other = rows & np.isfinite(damping) & (damping != 5) & (damping != 0.05)
    source.table.refuse(other, source.column("damping") or "", "but GSIMs are for 5 %. Use that flatfile.")
    in_name = re.search(r"PSA_(\d+)pc", Path(source.name).name)
    if source.layout.name == "geonet" and in_name and int(in_name[1]) != 5:
        raise InputError(
            f"{source.name} is for {int(in_name[1])} % damping, by its name, but GSIMs are for 5 %. "
            "Use the file named 05pc."
        )


def _to_read(source: Source, traces: TraceRows, rows: Bools, out: MotionColumns) -> dict[str, _Found]:
    """The columns of each IMT that give the file's component, best first. Notes the component in `out`."""
    every, chosen = _find_columns(source), _chosen_columns(source)
    kinds = {imt: each.keys() - {"residual"} for imt, each in every.items() if each.keys() - {"residual"}}
    own = {imt: each.keys() - {"residual"} for imt, each in chosen.items() if each.keys() - {"residual"}}
    component, out.component_from, with_unnamed = find_component(source, kinds or own, traces, rows)
    out.offered = tuple(sorted(set(traces.offered).union(*map(offered, kinds.values()))))
    is_guess = (
        component == "vertical" and out.component_from == "the headers" and not source.options.component
    )
    if is_guess and kinds and (others := unread_motions(source, [])):
        raise InputError(
            f"{source.name}: {', '.join(map(repr, others[:4]))} may be horizontal motions, and only the vertical's "
            "headers are understood. Name the horizontals like PGA_H1 and PGA_H2."
        )
    found: dict[str, _Found] = {}
    for imt in sorted(sorted_imts({*every, *chosen}), key=lambda imt: imt != "PGA"):
        has = every.get(imt, {})
        wanted = [*kinds_to_read(component, with_unnamed), "residual"]
        wanted += PAIR if "pair" in wanted and set(PAIR) <= set(has) else ()
        for kind in filter(has.__contains__, wanted):
            role = f"res_{imt}" if kind == "residual" else imt
            source.table.one_of(has[kind], f"{role} (--column chooses)")
            found.setdefault(imt, {})[kind] = has[kind][0]
        if imt in chosen:
            found[imt] = found.get(imt, {}) | chosen[imt]
        if name := next((kind for kind in own.get(imt, ()) if kind in COMPONENTS), component):
            out.components[imt] = name
    if not found and (lone := next(iter(every), None)):
        [column, *_] = every[lone][min(every[lone], key=lambda kind: kind == "vertical")]
        raise InputError(
            f"{source.name} has one horizontal component of {lone}, but neither the other nor "
            f'RotD50. To use it alone, give --column "{lone}={column}".'
        )
    if lost := [imt for imt in every if imt not in found and not source.options.component]:
        others = [each[0] for kind, each in every[lost[0]].items() if kind != "vertical"]
        mend = f' To read it anyway, give --column "{lost[0]}={others[0]}".' if others else ""
        warn(f"{source.name}: {first_few(lost, most=5)} left out, for lack of the others' component.{mend}")
    return found


def _written(
    source: Source, imt: str, found: _Found, table: pd.DataFrame, in_rows: bool, out: MotionColumns
) -> dict[str, Written]:
    """An IMT's columns with their units. A single trace's peaks may have signs."""
    signed_kinds = [*PAIR, *["vertical"] * source.layout.name.startswith(("esm", "gem"))]
    columns = {}
    for kind, column in found.items():
        is_signed = in_rows or kind in signed_kinds
        columns[kind] = written_column(source, imt, column, is_signed, table, out.columns.get("PGA"))
        source.note(f"{imt}, {kind}" if imt in source.read else imt, column, str(columns[kind].unit))
    refuse_mismatch(source, imt, list(columns.values()))
    return columns


def _outside_band(imt: str, limits: Callable[[bool], tuple[Floats, Floats]], size: int) -> Bools:
    """The records whose usable periods do not span all those that an IMT is made of."""
    period = central_period(imt)
    if period is None:
        return np.zeros(size, bool)
    low, high = AVERAGED_PERIODS if family_of(imt) == "AvgSA" else (1, 1)
    shortest, longest = limits(family_of(imt) in ("EAS", "FAS"))
    return (low * period < shortest) | (high * period > longest)


def read_motions(source: Source, table: pd.DataFrame, traces: TraceRows, rows: Bools) -> MotionColumns:
    """Every IMT that the file holds.

    Args:
        source: the file.
        table: its ids and parameters, by which the motions are judged.
        traces: what a column of components says.
        rows: those that are selected.
    """
    out = MotionColumns()
    _refuse_other_damping(source, rows)
    limits = cache(partial(usable_periods, source))
    partner = traces.partner
    residuals = {}
    fullest = {}
    excess = {}
    for imt, found in _to_read(source, traces, rows, out).items():
        component = out.components.get(imt)
        outside = _outside_band(imt, partial(limits, component == "vertical"), len(source))
        outside = outside if partner is None else outside | outside[partner]
        if "residual" in found:
            values = read_residuals(source, f"res_{imt}", found.pop("residual"))
            if partner is not None:
                values = np.log(_of_both(np.exp(values), np.exp(values[partner]), component))
            residuals[f"res_{imt}"] = out.leave_out(values, outside, _OUTSIDE)
        if not found:
            continue
        columns = _written(source, imt, found, table, partner is not None, out)
        values = _motion(source, imt, columns, out)
        values = values if partner is None else _of_both(values, values[partner], component)
        out.columns[imt] = out.leave_out(values, outside, _OUTSIDE)
        column = max(columns.values(), key=lambda each: np.isfinite(each.numbers[rows]).sum())
        fullest[imt] = replace(column, numbers=np.where(outside, np.nan, column.numbers)[rows])
        out.units_from[imt] = column.unit_from
        if column.unit.linear:
            out.units.setdefault(quantity_of(imt), str(column.unit))
        if error := too_large(source, imt, list(columns.values())):
            excess[imt] = error
    warn_of_reciprocals(source)
    out.doubts = doubts_about(source, fullest, table[rows], excess)
    out.columns = {imt: out.columns[imt] for imt in sorted_imts(out.columns)}
    out.columns |= {
        f"res_{imt}": residuals[f"res_{imt}"] for imt in sorted_imts(name[4:] for name in residuals)
    }
    return out
