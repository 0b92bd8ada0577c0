"""From a file or a DataFrame to records, or to scenarios."""

from dataclasses import replace
from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Bools
from oq_ngmm.base.checks import known_keywords
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.files import PathLike
from oq_ngmm.base.imts import central_period, sorted_imts, why_unsupported
from oq_ngmm.fitting.flatfile.consistency import check_consistency
from oq_ngmm.fitting.flatfile.coordinates import read_coordinates
from oq_ngmm.fitting.flatfile.housing import read_housing, warn_of_housing
from oq_ngmm.fitting.flatfile.ids import read_ids
from oq_ngmm.fitting.flatfile.layouts import ALIASES
from oq_ngmm.fitting.flatfile.likely import likely_columns, require_columns, warn_of_unread_motions
from oq_ngmm.fitting.flatfile.metadata import read_metadata
from oq_ngmm.fitting.flatfile.motions import read_motions
from oq_ngmm.fitting.flatfile.options import FlatfileKeywords, FlatfileOptions
from oq_ngmm.fitting.flatfile.records import Records, ScenarioTable
from oq_ngmm.fitting.flatfile.selection import (
    check_extent,
    only_imts,
    reasons_to_drop,
    unselected,
    without_copies,
)
from oq_ngmm.fitting.flatfile.source import Source
from oq_ngmm.fitting.flatfile.times import read_times
from oq_ngmm.fitting.flatfile.total_residuals import read_tot
from oq_ngmm.fitting.flatfile.trace_rows import trace_rows
from oq_ngmm.fitting.flatfile.units import family_of
from oq_ngmm.fitting.flatfile.usable import doubt_about_limits, has_limits
from oq_ngmm.tables import Table, read_table
from oq_ngmm.tables.limits import check_shape


def _source(function: str, given: PathLike | pd.DataFrame, keywords: FlatfileKeywords) -> Source:
    known_keywords(function, keywords, FlatfileKeywords.__annotations__)
    options = FlatfileOptions(**keywords)
    if isinstance(given, pd.DataFrame):
        if given.empty:
            raise InputError("The table is empty. Give one with columns and rows.")
        check_shape("The table", *given.shape)
        return Source(Table.from_frame(given), options)
    names = [*filter(None, options.columns.values()), *(name for names in ALIASES.values() for name in names)]
    table = read_table(
        given, expect=names, encoding=options.encoding, decimal=options.decimal, sheet=options.sheet
    )
    return Source(table, options)


def _with_doubts(records: Records, source: Source, doubts: dict[str, str]) -> Records:
    """The records with what is open about their IMTs, which stops only those who use them."""
    notes = [*source.notes, *filter(None, map(why_unsupported, records.ignored))]
    if "AvgSA" in records.imts and has_limits(source):
        notes.append("AvgSA does not say its periods, so it is taken as usable in every record.")
    if spectral := [imt for imt in records.imts if central_period(imt) and imt in records.table]:
        if doubt := doubt_about_limits(source, records.component == "vertical"):
            doubts |= dict.fromkeys(spectral, doubt)
        elif not has_limits(source) and source.options.filter_factor:
            notes.append(
                "The file has no column of usable periods or filters, so every period is taken as usable."
            )
    for doubt in dict.fromkeys(doubts.values()):
        warn(doubt)
    if records.imts and records.component is None:
        notes.append(
            "The file does not say its component, so it is taken for the backbone's own, or RotD50 with a form."
        )
    return replace(records, doubts=doubts, notes=tuple(notes))


def _refuse_unused_units(source: Source) -> None:
    read = {*source.read, *source.readings()}
    read |= {
        name for role in read for name in (family_of(role), role.partition("_")[0]) if role not in ALIASES
    }
    for role in {*source.given_units, *source.motion_units} - read:
        raise source.lacks(f"{role}, whose unit --column-units gives", f"Name it with --column {role}=NAME.")


def _selected(source: Source, left_out: dict[str, Bools]) -> Bools:
    return np.asarray(~np.any([np.zeros(len(source), bool), *left_out.values()], axis=0))


