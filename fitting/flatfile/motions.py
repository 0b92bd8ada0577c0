"""Motions in g and cm/s, each within its record's usable periods, and residuals."""

from dataclasses import dataclass, field

import numpy as np

from oq_ngmm.base.arrays import Bools, Floats
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.imts import period_of, sorted_imts
from oq_ngmm.fitting.flatfile.imt_headers import ImtHeader, parse_header
from oq_ngmm.fitting.flatfile.layouts import ALIASES
from oq_ngmm.fitting.flatfile.source import Source
from oq_ngmm.fitting.flatfile.units import OPTION, SCALES, given_unit, quantity_of
from oq_ngmm.tables.canonical import read_numbers

MAX_RESIDUAL = 20.0
_IMPOSSIBLE = {"PGA": 10.0, "PGV": 2000.0}
"""In g and cm/s: more than twice the largest ever recorded. SA may be three times PGA's."""

_Found = dict[str, tuple[str, str | None]]
"""Component → its column, and the unit in its header."""


@dataclass
class MotionColumns:
    """Columns named `PGA` or `res_PGA`, and what was done to get them."""

    columns: dict[str, Floats] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    unusable: dict[str, int] = field(default_factory=dict)

    def leave_out(self, values: Floats, rows: Bools, reason: str) -> Floats:
        """The values with NaN in the rows, counted under a reason."""
        if count := int((rows & ~np.isnan(values)).sum()):
            self.unusable[reason] = self.unusable.get(reason, 0) + count
        return np.where(rows, np.nan, values)


def _find_columns(source: Source) -> dict[str, _Found]:
    table = source.table
    found: dict[str, _Found] = {}
    chosen = {role: column for role, column in source.chosen.items() if role not in ALIASES}
    headers = {column: parse_header(table.header(column)) for column in table.columns}
    # gmprocess writes both the true and the pseudo-acceleration, which is what GSIMs predict.
    pseudo = {header for column, header in headers.items() if "psa" in column.lower()}
    for column, header in headers.items():
        if column in source.chosen.values() or (header in pseudo and "psa" not in column.lower()):
            continue
        if header is None or (source.layout.published and quantity_of(header.imt) is None):
            continue
        role = f"res_{header.imt}" if header.component == "residual" else header.imt
        if role not in chosen:
            first, _ = found.setdefault(header.imt, {}).setdefault(header.component, (column, header.unit))
            table.one_of([first, column], f"{role} (--column chooses)")
    for role, column in chosen.items():
        imt = role.removeprefix("res_")
        if imt == role:  # the user's motions also overrule residuals that were made from others
            found[imt] = {key: each for key, each in found.get(imt, {}).items() if f"res_{imt}" in chosen}
        header = parse_header(table.header(column)) or ImtHeader(imt, "mean")
        unit = header.unit if quantity_of(header.imt) == quantity_of(imt) else None
        found.setdefault(imt, {})["mean" if imt == role else "residual"] = column, unit
    return {imt: found[imt] for imt in sorted_imts(found)}


def _usable_periods(source: Source) -> tuple[Floats, Floats]:
    """The shortest and longest period of each record, NaN where the file sets no limit."""

    def positive(role: str) -> Floats:
        values = source.numbers(role)
        return np.where(values > 0, values, np.nan)

    factor = source.options.filter_factor or np.nan
    longest = source.fill(positive("longest_period"), 1 / positive("lowest_frequency"))
    longest = source.fill(longest, 1 / (factor * np.fmax(positive("highpass_1"), positive("highpass_2"))))
    shortest = positive("shortest_period")
    if source.options.cut_at_lowpass:
        shortest = source.fill(shortest, factor / np.fmin(positive("lowpass_1"), positive("lowpass_2")))
    # A period that sits on the limit is usable, whatever the rounding.
    slack = 1 + 1e-9 if source.options.filter_factor else np.nan
    return shortest / slack, longest * slack


def _amplitudes(
    source: Source, imt: str, column: str, unit: str | None, signed: bool, out: MotionColumns
) -> Floats:
    values = read_numbers(source.table, column)
    if signed:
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
    option = source.options.units if quantity == "acceleration" else source.options.pgv_units
    usual = source.layout.units if quantity == "acceleration" else "cm/s"
    unit = given_unit(option, quantity) or unit or usual
    out.units.setdefault(quantity, unit)
    values = values * SCALES[quantity][unit]
    impossible = values > _IMPOSSIBLE.get(imt, 3 * _IMPOSSIBLE["PGA"])
    if impossible.any():
        error = source.table.error(
            int(impossible.argmax()),
            column,
            f"far beyond any motion ever recorded if it is in {unit} ({impossible.sum():,} such rows). "
            "Units that are a factor of 100 or 981 off do that: "
            f"give {OPTION[quantity]} ({', '.join(SCALES[quantity])}), or correct the row.",
        )
        if option is None:
            raise error
        if imt in _IMPOSSIBLE:
            warn(str(error))
    return values


def _horizontal(source: Source, imt: str, found: _Found, out: MotionColumns) -> Floats | None:
    """RotD50, else the geometric mean of the two horizontal components."""
    read = {
        component: _amplitudes(source, imt, column, unit, component in ("first", "second"), out)
        for component, (column, unit) in found.items()
        if component != "residual"
    }
    choices = [read[component] for component in ("rotd50", "mean") if component in read]
    if "first" in read and "second" in read:
        choices.append(np.sqrt(read["first"] * read["second"]))
    if not choices:
        return None
    values = choices[0]
    kind = "SA" if period_of(imt) else imt
    for others in choices[1:]:
        values = source.fill(
            values, others, f"{kind} as the geometric mean of the horizontals, for lack of RotD50"
        )
    return values


def read_residuals(source: Source, column: str, omitted: Floats | float = 0.0) -> Floats:
    """A column of residuals, less what it leaves out of the backbone."""
    values = read_numbers(source.table, column) - omitted
    problem = "which is no residual in natural logarithms. Leave the cell empty where it is unknown."
    source.table.refuse(np.abs(values) > MAX_RESIDUAL, column, problem)
    return values


def read_motions(source: Source) -> MotionColumns:
    """Every IMT that the file holds."""
    out = MotionColumns()
    given_unit(source.options.units, "acceleration")
    given_unit(source.options.pgv_units, "velocity")
    damping, percentile = source.numbers("damping"), source.numbers("rotd_percentile")
    other = np.isfinite(damping) & (damping != 5)
    source.table.refuse(other, source.column("damping") or "", "but GSIMs are for 5 %. Use that flatfile.")
    if (np.isfinite(percentile) & (percentile != 50)).any():
        warn(
            f"{source.name} holds RotD{np.nanmax(percentile):g} motions, where most backbones predict RotD50."
        )
    shortest, longest = _usable_periods(source)
    residuals: dict[str, Floats] = {}
    for imt, found in (every := _find_columns(source)).items():
        period = period_of(imt) or np.nan
        outside = (period < shortest) | (period > longest)
        if (values := _horizontal(source, imt, found, out)) is not None:
            out.columns[imt] = out.leave_out(values, outside, "outside the record's usable periods")
        if "residual" in found:
            values = read_residuals(source, found["residual"][0])
            residuals[f"res_{imt}"] = out.leave_out(values, outside, "outside the record's usable periods")
    out.columns |= residuals
    if not out.columns and (lone := next(iter(every), None)):
        raise InputError(
            f"{source.name} has one horizontal component of {lone}, but neither the other nor "
            f'RotD50. To use it alone, give --column "{lone}=NAME".'
        )
    return out
