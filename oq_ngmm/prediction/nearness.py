"""How many records, and of how many earthquakes, are like a scenario in magnitude, distance and Vs30 at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Bools, Floats, Ints, compiled
from oq_ngmm.geometry.estimates import estimate_columns
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.prediction.averaging import USUAL, Averaging
from oq_ngmm.prediction.imt_functions import imt_function

FEWEST_EVENTS = 3
"""With fewer `near_events`, the records near a scenario are thin."""

_NEAR_FIELD_KM = 6.0
_ROUNDING = 1e-6  # a limit itself is near, also where the engine has passed a number in single precision
_MAG_REACH = 0.5 + _ROUNDING
_LN_DISTANCE_REACH = float(np.log(2)) + _ROUNDING
_LN_VS30_REACH = float(np.log(1.5)) + _ROUNDING


@dataclass(frozen=True)
class NearCounts:
    """Whole numbers as (IMTs, scenarios). NaN where they cannot be counted."""

    records: Floats
    events: Floats


@dataclass(frozen=True)
class _Points:
    """Records or scenarios, on the three axes of nearness."""

    mag: Floats
    ln_distance: Floats
    ln_vs30: Floats

    @property
    def known(self) -> Bools:
        """Those that have all three."""
        return np.asarray(np.isfinite(self.mag + self.ln_distance + self.ln_vs30))


def _points_of(table: pd.DataFrame) -> _Points:
    """An unknown Rrup is estimated from the other columns, as it is for a backbone."""
    filled = estimate_columns(table, ["Rrup"])[0].reindex(columns=["mag", "Rrup", "Vs30"])
    distance_km = np.hypot(filled["Rrup"].to_numpy(float), _NEAR_FIELD_KM)
    return _Points(filled["mag"].to_numpy(float), np.log(distance_km), np.log(filled["Vs30"].to_numpy(float)))


def _by_magnitude(scenarios: _Points, recorded_mags: Floats) -> list[Ints]:
    """The known scenarios, in groups that are near the same recorded magnitudes, each by Vs30 and then distance."""
    rows = np.flatnonzero(scenarios.known)
    mags = np.unique(recorded_mags)
    first = np.searchsorted(mags, scenarios.mag[rows] - _MAG_REACH, "left")
    stop = np.searchsorted(mags, scenarios.mag[rows] + _MAG_REACH, "right")
    group = first + stop  # neither ever falls as the magnitude rises, so the sum fixes both
    order = np.lexsort((scenarios.ln_distance[rows], scenarios.ln_vs30[rows], group))
    starts = np.flatnonzero(np.diff(group[order])) + 1
    return np.split(rows[order], starts) if len(rows) else []


@compiled
def _count_in_windows(
    first: Ints, stop: Ints, ln_vs30: Floats, record_ln_vs30: Floats, record_event: Ints, n_events: int
) -> Ints:
    """For each scenario, the records from `first` to before `stop` that are near in Vs30, and their events.

    Scenarios of one Vs30 come together and by distance, so their window slides along the records, and only those
    that enter or leave it are looked at. The result is (2, scenarios).
    """
    counts = np.zeros((2, len(first)), np.int64)
    records_of_event = np.zeros(n_events, np.int64)
    records = 0
    events = 0
    left = 0
    right = 0
    for scenario in range(len(first)):
        if scenario == 0 or ln_vs30[scenario] != ln_vs30[scenario - 1]:  # start an empty window
            for record in range(left, right):
                records_of_event[record_event[record]] = 0
            records = 0
            events = 0
            left = first[scenario]
            right = first[scenario]
        for record in range(right, stop[scenario]):
            if abs(record_ln_vs30[record] - ln_vs30[scenario]) <= _LN_VS30_REACH:
                records += 1
                events += records_of_event[record_event[record]] == 0
                records_of_event[record_event[record]] += 1
        for record in range(left, first[scenario]):
            if abs(record_ln_vs30[record] - ln_vs30[scenario]) <= _LN_VS30_REACH:
                records -= 1
                records_of_event[record_event[record]] -= 1
                events -= records_of_event[record_event[record]] == 0
        left = first[scenario]
        right = stop[scenario]
        counts[0, scenario] = records
        counts[1, scenario] = events
    return counts


def _count(
    scenarios: _Points, groups: Sequence[Ints], records: _Points, counted: Bools, event: Ints
) -> Floats:
    """The near records and events among the `counted` records, as (2, scenarios)."""
    counts = np.full((2, len(scenarios.mag)), np.nan)
    if not counted.any():
        return counts
    by_distance = np.flatnonzero(counted)[np.argsort(records.ln_distance[counted])]
    mags = records.mag[by_distance]
    n_events = int(event.max()) + 1
    for rows in groups:
        mag = scenarios.mag[rows[0]]
        alike = by_distance[(mags >= mag - _MAG_REACH) & (mags <= mag + _MAG_REACH)]
        recorded = records.ln_distance[alike]
        first = np.searchsorted(recorded, scenarios.ln_distance[rows] - _LN_DISTANCE_REACH, "left")
        stop = np.searchsorted(recorded, scenarios.ln_distance[rows] + _LN_DISTANCE_REACH, "right")
        counts[:, rows] = _count_in_windows(
            first, stop, scenarios.ln_vs30[rows], records.ln_vs30[alike], event[alike], n_events
        )
    return counts


def _usable(model: FittedModel, imt: str, averaging: Averaging) -> Bools:
    """The records that are usable at every fitted IMT that taught an IMT."""
    fitted = imt_function(model, imt, averaging).taught_by
    return np.asarray(np.all([~np.isnan(model.fits[each].response) for each in fitted], axis=0))


def near_limits(mag: float, rrup_km: float) -> tuple[Floats, Floats]:
    """The least and greatest magnitude, and the same of Rrup in km, of the records that are near a scenario."""
    sides = np.array([-1, 1])
    distances_km = np.hypot(rrup_km, _NEAR_FIELD_KM) * np.exp(sides * _LN_DISTANCE_REACH)
    return mag + sides * _MAG_REACH, np.sqrt(np.maximum(distances_km**2 - _NEAR_FIELD_KM**2, 0))


def records_about(
    model: FittedModel, imt: str, mag: float, rrup_km: float, vs30: float, averaging: Averaging = USUAL
) -> pd.DataFrame:
    """The records that are usable at an IMT and have a magnitude and a distance, as `near_counts` judges them.

    The columns are `eqid`, `ssn`, `mag`, `Rrup` in km, `like_vs30`, and `near` for those that it would count.
    """
    records = _points_of(model.records)
    rrups_km = np.sqrt(np.maximum(np.exp(2 * records.ln_distance) - _NEAR_FIELD_KM**2, 0))
    mags, distances_km = near_limits(mag, rrup_km)
    table = model.records[["eqid", "ssn"]].assign(mag=records.mag, Rrup=rrups_km)
    table["like_vs30"] = np.abs(records.ln_vs30 - np.log(vs30)) <= _LN_VS30_REACH
    table["near"] = table["like_vs30"] & table["mag"].between(*mags) & table["Rrup"].between(*distances_km)
    return table[_usable(model, imt, averaging)].dropna(subset=["mag", "Rrup"])


def near_counts(
    model: FittedModel, imts: Sequence[str], table: pd.DataFrame, averaging: Averaging = USUAL
) -> NearCounts:
    """Count the records within 0.5 in magnitude, a factor of 2 in √(Rrup² + 6²) and a factor of 1.5 in Vs30.

    Only those that are usable at an IMT count, and between two periods those usable at both. For a Fourier model's
    period, they are those usable at the frequency that it weighs most. A record that lacks one of the three is near
    nothing.

    Args:
        model: whose records are counted.
        imts: fitted IMTs, or periods between them.
        table: the scenarios, with `mag`, `Vs30` in m/s, and `Rrup` in km or what it can be estimated from.
        averaging: the periods of an AvgSA that was not fitted. Its records are those usable at them all.

    Returns:
        The numbers of records and of their events. They are NaN for a scenario that lacks one of the three, and
        for all scenarios at an IMT that has no record with all three.
    """
    scenarios = _points_of(table)
    records = _points_of(model.records)
    event = model.records["eqid"].factorize()[0]
    groups = _by_magnitude(scenarios, records.mag[records.known])
    by_records: dict[bytes, Floats] = {}  # many IMTs have the same records
    counts = np.empty((2, len(imts), len(table)))
    for index, imt in enumerate(imts):
        counted = records.known & _usable(model, imt, averaging)
        key = counted.tobytes()
        if key not in by_records:
            by_records[key] = _count(scenarios, groups, records, counted, event)
        counts[:, index] = by_records[key]
    return NearCounts(counts[0], counts[1])
