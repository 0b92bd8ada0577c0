"""What we raise and what we warn with.

Messages are written with the command's flags. Outside the command, they name Python's keywords instead.
"""

import contextlib
import os
import re
import warnings
from collections.abc import Iterator
from typing import Any

IN_COMMAND = "OQ_NGMM_IN_COMMAND"
"""Set in the environment while the command runs, so that its worker processes know too."""

# The flags that have a keyword. tests/base/test_errors.py compares them with the commands and the functions.
_SWITCHES = (
    "disaggregate|free-field|drop-outliers|untested-engine|refit|new-if-unsure|skip-known|"
    "ml-as-mw|cut-at-lowpass|full-saturation|distribute|bound-attenuation|with-constant|by-event|fix-sigmas"
)
_OTHERS = (
    "column-units|column|where|component|large|same-event|same-station|"
    "set|fill|stand-in|crs|encoding|decimal|sheet|units|pgv-units|region|"
    "min-mag|max-mag|min-distance|max-distance|"
    "min-records|filter-factor|tot-imt|tot-omits|backbone|fourier-file|fourier|form|imt|model|method|config|bandwidths|order|seed|"
    "stream|median-shift|median-sd|sigma-scale|sigma-cv|backbone-arguments|backbone-tolerance|"
    "site-parameter|site-term-file|site-term|site|cache|tree|t-low|t-high|n-per|avg-periods|"
    "permutations|epistemic|sigma|station-radius|branches|branch|weights|trt|into|bundle|reduce|scales|folds|by|"
    "format|spacing|h3-resolution|flatfile|cells|baseline|fields|posterior-draws|neighbours|validation"
)
_MAPPINGS = {"column": "columns", "set": "settings", "fill": "fill", "stand-in": "stand_ins"}
_MAPPINGS |= {"where": "where", "column-units": "column_units"}
_MAPPINGS |= {"same-event": "same_events", "same-station": "same_stations"}
_RENAMED = _MAPPINGS | {"imt": "imts", "format": "formats", "spacing": "spacing_degrees"}
_RENAMED |= {"site-parameter": "site_parameters"}
_WORDS = "g|nothing|stan|integrate|msgwr|ergodic|none"
# Quoted, or a word that no sentence has: one with a digit, a sign or two capitals, or a known choice.
_VALUE = rf"""'[^']*'|"[^"]*"|(?:{_WORDS})\b|(?=[\w.,-]*(?:[\d=%/]|[A-Z]{{2}}))\S*[^\s.,;:)]"""
_FLAG = re.compile(rf"`[^`]*`|(?<![^\s(])--(?:({_SWITCHES})|({_OTHERS})(?:[ =]({_VALUE}))?)(?![\w-])")


def _literal(text: str) -> str:
    if text in ("true", "false"):
        return text.title()
    return text if re.fullmatch(r"-?[\d.]+|None|VALUE", text) else repr(text)


def _as_keyword(match: re.Match[str]) -> str:
    if (flag := match[1] or match[2]) is None:
        return match[0]
    keyword, value = _RENAMED.get(flag, flag.replace("-", "_")), (match[3] or "").strip("'\"")
    if not value:
        return f"{keyword}=True" if match[1] else f"`{keyword}`"
    if flag in _MAPPINGS and "=" in value:
        name, _, value = value.partition("=")
        return f"{keyword}={{{name!r}: {_literal(value)}}}"
    return f"{keyword}=({value})" if flag == "region" else f"{keyword}={_literal(value)}"


def worded(message: str) -> str:
    """A message as its reader needs it: with flags in the command, and with keywords in Python.

    >>> worded("Give --crs EPSG:32633, or --set region=0 --set backarc=false, or lower --min-records.")
    "Give crs='EPSG:32633', or settings={'region': 0, 'backarc': False}, or lower `min_records`."
    """
    if IN_COMMAND in os.environ:
        return message
    return re.sub(r"\} (?:columns|column_units|settings|fill)=\{", ", ", _FLAG.sub(_as_keyword, message))


class InputError(ValueError):
    """Bad input. The message names the cause and the mend; the command exits with 2."""

    def __str__(self) -> str:
        return worded(super().__str__())


class KeywordError(InputError, TypeError):
    """A keyword argument that a function does not take."""


class NgmmWarning(UserWarning):
    """A result stands, but the user should know something about it."""


def warn(message: str) -> None:
    """Issue an NgmmWarning, which the command prints on standard error."""
    warnings.warn(worded(message), NgmmWarning, stacklevel=2)


@contextlib.contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """Keep our warnings' text for the report whatever the caller's filters, and then hand each to those once."""
    noted: list[str] = []
    filters, show = list(warnings.filters), warnings.showwarning

    def note(message: Any, category: Any, filename: str, lineno: int, *rest: Any, **more: Any) -> None:
        if not issubclass(category, NgmmWarning):
            show(message, category, filename, lineno, *rest, **more)
        elif str(message) not in noted:
            noted.append(str(message))
            with warnings.catch_warnings():
                warnings.filters, warnings.showwarning = list(filters), show
                warnings.warn_explicit(message, category, filename, lineno)

    with warnings.catch_warnings():
        warnings.simplefilter("always", NgmmWarning)
        warnings.showwarning = note
        yield noted
