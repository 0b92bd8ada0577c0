"""The parameters that Bodenmann, Baker and Stojadinović fitted to NGA-West2. NOTICE has the credit."""

import csv
from functools import cache
from importlib.resources import files
from statistics import NormalDist

import numpy as np

from oq_ngmm.correlation.models import from_unbounded, parameter_names, to_unbounded
from oq_ngmm.correlation.parameters import PUBLISHED, ParameterDraws, ParameterSet

_COLUMNS = {"ell_E": "LE", "gamma_E": "gammaE", "ell_A": "LA", "ell_S": "LS", "w": "w"}
_METRICS = {"Mean": "mean", "5%_quantile": "q05", "95%_quantile": "q95"}
_DRAWS = 512


def published_table(model: str) -> dict[str, dict[str, dict[str, float]]]:
    """IMT → parameter → `mean`, `q05` and `q95`, as published."""
    names = parameter_names(model)
    text = files("oq_ngmm.correlation").joinpath("published_parameters.csv").read_text("utf-8")
    table: dict[str, dict[str, dict[str, float]]] = {}
    for row in csv.DictReader(text.splitlines()):
        if row["model"] == model:
            entry = table.setdefault(f"SA({float(row['period'])})", {name: {} for name in names})
            for name in names:
                entry[name][_METRICS[row["metric"]]] = float(row[_COLUMNS[name]])
    return table


@cache
def published(model: str) -> ParameterSet:
    """The published parameters, from 0.01 to 6 s. PGA takes those of 0.01 s.

    Args:
        model: "E", "EA" or "EAS".

    Returns:
        Draws with the published means and 90 % ranges. They are independent: the table has no more.

    >>> round(published("EAS").at("SA(1.0)").values["ell_E"], 6)
    29.8
    """
    names, normal = parameter_names(model), NormalDist()
    scores = np.array([normal.inv_cdf((rank + 0.5) / _DRAWS) for rank in range(_DRAWS)])
    rng = np.random.default_rng(0)
    deviates = np.column_stack([rng.permutation(scores) for _ in names])
    pooled = {}
    for imt, entry in published_table(model).items():
        mean, low, high = (np.array([entry[name][key] for name in names]) for key in _METRICS.values())
        sd = (to_unbounded(names, high) - to_unbounded(names, low)) / (2 * normal.inv_cdf(0.95))
        draws = from_unbounded(names, to_unbounded(names, mean) + sd * deviates)
        pooled[imt] = ParameterDraws(names, draws * mean / draws.mean(axis=0), np.full(_DRAWS, 1 / _DRAWS))
    pooled = {"PGA": pooled["SA(0.01)"], **pooled}
    return ParameterSet(model, pooled, residuals=PUBLISHED, method=PUBLISHED, source="The published table")
