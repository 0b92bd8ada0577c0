"""AvgSA of a bundle of SA, in the engine and in `hazard`."""

import shutil
from dataclasses import replace
from importlib.resources import files

import numpy as np
import pytest
from openquake.hazardlib import contexts
from openquake.hazardlib.gsim.base import registry

from oq_ngmm import InputError
from support import spectra, synthetic
from support.engine import copy_job, curves, edit_job, ours, run_job, small_job, write_tree
from support.site_studies import assert_branches_equal_the_engines
from support.spectra import SCENARIOS, by_imt

pytestmark = pytest.mark.engine

NAMES = {"eqLon": "hypo_lon", "eqLat": "hypo_lat", "staLon": "lon", "staLat": "lat", "Rrup": "rrup"}
NAMES |= {"Rjb": "rjb", "Vs30": "vs30", "mag": "mag", "rake": "rake"}
BESIDE_SA = '{"SA(0.2)": logscale(0.01, 5.0, 20), "AvgSA(1.0)": logscale(0.005, 3.0, 20)}'


@pytest.fixture(scope="module")
def bundle(tmp_path_factory):
    return spectra.saved(tmp_path_factory.mktemp("avgsa"))


def values(gsim, imts):
    """Mean, sigma, tau and phi as (4, rows, IMTs)."""
    maker = contexts.simple_cmaker([gsim], imts, mags=[f"{mag:.2f}" for mag in SCENARIOS.mag])
    ctx = maker.new_ctx(len(SCENARIOS))
    for column, name in NAMES.items():
        if name in ctx.dtype.names:
            ctx[name] = SCENARIOS[column]
    found = np.array([maker.get_mean_stds([ctx[row : row + 1]])[:, 0, :, 0] for row in range(len(ctx))])
    return found.swapaxes(0, 1)


@pytest.mark.parametrize(
    ("name", "imt", "options"),
    [
        ("GmpeIndirectAvgSA", "AvgSA(1.0)", {}),
        ("GmpeIndirectAvgSA", "AvgSA(0.4)", {"t_low": 0.3, "t_high": 3.0, "n_per": 7}),
        ("GenericGmpeAvgSA", "AvgSA", {"avg_periods": [0.1, 0.45, 1.5]}),
    ],
)
def test_with_zero_terms_the_median_is_the_engines_own_avgsa(tmp_path, name, imt, options):
    model = spectra.model()
    silent = replace(
        model, fits={key: replace(fit, response=0 * fit.response) for key, fit in model.fits.items()}
    )
    silent.save(tmp_path / "zero.h5")
    expected = values(
        registry[name](gmpe_name=synthetic.BACKBONE, corr_func="baker_jayaram", **options), [imt]
    )
    found = values(registry["NonErgodicGMPE"](bundle_file=str(tmp_path / "zero.h5"), **options), [imt])
    assert found[0] == pytest.approx(expected[0], abs=1e-6)
    predicted = silent.predict(SCENARIOS, imt, **options)
    assert by_imt(predicted, "ln_median") == pytest.approx(expected[0], abs=1e-6)
    assert by_imt(predicted, "backbone_sigma") == pytest.approx(expected[1], abs=1e-6)


@pytest.mark.parametrize("sigma", ["fitted", "backbone"])
def test_the_gsim_agrees_with_predict_beside_plain_sa(bundle, sigma):
    imts = ["AvgSA", "SA(0.2)", "AvgSA(0.8)"]
    options = {"avg_periods": [0.2, 1.0], "n_per": 4, "sigma": sigma}
    predicted = spectra.model().predict(SCENARIOS, imts, branches=2, **options)
    tau, phi, epistemic_sd, ln_median, adjustment = (
        by_imt(predicted, name) for name in ("tau0", "phi0", "epistemic_sd", "ln_median", "adjustment")
    )
    mean, second = (
        values(registry["NonErgodicGMPE"](bundle_file=str(bundle), branch=branch, **options), imts)
        for branch in (None, 2)
    )
    assert mean[0] == pytest.approx(ln_median, abs=1e-5)
    assert mean[1] == pytest.approx(np.sqrt(tau**2 + phi**2 + epistemic_sd**2), abs=1e-5)
    assert second[0] == pytest.approx(ln_median - adjustment + by_imt(predicted, "branch")[..., 1], abs=1e-5)
    assert second[2:] == pytest.approx(np.array([tau, phi]), abs=1e-5)


