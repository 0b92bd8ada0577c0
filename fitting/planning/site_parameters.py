"""`--site-parameter`: the terms that it adds, the columns that it names, and the records' values."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from oq_ngmm.base.columns import column_of
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.site_parameters import SITE_PARAMETERS, Classes, measured_column, site_parameter_named
from oq_ngmm.fitting.flatfile import Records
from oq_ngmm.fitting.flatfile.layouts import ALIASES
from oq_ngmm.fitting.flatfile.site_parameters import site_parameters_in
from oq_ngmm.geometry.basin_depths import DEPTHS
from oq_ngmm.geometry.site_values import class_name, column_with, given_values
from oq_ngmm.model.kernels import Independent, SquaredExponential
from oq_ngmm.model.predictors import One
from oq_ngmm.model.priors import Prior
from oq_ngmm.model.site_parameter import SiteParameter
from oq_ngmm.model.spec import Spec
from oq_ngmm.model.terms import Term
from oq_ngmm.tables import header_key

SiteParameters = str | Iterable[str] | Mapping[str, str] | None
"""Each as NAME or NAME=COLUMN, or a mapping from names to columns."""

_SMALL = Prior("exponential", (8.0,))  # it must earn its size from the records
_STATION = ["ssn", "staLon", "staLat"]


def parsed_site_parameters(given: SiteParameters) -> dict[str, str]:
    """Each by the engine's name → the file's column, or "" for the one that the reader finds."""
    if isinstance(given, Mapping):
        given = [f"{name}={column or ''}" for name, column in given.items()]
    found: dict[str, str] = {}
    for text in [given] if isinstance(given, str) else given or ():
        name, _, column = str(text).partition("=")
        name = site_parameter_named(name)
        if found.setdefault(name, column.strip()) != column.strip():
            raise InputError(f"--site-parameter gives {name} twice. Keep one.")
    return found


def columns_to_read(parameters: Mapping[str, str], named: Mapping[str, str] | None = None) -> dict[str, str]:
    """The reader's `columns`: those that are `named` already, and the site parameters'."""
    columns = dict(named or {})
    for name, column in parameters.items():
        role = next((role for role in columns if header_key(role) == header_key(name)), column_of(name))
        if not (column or ALIASES[column_of(name)]):  # the reader takes it only if it is named
            columns.setdefault(role, name)
        if column and columns.setdefault(role, column) != column:
            raise InputError(f"--column and --site-parameter name different columns for {name}. Keep one.")
    return columns


def with_site_terms(spec: Spec, parameters: Iterable[str]) -> Spec:
    """The model with a term `site_<name>` for each. It yields if the model's other site terms do."""
    terms = list(spec.terms)
    for name in parameters:
        if name in spec.site_parameters:
            raise InputError(f"The model has a term on {name} already. Leave out --site-parameter {name}.")
        axis = SiteParameter(name)
        kernel = Independent(_SMALL) if axis.is_class else SquaredExponential(_SMALL)
        terms.append(Term(f"site_{name}", One(), axis, kernel, yields=spec.nonlinear))
    return replace(spec, terms=tuple(terms))


def check_columns_read(records: Records, parameters: Mapping[str, str]) -> None:
    """Records that were read already must have taken each parameter from the column that is asked for."""
    for name, column in parameters.items():
        header = records.columns.get(column_of(name), {"header": ""})["header"]
        if column and header_key(header) != header_key(column):
            raise InputError(
                f"{records.source} was not read with {column} for {name}. Read it with "
                f"--column {column_of(name)}={column}."
            )


def _check_cells(records: Records, name: str) -> None:
    sort = SITE_PARAMETERS[name]
    cells = records.table[column_of(name)]
    if isinstance(sort, Classes) and sort.letters:
        is_wrong = cells.map(lambda cell: len(class_name(cell).encode()) > sort.letters)
        problem = (
            f"but a job's site model holds only {sort.letters} of its letters. Shorten it, or use geology"
        )
    else:
        is_wrong = cells.notna() & pd.to_numeric(cells, errors="coerce").isna()
        problem = "but a job's site model takes a number. Correct it, or leave it empty"
    if is_wrong.any():
        row = int(is_wrong.to_numpy().argmax())
        raise InputError(
            f"{records.source}, line {records.lines[row]}: {name} is '{cells.iloc[row]}', {problem}."
        )


def with_site_values(records: Records, spec: Spec) -> Records:
    """The records with a column for each of a model's site parameters, which holds no estimate."""
    table = records.table.copy()
    for name in spec.site_parameters:
        column = column_of(name)
        if column in table:
            _check_cells(records, name)
        else:
            table[column] = np.nan
        if column in DEPTHS:
            from_vs30 = [how for how in records.estimated if how.startswith(f"{column} from Vs30")]
            is_estimate = np.any(
                [np.zeros(len(table), bool), *map(records.rows_estimated, from_vs30)], axis=0
            )
            table[measured_column(column)] = table[column].mask(is_estimate)
    return records.with_table(one_value_a_station(table, spec))


def one_value_a_station(table: pd.DataFrame, spec: Spec) -> pd.DataFrame:
    """The table in which a record that lacks a site parameter has that of its station's other records."""
    table = table.copy()
    for name in spec.site_parameters:
        column = column_with(table, name)
        known = table[column].mask(np.isnan(given_values(table, name)))
        of_station = known.groupby([table[each] for each in _STATION]).transform("first")
        table[column] = known.where(known.notna(), of_station)
    return table


def stations_without(table: pd.DataFrame, name: str) -> int:
    """How many of some records' stations have no value of a parameter."""
    return int(table["ssn"][np.isnan(given_values(table, name))].nunique())


def check_site_values(records: Records, spec: Spec) -> None:
    """Refuse a parameter that the records cannot teach, and count the stations that lack it."""
    table = records.table
    for name in spec.site_parameters:
        values = given_values(table, name)
        if len(np.unique(values[~np.isnan(values)])) < 2:
            likely = site_parameters_in(records).get(name, f"{name}=COLUMN")
            raise InputError(
                f"{records.source} has no two values of {name}, so it cannot teach a term on that. Name its column "
                f"with --site-parameter {likely}, or leave it out."
            )
        if n_stations := stations_without(table, name):
            warn(
                f"{records.source}: {n_stations:,} of {table['ssn'].nunique():,} stations have no {name}. For each, "
                "the term that varies with it has its whole uncertainty."
            )
