"""GeoNet's flatfile as published, its sister files, and NZGMDB's headers."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from oq_ngmm.base.errors import InputError, NgmmWarning
from oq_ngmm.fitting.flatfile import read_flatfile, records_from_frame, with_residuals
from support.direct import direct

pytestmark = pytest.mark.filterwarnings("ignore::oq_ngmm.base.errors.NgmmWarning")


@pytest.fixture(scope="module")
def path(data):
    return data / "new_zealand/NZdatabase_flatfile_PSA_05pc.csv"


@pytest.fixture(scope="module")
def raw(path):
    return pd.read_csv(path, dtype={"CuspID": str}, na_values=-99999)


def test_the_file_is_read_with_no_options(path, raw, cli, tmp_path):
    found = json.loads(cli("check", path, "--json", "-o", tmp_path / "clean.csv").out)
    assert (found["layout"], found["records"], found["component"]) == ("geonet", 4284, "RotD50")
    assert {"Ry_km", "HypN", "PGA_RotD100"} <= set(found["ignored"])
    clean = pd.read_csv(tmp_path / "clean.csv")
    for name, expected in {
        "SA(0.2)": raw["f5.0000SA_RotD50"].where(raw.fmin <= 5),
        "SA(5.0)": raw["f0.2000SA_RotD50"].where(raw.fmin <= 0.2),
        "PGV": 100 * raw.PGV_RotD50,
        "Z1pt0": raw.Z1,
    }.items():
        np.testing.assert_allclose(clean[name], expected)


@pytest.mark.engine
def test_crustal_residuals_are_the_known_ones(path):
    records = with_residuals(read_flatfile(path, where={"TectClass": "Crustal"}), "BooreEtAl2014", "PGA")
    assert [records.summary()[name] for name in ("records", "events", "stations")] == [2319, 135, 349]
    assert records.table.res_PGA.agg(["mean", "std"]).tolist() == approx([-0.10, 0.80], abs=0.005)


@pytest.mark.engine
@pytest.mark.parametrize(
    ("kind", "backbone"), [("Slab", "ParkerEtAl2020SSlab"), ("Interface", "ParkerEtAl2020SInter")]
)
def test_subduction_residuals_equal_direct_calls(path, raw, kind, backbone):
    records = with_residuals(read_flatfile(path, where={"TectClass": kind}), backbone, "PGA")
    rows = raw[raw.TectClass == kind]
    depth = {"hypo_depth": rows.HypDepth_km} if kind == "Slab" else {}
    medians = direct(backbone, "PGA", mag=rows.Mw, rrup=rows.Rrup_km, vs30=rows.Vs30, **depth)
    assert records.table.res_PGA.to_numpy() == approx(np.log(rows.PGA_RotD50) - medians, abs=1e-9)


def test_where_takes_several_values_and_columns_and_names_what_is_not_there(raw):
    found = records_from_frame(raw, where={"tectclass": "slab,Interface", "Mw": [5.8, "5.90"]})
    assert len(found) == len(raw.query("TectClass != 'Crustal' and Mw in (5.8, 5.9)")) > 0
    assert len(found) + sum(found.dropped.values()) == len(raw)
    with pytest.raises(InputError, match=r"never 'Crust'.*'Crustal'"):
        records_from_frame(raw, where={"TectClass": "Crust"})
    with pytest.warns(NgmmWarning, match="never 'Outer'"):
        records_from_frame(raw, where={"TectClass": "Slab,Outer"})
    with pytest.raises(InputError, match="Regime"):
        records_from_frame(raw, where={"Regime": "Slab"})


def test_another_component_is_read_on_request(raw):
    found = records_from_frame(raw.tail(50), component="RotD100")
    assert found.component == "RotD100"
    assert found.table["SA(0.2)"].tolist() == raw["f5.0000SA_RotD100"].tail(50).tolist()
    with pytest.raises(InputError, match="no vertical"):
        records_from_frame(raw.tail(50), component="vertical")


def test_another_damping_is_refused(raw, tmp_path):
    raw.tail(50).to_csv(tmp_path / "NZdatabase_flatfile_PSA_10pc.csv", index=False)
    with pytest.raises(InputError, match="10 % damping"):
        read_flatfile(tmp_path / "NZdatabase_flatfile_PSA_10pc.csv")


@pytest.mark.parametrize(
    ("spectra", "peaks", "component"),
    [("_Vert", "", "vertical"), ("_LHC", "_LHC", "larger"), ("_GM", "_GM", "geomean")],
)
def test_a_sister_file_gives_its_own_component(raw, spectra, peaks, component):
    sister = raw.tail(50).drop(columns=raw.filter(like="RotD100").columns)
    sister.columns = [name.replace("_RotD50", spectra if "SA" in name else peaks) for name in sister]
    found = records_from_frame(sister)
    assert set(found.components.values()) == {component}
    pd.testing.assert_frame_equal(found.table, records_from_frame(raw.tail(50)).table)


def test_nzgmdbs_headers_give_the_same_records(raw):
    names = {
        "CuspID": "evid",
        "Origin_time": "datetime",
        "SiteCode": "sta",
        "Record": "record_id",
        "Mw": "mag",
        "TectClass": "tect_class",
    }
    names |= {"HypLat": "ev_lat", "HypLon": "ev_lon", "HypDepth_km": "ev_depth", "ZTOR_km": "z_tor"}
    names |= {"StationLat": "sta_lat", "StationLon": "sta_lon", "Vs30": "Vs30", "Z1": "Z1.0", "Tsite": "T0"}
    names |= {
        "Strike": "strike",
        "Dip": "dip",
        "Rake": "rake",
        "WIDTH_km": "f_width",
        "LENGTH_km": "f_length",
    }
    names |= {f"R{name}_km": f"r_{name}" for name in ("epi", "hyp", "jb", "rup", "x", "y")}
    names |= {"fmin": "fmin_mean_X", "PGA_RotD50": "PGA", "f0.2000SA_RotD50": "pSA_5.0"}
    rows = raw.iloc[2000:2100]
    other = rows[list(names)].rename(columns=names)
    other = other.assign(PGV=100 * rows.PGV_RotD50, component="rotd50", mag_type="Mw", r_tvz=0, Vs30_std=0.3)
    found = records_from_frame(other.assign(fmin_mean_Y=0.01, fmin_mean_Z=0.02, z_bor=20.0))
    assert (found.layout, found.component, found.imts) == ("nzgmdb", "RotD50", ("PGA", "PGV", "SA(5.0)"))
    assert not found.likely and not found.doubts
    expected = records_from_frame(rows).table
    pd.testing.assert_frame_equal(found.table, expected.drop(columns=expected.filter(regex=r"SA\((?!5.0)")))
