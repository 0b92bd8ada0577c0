import json

import numpy as np
import pandas as pd
import pytest

from oq_ngmm.correlation import (
    Correlation,
    Motions,
    ParameterSet,
    Posterior,
    Simulation,
    Sites,
    published,
    sampler,
)
from oq_ngmm.correlation.gmf_files import write_gmfs
from support.correlation import EAS_AT_1S, correlation_errors, on_the_globe

EPICENTRE = (10.0, 45.0)


def scattered(count):
    rng = np.random.default_rng(0)
    return rng.uniform(9.9, 10.2, count), rng.uniform(44.9, 45.1, count), rng.uniform(200, 800, count)


def covariance_of(drawn, count):
    factor = drawn.correlate(np.eye(count)).astype(float)
    return factor @ factor.T


@pytest.mark.parametrize("neighbours", [None, 60])
def test_the_factor_gives_the_formula_also_at_co_located_sites(neighbours):
    lon, lat, vs30 = scattered(50)
    lon[[7, 9]], lat[[7, 9]], vs30[7] = lon[3], lat[3], vs30[3]
    drawn = sampler.Sampler(
        Correlation("EAS", EAS_AT_1S), Sites.from_degrees(lon, lat, EPICENTRE, vs30), neighbours
    )
    assert covariance_of(drawn, 50) == pytest.approx(
        on_the_globe(lon, lat, EPICENTRE, vs30, **EAS_AT_1S), abs=1e-5
    )
    fields = drawn.correlate(np.random.default_rng(1).normal(size=(50, 3)))
    assert (fields[7] == fields[3]).all() and (fields[9] != fields[3]).all()


def test_past_the_limit_the_stated_error_is_the_true_one(monkeypatch):
    monkeypatch.setattr(sampler, "EXACT_UP_TO", 500)
    lon, lat, vs30 = scattered(1000)
    drawn = sampler.Sampler(Correlation("EAS", EAS_AT_1S), Sites.from_degrees(lon, lat, EPICENTRE, vs30))
    wrong = covariance_of(drawn, 1000) - on_the_globe(lon, lat, EPICENTRE, vs30, **EAS_AT_1S)
    assert drawn.error.rms == pytest.approx(np.sqrt(np.square(wrong).mean()), rel=0.25)
    assert (
        drawn.error.rms < 0.02 and np.abs(wrong).max() / 3 < drawn.error.largest <= np.abs(wrong).max() + 1e-5
    )


def test_fields_have_each_sites_median_tau_and_phi():
    lon, lat, vs30 = scattered(6)
    ln_median, tau, phi = np.linspace(-3, -1, 6), np.linspace(0.2, 0.4, 6), np.linspace(0.8, 0.3, 6)
    sites = Sites.from_degrees(lon, lat, EPICENTRE, vs30)
    logs = np.log(
        Simulation(published("EAS"), sites, {"SA(1)": Motions(ln_median, tau, phi)}, 200_000).run()["SA(1.0)"]
    )
    expected = np.outer(tau, tau) + np.outer(phi, phi) * on_the_globe(lon, lat, EPICENTRE, vs30, **EAS_AT_1S)
    assert logs.mean(axis=0, dtype=float) == pytest.approx(ln_median, abs=0.008)
    assert np.cov(logs.T) == pytest.approx(expected, abs=0.008)


def test_drawn_parameters_give_the_posteriors_mean_correlation():
    posterior = Posterior(("ell_E", "gamma_E"), np.array([[1.0, 1.0], [100.0, 1.0]]), np.array([0.75, 0.25]))
    motions = {"PGA": Motions(np.zeros(2), np.zeros(2), np.ones(2))}
    sites = Sites.from_polar([0, 10], [0, 0])
    simulation = Simulation(
        ParameterSet("E", {"PGA": posterior}), sites, motions, 40_001, posterior_draws=1000
    )
    assert np.corrcoef(np.log(simulation.run()["PGA"]).T)[0, 1] == pytest.approx(
        0.25 * np.exp(-0.1), abs=0.04
    )


