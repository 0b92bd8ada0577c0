"""A Fourier model's response spectra, against whole calculations and a planted truth."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest

from oq_ngmm import InputError, NgmmWarning, load
from oq_ngmm.fitting import fit
from oq_ngmm.fitting.fourier.left_out import left_out
from oq_ngmm.posterior.kinds import posterior_of
from oq_ngmm.prediction.batch import Batch
from oq_ngmm.prediction.imt_functions import imt_function
from oq_ngmm.prediction.oscillator import Vibrations
from support import fourier, synthetic
from support.fourier import FITTED_HZ, HZ, PERIODS, at_stations, effect, fourier_model, planted


def branches(table, count):
    return table[[f"branch_{number + 1}" for number in range(count)]].to_numpy()


@pytest.mark.parametrize("mag", [5.0, 7.5])
def test_a_branch_is_its_own_frequencies_through_a_whole_calculation(mag):
    model = fourier_model()
    scenario = at_stations(mag)[:1].assign(staLon=-118.0, staLat=34.6)  # no station, so the terms are large
    at_frequencies = branches(model.predict(scenario, model.imts, branches=64, medians=False), 64)
    terms = np.array([np.interp(np.log(HZ), np.log(FITTED_HZ), column) for column in at_frequencies.T])
    for imt, period in PERIODS.items():
        found = model.predict(scenario, imt, branches=64, medians=False)
        errors = branches(found, 64)[0] - found.period_constant[0] - effect(terms, period, mag, 20.0, 500.0)
        assert np.sqrt(np.mean(errors**2)) < 0.015
        assert branches(found, 64).std() > 0.2


def vibrations(imt, *scenarios):
    """Each scenario is a magnitude, an Rrup and a Vs30."""
    oscillators = imt_function(fourier_model(), imt).oscillators
    return Vibrations.of(oscillators, oscillators[0].reference.interpolation(*np.transpose(scenarios)))


@pytest.mark.parametrize("imt", PERIODS)
@pytest.mark.parametrize("scenario", [(5.0, 12.0, 500.0), (6.75, 70.0, 270.0)])
def test_terms_that_zigzag_change_the_peak_factor_too(imt, scenario):
    """With the power alone, the error would be up to 0.04."""
    at_frequencies = np.random.default_rng(0).normal(0, 0.3, (len(FITTED_HZ), 100))
    terms = np.array([np.interp(np.log(HZ), np.log(FITTED_HZ), column) for column in at_frequencies.T])
    found = vibrations(imt, scenario).adjustments(at_frequencies[None])[0, 0]
    assert np.sqrt(np.mean((found - effect(terms, PERIODS[imt], *scenario)) ** 2)) < 0.02


@pytest.mark.parametrize("imt", ["PGA", "SA(0.3)"])
def test_a_term_that_is_the_same_at_all_frequencies_comes_through_unchanged(imt):
    beyond_and_within = vibrations(imt, (3.0, 0.0, 100.0), (6.2, 47.0, 500.0), (9.0, 900.0, 3000.0))
    found = beyond_and_within.adjustments(np.full((3, len(FITTED_HZ), 2), [0.7, -1.3]))
    assert found == pytest.approx(np.full((3, 1, 2), [0.7, -1.3]), abs=1e-12)


@pytest.mark.parametrize("imt", ["PGA", "SA(1.0)"])
def test_the_sensitivities_are_the_slopes_and_no_term_lowers_a_response_by_rising(imt):
    found = vibrations(imt, (3.0, 0.0, 1500.0), (5.2, 30.0, 500.0), (8.0, 300.0, 200.0))
    terms = np.random.default_rng(0).normal(0, 1.0, (3, len(FITTED_HZ)))
    steps = 1e-5 * np.eye(len(FITTED_HZ))
    rise = found.adjustments(terms[:, :, None] + steps) - found.adjustments(terms[:, :, None] - steps)
    assert found.sensitivities(terms) == pytest.approx(rise / 2e-5, abs=1e-7)
    assert (rise > 0).all()


@pytest.mark.slow
def test_a_planted_resonance_changes_pga_by_magnitude_as_the_truth_does():
    """One set of records shares the error of its constant, so coverage is counted over six."""
    noise = fourier.aleatory(np.random.default_rng(1), 200)
    truth, found, low, high = np.empty((4, 2, 6, 60))
    for (index, mag), seed in product(enumerate((4.0, 7.0)), range(6)):
        truth[index, seed] = [
            0.1 + effect(each + noise, 0.0, mag, 20.0, 500.0).mean() for each in planted(seed)[1]
        ]
        predicted = fourier_model(seed).predict(at_stations(mag), "PGA", branches=512, medians=False)
        found[index, seed] = predicted.adjustment
        low[index, seed], high[index, seed] = np.quantile(branches(predicted, 512), [0.05, 0.95], axis=1)
    true_gap, gap = (np.ravel(small - large) for small, large in (truth, found))
    assert true_gap.std() > 0.1
    assert np.polyfit(gap, true_gap, 1)[0] == pytest.approx(1, abs=0.15)
    assert np.corrcoef(gap, true_gap)[0, 1] > 0.9
    assert 0.85 <= np.mean((low < truth) & (truth < high)) <= 0.95


def test_tau0_and_phi0_are_net_of_the_epistemic_variance():
    rng = np.random.default_rng(2)
    true_phi = effect(0.25 * fourier.smooth_noise(rng, 2000), 0.4, 5.0, 25.0, 500.0).std()
    fitted = fourier_model().info()["imts"]["SA(0.4)"]
    assert fitted["phi0"] == pytest.approx(true_phi, rel=0.07)
    assert fitted["tau0"] == pytest.approx(0.8 * true_phi, rel=0.25)
    assert fitted["hyperparameters"]["constant"]["value"] == pytest.approx(0.1, abs=0.04)


@pytest.mark.parametrize("name", ["type2", "full"])
def test_holding_out_an_earthquake_equals_a_model_without_it(name):
    table = synthetic.records(imts=("SA(1.0)",), events=10, stations=14, per_event=8).assign(Zhyp=8.0)
    table["res_PGA"] = table["res_SA(1.0)"].fillna(0)
    table.loc[[1, 9], "res_SA(1.0)"] = np.nan
    model = fit(table, synthetic.BACKBONE, model=name, config={"periods": {"smooth": False}})
    found = left_out(model, posterior_of(model).factor("SA(1.0)"))
    own = (model.records.eqid == "e0").to_numpy()
    fitted = model.fits["SA(1.0)"]
    without = replace(
        model,
        fits={**model.fits, "SA(1.0)": replace(fitted, response=np.where(own, np.nan, fitted.response))},
    )
    batch = Batch(without, model.records[own], by_id=True, quiet=True)
    covariance = batch.covariance("SA(1.0)")
    assert found.means[own] == pytest.approx(batch.mean("SA(1.0)"), abs=2e-3)
    assert found.variances[own] == pytest.approx(covariance.diagonal(), rel=5e-3)
    assert found.of_events[own] == pytest.approx(covariance[~np.eye(8, dtype=bool)].mean(), rel=1e-2)


def test_the_mean_and_sd_are_those_of_the_branches_and_the_parts_add_up():
    scenarios = pd.concat([at_stations(6.5)[:3], at_stations(4.0)[:2].assign(staLat=34.7)])
    imts = ["PGA", "SA(0.3)", "AvgSA", "EAS(2)"]
    found = fourier_model().predict(scenarios, imts, branches=4096, avg_periods=[0.2, 0.3, 1.0])
    values = branches(found, 4096)
    assert found.adjustment.to_numpy() == pytest.approx(values.mean(axis=1), abs=0.025)
    assert found.epistemic_sd.to_numpy() == pytest.approx(values.std(axis=1), rel=0.08)
    parts = found[["constant", "site", "period_constant", "oscillator"]].sum(axis=1)
    assert parts.to_numpy() == pytest.approx(found.adjustment.to_numpy())
    covariance = fourier_model().covariance(scenarios, "PGA")
    assert covariance == pytest.approx(np.cov(values[::4]), abs=0.015)
    of_periods = fourier_model().predict(scenarios, ["SA(0.2)", "SA(0.3)", "SA(1.0)"], branches=8)
    assert values[2::4, :8] == pytest.approx(branches(of_periods, 8).reshape(5, 3, 8).mean(axis=1))


def test_each_kind_of_spectrum_stands_on_its_own_backbone():
    scenario = at_stations(7.0)[:1]
    found = fourier_model().predict(scenario, ["SA(1.0)", "EAS(2)"])
    backbones = np.exp(found.ln_median - found.adjustment)
    assert backbones[1] == pytest.approx(np.interp(2, HZ, fourier.spectrum(7.0, 20.0, 500.0)), rel=0.03)
    direct = fit(planted()[0], synthetic.BACKBONE, model="ergodic", imts="SA(1.0)").predict(scenario)
    assert backbones[0] == pytest.approx(np.exp(direct.ln_median - direct.adjustment)[0])


def test_the_bundle_holds_all_and_an_old_reader_must_refuse_it(tmp_path):
    fourier_model().save(tmp_path / "model.h5")
    again = load(tmp_path / "model.h5")
    pd.testing.assert_frame_equal(
        *(m.predict(at_stations(6.0)[:3], branches=3) for m in (again, fourier_model()))
    )
    assert again.info()["format_version"] == 2
    assert again.info()["fourier"]["periods"] == list(PERIODS)
    assert [list(each.checks[0].ln_medians) for each in (again.backbone, again.fourier.backbone)] == [
        list(PERIODS),
        again.imts,
    ]
    with pytest.raises(InputError, match=r"has no SA\(2.0\)"):
        again.predict(at_stations(6.0), "SA(2.0)")


def test_power_beyond_the_band_is_said_and_follows_kappa():
    imts = ["PGA", "SA(1.0)", "EAS(0.4)", "EAS(2)", "EAS(6)"]
    choices = {"fourier": fourier.EAS_GSIM, "model": "station", "imts": imts}
    with pytest.warns(NgmmWarning, match="PGA: in many records, over a quarter"):
        narrow = fit(planted()[0], synthetic.BACKBONE, **choices)
    small = at_stations(4.0)[:1]
    with pytest.warns(NgmmWarning, match="rows of PGA, over a quarter of the oscillator's power"):
        found = narrow.predict(small, imts[:2], medians=False)
    assert found.outside.str.contains("power beyond").tolist() == [True, False]
    damped = fit(planted()[0], synthetic.BACKBONE, config={"fourier": {"kappa_s": 0.5}}, **choices)
    assert "power beyond" not in damped.predict(small, "PGA", medians=False).outside[0]
