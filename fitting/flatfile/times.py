"""When each earthquake happened, where a file says so in a way that cannot be misread."""

import re

import numpy as np
import pandas as pd

from oq_ngmm.fitting.flatfile.source import Source
from oq_ngmm.tables.table import Texts

_YEAR_FIRST = re.compile(
    r"((?:1[89]|2[01])\d\d)(?:[-/.]?(\d\d)[-/.]?(\d\d)(?:[T _]+(\d\d):?(\d\d)(?::?(\d\d)(?:[.,]\d*)?)?"
    r" ?(Z|UTC|[-+]\d\d:?\d\d)?)?)?"
)


def _as_iso(text: str) -> str:
    """As precise as it is given, down to seconds. Empty if it is no date."""
    if (match := _YEAR_FIRST.fullmatch(text)) is None:
        return ""
    year, month, day, hour, minute, second, zone = match.groups()
    if month is None:
        return str(year)
    try:
        if hour is None:
            return str(np.datetime64(f"{year}-{month}-{day}"))
        time = pd.Timestamp(
            f"{year}-{month}-{day}T{hour}:{minute}:{second or '00'}{(zone or '').strip('UTC')}"
        )
    except ValueError:
        return ""
    return str((time.tz_convert(None) if time.tzinfo else time).isoformat())


def _in_peers_columns(source: Source) -> tuple[list[str], Texts]:
    """PEER writes the year, the month and day, and the hour and minute as three whole numbers."""
    columns = [column for column in map(source.table.find, ("YEAR", "MODY", "HRMN")) if column is not None]
    if not columns or columns[0] != source.table.find("YEAR"):
        return [], np.full(len(source), "", dtype=object)
    times = pd.Series(source.table.texts(columns[0]))
    is_whole = pd.Series(True, times.index)
    for column, joint in zip(columns[1:], ("", "T"), strict=False):
        digits = pd.Series(source.table.texts(column))
        is_whole &= digits.str.fullmatch(r"\d{1,4}")
        times = times.where(~is_whole, times + joint + digits.str.zfill(4))
    return columns, times.to_numpy(object)


def read_times(source: Source) -> dict[str, Texts]:
    """`origin_time` as ISO 8601 text, if the file has years, dates or times that start with the year."""
    if "origin_time" in source.declined:
        return {}
    if column := source.column("origin_time"):
        columns = [column]
        texts = source.table.texts(column)
    else:
        columns, texts = _in_peers_columns(source)
    index, distinct = pd.factorize(texts)
    times = np.array([_as_iso(text) for text in distinct], dtype=object)[index]
    if not any(times):
        if "origin_time" in source.chosen:
            raise source.table.error(
                0, columns[0], "which is no time like 2016-11-13 or 2016-11-13T11:02:56."
            )
        return {}
    for role, column in zip(("origin_time", "origin_time, day", "origin_time, hour"), columns, strict=False):
        source.note(role, column)
    return {"origin_time": times}
