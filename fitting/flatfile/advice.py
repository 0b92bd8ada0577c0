"""Finding the reading that explains what is wrong with some motions, and trying it before it is advised."""

from collections.abc import Iterator, Mapping
from functools import partial
from itertools import combinations
from typing import NamedTuple

import pandas as pd

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.wording import first_few
from oq_ngmm.fitting.flatfile.imt_headers import stated_unit
from oq_ngmm.fitting.flatfile.plausibility import Fault, Judge, Trial, Weight, Written
from oq_ngmm.fitting.flatfile.units import NEVER_GUESSED, OPTION, SCALES, Unit, family_of, quantity_of

_Reading = dict[str, Trial]

_MOST_CHANGES = 8
_COST_OF_CHANGE = 3.0
_COST_OF_DOUBT = 5.0
_COST_OF_FAULT = {Weight.HINT: 3.0, Weight.UNLIKELY: 20.0, Weight.IMPOSSIBLE: 100.0}
"""On the scale of `Judge.misfit`."""
_NO_ADVICE = (
    "No other unit or logarithm explains that. Check the column, the magnitudes and the distances, or say with "
    "--column-units how it is to be read."
)


class Finding(NamedTuple):
    """What to tell the user about some IMTs."""

    imts: tuple[str, ...]
    stops: bool
    faults: str
    advice: str
    by_backbone: bool

    def message(self, source: str) -> str:
        """The whole of it."""
        return f"{source}: {self.faults} {self.advice or _NO_ADVICE}"


def _units_of(imt: str, column: Written) -> list[Unit]:
    """Those that options can give a column. None undoes a logarithm in its header."""
    logs = ("ln", "log10") if stated_unit(column.header, imt).log else ("", "ln", "log10")
    linears = [
        each for each in SCALES[quantity_of(imt)] if each not in NEVER_GUESSED or each == column.unit.linear
    ]
    return [Unit(linear, log) for log in logs for linear in linears]


def _changes(judge: Judge, reading: _Reading, faults: list[Fault]) -> Iterator[_Reading]:
    """Another unit for a suspect, or for all that are like it; and two suspects' columns swapped."""
    suspects = list(dict.fromkeys(imt for fault in faults for imt in fault.imts))[:12]
    groups: dict[tuple[str, ...], None] = {}
    for suspect in suspects:
        alike = [imt for imt in reading if quantity_of(imt) == quantity_of(suspect)]
        groups[tuple(alike)] = None
        groups[tuple(imt for imt in alike if family_of(imt) == family_of(suspect))] = None
        groups[tuple(imt for imt in alike if reading[imt].unit == reading[suspect].unit)] = None
        groups[(suspect,)] = None
    for group in groups:
        allowed = [_units_of(imt, judge.written[imt]) for imt in group]
        for unit in min(allowed, key=len):
            yield {imt: reading[imt]._replace(unit=unit) for imt in group}
    for one, other in combinations(suspects, 2):
        yield {
            one: reading[one]._replace(column_of=reading[other].column_of),
            other: reading[other]._replace(column_of=reading[one].column_of),
        }


def _cost(judge: Judge, reading: _Reading) -> float:
    return judge.misfit(reading) + sum(_COST_OF_FAULT[fault.weight] for fault in judge.faults(reading))


def _best_reading(judge: Judge, reading: _Reading) -> _Reading:
    """One change at a time, for as long as the numbers become more likely."""
    for _ in range(_MOST_CHANGES):
        changes = _changes(judge, reading, judge.faults(reading))
        tried = [reading | change for change in changes if any(map(judge.can_judge, change.values()))]
        best = min(tried, key=partial(_cost, judge), default=reading)
        if _cost(judge, best) > _cost(judge, reading) - _COST_OF_CHANGE:
            break
        reading = best
    return reading


def _rivals(judge: Judge, best: _Reading, changed: _Reading) -> list[str]:
    """Units that explain the numbers about as well as those of the best reading, which come first."""
    for imt, trial in changed.items():
        group = [
            name
            for name, each in changed.items()
            if (quantity_of(name), each.unit) == (quantity_of(imt), trial.unit)
        ]
        if imt != group[0] or trial.column_of != imt:
            continue
        costs = {
            str(unit): _cost(judge, best | {name: best[name]._replace(unit=unit) for name in group})
            for unit in _units_of(imt, judge.written[imt])
        }
        close = [unit for unit in costs if costs[unit] < _cost(judge, best) + _COST_OF_DOUBT]
        if len(close) > 1:
            return sorted(close, key=costs.__getitem__)
    return []


