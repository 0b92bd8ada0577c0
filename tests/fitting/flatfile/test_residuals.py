"""Residuals and backbones, against direct calls of the engine."""

import inspect
import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from pytest import approx

from oq_ngmm.base.columns import PARAMETERS, MissingParameter, parameter_of
from oq_ngmm.base.errors import InputError, NgmmWarning
from oq_ngmm.engine.backbone.building import (
    backbone_values,
    build_gsim,
    is_japanese,
    parse_backbone,
)
from oq_ngmm.engine.backbone.contexts import required_columns
from oq_ngmm.fitting.flatfile import read_flatfile, records_from_frame, with_residuals
from oq_ngmm.model.backbone import Backbone
from support.direct import direct

pytestmark = [pytest.mark.engine, pytest.mark.filterwarnings("ignore::oq_ngmm.base.errors.NgmmWarning")]


def ln_medians(backbone, table, imts):
    return backbone_values(backbone, table, imts)[0]


def test_nga_west2_residuals_equal_direct_calls_and_follow_the_published_ones(data):
    path = data / "flatfiles/nga_west2.csv"
    table = with_residuals(read_flatfile(path), parse_backbone("CampbellBozorgnia2014"), ["PGA"]).table
    raw = pd.read_csv(path, index_col=0).loc[table.rsn.astype(int)].replace(-999, np.nan)
    vs30 = raw["Vs30 (m/s) selected for analysis"]
    z2pt5_m = raw["Northern CA/Southern CA - S4 Z2.5 (m)"].fillna(
        raw["Northern CA/Southern CA - H11 Z2.5 (m)"]
    )
    medians = direct(
        "CampbellBozorgnia2014",
        "PGA",
        mag=raw["Earthquake Magnitude"],
        rake=raw["Rake Angle (deg)"],
        dip=raw["Dip (deg)"],
        ztor=raw["Depth to Top Of Fault Rupture Model"],
        width=raw["Fault Rupture Width (km)"],
        hypo_depth=raw["Hypocenter Depth (km)"],
        rrup=raw["ClstD (km)"],
        rjb=raw["Joyner-Boore Dist. (km)"],
        rx=raw["Rx"],
        vs30=vs30,
        z2pt5=(z2pt5_m / 1000).fillna(np.exp(7.089 - 1.144 * np.log(vs30))),
    )
    assert table.res_PGA.tolist() == approx((np.log(raw["PGA (g)"]) - medians).tolist(), abs=1e-9)
    shared = table.merge(pd.read_csv(data / "california/cb14_residuals.csv", dtype={"rsn": str}), on="rsn")
    assert len(shared) == 609
    assert shared.res_PGA_x.corr(shared.res_PGA_y) > 0.97


def test_italian_residuals_equal_direct_calls(data):
    raw = pd.read_csv(data / "italy/ita18_pga.csv")[::40]
    records = with_residuals(
        read_flatfile(data / "italy/ita18_pga.csv"), parse_backbone("LanzanoEtAl2019_RJB_OMO")
    )
    rake = raw.fm_type_code.map({"NF": -90, "SS": 0, "TF": 90})
    medians = direct(
        "LanzanoEtAl2019_RJB_OMO", "PGA", mag=raw.mag, rjb=raw.JB_complete, vs30=raw.vs30, rake=rake
    )
    assert records.table.res_PGA[::40].tolist() == approx(
        (np.log(raw.rotD50_pga / 980.665) - medians).tolist()
    )


def test_esm_rows_with_a_moment_magnitude_get_residuals(data):
    path, backbone = data / "flatfiles/esm_2018.csv", parse_backbone("KothaEtAl2020ESHM20")
    with pytest.raises(MissingParameter, match=r"settings=\{'region': 0"):
        with_residuals(read_flatfile(path), backbone)
    records = with_residuals(read_flatfile(path, settings={"region": 0}), backbone)
    assert records.dropped == {"no moment magnitude": 28, "no Vs30": 4}
    site = {"vs30": 374, "vs30measured": True, "region": 0}
    [median] = direct("KothaEtAl2020ESHM20", "PGA", mag=[4.07], rjb=65.3, hypo_depth=28.26, **site)
    assert records.table.res_PGA[0] == approx(np.log(0.1914145 / 980.665) - median)
    filled = with_residuals(read_flatfile(path, settings={"region": 0}, fill={"vs30": 400}), backbone)
    assert filled.usable("PGA").sum() == 70


@pytest.mark.parametrize(
    ("factor", "units", "message"),
    [
        (100, "g", "100: if so, give units='%g'"),
        (981, "g", "981: .*units='cm/s2'"),
        (1, "cm/s2", "below.*981: .* g"),
    ],
)
def test_motions_in_other_units_stop_the_run(frame, factor, units, message):
    records = records_from_frame(frame.assign(PGA=frame.PGA * factor), units=units)
    with pytest.raises(InputError, match=message):
        with_residuals(records, parse_backbone("BooreEtAl2014"))


