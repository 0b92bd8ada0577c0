"""Ground-motion fields of one rupture: ln Y = ln median + τ η + φ z, with z correlated between sites."""

import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.imts import canonical_imt
from oq_ngmm.correlation.geometry import Sites
from oq_ngmm.correlation.parameters import ANY_IMT, ParameterSet, parse_stand_ins, unstated_imt
from oq_ngmm.correlation.sampler import ApproximationError, Sampler

_VALUES_A_BLOCK = 16_000_000


@dataclass(frozen=True)
class Motions:
    """What a ground-motion model gives for one IMT, at each site.

    Attributes:
        ln_median: the natural logarithm of the median, in the IMT's unit (g, or cm/s).
        tau: the between-event standard deviation, in natural logarithms.
        phi: the within-event one.
    """

    ln_median: Floats
    tau: Floats
    phi: Floats


def check_motions(by_imt: Mapping[str, Motions], n_sites: int) -> None:
    """Refuse medians or sds that are not one number for each site."""
    for imt, motions in by_imt.items():
        for name, values in vars(motions).items():
            lowest = -np.inf if name == "ln_median" else 0
            valid = np.isfinite(values) & (values >= lowest)
            if np.shape(values) != (n_sites,) or not valid.all():
                raise InputError(f"{name} of {imt} needs one valid number for each site.")


@dataclass
class FieldSimulation:
    """Fields for a rupture. They are not truncated, and those of different IMTs are independent.

    Attributes:
        parameters: from `published`, `load_correlation` or `fit_correlation`.
        sites: where the fields are drawn.
        motions: by IMT.
        fields: how many to draw.
        seed: of the random numbers.
        posterior_draws: how many sets of parameters to draw, each for an equal share of the fields.
            0 takes the means.
        neighbours: forces the nearest-neighbour approximation, which is otherwise kept for very many sites.
        stand_ins: IMT → the IMT whose parameters it borrows.
        error: the approximation's worst error in the fields drawn so far. None while they are exact.

    Examples:
        >>> from oq_ngmm.correlation import published
        >>> sites = Sites.from_degrees([13.0, 13.1], [42.0, 42.0])
        >>> motions = Motions(np.log([0.2, 0.1]), tau=np.full(2, 0.3), phi=np.full(2, 0.5))
        >>> FieldSimulation(published("E"), sites, {"PGA": motions}, fields=100).run()["PGA"].shape
        (100, 2)
    """

    parameters: ParameterSet
    sites: Sites
    motions: Mapping[str, Motions]
    fields: int
    seed: int = 42
    posterior_draws: int = 0
    neighbours: int | None = None
    stand_ins: Mapping[str, str] = field(default_factory=dict)
    error: ApproximationError | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        if self.fields < 1 or self.seed < 0 or not len(self.sites) or not self.motions:
            raise InputError("A simulation needs a field, a site and an IMT at least, and a seed from 0 up.")
        if not 0 <= self.posterior_draws <= self.fields:
            raise InputError(
                f"{self.posterior_draws} posterior draws cannot be shared among {self.fields} fields. "
                "Ask for at most one draw a field."
            )
        self.motions = {canonical_imt(imt): motions for imt, motions in self.motions.items()}
        self.stand_ins = parse_stand_ins(self.stand_ins)
        for imt in self.motions:
            self.parameters.at(self.stand_ins.get(imt, imt))
        check_motions(self.motions, len(self.sites))
        if ANY_IMT in self.parameters.pooled:
            warn(unstated_imt(self.parameters.source, list(self.motions)))
        for caution in self.parameters.cautions():
            warn(caution)
        if len(self.motions) > 1:
            warn("The fields of different IMTs are independent: these models correlate sites, not periods.")

    def run(self) -> dict[str, Floats]:
        """Draw the fields.

        Returns:
            For each IMT, motions in its own unit, with a row a field and a column a site.
        """
        result: dict[str, Floats] = {}
        for imt in self.motions:
            result[imt], start = np.empty((self.fields, len(self.sites)), np.float32), 0
            for block in self._blocks_of(imt):
                result[imt][start : start + len(block)] = block
                start += len(block)
        return result

    def blocks(self) -> Iterator[dict[str, Floats]]:
        """Draw the same fields as `run`, so that they need not all fit in memory.

        Returns:
            A few fields at a time, by IMT.
        """
        for arrays in zip(*map(self._blocks_of, self.motions), strict=True):
            yield dict(zip(self.motions, arrays, strict=True))

    def _blocks_of(self, imt: str) -> Iterator[Floats]:
        # Streams of their own: an IMT's fields do not depend on the other IMTs, or on the size of a block.
        seeds = np.random.SeedSequence([self.seed, zlib.crc32(imt.encode())]).spawn(3)
        between, within, choice = map(np.random.default_rng, seeds)
        source = self.stand_ins.get(imt, imt)
        models = (
            self.parameters.draw(source, self.posterior_draws, choice)
            if self.posterior_draws
            else [self.parameters.at(source)]
        )
        ln_median, tau, phi = (np.asarray(values, np.float32) for values in vars(self.motions[imt]).values())
        step = max(1, _VALUES_A_BLOCK // len(self.sites))
        shares = np.diff(np.arange(len(models) + 1) * self.fields // len(models))
        for model, share in zip(models, shares.tolist(), strict=True):
            sampler = Sampler(model, self.sites, self.neighbours)
            self.error = ApproximationError.worst([self.error, sampler.error])
            for start in range(0, share, step):
                count = min(step, share - start)
                deviates = within.standard_normal((count, len(self.sites)), np.float32)
                ln_motion = np.multiply(sampler.correlate(deviates.T).T, phi, out=deviates)
                ln_motion += ln_median + between.standard_normal((count, 1), np.float32) * tau
                yield np.exp(ln_motion, out=ln_motion)
            del sampler  # before the next one is built
