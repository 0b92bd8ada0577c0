"""How often Landwehr's 90 % intervals cover five known fields, on the Italian records' geometry.

python benchmarks/landwehr.py [DATA_SETS [METHOD]]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from geometries import DATA, ONE_SIGMA
from scipy.spatial.distance import cdist

from oq_ngmm.base.errors import NgmmWarning
from oq_ngmm.exchange.coefficients import coefficient_at
from oq_ngmm.fitting.fitter import fit
from oq_ngmm.fitting.flatfile import read_flatfile
from oq_ngmm.geometry.projection import Projection

ITALY = DATA / "italy"
TAU0, PHI0 = 0.25, 0.3
FIELDS = {  # place, scale, length in km, and the constant part at M 6
    "source": ("eq", 0.2, 60, 0.0),
    "site": ("sta", 0.3, 30, 0.0),
    "spreading": ("eq", 0.08, 60, -1.1),
    "attenuation": ("eq", 0.003, 60, -0.004),
    "vs30": ("sta", 0.04, 60, -0.5),
}


def coverages(table: pd.DataFrame, seed: int, method: str) -> dict[str, float]:
    """For one simulated data set, the share of events or stations at which each field is covered."""
    random, true, places = np.random.default_rng(seed), {}, {}
    for name, (place, scale, length_km, constant) in FIELDS.items():
        places[name], index = np.unique(table[[f"{place}Lon", f"{place}Lat"]], axis=0, return_inverse=True)
        points = Projection("EPSG:32633").to_km(*places[name].T)
        root = np.linalg.cholesky(np.exp(-cdist(points, points) / length_km))
        true[name] = constant + scale * root @ random.standard_normal(len(points))
        table = table.assign(**{name: true[name][index.ravel()]})
    event, mag = pd.factorize(table["eqid"])[0], table["mag"] - 6
    motion = 2.4 + 0.26 * mag - 0.12 * mag**2 + 0.1 * np.sign(table["rake"]) + table["source"] + table["site"]
    motion += (table["spreading"] + 0.15 * mag) * np.log(np.hypot(table["Rjb"], 6))
    motion += table["attenuation"] * table["Rjb"] + table["vs30"] * np.log(table["Vs30"])
    motion += random.normal(0, TAU0, event.max() + 1)[event] + random.normal(0, PHI0, len(table))
    records = table.drop(columns=list(FIELDS)).assign(PGA=np.exp(motion))
    model, covered = fit(records, model="landwehr", method=method, config=ONE_SIGMA), {}
    for name in FIELDS:
        mean, sd = coefficient_at(model, name, "PGA", *places[name].T)
        covered[name] = float(np.mean(np.abs(true[name] - mean) < 1.645 * sd))
    return covered


def main(count: int, method: str) -> None:
    """Print each field's coverage over all the data sets, with its standard error."""
    warnings.simplefilter("ignore", NgmmWarning)
    table = read_flatfile(ITALY / "ita18_pga.csv").table
    found = pd.DataFrame([coverages(table, seed, method) for seed in range(count)])
    print("| field | coverage | standard error |\n|---|---|---|")
    for name in FIELDS:
        print(f"| {name} | {found[name].mean():.3f} | {found[name].sem():.3f} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 20, sys.argv[2] if len(sys.argv) > 2 else "marginal")
