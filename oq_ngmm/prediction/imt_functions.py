"""An IMT that was asked for, as a function of the fitted ones."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.imts import between_periods, canonical_imt, period_of
from oq_ngmm.model.fitted import FittedModel

ByImt = Callable[[str], Floats]
"""Gives something of each scenario at a fitted IMT."""


@dataclass(frozen=True)
class ImtFunction:
    """How an IMT follows from the fitted ones. This base is the simplest case: it is one of them."""

    imt: str
    weights: Mapping[str, float]
    """Of the fitted IMTs that it reads."""

    needs_whole_group: ClassVar[bool] = False
    """Whether a branch depends on the others of its group."""

    def mean(self, mean_at: ByImt) -> Floats:
        """The posterior mean of some terms."""
        return np.asarray(sum(weight * mean_at(fitted) for fitted, weight in self.weights.items()))

    def sds(self, sds_at: ByImt) -> Floats:
        """Standard deviations, epistemic or aleatory."""
        return self.mean(sds_at)

    def caution(self, sd_at: ByImt) -> str | None:
        """What the epistemic sds show that a user should know."""
        return None

    def covariance(self, covariance_at: ByImt, sd_at: ByImt) -> Floats:
        """The epistemic covariance between every two scenarios."""
        return covariance_at(self.imt)

    def deviation_weights(
        self, sd_at: ByImt, correlation: Callable[[str, str], Floats]
    ) -> dict[str, Floats] | None:
        """For each scenario, what a branch's deviation from the mean takes of its deviation at each fitted IMT.

        None means that a branch is its own value at `imt`. `correlation` is that of two IMTs' deviations.
        """
        return None


@dataclass(frozen=True)
class Interpolation(ImtFunction):
    """A period between two fitted ones. Its mean, sds and correlations are linear in log period."""

    needs_whole_group = True

    def caution(self, sd_at: ByImt) -> str | None:
        sds = np.array([sd_at(fitted) for fitted in self.weights])
        if (sds.max(axis=0) > 2 * sds.min(axis=0)).any():
            return f"{self.imt} is interpolated between periods whose epistemic sds differ by more than a factor of 2."
        return None

    def covariance(self, covariance_at: ByImt, sd_at: ByImt) -> Floats:
        sd = self.sds(sd_at)

        def rescaled(fitted: str) -> Floats:
            ratio = sd / np.maximum(sd_at(fitted), 1e-300)
            return np.asarray(np.outer(ratio, ratio) * covariance_at(fitted))

        return self.mean(rescaled)

    def deviation_weights(self, sd_at: ByImt, correlation: Callable[[str, str], Floats]) -> dict[str, Floats]:
        # A blend of two standardised deviations is narrower than either, so it is stretched to the interpolated sd.
        shorter, longer = self.weights.values()
        width = np.sqrt(shorter**2 + longer**2 + 2 * shorter * longer * correlation(*self.weights))
        stretch = self.sds(sd_at) / width
        found = {}
        for fitted, weight in self.weights.items():
            sd = sd_at(fitted)
            found[fitted] = np.divide(weight * stretch, sd, out=np.zeros_like(sd), where=sd > 1e-12)
        return found


def fitted_imt(model: FittedModel, imt: str) -> str:
    """An IMT's spelling, if the model was fitted for it."""
    if (name := canonical_imt(imt)) not in model.fits:
        raise InputError(f"The model has no {name}. It was fitted for {', '.join(model.fits)}.")
    return name


def imt_function(model: FittedModel, asked: str) -> ImtFunction:
    """That of an IMT. One that the model does not cover is an error, never the bare backbone."""
    known: dict[str, ImtFunction] = model.memory.setdefault("imt functions", {})
    if asked not in known:
        known[asked] = _find(model, asked)
    return known[asked]


def _find(model: FittedModel, asked: str) -> ImtFunction:
    try:
        imt = canonical_imt(asked)
    except InputError:
        imt = ""
    if imt in model.fits:
        return ImtFunction(imt, {imt: 1.0})
    weights = between_periods(imt, model.fits)
    if not weights:
        covered = ", ".join(model.fits)
        if sum(period_of(fitted) is not None for fitted in model.fits) > 1:
            covered += ", and interpolates between the periods"
        raise InputError(
            f"The model has no {asked}. It was fitted for {covered}. Fit that IMT too, or leave it out."
        )
    shorter, longer = weights
    if (period_of(longer) or 0) > 2 * (period_of(shorter) or 0):
        warn(
            f"{imt} is interpolated between {shorter} and {longer}, which differ by more than a factor of 2. "
            "Terms change much over such a gap: fit that period, or closer ones."
        )
    return Interpolation(imt, weights)
