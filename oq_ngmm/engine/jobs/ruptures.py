"""The ruptures that reach some sites, with their medians and rates, made once by the engine's own code."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from openquake.hazardlib import contexts
from openquake.hazardlib.calc.filters import SourceFilter
from openquake.hazardlib.calc.hazard_curve import classical

from oq_ngmm.base.arrays import Floats, Ints
from oq_ngmm.base.errors import InputError
from oq_ngmm.engine.jobs.job import Job
from oq_ngmm.engine.jobs.tiles import FamilyRuptures, Occurrence, SiteRuptures, Tile
from oq_ngmm.engine.plugin.evaluation import SharedBatch
from oq_ngmm.engine.plugin.workarounds import contexts_of, ours
from oq_ngmm.engine.runtime.parallel import quiet_engine, stream, worker_count

_MOST_CLUSTERS = 50
_RUPTURES_WORTH_SPREADING = 30_000


@dataclass(frozen=True)
class _Piece:
    """The contexts of one source group, and for each row its source, rupture weight and occurrence."""

    ctx: Any
    occurrence: Occurrence
    realizations: Ints


def _contexts(sources: Sequence[tuple[int, Any]], sites: Any, maker: Any) -> list[tuple[int, Any]]:
    """The contexts of each numbered source that reaches a site."""
    near, made = SourceFilter(sites, maker.maximum_distance), []
    for index, source in sources:
        close = sites if source.code == b"F" else near.get_close_sites(source)
        blocks = [] if close is None else [ctx.view(np.ndarray) for ctx in contexts_of(maker, source, close)]
        if len({block.dtype for block in blocks}) == 1:
            blocks = [np.frombuffer(b"".join(block.tobytes() for block in blocks), blocks[0].dtype)]
        made += [(index, block) for block in blocks]
    return made


def _all_contexts(group: Any, sites: Any, maker: Any, distribute: bool) -> list[tuple[int, Any]]:
    sources = list(enumerate(group))
    worth_it = distribute and sum(source.num_ruptures for source in group) > _RUPTURES_WORTH_SPREADING
    tasks = min(worker_count(), len(sources)) if worth_it else 1
    arguments = [(sources[task::tasks], sites, maker) for task in range(tasks)]
    return sorted(
        (item for _, made in stream(_contexts, arguments) for item in made), key=lambda item: item[0]
    )


def _piece(group: Any, made: list[tuple[int, Any]], maker: Any, realizations: Ints) -> _Piece:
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
    return _Piece(ctx, occurrence, realizations)


def _converted(maker: Any, gsim: Any, values: Floats) -> Floats:
    """Mean, sigma, tau and phi after the job's `horiz_comp_to_geom_mean`, if it asks for that."""
    if maker.conv:
        maker.horiz_comp_to_geom_mean(values, gsim)
    return values


def _family(gsim: Any, maker: Any, pieces: list[_Piece], sids: Ints) -> FamilyRuptures:
    parts, rows, start = [], [], 0
    for piece in pieces:
        for site, sid in enumerate(sids):
            chosen = np.flatnonzero(piece.ctx["sids"] == sid)
            if len(chosen):
                span = slice(start, start + len(chosen))
                parts.append(SiteRuptures(site, span, piece.occurrence.take(chosen), piece.realizations))
                rows.append(piece.ctx[chosen])
                start += len(chosen)
    ctx = np.concatenate(rows).view(np.recarray)
    ctx["mag"] = np.round(ctx["mag"], 3)
    payload, options = gsim.evaluator.payload, gsim.evaluator.options
    shared = SharedBatch(payload, ctx, maker.imts, options.station_radius)
    ours_alone = _converted(
        maker, gsim, np.concatenate([shared.backbone[:1], shared.sigmas(options.sigma, False)])
    )
    ergodic = _converted(maker, gsim, shared.backbone)[:2] if payload.backbone else None
    columns = {name: np.array(values) for name, values in shared.batch.scenarios.columns.items()}
    return FamilyRuptures(payload.model, options, columns, ours_alone[0], ours_alone[1], ergodic, parts)


def tile_of(job: Job, rows: Ints, distribute: bool = False) -> Tile:
    """All that the branches need at some of the job's sites, given by their rows."""
    chosen = np.zeros(len(job.sites), bool)
    chosen[rows] = True
    sites, settings = job.sites.filter(chosen), job.settings
    rest: list[tuple[Ints, Floats]] = []
    pieces: dict[Any, list[_Piece]] = {}
    makers = {}
    with quiet_engine():
        for group, region, by_gsim in job.groups:
            for gsim in ours(by_gsim):
                makers[gsim] = contexts.ContextMaker(region, [gsim], job.parameters)
                if made := _all_contexts(group, sites, makers[gsim], distribute):
                    pieces.setdefault(gsim, []).append(_piece(group, made, makers[gsim], by_gsim[gsim]))
            if others := {gsim: by_gsim[gsim] for gsim in by_gsim if not ours([gsim])}:
                maker = contexts.ContextMaker(region, others, job.parameters)
                rates = classical(group, sites, maker)["rmap"].array.astype(float)
                rates = rates.reshape(len(sites), *settings.levels.shape, len(others))
                rest += [(each, rates[..., g].copy()) for g, each in enumerate(others.values())]
    families = [_family(gsim, makers[gsim], each, sites.sids) for gsim, each in pieces.items()]
    has_backbones = all(family.payload.backbone for family in job.tree.families)
    return Tile(settings, len(sites), families, rest, has_backbones)
