"""The steps from the ergodic motion to that of the mean hazard."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from oq_ngmm import load
from support.direct import direct
from support.engine import curves, edit_job, ours, run_job, small_job, write_tree
from support.fourier import fourier_model
from support.site_studies import CRUST, branch_motions, move_sources, ruptures_of, straighten, study
from support.synthetic import BACKBONE

SMALL = {"pointsource_distance": 1000, "area_source_discretization": 60}
BRANCHES = 6
STEPS = ["backbone", "constant", "scaling", "source", "path", "site", "oscillator", "sigma", "spread"]
COLUMNS_OF = {
    "backbone": [],
    "constant": ["constant", "period_constant"],
    "scaling": ["magnitude_scaling", "depth_scaling", "vs30_scaling", "vs30_scaling_strong"],
    "source": ["source"],
    "path": ["attenuation", "path", "station_path"],
    "site": [
        *("site", "site_strong", "station", "station_strong", "station_magnitude", "station_distance"),
        "site_term_file",
    ],
    "oscillator": ["oscillator"],
}


def ln_motions_at(poes, levels, curve):
    return np.interp(-np.log(poes), -np.log(curve), np.log(levels))


def summed_steps(model, job, poes, **options):
    """Each step at each IMT and probability, from a sum over the job's ruptures with the columns of `predict`."""
    ruptures, levels_by_imt = ruptures_of(job)
    found = []
    for imt, levels in levels_by_imt.items():

        def motions(medians, sigma, levels=levels):
            rates = [ruptures.rate @ stats.norm.sf(np.log(level), medians, sigma) for level in levels]
            return ln_motions_at(poes, levels, np.mean(-np.expm1(-np.array(rates)), axis=1))

        predicted = model.predict(ruptures, imt, branches=BRANCHES, **options)
        branch_medians, sigma = branch_motions(predicted)
        ergodic_sigma = predicted[["backbone_sigma"]].to_numpy() * options.get("sigma_scale", 1)
        inputs = {"mag": ruptures.mag, "rake": ruptures.rake, "rjb": ruptures.Rjb, "vs30": ruptures.Vs30}
        median = direct(BACKBONE, imt, **inputs)[:, None] + options.get("median_shift", 0)
        after = [motions(median, ergodic_sigma)]
        for columns in COLUMNS_OF.values():
            median = median + predicted.filter(columns).sum(axis=1).to_numpy()[:, None]
            after.append(motions(median, ergodic_sigma))
        after += [motions(median, sigma), motions(branch_medians, sigma)]
        found.append(np.diff(after, axis=0).T)
    return pd.DataFrame(np.concatenate(found), columns=STEPS)


def assert_steps_equal_a_direct_sum(model, job, moving, **options):
    """`moving` are the steps that must be large enough to tell from zero."""
    result = study(job, BRANCHES, **options)
    expected = summed_steps(model, job, result.settings.poes, **options)
    assert (expected[moving].abs().max() > 0.005).all()
    assert result.steps[STEPS].to_numpy() == pytest.approx(expected.to_numpy(), abs=0.001)
    change = np.log(result.uhs["mean"] / result.uhs["ergodic"])
    assert result.steps[STEPS].sum(axis=1).to_numpy() == pytest.approx(change.to_numpy(), abs=1e-9)
    written = pd.read_csv(job.parent.parent / "out/steps.csv")
    assert list(written)[-12:] == ["ergodic", *STEPS, "total", "mean"]
    assert written["total"].to_numpy() == pytest.approx(change.to_numpy(), abs=1e-6)


def test_each_step_of_full_equals_a_direct_sum_and_they_add_up(
    full_bundle, full_model, tmp_path, monkeypatch
):
    monkeypatch.setattr("oq_ngmm.hazard.families._MOST_IMTS", 1)  # so that each IMT's steps come apart
    job = straighten(small_job(tmp_path / "job", full_bundle, **SMALL))
    moving = ["constant", "scaling", "source", "path", "site", "sigma", "spread"]
    assert_steps_equal_a_direct_sum(full_model, job, moving)


