"""Which site terms each site of a study took, and from which recording station."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from oq_ngmm.engine.jobs.tiles import FamilyRuptures, Tile
from oq_ngmm.prediction.adjustment import own_sites_of, without_site
from oq_ngmm.prediction.batch import scenarios_under

SiteTerm = Literal["station", "new site", "file", "none"]


@dataclass(frozen=True)
class StationMatch:
    """One site under one bundle. The station is the one that it was matched to, or else the nearest."""

    tectonic_region: str
    sha256: str
    site_term: SiteTerm
    """That station's, a new site's, the `site_term_file`'s, or none by the options or for want of one in the model."""
    station: str
    station_km: float
    station_vs30: float
    station_records: int


def _matches(family: FamilyRuptures) -> Iterator[tuple[int, StationMatch]]:
    """At each site that the family's ruptures reach, from the very columns that its terms were given."""
    model = family.model
    options = family.options
    row_of_site = {part.site: part.rows.start for part in family.parts}
    if not row_of_site:
        return
    rows = list(row_of_site.values())
    columns = {name: values[rows] for name, values in family.columns.items()}
    scenarios = scenarios_under(model, columns, options.station_radius, without_site(model, columns, options))
    places, station_of_place = scenarios.sites_and_stations
    matched = station_of_place[places.index]
    distances_km, nearest = model.stations.nearest(places.points)
    named = np.where(matched >= 0, matched, nearest)
    is_in_file = own_sites_of(scenarios, options) >= 0
    takes_terms = options.site_term == "fitted" and any(term.of_place for term in model.spec.terms)
    for at, site in enumerate(row_of_site):
        site_term: SiteTerm = "none"
        if is_in_file[at]:
            site_term = "file"
        elif takes_terms:
            site_term = "station" if matched[at] >= 0 else "new site"
        station = model.stations.table.iloc[named[at]]
        match = StationMatch(
            family.region,
            family.sha256,
            site_term,
            str(station["ssn"]),
            float(distances_km[at]),
            float(model.stations.vs30[named[at]]),
            int(station["records"]),
        )
        yield site, match


def station_matches(tile: Tile) -> list[list[StationMatch]]:
    """For each site, one for each region's bundle, or more if a tree's entries of it treat the site differently."""
    by_site: list[dict[Any, StationMatch]] = [{} for _ in range(tile.sites)]
    for family in tile.families:
        for site, match in _matches(family):
            by_site[site].setdefault((family.region, family.sha256, match.site_term, match.station), match)
    return [list(matches.values()) for matches in by_site]
