"""Prior draws of a product of kernels, as functions of the scenario: what branch scheme 2 adds to scheme 1.

Each Fourier feature takes one frequency on each axis. An axis's frequencies come one from each of some slices
of equal probability under a heavy-tailed spectrum, and a lattice pairs the slices of the axes. All IMTs share the
frequencies, and differ in the amplitudes alone: each is the root of its own spectrum's mass in those slices.
"""

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.geometry.design import Nodes
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.model.kernels import Spatial
from oq_ngmm.model.terms import Term
from oq_ngmm.posterior.cache import CACHE
from oq_ngmm.posterior.deviates import Group, fourier_field
from oq_ngmm.posterior.interface import Posterior

_LATTICES = {256: (1, 99, 75, 47), 512: (1, 189, 149, 115)}
"""By the number of features. A group's 64 branches share them, so more would barely lessen its sampling error."""
_TURNS = tuple(float(np.sqrt(prime) % 1) for prime in (2, 3, 7, 11))


def _quantile(share: Floats, dimensions: int) -> Floats:
    """Of frequency times length, under the exponential kernel."""
    return np.tan(np.pi * share / 2) if dimensions == 1 else np.sqrt((1 - share) ** -2.0 - 1)


def _features(model: FittedModel, imts: tuple[str, ...], term: Term, group: Group) -> tuple[Floats, Floats]:
    """The frequencies as (coordinates, features), and each feature's share of the variance as (features, IMTs)."""
    rough = (k.part.smoothness() < np.inf for k in term.axis_kernels if isinstance(k.part, Spatial))
    count = 512 if any(rough) else 256
    frequencies, mass, feature = [], np.ones((count, len(imts))), np.arange(count)
    fits = {imt: fit for imt, fit in model.fits.items() if term.applies_to(imt)}
    for axis, kernel in enumerate(term.axis_kernels):
        uniform = group.uniforms(f"{term.name}.{kernel.name}", 2 * count)
        if not isinstance(kernel.part, Spatial):  # any two keys then differ in phase by chance alone
            frequencies += list(2 * np.pi * uniform.reshape(2, count))
            continue
        dimensions = 2 if kernel.name in ("epicentre", "station") else 1
        middle = np.exp(np.mean([np.log(fit.values[kernel.length]) for fit in fits.values()] or 0))
        slices = (feature * _LATTICES[count][axis] + int(uniform[0] * count)) % count
        radius = _quantile((slices + 0.999 * uniform[count:]) / count, dimensions) / middle
        angle = 2 * np.pi * (uniform[1] + feature * _TURNS[axis])
        directions = [np.cos(angle), np.sin(angle)] if dimensions == 2 else [np.sign(np.cos(angle))]
        frequencies += [radius * direction for direction in directions]
        edges = _quantile(feature[1:] / count, dimensions) / middle
        for column, imt in enumerate(imts):
            below = kernel.part.spectral_mass(
                edges * model.fits[imt].values.get(kernel.length, middle), dimensions
            )
            mass[:, column] *= np.maximum(np.diff(below, prepend=0.0, append=1.0), 0)[slices]
    return np.array(frequencies), mass / mass.sum(axis=0)


def _coordinates(term: Term, nodes: Nodes) -> Floats:
    """On an independent axis, two whole numbers from a node's key stand for its place."""
    shifts = np.array([48, 32], np.uint64)
    return np.hstack(
        [
            axis.points
            if kernel.length
            else ((axis.own[:, None] >> shifts) & np.uint64(0xFFFF)).astype(float)
            for kernel, axis in zip(term.axis_kernels, nodes.axes, strict=True)
        ]
    )


def product_draws(
    posterior: Posterior, imts: tuple[str, ...], term: Term, nodes: Nodes, group: Group
) -> Floats:
    """The coefficient under its prior, as (nodes, IMTs, branches)."""
    model, scale = posterior.model, term.parts[0].scale
    key = posterior.token, "features", imts, term.name, group
    if (found := CACHE.find(key)) is None:
        frequencies, mass = _features(model, imts, term, group)
        sizes = np.tile(np.sqrt(mass) * [model.fits[imt].values.get(scale, 0.0) for imt in imts], (2, 1))
        deviates = group.normals(scale, np.arange(len(sizes), dtype=np.uint64), model.mixing(term.name, imts))
        found = frequencies, group.rounded(deviates * sizes[:, :, None]).reshape(len(sizes), -1)
        CACHE.keep(key, found, found[1].nbytes)
    return fourier_field(_coordinates(term, nodes), *found).reshape(len(nodes), len(imts), len(group))