def test_one_column_in_other_units_stops_the_run(frame):
    table = frame.assign(**{"SA(0.01)": frame.PGA, "SA(0.02)": frame.PGA * 100})
    with pytest.raises(InputError, match=r"SA\(0.02\) is typically"):
        with_residuals(records_from_frame(table), parse_backbone("BooreEtAl2014"))


def test_a_period_beyond_the_backbone_is_left_out_unless_it_was_asked_for(frame):
    records, backbone = (
        records_from_frame(frame.assign(**{"SA(20.0)": 1e-5})),
        parse_backbone("BooreEtAl2014"),
    )
    with pytest.warns(NgmmWarning, match=r"no SA\(20.0\): left out"):
        assert with_residuals(records, backbone).imts == ("PGA",)
    with pytest.raises(InputError, match=r"SA\(20.0\)"):
        with_residuals(records, backbone, ["SA(20)"])


SCENARIOS = pd.DataFrame({"mag": [6.5, 5.0, 6.5], "Rjb": [10.0, 30, 50], "Vs30": 400.0, "rake": 0.0}).eval(
    "Rrup = Rjb"
)


def test_medians_use_settings_count_estimates_and_are_nan_where_a_row_is_unknown():
    table = SCENARIOS.drop(columns=["Vs30", "rake"]).assign(mag=[6.5, np.nan, 6.5])
    with pytest.warns(NgmmWarning, match="in 3 of 3 rows: rake"):
        medians = ln_medians(Backbone("BooreEtAl2014", settings={"vs30": 400.0}), table, ["PGA"])[0]
    assert np.isnan(medians[1])
    assert medians[::2] == approx(direct("BooreEtAl2014", "PGA", mag=6.5, rjb=[10, 50], vs30=400, rake=0))


def test_the_sigmas_are_the_published_ones():
    # Boore and others (2014), PGA, from M 5.5 up, within 110 km and above 300 m/s.
    values = backbone_values(parse_backbone("BooreEtAl2014"), SCENARIOS, ["PGA"])
    assert values[1:, 0, 0] == approx([np.hypot(0.348, 0.495), 0.348, 0.495])


def test_arguments_reach_the_gsim_however_they_are_typed():
    plain = ln_medians(parse_backbone("BooreEtAl2014"), SCENARIOS, ["PGA"])
    for gap in "\n  ", "\\n":
        text = f"[ModifiableGMPE] gmpe.BooreEtAl2014 = {{}}{gap}set_scale_median_scalar.scaling_factor = 2.0"
        assert ln_medians(parse_backbone(text), SCENARIOS, ["PGA"]) == approx(plain + np.log(2))


@pytest.fixture
def table_file(tmp_path):
    from openquake.hazardlib import gsim

    (tmp_path / "tables").mkdir()
    shipped = next(Path(gsim.__file__).parent.rglob("Wcrust_med_clC.hdf5"))
    return Path(shutil.copy(shipped, tmp_path / "tables" / "mine.hdf5"))


@pytest.mark.parametrize("head", ["[GMPETable]", "[ModifiableGMPE.gmpe.GMPETable]"])
def test_a_table_backbone_works_from_its_embedded_bytes_alone(head, table_file, tmp_path):
    backbone = parse_backbone(f'{head}\ngmpe_table = "tables/mine.hdf5"', tmp_path)
    distance = build_gsim(parse_backbone(f'[GMPETable]\ngmpe_table = "{table_file}"')).distance_type
    text = '[GMPETable]\ngmpe_table = "mine.hdf5"'
    expected = direct(text, "SA(1.0)", table_file.parent, mag=SCENARIOS.mag, **{distance: SCENARIOS.Rjb})
    assert backbone.files == {"mine.hdf5": table_file.read_bytes()}
    table_file.unlink()
    uncached = Backbone(backbone.text + "\n# elsewhere", backbone.files)
    assert ln_medians(uncached, SCENARIOS.eval("rhypo = Rjb"), ["SA(1.0)"])[0] == approx(expected)


def test_beyond_a_tables_last_distance_there_is_no_median(table_file):
    backbone = parse_backbone(f'[GMPETable]\ngmpe_table = "{table_file}"')
    assert np.isnan(ln_medians(backbone, SCENARIOS.assign(Rjb=5000.0, rhypo=5000.0), ["PGA"])).all()


