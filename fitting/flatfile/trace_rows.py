"""Files that give a record several rows: one for each trace, or for each component."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Bools, Ints
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.fitting.flatfile.imt_headers import parse_header
from oq_ngmm.fitting.flatfile.meanings import words_of
from oq_ngmm.fitting.flatfile.source import Source
from oq_ngmm.fitting.flatfile.traces import (
    COMPONENTS,
    HORIZONTAL,
    HORIZONTAL_PAIRS,
    component_named,
    is_vertical,
    mark_of,
)
from oq_ngmm.tables.canonical import UNKNOWN_TEXTS

_HEADER = re.compile(r"(?:chan(?:nel)?|cha|dir(?:ection)?|orient(?:ation)?|trace|axis)(?: code| name| id)?")
_PLACE_IN_PAIRS = {
    m: (rank, side) for rank, pair in enumerate(HORIZONTAL_PAIRS) for side, m in enumerate(pair)
}


@dataclass(frozen=True)
class TraceRows:
    """What a column of components says. Empty for a file that has none."""

    column: str = ""
    component: str | None = None
    offered: tuple[str, ...] = ()
    partner: Ints | None = None
    """For the row of a first horizontal, that of the second. For any other row, itself."""
    left_out: dict[str, Bools] = field(default_factory=dict)


def _tells_apart(codes: Ints, record: Ints) -> bool:
    """Whether many records have rows with different labels."""
    labelled = pd.DataFrame({"record": record, "code": codes}).drop_duplicates()
    return len(labelled) > 1.3 * len(np.unique(record))


def _column(source: Source, record: Ints, rows: Bools) -> str | None:
    """The column of components: by its name, or as the one whose values tell a record's rows apart."""
    if source.has("component") or "component" in source.declined:
        return source.column("component")
    has_repeats = len(np.unique(record[rows])) < 0.75 * rows.sum()
    for column in source.ignored():
        is_named = _HEADER.fullmatch(words_of(source.table.header(column)).text)
        if not (is_named or has_repeats) or parse_header(column):
            continue
        codes, labels = pd.factorize(source.table.texts(column)[rows])
        marks = {mark_of(label)[1] for label in labels[:200]}
        differs = _tells_apart(codes, record[rows])
        is_few = len(labels) <= 30 or None not in marks
        is_telling = is_named or (is_few and marks & {"vertical", "v", "e", "RotD50"})
        if (differs and is_telling) or (is_named and marks == {"vertical"}):
            return column
    return None


def _partners(traces: pd.DataFrame) -> Ints:
    """Pair the horizontals of each record and instrument, in the order in which they come."""
    traces = traces.assign(row=np.arange(len(traces)))
    known = traces[traces["side"] >= 0]
    keys = ["record", "instrument", "rank"]
    known = known.assign(turn=known.groupby([*keys, "side"]).cumcount())
    pairs = known[known["side"] == 0].merge(known[known["side"] == 1], on=[*keys, "turn"])
    pairs = pairs[pairs["rank"] == pairs.groupby(["record", "instrument"])["rank"].transform("min")]
    partner = np.arange(len(traces))
    partner[pairs["row_x"].to_numpy()] = pairs["row_y"].to_numpy()
    return partner


def trace_rows(source: Source, record: Ints, rows: Bools) -> TraceRows:
    """The rows that hold the component to read. Never the vertical's, unless it is alone or asked for.

    Args:
        source: the file.
        record: a number for each row, shared by those of one event at one sensor.
        rows: those that are selected.
    """
    column = _column(source, record, rows)
    if column is None:
        return TraceRows()
    source.note("component", column)
    codes, labels = pd.factorize(source.table.texts(column))
    present = [labels[code] for code in np.unique(codes[rows]) if labels[code].lower() not in UNKNOWN_TEXTS]
    marks = {mark_of(label)[1] for label in present}
    described = []
    for instrument, mark in map(mark_of, labels):
        kind = "vertical" if is_vertical(mark, marks) else mark
        described.append((instrument, kind, *_PLACE_IN_PAIRS.get(kind or "", (0, -1))))
    traces = pd.DataFrame(described, columns=["instrument", "kind", "rank", "side"]).iloc[codes]
    partner = _partners(traces.assign(record=record, side=np.where(rows, traces["side"], -1)))
    is_first = partner != np.arange(len(source))
    offered = {name: rows & (traces["kind"] == name).to_numpy() for name in (*COMPONENTS[:-1], HORIZONTAL)}
    paired = [name for name in ("geomean", "larger") if is_first.any() and not offered[name].any()]
    offered |= dict.fromkeys(paired, is_first) | {
        "vertical": rows & (traces["kind"] == "vertical").to_numpy()
    }
    names = tuple(name for name in offered if offered[name].any())
    # Labels that we do not know are still different components, if they tell a record's rows apart.
    if len(marks) <= 1 and (names or not _tells_apart(codes[rows], record[rows])):
        if present and not names and source.options.component is None:
            warn(f"{source.name}: {column} is {present[0]!r}, which is no known component. Give --component.")
        return TraceRows(column, next((name for name in names if name != HORIZONTAL), None), names)
    asked = component_named(source.options.component or "")
    name = asked if asked in names else next((each for each in names if each != "vertical"), None)
    if name is None or len(np.unique(record[offered[name]])) < 0.75 * len(np.unique(record[rows])) * (
        not paired
    ):
        others = [label for label in present if not is_vertical(mark_of(label)[1], marks)]
        best = labels[codes[offered[name].argmax()]] if name else (others or present)[0]
        raise InputError(
            f"{source.name}: {column} mixes the components {', '.join(sorted(present)[:8])}, which make no "
            f'pair of horizontals. Rename them like H1, H2 and Z, or select one, as in --where "{column}={best}".'
        )
    if "3" in marks:
        warn(
            f"{source.name}: {column} 3 is taken for the vertical. If it is not, name the traces H1, H2 and Z."
        )
    left_out = {}
    if name in paired:
        left_out["second horizontal, joined to the first"] = np.isin(
            np.arange(len(source)), partner[is_first]
        )
        left_out["no other horizontal"] = (
            ~np.isin(record, record[is_first]) & (traces["side"] >= 0).to_numpy()
        )
    left_out["another component"] = ~offered[name]
    component = None if name == HORIZONTAL else name
    return TraceRows(column, component, names, partner if name in paired else None, left_out)
