"""One site's results, from the curves of all its branches."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.engine.jobs.tiles import JobSettings
from oq_ngmm.hazard.breakdown import Breakdown
from oq_ngmm.hazard.curves import SHARE_BRANCHES, BranchCurves
from oq_ngmm.hazard.families import ORIGINS
from oq_ngmm.hazard.instruments import MOST_RECORDS, Instrument, ranges_after
from oq_ngmm.hazard.pairs import Pairing
from oq_ngmm.hazard.station_matches import StationMatch
from oq_ngmm.hazard.statistics import as_averaged, as_poes, fractiles_by_imt, ln_motions, mean_curve

FEWEST_FOR_SHARES = 30
_MOST_CANDIDATES = 1024
_MOST_CANDIDATE_PAIRS = 65_536


@dataclass(frozen=True)
class Candidates:
    """The first branches as `--reduce` weighs them. Each array ends in (IMTs, poes)."""

    ln_motions: Floats
    """(branches, samples)"""
    weights: Floats
    """Likewise: of each sample within its branch."""
    at_mean: Floats
    """(branches,): each one's hazard at the mean ground motion, over the mean hazard."""
    slope: Floats
    """Of the mean curve, log-log, taken positive."""


@dataclass(frozen=True)
class SiteSummary:
    """The statistics are the mean and then each fractile."""

    curves: Floats
    """(statistics, IMTs, levels)"""
    errors: Floats
    ergodic: Floats
    shares: Floats
    """(ORIGINS, IMTs, poes): of the variance of ln motion among the branches."""
    ranges: Floats
    """(2, IMTs, poes): the 95th over the 5th fractile of motion, now and if the site's term were known."""
    candidates: Candidates | None
    breakdown: Breakdown | None = None
    """Of the mean hazard."""
    ergodic_breakdown: Breakdown | None = None
    original: Floats | None = None
    """The mean of the job's own tree, where a bundle replaced part of it."""
    ranges_after: Floats | None = None
    """(COUNTS, IMTs, poes): the range that is expected after so many records on site."""
    step_curves: Floats | None = None
    """(steps, IMTs, levels): the mean after each of `STEPS` but the last. NaN if there is no ergodic curve."""
    stations: Sequence[StationMatch] = ()


def _shares(
    settings: JobSettings, poes: Floats, alone: Floats, between_entries: Floats, recorded: Sequence[Floats]
) -> tuple[Floats, Floats, Floats]:
    """Each family's share is the covariance of its effect alone with the whole, so that shares sum to 1.

    Terms offset each other in the posterior, so their variances alone would not. Measuring the site's term
    is taken to remove all that is linear in it.
    """
    whole, parts = ln_motions(poes, settings, extrapolate=True), ln_motions(alone, settings, extrapolate=True)
    reached = ~np.isnan(ln_motions(poes.mean(axis=0), settings)) & (len(poes) >= FEWEST_FOR_SHARES)
    whole, parts = whole - whole.mean(axis=0), parts - parts.mean(axis=1, keepdims=True)
    covariances, site = (parts * whole).mean(axis=1), parts[ORIGINS.index("site")]
    covariances[ORIGINS.index("backbone")] += between_entries
    left = whole - site * (site * whole).mean(axis=0) / np.maximum((site * site).mean(axis=0), 1e-12)
    ranges = np.exp([np.diff(np.quantile(each, [0.05, 0.95], axis=0), axis=0)[0] for each in (whole, left)])
    covariances[np.abs(covariances) < 1e-20] = 0  # the rounding of a part that does not vary
    total = covariances.sum(axis=0)
    shares = np.divide(
        covariances, total, out=np.full(covariances.shape, np.nan), where=reached & (total > 1e-12)
    )
    ranges = np.where(reached, ranges, np.nan)
    return shares, ranges, ranges_after(ranges[0], whole, recorded)


