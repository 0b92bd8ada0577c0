"""The iterative route through the whole product, against the dense one, which other tests hold to equations."""

import pickle
from dataclasses import replace

import h5py
import numpy as np
import pandas as pd
import pytest

from oq_ngmm import (
    Along,
    Epicentre,
    Exponential,
    Independent,
    InputError,
    LogDistance,
    Magnitude,
    NgmmWarning,
    One,
    Spec,
    SquaredExponential,
    Station,
    Term,
    load,
    merge,
)
from oq_ngmm.fitting import fit, simulate, update, validate
from oq_ngmm.fitting.marginal.held_out import held_out_events
from oq_ngmm.fitting.updating import conditioning
from oq_ngmm.geometry.projection import Projection
from oq_ngmm.prediction.batch import Batch
from oq_ngmm.prediction.branches import BranchGroup
from oq_ngmm.prediction.options import Options
from oq_ngmm.report import write_report
from oq_ngmm.solver import choice
from oq_ngmm.solver.choice import factorise, system_of
from oq_ngmm.solver.geometry import Geometry
from oq_ngmm.solver.iterative import conjugate_gradients, roots, threads
from oq_ngmm.solver.iterative import factor as factors
from oq_ngmm.solver.iterative import system as systems
from support import full, synthetic
from support.engine import ours, small_job
from support.site_studies import assert_branches_equal_the_engines
from support.synthetic import BACKBONE

IMT = "SA(1.0)"
ITERATIVE = {"solver": {"route": "iterative"}}


def on_route(model, route):
    return replace(model, spec=replace(model.spec, route=route))


@pytest.fixture(autouse=True)
def poor_preconditioner(monkeypatch):
    """On so few records it would be nearly C itself, and any number of steps would do."""
    monkeypatch.setattr(roots, "MOST_DIRECTIONS", 20)
    monkeypatch.setattr(roots, "_MOST_MODES", 10)


@pytest.fixture(scope="module")
def iterative(full_model):
    return on_route(full_model, "iterative")


@pytest.fixture(scope="module")
def scenarios(full_model):
    """At stations and between them, with long ruptures. So many that the later start from the earlier."""
    elsewhere = full.with_long_ruptures(full.geometry(seed=5)).iloc[::3]
    return pd.concat([elsewhere, full_model.records.iloc[::4]], ignore_index=True)


def test_means_and_branches_are_the_dense_ones_and_sds_err_slightly_on_the_large_side(
    full_model, iterative, scenarios
):
    dense, found = (
        model.predict(scenarios, ["SA(0.2)", IMT], branches=66, medians=False)
        for model in (full_model, iterative)
    )
    exact = ["adjustment", "tau0", "phi0", *dense.filter(like="branch_")]
    assert found[exact].to_numpy() == pytest.approx(dense[exact].to_numpy(), abs=2e-4)
    ratios = found.epistemic_sd / dense.epistemic_sd
    assert 1 - 1e-5 < ratios.min() <= ratios.max() < 1.03


def test_a_branch_is_the_same_in_any_batch_and_on_any_number_of_threads(iterative, scenarios, monkeypatch):
    def branch_3(rows, columns):
        batch = Batch(replace(iterative), rows, quiet=True)
        return BranchGroup(batch, [IMT], Options().group(0, columns)).values(IMT)[:, columns.index(2)]

    monkeypatch.setattr(threads, "_WORTH_THREADS", 0)
    monkeypatch.setattr(threads, "_thread_count", lambda: 2)
    among_many = branch_3(scenarios, tuple(range(64)))
    monkeypatch.setattr(threads, "_thread_count", lambda: 1)
    assert branch_3(scenarios[:5], (2,)) == pytest.approx(among_many[:5], abs=1e-4)


