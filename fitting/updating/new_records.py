"""A file's records as a bundle's own: with its ids, its account of what it knows, and residuals from its backbone."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Ints
from oq_ngmm.base.errors import InputError, NgmmWarning, warn
from oq_ngmm.base.wording import first_few
from oq_ngmm.fitting.flatfile import Records
from oq_ngmm.fitting.planning.dataset import ALWAYS_NEEDED, Dataset, dataset_of, with_geometry, with_responses
from oq_ngmm.fitting.updating.adopting import with_known_events, with_known_stations, with_measured_depths
from oq_ngmm.fitting.updating.answers import Matches, checked_answers, free_ids
from oq_ngmm.fitting.updating.events import events_of, match_events
from oq_ngmm.fitting.updating.stations import first_at_their_places, match_stations
from oq_ngmm.geometry.stations import KEYED_BY_PLACE
from oq_ngmm.model.fitted import FittedModel

ALREADY_KNOWN = "already in the bundle"

_SCATTER_OF_COPIES = 0.2
_SHIFT_OF_COPIES = 1.0
"""In ln. Two versions of one earthquake's residuals scatter by less, and another magnitude shifts them by less."""


@dataclass(frozen=True)
class Matching:
    """What the user says of the file's earthquakes, stations and records. `update` describes each."""

    same_events: Mapping[str, str | None] | None = None
    same_stations: Mapping[str, str | None] | None = None
    new_if_unsure: bool = False
    skip_known: bool = False


@dataclass(frozen=True)
class NewRecords:
    """Ready to join a bundle's."""

    data: Dataset
    """With the bundle's ids."""
    records: Records
    """The same rows with all their columns, and the file's ids."""
    known: pd.DataFrame
    """For each row, the bundle's `eqid` and `ssn`, where it has them."""

    def matches(self, column: str) -> dict[str, str]:
        """Of `eqid` or `ssn`: the file's ids → the bundle's."""
        known = self.known[column].dropna()
        return dict(zip(self.records.table[column].iloc[known.index], known, strict=True))

    def only(self, kept: Records) -> "NewRecords":
        """Those that are left when some have been dropped from `records`."""
        rows = np.isin(self.records.lines, kept.lines)
        data = self.data.take(rows)
        responses = {imt: each for imt, each in data.responses.items() if not np.isnan(each).all()}
        origin = {**data.origin, "dropped": dict(kept.dropped), "estimated": dict(kept.estimated)}
        known = self.known[rows].reset_index(drop=True)
        return NewRecords(replace(data, responses=responses, origin=origin), kept, known)


def _ready(records: Records, model: FittedModel, imts: list[str], known_events: Matches) -> Records:
    def with_theirs(some: Records) -> Records:
        return with_known_events(some, model, some.table["eqid"].map(known_events))

    records = with_geometry(with_theirs(records), model.spec, ALWAYS_NEEDED, model.backbone)
    # Once more, since a rupture that the bundle left open may have been fitted to the new distances.
    return with_responses(with_theirs(records), model.spec, model.backbone, imts)


class _SharedStations:
    """What the motions say of two earthquakes that the same stations recorded."""

    def __init__(self, records: Records, model: FittedModel, imts: list[str], known_ssn: pd.Series) -> None:
        self._records = records
        self._model = model
        self._imts = imts
        self._known_ssn = known_ssn

    @cached_property
    def _gaps(self) -> pd.Series:
        """Between two records of one station, the mean difference of the responses, by their earthquakes."""
        model = self._model
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NgmmWarning)  # they come again with the final residuals
            records = _ready(self._records, model, self._imts, {})
        data = dataset_of(records, model.spec, model.backbone, model.projection)
        new = pd.DataFrame({"new": data.records["eqid"], "ssn": self._known_ssn.loc[data.lines].to_numpy()})
        known = model.records[["eqid", "ssn"]].reset_index(names="known_row")
        pairs = new.reset_index(names="row").dropna().merge(known, on="ssn")
        gaps = {
            imt: response[pairs["row"]] - model.fits[imt].response[pairs["known_row"]]
            for imt, response in data.responses.items()
        }
        return (
            pd.DataFrame(gaps)
            .mean(axis=1)
            .set_axis(pd.MultiIndex.from_frame(pairs[["new", "eqid"]]))
            .sort_index()
        )

    def show_two(self, new: str, known: str) -> bool:
        """Whether they differ by more than two versions of the same records could."""
        if self._known_ssn.isna().all() or (new, known) not in self._gaps.index:
            return False
        gaps = self._gaps.loc[[(new, known)]].dropna()
        return bool(
            (gaps.abs() > _SHIFT_OF_COPIES).any() or (len(gaps) > 2 and gaps.std() > _SCATTER_OF_COPIES)
        )


