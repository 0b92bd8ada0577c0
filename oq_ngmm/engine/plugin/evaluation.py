"""What NonErgodicGMPE does with the engine's contexts. The branches of a batch share all that they can."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.recfunctions import repack_fields
from openquake.hazardlib.geo.geodetic import geodetic_distance

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.checks import whole
from oq_ngmm.base.columns import column_of
from oq_ngmm.base.errors import InputError
from oq_ngmm.engine.backbone.contexts import compute_gsim
from oq_ngmm.engine.backbone.sigma import check_ergodic_sigma
from oq_ngmm.engine.plugin.payload import Payload
from oq_ngmm.posterior.cache import Cache
from oq_ngmm.posterior.deviates import GROUP
from oq_ngmm.prediction.batch import Batch
from oq_ngmm.prediction.branches import BranchGroup, position
from oq_ngmm.prediction.options import MAX_BRANCHES, Options
from oq_ngmm.prediction.periods import period_weights

_BATCHES = Cache(192 * 2**20)
_BYTES_A_ROW, _BYTES_A_VALUE = 500, 120


def _check_closest_points(ctx: Any) -> None:
    """Stop if the contexts lack closest points or hold mangled ones, as an unknown engine's might."""
    sample = ctx[:: max(len(ctx) // 16, 1)]
    km = geodetic_distance(sample["clon"], sample["clat"], sample["lon"], sample["lat"])
    if not (km <= 1.5 * sample["rrup"] + 300).all():
        raise InputError(
            "NonErgodicGMPE was given closest points (clon, clat) that are missing or do not match rrup. Paths "
            "start there: if you build the contexts yourself, fill them in, with the epicentre for a point source."
        )


class SharedBatch:
    """One batch of contexts under one bundle: the backbone's values, the rays and the sigmas."""

    def __init__(self, payload: Payload, ctx: Any, imts: Sequence[Any], station_radius: float) -> None:
        self.names = [imt.string for imt in imts]
        for name in self.names:
            period_weights(payload.model, name)
        if "clon" in payload.parameters["REQUIRES_DISTANCES"]:
            _check_closest_points(ctx)
        columns = {column_of(name): ctx[name] for names in payload.parameters.values() for name in names}
        self.batch = Batch(payload.model, columns, station_radius, quiet=payload.sites_checked)
        if payload.backbone:
            self.backbone = compute_gsim(payload.backbone, ctx, imts)
        else:
            self.backbone = np.zeros((4, len(imts), len(ctx)))
        self._sigmas: dict[tuple[str, bool], Floats] = {}
        self._group: tuple[Any, BranchGroup] | None = None

    @property
    def nbytes(self) -> int:
        """About the most memory that it will take, with a group of branches."""
        nodes = sum(len(design.nodes) for design in self.batch.designs)
        by_imt = _BYTES_A_VALUE * len(self.batch) + 8 * GROUP * nodes
        return _BYTES_A_ROW * len(self.batch) + len(self.names) * by_imt

    def sigmas(self, choice: str, with_epistemic: bool) -> Floats:
        """sigma, tau and phi as (3, IMTs, rows)."""
        if (choice, with_epistemic) not in self._sigmas:
            batch, out = self.batch, np.empty_like(self.backbone[1:])
            for index, name in enumerate(self.names):
                if choice == "backbone":
                    tau, phi = batch.scaled_from_backbone(name, *self.backbone[1:, index])
                else:
                    tau, phi = batch.aleatory(name)
                between, within = tau * tau, phi * phi
                if with_epistemic:
                    spread = batch.epistemic_sd(name)
                    shared = spread.between**2
                    between, within = between + shared, within + spread.total**2 - shared
                out[0, index], out[1, index], out[2, index] = between + within, between, within
            self._sigmas[choice, with_epistemic] = np.sqrt(out, out=out)
        return self._sigmas[choice, with_epistemic]

    def group(self, options: Options, number: int, columns: tuple[int, ...] | None) -> BranchGroup:
        """A group of branches. The last one is kept, since a tree lists them in order."""
        key = options, number, columns
        if self._group is None or self._group[0] != key:
            self._group = key, BranchGroup(self.batch, self.names, options, number, columns)
        return self._group[1]


def _shared(payload: Payload, ctx: Any, imts: Sequence[Any], station_radius: float) -> SharedBatch:
    """The batch with exactly these contexts. The engine reuses and edits arrays, so identity proves nothing."""
    if not isinstance(ctx, np.ndarray):
        raise InputError("NonErgodicGMPE takes contexts as a record array, as ContextMaker makes them.")
    if ctx.dtype.hasobject:  # contexts read back from a datastore, whose probs_occur are arrays
        ctx = repack_fields(ctx[[name for name in ctx.dtype.names or () if not ctx.dtype[name].hasobject]])
    ctx = np.ascontiguousarray(ctx).view(np.recarray)
    content = ctx.tobytes()
    ends = content[: ctx.itemsize], content[-ctx.itemsize :]
    key = payload.sha256, station_radius, tuple(imts), ctx.dtype.names, len(ctx), ends
    found = _BATCHES.find(key)
    if found is None or found[0] != content:
        found = content, SharedBatch(payload, ctx, imts, station_radius)
        _BATCHES.keep(key, found, len(content) + found[1].nbytes)
    shared: SharedBatch = found[1]
    return shared


class Evaluator:
    """One GSIM's bundle, branch and options."""

    def __init__(self, payload: Payload, branch: int | None, options: Options) -> None:
        self.payload, self.options = payload, options
        self.branch = None if branch is None else whole(branch, "branch", 1, MAX_BRANCHES)
        self.columns: tuple[int, ...] | None = None
        """The columns of this branch's group that the job uses, if that is known."""
        options.check(payload.model, has_branch=branch is not None)
        if options.sigma == "backbone":
            check_ergodic_sigma(payload.model)

    def fill(self, ctx: Any, imts: Sequence[Any], mean: Floats, sigmas: Sequence[Floats]) -> None:
        """Write the medians, and sigma, tau and phi."""
        options = self.options
        shared = _shared(self.payload, ctx, imts, options.station_radius)
        if self.branch is None:
            for index, name in enumerate(shared.names):
                np.add(shared.backbone[0, index], shared.batch.mean(name), out=mean[index])
        else:
            number, column = position(self.branch)
            branches = shared.group(options, number, self.columns)
            at = branches.group.columns.index(column)
            for index, name in enumerate(shared.names):
                values = branches.values(name, columns=slice(at, at + 1))
                np.add(shared.backbone[0, index], values[:, 0], out=mean[index])
        with_epistemic = self.branch is None and options.epistemic == "sigma"
        for out, values in zip(sigmas, shared.sigmas(options.sigma, with_epistemic), strict=True):
            out[:] = values


def share_groups(evaluators: Sequence[Evaluator]) -> None:
    """Tell each branch which others of its group the job uses, so that no unused one is computed."""
    groups: dict[Any, list[tuple[int, Evaluator]]] = {}
    for evaluator in evaluators:
        if evaluator.branch is not None:
            number, column = position(evaluator.branch)
            groups.setdefault((evaluator.payload, evaluator.options, number), []).append((column, evaluator))
    for members in groups.values():
        columns = tuple(sorted({column for column, _ in members}))
        for _, evaluator in members:
            evaluator.columns = columns
