"""A job sees the backbone that the residuals were taken from, or stops."""

import json
import logging
import shutil

import numpy as np
import pandas as pd
import pytest
from openquake.baselib import __version__ as engine_version
from openquake.hazardlib import valid
from openquake.hazardlib.contexts import simple_cmaker
from pytest import approx

from oq_ngmm import InputError, NgmmWarning, load, merge
from oq_ngmm.engine.plugin.gsim import NonErgodicGMPE
from oq_ngmm.engine.plugin.payload import RECENT
from oq_ngmm.fitting import fit, read_flatfile, records_from_frame
from support.cases import CASES, RECORDS
from support.direct import direct
from support.engine import copy_job, edit_job, ours, run_job, small_job
from support.site_studies import study

pytestmark = pytest.mark.engine

IMT = "SA(3.0)"
BASIN = CASES / "jobs" / "basin"
OF_0_2 = CASES.parent / "bundle" / "release_0_2" / "basin.h5"
TAKES_THE_MARK = not engine_version.startswith("3.23")
"""That engine refuses -999 in a site model, and its GSIMs have no relations of their own."""

NAMES = {"eqLon": "hypo_lon", "eqLat": "hypo_lat", "Zhyp": "hypo_depth", "staLon": "lon", "staLat": "lat"}


def in_the_gsim(bundle, table, **arguments):
    """ln medians from the engine's own ContextMaker, with its mark for what is unknown."""
    maker = simple_cmaker([NonErgodicGMPE(bundle_file=str(bundle), **arguments)], [IMT])
    ctx = maker.new_ctx(len(table))
    for column in table.columns.drop(["eqid", "ssn", IMT]):
        if (name := NAMES.get(column, column.lower())) in ctx.dtype.names:
            ctx[name] = table[column].fillna(-999)
    return maker.get_mean_stds([ctx])[0, 0, 0]


@pytest.fixture(scope="module")
def records():
    """Of which every second station has basin depths."""
    table = pd.read_csv(BASIN / "records.csv")
    known = table.ssn.str[1:].astype(int) % 2 == 1
    return table.assign(Z1pt0=np.where(known, 300.0, np.nan), Z2pt5=np.where(known, 2.0, np.nan))


@pytest.mark.parametrize(
    ("backbone", "options"),
    [
        ("SiEtAl2020SInter", {}),
        ("SiEtAl2020SInter", {"fill": {"z2pt5": 0.7}}),
        ("[KuehnEtAl2020SInter]\nregion = 'JPN'", {}),
        ("[KuehnEtAl2020SInter]\nregion = 'NZL'", {}),
        ("[AbrahamsonGulerce2020SInter]\nregion = 'JPN'", {}),
        ("Bradley2013", {}),
        ("AbrahamsonEtAl2014", {}),
        ("CampbellBozorgnia2014", {}),
    ],
)
def test_the_gsim_has_the_residuals_medians_with_depths_known_and_unknown(
    records, backbone, options, tmp_path
):
    records.to_csv(tmp_path / "records.csv", index=False)
    model = fit(read_flatfile(tmp_path / "records.csv", **options), backbone, model="ergodic")
    model.save(tmp_path / "m.h5")
    first = (records.eqid == 1).to_numpy()  # one magnitude, which the engine leaves in its order
    predicted = model.predict(records[first])
    of_the_residuals = np.log(records[IMT]) - model.fits[IMT].response
    in_job = in_the_gsim(tmp_path / "m.h5", records[first])
    assert in_job - predicted.adjustment.to_numpy() == approx(of_the_residuals[first].to_numpy(), abs=1e-5)
    assert in_job == approx(predicted.ln_median.to_numpy(), abs=1e-5)


def test_a_depth_that_was_set_for_all_records_stands_for_an_unknown_one(records, tmp_path):
    fit(read_flatfile(BASIN / "records.csv", settings={"z2pt5": 0.7}), "SiEtAl2020SInter").save(
        tmp_path / "m.h5"
    )
    table = records[:5].assign(clon=records.eqLon, clat=records.eqLat)
    unknown, given = (in_the_gsim(tmp_path / "m.h5", table.assign(Z2pt5=depth)) for depth in (np.nan, 0.7))
    assert unknown == approx(given, abs=1e-6)


@pytest.mark.parametrize("release", ["now", "0.2"])
def test_with_an_unknown_basin_depth_a_job_gives_the_backbones_motion(release, tmp_path, caplog):
    """The records are the backbone's own medians, with little scatter."""
    folder = copy_job(BASIN, tmp_path / "job")
    if release == "now":
        fit(folder / "records.csv", "SiEtAl2020SInter", model="station").save(folder / "m.h5")
    else:
        shutil.copy(OF_0_2, folder / "m.h5")
    model = load(folder / "m.h5")
    predicted = np.exp(model.predict(pd.read_csv(folder / "scenario.csv")).ln_median[0])
    assert predicted == approx(0.0077, rel=0.03)
    assert model.info()["format_version"] == (2 if release == "now" and TAKES_THE_MARK else 1)
    if TAKES_THE_MARK:
        with caplog.at_level(logging.WARNING):
            fields = run_job(folder / "job.ini").read_df("gmf_data")
        backbone, ours = (
            fields.query("sid == 0").sort_values("eid").drop(columns=["sid", "eid"]).to_numpy()[:, 0]
        )
        assert [backbone, ours] == approx([predicted, predicted], rel=0.03)
        assert ("get Z2pt5 from Vs30 (Campbell and Bozorgnia 2014, California)" in caplog.text) == (
            release == "0.2"
        )


