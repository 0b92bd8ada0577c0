"""Which scenarios lie beyond a model's records."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from oq_ngmm.base.arrays import Bools
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.prediction.imt_functions import imt_function

_SLACK = {
    "mag": (0.05, ""),
    "Rrup": (1.0, " km"),
    "Rjb": (1.0, " km"),
    "Vs30": (5.0, " m/s"),
    "Zhyp": (1.0, " km"),
    "Ztor": (1.0, " km"),
}
"""How far past the last record still counts as covered, which is about the column's rounding; and its unit."""


def _judged(model: FittedModel, columns: Mapping[str, Any]) -> list[str]:
    """The columns that both the scenarios and the records give, with one distance: the model's own, if it has one."""
    known = [name for name in _SLACK if name in columns and name in model.records]
    known = [name for name in known if model.records[name].notna().any()]
    distances = [name for name in (*model.spec.columns, *known) if name in ("Rrup", "Rjb") and name in known]
    wanted = {"mag", "Vs30", "Zhyp", *distances[:1]}
    if "Ztor" in model.spec.columns:
        wanted.add("Ztor")
    return [name for name in known if name in wanted]


def outside_records(model: FittedModel, imt: str, columns: Mapping[str, Any]) -> dict[str, Bools]:
    """Each way in which some scenarios lie beyond the records, like "mag above 7.2", with those rows.

    A scenario is outside if its magnitude, distance, Vs30 or depth is less than the least or more than the greatest
    of the records that are usable at the IMT. Between two periods, it must be within the records of both. The depth
    is Zhyp, and Ztor too where a term uses that. What the scenarios or the records do not give is not judged.
    """
    usable = [~np.isnan(model.fits[fitted].response) for fitted in imt_function(model, imt).weights]
    found = {}
    for name in _judged(model, columns):
        recorded = model.records[name]
        given = np.asarray(columns[name], float)
        least = max(recorded[rows].min() for rows in usable)
        most = min(recorded[rows].max() for rows in usable)
        slack, unit = _SLACK[name]
        found[f"{name} below {least:.4g}{unit}"] = given < least - slack
        found[f"{name} above {most:.4g}{unit}"] = given > most + slack
    return {reason: rows for reason, rows in found.items() if rows.any()}
