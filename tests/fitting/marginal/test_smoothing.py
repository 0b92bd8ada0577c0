"""Hyperparameters that are fitted together over a spectrum."""

import numpy as np
import pytest
from scipy import optimize

from oq_ngmm import FULL, InputError, NgmmWarning, merge
from oq_ngmm.fitting import fit, validate
from oq_ngmm.fitting.planning.choices import make_plan
from support import synthetic

SMOOTH = {"periods": {"smooth": True}, **synthetic.ONE_SIGMA}
PERIODS = (0.1, 0.15, 0.2, 0.5, 1.0, 3.0)
IMTS = [f"SA({period})" for period in PERIODS]
NAMES = ("tau0", "phi0", "site.independent_scale")


def drawn(phis, seed=0, imts=IMTS):
    """Residuals of the `station` model, independent between the IMTs. τ0 is 0.3 and φS2S 0.4."""
    table = synthetic.geometry(events=12, stations=20, per_event=10)
    rng = np.random.default_rng(seed)
    event, station = table.eqid.factorize()[0], table.ssn.factorize()[0]
    for imt, phi in zip(imts, phis, strict=True):
        shared = rng.normal(0, 0.3, 12)[event] + rng.normal(0, 0.4, 20)[station]
        table[f"res_{imt}"] = shared + rng.normal(0, phi, len(table))
    return table


def fitted(table, config=SMOOTH, **choices):
    return fit(table, synthetic.BACKBONE, model="station", config=config, **choices)


def logs(model, imts=IMTS):
    return np.log([[model.fits[imt].values[name] for name in NAMES] for imt in imts])


@pytest.fixture(scope="module")
def table():
    return drawn([0.55, 0.55, 0.5, 0.45, 0.4, 0.35])


@pytest.fixture(scope="module")
def smoothed(table):
    return fitted(table)


def curve_covariance(periods):
    """Of a level of sd 30 plus the integral of a slope with the sd 0.3 and the memory 3, summed in small steps."""
    positions = np.log(np.hypot(periods, 0.03))
    edges = np.linspace(positions[0], positions[-1], 1500)
    middles = (edges[1:] + edges[:-1]) / 2
    lengths = np.clip(positions[:, None] - edges[:-1], 0, edges[1] - edges[0])
    return 30.0**2 + lengths @ (0.3**2 * np.exp(-np.abs(middles[:, None] - middles) / 3)) @ lengths.T


def test_the_curves_are_the_mode_of_the_anchors_dense_likelihoods_under_a_smooth_prior(table, smoothed):
    anchors = [0, 2, 3, 4, 5]  # 0.15 s is within a factor of 1.7 of 0.1 s
    assert smoothed.info()["imts"]["SA(0.15)"]["smoothed_over"] == [IMTS[each] for each in anchors]
    covariance = curve_covariance(PERIODS)
    precision = np.linalg.inv(covariance[np.ix_(anchors, anchors)])
    same_event, same_station = (ids[:, None] == ids for ids in table[["eqid", "ssn"]].to_numpy(str).T)
    priors = [smoothed.spec.hyperparameters[name] for name in NAMES]

    def cost(flat):
        x = flat.reshape(len(anchors), 3)
        total = np.trace(x.T @ precision @ x) / 2
        for anchor, own in zip(anchors, x, strict=True):
            tau, phi, site = np.exp(own)
            records = 0.5**2 + tau**2 * same_event + site**2 * same_station + phi**2 * np.eye(len(table))
            y = table[f"res_{IMTS[anchor]}"].to_numpy()
            total += (np.linalg.slogdet(records)[1] + y @ np.linalg.solve(records, y)) / 2
            total -= sum(prior.of_log(value)[0] for prior, value in zip(priors, own, strict=True))
        return total

    best = optimize.minimize(cost, np.full(3 * len(anchors), -1.0), method="L-BFGS-B").x.reshape(-1, 3)
    assert logs(smoothed) == pytest.approx(covariance[:, anchors] @ precision @ best, abs=0.01)


def test_a_period_with_few_records_borrows_from_its_neighbours():
    errors = []
    for seed in range(4):
        table = drawn([0.2] * 3, seed, IMTS[2:5])
        table.loc[table.index % 5 > 0, "res_SA(0.5)"] = np.nan
        models = fitted(table), fitted(table, synthetic.ONE_SIGMA)
        errors.append([np.log(model.fits["SA(0.5)"].values["phi0"] / 0.2) for model in models])
    together, alone = np.sqrt(np.mean(np.square(errors), axis=0))
    assert together < 0.1 < alone / 2


def test_pga_is_the_short_end_of_the_spectrum_and_pgv_is_on_none():
    imts = ["PGA", "SA(0.01)", "SA(1.0)", "PGV"]
    table = drawn([0.5, 0.45, 0.3, 0.4], imts=imts)
    model = fitted(table)
    pga, stiff, soft, _ = logs(model, imts)
    assert np.abs(pga - stiff).max() < 0.02 < 0.3 < stiff[1] - soft[1]
    assert model.fits["PGV"].values == fitted(table, synthetic.ONE_SIGMA, imts=["PGV"]).fits["PGV"].values


