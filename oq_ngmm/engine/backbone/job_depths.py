"""A job's unknown basin depths, filled as the fit filled those of its records."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from oq_ngmm.base.arrays import Bools
from oq_ngmm.base.columns import parameter_of
from oq_ngmm.geometry.basin_depths import DEPTHS, DepthRule, depths_by


def unknown_depths(sites: Any) -> dict[str, Bools]:
    """For each basin depth that some of the engine's sites or contexts lack, those rows."""
    present = (column for column in DEPTHS if parameter_of(column) in sites.dtype.names)
    unknown = {column: ~(sites[parameter_of(column)] >= 0) for column in present}
    return {column: rows for column, rows in unknown.items() if rows.any()}


def with_depths(ctx: Any, rules: Mapping[str, DepthRule]) -> Any:
    """A copy of the contexts, with what the rules give in place of each unknown depth."""
    filled = ctx.copy()
    vs30 = np.asarray(ctx["vs30"], float) if "vs30" in ctx.dtype.names else np.full(len(ctx), np.nan)
    for column, rows in unknown_depths(ctx).items():
        if column in rules:
            filled[parameter_of(column)][rows] = depths_by(rules[column], column, vs30[rows])
    return filled
