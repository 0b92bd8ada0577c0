"""`NonErgodic` as the correlation of real jobs. Those that are marked `engine` meet all that we patch in it."""

import json
import logging
import shutil
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from oq_ngmm import Along, Event, Independent, LogDistance, LogVs30, One, Spec, SquaredExponential, Term, load
from oq_ngmm.base.errors import InputError
from oq_ngmm.engine.trees.logic_tree import write_logic_tree
from oq_ngmm.model.fitted import EVENT_NOISE
from support import own_correlation
from support.correlation import EAS_AT_1S, correlation_errors, on_the_globe
from support.engine import copy_job, curves, edit_job, oq, ours, run_job, write_tree
from support.own_correlation import EPICENTRE, LAT, LON, covariance_errors, scenarios

IMTS = ["SA(0.2)", "SA(1.0)"]
SPATIAL, CROSS, PARAMS = (
    "ground_motion_correlation_model",
    "cross_correlation",
    "ground_motion_correlation_params",
)
NRML = '<nrml xmlns="http://openquake.org/xmlns/nrml/0.4" xmlns:gml="http://www.opengis.net/gml">{}</nrml>'
FAULT = """<characteristicFaultSource id="f{number}" name="f" tectonicRegion="Active Shallow Crust">
<incrementalMFD minMag="6.8" binWidth="0.1"><occurRates>1</occurRates></incrementalMFD><rake>0</rake>
<surface>{plane}</surface></characteristicFaultSource>"""
TREE = """<logicTree logicTreeID="t"><logicTreeBranchSet uncertaintyType="sourceModel" branchSetID="s">
<logicTreeBranch branchID="b"><uncertaintyModel>sources.xml</uncertaintyModel>
<uncertaintyWeight>1</uncertaintyWeight></logicTreeBranch></logicTreeBranchSet></logicTree>"""


@pytest.fixture
def job(tmp_path, full_bundle):
    """A scenario of branch 1, with both options."""
    shutil.copy(full_bundle, tmp_path / "model.h5")
    write_tree(tmp_path / "gsims.xml", [ours(branch=1)])
    (tmp_path / "rupture.xml").write_text(own_correlation.RUPTURE)
    pd.DataFrame({"lon": LON, "lat": LAT, "vs30": 500}).to_csv(tmp_path / "sites.csv", index=False)
    (tmp_path / "job.ini").write_text("[general]\n")
    return edit_job(
        tmp_path / "job.ini",
        calculation_mode="scenario",
        site_model_file="sites.csv",
        rupture_model_file="rupture.xml",
        rupture_mesh_spacing=2,
        gsim_logic_tree_file="gsims.xml",
        intensity_measure_types=", ".join(IMTS),
        truncation_level=99,
        maximum_distance=300,
        number_of_ground_motion_fields=10_000,
        **{SPATIAL: "NonErgodic", CROSS: "NonErgodic"},
    )


def read_job(job):
    from openquake.commonlib import readinput

    return readinput.get_oqparam(str(job))


def site_order(store):
    sites = store["sitecol"]
    return [int(np.hypot(sites.lons - x, sites.lats - y).argmin()) for x, y in zip(LON, LAT, strict=True)]


def ln_fields(store, imt, imts=IMTS):
    """A row an event, and a column a site in the order of LON."""
    fields = store.read_df("gmf_data")
    column = imt if imt in fields else f"gmv_{imts.index(imt)}"
    return np.log(fields.pivot(index="eid", columns="sid", values=column).reindex(columns=site_order(store)))


def event_terms(store, imt):
    """δB and δB / τ."""
    stored = store.read_df("gmf_data/sigma_epsilon").set_index("eid").sort_index()
    return stored[f"sig_inter_{imt}"] * stored[f"eps_inter_{imt}"], stored[f"eps_inter_{imt}"]


def within_event(store, imt, events=slice(None)):
    """About each site's mean."""
    found = ln_fields(store, imt).sub(event_terms(store, imt)[0], axis=0).loc[events]
    return found - found.mean()


