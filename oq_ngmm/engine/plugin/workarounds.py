"""Where we reach into the engine, but for `rupture_contexts`. None changes a job that does not use our GSIM.

Importing this module puts those of hazardlib in place, and `extend_calculators` the rest.
tests/engine/plugin/test_workarounds.py fails when an engine no longer needs one of them.
"""

import functools
import logging
import multiprocessing
import os
import sys
from collections.abc import Iterator
from types import FrameType
from typing import Any

import numpy as np
from openquake.baselib import __version__ as engine_version
from openquake.hazardlib import contexts, gsim_lt, site
from openquake.hazardlib.geo.mesh import Mesh
from openquake.hazardlib.gsim.base import GMPE

from oq_ngmm.base.errors import InputError
from oq_ngmm.engine.plugin.our_gsims import ours
from oq_ngmm.engine.trees.tree_limit import MAX_TREE_BRANCHES, too_many_branches

NEWEST_TESTED = (3, 26)


@functools.cache
def warn_of_untested_engine(version: str = engine_version) -> None:
    """Once, in a job's main process."""
    release = tuple(int(part) for part in version.split(".")[:2])
    if release > NEWEST_TESTED and multiprocessing.parent_process() is None:
        logging.warning(
            "oq-ngmm is tested up to engine %d.%d, and this is %s. Check a job against `oq-ngmm predict`, or "
            "upgrade oq-ngmm.",
            *NEWEST_TESTED,
            version,
        )


def refuse_if_nested(gsim: Any) -> None:
    """Inside another GSIM, a file arrives as a bare name that the engine neither resolves nor stores."""
    frame: FrameType | None = sys._getframe(1)
    while frame is not None:
        outer = frame.f_locals.get("self") if frame.f_code.co_name == "__init__" else None
        if isinstance(outer, GMPE) and outer is not gsim:
            raise InputError(
                f"NonErgodicGMPE cannot stand inside {type(outer).__name__}: there the engine neither finds nor "
                "stores bundle_file. Give it a branch of its own, without collapse_gsim_logic_tree. To scale "
                "its median or sigma, give it median_shift or sigma_scale."
            )
        frame = frame.f_back


# Closest points. The engine has them only with few sites, crashes when a GSIM requires them of a point
# source, clamps them like distances under minimum_distance, and for a multi-fault rupture picks among the
# points of all sites. So the context maker does not list them as distances, and fills them in itself.


def _closest_on(surface: Any, mesh: Any) -> Any:
    """Longitudes and latitudes, as (2, sites), on whichever section is nearest."""
    sections = getattr(surface, "surfaces", [surface])
    points = np.array([(p.lons, p.lats) for p in (section.get_closest_points(mesh) for section in sections)])
    if len(sections) == 1:
        return points[0]
    nearest = np.argmin([section.get_min_distance(mesh) for section in sections], axis=0)
    return points[nearest, :, np.arange(len(nearest))].T


class ClosestPointMaker(contexts.ContextMaker):  # type: ignore[misc]
    """A context maker that gives every context `clon` and `clat`."""

    def genctxs(self, same_mag_rups: Any, sites: Any, src_id: int) -> Iterator[Any]:
        """The engine's contexts of ruptures that are not from point sources."""
        for rupture in same_mag_rups:
            for ctx in super().genctxs([rupture], sites, src_id):
                if not rupture.surface:
                    ctx.clon, ctx.clat = rupture.hypocenter.x, rupture.hypocenter.y
                elif self.dparam:
                    ctx.clon, ctx.clat = self._on_sections(rupture.surface.surfaces, sites, ctx.sids)
                elif not self.fewsites or hasattr(rupture.surface, "surfaces"):
                    rows = _rows_of(sites, ctx.sids)
                    mesh = Mesh(sites.lons[rows], sites.lats[rows], sites.depths[rows])
                    ctx.clon, ctx.clat = _closest_on(rupture.surface, mesh)
                yield ctx

    def _on_sections(self, sections: Any, sites: Any, sids: Any) -> Any:
        """The same for a multi-fault rupture, whose sections' distances the engine keeps in `dparam`."""
        rows = _rows_of(sites, sids)
        for section in sections:
            if (section.idx, "closest") not in self.dparam:
                self.dparam[section.idx, "closest"] = _closest_on(section, sites).T
        nearest = np.argmin([self.dparam[section.idx, "rrup"][rows] for section in sections], axis=0)
        points = np.array([self.dparam[section.idx, "closest"][rows] for section in sections])
        return points[nearest, np.arange(len(rows))].T


def _rows_of(sites: Any, sids: Any) -> Any:
    return np.flatnonzero(np.isin(sites.sids, sids))


def _adapt_context_maker(maker: Any) -> None:
    if not (gsims := ours(maker.gsims)):
        return
    from oq_ngmm.engine.plugin.evaluation import share_groups

    share_groups([gsim.evaluator for gsim in gsims])
    if hasattr(maker.oq, "calculation_mode"):  # a job: stop now, not in a worker
        for model, options in {(gsim.evaluator.payload.model, gsim.evaluator.options) for gsim in gsims}:
            options.check_imts(model, [imt.string for imt in maker.imts])
    if "clon" in maker.REQUIRES_DISTANCES:
        maker.__class__ = ClosestPointMaker
        maker.REQUIRES_DISTANCES = maker.REQUIRES_DISTANCES - {"clon", "clat"}


def _with_closest_points(make: Any) -> Any:
    """For point sources, the engine's own code fills them in when it is told that sites are few."""

    @functools.wraps(make)
    def planar_contexts(maker: Any, *arguments: Any) -> Any:
        if not isinstance(maker, ClosestPointMaker):
            return make(maker, *arguments)
        few, maker.fewsites = maker.fewsites, True
        try:
            return make(maker, *arguments)
        finally:
            maker.fewsites = few

    return planar_contexts