@pytest.mark.parametrize(
    "text", ["Boore2015NGAEastA04", '[NGAEastGMPE]\ngmpe_table = "NGAEast_BOORE_A04_J15.hdf5"']
)
def test_tables_that_ship_with_the_engine_are_not_embedded(text):
    backbone = parse_backbone(text)
    assert not backbone.files
    expected = direct(text, "PGA", mag=SCENARIOS.mag, rrup=SCENARIOS.Rrup, vs30=400)
    assert ln_medians(backbone, SCENARIOS, ["PGA"])[0] == approx(expected)


def test_a_stored_backbone_opens_no_file_outside_its_own(table_file, monkeypatch):
    monkeypatch.chdir(table_file.parent)
    for head in "[GMPETable]", "[ModifiableGMPE.gmpe.GMPETable]":
        for name in table_file, "mine.hdf5", "../tables/mine.hdf5":
            with pytest.raises(InputError, match=r"is a path|cannot be built"):
                build_gsim(Backbone(f'{head}\ngmpe_table = "{name}"'))
    with h5py.File("linked.hdf5", "w") as file:
        file["Mw"] = h5py.ExternalLink(str(table_file), "Mw")
    with pytest.raises(InputError, match="holds links"):
        parse_backbone('[GMPETable]\ngmpe_table = "linked.hdf5"')
    with pytest.raises(InputError, match="plain GeoJSON"):
        build_gsim(Backbone('[ZhaoEtAl2016SSlabPErg]\nvolc_arc_file = "a"', {"a": bytes(table_file)}))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("campbellbozorgnia14", "Is it CampbellBozorgnia2014"),
        ("", "not one GSIM"),
        ("[BooreEtAl2014]\n[BooreAtkinson2008]", "not one GSIM"),
        ("[BooreEtAl2014]\nregoin = 'JPN'", "regoin"),
        ("[Boore2015NGAEastA04]\nsite_epsilon = 1", "alias, which takes no arguments"),
        ("[GMPETable]\ngmpe_table = 0", "name of a file"),
        ("[GMPETable]\ngmpe_table = 'nowhere.hdf5'", "nowhere.hdf5"),
        ("[CanadaSHM6_StableCrust_NGAEast]\nsubmodel = '../x'", "is a path"),
        ("[ModifiableGMPE]\ngmpe.BooreEtAl2014 = {}\nfrom_string = {}", "no modification 'from_string'"),
        ("[NonErgodicGMPE]", "cannot be a backbone"),
        ("[NSHMP2014]\ngmpe_name = 'BooreEtAl2014'\nsgn = 0", "mixture"),
    ],
)
def test_a_bad_backbone_is_refused_by_cause(text, message):
    with pytest.raises(InputError, match=message):
        parse_backbone(text)


def test_a_japanese_backbone_is_known_for_one():
    assert is_japanese(parse_backbone("[CampbellBozorgnia2014]\nSJ = true"))
    assert not is_japanese(parse_backbone("CampbellBozorgnia2014"))


def test_a_region_that_is_text_is_refused_only_by_a_backbone_that_reads_it(frame):
    records = records_from_frame(frame.assign(region="Umbria", vs30measured="yes"))
    assert len(with_residuals(records, parse_backbone("BooreEtAl2014"))) == 6
    with pytest.raises(InputError, match="region is 'Umbria'"):
        with_residuals(records, parse_backbone("KothaEtAl2020ESHM20"))


def test_the_reader_knows_every_parameter_of_every_gsim():
    assert required_columns(build_gsim(Backbone("BooreEtAl2014"))) == ["Rjb", "Vs30", "mag", "rake"]
    from openquake.hazardlib.gsim.base import registry

    required = set()
    for gsim in filter(inspect.isclass, registry.values()):
        for kind in "DISTANCES", "SITES_PARAMETERS", "RUPTURE_PARAMETERS":
            names = getattr(gsim, f"REQUIRES_{kind}")
            required |= names if isinstance(names, frozenset) else set()
    assert required <= set(map(parameter_of, PARAMETERS))


def test_a_backbone_that_reads_what_it_does_not_declare_is_refused_for_that(frame, monkeypatch):
    backbone = Backbone("BooreEtAl2014")
    monkeypatch.setattr(type(build_gsim(backbone)), "REQUIRES_SITES_PARAMETERS", frozenset())
    with pytest.raises(InputError, match="reads the site parameter vs30 without declaring it"):
        with_residuals(records_from_frame(frame), backbone)


def test_a_stored_setting_completes_records_that_lack_its_column(frame):
    records = records_from_frame(frame.drop(columns="Vs30"))
    stored = with_residuals(records, Backbone("BooreEtAl2014", settings={"vs30": 400.0}))
    given = with_residuals(records_from_frame(frame.assign(Vs30=400)), Backbone("BooreEtAl2014"))
    assert stored.table.res_PGA.tolist() == given.table.res_PGA.tolist()
