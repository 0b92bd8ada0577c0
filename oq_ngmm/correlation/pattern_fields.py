"""Drawing one pattern at a rupture's sites, at a cost that suits an event set.

Only a pattern of no usual form needs a factorisation for each rupture. Every IMT's field is made from deviates of
one size and meaning, so that deviates which are correlated across IMTs give fields that are.
"""

import functools
import hashlib
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from oq_ngmm.base.arrays import Floats, Ints
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.machine import check_memory
from oq_ngmm.cache import Cache
from oq_ngmm.correlation.geometry import Sites
from oq_ngmm.correlation.patterns import Pattern, is_neighbourhood
from oq_ngmm.correlation.sampler import JITTER, NEIGHBOURS, ApproximationError, Sampler
from oq_ngmm.geometry.projection import Projection
from oq_ngmm.geometry.scenarios import Scenarios
from oq_ngmm.model.kernels import SquaredExponential
from oq_ngmm.model.off_map import Along, Azimuth
from oq_ngmm.model.products import AxisKernel

DIRECTIONS = 3600
"""A site takes the nearest of so many. At the usual lengths, that moves a correlation by under 0.002."""
EXACT_UP_TO = 3000
"""The sites of a job whose pattern by neighbourhood is exact. Its factor takes 36 MB an IMT."""

_EXACT_BYTES = 512 * 2**20  # for all the IMTs together
_FACTORS = Cache(2 * _EXACT_BYTES)
_KNOTS_A_LENGTH = 2.0  # gives the kernel to 1e-8
_REACH = 3.0  # in lengths. Beyond, a knot holds under 1e-8 of a site's variance
_MOST_KNOTS = 2000


@dataclass(frozen=True)
class Region:
    """All the sites of a job, of which one rupture may reach only some.

    Attributes:
        lon: of each, in degrees.
        lat: of each, in degrees.
        reached: the numbers of the rupture's sites among them.
        neighbours: forces the nearest-neighbour approximation.
    """

    lon: Floats
    lat: Floats
    reached: Ints
    neighbours: int | None = None


class PatternField(ABC):
    """Turns standard normals into a pattern's fields, of unit variance."""

    size: int
    """How many deviates one field takes."""
    error: ApproximationError | None = None

    @abstractmethod
    def at(self, imt: int, deviates: Floats) -> Floats:
        """The fields of the IMT of this number as (fields, sites), from float32 deviates as (fields, `size`)."""


@functools.lru_cache(maxsize=256)
def _gains(kernel: AxisKernel, length: float) -> Floats:
    """The sd of each harmonic's cosine and sine around the circle, as `irfft` takes them."""
    angles = np.arange(DIRECTIONS) * 2 * np.pi / DIRECTIONS
    chords = 360 / np.pi * np.sin(angles / 2)
    spectrum = scipy.fft.rfft(kernel.at({kernel.length: length}, chords)).real
    variances = np.maximum(spectrum, 0) * DIRECTIONS / 2
    variances[[0, -1]] *= 2  # these two have no sine
    return np.asarray(np.sqrt(variances), np.float32)


class _AroundEpicentre(PatternField):
    """By azimuth: a Fourier series on a ring of directions."""

    size = DIRECTIONS + 2

    def __init__(self, patterns: Sequence[Pattern], scenarios: Scenarios) -> None:
        [kernel] = patterns[0].kernels
        east, north = (scenarios.sites.points - scenarios.epicentres.points).T
        turns = np.arctan2(east, north) / (2 * np.pi)
        self._direction = np.rint(turns * DIRECTIONS).astype(int) % DIRECTIONS
        self._gains = [_gains(kernel, pattern.lengths[kernel.length]) for pattern in patterns]

    def at(self, imt: int, deviates: Floats) -> Floats:
        harmonics = deviates.view(np.complex64) * self._gains[imt]
        ring = scipy.fft.irfft(harmonics, DIRECTIONS)
        return np.asarray(ring[:, self._direction])


class _Weighted(PatternField):
    """Each site is a weighted sum of the deviates."""

    def __init__(self, weights: Sequence[Floats]) -> None:
        self._weights = [np.asarray(each, np.float32) for each in weights]
        self.size = self._weights[0].shape[1]

    def at(self, imt: int, deviates: Floats) -> Floats:
        return deviates @ self._weights[imt].T


