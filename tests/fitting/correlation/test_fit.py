import json

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from oq_ngmm.base.errors import NgmmWarning
from oq_ngmm.correlation import published
from oq_ngmm.correlation.models import MODELS, from_unbounded
from oq_ngmm.correlation.published import published_table
from oq_ngmm.fitting.correlation import (
    fit_correlation,
    read_residuals,
    residuals_from_frame,
    score,
)
from oq_ngmm.fitting.correlation.priors import log_prior
from oq_ngmm.fitting.mcmc import importance
from support.correlation import EAS_AT_1S, SPHERE, on_the_plane, simulated_table

PUBLISHED_LPPD = {"E": -16905.40, "EA": -16805.30, "EAS": -16710.04}


@pytest.fixture(scope="module")
def table():
    return simulated_table(6, 25, **EAS_AT_1S)


def dense_log_likelihoods(table, **values):
    return np.array(
        [
            stats.multivariate_normal.logpdf(e.scaled_deltaW, cov=on_the_plane(e, **values))
            for _, e in table.groupby("eqid")
        ]
    )


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_nga_west2_gives_the_published_posterior_and_lppd(model, data, cli, tmp_path, monkeypatch):
    # A quarter of the usual draws is ample for these tolerances. benchmarks/correlation.py takes them all.
    monkeypatch.setattr(importance, "ROUNDS", (256, 256, 512))
    monkeypatch.setattr(importance, "MIN_ESS", 100)
    path = data / "correlation" / "ngawest2_sa1.csv"
    result = json.loads(
        cli("correlation", "fit", path, "--model", model, "-o", tmp_path / "c.h5", "--json").out
    )
    assert result["lppd"] == pytest.approx(PUBLISHED_LPPD[model], abs=3)
    assert result["lppd_independent"] == pytest.approx(-18663.62, abs=0.01)
    for name, paper in published_table(model)["SA(1.0)"].items():
        assert result["parameters"][name]["mean"] == pytest.approx(
            paper["mean"], abs=(paper["q95"] - paper["q05"]) / 4
        )


def test_the_priors_have_the_quantiles_of_the_papers_table():
    paper = {
        "gamma_E": (0.27, 1.73),
        "ell_E": (6.3, 84),
        "ell_A": (7.8, 33.3),
        "ell_S": (21, 284.6),
        "w": (0.135, 0.865),
    }
    grid = np.linspace(-12, 14, 20_000)[:, None]
    for name, quantiles in paper.items():
        below = np.cumsum(special.softmax(log_prior([name], grid, None)))
        assert np.interp([0.05, 0.95], below, from_unbounded([name], grid)[:, 0]) == pytest.approx(
            quantiles, rel=0.015
        )


def test_one_events_posterior_and_lppd_equal_those_on_a_grid(table):
    event = table[table.eqid == 2]
    ell, gamma = (a.ravel() for a in np.meshgrid(np.geomspace(1, 2000, 60), np.linspace(0.02, 1.98, 40)))
    ln_like = np.array(
        [dense_log_likelihoods(event, ell_E=a, gamma_E=b)[0] for a, b in zip(ell, gamma, strict=True)]
    )
    weights = special.softmax(
        ln_like + stats.invgamma.logpdf(ell, 2, scale=30) + np.log(ell) + stats.beta.logpdf(gamma / 2, 2, 2)
    )
    fitted = fit_correlation(residuals_from_frame(table), "E", by_event=True)
    posterior = fitted.by_event["any"]["2"]
    assert posterior.means() == pytest.approx({"ell_E": weights @ ell, "gamma_E": weights @ gamma}, rel=0.02)
    assert posterior.facts["lppd"] == pytest.approx(special.logsumexp(ln_like, b=weights), abs=0.02)
    assert score(residuals_from_frame(table), fitted).events.lppd[2] == pytest.approx(posterior.facts["lppd"])


def test_importance_sampling_fails_on_a_posterior_that_it_cannot_cover():
    def thin_ring(points):
        return -0.5 * ((np.hypot(*points.T) - 5) / 0.005) ** 2

    start = importance.Ellipsoid(np.array([5.0, 0]), np.eye(2))
    assert not importance.is_reliable(*importance.importance_sample(thin_ring, np.copy, start, seed=1)[1:])


@pytest.mark.parametrize("shape", [0.2, 1.0])
def test_the_pareto_diagnostic_finds_a_known_tail(shape):
    weights = stats.genpareto.rvs(shape, size=100_000, random_state=1)
    assert importance.pareto_shape(weights) == pytest.approx(shape, abs=0.15)


def test_a_failed_diagnostic_is_an_error_and_writes_nothing(table, cli, tmp_path, monkeypatch):
    monkeypatch.setattr(importance, "ROUNDS", (64,))
    table.to_csv(tmp_path / "t.csv")
    outcome = cli("correlation", "fit", tmp_path / "t.csv", "-o", tmp_path / "c.h5")
    assert outcome.code == 2 and "--method stan" in outcome.err and not (tmp_path / "c.h5").exists()


