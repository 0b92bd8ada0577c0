"""One term's coefficient, with its sd, at places that need be no scenario."""

import numpy as np
from numpy.typing import ArrayLike

from oq_ngmm.base.arrays import Floats, spans
from oq_ngmm.base.checks import choice, whole
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.keys import Keys, distinct, join, text_key
from oq_ngmm.geometry.design import Design, Nodes, rows_matrix
from oq_ngmm.geometry.scenarios import Scenarios
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.model.locations import Cells, Epicentre, Station
from oq_ngmm.model.terms import Term
from oq_ngmm.posterior.kinds import posterior_of
from oq_ngmm.prediction.imt_functions import fitted_imt

_POINTS_AT_ONCE = 2048
_FEW_POINTS = 256
_FAR_KM = 1e12


def layers_of(term: Term) -> tuple[float, ...]:
    """The tops of a term's layers in km, if it has any."""
    return term.location.layers_km if isinstance(term.location, Cells) else ()


def nodes_at(points_km: Floats, own: Keys | None = None) -> Nodes:
    """Nodes with the given `own` keys, or else with none that a station or cell has."""
    own = join(*points_km.T, np.uint64(text_key("no station"))) if own is None else own
    return Nodes(points_km, own, join(*points_km.T, own))


def unit_design(nodes: Nodes) -> Design:
    """A row for each node, which picks its coefficient. Nodes may repeat."""
    index, first = distinct(nodes.key)
    return Design(
        rows_matrix(np.ones(len(index)), index, np.arange(len(index) + 1), len(first)), nodes.take(first)
    )


def alone(model: FittedModel, term: Term, design: Design) -> list[Design]:
    """A design for each of the model's terms, all empty but this one's."""
    nothing = rows_matrix(np.zeros(0), np.zeros(0, int), np.zeros(design.matrix.shape[0] + 1, int), 0)
    return [
        design
        if other.name == term.name
        else Design(nothing, nodes_at(np.zeros((0, 2 + bool(layers_of(other))))))
        for other in model.spec.terms
    ]


def moments(model: FittedModel, term: Term, imt: str, design: Design) -> tuple[Floats, Floats]:
    """The posterior mean and sd of each row of one term's design."""
    posterior, rows = posterior_of(model), design.matrix.shape[0]
    mean, variance = np.zeros((2, rows))
    variances = posterior.variances_of_many if rows > _FEW_POINTS else posterior.variances
    for span in spans(rows, _POINTS_AT_ONCE):
        part = design.take(span)[0]
        mean[span] = part.matrix @ posterior.means(imt, term, part.nodes)
        variance[span] = variances(imt, alone(model, term, part))[0]
    return mean, np.sqrt(np.maximum(variance, 0))


def constant_of(model: FittedModel, term: Term, imt: str) -> tuple[float, float]:
    """The mean and sd of the part of a Gaussian term that is the same everywhere, as it shows far away."""
    far = nodes_at(np.full((1, 2 + bool(layers_of(term))), _FAR_KM))
    mean, sd = moments(model, term, imt, unit_design(far))
    varying = term.variance(term.varying(model.fits[imt].values))
    return float(mean[0]), float(np.sqrt(max(sd[0] ** 2 - varying, 0)))


def _design_at(model: FittedModel, term: Term, lon: Floats, lat: Floats, layer: int) -> Design:
    location = term.location
    if isinstance(location, Epicentre | Station):
        return unit_design(nodes_at(model.projection.to_km(lon, lat)))
    # A path of no length lies in one cell, and is its own midpoint.
    columns = {"eqLon": lon, "eqLat": lat, "staLon": lon, "staLat": lat, "cpLon": lon, "cpLat": lat}
    scenarios = Scenarios(columns, model.projection, model.stations, 0)
    if not isinstance(location, Cells):
        return location.shares(scenarios, None)
    places = (
        np.column_stack([(lon + 180) % 360 - 180, lat])
        if location.degrees
        else model.projection.to_km(lon, lat)
    )
    cells = np.floor((places - location.origin) / location.size).astype(np.int64)
    return unit_design(location.nodes_of(np.column_stack([cells, np.full(len(lon), layer)]), scenarios))


def coefficient_at(
    model: FittedModel, term: Term | str, imt: str, lon: ArrayLike, lat: ArrayLike, layer: int = 0
) -> tuple[Floats, Floats]:
    """The posterior mean and sd of a term's coefficient, which its predictor multiplies, at some points.

    A point is an epicentre, a site that is no station, a path's midpoint or a place in a cell, as the term needs.
    Where a term has a factor for large events, this is the coefficient of small ones. A site's is that of weak motions.
    That of a term like `site_strong` is its whole size, of which a scenario takes a part that grows with the shaking.

    Args:
        model: from `fit` or `load`.
        term: one of the model's, or its name.
        imt: one that was fitted, like "SA(0.2)".
        lon: longitudes in degrees, or one for all points.
        lat: latitudes in degrees, likewise.
        layer: of cells in layers, from 0 at the top.

    Returns:
        The means and the sds, one for each point, in ln units for each unit of the predictor: per km for cells.

    Example:
        >>> from oq_ngmm.fitting.examples import example_model
        >>> model = example_model("PGA")
        >>> mean, sd = coefficient_at(model, "site", "PGA", lon=[-118.2, -100], lat=34)
        >>> bool(sd[0] < sd[1]), bool(abs(mean[1]) < 1e-3)  # far from the records, nothing is known
        (True, True)
    """
    terms = {each.name: each for each in model.spec.terms}
    term = terms[choice(term if isinstance(term, str) else term.name, "The term", terms)]
    if term.is_product:
        raise InputError(
            f"The term {term.name} varies with {' and '.join(term.axes)}, not one place. `predict` gives it."
        )
    whole(layer, "layer", 0, max(len(layers_of(term)) - 1, 0))
    lons, lats = (
        each.ravel() for each in np.broadcast_arrays(np.asarray(lon, float), np.asarray(lat, float))
    )
    return moments(model, term, fitted_imt(model, imt), _design_at(model, term, lons, lats, layer))
