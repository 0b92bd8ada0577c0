import json

import numpy as np
import pytest
from scipy import stats

from oq_ngmm.correlation import published
from oq_ngmm.fitting import fit
from oq_ngmm.fitting.correlation import fit_correlation, residuals_from_model, score
from support.correlation import EAS_AT_1S, on_the_globe, simulated_flatfile
from support.synthetic import ONE_SIGMA

pytestmark = pytest.mark.filterwarnings("ignore::oq_ngmm.base.errors.NgmmWarning")

TRUTH = {"ell_E": 16.0, "gamma_E": 0.4}


@pytest.fixture(scope="module")
def model():
    return fit(simulated_flatfile(0, **TRUTH), "BooreEtAl2014", model="type1", config=ONE_SIGMA)


@pytest.fixture(scope="module")
def bundle(model, tmp_path_factory):
    path = tmp_path_factory.mktemp("bundle") / "model.h5"
    model.save(path)
    return path


def test_a_known_correlation_is_recovered_from_a_bundle(bundle, cli, tmp_path):
    outcome = cli("correlation", "fit", bundle, "--model", "E", "-o", tmp_path / "c.h5", "--json")
    result = json.loads(outcome.out)
    for name, truth in (TRUTH | {"tau0": 0.3, "phi0": 0.45}).items():
        found = (result["parameters"] | result["sigmas"])[name]
        assert found["q05"] < truth < found["q95"] < 4 * found["q05"]
    assert result["lppd"] > result["lppd_independent"] + 50
    assert "--fix-sigmas" in result["caution"]


def test_the_likelihood_adds_the_event_term_and_the_epistemic_covariance(model):
    [data] = residuals_from_model(model)
    event = data.events[7]
    rows = model.records[model.records.eqid == event.eqid]
    rho = on_the_globe(
        rows.staLon, rows.staLat, (rows.eqLon.iloc[0], rows.eqLat.iloc[0]), rows.Vs30, **EAS_AT_1S
    )
    expected = stats.multivariate_normal.logpdf(
        event.residuals, cov=data.phi0**2 * rho + data.tau0**2 + event.epistemic
    )
    assert np.diagonal(event.epistemic).min() > 0.01
    assert score(data, published("EAS")).events.lppd[7] == pytest.approx(expected, abs=1e-3)


@pytest.mark.stan
def test_stan_agrees_on_a_bundles_residuals(model):
    [data] = residuals_from_model(model, "E")
    data = data.only([event.eqid for event in data.events[:2]])
    ours, stans = (fit_correlation(data, "E", method=m).pooled["SA(1.0)"] for m in ("importance", "stan"))
    # In logarithms: two events leave the length so heavy a tail that its plain mean never settles.
    found, expected = (each.weights @ np.log(each.draws) for each in (stans, ours))
    widths = np.array([np.log(figures["q95"] / figures["q05"]) for figures in ours.summary().values()])
    assert (np.abs(found - expected) < 0.08 * widths).all(), (found, expected)


@pytest.mark.engine
def test_published_parameters_beside_our_gsim_are_warned_of(bundle, caplog):
    from openquake.commonlib.oqvalidation import OqParam

    def warned(gsim):
        caplog.clear()
        job = {
            "calculation_mode": "scenario",
            "intensity_measure_types": "SA(1.0)",
            "inputs": {"job_ini": str(bundle.parent / "job.ini")},
        }
        OqParam(**job, gsim=gsim, base_path=str(bundle.parent), ground_motion_correlation_model="EAS")
        return "count the systematic path and site effects twice" in caplog.text

    assert warned('[NonErgodicGMPE]\nbundle_file = "model.h5"\nbranch = 1')
    assert not warned("BooreEtAl2014")
