"""From ruptures' medians in each branch to rates of exceedance.

Poissonian ruptures go into a fine histogram of the median, one for each class of sigma, and one matrix
product turns the histograms into rates at every level. All others are summed one by one.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import ndtr

from oq_ngmm.base.arrays import Floats, Ints, compiled
from oq_ngmm.engine.jobs.tiles import Occurrence

Medians = Callable[[slice], Floats]
"""The adjustments of some rows, as (rows, branches)."""

_ROWS_AT_ONCE = 2048
_REACH = 8.0  # sigmas beyond which a rupture always or never exceeds a level, in double precision
_MOST_CLASSES = 96
_CLASS_STEP = 0.005  # in ln sigma. Interpolation errs by under 0.1 % at 4 sigma
_NARROWEST_TRUNCATION = 1.0  # below it the exceedance curve is too steep for bins
_MOST_RATE = 100.0  # stands for certain exceedance
_EPSILON_STEP = 0.002  # interpolation errs by under 0.004 % out to the reach


@dataclass(frozen=True)
class SigmaFactors:
    """What multiplies sigma in each branch."""

    factors: Floats
    unscaled: float = 0.0
    """A variance that was taken off sigma afterwards, and is the same in every branch."""


@lru_cache
def normal_tables(truncation: float) -> tuple[Floats, Floats, Floats]:
    """Even steps of epsilon over the truncated normal, and beyond each its probability and its first moment."""
    reach = min(max(truncation, 1e-9), _REACH)
    z = np.linspace(-reach, reach, math.ceil(2 * reach / _EPSILON_STEP) + 2)
    mass, density = 1 - 2 * ndtr(-reach), np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
    return z, (ndtr(-z) - ndtr(-reach)) / mass, (density - density[-1]) / mass


@compiled
def scaled_sigma(sigma: float, factor: float, unscaled: float) -> float:
    """Sigma in a branch."""
    return math.sqrt(max(factor * factor * (sigma * sigma + unscaled) - unscaled, 1e-24))


class Exceedance:
    """The rates at one IMT's levels, for any parts of a set of ruptures.

    `widest` is the most that a branch may multiply sigma by.
    """

    def __init__(
        self, median: Floats, sigma: Floats, levels: Floats, truncation: float, widest: float = 1.0
    ) -> None:
        self._median, self._sigma = np.ascontiguousarray(median), np.maximum(sigma, 1e-12)
        self._ln_levels, self._truncation = np.log(levels), min(max(truncation, 1e-9), 40.0)
        classes = np.unique(np.round(self._sigma, 9))
        spread = math.log(classes[-1] / max(classes[0], 1e-12))
        if len(classes) > (steps := math.ceil(spread / _CLASS_STEP) + 1):
            classes = np.geomspace(self._sigma.min(), self._sigma.max(), min(steps, _MOST_CLASSES))
        self._binned = truncation >= _NARROWEST_TRUNCATION and classes[0] > 0.05 and spread < 1.0
        self._class = np.interp(np.round(self._sigma, 9), classes, np.arange(len(classes)))
        self._classes, self._width = classes, 0.002 if len(classes) <= 4 else 0.01
        reach = min(self._truncation, _REACH) * classes[-1] * widest + self._width
        self._first = float(self._ln_levels.min() - reach)
        self._bins = math.ceil((np.ptp(self._ln_levels) + 2 * reach) / self._width) + 1

    @cached_property
    def _survival_table(self) -> Floats:
        """The probability of exceeding each level from each class and bin, as (classes · bins, levels)."""
        centres = self._first + self._width * np.arange(self._bins)
        z = (self._ln_levels - centres[:, None]) / self._classes[:, None, None]
        tail = ndtr(-self._truncation)
        return np.asarray((ndtr(-z) - tail) / (1 - 2 * tail)).clip(0, 1).reshape(-1, len(self._ln_levels))

    def rates(
        self,
        rows: slice,
        occurrence: Occurrence,
        adjustments: Medians,
        branches: int,
        scales: SigmaFactors | None = None,
    ) -> Floats:
        """-ln P(no exceedance) as (branches, levels)."""
        size, cells = rows.stop - rows.start, len(self._classes) * self._bins
        binned = self._binned and occurrence.is_poissonian and size > max(300, cells // 200)
        by_source = occurrence.source.max() + 1, branches, len(self._ln_levels)
        sums = np.zeros((branches, cells) if binned else by_source)
        weights = np.zeros(0) if occurrence.rupture_weights is None else occurrence.rupture_weights
        factors, unscaled = (np.ones(branches), 0.0) if scales is None else (scales.factors, scales.unscaled)
        for start in range(0, size, _ROWS_AT_ONCE):
            own = slice(start, min(start + _ROWS_AT_ONCE, size))
            among_all = slice(rows.start + own.start, rows.start + own.stop)
            median, shifts, expected = (
                self._median[among_all],
                adjustments(among_all),
                occurrence.expected[own],
            )
            if binned:
                grid = self._first, self._width, self._bins
                _add_to_histograms(median, shifts, self._class[among_all], expected, *grid, sums)
            else:
                motions = (
                    median,
                    shifts,
                    self._sigma[among_all],
                    factors,
                    unscaled,
                    self._ln_levels,
                    self._truncation,
                )
                ruptures = expected, occurrence.probs_occur[own], occurrence.source[own], weights[own]
                _add_one_by_one(*motions, *ruptures, sums)
        if not binned:
            return _combined(sums, occurrence)
        if scales is None:
            return np.asarray(sums @ self._survival_table)
        centres, (z, survival, _) = (
            self._first + self._width * np.arange(self._bins),
            normal_tables(self._truncation),
        )
        return _convolved(sums, centres, self._classes, factors, unscaled, self._ln_levels, z, survival)


def _combined(sums: Floats, occurrence: Occurrence) -> Floats:
    """The group's rates from each source's: a probability if its ruptures are exclusive, else a rate."""
    if occurrence.rupture_weights is not None:
        poe = occurrence.probability * (1 - np.prod(1 - sums, axis=0))
    elif occurrence.source_weights is not None:
        poe = occurrence.probability * np.tensordot(
            occurrence.source_weights[: len(sums)], -np.expm1(-sums), 1
        )
    elif occurrence.cluster_probs_occur is None:
        return np.asarray(np.minimum(sums[0], 1e30))
    else:
        poe = -np.expm1(-sums[0])
    if occurrence.cluster_probs_occur is not None:
        poe = sum(
            chance * (1 - (1 - poe) ** times) for times, chance in enumerate(occurrence.cluster_probs_occur)
        )
    with np.errstate(divide="ignore"):
        return np.asarray(np.minimum(-np.log1p(-np.clip(poe, 0, 1)), _MOST_RATE))


@compiled
def _add_to_histograms(
    median: Floats,
    shifts: Floats,
    classes: Floats,
    expected: Floats,
    first: float,
    width: float,
    bins: int,
    out: Floats,
) -> None:
    branches, scale, top = shifts.shape[1], 1 / width, bins - 1.000001
    index, share, cells = np.empty(branches, np.uint32), np.empty(branches), out.reshape(-1)
    for row in range(len(median)):
        offset, lower = median[row] - first, int(classes[row])
        for branch in range(branches):
            position = min(max((offset + shifts[row, branch]) * scale, 0.0), top)
            whole = np.int32(position)
            index[branch], share[branch] = whole + np.int32(branch * out.shape[1]), position - whole
        upper_share = classes[row] - lower
        for step in range(2 if upper_share > 0 else 1):
            weight = expected[row] * (upper_share if step else 1 - upper_share)
            base = np.uint64((lower + step) * bins)
            for branch in range(branches):
                cell, part = base + index[branch], weight * share[branch]
                cells[cell] += weight - part
                cells[cell + np.uint64(1)] += part


@compiled
def _convolved(
    histograms: Floats,
    centres: Floats,
    classes: Floats,
    factors: Floats,
    unscaled: float,
    ln_levels: Floats,
    z: Floats,
    survival: Floats,
) -> Floats:
    """Rates from histograms whose branches each have their own sigmas, so that no one table serves them all."""
    out, per_step, top = np.zeros((len(factors), len(ln_levels))), 1 / (z[1] - z[0]), len(z) - 1.000001
    for branch in range(len(factors)):
        for kind in range(len(classes)):
            scale = per_step / scaled_sigma(classes[kind], factors[branch], unscaled)
            for at in range(len(centres)):
                rate = histograms[branch, kind * len(centres) + at]
                if rate == 0:
                    continue
                for level in range(len(ln_levels)):
                    position = max((ln_levels[level] - centres[at]) * scale - z[0] * per_step, 0.0)
                    if position < top:
                        step = int(position)
                        between = (position - step) * (survival[step + 1] - survival[step])
                        out[branch, level] += rate * (survival[step] + between)
    return out


@compiled
def _add_one_by_one(
    median: Floats,
    shifts: Floats,
    sigma: Floats,
    factors: Floats,
    unscaled: float,
    ln_levels: Floats,
    truncation: float,
    expected: Floats,
    probs_occur: Floats,
    source: Ints,
    exclusive: Floats,
    out: Floats,
) -> None:
    tail = math.erfc(truncation / math.sqrt(2)) / 2
    for row in range(len(median)):
        poissonian = probs_occur[row].sum() == 0
        for branch in range(shifts.shape[1]):
            sd = scaled_sigma(sigma[row], factors[branch], unscaled)
            for level in range(len(ln_levels)):
                z = (ln_levels[level] - median[row] - shifts[row, branch]) / sd
                if z >= truncation:
                    continue
                poe = 1.0 if z <= -truncation else (math.erfc(z / math.sqrt(2)) / 2 - tail) / (1 - 2 * tail)
                if poissonian:
                    rate = expected[row] * poe
                else:
                    chance = within = 0.0
                    for times in range(1, probs_occur.shape[1]):
                        within += (1 - within) * poe  # 1 - (1 - poe)^times, without cancellation
                        chance += probs_occur[row, times] * within
                    rate = -math.log1p(-chance) if chance < 1 else _MOST_RATE
                out[source[row], branch, level] += (
                    -exclusive[row] * math.expm1(-rate) if len(exclusive) else rate
                )
