"""Noticing sites at which a model should not be trusted as it is."""

import numpy as np
from scipy.spatial import KDTree

from oq_ngmm.geometry.scenarios import Scenarios
from oq_ngmm.model.fitted import FittedModel

FAR_KM = 300.0
VS30_TOLERANCE = 0.10
_MOST_NAMED = 10


def _far_from_data(model: FittedModel, scenarios: Scenarios, said: set[str | int]) -> list[str]:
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


def _other_vs30(model: FittedModel, scenarios: Scenarios, said: set[str | int]) -> list[str]:
    vs30, (sites, station) = scenarios.optional("Vs30"), scenarios.sites_and_stations
    if vs30 is None or (station < 0).all():
        return []
    given = np.empty(len(station))
    given[sites.index] = vs30
    differs = (station >= 0) & (np.abs(given / model.stations.vs30[station] - 1) > VS30_TOLERANCE)
    fresh = {
        row: value
        for row, value in zip(station[differs].tolist(), given[differs], strict=True)
        if row not in said
    }
    if not fresh:
        return []
    said.update(fresh)
    named = [
        f"{model.stations.table['ssn'].iloc[row]} ({value:.0f} m/s given, {model.stations.vs30[row]:.0f} fitted)"
        for row, value in list(fresh.items())[:_MOST_NAMED]
    ]
    more = f" and {len(fresh) - _MOST_NAMED} more" if len(fresh) > _MOST_NAMED else ""
    return [
        f"Vs30 differs by over 10 % from the fit's at station {', '.join(named)}{more}. A station's term is "
        "relative to its own Vs30 and basin depth: use those, or set station_radius to 0."
    ]


def cautions(model: FittedModel, scenarios: Scenarios, again: bool = False) -> list[str]:
    """What to tell the user about these sites: each thing once for a model, unless `again`."""
    if not {"staLon", "staLat"} <= set(scenarios.columns):
        return []
    said: set[str | int] = set() if again else model.memory.setdefault("cautions", set())
    return _far_from_data(model, scenarios, said) + _other_vs30(model, scenarios, said)