def test_a_shift_and_a_scale_are_no_steps_and_the_users_site_term_is_the_sites(
    small_bundle, small_model, tmp_path
):
    job = small_job(tmp_path / "job", small_bundle, **SMALL)
    terms = tmp_path / "terms.csv"
    terms.write_text("lon,lat,imt,mean,sd\n-118.25,34.05,SA(0.2),0.3,0.1\n-118.25,34.05,SA(1.0),-0.2,0.1\n")
    options = {"median_shift": -0.2, "sigma_scale": 0.9, "median_sd": 0.2, "site_term_file": terms}
    assert_steps_equal_a_direct_sum(small_model, job, ["site", "sigma", "spread"], **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*oscillator's power")
def test_each_step_of_a_fourier_model_equals_a_direct_sum(tmp_path):
    fourier_model().save(tmp_path / "fourier.h5")
    levels = '{"PGA": logscale(0.005, 3.0, 15), "SA(1.0)": logscale(0.005, 3.0, 15)}'
    job = small_job(
        tmp_path / "job", tmp_path / "fourier.h5", intensity_measure_types_and_levels=levels, **SMALL
    )
    assert_steps_equal_a_direct_sum(load(tmp_path / "fourier.h5"), job, ["constant", "oscillator", "sigma"])


@pytest.mark.slow
def test_a_component_that_the_job_converts_in_the_backbone_alone_is_the_first_step(small_model, tmp_path):
    replace(small_model, provenance={**small_model.provenance, "component": "geomean"}).save(
        tmp_path / "m.h5"
    )
    job = small_job(tmp_path / "job", tmp_path / "m.h5", **SMALL)
    unconverted = study(job, 2).steps
    converted = study(edit_job(job, horiz_comp_to_geom_mean=True), 2).steps
    assert (unconverted["backbone"] == 0).all()
    assert (converted["backbone"] > 0.005).all()
    assert (converted["ergodic"] * np.exp(converted["backbone"])).tolist() == pytest.approx(
        unconverted["ergodic"].tolist(), rel=0.003
    )


@pytest.mark.engine
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::oq_ngmm.NgmmWarning")
@pytest.mark.parametrize("on_soil", [True, False])
def test_beside_an_ergodic_region_the_step_of_sigma_ends_on_the_engines_curve(
    small_bundle, tmp_path, on_soil
):
    """The engine runs the terms at their means, under the aleatory sigma alone. It cannot amplify AvgSA."""
    levels = f'{{"{"SA(0.2)" if on_soil else "AvgSA(0.5)"}": logscale(0.005, 5, 25)}}'
    job = small_job(tmp_path / "job", small_bundle, intensity_measure_types_and_levels=levels, **SMALL)
    if on_soil:
        (job.parent / "amp.csv").write_text("#,,vs30_ref=450\nampcode,SA(0.2),sigma_SA(0.2)\nA,1.5,0.2\n")
        edit_job(
            job,
            amplification_csv="amp.csv",
            soil_intensities="0.05 0.1 0.2 0.4 0.8 1.5 3 5",
            vs30_tolerance=-1,
        )
    move_sources(job, {"fault": "Stable Shallow Crust"})
    other = f'[GmpeIndirectAvgSA]\ngmpe_name = "{BACKBONE}"\ncorr_func = "baker_jayaram"'
    gsims = {
        CRUST: [ours(epistemic="none", t_low=0.5)],
        "Stable Shallow Crust": [BACKBONE if on_soil else other],
    }
    write_tree(job.parent / "gmpe_logic_tree.xml", gsims)
    result = study(job, 2)
    engine = curves(run_job(job))[0, 0]
    expected = [
        ln_motions_at(result.settings.poes, levels, curve)
        for levels, curve in zip(result.settings.levels, engine, strict=True)
    ]
    found = np.log(result.steps["ergodic"]) + result.steps[STEPS[:-1]].sum(axis=1, skipna=False)
    assert found.to_numpy() == pytest.approx(np.concatenate(expected), abs=0.002)
