"""A job's magnitudes and distances against a model's records and sigma, judged before any context is made."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from openquake.hazardlib import contexts
from openquake.hazardlib.geo.geodetic import geodetic_distance, point_at
from openquake.hazardlib.geo.utils import get_bounding_box

from oq_ngmm.base.arrays import Floats
from oq_ngmm.engine.plugin.evaluation import Evaluator, SharedBatch
from oq_ngmm.geometry.shaking import STRONG, shaking_index
from oq_ngmm.prediction.coverage import outside_records
from oq_ngmm.prediction.old_bundles import LONG_MAGNITUDE, is_old_full, refit_cautions
from oq_ngmm.prediction.options import Options

PROBE_KM = 20.0
"""The distance at which sigmas are compared."""

_PROBE = {"dip": 90.0, "ztor": 2.0, "width": 10.0, "zbot": 12.0, "hypo_depth": 8.0}
_MOST_SITES = 200
_MOST_SOFT_SITES = 2000
_SAME_SIGMA = 0.005


def _rupture(job: Any) -> Any:
    """A scenario's one rupture, or None."""
    from openquake.commonlib import readinput

    has_one = str(job.inputs.get("rupture_model")).endswith(".xml") or getattr(job, "rupture_dict", None)
    return readinput.get_rupture(job) if has_one else None


def magnitudes_of(job: Any, region: str) -> Floats:
    """Those of a tectonic region's ruptures, ascending. Empty where the job has not read them yet."""
    if by_region := getattr(job, "mags_by_trt", None):
        listed = [
            mag for name, mags in by_region.items() if region == "*" or name in (region, "*") for mag in mags
        ]
        found = np.unique(np.array(listed, float))
        return np.asarray(found[job.maximum_distance(region)(found) > 0])
    return np.array([rupture.mag] if (rupture := _rupture(job)) else [])


