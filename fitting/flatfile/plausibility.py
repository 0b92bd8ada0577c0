"""Judging columns of motions by their numbers alone, as they are read or as they might be."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import IntEnum
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.imts import central_period
from oq_ngmm.fitting.flatfile.rough import (
    magnitudes_and_distances,
    power_of_pga,
    rough_ln_motion,
    rough_ln_pga,
)
from oq_ngmm.fitting.flatfile.units import LN_OF_BASE, Unit, family_of, how_far, known_median, quantity_of

WARN_FACTOR = 5.0
STOP_FACTOR = 25.0
"""No backbone misses the median of a data set by this much; a wrong unit does, by 100 or 981."""
_PEAK_STOP_FACTOR = 12.0
"""Of PGV, CAV or IA against PGA. Half way, in logarithms, to the factor of 100 between their usual units."""
_MOST_RESONANCE = 12.0
"""SA over PGA at 5 % damping. An endless sine wave gives 10."""
_LEAST_SCATTER = 0.35
"""Of ln motions. The records of one event at one distance have more."""
_MOST_ROWS = 3000
_TAU = 0.4
"""What an event's records share of their error, which limits what few events say of a slope."""


class Weight(IntEnum):
    """How much a fault means."""

    HINT = 0
    """Nothing, unless another reading explains it."""
    UNLIKELY = 1
    IMPOSSIBLE = 2


@dataclass(frozen=True)
class Written:
    """An IMT's column, before its unit is applied."""

    header: str
    numbers: Floats
    unit: Unit
    unit_from: str
    """One of default, header, option (for all of its quantity) and column (--column-units)."""
    signed: bool = False
    """Whether it may hold peaks with their signs."""


class Trial(NamedTuple):
    """One way to read an IMT: the numbers of the column that now stands for `column_of`, in a unit."""

    imt: str
    column_of: str
    unit: Unit


class Fault(NamedTuple):
    """What is wrong with a reading. `imts` has the likeliest culprit first."""

    imts: tuple[str, ...]
    weight: Weight
    text: str
    by_backbone: bool = False
    is_rough: bool = False
    """Whether it rests on the rough model's level, which stops nothing that no other unit explains."""


def _weight(residuals: Floats, warn_factor: float, stop_factor: float) -> Weight:
    """By their median. One record or two may be further off than a data set."""
    count = max(int(np.isfinite(residuals).sum()), 1)
    offset = abs(known_median(residuals)) - 1.5 / count**2
    return Weight(int(offset > np.log(warn_factor)) + int(offset > np.log(stop_factor)))


def _neighbours(imts: list[str]) -> list[tuple[str, str]]:
    """The pairs that are compared: each period with the next, and each other kind of IMT with PGA."""
    spectra: dict[str, list[str]] = {}
    for imt in sorted(imts, key=lambda imt: central_period(imt) or 0):
        spectra.setdefault(family_of(imt).replace("PGA", "SA"), []).append(imt)
    pairs = [pair for spectrum in spectra.values() for pair in pairwise(spectrum)]
    for family, spectrum in spectra.items():
        if family != "SA" and "SA" in spectra:
            middle = min(spectrum, key=lambda imt: abs(np.log((central_period(imt) or 1) / 0.2)))
            pairs.append((spectra["SA"][0], middle))
    return pairs


def _pair_factors(first: str, second: str) -> tuple[float, float]:
    """The ratios, beyond the usual one, at which to warn and to stop. Close periods must agree closely."""
    if not central_period(second):
        return WARN_FACTOR, _PEAK_STOP_FACTOR
    if family_of(first).replace("PGA", "SA") != family_of(second):
        return WARN_FACTOR, STOP_FACTOR
    apart = (central_period(second) or 1) / (central_period(first) or 0.01)
    factor = min(2.2 * max(apart, 1) ** 0.3, WARN_FACTOR)
    return factor, factor**2


