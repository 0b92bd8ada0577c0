"""Which scenarios lie beyond a model's records."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Bools, Floats
from oq_ngmm.geometry.ruptures import middle_depths
from oq_ngmm.geometry.scenarios import Scenarios
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.prediction.averaging import USUAL, Averaging
from oq_ngmm.prediction.imt_functions import ImtFunction, Response, imt_function
from oq_ngmm.prediction.oscillator import MOST_BEYOND_BAND

_SLACK = {
    "mag": (0.05, ""),
    "Rrup": (1.0, " km"),
    "Rjb": (1.0, " km"),
    "Vs30": (5.0, " m/s"),
    "Zhyp": (1.0, " km"),
    "Zmid": (1.0, " km"),
    "Ztor": (1.0, " km"),
}
"""How far past the last record still counts as covered, which is about the column's rounding; and its unit."""
BEYOND_BAND = "power beyond the fitted frequencies"
_OF_DEPTH = ["Zmid", "Ztor", "width", "dip", "Zhyp"]


def _middle_depths(model: FittedModel, columns: Mapping[str, Any]) -> Floats:
    """In km, and NaN in a row that has no depth."""
    table = pd.DataFrame({name: np.asarray(columns[name], float) for name in _OF_DEPTH if name in columns})
    table = table.reindex(columns=_OF_DEPTH)
    has_plane = table[["Ztor", "width", "dip"]].notna().all(axis=1)
    known = (has_plane | table["Zmid"].notna() | table["Zhyp"].notna()).to_numpy()
    depths_km = np.full(len(table), np.nan)
    if known.any():
        depths_km[known] = middle_depths(Scenarios(table[known], model.projection))
    return depths_km


def _judgeable(model: FittedModel, columns: Mapping[str, Any]) -> dict[str, Floats]:
    """Some rows' columns that have a range. A model that is averaged knows no depth but the middle's."""
    found = {name: np.asarray(columns[name], float) for name in _SLACK if name in columns}
    if not model.spec.averaged:
        found.pop("Zmid", None)
        return found
    found.pop("Zhyp", None)
    if len(depths_km := _middle_depths(model, columns)):
        found["Zmid"] = depths_km
    return found


def _judged(model: FittedModel, given: Mapping[str, Floats], recorded: Mapping[str, Floats]) -> list[str]:
    """The columns that both the scenarios and the records give, with one distance: the model's own, if it has one."""
    known = [name for name in _SLACK if name in given and name in recorded]
    known = [name for name in known if not np.isnan(recorded[name]).all()]
    distances = [name for name in (*model.spec.columns, *known) if name in ("Rrup", "Rjb") and name in known]
    wanted = {"mag", "Vs30", "Zhyp", "Zmid", *distances[:1]}
    if "Ztor" in model.spec.columns:
        wanted.add("Ztor")
    return [name for name in known if name in wanted]


def _beyond_band(function: ImtFunction, columns: Mapping[str, Any]) -> Bools:
    """The scenarios in which much of a Fourier model's oscillator lies where no term was fitted."""
    distance = next((name for name in ("Rrup", "Rjb") if name in columns), "")
    if not isinstance(function, Response) or not all(name in columns for name in ("mag", distance, "Vs30")):
        return np.zeros(0, bool)
    inputs = np.broadcast_arrays(*(np.asarray(columns[name], float) for name in ("mag", distance, "Vs30")))
    shares = [each.share_beyond_band(*np.nan_to_num(inputs, nan=1.0)) for each in function.oscillators]
    return np.asarray((np.mean(shares, axis=0) > MOST_BEYOND_BAND) & np.isfinite(inputs).all(axis=0))


def outside_records(
    model: FittedModel, imt: str, columns: Mapping[str, Any], averaging: Averaging = USUAL
) -> dict[str, Bools]:
    """Each way in which some scenarios lie beyond the records, like "mag above 7.2", with those rows.

    A scenario is outside if its magnitude, distance, Vs30 or depth is less than the least or more than the greatest
    of the records that are usable at the IMT. Between two periods, or for an average, it must be within the records of
    each. The depth is Zhyp, or that of the rupture's middle (Zmid) if the model is averaged along the rupture. Ztor
    counts too where a term uses it. What the scenarios or the records do not give is not judged. A Fourier model's
    period goes by the records of the frequency that it weighs most. It is outside too where over a quarter of its
    power lies beyond the fitted frequencies.
    """
    function = imt_function(model, imt, averaging)
    usable = [~np.isnan(model.fits[fitted].response) for fitted in function.taught_by]
    found = {BEYOND_BAND: _beyond_band(function, columns)}
    of_scenarios = _judgeable(model, columns)
    of_records = _judgeable(model, model.records)
    for name in _judged(model, of_scenarios, of_records):
        recorded = pd.Series(of_records[name])
        given = of_scenarios[name]
        least = max(recorded[rows].min() for rows in usable)
        most = min(recorded[rows].max() for rows in usable)
        slack, unit = _SLACK[name]
        found[f"{name} below {least:.4g}{unit}"] = given < least - slack
        found[f"{name} above {most:.4g}{unit}"] = given > most + slack
    return {reason: rows for reason, rows in found.items() if rows.any()}
