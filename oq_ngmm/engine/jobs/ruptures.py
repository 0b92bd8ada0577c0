"""The ruptures that reach some sites, with their medians and rates, made once by the engine's own code."""

import copy
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from openquake.baselib.general import groupby
from openquake.hazardlib import contexts, valid
from openquake.hazardlib.calc.filters import SourceFilter
from openquake.hazardlib.calc.hazard_curve import classical
from openquake.hazardlib.tom import PoissonTOM

from oq_ngmm.base.arrays import Floats, Ints, joined
from oq_ngmm.base.errors import InputError
from oq_ngmm.engine.backbone.contexts import compute_gsim
from oq_ngmm.engine.jobs.context_cache import Made
from oq_ngmm.engine.jobs.job import JobPart
from oq_ngmm.engine.jobs.point_contexts import SourceContexts, unused_copy
from oq_ngmm.engine.jobs.tiles import (
    ErgodicRates,
    FamilyRuptures,
    Occurrence,
    RuptureFacts,
    Ruptures,
    SiteRuptures,
    Tile,
)
from oq_ngmm.engine.plugin.evaluation import SharedBatch
from oq_ngmm.engine.runtime.parallel import quiet_engine, stream, worker_count
from oq_ngmm.prediction.nearness import near_counts

_MOST_CLUSTERS = 50
_RUPTURES_WORTH_SPREADING = 30_000


@dataclass(frozen=True)
class _Piece:
    """The contexts of one source group, and for each row its occurrence and source."""

    ctx: Any
    occurrence: Occurrence
    source: Ints
    names: list[str]
    """Of the group's sources before they were split."""
    by_gsim: Mapping[Any, Ints]


def _contexts(sources: Sequence[tuple[int, Any]], sites: Any, maker: Any) -> Made:
    """The contexts of each numbered source that reaches a site."""
    near, contexts_of, made = SourceFilter(sites, maker.maximum_distance), SourceContexts(maker), []
    for index, source in sources:
        close = sites if source.code == b"F" else near.get_close_sites(source)
        blocks = [] if close is None else [ctx.view(np.ndarray) for ctx in contexts_of(source, close)]
        if len({block.dtype for block in blocks}) == 1:
            blocks = [joined(blocks)]
        made += [(index, block) for block in blocks]
    return made


def _all_contexts(group: Any, sites: Any, maker: Any, distribute: bool) -> Made:
    sources = list(enumerate(group))
    worth_it = distribute and sum(source.num_ruptures for source in group) > _RUPTURES_WORTH_SPREADING
    tasks = min(worker_count(), len(sources)) if worth_it else 1
    arguments = [(sources[task::tasks], sites, maker) for task in range(tasks)]
    return sorted(
        (item for _, made in stream(_contexts, arguments) for item in made), key=lambda item: item[0]
    )


def _kept_or_made(job: JobPart, group: Any, sites: Any, maker: Any, distribute: bool) -> Made:
    make = partial(_all_contexts, group, sites, maker, distribute)
    return job.cache.contexts(group, sites, maker, make) if job.cache else make()


def _piece(group: Any, made: Made, maker: Any, by_gsim: Mapping[Any, Ints]) -> _Piece:
    """A group's rows, with its rules of occurrence as the engine's RmapMaker applies them."""
    exclusive_sources, exclusive_ruptures = group.src_interdep == "mutex", group.rup_interdep == "mutex"
    if exclusive_sources and exclusive_ruptures:
        raise InputError(
            f"`hazard` cannot honour the source group {group.name!r}, in which both sources and ruptures are "
            "mutually exclusive: the engine's versions disagree on it. Use `oq run`."
        )
    source = np.repeat([index for index, _ in made], [len(ctx) for _, ctx in made])
    names = [name for name in made[0][1].dtype.names if name != "probs_occur"]
    ctx = np.zeros(len(source), [(name, made[0][1].dtype[name]) for name in names])
    for name in names:
        ctx[name] = np.concatenate([each[name] for _, each in made])
    probs_occur = np.zeros((len(ctx), 0))
    if width := max(each["probs_occur"].shape[1] for _, each in made):
        chances = (each["probs_occur"] for _, each in made)
        probs_occur = np.vstack([np.pad(each, ((0, 0), (0, width - each.shape[1]))) for each in chances])
    model: Any = getattr(group if group.cluster else group[0], "temporal_occurrence_model", None)
    span = getattr(model, "time_span", maker.investigation_time)
    if span == 0 or (group.cluster and not exclusive_ruptures):  # each rupture happens once, for certain
        probs_occur = np.tile([0.0, 1.0], (len(ctx), 1))
    occurrence = Occurrence(ctx["occurrence_rate"] * span, probs_occur, 0 * source)
    if exclusive_sources:
        occurrence = replace(
            occurrence, source_weights=np.array([each.mutex_weight for each in group], float)
        )
    if exclusive_ruptures:
        weights = [group[i].data[rupture][0].weight for i, rupture in zip(source, ctx["rup_id"], strict=True)]
        occurrence = replace(occurrence, rupture_weights=np.array(weights, float))
    if exclusive_sources or exclusive_ruptures:
        probability = float(getattr(group, "grp_probability", None) or 1)
        occurrence = replace(occurrence, source=source, probability=probability)
    if group.cluster:
        clusters = model.get_probability_n_occurrences(model.occurrence_rate, np.arange(_MOST_CLUSTERS))
        occurrence = replace(occurrence, cluster_probs_occur=np.asarray(clusters, float))
    return _Piece(ctx, occurrence, source, [valid.corename(each) for each in group], by_gsim)


