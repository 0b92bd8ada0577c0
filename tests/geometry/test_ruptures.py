"""A rupture's shares, depth and nearest point, against plain sums over points along it."""

import itertools
from collections import Counter

import numpy as np
import pandas as pd
import pyproj
import pytest

from oq_ngmm.base.columns import PIECE_COLUMNS
from oq_ngmm.base.errors import InputError
from oq_ngmm.geometry.projection import Projection
from oq_ngmm.geometry.ruptures import middle_depths, nearest_points, ruptures_of
from oq_ngmm.geometry.scenarios import Scenarios

PROJECTION = Projection.centred_on([170, 182], [-46, -36])
SPHERE = pyproj.Geod(a=6371e3, b=6371e3)
FAULT = {"rupLon": 172.8, "rupLat": -42.5, "strike": 73.0, "length": 185.0}


def scenarios(*rows):
    return Scenarios(pd.DataFrame(rows), PROJECTION)


def shares(*rows):
    """For each row, its shares by the points' km."""
    found = ruptures_of(scenarios(*rows))
    matrix = found.shares.matrix.toarray()[found.index]
    points = [tuple(point) for point in found.shares.nodes.points]
    return [{point: share for point, share in zip(points, row, strict=True) if share} for row in matrix]


def walk(lon, lat, azimuth, km):
    lon, lat, azimuth, km = np.broadcast_arrays(lon, lat, azimuth, np.asarray(km, float))
    return SPHERE.fwd(lon.tolist(), lat.tolist(), azimuth.tolist(), (km * 1000).tolist())[:2]


def along(rupture, count=2000):
    km = ((np.arange(count) + 0.5) / count - 0.5) * rupture["length"]
    return walk(rupture["rupLon"], rupture["rupLat"], rupture["strike"], km)


def tents(lon, lat, weight=1.0):
    """The mean over some places of each grid point's tent function."""
    total = Counter()
    for x, y in PROJECTION.to_km(lon, lat):
        for east in (x // 5 * 5, x // 5 * 5 + 5):
            for north in (y // 5 * 5, y // 5 * 5 + 5):
                total[east, north] += weight * (1 - abs(x - east) / 5) * (1 - abs(y - north) / 5) / len(lon)
    return total


def moved(first, second):
    """How much of a rupture lies elsewhere."""
    return sum(abs(first.get(point, 0) - second.get(point, 0)) for point in {*first, *second}) / 2


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"strike": 0.0, "length": 15.0},
        {"strike": 270.0, "length": 40.0},
        {"rupLon": 179.9, "strike": 120.0},
    ],
)
def test_a_long_rupture_is_the_mean_of_the_grids_tents_along_it(changes):
    [found] = shares(FAULT | changes)
    assert sum(found.values()) == pytest.approx(1, abs=1e-12)
    assert (
        moved(found, tents(*along(FAULT | changes))) < 3e-3
    )  # a great circle is not quite straight on the map


def test_with_no_strike_length_or_middle_it_is_wells_and_coppersmiths_length_turned_about_the_epicentre():
    [found] = shares({"mag": 7.0, "eqLon": 172.8, "eqLat": -42.5})
    turned = [along(FAULT | {"strike": strike, "length": 48.98}, 100) for strike in np.arange(0.5, 180)]
    assert moved(found, tents(*np.hstack(turned))) < 3e-3


def test_a_short_rupture_is_the_node_of_an_epicentre_at_its_middle():
    found = ruptures_of(scenarios(FAULT | {"length": 6.0}, FAULT | {"length": 0.0, "strike": np.nan}))
    epicentre = Scenarios(
        {"eqLon": [172.8], "eqLat": [-42.5]}, PROJECTION, stations=object()
    ).epicentres.nodes
    assert found.index.tolist() == [0, 0]
    assert found.shares.matrix.toarray().tolist() == [[1.0]]
    for name in ("points", "own", "key"):
        assert np.array_equal(getattr(found.shares.nodes, name), getattr(epicentre, name))