def _records(source: Source) -> Records:
    places, crs = read_coordinates(source, for_records=True)
    require_columns(source, places)
    left_out = unselected(source)
    columns = read_ids(source, places) | read_metadata(source, places) | read_times(source)
    columns |= {name: source.numbers(name) for name in ("x_2", "x_3") if source.has(name)}
    housing = read_housing(source)
    if source.options.free_field:
        left_out |= housing.marked | housing.unknown
    table = pd.DataFrame(columns)
    sensors = table[["eqid", "ssn"]].assign(depth=source.numbers("sensor_depth"))
    record = sensors.groupby(list(sensors), dropna=False, sort=False).ngroup().to_numpy()
    traces = trace_rows(source, record, _selected(source, left_out))
    left_out |= traces.left_out
    motions = read_motions(source, table, traces, _selected(source, left_out))
    measures = motions.columns | read_tot(source, has_motions=bool(motions.columns))
    warn_of_unread_motions(
        source, [name.removeprefix("res_") for name in measures.keys() - motions.from_pairs]
    )
    filled = {name: values for name, values in measures.items() if not np.isnan(values).all()}
    if measures and not filled:
        raise InputError(
            f"{source.name} has no usable value in {', '.join(list(measures)[:5])}. Fill them in."
        )
    table, likely = pd.DataFrame(columns | filled), likely_columns(source, places)
    _refuse_unused_units(source)
    records = Records(
        table,
        layout="ngmm_tools" if source.options.tot_omits is not None else source.layout.name,
        imts=tuple(sorted_imts(name.removeprefix("res_") for name in filled)),
        settings=source.settings,
        crs=crs,
        source=Path(source.name).name,
        sha256=source.table.sha256,
        units=motions.units,
        unusable=motions.unusable,
        min_records=source.options.min_records,
        origins=pd.DataFrame({"line": source.table.lines}),
        columns=source.readings(),
        ignored=tuple(source.ignored()),
        components=motions.components,
        component_from=motions.component_from,
        likely=likely,
        units_from=motions.units_from,
        components_offered=motions.offered,
    )
    records = records.with_table(table, source.marks)
    records = records.without(left_out | reasons_to_drop(records, source.options))
    if records.imts:
        records = only_imts(records, [imt for imt in records.imts if records.usable(imt).any()])
    records = without_copies(records)
    check_extent(records)
    check_consistency(records, source)
    warn_of_housing(source, housing, np.isin(source.table.lines, records.lines))
    return _with_doubts(records, source, motions.doubts)


def _scenarios(source: Source) -> pd.DataFrame:
    places = read_coordinates(source)[0]
    columns = read_metadata(source, places)
    if not columns:
        raise source.lacks(
            "any part of a scenario", "Name them like mag, eqLat, eqLon, staLat, staLon and Rrup."
        )
    likely_columns(source, places)
    _refuse_unused_units(source)
    for how, rows in source.marks.items():
        if rows.any():
            warn(f"Estimated in {rows.sum():,} of {len(source):,} rows: {how}.")
    return pd.DataFrame(columns)


def read_flatfile(path: PathLike, **options: Unpack[FlatfileKeywords]) -> Records:
    """Read a flatfile of motions, of residuals, or of geometry alone, in any known layout.

    Args:
        path: delimited text or .xlsx, plain or packed.
        **options: the fields of `FlatfileOptions`, such as `min_mag`, or `max_distance` in km.

    Returns:
        The kept records in the canonical columns and units, with an account of the other rows.

    Raises:
        InputError: naming the file, the line or column, and the mend.

    Examples:
        >>> import tempfile
        >>> lines = ["eqid,ssn,mag,eqLat,eqLon,staLat,staLon,PGA (gal)", "1,A,6,42,13,42.1,13,196.133"]
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = Path(folder, "records.csv")
        ...     _ = path.write_text("\\n".join([*lines, "2,A,3.5,42,13,42.1,13,5"]))
        ...     records = read_flatfile(path, min_mag=4)
        >>> records.table["PGA"].round(3).tolist(), records.dropped
        ([0.2], {'magnitude below 4': 1})
    """
    return _records(_source("read_flatfile", path, options))


def records_from_frame(frame: pd.DataFrame, **options: Unpack[FlatfileKeywords]) -> Records:
    """As `read_flatfile`, for a DataFrame.

    Args:
        frame: a row for each record, in any known layout. Messages count its rows from 0.
        **options: the fields of `FlatfileOptions`.

    Returns:
        The kept records in the canonical columns and units, with an account of the other rows.
    """
    return _records(_source("records_from_frame", frame, options))


def read_scenarios(path: PathLike, **options: Unpack[FlatfileKeywords]) -> ScenarioTable:
    """Read a table that needs neither ids nor motions. No row is dropped, and what is unknown is NaN.

    Args:
        path: delimited text or .xlsx, with a row for each earthquake and site.
        **options: the fields of `FlatfileOptions` that say how to read a table, such as `columns`.

    Returns:
        The file's own columns, and the canonical ones that `Model.predict` takes.
    """
    source = _source("read_scenarios", path, options)
    return ScenarioTable(source.table.to_frame(), _scenarios(source))


def scenarios_from_frame(frame: pd.DataFrame, **options: Unpack[FlatfileKeywords]) -> ScenarioTable:
    """As `read_scenarios`, for a DataFrame.

    Args:
        frame: a row for each earthquake and site, under any known headers.
        **options: the fields of `FlatfileOptions` that say how to read a table, such as `columns`.

    Returns:
        The frame's own columns, and the canonical ones that `Model.predict` takes.

    Examples:
        >>> frame = pd.DataFrame({"magnitude": [6.5], "Z2.5 (m)": [2000], "hypo_depth": [-999]})
        >>> scenarios_from_frame(frame).table.to_dict("records")
        [{'mag': 6.5, 'Zhyp': nan, 'Z2pt5': 2.0}]
    """
    table = _scenarios(_source("scenarios_from_frame", frame, options))
    return ScenarioTable(frame.reset_index(drop=True), table)