def _options(written: Mapping[str, Written], changed: _Reading) -> str:
    """The fewest options that give some IMTs their new units, and leave the others'."""
    options: dict[str, None] = {}
    for imt, trial in changed.items():
        unit = f'"{trial.unit}"' if trial.unit.log else str(trial.unit)
        option = f'--column-units "{imt}={trial.unit}"'
        for kind_of in (family_of, quantity_of):
            alike = [each for each in written if kind_of(each) == kind_of(imt)]
            if any(each not in changed or changed[each].unit != trial.unit for each in alike):
                break
            if any(written[each].unit_from == "column" for each in alike):
                break
            if kind_of(imt) in OPTION and (len(alike) > 1 or not trial.unit.log):
                option = f"{OPTION[kind_of(imt)]} {unit}"
            elif len(alike) > 1 and kind_of is family_of:
                option = f'--column-units "{family_of(imt)}={trial.unit}"'
        options[option] = None
    return " ".join(options)


def _advice(written: Mapping[str, Written], changed: _Reading) -> str:
    if swapped := [written[imt].header for imt, trial in changed.items() if trial.column_of != imt]:
        return f"All is well if {' and '.join(swapped)} are swapped: if they are, exchange their headers."
    units = " and ".join(dict.fromkeys(str(trial.unit) for trial in changed.values()))
    imt, trial = next(iter(changed.items()))
    if any(each.unit.log or written[name].unit.log for name, each in changed.items()):
        kind = "Logarithms, in" if trial.unit.log else "Amplitudes in"
        return f"{kind} {units}, would explain that: if so, give {_options(written, changed)}."
    scales = SCALES[quantity_of(imt)]
    ratio = scales[trial.unit.linear] / scales[written[imt].unit.linear]
    factor = max(ratio, 1 / ratio)
    return (
        f"Units of {units} would explain a factor of {factor:.3g}: if so, give {_options(written, changed)}."
    )


def _finding(
    written: Mapping[str, Written], imts: list[str], faults: list[Fault], advice: str, stops: bool
) -> Finding:
    """Says the gravest fault of each quantity. The user's own word on a unit stands against all but the backbone."""
    texts: dict[str, str] = {}
    for fault in faults:
        texts.setdefault(quantity_of(next(imt for imt in fault.imts if imt in imts)), fault.text)
    said = " ".join(dict.fromkeys(texts.values()))
    if len(imts) > len(texts):
        said += f" The doubt is about {first_few(imts, most=4)}."
    is_final = any(
        each.by_backbone and each.weight == Weight.IMPOSSIBLE and len(each.imts) == 1 for each in faults
    )
    is_final |= any(written[imt].unit.log == "log" for imt in imts)
    stops = is_final or (stops and any(written[imt].unit_from != "column" for imt in imts))
    return Finding(tuple(imts), stops, said, advice, any(fault.by_backbone for fault in faults))


def findings(
    written: Mapping[str, Written], table: pd.DataFrame, ln_medians: Mapping[str, Floats] | None = None
) -> list[Finding]:
    """What is wrong with some columns as they are read. Advice is given only if its reading has no such fault.

    Args:
        written: each IMT's column.
        table: the records' canonical columns, row for row.
        ln_medians: the backbone's, for the IMTs that it has.
    """
    if not written or table.empty:
        return []
    judge = Judge(written, table, ln_medians or {})
    reading = {imt: Trial(imt, imt, column.unit) for imt, column in written.items()}
    faults = judge.faults(reading)
    best = _best_reading(judge, reading)
    changed = {imt: trial for imt, trial in best.items() if trial != reading[imt]}
    before = [fault for fault in faults if changed.keys() & set(fault.imts)]
    after = [fault for fault in judge.faults(best) if changed.keys() & set(fault.imts)]
    found = []
    if len(after) < len(before) and not any(fault.weight for fault in after):
        # Chance gives a region's motions an offset, but not the shape of logarithms, nor the next column's unit.
        kept_units = {(quantity_of(imt), trial.unit) for imt, trial in reading.items() if imt not in changed}
        stops = before[0].weight == Weight.IMPOSSIBLE or any(
            trial.unit.log != reading[imt].unit.log or (quantity_of(imt), trial.unit) in kept_units
            for imt, trial in changed.items()
        )
        advice = _advice(written, changed)
        if rivals := _rivals(judge, best, changed):
            advice = (
                f"Each of {' and '.join(rivals)} would explain that, and the numbers cannot tell which. Ask the "
                "file's source, and give it with --column-units."
            )
        found.append(_finding(written, list(changed), before, advice, stops))
        faults = [fault for fault in faults if fault not in before]
    for weight in (Weight.IMPOSSIBLE, Weight.UNLIKELY):
        named = {imt for each in found for imt in each.imts}
        if left := [fault for fault in faults if fault.weight == weight and fault.imts[0] not in named]:
            imts = list(dict.fromkeys(fault.imts[0] for fault in left))
            stops = weight == Weight.IMPOSSIBLE and not all(fault.is_rough for fault in left)
            found.append(_finding(written, imts, left, "", stops))
    return found