def test_the_sds_of_very_many_scenarios_are_sampled_with_a_margin(
    full_model, iterative, scenarios, monkeypatch
):
    exact = Batch(full_model, scenarios, quiet=True).epistemic_sd(IMT)
    iterative = replace(iterative)
    with pytest.warns(NgmmWarning, match="are sampled"):
        of_a_job = Batch(iterative, scenarios, quiet=True, is_one_of_many=True).epistemic_sd(IMT)
    for found, expected in ((of_a_job.total, exact.total), (of_a_job.between, exact.between)):
        ratios = found / expected
        assert 1.0 < ratios.mean() < 1.09
        assert 0.96 < ratios.min() <= ratios.max() < 1.14
    monkeypatch.setattr(systems, "_VARIANCES_TIMES_RECORDS", 2000)
    with pytest.warns(NgmmWarning, match="are sampled.*at most 5 scenarios"):
        of_a_long_table = Batch(iterative, scenarios[:20], quiet=True).epistemic_sd(IMT)
    assert of_a_long_table.total == pytest.approx(of_a_job.total[:20], rel=1e-4)
    of_a_dense_job = Batch(full_model, scenarios, quiet=True, is_one_of_many=True).epistemic_sd(IMT)
    assert of_a_dense_job.total == pytest.approx(exact.total, abs=1e-12)


def test_a_bundle_keeps_its_route_and_its_means_take_no_solve(
    full_model, iterative, scenarios, tmp_path, monkeypatch
):
    iterative.save(tmp_path / "model.h5")
    monkeypatch.setattr(factors, "conjugate_gradients", None)
    loaded = load(tmp_path / "model.h5")
    assert loaded.spec.route == "iterative"
    for model in (loaded, pickle.loads(pickle.dumps(loaded))):
        means = Batch(model, scenarios, quiet=True).mean(IMT)
        assert means == pytest.approx(Batch(full_model, scenarios, quiet=True).mean(IMT), abs=1e-4)
    assert not replace(loaded, records=loaded.records.assign(mag=5.0)).known_weights


def test_weights_in_a_folder_are_solved_once_and_change_no_branch(
    iterative, scenarios, tmp_path, monkeypatch
):
    def branches(model, **options):
        batch = Batch(replace(model), scenarios[:9], quiet=True)
        return BranchGroup(batch, [IMT], Options(**options).group(0, (0, 1))).values(IMT)

    fit = iterative.fits[IMT]
    other = replace(
        iterative, fits={**iterative.fits, IMT: replace(fit, values={**fit.values, "path.scale": 0.1})}
    )
    fresh = [branches(iterative), branches(iterative, seed=1), branches(other)]
    monkeypatch.setenv("OQ_NGMM_WEIGHTS", str(tmp_path / "missing"))
    with pytest.warns(NgmmWarning, match="cannot be kept in .*missing"):
        assert np.array_equal(branches(iterative), fresh[0])
    monkeypatch.setenv("OQ_NGMM_WEIGHTS", str(tmp_path))
    branches(iterative)
    [path] = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:500])
    for _ in ("solved", "read"):
        assert np.array_equal([branches(iterative), branches(iterative, seed=1), branches(other)], fresh)
        monkeypatch.setattr(factors, "conjugate_gradients", None)


def test_a_dense_bundle_keeps_no_weights(full_bundle):
    with h5py.File(full_bundle) as file:
        names = []
        file.visit(names.append)
    assert any("response" in name for name in names)
    assert not any("weights" in name for name in names)


@pytest.fixture(scope="module")
def one_imt(full_records):
    table = full_records.drop(columns="res_SA(1.0)").copy()
    table.loc[100, "res_SA(0.2)"] += 5.0
    return table


