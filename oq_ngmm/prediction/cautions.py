"""Noticing sites at which a model should not be trusted as it is."""

from collections.abc import Hashable

import numpy as np
from scipy.spatial import KDTree

from oq_ngmm.geometry.scenarios import Scenarios
from oq_ngmm.model.fitted import FittedModel

FAR_KM = 300.0
_TOLERANCES = {"Vs30": (0.10, 0.0, "m/s"), "Z1pt0": (0.25, 50.0, "m"), "Z2pt5": (0.25, 0.25, "km")}
"""The share by which a site may differ from its station, the least difference that counts, and the unit."""
_MOST_NAMED = 10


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


def _other_ground(model: FittedModel, scenarios: Scenarios, said: set[Hashable], name: str) -> list[str]:
    """Stations whose own term is used with another Vs30 or basin depth than it was fitted with."""
    values, (sites, station), table = (
        scenarios.optional(name),
        scenarios.sites_and_stations,
        model.stations.table,
    )
    if values is None or name not in table or (station < 0).all():
        return []
    share, least, unit = _TOLERANCES[name]
    given, fitted = np.empty(len(station)), table[name].to_numpy(float)
    given[sites.index] = np.where(values < 0, np.nan, values)  # the engine's mark for unknown
    differs = (station >= 0) & (np.abs(given - fitted[station]) > np.maximum(share * fitted[station], least))
    pairs = zip(station[differs].tolist(), given[differs], strict=True)
    fresh = {row: value for row, value in pairs if (name, row) not in said}
    if not fresh:
        return []
    said.update((name, row) for row in fresh)
    named = [
        f"{table['ssn'].iloc[row]} ({value:.4g} {unit} given, {fitted[row]:.4g} fitted)"
        for row, value in list(fresh.items())[:_MOST_NAMED]
    ]
    more = f" and {len(fresh) - _MOST_NAMED} more" if len(fresh) > _MOST_NAMED else ""
    return [
        f"{name} differs by over {100 * share:.0f} % from the fit's at station {', '.join(named)}{more}. A station's "
        "term is relative to its own Vs30 and basin depth: use those, or set station_radius to 0."
    ]


def cautions(model: FittedModel, scenarios: Scenarios, again: bool = False) -> list[str]:
    """What to tell the user about these sites: each thing once for a model, unless `again`."""
    if not {"staLon", "staLat"} <= set(scenarios.columns):
        return []
    said: set[Hashable] = set() if again else model.memory.setdefault("cautions", set())
    ground = (each for name in _TOLERANCES for each in _other_ground(model, scenarios, said, name))
    return [*_far_from_data(model, scenarios, said), *ground]
