"""One set of tests for every solver, against covariances that are written out in tests/support."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from oq_ngmm import TYPE_2, InputError, Spec, load
from oq_ngmm.cache import Cache
from oq_ngmm.fitting import SCALES, fit
from oq_ngmm.fitting.marginal.held_out import held_out_events
from oq_ngmm.geometry.projection import Projection
from oq_ngmm.geometry.scenarios import Scenarios
from oq_ngmm.model.presets import FULL
from oq_ngmm.model.switches import with_ruptures
from oq_ngmm.posterior.kinds import posterior_of
from oq_ngmm.solver.choice import SOLVERS, factorise, system_of
from oq_ngmm.solver.geometry import Geometry
from oq_ngmm.solver.iterative import roots
from support import full, ruptures, synthetic

IMT = "PGA"
CRS = "EPSG:32611"
HINGES = (4.5, 5.5)
PRIORS = {"constant.constant_sd": 0.5, "attenuation.constant_sd": 0.01}
TYPE_2_VALUES = synthetic.TRUTH | PRIORS | {"tau0_large": 0.2, "phi0_large": 0.22}
CASES = {
    "type2 on its nodes": (Spec("type2", TYPE_2, hinges=HINGES), TYPE_2_VALUES),
    "type2, dense": (Spec("type2", TYPE_2, hinges=HINGES, route="dense"), TYPE_2_VALUES),
    "type2 along ruptures, on its nodes": (
        Spec("averaged", with_ruptures(TYPE_2, True), hinges=HINGES),
        TYPE_2_VALUES,
    ),
    "full, dense": (Spec("full", FULL, hinges=HINGES), SCALES["large"] | PRIORS),
    "type2, iterative": (Spec("type2", TYPE_2, hinges=HINGES, route="iterative"), TYPE_2_VALUES),
    "full, iterative": (Spec("full", FULL, hinges=HINGES, route="iterative"), SCALES["large"] | PRIORS),
    "full, iterative, with a poor preconditioner": (
        Spec("full", FULL, hinges=HINGES, route="iterative"),
        SCALES["large"] | PRIORS,
    ),
}


def written_out(spec, values, table):
    """Each term's prior covariance between all rows, then those of δB0 and δWS0."""
    if spec.name == "full":
        dense = full.Dense(table, values, CRS)
        return dense.terms(), dense.between(), dense.within()
    tau, phi = (
        np.interp(table.mag, HINGES, (values[name], values[f"{name}_large"])) for name in ("tau0", "phi0")
    )
    eqid = table.eqid.to_numpy(str)
    between = np.outer(tau, tau) * (eqid[:, None] == eqid)
    starts = ruptures.path_starts(table, CRS) if spec.averaged else None
    terms = synthetic.term_covariances(table, values, CRS, path_starts=starts)
    if spec.averaged:
        shares, points = ruptures.shares(table, CRS)
        at_points = np.exp(-synthetic.distances(points, points) / values["source.length_km"])
        terms["source"] = values["source.scale"] ** 2 * shares @ at_points @ shares.T
    return terms, between, np.diag(phi**2)


@dataclass
class Case:
    """The last two events stand for scenarios, and every seventh record is unusable."""

    spec: Spec
    values: dict

    def __post_init__(self):
        self.table = full.with_long_ruptures(full.geometry(events=14, stations=25, per_event=10))
        self.new = self.table.eqid.isin(["e12", "e13"]).to_numpy()
        self.used = ~self.new & (np.arange(len(self.table)) % 7 > 0)
        response = np.where(self.used, np.random.default_rng(0).normal(0, 0.6, len(self.table)), np.nan)
        self.y = response[self.used]
        geometry = Geometry(self.spec, self.table[~self.new], Projection(CRS))
        self.system = system_of(geometry, IMT, response[~self.new])
        self.terms, self.between, self.within = written_out(self.spec, self.values, self.table)

    @property
    def is_exact(self):
        return self.spec.route != "iterative"

    def within_tolerance(self, exact, iterative):
        return exact if self.is_exact else iterative

    def among_records(self, matrix):
        return matrix[np.ix_(self.used, self.used)]

    def covariance(self, **changes):
        terms, between, within = written_out(self.spec, self.values | changes, self.table)
        return self.among_records(sum(terms.values()) + between + within)

    def factor(self, cache=None):
        return factorise(self.system, self.values, cache)

    def pieces(self, copies=1):
        table = pd.concat([self.table[self.new]] * copies)
        scenarios = Scenarios(table, Projection(CRS))
        mag = table.mag.to_numpy()
        return [
            (term, term.design(scenarios).scaled(self.spec.amplitude(term, self.values, mag, scenarios)))
            for term in self.spec.terms
        ]

    def posterior(self, names):
        prior = sum(self.terms[name] for name in names)
        cross = prior[np.ix_(self.used, self.new)]
        return prior[np.ix_(self.new, self.new)] - cross.T @ np.linalg.solve(self.covariance(), cross)