@pytest.mark.slow
def test_a_fit_finds_the_dense_mode_and_names_the_same_outlier(one_imt, monkeypatch):
    with pytest.warns(NgmmWarning, match="row 100"):
        dense = fit(one_imt, BACKBONE, model="full")
    monkeypatch.setattr(choice, "MOST_DENSE", len(one_imt) - 1)
    with pytest.warns(NgmmWarning, match="row 100"):
        found = fit(one_imt, BACKBONE, model="full")
    assert (dense.spec.route, found.spec.route) == ("auto", "iterative")
    ours, theirs = found.fits["SA(0.2)"], dense.fits["SA(0.2)"]
    assert ours.converged
    for name, sd in theirs.sds.items():
        assert abs(ours.values[name] - theirs.values[name]) < 0.6 * sd, name
    [outlier] = ours.details["outliers"]
    assert outlier["factor"] == pytest.approx(theirs.details["outliers"][0]["factor"], rel=0.05)
    assert ours.details["log_likelihood"] == pytest.approx(theirs.details["log_likelihood"], abs=3)
    assert "log_likelihood_sd" in found.info()["imts"]["SA(0.2)"]
    assert "comparison" not in ours.details
    assert list(found.known_weights) == ["SA(0.2)"]


@pytest.mark.slow
def test_a_smoothed_spectrum_has_the_dense_sigmas_and_correlations(
    full_model, full_records, scenarios, monkeypatch
):
    monkeypatch.setattr(systems, "_MOST_PROBES", 63)
    model = fit(full_records, BACKBONE, model="full", config=ITERATIVE)
    found, dense = (each.predict(scenarios, medians=False) for each in (model, full_model))
    assert np.hypot(found.tau0, found.phi0).to_numpy() == pytest.approx(
        np.hypot(dense.tau0, dense.phi0), rel=0.03
    )
    assert (found.adjustment - dense.adjustment).std() < 0.02
    assert model.correlations["(record)"] == pytest.approx(full_model.correlations["(record)"], abs=0.01)


def test_the_papers_models_keep_their_solver_at_any_size_and_may_take_this_one(small_model, monkeypatch):
    monkeypatch.setattr(choice, "MOST_DENSE", 10)
    assert fit(synthetic.records(), BACKBONE, model="station").spec.route == "auto"
    result = validate(synthetic.records(), BACKBONE, model="station", folds=2, imts=[IMT], config=ITERATIVE)
    exact = validate(synthetic.records(), BACKBONE, model="station", folds=2, imts=[IMT])
    for column in ("model_mean", "model_sd"):
        assert result.predictions[column].to_numpy() == pytest.approx(exact.predictions[column], abs=0.02)


def test_a_product_of_three_axes_and_one_that_shares_a_magnitude_are_solved_too():
    smooth = SquaredExponential()
    terms = (
        Term(
            "three",
            One(),
            Epicentre() * Station() * Along(LogDistance()),
            Exponential() * Exponential() * smooth,
        ),
        Term("by_magnitude", One(), Along(Magnitude()) * Station(), Independent() * Exponential()),
    )
    spec = Spec("custom", terms)
    values = {
        name: 40.0 if "km" in name else 1.0 if "length" in name else 0.3 for name in spec.hyperparameters
    }
    table = full.geometry(events=10)
    response = np.random.default_rng(0).normal(0, 0.6, len(table))
    found, dense = (
        factorise(
            system_of(Geometry(replace(spec, route=route), table, Projection("EPSG:32611")), IMT, response),
            values,
        )
        for route in ("iterative", "dense")
    )
    assert found.solved_response == pytest.approx(dense.solved_response, abs=1e-3)
    lengths = [name for name in values if "length" in name]
    assert found.derivatives(lengths)[1] == pytest.approx(dense.derivatives(lengths)[1], abs=0.02)


@pytest.mark.filterwarnings("ignore::oq_ngmm.NgmmWarning")
def test_an_update_beyond_the_dense_limit_changes_route_and_says_so(
    full_model, scenarios, monkeypatch, tmp_path
):
    geometry = full.geometry(events=4, seed=9).assign(eqid=lambda table: "new" + table.eqid)
    new = simulate(geometry, "full", "large", 2, ["SA(0.2)", IMT]).flatfile
    dense = update(full_model, new, new_if_unsure=True)
    monkeypatch.setattr(conditioning, "MAX_RECORDS", len(full_model.records))
    with pytest.warns(NgmmWarning, match="takes the iterative one"):
        update(full_model, new, new_if_unsure=True).save(tmp_path / "updated.h5")
    found = load(tmp_path / "updated.h5")
    assert found.spec.route == "iterative"
    means = (Batch(model, scenarios, quiet=True).mean(IMT) for model in (found, dense))
    assert next(means) == pytest.approx(next(means), abs=1e-4)


