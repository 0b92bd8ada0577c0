"""The bare backbone, the scores of large events, and holding out by place and by magnitude."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from oq_ngmm.base.errors import InputError, NgmmWarning
from oq_ngmm.fitting import fit, records_from_frame, validate
from oq_ngmm.fitting.validation.scores import slope
from oq_ngmm.report import write_report
from support import synthetic

IMT = "SA(1.0)"
CRS = "EPSG:32611"


@pytest.fixture(scope="module")
def table():
    return synthetic.records(imts=(IMT,))


@pytest.mark.slow
def test_type2_does_not_beat_the_backbone_for_large_californian_events(data, cli, tmp_path):
    (tmp_path / "fit.toml").write_text("[sigma]\nhinges = false\n")
    outcome = cli(
        *("validate", data / "california/cb14_residuals.csv", "--backbone", "CampbellBozorgnia2014"),
        *("--imt", "PGA", "--config", tmp_path / "fit.toml"),
        *("-o", tmp_path / "v.json", "--predictions", tmp_path / "p.csv"),
    )
    found = json.loads((tmp_path / "v.json").read_text())["imts"]["PGA"]
    large = found["large"]
    assert (large["model"]["rmse"], large["backbone"]["rmse"]) == approx((0.605, 0.565), abs=0.005)
    assert large["slope"] == approx(0.33, abs=0.08)
    assert "type2 does not beat the backbone" in outcome.out.splitlines()[-1] and "flattered" in outcome.out

    every = pd.read_csv(tmp_path / "p.csv")
    rows = every.query("mag >= 5")
    assert (large["records"], large["events"]) == (len(rows), rows.eqid.nunique())
    [near] = [each for each in found["bins"]["distance"] if each["low"] == 10]
    [middle] = [each for each in found["bins"]["mag"] if each["low"] == 5]
    for scored, part in (
        (found, every),
        (large, rows),
        (near["scores"], every.query("10 <= distance < 20")),
        (middle["scores"], every.query("5 <= mag < 5.5")),
    ):
        for who in "model", "station", "ergodic", "backbone":
            predictive = stats.norm(part[f"{who}_mean"], part[f"{who}_sd"])
            assert scored[who]["rmse"] == approx(np.sqrt(np.mean((part.observed - predictive.mean()) ** 2)))
            assert scored[who]["log_score"] == approx(predictive.logpdf(part.observed).mean())
            assert scored[who]["coverage90"] == approx(
                np.mean(abs(predictive.cdf(part.observed) - 0.5) <= 0.45)
            )
    # A regression with an intercept for each event.
    design = np.column_stack([rows.model_mean - rows.ergodic_mean, pd.get_dummies(rows.eqid)]).astype(float)
    assert large["slope"] == approx(
        np.linalg.lstsq(design, rows.observed - rows.ergodic_mean, rcond=None)[0][0]
    )


@pytest.mark.parametrize(("in_large", "verdict"), [(1.0, "gain"), (0.0, "loss")])
def test_the_slope_and_the_verdict_show_whether_terms_carry_over_to_large_events(in_large, verdict):
    table = synthetic.geometry(events=90, stations=60, per_event=20)
    rng, is_large = np.random.default_rng(3), table.mag >= 5.5
    site = rng.normal(0, 0.5, 60)[pd.factorize(table.ssn)[0]]
    noise = rng.normal(0, 0.25, 90)[pd.factorize(table.eqid)[0]] + rng.normal(0, 0.3, len(table))
    table["res_PGA"] = np.where(is_large, in_large, 1) * site + noise
    found = validate(table, synthetic.BACKBONE, model="station", folds=3, large=5.5).summary()["imts"]["PGA"]
    large = found["large"]
    assert large["slope"] == approx(in_large, abs=2.5 * large["slope_se"]) and large["slope_se"] < 0.08
    assert found["ergodic"]["model_gain"]["verdict"] == "gain"
    assert large["ergodic"]["model_gain"]["verdict"] == verdict
    assert ("agrees with 1" if in_large else "may not carry over") in large["sentence"]


def test_the_slope_scatters_as_its_standard_error_says_when_stations_share_errors():
    rng, rows = np.random.default_rng(4), synthetic.geometry(events=40, stations=50, per_event=25)
    station = pd.factorize(rows.ssn)[0]
    found = []
    for _ in range(300):
        predicted, missed = rng.normal(size=(2, 50))[:, station]
        found.append(slope(predicted, predicted + missed + rng.normal(size=len(rows)), rows))
    values, errors = np.transpose(found)
    assert errors.mean() == approx(values.std(), rel=0.15)


@pytest.mark.engine
def test_the_backbone_is_scored_with_its_own_sigma(table):
    rows = validate(table, synthetic.BACKBONE, model="ergodic", folds=2).predictions
    # Boore and others (2014) at 1 s, from M 5.5 and 300 m/s up and within 116 km: τ 0.298 and φ 0.625.
    plain = ((table.mag >= 5.5) & (table.Vs30 >= 300) & (table.Rjb < 116)).to_numpy()
    assert plain.any() and rows.backbone_sd[plain].to_numpy() == approx(np.hypot(0.298, 0.625))
    assert (rows.backbone_mean == 0).all()


@pytest.mark.parametrize(
    "gap", [lambda table: table.drop(columns="Vs30"), lambda table: table.assign(Vs30=table.Vs30[1:])]
)
def test_residuals_without_the_backbones_inputs_give_its_rmse_alone(table, gap, cli, tmp_path):
    gap(table).to_csv(tmp_path / "f.csv", index=False)
    options = "--backbone", synthetic.BACKBONE, "--model", "station", "--folds", 2
    outcome = cli("validate", tmp_path / "f.csv", *options, "-o", tmp_path / "v.json")
    found = json.loads((tmp_path / "v.json").read_text())["imts"][IMT]
    assert found["backbone"]["rmse"] == approx(np.sqrt(np.mean(table[f"res_{IMT}"] ** 2)))
    assert found["backbone"]["log_score"] is found["backbone"]["coverage90"] is None
    assert found["model"]["records"] == len(table) and "without its sigma" in outcome.out


def test_a_form_has_no_backbone_to_beat(table):
    rakes = 90.0 * (pd.factorize(table.eqid)[0] % 3 - 1)
    motions = table.assign(PGA=np.exp(table[f"res_{IMT}"] + table.mag - 5) / table.Rrup).drop(
        columns=f"res_{IMT}"
    )
    summary = validate(motions.assign(rake=rakes), form="ita18", model="station", folds=2).summary()
    assert summary["imts"]["PGA"]["backbone"] is summary["imts"]["PGA"]["large"]["backbone"] is None
    assert not summary["notes"]


def test_events_in_one_square_of_30_km_are_held_out_together(table):
    records = records_from_frame(table, crs=CRS)
    rows = validate(records, synthetic.BACKBONE, model="station", by="place", folds=3).predictions
    squares = [tuple(each) for each in synthetic.km(table.eqLon, table.eqLat, CRS) // 30]
    order = sorted(set(squares))
    assert len(order) < table.eqid.nunique()
    assert rows.fold.tolist() == [str(order.index(each) % 3 + 1) for each in squares]
    with pytest.raises(InputError, match="a number"):
        validate(records, synthetic.BACKBONE, by="place", folds={"e0": 1})


def test_by_magnitude_a_fit_of_the_small_events_with_one_sigma_predicts_the_large():
    table = synthetic.records(imts=(IMT,), events=40, per_event=8)
    is_large = table.mag >= 5
    assert min(table.eqid[is_large].nunique(), table.eqid[~is_large].nunique()) >= 10
    with pytest.warns(NgmmWarning, match="not used"):
        found = validate(records_from_frame(table, crs=CRS), synthetic.BACKBONE, by="magnitude", folds=3)
    small = records_from_frame(table[~is_large], crs=CRS)
    expected = fit(small, synthetic.BACKBONE, config={"sigma": {"hinges": False}}).predict(table[is_large])
    assert found.predictions.model_mean.to_numpy() == approx(expected.adjustment, abs=1e-8)
    variance = expected.epistemic_sd**2 + expected.tau0**2 + expected.phi0**2
    assert found.predictions.model_sd.to_numpy() ** 2 == approx(variance, abs=1e-8)
    with pytest.raises(InputError, match="both sides of M 8"):
        validate(table, synthetic.BACKBONE, by="magnitude", large=8)


@pytest.mark.parametrize("events", [0, 1])
def test_too_few_large_events_give_no_verdict(table, events, tmp_path):
    table = table.assign(mag=np.where(table.eqid == "e0", 6.0 + events, table.mag))
    result = validate(table, synthetic.BACKBONE, model="station", folds=2, large=6.5)
    result.save(tmp_path / "v.json")
    large = result.summary()["imts"][IMT]["large"]
    assert (large["events"], large["slope_se"]) == (events, None)
    assert large["ergodic"]["model_gain"]["verdict"] == "none" if events else large["model"] is None


@pytest.mark.slow
def test_the_report_shows_large_events_and_still_takes_a_validation_without_them(table, tmp_path):
    model = fit(table, synthetic.BACKBONE, model="station")
    summary = validate(table, synthetic.BACKBONE, model="station", folds=2).summary()
    write_report(model, tmp_path / "new.html", validation=summary)
    older = {name: each for name, each in summary.items() if name not in ("notes", "large_magnitude")}
    older["imts"] = {IMT: {who: summary["imts"][IMT][who] for who in ("model", "station", "ergodic")}}
    write_report(model, tmp_path / "old.html", validation=older)
    for words in "For large events", "by magnitude and by distance":
        assert words in (tmp_path / "new.html").read_text("utf-8")
        assert words not in (tmp_path / "old.html").read_text("utf-8")