def _smooth_along(patterns: Sequence[Pattern], scenarios: Scenarios) -> PatternField | None:
    """Along one axis, white noise under a bell exp(-(d / ℓ)²) has the kernel exp(-(d / ℓ)² / 2).

    None if the lengths are so short or so unlike that it would take too many knots.
    """
    [kernel] = patterns[0].kernels
    assert isinstance(kernel.axis, Along)
    positions = kernel.axis.predictor(scenarios)
    lengths = [pattern.lengths[kernel.length] for pattern in patterns]
    spacing = min(lengths) / _KNOTS_A_LENGTH
    first = positions.min() - _REACH * max(lengths)
    last = positions.max() + _REACH * max(lengths)
    if (last - first) / spacing > _MOST_KNOTS:
        return None
    offsets = (positions[:, None] - np.arange(first, last + spacing, spacing)).astype(np.float32)
    weights = []
    for length in lengths:
        # The cap keeps single precision off the numbers so small that arithmetic on them is slow.
        bell = np.exp(-np.minimum(np.square(offsets / length), 30))
        weights.append(bell / np.linalg.norm(bell, axis=1, keepdims=True))
    return _Weighted(weights)


def _of_any_form(patterns: Sequence[Pattern], scenarios: Scenarios) -> PatternField:
    """By the Cholesky factor of its correlation among this rupture's sites."""
    n_sites = len(scenarios)
    axes = " and ".join(kernel.name for kernel in patterns[0].kernels)
    what = f"The aleatory term by {axes}, between {n_sites:,} sites,"
    check_memory((32 + 4 * len(patterns)) * n_sites**2, what, "Draw the fields at fewer sites.")
    roots = []
    for pattern in patterns:
        correlation = pattern.correlation(scenarios)
        correlation.flat[:: n_sites + 1] += JITTER
        try:
            roots.append(np.linalg.cholesky(correlation).astype(np.float32))
        except np.linalg.LinAlgError:
            raise InputError(f"{what} cannot be factorised. Thin the sites.") from None
    return _Weighted(roots)


@dataclass(frozen=True)
class _ByDistance:
    """A kernel on the map, as a `Sampler` takes it."""

    kernel: AxisKernel
    length_km: float

    @property
    def values(self) -> dict[str, float]:
        return {self.kernel.length: self.length_km}

    @property
    def model(self) -> str:
        return self.kernel.part.kind

    def between(self, one: Sites, other: Sites) -> Floats:
        east = one.position_km[..., 0] - other.position_km[..., 0]
        north = one.position_km[..., 1] - other.position_km[..., 1]
        return self.kernel.at(self.values, np.sqrt(east * east + north * north))


class _ByNeighbourhood(PatternField):
    """Drawn at all the job's sites, so that one factor serves every rupture."""

    def __init__(self, patterns: Sequence[Pattern], projection: Projection, region: Region) -> None:
        [kernel] = patterns[0].kernels
        self.size = len(region.lon)
        self._reached = region.reached
        neighbours = region.neighbours
        is_exact = self.size <= EXACT_UP_TO and 4 * len(patterns) * self.size**2 <= _EXACT_BYTES
        if neighbours is None and not is_exact:
            neighbours = NEIGHBOURS

        def sampler_of(correlation: _ByDistance) -> Sampler:
            on_map = projection.to_km(region.lon, region.lat)
            return Sampler(correlation, Sites(np.pad(on_map, ((0, 0), (0, 1)))), neighbours)

        places = hashlib.sha256(region.lon.tobytes() + region.lat.tobytes()).digest()
        self._samplers = []
        for pattern in patterns:
            correlation = _ByDistance(kernel, pattern.lengths[kernel.length])
            key = places, projection, correlation, neighbours
            self._samplers.append(_FACTORS.get(key, functools.partial(sampler_of, correlation)))
        self.error = ApproximationError.worst(sampler.error for sampler in self._samplers)

    def at(self, imt: int, deviates: Floats) -> Floats:
        return self._samplers[imt].correlate(deviates.T)[self._reached].T


def pattern_field(patterns: Sequence[Pattern], scenarios: Scenarios, region: Region) -> PatternField:
    """The cheapest way to draw one pattern, which is given at each IMT."""
    kernels = patterns[0].kernels
    if not kernels:
        return _Weighted([np.ones((len(scenarios), 1))] * len(patterns))
    if is_neighbourhood(kernels):
        return _ByNeighbourhood(patterns, scenarios.projection, region)
    if len(kernels) == 1:
        [kernel] = kernels
        if isinstance(kernel.axis, Azimuth):
            return _AroundEpicentre(patterns, scenarios)
        is_smooth = isinstance(kernel.axis, Along) and isinstance(kernel.part, SquaredExponential)
        if is_smooth and (field := _smooth_along(patterns, scenarios)):
            return field
    return _of_any_form(patterns, scenarios)
