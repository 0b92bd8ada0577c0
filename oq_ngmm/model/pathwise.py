"""Branches by pathwise conditioning (Matheron's rule): branch scheme 1.

    f(x) = g(x) + k(x, X) Z' C⁻¹ (y - Z g(X) - ε)

g is a draw from the prior, defined at every point, and ε a draw of δB0 and δWS0.
"""

from typing import TYPE_CHECKING

import numpy as np

from oq_ngmm.model.arrays import Floats
from oq_ngmm.model.cache import CACHE
from oq_ngmm.model.design import Nodes
from oq_ngmm.model.deviates import GROUP, RINGS, amplitudes, fourier_field, frequencies, normals, stream
from oq_ngmm.model.fitted import EVENT_NOISE, RECORD_NOISE, FittedModel
from oq_ngmm.model.kernels import Independent, Spatial
from oq_ngmm.model.keys import distinct
from oq_ngmm.model.posterior import Posterior
from oq_ngmm.model.terms import NamedPart, Term

if TYPE_CHECKING:
    from oq_ngmm.model.process import ProcessPosterior

_MIXED_GROUPS = 3  # they cover the 183 branches that a logic tree can hold
_NOISE_AT_ONCE = 2**22


def worlds_of(group: int, count: int) -> list[int]:
    """Which draw of the hyperparameters each branch of a group takes.

    The first groups take the draws in turn, so that a short logic tree has them all. Each later group
    takes one, and so costs one factorisation.
    """
    if group < _MIXED_GROUPS:
        return [(group * GROUP + column) % count for column in range(GROUP)]
    return [(group - _MIXED_GROUPS) % count] * GROUP


def _by_branch(model: FittedModel, imts: tuple[str, ...], name: str, group: int, absent: float) -> Floats:
    """A hyperparameter as (IMTs, GROUP)."""
    worlds = [model.fits[imt].worlds for imt in imts]
    return np.array([[each[w].get(name, absent) for w in worlds_of(group, len(each))] for each in worlds])


def _ring_coefficients(
    model: FittedModel, imts: tuple[str, ...], term: Term, named: NamedPart, key: int, group: int, axes: int
) -> Floats:
    """The coefficients of the Fourier features. IMTs share the frequencies and differ in these alone."""
    assert isinstance(named.part, Spatial)
    deviates = normals(key, np.arange(2 * RINGS, dtype=np.uint64), model.mixing(term.name, imts))
    lengths, which = np.unique(_by_branch(model, imts, named.length, group, 1.0), return_inverse=True)
    sizes = np.column_stack([amplitudes(named.part, length, axes) for length in lengths])
    return deviates.reshape(2 * RINGS, -1) * sizes[:, which.ravel()]


def prior_draws(
    posterior: Posterior, imts: tuple[str, ...], term: Term, nodes: Nodes, seed: int, group: int
) -> Floats:
    """g, less its mean, as (nodes, IMTs, GROUP)."""
    model, axes = posterior.model, nodes.points.shape[1]
    out = np.zeros((len(nodes), len(imts), GROUP))
    for named in term.parts:
        key = stream(seed, group, named.scale)
        if isinstance(named.part, Spatial):
            coefficients = CACHE.get(
                (posterior.token, "rings", imts, key),
                lambda: _ring_coefficients(model, imts, term, named, key, group, axes),  # noqa: B023
            )
            omega = frequencies(stream(seed, group, named.length), axes)
            unit = fourier_field(nodes.points, omega, coefficients).reshape(out.shape)
        else:
            keys = nodes.own if isinstance(named.part, Independent) else np.zeros(1, np.uint64)
            unit = normals(key, keys, model.mixing(term.name, imts))
        out += unit * _by_branch(model, imts, named.scale, group, 0.0)
    return out


def simulated_records(posterior: "ProcessPosterior", imts: tuple[str, ...], seed: int, group: int) -> Floats:
    """Z g(X) + ε for every record, as (records, IMTs, GROUP)."""
    model, geometry = posterior.model, posterior.geometry
    total = np.zeros((len(geometry.mag), len(imts), GROUP))
    for term in model.spec.terms:
        design = geometry.designs[term.name]
        field = prior_draws(posterior, imts, term, design.nodes, seed, group)
        design.add_to(total.reshape(len(total), -1), field.reshape(len(field), total[0].size))
    event_of_row, first = distinct(geometry.event_keys)
    share = model.spec.share_large(geometry.mag)[:, None, None]

    def sigma(name: str, shares: Floats) -> Floats:
        small = _by_branch(model, imts, name, group, 0.0)
        if model.spec.hinges is None:
            return small
        return np.asarray(small + shares * (_by_branch(model, imts, f"{name}_large", group, 0.0) - small))

    events = normals(
        stream(seed, group, EVENT_NOISE), geometry.event_keys[first], model.mixing(EVENT_NOISE, imts)
    )
    events *= sigma("tau0", share[first])
    step = max(_NOISE_AT_ONCE // total[0].size, 1)
    for rows in (slice(start, start + step) for start in range(0, len(total), step)):
        keys = geometry.record_keys[rows]
        noise = normals(stream(seed, group, RECORD_NOISE), keys, model.mixing(RECORD_NOISE, imts))
        noise *= sigma("phi0", share[rows])
        total[rows] += noise
        total[rows] += events[event_of_row[rows]]
    return total


def branch_weights(posterior: "ProcessPosterior", imts: tuple[str, ...], seed: int, group: int) -> Floats:
    """Z' C⁻¹ (y - Z g(X) - ε) as (IMTs, latent values, GROUP), padded with zeros to the largest system."""
    systems = [posterior.system(imt) for imt in imts]
    out = np.zeros((len(imts), max(system.size for system in systems), GROUP))
    step = max(2**25 // (len(posterior.geometry.mag) * GROUP), 1)
    for start in range(0, len(imts), step):
        simulated = simulated_records(posterior, imts[start : start + step], seed, group)
        for index, system in enumerate(systems[start : start + step]):
            gap = system.y[:, None] - simulated[system.rows, index]
            worlds = np.array(worlds_of(group, len(posterior.model.fits[system.imt].worlds)))
            for world in np.unique(worlds).tolist():
                columns = slice(None) if (worlds == world).all() else worlds == world
                solved = posterior.factor(system.imt, world).weights_of(gap[:, columns])
                out[start + index, : system.size][:, columns] = solved
    return out