@pytest.mark.stan
@pytest.mark.parametrize("model", ["E", "EAS"])
def test_stan_agrees_with_importance_sampling(model, data):
    [everything] = read_residuals(data / "correlation" / "ngawest2_sa1.csv")
    subset = everything.only([event.eqid for event in everything.events if len(event.sites) < 44][:3])
    ours, stans = (fit_correlation(subset, model, method=m).pooled["any"] for m in ("importance", "stan"))
    assert stans.facts["lppd"] == pytest.approx(ours.facts["lppd"], abs=0.2)
    for name, figures in ours.summary().items():
        width = figures["q95"] - figures["q05"]
        assert stans.means()[name] == pytest.approx(figures["mean"], abs=0.06 * width)
        assert stans.summary()[name] == pytest.approx(figures, abs=0.2 * width)


def test_scores_are_gaussian_densities_in_total_by_event_and_against_a_baseline(table, cli, tmp_path):
    table.to_csv(tmp_path / "t.csv")
    options = "--model", "EAS", "--baseline", "E", "--imt", "SA(1)", "-o", tmp_path / "events.csv", "--json"
    result = json.loads(cli("correlation", "score", tmp_path / "t.csv", *options).out)
    own, base = dense_log_likelihoods(table, **EAS_AT_1S), dense_log_likelihoods(table, ell_E=16, gamma_E=0.4)
    assert result["lppd"] == pytest.approx(own.sum())
    assert result["lppd_independent"] == pytest.approx(stats.norm.logpdf(table.scaled_deltaW).sum())
    assert result["relative_difference"] == pytest.approx((base.sum() - own.sum()) / base.sum())
    assert pd.read_csv(tmp_path / "events.csv").lppd.to_numpy() == pytest.approx(own)
    assert result["by_event"]["3"]["lppd_baseline"] == pytest.approx(base[3])


def test_a_fitted_file_scores_its_own_data_as_the_fit_did(table, cli, tmp_path):
    table.to_csv(tmp_path / "t.csv")
    fitted = cli("correlation", "fit", tmp_path / "t.csv", "-o", tmp_path / "c.h5", "--json")
    scored = cli("correlation", "score", tmp_path / "t.csv", "--model", tmp_path / "c.h5", "--json")
    assert json.loads(scored.out)["lppd"] == pytest.approx(json.loads(fitted.out)["lppd"])


def lppd(frame):
    return score(residuals_from_frame(frame, imt="SA(1.0)"), published("EAS")).lppd


def test_degrees_radians_and_coordinates_give_one_geometry(table):
    degrees, n = np.degrees(table.epi_azimuth), len(table)
    with pytest.warns(NgmmWarning, match="read as degrees"):
        assert lppd(table.assign(epi_azimuth=degrees % 360)) == pytest.approx(lppd(table))
    lon, lat, _ = SPHERE.fwd(np.full(n, 20.0), np.full(n, 60.0), degrees, table.epi_dist * 1000)
    placed = table.drop(columns=["epi_dist", "epi_azimuth"]).assign(
        staLon=lon, staLat=lat, eqLon=20, eqLat=60
    )
    assert lppd(placed) == pytest.approx(lppd(table), abs=1e-3)


def test_repeated_and_incomplete_records_are_left_out_with_a_warning(table):
    with pytest.warns(NgmmWarning, match="1 records lie within 1 m"):
        assert lppd(pd.concat([table, table[:1].assign(scaled_deltaW=2)])) == pytest.approx(lppd(table))
    with pytest.warns(NgmmWarning, match="row 0: no Vs30"):
        assert lppd(table.assign(vs30=[-999, *table.vs30[1:]])) == pytest.approx(lppd(table[1:]))
    with pytest.warns(NgmmWarning, match="divided by φ"):
        lppd(table.assign(scaled_deltaW=table.scaled_deltaW / 2))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t.drop(columns="vs30"), (), "no column for Vs30"),
        (lambda t: t.rename(columns={"scaled_deltaW": "res_PGA"}), (), "oq-ngmm fit"),
        (lambda t: t.assign(vs30=t.vs30 / 1000), (), "line 2: vs30 is"),
        (lambda t: t.assign(eqid=range(len(t))), (), "no event with 2"),
        (lambda t: t, ("--model", "EAX"), "Choose E, EA or EAS"),
        (lambda t: t, ("--column", "soil=vs30"), "no such role"),
    ],
)
def test_bad_input_names_its_cause(table, cli, tmp_path, change, options, message):
    change(table).to_csv(tmp_path / "t.csv", index=False)
    outcome = cli("correlation", "fit", tmp_path / "t.csv", "-o", tmp_path / "c.h5", *options)
    assert outcome.code == 2 and message in outcome.err
