"""Checking plain values, and moving small dataclasses to and from the tables of FIT.toml and bundles."""

import dataclasses
import difflib
import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, TypeVar

from oq_ngmm.base.errors import InputError, KeywordError


def number(value: object, what: str, *, least: float | None = None, above: float | None = None) -> float:
    """`value` as a finite float, or an error about `what`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{what} must be a number, not {value!r}.")
    result = float(value)
    if least is not None and result < least:
        raise InputError(f"{what} must be {least:g} or more, not {value}.")
    if above is not None and result <= above:
        raise InputError(f"{what} must be above {above:g}, not {value}.")
    return result


def whole(value: object, what: str, least: int, most: int = 2**63 - 1) -> int:
    """`value` as an int within limits, or an error about `what`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{what} must be a whole number from {least} up, not {value!r}.")
    if int(value) > most:
        raise InputError(f"{what} must be at most {most:,}, not {value}.")
    return int(value)


def choice(value: object, what: str, allowed: Iterable[str]) -> str:
    """`value` if it is one of the allowed words, or an error that lists them."""
    words = list(allowed)
    if not isinstance(value, str) or value not in words:
        raise InputError(f"{what} cannot be {value!r}. Choose from: {', '.join(words)}.")
    return value


def flag(value: object, what: str) -> bool:
    """`value` if it is true or false, and not a text that would pass for true."""
    if not isinstance(value, bool):
        raise InputError(f"{what} must be true or false, without quotes, not {value!r}.")
    return value


def known_keys(table: object, what: str, allowed: Iterable[str]) -> dict[str, Any]:
    """A copy of `table`, which must have no key that would be ignored."""
    if not isinstance(table, Mapping):
        raise InputError(f"{what} must be a table, not {table!r}.")
    names = list(allowed)
    for key in table:
        if key not in names:
            raise InputError(f"{what} has no setting {key!r}. It takes: {', '.join(names) or 'nothing'}.")
    return dict(table)


def known_keywords(function: str, given: Iterable[str], allowed: Iterable[str]) -> None:
    """Refuse a keyword argument that `function` does not take, and name the nearest that it does."""
    names = list(allowed)
    for keyword in given:
        if keyword not in names:
            hint = "".join(f" Is it {name!r}?" for name in difflib.get_close_matches(keyword, names, n=1))
            raise KeywordError(f"{function} has no keyword {keyword!r}.{hint} It takes: {', '.join(names)}.")


def json_values(value: Any) -> Any:
    """Nested values as strict JSON takes them: NumPy's made plain, and a number that is not finite null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): json_values(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_values(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@dataclasses.dataclass(frozen=True)
class Named:
    """An entry of one of the fixed tables (predictors, locations, kernels): a name and plain parameters."""

    kind: ClassVar[str]
    newer: ClassVar[tuple[str, ...]] = ()
    """Switches that are written only where they are on, so that a release which lacks them can read the rest."""

    def to_dict(self) -> dict[str, Any]:
        """As FIT.toml writes it."""
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        given = {name: value for name, value in values.items() if value is not None}
        return {
            "kind": self.kind,
            **{name: value for name, value in given.items() if value or name not in self.newer},
        }


N = TypeVar("N", bound=Named)


def build_named(entry: object, what: str, table: Iterable[type[N]]) -> N:
    """The entry that `"name"` or `{kind = "name", parameter = ...}` describes."""
    classes = {cls.kind: cls for cls in table}
    given = dict(entry) if isinstance(entry, Mapping) else {"kind": entry}
    cls = classes[choice(given.pop("kind", None), f"The kind of a {what}", classes)]
    fields = dataclasses.fields(cls)
    given = known_keys(given, f"The {what} {cls.kind}", (field.name for field in fields))
    for field in fields:
        if field.default is dataclasses.MISSING and field.name not in given:
            raise InputError(f"The {what} {cls.kind} needs a value for {field.name}.")
    return cls(**{name: tuple(value) if isinstance(value, list) else value for name, value in given.items()})