class Judge:
    """The faults of any reading of some columns, against a rough model and the backbone if there is one.

    Args:
        written: each IMT's column.
        table: the records' canonical columns, row for row.
        ln_medians: the backbone's, for the IMTs that it has.
    """

    def __init__(
        self, written: Mapping[str, Written], table: pd.DataFrame, ln_medians: Mapping[str, Floats]
    ) -> None:
        rows = np.unique(np.linspace(0, len(table) - 1, _MOST_ROWS).astype(int))
        table = table.iloc[rows]
        mag, distance_km = magnitudes_and_distances(table)
        depth_km = table.reindex(columns=["Zhyp"])["Zhyp"].to_numpy(float)
        ln_pga = rough_ln_pga(mag, distance_km)
        self.written = written
        self._pairs = _neighbours(list(written))
        self._numbers = {imt: each.numbers[rows] for imt, each in written.items()}
        self._events = pd.factorize(table["eqid"], use_na_sentinel=False)[0]
        self._backbone = {imt: values[rows] for imt, values in ln_medians.items()}
        self._rough = {imt: rough_ln_motion(imt, mag, distance_km, ln_pga) for imt in written}
        # Regions differ little near shallow events, and beyond 250 km too much to judge.
        self._near = (distance_km < 100) & ~(depth_km > 35) & (mag >= 3.5)
        self._in_reach = distance_km < 250
        self._ln_motions = cache(self._read)
        self._of_one = cache(
            lambda trial: [
                *self._of_numbers(trial),
                *self._against_backbone(trial),
                *self._against_rough_model(trial),
            ]
        )
        self._of_two = cache(lambda first, second: list(self._of_pair(first, second)))
        self._over_pga = cache(lambda pga, spectral: list(self._of_resonance(pga, spectral)))
        self._misfit_beside = cache(self._misfit)

    def _read(self, trial: Trial) -> Floats:
        numbers = self._numbers[trial.column_of]
        if not trial.unit.log:
            numbers = np.abs(numbers) if self.written[trial.column_of].signed else numbers
            numbers = np.where(numbers > 0, numbers, np.nan)
        return np.log(trial.unit.motions(numbers, trial.imt))

    def _residuals(self, trial: Trial) -> Floats:
        predicted = self._backbone.get(trial.imt, self._rough[trial.imt])
        return np.asarray(self._ln_motions(trial) - predicted)

    def _named(self, trial: Trial) -> str:
        unit = f"read in {trial.unit}, " if any(trial.unit) else ""
        return unit + self.written[trial.column_of].header

    def _of_numbers(self, trial: Trial) -> Iterator[Fault]:
        column = self.written[trial.column_of]
        numbers = self._numbers[trial.column_of]
        negative = int((numbers < 0).sum())
        if trial.unit.log == "log":
            text = f"{column.header} holds logarithms, but does not say whether ln or log10."
            yield Fault((trial.imt,), Weight.IMPOSSIBLE, text)
        share = negative / max(np.isfinite(numbers).sum(), 1)
        # One negative number may be a slip, unless there are few.
        if (negative > 1 or share >= 0.05) and not (trial.unit.log or column.signed):
            text = f"{share:.0%} of {column.header} is negative. Motions must be amplitudes, not logarithms."
            yield Fault(
                (trial.imt,), Weight.IMPOSSIBLE if negative > 1 and share > 0.2 else Weight.HINT, text
            )
        ln_motions = self._ln_motions(trial)
        if np.isfinite(ln_motions).sum() >= 5 and np.nanstd(ln_motions) < _LEAST_SCATTER:
            yield Fault((trial.imt,), Weight.HINT, f"{self._named(trial)} varies less than motions do.")

    def _against_backbone(self, trial: Trial) -> Iterator[Fault]:
        if trial.imt not in self._backbone:
            return
        residuals = self._residuals(trial)
        if weight := _weight(residuals, WARN_FACTOR, STOP_FACTOR):
            text = f"{self._named(trial)} is {how_far(known_median(residuals))} the backbone's."
            yield Fault((trial.imt,), weight, text, by_backbone=True)
        yield from self._of_slope(trial, self._backbone[trial.imt], by_backbone=True)

    def _against_rough_model(self, trial: Trial) -> Iterator[Fault]:
        imt = trial.imt
        predicted = np.where(self._in_reach, self._rough[imt], np.nan)
        residuals = self._ln_motions(trial) - predicted
        known = np.isfinite(residuals)
        near = known & self._near
        factor = STOP_FACTOR
        if near.sum() >= max(5, known.sum() / 10):
            residuals = residuals[near]
            factor = WARN_FACTOR if (central_period(imt) or 0) <= 0.3 and imt != "CAV" else 8.0
            factor *= 2 ** (1 / len(np.unique(self._events[near])))  # one event may be odd
        if weight := _weight(residuals / power_of_pga(imt), factor, 5 * factor):
            weight = Weight.UNLIKELY if self.written[imt].unit_from == "option" else weight
            usual = "what is usual at these magnitudes and distances"
            text = f"{self._named(trial)} is {how_far(known_median(residuals))} {usual}."
            yield Fault((imt,), weight, text, is_rough=True)
        yield from self._of_slope(trial, predicted, by_backbone=False)

    def _of_slope(self, trial: Trial, predicted: Floats, by_backbone: bool) -> Iterator[Fault]:
        """The slope of observed on predicted is near 1 in any unit. Logarithms and other columns flatten it."""
        observed = self._ln_motions(trial)
        known = np.isfinite(observed + predicted)
        if known.sum() < 10 or predicted[known].std() < 0.5:
            return
        x = predicted[known] - predicted[known].mean()
        y = observed[known] - observed[known].mean()
        slope = x @ y / (x @ x)
        by_event = np.bincount(self._events[known], x)
        margin = 2 * np.sqrt(np.var(y - slope * x) * (x @ x) + _TAU**2 * (by_event @ by_event)) / (x @ x)
        if slope + margin < 0.6 or slope - margin > 1.6:
            # Instruments that trigger miss weak motions, which flattens real data to about 0.5.
            is_unlikely = slope + margin < 0.25 or slope - margin > 2
            text = (
                f"{self._named(trial)} does not follow magnitude and distance: the slope of observed on "
                f"predicted is {slope:.2f}, where that of motions is near 1."
            )
            yield Fault((trial.imt,), Weight.UNLIKELY if is_unlikely else Weight.HINT, text, by_backbone)

    def _by_blame(self, *trials: Trial) -> tuple[str, ...]:
        return tuple(each.imt for each in sorted(trials, key=self._offset, reverse=True))

    def _of_pair(self, first: Trial, second: Trial) -> Iterator[Fault]:
        for model in (self._backbone, self._rough):
            if first.imt not in model or second.imt not in model:
                continue
            own, other = (self._ln_motions(each) - model[each.imt] for each in (second, first))
            residuals = own - power_of_pga(second.imt) * other
            if weight := _weight(residuals, *_pair_factors(first.imt, second.imt)):
                implied = f"what {self.written[first.column_of].header} implies"
                text = f"{self._named(second)} is {how_far(known_median(residuals))} {implied}."
                yield Fault(self._by_blame(first, second), weight, text, model is self._backbone)

    def _of_resonance(self, pga: Trial, spectral: Trial) -> Iterator[Fault]:
        ln_ratios = self._ln_motions(spectral) - self._ln_motions(pga)
        count = int((ln_ratios > np.log(_MOST_RESONANCE)).sum())
        total = int(np.isfinite(ln_ratios).sum())
        if count > max(1, 0.05 * total):
            text = (
                f"{self._named(spectral)} is over {_MOST_RESONANCE:g} times {self.written[pga.column_of].header} "
                f"in {count / total:.0%} of the records. No spectrum rises so high."
            )
            yield Fault(self._by_blame(pga, spectral), Weight.IMPOSSIBLE, text)

    def _of_bare_headers(self, reading: Mapping[str, Trial]) -> Iterator[Fault]:
        """A unit that one header states may be meant for the next ones too."""
        accelerations = [each for each in reading.values() if quantity_of(each.imt) == "acceleration"]
        stated = [each for each in accelerations if self.written[each.imt].unit_from == "header"]
        for trial in accelerations if stated else ():
            is_alone = all(trial.unit.linear != each.unit.linear for each in stated)
            if is_alone and self.written[trial.imt].unit_from == "default":
                header = self.written[trial.imt].header
                text = f"{header} states no unit, though {self.written[stated[0].imt].header} does."
                yield Fault((trial.imt,), Weight.HINT, text)

    def faults(self, reading: Mapping[str, Trial]) -> list[Fault]:
        """All that is wrong with a reading, which has a trial for each IMT. The gravest comes first."""
        found = [fault for trial in reading.values() for fault in self._of_one(trial)]
        for first, second in self._pairs:
            found += self._of_two(reading[first], reading[second])
        for imt, trial in reading.items():
            if "PGA" in reading and family_of(imt) in ("SA", "AvgSA"):
                found += self._over_pga(reading["PGA"], trial)
        found += self._of_bare_headers(reading)
        return sorted(found, key=lambda fault: (-fault.weight, not fault.by_backbone))

    def _offset(self, trial: Trial) -> float:
        """How far the median lies from the model's, in ln, to either side."""
        return abs(known_median(self._residuals(trial))) / power_of_pga(trial.imt)

    def _misfit(self, trial: Trial, neighbour: Trial | None) -> float:
        """Minus the log density of a column's numbers given its neighbour's, for up to 30 records."""
        power = power_of_pga(trial.imt)
        residuals = self._residuals(trial) / power
        least_sd, most_sd = 0.5, 1.1
        if neighbour is not None:
            beside = residuals - self._residuals(neighbour)
            if np.isfinite(beside).sum() > np.isfinite(residuals).sum() / 2:
                residuals = beside
                least_sd, most_sd = 0.3, 0.8
        known = np.isfinite(residuals)
        if not known.any():
            return 0.0
        deviations = residuals[known] - np.median(residuals[known])
        scatter = 1.25 * np.abs(deviations).mean()  # an sd that one outlier moves little
        sd = np.clip(scatter, least_sd, most_sd)
        # The density of a number is that of its ln motion, times d(ln motion) / d(number).
        if trial.unit.log:
            ln_stretch = np.log(LN_OF_BASE[trial.unit.log])
        else:
            ln_stretch = -np.log(np.abs(self._numbers[trial.column_of][known])).mean()
        per_record = np.log(sd) + (scatter / sd) ** 2 / 2 - ln_stretch
        offsets = self._offset(trial) ** 2 + known_median(residuals) ** 2
        return float(min(known.sum(), 30) * per_record + offsets / 0.7**2 / 2)

    def misfit(self, reading: Mapping[str, Trial]) -> float:
        """Minus the log density of all the written numbers under a reading."""
        neighbours = {second: reading[first] for first, second in self._pairs}
        return sum(self._misfit_beside(trial, neighbours.get(imt)) for imt, trial in reading.items())

    def can_judge(self, trial: Trial) -> bool:
        """Whether a model predicts any of a trial's motions."""
        return bool(np.isfinite(self._residuals(trial)).any())
