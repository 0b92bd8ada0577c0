"""What the numbers and the headers of a flatfile say. The files in cases/ are invented."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from oq_ngmm.base.errors import InputError, NgmmWarning
from oq_ngmm.fitting.flatfile import read_flatfile, records_from_frame, scenarios_from_frame
from support.direct import direct

CASES = Path(__file__).parents[2] / "cases" / "flatfiles"
BOORE = "--backbone BooreEtAl2014"
G = 980.665


def case(name):
    return pd.read_csv(CASES / f"{name}.csv")


def advice_in(outcome):
    [options] = set(re.findall(r"if so, give (.*)\.$", outcome.err, re.MULTILINE))
    return options


@pytest.mark.engine
def test_a_header_that_says_log10_is_read_so(check):
    found = check("log10", f"--column PGA=log10_PGA {BOORE}")
    assert found.clean["PGA"][0] == approx(10**1.563 / G) == approx(0.0373, abs=5e-5)
    assert "read as log10(cm/s2)" in found.err


@pytest.mark.parametrize("options", ["", "--units %g", "--units cm/s2", f"--units m/s2 {BOORE}"])
def test_logarithms_under_a_plain_header_are_known_by_their_values(check, options):
    table = case("log10").rename(columns={"log10_PGA": "PGA"})
    refused = check(table, options)
    assert refused.code == 2 and advice_in(refused) == '--column-units "PGA=log10(cm/s2)"'
    mended = check(table, f"{options} {advice_in(refused)}")
    assert (mended.clean["PGA"][0], mended.err) == (approx(10**1.563 / G), "")


@pytest.mark.parametrize(
    ("header", "written"),
    [
        ("ln_PGA", np.log),
        ("lnPGA", np.log),
        ("ln(PGA/g)", np.log),
        ("PGA [ln(g)]", np.log),
        ("PGA_log10", np.log10),
        ("Log10(PGA [m/s2])", lambda g: np.log10(g * G / 100)),
        ("PGA (log10 gal)", lambda g: np.log10(g * G)),
        ("LN PGA (cm/s^2)", lambda g: np.log(g * G)),
    ],
)
def test_a_logarithm_is_read_in_any_spelling(frame, header, written):
    table = frame.drop(columns="PGA").assign(**{header: written(frame["PGA"])})
    assert records_from_frame(table).table["PGA"].tolist() == approx(frame["PGA"].tolist())


def test_a_column_that_the_user_names_keeps_the_logarithm_and_unit_of_its_header(frame):
    table = frame.drop(columns="PGA").assign(**{"log10 acc (m/s2)": np.log10(frame["PGA"] * G / 100)})
    found = records_from_frame(table, columns={"PGA": "log10 acc (m/s2)"})
    assert found.table["PGA"].tolist() == approx(frame["PGA"].tolist())


def test_a_logarithm_with_no_base_is_asked_about(check):
    table = case("log10").rename(columns={"log10_PGA": "log_PGA"})
    assert advice_in(check(table)) == '--column-units "PGA=log10(cm/s2)"'
    assert check(table).code == check(table, "--column-units PGA=cm/s2").code == 2


def test_where_the_numbers_cannot_tell_two_readings_apart_neither_is_advised(check):
    table = case("corner_period")
    table["SA(0.2)"] = np.log10(table["SA(0.2)"] * G)
    refused = check(table)
    assert refused.code == 2 and "log10(cm/s2)" in refused.err and "cannot tell which" in refused.err
    assert "if so" not in refused.err


def test_one_negative_number_in_ten_is_evidence_of_logarithms(check, data):
    table = pd.read_csv(data / "flatfiles/gmprocess_rotd50.csv")
    refused = check(table.assign(PGV=np.log(table["PGV"])))
    assert refused.code == 2 and "10% of PGV is negative" in refused.err and "ln(cm/s)" in refused.err


def test_residuals_in_log10_are_converted_or_doubted(check):
    residuals = np.random.default_rng(1).normal(0, 0.65, 450)
    table = case("records").drop(columns=["PGA", "SA(1.0)"]).assign(res_PGA=residuals / np.log(10))
    assert "res_PGA=log10" in check(table).err
    named = table.rename(columns={"res_PGA": "res_log10_PGA"})
    for found in (
        check(table, "--column-units res_PGA=log10"),
        check(table, "--column-units res=log10"),
        check(named),
    ):
        assert (found.clean["res_PGA"].tolist(), found.err) == (approx(residuals.tolist()), "")


@pytest.mark.parametrize("options", ["", BOORE, f"{BOORE} --imt 'SA(1.0)'"])
def test_a_spectrum_ten_times_too_high_for_its_pga_is_a_question(check, options):
    for table in (
        case("unit_on_pga_only"),
        case("unit_on_pga_only").rename(columns={"SA(1.0)": "SA(1.0) [g]"}),
    ):
        refused = check(table, options)
        assert refused.code == 2 and "No spectrum rises so high" in refused.err
        mended = check(table, f"{options} {advice_in(refused)}")
        assert mended.clean["SA(1.0)"].tolist() == approx(case("records")["SA(1.0)"].tolist(), rel=1e-3)


def test_one_option_gives_the_unit_of_a_whole_spectrum(check):
    right = case("corner_period").drop(columns="high_pass_period")
    table = right.assign(**right.filter(like="SA(") * G)
    assert advice_in(check(table)) == '--column-units "SA=cm/s2"'
    assert check(table, "--column-units SA=cm/s2").last["SA(1.0)"] == approx(right["SA(1.0)"].iloc[-1])


def test_swapped_columns_are_not_advised_another_unit(check):
    said = check(case("records").rename(columns={"PGA": "SA(1.0)", "SA(1.0)": "PGA"})).err
    assert "PGA and SA(1.0) are swapped" in said and "if so" not in said


def test_motions_that_belong_to_other_rows_are_known_by_their_slope(check):
    table = case("records").drop(columns="SA(1.0)")
    table["PGA"] = np.random.default_rng(1).permutation(table["PGA"])
    said = check(table).err
    assert "slope of observed on predicted" in said and "if so" not in said


@pytest.mark.parametrize(
    "names",
    [
        "E N Z",
        "X Y Z",
        "L T V",
        "1 2 UD",
        "E N U",
        "HNE HNN HNZ",
        "HLE HLN HLZ",
        "E-W N-S U-D",
        "East-West North-South Up-Down",
    ],
)
def test_three_traces_give_the_geometric_mean_of_the_horizontals(check, names):
    table = case("enz").rename(
        columns={f"PGA_{old}": f"PGA_{new}" for old, new in zip("ENZ", names.split(), strict=True)}
    )
    rows = case("long").replace({"component": dict(zip("ENZ", names.split(), strict=True))})
    for given in table, rows:
        found = check(given)
        assert (found.summary["component"], found.summary["records"], found.err) == ("geomean", 6, "")
        assert found.clean["PGA"][0] == approx((0.04103 * 0.03357) ** 0.5) == approx(0.0371, abs=5e-5)
        assert check(given, "--component larger").clean["PGA"][0] == 0.04103
        assert check(given, "--component vertical").clean["PGA"][0] == 0.01865


def test_h_is_read_and_not_v(check):
    table = case("enz").drop(columns="PGA_N").rename(columns={"PGA_E": "PGA_H", "PGA_Z": "PGA_V"})
    rows = case("long").query("component != 'N'").replace({"component": {"E": "H", "Z": "V"}})
    plain = table.rename(columns={"PGA_H": "PGA"}).assign(**{"SA(0.1)_V": 2 * table["PGA_V"]})
    assert [check(each).clean["PGA"][0] for each in (table, rows, plain)] == [0.04103] * 3


def test_the_vertical_is_not_taken_beside_horizontals_that_make_no_pair(check):
    lone = case("enz").drop(columns="PGA_N")
    unknown = case("enz").rename(columns={"PGA_E": "PGA_este", "PGA_N": "PGA_norte"})
    for table, named in (
        (lone, "PGA=PGA_E"),
        (unknown, "PGA_este"),
        (case("long").query("component != 'N'"), "component=E"),
    ):
        refused = check(table)
        assert refused.code == 2 and named in refused.err


def test_a_direction_may_follow_the_unit_or_a_logarithm(check):
    table = case("enz")
    after_unit = table.rename(columns=lambda name: name.replace("PGA_", "PGA (g) "))
    logarithms = table.assign(ln_PGA_E=np.log(table.pop("PGA_E")), ln_PGA_N=np.log(table.pop("PGA_N")))
    assert [check(each).clean["PGA"][0] for each in (after_unit, logarithms)] == approx(
        [0.0371] * 2, abs=5e-5
    )


def test_traces_do_not_pass_for_records(check):
    rows = case("long")
    channels = rows.pop("component")
    assert "--column component=NAME" in check(rows).err
    refused = check(rows.assign(ssn=rows["ssn"] + ".HN" + channels))
    assert refused.code == 2 and "'S0.HNZ'" in refused.err


@pytest.mark.parametrize("header", ["channel", "stream"])
def test_a_streams_whole_name_gives_its_direction(check, header):
    rows = case("long")
    rows[header] = "NZ." + rows["ssn"] + ".20.HN" + rows.pop("component")
    found = check(rows)
    assert (found.summary["records"], found.err) == (6, "")
    assert found.clean["PGA"][0] == approx((0.04103 * 0.03357) ** 0.5)


@pytest.mark.parametrize("options", ["", "--component geomean"])
def test_traces_in_another_language_are_refused_and_not_taken_for_records(check, options):
    refused = check(case("long").replace({"component": {"E": "DB", "N": "KG", "Z": "DUSEY"}}), options)
    assert refused.code == 2 and "DB, DUSEY, KG" in refused.err


@pytest.mark.parametrize(("unit", "per_g"), [("mg", 1000), ("mm/s2", 10 * G)])
def test_a_rare_unit_is_read_where_it_is_stated_and_is_never_advised(check, unit, per_g):
    right = case("records").drop(columns="SA(1.0)")
    bare = right.assign(PGA=right["PGA"] * per_g)
    for found in check(bare.rename(columns={"PGA": f"PGA ({unit})"})), check(bare, f"--units {unit}"):
        assert found.err == ""
        assert found.clean["PGA"].to_numpy() == approx(right["PGA"].to_numpy())
    assert "cm/s2" in advice_in(check(right.assign(PGA=right["PGA"] * G)))


def test_every_row_of_a_file_of_traces_is_accounted_for(check):
    rows = case("long")
    found = check(rows[(rows["ssn"] != "S5") | (rows["component"] != "N")])
    assert found.summary["records"] == 5
    assert found.summary["dropped"] == {
        "second horizontal, joined to the first": 5,
        "no other horizontal": 1,
        "another component": 6,
    }


def test_rows_of_traces_keep_the_stricter_filter_and_prefer_rotd50(check):
    rows = case("long").assign(**{"SA(1.0)": lambda table: table["PGA"]})
    rows["highpass"] = np.where((rows["ssn"] == "S0") & (rows["component"] == "E"), 1.0, 0.1)
    assert check(rows).clean["SA(1.0)"].isna().tolist() == [True, *[False] * 5]
    rotated = rows.query("component == 'E'").assign(component="rotd50")
    found = check(pd.concat([rows, rotated]))
    assert (found.summary["component"], found.clean["PGA"][0]) == ("RotD50", 0.04103)


@pytest.mark.engine
def test_the_advice_for_a_vertical_backbone_leads_to_the_vertical(check):
    options = "--backbone BozorgniaCampbell2016"
    for name in "enz", "long":
        assert "--component vertical" in check(name, options).err
        assert check(name, f"{options} --component vertical").clean["PGA"][0] == 0.01865
    assert "--component" not in check("vertical", BOORE).err


def test_south_and_west_are_negative(check):
    assert check("south").clean.loc[0, ["eqLat", "staLat"]].tolist() == [-34.2873, -33.5773]
    assert check(case("south").assign(longest_usable_period_s=10)).clean.loc[0, "staLat"] == -33.5773
    for lat, lon in (
        ("sta_lat_S", "sta_lon_W"),
        ("Station Latitude (deg S)", "Station Longitude [°W]"),
        ("StaLatSouth", "West longitude of station"),
        ("Station Latitude (+S, -N)", "Station Longitude (+W -E)"),
    ):
        table = scenarios_from_frame(pd.DataFrame({lat: [33.5], lon: [70.6]})).table
        assert table.loc[0, ["staLat", "staLon"]].tolist() == [-33.5, -70.6]


@pytest.mark.parametrize(
    ("lat", "lon"),
    [
        ("Site Lat (°N)", "Site Lon (°E)"),
        ("lat_s", "lon_s"),
        ("Lat_S", "Long_S"),
        ("s_lat", "s_lon"),
        ("lat_s_dec", "lon_w84"),
        ("Latitude (+N, -S)", "Longitude (+E, -W)"),
        ("Latitude (N+, S-)", "Longitude (W = -)"),
        ("Latitude (south negative)", "Longitude (negative for west)"),
        ("Latitude (N/S)", "Longitude (E/W)"),
        ("Latitude N/S +/-", "Longitude (E/W, west < 0)"),
        ("Latitude of the station's sensor", "Longitude (-180 W to 180 E)"),
    ],
)
def test_other_letters_and_notes_on_the_usual_signs_turn_no_sign(lat, lon):
    found = scenarios_from_frame(
        pd.DataFrame({lat: [33.5], lon: [70.6]}), columns={"staLat": lat, "staLon": lon}
    )
    assert found.table.loc[0, ["staLat", "staLon"]].tolist() == [33.5, 70.6]


def test_a_latitude_that_is_both_south_and_negative_stays_south():
    with pytest.warns(NgmmWarning, match="taken as south"):
        table = scenarios_from_frame(pd.DataFrame({"Site Lat (°S)": [-33.5], "Site Lon": [70.6]})).table
    assert table["staLat"][0] == -33.5


def test_a_corner_in_seconds_is_a_period(check):
    assert check("filter_s").summary["usable"]["SA(1.0)"] == 12
    kept = ["PGA", "SA(0.2)", "SA(1.0)"]
    assert check("corner_period").summary["imts"] == kept
    assert check("corner_period", "--column highpass_1=high_pass_period").summary["imts"] == kept
    bare = case("corner_period").rename(columns={"high_pass_period": "highpass"})
    assert advice_in(check(bare)) == "--column-units highpass_1=s"
    assert check(bare, "--column-units highpass_1=s").summary["imts"] == kept
    in_hertz = bare.assign(highpass=0.3).rename(columns={"highpass": "HP N-S"})
    assert check(in_hertz).summary["imts"] == kept


@pytest.mark.parametrize(
    "header",
    ["High-pass (1/s)", "highpass [s^-1]", "HP (s⁻¹)", "HP (cycles/sec)", "long_period_corner_frequency"],
)
def test_a_corner_per_second_is_a_frequency(check, header):
    table = case("corner_period").drop(columns="high_pass_period").assign(**{header: 0.3})
    found = check(table, f'--column "highpass_1={header}"')
    assert found.summary["imts"] == ["PGA", "SA(0.2)", "SA(1.0)"]


def test_fourier_spectra_and_average_accelerations_keep_to_the_usable_band(check):
    assert check("eas_limits").summary["imts"] == ["EAS(1.000000)"]
    table = case("eas_limits").assign(
        **{"AvgSA(1.0)": 0.02, "AvgSA(1.5)": 0.01, "EAS(20)": 2e-4, "EAS(10)": 1e-3}
    )
    # AvgSA(1.5) reaches 2.25 s, beyond the usable 2 s. The low-pass corner leaves 16 Hz.
    assert check(table.assign(lowpass=20)).summary["imts"] == [
        "AvgSA(1.0)",
        "EAS(1.000000)",
        "EAS(10.000000)",
    ]
    assert "EAS(10.000000)" not in check(table.assign(fmax=8)).summary["imts"]


@pytest.mark.engine
def test_the_unit_of_a_fourier_spectrum_is_checked_and_converted(check):
    options = "--backbone BaylessAbrahamson2018"
    right = case("eas_limits")
    assert "Warning" not in check(right, options).err
    table = right.assign(**{"EAS(1.0)": right["EAS(1.0)"] * G / 100})
    advice = advice_in(check(table, options))
    named = table.rename(columns={"EAS(1.0)": "EAS_1Hz (m/s)"})
    for found in check(table, f"{options} {advice}"), check(named, options):
        assert found.clean["EAS(1.000000)"].tolist() == approx(right["EAS(1.0)"].tolist())


def test_nzgmdb_is_cut_at_the_highest_corner_of_its_three_traces(check):
    for table in case("nzgmdb"), case("nzgmdb").drop(columns=["fmin_max", "HPF"]):
        assert check(table).summary["imts"] == ["PGA", "SA(0.5)"]
    assert check("nzgmdb", "--free-field").clean["rsn"].tolist() == ["r0", "r1", "r3", "r4"]


@pytest.mark.parametrize("header", ["M_type", "MagType", "Type of magnitude", "Magnitud_tipo"])
def test_a_local_magnitude_does_not_pass_as_mw(check, header):
    table = case("m_type").rename(columns={"M_type": header})
    refused = check(table)
    assert refused.code == 2 and f"no moment magnitudes, by {header}" in refused.err
    assert check(table, "--ml-as-mw").summary["estimated"] == {"mag taken as ML, on request": 12}


def test_the_scale_that_a_magnitude_was_converted_from_drops_no_row_and_is_named(check):
    table = case("m_type").rename(columns={"M_type": "original_magnitude_type"})
    found = check(table)
    assert found.summary["records"] == 12 and '--column "mag_type=original_magnitude_type"' in found.err
    assert check(table, "--column mag_type=original_magnitude_type").code == 2


def test_a_borehole_whose_depth_counts_upwards_is_not_free_field(frame):
    found = records_from_frame(frame.assign(sensor_depth=[0, -120] * 3), free_field=True)
    assert found.dropped == {"not at ground level, by sensor_depth": 3}


def test_m_is_offered_before_ml(check):
    error = check("m_and_ml").err.splitlines()[-1]
    assert error.index("--column mag=M,") < error.index("--ml-as-mw")
    assert check("m_and_ml", "--column mag=M").last["mag"] == 6.1


def test_records_that_are_not_free_field_are_counted_and_left_out_on_request(check):
    for name, count, kept in (
        ("housing", 3, ["XX.S2", "XX.S3", "XX.S4"]),
        ("corner_period", 2, ["S0", "S1", "S2", "S5"]),
    ):
        found = check(name)
        assert found.summary["records"] == 6 and f"{count} of 6 records are not free-field" in found.err
        found = check(name, "--free-field")
        assert (found.clean["ssn"].tolist(), found.err) == (kept, "")


@pytest.mark.parametrize(
    ("header", "free", "other"),
    [
        ("free_field", "yes", "no"),
        ("IsFreeField", 1, 0),
        ("Housing", "Free field", "Dam crest"),
        ("Sensor location", "ground", "Borehole"),
        ("in_building", "N", "Y"),
        ("Late S-trigger", -999, "Y"),
        ("Sensor depth (ft)", 20, 100),
        ("proximity_code", 0, 3),
    ],
)
def test_free_field_is_known_in_other_spellings(frame, header, free, other):
    table = frame.assign(**{header: [free, other] * 3})
    assert records_from_frame(table, free_field=True).table["PGA"].tolist() == frame["PGA"][::2].tolist()


def test_free_field_keeps_no_record_of_unknown_housing_and_needs_a_column(frame):
    found = records_from_frame(frame.assign(proximity=["Free-field", ""] * 3), free_field=True)
    assert found.dropped == {"not marked as free-field, by proximity": 3}
    with pytest.raises(InputError, match="no column for what free_field"):
        records_from_frame(frame, free_field=True)


def test_esm_keeps_the_free_field_records_that_were_triggered_in_time(data):
    path = data / "flatfiles/esm_2018.csv"
    raw = pd.read_csv(path, sep=";").query("proximity_code == 0 and late_triggered_flag_01 != 1")
    expected = raw.index[raw["Mw"].notna() | raw["EMEC_Mw"].notna()] + 2
    assert read_flatfile(path, free_field=True).lines.tolist() == expected.tolist()


def test_exact_copies_count_once_and_are_reported(check):
    found = check(case("copies").assign(rsn=range(473)))
    assert (
        found.summary["dropped"] == {"copy of an earlier row": 23} and "23 rows are exact copies" in found.err
    )
    pd.testing.assert_frame_equal(found.clean.drop(columns="rsn"), check("records").clean)


def test_check_names_a_record_that_is_far_from_all_the_others(check):
    assert "line 104 (PGA" in check("outlier").err
    assert check("records").err == ""


@pytest.mark.engine
def test_a_backbone_of_avgsa_gives_sa_wherever_the_engine_does(check):
    backbone = '[GmpeIndirectAvgSA]\ngmpe_name = "BooreEtAl2014"\ncorr_func = "baker_jayaram"'
    table = case("records").rename(columns={"SA(1.0)": "SA(0.5)"})
    scenarios = {"mag": table["mag"], "rjb": table["Rjb"], "vs30": table["Vs30"], "rake": table["rake"]}
    expected = direct("BooreEtAl2014", "SA(0.5)", **scenarios)
    found = check(table, f"--backbone '{backbone}' --imt 'SA(0.5)'")
    if np.allclose(direct(backbone, "SA(0.5)", **scenarios), expected):
        assert found.clean["res_SA(0.5)"].tolist() == approx((np.log(table["SA(0.5)"]) - expected).tolist())
    else:  # an older engine answers with AvgSA(0.5)
        assert found.code == 2 and "has no SA(0.5)" in found.err


def test_an_intensity_is_said_to_be_unsupported(check, frame):
    table = frame.assign(MMI=5.0)
    for refused in (
        check(table, "--imt MMI"),
        check(table, "--column MMI=MMI"),
        check(table.drop(columns="PGA"), BOORE),
    ):
        assert refused.code == 2 and "MMI is not supported" in refused.err
    assert any("MMI is not supported" in note for note in check(table).summary["notes"])
