import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from oq_ngmm.base.errors import InputError, NgmmWarning
from oq_ngmm.fitting import fit, validate
from oq_ngmm.fitting.validation.folds import folds_of, read_folds
from oq_ngmm.fitting.validation.scores import gain
from support import synthetic

IMT = "SA(1.0)"
PREDICTED = [f"{who}_{what}" for who in ("model", "station", "ergodic") for what in ("mean", "sd")]


@pytest.fixture(scope="module")
def table():
    return synthetic.records(imts=(IMT,))


@pytest.fixture(scope="module")
def result(table):
    return validate(table, synthetic.BACKBONE, folds=3)


def test_ids_are_sorted_as_numbers_and_dealt_in_turn():
    records = pd.DataFrame({"eqid": ["10", "9", "100", "2", "9", "x"], "ssn": list("abcdef")})
    assert folds_of(records, 2, "event").tolist() == ["1", "2", "2", "1", "2", "1"]
    assert folds_of(records, 3, "station").tolist() == ["1", "2", "3", "1", "2", "3"]


@pytest.mark.parametrize(
    "content",
    [
        b"EQID,fold\n1,1\n2,2\n",
        b"1,1\n2,2\n",
        b"fold;event\r\n1,0;1\r\n2,0;2\r\n",
        "quake\tgroup\n1\t1\n2\t2\n".encode("utf-16"),
        b",eqid,fold\n0,1,1\n1,2,2\n",
    ],
)
def test_a_file_of_folds_reads_however_it_was_saved(tmp_path, content):
    (tmp_path / "folds.csv").write_bytes(content)
    assert read_folds(tmp_path / "folds.csv") == {"1": "1", "2": "2"}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("eqid,fold\n1,1\n2,2\n", "no fold for 1 of the 3 events: 3"),
        ("eqid,fold\n1,1\n2,1\n3,1\n", "every event in one fold"),
        ("eqid,fold\n1,1\n2,2\n3,2\n1,2\n", "line 5: eqid is 1, which is already in fold 1"),
        ("eqid,fold\n1,1\n2,\n3,2\n", "line 3: fold is empty"),
        ("ssn,fold\n1,1\n2,2\n3,2\n", "gives folds by ssn"),
    ],
)
def test_folds_that_do_not_fit_the_records_are_refused(tmp_path, content, message):
    (tmp_path / "folds.csv").write_text(content)
    with pytest.raises(InputError, match=message):
        folds_of(pd.DataFrame({"eqid": ["1", "2", "3"]}), tmp_path / "folds.csv", "event")


@pytest.mark.slow
@pytest.mark.parametrize(
    "choices",
    [
        {"by": "event"},
        {"by": "station"},
        {"model": "msgwr", "bandwidths": "cv"},
        {"model": "type1", "config": {"semivariogram": {"terms": ["site"]}}},
    ],
)
def test_held_out_motions_cannot_reach_the_fit(table, choices):
    before = validate(table, synthetic.BACKBONE, folds=2, **choices).predictions
    held = (before.fold == "1").to_numpy()
    noise = np.random.default_rng(0).normal(1, 1, len(table))
    poisoned = table.assign(**{f"res_{IMT}": table[f"res_{IMT}"] + held * noise})
    after = validate(poisoned, synthetic.BACKBONE, folds=2, **choices).predictions
    np.testing.assert_array_equal(after.loc[held, PREDICTED], before.loc[held, PREDICTED])
    assert ((after.loc[~held, PREDICTED] - before.loc[~held, PREDICTED]).abs().mean() > 0.01).all()


def test_a_fold_is_predicted_by_a_whole_fit_of_the_rest(table):
    from oq_ngmm.fitting import records_from_frame

    found = validate(records_from_frame(table, crs="EPSG:32611"), synthetic.BACKBONE, folds=3).predictions
    held = (found.fold == "2").to_numpy()
    # The rest alone have too few large events for hinges, which are decided once on all the records.
    config = {"sigma": {"hinges": [4.5, 5.5]}}
    model = fit(records_from_frame(table[~held], crs="EPSG:32611"), synthetic.BACKBONE, config=config)
    expected = model.predict(table[held], medians=False)
    np.testing.assert_allclose(found.model_mean[held], expected.adjustment, atol=1e-8)
    variance = expected.epistemic_sd**2 + expected.tau0**2 + expected.phi0**2
    np.testing.assert_allclose(found.model_sd[held] ** 2, variance, atol=1e-8)


def test_scores_are_pooled_over_the_held_out_records(result):
    rows, found = result.predictions, result.summary()["imts"][IMT]["station"]
    predictive = stats.norm(rows.station_mean, rows.station_sd)
    assert found["rmse"] == pytest.approx(np.sqrt(((rows.observed - rows.station_mean) ** 2).mean()))
    assert found["log_score"] == pytest.approx(np.log(predictive.pdf(rows.observed)).mean())
    assert found["coverage90"] == np.mean(np.abs(predictive.cdf(rows.observed) - 0.5) <= 0.45)


