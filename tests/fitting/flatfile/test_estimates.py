"""Estimates, against the papers' equations worked by hand and against brute-force geometry."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from oq_ngmm.fitting.flatfile.rough import rough_ln_pga
from oq_ngmm.geometry.estimates import estimate_columns


def estimated(names, **columns):
    return estimate_columns(pd.DataFrame(columns), names)[0]


def to_plane(along, across, length, width, dip, top):
    """Rjb and Rrup as least distances to a fine mesh, whose top edge starts at the origin."""
    x, down = np.meshgrid(np.linspace(0, length, 81), np.linspace(0, width, 81))
    flat = np.hypot(x - along, down * np.cos(np.radians(dip)) - across)
    return flat.min(), np.hypot(flat, top + down * np.sin(np.radians(dip))).min()


def test_the_rupture_follows_from_magnitude_and_mechanism():
    table = estimated(["Ztor"], mag=6.0, rake=[175.0, -90, 90])
    assert table.dip.tolist() == [90, 50, 40]
    assert table.width.tolist() == approx([7.244, 9.120, 7.079], abs=1e-3)
    assert table.Zhyp.tolist() == approx([9.71, 10.04, 10.04])
    assert table.Ztor.tolist() == approx([5.363, 5.848, 7.310], abs=1e-3)


def test_known_values_stay_and_only_estimates_are_counted():
    table, marks = estimate_columns(
        pd.DataFrame({"rake": [90.0, np.nan, 0], "dip": [25, 30, np.nan]}), ["dip"]
    )
    assert table.dip.tolist() == [25, 30, 90]
    assert [rows.tolist() for rows in marks.values()] == [[False, False, True]]


def test_a_small_event_is_a_point_whichever_distance_is_asked_for():
    for name in "Rjb", "Rrup":
        table = estimated([name], mag=[4.5], Zhyp=10.0, eqLat=0.0, eqLon=179.9, staLat=0.0, staLon=-179.9)
        assert (table.Rjb[0], table.Rrup[0]) == approx((22.264, 24.407), abs=1e-3)


@pytest.mark.parametrize(("along", "across"), [(10, 5), (10, 60), (35, 8), (35, 40), (10, -12), (-9, -12)])
def test_rrup_and_ry0_from_rjb_and_rx_are_those_of_the_plane(along, across):
    rjb, rrup = to_plane(along, across, 20, 15, 35, 3)
    table = estimated(["Rrup", "Ry0"], Rjb=[rjb], Rx=across, width=15, dip=35, Ztor=3)
    assert table.Rrup[0] == approx(rrup, abs=0.01)
    assert table.Ry0[0] == approx(max(-along, along - 20, 0), abs=0.1)


def test_a_large_event_has_the_mean_distances_of_random_ruptures():
    rng, length = np.random.default_rng(1), 10 ** (0.59 * 7 - 2.44)
    draws = [
        to_plane(
            place * length + 30 * np.cos(angle),
            0.6 * 20 * np.cos(np.radians(40)) + 30 * np.sin(angle),
            length,
            20,
            40,
            2,
        )
        for place, angle in zip(rng.random(2000), np.linspace(0, 2 * np.pi, 2000), strict=True)
    ]
    table = estimated(["Rjb"], mag=[7.0], repi=30.0, width=20.0, dip=40.0, Ztor=2.0)
    assert [table.Rjb[0], table.Rrup[0]] == approx(np.mean(draws, axis=0), rel=0.03)


@pytest.mark.engine
@pytest.mark.parametrize("country", ["USA", "JPN"])
def test_basin_depths_equal_the_engines(country):
    from openquake.hazardlib.site import calculate_z1pt0, calculate_z2pt5

    vs30 = np.array([180.0, 400, 1100])
    table, _ = estimate_columns(pd.DataFrame({"Vs30": vs30}), ["Z1pt0", "Z2pt5"], japan=country == "JPN")
    assert table.Z1pt0.tolist() == approx(calculate_z1pt0(vs30, [country] * 3))
    assert table.Z2pt5.tolist() == approx(calculate_z2pt5(vs30, [country] * 3))


@pytest.mark.engine
def test_the_rough_pga_is_near_the_model_that_it_rounds():
    from oq_ngmm.engine.backbone.building import backbone_values, parse_backbone

    table = pd.DataFrame({"mag": [3.0, 5, 7.5], "Rjb": [100.0, 5, 200], "Vs30": 760.0, "rake": 0.0})
    expected = backbone_values(parse_backbone("BooreEtAl2014"), table, ["PGA"])[0, 0]
    assert rough_ln_pga(table.mag.to_numpy(), table.Rjb.to_numpy()) == approx(expected, abs=0.1)
