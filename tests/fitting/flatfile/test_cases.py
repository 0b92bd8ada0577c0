"""Files that were once misread without a word. Those in cases/ are invented."""

import gzip
import json
import resource
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

CASES = Path(__file__).with_name("cases")
SLAB = "--units cm/s2 --imt PGA --backbone AbrahamsonEtAl2015SSlab --set backarc=0"


def case(name):
    return pd.read_csv(CASES / f"{name}.csv")


@pytest.mark.engine
def test_one_large_value_does_not_let_km_pass_as_metres(check):
    options = "--backbone AbrahamsonEtAl2014 --set vs30measured=0"
    refused = check("z1_in_km", options)
    assert refused.code == 2 and "--column-units Z1pt0=km" in refused.err
    last = check("z1_in_km", f"{options} --column-units Z1pt0=km").last
    assert (last["Z1pt0"], last["res_SA(1.0)"]) == approx((3050, 0.295), abs=5e-4)


@pytest.mark.engine
def test_a_slab_event_has_its_own_depth_or_none(check):
    last = check("deep_events", SLAB).last
    assert (last["Zhyp"], last["res_PGA"]) == approx((130, 0.046), abs=5e-4)
    without = case("deep_events").drop(columns="hypocenter_depth")
    refused = check(without, SLAB)
    assert refused.code == 2 and "--fill hypo_depth=" in refused.err
    assert check(without, f"{SLAB} --fill hypo_depth=130").last["res_PGA"] == approx(0.046, abs=5e-4)


@pytest.mark.engine
def test_a_deep_event_gets_no_crustal_dip_or_width_but_keeps_its_point_source_distances(check):
    options = "--units cm/s2 --imt PGA --backbone"
    refused = check("deep_events", f"{options} CampbellBozorgnia2014")
    assert refused.code == 2 and "--fill dip=" in refused.err and "--fill width=" in refused.err
    assert check("deep_events", f"{options} BooreEtAl2014").last["Rjb"] == approx(0.45 * 110.95, abs=0.1)


def test_egsims_filters_and_units_of_cav_and_arias_intensity_are_read(check):
    found = check("deep_events", "--units cm/s2")
    assert "SA(5.0)" not in found.summary["imts"]
    assert (found.last["CAV"], found.last["IA"]) == approx((0.153, 0.025), abs=1e-4)


def test_nga_sub_is_read_whole(check):
    found = check("nga_sub")
    assert found.summary["imts"] == ["PGA", "SA(0.2)", "SA(1.0)"] and not found.summary["ignored"]
    assert found.last[["Vs30", "Z2pt5", "cpLat", "cpLon", "SA(0.2)"]].tolist() == [400, 3, 35.02, 135, 0.2]
    assert found.summary["columns"]["Z2pt5"] == "Z2pt5_selected_for_analysis_m"
    assert found.summary["column_units"]["Z2pt5"] == "m"


@pytest.mark.engine
def test_vertical_motions_go_with_vertical_backbones_alone(check, tmp_path):
    found = check("vertical")
    assert (found.summary["component"], found.summary["imts"]) == ("vertical", ["PGA"])
    for given in "vertical", pd.read_csv(tmp_path / "clean.csv"):
        refused = check(given, "--backbone BooreEtAl2014")
        assert refused.code == 2 and "holds vertical motions" in refused.err
    assert check("vertical", "--backbone BozorgniaCampbell2016").code == 0


@pytest.mark.engine
def test_a_vertical_backbone_is_refused_for_horizontal_motions(data, cli, tmp_path):
    options = "--backbone", "BozorgniaCampbell2016", "-o", tmp_path / "m.h5"
    refused = cli("fit", data / "flatfiles/nga_west2.csv", *options)
    assert refused.code == 2 and "predicts vertical" in refused.err


def test_pgv_in_metres_is_stopped_without_a_backbone(check, cli, tmp_path):
    fitted = cli("fit", CASES / "pgv_in_m_per_s.csv", "--form", "ita18", "-o", tmp_path / "m.h5")
    for refused in check("pgv_in_m_per_s"), fitted:
        assert refused.code == 2 and "--pgv-units m/s" in refused.err
    assert check("pgv_in_m_per_s", "--pgv-units m/s").last["PGV"] == approx(4)
    assert check("pgv_in_m_per_s", "--imt PGA").code == 0


def test_the_moment_magnitude_wins_and_is_named(check):
    found = check("two_magnitudes")
    assert (found.last["mag"], found.summary["columns"]["mag"]) == (6.0, "Mw")
    assert "Mw is used" in found.err
    assert check("two_magnitudes", "--column mag=Mag").last["mag"] == 6.5


def test_periods_of_whole_seconds_are_read(check):
    last = check("whole_seconds").last
    assert last[["PGA", "SA(1.0)", "SA(2.0)", "SA(10.0)"]].tolist() == [0.05, 0.05, 0.02, 0.001]


