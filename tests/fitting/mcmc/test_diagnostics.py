"""R-hat, effective draws and Pareto k against ArviZ, and the importance sampler against a known density."""

import numpy as np
import pytest
from scipy import special, stats
from scipy.signal import lfilter

from oq_ngmm.fitting.mcmc import importance
from oq_ngmm.fitting.mcmc.chains import diagnose

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning:arviz")


def autoregressive(memory, draws=2000):
    return lfilter([1], [1, -memory], np.random.default_rng(3).standard_normal((4, draws)))


CHAINS = {
    "independent": autoregressive(0),
    "slow": autoregressive(0.9),
    "antithetic": autoregressive(-0.3),
    "of odd length": autoregressive(0.5, 1001),
    "heavy-tailed": np.sinh(3 * autoregressive(0.6)),
    "one shifted": autoregressive(0.5) + np.array([[0], [0], [0], [0.7]]),
    "one wider": autoregressive(0.5) * np.array([[1], [1], [1], [2]]),
}


@pytest.mark.parametrize("name", CHAINS)
def test_rhat_and_effective_draws_are_those_of_arviz(name):
    import arviz

    chains = CHAINS[name]
    found = diagnose([chains])
    assert found.rhat == pytest.approx(arviz.rhat(chains), abs=1e-6)
    # ArviZ adds one more autocorrelation beyond the last positive pair.
    assert found.ess_bulk == pytest.approx(arviz.ess(chains, method="bulk"), rel=0.02)
    assert found.ess_tail == pytest.approx(arviz.ess(chains, method="tail"), rel=0.02)


@pytest.mark.parametrize("shape", [-0.2, 0.2, 0.7, 1.2])
def test_pareto_k_is_that_of_arviz_before_its_prior(shape):
    import arviz

    weights = stats.genpareto.rvs(shape, size=10_000, random_state=1)
    tail = 300  # 3 √n weights, to which ArviZ adds a prior worth 10 at k = 0.5
    with_prior = (tail * importance.pareto_shape(weights) + 10 * 0.5) / (tail + 10)
    # Its grid of scales is set by the next order statistic below our quartile.
    assert with_prior == pytest.approx(float(arviz.psislw(np.log(weights))[1]), abs=1e-3)


def test_the_sampler_finds_the_moments_and_mass_of_gamma_variables_from_a_poor_start():
    shapes = np.array([3.0, 20.0])

    def log_density(u):
        return (shapes * u - np.exp(u)).sum(axis=1)

    start = importance.Ellipsoid(np.array([0.0, 1.5]), np.eye(2))
    points, ess, pareto_k = importance.importance_sample(log_density, np.exp, start, seed=1)
    assert importance.is_reliable(ess, pareto_k) and len(points.x) > importance.ROUNDS[0]
    assert points.weights @ points.x == pytest.approx(shapes, rel=0.01)
    assert points.weights @ (points.x - shapes) ** 2 == pytest.approx(shapes, rel=0.05)
    assert points.log_evidence == pytest.approx(special.gammaln(shapes).sum(), abs=0.02)


def test_a_density_that_is_no_number_is_not_reliable():
    start = importance.Ellipsoid(np.zeros(2), np.eye(2))
    found = importance.importance_sample(lambda u: np.nan * u[:, 0], np.copy, start, seed=1)
    assert not importance.is_reliable(*found[1:])
