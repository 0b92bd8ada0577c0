"""A data set of the CyberShake study's size, with a planted body: python benchmarks/cybershake.py [NAME]

Each model is fitted in a process of its own, whose peak memory includes making the records.
"""

import resource
import subprocess
import sys
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
import pyproj
from geometries import ONE_SIGMA

from oq_ngmm.base.arrays import Bools, Floats
from oq_ngmm.base.errors import NgmmWarning
from oq_ngmm.exchange.coefficients import coefficient_at, layers_of
from oq_ngmm.fitting.fitter import fit

EVENTS, SITES, RECORDS = 1000, 336, 265_252
CENTRE, CONTRAST = np.array([-118.25, 34.0]), -0.02

MODELS: dict[str, dict[str, Any]] = {
    "cells": {"config": {"cells": {"degrees": 0.25, "correlated": False}}},
    "layers": {"config": {"cells": {"degrees": 0.25, "layers_km": list(range(11))}}},
    "midpoint": {"model": "midpoint"},
    "semivariogram": {"model": "midpoint", "config": {"semivariogram": {"terms": ["attenuation"]}}},
    "midpoint-on-rays": {"model": "midpoint"},
}


def in_body(lon: Floats, lat: Floats, depth_km: Floats | float) -> Bools:
    """A basin half a degree square and 6 km deep."""
    inside = (np.abs(lon - CENTRE[0]) < 0.25) & (np.abs(lat - CENTRE[1]) < 0.25)
    return np.asarray(inside & (np.asarray(depth_km) < 6))


def records(by_midpoint: bool) -> pd.DataFrame:
    """Events within 2° of the basin and sites within 1°. The nearest pairs are the records.

    The body attenuates the part of a ray inside it or, `by_midpoint`, a whole path whose middle is inside.
    """
    random = np.random.default_rng(1)
    events, sites = (CENTRE + random.uniform(-reach, reach, (n, 2)) for reach, n in ((2, EVENTS), (1, SITES)))
    event, site = np.divmod(np.arange(EVENTS * SITES), SITES)
    km = pyproj.Geod(ellps="WGS84").inv(*events[event].T, *sites[site].T)[2] / 1000
    kept = np.sort(np.argsort(km)[:RECORDS])
    event, site = event[kept], site[kept]
    mag, depth = random.uniform(6, 8, EVENTS)[event], random.uniform(3, 15, EVENTS)[event]
    vs30, rrup = random.uniform(250, 900, SITES)[site], np.hypot(km[kept], depth)
    share = np.zeros(RECORDS)
    for t in (np.arange(200) + 0.5) / 200:
        lon, lat = ((1 - t) * events[event] + t * sites[site]).T
        share += in_body(lon, lat, (1 - t) * depth) / 200
    if by_midpoint:
        lon, lat = (events[event] + sites[site]).T / 2
        share = in_body(lon, lat, 0.0).astype(float)
    motion = -12 + 2.6 * mag - 0.16 * mag**2 + (0.17 * mag - 2.2) * np.log(np.hypot(rrup, 4.5))
    motion += CONTRAST * share * rrup - 0.8 * np.log(np.minimum(vs30, 800) / 800)
    motion += random.normal(0, 0.25, EVENTS)[event] + random.normal(0, 0.3, SITES)[site]
    table = pd.DataFrame(
        np.hstack([events[event], sites[site]]), columns=["eqLon", "eqLat", "staLon", "staLat"]
    )
    table["SA(3.0)"] = np.exp(motion + random.normal(0, 0.3, RECORDS))
    return table.assign(eqid=event, ssn=site, mag=mag, Zhyp=depth, Rrup=rrup, Vs30=vs30)


def row(name: str) -> str:
    """Fit one model. Its share of the contrast is judged under the sites, down to 10 km for layers."""
    table, start = records(by_midpoint=name in ("midpoint", "semivariogram")), time.perf_counter()
    how = MODELS[name] | {"config": MODELS[name].get("config", {}) | ONE_SIGMA}
    model = fit(table, form="cybershake", **how)
    seconds, term = time.perf_counter() - start, model.spec.terms[-1]
    lon, lat = (each.ravel() for each in np.meshgrid(*(np.arange(-0.975, 1, 0.05) + CENTRE[:, None])))
    tops = layers_of(term)[:10] or (0.0,)
    found = np.array(
        [coefficient_at(model, term, "SA(3.0)", lon, lat, layer)[0] for layer in range(len(tops))]
    )
    inside, peak = (
        np.array([in_body(lon, lat, top) for top in tops]),
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
    )
    size = model.fits["SA(3.0)"].details["latent_values"]
    steps = model.fits["SA(3.0)"].details["newton_steps"]
    return (
        f"| {name} | {size:,} | {steps} | {found[inside].mean() / CONTRAST:.2f} "
        f"| {np.abs(found[~inside]).mean() / -CONTRAST:.2f} | {seconds:.0f} | {peak / 1e6:.1f} |"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", NgmmWarning)
    if len(sys.argv) > 1:
        print(row(sys.argv[1]))
    else:
        print(
            "| model | latent values | steps | inside | outside | s | GB |\n" + "|---" * 7 + "|", flush=True
        )
        for model_name in MODELS:
            subprocess.run([sys.executable, __file__, model_name], check=True)
