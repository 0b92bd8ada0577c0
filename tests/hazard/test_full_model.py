"""The `full` model in the engine and in `hazard`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from oq_ngmm import load
from support import full
from support.engine import curves, edit_job, ours, run_job, small_job, write_tree
from support.site_studies import (
    assert_branches_equal_the_engines,
    assert_close,
    branch_motions,
    ruptures_of,
    straighten,
    study,
)

RELEASED = Path(__file__).parents[1] / "bundle/scheme_2/full.h5"
TERMS_OF = {
    "source": ["source"],
    "site": ["site", "station", "station_magnitude", "station_distance"],
    "path": ["attenuation", "path", "station_path"],
    "constant": ["constant"],
    "scaling": ["magnitude_scaling", "depth_scaling", "vs30_scaling"],
}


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


@pytest.mark.engine
def test_the_engines_curves_equal_a_direct_sum_from_predict_and_those_of_hazard(job, full_model):
    straighten(job)
    (table, levels), engine = ruptures_of(job), -np.log1p(-curves(run_job(job))[0])
    for index, imt in enumerate(levels):
        median, sigma = branch_motions(full_model.predict(table, imt, branches=2))
        direct = np.array([table.rate @ stats.norm.sf(np.log(level), median, sigma) for level in levels[imt]])
        assert_close(engine[:, index], direct.T)
    assert_branches_equal_the_engines(job, 2)


@pytest.mark.slow
@pytest.mark.engine
def test_the_branches_mean_rate_converges_on_the_mean_hazard_branch_and_reduces(job):
    result = study(edit_job(job, use_rates=True), 1500, reduce=20)
    write_tree(job.parent / "gmpe_logic_tree.xml", [ours()])
    engine = curves(run_job(job))[0, 0]
    assert (np.abs(result.stacked("curves")[0, 0] - engine) / result.stacked("errors")[0, 0])[
        engine > 1e-5
    ].max() < 3.5
    reduced = run_job(edit_job(job, gsim_logic_tree_file="../out/reduced_logic_tree.xml"))["hmaps-stats"][
        0, 0
    ].ravel()
    assert reduced == pytest.approx(result.uhs["mean"], rel=0.03)


def dense_deviations(model, imt, ruptures, count):
    """Each origin's joint posterior draws less their mean, as (ruptures, draws), from the dense process."""
    usable = ~np.isnan(model.fits[imt].response)
    n_records = usable.sum()

    def dense_with(scenarios):
        rows = pd.concat([model.records[usable], scenarios.assign(eqid="next", ssn="new")])
        return full.Dense(rows, model.fits[imt].values, model.projection.crs, model.records.Rrup.max())

    dense = dense_with(ruptures)
    from_closest_points = dense_with(ruptures.assign(eqLon=ruptures.cpLon, eqLat=ruptures.cpLat))
    terms = dense.terms() | {"attenuation": from_closest_points.terms()["attenuation"]}
    priors = {origin: sum(terms[name] for name in names) for origin, names in TERMS_OF.items()}
    noise = (dense.between() + dense.within())[:n_records, :n_records]
    total = sum(priors.values())[:n_records, :n_records] + noise
    rng = np.random.default_rng(1)

    def drawn(covariance):
        variances, directions = np.linalg.eigh(covariance)
        return (directions * np.sqrt(variances.clip(0))) @ rng.standard_normal((len(covariance), count))

    # A prior draw, less what its own simulated records would have taught.
    draws = {origin: drawn(prior) for origin, prior in priors.items()}
    weights = np.linalg.solve(total, sum(draws.values())[:n_records] + drawn(noise))
    return {
        origin: draws[origin][n_records:] - prior[n_records:, :n_records] @ weights
        for origin, prior in priors.items()
    }


def ln_motion_at(rate, ruptures, medians, sigma):
    """The motion that is exceeded at a yearly rate, for each column of ln medians, by Newton's method."""
    ln_motion = np.average(medians, axis=0, weights=ruptures.rate) + 2
    for _ in range(7):
        epsilon = (ln_motion - medians) / sigma
        exceeding = ruptures.rate.to_numpy() @ special.ndtr(-epsilon)
        density = ruptures.rate.to_numpy() @ (np.exp(-(epsilon**2) / 2) / sigma) / np.sqrt(2 * np.pi)
        ln_motion += np.log(exceeding / rate) * exceeding / density
    assert exceeding == pytest.approx(rate, rel=1e-3)
    return ln_motion


@pytest.mark.slow
def test_the_shares_of_the_spread_are_those_of_a_dense_process(tmp_path):
    imt = "SA(1.0)"
    model = load(RELEASED)
    job = small_job(
        tmp_path / "job",
        RELEASED,
        area_source_discretization=80,
        rupture_mesh_spacing=10,
        pointsource_distance=1000,
        truncation_level=99,
    )
    found = study(job, 1024).shares.query("imt == @imt").iloc[1]
    ruptures = ruptures_of(job)[0]
    predicted = model.predict(ruptures, imt)
    sigma = np.hypot(predicted.tau0, predicted.phi0).to_numpy()[:, None]
    deviations = dense_deviations(model, imt, ruptures, count=8192)

    def effect_of(deviation):
        medians = predicted.ln_median.to_numpy()[:, None] + deviation
        motions = ln_motion_at(1 / found.return_period, ruptures, medians, sigma)
        return motions - motions.mean()

    whole = effect_of(sum(deviations.values()))
    products = np.array([effect_of(deviation) * whole for deviation in deviations.values()])
    total = products.sum(axis=0)
    expected = products.mean(axis=1) / total.mean()
    # The standard error of a ratio of means, from both samples.
    errors = (products - expected[:, None] * total).std(axis=1) / total.mean() * np.sqrt(1 / 1024 + 1 / 8192)
    shares = found[[f"{origin}_share" for origin in TERMS_OF]].to_numpy(float)
    assert errors.max() < 0.02
    assert (np.abs(shares - expected) < 3 * errors).all()
    assert found.backbone_share == 0


@pytest.mark.engine
@pytest.mark.slow
def test_event_based_curves_converge_on_the_classical_ones(job):
    write_tree(job.parent / "gmpe_logic_tree.xml", [ours(branch=2)])
    classical = curves(run_job(job))[0, 0]
    edit_job(
        job, calculation_mode="event_based", ses_per_logic_tree_path=60_000, hazard_curves_from_gmfs=True
    )
    sampled = curves(run_job(edit_job(job, quantiles=None, poes=None, uniform_hazard_spectra=None)))[0, 0]
    assert sampled[classical > 0.01] == pytest.approx(classical[classical > 0.01], rel=0.15)
