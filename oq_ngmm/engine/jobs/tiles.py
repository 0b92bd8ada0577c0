"""What the engine hands over for a few sites, as plain arrays.

A rate is -ln P(no exceedance) within the investigation time, as in the engine's rate maps.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self, TypedDict

import numpy as np

from oq_ngmm.base.arrays import Bools, Floats, Ints
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.prediction.options import Options


class Provenance(TypedDict):
    """What a study was made with: the engine's version, and each bundle with its weight and options."""

    engine: str
    tectonic_region: str
    models: list[dict[str, object]]
    replaced: dict[str, list[str]]


@dataclass(frozen=True)
class Bins:
    """The edges of a disaggregation's bins. The first and last of each take in all that lies beyond."""

    mag: Floats
    distance: Floats
    """Rrup in km."""
    epsilon: Floats
    epsilon_star: bool
    """Whether a rupture counts at the epsilon at which it reaches the motion, and not at all that exceed it."""


@dataclass(frozen=True)
class Amplification:
    """The job's amplification functions, on the steps of motion on rock that the engine convolves over."""

    rock_levels: Floats
    """(IMTs, levels)"""
    steps: Floats
    chances: Mapping[bytes, Floats]
    """By `ampcode`: of exceeding each level on soil from between two steps, as (IMTs, steps - 1, levels)."""


@dataclass(frozen=True)
class TreePaths:
    """The paths through a tree that has a few branches of each family."""

    realization: Ints
    slots: Ints
    """(paths, our regions): which of those branches each region takes."""
    weights: Floats
    """(1 or IMTs, paths)"""


@dataclass(frozen=True)
class JobSettings:
    """What the results depend on."""

    description: str
    imts: tuple[str, ...]
    levels: Floats
    """(IMTs, levels)"""
    investigation_time: float
    truncation_level: float
    quantiles: tuple[float, ...]
    poes: tuple[float, ...]
    use_rates: bool
    weights: Floats
    """Of the realizations of the rest of the logic tree, in which all of a model's branches count as one."""
    drawn: Bools
    """(realizations, our regions): whether the realization has one of our models there."""
    scenario_bins: Bins
    """Of magnitude and distance. The greatest of them holds the rupture that controls a motion."""
    imt_weights: Floats | None = None
    """(IMTs, realizations), where the tree's weights depend on the IMT."""
    amplification: Amplification | None = None
    """With one, `levels` are those on soil."""
    bins: Bins | None = None
    """If the hazard is to be disaggregated."""

    @property
    def weights_by_imt(self) -> Floats:
        """(1 or IMTs, realizations)"""
        return self.weights[None] if self.imt_weights is None else self.imt_weights

    @property
    def on_rock(self) -> "JobSettings":
        """Those of the hazard before any amplification."""
        if self.amplification is None:
            return self
        return replace(self, levels=self.amplification.rock_levels, amplification=None)

    def at_imts(self, imts: slice) -> "JobSettings":
        """For some of the IMTs."""
        soil, weights = self.amplification, self.imt_weights
        if soil is not None:
            chances = {code: each[imts] for code, each in soil.chances.items()}
            soil = Amplification(soil.rock_levels[imts], soil.steps, chances)
        weights = None if weights is None else weights[imts]
        return replace(
            self, imts=self.imts[imts], levels=self.levels[imts], imt_weights=weights, amplification=soil
        )

    @property
    def mean_of(self) -> str:
        """What the mean averages."""
        return "rates" if self.use_rates else "probabilities"

    @property
    def return_periods(self) -> Floats:
        """In years, for each of `poes`."""
        return np.asarray(-self.investigation_time / np.log1p(-np.array(self.poes)))


