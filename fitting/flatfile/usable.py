"""The periods at which each record can be used."""

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.fitting.flatfile.likely import candidates, question
from oq_ngmm.fitting.flatfile.meanings import is_of_vertical
from oq_ngmm.fitting.flatfile.source import Source

HORIZONTAL_LIMITS = (
    *("longest_period", "lowest_frequency", "lowest_frequency_1", "lowest_frequency_2"),
    *("highpass_1", "highpass_2"),
)
VERTICAL_LIMITS = ("lowest_frequency_v", "highpass_v")


def _positive(source: Source, *roles: str) -> Floats:
    """A row for each role."""
    values = np.array([source.numbers(role) for role in roles])
    return np.where(values > 0, values, np.nan)


def usable_periods(source: Source, vertical: bool) -> tuple[Floats, Floats]:
    """The shortest and longest period of each record in s, NaN where the file sets no limit."""
    shortest = longest = np.full(len(source), np.nan)
    if not (factor := source.options.filter_factor):
        return shortest, longest
    if vertical and any(map(source.has, VERTICAL_LIMITS)):
        sides, lowest = ["v"], ["lowest_frequency_v"]
    else:
        sides = ["1", "2"]
        lowest = ["lowest_frequency"]
        if not source.has("lowest_frequency"):
            lowest = ["lowest_frequency_1", "lowest_frequency_2"]
        [shortest, longest] = _positive(source, "shortest_period", "longest_period")
    longest = source.fill(longest, 1 / np.fmax.reduce(_positive(source, *lowest)))
    highpass = np.fmax.reduce(_positive(source, *(f"highpass_{side}" for side in sides)))
    longest = source.fill(longest, 1 / (factor * highpass))
    if source.options.cut_at_lowpass:
        lowpass = np.fmin.reduce(_positive(source, *(f"lowpass_{side}" for side in sides)))
        shortest = source.fill(shortest, factor / lowpass)
    # A period that sits on the limit is usable, whatever the rounding.
    return shortest / (1 + 1e-9), longest * (1 + 1e-9)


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
