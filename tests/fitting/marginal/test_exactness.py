"""The fit against a plain dense Gaussian process on the records."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from oq_ngmm import Cells, Constant, Epicentre, Independent, Matern, One, PathLength, Prior, Spec, Term, load
from oq_ngmm.fitting import fit
from oq_ngmm.fitting.marginal.held_out import held_out_events
from oq_ngmm.fitting.marginal.objective import Objective
from oq_ngmm.geometry.projection import Projection
from oq_ngmm.model.kernels import SquaredExponential
from oq_ngmm.model.locations import Midpoint, Station
from oq_ngmm.model.presets import ERGODIC, STATION, TYPE_3
from oq_ngmm.prediction.batch import Batch
from oq_ngmm.solver.choice import system_of
from oq_ngmm.solver.geometry import Geometry
from support import synthetic

IMT = "SA(1.0)"


@pytest.fixture(scope="module")
def awkward_records():
    """With two events at one epicentre, two stations at one spot, a repeated record and unusable ones."""
    table = synthetic.records(events=14, stations=25, per_event=10)
    table.loc[table.eqid == "e1", ["eqLon", "eqLat"]] = table.loc[0, ["eqLon", "eqLat"]].to_numpy(float)
    spot = table.loc[table.ssn == "s2", ["staLon", "staLat"]].to_numpy()[0]
    table.loc[table.ssn == "s3", ["staLon", "staLat"]] = spot
    table = pd.concat([table, table.iloc[[5]].assign(**{f"res_{IMT}": 0.3})], ignore_index=True)
    table.loc[::7, f"res_{IMT}"] = np.nan
    return table


def noise_covariance(table, values, hinges):
    large = np.interp(table.mag, hinges, (0, 1)) if hinges else np.zeros(len(table))
    tau, phi = (
        values[name] * (1 - large) + values.get(f"{name}_large", 0) * large for name in ("tau0", "phi0")
    )
    eqid = table.eqid.to_numpy(str)
    return np.outer(tau, tau) * (eqid[:, None] == eqid) + np.diag(phi**2)


@pytest.mark.parametrize(("preset", "hinges"), [("type2", None), ("type3", None), ("type2", [4.0, 5.5])])
def test_the_fit_equals_a_dense_gaussian_process_on_the_records(awkward_records, preset, hinges):
    config = {"sigma": {"hinges": hinges or False}}
    model = fit(awkward_records, synthetic.BACKBONE, model=preset, config=config)
    used = awkward_records.dropna(subset=f"res_{IMT}")
    station = used[used.ssn == "s7"].iloc[0]
    scenarios = pd.DataFrame(
        [
            synthetic.scenario((-118.0, 34.2), (station.staLon, station.staLat), station.Vs30)
            | {"ssn": "s7"},
            synthetic.scenario((used.eqLon.iloc[0], used.eqLat.iloc[0]), (-118.4, 33.9)) | {"ssn": "new"},
            synthetic.scenario((-119.9, 35.6), (-118.4, 33.9)) | {"ssn": "new"},
            synthetic.scenario((-112.0, 38.0), (-112.5, 38.4), 1200) | {"ssn": "far"},
            synthetic.scenario((-118.3, 34.3), (-118.3, 34.3)) | {"ssn": "above"},
        ]
    )
    values, n, y = model.fits[IMT].values, len(used), used[f"res_{IMT}"].to_numpy()
    terms = synthetic.term_covariances(
        pd.concat([used, scenarios]), values, model.projection.crs, preset == "type3"
    )
    prior = sum(terms.values())
    dense = prior[:n, :n] + noise_covariance(used, values, hinges)
    gain = np.linalg.solve(dense, prior[:n, n:]).T
    covariance = prior[n:, n:] - gain @ prior[:n, n:]

    predicted = model.predict(scenarios, IMT, medians=False)
    log_likelihood = stats.multivariate_normal(np.zeros(n), dense).logpdf(y)
    assert model.fits[IMT].details["log_likelihood"] == pytest.approx(log_likelihood, abs=1e-6)
    assert predicted.adjustment.to_numpy() == pytest.approx(gain @ y, abs=1e-8)
    assert predicted.epistemic_sd.to_numpy() == pytest.approx(np.sqrt(covariance.diagonal()), abs=1e-8)
    assert model.covariance(scenarios, IMT) == pytest.approx(covariance, abs=1e-8)
    for name, term in terms.items():
        assert predicted[name].to_numpy() == pytest.approx(term[n:, :n] @ np.linalg.solve(dense, y), abs=1e-8)


def test_a_held_out_event_is_predicted_from_the_other_events_alone(small_model):
    table, values = synthetic.records(), small_model.fits[IMT].values
    prior = sum(synthetic.term_covariances(table, values, small_model.projection.crs).values())
    dense, y = prior + noise_covariance(table, values, (4.5, 5.5)), table[f"res_{IMT}"].to_numpy()
    event = list(held_out_events(small_model, IMT))[3]
    out = (table.eqid == "e3").to_numpy()
    gain = np.linalg.solve(dense[np.ix_(~out, ~out)], prior[np.ix_(~out, out)]).T
    assert event.residuals == pytest.approx(y[out] - gain @ y[~out], abs=1e-8)
    assert event.epistemic == pytest.approx(
        prior[np.ix_(out, out)] - gain @ prior[np.ix_(~out, out)], abs=1e-8
    )


EVERY_KERNEL = (
    Term(
        "source", One(), Epicentre(), Matern(nu=1) + Independent() + Constant(sd=Prior("normal", (0.3, 0.2)))
    ),
    Term("site", One(), Station(), Matern(nu=1.5) + Matern(nu=2.5)),
    Term("cells", PathLength(beyond_km=30), Cells(km=40), SquaredExponential()),
    Term("path", PathLength(), Midpoint(degrees=0.5), Matern(nu=1.5)),
)


@pytest.mark.parametrize(
    "spec",
    [
        Spec("type3", TYPE_3),
        Spec("ergodic", ERGODIC),
        Spec("hinged", STATION, hinges=(4.0, 5.5)),
        Spec("kernels", EVERY_KERNEL, {"site.scale2": Prior("half_student_t", (3, 0.3)), "tau0": 0.3}),
    ],
    ids=lambda spec: spec.name,
)
def test_gradients_equal_finite_differences(awkward_records, spec):
    geometry = Geometry(spec, awkward_records, Projection("EPSG:32611"))
    objective = Objective(system_of(geometry, IMT, awkward_records[f"res_{IMT}"].to_numpy()))
    x = np.log([prior.mode() for prior in objective.priors.values()]) + 0.2 * np.sin(
        np.arange(len(objective.names))
    )
    steps = 1e-5 * np.eye(len(x))
    numeric = [(objective.at(x + h).log_posterior - objective.at(x - h).log_posterior) / 2e-5 for h in steps]
    assert objective.derivatives(objective.at(x))[0] == pytest.approx(numeric, rel=1e-5, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("imt", "preset", "tau0", "phi0"),
    [
        ("SA(1.0)", "station", 0.399, 0.438),
        ("SA(1.0)", "type1", 0.305, 0.437),
        ("SA(1.0)", "type2", 0.307, 0.422),
        ("SA(0.2)", "type2", 0.315, 0.537),
    ],
)
def test_californian_sigmas_are_within_5_percent_of_the_reference(data, imt, preset, tau0, phi0):
    model = fit(
        data / "california/cb14_residuals.csv",
        "CampbellBozorgnia2014",
        imts=[imt],
        model=preset,
        config=synthetic.ONE_SIGMA,
    )
    info = model.info()["imts"][imt]
    assert info["records"] == {"SA(1.0)": 6067, "SA(0.2)": 6315}[imt]
    assert (info["tau0"], info["phi0"]) == pytest.approx((tau0, phi0), rel=0.05)
    assert info["converged"]


def test_the_sd_of_a_few_scenarios_is_the_one_that_they_have_among_many(small_bundle):
    scenarios = synthetic.geometry(seed=5).drop(columns=["eqid", "ssn"])
    few, many = (
        Batch(load(small_bundle), table).epistemic_sd(IMT) for table in (scenarios.iloc[:2], scenarios)
    )
    assert few.total == pytest.approx(many.total[:2], abs=1e-9)
    assert few.between == pytest.approx(many.between[:2], abs=1e-9)
