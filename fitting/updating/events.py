"""Recognising a bundle's earthquakes in another file: by place and magnitude, and by time where both have it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Bools, Floats
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.globe import EARTH_RADIUS_KM, unit_vectors
from oq_ngmm.base.wording import first_few
from oq_ngmm.fitting.updating.answers import Matches

# Each is a distance in km and a difference in magnitude.
_EQUAL = (0.1, 0.005)
_CLOSE = (2.0, 0.1)
_LIKELY = (5.0, 0.25)
_POSSIBLE = (15.0, 0.5)
_IF_SIMULTANEOUS = (50.0, 1.0)

_EQUAL_DEPTH_KM = 0.5
_SEQUENCE_KM = 10.0
_FEWEST_FOR_ONE_CATALOGUE = 3

_SIMULTANEOUS_S = 75.0  # some files give whole minutes
_SAME_TIME_S = 600.0  # a file may give the start of the record
_HOUR_S = 3600.0
_TIME_ZONES = (*range(1, 15), 3.5, 4.5, 5.5, 5.75, 6.5, 9.5, 10.5)
_SPAN_S = {4: 366 * 24 * _HOUR_S, 10: 24 * _HOUR_S}
"""What a time of so many characters leaves open: a year or a day."""

AreDistinct = Callable[[str, str], bool]
"""Whether the motions of a new earthquake and of one of the bundle show that they are two."""


def events_of(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each, by id."""
    table = table.reindex(columns=["eqid", "eqLon", "eqLat", "mag", "Zhyp", "origin_time"])
    table["origin_time"] = table["origin_time"].where(table["origin_time"] != "")
    groups = table.groupby("eqid", sort=False)
    return groups.first().assign(mag=groups["mag"].median())


def _middles_and_spans(times: pd.Series) -> tuple[Floats, Floats]:
    """In seconds. Both are NaN where the time is unknown."""
    texts = times.fillna("NaT").to_numpy(str)
    starts = texts.astype("datetime64[s]")
    spans = np.array([_SPAN_S.get(len(text), 0.0) for text in texts])
    spans[np.isnat(starts)] = np.nan
    return starts.astype(float) + spans / 2, spans


@dataclass
class _Gaps:
    """Between each new earthquake and each of the bundle's, as (new, known)."""

    new: pd.DataFrame
    known: pd.DataFrame

    def __post_init__(self) -> None:
        ours = unit_vectors(self.new["eqLon"], self.new["eqLat"])
        theirs = unit_vectors(self.known["eqLon"], self.known["eqLat"])
        self.km = EARTH_RADIUS_KM * np.sqrt(np.maximum(2 - 2 * ours @ theirs.T, 0))
        self.magnitude = self._of("mag")
        self.depth_km = self._of("Zhyp")
        self.same_id = self.new.index.to_numpy()[:, None] == self.known.index.to_numpy()
        new_middle, new_span = _middles_and_spans(self.new["origin_time"])
        known_middle, known_span = _middles_and_spans(self.known["origin_time"])
        seconds = np.abs(new_middle[:, None] - known_middle)
        open_s = (new_span[:, None] + known_span) / 2
        self.simultaneous = (open_s == 0) & (seconds <= _SIMULTANEOUS_S)
        in_another_zone = np.zeros(seconds.shape, bool)
        for hours in _TIME_ZONES:
            in_another_zone |= np.abs(seconds - hours * _HOUR_S) <= _SIMULTANEOUS_S
        allowed_s = np.where(open_s > 0, open_s + max(_TIME_ZONES) * _HOUR_S, _SAME_TIME_S)
        self.at_other_times = (seconds > allowed_s) & ~in_another_zone

    def _of(self, column: str) -> Floats:
        return np.asarray(
            np.abs(self.new[column].to_numpy(float)[:, None] - self.known[column].to_numpy(float))
        )

    def within(self, limits: tuple[float, float]) -> Bools:
        """The pairs that are so near, and that their times do not set apart."""
        km, magnitude = limits
        return np.asarray((self.km <= km) & (self.magnitude <= magnitude + 1e-9) & ~self.at_other_times)

    def told(self, pairs: Bools) -> str:
        """Some pairs, for a message."""
        sentences = []
        for row in np.flatnonzero(pairs.any(axis=1)):
            columns = sorted(np.flatnonzero(pairs[row]), key=lambda column: self.km[row, column])
            known = [
                f"{self.known.index[column]} (M {self.known['mag'].iloc[column]:g}, {self.km[row, column]:.1f} km away)"
                for column in columns[:3]
            ]
            sentences.append(
                f"{self.new.index[row]} (M {self.new['mag'].iloc[row]:g}) and {' or '.join(known)}"
            )
        return first_few(sentences, "; ")

    def first(self, pairs: Bools) -> tuple[str, str]:
        """The ids of the nearest pair of the first new earthquake that has any."""
        row = int(pairs.any(axis=1).argmax())
        return self.new.index[row], self.known.index[np.where(pairs[row], self.km[row], np.inf).argmin()]