@dataclass(frozen=True)
class Occurrence:
    """How the ruptures of a source group occur within the investigation time."""

    expected: Floats
    """The expected number of occurrences of each Poissonian rupture."""
    probs_occur: Floats
    """(ruptures, n): the probabilities of 0, 1, ... occurrences. A row of zeros marks a Poissonian rupture."""
    source: Ints
    """Each rupture's source, where sources or ruptures exclude each other."""
    source_weights: Floats | None = None
    rupture_weights: Floats | None = None
    probability: float = 1.0
    cluster_probs_occur: Floats | None = None
    """The probabilities of 0, 1, ... occurrences of the whole group, if it is a cluster."""

    @property
    def is_poissonian(self) -> bool:
        """Whether rates simply add over the ruptures."""
        special = self.source_weights, self.rupture_weights, self.cluster_probs_occur
        return not self.probs_occur.size and all(each is None for each in special)

    @property
    def mean_counts(self) -> Floats:
        """The expected number of occurrences of each rupture, whatever the rules."""
        times = np.arange(self.probs_occur.shape[1])
        counts = (
            np.where(self.probs_occur.any(axis=1), self.probs_occur @ times, self.expected) * self.probability
        )
        if self.source_weights is not None:
            counts *= self.source_weights[self.source]
        if self.rupture_weights is not None:
            counts *= self.rupture_weights
        if self.cluster_probs_occur is not None:
            counts *= self.cluster_probs_occur @ np.arange(len(self.cluster_probs_occur))
        return np.asarray(counts)

    def take(self, rows: Ints) -> "Occurrence":
        """For some of the ruptures."""
        weights = None if self.rupture_weights is None else self.rupture_weights[rows]
        own = self.expected[rows], self.probs_occur[rows], self.source[rows]
        return Occurrence(*own, self.source_weights, weights, self.probability, self.cluster_probs_occur)


@dataclass(frozen=True)
class SiteRuptures:
    """The rows of one source group at one site, and the realizations that have them."""

    site: int
    rows: slice
    occurrence: Occurrence
    realizations: Ints


@dataclass(frozen=True)
class RuptureFacts:
    """What a disaggregation and a controlling scenario go by, for each rupture and site pair of a region."""

    mag: Floats
    distance: Floats
    source: Ints
    """Its number in the tile's `sources`."""
    place: Floats | None
    """(2, rows): the closest point's longitude and latitude, which the engine has only for few sites."""


@dataclass(frozen=True)
class Ruptures:
    """The rupture and site pairs of one GSIM. Arrays are (IMTs, rows)."""

    region: str
    median: Floats
    """ln median. That of a family is the backbone's, to which a branch's adjustment is added."""
    sigma: Floats
    parts: list[SiteRuptures]
    facts: RuptureFacts

    def at_imts(self, imts: slice) -> Self:
        """For some of the IMTs."""
        return replace(self, median=self.median[imts], sigma=self.sigma[imts])


@dataclass(frozen=True)
class FamilyRuptures(Ruptures):
    """Those of one non-ergodic model."""

    model: FittedModel
    sha256: str
    """Of its bundle."""
    options: Options
    columns: Mapping[str, Floats]
    """The families of one bundle in one region have the same object here."""
    region_number: int
    """Among the regions that hold our models."""
    realizations: Ints
    """All that take this family, whatever their sources."""
    ergodic: Floats | None
    """The backbone's own ln median and sigma, as (2, IMTs, rows)."""
    converted_away: Floats
    """For each IMT, the variance that converting the component took off sigma, which no branch scales."""
    near_events: Floats
    """As `predict` counts them, in single precision. NaN where they cannot be counted."""

    def at_imts(self, imts: slice) -> Self:
        ergodic = None if self.ergodic is None else self.ergodic[:, imts]
        return replace(
            super().at_imts(imts),
            ergodic=ergodic,
            converted_away=self.converted_away[imts],
            near_events=self.near_events[imts],
        )


@dataclass(frozen=True)
class ErgodicRates:
    """What one ergodic GSIM adds in some realizations, as (sites, IMTs, levels)."""

    region: str
    realizations: Ints
    rates: Floats


@dataclass(frozen=True)
class Tile:
    """A few sites."""

    settings: JobSettings
    sites: int
    regions: Sequence[str]
    families: list[FamilyRuptures]
    rest: list[ErgodicRates]
    has_backbones: bool
    ampcodes: Sequence[bytes]
    """Of each site, where the job has amplification functions."""
    sources: Sequence[str]
    rest_ruptures: list[Ruptures]
    """The ruptures behind `rest`, if the hazard is to be disaggregated."""

    def at_imts(self, imts: slice) -> "Tile":
        """For some of the IMTs."""
        return replace(
            self,
            settings=self.settings.at_imts(imts),
            families=[each.at_imts(imts) for each in self.families],
            rest=[replace(each, rates=each.rates[:, imts]) for each in self.rest],
            rest_ruptures=[each.at_imts(imts) for each in self.rest_ruptures],
        )
