"""Every calculator that uses a GSIM, and the demo's jobs."""

import shutil
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from openquake.commonlib import readinput
from openquake.hazardlib.geo.mesh import Mesh

from oq_ngmm import site_hazard, write_logic_tree
from oq_ngmm.fitting import fit
from support import synthetic
from support.engine import DEMOS, copy_job, curves, edit_job, ours, run_job, small_job, write_tree

pytestmark = pytest.mark.engine


@pytest.fixture
def demo_job(small_bundle, tmp_path):
    copy_job(files("oq_ngmm.demo_jobs"), tmp_path / "jobs")

    def make(name, branches):
        write_logic_tree(small_bundle, tmp_path / "jobs" / name / "gmpe_logic_tree.xml", branches)
        return tmp_path / "jobs" / name / "job.ini"

    return make


def fields(store, imt_index):
    """ln motion, with columns eid, sid and rlz."""
    table = store.read_df("gmf_data")
    motions = [name for name in table if name not in ("eid", "sid", "rlz")]
    column = sorted(motions)[imt_index]
    return table.assign(ln=np.log(table[column].astype(float)), rlz=store["events"]["rlz_id"][table.eid])


@pytest.mark.slow
def test_the_regional_map_varies_where_the_site_term_does(demo_job, small_model):
    job = demo_job("regional_map", 0)
    store = run_job(job, area_source_discretization=30)
    write_tree(job.parent / "gmpe_logic_tree.xml", [synthetic.BACKBONE])
    ratio = np.log(
        store["hmaps-stats"][:, 0, 0, 0]
        / run_job(job, area_source_discretization=30)["hmaps-stats"][:, 0, 0, 0]
    )
    sites = zip(store["sitecol"].lons, store["sitecol"].lats, strict=True)
    predicted = small_model.predict(
        pd.DataFrame([synthetic.scenario(site, site) for site in sites]), "SA(1.0)"
    )
    assert np.corrcoef(ratio, predicted.site)[0, 1] > 0.6


def test_each_branchs_disaggregation_adds_up_to_its_curve(demo_job):
    store = run_job(demo_job("disaggregation", 3), area_source_discretization=30, individual_rlzs=True)
    total = 1 - np.prod(1 - store["disagg-rlzs/Mag_Dist_Eps"][0, :, :, :, 0, 0], axis=(0, 1, 2))
    levels, level = np.log(store["oqparam"].imtls["SA(1.0)"]), np.log(store["hmap3"][0, 0, 0])
    on_curves = np.exp([np.interp(level, levels, np.log(curve + 1e-30)) for curve in curves(store)[0, :, 0]])
    assert total == pytest.approx(on_curves[store["best_rlzs"][0]], rel=0.06)
    assert np.ptp(np.log(total)) > 0.2


def test_a_scenarios_fields_have_the_total_sd_in_the_mean_branch_and_the_aleatory_one_in_a_numbered_one(
    demo_job, small_model, monkeypatch, tmp_path
):
    job = demo_job("scenario", 1)
    write_tree(job.parent / "gmpe_logic_tree.xml", [ours(), ours(branch=1)])
    monkeypatch.chdir(tmp_path)
    store = run_job(job.relative_to(tmp_path), number_of_ground_motion_fields=4000)
    rupture = readinput.get_rupture(readinput.get_oqparam(str(job)))
    sites = Mesh(store["sitecol"].lons, store["sitecol"].lats)
    closest = rupture.surface.get_closest_points(sites)
    table = pd.DataFrame(
        {"staLon": sites.lons, "staLat": sites.lats, "cpLon": closest.lons, "cpLat": closest.lats}
    )
    table = table.assign(
        Rrup=rupture.surface.get_min_distance(sites), Rjb=rupture.surface.get_joyner_boore_distance(sites)
    )
    table = table.assign(eqLon=-118.3, eqLat=34.36, mag=6.7, rake=130, Vs30=450)
    predicted = small_model.predict(table, "SA(1.0)", branches=1)
    aleatory = np.hypot(predicted.tau0, predicted.phi0).to_numpy()
    found = fields(store, 1).groupby(["rlz", "sid"]).ln.agg(["mean", "std"])
    assert found.loc[0, "std"].to_numpy() == pytest.approx(
        np.hypot(aleatory, predicted.epistemic_sd), rel=0.04
    )
    assert found.loc[1, "std"].to_numpy() == pytest.approx(aleatory, rel=0.04)
    assert found.loc[0, "mean"].to_numpy() == pytest.approx(predicted.ln_median, abs=0.035)
    in_branch = predicted.ln_median - predicted.adjustment + predicted.branch_1
    assert found.loc[1, "mean"].to_numpy() == pytest.approx(in_branch, abs=0.025)


