"""Integration and the scores, against brute force on a dense Gaussian process."""

import itertools

import numpy as np
import pytest
from scipy import linalg, special, stats

from oq_ngmm import InputError
from oq_ngmm.base.errors import NgmmWarning
from oq_ngmm.fitting import fit, simulate
from oq_ngmm.fitting.integration import method as integration
from oq_ngmm.fitting.integration import resuming
from oq_ngmm.fitting.integration.designs import fractional_factorial
from oq_ngmm.fitting.integration.reduced import ReducedLikelihood
from oq_ngmm.fitting.marginal.objective import Objective
from oq_ngmm.fitting.mcmc.warp import Warp, log_prior_mass
from oq_ngmm.model.priors import Prior
from support import synthetic
from support.bayes import ODD_CONFIG, disagreement, system_of, with_motions
from support.branches import probes

IMT = "SA(0.2)"


def dense(model, table, values):
    """The covariance of the records' terms and δB0."""
    terms, eqid = synthetic.term_covariances(table, values, model.projection.crs), table.eqid.to_numpy(str)
    return sum(terms.values()) + values["tau0"] ** 2 * (eqid[:, None] == eqid)


@pytest.mark.parametrize(
    ("prior", "known"),
    [
        (Prior("lognormal", (-1, 0.002)), stats.lognorm(0.002, scale=np.exp(-1))),
        (Prior("inverse_gamma", (2, 50), lower=20), stats.invgamma(2, scale=50)),
        (Prior("exponential", (250,), upper=0.002), stats.expon(scale=1 / 250)),
        (Prior("half_student_t", (1, 0.3), lower=0.1, upper=2), stats.halfcauchy(scale=0.3)),
    ],
)
def test_the_warp_follows_a_priors_quantiles_within_its_bounds(prior, known):
    u, warp = np.linspace(-3, 3, 13)[:, None], Warp([prior])
    x, log_slope = warp(u)
    low, high = known.cdf([prior.lower, prior.upper])
    assert special.ndtri((known.cdf(np.exp(x)) - low) / (high - low)) == pytest.approx(u, abs=0.03)
    assert np.exp(log_slope) == pytest.approx((warp(u + 1e-6)[0] - x) / 1e-6, rel=1e-3)
    assert log_prior_mass([prior]) == pytest.approx(np.log(high - low), abs=1e-3)


@pytest.mark.parametrize("config", [{"model": "type3"}, ODD_CONFIG | {"sigma": {}}])
def test_the_reduced_likelihood_is_the_full_one(table, config):
    objective = Objective(system_of(table.assign(Zhyp=9.0), config, IMT))
    reduced = ReducedLikelihood(objective.system)
    for x in Warp(objective.priors.values())(np.random.default_rng(1).normal(size=(5, len(objective.names))))[
        0
    ]:
        assert reduced(objective.values(x)) == pytest.approx(objective.at(x).factor.log_likelihood, abs=1e-3)


@pytest.mark.parametrize(("size", "runs"), [(2, 4), (5, 16), (8, 64), (10, 128), (14, 256)])
def test_the_factorial_confounds_no_two_pairs_of_effects(size, runs):
    design = fractional_factorial(size)
    effects = np.array([*design.T, *(a * b for a, b in itertools.combinations(design.T, 2))])
    assert np.array_equal(effects @ effects.T, runs * np.eye(len(effects)))


