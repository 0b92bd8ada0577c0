"""What commands print: results on standard output, all else on standard error."""

import codecs
import io
import json
import sys
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any

import typer

from oq_ngmm.base.checks import json_values

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]


_SIGNS = {
    "≥": ">=",
    "≤": "<=",
    "≈": "~",
    "−": "-",
    "–": "-",
    "→": "->",
    "…": "...",
    "√": "sqrt",
    "×": "x",
    "±": "+/-",
}


def _spelled(character: str) -> str:
    """A character in ASCII: τ is tau, and ō is o."""
    name = unicodedata.name(character, "").lower()
    if name.startswith("greek small letter "):
        return name.split()[-1]
    unaccented = unicodedata.normalize("NFKD", character).encode("ascii", "ignore")
    return _SIGNS.get(character) or (unaccented or character.encode("ascii", "backslashreplace")).decode()


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_spelled, error.object[error.start : error.end])), error.end


def spell_out_what_cannot_be_encoded() -> None:
    """Redirected output has the system's encoding. On Windows that is one like cp1252, which has no τ or ≥."""
    codecs.register_error("oq_ngmm.spell_out", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and stream.errors != "oq_ngmm.spell_out":
            is_unicode = codecs.lookup(stream.encoding).name.startswith("utf")
            if not is_unicode or stream.errors == "strict":  # a file's name may be no Unicode
                stream.reconfigure(errors="oq_ngmm.spell_out")


def print_json(result: Mapping[str, Any]) -> None:
    """Print strict JSON, in which a number that is not finite is null."""
    print(json.dumps(json_values(result), indent=2, allow_nan=False))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print aligned columns. Nothing is cut or read as markup."""
    lines = [list(header)]
    lines += [[f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for first, *rest in lines:
        cells = (cell.rjust(width) for cell, width in zip(rest, widths[1:], strict=True))
        print("  ".join([first.ljust(widths[0]), *cells]).rstrip())


def say(message: str) -> None:
    """Tell the user something that is not a result."""
    print(message, file=sys.stderr)
