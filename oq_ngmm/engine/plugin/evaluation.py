"""What NonErgodicGMPE does with the engine's contexts. The branches of a batch share all that they can."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.recfunctions import repack_fields
from openquake.hazardlib.geo.geodetic import geodetic_distance
from openquake.hazardlib.imt import from_string

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.checks import whole
from oq_ngmm.base.columns import column_of
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.cache import Cache
from oq_ngmm.draws.deviates import GROUP
from oq_ngmm.engine.backbone.by_imt import with_fourier_backbone
from oq_ngmm.engine.backbone.changes import check_options
from oq_ngmm.engine.backbone.check_values import check_backbone
from oq_ngmm.engine.backbone.contexts import compute_gsim
from oq_ngmm.engine.backbone.job_depths import unknown_depths, with_depths
from oq_ngmm.engine.backbone.ordinates import backbone_at
from oq_ngmm.engine.plugin.payload import Payload
from oq_ngmm.engine.plugin.rupture_contexts import check_ruptures
from oq_ngmm.geometry.basin_depths import DEPTHS, UNKNOWN
from oq_ngmm.prediction.adjustment import Adjustment, batch_under, drawn_factors
from oq_ngmm.prediction.branches import BranchGroup, position
from oq_ngmm.prediction.imt_functions import imt_function
from oq_ngmm.prediction.options import MAX_BRANCHES, Options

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
    """One batch of contexts under one bundle and one choice of site terms: the rays, medians and sigmas."""

    def __init__(
        self, payload: Payload, ctx: Any, imts: Sequence[Any], options: Options, quiet: bool = False
    ) -> None:
        self.names = [imt.string for imt in imts]
        self._functions = [imt_function(payload.model, name, options.averaging) for name in self.names]
        if "clon" in payload.parameters["REQUIRES_DISTANCES"]:
            _check_closest_points(ctx)
        if "rup_lon" in payload.parameters["REQUIRES_RUPTURE_PARAMETERS"]:
            check_ruptures(ctx)
        columns = {column_of(name): ctx[name] for names in payload.parameters.values() for name in names}
        self.batch = batch_under(
            payload.model, columns, options, quiet or payload.sites_checked, is_one_of_many=True
        )
        self._payload = payload
        self._ctx = ctx
        self._imts = {function.imt: imt for function, imt in zip(self._functions, imts, strict=True)}
        self._lacks_depths = bool(unknown_depths(ctx))
        # The last of each is kept, since a tree lists like branches side by side.
        self._backbone: tuple[Any, Floats] | None = None
        self._sigmas: tuple[Any, Floats] | None = None
        self._group: tuple[Any, BranchGroup] | None = None

    @property
    def nbytes(self) -> int:
        """About the most memory that it will take, with a group of branches."""
        nodes = sum(len(design.nodes) for design in self.batch.designs)
        by_imt = _BYTES_A_VALUE * len(self.batch) + 8 * GROUP * nodes
        fitted = {imt for function in self._functions for imt in function.weights}
        of_responses = 8 * (GROUP + len(fitted)) * len(self.names) if self._payload.model.fourier else 0
        return (_BYTES_A_ROW + of_responses) * len(self.batch) + max(len(self.names), len(fitted)) * by_imt

    def _evaluated(self, options: Options, ctx: Any) -> Floats:
        gsim = self._payload.backbone_under(options)
        if not gsim:
            return np.zeros((4, len(self.names), len(ctx)))

        def evaluate(names: list[str]) -> Floats:
            return compute_gsim(gsim, ctx, [self._imts.get(name) or from_string(name) for name in names])

        return backbone_at(self._functions, with_fourier_backbone(self._payload.model, evaluate, self._table))

    def _table(self) -> pd.DataFrame:
        """What a Fourier model's other backbone reads of the contexts."""
        given = {name for names in self._payload.parameters.values() for name in names}
        for name in sorted(self._payload.fourier_depths - given):
            warn(
                f"The Fourier spectra take {name} from Vs30, whatever the sites give, since the backbone of the "
                "response spectra does not read it. For a bundle that does, fit the Fourier spectra alone."
            )
        table = pd.DataFrame({column_of(name): self._ctx[name] for name in given})
        return table.assign(
            **{name: table[name].mask(table[name] == UNKNOWN) for name in table.filter(DEPTHS)}
        )

    def backbone(self, options: Options) -> Floats:
        """Its ln median, sigma, tau and phi as (4, IMTs, rows), as the residuals saw it. A form's are zero."""
        key = options.backbone_arguments, options.backbone_tolerance, options.sigma
        if self._backbone is None or self._backbone[0] != key:
            check_backbone(self._payload.model, self.names, options, self._lacks_depths)
            ctx = self._ctx
            if self._lacks_depths:
                ctx = with_depths(ctx, self._payload.depth_rules_under(options))
            self._backbone = key, self._evaluated(options, ctx)
        return self._backbone[1]

    def ergodic(self, options: Options) -> Floats:
        """The same as a job of the backbone alone sees it, whatever stood for unknown basin depths in the fit."""
        return self._evaluated(options, self._ctx) if self._lacks_depths else self.backbone(options)

    def sigmas(self, options: Options, with_epistemic: bool) -> Floats:
        """sigma, tau and phi as (3, IMTs, rows), before the factor that a branch draws."""
        key = options.sigma, options.sigma_scale, options.backbone_arguments, with_epistemic and options
        if self._sigmas is None or self._sigmas[0] != key:
            batch, out = self.batch, np.empty((3, len(self.names), len(self.batch)))
            for index, name in enumerate(self.names):
                if options.sigma == "backbone":
                    tau, phi = batch.scaled_from_backbone(name, *self.backbone(options)[1:, index])
                else:
                    tau, phi = batch.aleatory(name)
                between, within = (options.sigma_scale * tau) ** 2, (options.sigma_scale * phi) ** 2
                if with_epistemic:
                    spread = Adjustment(batch, options).epistemic_sd(name)
                    shared = spread.between**2
                    between, within = between + shared, within + spread.total**2 - shared
                out[0, index], out[1, index], out[2, index] = between + within, between, within
            self._sigmas = key, np.sqrt(out, out=out)
        return self._sigmas[1]

    def group(self, options: Options, number: int, columns: tuple[int, ...] | None) -> BranchGroup:
        """The terms in a group of branches."""
        key = options.of_draws, number, columns
        if self._group is None or self._group[0] != key:
            self._group = (
                key,
                BranchGroup(
                    self.batch, self.names, options.group(number, columns), options.bound_attenuation
                ),
            )
        return self._group[1]


