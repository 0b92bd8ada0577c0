"""Random numbers that are pure functions of (seed, branch, what, where): branch scheme 1.

A released bundle must give the same branches for ever, so nothing here may change its results. Normals are
made from SplitMix64's bits by Box and Muller's transform, and owe nothing to NumPy's generators.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from oq_ngmm.base.arrays import Floats, Ints, compiled
from oq_ngmm.base.keys import Keys, join, text_key
from oq_ngmm.model.kernels import Spatial

GROUP = 64
"""Branches are made this many at a time, and a group shares its frequencies."""

_MIXED_GROUPS = 3  # they cover the 183 branches that a logic tree can hold

RINGS = 1024
_EDGES = np.geomspace(3e-4, 30.0, RINGS + 1)  # rad/km


@dataclass(frozen=True)
class Group:
    """The branches `number · GROUP + 1 + column`, for some or all columns. It is their source of randomness."""

    seed: int
    number: int
    columns: tuple[int, ...] = tuple(range(GROUP))
    stream: int = 0
    """Any but 0 gives other numbers for the same seed."""
    quick: bool = False
    """Whether rounding may move a branch by up to 1e-6, which single precision repays with half the time."""
    run: Sequence["Group"] = field(default=(), compare=False, repr=False)
    """All the groups that will be asked for, in order, since some work is cheaper for several at once."""

    def __len__(self) -> int:
        return len(self.columns)

    def _keys(self, what: str, counters: Keys) -> Keys:
        words = (what, self.stream) if self.stream else (what,)
        return join(np.array([text_key(self.seed, self.number, *words)], np.uint64), counters)

    def normals(self, what: str, keys: Keys, mixing: Floats) -> Floats:
        """Standard normals of shape (keys, IMTs, branches), from the stream named `what`.

        `mixing` has, for each IMT wanted, its row of the Cholesky factor of the correlation across IMTs.
        """
        needed = int(np.flatnonzero(mixing.any(axis=0)).max()) + 1
        columns = np.array(self.columns, np.uint64)
        return _normals(self._keys(what, keys), np.ascontiguousarray(mixing[:, :needed]), columns)

    def uniforms(self, what: str, count: int) -> Floats:
        """Numbers between 0 and 1 that the whole group shares."""
        return np.asarray((self._keys(what, np.arange(count, dtype=np.uint64)) >> np.uint64(11)) * 2.0**-53)

    def frequencies(self, what: str, dimensions: int) -> Floats:
        """One frequency in rad/km from each ring, as (dimensions, RINGS).

        Directions follow a low-discrepancy sequence from a random start, so neighbouring rings point apart.
        """
        uniform = self.uniforms(what, RINGS + 2)
        radius = _EDGES[:-1] * (_EDGES[1:] / _EDGES[:-1]) ** uniform[2:]
        angle = 2 * np.pi * (uniform[0] + np.arange(RINGS) * (math.sqrt(5) - 1) / 4)
        if dimensions == 2:
            return np.array([radius * np.cos(angle), radius * np.sin(angle)])
        up = 2 * ((uniform[1] + np.arange(RINGS) * (math.sqrt(2) - 1)) % 1) - 1
        level = radius * np.sqrt(1 - up * up)
        return np.array([level * np.cos(angle), level * np.sin(angle), radius * up])

    def rounded(self, coefficients: Floats) -> Floats:
        """The coefficients of Fourier features, in the group's precision."""
        return coefficients.astype(np.float32) if self.quick else coefficients

    def draw_numbers(self, count: int) -> list[int]:
        """Which of `count` draws of the hyperparameters each branch takes.

        The first groups take the draws in turn, so that a short logic tree has them all. Each later group
        takes one, and so costs one factorisation.
        """
        if self.number < _MIXED_GROUPS:
            return [(self.number * GROUP + column) % count for column in self.columns]
        return [(self.number - _MIXED_GROUPS) % count] * len(self)


def run_of(groups: Iterable[Group]) -> list[Group]:
    """The groups, each of which then knows the others."""
    run = tuple(groups)
    return [replace(group, run=run) for group in run]


def ring_sds(part: Spatial, length_km: float, dimensions: int) -> Floats:
    """The root of the kernel's spectral mass in each ring, once for its cosine and once for its sine.

    The first and last rings take the mass beyond them, so the variance is exact.
    """
    mass = np.diff(part.spectral_mass(_EDGES[1:-1] * length_km, dimensions), prepend=0.0, append=1.0)
    return np.tile(np.sqrt(np.maximum(mass, 0)), 2)


def fourier_features(points: Floats, omega: Floats) -> Floats:
    """[cos(points·ω), sin(points·ω)]."""
    features = np.empty((len(points), 2 * omega.shape[1]))
    _features(np.ascontiguousarray(points), omega / (2 * np.pi), features)
    return features