def _without_rivals(pairs: Bools) -> Bools:
    """The pairs in which neither earthquake is in another."""
    return np.asarray(pairs & (pairs.sum(axis=1, keepdims=True) == 1) & (pairs.sum(axis=0) == 1))


def _still_open(matched: Bools) -> Bools:
    return np.asarray(~matched.any(axis=1, keepdims=True) & ~matched.any(axis=0))


def _beyond_doubt(gaps: _Gaps, is_open: Bools) -> tuple[Bools, Bools]:
    """The pairs that are one earthquake for sure, and those that would be but for a rival."""
    equal = is_open & gaps.within(_EQUAL) & ~(gaps.depth_km > _EQUAL_DEPTH_KM)
    simultaneous = is_open & gaps.simultaneous & gaps.within(_IF_SIMULTANEOUS)
    matched = np.zeros(equal.shape, bool)
    for pairs in (equal & simultaneous, equal, simultaneous, (equal | simultaneous) & gaps.same_id):
        matched |= _without_rivals(pairs & _still_open(matched))
    return matched, (equal | simultaneous) & _still_open(matched)


def _are_of_one_catalogue(gaps: _Gaps, matched: Bools, possible: Bools) -> bool:
    """Then the file gives each of the bundle's earthquakes to the last digit, and one that is only near is another."""
    n_equal = int((matched & gaps.within(_EQUAL)).sum())
    n_unequal = int(matched.sum()) - n_equal
    n_near = int((possible & gaps.within(_LIKELY)).any(axis=1).sum())
    return n_equal >= max(_FEWEST_FOR_ONE_CATALOGUE, n_near) and not n_unequal


def _by_nearness(gaps: _Gaps, possible: Bools) -> tuple[Bools, Bools]:
    """The pairs that are near enough and have no rival, and those that aftershocks leave in doubt."""
    likely = possible & (gaps.within(_LIKELY) | gaps.same_id)
    in_sequence = (gaps.km <= _SEQUENCE_KM).sum(axis=1, keepdims=True) > 1
    matched = _without_rivals(likely) & (gaps.within(_CLOSE) | (gaps.within(_LIKELY) & ~in_sequence))
    return matched, likely & _still_open(matched)


def _question(gaps: _Gaps, doubts: Bools) -> InputError:
    new, known = gaps.first(doubts)
    return InputError(
        f"It is not clear whether these of the file's earthquakes and the bundle's are the same: {gaps.told(doubts)}. "
        f"For each, give --same-event '{new}={known}' if they are, or --same-event '{new}=' if it is a new one. "
        "With --new-if-unsure, all of them are new."
    )


def match_events(
    known: pd.DataFrame, new: pd.DataFrame, answers: Matches, new_if_unsure: bool, are_distinct: AreDistinct
) -> Matches:
    """For each new earthquake, the bundle's that it is. Both tables are as `events_of` gives them.

    Raises:
        InputError: naming the pairs that are in doubt, unless `answers` or `new_if_unsure` settle them.
    """
    gaps = _Gaps(new, known)
    is_open = ~new.index.isin(list(answers))[:, None] & ~known.index.isin(list(answers.values()))
    matched, doubts = _beyond_doubt(gaps, is_open)
    possible = is_open & gaps.within(_POSSIBLE) & _still_open(matched | doubts)
    if _are_of_one_catalogue(gaps, matched, possible):
        possible[:] = False
    for row, column in np.argwhere(possible):
        possible[row, column] = not are_distinct(new.index[row], known.index[column])
    near, unclear = _by_nearness(gaps, possible)
    doubts |= unclear
    if doubts.any() and not new_if_unsure:
        raise _question(gaps, doubts)
    if near.any():
        warn(
            f"These of the file's earthquakes and the bundle's are taken for the same: {gaps.told(near)}. To keep "
            f"one apart, give --same-event '{gaps.first(near)[0]}='."
        )
    if (apart := (possible | doubts) & _still_open(matched | near)).any():
        warn(
            f"These of the file's earthquakes and the bundle's are alike, and are kept apart: {gaps.told(apart)}. If "
            "two are the same, give --same-event '{}={}'.".format(*gaps.first(apart))
        )
    found: Matches = dict.fromkeys(new.index)
    for row, column in np.argwhere(matched | near):
        found[new.index[row]] = known.index[column]
    return found | answers
