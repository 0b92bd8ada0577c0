"""Which ruptures make the hazard: against the engine's disaggregation, and against direct sums."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from oq_ngmm import site_hazard
from oq_ngmm.hazard import contributions
from support.engine import edit_job, ours, run_job, small_job
from support.site_studies import branch_motions, ruptures_of, straighten, study

BINS = {"mag_bin_width": 0.5, "distance_bin_width": 20, "coordinate_bin_width": 5, "num_epsilon_bins": 6}
FIVE = [ours(branch=branch) for branch in range(1, 6)]


@pytest.mark.engine
@pytest.mark.parametrize(
    ("gsims", "star"), [(FIVE, False), ([*FIVE, "AkkarEtAlRjb2014"], True)], ids=["ours", "mixed"]
)
def test_five_branches_equal_the_engines_disaggregation_in_every_bin_and_source(
    small_bundle, tmp_path, gsims, star
):
    job = small_job(
        tmp_path / "job", small_bundle, gsims, calculation_mode="disaggregation", truncation_level=3, **BINS
    )
    edit_job(
        job,
        disagg_outputs="Mag_Dist_Eps",
        disagg_by_src=True,
        use_rates=True,
        epsilon_star=star,
        poes="0.002105 0.000404",
    )
    edit_job(
        job,
        intensity_measure_types_and_levels='{"SA(0.2)": logscale(0.01, 5, 40), "SA(1.0)": logscale(0.005, 3, 40)}',
    )
    result, store = study(job, 5, disaggregate=True), run_job(job)
    rates = -np.log1p(-store["disagg-stats/Mag_Dist_Eps"][0, ..., 0].astype(float))
    expected = np.moveaxis(rates / rates.sum(axis=(0, 1, 2)), (3, 4), (0, 1))
    # Under epsilon_star the engine drops the ruptures that reach the motion below the first bin.
    assert result.breakdowns[0].by_bin == pytest.approx(expected, abs=0.01 if star else 0.002)
    top = result.disaggregation.query("imt == 'SA(1.0)' and poe == 0.000404").sort_values("share").iloc[-1]
    at = np.unravel_index(expected[1, 1].argmax(), expected.shape[2:])
    middles = [
        store[f"disagg-bins/{name}"][index : index + 2].mean()
        for name, index in zip(("Mag", "Dist", "Eps"), at, strict=True)
    ]
    assert top[["mag", "distance", "epsilon"]].tolist() == pytest.approx(middles)
    by_source = store["mean_rates_by_src"]
    for row in result.sources.itertuples():
        imt, names = result.settings.imts.index(row.imt), np.array(by_source.src_id).astype(str).tolist()
        motion = result.uhs.query("imt == @row.imt and poe == @row.poe")["mean"].item()
        ln_rates = np.log(by_source.array[0, imt].T + 1e-30)
        at_motion = np.exp(
            [np.interp(np.log(motion), np.log(result.settings.levels[imt]), each) for each in ln_rates]
        )
        assert row.share == pytest.approx(at_motion[names.index(row.source)] / at_motion.sum(), abs=0.01)


@pytest.mark.engine
@pytest.mark.parametrize("kind", ["small", "full"])
def test_the_share_beyond_the_records_and_the_mean_scenario_equal_direct_sums(kind, request, tmp_path):
    model, bundle = (request.getfixturevalue(f"{kind}_{what}") for what in ("model", "bundle"))
    job = small_job(
        tmp_path / "job",
        bundle,
        pointsource_distance=1000,
        truncation_level=99,
        area_source_discretization=60,
    )
    result = site_hazard(straighten(job), tmp_path / "out", 20, disaggregate=kind == "small")
    table, coverage = ruptures_of(job)[0], pd.read_csv(tmp_path / "out/coverage.csv")
    predicted = model.predict(table, "SA(1.0)", branches=20)
    (median, sigma), outside = branch_motions(predicted), (predicted.outside != "").to_numpy()
    for row in range(3, 6):
        epsilon = (np.log(result.uhs["mean"][row]) - median) / sigma
        rates = table.rate.to_numpy() * stats.norm.sf(epsilon).mean(axis=1)
        assert (
            0.02 < coverage.outside_share[row] == pytest.approx(rates[outside].sum() / rates.sum(), abs=0.001)
        )
        if result.scenarios is not None:
            mean = np.array(
                [rates @ table.mag, rates @ table.Rrup, table.rate @ stats.norm.pdf(epsilon).mean(axis=1)]
            )
            assert result.scenarios.filter(like="mean_").iloc[row].tolist() == pytest.approx(
                mean / rates.sum(), rel=0.003
            )
    opening = (tmp_path / "out/report.html").read_text("utf-8").split('class="lead">')[-1].split("</p>")[0]
    share = coverage.outside_share[1 if "SA(0.2) at 2,475 years" in opening else 4]
    assert f"{100 * share:.0f}\u202f% comes from ruptures" in opening


@pytest.mark.slow
def test_the_normal_that_stands_for_many_branches_gives_the_shares_of_their_sum(
    small_bundle, tmp_path, monkeypatch
):
    job = small_job(tmp_path / "job", small_bundle, truncation_level=3)
    exact = study(job, 1024, disaggregate=True, sigma_cv=0.1).breakdowns[0]
    monkeypatch.setattr(contributions, "EXACT_BRANCHES", 0)
    normal = study(job, 1024, disaggregate=True, sigma_cv=0.1).breakdowns[0]
    assert 0 < np.abs(normal.by_bin - exact.by_bin).max() < 0.015
    assert normal.outside == pytest.approx(exact.outside, abs=0.015)
