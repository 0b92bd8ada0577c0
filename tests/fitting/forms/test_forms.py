import json

import numpy as np
import pandas as pd
import pytest

import oq_ngmm
from oq_ngmm.base.errors import InputError, NgmmWarning
from oq_ngmm.fitting import fit, validate
from oq_ngmm.fitting.forms import coefficient
from oq_ngmm.fitting.planning.choices import make_plan
from oq_ngmm.geometry.scenarios import Scenarios
from oq_ngmm.model.predictors import Depth, Magnitude, Mechanism, One
from support import from_scratch, synthetic

TRUTHS = {
    "ita18": from_scratch.ita18,
    "landwehr16": from_scratch.landwehr,
    "cybershake": from_scratch.cybershake,
}


@pytest.fixture(scope="module")
def geometry():
    return from_scratch.geometry()


@pytest.fixture(scope="module")
def table(geometry):
    return geometry.assign(PGA=np.exp(from_scratch.ita18(geometry) + from_scratch.noise(geometry)))


@pytest.fixture(scope="module")
def type2(table):
    return fit(table, form="ita18")


def notes(model):
    return " ".join(model.fits["PGA"].notes)


@pytest.mark.parametrize("form", TRUTHS)
def test_a_form_is_its_papers_equation(geometry, form):
    exact = geometry.assign(PGA=np.exp(TRUTHS[form](geometry)))
    model = fit(exact, form=form, model="ergodic", config={"fixed": {"tau0": 0, "phi0": 0.01}})
    others = from_scratch.geometry(seed=2).assign(Vs30=lambda t: 2.5 * t.Vs30)
    np.testing.assert_allclose(model.predict(others).ln_median, TRUTHS[form](others), atol=1e-4)


def test_coefficients_and_their_uncertainty_are_those_of_generalised_least_squares(table):
    model = fit(table, form="ita18", model="ergodic", config=synthetic.ONE_SIGMA)
    found, eqid = model.info()["imts"]["PGA"], table.eqid.to_numpy(str)
    noise = found["tau0"] ** 2 * (eqid[:, None] == eqid) + found["phi0"] ** 2 * np.eye(len(table))
    design = from_scratch.ita18_columns(table)
    weighted = np.linalg.solve(noise, design)
    covariance = np.linalg.inv(design.T @ weighted)
    beta = covariance @ weighted.T @ np.log(table.PGA)
    for name, index, unit in (("magnitude_below", 1, 1), ("reverse", 4, 1), ("spreading", 6, np.log(10))):
        sd = covariance[index, index] ** 0.5 / unit
        assert found["coefficients"][name]["value"] == pytest.approx(beta[index] / unit, abs=0.05 * sd)
        assert found["coefficients"][name]["sd"] == pytest.approx(sd, rel=0.01)
    beyond = table.iloc[[0, 30]].assign(mag=[8.0, 4.0])
    rows, predicted = from_scratch.ita18_columns(beyond), model.predict(beyond, branches=2000)
    np.testing.assert_allclose(model.covariance(beyond, "PGA"), rows @ covariance @ rows.T, atol=3e-4)
    branches = predicted.filter(like="branch_").to_numpy()
    np.testing.assert_allclose(branches.std(axis=1), np.diag(rows @ covariance @ rows.T) ** 0.5, rtol=0.06)


def test_cells_on_a_form_sum_to_its_own_distance(type2, table):
    term = type2.spec.cell_term()
    lengths = term.design(Scenarios(type2.records, type2.projection)).matrix.sum(axis=1)
    np.testing.assert_allclose(lengths, np.hypot(table.Rjb, 6.924))


def test_a_forms_cells_can_be_capped_at_zero_with_no_more_said(geometry):
    model = fit(
        geometry.assign(PGA=np.exp(from_scratch.ita18(geometry, c3=0.002) + from_scratch.noise(geometry))),
        form="ita18",
    )
    free, bounded = (
        model.predict(geometry[:20], branches=8, bound_attenuation=each) for each in (False, True)
    )
    assert (bounded.filter(like="branch_") < free.filter(like="branch_")).all(axis=None)
    assert "bound_attenuation would lower" in notes(model)


@pytest.mark.parametrize("form", TRUTHS)
def test_the_baselines_are_the_models_of_those_names_on_the_same_form(form):
    for name in ("station", "ergodic"):
        assert make_plan(form=form, model="type3").baseline(name).fits_like(make_plan(form=form, model=name))


def test_a_form_survives_its_bundle(type2, table, tmp_path):
    type2.save(tmp_path / "m.h5")
    loaded = oq_ngmm.load(tmp_path / "m.h5")
    pd.testing.assert_frame_equal(loaded.predict(table[:9], branches=2), type2.predict(table[:9], branches=2))


@pytest.mark.parametrize(("form", "mags"), [("ita18", [5.5, 6.5, 8.0]), ("cybershake", [8.5, 8.7, 9.0])])
def test_a_fully_saturated_form_does_not_scale_at_zero_distance(geometry, form, mags):
    over = geometry.assign(PGA=np.exp(from_scratch.ita18(geometry, b2=-0.5) + from_scratch.noise(geometry)))
    at_source = over.iloc[[0] * 3].assign(mag=mags, Rjb=0.0, Rrup=0.0)
    free, tied = (fit(over, form=form, model="ergodic", full_saturation=each) for each in (False, True))
    assert (np.diff(free.predict(at_source).ln_median) < -0.01).all()
    assert "falls with magnitude" in notes(free)
    found = tied.predict(at_source, branches=3)[["ln_median", "branch_1", "branch_3"]]
    np.testing.assert_allclose(found.diff()[1:], 0, atol=1e-9)
    assert "falls with magnitude" not in notes(tied)


