"""Finding the header among the first rows, below any title."""

import re
import unicodedata
from collections.abc import Collection, Sequence

from oq_ngmm.tables.notation import looks_numeric

Row = tuple[int, list[str]]
"""The line at which a row starts, and its cells."""

SAMPLE_ROWS = 120
"""How many rows are looked at to find the header and the delimiter."""


def header_key(name: str) -> str:
    """A header without its case, spaces and punctuation. A mark between digits stays, as a point.

    >>> header_key(" Vs30 (m/s) "), header_key("SA(1.0)"), header_key("SA(10)")
    ('vs30ms', 'sa1.0', 'sa10')
    """
    text = unicodedata.normalize("NFKD", name).casefold()
    parts = re.split(r"(?<=\d)[._,](?=\d)", text)
    return ".".join(re.sub(r"[\W_]", "", part) for part in parts)


def is_blank(cells: Sequence[str]) -> bool:
    """Whether a row holds nothing but spaces, or the end-of-file mark of DOS."""
    return not (cells and cells[0].strip(" \t\xa0\x1a")) and not "".join(cells).strip(" \t\xa0\x1a")


def known_names(cells: Sequence[str], expected: Collection[str]) -> int:
    """How many of the expected header keys are among the cells."""
    return len({key for key in map(header_key, cells[:2000]) if key in expected}) if expected else 0


def find_header(rows: Sequence[Row], expected: Collection[str]) -> int:
    """The header's place among rows that are not blank.

    It is the row with most of the expected names. Failing that, it is the first that is about as full as
    the fullest, which a title is not.
    """
    hits = []
    for _, cells in rows:
        hits.append(known_names(cells, expected))
        if max(hits) >= 2 and sum(map(looks_numeric, cells)) > len(cells) / 2:
            break
    if max(hits) >= 2:
        return hits.index(max(hits))
    filled = [sum(bool(cell.strip()) for cell in cells) for _, cells in rows]
    usual = sorted(filled)[len(filled) // 2]
    enough = max(min(2, usual), 0.8 * usual - 1)
    full = [place for place, count in enumerate(filled) if count >= enough]
    for place, below in zip(full, [*full[1:], None], strict=True):
        cells = rows[place][1]
        if below is None or any(map(looks_numeric, rows[below][1])):
            return place
        if not cells[0].startswith("#") and len(cells) >= len(rows[below][1]):
            return place
    return 0