def test_one_imt_alone_is_not_smoothed(table):
    alone, plain = (fitted(table, config, imts=["SA(0.5)"]) for config in (SMOOTH, synthetic.ONE_SIGMA))
    assert alone.fits["SA(0.5)"].values == plain.fits["SA(0.5)"].values
    assert "smoothed_over" not in alone.info()["imts"]["SA(0.5)"]


def test_a_fit_does_not_depend_on_the_order_of_its_imts(table, smoothed):
    assert np.array_equal(logs(fitted(table.iloc[:, ::-1], imts=IMTS[::-1])), logs(smoothed))


@pytest.mark.slow
def test_a_fit_does_not_depend_on_distributing_it(table, smoothed, monkeypatch):
    monkeypatch.setenv("OQ_DISTRIBUTE", "processpool")
    assert logs(fitted(table, distribute=True)) == pytest.approx(logs(smoothed), abs=1e-8)


def test_a_period_between_anchors_that_scatters_unlike_them_is_named():
    with pytest.warns(NgmmWarning, match=r"^SA\(0.15\): its records scatter (1\.[6-9]|2\.)\d+ times"):
        fitted(drawn([0.4, 0.85, 0.4], imts=IMTS[:3]))


def test_a_bound_holds_at_every_period(table):
    model = fitted(table, SMOOTH | {"priors": {"phi0": {"upper": 0.45}}})
    phis = [each.values["phi0"] for each in model.fits.values()]
    assert max(phis) == pytest.approx(0.45) and phis[-1] < 0.42


def test_a_spectrum_is_cut_where_a_term_ends(table):
    short = {"name": "source", "predictor": "one", "location": "epicentre", "kernel": "independent"}
    model = fitted(table, SMOOTH | {"terms": [short | {"below_period": 0.5}]})
    over = {imt: each["smoothed_over"] for imt, each in model.info()["imts"].items()}
    assert over["SA(0.15)"] == ["SA(0.1)", "SA(0.2)"] and over["SA(1.0)"] == IMTS[3:]


def test_validate_smooths_inside_each_fold(table):
    folds = {eqid: int(eqid[1:]) % 2 for eqid in table.eqid}
    result = validate(table, synthetic.BACKBONE, model="station", config=SMOOTH, imts=IMTS[:3], folds=folds)
    held = table.eqid.map(folds) == 0
    expected = fitted(table[~held], imts=IMTS[:3]).predict(table[held], "SA(0.15)", medians=False)
    found = result.predictions.query("imt == 'SA(0.15)' and fold == '0'")
    assert found.model_mean.to_numpy() == pytest.approx(expected.adjustment.to_numpy(), abs=1e-9)
    assert np.abs(found.model_mean - found.station_mean).max() > 1e-3  # the baseline is not smoothed


def test_merge_keeps_each_parts_hyperparameters_and_medians_and_says_so(table):
    parts = [fitted(table, imts=some) for some in (IMTS[:3], IMTS[3:])]
    with pytest.warns(NgmmWarning, match=r"keeps its own hyper.* between SA\(0.2\) and SA\(0.5\)\."):
        merged = merge(parts)
    for part in parts:
        assert np.array_equal(logs(merged, part.imts), logs(part, part.imts))
        before, after = (model.predict(table[:5], part.imts, medians=False) for model in (part, merged))
        assert after.adjustment.to_numpy() == pytest.approx(before.adjustment.to_numpy(), abs=1e-12)


def test_full_is_smoothed_by_default_and_the_papers_models_are_not(full_model):
    assert full_model.info()["imts"]["SA(0.2)"]["smoothed_over"] == ["SA(0.2)", "SA(1.0)"]
    assert make_plan(synthetic.BACKBONE, model=FULL).smooth
    assert not make_plan(synthetic.BACKBONE, model="full", config={"periods": {"smooth": False}}).smooth
    assert not make_plan(synthetic.BACKBONE, model="type2").smooth


@pytest.mark.parametrize(
    ("choices", "words"),
    [
        ({"config": SMOOTH, "method": "integrate"}, "smooth needs .*marginal"),
        (
            {"config": SMOOTH | {"semivariogram": {"terms": ["site"]}}},
            r"cannot be used with \[semivariogram\]",
        ),
        ({"config": {"periods": {"smooth": "yes"}}}, "must be true or false"),
        ({"config": {"periods": {"smoothed": True}}}, "no setting 'smoothed'"),
    ],
)
def test_what_cannot_be_smoothed_is_refused_by_name(choices, words):
    with pytest.raises(InputError, match=words):
        make_plan(synthetic.BACKBONE, **choices)