@pytest.mark.filterwarnings("ignore::oq_ngmm.NgmmWarning")
def test_a_merge_keeps_the_means_and_refuses_two_routes(full_model, iterative, scenarios, tmp_path):
    def part(model, imt):
        return replace(
            model, fits={imt: model.fits[imt]}, correlations=dict.fromkeys(model.correlations, np.eye(1))
        )

    merge([part(iterative, IMT), part(iterative, "SA(0.2)")]).save(tmp_path / "merged.h5")
    means = Batch(load(tmp_path / "merged.h5"), scenarios, quiet=True).mean(IMT)
    assert means == pytest.approx(Batch(full_model, scenarios, quiet=True).mean(IMT), abs=1e-4)
    with pytest.raises(InputError, match="same route"):
        merge([part(iterative, IMT), part(full_model, "SA(0.2)")])


def test_events_are_held_out_exactly_up_to_the_dense_limit(full_model, iterative, monkeypatch):
    for found, dense in zip(held_out_events(iterative, IMT), held_out_events(full_model, IMT), strict=True):
        assert found.residuals == pytest.approx(dense.residuals, abs=1e-3)
    monkeypatch.setattr(factors, "MAX_RECORDS", 100)
    with pytest.raises(InputError, match="held out of 100 at most"):
        list(held_out_events(iterative, IMT))


def test_a_solve_that_runs_out_of_steps_raises(iterative, scenarios, monkeypatch):
    monkeypatch.setattr(conjugate_gradients, "MAX_STEPS", 3)
    with pytest.raises(InputError, match=r"did not converge: 3 steps.*dense") as raised:
        replace(iterative).predict(scenarios, IMT, medians=False)
    assert str(pickle.loads(pickle.dumps(raised.value))) == str(raised.value)  # as from a worker


def test_a_solve_that_rounding_spoils_raises(iterative, monkeypatch):
    """The path term's single precision cannot follow a variance a million times the noise."""
    values = {**iterative.fits[IMT].values, "path.scale": 3000.0, "path.epicentre_length_km": 1e4}
    values["path.station_length_km"] = 1e4
    geometry = Geometry(iterative.spec, iterative.records, iterative.projection)
    with pytest.raises(InputError, match=r"did not converge|is singular"):
        factorise(system_of(geometry, IMT, iterative.fits[IMT].response), values).solved_response.sum()


@pytest.mark.parametrize(
    ("limit", "message"), [("MAX_RECORDS", "448 records.*limit is 30"), ("MAX_LEVELS", "places.*limit is 30")]
)
def test_a_fit_beyond_the_limits_is_refused_before_any_work(full_records, monkeypatch, limit, message):
    monkeypatch.setattr(systems, limit, 30)
    monkeypatch.setattr(factors, "conjugate_gradients", None)
    with pytest.raises(InputError, match=message):
        fit(full_records, BACKBONE, model="full", config=ITERATIVE)


@pytest.mark.slow
def test_the_report_says_which_solver_its_sds_are_of(iterative, tmp_path):
    write_report(iterative, tmp_path / "report.html", imt=IMT)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "iterative solver" in page
    assert " nan" not in page


@pytest.mark.engine
def test_hazard_equals_the_engine(iterative, tmp_path):
    iterative.save(tmp_path / "iterative.h5")
    coarse = {"area_source_discretization": 80, "rupture_mesh_spacing": 10}
    job = small_job(tmp_path / "job", tmp_path / "iterative.h5", [ours(branch=1), ours(branch=2)], **coarse)
    assert_branches_equal_the_engines(job, 2)
