"""The periods at which each record can be used."""

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.columns import COLUMNS, PARAMETERS, RECIPROCAL
from oq_ngmm.base.errors import warn
from oq_ngmm.fitting.flatfile.likely import candidates, question
from oq_ngmm.fitting.flatfile.meanings import is_of_vertical
from oq_ngmm.fitting.flatfile.source import Source
from oq_ngmm.fitting.flatfile.units import known_median

HORIZONTAL_LIMITS = (
    *("longest_period", "lowest_frequency", "lowest_frequency_1", "lowest_frequency_2"),
    *("highpass_1", "highpass_2"),
)
VERTICAL_LIMITS = ("lowest_frequency_v", "highpass_v")
_HIGHEST_LOWER_END_HZ = 2.0
"""Few data sets are typically cut above this, and few below its reciprocal at their upper end."""


def _positive(source: Source, *roles: str) -> Floats:
    """A row for each role."""
    values = np.array([source.numbers(role) for role in roles])
    return np.where(values > 0, values, np.nan)


def _frequencies(source: Source, name: str, sides: list[str]) -> Floats:
    """A limit in Hz for all the traces together if the file has that, and else a row for each trace."""
    if source.has(name) and sides != ["v"]:
        return _positive(source, name)
    return _positive(source, *(f"{name}_{side}" for side in sides))


def usable_periods(source: Source, vertical: bool, fourier: bool) -> tuple[Floats, Floats]:
    """The shortest and longest period of each record in s, NaN where the file sets no limit.

    A response spectrum at short periods is mostly set by longer ones, but a Fourier spectrum ends at the filter.
    """
    shortest = longest = np.full(len(source), np.nan)
    if not (factor := source.options.filter_factor):
        return shortest, longest
    if source.layout.name == "nzgmdb" and not source.has("highpass_v"):
        sides = ["1", "2", "v"]  # its publisher filters all three traces at the highest of their corners
    elif vertical and any(map(source.has, VERTICAL_LIMITS)):
        sides = ["v"]
    else:
        sides = ["1", "2"]
    if sides != ["v"]:
        [shortest, longest] = _positive(source, "shortest_period", "longest_period")
    longest = source.fill(longest, 1 / np.fmax.reduce(_frequencies(source, "lowest_frequency", sides)))
    highpass = np.fmax.reduce(_positive(source, *(f"highpass_{side}" for side in sides)))
    # Whatever a column of usable periods says, nothing is left beyond the corner itself.
    longest = np.fmin(source.fill(longest, 1 / (factor * highpass)), 1 / highpass)
    if fourier:
        shortest = source.fill(shortest, 1 / np.fmin.reduce(_frequencies(source, "highest_frequency", sides)))
    if fourier or source.options.cut_at_lowpass:
        lowpass = np.fmin.reduce(_positive(source, *(f"lowpass_{side}" for side in sides)))
        shortest = source.fill(shortest, factor / lowpass)
    # A period that sits on the limit is usable, whatever the rounding.
    return shortest / (1 + 1e-9), longest * (1 + 1e-9)


def warn_of_reciprocals(source: Source) -> None:
    """Name the limits whose values are those of periods where frequencies are read, or the reverse."""
    doubted = {}
    for role, reading in source.read.items():
        if reading["unit"] not in RECIPROCAL or role not in COLUMNS or role in PARAMETERS:
            continue
        typical = known_median(_positive(source, role)[0])
        hertz = typical if COLUMNS[role].unit == "Hz" or not typical else 1 / typical
        is_lower_end = role in (*HORIZONTAL_LIMITS, *VERTICAL_LIMITS)
        if hertz >= _HIGHEST_LOWER_END_HZ if is_lower_end else 0 < hertz < 1 / _HIGHEST_LOWER_END_HZ:
            doubted[f"--column-units {role}={RECIPROCAL[reading['unit']]}"] = reading, hertz
    if doubted:
        said = " and ".join(f"{each['header']} ({hertz:.3g} Hz)" for each, hertz in doubted.values())
        warn(
            f"{source.name}: the usable band typically ends at {said}, which leaves little of it. Periods taken for "
            f"frequencies, or the reverse, would explain that: if so, give {' '.join(doubted)}."
        )


def has_limits(source: Source) -> bool:
    """Whether a column that limits the periods was read."""
    return not source.read.keys().isdisjoint((*HORIZONTAL_LIMITS, *VERTICAL_LIMITS))


def doubt_about_limits(source: Source, vertical: bool) -> str | None:
    """The question to ask before periods are kept past a column that may limit them."""
    roles = {role: role for role in ("longest_period", "lowest_frequency", "highpass_1")}
    if has_limits(source):
        # One horizontal's corner may have been found, and the other's missed.
        lone = {"highpass_1", "highpass_2"} & source.read.keys()
        better = source.read.keys() & {*HORIZONTAL_LIMITS, *VERTICAL_LIMITS} - lone
        roles = (
            {} if better or len(lone) != 1 else {({"highpass_1", "highpass_2"} - lone).pop(): "highpass_1"}
        )
    if not source.options.filter_factor or not source.declined.isdisjoint(HORIZONTAL_LIMITS):
        return None
    found = {
        role: [column for column in candidates(source, like) if vertical or not is_of_vertical(column)]
        for role, like in roles.items()
    }
    if likely := {role: columns for role, columns in found.items() if columns}:
        return f"{source.name}: periods may be kept beyond their limits. {question(likely)}"
    return None