def fourier_field(
    points: Floats, omega: Floats, coefficients: Floats, factors: tuple[Ints, Floats] | None = None
) -> Floats:
    """[cos(points·ω), sin(points·ω)] @ coefficients, in the precision of these if the points are many.

    `factors` are each point's row of a table of features, by which its own are multiplied as complex numbers.
    """
    turns = omega / (2 * np.pi)
    out = np.empty((len(points), coefficients.shape[1]))
    if len(points) < 64:  # nothing is gained, and a site's own rounding would not average out
        coefficients = coefficients.astype(float, copy=False)
    features = np.empty((min(len(points), 256), 2 * omega.shape[1]), coefficients.dtype)
    for start in range(0, len(points), 256):
        chunk = np.ascontiguousarray(points[start : start + 256])
        _features(chunk, turns, features)
        if factors is not None:
            _multiply(features, factors[0][start : start + 256], factors[1])
        out[start : start + 256] = features[: len(chunk)] @ coefficients
    return out


@compiled
def _circle(turns: float) -> tuple[float, float]:
    """Cosine and sine to 1e-9, as polynomials of the half angle, which the compiler can vectorise."""
    x = (turns - np.floor(turns + 0.5)) * np.pi
    s = x * x
    sine = 1 / 362880 + s * (-1 / 39916800 + s * (1 / 6227020800))
    sine = x * (1 + s * (-1 / 6 + s * (1 / 120 + s * (-1 / 5040 + s * sine))))
    cosine = 1 / 40320 + s * (-1 / 3628800 + s * (1 / 479001600 - s * (1 / 87178291200)))
    cosine = 1 + s * (-1 / 2 + s * (1 / 24 + s * (-1 / 720 + s * cosine)))
    return cosine * cosine - sine * sine, 2 * sine * cosine


@compiled
def _features(points: Floats, turns: Floats, out: Floats) -> None:
    count = turns.shape[1]
    phase = np.empty(count)
    cosines = np.empty(count)
    sines = np.empty(count)
    for node in range(len(points)):
        phase[:] = 0.0
        for axis in range(points.shape[1]):
            coordinate = points[node, axis]
            along = turns[axis]
            for ring in range(count):
                phase[ring] += coordinate * along[ring]
        for ring in range(count):
            cosines[ring], sines[ring] = _circle(phase[ring])
        for ring in range(count):
            out[node, ring] = cosines[ring]
        line = out[node, count:]
        for ring in range(count):
            line[ring] = sines[ring]


@compiled
def _multiply(features: Floats, rows: Ints, table: Floats) -> None:
    count = features.shape[1] // 2
    for node in range(len(rows)):
        cosines = features[node, :count]
        sines = features[node, count:]
        real = table[rows[node], :count]
        imaginary = table[rows[node], count:]
        for ring in range(count):
            cosine = cosines[ring]
            cosines[ring] = cosine * real[ring] - sines[ring] * imaginary[ring]
            sines[ring] = cosine * imaginary[ring] + sines[ring] * real[ring]


@compiled
def _uniform(key: np.uint64, counter: int) -> float:
    bits = key + np.uint64(counter + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(12)) + 0.5) * 2.0**-52)


@compiled
def _radii(uniforms: Floats, out: Floats) -> None:
    """sqrt(-2 ln u) to rounding, from u's exponent and a series in the rest, which the compiler can vectorise.

    It overwrites `uniforms`.
    """
    bits = uniforms.view(np.int64)
    for at in range(len(out)):
        exponent = (bits[at] - 0x3FE6A09E667F3BCD) >> 52  # so that the rest lies between 1/√2 and √2
        bits[at] -= exponent << 52
        out[at] = np.int32(exponent)
    for at in range(len(out)):
        x = (uniforms[at] - 1) / (uniforms[at] + 1)
        s = x * x
        series = 1 / 11 + s * (1 / 13 + s * (1 / 15 + s * (1 / 17 + s * (1 / 19))))
        series = 1 + s * (1 / 3 + s * (1 / 5 + s * (1 / 7 + s * (1 / 9 + s * series))))
        out[at] = np.sqrt(-2 * (out[at] * math.log(2) + 2 * x * series))


@compiled
def _normals(keys: Keys, mixing: Floats, columns: Keys) -> Floats:
    half = GROUP // 2
    sources = mixing.shape[1]
    out = np.zeros((len(keys), len(mixing), len(columns)))
    plain = np.empty((sources, GROUP))
    chosen = np.empty(len(columns))
    # Each pair of uniforms gives the normals of two branches, half a group apart.
    first = np.empty(sources * half)
    second = np.empty(sources * half)
    radius = np.empty(sources * half)
    cosines = np.empty(sources * half)
    sines = np.empty(sources * half)
    for node in range(len(keys)):
        for source in range(sources):
            for pair in range(half):
                first[source * half + pair] = _uniform(keys[node], source * GROUP + pair)
                second[source * half + pair] = _uniform(keys[node], source * GROUP + half + pair)
        _radii(first, radius)
        for at in range(len(radius)):
            cosine, sine = _circle(second[at])
            cosines[at] = radius[at] * cosine
            sines[at] = radius[at] * sine
        for source in range(sources):
            for pair in range(half):
                plain[source, pair] = cosines[source * half + pair]
                plain[source, half + pair] = sines[source * half + pair]
            for branch in range(len(columns)):
                chosen[branch] = plain[source, columns[branch]]
            for imt in range(len(mixing)):
                weight = mixing[imt, source]
                for branch in range(len(columns)):
                    out[node, imt, branch] += weight * chosen[branch]
    return out
