"""Noticing sites at which a model should not be trusted as it is."""

from collections.abc import Hashable, Mapping

import numpy as np
from scipy.spatial import KDTree

from oq_ngmm.base.arrays import Bools, Floats
from oq_ngmm.base.wording import first_few
from oq_ngmm.geometry.basin_depths import BACKBONE, DepthRule, depths_by
from oq_ngmm.geometry.scenarios import Scenarios
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.prediction.site_parameter_cautions import site_parameter_cautions

FAR_KM = 300.0
NEAR_KM = 1.0
"""Coordinates that were rounded to 0.01° can be this far from a station, and still mean it."""
_TOLERANCES = {"Vs30": (0.10, 0.0, "m/s"), "Z1pt0": (0.25, 50.0, "m"), "Z2pt5": (0.25, 0.25, "km")}
"""The share by which a site may differ from its station, the least difference that counts, and the unit."""


def _far_from_data(model: FittedModel, scenarios: Scenarios, said: set[Hashable]) -> list[str]:
    if "far" in said:
        return []
    if "places" not in model.memory:
        records = Scenarios(model.records, model.projection)
        model.memory["places"] = KDTree(
            np.vstack([records.sites.nodes.points, records.epicentres.nodes.points])
        )
    points = scenarios.sites.nodes.points
    distance, _ = model.memory["places"].query(points)
    if distance.max() <= FAR_KM:
        return []
    said.add("far")
    lon, lat = model.projection.to_degrees(points[distance.argmax()])
    return [
        f"The site at longitude {lon[0]:.2f}, latitude {lat[0]:.2f} is far outside the model's region: over "
        f"{FAR_KM:.0f} km from every station and epicentre. There the terms have their prior variance, and the "
        "constant parts are those of another region."
    ]


def _just_off_a_station(model: FittedModel, scenarios: Scenarios, said: set[Hashable]) -> list[str]:
    """Sites that miss a station by so little that the user probably meant it."""
    if not any(term.has_own_part for term in model.spec.terms):
        return []
    distances, rows = scenarios.near_misses(NEAR_KM)
    fresh: dict[int, float] = {}
    for site in np.argsort(distances, kind="stable"):
        if ("near", rows[site]) not in said:
            fresh.setdefault(rows[site], distances[site])
    if not fresh:
        return []
    said.update(("near", row) for row in fresh)
    stations = model.stations.table
    named = [
        f"{1000 * km:.0f} m from station {stations['ssn'].iloc[row]} "
        f"(at {stations['staLon'].iloc[row]:.5f}, {stations['staLat'].iloc[row]:.5f}), "
        f"and a station_radius of {np.ceil(100 * km + 0.1) / 100:g} km would reach it"
        for row, km in fresh.items()
    ]
    return [
        f"A site lies {first_few(named, '; one lies ')}. A site beyond station_radius takes none of the station's own "
        "term, and is much less certain. If it stands on the same ground, give it the station's coordinates, or "
        "raise station_radius."
    ]


def _at_stations(model: FittedModel, scenarios: Scenarios, name: str) -> tuple[Floats, Floats]:
    """For each site, its own value of a column and its station's in the fit. NaN where unknown, or no station."""
    sites, station = scenarios.sites_and_stations
    given = np.full(len(station), np.nan)
    if (values := scenarios.optional(name)) is not None:
        given[sites.index] = np.where(values < 0, np.nan, values)  # the engine's mark for unknown
    fitted = model.stations.table.reindex(columns=[name])[name].to_numpy(float)
    return given, np.where(station >= 0, fitted[station], np.nan)


def _differs(name: str, given: Floats, fitted: Floats) -> Bools:
    share, least, _ = _TOLERANCES[name]
    return np.asarray(np.abs(given - fitted) > np.maximum(share * fitted, least))


def _stations_named(
    model: FittedModel, scenarios: Scenarios, said: set[Hashable], name: str, wrong: Bools
) -> str:
    """The stations of the `wrong` sites with both values, less those that were named before."""
    given, fitted = _at_stations(model, scenarios, name)
    station = scenarios.sites_and_stations[1]
    unit = _TOLERANCES[name][2]

    def told(given: float, fitted: float) -> str:
        if np.isnan(given):
            return f"unknown given, {fitted:.4g} {unit} fitted"
        if np.isnan(fitted):
            return f"{given:.4g} {unit} given, unknown fitted"
        return f"{given:.4g} {unit} given, {fitted:.4g} fitted"

    named = []
    for site in np.flatnonzero(wrong):
        if (name, station[site]) not in said:
            said.add((name, station[site]))
            ssn = model.stations.table["ssn"].iloc[station[site]]
            named.append(f"{ssn} ({told(given[site], fitted[site])})")
    return first_few(named)


def _other_ground(model: FittedModel, scenarios: Scenarios, said: set[Hashable], name: str) -> list[str]:
    """Stations whose own term is used with another Vs30 or basin depth than it was fitted with."""
    if name not in scenarios.columns or (scenarios.sites_and_stations[1] < 0).all():
        return []
    wrong = _differs(name, *_at_stations(model, scenarios, name))
    if not (named := _stations_named(model, scenarios, said, name, wrong)):
        return []
    return [
        f"{name} differs by over {100 * _TOLERANCES[name][0]:.0f} % from the fit's at station {named}. A station's "
        "term is relative to its own Vs30 and basin depth: use those, or set station_radius to 0."
    ]


def half_known_depths(model: FittedModel, scenarios: Scenarios, rules: Mapping[str, DepthRule]) -> list[str]:
    """Stations whose basin depth was known to the fit and is unknown now, or the reverse.

    `rules` has what stands for each unknown depth that the backbone reads.
    """
    if model.backbone is None or not {"staLon", "staLat"} <= set(scenarios.columns):
        return []
    is_station = scenarios.sites_and_stations[1] >= 0
    vs30 = _at_stations(model, scenarios, "Vs30")[1]
    found = []
    for name, rule in rules.items():
        given, fitted = _at_stations(model, scenarios, name)
        wrong = np.isnan(given) & _differs(name, depths_by(rule, name, vs30), fitted)
        if model.backbone.unknown_depths.get(name) == BACKBONE:
            wrong |= is_station & np.isnan(fitted) & ~np.isnan(given)
        if named := _stations_named(model, scenarios, set(), name, wrong):
            found.append(
                f"{name} is not as in the fit at station {named}. A station's term is relative to the basin depth "
                "that its records had, so the basin is missed or counted twice. Give the site what they had "
                "(-999 for unknown), or set station_radius to 0."
            )
    return found


def cautions(model: FittedModel, scenarios: Scenarios, again: bool = False) -> list[str]:
    """What to tell the user about these sites: each thing once for a model, unless `again`."""
    if not {"staLon", "staLat"} <= set(scenarios.columns):
        return []
    said: set[Hashable] = set() if again else model.memory.setdefault("cautions", set())
    ground = (each for name in _TOLERANCES for each in _other_ground(model, scenarios, said, name))
    return [
        *_far_from_data(model, scenarios, said),
        *_just_off_a_station(model, scenarios, said),
        *ground,
        *site_parameter_cautions(model, scenarios, said),
    ]
