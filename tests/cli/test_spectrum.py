"""`spectrum`: against `predict`, against the engine's fields, and on the scenarios that `hazard` writes."""

import re
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from openquake.commonlib import readinput
from openquake.hazardlib.geo.mesh import Mesh
from scipy import stats

from oq_ngmm import InputError, NgmmWarning, write_spectra
from oq_ngmm.fitting.examples import example_model
from oq_ngmm.report import plot_scenario_spectra, spectrum_page
from support import spectra
from support.engine import copy_job, edit_job, ours, run_job, small_job, write_tree
from support.site_studies import branch_motions, move_sources, ruptures_of, straighten, study
from support.spectra import SCENARIOS


@pytest.fixture(scope="module")
def bundle(tmp_path_factory):
    return spectra.saved(tmp_path_factory.mktemp("spectrum"))


def test_the_command_agrees_with_predict_and_marks_thin_and_outside_scenarios(cli, bundle, tmp_path):
    SCENARIOS.assign(name=["=near", "<b>far</b>", "great"]).to_csv(tmp_path / "s.csv", index=False)
    options = [bundle, tmp_path / "s.csv", "--branches", 128, "--sigma-cv", 0.2, "--median-shift", 0.1]
    options += ["--imt", "AvgSA", "--avg-periods", "0.2,1", "--imt", "SA(0.2)", "--imt", "SA(0.7)"]
    done = cli("spectrum", *options, "-o", tmp_path / "out")
    assert done.code == 0 and "beyond the records in scenario 3," in done.err
    assert cli("predict", *options, "-o", tmp_path / "p.csv").code == 0
    found, predicted = pd.read_csv(tmp_path / "out/spectra.csv"), pd.read_csv(tmp_path / "p.csv")
    sigma = np.hypot(predicted.tau0, predicted.phi0).to_numpy()
    backbone = (predicted.ln_median - predicted.adjustment).to_numpy()
    medians = backbone[:, None] + predicted.filter(like="branch_").to_numpy()
    upper = medians + sigma[:, None] * predicted.filter(like="sigma_factor_").to_numpy()
    expected = {
        "median": predicted.ln_median,
        "p84": predicted.ln_median + sigma,
        "p84_total": predicted.ln_median + np.hypot(sigma, predicted.epistemic_sd),
        "ergodic_median": backbone,
        "ergodic_p84": backbone + predicted.backbone_sigma,
    }
    for percent in (5, 50, 95):
        expected[f"median_q{percent:02}"] = np.percentile(medians, percent, axis=1)
        expected[f"p84_q{percent:02}"] = np.percentile(upper, percent, axis=1)
    for column, ln_motion in expected.items():
        assert np.log(found[column].to_numpy()) == pytest.approx(np.asarray(ln_motion), abs=1e-9), column
    assert found.thin.tolist() == (predicted.near_events < 3).tolist() and found.thin.nunique() == 2
    assert found.outside.fillna("").str.contains("mag above").tolist() == [False] * 6 + [True] * 3
    assert found.name[0] == "'=near"
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "&lt;b&gt;far" in page and "<b>" not in page and page.count("<td>outside</td>") >= 3


def test_the_figure_draws_the_tables_numbers():
    table = spectra.model().spectrum(SCENARIOS, branches=128)
    own = table[table.scenario == 2]
    median, upper = plot_scenario_spectra(table, 2).axes
    assert median.lines[0].get_xydata() == pytest.approx(np.column_stack([spectra.PERIODS, own["median"]]))
    drawn = [line.get_ydata() for line in upper.lines[:3]]
    assert np.array(drawn) == pytest.approx(own[["p84", "p84_total", "ergodic_p84"]].to_numpy().T)


def test_a_scenario_without_the_backbones_inputs_is_refused():
    with pytest.raises(InputError, match="no Vs30, which the backbone needs"):
        spectra.model().spectrum(SCENARIOS.drop(columns="Vs30"), branches=128)
    with pytest.raises(InputError, match="Scenario 2: the backbone gives no median"):
        spectra.model().spectrum(SCENARIOS.assign(Vs30=[400, np.nan, 400]), branches=128)


def test_the_page_shows_a_scenario_once_however_many_motions_it_controls(tmp_path):
    model = example_model("PGA", "SA(1.0)")
    scenarios = model.records.iloc[[0, 0, 0]].assign(Rjb=[93, 50, 93], Vs30=400, rake=0, site_id=0)
    scenarios = scenarios.assign(imt=["PGA", "PGA", "SA(1.0)"], return_period=[475, 2475, 475])
    spectra = write_spectra(model, scenarios, tmp_path, branches=128)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert re.findall(r"<h2>(Scenario[^:]*):", page) == ["Scenarios 1, 3", "Scenario 2"]
    assert "It controls PGA at 475 years and SA(1.0) at 475 years" in page
    assert spectra["scenario"].nunique() == 3


@pytest.mark.parametrize("column", ["median", "site_id"])
def test_scenarios_of_the_same_parameters_stay_apart_if_their_results_or_sites_differ(column):
    results = pd.DataFrame({"scenario": [1, 1, 2, 2, 3, 3], "imt": ["PGA", "SA(1.0)"] * 3, "site_id": 0})
    results = results.assign(**dict.fromkeys(spectrum_page._COLUMNS, 0.3))
    results.loc[3, column] += 1
    assert spectrum_page._alike(results, pd.DataFrame({"mag": [7.0] * 3})) == [[1, 3], [2]]


