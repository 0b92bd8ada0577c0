"""Which of a file's earthquakes and stations `update` takes for the bundle's."""

import numpy as np
import pandas as pd
import pytest

from oq_ngmm import InputError, NgmmWarning
from oq_ngmm.fitting import fit, update
from oq_ngmm.fitting.updating.stations import match_stations
from oq_ngmm.geometry.estimates import great_circle_km
from support import synthetic

KM = 1 / 111  # in degrees of latitude

EVENTS = pd.DataFrame(
    [
        ("alone", -118.0, 34.0, 5.0, "2001-01-01T10:00:00"),
        ("main", -117.5, 34.5, 4.5, "2002-02-02T02:00:00"),
        ("after", -117.5, 34.5 + 2 * KM, 4.6, "2002-02-02T05:17:00"),
        ("third", -118.5, 33.6, 4.0, "2003-03-03T03:00:00"),
        ("fourth", -118.6, 34.6, 5.5, "2004-04-04T04:00:00"),
    ],
    columns=["eqid", "eqLon", "eqLat", "mag", "origin_time"],
)
STATIONS = pd.DataFrame({"ssn": list("ABCDEF"), "staLon": np.linspace(-118.4, -117.6, 6), "staLat": 34.2})
ON_SITE = pd.DataFrame({"ssn": ["site"], "staLon": -118.1, "staLat": 33.9})


def records(events, stations=ON_SITE, seed=0):
    table = events.merge(stations, how="cross")
    km = great_circle_km(table.eqLon, table.eqLat, table.staLon, table.staLat)
    return table.assign(Rjb=km, res_PGA=np.random.default_rng(seed).normal(0, 0.5, len(table)))


def event(name, north_km=0.0, more=0.0, **changes):
    """One of the bundle's as another catalogue has it, with no time unless one is given."""
    row = EVENTS[EVENTS.eqid == name].drop(columns="origin_time")
    return row.assign(**{"eqid": "x", "eqLat": row.eqLat + north_km * KM, "mag": row.mag + more} | changes)


@pytest.fixture(scope="module")
def model():
    return fit(records(EVENTS, STATIONS), synthetic.BACKBONE, model="station")


def matches(model, table, key="same_events", **choices):
    return update(model, table, **choices).provenance["updates"][0][key]


@pytest.mark.parametrize(
    ("new", "expected"),
    [
        (event("after"), "after"),
        (event("alone", 4, 0.2), "alone"),
        (event("alone", 30), None),
        (event("alone", 0, 0.7), None),
        (event("alone", 30, eqid="alone"), None),
        (event("main", 1, 0.05, origin_time="2002-02-02 05:17:09"), "after"),
        (event("alone", 20, 0.5, origin_time="2001-01-01T22:00:05+12:00"), "alone"),
        (event("alone", 1, origin_time="2001-01-01T22:00:05"), "alone"),
        (event("alone", origin_time="2001-01-01"), "alone"),
        (event("alone", origin_time="2011-01-01"), None),
        (event("main", 1, origin_time="2002-02-02T02:41:00"), None),
    ],
)
def test_an_earthquake_is_known_by_its_place_magnitude_and_time(model, new, expected):
    updated = update(model, records(new))
    assert updated.provenance["updates"][0]["same_events"].get(new.eqid.iloc[0]) == expected
    assert updated.records.eqid.nunique() == len(EVENTS) + (expected is None)


def test_one_that_is_only_alike_is_kept_apart_and_named(model):
    with pytest.warns(NgmmWarning, match=r"kept apart: x \(M 5.4\) and alone \(M 5, 9.0 km away\)"):
        assert matches(model, records(event("alone", 9, 0.4))) == {}


