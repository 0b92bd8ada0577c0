"""The records as a branch's prior world would have made them: Z g + δB0 + δWS0, with g a draw from the prior."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from oq_ngmm.base.arrays import Floats, Ints
from oq_ngmm.base.keys import distinct
from oq_ngmm.cache import CACHE
from oq_ngmm.draws.deviates import Group
from oq_ngmm.draws.prior import prior_draws
from oq_ngmm.model.fitted import EVENT_NOISE, RECORD_NOISE, FittedModel
from oq_ngmm.solver.geometry import Geometry


def columns_by_draw(model: FittedModel, imt: str, group: Group) -> Iterator[tuple[int, Ints | slice]]:
    """Each draw of an IMT's hyperparameters that a group takes, with the columns of the branches that take it."""
    draws = np.array(group.draw_numbers(len(model.fits[imt].hyperparameter_draws)))
    for draw in np.unique(draws).tolist():
        yield draw, slice(None) if (draws == draw).all() else np.flatnonzero(draws == draw)


def _within_root(model: FittedModel, geometry: Geometry, imt: str, draw: int) -> sparse.csr_array:
    """Over all records, usable or not, so that the IMTs of a branch share their draws."""
    key = model.token, "within", imt, draw
    if (root := CACHE.find(key)) is None:
        values = model.fits[imt].hyperparameter_draws[draw]
        root = model.spec.aleatory.within_root(
            values, geometry.mag, geometry.scenarios, geometry.event_of_row
        )
        CACHE.keep(key, root, 12 * root.nnz)
    return root


def simulated_records(model: FittedModel, geometry: Geometry, imts: tuple[str, ...], group: Group) -> Floats:
    """Every record, less the terms' prior means, as (IMTs, records, branches)."""
    spec = model.spec
    total = np.zeros((len(imts), geometry.n_records, len(group)))
    for term in spec.terms:
        design = geometry.exact_designs[term.name]
        coefficients = prior_draws(model, imts, term, design.nodes, group)
        for index, imt in enumerate(imts):
            amplitude = spec.amplitude(term, model.fits[imt].values, geometry.mag, geometry.scenarios)
            design.add_to(total[index], np.ascontiguousarray(coefficients[:, index]), 0, amplitude)
    first_of_event = distinct(geometry.event_keys)[1]
    of_events = group.normals(
        EVENT_NOISE, geometry.event_keys[first_of_event], model.mixing(EVENT_NOISE, imts)
    )
    of_records = group.normals(RECORD_NOISE, geometry.record_keys, model.mixing(RECORD_NOISE, imts))
    for index, imt in enumerate(imts):
        for draw, columns in columns_by_draw(model, imt, group):
            values = model.fits[imt].hyperparameter_draws[draw]
            tau = spec.aleatory.between_sd(values, geometry.mag, geometry.scenarios).value[first_of_event]
            between = tau[:, None] * of_events[:, index, columns]
            noise = _within_root(model, geometry, imt, draw) @ of_records[:, index, columns]
            noise += between[geometry.event_of_row]
            total[index][:, columns] += noise
    return total