def _without_known(records: Records, model: FittedModel, ids: pd.DataFrame, skip_known: bool) -> Records:
    """`ids` has the bundle's `eqid` and `ssn` of each record, where it has them."""
    is_known = pd.MultiIndex.from_frame(ids).isin(pd.MultiIndex.from_frame(model.records[["eqid", "ssn"]]))
    if is_known.all():
        raise InputError(
            f"The bundle already has every record of {records.source}. If they are another instrument's, give "
            f"--same-station '{records.table['ssn'].iloc[0]}='."
        )
    if is_known.any() and not skip_known:
        named = [
            f"line {line} (its {known.eqid} at {known.ssn})"
            for line, known in zip(records.lines[is_known], ids[is_known].itertuples(), strict=True)
        ]
        raise InputError(
            f"{records.source} has records that the bundle already has, which would count twice: {first_few(named)}. "
            "Remove them, or give --skip-known. If one is another instrument's, give "
            f"--same-station '{records.table['ssn'][is_known].iloc[0]}='."
        )
    return records.without({ALREADY_KNOWN: is_known})


def _ids_in_bundle(own: pd.Series, known: pd.Series, in_use: pd.Series, what: str) -> pd.Series:
    """The `known` ids, and free ones where there are none."""
    free = free_ids(own[known.isna()].unique(), set(in_use))
    if renamed := [f"{name} becomes {new}" for name, new in free.items() if name != new]:
        warn(
            f"Some of the file's {what} share only their ids with the bundle's, and stay apart: {first_few(renamed)}."
        )
    return known.where(known.notna(), own.map(free))


def _known_ssn(model: FittedModel, station_rows: Ints) -> pd.Series:
    return model.stations.table["ssn"].reindex(station_rows).reset_index(drop=True)


def new_records(records: Records, model: FittedModel, imts: list[str], matching: Matching) -> NewRecords:
    """Those of a file, at some IMTs that both it and the model have.

    Raises:
        InputError: if a match is in doubt, or the model has one of the records already.
    """
    table = records.table
    of_stations = checked_answers(
        "--same-station", matching.same_stations, set(table["ssn"]), set(model.records["ssn"])
    )
    of_events = checked_answers(
        "--same-event", matching.same_events, set(table["eqid"]), set(model.records["eqid"])
    )
    station_rows = match_stations(model, table, of_stations, matching.new_if_unsure)
    known_ssn = _known_ssn(model, station_rows)
    row_by_line = pd.Series(station_rows, records.lines)
    records = with_known_stations(records, model, station_rows)
    shared = _SharedStations(records, model, imts, known_ssn.set_axis(records.lines))
    events = match_events(
        events_of(model.records), events_of(table), of_events, matching.new_if_unsure, shared.show_two
    )
    ids = pd.DataFrame({"eqid": table["eqid"].map(events).to_numpy(object), "ssn": known_ssn})
    records = _ready(_without_known(records, model, ids, matching.skip_known), model, imts, events)

    data = dataset_of(records, model.spec, model.backbone, model.projection)
    station_rows = row_by_line.loc[records.lines].to_numpy()
    own = data.records
    known_eqid = own["eqid"].map(events).astype(object)
    known_ssn = _known_ssn(model, station_rows).astype(object)
    table = with_measured_depths(own, model, station_rows).assign(
        eqid=_ids_in_bundle(own["eqid"], known_eqid, model.records["eqid"], "earthquakes"),
        ssn=_ids_in_bundle(own["ssn"], known_ssn, model.records["ssn"], "stations"),
    )
    is_by_place = first_at_their_places(model, table[station_rows < 0]).reindex(table.index, fill_value=False)
    if KEYED_BY_PLACE in model.records:
        is_by_place |= table["ssn"].isin(model.records["ssn"][model.records[KEYED_BY_PLACE] == 1])
    if np.any(is_by_place):
        table[KEYED_BY_PLACE] = is_by_place.astype(float)
    return NewRecords(
        replace(data, records=table), records, pd.DataFrame({"eqid": known_eqid, "ssn": known_ssn})
    )
