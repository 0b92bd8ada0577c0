"""Options, selection, the account of rows, and warnings."""

import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from oq_ngmm.base.errors import InputError, NgmmWarning
from oq_ngmm.fitting.flatfile import read_flatfile, read_scenarios, records_from_frame, with_columns
from oq_ngmm.geometry.projection import Projection


def changed(frame, row, **values):
    frame = frame.astype(object)
    for column, value in values.items():
        frame.loc[row, column] = value
    return frame


def test_consistent_records_give_no_warning(frame):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert len(records_from_frame(frame)) == 6


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"eqLat": 42.03}, "one event id has two epicentres, such as 'a'"),
        ({"staLon": 13.01}, "one station id is in two places, such as '02'"),
        ({"mag": 5.3}, "two magnitudes"),
        ({"ssn": "01", "staLat": 42.1, "Rrup": 14}, "repeated records"),
        ({"Rrup": 3}, "Rrup disagrees with the coordinates in 1 of 6"),
        ({"Rrup": 340}, "Rrup disagrees with the coordinates in 1 of 6"),
    ],
)
def test_a_contradiction_is_warned_of_and_the_record_kept(frame, values, message):
    with pytest.warns(NgmmWarning, match=message):
        assert len(records_from_frame(changed(frame, 1, **values))) == 6


@pytest.mark.parametrize(
    ("values", "reason"),
    [
        ({"PGA": -999}, "no usable motion"),
        ({"PGA": 0}, "no usable motion"),
        ({"mag": "NA"}, "no moment magnitude"),
        ({"eqid": ""}, "no event id"),
        ({"ssn": "-999"}, "no station id"),
        ({"eqLon": None}, "no epicentre"),
        ({"staLat": -999}, "no station coordinates"),
        ({"Vs30": 0}, "no Vs30"),
    ],
)
def test_a_dropped_row_has_its_line_and_reason(frame, values, reason, tmp_path):
    changed(frame, 2, **values).to_csv(tmp_path / "f.csv", index=False)
    records = with_columns(read_flatfile(tmp_path / "f.csv"), ["Vs30", "Z2pt5"])
    assert records.dropped_table().to_numpy().tolist() == [[4, reason]]
    assert records.lines.tolist() == [2, 3, 5, 6, 7]
    assert list(records.estimated.values()) == [5]


def test_na_in_several_places_is_a_gap_and_not_a_station(frame):
    assert records_from_frame(frame.assign(ssn=["NA", "NA", "03"] * 2)).dropped == {"no station id": 4}


@pytest.mark.parametrize(
    ("options", "rows"),
    [
        ({"min_mag": 6}, [3, 4, 5]),
        ({"max_mag": 5.5}, [0, 1, 2]),
        ({"min_distance": 30, "max_distance": 89}, [1, 2, 4]),
        ({"region": (12, 41, 14, 42.5)}, [0, 1]),
        ({"max_distance": 40, "min_records": 2}, [0, 1]),
    ],
)
def test_selection_keeps_these_rows(frame, options, rows):
    records = records_from_frame(frame, **options)
    assert records.table.PGA.tolist() == frame.PGA[rows].tolist()
    assert sum(records.dropped.values()) == 6 - len(rows)


def test_records_per_event_are_counted_again_after_later_drops(frame):
    records = with_columns(records_from_frame(changed(frame, 0, Vs30=None), min_records=3), ["Vs30"])
    assert records.dropped == {"no Vs30": 1, "event with fewer than 3 records": 2}


def test_a_global_file_is_refused_until_a_region_is_selected(frame, cli, tmp_path):
    fiji = frame.assign(eqid=frame.eqid + "2", ssn=frame.ssn + "2", eqLon=179.99, staLon=180.01)
    pd.concat([frame, fiji]).to_csv(tmp_path / "world.csv")
    refused = cli("check", tmp_path / "world.csv")
    assert refused.code == 2 and "--region" in refused.err
    assert "Kept 6 records" in cli("check", tmp_path / "world.csv", "--region", "170,30,-170,50").out


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"staLat": 143.2}, "line 3: staLat is 143.2, outside -90..90. Are latitude and longitude swapped?"),
        ({"Rrup": 34000}, "line 3: Rrup is 34000, outside"),
        ({"Vs30": 0.5}, "Give it in m/s"),
        ({"PGA": 19.6}, "line 3: PGA is 19.6, far beyond any motion"),
        ({"Z2pt5": 1500}, "Give it in km"),
        ({"res_PGA": 99}, "no residual in natural logarithms"),
    ],
)
def test_an_impossible_value_exits_with_its_line(frame, values, message, cli, tmp_path):
    changed(frame, 1, **values).to_csv(tmp_path / "f.csv", index=False)
    outcome = cli("check", tmp_path / "f.csv", "--json")
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--column", "ssn"], "--column ssn=STATID"),
        (["--column", "sn=ssn"], "Is it ssn?"),
        (["--column", "ssn=station"], "no column 'station'"),
        (["--units", "ft/s2"], "g, %g, cm/s2, m/s2"),
        (["--set", "vs3=760"], "Is it Vs30?"),
        (["--set", "region=1.5"], "whole number"),
        (["--set", "vs30=-1"], "outside 10..6000"),
        (["--crs", "EPSG:4326"], "not a map projection"),
        (["--crs", "EPSG:32611"], "distorts distances"),
        (["--region", "1,2,3"], "WEST,SOUTH,EAST,NORTH"),
        (["--min-mag", "8"], "no record is left (magnitude below 8: 6)"),
        (["--imt", "PGV"], "no usable PGV. It has PGA"),
    ],
)
def test_a_bad_option_exits_with_its_mend(frame, options, message, cli, tmp_path):
    frame.to_csv(tmp_path / "f.csv")
    outcome = cli("check", tmp_path / "f.csv", *options)
    assert outcome.code == 2 and message in outcome.err


