"""A file's columns, by the role that each plays."""

import difflib
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import TypedDict

import numpy as np

from oq_ngmm.base.arrays import Bools, Floats
from oq_ngmm.base.columns import (
    COLUMNS,
    PARAMETERS,
    UNKNOWN_NUMBERS,
    Column,
    Setting,
    column_of,
    parameter_of,
    typed_setting,
)
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.imts import canonical_imt, why_unsupported
from oq_ngmm.fitting.flatfile.imt_headers import parse_header
from oq_ngmm.fitting.flatfile.layouts import ALIASES, STANDS_FOR, TEXT_ROLES, recognise
from oq_ngmm.fitting.flatfile.meanings import meaning_of, unit_in, words_of
from oq_ngmm.fitting.flatfile.options import FlatfileOptions
from oq_ngmm.fitting.flatfile.units import OPTION, Unit, family_of, given_unit, quantity_of
from oq_ngmm.tables import Table, header_key
from oq_ngmm.tables.canonical import UNKNOWN_TEXTS, read_numbers
from oq_ngmm.tables.table import Texts

_ROLE_OF = {header_key(name): role for role in ALIASES for name in (role, parameter_of(role))}
_ALIAS_KEYS = {header_key(name) for names in ALIASES.values() for name in names}
_LIKE_A_NUMBER = re.compile(r"[-+−(]?[.,]?\d[\d.,' ]*(?:[eE][-+]?\d+)?[-)]?(?: ?(?:km|m|m/s|s|Hz|g|°))?")
_SPECTRA = {header_key(name): name for name in ("SA", "EAS", "FAS", "res_SA", "res_EAS", "res_FAS", "res")}
_IN_ANOTHER_UNIT = {"Z1pt0": "Z1pt0_km", "Z2pt5": "Z2pt5_m"}


class Reading(TypedDict):
    """Where a role's values came from, and the unit that they were taken to be in."""

    header: str
    unit: str


def _unknown(option: str, name: str, known: Iterable[str]) -> InputError:
    close = difflib.get_close_matches(name, list(known), n=1, cutoff=0.5)
    hint = f"Is it {close[0]}?" if close else "Names are like mag, Vs30, Rrup, region and vs30measured."
    return InputError(f"{option} {name}=...: {name!r} is not a name that {option} takes. {hint}")


def _role(name: str, option: str = "--column") -> str:
    if header_key(name) in _ROLE_OF:
        return _ROLE_OF[header_key(name)]
    prefix = "res_" if name.strip().lower().startswith("res_") else ""
    try:
        return prefix + canonical_imt(name.strip()[len(prefix) :])
    except InputError:
        if why_unsupported(name.strip()[len(prefix) :]):
            raise
        raise _unknown(option, name, [*ALIASES, "PGA", "SA(1.0)", "res_PGA", "res_SA(1.0)"]) from None


def typed_settings(option: str, given: Mapping[str, Setting]) -> dict[str, Setting]:
    """Values by the engine's names for them, each in its parameter's type."""
    typed: dict[str, Setting] = {}
    for name, value in given.items():
        column = _ROLE_OF.get(header_key(name), name)
        if column not in PARAMETERS:
            raise _unknown(option, name, PARAMETERS)
        typed[parameter_of(column)] = typed_setting(option, parameter_of(column), value)
    return typed


def _given_units(given: Mapping[str, str]) -> tuple[dict[str, str], dict[str, Unit]]:
    """What --column-units gives: for parameters; and for motions and residuals, or a whole spectrum of them."""
    of_parameters = {}
    of_motions = {}
    for name, text in given.items():
        role = _SPECTRA.get(header_key(name)) or _role(name, "--column-units")
        if role not in ALIASES:
            of_motions[role] = given_unit(f"--column-units for {role}", text, quantity_of(role))
            continue
        unit = words_of(f"x {text}").unit
        allowed = COLUMNS.get(role, Column()).units
        if unit is None or unit not in allowed:
            mend = f"Give one of {', '.join(allowed)}." if allowed else "It has no other unit."
            raise InputError(f"--column-units gives {text!r} for {role}. {mend}")
        of_parameters[role] = unit
    return of_parameters, of_motions


def clean_numbers(table: Table, column: str) -> Floats:
    """A column's numbers, NaN where unknown. All NaN if any cell is no number."""
    try:
        values = table.numbers(column)
    except InputError:
        return np.full(len(table), np.nan)
    return np.where(np.isin(values, UNKNOWN_NUMBERS), np.nan, values)


def holds_numbers(table: Table, column: str) -> bool:
    """Whether a column is meant to hold numbers. One bad cell must not hide it: reading it will name that cell."""
    if not np.isnan(clean_numbers(table, column)).all():
        return True
    known = [text for text in table.texts(column).tolist() if text.lower() not in UNKNOWN_TEXTS]
    numbers = [text for text in known if _LIKE_A_NUMBER.fullmatch(text)]
    return len(numbers) > len(known) / 2


