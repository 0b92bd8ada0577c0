"""Invented scenarios are ruptures that could be, whatever the record that lends their place had."""

import numpy as np
import pandas as pd
import pyproj
import pytest

from oq_ngmm.geometry.sweeps import scenarios_along

RECORD = {"eqLon": 179.9, "eqLat": -40.0, "staLon": -179.0, "staLat": -39.0, "mag": 7.0, "Zhyp": 9.0}
ITS_RUPTURE = {"rupLon": 179.0, "rupLat": -41.0, "strike": 5.0, "length": 80.0, "width": 30.0, "dip": 20.0}
ITS_RUPTURE |= {"Ztor": 0.0, "Zmid": 5.0, "Rrup": 99.0, "Rjb": 98.0, "cpLon": 179.5, "cpLat": -40.5}


def test_a_rupture_follows_its_magnitude_and_takes_nothing_from_the_records_own():
    table = scenarios_along(pd.DataFrame([RECORD | ITS_RUPTURE] * 2), [5.0, 8.0], 4.0, 300.0)
    pd.testing.assert_frame_equal(table, scenarios_along(pd.DataFrame([RECORD] * 2), [5.0, 8.0], 4.0, 300.0))
    # Wells and Coppersmith (1994): widths of 3.89 and 25.1 km. The large rupture breaks the surface.
    assert table.length.tolist() == pytest.approx([3.24, 190.5], rel=2e-3)
    assert table.Ztor.tolist() == pytest.approx([6.67, 0], abs=0.01)
    assert table.Zmid.tolist() == pytest.approx([8.61, 12.56], abs=0.01)
    assert table.Rrup.tolist() == pytest.approx([7.77, 4], abs=0.01)


def test_the_site_lies_at_its_distance_towards_the_station_and_square_to_the_strike():
    table = scenarios_along(pd.DataFrame([RECORD] * 2), 7.0, [3.0, 100.0], 300.0)
    globe = pyproj.Geod(ellps="WGS84")
    azimuth, _, metres = globe.inv(table.eqLon, table.eqLat, table.staLon, table.staLat)
    assert np.asarray(metres) == pytest.approx([3000, 100_000], rel=3e-3)
    assert np.asarray(azimuth) == pytest.approx(globe.inv(179.9, -40, -179, -39)[0], abs=0.2)
    assert (table.strike - azimuth).tolist() == pytest.approx([90, 90], abs=0.2)