@pytest.fixture(scope="module", params=CASES)
def case(request):
    with pytest.MonkeyPatch.context() as patch:
        if "poor" in request.param:  # as it is for very many records, where it cannot be nearly C itself
            patch.setattr(roots, "MOST_DIRECTIONS", 3)
            patch.setattr(roots, "_MOST_MODES", 3)
        yield Case(*CASES[request.param])


def test_the_cases_cover_every_solver():
    assert {type(Case(*each).system) for each in CASES.values()} == set(SOLVERS)


def test_the_likelihood_is_that_of_a_multivariate_normal(case):
    expected = stats.multivariate_normal(np.zeros(len(case.y)), case.covariance()).logpdf(case.y)
    factor = case.factor()
    assert factor.log_likelihood == pytest.approx(expected, abs=case.within_tolerance(1e-8, 0.8))
    assert factor.log_likelihood_sd == 0 if case.is_exact else 0 < factor.log_likelihood_sd < 0.4


@pytest.mark.parametrize("limit", [None, 1], ids=["alone", "in a cache that keeps nothing"])
def test_solving_undoes_the_covariance_whatever_was_asked_or_freed_before(case, limit):
    columns = np.random.default_rng(1).normal(size=(len(case.y), 3))
    expected = np.linalg.solve(case.covariance(), columns)
    factor = case.factor(limit and Cache(limit))
    tolerance = case.within_tolerance(1e-8, 1e-4 * np.abs(expected).max())
    for before in (
        lambda: None,
        factor.precision_sums,
        lambda: factor.variances(case.pieces()),
        factor.release,
    ):
        before()
        assert factor.solve(columns) == pytest.approx(expected, abs=tolerance)
        assert factor.solve(columns[:, 0]) == pytest.approx(expected[:, 0], abs=tolerance)


def test_rough_products_are_near_and_never_too_large(case):
    columns = np.random.default_rng(1).normal(size=(len(case.y), 4)) * (1, 1e3, 1e-3, 0)
    expected = columns.T @ np.linalg.solve(case.covariance(), columns)
    found = case.factor().products_under_inverse(columns, 0.01)
    assert (0.97 * expected.diagonal() <= found.diagonal()).all()
    assert (found.diagonal() <= (1 + 1e-5) * expected.diagonal()).all()


def test_a_factor_that_learns_from_a_smaller_one_has_the_same_means_and_likelihood(case):
    response = np.full(case.system.geometry.n_records, np.nan)
    response[case.system.rows] = case.y
    response[case.system.rows[[0, 1, 40, -1]]] = np.nan
    factor = case.factor()
    factor.learn_from(factorise(system_of(case.system.geometry, IMT, response), case.values))
    covariance = case.covariance()
    expected = stats.multivariate_normal(np.zeros(len(case.y)), covariance).logpdf(case.y)
    assert factor.log_likelihood == pytest.approx(expected, abs=case.within_tolerance(1e-8, 0.8))
    solved = np.linalg.solve(covariance, case.y)
    assert factor.solved_response == pytest.approx(solved, abs=case.within_tolerance(1e-8, 1e-3))


@pytest.mark.slow
def test_derivatives_are_those_of_the_written_covariance(case):
    names = [name for name in case.spec.hyperparameters if name not in PRIORS]
    inverse = np.linalg.inv(case.covariance())
    factor = case.factor()
    traces, changes = factor.derivatives(names)
    solved = factor.differentiated_response
    assert solved == pytest.approx(inverse @ case.y, abs=case.within_tolerance(1e-8, 0.1))
    for name, trace, change in zip(names, traces, changes.T, strict=True):
        above, below = (case.covariance(**{name: case.values[name] * np.exp(step)}) for step in (1e-5, -1e-5))
        slope = (above - below) / 2e-5
        # The mean of z' C⁻¹ dC C⁻¹ z over 255 draws of z from N(0, C) has this sd.
        by_chance = np.sqrt(2 * np.trace(inverse @ slope @ inverse @ slope) / 255)
        assert trace == pytest.approx(
            np.sum(inverse * slope), abs=case.within_tolerance(1e-6, 4 * by_chance)
        ), name
        assert change == pytest.approx(slope @ solved, abs=case.within_tolerance(1e-6, 1e-4)), name


def test_the_rough_inverse_of_many_records_gives_nearly_the_exact_traces_and_sums(monkeypatch):
    case = Case(*CASES["full, dense"])
    names = [name for name in case.spec.hyperparameters if name not in PRIORS]
    inverse = np.linalg.inv(case.covariance())
    exact_traces, exact_changes = case.factor().derivatives(names)
    monkeypatch.setattr(type(case.system), "has_dear_steps", True)
    factor = case.factor()
    traces, changes = factor.derivatives(names)
    assert not np.array_equal(traces, exact_traces)
    assert traces == pytest.approx(exact_traces, abs=1e-3)
    assert changes == pytest.approx(exact_changes, abs=1e-12)
    of_records, of_events = factor.precision_sums()
    events = case.system.rows_of_events
    assert of_records == pytest.approx(inverse.diagonal(), rel=1e-4)
    assert of_events == pytest.approx([inverse[np.ix_(rows, rows)].sum() for rows in events], rel=1e-3)
    [block] = factor.precision_blocks(events[:1])
    assert block == pytest.approx(inverse[np.ix_(events[0], events[0])], abs=1e-7)


