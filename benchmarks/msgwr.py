"""MS-GWR on the Italian data, against the output of Caramenti's program: python benchmarks/msgwr.py"""

import math
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
from geometries import DATA

from oq_ngmm.api import Model
from oq_ngmm.base.errors import NgmmWarning
from oq_ngmm.fitting.fitter import fit
from oq_ngmm.fitting.flatfile import read_flatfile, read_scenarios
from oq_ngmm.posterior.msgwr import ORDERS

ITALY = DATA / "italy"
CRS, LN10 = "EPSG:32633", math.log(10)


def misfits(model: Model, scenarios: pd.DataFrame, reference: pd.DataFrame) -> str:
    """The largest errors of the prediction and of its variance, in log10 of cm/s²."""
    found = model.predict(scenarios)
    medians = (found["ln_median"] + math.log(980.665)) / LN10 - reference["y0"]
    variances = (found["epistemic_sd"] / LN10) ** 2 - reference["var0"]
    return f"{np.abs(medians).max():.1e}, {np.abs(variances).max():.1e}"


def main() -> None:
    """Print the agreement, each order's GCV, the chosen bandwidths and the p-values."""
    warnings.simplefilter("ignore", NgmmWarning)
    records = read_flatfile(ITALY / "ita18_pga.csv", crs=CRS)
    scenarios = read_scenarios(ITALY / "msgwr_at_scenarios.csv", crs=CRS).table

    def fitted(**settings: Any) -> tuple[Model, Any, float]:
        start = time.perf_counter()
        model = fit(records, model="msgwr", config={"msgwr": {"bandwidths": [25, 75], **settings}})
        return model, model.fits["PGA"].details["msgwr"], time.perf_counter() - start

    print("| what | result | s |\n|---|---|---|")
    start, model = time.perf_counter(), fitted(fallback=False)[0]
    for name, table in (("records", records.table), ("scenarios", scenarios)):
        errors = misfits(model, table, pd.read_csv(ITALY / f"msgwr_at_{name}.csv"))
        print(f"| fit, and largest errors at the {name} | {errors} | {time.perf_counter() - start:.1f} |")
    for order in ORDERS:
        _, details, seconds = fitted(order=order)
        print(f"| GCV of {order}, log10 | {details['gcv'] / LN10**2:.1f} | {seconds:.1f} |")
    for criterion in ("cv", "gcv"):
        _, details, seconds = fitted(bandwidths=criterion)
        chosen = f"{details['event_bandwidth_km']:g}, {details['station_bandwidth_km']:g}"
        print(f"| bandwidths by {criterion} | {chosen} | {seconds:.1f} |")
    _, details, seconds = fitted(permutations=1000)
    print(f"| all tests, 1,000 permutations each | | {seconds:.1f} |")
    for kind in ("varies", "joint", "stationary", "zero"):
        for name, p in details["p_values"][kind].items():
            flag = ", negative statistic" * (f"{kind}.{name}" in details["p_values"]["negative"])
            print(f"| p, {kind}: {name} | {p:.3f}{flag} | |")


if __name__ == "__main__":
    main()
