"""A small data set drawn from known type-2 fields, and a dense Gaussian process to check fits against.

Nothing here uses the product's kernels, rays or solver.
"""

import numpy as np
import pandas as pd
import pyproj

BACKBONE = "BooreEtAl2014"
ONE_SIGMA = {"sigma": {"hinges": False}}
TRUTH = {
    "tau0": 0.25,
    "phi0": 0.3,
    "source.scale": 0.2,
    "source.length_km": 60.0,
    "site.scale": 0.3,
    "site.length_km": 30.0,
    "site.independent_scale": 0.35,
    "attenuation.scale": 0.004,
    "attenuation.length_km": 75.0,
    "attenuation.independent_scale": 0.002,
}


def km(lon, lat, crs):
    return np.column_stack(pyproj.Proj(crs)(np.asarray(lon).tolist(), np.asarray(lat).tolist())) / 1000


def distances(a, b):
    return np.linalg.norm(a[:, None] - b[None], axis=2)


def cell_lengths(start, end, total, size=25.0):
    """{(i, j): km} for one path, by clipping the segment to every cell near it."""
    low, high = (np.floor(f(start, end) / size).astype(int) for f in (np.minimum, np.maximum))
    lengths = {}
    for i in range(low[0], high[0] + 1):
        for j in range(low[1], high[1] + 1):
            enter, leave = 0.0, 1.0
            for axis, index in enumerate((i, j)):
                if (step := end[axis] - start[axis]) != 0:
                    walls = (np.array([index, index + 1]) * size - start[axis]) / step
                    enter, leave = max(enter, walls.min()), min(leave, walls.max())
            if leave > enter:
                lengths[i, j] = (leave - enter) * total
    return lengths


def term_covariances(table, values, crs, spreading=False, path_starts=None):
    """Each term's prior covariance between all rows. Rows with the same `ssn` share a station's own term."""
    events, sites = km(table.eqLon, table.eqLat, crs), km(table.staLon, table.staLat, crs)

    def exponential(term, points):
        return values[f"{term}.scale"] ** 2 * np.exp(-distances(points, points) / values[f"{term}.length_km"])

    starts = events if path_starts is None else path_starts
    ssn = table.ssn.to_numpy(str)
    paths = pd.DataFrame([cell_lengths(*row) for row in zip(starts, sites, table.Rrup, strict=True)]).fillna(
        0
    )
    centres = (np.array(list(paths.columns)) + 0.5) * 25
    cells = exponential("attenuation", centres) + 0.01**2
    cells += values["attenuation.independent_scale"] ** 2 * np.eye(len(centres))
    terms = {
        "constant": np.full((len(table), len(table)), 0.5**2),
        "source": exponential("source", events),
        "site": exponential("site", sites) + values["site.independent_scale"] ** 2 * (ssn[:, None] == ssn),
        "attenuation": paths.to_numpy() @ cells @ paths.to_numpy().T,
    }
    if spreading:
        log_r = np.log(np.hypot(table.Rrup.to_numpy(), 6))
        log_v = np.log(np.minimum(table.Vs30.to_numpy(), 1000) / 1000)
        terms["spreading"] = np.outer(log_r, log_r) * (0.2**2 + exponential("spreading", events))
        terms["vs30"] = np.outer(log_v, log_v) * (0.2**2 + exponential("vs30", sites))
    return terms


def geometry(events=24, stations=40, per_event=14, centre=(-118.25, 34.05), spread=0.9, seed=1):
    rng = np.random.default_rng(seed)
    quakes, sites = (np.round(centre + rng.uniform(-spread, spread, (n, 2)), 4) for n in (events, stations))
    e = np.repeat(np.arange(events), per_event)
    s = np.concatenate([rng.choice(stations, per_event, replace=False) for _ in range(events)])
    rjb = pyproj.Geod(ellps="WGS84").inv(*quakes[e].T, *sites[s].T)[2] / 1000
    return pd.DataFrame(
        {
            "eqid": [f"e{number}" for number in e],
            "ssn": [f"s{number}" for number in s],
            "mag": np.round(rng.uniform(3.5, 6.0, events), 1)[e],
            "eqLon": (quakes[e, 0] + 180) % 360 - 180,
            "eqLat": quakes[e, 1],
            "staLon": (sites[s, 0] + 180) % 360 - 180,
            "staLat": sites[s, 1],
            "Rrup": np.hypot(rjb, 8),
            "Rjb": rjb,
            "Vs30": np.round(rng.uniform(250, 800, stations))[s],
            "rake": 0.0,
        }
    )


def records(imts=("SA(0.2)", "SA(1.0)"), correlation=0.7, seed=1, **layout):
    """`geometry` with residuals drawn from TRUTH, equally correlated between all IMTs."""
    table = geometry(seed=seed, **layout)
    crs = f"+proj=aeqd +lon_0={table.eqLon[0]} +lat_0={table.eqLat[0]} +datum=WGS84"
    terms = term_covariances(table, TRUTH, crs)
    eqid, rrup = table.eqid.to_numpy(str), table.Rrup.to_numpy()
    covariance = terms["source"] + terms["site"] + terms["attenuation"] - 0.01**2 * np.outer(rrup, rrup)
    covariance += TRUTH["tau0"] ** 2 * (eqid[:, None] == eqid) + TRUTH["phi0"] ** 2 * np.eye(len(table))
    normal = np.random.default_rng(seed + 1000).standard_normal((len(table), len(imts) + 1))
    mixed = np.sqrt(correlation) * normal[:, :1] + np.sqrt(1 - correlation) * normal[:, 1:]
    residuals = np.linalg.cholesky(covariance) @ mixed
    return table.assign(**{f"res_{imt}": residuals[:, index] for index, imt in enumerate(imts)})


def scenario(event, site, vs30=400.0, mag=6.0):
    """One row, from (lon, lat) pairs."""
    rjb = pyproj.Geod(ellps="WGS84").inv(*event, *site)[2] / 1000
    names = ("eqLon", "eqLat", "staLon", "staLat", "Rjb", "Rrup", "Vs30", "mag", "rake")
    return dict(zip(names, (*event, *site, rjb, np.hypot(rjb, 8), vs30, mag, 0.0), strict=True))
