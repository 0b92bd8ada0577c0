"""What a bundle says of one earthquake's residuals: the patterns that its sites share, at any IMT.

δWS0 is a sum of independent patterns, each a field of unit variance times an sd at each site, and of a rest
that is each site's own. They are the model's aleatory parts, with one change near the source.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.geometry.ruptures import lengths_km
from oq_ngmm.geometry.scenarios import Scenarios
from oq_ngmm.model.amplitudes import Values
from oq_ngmm.model.fitted import EVENT_NOISE, RECORD_NOISE, FittedModel
from oq_ngmm.model.locations import Station
from oq_ngmm.model.off_map import Azimuth
from oq_ngmm.model.products import AxisKernel
from oq_ngmm.model.roles import Role
from oq_ngmm.prediction.averaging import USUAL, Averaging
from oq_ngmm.prediction.imt_functions import imt_function

NON_ERGODIC = "NonErgodic"
"""What a job or a command calls a bundle's own correlation."""

SOURCE_DEPTH_KM = 10.0
"""That of a typical crustal source. Within as many km of its epicentre, rays leave it more upwards than sideways."""

Kernels = tuple[AxisKernel, ...]


@dataclass(frozen=True)
class Pattern:
    """A field that one earthquake draws, at one IMT."""

    kernels: Kernels
    """Their product is its correlation. With none, it is one value for all sites."""
    lengths: Values
    """Of those kernels, by name."""
    sd: Floats
    """At each site."""

    def correlation(self, scenarios: Scenarios) -> Floats:
        """Between every two sites."""
        product = np.ones((len(scenarios), len(scenarios)))
        for kernel in self.kernels:
            design = kernel.axis.exact(scenarios)
            node = design.matrix.indices
            product *= kernel.between(self.lengths, design.nodes, design.nodes)[np.ix_(node, node)]
        return product


def is_neighbourhood(kernels: Kernels) -> bool:
    """Whether a pattern goes by the distance between sites, and by nothing else."""
    return len(kernels) == 1 and isinstance(kernels[0].axis, Station) and bool(kernels[0].length)


def source_radius_km(scenarios: Scenarios) -> Floats:
    """How far from its epicentre each rupture is too large and too deep to be a point with directions."""
    return np.asarray(np.hypot(SOURCE_DEPTH_KM, lengths_km(scenarios) / 2))


def _symmetric_root(covariance: Floats) -> Floats:
    """Of the correlation. It may be singular, as that of a period and its two neighbours is."""
    sd = np.sqrt(covariance.diagonal())
    eigenvalues, vectors = np.linalg.eigh(covariance / np.outer(sd, sd))
    return np.asarray((vectors * np.sqrt(np.maximum(eigenvalues, 0))) @ vectors.T)


