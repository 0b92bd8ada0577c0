"""The deviates of one `GmfComputer`, from the bundle of each of its GSIMs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from openquake.hazardlib import cross_correlation

from oq_ngmm.base.arrays import Floats, Ints
from oq_ngmm.correlation.bundle_fields import event_at
from oq_ngmm.correlation.deviates import WithinDeviates, between_deviates, truncated
from oq_ngmm.correlation.pattern_fields import Region
from oq_ngmm.correlation.patterns import EventResiduals
from oq_ngmm.engine.plugin.bundle_correlation import (
    NonErgodic,
    NonErgodicCorrelationModel,
    check_gsims,
    why_unserved,
)
from oq_ngmm.engine.plugin.correlation import EngineCorrelation, warn_once
from oq_ngmm.engine.plugin.event_columns import event_columns


class _Undrawn:
    """Stands for a distribution whose deviates would all be replaced. Drawing them takes most of a scenario's memory.

    They are NaN, so that any which did reach a field would not pass for a motion.
    """

    def rvs(self, shape: tuple[int, int], rng: Any) -> Floats:
        return np.broadcast_to(np.float32(np.nan), shape)

    def get_inter_eps(self, imts: Any, n_fields: int, rng: Any) -> Floats:
        return self.rvs((len(imts), n_fields), rng)


@dataclass(frozen=True)
class _EngineDraws:
    """A computer's `cross_correl`. Up to engine 3.25, its `distribution` gives the within-event deviates too."""

    distribution: Any
    get_inter_eps: Callable[..., Floats]


def _truncation(computer: Any, of: str) -> float:
    """The job's level "between" or "within" events. Engine 3.26 has one for each."""
    level = getattr(computer.cmaker, f"truncation_level_{of}", None)
    return float(computer.cmaker.truncation_level if level is None else level)


class RuptureDeviates:
    """Takes over from a new computer the draws that its job leaves to the bundles. `sites` are all the job's."""

    def __init__(self, computer: Any, sites: Any) -> None:
        self._sites = sites
        spatial = computer.correlation_model
        cross = computer.cross_correl
        gsims = list(computer.cmaker.gsims)
        check_gsims(spatial, cross, gsims)
        self._spatial = spatial if isinstance(spatial, NonErgodicCorrelationModel) else None
        self._takes_between = isinstance(cross, NonErgodic)
        self._others = spatial if self._spatial is None else self._spatial.others
        if isinstance(self._others, EngineCorrelation):
            hypocentre = computer.ebrupture.rupture.hypocenter
            self._others = self._others.for_epicentre(hypocentre.longitude, hypocentre.latitude)
        self._events: dict[Any, EventResiduals] = {}
        self._samplers: dict[Any, WithinDeviates] = {}
        self._within: Floats | None = None
        self._leave_to_engine(computer, gsims)

    def _has_within(self, gsim: Any) -> bool:
        return self._spatial is not None and not why_unserved(gsim, across_sites=True)

    def _has_between(self, gsim: Any) -> bool:
        return self._takes_between and not why_unserved(gsim, across_sites=False)

    def _leave_to_engine(self, computer: Any, gsims: list[Any]) -> None:
        """Let it draw only what some GSIM will use, at the job's truncation."""
        between = computer.cross_correl
        if all(map(self._has_between, gsims)):
            between = _Undrawn()
        elif self._takes_between:
            assert self._spatial is not None and self._spatial.others_cross
            between = getattr(cross_correlation, self._spatial.others_cross)(_truncation(computer, "between"))
        within: Any = _Undrawn()
        if not all(map(self._has_within, gsims)):
            within = cross_correlation.NoCrossCorrelation(_truncation(computer, "within")).distribution
        computer.cross_correl = _EngineDraws(within, between.get_inter_eps)
        computer.within_dist = within

    def _event(self, computer: Any, gsim: Any) -> EventResiduals:
        """The branches of a bundle share it."""
        payload = gsim.evaluator.payload
        averaging = gsim.evaluator.options.averaging
        if (payload, averaging) not in self._events:
            columns = event_columns(gsim, computer.ctx, computer.ebrupture.rupture, self._sites)
            self._events[payload, averaging] = event_at(payload.model, columns, averaging)
        return self._events[payload, averaging]

    def _sampler(self, computer: Any, gsim: Any) -> WithinDeviates:
        key = gsim.evaluator.payload, gsim.evaluator.options.averaging
        if key not in self._samplers:
            assert self._spatial is not None
            sites = self._sites
            region = Region(
                sites.array["lon"], sites.array["lat"], computer.ctx["sids"], self._spatial.neighbours
            )
            sampler = WithinDeviates(
                self._event(computer, gsim), [imt.string for imt in computer.imts], region
            )
            if sampler.error:
                warn_once("NonErgodic is approximate in its part by neighbourhood. ", str(sampler.error))
            self._samplers[key] = sampler
        return self._samplers[key]

    def _draw(self, computer: Any, gsim: Any, events: Ints) -> None:
        """For all the IMTs of one GSIM's events."""
        seed = [int(computer.seed), int(computer.rlz[events[0]])]
        if self._has_between(gsim):
            imts = [imt.string for imt in computer.imts]
            deviates = between_deviates(self._event(computer, gsim), imts, len(events), seed)
            stored = computer.between_eps if hasattr(computer, "between_eps") else computer.eps
            stored[events] = truncated(deviates, _truncation(computer, "between"))
        if self._has_within(gsim):
            blocks = self._sampler(computer, gsim).blocks(len(events), seed)
            level = _truncation(computer, "within")
            self._within = np.concatenate([truncated(block, level) for block in blocks], axis=1)

    def fields(
        self,
        computer: Any,
        compute: Callable[..., Floats],
        moments: Any,
        number: int,
        imt: Any,
        gsim: Any,
        within: Floats,
        events: Ints,
        *rest: Any,
    ) -> Floats:
        """The engine's `_compute` for the IMT of this number, with the bundle's deviates where it has them."""
        if number == 0:
            self._draw(computer, gsim, events)
        named = computer.correlation_model
        computer.correlation_model = self._others
        if self._has_within(gsim):
            assert self._within is not None
            within = self._within[number].T
            computer.correlation_model = None
        if number == len(computer.imts) - 1:
            self._within = None
        try:
            return compute(computer, moments, number, imt, gsim, within, events, *rest)
        finally:
            computer.correlation_model = named