class Source:
    """A table with its layout and the user's options. Gathers what is read, and the estimates made meanwhile.

    A role's column is the one that the user named, else one of a known name, else the only one whose words
    spell the role out.
    """

    def __init__(self, table: Table, options: FlatfileOptions) -> None:
        self.table, self.options, self.name = table, options, table.name
        self.layout = recognise(table)
        named = {_role(role): column for role, column in options.columns.items()}
        self.chosen = {role: table.require(column) for role, column in named.items() if column}
        self.declined = named.keys() - self.chosen.keys()
        self.given_units, self.motion_units = _given_units(options.column_units)
        texts = {"acceleration": options.units, "velocity": options.pgv_units}
        self.quantity_units = {name: given_unit(OPTION[name], text, name) for name, text in texts.items()}
        self.settings = typed_settings("--set", options.settings)
        self.fills = typed_settings("--fill", options.fill)
        self.set_columns = set(map(column_of, self.settings))
        for column in self.chosen.keys() & self.set_columns:
            raise InputError(f"Both --column and --set give {column}. Keep one.")
        self.marks: dict[str, Bools] = {}
        self.notes: list[str] = []
        self.read: dict[str, Reading] = {}
        self.meant = self._by_meaning()
        self.guessed = {role: columns[0] for role, columns in self.meant.items() if self._is_sure(role)}

    def __len__(self) -> int:
        return len(self.table)

    def _by_meaning(self) -> dict[str, list[str]]:
        """For each role, the best of the columns that have no known name, but spell it out."""
        ranked: dict[str, dict[int, list[str]]] = defaultdict(lambda: defaultdict(list))
        for column in self.table.columns:
            header = self.table.header(column)
            if header_key(header) in _ALIAS_KEYS or column in self.chosen.values() or parse_header(header):
                continue
            if meaning := meaning_of(header):
                role, rank = meaning
                if role.endswith("_v") and self.table.is_second_of_uvw(column):
                    role = role.removesuffix("v") + "2"
                if role in TEXT_ROLES or holds_numbers(self.table, column):
                    ranked[role][rank].append(column)
        return {role: by_rank[min(by_rank)] for role, by_rank in ranked.items()}

    def _is_sure(self, role: str) -> bool:
        names = (*ALIASES[role], *ALIASES.get(_IN_ANOTHER_UNIT.get(role, ""), ()))
        if role in self.chosen or not self.table.keys.isdisjoint(map(header_key, names)):
            return False
        return self.table.are_alike(self.meant[role])

    def column(self, role: str) -> str | None:
        """The column that plays a role. One that the user gave to another role plays no second."""
        if role in self.chosen:
            return self.chosen[role]
        if role in self.declined or (STANDS_FOR.get(role) in self.declined and role != "station_code"):
            return None
        found = self.table.find(*ALIASES[role]) or self.guessed.get(role)
        return None if found in self.chosen.values() else found

    def has(self, *roles: str) -> bool:
        """Whether every role has a column."""
        return all(self.column(role) is not None for role in roles)

    def note(self, role: str, column: str, unit: str = "") -> None:
        """Record that a column was read."""
        self.read[role] = {"header": column, "unit": unit}

    def numbers(self, role: str) -> Floats:
        """A role's numbers, in its unit and within its range. All NaN if it has no column."""
        column, own = self.column(role), COLUMNS.get(role, Column())
        if column is None:
            return np.full(len(self), np.nan)
        main, stated = STANDS_FOR.get(role, role), unit_in(self.table.header(column))
        given = self.given_units.get(role) or self.given_units.get(main)
        unit = given or (stated if stated in own.units else None) or own.unit
        try:
            values = read_numbers(self.table, column, role, unit, settled=given is not None)
        except InputError:
            if main not in self.set_columns:
                raise
            return np.full(len(self), np.nan)
        if main not in self.set_columns:
            self.note(role, column, unit)
        return values

    def motion_unit(self, role: str) -> Unit:
        """What --column-units gives for a column of motions or residuals: for itself, or for all of its kind."""
        names = (role, family_of(role), role.partition("_")[0])
        return next((self.motion_units[name] for name in names if name in self.motion_units), Unit())

    def texts(self, role: str) -> Texts:
        """A role's text, all empty if it has no column."""
        column = self.column(role)
        if column is None:
            return np.full(len(self), "", dtype=object)
        self.note(role, column)
        return self.table.texts(column)

    def readings(self) -> dict[str, Reading]:
        """What was read. The first of the columns that stand for a role goes under that role's name."""
        found = dict(self.read)
        for role, main in STANDS_FOR.items():
            if role in found and main not in found:
                found = {main if name == role else name: each for name, each in found.items()}
        return found

    def ignored(self) -> list[str]:
        """The columns that have a header, and have not been read."""
        read = {each["header"] for each in self.read.values()}
        return [column for column in self.table.columns if column not in read and self.table.header(column)]

    def lacks(self, what: str, mend: str) -> InputError:
        """The error for a column that is not there."""
        return InputError(f"{self.name} has no column for {what}. {mend} {self.table.describe_columns()}")

    def fill(self, values: Floats, others: Floats, how: str | None = None) -> Floats:
        """Values, with the others where they are unknown. `how` counts that as an estimate."""
        rows = np.isnan(values) & ~np.isnan(others)
        if how and rows.any():
            self.marks[how] = self.marks.get(how, False) | rows
        return np.where(rows, others, values)
