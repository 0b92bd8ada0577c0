"""Bundles with draws of the hyperparameters, or of truncated cells, in use."""

from dataclasses import replace

import h5py
import numpy as np
import pandas as pd
import pytest

from oq_ngmm import site_hazard, write_logic_tree
from oq_ngmm.posterior import process
from support import branches
from support.engine import curves, run_job, small_job

IMT = "SA(0.2)"


@pytest.fixture(
    params=["integrated", *(pytest.param(name, marks=pytest.mark.stan) for name in ("sampled", "truncated"))]
)
def model(request):
    return request.getfixturevalue(request.param)


@pytest.mark.slow
def test_branches_have_the_models_mean_sd_and_correlation(model):
    branches.assert_branches_match_the_moments(model, model.imts[-1])


def test_branches_are_functions_of_location(model):
    branches.assert_branches_are_functions_of_location(model, model.imts[-1])


def test_the_mean_and_sd_are_the_mixtures_and_a_large_systems_shortcut_is_near(
    integrated, table, monkeypatch
):
    scenarios, fit = pd.concat([branches.probes(integrated), table.iloc[::5]]), integrated.fits[IMT]
    each = [
        replace(integrated, fits={IMT: replace(fit, values=values, draws={})}).predict(
            scenarios, medians=False
        )
        for values in fit.hyperparameter_draws
    ]
    means, sds = (np.array([one[name] for one in each]) for name in ("adjustment", "epistemic_sd"))
    found = integrated.predict(scenarios, IMT, medians=False)
    assert found.adjustment.to_numpy() == pytest.approx(means.mean(axis=0), abs=1e-10)
    exact = np.sqrt((sds**2).mean(axis=0) + means.var(axis=0))
    assert found.epistemic_sd.to_numpy() == pytest.approx(exact, rel=1e-8)
    monkeypatch.setattr(process, "EXACT_MIXTURE", 0)
    shortcut = integrated.predict(scenarios, IMT, medians=False).epistemic_sd / exact
    assert shortcut.between(0.99, 1.08).all() and shortcut.max() > 1.01


def test_predict_and_info_take_the_bundle(model, tmp_path, cli):
    model.save(tmp_path / "model.h5")
    branches.probes(model).to_csv(tmp_path / "in.csv", index=False)
    assert cli("predict", tmp_path / "model.h5", tmp_path / "in.csv", "-o", tmp_path / "out.csv").code == 0
    expected = model.predict(branches.probes(model)).ln_median
    assert pd.read_csv(tmp_path / "out.csv").ln_median.to_numpy() == pytest.approx(expected, abs=1e-5)
    shown = cli("info", tmp_path / "model.h5").out
    assert all(f"comparison.{name}" in shown for name in ("waic", "dic", "log_cpo"))
    assert "log_marginal_likelihood" in shown or model.posterior_kind == "truncated_process"


@pytest.mark.engine
def test_the_engine_and_hazard_give_the_same_branches(model, tmp_path):
    model.save(tmp_path / "model.h5")
    levels = f'{{"{IMT}": logscale(0.01, 2, 10)}}'
    job = small_job(
        tmp_path / "job",
        tmp_path / "model.h5",
        area_source_discretization=20,
        intensity_measure_types_and_levels=levels,
    )
    write_logic_tree(tmp_path / "model.h5", job.parent / "gmpe_logic_tree.xml", 4)
    site_hazard(job, tmp_path / "out", 4)
    with h5py.File(tmp_path / "out" / "hazard.h5") as file:
        found = file["poes"][:]
    expected = curves(run_job(job))
    counted = expected > 1e-6
    assert counted.sum() > 10 and len(np.unique(expected[0, :, 0, 5])) == 4
    assert found[counted] == pytest.approx(expected[counted], rel=0.005)
