"""A file's columns, by the role that each plays."""

import difflib
from collections.abc import Iterable, Mapping

import numpy as np

from oq_ngmm.base.arrays import Bools, Floats
from oq_ngmm.base.columns import PARAMETERS, Setting, column_of, parameter_of, typed_setting
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.imts import canonical_imt
from oq_ngmm.fitting.flatfile.layouts import ALIASES, recognise
from oq_ngmm.fitting.flatfile.options import FlatfileOptions
from oq_ngmm.tables import Table, header_key
from oq_ngmm.tables.canonical import read_numbers
from oq_ngmm.tables.table import Texts

_ROLE_OF = {header_key(name): role for role in ALIASES for name in (role, parameter_of(role))}


def _unknown(option: str, name: str, known: Iterable[str]) -> InputError:
    close = difflib.get_close_matches(name, list(known), n=1, cutoff=0.5)
    hint = f"Is it {close[0]}?" if close else "Names are like mag, Vs30, Rrup, region and vs30measured."
    return InputError(f"{option} {name}=...: {name!r} is not a name that {option} takes. {hint}")


def _role(name: str) -> str:
    if header_key(name) in _ROLE_OF:
        return _ROLE_OF[header_key(name)]
    prefix = "res_" if name.strip().lower().startswith("res_") else ""
    try:
        return prefix + canonical_imt(name.strip()[len(prefix) :])
    except InputError:
        raise _unknown("--column", name, [*ALIASES, "PGA", "SA(1.0)", "res_PGA", "res_SA(1.0)"]) from None


def typed_settings(option: str, given: Mapping[str, Setting]) -> dict[str, Setting]:
    """Values by the engine's names for them, each in its parameter's type."""
    typed: dict[str, Setting] = {}
    for name, value in given.items():
        column = _ROLE_OF.get(header_key(name), name)
        if column not in PARAMETERS:
            raise _unknown(option, name, PARAMETERS)
        typed[parameter_of(column)] = typed_setting(option, parameter_of(column), value)
    return typed


class Source:
    """A table with its layout and the user's options. Gathers the estimates made while it is read."""

    def __init__(self, table: Table, options: FlatfileOptions) -> None:
        self.table, self.options, self.name = table, options, table.name
        self.layout = recognise(table)
        self.chosen = {_role(role): table.require(column) for role, column in options.columns.items()}
        self.settings = typed_settings("--set", options.settings)
        self.fills = typed_settings("--fill", options.fill)
        for column in self.chosen.keys() & set(map(column_of, self.settings)):
            raise InputError(f"Both --column and --set give {column}. Keep one.")
        self.marks: dict[str, Bools] = {}

    def __len__(self) -> int:
        return len(self.table)

    def column(self, role: str) -> str | None:
        """The column that plays a role. One that the user gave to another role plays no second."""
        if role in self.chosen:
            return self.chosen[role]
        found = self.table.find(*ALIASES[role])
        return None if found in self.chosen.values() else found

    def has(self, *roles: str) -> bool:
        """Whether every role has a column."""
        return all(self.column(role) is not None for role in roles)

    def numbers(self, role: str) -> Floats:
        """A role's numbers, within its range. All NaN if it has no column."""
        column = self.column(role)
        return np.full(len(self), np.nan) if column is None else read_numbers(self.table, column, role)

    def texts(self, role: str) -> Texts:
        """A role's text, all empty if it has no column."""
        column = self.column(role)
        return np.full(len(self), "", dtype=object) if column is None else self.table.texts(column)

    def lacks(self, what: str, mend: str) -> InputError:
        """The error for a column that is not there."""
        return InputError(f"{self.name} has no column for {what}. {mend} {self.table.describe_columns()}")

    def fill(self, values: Floats, others: Floats, how: str | None = None) -> Floats:
        """Values, with the others where they are unknown. `how` counts that as an estimate."""
        rows = np.isnan(values) & ~np.isnan(others)
        if how and rows.any():
            self.marks[how] = self.marks.get(how, False) | rows
        return np.where(rows, others, values)