def _converted(maker: Any, gsim: Any, values: Floats) -> Floats:
    """A copy of mean, sigma, tau and phi after the job's `horiz_comp_to_geom_mean`, for the GSIM's own component."""
    values = values.copy()
    if maker.conv:
        own = copy.copy(maker)
        own.gsims = [gsim]
        own.set_imts_conv()
        own.horiz_comp_to_geom_mean(values, gsim)
    return values


class _Region:
    """The contexts of one tectonic region, site by site within each source group, which its GSIMs share."""

    def __init__(self, maker: Any, pieces: list[_Piece], sites: Any, sources: dict[str, int]) -> None:
        self.maker, self._parts, self._shared = maker, [], dict[Any, SharedBatch]()
        self._columns: dict[Any, dict[str, Floats]] = {}
        self._near_events: dict[Any, Floats] = {}
        self._sites = sites
        rows, numbers, start = [], [], 0
        for piece in pieces:
            of_source = np.array([sources.setdefault(name, len(sources)) for name in piece.names])
            for site, sid in enumerate(sites.sids):
                if len(chosen := np.flatnonzero(piece.ctx["sids"] == sid)):
                    span = slice(start, start + len(chosen))
                    self._parts.append((site, span, piece.occurrence.take(chosen), piece.by_gsim))
                    rows.append(piece.ctx[chosen])
                    numbers.append(of_source[piece.source[chosen]])
                    start += len(chosen)
        self.ctx = ctx = np.concatenate(rows).view(np.recarray)
        ctx["mag"] = np.round(ctx["mag"], 3)
        place = np.array([ctx["clon"], ctx["clat"]]) if maker.fewsites else None
        self._facts = RuptureFacts(
            np.array(ctx["mag"]), np.array(ctx["rrup"]), np.concatenate(numbers), place
        )

    def _parts_of(self, gsim: Any) -> list[SiteRuptures]:
        return [
            SiteRuptures(site, rows, occurrence, by_gsim[gsim])
            for site, rows, occurrence, by_gsim in self._parts
            if gsim in by_gsim
        ]

    def _vs30(self) -> Floats:
        """Of each row's site, even where no GSIM reads it. NaN where the job gives none."""
        vs30 = np.full(len(self.ctx), np.nan)
        if "vs30" in self._sites.array.dtype.names:
            for site, rows, _, _ in self._parts:
                vs30[rows] = self._sites.vs30[site]
        return np.where(vs30 > 0, vs30, np.nan)

    def _count_near_events(self, shared: SharedBatch) -> Floats:
        table = pd.DataFrame({"mag": self.ctx["mag"], "Rrup": self.ctx["rrup"], "Vs30": self._vs30()})
        return near_counts(shared.batch.model, shared.names, table, shared.batch.averaging).events.astype(
            np.float32
        )

    def ergodic(self, gsim: Any) -> Ruptures:
        """Under an ergodic GSIM."""
        median, sigma = _converted(self.maker, gsim, compute_gsim(gsim, self.ctx, self.maker.imts))[:2]
        return Ruptures(self.maker.trt, median, sigma, self._parts_of(gsim), self._facts)

    def family(self, gsim: Any, job: JobPart) -> FamilyRuptures:
        """Under one of ours."""
        maker, payload, options = self.maker, gsim.evaluator.payload, gsim.evaluator.options
        key = payload, options.averaging
        if key not in self._shared:
            self._shared[key] = SharedBatch(payload, self.ctx, maker.imts, options, quiet=True)
            self._near_events[key] = self._count_near_events(self._shared[key])
        shared, ergodic = self._shared[key], None
        if payload not in self._columns:
            columns = shared.batch.scenarios.columns
            self._columns[payload] = {name: np.array(values) for name, values in columns.items()}
        backbone = shared.backbone(options)
        median, sigma = _converted(
            maker, gsim, np.concatenate([backbone[:1], shared.sigmas(options, False)])
        )[:2]
        if payload.backbone:
            shifts = np.array([[options.shift_at(name)] for name in shared.names])
            alone = shared.ergodic(options)
            changed = np.concatenate([alone[:1] + shifts, alone[1:] * options.sigma_scale])
            ergodic = _converted(maker, payload.backbone_under(options), changed)[:2]
        conversions = maker.conv.get(gsim, {})
        away = np.array(
            [(each[1] / each[2]) ** 2 if (each := conversions.get(imt)) else 0.0 for imt in maker.imts]
        )
        return FamilyRuptures(
            maker.trt,
            median.copy(),
            sigma.copy(),
            self._parts_of(gsim),
            self._facts,
            payload.model,
            payload.sha256,
            options,
            self._columns[payload],
            list(job.entries).index(maker.trt),
            job.entries[maker.trt][gsim],
            None if ergodic is None else ergodic.copy(),
            away,
            self._near_events[key],
        )


