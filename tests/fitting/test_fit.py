import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

from oq_ngmm import InputError, NgmmWarning, load
from oq_ngmm.fitting import fit
from oq_ngmm.fitting.marginal import mode as marginal
from oq_ngmm.fitting.marginal.objective import Objective
from oq_ngmm.solver.choice import system_of
from oq_ngmm.solver.geometry import Geometry
from support import synthetic
from support.synthetic import BACKBONE

IMT = "SA(1.0)"


@pytest.fixture(scope="module")
def table():
    return synthetic.records(imts=[IMT])


@pytest.fixture
def fit_command(cli, table, tmp_path):
    def run(toml, *options):
        table.to_csv(tmp_path / "records.csv", index=False)
        (tmp_path / "fit.toml").write_bytes(toml if isinstance(toml, bytes) else toml.encode())
        arguments = ("--backbone", BACKBONE, "--config", tmp_path / "fit.toml", "-o", tmp_path / "m.h5")
        return cli("fit", tmp_path / "records.csv", *arguments, "--json", *options)

    return run


def test_newton_finds_the_mode_that_a_derivative_free_search_finds(table):
    model = fit(table, BACKBONE, model="station", config=synthetic.ONE_SIGMA)
    system = system_of(Geometry(model.spec, model.records, model.projection), IMT, model.fits[IMT].response)
    objective = Objective(system)
    best = optimize.minimize(lambda x: -objective.at(x).log_posterior, np.full(3, -1.0), method="Nelder-Mead")
    assert [model.fits[IMT].values[name] for name in objective.names] == pytest.approx(
        np.exp(best.x), rel=5e-3
    )


@pytest.mark.slow
def test_reported_sds_match_the_scatter_of_estimates_about_the_truth():
    fits = [fit(synthetic.records([IMT], seed=seed), BACKBONE).fits[IMT] for seed in range(20)]
    for name in ("tau0", "phi0", "site.independent_scale"):
        z = [(each.values[name] - synthetic.TRUTH[name]) / each.sds[name] for each in fits]
        assert 0.6 < np.sqrt(np.mean(np.square(z))) < 1.5, name


def test_a_fit_that_runs_out_of_steps_says_so(table, monkeypatch):
    monkeypatch.setattr(marginal, "MAX_STEPS", 1)
    with pytest.warns(NgmmWarning, match="did not converge"):
        assert fit(table, BACKBONE).info()["imts"][IMT]["converged"] is False


def test_a_length_is_called_unconstrained_only_when_its_field_leaves_no_trace():
    table = synthetic.geometry(events=30, stations=200, per_event=60)
    points = synthetic.km(table.staLon, table.staLat, "EPSG:32611")
    field = np.sin(points[:, 0] / 8) * np.cos(points[:, 1] / 11)
    table["res_PGA"] = field + 0.2 * np.random.default_rng(0).standard_normal(len(table))
    config = {"priors": {"site.length_km": {"prior": "lognormal", "mu": 3, "sigma": 1}}}
    notes = " ".join(fit(table, BACKBONE, model="type1", config=config).fits["PGA"].notes)
    assert "do not constrain source.length_km" in notes
    assert "site.length_km" not in notes


def test_fit_toml_sets_cells_priors_bounds_and_fixed_values(fit_command, tmp_path):
    done = fit_command("""
        [cells]
        km = 40
        correlated = false
        [priors]
        site.length_km = { prior = "lognormal", mu = 4.0, sigma = 0.001 }
        phi0 = { upper = 0.2 }
        [fixed]
        "source.length_km" = 33
    """)
    found = json.loads(done.out)["imts"][IMT]["hyperparameters"]
    assert found["source.length_km"] == {"value": 33, "sd": 0}
    assert found["site.length_km"]["value"] == pytest.approx(np.exp(4), rel=1e-3)
    assert found["phi0"]["value"] == pytest.approx(0.2)
    assert "phi0 is at its bound" in done.err
    assert "attenuation.length_km" not in found
    assert load(tmp_path / "m.h5").spec.cell_term().location.km == 40


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_terms_listed_in_fit_toml_give_the_preset_that_they_spell(fit_command, table, encoding):
    text = """# modèle\r
        [[terms]]
        name = "constant"
        kernel = { kind = "constant", sd = 0.5 }
        [[terms]]
        name = "site"
        location = "station"
        kernel = ["independent"]
    """
    listed = json.loads(fit_command(text.encode(encoding)).out)["imts"][IMT]
    assert listed["log_likelihood"] == pytest.approx(
        fit(table, BACKBONE, model="station").fits[IMT].details["log_likelihood"]
    )


