"""Telling the user of a `full` bundle of release 0.2 where a new fit would answer otherwise."""

import numpy as np
import pandas as pd

from oq_ngmm.draws.schemes import scheme_for, scheme_of
from oq_ngmm.geometry.estimates import estimate_columns
from oq_ngmm.geometry.shaking import STRONG, shaking_index
from oq_ngmm.model.fitted import FittedModel

LONG_MAGNITUDE = 6.3
"""From here up, a rupture is about as long as the terms' correlation lengths: 20 km and more."""

_SCHEME_OF_OLD_FULL = 2


def is_old_full(model: FittedModel) -> bool:
    """Whether it is `full` as release 0.2 fitted it. A new fit with both switches off is not: that was a choice."""
    if model.spec.name != "full" or scheme_of(model) != _SCHEME_OF_OLD_FULL:
        return False
    if scheme_for(model.spec) != _SCHEME_OF_OLD_FULL:
        return True
    # Without the term `station`, a new fit has the old scheme too. But only a new one has check values.
    return model.backbone is None or not model.backbone.checks


def refit_cautions(name: str, where: str, has_long: bool, has_strong: bool) -> list[str]:
    """One message on an old `full`, if either reason applies.

    Args:
        name: what to call the bundle.
        where: what it is used in, like "the job".
        has_long: whether that has ruptures of `LONG_MAGNITUDE` or more.
        has_strong: whether it has a shaking index above `STRONG`.
    """
    reasons = []
    if has_long:
        reasons.append(
            f"There are long ruptures in {where} (M {LONG_MAGNITUDE:g} or more), and it takes all their terms from "
            "the hypocentre."
        )
    if has_strong:
        reasons.append(
            f"Soft soil may be under strong shaking in {where}, and it carries the site terms of weak motions there "
            "whole, with too little uncertainty."
        )
    if not reasons:
        return []
    return [
        f"{name} is a `full` model of release 0.2. {' '.join(reasons)} Its branches stay as they were. To mend "
        "this, fit again with this release."
    ]


def old_full_cautions(model: FittedModel, table: pd.DataFrame) -> list[str]:
    """What to say of a table of scenarios, if the model is an old `full`. What a row does not give is not judged."""
    if not is_old_full(model):
        return []
    known = estimate_columns(table, ["Rrup"])[0].reindex(columns=["mag", "Rrup", "Vs30"])
    mag, distance_km, vs30 = known.to_numpy(float).T
    has_long = bool(np.any(mag >= LONG_MAGNITUDE))
    has_strong = bool(np.any(shaking_index(mag, distance_km, vs30) > STRONG))
    return refit_cautions("The bundle", "these scenarios", has_long, has_strong)