def expected(model, imt, table=None, **options):
    table = scenarios() if table is None else table
    return own_correlation.within(table, model.fits[imt].values, model.projection.crs, **options)


def of_realization(store, number):
    events = store["events"][:]
    return events["id"][events["rlz_id"] == number]


@pytest.mark.slow
@pytest.mark.engine
def test_a_scenarios_fields_have_the_bundles_covariance_and_the_gsims_sigma(job, full_model):
    with run_job(job) as store:
        for imt in IMTS:
            tau = full_model.predict(scenarios(), imt, medians=False)["tau0"][0]
            found = ln_fields(store, imt)
            found -= found.mean()
            assert covariance_errors(found, tau**2 + expected(full_model, imt)).max() < 4
            assert covariance_errors(found, tau**2 + expected(full_model, imt, mended=False)).max() > 8
        between = np.corrcoef([event_terms(store, imt)[1] for imt in IMTS])
        at_one_site = np.corrcoef([within_event(store, imt).iloc[:, 3] for imt in IMTS])[0, 1]
    assert correlation_errors(between, full_model.correlations["(event)"], 10_000).max() < 3.5
    assert at_one_site == pytest.approx(full_model.correlations["(record)"][0, 1], abs=0.05)


def test_the_command_gives_the_jobs_medians_and_covariance(job, full_model, cli):
    folder = job.parent
    options = ["--bundle", folder / "model.h5", "--branch", 1, "--rupture", folder / "rupture.xml", "--json"]
    done = cli(
        "correlation", "simulate", folder / "sites.csv", *options, "--fields", 2000, "-o", folder / "g.csv"
    )
    assert json.loads(done.out) == {
        "model": "NonErgodic",
        "fields": 2000,
        "sites": 10,
        "imts": IMTS,
        "approximation": None,
    }
    written = pd.read_csv(folder / "g.csv")
    changes = {SPATIAL: None, CROSS: None, "truncation_level": 0, "number_of_ground_motion_fields": 1}
    with run_job(edit_job(job, **changes)) as store:
        for imt in IMTS:
            found = np.log(written.pivot(index="event_id", columns="site_id", values=f"gmv_{imt}"))
            about_median = found.to_numpy() - ln_fields(store, imt).to_numpy()
            tau = full_model.predict(scenarios(), imt, medians=False)["tau0"][0]
            assert np.abs(about_median.mean(axis=0)).max() < 0.06
            assert covariance_errors(about_median, tau**2 + expected(full_model, imt)).max() < 4


@pytest.mark.parametrize("spatial", ["NonErgodic", None])
@pytest.mark.engine
def test_each_site_keeps_the_jobs_truncation_and_the_branchs_scale_of_sigma(job, full_model, spatial):
    write_tree(job.parent / "gsims.xml", [ours(branch=1, sigma_scale=1.5)])
    edit_job(job, truncation_level=1, number_of_ground_motion_fields=2000, **{SPATIAL: spatial})
    with run_job(job) as store:
        deviates = within_event(store, IMTS[1]) / (1.5 * np.sqrt(np.diag(expected(full_model, IMTS[1]))))
        between = [event_terms(store, imt)[1] for imt in IMTS]
    for found in (deviates.iloc[:, 0], deviates.iloc[:, 8], between[1]):
        assert np.ptp(found) < 2.001
        assert stats.kstest(found, stats.truncnorm(-1, 1).cdf).statistic < 0.05
    assert np.corrcoef(between)[0, 1] > full_model.correlations["(event)"][0, 1] - 0.1
    assert (deviates.corr().iloc[0, 1] > 0.3) == bool(spatial)