def test_the_standard_error_is_that_of_events_not_of_records():
    rng = np.random.default_rng(1)
    event = pd.Series(np.repeat(np.arange(60), 50))
    ours, theirs = rng.normal(size=(2, 60))
    found = gain((ours[event], np.ones(3000)), (theirs[event], np.ones(3000)), [event])
    assert found["log_score_se"] == pytest.approx(stats.sem((theirs**2 - ours**2) / 2), rel=0.06)


def test_models_that_are_equally_good_seldom_get_a_verdict(monkeypatch):
    monkeypatch.setattr("oq_ngmm.fitting.validation.scores.RESAMPLES", 100)
    rng, event, verdicts = np.random.default_rng(2), pd.Series(np.repeat(np.arange(40), 5)), []
    for _ in range(200):
        ours, theirs = rng.normal(size=(2, 40))[:, event] + rng.normal(size=(2, 200))
        verdicts.append(
            gain((ours, np.full(200, 2**0.5)), (theirs, np.full(200, 2**0.5)), [event])["verdict"]
        )
    assert verdicts.count("gain") <= 11 and verdicts.count("loss") <= 11


def test_type2_gains_on_simulated_type2_data():
    table = synthetic.records(imts=(IMT,), events=70, stations=80, per_event=20, spread=1.6)
    found = validate(table, synthetic.BACKBONE).summary()["imts"][IMT]
    assert found["station"]["model_gain"]["verdict"] == "gain"
    assert "the gain is real" in found["station"]["model_gain"]["sentence"]
    assert 0.85 < found["model"]["coverage90"] < 0.95


@pytest.mark.slow
def test_california_at_short_periods_gains_nothing_on_station_terms(data):
    path = data / "california" / "cb14_residuals.csv"
    found = validate(path, "CampbellBozorgnia2014", imts=["SA(0.2)"]).summary()["imts"]["SA(0.2)"]
    assert found["model"]["rmse"] == pytest.approx(0.703, rel=0.01)
    assert found["station"]["rmse"] == pytest.approx(0.696, rel=0.01)
    assert 0.86 <= found["model"]["coverage90"] <= 0.93
    assert found["station"]["model_gain"]["verdict"] != "gain"


def test_a_term_that_only_one_fold_informs_is_left_out_of_that_fold_with_a_warning(table):
    reverse = {
        "name": "reverse",
        "predictor": {"kind": "mechanism", "style": "reverse"},
        "kernel": "constant",
    }
    one_reverse = table.assign(rake=np.where(table.eqid == "e0", 90.0, 0.0))
    with pytest.warns(NgmmWarning, match="Fold 1, .* no other fold informs the term reverse"):
        found = validate(
            one_reverse, synthetic.BACKBONE, model="station", config={"terms": [reverse]}, folds=2
        )
    assert np.isfinite(found.predictions[PREDICTED].to_numpy()).all()


@pytest.mark.engine
@pytest.mark.slow
def test_distributed_folds_give_the_same_result(table, result):
    spread = validate(table, synthetic.BACKBONE, folds=3, distribute=True)
    pd.testing.assert_frame_equal(spread.predictions, result.predictions)


def test_the_command_prints_and_saves_one_object(cli, table, result, tmp_path):
    table.to_csv(tmp_path / "records.csv", index=False)
    common = "validate", tmp_path / "records.csv", "--backbone", synthetic.BACKBONE, "--folds", 3
    outcome = cli(*common, "--json", "-o", tmp_path / "v.json", "--predictions", tmp_path / "p.csv")
    printed = json.loads(outcome.out)
    assert printed == json.loads((tmp_path / "v.json").read_text())
    assert printed["model"] == "type2" and len(printed["sha256"]) == 64
    assert list(printed["imts"][IMT]) == [
        "model",
        "station",
        "ergodic",
        "backbone",
        "large",
        "long",
        "strong",
        "bins",
    ]
    assert printed["imts"][IMT]["model"] == pytest.approx(result.summary()["imts"][IMT]["model"])
    assert len(pd.read_csv(tmp_path / "p.csv")) == len(table)
    assert "The model is the station baseline itself" in cli(*common, "--model", "station").out


@pytest.mark.parametrize(
    ("option", "value", "message"),
    [
        ("--folds", "1", "from 2 up"),
        ("--folds", "25", "only 24 events"),
        ("--folds", "2.5", "neither a whole number nor a file"),
        ("--by", "record", "event, station"),
        ("--large", "nan", "Give a magnitude"),
    ],
)
def test_bad_options_exit_with_2(cli, table, tmp_path, option, value, message):
    table.to_csv(tmp_path / "records.csv", index=False)
    outcome = cli("validate", tmp_path / "records.csv", "--backbone", synthetic.BACKBONE, option, value)
    assert outcome.code == 2 and message in outcome.err