def test_aftershocks_leave_a_doubt_which_the_user_settles(model, cli, tmp_path):
    new = records(event("main", 1, 0.05))
    model.save(tmp_path / "old.h5")
    new.to_csv(tmp_path / "new.csv", index=False)
    command = "update", tmp_path / "old.h5", tmp_path / "new.csv", "-o", tmp_path / "new.h5"
    asked = cli(*command)
    assert asked.code == 2
    assert all(words in asked.err for words in ("main (M 4.5", "after (M 4.6", "--same-event 'x="))
    assert "already had 1 of its earthquakes" in cli(*command, "--same-event", "x=after").out
    assert "already had 0 of its earthquakes" in cli(*command, "--same-event", "x=").out
    assert matches(model, new, new_if_unsure=True) == {}
    with pytest.raises(InputError, match="'nothing', which is not in the bundle"):
        update(model, new, same_events={"x": "nothing"})


def test_in_the_bundles_own_catalogue_an_aftershock_is_a_new_earthquake(model):
    known = [event(name, eqid=name.upper()) for name in ("alone", "third", "fourth")]
    found = matches(model, records(pd.concat([*known, event("main", 1, 0.05)])))
    assert found == {"ALONE": "alone", "THIRD": "third", "FOURTH": "fourth"}


def test_other_motions_at_the_same_stations_show_another_earthquake(model):
    assert matches(model, records(event("main", 1, 0.05), STATIONS, seed=5)) == {}


def test_a_record_that_the_bundle_has_is_refused_under_any_ids(model):
    own = records(EVENTS, STATIONS)[:6]
    copies = own.drop(columns="origin_time").assign(eqid="x", ssn=list("uvwxyz"), eqLat=own.eqLat + KM)
    new = pd.concat([copies, records(event("third", eqid="y"))])
    with pytest.raises(InputError, match=r"count twice: line 0 \(its alone at A\)"):
        update(model, new)
    account = update(model, new, skip_known=True).provenance["updates"][0]
    assert (account["added"]["records"], account["file"]["dropped"]) == (1, {"already in the bundle": 6})


@pytest.mark.parametrize(
    ("ssn", "north_km", "expected", "kept_as"),
    [
        ("other", 0.05, "A", "A"),
        ("B", 0.05, "A", "A"),
        ("other", 0.5, None, "other"),
        ("A", 5, None, "A (2)"),
    ],
)
def test_a_station_is_known_by_its_place(model, ssn, north_km, expected, kept_as):
    station = STATIONS[:1].assign(ssn=ssn, staLat=34.2 + north_km * KM)
    updated = update(model, records(event("alone", 30), station))
    assert updated.provenance["updates"][0]["same_stations"].get(ssn) == expected
    assert updated.records.ssn.iloc[-1] == kept_as
    assert len(updated.stations.table) == len(STATIONS) + (expected is None)


def test_a_station_of_the_same_id_with_rounded_coordinates_is_asked_about(model):
    new = records(event("alone", 30), STATIONS[:1].assign(staLat=34.2 + 0.4 * KM))
    with pytest.raises(InputError, match=r"a little way from A \(400 m\)"):
        update(model, new)
    assert matches(model, new, "same_stations", same_stations={"A": "A"}) == {"A": "A"}
    assert matches(model, new, "same_stations", same_stations={"A": None}) == {}


def test_a_moved_station_with_as_many_records_at_each_place_counts_at_the_eastern_one():
    ids = [f"S{number}" for number in range(60)]
    west = pd.DataFrame({"ssn": ids, "staLon": -118.2, "staLat": np.linspace(33.6, 34.6, 60)})
    east = west.assign(staLon=-118.1)
    parts = [(0, west), (1, west[::2]), (2, east), (3, east[::2])]
    table = pd.concat([records(EVENTS[at : at + 1], stations, at) for at, stations in parts])
    with pytest.warns(NgmmWarning):
        model = fit(table, synthetic.BACKBONE, model="station")
    new = records(EVENTS[4:], west.assign(staLon=-118.0))
    rows = match_stations(model, new, dict(zip(ids, ids, strict=True)), new_if_unsure=False)
    assert model.stations.table.loc[rows, ["ssn", "staLon"]].to_numpy().tolist() == [
        [ssn, -118.1] for ssn in ids
    ]