@pytest.mark.parametrize(("design", "tolerance"), [("grid", 0.02), ("ccd", 0.2)])
@pytest.mark.parametrize("upper", [2.0, 0.15], ids=["free", "held by a bound"])
def test_two_hyperparameters_have_the_posterior_of_a_fine_mesh(table, design, tolerance, upper):
    fixed = {name: value for name, value in synthetic.TRUTH.items() if name not in ("tau0", "source.scale")}
    config = {"fixed": fixed, "priors": {"tau0": {"upper": upper}}, "integrate": {"design": design}}
    config["integrate"] |= {"points": 2048} if design == "grid" else {}
    model = fit(table, synthetic.BACKBONE, imts=[IMT], method="integrate", config=config)
    base, by_tau, by_scale = (
        dense(model, table, fixed | {"tau0": tau, "source.scale": scale})
        for tau, scale in ((0, 0), (1, 0), (0, 1))
    )
    bottom, top, y = 0.07, min(upper, 0.8), table[f"res_{IMT}"].to_numpy()
    steps = (np.arange(32) + 0.5) / 32
    mesh = np.array(list(itertools.product(bottom + steps * (top - bottom), steps)))
    prior = stats.lognorm(0.3, scale=np.exp(-1))
    logs = prior.logpdf(mesh[:, 0]) - prior.logcdf(upper) + stats.expon(scale=0.2).logpdf(mesh[:, 1])
    for row, (tau, scale) in enumerate(mesh):
        covariance = base + tau**2 * (by_tau - base) + scale**2 * (by_scale - base) + 0.09 * np.eye(len(y))
        logs[row] -= (np.linalg.slogdet(2 * np.pi * covariance)[1] + y @ np.linalg.solve(covariance, y)) / 2
    weights, found = special.softmax(logs), model.fits[IMT]
    for name, values in zip(("tau0", "source.scale"), mesh.T, strict=True):
        sd = np.sqrt(weights @ (values - weights @ values) ** 2)
        assert found.values[name] == pytest.approx(np.sqrt(weights @ values**2), abs=tolerance * sd)
        assert found.sds[name] == pytest.approx(sd, rel=tolerance)
    evidence = special.logsumexp(logs) + np.log((top - bottom) / 32**2)
    assert found.details["comparison"]["log_marginal_likelihood"] == pytest.approx(evidence, abs=tolerance)
    assert found.draws["tau0"].max() <= upper and not found.notes
    laplace = fit(table, synthetic.BACKBONE, imts=[IMT], config=config).fits[IMT].details["comparison"]
    assert laplace["log_marginal_likelihood"] == pytest.approx(evidence, abs=0.5)


def test_the_composite_design_says_that_it_misses_a_tail():
    """These are the records of the next test, whose mesh shows that tail."""
    table = simulate(synthetic.geometry(14, 40, 12, spread=0.6), "type2", "small", 3).flatfile
    fixed = {name: value for name, value in synthetic.TRUTH.items() if not name.startswith("site")}
    with pytest.warns(NgmmWarning, match=r"site\.independent_scale may be near zero.*grid"):
        fit(
            table,
            synthetic.BACKBONE,
            method="integrate",
            config={"fixed": fixed, "integrate": {"design": "ccd"}},
        )


def test_the_grid_reaches_the_tail_in_which_the_stations_own_scale_vanishes():
    """A grid about the mode alone makes that scale's sd over a quarter too small."""
    table = simulate(synthetic.geometry(14, 40, 12, spread=0.6), "type2", "small", 3).flatfile
    fixed = {name: value for name, value in synthetic.TRUTH.items() if not name.startswith("site")}
    config = {"fixed": fixed, "integrate": {"points": 1024}}
    model = fit(table, synthetic.BACKBONE, method="integrate", config=config)

    def covariance(scale, length_km, own_scale):
        site = {"site.scale": scale, "site.length_km": length_km, "site.independent_scale": own_scale}
        return dense(model, table, fixed | site) + fixed["phi0"] ** 2 * np.eye(len(table))

    scales = (np.arange(24) + 0.5) * 0.04
    own_scales = (np.arange(200) + 0.5) * 0.004
    edges_km = np.geomspace(3, 3000, 17)
    base = covariance(0, 1, 0)
    by_own = covariance(0, 1, 1) - base
    weights = np.zeros(len(own_scales))
    for ends_km in itertools.pairwise(edges_km):
        by_scale = covariance(1, stats.gmean(ends_km), 0) - base
        of_length = np.diff(stats.invgamma(2, scale=50).cdf(ends_km))
        for scale in scales:
            rest = base + scale**2 * by_scale
            eigenvalues, vectors = linalg.eigh(by_own, rest)
            variances = 1 + np.outer(own_scales**2, eigenvalues)
            deviances = (np.log(variances) + (table.res_PGA.to_numpy() @ vectors) ** 2 / variances).sum(
                axis=1
            )
            weights += of_length * np.exp(
                -(deviances + np.linalg.slogdet(rest)[1]) / 2 - 5 * (scale + own_scales)
            )
    weights /= weights.sum()
    sd = np.sqrt(weights @ (own_scales - weights @ own_scales) ** 2)
    found = model.fits["PGA"]
    assert weights[own_scales < 0.1].sum() > 0.02
    assert found.sds["site.independent_scale"] == pytest.approx(sd, rel=0.05)
    q05 = found.details["quantiles"]["site.independent_scale"]["q05"]
    assert weights[own_scales < q05].sum() == pytest.approx(0.05, abs=0.01)


