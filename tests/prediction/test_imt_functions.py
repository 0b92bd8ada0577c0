"""IMTs that were not fitted: AvgSA from SA, and Fourier spectra and AvgSA between their own kind."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from oq_ngmm import InputError, NgmmWarning
from oq_ngmm.fitting import fit, validate
from support import spectra, synthetic
from support.spectra import SCENARIOS, by_imt

TEN = [f"SA({period:.12g})" for period in np.linspace(0.2, 1.5, 10)]
LISTED = {"avg_periods": [0.2, 0.5, 1.0]}


@pytest.fixture(scope="module")
def model():
    return spectra.model()


def assert_mean_of_periods(
    model, scenarios, imt, periods, columns=("adjustment", "ln_median", "branch"), **options
):
    averaged = model.predict(scenarios, imt, branches=70, **options)
    apart = model.predict(scenarios, periods, branches=70, **options)
    for column in columns:
        assert by_imt(averaged, column)[:, 0] == pytest.approx(by_imt(apart, column).mean(axis=1), abs=1e-9)


@pytest.mark.parametrize(
    ("imt", "periods", "options"),
    [
        ("AvgSA(1.0)", TEN, {}),
        ("AvgSA(0.2)", ["SA(0.1)", "SA(0.2)", "SA(0.3)"], {"t_low": 0.5, "n_per": 3}),
        ("AvgSA", ["SA(0.1)", "SA(0.7)"], {"avg_periods": [0.7, 0.1], "median_sd": 0.2, "seed": 3}),
        ("AvgSA(1.0)", TEN, {"median_shift": {"SA(0.1)": 0.3, "SA(2.0)": -0.2}}),
    ],
)
def test_a_branchs_avgsa_is_the_mean_of_its_own_periods(model, imt, periods, options):
    assert_mean_of_periods(model, SCENARIOS, imt, periods, **options)


def test_so_it_is_under_the_full_model(full_model):
    periods = ["SA(0.2)", "SA(0.5)", "SA(1.0)"]
    assert_mean_of_periods(full_model, full_model.records[::150], "AvgSA", periods, **LISTED)


def test_a_site_term_of_the_users_is_averaged_unless_it_has_a_row_of_its_own(model, tmp_path):
    periods = ["SA(0.2)", "SA(0.5)", "SA(1.0)"]
    rows = pd.DataFrame(
        {"lon": -118.2, "lat": 34.0, "imt": periods, "mean": [0.1, 0.5, 0.3], "sd": [0.1, 0.2, 0.3]}
    )
    rows.to_csv(tmp_path / "terms.csv", index=False)
    assert_mean_of_periods(
        model, SCENARIOS, "AvgSA", periods, site_term_file=tmp_path / "terms.csv", **LISTED
    )
    with pytest.raises(InputError, match=r"terms.csv has no AvgSA\(1.0\)"):
        model.predict(SCENARIOS, "AvgSA(1.0)", site_term_file=tmp_path / "terms.csv")
    rows[:1].assign(imt="AvgSA(1.0)").to_csv(tmp_path / "own.csv", index=False)
    assert (
        model.predict(SCENARIOS, "AvgSA(1.0)", site_term_file=tmp_path / "own.csv").site_term_file[0] == 0.1
    )


def test_tau_and_phi_follow_from_the_bundles_correlations(model):
    found = model.predict(SCENARIOS, "AvgSA", **LISTED)
    apart = model.predict(SCENARIOS, ["SA(0.2)", "SA(0.5)", "SA(1.0)"])
    for column, name in (("tau0", "(event)"), ("phi0", "(record)")):
        correlation = np.array(model.info()["correlation_across_imts"][name])[np.ix_([1, 3, 4], [1, 3, 4])]
        expected = [np.sqrt(sds @ correlation @ sds) / 3 for sds in by_imt(apart, column)]
        assert found[column].to_numpy() == pytest.approx(expected)
    true_share = np.sqrt((1 + 2 * spectra.CORRELATION) / 3)
    assert found.phi0.to_numpy() / by_imt(apart, "phi0").mean(axis=1) == pytest.approx(true_share, abs=0.04)


def test_the_mean_branchs_epistemic_sd_and_covariance_are_those_of_the_branches(model):
    near = pd.concat([SCENARIOS, SCENARIOS[-1:].assign(staLon=-119.7)])
    periods = [0.1, 0.2, 0.4, 1.5]
    found = model.predict(near, "AvgSA", branches=512, medians=False, avg_periods=periods)
    branches = by_imt(found, "branch")[:, 0]
    assert found.epistemic_sd.to_numpy() == pytest.approx(branches.std(axis=1), rel=0.07)
    covariance = model.covariance(near, "AvgSA", avg_periods=periods)
    sds = found.epistemic_sd.to_numpy()
    assert covariance.diagonal() == pytest.approx(sds**2)
    assert covariance / np.outer(sds, sds) == pytest.approx(np.corrcoef(branches), abs=0.1)
    apart = model.predict(near, [f"SA({period})" for period in periods], medians=False)
    assert (1.07 * sds < by_imt(apart, "epistemic_sd").mean(axis=1)).all()  # so full correlation would fail


def test_that_sd_depends_on_neither_the_seed_nor_the_other_scenarios(model):
    together = model.predict(SCENARIOS, "AvgSA(1.0)", medians=False).epistemic_sd[2]
    alone = replace(model).predict(SCENARIOS[2:], "AvgSA(1.0)", medians=False, seed=1).epistemic_sd[0]
    assert alone == pytest.approx(together, rel=1e-9)


def test_near_records_are_those_that_have_all_the_periods(model):
    shorter, longer = (
        model.predict(SCENARIOS[:1], "AvgSA(1.0)", t_high=each).near_records[0] for each in (1, 1.5)
    )
    counts = model.predict(SCENARIOS[:1], ["SA(1.0)", "SA(1.5)"]).near_records.tolist()
    assert [shorter, longer] == counts and shorter > longer


@pytest.mark.parametrize(
    ("imt", "options", "words"),
    [
        ("AvgSA(1.2)", {}, r"AvgSA\(1.2\) needs SA at 1.627, 1.8 s. .* only from 0.1 to 1.5 s"),
        ("AvgSA", {"avg_periods": [0.05, 1.0]}, "needs SA at 0.05 s"),
        ("AvgSA", {}, "list the periods in avg_periods"),
        ("AvgSA(1.0)", {"t_low": 2.0}, "t_high must be above t_low"),
        ("AvgSA", {"avg_periods": [1.0, 1.0]}, "each once"),
        ("AvgSA", {"avg_periods": "1.0"}, "a list of periods"),
        ("AvgSA(1.0)", {"median_shift": {"SA(1.0)": 0.1}}, r"median_shift has no AvgSA\(1.0\)"),
    ],
)
def test_what_cannot_be_averaged_is_named(model, imt, options, words):
    with pytest.raises(InputError, match=words):
        model.predict(SCENARIOS, imt, **options)


def test_periods_whose_correlation_is_unknown_cannot_be_averaged():
    table = spectra.records()
    apart = {"res_SA(0.2)": table["res_SA(0.2)"][::2], "res_SA(0.3)": table["res_SA(0.3)"][1::2]}
    disjoint = fit(table.assign(**apart), synthetic.BACKBONE, model="station", imts=["SA(0.2)", "SA(0.3)"])
    with pytest.raises(InputError, match=r"needs the correlation of SA\(0.2\) and SA\(0.3\)"):
        disjoint.predict(SCENARIOS, "AvgSA", avg_periods=[0.2, 0.3])


def test_a_choice_of_periods_that_nothing_takes_is_named(model):
    with pytest.warns(NgmmWarning, match="^n_per is not used"):
        model.predict(SCENARIOS, "AvgSA", n_per=5, **LISTED)


def renamed(model, names):
    """The same fits under other IMTs."""
    return replace(model, fits=dict(zip(names, model.fits.values(), strict=True)))


@pytest.mark.parametrize(
    ("fitted", "asked"),
    [
        (["EAS(5.000000)", "EAS(1.000000)"], "EAS(2)"),
        (["FAS(5.000000)", "FAS(1.000000)"], "FAS(2)"),
        (["AvgSA(0.2)", "AvgSA(1.0)"], "AvgSA(0.5)"),
    ],
)
def test_other_spectra_interpolate_as_sa_does(small_model, fitted, asked):
    expected = small_model.predict(SCENARIOS, "SA(0.5)", branches=3, medians=False)
    other = renamed(small_model, fitted)
    found = other.predict(SCENARIOS, asked, branches=3, medians=False)
    pd.testing.assert_frame_equal(found.drop(columns="imt"), expected.drop(columns="imt"))
    with pytest.raises(InputError, match=r"has no SA\(0.5\)"):
        other.predict(SCENARIOS, "SA(0.5)", medians=False)


def test_a_fitted_avgsa_keeps_its_fit(model):
    both = renamed(model, ["AvgSA(0.5)", *spectra.IMTS[1:]])
    with pytest.warns(NgmmWarning, match="^t_low is not used"):
        found = both.predict(SCENARIOS, "AvgSA(0.5)", t_low=0.5, medians=False)
    assert found.adjustment.tolist() == model.predict(SCENARIOS, "SA(0.1)").adjustment.tolist()
    with pytest.warns(NgmmWarning, match=r"AvgSA\(1.0\) is the mean of SA .* while AvgSA\(0.5\)"):
        both.predict(SCENARIOS, "AvgSA(1.0)", medians=False)


def test_validate_scores_the_mean_of_the_periods_as_a_fit_of_the_other_fold_predicts_it():
    table = spectra.records()
    periods = ["SA(0.5)", "SA(1.0)", "SA(1.5)"]
    folds = {eqid: int(eqid[1:]) % 2 for eqid in table.eqid}
    options = {"t_low": 0.5, "n_per": 3}
    choices = {"backbone": synthetic.BACKBONE, "model": "station", "config": synthetic.ONE_SIGMA}
    result = validate(table, imts=["AvgSA(1.0)", "SA(0.2)"], folds=folds, **choices, **options)
    assert list(result.summary()["imts"]) == ["AvgSA(1.0)", "SA(0.2)"]
    held = table[table.eqid.map(folds) == 0].dropna()
    other = fit(table[table.eqid.map(folds) == 1], imts=["SA(0.2)", *periods], **choices)
    expected = other.predict(held, "AvgSA(1.0)", **options)
    found = result.predictions.query("imt == 'AvgSA(1.0)' and fold == '0'")
    assert found.observed.to_numpy() == pytest.approx(held[[f"res_{imt}" for imt in periods]].mean(axis=1))
    assert found.model_mean.to_numpy() == pytest.approx(expected.adjustment, abs=1e-9)
    total = np.sqrt(expected.tau0**2 + expected.phi0**2 + expected.epistemic_sd**2)
    assert found.model_sd.to_numpy() == pytest.approx(total, rel=1e-3)
    assert found.backbone_sd.to_numpy() == pytest.approx(expected.backbone_sigma)
    with pytest.raises(InputError, match=r"AvgSA\(2.0\) needs SA at 1.556"):
        validate(table, synthetic.BACKBONE, imts=["AvgSA(2.0)"])