def test_a_column_that_set_replaces_is_not_judged(check):
    found = check("depth_in_m", "--set hypo_depth=10")
    assert (found.summary["records"], found.last["Zhyp"]) == (6, 10)
    assert "--column-units Zhyp=m" in check("depth_in_m").err
    assert check("depth_in_m", "--column-units Zhyp=m").last["Zhyp"] == 10


def test_residuals_of_average_spectral_acceleration_are_read(check):
    found = check(case("two_magnitudes").rename(columns={"PGA": "res_AvgSA(1.0)"}))
    assert found.last["res_AvgSA(1.0)"] == 0.05


@pytest.mark.engine
def test_nothing_is_estimated_past_a_column_that_may_hold_it(check):
    table = case("two_magnitudes").drop(columns="Mag").assign(top=3.0)
    options = "--backbone CampbellBozorgnia2014"
    asked = check(table, options)
    assert asked.code == 2 and "--column Ztor=top" in asked.err and "--column Ztor= " in asked.err
    assert check(table, f"{options} --column Ztor=top").last["Ztor"] == 3
    assert any(
        how.startswith("Ztor") for how in check(table, f"{options} --column Ztor=").summary["estimated"]
    )
    assert check(table, "--backbone BooreEtAl2014").code == 0


def test_periods_are_not_kept_past_a_column_that_may_limit_them(check):
    assert "no column of usable periods" in " ".join(check("whole_seconds").summary["notes"])
    table = case("whole_seconds").assign(corner_freq=0.25)
    asked = check(table)
    assert asked.code == 2 and "--column highpass_1=corner_freq" in asked.err
    assert check(table, "--column highpass_1=corner_freq").summary["imts"][-1] == "SA(2.0)"
    assert check(table, "--column highpass_1=").summary["imts"][-1] == "SA(10.0)"


def test_a_bare_depth_is_the_hypocentres_only_if_the_distances_say_so(check):
    table = case("deep_events").rename(columns={"hypocenter_depth": "depth"})
    assert check(table, "--units cm/s2").last["Zhyp"] == 130
    asked = check(table.assign(depth=30), "--units cm/s2")
    assert "Zhyp" not in asked.last and "--column Zhyp=depth" in asked.err


@pytest.mark.parametrize(
    ("column", "cell"),
    [("Longest_Usable_Period_for_PSa_Ave_Component_sec", "#DIV/0!"), ("Z2pt5_selected_for_analysis_m", "?3")],
)
def test_one_bad_cell_does_not_hide_a_column_that_is_known_by_its_words(check, column, cell):
    table = case("nga_sub").astype({column: object})
    table.loc[2, column] = cell
    refused = check(table)
    assert refused.code == 2 and f"line 4: {column}" in refused.err


def test_all_missing_columns_are_named_at_once(check):
    refused = check(case("two_magnitudes").drop(columns=["ssn", "eqLat", "staLon"]))
    assert all(f"--column {role}=NAME" in refused.err for role in ("ssn", "eqLat", "staLon"))


@pytest.mark.slow
def test_too_many_cells_in_a_small_gzip_are_refused_before_the_memory_fills(tmp_path):
    header = ",".join(f"c{index}" for index in range(1000)).encode() + b"\n"
    block = gzip.compress((b"1," * 999 + b"1\n") * 5200, 1)
    (tmp_path / "f.csv.gz").write_bytes(gzip.compress(header) + block * 100)
    outcome = subprocess.run(
        [sys.executable, "-m", "oq_ngmm", "check", tmp_path / "f.csv.gz"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31)),
        capture_output=True,
        text=True,
        check=False,
    )
    assert outcome.returncode == 2 and "limit of 500,000,000 cells" in outcome.stderr


@pytest.mark.slow
@pytest.mark.engine
@pytest.mark.parametrize(("options", "component"), [("", "larger"), ("--component RotD50", "RotD50")])
def test_the_bundle_and_its_report_keep_what_was_read(options, component, cli, tmp_path):
    table = case("two_magnitudes").assign(**{"<b>note</b>": "x"}, PGA=np.geomspace(0.15, 0.04, 6))
    table.to_csv(tmp_path / "f.csv", index=False)
    how = "--backbone", "AmbraseysEtAl2005", "--model", "ergodic", *options.split()
    assert cli("fit", tmp_path / "f.csv", *how, "-o", tmp_path / "m.h5").code == 0
    info = json.loads(cli("info", tmp_path / "m.h5", "--json").out)
    assert (info["component"], info["provenance"]["columns"]["mag"]["header"]) == (component, "Mw")
    assert cli("report", tmp_path / "m.h5", "-o", tmp_path / "r.html").code == 0
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "&lt;b&gt;note" in page and "<b>note" not in page