@pytest.mark.parametrize("method", ["marginal", "integrate"])
def test_the_scores_equal_their_definitions_on_draws_of_a_dense_process(table, integrated, method):
    model = integrated if method == "integrate" else fit(table, synthetic.BACKBONE, imts=[IMT])
    y, generator, worlds = (
        table[f"res_{IMT}"].to_numpy(),
        np.random.default_rng(1),
        model.fits[IMT].hyperparameter_draws,
    )
    fitted, sds, left_out = [], [], []
    for values in worlds:
        prior = dense(model, table, values)
        inverse = np.linalg.inv(prior + values["phi0"] ** 2 * np.eye(len(y)))
        spread = np.sqrt((prior - prior @ inverse @ prior).diagonal())
        fitted.append(generator.normal(prior @ inverse @ y, spread, (32_000 // len(worlds), len(y))))
        sds.append(np.full_like(fitted[-1], values["phi0"]))
        left_out.append(stats.norm.pdf(inverse @ y / inverse.diagonal(), 0, inverse.diagonal() ** -0.5))
    fitted, sds = np.vstack(fitted), np.vstack(sds)
    logs = stats.norm.logpdf(y, fitted, sds)
    at_mean = stats.norm.logpdf(y, fitted.mean(axis=0), np.sqrt((sds**2).mean())).sum()
    expected = {
        "waic": -2 * (np.log(np.exp(logs).mean(axis=0)) - logs.var(axis=0)).sum(),
        "dic": 2 * at_mean - 4 * logs.mean(axis=0).sum(),
        "log_cpo": np.log(stats.hmean(left_out)).sum(),
    }
    found = model.fits[IMT].details["comparison"]
    assert {name: found[name] for name in expected} == pytest.approx(expected, abs=0.6)


def test_the_draws_have_the_posteriors_centre_and_spread_and_are_paired_across_periods(integrated):
    short, long = integrated.fits.values()
    for name, draws in short.draws.items():
        if name.endswith("_km"):
            centre, sd = stats.gmean(draws), stats.gmean(draws) * np.log(draws).std()
        else:
            centre, sd = np.sqrt((draws**2).mean()), draws.std()
        assert (centre, sd) == (pytest.approx(short.values[name]), pytest.approx(short.sds[name], rel=0.06))
        assert stats.spearmanr(draws, long.draws[name])[0] > 0.7
        assert all(stats.rankdata(draws)[:count].mean() == 16.5 for count in range(2, 33, 2))


def test_the_composite_design_is_near_the_grid(integrated, table):
    model = fit(
        table, synthetic.BACKBONE, imts=[IMT], method="integrate", config={"integrate": {"design": "ccd"}}
    )
    assert model.fits[IMT].details["integration"]["points"] == 149
    means, sds = disagreement(model, integrated, probes(model), IMT)
    assert means < 0.4 and sds < 0.35


@pytest.mark.slow
def test_a_form_and_odd_terms_are_integrated(table):
    motions = with_motions(table).assign(Zhyp=9.0)
    config = ODD_CONFIG | {"terms": ODD_CONFIG["terms"][:3], "integrate": {"points": 512}}
    mode, whole = (
        fit(motions, form="ita18", imts=["PGA"], method=method, config=config).predict(motions)
        for method in ("marginal", "integrate")
    )
    assert (np.abs(whole.ln_median - mode.ln_median) < 0.3 * mode.epistemic_sd).all()
    assert (whole.epistemic_sd / mode.epistemic_sd).between(0.85, 1.2).all()


def test_too_few_points_are_a_warning(table):
    with pytest.warns(NgmmWarning, match="64 points carry most of the weight"):
        fit(table, synthetic.BACKBONE, imts=[IMT], method="integrate", config={"integrate": {"points": 64}})


def test_a_damaged_record_of_a_finished_imt_is_fitted_again(table, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(resuming, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(integration, "_WORTH_KEEPING", 0)

    def run():
        config = {"model": "station", "integrate": {"points": 256}}
        return fit(table, synthetic.BACKBONE, imts=[IMT], method="integrate", config=config).info()["imts"]

    first = run()
    assert run() == first and "taken from an earlier run" in capsys.readouterr().err
    [kept] = (tmp_path / "fits").iterdir()
    kept.write_bytes(kept.read_bytes()[:500])
    with pytest.warns(NgmmWarning, match="damaged"):
        assert run() == first


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"design": "mesh"}, "grid, ccd"),
        ({"points": 3}, "from 64 up"),
        ({"design": "ccd", "points": 99}, "own"),
    ],
)
def test_bad_settings_are_refused_by_name(table, settings, words):
    with pytest.raises(InputError, match=words):
        fit(table, synthetic.BACKBONE, method="integrate", config={"integrate": settings})
