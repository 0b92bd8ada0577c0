"""The path terms for simulated data sets, against bodies planted by brute force."""

import numpy as np
import pandas as pd
import pytest

from oq_ngmm.exchange.coefficients import coefficient_at
from oq_ngmm.exchange.maps import grid_over, term_maps
from oq_ngmm.fitting import fit
from oq_ngmm.fitting.planning.semivariogram import fit_semivariogram
from oq_ngmm.geometry.projection import Projection
from oq_ngmm.geometry.scenarios import Scenarios
from oq_ngmm.model.kernels import Exponential
from oq_ngmm.model.locations import Cells, Midpoint
from support import from_scratch, synthetic

CONTRAST = -0.02
LAYERS = [0, 3, 6, 10]
REGION = (-119, 33.25, -117.5, 34.75)


def in_body(lon, lat, depth=0.0):
    return (np.abs(lon + 118.25) < 0.25) & (np.abs(lat - 34.0) < 0.25) & (depth < 6)


def along_rays(table, steps=400):
    """Longitude, latitude and depth of points on each line from the hypocentre to the site."""
    t = (np.arange(steps) + 0.5) / steps
    ends = (table.eqLon, table.staLon), (table.eqLat, table.staLat), (table.Zhyp, 0 * table.Zhyp)
    return [np.outer(a, 1 - t) + np.outer(b, t) for a, b in ends]


@pytest.fixture(scope="module")
def geometry():
    table = from_scratch.geometry(events=120, stations=70, per_event=70, centre=(-118.25, 34.0), spread=0.75)
    depth = np.random.default_rng(0).uniform(2, 15, 120)[table.eqid.str[1:].astype(int)]
    return table.assign(Zhyp=depth, Rrup=np.hypot(table.Rjb, depth))


@pytest.fixture(scope="module")
def planted(geometry):
    median = from_scratch.cybershake(geometry) + CONTRAST * geometry.Rrup * in_body(
        *along_rays(geometry)
    ).mean(axis=1)
    return geometry.assign(PGA=np.exp(median + from_scratch.noise(geometry, phi=0.25)))


def recovered(mean, inside):
    """The mean share of the contrast inside the body, and the mean size of what is found outside."""
    shares = mean.to_numpy()[inside].mean() / CONTRAST, np.abs(mean.to_numpy()[~inside]).mean() / -CONTRAST
    return shares


def test_boxes_in_degrees_share_a_ray_as_fine_steps_along_it_do(geometry):
    rows, cells = geometry[::97], Cells(degrees=0.25, layers_km=LAYERS, origin=(0.05, 0.1))
    projection = Projection("EPSG:32611")
    design = cells.shares(Scenarios(rows, projection), None)
    lon, lat, depth = (each[:, :, None] for each in along_rays(rows, 4000))
    centre_lon, centre_lat = projection.to_degrees(design.nodes.points[:, :2])
    layer = np.searchsorted(LAYERS, design.nodes.points[:, 2]) - 1
    inside = (np.abs(lon - centre_lon) < 0.125) & (np.abs(lat - centre_lat) < 0.125)
    inside &= np.searchsorted(LAYERS, depth) - 1 == layer
    np.testing.assert_allclose(design.matrix.toarray(), inside.mean(axis=1), atol=6e-4)
    np.testing.assert_allclose((centre_lon - 0.05) % 0.25, 0.125, atol=1e-7)


@pytest.mark.parametrize("location", [Cells(degrees=0.25), Midpoint()])
def test_a_path_across_180_degrees_is_like_any_other(location):
    def design(shift):
        lons = (np.array([[179.62, 180.33], [180.21, 179.87]]) + shift + 180) % 360 - 180
        columns = {
            "eqLon": lons[:, 0],
            "eqLat": [-40.1, -40.3],
            "staLon": lons[:, 1],
            "staLat": [-40.62, -40.04],
        }
        projection = Projection(f"+proj=sterea +lat_0=-40 +lon_0={180 + shift} +datum=WGS84")
        found = location.shares(
            Scenarios(columns | {"eqid": ["a", "b"], "ssn": ["a", "b"]}, projection), None
        )
        same = found.nodes.own[:, None] == found.nodes.own
        return found.matrix @ found.nodes.points, found.matrix @ same @ found.matrix.T

    for across, away in zip(design(0), design(-10), strict=True):
        np.testing.assert_allclose(across, away, atol=1e-6)


