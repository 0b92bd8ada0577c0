"""Prior draws of a product of kernels, as functions of the scenario: what branch scheme 2 adds to scheme 1.

Each Fourier feature takes one frequency on each axis. An axis's frequencies come one from each of some slices
of equal probability under a heavy-tailed spectrum, and a lattice pairs the slices of the axes. All IMTs share the
frequencies, and differ in the features' sds alone: each is the root of its own spectrum's mass in those slices.
"""

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.cache import CACHE
from oq_ngmm.draws.deviates import Group, fourier_features, fourier_field
from oq_ngmm.draws.schemes import apart
from oq_ngmm.geometry.design import Nodes
from oq_ngmm.model.axes import Axis
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.model.kernels import Spatial
from oq_ngmm.model.products import AxisKernel
from oq_ngmm.model.terms import Term

_LATTICES = {256: (1, 99, 75, 47), 512: (1, 189, 149, 115)}
"""By the number of features. A group's 64 branches share them, so more would barely lessen its sampling error."""
_TURNS = tuple(float(np.sqrt(prime) % 1) for prime in (2, 3, 7, 11))


def _quantile(share: Floats, dimensions: int) -> Floats:
    """Of frequency times length, under the exponential kernel."""
    return np.tan(np.pi * share / 2) if dimensions == 1 else np.sqrt((1 - share) ** -2.0 - 1)


def _n_features(term: Term) -> int:
    parts = (kernel.part for kernel in term.axis_kernels)
    is_rough = any(part.smoothness() < np.inf for part in parts if isinstance(part, Spatial))
    return 512 if is_rough else 256


def _on_axis(
    model: FittedModel, imts: tuple[str, ...], term: Term, number: int, group: Group
) -> tuple[list[Floats], Floats]:
    """One axis's frequencies for each of its coordinates, and the spectrum's mass as (features, IMTs)."""
    kernel = term.axis_kernels[number]
    count = _n_features(term)
    feature = np.arange(count)
    uniform = group.uniforms(f"{term.name}.{kernel.name}", 2 * count)
    mass = np.ones((count, len(imts)))
    if not isinstance(kernel.part, Spatial):  # any two keys then differ in phase by chance alone
        return list(2 * np.pi * uniform.reshape(2, count)), mass
    assert isinstance(kernel.axis, Axis)
    dimensions = kernel.axis.dimensions
    log_lengths = [
        np.log(fit.values[kernel.length]) for imt, fit in model.fits.items() if term.applies_to(imt)
    ]
    middling_length = np.exp(np.mean(log_lengths or 0))
    slices = (feature * _LATTICES[count][number] + int(uniform[0] * count)) % count
    radius = _quantile((slices + 0.999 * uniform[count:]) / count, dimensions) / middling_length
    angle = 2 * np.pi * (uniform[1] + feature * _TURNS[number])
    directions = [np.cos(angle), np.sin(angle)] if dimensions == 2 else [np.sign(np.cos(angle))]
    edges = _quantile(feature[1:] / count, dimensions) / middling_length
    for column, imt in enumerate(imts):
        length = model.fits[imt].values.get(kernel.length, middling_length)
        below = kernel.part.spectral_mass(edges * length, dimensions)
        mass[:, column] = np.maximum(np.diff(below, prepend=0.0, append=1.0), 0)[slices]
    return [radius * direction for direction in directions], mass


def _features(model: FittedModel, imts: tuple[str, ...], term: Term, group: Group) -> tuple[Floats, Floats]:
    """The frequencies as (coordinates, features), and the coefficients of their cosines and sines in each branch."""
    frequencies = []
    mass = np.ones((_n_features(term), len(imts)))
    for number in range(len(term.axis_kernels)):
        of_axis, mass_on_axis = _on_axis(model, imts, term, number, group)
        frequencies += of_axis
        mass *= mass_on_axis
    scale = term.parts[0].scale
    scales = [model.fits[imt].values.get(scale, 0.0) for imt in imts]
    sds = np.tile(np.sqrt(mass / mass.sum(axis=0)) * scales, (2, 1))
    deviates = group.normals(
        apart(term, scale), np.arange(len(sds), dtype=np.uint64), model.mixing(term.name, imts)
    )
    return np.array(frequencies), group.rounded(deviates * sds[:, :, None]).reshape(len(sds), -1)


def _coordinates(kernel: AxisKernel, nodes: Nodes) -> Floats:
    """On an independent axis, two whole numbers from a node's key stand for its place."""
    if kernel.length:
        return nodes.points
    top_bits = nodes.own[:, None] >> np.array([48, 32], np.uint64)
    return (top_bits & np.uint64(0xFFFF)).astype(float)


def _field(term: Term, nodes: Nodes, frequencies: Floats, coefficients: Floats) -> Floats:
    """A feature is exp(iω·x) on each axis, multiplied. On an axis of ruptures, that factor is its mean along each."""
    coordinates = [
        _coordinates(kernel, axis) for kernel, axis in zip(term.axis_kernels, nodes.axes, strict=True)
    ]
    axis_of_coordinate = np.repeat(np.arange(len(coordinates)), [each.shape[1] for each in coordinates])
    points = np.hstack(coordinates)
    spread = [number for number, axis in enumerate(nodes.axes) if axis.spread is not None]
    if not spread:
        return fourier_field(points, frequencies, coefficients)
    [number] = spread
    is_spread = axis_of_coordinate == number
    level, ruptures = nodes.axes[number].levels()
    means = ruptures.averaged(fourier_features(ruptures.support.points, frequencies[is_spread]))
    return fourier_field(points[:, ~is_spread], frequencies[~is_spread], coefficients, (level, means))


def product_draws(
    model: FittedModel, imts: tuple[str, ...], term: Term, nodes: Nodes, group: Group
) -> Floats:
    """The coefficient under its prior, as (nodes, IMTs, branches)."""
    key = model.token, "features", imts, term.name, group
    if (features := CACHE.find(key)) is None:
        features = _features(model, imts, term, group)
        CACHE.keep(key, features, features[1].nbytes)
    frequencies, coefficients = features
    draws = _field(term, nodes, frequencies, coefficients)
    return draws.reshape(len(nodes), len(imts), len(group))