@pytest.mark.parametrize(
    ("toml", "message"),
    [
        ("[cell]\nkm = 3", "no setting 'cell'"),
        ("[cells]\nkm = -3", "above 0"),
        ('[cells]\ncorrelated = "false"', "true or false"),
        ("[cells]\nbeyond_km = 900", "No record of SA.1.0. informs the term attenuation"),
        ("[fixed]\nsite.lenght_km = 3", "no hyperparameter site.lenght_km"),
        ("[fixed]\nphi0 = 0", "cannot be fixed at 0"),
        ('[priors]\ntau0 = { prior = "cauchy" }', "no prior 'cauchy'"),
        ('[priors]\ntau0 = { prior = "gamma", shape = 2 }', "takes shape and rate"),
        ('[[terms]]\nname = "a"\nkernel = "exponential"', "can only be constant"),
        ('[[terms]]\nname = "a"\nkernel = "constant"\npredictor = "__import__"', "Choose from: one"),
        ("[sigma]\nhinges = [6, 5]", "two rising magnitudes"),
        ("[backbone_attenuation]\nbeyond_km = 0\ncoefficients = { PGA = -0.002 }", "no coefficient for SA"),
        ("km = = 3", "not valid TOML"),
    ],
)
def test_a_bad_fit_toml_is_refused_with_its_cause(fit_command, tmp_path, toml, message):
    done = fit_command(toml)
    assert done.code == 2
    assert re.search(message, done.err), done.err
    assert not (tmp_path / "m.h5").exists()


def test_a_fit_across_the_antimeridian_equals_the_same_fit_elsewhere(table):
    moved = table.assign(**{name: (table[name] + 298.3 + 180) % 360 - 180 for name in ("eqLon", "staLon")})
    assert moved.staLon.min() < -179 and moved.staLon.max() > 179
    here, there = (
        fit(each, BACKBONE, model="type1").predict(each.head(20), medians=False) for each in (table, moved)
    )
    pd.testing.assert_series_equal(here.adjustment, there.adjustment, atol=1e-4)
    sizes = [fit(each, BACKBONE).fits[IMT].details["latent_values"] for each in (table, moved)]
    assert sizes[1] == pytest.approx(sizes[0], abs=12)


def test_a_fit_too_large_or_too_small_is_refused_before_it_starts(table, monkeypatch):
    with pytest.raises(InputError, match=r"latent values .* limit is 40,000\. Use larger cells"):
        fit(table, BACKBONE, config={"cells": {"km": 0.2}})
    with pytest.raises(InputError, match="14 usable records of 1 events"):
        fit(table[table.eqid == "e0"], BACKBONE)
    monkeypatch.setattr("oq_ngmm.base.machine.available_memory", lambda: 10**8)
    with pytest.raises(InputError, match=r"needs about .* GB, but 0\.1 GB are free"):
        fit(table, BACKBONE, config={"cells": {"km": 3}})


def test_a_scale_that_the_data_put_near_zero_does_not_slow_the_fit():
    table = synthetic.geometry(events=60, stations=100, per_event=60)
    rng = np.random.default_rng(0)
    table["res_PGA"] = 0.3 * rng.standard_normal(60).repeat(60) + 0.3 * rng.standard_normal(len(table))
    fitted = fit(table, BACKBONE).fits["PGA"]
    assert fitted.converged and fitted.details["newton_steps"] <= 12
    assert fitted.values["attenuation.independent_scale"] < 5e-4


@pytest.mark.parametrize("model", ["type2", "full"])
def test_a_fresh_fit_predicts_as_its_bundle_does(model, full_records, tmp_path):
    fresh = fit(full_records.iloc[:140], BACKBONE, model=model, imts=IMT)
    fresh.save(tmp_path / "model.h5")
    found, expected = (
        each.predict(full_records.iloc[200:210], medians=False)
        for each in (fresh, load(tmp_path / "model.h5"))
    )
    pd.testing.assert_frame_equal(found, expected, rtol=0, atol=1e-10)


def test_a_hyperparameter_that_swings_gets_the_curvature_of_its_last_swing():
    moves = [(np.array([0.8, 0.8]), np.array([2.0, 2.0])), (np.array([-0.8, 0.8]), np.array([-4.0, 4.0]))]
    assert marginal.steadied(np.eye(2), moves) == pytest.approx(np.diag([5.0, 1.0]))
