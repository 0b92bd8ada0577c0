"""One column of motions or residuals: its unit, and the numbers that it cannot hold."""

from itertools import combinations

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.fitting.flatfile.advice import Finding, findings
from oq_ngmm.fitting.flatfile.imt_headers import stated_unit
from oq_ngmm.fitting.flatfile.plausibility import STOP_FACTOR, Written
from oq_ngmm.fitting.flatfile.rough import magnitudes_and_distances, rough_ln_motion, rough_ln_pga
from oq_ngmm.fitting.flatfile.source import Source
from oq_ngmm.fitting.flatfile.units import LN_OF_BASE, SCALES, Unit, how_far, known_median, quantity_of
from oq_ngmm.tables.canonical import read_numbers

MAX_RESIDUAL = 20.0
_LEAST_SIGMA = 0.36
"""Total residuals scatter by 0.5 or more in ln, and so by less than this in log10."""
_LARGEST = {"PGA": 10.0, "velocity": 2000.0, "acceleration": 30.0}
"""In g and cm/s: more than twice the largest ever recorded."""


def _suits(imt: str, numbers: Floats, unit: Unit, table: pd.DataFrame, pga: Floats | None) -> bool:
    """Whether a unit gives what the records' PGA implies, or failing that their magnitudes and distances."""
    mag, distance_km = magnitudes_and_distances(table)
    ln_pga = rough_ln_pga(mag, distance_km) if pga is None else np.log(pga)
    motions = unit.motions(numbers, imt)
    residuals = np.log(np.where(motions > 0, motions, np.nan)) - rough_ln_motion(
        imt, mag, distance_km, ln_pga
    )
    return 0 < abs(known_median(residuals)) < np.log(3 if unit.log else 6)


def written_column(
    source: Source, imt: str, column: str, signed: bool, table: pd.DataFrame, pga: Floats | None
) -> Written:
    """A column with its unit: that of --column-units, else of --units, else of its header, else of the layout."""
    quantity = quantity_of(imt)
    numbers = read_numbers(source.table, column)
    said = {
        "column": source.motion_unit(imt),
        "option": source.quantity_units.get(quantity, Unit()),
        "header": stated_unit(source.table.header(column), imt),
    }
    unit_from = next((where for where, unit in said.items() if unit.linear), "default")
    if quantity == "velocity" and unit_from == "option":  # PGV is alone in its quantity
        unit_from = "column"
    unit = (said["column"] if said["column"].linear else said["column"].over(said["option"])).over(
        said["header"]
    )
    usual = {"acceleration": source.layout.units, "velocity": source.layout.pgv_units}
    # Logarithms, and eGSIM's CAV and IA, are as often of centimetres as of OpenQuake's unit.
    in_cm = Unit(next((name for name in SCALES[quantity] if name.startswith("cm")), ""), unit.log)
    default = unit.over(Unit(usual.get(quantity) or next(iter(SCALES[quantity]))))
    is_open = unit.log or (source.layout.name == "egsim" and quantity not in usual)
    if not unit.linear and is_open and in_cm != default and _suits(imt, numbers, in_cm, table, pga):
        default = in_cm
        if unit.log in ("ln", "log10"):
            warn(
                f"{source.name}: logarithms of {quantity} with no unit are read as {in_cm}, which their values suit."
            )
    return Written(column, numbers, default, unit_from, signed)


def refuse_mismatch(source: Source, imt: str, columns: list[Written]) -> None:
    """Refuse horizontal columns of one IMT that differ more than a record's components do."""
    for one, other in combinations(columns, 2):
        with np.errstate(divide="ignore", invalid="ignore"):
            ln_ratios = np.log(
                np.abs(one.unit.motions(one.numbers, imt) / other.unit.motions(other.numbers, imt))
            )
        factor = 2.5 if np.isfinite(ln_ratios).sum() >= 5 else STOP_FACTOR
        if (apart := known_median(np.abs(ln_ratios))) > np.log(factor):
            raise InputError(
                f"{source.name}: {one.header} is {how_far(np.copysign(apart, known_median(ln_ratios)))} "
                f"{other.header}, though both are {imt}. Put them in one unit."
            )