def test_a_file_of_the_users_is_not_overwritten(tmp_path):
    (tmp_path / "spectra.csv").write_text("mine")
    with pytest.raises(InputError, match=r"spectra\.csv"):
        write_spectra(spectra.model(), SCENARIOS, tmp_path)
    assert (tmp_path / "spectra.csv").read_text() == "mine"


@pytest.mark.engine
def test_p84_total_is_the_84th_percentile_of_the_mean_hazard_branchs_fields(bundle, tmp_path):
    job = copy_job(files("oq_ngmm.demo_jobs") / "scenario", tmp_path / "job") / "job.ini"
    write_tree(job.parent / "gmpe_logic_tree.xml", [ours(spectra.saved(job.parent).name)])
    imts = ["SA(0.2)", "AvgSA(1.0)"]
    edit_job(
        job,
        intensity_measure_types=", ".join(imts),
        ground_motion_correlation_model=None,
        truncation_level=99,
    )
    store = run_job(
        edit_job(job, ground_motion_correlation_params=None), number_of_ground_motion_fields=20_000
    )
    surface = readinput.get_rupture(readinput.get_oqparam(str(job))).surface
    sites = Mesh(store["sitecol"].lons, store["sitecol"].lats)
    table = pd.DataFrame(
        {"staLon": sites.lons, "staLat": sites.lats, "Rrup": surface.get_min_distance(sites)}
    )
    table = table.assign(Rjb=surface.get_joyner_boore_distance(sites), eqLon=-118.3, eqLat=34.36)
    found = spectra.model().spectrum(table.assign(mag=6.7, rake=130, Vs30=450), imts, branches=128)
    fields = store.read_df("gmf_data").drop(columns="eid").groupby("sid").quantile(stats.norm.cdf(1))
    for index, imt in enumerate(store["oqparam"].imtls):
        drawn = fields[imt if imt in fields else f"gmv_{index}"].to_numpy()
        assert drawn == pytest.approx(found.p84_total[found.imt == imt], rel=0.025)
        assert (drawn > 1.03 * found.p84[found.imt == imt]).all()


@pytest.mark.engine
@pytest.mark.slow
def test_hazards_scenarios_are_the_modal_bins_greatest_ruptures_and_go_into_spectrum(
    cli, full_bundle, full_model, tmp_path
):
    bins = {"mag_bin_width": 0.5, "distance_bin_width": 20, "truncation_level": 99, "poes": "0.002105 0.0001"}
    job = small_job(tmp_path / "job", full_bundle, [ours()], pointsource_distance=1000, **bins)
    result = study(straighten(edit_job(job, area_source_discretization=60)), 64, disaggregate=True)
    done = cli(
        "spectrum", full_bundle, tmp_path / "out/scenarios.csv", "-o", tmp_path / "s", "--branches", 128
    )
    assert done.code == 0 and "scenarios.csv" not in done.err and "Estimated" not in done.err
    found = pd.read_csv(tmp_path / "s/spectra.csv").query("imt == imt_input").reset_index()
    table = ruptures_of(job)[0]
    for row in result.scenarios.itertuples():
        predicted = full_model.predict(table, row.imt, branches=64)
        median, sigma = branch_motions(predicted)
        rates = table.rate * stats.norm.sf((np.log(row.motion) - median) / sigma).mean(axis=1)
        in_bin = ((table.mag - row.modal_mag).abs() < 0.2501) & ((table.Rrup - row.modal_distance).abs() < 10)
        chosen = (
            (table[["rupLon", "rupLat", "mag"]] - [row.rupLon, row.rupLat, row.mag])
            .abs()
            .sum(axis=1)
            .idxmin()
        )
        assert in_bin[chosen]
        by_source = rates[in_bin].groupby(table.source_id)
        # The study takes its 64 branches for a normal, which may decide a near tie otherwise.
        assert by_source.sum()[row.source] > 0.9 * by_source.sum().max()
        assert rates[chosen] > 0.9 * by_source.max()[row.source]
        assert np.log(found["median"][row.Index]) == pytest.approx(predicted.ln_median[chosen], abs=0.01)


@pytest.mark.engine
def test_a_motion_that_an_ergodic_gsim_controls_has_no_scenario(small_bundle, small_model, tmp_path):
    job = small_job(tmp_path / "job", small_bundle, poes="0.1 0.02 0.0001")
    move_sources(job, {"fault": "Stable Continental Crust"})
    gsims = {"Active Shallow Crust": [ours()], "Stable Continental Crust": ["AkkarEtAlRjb2014"]}
    write_tree(job.parent / "gmpe_logic_tree.xml", gsims)
    scenarios = study(job, 8, disaggregate=True).scenarios
    assert set(scenarios.source.dropna()) == {"zone"} and scenarios.mag.isna().any()
    with pytest.warns(NgmmWarning, match="left out"):
        found = small_model.spectrum(
            scenarios.rename(columns={"tectonic_region": "Tectonic Region"}), branches=128
        )
    assert (found.scenario.unique() - 1).tolist() == scenarios.dropna(subset="mag").index.tolist()
