"""Motions from the published forms, written out here as the papers write them."""

import numpy as np

from support import synthetic

LN10 = np.log(10)


def geometry(seed=1, **layout):
    """`synthetic.geometry` with magnitudes up to 7.2, and every mechanism."""
    table = synthetic.geometry(seed=seed, **{"events": 45, "stations": 60, "per_event": 20} | layout)
    rng, event = np.random.default_rng(seed + 7), table.eqid.str[1:].astype(int).to_numpy()
    return table.assign(
        mag=np.round(rng.uniform(4, 7.2, event.max() + 1), 1)[event], rake=np.array([0.0, 90, -90])[event % 3]
    )


def ita18_columns(table):
    """The predictors of a, b1, b2, f1, f2, c1, c2, c3 and k, in log10."""
    r, mag = np.hypot(table.Rjb.to_numpy(), 6.924), table.mag.to_numpy()
    columns = [
        np.ones(len(r)),
        np.minimum(mag - 5.5, 0),
        np.maximum(mag - 5.5, 0),
        table.rake == 0,
        table.rake == 90,
    ]
    columns += [(mag - 5.324) * np.log10(r), np.log10(r), r, np.log10(np.minimum(table.Vs30, 1500) / 800)]
    return np.column_stack(columns).astype(float)


def ita18(table, b2=-0.02, c3=-0.0029):
    """ln PGA in g, near the published coefficients."""
    return LN10 * ita18_columns(table) @ [3.42, 0.19, b2, 0.09, 0.01, 0.29, -1.41, c3, -0.39] - np.log(
        980.665
    )


def landwehr(table, source=0.0, site=0.0, spreading=-2.0, attenuation=-0.004, vs30=-0.5):
    mag, rjb = table.mag.to_numpy(), table.Rjb.to_numpy()
    fixed = -3.5 + 1.7 * mag - 0.12 * mag**2 + 0.1 * (table.rake == 90) - 0.1 * (table.rake == -90)
    path = (spreading + 0.15 * mag) * np.log(np.hypot(rjb, 6)) + attenuation * rjb
    return np.asarray(fixed + source + site + path + vs30 * np.log(table.Vs30))


def cybershake(table):
    mag = table.mag.to_numpy()
    path = (-2.2 + 0.17 * mag) * np.log(np.hypot(table.Rrup, 4.5))
    return np.asarray(
        -12 + 2.6 * mag - 0.16 * mag**2 + path - 0.8 * np.log(np.minimum(table.Vs30, 800) / 800)
    )


def noise(table, tau=0.2, phi=0.35, seed=3):
    rng, event = np.random.default_rng(seed), np.unique(table.eqid, return_inverse=True)[1]
    return tau * rng.standard_normal(event.max() + 1)[event] + phi * rng.standard_normal(len(table))


def field(table, place, scale, length_km, rng):
    """An exponential field at each record's "eq" or "sta"."""
    places, index = np.unique(table[[f"{place}Lon", f"{place}Lat"]], axis=0, return_inverse=True)
    points = synthetic.km(*places.T, "EPSG:32611")
    root = np.linalg.cholesky(np.exp(-synthetic.distances(points, points) / length_km))
    return scale * (root @ rng.standard_normal(len(points)))[index.ravel()]
