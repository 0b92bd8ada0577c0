import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from oq_ngmm import InputError, NgmmWarning
from oq_ngmm.cache import CACHE, Cache
from oq_ngmm.fitting import fit
from oq_ngmm.prediction.batch import Batch
from oq_ngmm.prediction.branches import BranchGroup
from oq_ngmm.prediction.options import Options
from support import synthetic
from support.branches import (
    assert_branches_are_functions_of_location,
    assert_branches_match_the_moments,
    branches_of,
    probes,
)
from support.synthetic import BACKBONE, scenario

IMT = "SA(1.0)"


@pytest.fixture(scope="module")
def california(data):
    return fit(data / "california/cb14_residuals.csv", "CampbellBozorgnia2014", imts=["SA(0.2)", "SA(0.25)"])


def term_draws(model, scenarios, imts, count=4000):
    """{term: (IMTs, scenarios, branches)}"""
    batch = Batch(model, scenarios)
    groups = [BranchGroup(batch, imts, Options().group(n), remember=False) for n in range(-(-count // 64))]
    return {
        term.name: np.array(
            [np.hstack([group.deviations(imt, [term.name]) for group in groups]) for imt in imts]
        )
        for term in model.spec.terms
    }


@pytest.mark.slow
def test_4000_californian_branches_have_the_analytic_moments(california):
    assert_branches_match_the_moments(california, "SA(0.25)")


def test_branches_have_the_analytic_moments_with_type3_terms_and_hinged_sigmas():
    model = fit(synthetic.records(), BACKBONE, model="type3", config={"sigma": {"hinges": [4, 5.5]}})
    assert_branches_match_the_moments(model, IMT)


@pytest.mark.slow
def test_neighbouring_periods_correlate_at_a_station_and_as_stored_far_away(california):
    draws = term_draws(california, probes(california), california.imts)
    assert np.corrcoef(sum(draws.values())[:, 0])[0, 1] > 0.8
    for name in ("source", "site", "attenuation"):
        assert np.corrcoef(draws[name][:, 3])[0, 1] == pytest.approx(
            california.correlations[name][0, 1], abs=0.05
        )


def test_the_stored_correlation_across_periods_recovers_the_true_one():
    model = fit(synthetic.records(events=60, stations=120, per_event=20, correlation=0.6), BACKBONE)
    assert model.correlations["(record)"][0, 1] == pytest.approx(0.6, abs=0.06)
    assert model.correlations["site"][0, 1] == pytest.approx(0.6, abs=0.2)


def test_far_from_all_data_source_and_site_terms_have_their_prior_variance(small_model):
    far, values = probes(small_model).iloc[[3]], small_model.fits[IMT].values
    draws = term_draws(small_model, far, [IMT])
    assert draws["source"].std() == pytest.approx(values["source.scale"], rel=0.045)
    assert draws["site"].std() == pytest.approx(
        np.hypot(values["site.scale"], values["site.independent_scale"]), rel=0.045
    )
    assert small_model.predict(far, IMT, medians=False)[["source", "site"]].abs().max().max() < 1e-6


def test_an_events_own_term_never_shows_in_a_prediction():
    table = synthetic.records([IMT])
    table.loc[table.eqid == "e0", f"res_{IMT}"] += 3
    model = fit(table, BACKBONE, config={"fixed": {"source.scale": 0.05, "source.length_km": 60}})
    at_event = table.iloc[[0, 0]].assign(eqLon=table.eqLon[0] + np.array([0, 1e-6]))
    predicted = model.predict(at_event, branches=64, medians=False)
    assert predicted.source.abs().max() < 0.05
    assert np.ptp(branches_of(predicted), axis=0).max() < 1e-3


@pytest.mark.parametrize("imt", [IMT, "SA(0.5)"])
def test_a_branch_is_the_same_in_any_batch(small_model, imt):
    if imt == IMT:
        assert_branches_are_functions_of_location(small_model, imt)
    scenarios = probes(small_model)
    whole = branches_of(small_model.predict(scenarios, imt, branches=70, medians=False))
    for row in (2, 0, 2):  # through the caches, and a few columns at a time, as the GSIM asks
        group = BranchGroup(Batch(small_model, scenarios.iloc[[row]]), [imt], Options().group(1, (2, 5)))
        assert group.values(imt)[0, group.group.columns.index(5)] == pytest.approx(whole[row, 69], abs=1e-10)


def test_a_branch_is_the_same_in_another_process(small_model, small_bundle, tmp_path):
    probes(small_model).to_pickle(tmp_path / "probes.pkl")
    code = (
        "import sys, pandas, oq_ngmm; table = pandas.read_pickle(sys.argv[2]);"
        "print(*oq_ngmm.load(sys.argv[1]).predict(table, branches=3, medians=False).branch_3);"
        "assert 'openquake.hazardlib' not in sys.modules"
    )
    command = [sys.executable, "-c", code, small_bundle, tmp_path / "probes.pkl"]
    printed = subprocess.check_output(command, env=os.environ | {"PYTHONHASHSEED": "7"}, text=True)
    here = small_model.predict(probes(small_model), branches=3, medians=False).branch_3
    assert np.array(printed.split(), float) == pytest.approx(here.to_numpy(), abs=1e-10)


def test_a_branch_is_the_same_for_coordinates_that_the_engine_rounded_or_stored_in_single_precision(
    small_model,
):
    places = np.random.default_rng(0).uniform(-0.5, 0.5, (500, 2)) + np.array([-140.0, 40.0])
    exact = pd.DataFrame([scenario((-140, 40), site) for site in places])
    stored = exact.round({"staLon": 5, "staLat": 5}).astype(np.float32)
    a, b = (small_model.predict(each, IMT, branches=1, medians=False).branch_1 for each in (exact, stored))
    assert (a - b).abs().max() < 0.01


def test_another_seed_gives_other_branches(small_model):
    a, b = (
        small_model.predict(probes(small_model), IMT, branches=640, seed=s, medians=False) for s in (1, 2)
    )
    assert abs(np.corrcoef(branches_of(a)[0], branches_of(b)[0])[0, 1]) < 0.15


def test_between_periods_the_mean_and_sd_are_interpolated_and_branches_keep_that_sd():
    model = fit(synthetic.records(correlation=0.2), BACKBONE)
    with pytest.warns(NgmmWarning, match="more than a factor of 2"):
        predicted = model.predict(probes(model), ["SA(0.2)", "SA(0.4)", IMT], medians=False)
    weight = np.log(2) / np.log(5)
    for name in ("adjustment", "epistemic_sd", "tau0", "site"):
        short, middle, long = predicted[name].to_numpy().reshape(-1, 3).T
        assert middle == pytest.approx((1 - weight) * short + weight * long)
    values = model.predict(probes(model), "SA(0.4)", branches=4000, medians=False)
    assert branches_of(values).std(axis=1) == pytest.approx(values.epistemic_sd.to_numpy(), rel=0.045)


@pytest.mark.parametrize("imt", ["PGA", "SA(0.1)", "SA(3.0)"])
def test_an_imt_outside_the_fit_is_an_error_that_lists_the_fitted_ones(small_model, imt):
    with pytest.raises(InputError, match=r"fitted for SA\(0.2\), SA\(1.0\)"):
        small_model.predict(probes(small_model), imt, medians=False)


def test_a_site_takes_the_nearest_stations_term_with_ties_broken_by_vs30_and_then_records():
    table = synthetic.records([IMT], per_event=30)
    for ssn, vs30, offset in (("s0", 300.0, 2), ("s1", 600.0, -2), ("s2", 600.0, 0)):
        table.loc[table.ssn == ssn, ["staLon", "staLat", "Vs30"]] = -118.0, 34.0, vs30
        table.loc[table.ssn == ssn, f"res_{IMT}"] += offset
    table = table.drop(table.index[table.ssn == "s2"][3:])
    model = fit(table, BACKBONE, model="station")

    def site_term(north_km, vs30, **options):
        row = pd.DataFrame([scenario((-118.2, 34.2), (-118, 34 + north_km / 111), vs30)])
        return model.predict(row, medians=False, **options).site[0]

    assert site_term(0.09, 310) > 1
    assert site_term(0, 590) < -1
    assert site_term(0.11, 300) == site_term(0, 300, station_radius=0) == 0
    assert site_term(0.9, 300, station_radius=1) == site_term(0, 300)
    with pytest.warns(NgmmWarning, match=r"station s0 \(350 m/s given, 300 fitted\)"):
        site_term(0, 350)


def test_a_model_warns_once_when_used_far_from_its_data():
    model = fit(synthetic.records([IMT]), BACKBONE, model="station")
    with pytest.warns(NgmmWarning, match="far outside the model's region") as caught:
        for _ in range(3):
            model.predict(probes(model), medians=False)
    assert len(caught) == 1


@pytest.mark.parametrize("beyond_km", [0, 80])
def test_bounded_cells_are_capped_at_the_backbones_attenuation_where_it_has_one(beyond_km):
    attenuation = {"coefficients": {IMT: -0.001}, "beyond_km": beyond_km}
    config = {"backbone_attenuation": attenuation, "without": ["constant", "source", "site"]}
    with pytest.warns(NgmmWarning, match="bound_attenuation would lower"):
        model = fit(synthetic.records([IMT]), BACKBONE, config=config)
    # Straight above the source, the whole path lies in one cell, so its coefficient can be read off.
    rows = pd.DataFrame([scenario((-112, 36), (-112, 36)) | {"Rrup": km} for km in (50.0, 200.0)])
    free, bounded = (
        branches_of(model.predict(rows, branches=200, bound_attenuation=bound, medians=False))
        for bound in (False, True)
    )
    cell, km = free[0] / 50, rows.Rrup.to_numpy()[:, None]
    far_km = np.maximum(km - beyond_km, 0)
    assert (cell > 0.001).any()
    assert bounded == pytest.approx((km - far_km) * np.minimum(cell, 0) + far_km * np.minimum(cell, 0.001))
    assert model.info()["imts"][IMT]["bounding"]["median_shift"] < -0.02


def test_bounding_is_refused_without_a_branch_or_the_backbones_coefficient(small_model):
    for count, message in ((0, "needs a branch"), (1, "never guessed")):
        with pytest.raises(InputError, match=message):
            small_model.predict(probes(small_model), branches=count, bound_attenuation=True)


def test_sds_of_many_scenarios_survive_splitting_and_a_cache_that_overflows(small_model, monkeypatch):
    places = np.random.default_rng(0).uniform(-1, 1, (400, 2, 2)) + np.array([-118.25, 34.05])
    scenarios = pd.DataFrame([scenario(*pair) for pair in places])
    monkeypatch.setattr("oq_ngmm.solver.nodes.variances._LARGEST_TABLE", 5000)
    monkeypatch.setattr(CACHE, "limit", 200_000)
    sd = small_model.predict(scenarios, IMT, medians=False).epistemic_sd.to_numpy()
    assert sd**2 == pytest.approx(small_model.covariance(scenarios, IMT).diagonal())
    assert CACHE.nbytes <= 200_000


def test_a_cache_forgets_what_was_used_longest_ago():
    cache = Cache(30_000)
    for key in "abac":
        cache.get(key, lambda: np.zeros(1500))
    assert [cache.find(key) is not None for key in "abc"] == [True, False, True]
