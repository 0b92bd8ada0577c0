"""A table of text cells, with its columns found by name and its errors placed by line."""

import difflib
import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from oq_ngmm.base.arrays import Bools, Floats, Ints
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.wording import first_few
from oq_ngmm.tables.header import header_key
from oq_ngmm.tables.notation import NOT_A_NUMBER, BadNumber, Notation, parse_numbers

Texts = NDArray[np.object_]

_GUARD = re.compile(r"^'(?='*[-=+@])")
_AS_FORMULA = re.compile(r'^="([^"]*)"$')


def _as_text(value: object) -> str:
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return text.removesuffix(".0") if isinstance(value, float) else text.replace("\0", "")


class Table:
    """What `read_table` returns. Cells stay text until `numbers` or `texts` asks for a column.

    Attributes:
        name: the file as the user named it, for messages.
        columns: the headers, trimmed. A repeated one is followed by " #2", " #3" and so on.
        keys: the `header_key` of each.
        lines: the line of the file at which each row starts.
        sha256: of the file's bytes as saved.
    """

    def __init__(
        self,
        name: str,
        headers: Sequence[str],
        joined: Sequence[str | pd.Series],
        lines: Ints,
        notation: Notation,
        sha256: str = "",
        guessed_encoding: str | None = None,
        row_word: str = "line",
    ) -> None:
        self.name, self.lines, self.sha256, self.row_word = name, lines, sha256, row_word
        self._notation, self._guessed_encoding = notation, guessed_encoding
        # One string a column, its cells joined by NUL, takes a tenth of the memory of one a cell.
        self._joined: dict[str, str | pd.Series] = {}
        self._headers: dict[str, str] = {}
        self._by_key: dict[str, list[str]] = {}
        for text, cells in zip(headers, joined, strict=True):
            header = _GUARD.sub("", text.strip())
            same = self._by_key.setdefault(header_key(header), [])
            column = header
            while column in self._joined:
                column += f" #{len(same) + 1}"
            self._joined[column], self._headers[column] = cells, header
            same.append(column)
        self.columns, self.keys = list(self._joined), frozenset(self._by_key)

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, name: str = "the table") -> "Table":
        """A DataFrame as a table, whose numbers stay numbers. Messages count its rows from 0."""

        columns = [column.infer_objects() for _, column in frame.items()]
        headers = list(map(str, frame.columns))
        return cls(name, headers, columns, np.arange(len(frame)), Notation(), row_word="row")

    def __len__(self) -> int:
        return len(self.lines)

    def header(self, column: str) -> str:
        """A column's header as written, which a repeated column shares with the first."""
        return self._headers[column]

    def find(self, *aliases: str) -> str | None:
        """The column of the first alias that the table has, whatever its case, spaces and punctuation."""
        for alias in aliases:
            if same := self._by_key.get(header_key(alias)):
                return self.one_of(same, alias)
        return None

    def are_alike(self, columns: Sequence[str]) -> bool:
        """Whether columns have the same cells."""
        return all(self._cells(other) == self._cells(columns[0]) for other in columns[1:])

    def is_second_of_uvw(self, column: str) -> bool:
        """Whether a header that ends in V has a twin that ends in U, so that it is no vertical's."""
        key = header_key(self._headers[column]).removesuffix("hz")
        return key.endswith("v") and not self.keys.isdisjoint((f"{key[:-1]}u", f"{key[:-1]}uhz"))

    def one_of(self, columns: Sequence[str], meaning: str) -> str:
        """The first of columns that mean the same, which are refused if their cells differ."""
        for other in columns[1:]:
            if self._cells(other) != self._cells(columns[0]):
                raise InputError(
                    f"{self.name}: the columns {columns[0]!r} and {other!r} both stand for {meaning}, "
                    "and differ. Remove or rename one."
                )
        return columns[0]

    def require(self, *aliases: str) -> str:
        """As `find`, but a missing column is an error that lists what the table has."""
        exact = aliases[0] in self._joined and list(self._headers.values()).count(aliases[0]) < 2
        column = aliases[0] if exact else self.find(*aliases)
        if column is None:
            close = difflib.get_close_matches(aliases[0], self.columns, n=1)
            hint = f" Is it {close[0]!r}?" if close else ""
            raise InputError(f"{self.name} has no column {aliases[0]!r}.{hint} {self.describe_columns()}")
        return column

    def describe_columns(self) -> str:
        """A sentence that lists the first columns."""
        return f"Its columns are {first_few([repr(column[:40]) for column in self.columns], most=12)}."

    def _cells(self, column: str) -> str:
        cells = self._joined[column if column in self._joined else self.require(column)]
        if isinstance(cells, str):
            return cells
        return "\0".join(map(_as_text, cells.astype(object).where(cells.notna(), "").tolist()))

    def texts(self, column: str) -> Texts:
        """A column as trimmed text, "" where empty. Leading zeros, and words like NA, stay."""
        joined = self._cells(column)
        if not joined.isascii():
            joined = unicodedata.normalize("NFC", joined)
        cells = joined.split("\0") if len(self) else []
        tidy = {cell: cell.strip() for cell in dict.fromkeys(cells)}
        if "'" in joined or '="' in joined:
            tidy = {cell: _GUARD.sub("", _AS_FORMULA.sub(r"\1", text)) for cell, text in tidy.items()}
        if self._guessed_encoding and not joined.isascii():
            example = next(cell for cell in tidy if not cell.isascii())
            warn(
                f"{self.name} is not UTF-8, and was read as {self._guessed_encoding}. If {example!r} is "
                "misspelled, save the file as UTF-8 or give its code page with --encoding."
            )
            self._guessed_encoding = None
        return np.array([tidy[cell] for cell in cells], dtype=object)

    def numbers(self, column: str, *, required: bool = False) -> Floats:
        """A column as numbers, NaN where it is empty or says NA. With `required`, that is an error."""
        cells = self._joined[column if column in self._joined else self.require(column)]
        if not isinstance(cells, str) and cells.dtype.kind in "iuf":
            values: Floats = cells.to_numpy(float, copy=True, na_value=np.nan)
            self.refuse(np.isinf(values), column, NOT_A_NUMBER)
        else:
            try:
                values = parse_numbers(self._cells(column), self._notation)[: len(self)]
            except BadNumber as bad:
                raise self.error(bad.row, column, str(bad)) from None
        self.refuse(np.isnan(values) & required, column, "but a number is needed. Fill it in.")
        return values

    def without(self, column: str, prefix: str) -> "Table":
        """A table of one column, whose cells have lost a prefix that is given as a regular expression."""
        cells = self._joined[column]
        if isinstance(cells, str) or cells.dtype.kind not in "iuf":
            cells = re.sub(rf"(?:^|(?<=\0)){prefix}", "", self._cells(column))
        return Table(self.name, [column], [cells], self.lines, self._notation, row_word=self.row_word)

    def where(self, row: int) -> str:
        """The file and line of a row, counted from 0."""
        return f"{self.name}, {self.row_word} {self.lines[row]}"

    def error(self, row: int, column: str, problem: str) -> InputError:
        """An error to raise about one cell: "FILE, line N: COLUMN is VALUE, PROBLEM"."""
        cell = self._cells(column).split("\0", row + 1)[row].strip()[:60]
        shown = cell if re.fullmatch(r"[-+.\deE]+", cell) else repr(cell) if cell else "empty"
        return InputError(f"{self.where(row)}: {column} is {shown}, {problem}")

    def refuse(self, wrong: Bools, column: str, problem: str) -> None:
        """Raise the error about the first wrong cell, if there is one."""
        if wrong.any():
            raise self.error(int(wrong.argmax()), column, problem)

    def to_frame(self) -> pd.DataFrame:
        """Every column as text, but for those with neither a header nor a value."""
        kept = [name for name in self.columns if self._headers[name] or self._cells(name).strip("\0 ")]
        return pd.DataFrame({column: self.texts(column) for column in kept}, index=range(len(self)))
