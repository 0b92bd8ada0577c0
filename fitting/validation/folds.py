"""Which fold each record is held out in."""

import numbers
import os
import re
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from oq_ngmm.base.checks import whole
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.files import PathLike
from oq_ngmm.base.wording import first_few
from oq_ngmm.geometry.projection import Projection
from oq_ngmm.tables import read_table
from oq_ngmm.tables.table import Texts

Folds = int | PathLike | Mapping[str, object] | Mapping[int, object]
"""A number of folds, a file of ids and folds, or a mapping from id to fold."""

ID_COLUMN = {"event": "eqid", "station": "ssn", "place": "place", "magnitude": "eqid"}
"""What may be held out, and the column whose records stay together."""

PLACE_KM = 30.0

_ID_HEADERS = {"event": ("eqid", "event_id", "event"), "station": ("ssn", "statid", "station_id", "station")}
_NUMBER = re.compile(r"[-+]?\d+(\.\d+)?")


def sorted_ids(ids: Iterable[str]) -> list[str]:
    """Distinct ids: the numbers by value, then the rest as text."""
    return sorted(set(ids), key=lambda id_: (0, float(id_), id_) if _NUMBER.fullmatch(id_) else (1, 0.0, id_))


def dealt(ids: Iterable[str], count: int) -> dict[str, str]:
    """The sorted ids dealt in turn into folds 1 to `count`."""
    return {id_: str(place % count + 1) for place, id_ in enumerate(sorted_ids(ids))}


def _plain(label: object) -> str:
    """A spreadsheet writes a whole number as 3, 3.0 or 3,0."""
    return re.sub(r"^([-+]?\d+)[.,]0+$", r"\1", str(label).strip())


def read_folds(path: PathLike, by: str = "event") -> dict[str, str]:
    """A table of two columns, an id and its fold, as a mapping."""
    other = _ID_HEADERS["station" if by == "event" else "event"]
    table = read_table(path, expect=("fold", *_ID_HEADERS[by], *other), default_header=("id", "fold"))
    columns = list(table.to_frame())
    id_column, fold_column = table.find(*_ID_HEADERS[by]), table.find("fold")
    if id_column is None and (wrong := table.find(*other)):
        raise InputError(
            f"{table.name} gives folds by {wrong}, but {by}s are to be held out. Change --by, or the file."
        )
    if id_column is None or fold_column is None:
        if len(columns) != 2:
            raise InputError(
                f"{table.name} needs two columns, the {by}'s id and its fold. {table.describe_columns()}"
            )
        id_column = id_column or next(column for column in columns if column != fold_column)
        fold_column = next(column for column in columns if column != id_column)
    found: dict[str, str] = {}
    for row, (id_, fold) in enumerate(zip(table.texts(id_column), table.texts(fold_column), strict=True)):
        if not id_ or not fold:
            raise table.error(row, fold_column if id_ else id_column, "but a value is needed. Fill it in.")
        if found.setdefault(id_, _plain(fold)) != _plain(fold):
            raise table.error(row, id_column, f"which is already in fold {found[id_]}. Give it one fold.")
    return found


def _matched(given: Mapping[str, str], ids: list[str], by: str, source: str) -> dict[str, str]:
    """The fold of each id. One that has none is an error, since leaving it out would change the score."""
    loosely = {_plain(id_): fold for id_, fold in given.items()}
    found = {id_: given.get(id_, loosely.get(_plain(id_), "")) for id_ in ids}
    if lacking := [id_ for id_, fold in found.items() if not fold]:
        raise InputError(
            f"{source} has no fold for {len(lacking):,} of the {len(ids):,} {by}s: {first_few(lacking, most=5)}. "
            "Add them. Ids are text, so 007 is not 7."
        )
    if len(set(found.values())) < 2:
        raise InputError(f"{source} puts every {by} in one fold. Give two folds or more.")
    if len(given) > len(ids):
        warn(f"{source}: {len(given) - len(ids):,} {by}s have no usable record, and are ignored.")
    return found


def places_of(records: pd.DataFrame, projection: Projection) -> Texts:
    """The square of each record's event, numbered from 1: by columns from the west, and in each from the south."""
    epicentres = records.groupby("eqid")[["eqLon", "eqLat"]].transform("first")
    squares = np.floor(projection.to_km(epicentres["eqLon"], epicentres["eqLat"]) / PLACE_KM)
    return (np.unique(squares, axis=0, return_inverse=True)[1].ravel() + 1).astype(str).astype(object)


def split_by_magnitude(records: pd.DataFrame, large: float) -> Texts:
    """One fold, of the large events. The small ones are in none."""
    is_large = np.asarray(records["mag"] >= large)
    if is_large.all() or not is_large.any():
        raise InputError(
            f"--by magnitude needs events on both sides of M {large:g}, but they run from "
            f"{records['mag'].min():g} to {records['mag'].max():g}. Change --large."
        )
    return np.where(is_large, "1", "").astype(object)


def folds_of(records: pd.DataFrame, folds: Folds, by: str) -> Texts:
    """The name of each record's fold. All the records of an event, a station or a place share one."""
    column = records[ID_COLUMN[by]]
    ids = sorted_ids(column)
    if by not in _ID_HEADERS and (isinstance(folds, str | os.PathLike) or hasattr(folds, "items")):
        raise InputError(
            f"With --by {by}, give --folds a number. Folds of your own go by event or by station."
        )
    if isinstance(folds, str | os.PathLike):
        found = _matched(read_folds(folds, by), ids, by, str(folds))
    elif isinstance(folds, numbers.Real) or not hasattr(folds, "items"):
        count = whole(folds, "--folds", 2)
        if count > len(ids):
            raise InputError(f"--folds is {count}, but there are only {len(ids)} {by}s. Ask for fewer folds.")
        found = dealt(ids, count)
    else:
        found = _matched({str(id_): _plain(fold) for id_, fold in folds.items()}, ids, by, "`folds`")
    return np.array(column.map(found), dtype=object)