@pytest.mark.engine
def test_a_scenario_that_the_engine_splits_into_single_fields_keeps_the_covariance(job, full_model):
    """Engines 3.23 and 3.25 do so beyond max_sites_disagg sites."""
    with run_job(edit_job(job, max_sites_disagg=1, number_of_ground_motion_fields=120)) as store:
        found = within_event(store, IMTS[0])
    covariance = expected(full_model, IMTS[0])
    assert covariance_errors(found, covariance).max() < 4
    assert covariance_errors(found, np.diag(np.diag(covariance))).max() > 5


def test_aleatory_terms_get_the_columns_that_the_gsim_itself_does_not_require(job, full_model):
    """This GSIM asks for no epicentre, Vs30 or Rjb, and knows a rupture's length by its magnitude alone."""
    by_soil = Term("soil", One(), Event() * Along(LogVs30()), Independent() * SquaredExponential())
    by_rjb = Term("rjb", One(), Event() * Along(LogDistance("Rjb")), Independent() * SquaredExponential())
    terms = (full_model.spec.terms[0], *full_model.spec.within_event, by_soil, by_rjb)
    spec = Spec("mine", terms, hinges=full_model.spec.hinges)
    values = {
        "soil.scale": 0.3,
        "soil.log_vs30_length": 0.5,
        "rjb.scale": 0.3,
        "rjb.log_distance_length": 0.4,
    }
    fits = {imt: replace(fit, values={**fit.values, **values}) for imt, fit in full_model.fits.items()}
    replace(full_model, spec=spec, fits=fits, backbone=None, form="ita18", branch_scheme=None).save(
        job.parent / "model.h5"
    )
    table = scenarios().drop(columns="length").assign(Vs30=np.linspace(200, 740, len(LON)))
    pd.DataFrame({"lon": LON, "lat": LAT, "vs30": table.Vs30}).to_csv(job.parent / "sites.csv", index=False)
    covariance = expected(full_model, IMTS[0], table)
    large = full_model.fits[IMTS[0]].values.get("large.within_event", 1)
    for positions in (np.log(table.Vs30) / 0.5, np.log(np.hypot(table.Rjb, 6)) / 0.4):
        covariance += (0.3 * large) ** 2 * np.exp(-(np.subtract.outer(*[positions.to_numpy()] * 2) ** 2) / 2)
    with run_job(edit_job(job, number_of_ground_motion_fields=3000)) as store:
        assert covariance_errors(within_event(store, IMTS[0]), covariance).max() < 4


@pytest.mark.engine
def test_each_gsim_of_a_tree_takes_its_own_bundle_or_the_model_for_the_others(job, full_model, small_bundle):
    shutil.copy(small_bundle, job.parent / "type2.h5")
    fits = {
        imt: replace(fit, values={**fit.values, "within_azimuth.scale": 0.05})
        for imt, fit in full_model.fits.items()
    }
    opposed = {**full_model.correlations, EVENT_NOISE: np.array([[1, -0.5], [-0.5, 1]])}
    second = replace(full_model, fits=fits, correlations=opposed)
    second.save(job.parent / "second.h5")
    gsims = [ours(branch=1), ours("second.h5", branch=1), ours("type2.h5", branch=1), "BooreEtAl2014"]
    write_tree(job.parent / "gsims.xml", gsims)
    others = '{"others": "JB2009", "vs30_clustering": False, "others_cross": "FullCrossCorrelation"}'
    with run_job(edit_job(job, number_of_ground_motion_fields=2000, **{PARAMS: others})) as store:
        events = [of_realization(store, number) for number in range(4)]
        within = [within_event(store, IMTS[1], each) for each in events]
        between = [np.corrcoef([event_terms(store, imt)[1][each] for imt in IMTS])[0, 1] for each in events]
    assert covariance_errors(within[0], expected(full_model, IMTS[1])).max() < 4
    assert covariance_errors(within[1], expected(second, IMTS[1])).max() < 4
    assert abs(np.corrcoef(within[0].iloc[:, 0], within[1].iloc[:, 0])[0, 1]) < 0.08
    for found in within[2:]:  # Jayaram and Baker's exp(-3 d / 25.7 km) at 1 s, for sites 2 km and 6 km apart
        assert found.corr().to_numpy()[[0, 3], [1, 4]] == pytest.approx(
            np.exp(-3 * np.array([2, 6]) / 25.7), abs=0.06
        )
    of_bundles = [model.correlations[EVENT_NOISE][0, 1] for model in (full_model, second, load(small_bundle))]
    assert between == pytest.approx([*of_bundles, 1], abs=0.07)


