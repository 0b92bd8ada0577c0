"""Branches by pathwise conditioning (Matheron's rule): branch scheme 1.

    f(x) = g(x) + k(x, X) Z' C⁻¹ (y - Z g(X) - ε)

g is a draw from the prior, defined at every point, and ε a draw of δB0 and δWS0.
"""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from oq_ngmm.base.arrays import Floats, spans
from oq_ngmm.base.keys import distinct
from oq_ngmm.geometry.design import Nodes
from oq_ngmm.model.fitted import EVENT_NOISE, RECORD_NOISE, FittedModel
from oq_ngmm.model.kernels import Constant, Independent, Spatial
from oq_ngmm.model.terms import NamedPart, Term
from oq_ngmm.posterior.cache import CACHE
from oq_ngmm.posterior.deviates import RINGS, Group, amplitudes, fourier_field
from oq_ngmm.posterior.interface import Posterior
from oq_ngmm.posterior.product_draws import product_draws
from oq_ngmm.posterior.schemes import stream_of

if TYPE_CHECKING:
    from oq_ngmm.posterior.process import ProcessPosterior

_NOISE_AT_ONCE = 2**16
_SIMULATED_AT_ONCE = 2**25


def _by_branch(model: FittedModel, imts: tuple[str, ...], name: str, group: Group, absent: float) -> Floats:
    """A hyperparameter as (IMTs, branches), or as (IMTs, 1) where it is the same in all."""
    draws = [model.fits[imt].hyperparameter_draws for imt in imts]
    if all(len(each) == 1 for each in draws):
        return np.array([[each[0].get(name, absent)] for each in draws])
    return np.array([[each[w].get(name, absent) for w in group.draw_numbers(len(each))] for each in draws])


def _ring_coefficients(
    model: FittedModel, imts: tuple[str, ...], term: Term, named: NamedPart, group: Group, axes: int
) -> Floats:
    """The coefficients of the Fourier features. IMTs share the frequencies and differ in these alone."""
    assert isinstance(named.part, Spatial)
    features = np.arange(2 * RINGS, dtype=np.uint64)
    deviates = group.normals(stream_of(model, named.scale), features, model.mixing(term.name, imts))
    lengths, which = np.unique(_by_branch(model, imts, named.length, group, 1.0), return_inverse=True)
    sizes = np.column_stack([amplitudes(named.part, length, axes) for length in lengths])
    deviates *= sizes[:, which.reshape(len(imts), -1)]
    return group.rounded(deviates).reshape(2 * RINGS, -1)


def prior_draws(
    posterior: Posterior, imts: tuple[str, ...], term: Term, nodes: Nodes, group: Group
) -> Floats:
    """g, less its mean, as (nodes, IMTs, branches)."""
    model, axes = posterior.model, nodes.points.shape[1]
    if term.of_site:  # the ground is the same under every bundle
        group = replace(group, stream=0)
    if term.axis_kernels:
        return product_draws(posterior, imts, term, nodes, group)
    out = np.zeros((len(nodes), len(imts), len(group)))
    for named in term.parts:
        if isinstance(named.part, Spatial):
            coefficients = CACHE.get(
                (posterior.token, "rings", imts, named.scale, group),
                partial(_ring_coefficients, model, imts, term, named, group, axes),
            )
            frequencies = group.frequencies(stream_of(model, named.length), axes)
            unit = fourier_field(nodes.points, frequencies, coefficients).reshape(out.shape)
        else:
            keys = nodes.own if isinstance(named.part, Independent) else np.zeros(1, np.uint64)
            unit = group.normals(stream_of(model, named.scale), keys, model.mixing(term.name, imts))
        if not isinstance(named.part, Constant):
            unit[nodes.regional] = 0.0
        out += unit * _by_branch(model, imts, named.scale, group, 0.0)
    return out


def simulated_records(posterior: "ProcessPosterior", imts: tuple[str, ...], group: Group) -> Floats:
    """Z g(X) + ε for every record, as (records, IMTs, branches)."""
    model, geometry = posterior.model, posterior.geometry
    total = np.zeros((len(geometry.mag), len(imts), len(group)))
    for term in model.spec.terms:
        design = geometry.designs[term.name]
        field = prior_draws(posterior, imts, term, design.nodes, group)
        design.add_to(total.reshape(len(total), -1), field.reshape(len(field), total[0].size))
    event_of_row, first = distinct(geometry.event_keys)
    values = {
        name: _by_branch(model, imts, name, group, 0.0) for name in model.spec.aleatory.hyperparameters()
    }
    events = group.normals(EVENT_NOISE, geometry.event_keys[first], model.mixing(EVENT_NOISE, imts))
    step = max(_NOISE_AT_ONCE // total[0].size, 1)
    for rows in spans(len(total), step):
        own = group.normals(RECORD_NOISE, geometry.record_keys[rows], model.mixing(RECORD_NOISE, imts))
        noise = model.spec.aleatory.at(values, geometry.mag[rows, None, None])
        for part in noise.draw(events[event_of_row[rows]], own):
            total[rows] += part
    return total


def branch_weights(
    posterior: "ProcessPosterior", imts: tuple[str, ...], group: Group, solved: bool = True
) -> Floats:
    """Z' C⁻¹ (y - Z g(X) - ε) as (IMTs, latent values, branches), padded with zeros to the largest system.

    Unless they are `solved`, they have yet to be multiplied by (I + G K)⁻¹.
    """
    systems = [posterior.system(imt) for imt in imts]
    out = np.zeros((len(imts), max(system.size for system in systems), len(group)))
    step = max(_SIMULATED_AT_ONCE // (len(posterior.geometry.mag) * len(group)), 1)
    for start in range(0, len(imts), step):
        simulated = simulated_records(posterior, imts[start : start + step], group)
        for index, system in enumerate(systems[start : start + step]):
            gap = simulated[system.rows, index]
            np.subtract(posterior.observed(system.imt, group), gap, out=gap)
            draws = np.array(group.draw_numbers(len(posterior.model.fits[system.imt].hyperparameter_draws)))
            for draw in np.unique(draws).tolist():
                columns = slice(None) if (draws == draw).all() else draws == draw
                factor = posterior.factor(system.imt, draw)
                sums = factor.sums_of(gap[:, columns])
                out[start + index, : system.size][:, columns] = factor.solve(sums) if solved else sums
    return out