def test_weights_give_each_terms_mean_in_new_scenarios(case):
    factor = case.factor()
    solved = np.linalg.solve(case.covariance(), case.y)
    weights = factor.weights_of(case.y[:, None])
    assert factor.weights_of_many(case.y[:, None]) == pytest.approx(weights, abs=1e-8)
    for term, design in case.pieces():
        cross = term.cross(case.values, design.nodes, case.system.designs[term.name].nodes)
        found = design.matrix @ (cross @ factor.at_nodes(term, weights))
        assert found[:, 0] == pytest.approx(
            case.terms[term.name][np.ix_(case.new, case.used)] @ solved, abs=case.within_tolerance(1e-6, 1e-4)
        )


@pytest.mark.parametrize("copies", [1, 40])
def test_variances_and_covariance_are_the_conditional_normals(case, copies):
    factor = case.factor()
    whole = case.posterior(case.terms)
    of_events = case.posterior(["constant", "source"])
    for _ in range(2):  # a solver may take another way when it is asked again
        total, between = factor.variances(case.pieces(copies))
        for found, covariance in ((total, whole), (between, of_events)):
            expected = np.tile(covariance.diagonal(), copies)
            assert (found >= expected - 1e-6).all()
            assert (found <= expected + case.within_tolerance(1e-6, 0.04 * expected)).all()
    assert factor.covariance(case.pieces()) == pytest.approx(whole, abs=case.within_tolerance(1e-6, 1e-4))
    cross = sum(case.terms.values())[np.ix_(case.new, case.used)]
    assert factor.with_records(case.pieces()) == pytest.approx(cross, abs=1e-6)


def test_blocks_and_sums_of_the_precision_are_the_inverses(case):
    factor = case.factor()
    inverse = np.linalg.inv(case.covariance())
    eqid = case.table.eqid[case.used].to_numpy()
    events = [np.flatnonzero(eqid == each) for each in pd.unique(eqid)]
    for rows, block in zip(events, factor.precision_blocks(events), strict=True):
        assert block == pytest.approx(inverse[np.ix_(rows, rows)], abs=1e-7)
    of_records, of_events = factor.precision_sums()
    of_each_event = np.array([inverse[np.ix_(rows, rows)].sum() for rows in events])
    for found, expected in ((of_records, inverse.diagonal()), (of_events, of_each_event)):
        assert (found <= factor.precision_margin * expected + 1e-7).all()
        assert (found >= expected / factor.precision_margin - 1e-7).all()


def test_the_aleatory_residuals_are_their_covariances_times_the_solved_response(case):
    factor = case.factor()
    solved = np.linalg.solve(case.covariance(), case.y)
    tolerance = case.within_tolerance(1e-8, 1e-4)
    assert factor.event_terms == pytest.approx(case.among_records(case.between) @ solved, abs=tolerance)
    assert factor.residuals == pytest.approx(case.among_records(case.within) @ solved, abs=tolerance)


def test_type2_gives_the_same_answer_on_both_solvers(small_model, tmp_path):
    fit(synthetic.records(), synthetic.BACKBONE, config={"solver": {"route": "dense"}}).save(
        tmp_path / "dense.h5"
    )
    dense = load(tmp_path / "dense.h5")
    imt = "SA(1.0)"
    assert type(posterior_of(dense).system(imt)) is not type(posterior_of(small_model).system(imt))
    scenarios = pd.concat(
        [synthetic.geometry(seed=5).iloc[::9], small_model.records.iloc[::20]], join="inner"
    )
    ours, theirs = (
        model.predict(scenarios, ["SA(0.2)", "SA(0.4)", imt], branches=70, medians=False)
        for model in (dense, small_model)
    )
    pd.testing.assert_frame_equal(ours, theirs, rtol=0, atol=1e-8)
    assert dense.fits[imt].values == pytest.approx(small_model.fits[imt].values, rel=1e-8)
    assert dense.fits[imt].details["comparison"] == pytest.approx(
        small_model.fits[imt].details["comparison"], abs=1e-8
    )
    assert dense.covariance(scenarios, imt) == pytest.approx(small_model.covariance(scenarios, imt), abs=1e-8)
    for first, second in zip(held_out_events(dense, imt), held_out_events(small_model, imt), strict=True):
        assert first.residuals == pytest.approx(second.residuals, abs=1e-8)


def test_a_route_that_is_unknown_or_that_a_method_cannot_take_is_refused():
    with pytest.raises(InputError, match=r"route of \[solver\] cannot be 'fast'"):
        replace(Spec("type2", TYPE_2), route="fast")
    with pytest.raises(InputError, match=r"has its own way.*\[solver\]"):
        fit(
            synthetic.records(), synthetic.BACKBONE, method="integrate", config={"solver": {"route": "dense"}}
        )
