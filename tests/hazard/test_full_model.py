"""The `full` model in the engine and in `hazard`."""

import numpy as np
import pytest
from scipy import stats

from support.engine import curves, edit_job, ours, run_job, small_job, write_tree
from support.site_studies import (
    assert_branches_equal_the_engines,
    assert_close,
    branch_motions,
    ruptures_of,
    study,
)

pytestmark = pytest.mark.engine


@pytest.fixture
def job(full_bundle, tmp_path):
    gsims = [ours(branch=1), ours(branch=2)]
    return small_job(
        tmp_path / "job",
        full_bundle,
        gsims,
        area_source_discretization=60,
        pointsource_distance=1000,
        truncation_level=99,
    )


def test_the_engines_curves_equal_a_direct_sum_from_predict_and_those_of_hazard(job, full_model):
    (table, levels), engine = ruptures_of(job), -np.log1p(-curves(run_job(job))[0])
    for index, imt in enumerate(levels):
        median, sigma = branch_motions(full_model.predict(table, imt, branches=2))
        direct = np.array([table.rate @ stats.norm.sf(np.log(level), median, sigma) for level in levels[imt]])
        assert_close(engine[:, index], direct.T)
    assert_branches_equal_the_engines(job, 2)


def test_the_branches_mean_rate_converges_on_the_mean_hazard_branch_and_reduces(job):
    result = study(edit_job(job, use_rates=True), 1500, reduce=20)
    write_tree(job.parent / "gmpe_logic_tree.xml", [ours()])
    engine = curves(run_job(job))[0, 0]
    assert (np.abs(result.stacked("curves")[0, 0] - engine) / result.stacked("errors")[0, 0])[
        engine > 1e-5
    ].max() < 3.5
    assert result.shares.filter(like="_share").sum(axis=1).to_numpy() == pytest.approx(1)
    assert result.shares.scaling_share.min() > 0
    reduced = run_job(edit_job(job, gsim_logic_tree_file="../out/reduced_logic_tree.xml"))["hmaps-stats"][
        0, 0
    ].ravel()
    assert reduced == pytest.approx(result.uhs["mean"], rel=0.03)


def test_event_based_curves_converge_on_the_classical_ones(job):
    write_tree(job.parent / "gmpe_logic_tree.xml", [ours(branch=2)])
    classical = curves(run_job(job))[0, 0]
    edit_job(
        job, calculation_mode="event_based", ses_per_logic_tree_path=60_000, hazard_curves_from_gmfs=True
    )
    sampled = curves(run_job(edit_job(job, quantiles=None, poes=None, uniform_hazard_spectra=None)))[0, 0]
    assert sampled[classical > 0.01] == pytest.approx(classical[classical > 0.01], rel=0.15)
