"""What the engine hands over for a few sites, as plain arrays.

A rate is -ln P(no exceedance) within the investigation time, as in the engine's rate maps.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypedDict

import numpy as np

from oq_ngmm.base.arrays import Floats, Ints
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.prediction.options import Options


class Provenance(TypedDict):
    """What a study was made with: the engine's version, and each bundle with its weight and options."""

    engine: str
    tectonic_region: str
    models: list[dict[str, object]]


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
class FamilyRuptures:
    """The rupture and site pairs of one non-ergodic model. Arrays are (IMTs, rows)."""

    model: FittedModel
    options: Options
    columns: Mapping[str, Floats]
    median: Floats
    """The backbone's ln median, to which a branch's adjustment is added."""
    sigma: Floats
    ergodic: Floats | None
    """The backbone's own ln median and sigma, as (2, IMTs, rows)."""
    parts: list[SiteRuptures]


@dataclass(frozen=True)
class Tile:
    """A few sites."""

    settings: JobSettings
    sites: int
    families: list[FamilyRuptures]
    rest: list[tuple[Ints, Floats]]
    """For each ergodic GSIM and source group: its realizations, and its rates as (sites, IMTs, levels)."""
    has_backbones: bool