# Logic trees


def _checked_branches(build: Any) -> Any:
    @functools.wraps(build)
    def build_branches(tree: Any, *arguments: Any) -> Any:
        try:
            branches = build(tree, *arguments)
        except IndexError:
            for gsims in tree.values.values():
                if len(gsims) >= MAX_TREE_BRANCHES and ours(gsims):
                    count = max(len(node) for level in tree._ltnode for node in gsim_lt.bsnodes("", level))
                    raise too_many_branches(count) from None
            raise
        # The datastore keeps a file under its base name alone, so a second one would replace the first.
        seen: dict[str, str] = {}
        for gsim in ours(gsim for gsims in tree.values.values() for gsim in gsims):
            files = {
                "bundle_file": gsim.evaluator.payload,
                "site_term_file": gsim.evaluator.options.own_sites,
            }
            for argument, file in files.items():
                name = os.path.basename(gsim.kwargs.get(argument) or "")
                if file and seen.setdefault(name, file.sha256) != file.sha256:
                    kind = "bundles" if argument == "bundle_file" else "files"
                    raise InputError(
                        f"{tree.filename} names two different {kind} {name}. Rename one of them."
                    )
        return branches

    return build_branches


# Sites. The engine refuses a required parameter that is zero at every site of a site model, even a longitude.


def _in_use() -> bool:
    """Whether this process has built a GSIM of ours."""
    return "oq_ngmm.engine.plugin.payload" in sys.modules


def _sparing_coordinates(associate: Any) -> Any:
    @functools.wraps(associate)
    def assoc(sites: Any, *arguments: Any, **keywords: Any) -> Any:
        if _in_use() and hasattr(sites, "req_site_params"):
            sites.req_site_params = [name for name in sites.req_site_params if name not in ("lon", "lat")]
        return associate(sites, *arguments, **keywords)

    return assoc


# Warnings. A worker's never reach the job's log, and every worker would repeat them.


def _log_cautions(calculator: Any) -> None:
    sites = getattr(calculator, "sitecol", None)
    if sites is not None and _in_use():
        from oq_ngmm.engine.plugin.job_cautions import log_cautions

        sources = getattr(calculator, "csm", None)
        log_cautions(calculator.oqparam, sites, None if sources is None else sources.src_groups)


# Conditioned fields. The engine asks a GSIM for every IMT of the station file, though it uses only some.


def _evaluators_of(job: Any) -> list[Any]:
    from oq_ngmm.engine.plugin.job_cautions import gsim_trees

    gsims = ours(gsim for tree in gsim_trees(job) for listed in tree.values.values() for gsim in listed)
    return [gsim.evaluator for gsim in gsims]


def _models_of(job: Any) -> set[Any]:
    return {evaluator.payload.model for evaluator in _evaluators_of(job)}


def _spare_unused_imts(calculator: Any) -> None:
    job = calculator.oqparam
    if "station_data" in job.inputs and hasattr(job, "observed_imts") and _in_use():
        from oq_ngmm.engine.plugin.station_data import keep_conditioning_imts

        if models := {(each.payload.model, each.options.averaging) for each in _evaluators_of(job)}:
            keep_conditioning_imts(job, models)


# Site parameters. The engine takes one that a job lacks for zero, or fails with a bare KeyError.


def _reads_site_parameters() -> bool:
    """Whether this process has read a bundle that has a term on one."""
    payloads = sys.modules["oq_ngmm.engine.plugin.payload"].RECENT if _in_use() else ()
    return any(payload.model.spec.site_parameters for payload in payloads)


def _refuse_zeros(calculator: Any) -> None:
    if getattr(calculator, "sitecol", None) is not None and _reads_site_parameters():
        from oq_ngmm.engine.plugin.site_models import refuse_zeros

        refuse_zeros(calculator.oqparam, _models_of(calculator.oqparam))


def _naming_the_column(value_of: Any) -> Any:
    @functools.wraps(value_of)
    def check_site_param(job: Any, name: str) -> Any:
        if name not in site.param and _reads_site_parameters():
            from oq_ngmm.engine.plugin.site_models import refuse_lacking

            refuse_lacking(name)
        return value_of(job, name)

    return check_site_param


def _after_reading(calculator: Any) -> None:
    _refuse_zeros(calculator)
    _spare_unused_imts(calculator)
    _log_cautions(calculator)


def _then(owner: Any, name: str, step: Any) -> None:
    """Run `step(self)` after a method."""
    method = getattr(owner, name)

    @functools.wraps(method)
    def followed(self: Any, *arguments: Any, **keywords: Any) -> Any:
        result = method(self, *arguments, **keywords)
        step(self)
        return result

    setattr(owner, name, followed)


def extend_calculators() -> None:
    """Follow a calculator's reading of its inputs. Call it once `openquake.calculators.base` has loaded."""
    calculator = sys.modules["openquake.calculators.base"].HazardCalculator
    _then(calculator, "read_inputs", _after_reading)
    readinput: Any = sys.modules["openquake.commonlib.readinput"]
    readinput.check_site_param = _naming_the_column(readinput.check_site_param)


_then(contexts.ContextMaker, "__init__", _adapt_context_maker)
site.SiteCollection.assoc = _sparing_coordinates(site.SiteCollection.assoc)
contexts._get_ctx_planar = _with_closest_points(contexts._get_ctx_planar)
gsim_lt.GsimLogicTree._build_branches = _checked_branches(gsim_lt.GsimLogicTree._build_branches)
