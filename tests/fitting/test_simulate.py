"""Simulated data have the covariance that is claimed, and fits recover their truth."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from oq_ngmm import InputError
from oq_ngmm.fitting import fit, read_flatfile
from oq_ngmm.fitting.planning.dataset import as_records
from oq_ngmm.fitting.simulation import SCALES, simulate
from oq_ngmm.model.kernels import Constant, Exponential, Independent
from oq_ngmm.model.locations import Cells
from oq_ngmm.model.predictors import PathLength
from oq_ngmm.model.presets import TYPE_1
from oq_ngmm.model.spec import Spec
from oq_ngmm.model.terms import Term
from oq_ngmm.prediction.batch import Batch
from support import synthetic


def test_residuals_whitened_by_an_independent_covariance_are_standard_normal():
    records = as_records(synthetic.geometry())
    scales = SCALES["large"] | {"constant.constant_sd": 0.5, "attenuation.constant_sd": 0.01}
    runs = [simulate(records, "type3", scales, seed, ["SA(0.2)", "SA(1.0)"]) for seed in range(40)]
    table, eqid = runs[0].flatfile, runs[0].flatfile.eqid.to_numpy(str)
    covariance = sum(synthetic.term_covariances(table, scales, runs[0].projection, spreading=True).values())
    covariance += 0.25**2 * (eqid[:, None] == eqid) + 0.3**2 * np.eye(len(table))
    variances, directions = np.linalg.eigh(covariance)
    short, long = (
        np.array([run.flatfile[f"res_{imt}"] for run in runs]) @ directions / np.sqrt(variances)
        for imt in ("SA(0.2)", "SA(1.0)")
    )
    for band in (slice(0, -80), slice(-80, -20), slice(-20, None)):  # from the noise to the smoothest fields
        assert (short[:, band] ** 2).mean() == pytest.approx(1, abs=4 * np.sqrt(2 / short[:, band].size))
    assert (short * long).mean() == pytest.approx(0.99 * 0.2**0.25, abs=0.04)


def test_the_command_writes_a_flatfile_and_the_truth_that_adds_up_to_it(tmp_path, cli):
    synthetic.records().to_csv(tmp_path / "geometry.csv", index=False)
    arguments = "simulate", tmp_path / "geometry.csv", "--model", "type3", "--scales", "large", "-o"
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        assert cli(*arguments, tmp_path / f"{name}.csv", "--seed", seed).code == 0
    a, b, c = ((tmp_path / f"{name}.csv").read_bytes() for name in "abc")
    assert a == b != c
    records, terms = read_flatfile(tmp_path / "a.csv"), pd.read_csv(tmp_path / "a_terms.csv")
    assert records.imts == ("PGA",) and terms.ssn.tolist() == records.table.ssn.tolist()
    total = terms.drop(columns=["eqid", "ssn", "imt", "adjustment"]).sum(axis=1)
    assert total.to_numpy() == pytest.approx(records.table.res_PGA)
    source = pd.read_csv(tmp_path / "a_coefficients.csv").query("term == 'source'")
    assert source.PGA.to_numpy() == pytest.approx(terms.source.unique())
    assert source.lat.to_numpy() == pytest.approx(records.table.eqLat.unique())
    truth = json.loads((tmp_path / "a_hyperparameters.json").read_text())["hyperparameters"]
    assert (truth["site.length_km"], truth["site.independent_scale"], truth["tau0"]) == (70, 0.4, 0.25)


def test_the_command_names_a_wrong_choice_and_spares_its_input(tmp_path, cli):
    path = tmp_path / "x_terms.csv"
    synthetic.geometry().to_csv(path, index=False)
    assert "small, large" in cli("simulate", path, "--scales", "huge", "-o", tmp_path / "y.csv").err
    assert "also an input" in cli("simulate", path, "-o", tmp_path / "x.csv").err
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("scales", "words"), [({"tau": 0.3}, "has no tau"), ({"tau0": 0.3}, "value for phi0")]
)
def test_scales_must_name_every_hyperparameter_and_no_other(scales, words):
    with pytest.raises(InputError, match=words):
        simulate(synthetic.geometry(), "station", scales)


@pytest.mark.slow
def test_intervals_cover_the_truth_for_all_types_and_scales():
    covered, errors = {}, []
    cases = [(model, scales) for model in ("type1", "type2", "type3") for scales in ("small", "large")] * 5
    for seed, (name, scales) in enumerate(cases):
        # As many events as the report's smallest set. With 60, the prior pulls τ0 up by 4 %.
        geometry = synthetic.geometry(events=150, stations=60, per_event=10, spread=1.2, seed=seed)
        truth = simulate(geometry, name, scales, seed)
        model = fit(truth.flatfile, synthetic.BACKBONE, model=name, config=synthetic.ONE_SIGMA)
        batch = Batch(model, model.records, by_id=True, quiet=True)
        miss = (batch.mean("PGA") - truth.terms["PGA"].adjustment) / batch.epistemic_sd("PGA").total
        covered.setdefault("adjustment", []).append((miss.abs() < 1.645).mean())
        for term, design in zip(model.spec.terms[1:], batch.designs[1:], strict=True):
            alone = [
                each if each is design else replace(each, matrix=each.matrix * 0) for each in batch.designs
            ]
            sd = np.sqrt(batch.posterior.variances("PGA", alone)[0])
            error = batch.term_means("PGA")[term.name] - truth.terms["PGA"][term.name]
            covered.setdefault(term.name, []).append((error.abs() < 1.645 * sd).mean())
        errors.append(
            [model.fits["PGA"].values[key] / truth.hyperparameters[key] - 1 for key in ("tau0", "phi0")]
        )
    shares = {name: np.mean(each) for name, each in covered.items()}
    assert 0.86 < shares.pop("adjustment") < 0.94
    assert len(shares) == 5
    # One realisation's errors in a term share a constant, so a term's share scatters more about its 90 %.
    assert all(0.83 < share < 0.96 for share in shares.values()), shares
    assert np.abs(np.mean(errors, axis=0)).max() < 0.03


def test_sigmas_that_fall_with_magnitude_are_recovered():
    sigmas = {"tau0": 0.45, "tau0_large": 0.25, "phi0": 0.55, "phi0_large": 0.35}
    spec = Spec("type1", TYPE_1, hinges=(4.3, 5.2))
    truth = simulate(
        synthetic.geometry(events=300, stations=60, per_event=15), spec, SCALES["small"] | sigmas
    )
    assert truth.terms["PGA"].dWS0[truth.flatfile.mag > 5.2].std() == pytest.approx(0.35, rel=0.05)
    hinged, plain = (
        fit(truth.flatfile, synthetic.BACKBONE, model="type1", config=config)
        for config in ({"sigma": {"hinges": [4.3, 5.2]}}, synthetic.ONE_SIGMA)
    )
    found = hinged.fits["PGA"]
    for name, value in sigmas.items():
        assert abs(found.values[name] - value) < 3 * found.sds[name] < 0.3 * value
    scenarios = truth.flatfile.iloc[:3].assign(mag=[4.0, 4.75, 7.0])
    assert hinged.predict(scenarios).phi0.to_numpy() == pytest.approx([0.55, 0.45, 0.35], rel=0.06)
    better, worse = (each.fits["PGA"].details["comparison"] for each in (hinged, plain))
    assert better["log_marginal_likelihood"] > worse["log_marginal_likelihood"] + 20
    assert better["waic"] < worse["waic"] and better["log_cpo"] > worse["log_cpo"]


def test_cells_beyond_80_km_are_recovered_on_the_californian_paths(data):
    paths = pd.read_csv(data / "california" / "geometry.csv").query("eqLat > 35.8 and staLat > 35.8")
    kernel = Constant(sd=0.01) + Exponential() + Independent()
    terms = (*TYPE_1, Term("attenuation", PathLength(beyond_km=80), Cells(km=25), kernel))
    truth = simulate(paths, terms, "large", seed=1)
    config = {
        "cells": {"beyond_km": 80},
        "backbone_attenuation": {"coefficients": {"PGA": -0.0055}, "beyond_km": 80},
    }
    model = fit(truth.flatfile, "CampbellBozorgnia2014", config=config)
    found = Batch(model, model.records, by_id=True, quiet=True).term_means("PGA")["attenuation"]
    true, near = truth.terms["PGA"].attenuation, truth.flatfile.Rrup <= 80
    assert near.any() and not found[near].any() and not true[near].any()
    assert np.corrcoef(found[~near], true[~near])[0, 1] > 0.9
    report = model.fits["PGA"].details["bounding"]
    amplifying = (truth.coefficients["attenuation"].PGA > 0.0055).sum()
    assert abs(report["amplifying_cells"] - amplifying) < 0.1 * report["cells"] < amplifying * 2
    everywhere = fit(truth.flatfile, "CampbellBozorgnia2014").fits["PGA"].details["comparison"]
    assert model.fits["PGA"].details["comparison"]["waic"] < everywhere["waic"] - 20
