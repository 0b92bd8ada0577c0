"""Records that a file marks as not free-field: in a structure, below ground, or triggered late."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Bools
from oq_ngmm.base.columns import TRUTH
from oq_ngmm.base.errors import warn
from oq_ngmm.fitting.flatfile.meanings import words_of
from oq_ngmm.fitting.flatfile.source import Source, clean_numbers

SURFACE_M = 10.0
"""A sensor within this of the ground is at the surface."""
_MOST_STOREYS = 2
_IN_STRUCTURE = "in or by a structure"
_BELOW_GROUND = "below ground"
_OFF_GROUND = "not at ground level"

# Role → the words of its headers, joined. A file may have several columns of one role.
_HEADERS = {
    "late_trigger": r"(?:late[ps]?(?:wave)?trig(?:ger(?:ed)?)?|s(?:wave)?trig(?:ger(?:ed)?)?"
    r"|trig(?:gered)?late)(?:event|record)?",
    "free_field": r"freefield|ff",
    "ground_level": r"(?:at|on)?(?:groundlevel|(?:ground)?surface)",
    "borehole": r"(?:in)?(?:borehole|downhole|buried|underground)",
    "storeys": r"(?:building|n|num)?stor(?:ie|ey)s",
    "sensor_elevation": r"locelev",
    "housing": r"(?:station|sta|st|sensor|instrument|inst)?(?:housing|proximity|installation|placement|shelter|"
    r"(?:in(?:side)?)?(?:structure|building))|(?:sensor|instrument|inst)(?:loc(?:ation)?|position)|"
    r"(?:station|site|sensor|location)type",
}
_PATTERNS = {
    role: re.compile(f"(?:is)?(?:{words})(?:flag|code|type|class|01)*") for role, words in _HEADERS.items()
}
_FREE = re.compile(r"^(?:free ?field|ff)\b")
_WORDS = {
    _BELOW_GROUND: re.compile(
        r"bore ?hole|down ?hole|\bwell\b|under ?ground|buried|tunnel|gallery|\bcave|\bmine\b"
    ),
    _IN_STRUCTURE: re.compile(
        r"inside|interior|indoor|structur|building|\bbui\b|basement|\bfloor|roof|\bdam\b|abutment|crest|bridge|"
        r"\bpier|column|\bno[nt] ?free"
    ),
}
_ESM_PROXIMITY = {"0": "free field", "1": "close to structure", "3": "inside structure"}
_FLAG_REASONS = {
    ("late_trigger", True): "triggered late",
    ("free_field", False): "not free-field",
    ("ground_level", False): _OFF_GROUND,
    ("borehole", True): _BELOW_GROUND,
}


@dataclass(frozen=True)
class Housing:
    """What a file says of where and how its records were made."""

    marked: dict[str, Bools]
    """Reason → the rows that are not free-field."""
    unknown: dict[str, Bools]
    """Reason → the rows of which a column that names the free-field ones says nothing."""


def _columns(source: Source) -> Iterator[tuple[str, str]]:
    for role, pattern in _PATTERNS.items():
        if role in source.chosen:
            yield role, source.chosen[role]
        elif role not in source.declined:
            for column in source.ignored():
                if pattern.fullmatch(words_of(source.table.header(column)).text.replace(" ", "")):
                    yield role, column


def _reason(role: str, header: str, text: str) -> str | None:
    """Why a cell is not free-field: empty if it says that it is, and None if it says nothing."""
    text = " ".join(re.findall(r"[^\W_]+", text.lower().removesuffix(".0"))) if text[:1] != "-" else ""
    if (
        role == "housing"
        and re.search("structure|building", header)
        and "type" not in header
        and text in TRUTH
    ):
        return _IN_STRUCTURE if TRUTH[text] else ""
    if role == "housing":
        text = _ESM_PROXIMITY.get(text, text) if "proximity" in header else text
        return "" if _FREE.match(text) else next((why for why in _WORDS if _WORDS[why].search(text)), None)
    flag = TRUTH.get(text.partition(" ")[0], {"late": True, "lt": True}.get(text))
    return None if flag is None else _FLAG_REASONS.get((role, flag), "")


def read_housing(source: Source) -> Housing:
    """The marks of every column that has any. `--free-field` is refused for a file that has none."""
    found = Housing({}, {})
    if source.has("sensor_depth"):
        column = source.column("sensor_depth")
        depth_m = source.numbers("sensor_depth")
        found.marked[f"{_BELOW_GROUND}, by {column}"] = depth_m > SURFACE_M
        # Up in a structure, or down a borehole in a file that counts upwards.
        found.marked[f"{_OFF_GROUND}, by {column}"] = depth_m < -SURFACE_M
    for role, column in list(_columns(source)):
        if role == "storeys":
            found.marked[f"{_IN_STRUCTURE}, by {column}"] = (
                clean_numbers(source.table, column) > _MOST_STOREYS
            )
        elif role == "sensor_elevation":
            found.marked[f"{_OFF_GROUND}, by {column}"] = (
                np.abs(clean_numbers(source.table, column)) > SURFACE_M
            )
        else:
            codes, texts = pd.factorize(source.table.texts(column))
            reasons = [_reason(role, column.lower(), text) for text in texts]
            if all(reason is None for reason in reasons):
                continue
            for reason in dict.fromkeys(filter(None, reasons)):
                found.marked[f"{reason}, by {column}"] = np.array([each == reason for each in reasons])[codes]
            if role in ("free_field", "housing") and "" in reasons:
                unknown = np.array([each is None for each in reasons])[codes]
                found.unknown[f"not marked as free-field, by {column}"] = unknown
        count = sum(name.partition(",")[0] == role for name in source.read)
        source.note(f"{role}, {count + 1}" if count else role, column)
    if source.options.free_field and not (found.marked or source.read.keys() & _HEADERS.keys()):
        mend = "Name one with --column housing=NAME, late_trigger=NAME or sensor_depth=NAME, or select with --where."
        raise source.lacks("what --free-field selects by", mend)
    return found


def warn_of_housing(source: Source, housing: Housing, kept: Bools) -> None:
    """Count the kept rows that are not free-field."""
    marked = {reason: rows & kept for reason, rows in housing.marked.items() if (rows & kept).any()}
    if marked:
        rows = np.any(list(marked.values()), axis=0)
        counts = "; ".join(f"{each.sum():,} {reason}" for reason, each in marked.items())
        warn(
            f"{source.name}: {rows.sum():,} of {kept.sum():,} records are not free-field, such as "
            f"{source.table.row_word} {source.table.lines[rows.argmax()]} ({counts}). Backbones are for the free "
            "field at the surface. They are kept: --free-field leaves them out."
        )
