"""The predictors that the columns `x_2` and `x_3` of ngmm_tools stand for.

A file holds their values at the records alone. A hazard study needs them everywhere, so each must be
recognised as an entry of the table of predictors.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from oq_ngmm.geometry.projection import Projection
from oq_ngmm.geometry.scenarios import Scenarios
from oq_ngmm.model.predictors import DISTANCES, LogDistance, LogVs30, Predictor

COLUMN_OF_TERM = {"spreading": "x_2", "vs30": "x_3"}
FORMULA = {"spreading": "ln √(R² + h²)", "vs30": "ln(min(Vs30, cap) / reference)"}

_TOLERANCE = 2e-3  # a file may round to three decimals


def _rounded(value: float) -> Iterator[float]:
    """From the roundest number to the most exact."""
    return (each for digits in (-1, 0, 1, 2, 3, 6) if (each := round(float(value), digits)) > 0)


def _candidates(term: str, known: pd.DataFrame) -> Iterator[Predictor]:
    if term == "spreading":
        for distance in (name for name in DISTANCES if name in known and known[name].notna().all()):
            near = known.nsmallest(5, distance)
            squared = np.median(np.exp(2 * near["x_2"]) - near[distance] ** 2)
            yield from (LogDistance(distance, h_km) for h_km in _rounded(np.sqrt(max(squared, 1e-12))))
    elif "Vs30" in known and known["Vs30"].notna().all():
        soft = known.nsmallest(5, "Vs30")
        for reference in _rounded(np.median(soft["Vs30"] / np.exp(soft["x_3"]))):
            # Where no station is stiff enough to show the cap, it is taken to be the report's, or none.
            caps = (1000.0, 10_000.0, *_rounded(reference * np.exp(known["x_3"].max())))
            yield from (LogVs30(cap, reference) for cap in caps)


def recognised(term: str, table: pd.DataFrame, projection: Projection) -> Predictor | None:
    """The predictor that gives a term's column in every row that has it, or None."""
    known = table.dropna(subset=[COLUMN_OF_TERM[term]])
    if known.empty:
        return None
    scenarios, values = Scenarios(known, projection), known[COLUMN_OF_TERM[term]].to_numpy()
    return next(
        (each for each in _candidates(term, known) if np.abs(each(scenarios) - values).max() < _TOLERANCE),
        None,
    )