def as_event_set(job, longitudes, **changes):
    """The scenario's rupture at each longitude, once a year."""
    plane = own_correlation.RUPTURE.partition('depth="8"/>')[2].partition("</singlePlane")[0]
    faults = (
        FAULT.format(number=number, plane=plane.replace(str(EPICENTRE[0]), str(lon)))
        for number, lon in enumerate(longitudes)
    )
    (job.parent / "sources.xml").write_text(
        NRML.format(f'<sourceModel name="m">{"".join(faults)}</sourceModel>')
    )
    (job.parent / "tree.xml").write_text(NRML.format(TREE))
    settings = {
        "calculation_mode": "event_based",
        "rupture_model_file": None,
        "number_of_ground_motion_fields": None,
        "source_model_logic_tree_file": "tree.xml",
        "investigation_time": 1,
        "ses_per_logic_tree_path": 2000,
        "width_of_mfd_bin": 0.1,
        "minimum_intensity": 1e-9,
    }
    return edit_job(job, **settings | changes)


@pytest.mark.engine
def test_each_rupture_of_an_event_set_has_its_own_azimuths_at_the_sites_that_it_reaches(job, full_model):
    longitudes = [EPICENTRE[0], -117.9]
    with run_job(as_event_set(job, longitudes, maximum_distance=50)) as store:
        events = store["events"][:]
        for rupture in store["ruptures"][:]:
            found = within_event(store, IMTS[1], events["id"][events["rup_id"] == rupture["id"]])
            reached = found.notna().all().to_numpy()
            assert 5 < reached.sum() < len(LON)
            errors = {}
            for lon in longitudes:
                table = scenarios((lon, EPICENTRE[1]))[reached]
                errors[lon] = covariance_errors(
                    found.loc[:, reached], expected(full_model, IMTS[1], table)
                ).max()
            own, other = sorted(longitudes, key=lambda lon: abs(lon - rupture["hypo"][0]))
            assert errors[own] < 4
            assert errors[other] > 10


@pytest.mark.slow
def test_event_based_hazard_converges_on_the_classical_curve(job):
    levels = '{"SA(0.2)": logscale(0.05, 3, 8), "SA(0.5)": logscale(0.03, 2, 8)}'
    changes = {"intensity_measure_types": None, "intensity_measure_types_and_levels": levels}
    as_event_set(job, [EPICENTRE[0], -117.9], ses_per_logic_tree_path=5000, **changes)
    with run_job(job, hazard_curves_from_gmfs="true") as store:
        counts = -np.log1p(-curves(store)) * 5000
    with run_job(edit_job(job, calculation_mode="classical", **{SPATIAL: None, CROSS: None})) as store:
        classical = -np.log1p(-curves(store)) * 5000
    often = classical > 30
    assert often.sum() > 80
    assert (np.abs(counts - classical)[often] / np.sqrt(classical[often])).max() < 4


def test_a_job_may_take_its_ruptures_from_a_parent(job):
    as_event_set(job, [EPICENTRE[0]], ses_per_logic_tree_path=300)
    with run_job(job) as store:
        in_one_job = ln_fields(store, IMTS[1])
    with run_job(job, ground_motion_fields="false") as parent:
        number = parent.calc_id
    with run_job(job, hazard_calculation_id=number) as store:
        np.testing.assert_allclose(ln_fields(store, IMTS[1]), in_one_job, atol=1e-5)


