"""Ruptures from a flatfile's columns and distances. The truth is a dense mesh of points on a known plane."""

import numpy as np
import pandas as pd
import pyproj
import pytest

from oq_ngmm import InputError
from oq_ngmm.fitting.flatfile import (
    read_flatfile,
    records_from_frame,
    scenarios_from_frame,
    with_columns,
    with_ruptures,
)
from oq_ngmm.fitting.flatfile import ruptures as ways

GLOBE = pyproj.Geod(ellps="WGS84")
PLANE = {
    "rupLon": 179.8,
    "rupLat": -38.0,
    "strike": 50.0,
    "length": 70.0,
    "width": 16.0,
    "dip": 60.0,
    "Ztor": 2.0,
}
SEGMENT = ["rupLon", "rupLat", "strike", "length"]


def walk(lon, lat, azimuth, km):
    arrays = np.broadcast_arrays(lon, lat, azimuth, np.multiply(km, 1000.0))
    return [np.array(each) for each in GLOBE.fwd(*(each.ravel().tolist() for each in arrays))]


def event(stations=30, azimuths=(0, 360), reach=(5, 150), **changes):
    """The records of an M 7.2 that starts near one end of its plane, with every column."""
    plane = PLANE | changes
    rng = np.random.default_rng(3)
    along = np.linspace(-0.5, 0.5, 141) * plane["length"]
    down = np.linspace(0, plane["width"], 33)[:, None]
    lon, lat, back = walk(plane["rupLon"], plane["rupLat"], plane["strike"], along)
    dip = np.radians(plane["dip"])
    depth = np.repeat(plane["Ztor"] + down * np.sin(dip), len(along))
    mesh_lon, mesh_lat, _ = walk(lon, lat, back - 90, (down - plane["width"] / 2) * np.cos(dip))
    places = walk(lon[70], lat[70], rng.uniform(*azimuths, stations), rng.uniform(*reach, stations))
    rows = []
    for number, (sta_lon, sta_lat) in enumerate(zip(*places[:2], strict=True)):
        km = GLOBE.inv(*np.broadcast_arrays(sta_lon, sta_lat, mesh_lon, mesh_lat))[2] / 1000
        closest = np.hypot(km, depth).argmin()
        rows.append({"ssn": number, "staLon": sta_lon, "staLat": sta_lat, "Rjb": km.min()})
        rows[-1] |= {
            "Rrup": np.hypot(km, depth).min(),
            "cpLon": mesh_lon[closest],
            "cpLat": mesh_lat[closest],
        }
    return pd.DataFrame(rows).assign(eqid="a", mag=7.2, eqLon=lon[15], eqLat=lat[15], Zhyp=13.0, **plane)


def found(frame, *given, estimate=(), **options):
    """The records of a file with only these columns beside the required ones, and their first row."""
    columns = ["eqid", "ssn", "mag", "eqLon", "eqLat", "staLon", "staLat", "Zhyp", *given]
    records = with_ruptures(with_columns(records_from_frame(frame[columns], **options), estimate))
    return records, records.table.iloc[0]


def km_off(row):
    """How far the worse end is from the true one."""
    turned = abs((row["strike"] - 50 + 180) % 360 - 180) > 90
    ends = walk(
        row["rupLon"], row["rupLat"], row["strike"] + 180 * turned, np.array([-0.5, 0.5]) * row["length"]
    )
    return GLOBE.inv(*ends[:2], *walk(179.8, -38.0, 50, [-35, 35])[:2])[2].max() / 1000


@pytest.mark.parametrize(
    "given", ["Rjb", "Rrup", "Rjb strike", "Rjb length", "Rrup strike length", "Rjb rupLon rupLat"]
)
def test_distances_give_back_the_rupture_and_what_the_file_says_is_kept(given):
    records, row = found(event(), *given.split())
    assert records.estimated == {ways.FITTED: 30}
    assert km_off(row) < 1.5
    assert records.table[SEGMENT].nunique().tolist() == [1, 1, 1, 1]
    assert all(row[name] == PLANE[name] for name in given.split()[1:])


