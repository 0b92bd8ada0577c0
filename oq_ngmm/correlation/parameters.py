"""A model's parameters at each IMT, published or fitted, and the way between periods."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.imts import between_periods, canonical_imt
from oq_ngmm.correlation.models import Correlation, from_unbounded, parameter_names, to_unbounded

ANY_IMT = "any"
"""Stands for the IMT of residuals that came without one."""

PUBLISHED = "published"
TABLE = "table"

Means = Mapping[str, Mapping[str, float]]
"""IMT → parameter → value."""


@dataclass(frozen=True)
class ParameterDraws:
    """Weighted draws from the posterior of a model's parameters.

    Attributes:
        names: of the parameters, whose units are those of `Correlation`.
        draws: a row a draw, a column a name.
        weights: of the draws. They sum to one.
        facts: what the fit reports: records, events, lppd, lppd_independent, diagnostics.
    """

    names: tuple[str, ...]
    draws: Floats
    weights: Floats
    facts: Mapping[str, object] = field(default_factory=dict)

    def means(self) -> dict[str, float]:
        """Average the draws.

        Returns:
            The posterior mean of each parameter.
        """
        return dict(zip(self.names, (self.weights @ self.draws).tolist(), strict=True))

    def summary(self) -> dict[str, dict[str, float]]:
        """Summarise the draws.

        Returns:
            Each parameter's `mean`, `q05` and `q95`.
        """
        result = {}
        for (name, mean), column in zip(self.means().items(), self.draws.T, strict=True):
            order = np.argsort(column, kind="stable")
            below = np.cumsum(self.weights[order]) - self.weights[order] / 2
            low, high = np.interp([0.05, 0.95], below, column[order]).tolist()
            result[name] = {"mean": mean, "q05": low, "q95": high}
        return result


def parse_stand_ins(stand_ins: Mapping[str, str]) -> dict[str, str]:
    """IMT → the IMT whose parameters it borrows, both spelled as in OpenQuake."""
    if not isinstance(stand_ins, Mapping) or not all(
        isinstance(imt, str) for imt in (*stand_ins, *stand_ins.values())
    ):
        raise InputError(f'stand_ins is {stand_ins!r}. Write it like {{"PGV": "SA(1.0)"}}.')
    return {canonical_imt(imt): canonical_imt(other) for imt, other in stand_ins.items()}


def shares_at(imt: str, known: Sequence[str], source: str) -> dict[str, float]:
    """The weights of the known IMTs that give `imt`: itself, or its two neighbours in log period."""
    if imt in known:
        return {imt: 1.0}
    if ANY_IMT in known:
        return {ANY_IMT: 1.0}
    if imt == ANY_IMT:
        if len(known) == 1:
            return {known[0]: 1.0}
        raise InputError(f"{source} has parameters for several IMTs. Say which these are, with --imt.")
    if shares := between_periods(imt, known):
        return shares
    raise InputError(
        f"{source} has no correlation parameters for {imt}, only for {', '.join(known)} and periods between "
        f"those. Fit {imt}, or name an IMT to stand in for it: --stand-in '{imt}={known[-1]}', or in a job "
        f'ground_motion_correlation_params = {{"stand_ins": {{"{imt}": "{known[-1]}"}}}}.'
    )


def correlation_at(model: str, means: Means, imt: str, source: str) -> Correlation:
    """The model at an IMT, from its mean parameters at others."""
    shares = shares_at(imt, list(means), source)
    names = parameter_names(model)
    return Correlation(model, {n: sum(s * means[known][n] for known, s in shares.items()) for n in names})


@dataclass(frozen=True)
class ParameterSet:
    """One model's posteriors by IMT: what CORRELATION.h5 holds, or what the paper gives.

    Attributes:
        model: "E", "EA" or "EAS".
        pooled: IMT → the posterior from all events.
        by_event: IMT → event id → the posterior from that event alone. A set is either pooled or by event.
        residuals: what was fitted: "published", "table", or the name of a bundle's model.
        method: the sampler.
        source: what messages call this set.
    """

    model: str
    pooled: Mapping[str, ParameterDraws]
    by_event: Mapping[str, Mapping[str, ParameterDraws]] = field(default_factory=dict)
    residuals: str = TABLE
    method: str = "importance"
    source: str = "The fit"

    def of_event(self, eqid: str) -> "ParameterSet":
        """One event's own parameters, from a set that was fitted by event.

        Args:
            eqid: the event's id.

        Returns:
            A set of that event alone.
        """
        own = {imt: events[eqid] for imt, events in self.by_event.items() if eqid in events}
        if not own:
            raise InputError(f"{self.source} has no fit of event {eqid!r} alone. Fit with --by-event.")
        return replace(self, pooled=own, by_event={})

    def means(self) -> dict[str, dict[str, float]]:
        """The mean parameters.

        Returns:
            Fitted IMT → parameter → value.
        """
        if not self.pooled:
            raise InputError(
                f"{self.source} holds a fit for each event, and no pooled one. Fit without --by-event."
            )
        return {imt: posterior.means() for imt, posterior in self.pooled.items()}

    def cautions(self) -> list[str]:
        """What whoever draws fields should hear again.

        Returns:
            The fit's warnings.
        """
        return [str(one.facts["caution"]) for one in self.pooled.values() if "caution" in one.facts]

    def at(self, imt: str) -> Correlation:
        """The model at an IMT.

        Args:
            imt: a fitted IMT, or a period between two.

        Returns:
            The model with its mean parameters, interpolated in log period.
        """
        return correlation_at(self.model, self.means(), _spelled(imt), self.source)

    def posterior_at(self, imt: str) -> ParameterDraws:
        """The posterior at an IMT.

        Args:
            imt: a fitted IMT, or a period between two.

        Returns:
            The draws. Between two periods they are the nearer one's, moved to the interpolated mean.
        """
        shares = shares_at(_spelled(imt), list(self.means()), self.source)
        nearest = self.pooled[max(shares, key=shares.__getitem__)]
        if len(shares) == 1:
            return nearest
        names = parameter_names(self.model)
        draws = nearest.draws[:, : len(names)]
        target = np.array(list(self.at(imt).values.values()))
        shift = to_unbounded(names, target) - to_unbounded(names, nearest.weights @ draws)
        return ParameterDraws(
            names, from_unbounded(names, to_unbounded(names, draws) + shift), nearest.weights
        )

    def draw(self, imt: str, count: int, rng: np.random.Generator) -> list[Correlation]:
        """Draw parameters from the posterior.

        Args:
            imt: a fitted IMT, or a period between two.
            count: how many sets to draw.
            rng: the source of random numbers.

        Returns:
            A model for each set.
        """
        if self.residuals == PUBLISHED:
            warn(
                "The published table gives each parameter's quantiles, not the joint posterior, so the "
                "parameters are drawn independently. A file from `correlation fit` has the joint one."
            )
        posterior, names = self.posterior_at(imt), parameter_names(self.model)
        rows = rng.choice(len(posterior.weights), count, p=posterior.weights)
        chosen = posterior.draws[rows, : len(names)].tolist()
        return [Correlation(self.model, dict(zip(names, row, strict=True))) for row in chosen]


def _spelled(imt: str) -> str:
    return imt if imt == ANY_IMT else canonical_imt(imt)


def mismatch(residuals: str, gsim_is_non_ergodic: bool) -> str | None:
    """Why parameters fitted to these residuals do not suit the GSIM, if they do not."""
    if gsim_is_non_ergodic and residuals in (PUBLISHED, "ergodic"):
        which = "The published correlation parameters" if residuals == PUBLISHED else "These parameters"
        return (
            f"{which} describe ergodic residuals. Beside NonErgodicGMPE they count the systematic path and "
            "site effects twice. For a `full` model, choose NonErgodic. For another, fit them to its bundle: "
            "oq-ngmm correlation fit MODEL.h5."
        )
    if not gsim_is_non_ergodic and residuals not in (PUBLISHED, TABLE, "ergodic"):
        return (
            f"These correlation parameters describe what a {residuals} model leaves. Beside an ergodic GSIM "
            "they leave out the correlation from systematic path and site effects."
        )
    return None


def unstated_imt(source: str, imts: Sequence[str]) -> str:
    """What to say when a fit without an IMT is put to use."""
    return f"{source} was fitted without --imt, and its parameters are taken to hold for {', '.join(imts)}."
