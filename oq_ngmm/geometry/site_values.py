"""A site parameter in some scenarios: what they give, what their stations had in the fit, and what counts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Floats, Ints
from oq_ngmm.base.columns import TRUTH, UNKNOWN_NUMBERS, column_of
from oq_ngmm.base.keys import text_key
from oq_ngmm.base.site_parameters import SITE_PARAMETERS, Quantity, measured_column
from oq_ngmm.geometry.scenarios import ScenarioError, Scenarios
from oq_ngmm.geometry.stations import Stations

_NO_CLASS = {"", "nan", "none", "<na>", *(f"{mark:g}" for mark in UNKNOWN_NUMBERS)}


def class_name(value: object, is_numbered: bool = False) -> str:
    """A class in one spelling, whether a table or the engine gives it. Empty where it is unknown."""
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    text = text.strip().lower().removesuffix(".0")
    if is_numbered and text in TRUTH:
        return str(int(TRUTH[text]))
    return "" if text in _NO_CLASS else text


def _class_numbers(column: Any, is_numbered: bool) -> Floats:
    """Each class as a number that no other has."""
    values = np.asarray(column)
    distinct, index = np.unique(values.astype(str) if values.dtype == object else values, return_inverse=True)
    names = [class_name(value, is_numbered) for value in distinct.tolist()]
    return np.array([text_key(name) >> 12 if name else np.nan for name in names], float)[index]


def column_with(columns: Mapping[str, Any], parameter: str) -> str:
    """The name under which some rows hold a parameter, or would."""
    column = column_of(parameter)
    return measured_column(column) if measured_column(column) in columns else column


def given_values(columns: Mapping[str, Any], parameter: str) -> Floats:
    """In each row: the number, or a number that stands for the class. NaN where it is unknown."""
    sort = SITE_PARAMETERS[parameter]
    column = column_with(columns, parameter)
    if column not in columns:
        return np.full(len(columns["staLon"]), np.nan)
    if not isinstance(sort, Quantity):
        return _class_numbers(columns[column], is_numbered=sort.letters is None)
    try:
        values = np.asarray(columns[column], float)
    except (TypeError, ValueError) as error:
        raise ScenarioError(f"The column {column} must hold numbers: {error}") from error
    return np.where(np.isfinite(values) & (values >= sort.least), values, np.nan)


def values_of_stations(stations: Stations, parameter: str) -> Floats:
    """For each row of their table, as in `given_values`."""
    if parameter not in stations.memory:
        of_records = pd.Series(given_values(stations.records, parameter))
        stations.memory[parameter] = of_records.groupby(stations.row_of_record).first().to_numpy()
    return np.asarray(stations.memory[parameter])


@dataclass(frozen=True)
class SiteValues:
    """Each has one entry a scenario, which is NaN where unknown."""

    given: Floats
    station: Ints
    """The row, in the table of stations, of the one that the site was matched to, or -1."""
    of_station: Floats

    @property
    def used(self) -> Floats:
        """A station's own term was learned beside its value, or beside having none. So it keeps either."""
        is_as_in_fit = (self.station >= 0) & (np.isnan(self.given) | np.isnan(self.of_station))
        return np.where(is_as_in_fit, self.of_station, self.given)


def site_values(scenarios: Scenarios, parameter: str) -> SiteValues:
    """Those of one parameter."""
    key = f"site parameter {parameter}"
    if key not in scenarios.memory:
        sites, station_of_site = scenarios.sites_and_stations
        station = station_of_site[sites.index]
        of_station = np.full(len(scenarios), np.nan)
        if scenarios.stations is not None:
            of_station = np.append(values_of_stations(scenarios.stations, parameter), np.nan)[station]
        scenarios.memory[key] = SiteValues(given_values(scenarios.columns, parameter), station, of_station)
    found: SiteValues = scenarios.memory[key]
    return found