@pytest.mark.filterwarnings("ignore:The fields of different IMTs")
def test_the_file_holds_the_fields_to_six_digits(tmp_path):
    lon, lat, _ = scattered(120)
    motions = {
        imt: Motions(np.linspace(-30, 12, 120), np.full(120, 0.3), np.full(120, 0.5))
        for imt in ("PGA", "SA(2.0)")
    }
    simulation = Simulation(published("E"), Sites.from_degrees(lon, lat), motions, 12)
    write_gmfs(simulation, lon, lat, tmp_path / "g.csv")
    written = pd.read_csv(tmp_path / "g.csv").pivot(index="event_id", columns="site_id")
    for imt, fields in simulation.run().items():
        assert written[f"gmv_{imt}"].to_numpy() == pytest.approx(fields, rel=6e-6, abs=0)


def test_the_command_follows_the_ruptures_epicentre_and_its_seed(cli, tmp_path):
    lon, lat, vs30 = scattered(8)
    pd.DataFrame({"lon": lon, "lat": lat, "vs30": vs30, "median": 0.2, "tau": 0, "phi": 0.6}).to_csv(
        tmp_path / "s.csv"
    )
    (tmp_path / "r.csv").write_text("mag,hypo_latitude,hypo_longitude\n6,45,10\n")
    command = "correlation", "simulate", tmp_path / "s.csv", "--imt", "SA(1)", "--fields", 5000
    outcome = cli(*command, "--rupture", tmp_path / "r.csv", "-o", tmp_path / "a.csv", "--json")
    assert json.loads(outcome.out)["approximation"] is None
    logs = np.log(pd.read_csv(tmp_path / "a.csv").pivot(index="event_id", columns="site_id"))
    expected = on_the_globe(lon, lat, EPICENTRE, vs30, **EAS_AT_1S)
    assert correlation_errors(np.corrcoef(logs.T), expected, 5000).max() < 4
    cli(*command, "--epicentre", "10,45", "-o", tmp_path / "b.csv")
    cli(*command, "--epicentre", "10,45", "-o", tmp_path / "c.csv", "--seed", 1)
    a, b, c = ((tmp_path / f"{name}.csv").read_bytes() for name in "abc")
    assert a == b != c
    assert "needs the epicentre" in cli(*command, "-o", tmp_path / "d.csv").err


def test_hayward_exceedance_equals_a_plain_calculation_and_is_lower_under_eas(data):
    # Every seventh site of subregions 1 and 2. benchmarks/correlation_hayward.py takes them all.
    table = pd.read_csv(data / "correlation" / "hayward_sites_sa1.csv").query("subregion <= 2")[::7]
    places = table.Longitude, table.Latitude, (-122.2128, 37.8273), table.Vs30
    median, tau, phi = table[["medianim", "between_ev_std_dev", "within_ev_std_dev"]].to_numpy().T
    rng, motions, found = np.random.default_rng(1), {"SA(1.0)": Motions(np.log(median), tau, phi)}, {}

    def chance(fields):
        return ((fields > 0.75).mean(axis=1) >= 0.4).mean()

    for model, values in (("E", {"ell_E": 16, "gamma_E": 0.4}), ("EAS", EAS_AT_1S)):
        covariance = np.outer(tau, tau) + np.outer(phi, phi) * on_the_globe(*places, **values)
        plain = np.exp(rng.multivariate_normal(np.log(median), covariance, 20_000, method="cholesky"))
        simulation = Simulation(published(model), Sites.from_degrees(*places), motions, 20_000)
        found[model] = chance(simulation.run()["SA(1.0)"])
        assert found[model] == pytest.approx(chance(plain), abs=0.009)
    # The paper has 12 % and 8 %. These inputs give model E 10 %: see docs/verification/correlation.md.
    assert found["EAS"] == pytest.approx(0.08, abs=0.015) and found["E"] > found["EAS"] + 0.015