def too_large(source: Source, imt: str, columns: list[Written]) -> InputError | None:
    """The error for the first cell that no earthquake can have given, if there is one."""
    largest = _LARGEST.get(imt) or _LARGEST.get(quantity_of(imt), np.inf)
    for column in columns:
        motions = column.unit.motions(column.numbers, imt)
        if (wrong := (np.abs(motions) if column.signed else motions) > largest).any():
            problem = (
                f"far beyond any motion ever recorded if it is in {column.unit} ({wrong.sum():,} such rows)."
            )
            return source.table.error(int(wrong.argmax()), column.header, problem)
    return None


def _refuse_negative(source: Source, imt: str, column: Written, finding: Finding) -> None:
    """Such rows would be dropped, and the reason lost among them."""
    numbers = column.numbers
    if column.signed or column.unit.log or (numbers < 0).sum() <= max(0.2 * np.isfinite(numbers).sum(), 1):
        return
    if not finding.advice and abs(known_median(numbers)) < 1 and _LEAST_SIGMA < np.nanstd(numbers) < 2:
        mend = f'If they are residuals, give --column "res_{imt}={column.header}".'
        finding = finding._replace(advice=f"If they are signed peaks, take the signs off. {mend}")
    raise InputError(finding.message(source.name))


def doubts_about(
    source: Source, written: dict[str, Written], table: pd.DataFrame, excess: dict[str, InputError]
) -> dict[str, str]:
    """IMT → why it cannot be right, which waits until that IMT is used. What no motion can be is refused now.

    Args:
        source: the file.
        written: each IMT's fullest column, in the selected rows.
        table: the ids and parameters of those rows.
        excess: IMT → what `too_large` found.
    """
    found = findings(written, table)
    if imt := next(iter(excess), None):
        advice = next((each.advice for each in found if imt in each.imts), "")
        message = f"{excess[imt]} {advice or 'Correct it, or leave the cell empty.'}"
        if written[imt].unit_from not in ("option", "column"):
            raise InputError(message)
        if not advice:
            warn(message)
    doubts: dict[str, str] = {}
    for finding in found:
        for imt in finding.imts:
            _refuse_negative(source, imt, written[imt], finding)
        if finding.stops:
            doubts |= dict.fromkeys(finding.imts, finding.message(source.name))
        else:
            warn(finding.message(source.name))
    return doubts


def read_residuals(source: Source, role: str, column: str, omitted: Floats | float = 0.0) -> Floats:
    """A column of residuals in natural logarithms, less what it leaves out of the backbone."""
    stated = source.motion_unit(role).log or stated_unit(source.table.header(column), role).log
    base = stated or "ln"
    mend = f'--column-units "{role}=log10"'
    if base == "log":
        raise InputError(f"{source.name}: {column} does not say its base. Give {mend}, or the same with ln.")
    values = read_numbers(source.table, column) * LN_OF_BASE[base] - omitted
    source.note(role, column, base)
    problem = "which is no residual in natural logarithms. Leave the cell empty where it is unknown."
    source.table.refuse(np.abs(values) > MAX_RESIDUAL, column, problem)
    known = values[~np.isnan(values)]
    if abs(offset := known_median(known)) > np.log(STOP_FACTOR):
        warn(
            f"{source.name}: by {column}, the motions are {how_far(offset)} the backbone's. Are these residuals?"
        )
    elif not stated and known.size >= 50 and _LEAST_SIGMA / 2 < known.std() < _LEAST_SIGMA:
        warn(
            f"{source.name}: {column} scatters by only {known.std():.2f}, as residuals in log10 do. "
            f"If they are, give {mend}."
        )
    return values
