"""What to say of sites that lack a parameter which a term varies with, or that have an unexpected one."""

from collections.abc import Hashable, Iterator

import numpy as np

from oq_ngmm.base.arrays import Bools
from oq_ngmm.base.columns import column_of
from oq_ngmm.base.site_parameters import SITE_PARAMETERS, Quantity
from oq_ngmm.base.wording import first_few
from oq_ngmm.geometry.scenarios import Scenarios
from oq_ngmm.geometry.site_values import SiteValues, class_name, column_with, site_values, values_of_stations
from oq_ngmm.model.fitted import FittedModel

_NOTABLE_DIFFERENCE = 0.2
"""On the parameter's axis, so about 20 %."""


def _unlike_station(parameter: str, values: SiteValues) -> Bools:
    sort = SITE_PARAMETERS[parameter]
    if not isinstance(sort, Quantity):
        return np.asarray(np.abs(values.given - values.of_station) > 0)
    gap = np.arcsinh(values.given / sort.knee) - np.arcsinh(values.of_station / sort.knee)
    return np.asarray(np.abs(gap) > _NOTABLE_DIFFERENCE)


def _at_stations(model: FittedModel, parameter: str, values: SiteValues, counts: Bools) -> Iterator[str]:
    column = column_of(parameter)
    is_station = counts & (values.station >= 0)
    is_given = ~np.isnan(values.given)
    was_known = ~np.isnan(values.of_station)
    cases = {
        f"A site gives no {column}, and takes that of its station in the fit: {{}}.": ~is_given & was_known,
        f"{column} is not used at station {{}}, whose terms were learned without it. To use it, fit again.": (
            is_given & ~was_known
        ),
        f"{column} differs from the fit's at station {{}}. A station's term is relative to its own {column}: use "
        "that, or set station_radius to 0.": _unlike_station(parameter, values),
    }
    for sentence, rows in cases.items():
        if (stations := np.unique(values.station[is_station & rows])).size:
            yield sentence.format(first_few(model.stations.table["ssn"].iloc[stations].tolist()))


def _unlike_records(
    model: FittedModel, scenarios: Scenarios, parameter: str, values: SiteValues, counts: Bools
) -> Iterator[str]:
    column = column_of(parameter)
    recorded = values_of_stations(model.stations, parameter)
    used = values.used
    if isinstance(SITE_PARAMETERS[parameter], Quantity):
        least = np.nanmin(recorded)
        most = np.nanmax(recorded)
        if (counts & ((used < 0.99 * least - 1e-9) | (used > 1.01 * most + 1e-9)) & (used >= 0)).any():
            yield (
                f"A site's {column} lies beyond the stations', {least:.3g} to {most:.3g}, where its term knows "
                "little. Is it in the engine's unit?"
            )
    elif (is_new := counts & ~np.isnan(used) & ~np.isin(used, recorded)).any():
        given = np.unique(np.asarray(scenarios.columns[column])[is_new].astype(str))
        known = sorted(set(map(class_name, model.records[column_with(model.records, parameter)])) - {""})
        yield (
            f"No station has the {column} {first_few(given.tolist())}, which gets the whole uncertainty of its term. "
            f"They have {first_few(known)}."
        )


def site_parameter_cautions(model: FittedModel, scenarios: Scenarios, said: set[Hashable]) -> list[str]:
    """Those that are not among the `said`, to which they are added."""
    found: list[str] = []
    counts = ~scenarios.without_site
    for parameter in model.spec.site_parameters:
        values = site_values(scenarios, parameter)
        if (counts & (values.station < 0) & np.isnan(values.given)).any():
            found.append(
                f"Some sites have no {column_of(parameter)}. There the term that varies with it has a mean of zero "
                "and its whole uncertainty."
            )
        found += _at_stations(model, parameter, values, counts)
        found += _unlike_records(model, scenarios, parameter, values, counts)
    fresh = [caution for caution in found if caution not in said]
    said.update(fresh)
    return fresh
