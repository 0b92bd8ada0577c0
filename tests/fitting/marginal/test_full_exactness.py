"""The fit of `full` against a plain dense Gaussian process, and against a known truth."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from oq_ngmm import FULL, InputError, NgmmWarning, Spec
from oq_ngmm.fitting import SCALES, fit, simulate
from oq_ngmm.fitting.marginal import objective as objectives
from oq_ngmm.fitting.marginal.held_out import held_out_events
from oq_ngmm.fitting.marginal.objective import Objective
from oq_ngmm.fitting.planning.dataset import as_records
from oq_ngmm.geometry.projection import Projection
from oq_ngmm.prediction.batch import Batch
from oq_ngmm.report.residuals import residuals_of
from oq_ngmm.solver.choice import system_of
from oq_ngmm.solver.dense import system as dense_system
from oq_ngmm.solver.dense import variances
from oq_ngmm.solver.geometry import Geometry
from support import full, synthetic
from support.synthetic import BACKBONE, scenario

IMT = "SA(1.0)"


@pytest.fixture(scope="module")
def used(full_records):
    return full_records.dropna(subset=f"res_{IMT}")


@pytest.mark.parametrize("copies", [1, 60], ids=["few scenarios", "more scenarios than nodes"])
def test_the_fit_equals_a_dense_gaussian_process(full_model, used, copies):
    station, first = used[used.ssn == "s7"].iloc[0], used.iloc[0]
    at_station = (station.staLon, station.staLat), station.Vs30
    scenarios = pd.DataFrame(
        [
            scenario((-118.0, 34.2), *at_station, mag=7.0) | {"ssn": "s7", "Zhyp": 8.0},
            scenario((-118.1, 34.3), *at_station, mag=4.9) | {"ssn": "s7", "Zhyp": 12.0},
            scenario((first.eqLon, first.eqLat), (-118.4, 33.9), mag=4.0) | {"ssn": "new", "Zhyp": 5.0},
            scenario((-120.4, 35.9), (-118.4, 33.9)) | {"ssn": "new", "Zhyp": 8.0},
            scenario((-112.0, 38.0), (-112.5, 38.4), 1200, mag=8.0) | {"ssn": "far", "Zhyp": 40.0},
            scenario((-118.3, 34.3), (-118.3, 34.3)) | {"ssn": "above", "Zhyp": 8.0},
        ]
    )
    fitted, n, y = full_model.fits[IMT], len(used), used[f"res_{IMT}"].to_numpy()
    dense = full.Dense(
        pd.concat([used, scenarios.assign(eqid="next")]),
        fitted.values,
        full_model.projection.crs,
        full_model.records.Rrup.max(),
    )
    terms, total = dense.terms(), dense.total()[:n, :n]
    prior, weights = sum(terms.values()), np.linalg.solve(total, y)
    covariance = prior[n:, n:] - prior[n:, :n] @ np.linalg.solve(total, prior[:n, n:])

    predicted = full_model.predict(pd.concat([scenarios] * copies), IMT, medians=False).iloc[
        -len(scenarios) :
    ]
    expected = {name: term[n:, :n] @ weights for name, term in terms.items()} | {
        "adjustment": prior[n:, :n] @ weights,
        "epistemic_sd": covariance.diagonal() ** 0.5,
        "tau0": dense.between().diagonal()[n:] ** 0.5,
        "phi0": dense.within().diagonal()[n:] ** 0.5,
    }
    assert fitted.converged
    assert fitted.details["log_likelihood"] == pytest.approx(
        stats.multivariate_normal(np.zeros(n), total).logpdf(y), abs=1e-6
    )
    assert full_model.covariance(scenarios, IMT) == pytest.approx(covariance, abs=1e-6)
    for name, values in expected.items():
        assert predicted[name].to_numpy() == pytest.approx(values, abs=1e-6), name


@pytest.mark.slow
@pytest.mark.parametrize("most", [50_000_000, 100_000], ids=["at once", "in halves"])
def test_many_ruptures_at_two_sites_have_the_dense_sd(full_model, used, most, monkeypatch):
    monkeypatch.setattr(variances, "_MOST_VALUES", most)
    station, rng = used[used.ssn == "s7"].iloc[0], np.random.default_rng(0)
    sites = {"s7": (station.staLon, station.staLat), "new": (-118.4, 33.9)}
    scenarios = pd.DataFrame(
        scenario(epicentre, site, station.Vs30, mag) | {"ssn": ssn, "Zhyp": 8.0, "eqid": "next"}
        for epicentre in rng.uniform((-119, 33.5), (-117.5, 34.5), (50, 2))
        for ssn, site in sites.items()
        for mag in (4.0, 5.0, 7.0)
    )
    n = len(used)
    dense = full.Dense(
        pd.concat([used, scenarios]),
        full_model.fits[IMT].values,
        full_model.projection.crs,
        full_model.records.Rrup.max(),
    )
    prior = sum(dense.terms().values())
    covariance = prior[n:, n:] - prior[n:, :n] @ np.linalg.solve(dense.total()[:n, :n], prior[:n, n:])
    found = full_model.predict(pd.concat([scenarios] * 3), IMT, medians=False).epistemic_sd.to_numpy()
    assert found[: len(scenarios)] == pytest.approx(covariance.diagonal() ** 0.5, abs=1e-6)
    own = [term for term in full_model.spec.terms if term.name == "path"]
    path = dense.terms()["path"]
    expected = path[n:, n:] - path[n:, :n] @ np.linalg.solve(dense.total()[:n, :n], path[:n, n:])
    assert Batch(full_model, scenarios).moments_of(IMT, own)[1] == pytest.approx(
        expected.diagonal() ** 0.5, abs=1e-6
    )


def test_held_out_events_and_event_terms_equal_the_dense_ones(full_model, used):
    dense, y = (
        full.Dense(used, full_model.fits[IMT].values, full_model.projection.crs),
        used[f"res_{IMT}"].to_numpy(),
    )
    prior, total, out = sum(dense.terms().values()), dense.total(), (used.eqid == "e3").to_numpy()
    event = list(held_out_events(full_model, IMT))[3]
    gain = np.linalg.solve(total[np.ix_(~out, ~out)], prior[np.ix_(~out, out)]).T
    assert event.residuals == pytest.approx(y[out] - gain @ y[~out], abs=1e-6)
    assert event.epistemic == pytest.approx(
        prior[np.ix_(out, out)] - gain @ prior[np.ix_(~out, out)], abs=1e-6
    )
    found, weights = residuals_of(full_model, IMT), np.linalg.solve(total, y)
    assert found.between.to_numpy() == pytest.approx(dense.between() @ weights, abs=1e-6)
    assert found.within.to_numpy() == pytest.approx(dense.within() @ weights, abs=1e-5)


def test_gradients_equal_finite_differences(full_records):
    table = pd.concat(
        [full_records.iloc[:150], full_records.iloc[[5]]], ignore_index=True
    )  # one record twice
    geometry = Geometry(Spec("full", FULL, hinges=(4.5, 5.5)), table, Projection("EPSG:32611"))
    objective = Objective(system_of(geometry, IMT, table[f"res_{IMT}"].to_numpy()))
    x = np.log([prior.mode() for prior in objective.priors.values()])
    x += 0.2 * np.sin(np.arange(len(x)))
    steps = 1e-5 * np.eye(len(x))
    numeric = [(objective.at(x + h).log_posterior - objective.at(x - h).log_posterior) / 2e-5 for h in steps]
    assert objective.derivatives(objective.at(x))[0] == pytest.approx(numeric, rel=1e-5, abs=1e-5)


@pytest.mark.slow
def test_at_a_size_that_starts_from_clusters_the_fit_ends_near_the_exact_mode(monkeypatch):
    table = simulate(full.geometry(events=70, stations=120, per_event=25), "full", "large", seed=2).flatfile
    sizes = []
    value_at = Objective.at
    monkeypatch.setattr(
        Objective, "at", lambda *given: sizes.append(len(given[0]._systems)) or value_at(*given)
    )
    usual = fit(table, BACKBONE, model="full")
    assert max(sizes) == 2
    monkeypatch.setattr(objectives, "_NEAR", objectives._CLOSE)
    monkeypatch.setattr(dense_system.DenseSystem, "cluster_size", None)
    exact = fit(table, BACKBONE, model="full")

    def log_posterior(model):
        objective = Objective(
            system_of(Geometry(model.spec, model.records, model.projection), "PGA", table.res_PGA.to_numpy())
        )
        return objective.at(
            np.log([model.fits["PGA"].values[name] for name in objective.names])
        ).log_posterior

    # The fit stops where a Newton step promises under 0.5. Twice that allows for the promise being rough.
    assert 0 < log_posterior(exact) - log_posterior(usual) < 1
    scenarios = full.geometry(seed=9).iloc[::5]
    found, expected = (model.predict(scenarios, medians=False) for model in (usual, exact))
    assert (abs(found.adjustment - expected.adjustment) < 0.1 * expected.epistemic_sd).all()
    assert found.epistemic_sd.to_numpy() == pytest.approx(expected.epistemic_sd.to_numpy(), rel=0.05)
    assert found.phi0.to_numpy() == pytest.approx(expected.phi0.to_numpy(), rel=0.02)


@pytest.mark.slow
def test_simulated_residuals_have_the_models_covariance():
    geometry = as_records(full.geometry(events=12))
    runs = [simulate(geometry, "full", "large", seed) for seed in range(60)]
    dense = full.Dense(runs[0].flatfile, runs[0].hyperparameters, runs[0].projection)
    rrup = runs[0].flatfile.Rrup.to_numpy()
    constants = 0.5**2 - 0.1**2 + (0.01**2 - 0.001**2) * np.outer(rrup, rrup)  # a fit's priors are wider
    eigenvalues, directions = np.linalg.eigh(dense.total() - constants)
    white = np.array([run.flatfile.res_PGA for run in runs]) @ directions / np.sqrt(eigenvalues)
    for band in np.split(white, [40, 100, 150], axis=1):
        assert (band**2).mean() == pytest.approx(1, abs=4 * np.sqrt(2 / band.size))


@pytest.mark.slow
def test_correlated_residuals_are_not_taken_for_a_path_effect():
    scales = SCALES["large"] | {"path.scale": 0, "station_path.scale": 0}
    truth = simulate(full.geometry(events=50, stations=60, per_event=24), "full", scales, seed=3)
    model = fit(truth.flatfile, BACKBONE, model="full")
    values, predicted = model.fits["PGA"].values, model.predict(truth.flatfile, medians=False)
    dense = full.Dense(truth.flatfile, truth.hyperparameters, truth.projection)
    assert np.hypot(values["path.scale"], values["station_path.scale"]) < 0.1
    assert (predicted.phi0**2).mean() ** 0.5 == pytest.approx(
        dense.within().diagonal().mean() ** 0.5, rel=0.05
    )


def test_a_part_whose_column_the_file_lacks_is_left_out_with_a_note(full_records):
    with pytest.warns(NgmmWarning, match="no Zhyp, so the term depth_scaling is left out"):
        model = fit(full_records.iloc[:100].drop(columns="Zhyp"), BACKBONE, model="full", imts=IMT)
    assert "depth_scaling" not in model.info()["terms"] and "path" in model.info()["terms"]


def test_too_many_records_are_refused_before_any_work(full_records, monkeypatch):
    monkeypatch.setattr(dense_system, "MAX_RECORDS", 400)
    with pytest.raises(InputError, match=r"448 records.*min_mag.*type2"):
        fit(full_records, BACKBONE, model="full")
    monkeypatch.undo()
    monkeypatch.setattr("oq_ngmm.base.machine.available_memory", lambda: 10**6)
    with pytest.raises(InputError, match=r"are free.*type2"):
        fit(full_records, BACKBONE, model="full")


@pytest.mark.parametrize("method", ["integrate", "stan"])
def test_the_other_methods_refuse_it_by_name(method):
    with pytest.raises(InputError, match=f"'{method}' cannot fit full"):
        fit(synthetic.records(), BACKBONE, model="full", method=method)
