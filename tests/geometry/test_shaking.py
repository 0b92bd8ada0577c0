"""The index of shaking, which bundles depend on for ever."""

import numpy as np
import pytest

from oq_ngmm.geometry.shaking import rock_pga, shaking_index

NGA_WEST2 = ("AbrahamsonEtAl2014", "BooreEtAl2014", "CampbellBozorgnia2014", "ChiouYoungs2014")


def mean_ln_pga(mag, rrup, ztor):
    """Of the engine's GSIMs at 760 m/s, beside a vertical strike-slip rupture."""
    from openquake.hazardlib import contexts, valid

    maker = contexts.simple_cmaker([valid.gsim(name) for name in NGA_WEST2], ["PGA"])
    width = min(10 ** (-0.76 + 0.27 * mag), 15)  # Wells and Coppersmith (1994)
    rjb = np.sqrt(rrup**2 - ztor**2)
    rupture = {"mag": mag, "ztor": ztor, "width": width, "hypo_depth": ztor + width / 2, "dip": 90, "rake": 0}
    site = {
        "rrup": rrup,
        "rjb": rjb,
        "rx": -rjb,
        "ry0": 0,
        "vs30": 760,
        "vs30measured": 1,
        "z1pt0": 48,
        "z2pt5": 0.607,
    }
    ctx = maker.new_ctx(len(rrup))
    for name, value in (rupture | site).items():
        ctx[name] = value
    return maker.get_mean_stds([ctx])[0, :, 0].mean(axis=0)


def test_the_pga_on_rock_follows_the_mean_of_nga_west2():
    misfits = []
    expected = []
    for mag in np.arange(4, 8.01, 0.2):
        ztor = max(2.673 - 1.136 * max(mag - 4.97, 0), 0) ** 2  # Chiou and Youngs (2014)
        rrup = np.geomspace(max(ztor, 1), 200, 12)
        expected.append(mean_ln_pga(mag, rrup, ztor))
        misfits.append(np.log(rock_pga(mag, rrup)) - expected[-1])
    misfits = np.concatenate(misfits)
    soil_can_yield = np.concatenate(expected) > np.log(0.03)
    assert np.sqrt(np.mean(misfits**2)) < 0.1  # which is the sd among the four
    assert np.abs(misfits).max() < 0.3
    assert np.abs(misfits[soil_can_yield]).max() < 0.2


def test_the_pga_rises_with_magnitude_falls_with_distance_and_saturates():
    pga = rock_pga(np.arange(-1, 9.6, 0.1)[:, None], np.geomspace(0.1, 2000, 60))
    assert (np.diff(pga, axis=0) > 0).all()
    assert (np.diff(pga, axis=1) < 0).all()
    assert rock_pga(9.5, 0) == pytest.approx(rock_pga(6.5, 0), rel=0.001)


def test_softness_is_linear_in_ln_vs30_from_760_to_200_and_flat_beyond():
    vs30 = [1500, 760, np.sqrt(760 * 200), 200, 120]
    whole = np.log(1 + rock_pga(7, 5) / 0.1)
    assert shaking_index(7, 5, vs30) == pytest.approx(whole * np.array([0, 0, 0.5, 1, 1]))


def test_an_unknown_argument_gives_an_unknown_index():
    assert np.isnan(shaking_index([np.nan, 7, 7], [5, np.nan, 5], [900, 900, np.nan])).all()


@pytest.mark.parametrize(
    ("mag", "distance_km", "vs30", "index"),
    [
        (7.8, 2, 155, 1.71233719915579),
        (6.3, 15, 300, 0.65467909590792),
        (5.0, 8, 250, 0.59789201279836),
        (3.5, 120, 500, 0.00024175005487),
    ],
)
def test_the_index_keeps_its_values(mag, distance_km, vs30, index):
    """They were worked out from the formula in decimal arithmetic of 30 digits."""
    assert shaking_index(mag, distance_km, vs30) == pytest.approx(index, abs=1e-13)