@pytest.mark.slow
def test_the_stock_command_draws_the_same_fields_in_its_workers(job):
    from openquake.commonlib import datastore

    as_event_set(job, [EPICENTRE[0], -117.9], ses_per_logic_tree_path=10)
    oq("run", job, home=job.parent / "home", OQ_DISTRIBUTE="processpool")
    [path] = (job.parent / "home").glob("**/calc_*[0-9].hdf5")
    with datastore.read(str(path)) as in_workers, run_job(job) as here:
        np.testing.assert_allclose(ln_fields(in_workers, IMTS[1]), ln_fields(here, IMTS[1]), atol=1e-4)


@pytest.mark.parametrize(
    ("gsim", "changes", "message"),
    [
        ("BooreEtAl2014", {}, f"{SPATIAL} = NonErgodic cannot serve .* BooreEtAl2014 has no bundle"),
        (
            "BooreEtAl2014",
            {SPATIAL: None},
            f"{CROSS} = NonErgodic cannot serve .* BooreEtAl2014 has no bundle",
        ),
        ("BooreEtAl2014", {PARAMS: '{"others": "EAS"}'}, "others_cross"),
        (ours("type2.h5", branch=1), {}, "type2.h5 is a type2 model, which has learnt no correlation"),
        (None, {"station_data_file": "sites.csv"}, "conditioned on station_data_file"),
        (
            None,
            {"station_data_file": "sites.csv", SPATIAL: "E"},
            f"{CROSS} = NonErgodic cannot serve fields that",
        ),
        (None, {"postproc_func": "conditional_spectrum.main"}, "cannot serve a conditional spectrum"),
        (None, {CROSS: "nonergodic"}, "Write it as NonErgodic"),
        (None, {PARAMS: '{"vs30_clustering": False}'}, "has vs30_clustering, which NonErgodic does not use"),
        (None, {PARAMS: '{"others": "JB2009"}'}, "does not suit others = JB2009.*vs30_clustering"),
        (None, {PARAMS: '{"others": "Baker"}'}, "others is 'Baker'. Choose from"),
        (None, {PARAMS: '{"neighbours": 0}'}, "neighbours is 0"),
        (None, {PARAMS: '{"others_cross": "GodaAtkinson2009"}', CROSS: None}, "others_cross, which needs"),
    ],
)
@pytest.mark.engine
def test_what_cannot_be_served_is_refused_by_name_as_the_job_is_read(
    job, small_bundle, gsim, changes, message
):
    shutil.copy(small_bundle, job.parent / "type2.h5")
    write_tree(job.parent / "gsims.xml", [ours(branch=1), gsim or ours(branch=2)])
    with pytest.raises(InputError, match=message):
        read_job(edit_job(job, **changes))


def test_the_others_may_take_a_model_that_needs_the_epicentre(job):
    write_tree(job.parent / "gsims.xml", ["BooreEtAl2014"])
    edit_job(job, number_of_ground_motion_fields=3000, **{PARAMS: '{"others": "EAS"}', CROSS: None})
    with run_job(job) as store:
        found = within_event(store, IMTS[1]).corr().to_numpy()
    published = on_the_globe(LON, LAT, EPICENTRE, np.full(len(LON), 500), **EAS_AT_1S)
    assert correlation_errors(found, published, 3000).max() < 4


def test_the_log_names_what_is_missing(job, caplog):
    edit_job(job, number_of_ground_motion_fields=2)
    said = {}
    for left_out in ((), (CROSS,), (CROSS, SPATIAL)):
        caplog.clear()
        with caplog.at_level(logging.WARNING):
            run_job(edit_job(job, **dict.fromkeys(left_out))).close()
        said[len(left_out)] = caplog.text
    assert "NonErgodic " not in said[0]
    assert f"Set {CROSS} = NonErgodic too" in said[1]
    assert f"Set {SPATIAL} = NonErgodic and {CROSS} = NonErgodic" in said[2]