def test_event_based_curves_converge_on_the_classical_ones(small_bundle, tmp_path):
    job = small_job(
        tmp_path / "job",
        small_bundle,
        [ours(branch=2)],
        area_source_discretization=60,
        pointsource_distance=1000,
    )
    classical = curves(run_job(job))[0, 0]
    edit_job(
        job, calculation_mode="event_based", ses_per_logic_tree_path=100_000, hazard_curves_from_gmfs=True
    )
    sampled = curves(run_job(edit_job(job, quantiles=None, poes=None, uniform_hazard_spectra=None)))[0, 0]
    assert sampled[classical > 0.01] == pytest.approx(classical[classical > 0.01], rel=0.12)


def test_a_sampled_tree_gives_curves_of_the_enumerated_one(small_bundle, tmp_path):
    job = small_job(tmp_path / "job", small_bundle, [ours(branch=number) for number in (1, 2, 3, 70, 5000)])
    enumerated, sampled = curves(run_job(job))[0], curves(run_job(job, number_of_logic_tree_samples=3))[0]
    for curve in sampled:
        assert np.abs(enumerated - curve).max(axis=(1, 2)).min() < 1e-7


def test_a_job_goes_on_from_an_earlier_one_after_the_bundle_is_deleted(small_bundle, tmp_path):
    job = small_job(tmp_path / "job", small_bundle)
    direct, first = curves(run_job(job)), run_job(job, calculation_mode="preclassical")
    (job.parent / "model.h5").unlink()
    edit_job(job, gsim_logic_tree_file=None, source_model_logic_tree_file=None)
    assert curves(run_job(job, hazard_calculation_id=first.calc_id)) == pytest.approx(direct, rel=1e-5)


def test_a_conditional_spectrum_passes_through_its_target(small_bundle, tmp_path):
    imtls = '{"SA(0.2)": logscale(0.01, 5, 40), "SA(0.5)": logscale(0.01, 5, 40), "SA(1.0)": logscale(0.005, 3, 40)}'
    spectrum = {
        "postproc_func": "conditional_spectrum.main",
        "cross_correlation": "BakerJayaram2008",
        "imt_ref": "SA(0.2)",
    }
    job = small_job(
        tmp_path / "job", small_bundle, [ours(branch=1)], intensity_measure_types_and_levels=imtls, **spectrum
    )
    store = run_job(edit_job(job, poes=0.002105, quantiles=None))
    mean, spectra = store["cs-stats"][:].squeeze()[:, 0], store["hmaps-stats"][0, 0, :, 0]
    assert mean[0] == pytest.approx(spectra[0], rel=0.05)
    assert 0.3 * spectra[2] < mean[2] < spectra[2]


def test_losses_of_a_risk_job_rise_with_the_terms(tmp_path):
    folder = copy_job(DEMOS / "risk/ScenarioRisk", tmp_path / "job")
    job = edit_job(folder / "job.ini", gsim=None, gsim_logic_tree_file="tree.xml", maximum_distance=40)
    edit_job(job, number_of_ground_motion_fields=5, concurrent_tasks=1)
    table = synthetic.records(["PGA", "SA(0.1)", "SA(3.0)"], centre=(85.0, 28.0))
    for name, shift in (("low", -1), ("high", 1)):
        shifted = table.assign(**{column: table[column] + shift for column in table.filter(like="res_")})
        fit(shifted, synthetic.BACKBONE).save(folder / f"{name}.h5")
    write_tree(folder / "tree.xml", [ours("low.h5", branch=1), ours("high.h5", branch=1)])
    losses = run_job(job).read_df("aggrisk")
    low, high = losses.groupby("rlz_id").loss.sum()
    assert 0 < 2 * low < high


@pytest.mark.slow
def test_the_reduced_tree_gives_a_conditional_spectrum_through_the_studys_motion(demo_job):
    job = demo_job("conditional_spectrum", 1)
    plain = edit_job(shutil.copy(job, job.with_name("plain.ini")), gsim_logic_tree_file="gmpe_logic_tree.xml")
    result = site_hazard(edit_job(plain, area_source_discretization=40), job.parent, 200, reduce=5)
    mean = run_job(job, area_source_discretization=40)["cs-stats"][:].squeeze()[:, 0]
    assert mean[2] == pytest.approx(result.uhs["mean"][2], rel=0.05)
