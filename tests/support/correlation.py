"""The paper's equations written out plainly, to check the product against."""

import numpy as np
import pandas as pd
import pyproj

EAS_AT_1S = {"ell_E": 29.8, "gamma_E": 0.41, "ell_A": 20.5, "ell_S": 169.2, "w": 0.7}
SPHERE = pyproj.Geod(a=6371e3, b=6371e3)

RUPTURE = """<?xml version="1.0" encoding="utf-8"?>
<nrml xmlns="http://openquake.org/xmlns/nrml/0.5"><singlePlaneRupture>
<magnitude>6.0</magnitude><rake>0</rake><hypocenter lon="10.0" lat="45.0" depth="8"/>
<planarSurface strike="0" dip="90">
<topLeft lon="10.0" lat="44.99" depth="3"/><topRight lon="10.0" lat="45.1" depth="3"/>
<bottomLeft lon="10.0" lat="44.99" depth="12"/><bottomRight lon="10.0" lat="45.1" depth="12"/>
</planarSurface></singlePlaneRupture></nrml>"""


def formula(km, azimuth_deg, vs30, ell_E, gamma_E, ell_A=None, ell_S=None, w=1.0):
    result = np.exp(-((km / ell_E) ** gamma_E))
    if ell_A is None:
        return result
    turn = np.radians(np.subtract.outer(azimuth_deg, azimuth_deg))
    angle = np.degrees(np.arccos(np.cos(turn)))
    path = (1 + angle / ell_A) * (1 - angle / 180) ** (180 / ell_A)
    soil = 0 if ell_S is None else np.exp(-np.abs(np.subtract.outer(vs30, vs30)) / ell_S)
    return result * (w * path + (1 - w) * soil)


def on_the_globe(lon, lat, epicentre, vs30, **values):
    lon, lat, n = np.asarray(lon, float), np.asarray(lat, float), len(lon)
    km = SPHERE.inv(np.repeat(lon, n), np.repeat(lat, n), np.tile(lon, n), np.tile(lat, n))[2] / 1000
    azimuth = SPHERE.inv(np.full(n, epicentre[0]), np.full(n, epicentre[1]), lon, lat)[0]
    return formula(km.reshape(n, n), azimuth, np.asarray(vs30, float), **values)


def on_the_plane(event, **values):
    spot = event.epi_dist.to_numpy() * np.exp(1j * event.epi_azimuth.to_numpy())
    km = np.abs(np.subtract.outer(spot, spot))
    return formula(km, np.degrees(event.epi_azimuth.to_numpy()), event.vs30.to_numpy(), **values)


def simulated_table(events, records, seed=1, **values):
    rng, parts = np.random.default_rng(seed), []
    for eqid in range(events):
        event = pd.DataFrame({"eqid": eqid, "epi_dist": rng.uniform(2, 50, records)})
        event["epi_azimuth"], event["vs30"] = (
            rng.uniform(-np.pi, np.pi, records),
            rng.uniform(180, 760, records),
        )
        event["scaled_deltaW"] = np.linalg.cholesky(on_the_plane(event, **values)) @ rng.normal(size=records)
        parts.append(event)
    return pd.concat(parts, ignore_index=True)


def correlation_errors(found, expected, samples):
    """Each pair's error, in standard errors of Fisher's z."""
    pairs = np.triu_indices(len(expected), 1)
    return np.abs(np.arctanh(found[pairs]) - np.arctanh(expected[pairs])) * np.sqrt(samples - 3)


def simulated_flatfile(seed, events=50, stations=150, records=45, tau0=0.3, phi0=0.45, **values):
    """Type 1 terms, event terms and correlated within-event residuals, in a region 90 km across."""
    rng = np.random.default_rng(seed)

    def places(count):
        return rng.uniform(9.4, 10.6, count), rng.uniform(44.6, 45.4, count)

    def field(lon, lat, **model):
        matrix = on_the_globe(lon, lat, (0, 0), lon, **model) + 1e-9 * np.eye(len(lon))
        return np.linalg.cholesky(matrix) @ rng.normal(size=len(lon))

    (eq_lon, eq_lat), (lon, lat), vs30 = places(events), places(stations), rng.uniform(200, 800, stations)
    source = 0.2 * field(eq_lon, eq_lat, ell_E=50, gamma_E=1) + tau0 * rng.normal(size=events)
    site = 0.25 * field(lon, lat, ell_E=30, gamma_E=1) + 0.3 * rng.normal(size=stations)
    parts = []
    for e in range(events):
        s = rng.choice(stations, records, replace=False)
        km = SPHERE.inv(np.full(records, eq_lon[e]), np.full(records, eq_lat[e]), lon[s], lat[s])[2] / 1000
        part = {"eqid": e, "ssn": s, "mag": rng.uniform(4.5, 6), "eqLon": eq_lon[e], "eqLat": eq_lat[e]}
        part |= {"staLon": lon[s], "staLat": lat[s], "Vs30": vs30[s], "Rjb": km, "Rrup": np.hypot(km, 8)}
        part["res_SA(1.0)"] = source[e] + site[s] + phi0 * field(lon[s], lat[s], **values)
        parts.append(pd.DataFrame(part))
    return pd.concat(parts, ignore_index=True)
