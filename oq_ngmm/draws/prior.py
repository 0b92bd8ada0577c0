"""A coefficient under its prior, as a function that is defined at every point: branch scheme 1."""

from dataclasses import replace
from functools import partial

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.cache import CACHE
from oq_ngmm.draws.deviates import RINGS, Group, fourier_field, ring_sds
from oq_ngmm.draws.products import product_draws
from oq_ngmm.draws.schemes import apart, stream_of
from oq_ngmm.geometry.design import Nodes
from oq_ngmm.model.addends import Addend
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.model.kernels import Spatial
from oq_ngmm.model.terms import Term


def _by_branch(model: FittedModel, imts: tuple[str, ...], name: str, group: Group, absent: float) -> Floats:
    """A hyperparameter as (IMTs, branches), or as (IMTs, 1) where it is the same in all."""
    by_imt = [model.fits[imt].hyperparameter_draws for imt in imts]
    if all(len(draws) == 1 for draws in by_imt):
        return np.array([[draws[0].get(name, absent)] for draws in by_imt])
    return np.array(
        [[draws[each].get(name, absent) for each in group.draw_numbers(len(draws))] for draws in by_imt]
    )


def _ring_coefficients(
    model: FittedModel, imts: tuple[str, ...], term: Term, addend: Addend, group: Group, dimensions: int
) -> Floats:
    """The coefficients of the Fourier features. IMTs share the frequencies and differ in these alone."""
    assert isinstance(addend.part, Spatial)
    features = np.arange(2 * RINGS, dtype=np.uint64)
    deviates = group.normals(
        apart(term, stream_of(model, addend.scale)), features, model.mixing(term.name, imts)
    )
    lengths, which = np.unique(_by_branch(model, imts, addend.length, group, 1.0), return_inverse=True)
    sds = np.column_stack([ring_sds(addend.part, length, dimensions) for length in lengths])
    deviates *= sds[:, which.reshape(len(imts), -1)]
    return group.rounded(deviates).reshape(2 * RINGS, -1)


def _unit_draws(
    model: FittedModel, imts: tuple[str, ...], term: Term, addend: Addend, nodes: Nodes, group: Group
) -> Floats:
    """One addend at a scale of 1, as (nodes or 1, IMTs, branches)."""
    stream = apart(term, stream_of(model, addend.scale))
    if not addend.factors:
        return group.normals(stream, np.zeros(1, np.uint64), model.mixing(term.name, imts))
    if addend.length:
        dimensions = nodes.points.shape[1]
        make = partial(_ring_coefficients, model, imts, term, addend, group, dimensions)
        coefficients = CACHE.get((model.token, "rings", imts, term.name, addend.scale, group), make)
        frequencies = group.frequencies(apart(term, stream_of(model, addend.length)), dimensions)
        draws = fourier_field(nodes.points, frequencies, coefficients).reshape(
            len(nodes), len(imts), len(group)
        )
    else:
        draws = group.normals(stream, nodes.own, model.mixing(term.name, imts))
    draws[nodes.regional] = 0.0
    return draws


def prior_draws(model: FittedModel, imts: tuple[str, ...], term: Term, nodes: Nodes, group: Group) -> Floats:
    """The coefficient less its prior mean, as (nodes, IMTs, branches)."""
    if term.of_site:  # the ground is the same under every bundle
        group = replace(group, stream=0)
    if term.is_product:
        return product_draws(model, imts, term, nodes, group)
    total = np.zeros((len(nodes.support), len(imts), len(group)))
    for addend in term.parts:
        scales = _by_branch(model, imts, addend.scale, group, 0.0)
        total += _unit_draws(model, imts, term, addend, nodes.support, group) * scales
    return nodes.averaged(total.reshape(len(total), len(imts) * len(group))).reshape(
        len(nodes), len(imts), len(group)
    )
