import numpy as np
import pytest
from scipy import integrate, special, stats

from oq_ngmm import Exponential, Matern, Prior, SquaredExponential
from oq_ngmm.draws.deviates import Group, fourier_field, ring_sds


@pytest.mark.parametrize(
    ("prior", "reference"),
    [
        (Prior("lognormal", (-1, 0.3)), stats.lognorm(0.3, scale=np.exp(-1))),
        (Prior("inverse_gamma", (2, 0.5)), stats.invgamma(2, scale=0.5)),
        (Prior("exponential", (5,)), stats.expon(scale=0.2)),
        (Prior("gamma", (3, 4)), stats.gamma(3, scale=0.25)),
        (Prior("normal", (0.2, 0.3)), stats.truncnorm(-2 / 3, np.inf, 0.2, 0.3)),
        (Prior("half_student_t", (4, 0.5)), None),
    ],
    ids=lambda each: getattr(each, "family", ""),
)
def test_priors_equal_scipys_densities_with_their_derivatives(prior, reference):
    def log_density(x):
        return x + (
            reference.logpdf(np.exp(x)) if reference else np.log(2 * stats.t(4, scale=0.5).pdf(np.exp(x)))
        )

    for x in (-2.0, -0.5, 0.4):
        low, middle, high = (log_density(x + step) for step in (-1e-4, 0, 1e-4))
        expected = middle, (high - low) / 2e-4, (high - 2 * middle + low) / 1e-8
        assert prior.of_log(x) == pytest.approx(expected, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize(("is_length", "limits"), [(False, (np.log(3), 9)), (True, (-9, np.log(3)))])
def test_a_penalised_complexity_prior_puts_its_probability_past_its_threshold(is_length, limits):
    prior = Prior("penalised_complexity", (3, 0.05)).resolved(is_length)
    assert integrate.quad(lambda x: np.exp(prior.of_log(x)[0]), *limits)[0] == pytest.approx(0.05)


@pytest.mark.parametrize("nu", [0.5, 1, 1.5, 2.5])
def test_kernels_equal_materns_general_formula(nu):
    r = np.array([0.01, 0.5, 1, 4])
    s = np.sqrt(2 * nu) * r
    kernel = Exponential() if nu == 0.5 else Matern(nu=nu)
    assert kernel.correlation(r) == pytest.approx(
        2 ** (1 - nu) / special.gamma(nu) * s**nu * special.kv(nu, s)
    )


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize(
    "kernel", [Exponential(), Matern(nu=1), Matern(nu=2.5), SquaredExponential()], ids=repr
)
@pytest.mark.parametrize("length_km", [5, 250])
def test_fourier_features_have_the_kernels_covariance(kernel, length_km, dimensions):
    points = np.zeros((5, dimensions)) + 3800
    points[:, -1] += length_km * np.array([0, 0.1, 0.5, 1, 3])
    sizes = np.diag(ring_sds(kernel, length_km, dimensions))
    features = [fourier_field(points, Group(1, n).frequencies("a", dimensions), sizes) for n in range(4)]
    for each in features:
        assert each @ each[0] == pytest.approx(kernel.correlation(np.array([0, 0.1, 0.5, 1, 3])), abs=0.04)
        assert (each**2).sum(axis=1) == pytest.approx(1, abs=1e-7)


def test_deviates_are_standard_normal_and_independent():
    z = Group(1, 0).normals("a", np.arange(4000, dtype=np.uint64), np.eye(2))
    assert stats.kstest(z.ravel(), "norm").pvalue > 0.01
    correlations = np.corrcoef(z.reshape(4000, -1).T)[np.triu_indices(128, 1)]
    assert correlations.std() == pytest.approx(4000**-0.5, rel=0.05)
    assert abs(np.corrcoef(z[1:].ravel(), z[:-1].ravel())[0, 1]) < 4 * z.size**-0.5
