"""Numbers as people write them: either decimal mark, grouped digits, and many words for "unknown"."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from oq_ngmm.base.arrays import Floats

UNKNOWN_WORDS = frozenset(
    ("", "nan", "-nan", "na", "n/a", "n.a.", "#n/a", "<na>", "null", "none", "-", "--", "–", "—", "?", ".")
)
NOT_A_NUMBER = "which is not a number. Correct it, or leave the cell empty if it is unknown."

_NUMERIC = re.compile(r"[-+−]?(\d[\d.,]*|[.,]\d+)([eEdD][-+]?\d+)?")
_PLAIN = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_DECIMAL = re.compile(r"[-+]?[\d.,' ]*([.,])\d+(e[-+]?\d+)?")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other}' ]\d{{3}})+([{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_TIDY = str.maketrans("０１２３４５６７８９．－", "0123456789.-") | str.maketrans(
    {"−": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'", "d": "e"}
)


class BadNumber(Exception):
    """A cell that is no number, or could be two."""

    def __init__(self, row: int, problem: str) -> None:
        super().__init__(problem)
        self.row = row


@dataclass(frozen=True)
class Notation:
    """How a table writes its numbers."""

    decimal: str | None = "."
    """None when the table does not show it."""
    grouped: bool = False
    """Whether the other mark is known to group thousands."""


def looks_numeric(cell: str) -> bool:
    """Whether a cell is a number in some notation."""
    return _NUMERIC.fullmatch(cell.strip()) is not None


def _tidy(cell: str) -> str:
    return cell.strip().lower().translate(_TIDY).removeprefix("'")


def _marks(cells: Iterable[str]) -> tuple[Counter[str], bool]:
    """How many cells prove each decimal mark, and whether any shows both marks at once."""
    marks: Counter[str] = Counter()
    grouped = False
    for cell in cells:
        match = _DECIMAL.fullmatch(cell)
        if match and cell.count(match[1]) == 1 and not _EITHER.fullmatch(cell):
            marks[match[1]] += 1
            grouped |= "." in cell and "," in cell
    return marks, grouped


def find_notation(cells: Iterable[str], delimiter: str) -> Notation:
    """The notation that a sample of a table's cells shows."""
    tidy = [_tidy(cell) for cell in cells]
    marks, grouped = _marks(tidy)
    if not marks:
        return Notation("," if delimiter == ";" and not any("." in cell for cell in tidy) else ".")
    [(mark, count)] = marks.most_common(1)
    return Notation(mark if count >= 0.8 * marks.total() else None, grouped)


def _quick(joined: str, notation: Notation) -> Floats | None:
    """The usual case, a column of plain numbers and blanks in the table's own notation."""
    if notation.decimal is None or "_" in joined or ("," if notation.decimal == "." else ".") in joined:
        return None
    padded = f"\0{joined.replace(',', '.')}\0"
    # Twice, since one pass misses every second cell of a run of blanks.
    cells = padded.replace("\0\0", "\0nan\0").replace("\0\0", "\0nan\0")[1:-1].split("\0")
    try:
        values = np.fromiter(map(float, cells), float, len(cells))
    except ValueError:
        return None
    return None if np.isinf(values).any() else values


def parse_numbers(joined: str, notation: Notation) -> Floats:
    """Cells joined by NUL as numbers, NaN where unknown. Raises BadNumber."""
    if (quick := _quick(joined, notation)) is not None:
        return quick
    cells = joined.split("\0")
    distinct = {cell: _tidy(cell) for cell in set(cells) if cell.strip().lower() not in UNKNOWN_WORDS}
    marks, grouped = _marks(distinct.values())
    mark = marks.most_common(1)[0][0] if marks and not notation.grouped else notation.decimal
    values: dict[str, float] = {}
    problems: dict[str, str] = {}
    for cell, text in distinct.items():
        if _EITHER.fullmatch(text) and (mark is None or not (mark in text or grouped or notation.grouped)):
            problems[cell] = (
                f"which could be {text.replace(',', '.')} or {re.sub('[.,]', '', text)}. "
                "Save the numbers without thousands separators, or give the decimal mark with --decimal."
            )
            continue
        if _GROUPED[mark or "."].fullmatch(text):
            text = re.sub("[.' ]" if mark == "," else "[,' ]", "", text)
        elif ("." if mark == "," else ",") in text and looks_numeric(text):
            problems[cell] = "but other numbers have the other decimal mark. Use one mark throughout."
            continue
        text = text.replace(",", ".")
        if _PLAIN.fullmatch(text) and np.isfinite(float(text)):
            values[cell] = float(text)
        else:
            problems[cell] = NOT_A_NUMBER
    if problems:
        row = next(row for row, cell in enumerate(cells) if cell in problems)
        raise BadNumber(row, problems[cells[row]])
    return np.array([values.get(cell, np.nan) for cell in cells], dtype=float)