def _as_handed_over(group: Any, few_sites: bool) -> list[Any]:
    """The sets of sources that the engine gives its GSIMs at once. It cannot mix rules of occurrence in one."""
    if group.atomic:
        return [group]
    plain = all(type(getattr(source, "temporal_occurrence_model", None)) is PoissonTOM for source in group)
    return [list(group)] if plain and not few_sites else list(groupby(group, valid.basename).values())


def _engines_rates(group: Any, sites: Any, maker: Any, few_sites: bool) -> Floats:
    tasks = _as_handed_over(group, few_sites)
    maps = (classical(sources, sites, unused_copy(maker))["rmap"] for sources in tasks)
    return np.asarray(sum(each.array.astype(float) for each in maps))


def _ergodic_rates(job: JobPart, sites: Any, expanded: Collection[Any]) -> list[ErgodicRates]:
    """Of every GSIM but the `expanded` ones. What goes to the same realizations is summed."""
    found: dict[tuple[str, bytes], ErgodicRates] = {}
    shape = len(sites), *job.settings.on_rock.levels.shape
    for group, region, by_gsim in job.groups:
        if not (others := {gsim: each for gsim, each in by_gsim.items() if gsim not in expanded}):
            continue
        maker = contexts.ContextMaker(region, others, job.parameters)
        maker.disagg_by_src = False
        make = partial(_engines_rates, group, sites, maker, job.few_sites)
        rates = (job.cache.rates(group, sites, maker, make) if job.cache else make()).reshape(
            *shape, len(others)
        )
        for index, each in enumerate(others.values()):
            total = found.setdefault((region, each.tobytes()), ErgodicRates(region, each, np.zeros(shape)))
            total.rates[:] += rates[..., index]
    return list(found.values())


def tile_of(job: JobPart, rows: Ints, distribute: bool = False) -> Tile:
    """All that the branches need at some of the job's sites, given by their rows."""
    sites, settings = job.sites.filter(np.isin(np.arange(len(job.sites)), rows)), job.settings
    expanded = [gsim for entries in job.entries.values() for gsim in entries]
    regions = list(dict.fromkeys(region for _, region, _ in job.groups))
    sources: dict[str, int] = {}
    families, rest_ruptures = [], []
    with quiet_engine():
        for name in regions:
            groups = [(group, by_gsim) for group, region, by_gsim in job.groups if region == name]
            gsims = list(dict.fromkeys(gsim for _, by_gsim in groups for gsim in by_gsim))
            if not (gsims := [gsim for gsim in gsims if settings.bins or gsim in expanded]):
                continue
            maker = contexts.ContextMaker(name, gsims, job.parameters)
            maker.fewsites = job.few_sites
            made = (
                (group, _kept_or_made(job, group, sites, maker, distribute), by_gsim)
                for group, by_gsim in groups
            )
            if pieces := [_piece(group, ctxs, maker, by_gsim) for group, ctxs, by_gsim in made if ctxs]:
                region = _Region(maker, pieces, sites, sources)
                families += [region.family(gsim, job) for gsim in gsims if gsim in expanded]
                rest_ruptures += [region.ergodic(gsim) for gsim in gsims if gsim not in expanded]
        rest = _ergodic_rates(job, sites, expanded)
    has_backbones = all(gsim.evaluator.payload.backbone for gsim in expanded)
    codes = [bytes(code) for code in sites.ampcode] if settings.amplification else []
    return Tile(
        settings,
        len(sites),
        regions,
        families,
        rest,
        has_backbones,
        codes,
        list(sources),
        rest_ruptures,
    )
