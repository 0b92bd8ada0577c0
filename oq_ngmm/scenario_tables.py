"""A model's predictions for a table of scenarios."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.checks import whole
from oq_ngmm.base.columns import MissingParameter
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.machine import check_memory
from oq_ngmm.base.progress import counted, progress
from oq_ngmm.draws.deviates import GROUP
from oq_ngmm.engine.backbone.building import backbone_values, depth_rules
from oq_ngmm.engine.backbone.by_imt import with_fourier_backbone
from oq_ngmm.engine.backbone.changes import changed_backbone, check_options
from oq_ngmm.engine.backbone.check_values import check_backbone, tolerated_drift
from oq_ngmm.engine.backbone.ordinates import backbone_at
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.prediction.adjustment import Adjustment, batch_under, drawn_factors, site_file_cautions
from oq_ngmm.prediction.batch import Batch
from oq_ngmm.prediction.branches import branch_values
from oq_ngmm.prediction.cautions import half_known_depths
from oq_ngmm.prediction.coverage import BEYOND_BAND, outside_records
from oq_ngmm.prediction.imt_functions import imt_function, warn_of_unused
from oq_ngmm.prediction.nearness import near_counts
from oq_ngmm.prediction.old_bundles import old_full_cautions
from oq_ngmm.prediction.options import MAX_BRANCHES, Options

MAX_COVARIANCE_ROWS = 20_000
MAX_BRANCH_VALUES = 10**9

_BYTES_A_BRANCH_VALUE = 56  # with the copies that are alive while the table is put together


def _backbone(batch: Batch, table: pd.DataFrame, imts: Sequence[str], options: Options) -> Floats | None:
    """The backbone's median, sigma, tau and phi as (4, IMTs, rows), or None if the table lacks its inputs."""
    model = batch.model
    if model.backbone is None:
        return np.array([np.full((len(imts), len(table)), value) for value in (0, np.nan, np.nan, np.nan)])
    backbone = changed_backbone(model.backbone, options.backbone_arguments)
    evaluate = with_fourier_backbone(model, partial(backbone_values, backbone, table), lambda: table)
    try:
        values = backbone_at([batch.function(imt) for imt in imts], evaluate)
    except MissingParameter as error:
        if options.sigma == "backbone":
            raise
        warn(f"There is no ln_median. {error}")
        return None
    rules = depth_rules(backbone)
    depths_unknown = bool(table.reindex(columns=list(rules)).isna().any(axis=None))
    check_backbone(model, imts, options, depths_unknown)
    for caution in tolerated_drift(model, imts, options, depths_unknown):
        warn(caution)
    for caution in half_known_depths(model, batch.scenarios, rules):
        warn(caution)
    return values


def _outside(batch: Batch, imt: str, table: pd.DataFrame) -> NDArray[Any]:
    """Why each scenario is beyond the records, or nothing."""
    reasons = np.full(len(table), "", dtype=object)
    for reason, rows in outside_records(batch.model, imt, table, batch.averaging).items():
        reasons[rows] = np.where(reasons[rows] == "", reason, reasons[rows] + f"; {reason}")
    return reasons


def _warn_of_band(model: FittedModel, results: pd.DataFrame) -> None:
    if model.fourier and (is_beyond := results["outside"].str.contains(BEYOND_BAND)).any():
        warn(
            f"In {is_beyond.sum():,} rows of {', '.join(results['imt'][is_beyond].unique())}, over a quarter of the "
            f"oscillator's power lies beyond the fitted {model.imts[0]} to {model.imts[-1]}. There the terms are "
            "taken to stay as at the band's end. The column `outside` marks them."
        )


def _as_whole(counts: Floats) -> NDArray[Any]:
    """Integers, unless some are unknown."""
    return counts if np.isnan(counts).any() else counts.astype(int)