class EventResiduals:
    """The aleatory residuals of one earthquake at some sites.

    An IMT that was not fitted is a weighted sum of fitted ones. Each of its patterns has the variance of that
    sum, and the weighted geometric mean of their lengths.

    Args:
        model: whose correlation it is.
        scenarios: a row for each site, all of the one earthquake.
        averaging: the periods of an AvgSA that was not fitted.
    """

    def __init__(self, model: FittedModel, scenarios: Scenarios, averaging: Averaging = USUAL) -> None:
        self.model = model
        self._averaging = averaging
        self.scenarios = scenarios
        self._aleatory = model.spec.aleatory
        self._mag = np.full(len(scenarios), np.median(scenarios["mag"]))
        self._sds: dict[str, Floats] = {}
        self._near_source: Floats | None = None

    def _weights(self, imt: str) -> Mapping[str, float]:
        return imt_function(self.model, imt, self._averaging).weights

    def _across(self, noise: str, fitted: Sequence[str]) -> Floats:
        """The bundle's correlation of δB0 or δWS0 among some fitted IMTs."""
        rows = [self.model.imts.index(imt) for imt in fitted]
        return np.asarray(self.model.correlations[noise][np.ix_(rows, rows)])

    def _fitted_sds(self, fitted: str) -> Floats:
        """Of the rest and then of each part, as (1 + parts, sites)."""
        if fitted not in self._sds:
            values = self.model.fits[fitted].values
            sds = [self._aleatory.independent_sd(values, self._mag, self.scenarios)]
            sds += [
                self._aleatory.part_sd(part, values, self._mag, self.scenarios)
                for part in self._aleatory.parts
            ]
            self._sds[fitted] = np.array([sd.value for sd in sds])
        return self._sds[fitted]

    def _angle_from_source(self) -> Floats:
        """From 0 at the epicentre to π/2 at the source's radius and beyond."""
        if self._near_source is None:
            offsets_km = self.scenarios.sites.points - self.scenarios.epicentres.points
            share = np.hypot(*offsets_km.T) / source_radius_km(self.scenarios)
            self._near_source = np.pi / 2 * np.minimum(share, 1)
        return self._near_source

    def _mended(self, patterns: list[Pattern]) -> list[Pattern]:
        """Towards the epicentre, patterns of azimuth give way to a new one by neighbourhood. No site's φ changes.

        Unmended, two sites on either side of the epicentre would differ as much as those at opposite ends of the map.
        """
        mended = []
        replacements = []
        neighbourhoods = (each for each in patterns if is_neighbourhood(each.kernels))
        heir = next(neighbourhoods, Pattern((), {}, np.zeros(0)))
        for pattern in patterns:
            if not any(isinstance(kernel.axis, Azimuth) for kernel in pattern.kernels):
                mended.append(pattern)
                continue
            kept = np.sin(self._angle_from_source())
            mended.append(replace(pattern, sd=pattern.sd * kept))
            replacements.append(replace(heir, sd=pattern.sd * np.sqrt(1 - kept**2)))
        return mended + replacements

    def within(self, imt: str) -> tuple[Floats, list[Pattern]]:
        """The sd of the rest at each site, and the patterns. Every IMT has the same ones, in the same order."""
        weights = self._weights(imt)
        weighted = np.array([weight * self._fitted_sds(fitted) for fitted, weight in weights.items()])
        across = self._across(RECORD_NOISE, list(weights))
        rest_sd, *part_sds = np.sqrt((weighted * np.tensordot(across, weighted, 1)).sum(axis=0))
        patterns = []
        for part, sd in zip(self._aleatory.parts, part_sds, strict=True):
            kernels = tuple(kernel for kernel in part.axis_kernels if kernel.axis.role is not Role.EVENT)
            names = [kernel.length for kernel in kernels if kernel.length]
            patterns.append(Pattern(kernels, {name: self._length(name, weights) for name in names}, sd))
        return rest_sd, self._mended(patterns)

    def _length(self, name: str, weights: Mapping[str, float]) -> float:
        ln_lengths = np.log([self.model.fits[fitted].values[name] for fitted in weights])
        return float(np.exp(np.average(ln_lengths, weights=list(weights.values()))))

    def within_covariance(self, imt: str) -> Floats:
        """Of δWS0 between every two sites."""
        rest_sd, patterns = self.within(imt)
        covariance = np.diag(rest_sd**2)
        for pattern in patterns:
            covariance += np.outer(pattern.sd, pattern.sd) * pattern.correlation(self.scenarios)
        return covariance

    def _mixing(self, noise: str, imts: Sequence[str], sd_at: Callable[[str], float]) -> Floats:
        """What turns independent deviates, one for each IMT, into correlated ones."""
        weights = [self._weights(imt) for imt in imts]
        fitted = [imt for imt in self.model.imts if any(imt in each for each in weights)]
        loadings = np.array([[each.get(imt, 0.0) for imt in fitted] for each in weights])
        # An sd that is fixed at zero must still leave its IMT a deviate.
        loadings *= [max(sd_at(imt), 1e-9) for imt in fitted]
        return _symmetric_root(loadings @ self._across(noise, fitted) @ loadings.T)

    def between_mixing(self, imts: Sequence[str]) -> Floats:
        """A root of the correlation of δB0 among some IMTs."""

        def tau_at(fitted: str) -> float:
            values = self.model.fits[fitted].values
            return float(self._aleatory.between_sd(values, self._mag, self.scenarios).value.mean())

        return self._mixing(EVENT_NOISE, imts, tau_at)

    def within_mixing(self, imts: Sequence[str]) -> Floats:
        """A root of the correlation of δWS0 among some IMTs."""

        def phi_at(fitted: str) -> float:
            return float(np.sqrt((self._fitted_sds(fitted) ** 2).sum(axis=0).mean()))

        return self._mixing(RECORD_NOISE, imts, phi_at)