def test_a_median_that_rises_with_distance_is_warned_of(geometry, table):
    rising = geometry.assign(
        PGA=np.exp(from_scratch.ita18(geometry, c3=0.006) + from_scratch.noise(geometry))
    )
    with pytest.warns(NgmmWarning, match="rises with distance on 45 of 45"):
        fit(rising, form="ita18", model="ergodic")
    assert "rises" not in notes(fit(table, form="ita18", model="ergodic"))


def test_coefficients_that_the_records_cannot_tell_apart_are_warned_of(table):
    no_normal = table[table.rake >= 0]
    with pytest.warns(NgmmWarning, match='do not determine .* without = \\["reverse"\\]'):
        fit(no_normal, form="ita18", model="ergodic")
    assert "determine" not in notes(
        fit(no_normal, form="ita18", model="ergodic", config={"without": ["reverse"]})
    )


def test_two_constants_on_one_predictor_are_warned_of():
    with pytest.warns(NgmmWarning, match="constant and offset both have a constant"):
        make_plan(form=[coefficient("constant", One()), coefficient("offset", One())])


def test_predictors_of_magnitude_mechanism_and_depth(type2):
    columns = {
        "rake": [0, 30, 31, 149, 150, -180, -90, 270],
        "mag": [4, 5, 6, 7, 8, 4, 4, 4],
        "Ztor": range(8),
    }
    scenarios = Scenarios(columns, type2.projection)
    assert Mechanism("reverse")(scenarios).tolist() == [0, 0, 1, 1, 0, 0, 0, 0]
    assert Mechanism("strike_slip")(scenarios).tolist() == [1, 1, 0, 0, 1, 1, 0, 0]
    assert Magnitude(reference=5, power=2, lower=5, upper=7)(scenarios)[:5].tolist() == [0, 0, 1, 4, 4]
    assert Depth("Ztor", reference_km=1, cap_km=3)(scenarios)[:5].tolist() == [-1, 0, 1, 2, 2]


def test_a_user_lists_a_form_of_their_own(cli, geometry, tmp_path):
    truth = (
        -1 + 0.9 * (geometry.mag - 6) - 1.2 * np.log(np.hypot(geometry.Rrup, 3)) + 0.2 * (geometry.rake == 90)
    )
    geometry.assign(PGA=np.exp(truth + from_scratch.noise(geometry, 0.02, 0.05))).to_csv(tmp_path / "r.csv")
    (tmp_path / "fit.toml").write_text("""
        tectonic_region = "Volcanic"
        [[coefficients]]
        name = "magnitude"
        predictor = "magnitude"
        [[coefficients]]
        name = "spreading"
        predictor = {kind = "log_distance", h_km = 3}
        [[coefficients]]
        name = "reverse"
        predictor = {kind = "mechanism", style = "reverse"}
        mean = 0.2
        sd = 0
    """)
    options = "--config", tmp_path / "fit.toml", "--model", "station", "-o", tmp_path / "m.h5", "--json"
    info = json.loads(cli("fit", tmp_path / "r.csv", *options).out)
    found = {name: each["value"] for name, each in info["imts"]["PGA"]["coefficients"].items()}
    assert found == pytest.approx(
        {"constant": -1, "magnitude": 0.9, "spreading": -1.2, "reverse": 0.2}, abs=0.03
    )
    assert (info["form"], info["backbone"], info["tectonic_region"]) == ("custom", None, "Volcanic")


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({}, "`backbone`, or a form"),
        ({"backbone": synthetic.BACKBONE, "form": "ita18"}, "cannot be used together"),
        ({"backbone": synthetic.BACKBONE, "full_saturation": True}, "cannot be used together"),
        ({"form": "ita19"}, "ita18, landwehr16, cybershake"),
        ({"form": "ita18", "config": {"form": "cybershake"}}, "Keep one"),
        ({"form": "custom", "full_saturation": True}, "needs a coefficient on magnitude_log_distance"),
        ({"form": "ita18", "bandwidths": "25,75"}, "belong to model='msgwr'"),
        ({"config": {"coefficients": [{"name": "x"}]}}, "needs a name and a predictor"),
        (
            {"form": "ita18", "config": {"semivariogram": {"terms": ["attenuation"]}}},
            "no value of its own for a cell",
        ),
    ],
)
def test_choices_that_contradict_each_other_are_refused(choices, message):
    with pytest.raises(InputError, match=message):
        make_plan(**choices)


def test_a_form_needs_motions():
    with pytest.raises(InputError, match="a form needs motions"):
        fit(synthetic.records(), form="cybershake")


@pytest.mark.slow
def test_type2_reaches_the_trial_error_on_the_italian_folds(data):
    found = validate(
        data / "italy" / "ita18_pga.csv",
        form="ita18",
        folds=data / "italy" / "folds.csv",
        config=synthetic.ONE_SIGMA,
    )
    scores = found.summary()["imts"]["PGA"]
    assert scores["model"]["rmse"] <= 0.592
    assert scores["station"]["rmse"] / np.log(10) == pytest.approx(0.2704, rel=0.002)
