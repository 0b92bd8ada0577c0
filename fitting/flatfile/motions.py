"""Motions in g and cm/s, each within its record's usable periods, and residuals."""

import re
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import combinations
from pathlib import Path

import numpy as np

from oq_ngmm.base.arrays import Bools, Floats
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.imts import period_of, sorted_imts
from oq_ngmm.fitting.flatfile.components import PAIR, UNNAMED, find_component, kinds_to_read
from oq_ngmm.fitting.flatfile.imt_headers import COMPONENTS, ImtHeader, parse_header
from oq_ngmm.fitting.flatfile.layouts import ALIASES
from oq_ngmm.fitting.flatfile.source import Source
from oq_ngmm.fitting.flatfile.units import (
    OPTION,
    SCALES,
    STOP_FACTOR,
    given_unit,
    how_far,
    median_ln_ratio,
    offset_from_pga,
    quantity_of,
)
from oq_ngmm.fitting.flatfile.usable import usable_periods
from oq_ngmm.tables.canonical import read_numbers

MAX_RESIDUAL = 20.0
_EVERYWHERE = ("acceleration", "velocity")
"""The quantities that are read from every layout."""
_IMPOSSIBLE = {"PGA": 10.0, "PGV": 2000.0}
"""In g and cm/s: more than twice the largest ever recorded. SA may be three times PGA's."""

_Found = dict[str, tuple[str, str | None]]
"""The kind of a column → the column, and the unit in its header."""


@dataclass
class MotionColumns:
    """Columns named `PGA` or `res_PGA`, and what was done to get them."""

    columns: dict[str, Floats] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    unusable: dict[str, int] = field(default_factory=dict)
    components: dict[str, str] = field(default_factory=dict)
    component_from: str = ""
    from_pairs: set[str] = field(default_factory=set)
    """The IMTs that have no column but the two horizontals."""

    def leave_out(self, values: Floats, rows: Bools, reason: str) -> Floats:
        """The values with NaN in the rows, counted under a reason."""
        if count := int((rows & ~np.isnan(values)).sum()):
            self.unusable[reason] = self.unusable.get(reason, 0) + count
        return np.where(rows, np.nan, values)


def _kind(source: Source, column: str, header: ImtHeader) -> str:
    is_horizontal = header.component == "vertical" and source.table.is_second_of_uvw(column)
    return "second" if is_horizontal else header.component


def _find_columns(source: Source) -> dict[str, dict[str, list[tuple[str, str | None]]]]:
    """IMT → kind → the columns of that name, each with its unit. The user's own choices are left out."""
    table = source.table
    found: dict[str, dict[str, list[tuple[str, str | None]]]] = {}
    headers = {column: parse_header(table.header(column)) for column in table.columns}
    # gmprocess writes both the true and the pseudo-acceleration, which is what GSIMs predict.
    pseudo = {header for column, header in headers.items() if "psa" in column.lower()}
    taken = {*source.chosen, *source.declined}
    for column, header in headers.items():
        if column in source.chosen.values() or (header in pseudo and "psa" not in column.lower()):
            continue
        if header is None or (source.layout.published and quantity_of(header.imt) not in _EVERYWHERE):
            continue
        # The user's motions also overrule residuals that were made from others.
        if header.imt not in taken and not (header.component == "residual" and f"res_{header.imt}" in taken):
            kinds = found.setdefault(header.imt, {})
            kinds.setdefault(_kind(source, column, header), []).append((column, header.unit))
    return found


def _chosen_columns(source: Source) -> dict[str, _Found]:
    found: dict[str, _Found] = {}
    for role, column in source.chosen.items():
        if role not in ALIASES:
            imt = role.removeprefix("res_")
            header = parse_header(source.table.header(column)) or ImtHeader(imt, UNNAMED)
            unit = header.unit if quantity_of(header.imt) == quantity_of(imt) else None
            kind = header.component if header.component in COMPONENTS else UNNAMED
            found.setdefault(imt, {})[kind if imt == role else "residual"] = column, unit
    return found


def _usual_unit(source: Source, quantity: str, values: Floats, out: MotionColumns) -> str:
    """Where neither the user nor the header says. eGSIM's CAV and IA are often still in ESM's cm/s."""
    own = {"acceleration": source.layout.units, "velocity": source.layout.pgv_units}
    if source.layout.name == "egsim" and quantity not in own and "PGA" in out.columns:
        in_cm_s = values * SCALES[quantity]["cm/s"]
        if abs(offset_from_pga(quantity, in_cm_s, out.columns["PGA"], np.array(np.nan))) < np.log(6):
            return "cm/s"
    return own.get(quantity) or next(iter(SCALES[quantity]))


def _amplitudes(
    source: Source, imt: str, kind: str, column: str, unit: str | None, out: MotionColumns
) -> Floats:
    values, role = read_numbers(source.table, column), f"{imt}, {kind}" if imt in source.read else imt
    source.note(role, column)
    if kind in PAIR or (kind == "vertical" and source.layout.name.startswith(("esm", "gem"))):
        values = np.abs(values)
    elif (values < 0).sum() > max(0.2 * np.isfinite(values).sum(), 1):
        raise source.table.error(
            int((values < 0).argmax()),
            column,
            "and many more are negative. Motions must be amplitudes, not logarithms or signed peaks. "
            f'If they are residuals, give --column "res_{imt}={column}".',
        )
    values = out.leave_out(values, values <= 0, "zero or negative")
    if (quantity := quantity_of(imt)) is None:
        return values
    options = {"acceleration": source.options.units, "velocity": source.options.pgv_units}
    option = source.given_units.get(imt) or options.get(quantity)
    unit = given_unit(option, quantity) or unit or _usual_unit(source, quantity, values, out)
    source.note(role, column, unit)
    out.units.setdefault(quantity, unit)
    values = values * SCALES[quantity][unit]
    impossible = values > _IMPOSSIBLE.get(imt, 3 * _IMPOSSIBLE["PGA"])
    if impossible.any() and quantity in _EVERYWHERE:
        error = source.table.error(
            int(impossible.argmax()),
            column,
            f"far beyond any motion ever recorded if it is in {unit} ({impossible.sum():,} such rows). "
            "Units that are a factor of 100 or 981 off do that: "
            f"give {OPTION[quantity].strip()} ({', '.join(SCALES[quantity])}), or correct the row.",
        )
        if option is None:
            raise error
        if imt in _IMPOSSIBLE:
            warn(str(error))
    return values