def test_columns_and_units_overrule_what_the_reader_finds(frame):
    table = frame.assign(code=["x", "y", "z"] * 2, acc=frame.PGA * 9.80665 / 2, resid=0.5)
    columns = {"ssn": "CODE", "PGA": "acc", "res_SA(1)": "resid"}
    records = records_from_frame(table, columns=columns, units="m/s2")
    assert records.imts == ("PGA", "SA(1.0)")
    assert records.table.ssn.tolist() == table.code.tolist()
    assert records.table.PGA.tolist() == approx((frame.PGA / 2).tolist())


def test_set_overrules_a_column_and_fill_completes_it(frame):
    table = changed(frame, 0, Vs30=None)
    with pytest.warns(NgmmWarning, match="overrules the file's Vs30 in 5 rows"):
        records = records_from_frame(table, settings={"Vs30": "760", "vs30measured": "False"})
    assert records.settings == {"vs30": 760, "vs30measured": False}
    assert set(records.table.Vs30) == {760}
    records = records_from_frame(table, fill={"vs30": 400})
    assert records.table.Vs30.tolist() == [400, 500, 800, 300, 500, 800]
    assert (records.settings, list(records.estimated.values())) == ({}, [1])


def test_logarithms_are_not_taken_for_motions(frame):
    with pytest.raises(InputError, match="not logarithms"):
        records_from_frame(frame.assign(PGA=np.log(frame.PGA)))


def test_a_wrong_unit_shows_without_a_backbone(frame):
    with pytest.warns(NgmmWarning, match="units='%g'"):
        records_from_frame(frame.assign(PGA=frame.PGA * 100))


def test_the_low_pass_corner_counts_only_on_request(frame):
    table = frame.assign(U_lp=[10, 40] * 3, V_lp=40, U_hp=0.5, **{"SA(0.05)": frame.PGA, "SA(2.0)": 0.001})
    assert records_from_frame(table).summary()["usable"] == {"PGA": 6, "SA(0.05)": 6}
    assert records_from_frame(table, cut_at_lowpass=True).summary()["usable"] == {"PGA": 6, "SA(0.05)": 3}
    assert records_from_frame(table, filter_factor=0).summary()["usable"]["SA(2.0)"] == 6


def test_kilometres_rule_over_degrees_only_with_a_crs(frame):
    x, y = Projection("EPSG:32633").to_km(frame.eqLon, frame.eqLat + 0.01).T
    table = frame.assign(eqX=x, eqY=y)
    assert records_from_frame(table).table.eqLat[0] == 42
    assert records_from_frame(table, crs="EPSG:32633").table.eqLat[0] == approx(42.01)
    with pytest.raises(InputError, match="Is EPSG:32632 their projection"):
        records_from_frame(table, crs="EPSG:32632")
    with pytest.raises(InputError, match="no projection"):
        records_from_frame(table.drop(columns=["eqLat", "eqLon"]))


def test_scenarios_keep_every_row_and_their_own_text(tmp_path):
    (tmp_path / "s.csv").write_text("name;MAG;lon;lat;vs30\n007;6,50;241,5;34;-999\nb;;242;35;400\n")
    original, table = read_scenarios(tmp_path / "s.csv")
    assert original.iloc[0].tolist() == ["007", "6,50", "241,5", "34", "-999"]
    expected = {"mag": [6.5, np.nan], "staLon": [-118.5, -118], "staLat": [34.0, 35], "Vs30": [np.nan, 400]}
    pd.testing.assert_frame_equal(table, pd.DataFrame(expected), check_like=True)


def test_geometry_alone_is_records_without_imts(frame):
    records = records_from_frame(frame.drop(columns="PGA"))
    assert (len(records), records.imts) == (6, ())


def test_a_file_of_residuals_needs_no_engine(frame, tmp_path):
    frame.rename(columns={"PGA": "res_PGA"}).to_csv(tmp_path / "f.csv")
    script = (
        "import sys; from oq_ngmm.fitting.flatfile import *; from oq_ngmm.model.backbone import Backbone\n"
        "records = with_residuals(read_flatfile(sys.argv[1]), Backbone('BooreEtAl2014'))\n"
        "with_columns(records, ['Rjb']); sys.exit('openquake.hazardlib' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / "f.csv"], check=True)