def _sigma_factors(options: Options, branches: int, rows: int) -> list[pd.DataFrame]:
    """What each branch multiplies tau0 and phi0 by, if they draw that."""
    if not options.sigma_cv:
        return []
    groups = (drawn_factors(options, number, tuple(range(GROUP))) for number in range(-(-branches // GROUP)))
    names = [f"sigma_factor_{number}" for number in range(1, branches + 1)]
    return [pd.DataFrame(np.tile(np.concatenate([*groups])[:branches], (rows, 1)), columns=names)]


def predictions(
    model: FittedModel,
    table: pd.DataFrame,
    imts: Sequence[str],
    branches: int,
    options: Options,
    medians: bool = True,
) -> pd.DataFrame:
    """The result columns of `predict`: a row for each scenario and, within it, each IMT."""
    if whole(branches, "branches", 0, MAX_BRANCHES) * len(table) * len(imts) > MAX_BRANCH_VALUES:
        raise InputError(f"That is over {MAX_BRANCH_VALUES:,} branch values. Ask for fewer rows or branches.")
    check_memory(
        _BYTES_A_BRANCH_VALUE * branches * len(table) * len(imts),
        f"A table of {len(table) * len(imts):,} rows and {branches:,} branches",
        "Ask for fewer rows, IMTs or branches.",
    )
    check_options(model, options, has_branch=branches > 0)
    options.check_imts(model, imts)
    adjustment = Adjustment(batch := batch_under(model, table, options, needs_between=False), options)
    for caution in (*site_file_cautions(model, table, options), *old_full_cautions(model, table)):
        warn(caution)
    each_imt = (
        {"adjustment": adjustment.mean(imt), "epistemic_sd": adjustment.epistemic_sd(imt).total}
        | dict(zip(("tau0", "phi0"), batch.aleatory(imt), strict=True))
        | batch.term_means(imt)
        | adjustment.added(imt)
        for imt in imts
    )
    by_imt = list(counted("IMTs", each_imt, len(imts)))
    backbone = _backbone(batch, table, imts, options) if medians or options.sigma == "backbone" else None
    near = near_counts(model, imts, table, options.averaging)
    for index, (imt, columns) in enumerate(zip(imts, by_imt, strict=True)):
        if backbone is not None:
            columns["ln_median"] = backbone[0, index] + columns["adjustment"]
            if options.sigma == "backbone":
                columns["tau0"], columns["phi0"] = batch.scaled_from_backbone(imt, *backbone[1:, index])
        columns |= {name: options.sigma_scale * columns[name] for name in ("tau0", "phi0")}
        columns.setdefault(
            "backbone_sigma", np.full(len(table), np.nan) if backbone is None else backbone[1, index]
        )
        columns.setdefault("outside", _outside(batch, imt, table))
        columns.setdefault("near_records", _as_whole(near.records[index]))
        columns.setdefault("near_events", _as_whole(near.events[index]))
    results = pd.DataFrame(
        {name: np.column_stack([each[name] for each in by_imt]).ravel() for name in by_imt[0]}
    )
    results.insert(0, "imt", np.tile(imts, len(table)))
    _warn_of_band(model, results)
    with progress("Branches", -(-branches // GROUP)) as advance:
        by_branch = branch_values(adjustment, imts, branches, advance)
    values = by_branch.transpose(1, 0, 2).reshape(len(results), branches)
    names = [f"branch_{number}" for number in range(1, branches + 1)]
    return pd.concat(
        [results, pd.DataFrame(values, columns=names), *_sigma_factors(options, branches, len(results))],
        axis=1,
    )


def beside_scenarios(scenarios: pd.DataFrame, results: pd.DataFrame) -> pd.DataFrame:
    """The scenarios' own columns, then the results. A column of a result's name becomes `<name>_input`."""
    rows = np.repeat(np.arange(len(scenarios)), len(results) // len(scenarios))
    renamed = {}
    for name in scenarios.columns.intersection(results.columns):
        renamed[name] = f"{name}_input"
        while renamed[name] in scenarios.columns:
            renamed[name] += "_input"
    return pd.concat([scenarios.iloc[rows].rename(columns=renamed).reset_index(drop=True), results], axis=1)


def joint_covariance(model: FittedModel, table: pd.DataFrame, imt: str, options: Options) -> Floats:
    """The epistemic covariance between every two scenarios."""
    if len(table) > MAX_COVARIANCE_ROWS:
        raise InputError(
            f"A covariance is given for up to {MAX_COVARIANCE_ROWS:,} scenarios, not {len(table):,}. "
            "Branches carry the same correlation for any number."
        )
    matrices = 4  # at the peak
    check_memory(
        8 * matrices * len(table) ** 2,
        f"The covariance of {len(table):,} scenarios",
        "Give fewer. Branches carry the same correlation for any number.",
    )
    options.check(model, has_branch=True)
    warn_of_unused(options.averaging, [imt_function(model, imt, options.averaging)])
    for caution in site_file_cautions(model, table, options):
        warn(caution)
    return Adjustment(batch_under(model, table, options), options).covariance(imt)