def test_between_6_and_15_km_the_point_gives_way_to_the_grid_in_proportion():
    rupture = FAULT | {"length": 9.0}
    expected = tents(*along(rupture), weight=1 / 3)
    expected[tuple(PROJECTION.to_km(172.8, -42.5)[0])] = 2 / 3
    assert moved(shares(rupture)[0], expected) < 1e-4


def test_pieces_overrule_the_strike_and_length_and_count_by_their_shares():
    first = dict(zip(PIECE_COLUMNS[0], (-30.0, 0.0, 90.0, 40.0, 0.75), strict=True))
    third = dict(zip(PIECE_COLUMNS[2], (0.0, 20.0, 0.0, 16.0, 0.25), strict=True))
    expected = tents(*walk(172.8, -42.5, 270, np.arange(10.01, 50, 0.02)), weight=0.75)
    expected.update(tents(*walk(172.8, -42.5, 0, np.arange(12.01, 28, 0.02)), weight=0.25))
    in_pieces, straight = shares(FAULT | first | third, FAULT)
    assert moved(in_pieces, expected) < 1e-3
    assert straight == shares(FAULT)[0]


def random_rows(count):
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"mag": rng.uniform(4.5, 7.5, count), "strike": rng.uniform(0, 360, count)})
    table["length"] = rng.uniform(0, 40, count)
    for prefix in ("eq", "rup", "sta"):
        table[f"{prefix}Lon"] = rng.uniform(172, 173, count)
        table[f"{prefix}Lat"] = rng.uniform(-43, -42, count)
    for names in (["strike"], ["length"], ["rupLon", "rupLat"]):
        table.loc[rng.random(count) < 0.3, names] = np.nan
    return table.to_dict("records")


def test_a_row_has_the_same_key_shares_and_points_in_any_batch():
    rows = random_rows(40)
    together = ruptures_of(scenarios(*rows[::-1], *rows))
    assert len(together.keys) == 40
    assert len(set(together.shares.nodes.key)) == len(together.shares.nodes)
    for row, number in zip(rows, together.index[40:], strict=True):
        alone = ruptures_of(scenarios(row))
        part = together.shares.matrix[[number]]
        assert alone.keys[0] == together.keys[number]
        assert np.array_equal(alone.shares.matrix.data, part.data)
        for name in ("points", "own", "key"):
            expected = getattr(alone.shares.nodes, name)[alone.shares.matrix.indices]
            assert np.array_equal(getattr(together.shares.nodes, name)[part.indices], expected)


def test_the_epicentre_and_magnitude_play_no_part_in_a_rupture_that_is_given():
    site = {"staLon": 172.0, "staLat": -42.0}
    both = scenarios(*(FAULT | site | {"eqLon": lon, "eqLat": -42.5, "mag": lon - 165} for lon in (172, 173)))
    assert ruptures_of(both).index.tolist() == [0, 0]
    assert np.ptp(nearest_points(both), axis=1).tolist() == [0, 0]


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("rupLon", np.arange(172, 172.2, 2e-4)),
        ("strike", np.arange(-5, 95, 0.1)),
        ("length", np.arange(0, 20, 0.02)),
    ],
)
def test_small_steps_move_little_of_a_rupture(name, values):
    found = shares(*(FAULT | {"length": 20.0, name: value} for value in values))
    steps = [moved(before, after) for before, after in itertools.pairwise(found)]
    assert 0 < max(steps) < 0.004


def test_the_keys_of_ruptures_and_of_the_grid_never_change():
    found = ruptures_of(scenarios(FAULT, FAULT | {"strike": np.nan}))
    assert found.keys.tolist() == [15551386874251936125, 16423584095617169226]
    assert found.shares.nodes.points[0].tolist() == [-395.0, -185.0]
    assert found.shares.nodes.key[0] == 3713280121421520705


def test_the_middles_depth_comes_from_a_whole_plane_or_else_from_the_hypocentre():
    plane = {"Zhyp": 12.0, "Ztor": 2.0, "width": 20.0, "dip": 30.0}
    rows = [plane, plane | {"width": np.nan}, plane | {"Zmid": 3.0}, plane | {"Zhyp": np.nan}]
    assert middle_depths(scenarios(*rows)) == pytest.approx([7, 12, 3, 7])