def test_hazard_gives_the_engines_curves_and_its_ergodic_ones(bundle, tmp_path):
    gsims = [ours(branch=branch, t_high=1.2) for branch in (1, 2)]
    job = small_job(tmp_path / "job", bundle, gsims, intensity_measure_types_and_levels=BESIDE_SA)
    result = assert_branches_equal_the_engines(job, 2)
    own = (
        f'[GmpeIndirectAvgSA]\ngmpe_name = "{synthetic.BACKBONE}"\ncorr_func = "baker_jayaram"\nt_high = 1.2'
    )
    write_tree(job.parent / "gmpe_logic_tree.xml", [own])
    edit_job(job, intensity_measure_types_and_levels='{"AvgSA(1.0)": logscale(0.005, 3.0, 20)}')
    expected = curves(run_job(job, uniform_hazard_spectra=False))[0, 0, 0]
    assert result.stacked("ergodic")[0, 1][expected > 1e-6] == pytest.approx(
        expected[expected > 1e-6], rel=0.005
    )


def test_periods_beyond_the_fitted_ones_stop_a_job(bundle, tmp_path):
    job = small_job(
        tmp_path / "job", bundle, [ours(t_high=2.0)], intensity_measure_types_and_levels=BESIDE_SA
    )
    with pytest.raises(InputError, match=r"AvgSA\(1.0\) needs SA at 1.6, 1.8, 2 s"):
        run_job(job)


@pytest.mark.slow
def test_fields_and_a_disaggregation_of_avgsa_give_its_classical_curve(bundle, tmp_path):
    coarse = {"area_source_discretization": 60, "pointsource_distance": 1000, "quantiles": None}
    job = small_job(
        tmp_path / "job", bundle, [ours(branch=2)], intensity_measure_types_and_levels=BESIDE_SA, **coarse
    )
    bins = {"mag_bin_width": 1, "distance_bin_width": 50, "coordinate_bin_width": 5, "num_epsilon_bins": 1}
    store = run_job(job, calculation_mode="disaggregation", poes=0.002, disagg_outputs="Mag", **bins)
    assert 1 - np.prod(1 - store["disagg-rlzs/Mag"][0, :, 1, 0, 0]) == pytest.approx(0.002, rel=0.06)
    classical = curves(store)[0, 0]
    edit_job(job, calculation_mode="event_based", poes=None, uniform_hazard_spectra=None)
    sampled = curves(run_job(job, ses_per_logic_tree_path=30_000, hazard_curves_from_gmfs=True))[0, 0]
    assert sampled[classical > 0.02] == pytest.approx(classical[classical > 0.02], rel=0.12)


def test_a_field_of_avgsa_is_the_mean_of_its_periods_fields_under_the_bundles_own_correlation(
    full_bundle, tmp_path
):
    job = copy_job(files("oq_ngmm.demo_jobs") / "scenario", tmp_path / "job") / "job.ini"
    shutil.copy(full_bundle, job.parent / "model.h5")
    write_tree(job.parent / "gmpe_logic_tree.xml", [ours(branch=1, avg_periods=[0.2, 1.0])])
    own = {"ground_motion_correlation_model": "NonErgodic", "cross_correlation": "NonErgodic"}
    store = run_job(edit_job(job, intensity_measure_types="AvgSA, SA(0.2), SA(1.0)", **own))
    fields = np.log(store.read_df("gmf_data").drop(columns=["eid", "sid"]).to_numpy(float))
    assert list(store["oqparam"].imtls) == ["AvgSA", "SA(0.2)", "SA(1.0)"]
    assert np.std(fields[:, 0] - fields[:, 1:].mean(axis=1)) < 0.25 * np.std(fields[:, 0] - fields[:, 1])
