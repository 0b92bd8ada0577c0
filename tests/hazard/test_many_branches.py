"""Thousands of branches against the engine's few. The engine's version does not bear on these."""

import numpy as np
import pytest

from oq_ngmm import site_hazard
from support.engine import curves, ours, run_job, small_job


@pytest.mark.slow
def test_the_mean_rate_of_10000_branches_is_the_mean_hazard_branchs(small_bundle, tmp_path):
    job = small_job(tmp_path / "job", small_bundle, [ours()], use_rates=True)
    result = site_hazard(job, tmp_path / "out", 10_000)
    expected, [summary] = curves(run_job(job))[0, 0], result.summaries
    assert result.settings.mean_of == "rates"
    assert (np.abs(summary.curves[0] - expected) < 3 * summary.errors[0])[expected > 1e-6].all()
    assert (summary.errors[0] < 0.03 * expected)[expected > 1e-4].all()


@pytest.mark.slow
def test_30_chosen_branches_keep_the_mean_and_fractiles_when_the_engine_runs_them(small_bundle, tmp_path):
    job = small_job(tmp_path / "job", small_bundle)
    result = site_hazard(job, tmp_path / "out", 3000, reduce=30)
    store = run_job(job, gsim_logic_tree_file="../out/reduced_logic_tree.xml")
    errors = store["hmaps-stats"][0].reshape(6, -1) / result.uhs[result.statistics].to_numpy().T - 1
    assert np.abs(errors[0]).max() < 0.02
    assert np.abs(errors[2:5]).max() < 0.05
    assert errors == pytest.approx(result.reduction[result.statistics].to_numpy().T, abs=2e-3)
    assert result.reduction.filter(like="_first").abs().max().max() > 2 * np.abs(errors).max()