def _probe(gsim: Any, job: Any, sites: Any, mags: Floats) -> tuple[Any, Any]:
    """Contexts of vertical strike-slip ruptures east of the site of middle Vs30, and the job's IMTs."""
    maker = contexts.simple_cmaker([gsim], list(job.imtls))
    middle = (
        np.argsort(sites.vs30, kind="stable")[len(sites) // 2] if "vs30" in sites.array.dtype.names else 0
    )
    site = sites.array[middle]
    lon, lat = point_at(site["lon"], site["lat"], 90, PROBE_KM)
    values: dict[str, Any] = dict.fromkeys(gsim.REQUIRES_DISTANCES | {"rrup"}, PROBE_KM) | _PROBE
    values |= {name: site[name] for name in gsim.REQUIRES_SITES_PARAMETERS}
    values |= {"mag": mags, "clon": lon, "clat": lat, "hypo_lon": lon, "hypo_lat": lat}
    values |= {"rup_lon": lon, "rup_lat": lat, "zmid": _PROBE["hypo_depth"], "rup1_share": 1.0}
    maker.defaultdict |= {"clon": 0.0, "clat": 0.0}
    ctx = maker.new_ctx(len(mags))
    for name in values.keys() & set(ctx.dtype.names):
        ctx[name] = values[name]
    return ctx, maker.imts


def wider_than_backbone(gsim: Any, job: Any, sites: Any, mags: Floats) -> Iterator[str]:
    """Say where the aleatory sigma, which should be a part of the backbone's, exceeds the whole of it."""
    payload = gsim.evaluator.payload
    if payload.backbone is None or not len(mags) or not len(job.imtls):
        return
    given = gsim.evaluator.options
    options = Options(sigma=given.sigma, backbone_tolerance=given.backbone_tolerance, **vars(given.averaging))
    ctx, imts = _probe(gsim, job, sites, mags)
    shared = SharedBatch(payload, ctx, imts, options, quiet=True)
    try:
        with np.errstate(all="ignore"):
            whole = shared.backbone(options)[1]
    except (ValueError, LookupError):  # outside a table's range, which the job's own ruptures will tell
        return
    aleatory = shared.sigmas(options, with_epistemic=False)[0]
    excess = np.where(whole > 0, aleatory - whole, 0)
    if (wider := excess > _SAME_SIGMA).any():
        imt, at = np.unravel_index(np.argmax(excess * wider + 1e-9 * mags), excess.shape)
        names = ", ".join(name for name, row in zip(shared.names, wider, strict=True) if row.any())
        mend = (
            ""
            if payload.model.spec.hinges
            else "fit again with hinges, which give large events their own, or "
        )
        yield (
            f"The aleatory sigma of {gsim.evaluator.name} exceeds the backbone's whole sigma for {names}: "
            f"{aleatory[imt, at]:.2f} against {whole[imt, at]:.2f} for {shared.names[imt]} at M {mags[at]:g} and "
            f"{PROBE_KM:g} km. Rare motions may then come out above the ergodic ones. If it was learned from "
            f'smaller events, {mend}use sigma = "backbone".'
        )


def _farthest(job: Any, region: str, sites: Any, groups: Sequence[Any] | None, mags: Floats) -> float:
    """About the greatest distance in km from a site to a rupture: that to its source's far corner."""
    limit = float(np.max(job.maximum_distance(region)(mags)))
    if groups is None:
        km = (rupture := _rupture(job)) and rupture.surface.get_min_distance(sites)
        return float(np.max(km, where=km <= limit, initial=0))
    step, farthest = -(-len(sites) // _MOST_SITES), 0.0
    for source in (source for group in groups if region in (group.trt, "*") for source in group):
        try:
            west, south, east, north = get_bounding_box(source, 0)
        except Exception:  # the engine has no box for a source that is too wide, or for some multi-fault ones
            return limit
        corners = np.array([[west, west, east, east], [south, north, south, north]])[:, :, None]
        farthest = max(farthest, geodetic_distance(*corners, sites.lons[::step], sites.lats[::step]).max())
        if farthest >= limit:
            return limit
    return farthest


def _km_to_box(source: Any, lons: Floats, lats: Floats) -> Floats:
    """From some sites to the box round a source: no more than the distance to any of its ruptures."""
    try:
        west, south, east, north = get_bounding_box(source, 0)
    except Exception:  # as in `_farthest`
        return np.zeros(len(lons))
    half_width = (east - west) % 360 / 2
    middle = west + half_width
    from_middle = (lons - middle + 180) % 360 - 180
    nearest_lons = middle + np.clip(from_middle, -half_width, half_width)
    return np.asarray(geodetic_distance(nearest_lons, np.clip(lats, south, north), lons, lats))


def _shakes_soft_soil(job: Any, region: str, sites: Any, groups: Sequence[Any] | None, mags: Floats) -> bool:
    """Whether some source's largest rupture, as near as it can lie, gives a site a strong index of shaking."""
    if "vs30" not in sites.array.dtype.names:
        return False
    vs30 = np.where(sites.vs30 > 0, sites.vs30, np.nan)
    soft = np.flatnonzero(shaking_index(mags.max(), 0, vs30) > STRONG)
    if not len(soft):
        return False
    if groups is None:
        rupture = _rupture(job)
        km = rupture.surface.get_min_distance(sites) if rupture else 0.0
        return bool((shaking_index(mags.max(), km, vs30) > STRONG).any())
    soft = soft[np.argsort(vs30[soft], kind="stable")][:: -(-len(soft) // _MOST_SOFT_SITES)]
    for source in (source for group in groups if region in (group.trt, "*") for source in group):
        mag = min(source.get_min_max_mag()[1], mags.max())
        km = _km_to_box(source, sites.lons[soft], sites.lats[soft])
        if (shaking_index(mag, km, vs30[soft]) > STRONG).any():
            return True
    return False


def old_bundles(
    evaluators: Sequence[Evaluator], job: Any, region: str, sites: Any, groups: Sequence[Any] | None
) -> Iterator[str]:
    """Tell each `full` of release 0.2 in a tectonic region to be fitted again, if the job has what it gets wrong."""
    names = {each.payload: each.name for each in evaluators}
    old = [name for payload, name in names.items() if is_old_full(payload.model)]
    if not old or not len(mags := magnitudes_of(job, region)):
        return
    has_long = bool(mags.max() >= LONG_MAGNITUDE)
    has_strong = _shakes_soft_soil(job, region, sites, groups, mags)
    for name in old:
        yield from refit_cautions(name, "the job", has_long, has_strong)


def beyond_records(
    by_region: Mapping[str, Sequence[Evaluator]], job: Any, sites: Any, groups: Sequence[Any] | None
) -> Iterator[str]:
    """One message for all the ways in which a job reaches beyond its models' records."""
    found = []
    for region, evaluators in by_region.items():
        if not len(mags := magnitudes_of(job, region)):
            continue
        km = [_farthest(job, region, sites, groups, mags)]
        columns = {"mag": mags, "Rrup": km, "Rjb": km}
        names = {(each.payload, each.options.averaging): each.name for each in evaluators}
        for (payload, averaging), name in names.items():
            if "vs30" in payload.parameters["REQUIRES_SITES_PARAMETERS"]:
                columns["Vs30"] = sites.vs30
            reasons: dict[str, str] = {}
            for imt in job.imtls:
                for reason in outside_records(payload.model, imt, columns, averaging):
                    reasons.setdefault(" ".join(reason.split()[:2]), reason)
            ways = [reason for way, reason in reasons.items() if way not in ("Rrup below", "Rjb below")]
            found += [f"{name} ({', '.join(ways)})"] * bool(ways)
    if found:
        yield (
            f"The job reaches beyond the records of {' and '.join(dict.fromkeys(found))}. There the terms are "
            "extrapolated. `oq-ngmm hazard` gives the share of the hazard that comes from outside the records."
        )