def test_where_nothing_steps_in_the_models_refuse(job):
    read = read_job(job)
    with pytest.raises(InputError, match="this version or calculator"):
        read.correl_model.apply_correlation(None, "PGA", np.zeros((2, 1)), np.ones(2))
    with pytest.raises(InputError, match="this version or calculator"):
        read.cross_correl.get_inter_eps(IMTS, 1, None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--bundle", "type2.h5"], "type2.h5 is a type2 model"),
        (["--bundle", "model.h5", "--gsim", "BooreEtAl2014"], "both give the motions"),
        (["--gsim", "BooreEtAl2014", "--imt", "PGA", "--model", "NonErgodic"], "BooreEtAl2014 has no bundle"),
        (["--model", "NonErgodic"], "Give --bundle"),
        (["--branch", "1"], "--branch needs --bundle"),
        (["--bundle", "model.h5", "--branch", "0"], "branch"),
        (["--bundle", "model.h5", "--posterior-draws", "2"], "--posterior-draws is for"),
        (["--bundle", "model.h5", "--imt", "SA(3.0)"], "has no SA(3.0)"),
    ],
)
def test_the_command_refuses_by_name(job, small_bundle, cli, monkeypatch, options, message):
    shutil.copy(small_bundle, job.parent / "type2.h5")
    monkeypatch.chdir(job.parent)
    done = cli("correlation", "simulate", "sites.csv", "--rupture", "rupture.xml", "-o", "g.csv", *options)
    assert done.code == 2
    assert message in " ".join(done.err.split())
    assert not (job.parent / "g.csv").exists()


@pytest.mark.slow
def test_the_demos_portfolio_keeps_its_mean_loss_and_its_losses_scatter_more(full_bundle, tmp_path):
    folder = copy_job(files("oq_ngmm.demo_jobs"), tmp_path / "jobs") / "portfolio"
    write_logic_tree(full_bundle, folder / "gmpe_logic_tree.xml", 1)
    job = edit_job(folder / "job.ini", minimum_magnitude=7.0, ses_per_logic_tree_path=500_000)

    def total_and_scatter():
        """The scatter is that of ln loss among the events of one rupture."""
        with run_job(job) as store:
            assert len(store.read_df("aggcurves"))
            by_event = store.read_df("risk_by_event")
            rupture = store["events"]["rup_id"][by_event["event_id"]]
        ln_loss = np.log(by_event["loss"])
        return by_event["loss"].sum(), (ln_loss - ln_loss.groupby(rupture).transform("mean")).std()

    total, scatter = total_and_scatter()
    edit_job(job, **{SPATIAL: None, CROSS: None})
    independent_total, independent_scatter = total_and_scatter()
    assert total == pytest.approx(independent_total, rel=0.1)
    assert scatter > 1.2 * independent_scatter


def test_a_bundle_of_release_0_2_gives_its_correlation_too(job):
    """Its contexts do not say how long the rupture is, so the magnitude does."""
    old = load(shutil.copy(Path(__file__).parents[2] / "bundle/scheme_2/full.h5", job.parent / "model.h5"))
    imt = old.imts[0]
    with run_job(edit_job(job, intensity_measure_types=imt, number_of_ground_motion_fields=2000)) as store:
        found = ln_fields(store, imt, [imt]).sub(event_terms(store, imt)[0], axis=0)
    covariance = expected(old, imt, scenarios().drop(columns="length"))
    assert covariance_errors(found - found.mean(), covariance).max() < 4


def test_the_command_gives_a_bundles_motions_another_correlation_if_asked(job, cli, monkeypatch):
    monkeypatch.chdir(job.parent)
    options = ["--bundle", "model.h5", "--branch", 1, "--model", "EAS", "--rupture", "rupture.xml", "--json"]
    done = cli("correlation", "simulate", "sites.csv", *options, "-o", "g.csv")
    assert json.loads(done.out)["model"] == "EAS"
    assert "count the systematic path and site effects twice" in " ".join(done.err.split())
