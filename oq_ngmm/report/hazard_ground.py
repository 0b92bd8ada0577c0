"""What a study's report says of a site's ground: its parameters, its station, and how its response was counted."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from oq_ngmm.base.columns import COLUMNS, Column, column_of
from oq_ngmm.base.site_parameters import SITE_PARAMETERS, Quantity
from oq_ngmm.base.wording import in_a_sentence
from oq_ngmm.hazard.inputs import StudyInputs
from oq_ngmm.hazard.result import HazardResult
from oq_ngmm.hazard.station_matches import StationMatch
from oq_ngmm.report.page import PageTable, fixed


def _parameter(name: str, value: Any) -> str:
    """Like "Vs30 280 m/s"."""
    column = COLUMNS.get(column_of(name), Column())
    sort = SITE_PARAMETERS.get(name)
    if isinstance(value, bool | np.bool_):
        text = "true" if value else "false"
    elif isinstance(value, str):
        text = value or "not given"
    elif np.isnan(value) or value in column.unknown or (isinstance(sort, Quantity) and value < sort.least):
        text = "not given"
    else:
        text = f"{value:g} {column.unit}".strip()
    return f"{column_of(name)} {text}"


def parameters_in_words(inputs: StudyInputs, site: int) -> str:
    """Those that the job's GSIMs read."""
    table = inputs.site_parameters
    return ", ".join(_parameter(name, table[name].iloc[site]) for name in table) or "none"


def _treatment(match: StationMatch) -> str:
    """What follows "The site"."""
    if match.site_term == "station":
        return f"is matched to the station {match.station}, and takes its terms."
    if match.site_term == "new site":
        return "is matched to no station, so its own term is unknown and widens the fractiles."
    if match.site_term == "file":
        return "takes its term from the site_term_file, in place of the fitted ones."
    return "takes no term of its own place: the model has none, or site_term is none."


def stations_table(result: HazardResult, inputs: StudyInputs, site: int) -> PageTable:
    """The station that the site was matched to in each bundle, or else the nearest."""
    rows = {
        (match.sha256, match.station, match.site_term == "station"): [
            inputs.bundles[match.sha256].name,
            match.station,
            match.site_term == "station",
            fixed(match.station_km, 2),
            None if np.isnan(match.station_vs30) else round(match.station_vs30),
            match.station_records,
        ]
        for match in result.summaries[site].stations
    }
    header = ["bundle", "nearest station", "matched", "km away", "its Vs30, m/s", "its records"]
    return PageTable(header, sorted(rows.values(), key=lambda row: str(row[0])))


def stations_in_brief(result: HazardResult, site: int) -> str:
    """For a table's cell."""
    words = {"new site": "none", "file": "own site term", "none": "no site term"}
    named = (words.get(match.site_term, match.station) for match in result.summaries[site].stations)
    return ", ".join(dict.fromkeys(named)) or "out of reach"


def ground_sentences(result: HazardResult, inputs: StudyInputs, site: int) -> Iterator[str]:
    """The site's parameters, and then its station under each bundle."""
    yield f"The site parameters that the models read: {parameters_in_words(inputs, site)}."
    bundles_by_treatment: dict[str, dict[str, None]] = {}
    for match in result.summaries[site].stations:
        bundles_by_treatment.setdefault(_treatment(match), {})[inputs.bundles[match.sha256].name] = None
    for treatment, names in bundles_by_treatment.items():
        subject = f"In {in_a_sentence(sorted(names))}, the site" if len(inputs.bundles) > 1 else "The site"
        yield f"{subject} {treatment}"
    if not bundles_by_treatment:
        yield "No bundle's rupture reaches the site."
    if result.settings.amplification:
        yield "The job's amplification function is applied on top, and the parameters are those of the rock beneath."
