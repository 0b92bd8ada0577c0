"""The coordinates that Stan moves in. test_stan_program.py checks that terms.stan inverts them."""

import numpy as np
import pytest
from scipy import special, stats

from oq_ngmm.fitting.mcmc.importance import Ellipsoid, Points
from oq_ngmm.fitting.stan.flow import Flow, fitted_flow
from support.bayes import bent_flow


def ridge(u):
    """A known posterior: the second coordinate is free, and the first is pinned to a curve that narrows."""
    pinned, free = u.T
    spread = 0.2 / (1 + 0.5 * np.tanh(free))
    return stats.norm.logpdf(free) + stats.norm.logpdf(pinned, -0.3 * free**2, spread)


def draws_of_the_ridge(count):
    free, noise = np.random.default_rng(0).standard_normal((2, count))
    return np.column_stack([-0.3 * free**2 + noise * 0.2 / (1 + 0.5 * np.tanh(free)), free])


def pilot(count=512):
    """Weighted points from a wide normal, of which one has no density at all."""
    u = np.random.default_rng(1).normal(0, 1.5, (count, 2))
    density = np.append(-np.inf, ridge(u[1:]) + 700)
    logs = density - stats.norm.logpdf(u, 0, 1.5).sum(axis=1) - np.log(count)
    return Points(u, u, density, special.softmax(logs), special.logsumexp(logs))


def test_a_flows_density_integrates_to_one():
    axis = np.linspace(-30, 30, 601)
    u = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    flow = bent_flow(2)
    narrowed = Flow(flow.centre, 0.7 * flow.root, flow.shifts, flow.log_spreads, flow.skews)
    assert np.exp(narrowed.log_density(u)).sum() * 0.1**2 == pytest.approx(1, abs=1e-6)


def test_a_curved_ridge_that_narrows_becomes_nearly_normal():
    u = draws_of_the_ridge(5000)
    shape = Ellipsoid(u.mean(axis=0), np.cov(u.T))
    straight, fitted = Flow.straight(shape.centre, shape.root), fitted_flow(shape, pilot(), [1, 1])
    before, after = (np.mean(ridge(u) - flow.log_density(u)) for flow in (straight, fitted))
    assert before > 0.5 and after < 0.03  # Kullback and Leibler's divergence
    assert np.cov(fitted.to_normal(u)[0].T) == pytest.approx(np.eye(2), abs=0.15)


def test_a_pilot_worth_one_point_leaves_the_flow_straight():
    points = pilot()
    alone = Points(points.u, points.x, points.log_density, np.eye(512)[1], points.log_evidence)
    flow = fitted_flow(Ellipsoid(np.zeros(2), np.eye(2)), alone, [1, 1])
    assert max(np.abs(each).max() for each in (flow.shifts, flow.log_spreads, flow.skews)) < 0.05
