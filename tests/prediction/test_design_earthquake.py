"""Long ruptures and yielding soil, against a dense process and against what physics asks of them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from oq_ngmm import STATION, Constant, InputError, NgmmWarning, One, Spec, Station, Term, export, load, merge
from oq_ngmm.fitting import SCALES, fit, simulate
from oq_ngmm.fitting.planning.choices import make_plan
from oq_ngmm.model.switches import with_soil
from oq_ngmm.prediction.batch import Batch
from oq_ngmm.prediction.branches import BranchGroup
from oq_ngmm.prediction.options import Options
from support import full, ruptures, synthetic
from support.branches import assert_moments_match, branches_of
from support.synthetic import BACKBONE, scenario

IMT = "PGA"
HINGED = {"sigma": {"hinges": True}}
AS_IN_0_2 = {"rupture": {"averaged": False}, "soil": {"nonlinear": False}}
RELEASED = Path(__file__).parents[1] / "bundle/scheme_2/full.h5"
FAULT = {
    "rupLon": -118.2,
    "rupLat": 34.0,
    "strike": 70.0,
    "length": 120.0,
    "Ztor": 0.0,
    "width": 15.0,
    "dip": 90.0,
}
AVERAGED = ["source", "path", "station_path"]


@pytest.fixture(scope="module")
def table():
    """A third of its events are large. The softest station has records of the small ones alone."""
    geometry = full.with_long_ruptures(full.geometry(events=30, stations=30, per_event=12))
    soft = geometry.ssn == geometry.ssn[geometry.mag < 6].mode()[0]
    geometry = geometry.assign(Vs30=geometry.Vs30.mask(soft, 170.0))[~soft | (geometry.mag < 6)]
    return simulate(geometry, "full", "large", seed=4).flatfile


@pytest.fixture(scope="module")
def model(table, tmp_path_factory):
    path = tmp_path_factory.mktemp("long") / "model.h5"
    fit(table, BACKBONE, model="full", config=HINGED).save(path)
    return load(path)


@pytest.fixture(scope="module")
def linear(table):
    return fit(table, BACKBONE, model="full", config=HINGED | {"soil": {"nonlinear": False}})


def near_the_fault(site, vs30, mag=7.6, **changes):
    return scenario((-118.3, 33.97), site, vs30, mag) | FAULT | {"Zhyp": 10.0, "Rrup": 2.0} | changes


def soft_station(model):
    station = model.stations.table.sort_values("Vs30").iloc[0]
    return (station.staLon, station.staLat), station.Vs30


def design_scenarios(model):
    place, vs30 = soft_station(model)
    ssn = model.stations.table.sort_values("Vs30").ssn.iloc[0]
    return pd.DataFrame(
        [
            near_the_fault(place, vs30) | {"ssn": ssn},
            near_the_fault((-118.1, 34.1), 220.0) | {"ssn": "new"},
            near_the_fault((-118.1, 34.1), 220.0, 5.9, length=10.0, Rrup=12.0) | {"ssn": "new"},
            scenario((-118.6, 34.3), (-117.9, 34.2), 900.0, 6.8) | {"ssn": "rock", "Zhyp": 7.0},
            scenario((-118.6, 34.3), place, vs30, 4.5) | {"ssn": ssn, "Zhyp": 7.0},
        ]
    )


@pytest.mark.parametrize("copies", [1, 150], ids=["few scenarios", "more scenarios than nodes"])
def test_the_likelihood_mean_and_covariance_are_those_of_a_dense_process(model, table, copies):
    scenarios = design_scenarios(model)
    rows = pd.concat([table, scenarios.assign(eqid="next")])
    dense = full.Dense(rows, model.fits[IMT].values, model.projection.crs, table.Rrup.max())
    n, y = len(table), table.res_PGA.to_numpy()
    terms, total = dense.terms(), dense.total()[:n, :n]
    prior = sum(terms.values())
    covariance = prior[n:, n:] - prior[n:, :n] @ np.linalg.solve(total, prior[:n, n:])
    log_likelihood = stats.multivariate_normal(np.zeros(n), total).logpdf(y)

    predicted = model.predict(pd.concat([scenarios] * copies), medians=False).iloc[: len(scenarios)]
    assert model.fits[IMT].details["log_likelihood"] == pytest.approx(log_likelihood, abs=1e-6)
    assert set(terms) == set(model.info()["terms"])
    for name, term in terms.items():
        assert predicted[name].to_numpy() == pytest.approx(
            term[n:, :n] @ np.linalg.solve(total, y), abs=1e-6
        ), name
    assert predicted.epistemic_sd.to_numpy() == pytest.approx(covariance.diagonal() ** 0.5, abs=1e-6)
    assert model.covariance(scenarios, IMT) == pytest.approx(covariance, abs=1e-6)


def test_branches_of_long_ruptures_in_strong_shaking_have_the_posteriors_moments(model):
    assert_moments_match(model, design_scenarios(model), IMT, count=2048)


def test_a_record_has_the_same_terms_as_a_record_and_as_a_scenario(model, table):
    rows = table[table.mag >= 6].iloc[::7]
    by_id, by_place = Batch(model, rows, by_id=True), Batch(model, rows)
    assert by_id.mean(IMT) == pytest.approx(by_place.mean(IMT), abs=1e-9)
    assert by_id.epistemic_sd(IMT).total == pytest.approx(by_place.epistemic_sd(IMT).total, abs=1e-8)
    of_records, of_scenarios = (
        BranchGroup(each, [IMT], Options().group(0)).values(IMT) for each in (by_id, by_place)
    )
    assert of_records == pytest.approx(of_scenarios, abs=1e-7)


def test_with_the_rupture_held_the_hypocentre_changes_no_branch(model):
    rows = [
        near_the_fault((-118.1, 34.1), 300.0, eqLon=-118.2 + east, eqLat=34.0 + east * 0.3, Zhyp=depth)
        for east, depth in ((0, 7.5), (-0.5, 14.0), (0.4, 3.0))
    ]
    first, *others = branches_of(model.predict(pd.DataFrame(rows), branches=64, medians=False))
    assert others == pytest.approx(np.array([first, first]), abs=1e-12)


def slid_by_4_km(model):
    """The sd over branches of the change in the terms that go by where the earthquake is."""
    lon, lat, _ = ruptures.SPHERE.fwd([-118.2] * 2, [34.0] * 2, [70] * 2, [0, 4000])
    place, vs30 = soft_station(model)
    rows = pd.DataFrame([near_the_fault(place, vs30)] * 2).assign(
        rupLon=lon, rupLat=lat, eqLon=lon, eqLat=lat
    )
    batch = Batch(model, rows)
    groups = (BranchGroup(batch, model.imts[:1], Options().group(number)) for number in range(4))
    before, after = np.hstack([group.deviations(model.imts[0], AVERAGED) for group in groups])
    return (after - before).std()


def test_sliding_a_long_rupture_changes_its_terms_far_less_than_those_of_a_point(model):
    assert slid_by_4_km(model) < 0.03
    assert slid_by_4_km(load(RELEASED)) > 0.1


def test_a_rupture_shrinks_to_its_epicentre_without_a_jump(model):
    lengths = np.arange(2.0, 20, 0.25)
    rows = pd.DataFrame([near_the_fault((-118.1, 34.1), 800.0, length=length) for length in lengths])
    batch = Batch(model, rows)
    terms = BranchGroup(batch, [IMT], Options().group(0)).deviations(IMT, AVERAGED)
    assert np.ptp(terms[lengths <= 6], axis=0) == pytest.approx(0, abs=1e-12)
    assert np.diff(terms, axis=0).std(axis=1).max() < 0.1 * (terms[-1] - terms[0]).std()


def of_the_place(model, place, vs30):
    """The mean and sd of the terms that belong to a site, for M 7.8 at 2 km."""
    batch = Batch(model, pd.DataFrame([near_the_fault(place, vs30, 7.8)]))
    mean, sd = batch.moments_of(IMT, [term for term in model.spec.terms if term.of_site])
    return mean[0], sd[0]


def test_at_a_soft_station_strong_shaking_has_smaller_and_less_certain_site_terms(table):
    resonant = table.assign(res_PGA=table.res_PGA + 1.5 * (table.Vs30 == 170))
    models = (
        fit(resonant, BACKBONE, model="full", config={"soil": {"nonlinear": on}}) for on in (True, False)
    )
    (mean, sd), (linear_mean, linear_sd) = (of_the_place(each, *soft_station(each)) for each in models)
    assert 0 < mean < 0.8 * linear_mean
    assert sd > 1.1 * linear_sd


def test_at_a_soft_site_with_no_station_yielding_takes_no_uncertainty_away(model, linear):
    assert (
        of_the_place(model, (-118.1, 34.1), 170.0)[1] > 0.9 * of_the_place(linear, (-118.1, 34.1), 170.0)[1]
    )


def test_on_rock_nothing_fades_and_a_users_own_term_never_does(model, tmp_path):
    rows = pd.DataFrame([near_the_fault((-118.1, 34.1), vs30) for vs30 in (760.0, 200.0)])
    predicted = model.predict(rows, medians=False)
    strong = predicted.filter(like="_strong").abs().sum(axis=1)
    assert strong[0] == 0 < strong[1]
    (tmp_path / "own.csv").write_text("lon,lat,imt,mean,sd\n-118.1,34.1,PGA,0.4,0.1\n")
    own = model.predict(rows, medians=False, site_term_file=tmp_path / "own.csv")
    none = model.predict(rows, medians=False, site_term="none")
    assert (own.adjustment - none.adjustment).to_numpy() == pytest.approx(0.4)
    assert none[["site", "site_strong", "station", "station_strong"]].abs().to_numpy().max() == 0


def test_with_every_switch_off_a_fit_is_that_of_release_0_2():
    released = load(RELEASED)
    residuals = {f"res_{imt}": each.response for imt, each in released.fits.items()}
    config = AS_IN_0_2 | {"periods": {"smooth": False}, "sigma": {"hinges": released.spec.hinges or False}}
    again = fit(released.records.assign(**residuals), BACKBONE, model="full", config=config)
    assert again.spec.to_dict() == released.spec.to_dict()
    scenarios = design_scenarios(released)
    found, expected = (each.predict(scenarios, medians=False) for each in (again, released))
    pd.testing.assert_frame_equal(found, expected, rtol=0, atol=1e-6)


def test_the_fit_finds_how_much_the_soil_yields():
    geometry = full.geometry(events=40, stations=25, per_event=20, spread=0.25)
    geometry = geometry.assign(Vs30=geometry.Vs30 / 2.5 + 60, mag=geometry.mag.mask(geometry.mag > 5, 6.5))
    spec = Spec("station", with_soil(STATION, nonlinear=True))
    found = []
    for fading in (0.0, 2.0):
        truth = simulate(geometry, spec, SCALES["large"] | {"soil.fading": fading, "phi0": 0.15})
        found.append(fit(truth.flatfile, BACKBONE, model=spec).fits["PGA"])
    linear, yielding = found
    assert linear.values["soil.fading"] < 0.5  # half the prior's median
    assert abs(yielding.values["soil.fading"] - 2) < 2 * yielding.sds["soil.fading"] < 0.8


def test_with_no_strong_record_the_prior_keeps_the_effect(full_records):
    weak = full_records.iloc[:140].assign(Vs30=full_records.Vs30 + 600)
    fitted = fit(weak, BACKBONE, model="full", imts="SA(0.2)").fits["SA(0.2)"]
    assert fitted.values["soil.fading"] == pytest.approx(1.0, rel=0.01)


def test_a_file_with_no_vs30_gives_linear_soil_and_says_so(table):
    with pytest.warns(NgmmWarning, match="no Vs30, so the site terms do not fade"):
        model = fit(table.iloc[:100].drop(columns="Vs30"), BACKBONE, model="full")
    assert not model.spec.nonlinear and model.spec.averaged


def test_merging_keeps_each_parts_ruptures(model, table):
    other = table.drop(columns=["Ztor", "width", "dip"]).rename(columns={"res_PGA": "res_PGV"})
    merged = merge([model, fit(other, BACKBONE, model="full", config=HINGED)])
    scenarios = design_scenarios(model)
    found, expected = (each.predict(scenarios, IMT, medians=False).adjustment for each in (merged, model))
    assert found.to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-8)


def test_the_papers_models_may_take_the_switches_and_keep_their_defaults(table, tmp_path):
    assert not make_plan(BACKBONE).spec.averaged and not make_plan(BACKBONE).spec.nonlinear
    both = fit(table, BACKBONE, config={"rupture": {"averaged": True}, "soil": {"nonlinear": True}})
    assert both.info()["terms"] == ["constant", "source", "site", "site_strong", "attenuation"]
    config = {
        "model": "type1",
        "rupture": {"averaged": True},
        "integrate": {"points": 64},
        **synthetic.ONE_SIGMA,
    }
    averaged = fit(table, BACKBONE, method="integrate", config=config)
    assert_moments_match(averaged, design_scenarios(averaged), IMT, count=1024)
    for format_name in ("ngmm_tools", "grid_adjusted"):
        with pytest.raises(InputError, match="this model averages them"):
            export(averaged, tmp_path / format_name, formats=[format_name])


def test_a_term_that_is_added_to_full_is_averaged_and_one_that_is_left_out_takes_its_replacement():
    added = {"name": "basin", "location": "epicentre", "kernel": "matern"}
    spec = make_plan(BACKBONE, model="full", config={"terms": [added], "without": ["station"]}).spec
    terms = {term.name: term for term in spec.terms}
    assert terms["basin"].location.averaged
    assert "site_strong" in terms and "station_strong" not in terms


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        (
            {"method": "stan", "config": {"rupture": {"averaged": True}}},
            "cannot average terms along ruptures",
        ),
        ({"method": "integrate", "config": {"soil": {"nonlinear": True}}}, "strong shaking"),
        ({"model": "msgwr", "config": {"rupture": {"averaged": True}}}, "stand at the epicentres"),
        ({"model": "station", "config": {"rupture": {"averaged": True}}}, "no term varies with where"),
        ({"model": "ergodic", "config": {"soil": {"nonlinear": True}}}, "no site term that can fade"),
        ({"model": "full", "config": {"soil": {"nonlinear": "no"}}}, "true or false"),
        ({"model": "full", "config": {"rupture": {"average": False}}}, "no setting 'average'"),
    ],
)
def test_what_cannot_take_a_switch_is_refused_by_name(choices, message):
    with pytest.raises(InputError, match=message):
        make_plan(BACKBONE, **choices)


def test_a_regional_coefficient_cannot_fade():
    with pytest.raises(InputError, match="cannot yield"):
        Term("site", One(), Station(), Constant(), yields=True)