def test_hazards_ergodic_curve_is_the_backbones_own_whatever_the_fit_took_for_unknown_depths(tmp_path):
    depth = -999 if TAKES_THE_MARK else 1.0
    levels = f'{{"{IMT}": logscale(0.001, 1, 20)}}'
    parameters = {"intensity_measure_types_and_levels": levels, "reference_depth_to_2pt5km_per_sec": depth}
    job = small_job(tmp_path / "job", OF_0_2, ["SiEtAl2020SInter"], **parameters)
    result = study(job, 1, bundle=OF_0_2, trt="Active Shallow Crust")
    assert result.curves.ergodic[:10].to_numpy() == approx(
        run_job(job)["hcurves-stats"][0, 0, 0, :10], rel=0.002
    )


def test_a_station_whose_depth_only_the_fit_or_only_the_site_has_is_named(records):
    model = fit(records, "SiEtAl2020SInter", model="station")
    with pytest.warns(NgmmWarning, match=r"station S1 \(unknown given, 2 km fitted\)"):
        model.predict(records[1:2].assign(Z2pt5=np.nan))
    with pytest.warns(NgmmWarning, match=r"station S0 \(4 km given, .* fitted\)"):
        model.predict(records[:1].assign(Z2pt5=4.0))


def test_bundles_that_filled_unknown_depths_in_different_ways_are_not_merged(records):
    filled = records.drop(columns="Z2pt5").rename(columns={IMT: "SA(2.0)"})
    other = fit(records_from_frame(filled, fill={"z2pt5": 0.7}), "SiEtAl2020SInter", model="station")
    with pytest.raises(InputError, match=r"unknown Z2pt5 taken as 0.7.*California"):
        merge([load(OF_0_2), other])


def test_an_export_for_the_engines_own_gsim_says_what_stood_for_unknown_depths(cli, tmp_path):
    outcome = cli("export", OF_0_2, "-o", tmp_path, "--format", "grid_adjusted", "--h3-resolution", 3)
    assert "unknown Z2pt5 from Vs30 (Campbell and Bozorgnia 2014, California)" in outcome.err


@pytest.fixture
def changed_engine(tmp_path, monkeypatch):
    """A bundle, after which the engine's GSIM gives SA(1.0) in another unit, and a wider sigma of PGA."""
    fit(RECORDS, "BooreEtAl2014", model="station").save(tmp_path / "m.h5")
    gsim = type(valid.gsim("BooreEtAl2014"))
    compute = gsim.compute

    def changed(self, ctx: np.recarray, imts, mean, sig, tau, phi):
        compute(self, ctx, imts, mean, sig, tau, phi)
        for index, imt in enumerate(imts):
            mean[index] += np.log(9.80665) * (imt.string == "SA(1.0)")
            sig[index] *= 1.1 if imt.string == "PGA" else 1

    monkeypatch.setattr(gsim, "compute", changed)
    yield tmp_path / "m.h5"
    RECENT.clear()


SCENARIOS = pd.read_csv(CASES / "flatfiles" / "scenarios.csv")[:2]
CHANGED = rf"BooreEtAl2014 has changed .* on engine {engine_version}.* median of SA\(1.0\) .* 9.81 times what it was"


def test_a_backbone_that_has_changed_stops_a_job_hazard_and_predict(changed_engine, tmp_path):
    levels = '{"SA(1.0)": logscale(0.005, 3, 10)}'
    job = small_job(
        tmp_path / "job", changed_engine, [ours(branch=1)], intensity_measure_types_and_levels=levels
    )
    for use in (lambda: run_job(job), lambda: study(job, 1), lambda: load(changed_engine).predict(SCENARIOS)):
        with pytest.raises(InputError, match=f"{CHANGED}.*Fit the model again.*backbone_tolerance = 2.29"):
            use()


def test_the_tolerance_that_the_error_names_goes_on_with_a_warning(changed_engine, tmp_path, caplog, cli):
    levels = '{"SA(1.0)": logscale(0.005, 3, 10)}'
    gsims = [ours(branch=1, backbone_tolerance=2.29)]
    job = small_job(tmp_path / "job", changed_engine, gsims, intensity_measure_types_and_levels=levels)
    with caplog.at_level(logging.WARNING):
        run_job(edit_job(job, area_source_discretization=80))
    assert caplog.text.count("backbone_tolerance lets that pass") == 1
    SCENARIOS.to_csv(tmp_path / "in.csv", index=False)
    outcome = cli(
        "predict",
        changed_engine,
        tmp_path / "in.csv",
        "-o",
        tmp_path / "out.csv",
        "--backbone-tolerance",
        2.29,
    )
    assert outcome.code == 0 and "lets that pass" in outcome.err


def test_a_change_counts_only_where_it_bears_on_the_result(changed_engine):
    model = load(changed_engine)
    assert model.predict(SCENARIOS, "PGA").ln_median.notna().all()
    with pytest.raises(InputError, match=r"sigma of PGA .* 1.1 times"):
        model.predict(SCENARIOS, "PGA", sigma="backbone")


def test_check_values_are_the_engines_and_survive_a_merge(cli, tmp_path):
    parts = [fit(RECORDS, "BooreEtAl2014", model="station", imts=[imt]) for imt in ("PGA", "SA(1.0)")]
    merge(parts).save(tmp_path / "m.h5")
    checks = load(tmp_path / "m.h5").backbone.checks
    for check, imt in zip(checks, ("PGA", "SA(1.0)"), strict=True):
        given = {name.lower(): check.scenarios[name] for name in ("mag", "Rjb", "Vs30", "rake")}
        assert check.ln_medians[imt] == approx(direct("BooreEtAl2014", imt, **given), abs=1e-5)
    assert (
        json.loads(cli("info", tmp_path / "m.h5", "--json").out)["provenance"]["openquake.engine"]
        == checks[0].engine
    )