def test_the_midpoint_term_interpolates_a_plane_exactly(geometry):
    projection = Projection("EPSG:32611")
    design = Midpoint().shares(Scenarios(geometry, projection), None)
    lon, lat = projection.to_degrees(design.nodes.points)
    np.testing.assert_allclose(lon * 10, np.round(lon * 10), atol=1e-6)
    expected = (geometry.eqLon + geometry.staLon) / 2 + 3 * (geometry.eqLat + geometry.staLat) / 2
    np.testing.assert_allclose(design.matrix @ (lon + 3 * lat), expected, atol=1e-6)


def test_cells_in_layers_recover_a_planted_body(planted):
    model = fit(planted, form="cybershake", config={"cells": {"degrees": 0.25, "layers_km": LAYERS}})
    maps = term_maps(model, "PGA", grid_over(model, 0.25, REGION))
    mean = pd.concat([maps[f"attenuation_{top}km_mean"] for top in LAYERS])
    inside, outside = recovered(mean, np.concatenate([in_body(maps.lon, maps.lat, top) for top in LAYERS]))
    assert inside > 0.5 and outside < 0.2


@pytest.mark.parametrize("config", [{}, {"semivariogram": {"terms": ["attenuation"]}}])
def test_the_midpoint_term_recovers_a_body_that_attenuates_the_paths_centred_in_it(geometry, config):
    centred = in_body((geometry.eqLon + geometry.staLon) / 2, (geometry.eqLat + geometry.staLat) / 2)
    median = from_scratch.cybershake(geometry) + CONTRAST * geometry.Rrup * centred
    planted = geometry.assign(PGA=np.exp(median + from_scratch.noise(geometry, phi=0.25)))
    model = fit(planted, form="cybershake", model="midpoint", config=config)
    maps = term_maps(model, "PGA", grid_over(model, 0.05, REGION))
    inside, outside = recovered(maps.attenuation_mean, in_body(maps.lon, maps.lat).to_numpy())
    assert inside > 0.5 and outside < 0.2


@pytest.mark.parametrize(
    "choices", [{"model": "midpoint"}, {"config": {"cells": {"degrees": 0.25}}}], ids=str
)
def test_a_body_that_rays_cross_is_recovered_if_it_is_as_wide_and_as_deep_as_the_paths(choices):
    table = from_scratch.geometry(
        events=200, stations=120, per_event=120, centre=(-118.25, 34.0), spread=0.75
    )
    table = table[table.Rjb < 50].assign(Zhyp=8.0).reset_index(drop=True)
    table["Rrup"] = np.hypot(table.Rjb, table.Zhyp)
    share = in_body(*along_rays(table)[:2]).mean(axis=1)
    median = from_scratch.cybershake(table) + CONTRAST * table.Rrup * share
    planted = table.assign(PGA=np.exp(median + from_scratch.noise(table, phi=0.25)))
    maps = term_maps(
        model := fit(planted, form="cybershake", **choices), "PGA", grid_over(model, 0.05, REGION)
    )
    inside, outside = recovered(maps.attenuation_mean, in_body(maps.lon, maps.lat).to_numpy())
    assert inside > 0.5 and outside < 0.2


def test_a_semivariogram_finds_the_length_of_known_fields():
    rng, lengths = np.random.default_rng(0), []
    points = rng.uniform(0, 300, (700, 2))
    root = np.linalg.cholesky(np.exp(-synthetic.distances(points, points) / 20) + 0.2 * np.eye(700))
    for values in (root @ rng.standard_normal((700, 15))).T:
        lengths.append(fit_semivariogram(points, values, np.ones(700), Exponential()).length_km)
    assert np.median(lengths) == pytest.approx(20, rel=0.2)


def test_a_length_from_a_semivariogram_is_fixed_in_the_fit():
    table = synthetic.geometry(events=30, stations=300, per_event=100, spread=1.5)
    site = from_scratch.field(table, "sta", 0.4, 25, np.random.default_rng(4))
    table["res_PGA"] = site + from_scratch.noise(table)
    model = fit(table, synthetic.BACKBONE, model="type1", config={"semivariogram": {"terms": ["site"]}})
    found = model.info()["imts"]["PGA"]
    length = found["semivariograms"]["site"]["length_km"]
    assert found["hyperparameters"]["site.length_km"] == {"value": length, "sd": 0}
    assert 12 < length < 50
    assert np.corrcoef(coefficient_at(model, "site", "PGA", table.staLon, table.staLat)[0], site)[0, 1] > 0.9