def test_closest_points_alone_give_it_back():
    assert km_off(found(event(dip=90.0), "cpLon", "cpLat")[1]) < 1.5


def test_a_few_wrong_distances_and_noise_hardly_move_it():
    frame = event(60)
    frame["Rjb"] = np.abs(frame["Rjb"] + np.random.default_rng(1).normal(0, 0.5, 60))
    frame.loc[:5, "Rjb"] *= 0.7
    assert km_off(found(frame, "Rjb")[1]) < 2


def test_the_auxiliary_planes_strike_is_overruled_and_counted_apart():
    records, row = found(event().assign(strike=140.0), "Rjb", "strike", "length")
    assert records.estimated == {ways.FITTED_ANEW: 30}
    assert km_off(row) < 1.5


def test_a_thrust_that_is_square_from_above_shows_its_middle_and_not_its_strike():
    row = found(event(length=20.0, width=26.0, dip=40.0).assign(mag=6.6), "Rjb")[1]
    assert row[["rupLon", "rupLat"]].tolist() == pytest.approx([179.8, -38.0], abs=0.01)
    assert np.isnan(row["strike"])


def test_the_files_own_rupture_is_taken_as_it_stands():
    records, row = found(event().assign(strike=140.0), "Rjb", *SEGMENT)
    assert records.estimated == {ways.FROM_COLUMNS: 30}
    assert row[SEGMENT].tolist() == [179.8, -38.0, 140.0, 70.0]


def epicentral(frame):
    return GLOBE.inv(frame["eqLon"], frame["eqLat"], frame["staLon"], frame["staLat"])[2] / 1000


@pytest.mark.filterwarnings("ignore:.*disagrees")
@pytest.mark.parametrize(
    "make",
    [
        lambda: event(6),
        lambda: event(azimuths=(138, 142), reach=(200, 300)),
        lambda: event().assign(Rjb=epicentral),
        lambda: event().assign(Rjb=lambda frame: np.maximum(epicentral(frame) - 20, 0)),
        lambda: event().assign(
            Rjb=lambda frame: frame["Rjb"] * np.random.default_rng(1).uniform(0.6, 1.4, 30)
        ),
    ],
    ids=["few", "one side", "point source", "no direction", "noise"],
)
def test_distances_that_do_not_tell_leave_it_about_the_epicentre(make):
    frame = make()
    records, row = found(frame, "Rjb")
    assert records.estimated == {ways.SPREAD: len(frame), ways.LENGTH_FROM_MAGNITUDE: len(frame)}
    assert row[SEGMENT].isna().all()


def test_estimated_distances_are_never_fitted(monkeypatch):
    monkeypatch.setattr(ways, "fit_rupture", None)
    records, row = found(event(), "strike", "length", estimate=["Rjb", "Rrup"])
    assert records.estimated[ways.CENTRED] == 30
    assert np.isnan(row["rupLon"])


def test_a_small_event_is_left_alone_and_a_second_call_changes_nothing():
    frame = pd.concat([event(), event().assign(eqid="b", mag=5.0, Rjb=epicentral)])
    records = found(frame, "Rjb")[0]
    assert records.table[SEGMENT].notna().sum().tolist() == [30] * 4
    assert with_ruptures(records).estimated == {ways.FITTED: 30}


@pytest.mark.parametrize(
    ("given", "options", "depth"),
    [
        ("Ztor width dip", {}, 2 + 8 * np.sin(np.radians(60))),
        ("Ztor dip", {}, 13),
        ("width dip", {}, 13),
        ("Ztor width", {"fill": {"dip": 45}}, 13),
        ("Ztor width", {"settings": {"dip": 45}}, 13),
    ],
)
def test_the_middles_depth_rests_on_no_estimate_of_the_plane(given, options, depth):
    row = found(event(3), *given.split(), estimate=["Ztor", "width", "dip"], **options)[1]
    assert row["Zmid"] == pytest.approx(depth)


