"""A known earthquake's or station's term is relative to the bundle's account of it, so new records take that."""

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Bools, Ints
from oq_ngmm.base.columns import column_of
from oq_ngmm.base.errors import warn
from oq_ngmm.base.site_parameters import measured_column
from oq_ngmm.base.wording import first_few
from oq_ngmm.fitting.flatfile import Records
from oq_ngmm.geometry.basin_depths import DEPTHS
from oq_ngmm.model.fitted import FittedModel

_OF_EVENTS = ("mag", "eqLon", "eqLat", "Zhyp", "Ztor", "rake", "dip", "width", "Zmid", "origin_time")
_OF_RUPTURES = ("rupLon", "rupLat", "strike", "length")
_NOTABLE_MAGNITUDE = 0.02
_NOTABLE_RATIO = 0.1


def _put(table: pd.DataFrame, column: str, values: pd.Series, rows: Bools) -> None:
    if rows.any():
        table[column] = values.where(rows, table.get(column, np.nan))


def _warn_of_changes(
    records: Records, column: str, ids: pd.Series, own: pd.Series, changed: pd.Series
) -> None:
    if not changed.any():
        return
    given = records.table[column]
    named = ids + " (" + given.map("{:g}".format) + " given, " + own.map("{:g}".format) + " taken)"
    message = (
        f"{records.source}: {column} is not the bundle's for {first_few(list(named[changed].unique()))}."
    )
    if any(f"res_{imt}" in records.table for imt in records.imts):
        warn(
            f"{message} Its terms are relative to its own values, and the file's residuals cannot be worked out again "
            "for those. Give the motions, or residuals that were made with the bundle's values."
        )
    else:
        warn(f"{message} Its terms are relative to its own values, so those are used.")


def with_known_events(records: Records, model: FittedModel, known_ids: pd.Series) -> Records:
    """The records with the bundle's magnitudes, hypocentres and ruptures. `known_ids` is NaN for a new earthquake."""
    table = records.table.copy()
    columns = [name for name in (*_OF_EVENTS, *_OF_RUPTURES) if name in model.records]
    groups = model.records[columns].replace("", np.nan).groupby(model.records["eqid"])
    # What differs among an earthquake's own records, as a depth may on a rupture of many planes, stays the file's.
    events = groups.first().where(groups.nunique() == 1).assign(mag=groups["mag"].median())
    own = events.reindex(known_ids).set_index(table.index)
    if "mag" in table:
        changed = (table["mag"] - own["mag"]).abs() > _NOTABLE_MAGNITUDE
        _warn_of_changes(records, "mag", table["eqid"], own["mag"], changed)
    for column in columns:
        rows = known_ids.notna() if column in _OF_RUPTURES else own[column].notna()
        _put(table, column, own[column], rows.to_numpy())
    return records.with_table(table)


def of_known_stations(model: FittedModel, columns: list[str], station_rows: Ints) -> pd.DataFrame:
    """For each new record, what the bundle has of its station. NaN for a new one."""
    known = model.records[[name for name in columns if name in model.records]].replace("", np.nan)
    return known.groupby(model.stations.row_of_record).first().reindex(station_rows).reset_index(drop=True)


def with_known_stations(records: Records, model: FittedModel, station_rows: Ints) -> Records:
    """The records with the bundle's coordinates, Vs30, basin depths and site parameters."""
    table = records.table.copy()
    columns = ["staLon", "staLat", "Vs30", *DEPTHS, *map(column_of, model.spec.site_parameters)]
    own = of_known_stations(model, list(dict.fromkeys(columns)), station_rows).set_index(table.index)
    for column in own:
        if column in table and own[column].dtype.kind == table[column].dtype.kind == "f":
            changed = (table[column] - own[column]).abs() > _NOTABLE_RATIO * own[column].abs()
            _warn_of_changes(records, column, table["ssn"], own[column], changed)
        # A depth that was unknown in the fit stays so, or the basin would count twice.
        rows = station_rows >= 0 if column in DEPTHS else own[column].notna().to_numpy()
        _put(table, column, own[column], rows)
    return records.with_table(table)


def with_measured_depths(table: pd.DataFrame, model: FittedModel, station_rows: Ints) -> pd.DataFrame:
    """A known station's depth may be an estimate, which a term on that depth must not take for a measurement."""
    table = table.copy()
    own = of_known_stations(model, list(map(measured_column, DEPTHS)), station_rows)
    for column in own:
        _put(table, column, own[column], station_rows >= 0)
    return table
