"""Published layouts. Expected numbers are read off the files."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from oq_ngmm.base.errors import InputError
from oq_ngmm.fitting.flatfile import read_flatfile, records_from_frame
from oq_ngmm.fitting.flatfile.imt_headers import parse_header

pytestmark = pytest.mark.filterwarnings("ignore::oq_ngmm.base.errors.NgmmWarning")
G = 980.665


@pytest.mark.parametrize(
    ("name", "layout", "counts", "dropped", "first"),
    [
        (
            "flatfiles/nga_west2.csv",
            "nga_west2",
            (898, 25, 587),
            {"no usable motion": 26, "no station id": 4},
            {"ssn": "326", "mag": 7.36, "Rrup": 117.75, "Rjb": 114.62, "SA(1.0)": 0.1051025, "rake": 61},
        ),
        (
            "flatfiles/esm_2018.csv",
            "esm",
            (70, 23, 50),
            {"no moment magnitude": 28},
            {"ssn": "AC.FIER", "mag": 4.07, "Vs30": 374, "PGA": 0.1914145 / G, "PGV": 0.01157725},
        ),
        (
            "flatfiles/gem_global.csv",
            "gem_global",
            (52, 17, 28),
            {},
            {"PGA": 47.28767710117236 / G, "PGV": (1.4474425411 * 0.8917510063) ** 0.5, "rake": -80.48},
        ),
        (
            "flatfiles/gmprocess_rotd50.csv",
            "gmprocess",
            (10, 1, 10),
            {},
            {"ssn": "BK.BRIB", "PGA": 0.046477448, "PGV": 2.159949, "SA(0.01)": 0.046890902, "Rrup": 15.35},
        ),
        (
            "italy/ita18_pga.csv",
            "esm",
            (4784, 137, 923),
            {},
            {"PGA": 0.2756645 / G, "Rjb": 102.8, "rake": -90, "staLon": 15.9427},
        ),
    ],
)
def test_check_reads_each_sample_with_no_options(name, layout, counts, dropped, first, data, cli, tmp_path):
    lost = tmp_path / "dropped.csv"
    result = json.loads(
        cli("check", data / name, "--json", "-o", tmp_path / "clean.csv", "--dropped", lost).out
    )
    assert (result["layout"], result["dropped"]) == (layout, dropped)
    assert (result["records"], result["events"], result["stations"]) == counts
    assert counts[0] + len(pd.read_csv(lost)) == len((data / name).read_bytes().splitlines()) - 1
    clean = pd.read_csv(tmp_path / "clean.csv", dtype={"ssn": str})
    for column, value in first.items():
        assert clean[column][0] == (value if isinstance(value, str) else approx(value, rel=1e-12))
    again = read_flatfile(tmp_path / "clean.csv")
    assert again.layout == "plain"
    pd.testing.assert_frame_equal(again.table, read_flatfile(data / name).table, check_like=True)


def test_esm_takes_unsigned_components_where_rotd50_is_missing_and_keeps_usable_periods(data):
    raw = pd.read_csv(data / "flatfiles/esm_2018.csv", sep=";")
    raw = raw[raw.Mw.notna() | raw.EMEC_Mw.notna()].reset_index(drop=True)
    table = read_flatfile(data / "flatfiles/esm_2018.csv").table
    lacking = raw.rotD50_pga.isna()
    assert (raw.U_pga * raw.V_pga)[lacking].min() < 0
    assert table.PGA[lacking].tolist() == approx(
        (np.sqrt((raw.U_pga * raw.V_pga).abs()) / G)[lacking].tolist()
    )
    assert table["SA(4.0)"].notna().tolist() == (raw[["U_hp", "V_hp"]].max(axis=1) <= 0.2).tolist()
    assert (table.vs30measured == 1).tolist() == raw.vs30_m_sec.notna().tolist()


def test_ml_stands_for_mw_only_on_request(data):
    raw = pd.read_csv(data / "flatfiles/esm_2018.csv", sep=";")
    records = read_flatfile(data / "flatfiles/esm_2018.csv", ml_as_mw=True)
    assert records.table.mag.tolist() == raw.EMEC_Mw.fillna(raw.Mw).fillna(raw.ML).dropna().tolist()
    assert records.estimated["mag taken as ML, on request"] == len(records) - 70


def test_nga_west2_keeps_periods_down_to_the_lowest_usable_frequency_and_z2pt5_in_km(data):
    table = read_flatfile(data / "flatfiles/nga_west2.csv").table
    raw = pd.read_csv(data / "flatfiles/nga_west2.csv", index_col=0).loc[table.rsn.astype(int)]
    assert (
        table["SA(4.0)"].notna().tolist()
        == (raw["Lowest Usable Freq - Ave. Component (Hz)"] <= 0.25).tolist()
    )
    depth_m = raw["Northern CA/Southern CA - S4 Z2.5 (m)"].to_numpy()
    assert table.Z2pt5[depth_m >= 0].tolist() == approx(depth_m[depth_m >= 0] / 1000)


def test_gmprocess_minds_the_magnitude_type_and_prefers_pseudo_acceleration(data):
    raw = pd.read_csv(data / "flatfiles/gmprocess_rotd50.csv").drop(columns="SA(1.000)")
    raw["EarthquakeMagnitudeType"] = ["mww"] * 7 + ["ml", "ml", "md"]
    raw["SA(T=1.0000, D=0.050)"], raw["PSA(T=1.0000, D=0.050)"], raw["SA(T=1.0000, D=0.100)"] = 2.1, 2.0, 1.5
    assert records_from_frame(raw).table["SA(1.0)"].tolist() == [0.02] * 7
    assert len(records_from_frame(raw, ml_as_mw=True)) == 9


def test_the_esm_web_service_export_reads(tmp_path):
    (tmp_path / "web.csv").write_text(
        "esm_event_id;ev_latitude;ev_longitude;ev_depth_km;fm_type_code;mw;ml;m;network_code;station_code;"
        "st_latitude;st_longitude;preferred_vs30_m_s;vs30_m_s;vs30_m_s_wa;epi_dist;jb_dist;u_hp;v_hp;"
        "u_pga;v_pga;rotd50_pga;u_t90;rotd50_t1_000;rotd50_t5_000\n"
        "X-1;42;13;8;NF;5.1;5;5;IT;AAA;42.1;13;450;450;600;11;9;0.1;0.2;-40;90;65;7;20;1\n"
        "X-1;42;13;8;NF;5.1;5;5;IV;AAA;42.2;13;520;;610;22;;0.1;0.1;-20;45;;9;10;0.5\n"
        "X-2;42;13;8;;;4;4;IT;AAA;42.1;13;450;450;600;11;;0.1;0.1;4;9;6;5;2;0.1\n"
    )
    records = read_flatfile(tmp_path / "web.csv")
    assert (records.layout, records.imts) == ("esm_web", ("PGA", "SA(1.0)", "SA(5.0)"))
    assert records.table[["ssn", "Vs30", "vs30measured"]].to_numpy().tolist() == [
        ["IT.AAA", 450, 1],
        ["IV.AAA", 520, 0],
    ]
    assert records.table.PGA.tolist() == approx([65 / G, 30 / G])
    assert records.usable("SA(5.0)").tolist() == [False, True]
    assert records.dropped == {"no moment magnitude": 1}


def test_openquake_parameter_names_read_as_ours(frame):
    names = {"eqid": "event_id", "ssn": "site_id", "eqLat": "hypo_lat", "eqLon": "hypo_lon"}
    records = records_from_frame(
        frame.rename(columns=names | {"staLat": "lat", "staLon": "lon", "Rrup": "rrup"})
    )
    assert records.layout == "openquake"
    pd.testing.assert_frame_equal(records.table, frame)


@pytest.mark.parametrize(
    ("header", "imt", "unit"),
    [
        ("T0.010S", "SA(0.01)", None),
        ("ROTD50 T10_000", "SA(10.0)", None),
        ("SA（0.2）", "SA(0.2)", None),
        ("sa(0,2)", "SA(0.2)", None),
        ("PSA_0p3 [gal]", "SA(0.3)", "cm/s2"),
        ("SA 1.0s (m/s^2)", "SA(1.0)", "m/s2"),
        ("PGA (%g)", "PGA", "%g"),
        ("Pga Rot D50", "PGA", None),
        ("pga_g", "PGA", "g"),
        ("PGV (cm/sec)", "PGV", "cm/s"),
    ],
)
def test_a_header_gives_its_imt_and_unit(header, imt, unit):
    assert (parse_header(header).imt, parse_header(header).unit) == (imt, unit)


@pytest.mark.parametrize(
    "header",
    ["U_T90", "sigma_ln_PGA", "EPGA", "PGA.1", "PGA_sigma", "SamplingRate", "SA(0)", "psa03", "psa10"],
)
def test_other_columns_are_no_motions(header):
    assert parse_header(header) is None


@pytest.fixture
def ngmm_tools():
    # In UTM 11N, easting 500 km is 117° W, and northing 3,762.156 km is 34° N.
    return pd.DataFrame(
        {"eqid": 1, "ssn": [1, 2], "eqX": 500.0, "eqY": 3762.156, "staX": 500.0, "staY": [3782.156, 3862.156]}
    ).assign(UTMzone="11S", Rrup=[20.0, 100.0], x_2=[3.0, 4.5], x_3=[-1.0, -0.5], tot=[0.3, -0.2])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"tot_imt": "PGA"},
        {"tot_omits": "nothing"},
        {"columns": {"res_PGA": "tot"}},
        {"tot_imt": "PGA", "tot_omits": "all"},
    ],
)
def test_tot_is_refused_until_its_imt_and_what_it_omits_are_named(ngmm_tools, options):
    with pytest.raises(InputError, match="tot_omits='nothing'"):
        records_from_frame(ngmm_tools, **options)


def test_every_form_of_tot_gives_the_same_residuals(ngmm_tools):
    type2 = ngmm_tools.assign(tot=[0.3 - 0.1, -0.2 - 0.5])
    type3 = ngmm_tools.assign(tot=[0.3 - 0.1 - 3.6 + 0.6, -0.2 - 0.5 - 5.4 + 0.3])
    for table, omits in (
        (ngmm_tools, "nothing"),
        (type2, {"attenuation": -0.005}),
        (type3, "attenuation=-0.005,spreading=-1.2,vs30=-0.6"),
    ):
        records = records_from_frame(table, tot_imt="sa(1)", tot_omits=omits)
        assert records.table["res_SA(1.0)"].tolist() == approx([0.3, -0.2])


@pytest.mark.parametrize(
    ("zone", "northing", "crs", "lat"),
    [
        ("11S", 3762.156, "EPSG:32611", 34),
        ("11S", 6237.844, "EPSG:32711", -34),
        ("11H", 6237.844, "EPSG:32711", -34),
    ],
)
def test_a_zone_letter_may_be_a_band_or_a_hemisphere(ngmm_tools, zone, northing, crs, lat):
    table = ngmm_tools.assign(UTMzone=zone, eqY=northing, staY=northing + 20)
    records = records_from_frame(table, tot_imt="PGA", tot_omits="nothing")
    assert (records.layout, records.crs) == ("ngmm_tools", crs)
    assert records.table.loc[0, ["eqLon", "eqLat"]].tolist() == approx([-117, lat], abs=1e-5)
