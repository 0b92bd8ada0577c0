"""The records behind imported tables: their ids and places, and what a flatfile adds."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from oq_ngmm.base.errors import InputError
from oq_ngmm.base.files import PathLike
from oq_ngmm.fitting.exchange.cell_files import crs_of
from oq_ngmm.fitting.exchange.covariates import COLUMN_OF_TERM
from oq_ngmm.fitting.exchange.result_files import ResultFiles, rows_by_rsn
from oq_ngmm.fitting.flatfile import read_scenarios
from oq_ngmm.fitting.flatfile.likely import OPTIONAL
from oq_ngmm.geometry.estimates import great_circle_km
from oq_ngmm.model.fitted import RECORD_COLUMNS
from oq_ngmm.tables import read_table

_PLACES = ["eqLon", "eqLat", "staLon", "staLat"]


def find_crs(files: ResultFiles, flatfile: PathLike | None) -> str:
    """The projection that the first of the tables to name one names."""
    crs = crs_of(files.coefficients) or (files.cells.crs if files.beside("catten").exists() else None)
    if crs is None and flatfile is not None:
        crs = crs_of(read_table(flatfile, expect=("rsn", "eqid", "ssn")))
    if crs is not None:
        return crs
    raise InputError(f"{files.path} has no UTMzone. Give the projection of its km, as in --crs EPSG:32611.")


def _from_flatfile(flatfile: PathLike, rsn: pd.Index, crs: str) -> pd.DataFrame:
    table = read_table(flatfile, expect=("rsn", "eqid", "ssn"))
    found = read_scenarios(flatfile, crs=crs).table
    covariates = {name: table.numbers(name) for name in COLUMN_OF_TERM.values() if table.find(name)}
    found = found.filter(RECORD_COLUMNS).assign(**covariates)
    return found.iloc[rows_by_rsn(table, rsn)].reset_index(drop=True)


def records_of(files: ResultFiles, flatfile: PathLike | None, crs: str) -> pd.DataFrame:
    """A row for each row of the coefficients. The places are those of the table's km, which the fit used."""
    places = read_scenarios(files.path, crs=crs, columns=dict.fromkeys(OPTIONAL, "")).table.reindex(
        columns=_PLACES
    )
    for row, column in np.argwhere(places.isna().to_numpy())[:1]:
        raise InputError(f"{files.coefficients.where(int(row))}: {_PLACES[column]} is unknown. Fill it in.")
    records = files.ids.join(places.round(10))
    if flatfile is None:
        return records
    more = _from_flatfile(flatfile, pd.Index(records["rsn"]), crs)
    if {"staLon", "staLat"} <= set(more):
        apart = great_circle_km(
            *(each[name].to_numpy() for each in (records, more) for name in ("staLon", "staLat"))
        )
        if (apart > 5).any():
            raise InputError(
                f"{flatfile} and {files.path} put rsn {records['rsn'][np.nanargmax(apart)]} at different "
                "stations. Give the flatfile that was fitted."
            )
    return records.join(more.drop(columns=_PLACES, errors="ignore"))


def all_records(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The records of several IMTs, each once."""
    joined = pd.concat(tables, ignore_index=True)
    distinct = joined.drop_duplicates(["rsn", "eqid", "ssn"])
    if distinct["rsn"].duplicated().any():
        raise InputError(
            f"rsn {distinct['rsn'][distinct['rsn'].duplicated()].iloc[0]} is another record in another IMT's "
            "table. Import tables of one flatfile together."
        )
    return distinct.assign(mag=distinct.get("mag", np.nan)).reset_index(drop=True)


def with_epicentral_distances(records: pd.DataFrame) -> pd.DataFrame:
    """The records with an Rrup from their places alone."""
    return records.assign(Rrup=great_circle_km(*(records[name].to_numpy() for name in _PLACES)))
