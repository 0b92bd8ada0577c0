"""Noticing that a model is used far from the data that it learned from."""

import numpy as np
from scipy.spatial import KDTree

from oq_ngmm.model.errors import warn
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.model.scenarios import Scenarios

FAR_KM = 300.0


def warn_if_far(model: FittedModel, scenarios: Scenarios) -> None:
    """Warn, once for a model, of a site that is far from every station and epicentre of the fit."""
    if model.memory.get("warned of distance") or not {"staLon", "staLat"} <= set(scenarios.columns):
        return
    if "places" not in model.memory:
        records = Scenarios(model.records, model.projection)
        model.memory["places"] = KDTree(
            np.vstack([records.sites.nodes.points, records.epicentres.nodes.points])
        )
    points = scenarios.sites.nodes.points
    distance, _ = model.memory["places"].query(points)
    if distance.max() > FAR_KM:
        model.memory["warned of distance"] = True
        lon, lat = model.projection.to_degrees(points[distance.argmax()])
        warn(
            f"The site at longitude {lon[0]:.2f}, latitude {lat[0]:.2f} is far outside the model's region: "
            f"about {distance.max():,.0f} km from the nearest station or epicentre. There the terms have their "
            "prior variance, and the constant parts are those of another region."
        )