def _shared(payload: Payload, ctx: Any, imts: Sequence[Any], options: Options) -> SharedBatch:
    """The batch with exactly these contexts. The engine reuses and edits arrays, so identity proves nothing."""
    if not isinstance(ctx, np.ndarray):
        raise InputError("NonErgodicGMPE takes contexts as a record array, as ContextMaker makes them.")
    if ctx.dtype.hasobject:  # contexts read back from a datastore, whose probs_occur are arrays
        ctx = repack_fields(ctx[[name for name in ctx.dtype.names or () if not ctx.dtype[name].hasobject]])
    ctx = np.ascontiguousarray(ctx).view(np.recarray)
    content = ctx.tobytes()
    ends = content[: ctx.itemsize], content[-ctx.itemsize :]
    key = payload.sha256, options.of_sites, tuple(imts), ctx.dtype.names, len(ctx), ends
    found = _BATCHES.find(key)
    if found is None or found[0] != content:
        found = content, SharedBatch(payload, ctx.copy(), imts, options)
        _BATCHES.keep(key, found, 2 * len(content) + found[1].nbytes)
    shared: SharedBatch = found[1]
    return shared


class Evaluator:
    """One GSIM's bundle, branch and options. `name` is the bundle's, for messages."""

    def __init__(self, payload: Payload, branch: int | None, options: Options, name: str) -> None:
        self.payload, self.options, self.name = payload, options, name
        self.branch = None if branch is None else whole(branch, "branch", 1, MAX_BRANCHES)
        self.columns: tuple[int, ...] | None = None
        """The columns of this branch's group that the job uses, if that is known."""
        check_options(payload.model, options, has_branch=branch is not None)

    def fill(self, ctx: Any, imts: Sequence[Any], mean: Floats, sigmas: Sequence[Floats]) -> None:
        """Write the medians, and sigma, tau and phi."""
        options = self.options
        shared = _shared(self.payload, ctx, imts, options)
        adjustment, medians, factor = Adjustment(shared.batch, options), shared.backbone(options)[0], 1.0
        if self.branch is None:
            for index, name in enumerate(shared.names):
                np.add(medians[index], adjustment.mean(name), out=mean[index])
        else:
            number, column = position(self.branch)
            branches = shared.group(options, number, self.columns)
            at = branches.group.columns.index(column)
            for index, name in enumerate(shared.names):
                terms = branches.values(name, columns=slice(at, at + 1))
                np.add(
                    medians[index], adjustment.on_top(terms, name, number, (column,))[:, 0], out=mean[index]
                )
            if options.sigma_cv:
                factor = drawn_factors(options, number, (column,))[0]
        with_epistemic = self.branch is None and options.epistemic == "sigma"
        for out, values in zip(sigmas, shared.sigmas(options, with_epistemic), strict=True):
            np.multiply(values, factor, out=out)


def share_groups(evaluators: Sequence[Evaluator]) -> None:
    """Tell each branch which others of its group the job uses, so that no unused one is computed."""
    groups: dict[Any, list[tuple[int, Evaluator]]] = {}
    for evaluator in evaluators:
        if evaluator.branch is not None:
            number, column = position(evaluator.branch)
            key = evaluator.payload, evaluator.options.of_sites, evaluator.options.of_draws, number
            groups.setdefault(key, []).append((column, evaluator))
    for members in groups.values():
        columns = tuple(sorted({column for column, _ in members}))
        for _, evaluator in members:
            evaluator.columns = columns