def _candidates(
    settings: JobSettings, poes: Floats, pairs: Floats, weights: Floats, mean: Floats
) -> Candidates:
    count = min(_MOST_CANDIDATES, max(_MOST_CANDIDATE_PAIRS // pairs.shape[1], 256))
    ln_levels, at = np.log(settings.levels), np.nan_to_num(ln_motions(mean, settings))
    hazard, wanted = (
        as_averaged(each, settings.use_rates) for each in (poes[:count], np.array(settings.poes))
    )
    at_mean, slope = np.empty((len(hazard), *at.shape)), np.empty(at.shape)
    for imt, poe in np.ndindex(at.shape):
        left = int(np.clip(np.searchsorted(ln_levels[imt], at[imt, poe]) - 1, 0, ln_levels.shape[1] - 2))
        x0, x1 = ln_levels[imt, left : left + 2]
        share = np.clip((at[imt, poe] - x0) / (x1 - x0), 0, 1)
        ends = np.maximum(mean[imt, left : left + 2], 1e-30)
        # Relative to the mean curve at both ends, so that the ratios of all branches average to 1.
        ratios = hazard[:, imt, left : left + 2] / ends * settings.poes[poe] / wanted[poe]
        at_mean[:, imt, poe] = ratios @ [1 - share, share]
        slope[imt, poe] = max(np.log(ends[0] / ends[1]) / (x1 - x0), 0.1)
    motions = ln_motions(pairs[:count], settings, extrapolate=True).astype(np.float32)
    within = weights[:, :count] / np.maximum(weights[:, :count].sum(axis=2, keepdims=True), 1e-300)
    within = np.broadcast_to(np.moveaxis(within, 0, -1)[..., None].astype(np.float32), motions.shape)
    return Candidates(motions, within, at_mean, slope)


def summarise(
    pairing: Pairing,
    ergodic: Floats,
    between_entries: Floats,
    blocks: Iterable[tuple[slice, BranchCurves]],
    for_reduction: bool,
    instruments: Sequence[Instrument],
) -> tuple[Floats, list[SiteSummary], Floats]:
    """A tile's `poes` as (sites, branches, IMTs, levels), its sites' summaries, and their mean curves on rock.

    Blocks come in any order, each with the IMTs that it has.
    """
    settings, total = pairing.settings, pairing.branches
    sites, shape = len(ergodic), settings.levels.shape
    poes, on_rock = (
        np.zeros((sites, total, *shape), np.float32),
        np.zeros((sites, *settings.on_rock.levels.shape)),
    )
    has_pairs = len(settings.weights) > 1
    pairs = np.zeros((sites, total, pairing.samples, *shape), np.float32) if has_pairs else poes[:, :, None]
    alone = np.zeros((sites, len(ORIGINS), min(total, SHARE_BRANCHES), *shape), np.float32)
    recorded = [
        np.zeros((len(each.sites), *alone.shape[2:4], MOST_RECORDS), np.float32) for each in instruments
    ]
    for imts, block in blocks:
        poes[:, block.branches - 1, imts] = block.poes
        on_rock[:, imts] += as_averaged(block.on_rock, settings.use_rates).sum(axis=1) / total
        if block.pairs is not None:
            pairs[:, block.branches - 1, :, imts] = block.pairs
        if block.alone is not None:
            alone[:, :, block.branches - 1, imts] = block.alone
        for whole, part in zip(recorded, block.recorded or (), strict=False):
            whole[:, block.branches - 1, imts] = part
    weights, summaries = pairing.weights(), []
    for site in range(sites):
        mean, mean_error = mean_curve(poes[site], settings.use_rates)
        fractiles, errors = fractiles_by_imt(pairs[site], weights, settings, pairing.ergodic())
        at_site = [
            records[each.sites.index(site)]
            for each, records in zip(instruments, recorded, strict=True)
            if site in each.sites
        ]
        shares, ranges, after = _shares(
            settings, poes[site, :SHARE_BRANCHES], alone[site], between_entries[site], at_site
        )
        summaries.append(
            SiteSummary(
                np.concatenate([mean[None], fractiles]),
                np.concatenate([mean_error[None], errors]),
                ergodic[site],
                shares,
                ranges,
                _candidates(settings, poes[site], pairs[site], weights, mean) if for_reduction else None,
                ranges_after=after,
            )
        )
    return poes, summaries, as_poes(on_rock, settings.use_rates)
