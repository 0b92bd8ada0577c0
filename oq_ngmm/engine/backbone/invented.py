"""A model's backbone in scenarios of our own making, which lack whatever only a user can tell."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.columns import Setting, column_of, parameter_of, typed_setting
from oq_ngmm.base.errors import InputError
from oq_ngmm.engine.backbone.building import backbone_inputs, build_gsim
from oq_ngmm.engine.backbone.contexts import required_columns, values_of
from oq_ngmm.engine.backbone.probes import tried_values
from oq_ngmm.geometry.estimates import ESTIMABLE
from oq_ngmm.model.backbone import Backbone


class Medians(NamedTuple):
    """What a backbone gives, and what had to be assumed for that."""

    ln_medians: Floats
    """(IMTs, scenarios). NaN where a scenario is beyond the GSIM's range."""
    assumed: dict[str, Setting]
    """The parameters that neither the scenarios nor the fit's settings give, like the region."""


def _assumed(backbone: Backbone, table: pd.DataFrame) -> dict[str, Setting]:
    """Each one's commonest value among the check values, whose sites are the records'."""
    given = {*table, *ESTIMABLE, *map(column_of, backbone.settings)}
    lacking = [name for name in required_columns(build_gsim(backbone)) if name not in given]
    stored = {name: list(values) for check in backbone.checks for name, values in check.scenarios.items()}
    commonest = {name: max(stored[name], key=stored[name].count) for name in lacking if name in stored}
    return {
        name: typed_setting("The bundle's", parameter_of(name), value) for name, value in commonest.items()
    }


def invented_medians(backbone: Backbone, table: pd.DataFrame, imts: Sequence[str]) -> Medians:
    """The backbone's ln medians, of g or cm/s. Basin depths are what the fit took for unknown ones.

    Args:
        backbone: a model's.
        table: scenarios with a rupture and its distances, and Vs30.
        imts: those that are wanted.

    Raises:
        InputError: if the backbone needs a parameter that the bundle does not hold, or has no median at all.
    """
    assumed = _assumed(backbone, table)
    gsim = build_gsim(backbone)
    inputs = backbone_inputs(backbone, table.assign(**assumed)).table
    ln_medians = tried_values(gsim, inputs, imts)[0]
    if np.isnan(ln_medians).all():
        values_of(gsim, inputs, imts)  # it raises the GSIM's own reason, if there is one
        raise InputError(f"The backbone has no median of {', '.join(imts)} for these scenarios.")
    return Medians(ln_medians, assumed)