def _motion(source: Source, imt: str, found: _Found, component: str | None, out: MotionColumns) -> Floats:
    """The first of an IMT's columns, with its gaps filled from the others."""
    read = {kind: _amplitudes(source, imt, kind, *each, out) for kind, each in found.items()}
    for one, other in combinations(read, 2):
        if abs(offset := median_ln_ratio(read[one], read[other])) > np.log(STOP_FACTOR):
            raise InputError(
                f"{source.name}: {found[one][0]} is {how_far(offset)} {found[other][0]}, though both are {imt}. "
                f'Put them in one unit, or choose one with --column "{imt}=NAME".'
            )
    choices = [values for kind, values in read.items() if kind not in PAIR]
    if not choices:
        out.from_pairs.add(imt)
    if "first" in read:
        first, second = read["first"], read["second"]
        choices.append(np.maximum(first, second) if component == "larger" else np.sqrt(first * second))
    values, kind = choices[0], "SA" if period_of(imt) else imt
    how = f"{kind} as the geometric mean of the horizontals, for lack of RotD50"
    for others in choices[1:]:
        values = source.fill(values, others, how if component in (None, "RotD50") else None)
    if component == "RotD50" and "RotD50" not in read and UNNAMED not in read:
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


def _to_read(source: Source, rows: Bools, out: MotionColumns) -> dict[str, _Found]:
    """The columns of each IMT that give the file's component, best first. Notes the component in `out`."""
    every, chosen = _find_columns(source), _chosen_columns(source)
    kinds = {imt: each.keys() - {"residual"} for imt, each in every.items() if each.keys() - {"residual"}}
    own = {imt: each.keys() - {"residual"} for imt, each in chosen.items() if each.keys() - {"residual"}}
    component, out.component_from, with_unnamed = find_component(source, kinds or own, rows)
    found: dict[str, _Found] = {}
    for imt in sorted(sorted_imts({*every, *chosen}), key=lambda imt: imt != "PGA"):
        has = every.get(imt, {})
        wanted = [*kinds_to_read(component, with_unnamed), "residual"]
        wanted += PAIR if "pair" in wanted and set(PAIR) <= set(has) else ()
        for kind in filter(has.__contains__, wanted):
            role = f"res_{imt}" if kind == "residual" else imt
            source.table.one_of([column for column, _ in has[kind]], f"{role} (--column chooses)")
            found.setdefault(imt, {})[kind] = has[kind][0]
        if imt in chosen:
            found[imt] = found.get(imt, {}) | chosen[imt]
        if name := next((kind for kind in own.get(imt, ()) if kind in COMPONENTS), component):
            out.components[imt] = name
    if not found and (lone := next(iter(every), None)):
        [(column, _), *_] = next(iter(every[lone].values()))
        raise InputError(
            f"{source.name} has one horizontal component of {lone}, but neither the other nor "
            f'RotD50. To use it alone, give --column "{lone}={column}".'
        )
    if lost := [imt for imt in every if imt not in found and not source.options.component]:
        columns = [column for each in every[lost[0]].values() for column, _ in each]
        warn(
            f"{source.name}: {', '.join(lost[:5])} left out, for lack of the others' component. "
            f'To read it anyway, give --column "{lost[0]}={columns[0]}".'
        )
    return found


def read_residuals(source: Source, role: str, column: str, omitted: Floats | float = 0.0) -> Floats:
    """A column of residuals, less what it leaves out of the backbone."""
    values = read_numbers(source.table, column) - omitted
    source.note(role, column, "ln")
    problem = "which is no residual in natural logarithms. Leave the cell empty where it is unknown."
    source.table.refuse(np.abs(values) > MAX_RESIDUAL, column, problem)
    return values


def read_motions(source: Source, rows: Bools) -> MotionColumns:
    """Every IMT that the file holds. `rows` are those that `--where` selects."""
    out = MotionColumns()
    given_unit(source.options.units, "acceleration")
    given_unit(source.options.pgv_units, "velocity")
    _refuse_other_damping(source, rows)
    limits = cache(partial(usable_periods, source))
    every, residuals = _to_read(source, rows, out), {}
    for imt, found in every.items():
        component, outside = out.components.get(imt), np.zeros(len(source), bool)
        if period := period_of(imt):
            shortest, longest = limits(component == "vertical")
            outside = (period < shortest) | (period > longest)
        if motions := {kind: each for kind, each in found.items() if kind != "residual"}:
            values = _motion(source, imt, motions, component, out)
            out.columns[imt] = out.leave_out(values, outside, "outside the record's usable periods")
        if "residual" in found:
            values = read_residuals(source, f"res_{imt}", found["residual"][0])
            residuals[f"res_{imt}"] = out.leave_out(values, outside, "outside the record's usable periods")
    out.columns = {imt: out.columns[imt] for imt in sorted_imts(out.columns)}
    out.columns |= {
        f"res_{imt}": residuals[f"res_{imt}"] for imt in sorted_imts(name[4:] for name in residuals)
    }
    return out