def test_a_cleaned_file_does_not_pass_its_estimated_plane_off_as_known(check):
    frame = event(3).drop(columns=["Ztor", "width", "dip"]).assign(Vs30=400, PGA=0.1)
    clean = check(frame, "--backbone CampbellBozorgnia2014").clean
    assert clean[["Ztor", "width", "dip"]].notna().all(axis=None)
    assert with_ruptures(records_from_frame(clean)).table["Zmid"].tolist() == [13, 13, 13]


def test_a_length_that_differs_within_an_event_is_not_its_ruptures():
    with pytest.warns(UserWarning, match="length differs among the records of one event"):
        row = found(event(3).assign(length=[60, 80, 120]), "length")[1]
    assert np.isnan(row["length"])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"length": 0.07}, "length is typically"),
        ({"rupLat": 38.0}, "km from the epicentre"),
        ({"rupLat": [np.nan, -38, -38]}, "both rupLon and rupLat"),
        ({"strike": "NE"}, "strike cannot be 'NE'"),
        ({"strike": 999}, "strike cannot be '999"),
    ],
)
def test_columns_that_no_rupture_has_are_refused(changes, words):
    with pytest.raises(InputError, match=words):
        found(event(3).assign(**changes), *SEGMENT)


@pytest.mark.parametrize(
    "header",
    [
        *("length", "LENGTH_km", "es_length", "f_length", "Fault Rupture Length for Calculation of Ry (km)"),
        *("Fault_Length_km", "rupture_length", "rup_len", "Length of rupture [km]"),
    ],
)
def test_a_ruptures_length_is_known_by_its_header(header):
    assert scenarios_from_frame(pd.DataFrame({"mag": [7], header: [40]})).table["length"][0] == 40


@pytest.mark.filterwarnings("ignore:.*not read")
@pytest.mark.parametrize(
    "header",
    [
        "Length (s)",
        "record_length",
        "window length",
        "path_length",
        "Surface rupture length",
        "wavelength",
        "centroid_lat",
    ],
)
def test_other_lengths_and_places_are_not_taken(header):
    assert list(scenarios_from_frame(pd.DataFrame({"mag": [7], header: [40]})).table) == ["mag"]


def test_a_scenarios_middle_is_read_whole_or_refused():
    frame = pd.DataFrame(
        {"Rupture centre longitude": [190.0], "rup_lat": [-38.0], "Rupture length (m)": [9000]}
    )
    assert scenarios_from_frame(frame).table.to_dict("records") == [
        {"rupLat": -38, "rupLon": -170, "length": 9}
    ]
    with pytest.raises(InputError, match="no column for rupLon"):
        scenarios_from_frame(frame[["rup_lat"]])


def test_kaikoura_and_darfield_lie_along_their_mapped_faults(data):
    table = with_ruptures(read_flatfile(data / "new_zealand" / "NZdatabase_flatfile_PSA_05pc.csv")).table
    kaikoura, darfield = (table[table["mag"] == mag].iloc[0] for mag in (7.85, 7.08))
    assert 35 < kaikoura["strike"] % 180 < 60 and 150 < kaikoura["length"] < 200
    assert 80 < darfield["strike"] % 180 < 100 and 30 < darfield["length"] < 60


@pytest.mark.parametrize("length", ["long", 24_000])
def test_a_length_that_cannot_be_a_ruptures_stops_only_what_would_read_it(length, small_model, full_model):
    table = event(3).assign(length=length)
    with pytest.warns(UserWarning, match="lengths is not used"):
        assert "length" not in scenarios_from_frame(table).table
    with pytest.raises(InputError):
        scenarios_from_frame(table, columns={"length": "length"})
    scenarios = full_model.records.iloc[:3].assign(length=length)
    assert len(small_model.predict(scenarios, medians=False)) == 6
    with pytest.raises(InputError, match="length"):
        full_model.predict(scenarios, medians=False)