def km_between(first, second):
    return SPHERE.inv(*(np.asarray(each).tolist() for each in np.broadcast_arrays(*first, *second)))[2]


@pytest.mark.parametrize("plane", [{}, {"width": 60.0, "dip": 60.0}])
def test_a_path_starts_at_the_nearest_of_the_ruptures_points(plane):
    lon, lat = along(FAULT, 400)
    if plane:
        heading = np.array(SPHERE.inv(lon[:-1], lat[:-1], lon[1:], lat[1:])[0])
        rows = [walk(lon[:-1], lat[:-1], heading + 90, km) for km in np.linspace(-15, 15, 61)]
        lon, lat = np.hstack(rows)
    for site in [(172.83, -42.52), (171.0, -43.5), (173.5, -41.6), (175.0, -42.4)]:
        nearest = np.argmin(km_between((lon, lat), site))
        found = nearest_points(scenarios(FAULT | plane | {"staLon": site[0], "staLat": site[1]}))
        assert km_between(found, (lon[nearest], lat[nearest]))[0] < 800


def test_a_given_closest_point_is_kept_and_a_small_events_path_starts_at_its_epicentre():
    row = {"mag": 5.0, "eqLon": 172.1, "eqLat": -42.3, "staLon": 173.0, "staLat": -42.0, "strike": 40.0}
    lon, lat = nearest_points(scenarios(row, row | {"cpLon": 172.2, "cpLat": -42.2}, row | {"length": 6.01}))
    assert lon[:2].tolist() == [172.1, 172.2]
    assert lat[:2].tolist() == [-42.3, -42.2]
    assert 0 < km_between((lon[2], lat[2]), (172.1, -42.3)) < 10


@pytest.mark.parametrize(
    ("distances", "km_from_middle"),
    [
        ({"Rjb": 70.0}, 30),
        ({"Rrup": np.hypot(70, 9), "Ztor": 9.0}, 30),
        ({"Rjb": 5.0}, 40),
        ({"Rjb": 120.0}, 0),
    ],
)
def test_with_no_strike_a_path_starts_as_far_from_the_site_as_its_distance_says(distances, km_from_middle):
    lon, lat = walk(172.8, -42.5, 30, 100)
    row = FAULT | {"strike": np.nan, "length": 80.0, "staLon": lon, "staLat": lat} | distances
    assert km_between(nearest_points(scenarios(row)), walk(172.8, -42.5, 30, km_from_middle))[0] < 1


@pytest.mark.parametrize("site_km", [0, 25, 100])
def test_with_no_distance_either_it_starts_at_the_mean_over_strikes(site_km):
    lon, lat = walk(172.8, -42.5, 30, site_km)
    row = FAULT | {"length": 80.0, "staLon": lon, "staLat": lat}
    each = nearest_points(scenarios(*(row | {"strike": strike} for strike in np.arange(0.5, 180))))
    assert km_between(nearest_points(scenarios(row | {"strike": np.nan})), np.mean(each, axis=1))[0] < 100


@pytest.mark.parametrize(
    ("function", "row", "words"),
    [
        (ruptures_of, FAULT | {"rupLat": np.nan}, "both rupLon and rupLat"),
        (ruptures_of, FAULT | {"length": np.nan}, "mag or length"),
        (ruptures_of, FAULT | {"length": -999.0}, "length is -999"),
        (ruptures_of, FAULT | {"strike": -999.0}, "strike is -999"),
        (ruptures_of, {"mag": 7.0}, "eqLon or rupLon"),
        (middle_depths, {"Ztor": 1.0}, "Zhyp or all of"),
        (nearest_points, FAULT | {"cpLon": 172.0}, "both cpLon and cpLat"),
    ],
)
def test_half_a_rupture_is_refused_by_name(function, row, words):
    with pytest.raises(InputError, match=words):
        function(scenarios(row))
