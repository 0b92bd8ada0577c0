"""Fits by real CmdStan, against integration and against rejection sampling."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

from oq_ngmm import InputError
from oq_ngmm.base.errors import NgmmWarning
from oq_ngmm.bundle.merge import merge
from oq_ngmm.fitting import fit
from oq_ngmm.fitting.integration import resuming
from oq_ngmm.fitting.integration.designs import on_grid
from oq_ngmm.fitting.integration.surface import Surface
from oq_ngmm.fitting.marginal.mode import find_mode
from oq_ngmm.fitting.mcmc import cmdstan
from oq_ngmm.posterior.kinds import posterior_of
from oq_ngmm.prediction.batch import Batch
from oq_ngmm.prediction.branches import BranchGroup
from oq_ngmm.prediction.options import Options
from support import synthetic
from support.bayes import CAP, TRUNCATED, disagreement, system_of, with_motions
from support.branches import probes

pytestmark = pytest.mark.stan

IMT = "SA(0.2)"
BRIEF = {"chains": 2, "warmup": 20, "draws": 20, "resume": False}


def test_stan_agrees_with_integration_on_hyperparameters_and_predictions(sampled, integrated, table):
    scenarios = pd.concat([probes(sampled), table.iloc[::10]], ignore_index=True)
    means, sds = disagreement(sampled, integrated, scenarios, IMT)
    assert means < 0.25 and sds < 0.2
    scores = [model.fits[IMT].details["comparison"] for model in (sampled, integrated)]
    assert scores[0] == pytest.approx(scores[1], abs=3)  # WAIC and DIC are twice a log density, from 32 draws


def test_a_bundle_keeps_the_chains_and_their_diagnostics(sampled):
    import arviz

    found = sampled.info()["imts"][IMT]["diagnostics"]
    assert found["rhat"] < 1.02 and found["ess_bulk"] > 400 and found["divergences"] == 0
    trace = sampled.fits[IMT].arrays["trace/phi0"]
    assert trace.shape == (4, 500)
    assert np.sqrt((trace**2).mean()) == pytest.approx(sampled.fits[IMT].values["phi0"], rel=1e-5)
    assert found["hyperparameters"]["phi0"]["rhat"] == pytest.approx(
        arviz.rhat(trace.astype(float)), abs=1e-4
    )


def test_the_nearest_neighbour_fit_agrees_with_the_exact_one(sampled, table):
    config = {"stan": {"process": "nearest_neighbour", "chains": 2, "adapt_delta": 0.85, "resume": False}}
    near = fit(table, synthetic.BACKBONE, imts=[IMT], method="stan", config=config)
    assert near.fits[IMT].details["stan"]["neighbours"] == 10
    means, sds = disagreement(near, sampled, probes(sampled), IMT)
    assert means < 0.25 and sds < 0.2


def test_truncation_equals_rejecting_every_draw_with_an_amplifying_cell(truncated, table):
    system = system_of(table, {}, IMT)
    mode, generator = find_mode(system), np.random.default_rng(1)
    points, block = on_grid(Surface(mode), 4096), system.block_of(system.spec.cell_term())
    kept, logs, tried = [], [], 0
    for x in points.x[generator.choice(4096, 3000, p=points.weights)]:
        factor = mode.objective.at(x).factor
        prior = linalg.block_diag(*factor.priors)
        covariance = prior - prior @ factor.information @ prior
        latent = generator.multivariate_normal(
            prior @ factor.mean_weights, (covariance + covariance.T) / 2, 60, method="eigh"
        )
        good = latent[(latent[:, block.span] <= CAP).all(axis=1)]
        kept, logs, tried = [*kept, *good], logs + [x] * len(good), tried + 60
    assert 1000 < len(kept) < tried / 2  # the cap matters
    cells, scale = (
        np.array(kept)[:, block.span],
        np.exp(logs)[:, mode.objective.names.index("attenuation.scale")],
    )
    draws = posterior_of(truncated).crossed[IMT].draws
    assert np.abs((draws.mean(axis=1) - cells.mean(axis=0)) / cells.std(axis=0)).max() < 0.3
    assert np.median(draws.std(axis=1) / cells.std(axis=0)) == pytest.approx(1, abs=0.15)
    assert (
        abs(truncated.fits[IMT].values["attenuation.scale"] - np.sqrt((scale**2).mean())) < 0.3 * scale.std()
    )
    sites = system.blocks[2]
    found = posterior_of(truncated).means(IMT, sites.term, sites.design.nodes)
    assert found == pytest.approx(np.array(kept)[:, sites.span].mean(axis=0), abs=0.04)


def test_no_cell_of_a_truncated_fit_amplifies_in_any_branch_new_cells_included(truncated, table):
    batch = Batch(truncated, pd.concat([table, probes(truncated)]), quiet=True)
    term, nodes = truncated.spec.cell_term(), batch.designs[-1].nodes
    new = batch.posterior.crossed[IMT].where(nodes) < 0
    assert 0 < new.sum() < len(new)
    for number in (0, 5):
        branches = BranchGroup(batch, truncated.imts, Options().group(number))
        drawn = batch.posterior.draws(tuple(truncated.imts), term, nodes, branches.group)
        assert drawn.max() <= CAP and branches.drawn[-1].coefficients.max() <= CAP
        assert (drawn[new] == CAP).any() and (drawn[~new] < CAP).all()
    assert truncated.fits[IMT].details["bounding"]["amplifying_cells"] == 0


def test_paired_draws_keep_the_correlation_across_periods_that_is_reported(truncated):
    short, long = (posterior_of(truncated).crossed[imt].draws for imt in truncated.imts)
    kept = np.mean([np.corrcoef(a, b)[0, 1] for a, b in zip(short, long, strict=True)])
    assert kept > 0.3
    assert truncated.fits["SA(1.0)"].details["cell_pairing"]["kept"] == pytest.approx(kept)


def test_truncated_cells_follow_their_places_through_a_merge(truncated):
    turned = replace(truncated, records=truncated.records[::-1].reset_index(drop=True))
    long = truncated.fits["SA(1.0)"]
    parts = [
        replace(turned, fits={"SA(1.0)": replace(long, response=long.response[::-1])}),
        replace(truncated, fits={IMT: truncated.fits[IMT]}),
    ]
    before, after = (each.predict(probes(truncated), medians=False) for each in (truncated, merge(parts)))
    pd.testing.assert_frame_equal(before, after, atol=1e-6)


def test_a_poor_run_warns_loudly_and_is_marked(table):
    with pytest.warns(NgmmWarning, match="POOR STAN RUN: .*effective sample size"):
        model = fit(
            table, synthetic.BACKBONE, imts=[IMT], model="station", method="stan", config={"stan": BRIEF}
        )
    assert not model.fits[IMT].converged


def test_divergences_count_after_the_warm_up_and_not_during_it(table):
    """The warm-up starts with steps that are far too long. A low `adapt_delta` keeps them so."""

    def divergences(adapt_delta):
        config = {"stan": BRIEF | {"chains": 8, "warmup": 50, "adapt_delta": adapt_delta}}
        model = fit(table, synthetic.BACKBONE, imts=[IMT], model="station", method="stan", config=config)
        return model.fits[IMT].details["diagnostics"]["divergences"]

    assert divergences(0.9) == 0
    assert 0 < divergences(0.2) <= 8 * BRIEF["draws"]


def test_a_finished_imt_survives_an_interruption(table, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(resuming, "cache_folder", lambda: tmp_path)
    runs, real = [], cmdstan.sample

    def interrupted(*arguments, **options):
        runs.append(options["label"])
        if len(runs) == 2:
            raise KeyboardInterrupt
        return real(*arguments, **options)

    def run(records=table, **settings):
        config = {"stan": BRIEF | {"resume": True} | settings}
        return fit(records, synthetic.BACKBONE, model="station", method="stan", config=config)

    whole = run(resume=False)
    monkeypatch.setattr(cmdstan, "sample", interrupted)
    with pytest.raises(KeyboardInterrupt):
        run()
    assert "the same command resumes" in capsys.readouterr().err
    resumed = run()
    assert runs == [IMT, "SA(1.0)", "SA(1.0)"]
    assert resumed.info()["imts"] == whole.info()["imts"]
    run(table.assign(**{f"res_{IMT}": table[f"res_{IMT}"] + 0.01}))
    assert runs[3:] == [IMT]  # other residuals are another fit


def test_a_long_run_reports_its_progress(table, monkeypatch, capsys):
    monkeypatch.setattr(cmdstan, "_SECONDS_BETWEEN_REPORTS", 0.002)
    fit(table, synthetic.BACKBONE, imts=[IMT], method="stan", config={"stan": BRIEF})
    assert "of 80 iterations" in capsys.readouterr().err


def test_a_form_can_be_truncated_with_every_hyperparameter_fixed(table):
    motions = with_motions(table)
    settings = {"truncate_cells": True, "chains": 2, "warmup": 100, "draws": 128, "resume": False}
    config = {"fixed": synthetic.TRUTH, "stan": settings}
    free, capped = (
        fit(motions, form="ita18", imts=["PGA"], method=method, config=config)
        for method in ("marginal", "stan")
    )
    assert free.fits["PGA"].details["bounding"]["amplifying_cells"] > 0
    assert posterior_of(capped).crossed["PGA"].draws.max() <= 0
    before, after = (
        each.fits["PGA"].details["coefficients"]["attenuation"]["value"] for each in (free, capped)
    )
    assert after < min(before, 0)
    gap = capped.predict(motions).ln_median - np.log(motions.PGA)
    assert abs(gap.mean()) < 0.1 and gap.std() < 0.5


def test_without_cmdstan_the_error_says_how_to_get_it(table, tmp_path, monkeypatch):
    monkeypatch.setenv("CMDSTAN", str(tmp_path / "nothing"))
    with pytest.raises(InputError, match="install_cmdstan"):
        fit(table, synthetic.BACKBONE, method="stan")


@pytest.mark.parametrize(
    ("config", "words"),
    [
        ({"stan": {"draw": 5}}, "no setting 'draw'"),
        ({"stan": {"chains": 0}}, "chains of"),
        ({"stan": {"adapt_delta": 1}}, "below 1"),
        ({"stan": {"neighbours": 5}}, "nearest_neighbour"),
        ({"stan": {"truncate_cells": "yes"}}, "true or false"),
        ({"stan": {"truncate_cells": True}}, "never guessed"),
        (TRUNCATED | {"model": "type1"}, "one term of attenuation cells"),
    ],
)
def test_bad_settings_are_refused_by_name(table, config, words):
    with pytest.raises(InputError, match=words):
        fit(table, synthetic.BACKBONE, method="stan", config=config)
