"""One earthquake's δB0 / τ and δWS0 / φ, drawn with its bundle's own correlation across sites and IMTs."""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy

from oq_ngmm.base.arrays import Floats
from oq_ngmm.correlation.pattern_fields import Region, pattern_field
from oq_ngmm.correlation.patterns import EventResiduals
from oq_ngmm.correlation.sampler import ApproximationError
from oq_ngmm.model.fitted import FittedModel

_VALUES_A_BLOCK = 4_000_000
_UNTRUNCATED_FROM = 7.0  # one deviate in 4e11 lies beyond
# Streams of random numbers. None is 0, since a seed with trailing zeros is the seed itself, which the engine uses.
_BETWEEN = 1
_REST = 2
_FIRST_PATTERN = 3


def refusal(model: FittedModel, *, across_sites: bool) -> str | None:
    """Why a kind of bundle gives no correlation across sites, or of δB0 across IMTs. None if it does.

    Every command and job asks here. The reason follows the bundle's name.
    """
    if model.total_sigma_only:
        return f"is a {model.spec.name} model, which has a total sigma alone"
    if model.fourier:
        return "is a Fourier model, whose correlations were learnt for Fourier spectra and not for response spectra"
    if across_sites and not model.spec.within_event:
        return f"is a {model.spec.name} model, which has learnt no correlation between sites, as `full` does"
    return None


def truncated(deviates: Floats, level: float) -> Floats:
    """Standard normals moved to the same quantiles of a normal that is cut off at ± `level`."""
    if level >= _UNTRUNCATED_FROM:
        return deviates
    cut_off = scipy.special.ndtr(-level)
    in_tail = scipy.special.ndtr(-np.abs(deviates))
    size = -scipy.special.ndtri(cut_off + in_tail * (1 - 2 * cut_off))
    return np.asarray(np.copysign(size, deviates), deviates.dtype)


def between_deviates(event: EventResiduals, imts: Sequence[str], count: int, seed: Sequence[int]) -> Floats:
    """δB0 / τ, as (fields, IMTs)."""
    independent = np.random.default_rng([*seed, _BETWEEN]).standard_normal((count, len(imts)))
    return np.asarray(independent @ event.between_mixing(imts).T)


class WithinDeviates:
    """δWS0 / φ of one rupture. Each pattern's deviates are correlated across IMTs as the bundle's δWS0 is.

    Attributes:
        error: that of the approximation for very many sites, or None.
    """

    def __init__(self, event: EventResiduals, imts: Sequence[str], region: Region) -> None:
        rest_sds, patterns_by_imt = zip(*(event.within(imt) for imt in imts), strict=True)
        self._mixing = event.within_mixing(imts).astype(np.float32)
        by_pattern = list(zip(*patterns_by_imt, strict=True))
        # As (the rest and then the patterns, IMTs, sites).
        sds = np.array([rest_sds, *([each.sd for each in patterns] for patterns in by_pattern)])
        self._shares = (sds / np.linalg.norm(sds, axis=0)).astype(np.float32)
        self._fields = {
            number: pattern_field(patterns, event.scenarios, region)
            for number, patterns in enumerate(by_pattern)
            if self._shares[1 + number].any()
        }
        self.error = ApproximationError.worst(field.error for field in self._fields.values())

    def _normals(self, stream: np.random.Generator, count: int, size: int) -> Floats:
        """As (IMTs, fields, size). They are drawn field by field, so that the size of a block changes nothing."""
        independent = stream.standard_normal((count, len(self._mixing), size), np.float32)
        return np.asarray(np.tensordot(self._mixing, independent, (1, 1)))

    def blocks(self, count: int, seed: Sequence[int]) -> Iterator[Floats]:
        """Some fields, a few at a time, as (IMTs, fields, sites)."""
        _, n_imts, n_sites = self._shares.shape
        of_rest = np.random.default_rng([*seed, _REST])
        streams = {number: np.random.default_rng([*seed, _FIRST_PATTERN + number]) for number in self._fields}
        widest = max([n_sites, *(field.size for field in self._fields.values())])
        step = max(1, _VALUES_A_BLOCK // (n_imts * widest))
        for start in range(0, count, step):
            n_fields = min(step, count - start)
            block = self._normals(of_rest, n_fields, n_sites) * self._shares[0, :, None]
            for number, field in self._fields.items():
                normals = self._normals(streams[number], n_fields, field.size)
                for imt in range(n_imts):
                    block[imt] += self._shares[1 + number, imt] * field.at(imt, normals[imt])
            yield block
