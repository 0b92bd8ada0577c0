"""What stands for a basin depth that is unknown. The fit, `predict` and a job must all take the same."""

import re
from collections.abc import Iterable

import numpy as np

from oq_ngmm.base.arrays import Floats

DEPTHS = ("Z1pt0", "Z2pt5")

UNKNOWN = -999.0
"""The engine's mark for an unknown depth."""

DepthRule = str | float
"""One of the three names below, or the one depth that stands for every unknown one."""

CALIFORNIA = "California"
JAPAN = "Japan"
BACKBONE = "the backbone's own relation"
"""The backbone is handed the engine's mark, and works the depth out from Vs30 itself."""

_PAPERS = {"Z1pt0": "Chiou and Youngs 2014", "Z2pt5": "Campbell and Bozorgnia 2014"}


def _z1pt0_m(vs30: Floats, place: str) -> Floats:
    power, corner, slope = (2, 412.0, -5.23) if place == JAPAN else (4, 571.0, -7.15)
    ratio = (vs30**power + corner**power) / (1360.0**power + corner**power)
    return np.asarray(ratio ** (slope / power))


def _z2pt5_km(vs30: Floats, place: str) -> Floats:
    intercept, slope = (5.359, -1.102) if place == JAPAN else (7.089, -1.144)
    return np.asarray(np.exp(intercept) * vs30**slope)


def depths_by(rule: DepthRule, column: str, vs30: Floats) -> Floats:
    """What a rule gives at each Vs30 in m/s: Z1pt0 in m, or Z2pt5 in km."""
    if rule == BACKBONE:
        return np.where(np.isnan(vs30), np.nan, UNKNOWN)
    if not isinstance(rule, str):
        return np.full(len(vs30), rule)
    return _z1pt0_m(vs30, rule) if column == "Z1pt0" else _z2pt5_km(vs30, rule)


def described(rule: DepthRule, column: str) -> str:
    """A rule in the words that follow the column's name among a flatfile's estimates."""
    if not isinstance(rule, str):
        return f"taken as {rule}, on request"
    return f"from Vs30 ({rule})" if rule == BACKBONE else f"from Vs30 ({_PAPERS[column]}, {rule})"


def rules_in(estimates: Iterable[str]) -> dict[str, DepthRule]:
    """The rules that a flatfile was read by, from the names of its estimates."""
    rules: dict[str, DepthRule] = {}
    for estimate in estimates:
        column, _, how = estimate.partition(" ")
        if column not in DEPTHS:
            continue
        if filled := re.fullmatch(r"taken as (\S+), on request", how):
            rules[column] = float(filled[1])
        for rule in (CALIFORNIA, JAPAN, BACKBONE):
            if how == described(rule, column):
                rules[column] = rule
    return rules
