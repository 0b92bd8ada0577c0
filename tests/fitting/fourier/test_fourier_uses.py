"""A Fourier model's files, and the commands that serve it or refuse it."""

import json

import numpy as np
import pytest

from oq_ngmm import InputError, NgmmWarning, load, merge
from oq_ngmm.correlation.deviates import refusal
from oq_ngmm.fitting import fit, update, validate
from oq_ngmm.report import write_report
from support import synthetic
from support.fourier import EAS_GSIM, FITTED_HZ, HZ, PERIODS, at_stations, fourier_model, planted, spectrum

STATION = {"fourier": EAS_GSIM, "model": "station", "config": synthetic.ONE_SIGMA}


def two_files():
    table = planted()[0]
    return table.drop(columns=table.filter(like="EAS")), table.drop(columns=[f"res_{imt}" for imt in PERIODS])


def adjustments(model):
    return model.predict(at_stations(6.0), "PGA", medians=False).adjustment.to_numpy()


@pytest.mark.parametrize("dropped", [[], ["rsn"]])
@pytest.mark.slow
def test_a_second_file_joins_in_any_order(dropped):
    responses, spectra = two_files()
    shuffled = spectra.sample(frac=1, random_state=0).assign(rsn=spectra.rsn.astype(str) + ".0")
    shuffled = shuffled.drop(columns=dropped)
    model = fit(responses, synthetic.BACKBONE, fourier_file=shuffled, **STATION)
    assert adjustments(model) == pytest.approx(adjustments(fourier_model()), abs=1e-6)
    assert model.provenance["fourier_file"]["joined"] == len(responses)
    assert model.provenance["fourier_file"]["joined_by"] == ("eqid and ssn" if dropped else "rsn")


def test_every_row_that_does_not_join_is_accounted_for():
    responses, spectra = two_files()
    spectra = spectra[3:].copy()
    spectra.loc[spectra.ssn == "s7", "staLat"] += 0.1
    moved = int((spectra.ssn == "s7").sum())
    with pytest.warns(NgmmWarning) as said:
        model = fit(responses[:-2], synthetic.BACKBONE, fourier_file=spectra, **STATION)
    account = model.provenance["fourier_file"]
    assert (len(account["unjoined_lines"]), account["without_fourier_spectrum"]) == (2 + moved, 3 + moved)
    assert account["joined"] + len(account["unjoined_lines"]) == len(spectra)
    assert sum("join none" in str(each.message) or "no Fourier" in str(each.message) for each in said) == 2
    imts = model.info()["imts"]
    assert imts["PGA"]["records"] - imts[model.imts[0]]["records"] == 3 + moved


def test_only_records_that_taught_the_terms_are_near_a_scenario_or_cover_it():
    table = planted()[0].copy()
    table.loc[table.mag == 7, table.filter(like="EAS").columns] = np.nan
    table.loc[table.mag == 6, ["res_EAS(0.4)", "res_EAS(0.7)", "res_EAS(1.2)"]] = np.nan
    table.loc[table.mag == 4, [f"res_{imt}" for imt in PERIODS]] = np.nan
    model = fit(table, synthetic.BACKBONE, **STATION)
    at_distance = np.abs(np.log(np.hypot(table.Rrup, 6) / np.hypot(20, 6))) < np.log(2)
    for mag, is_taught in {4.0: [True, True], 6.0: [True, False], 7.0: [False, False]}.items():
        found = model.predict(at_stations(mag)[:1], ["PGA", "SA(1.0)"], medians=False)
        alike = (at_distance & (table.mag == mag)).sum()
        assert alike > 20
        assert found.near_records.tolist() == [alike * each for each in is_taught]
        assert (~found.outside.str.contains("mag")).tolist() == is_taught


def with_motions(header, factor):
    """The spectra as motions, under a publisher's headers."""
    responses, table = two_files()
    medians = [
        spectrum(mag, float(round(km)), 500.0)
        for mag, km in zip(table.mag, table.Rrup // 10 * 10 + 5, strict=True)
    ]
    for hz in FITTED_HZ:
        at_hz = np.array([np.interp(hz, HZ, each) for each in medians])
        table = table.assign(**{header(hz): factor * at_hz * np.exp(table.pop(f"res_EAS({hz})"))})
    return responses.assign(Ztor=np.maximum(0, 2 * (7 - table.mag))), table


@pytest.mark.parametrize(
    ("header", "factor", "said"),
    [
        (lambda hz: f"FAS(T={1 / hz:.4f}, B=20.0)", 980.665, "in cm/s, by period"),
        (lambda hz: f"FAS_{hz}", 1, "in g.s, by frequency"),
    ],
)
def test_publishers_headers_are_read_in_their_own_units(header, factor, said):
    responses, spectra = with_motions(header, factor)
    with pytest.warns(NgmmWarning, match=said):
        model = fit(responses, synthetic.BACKBONE, fourier_file=spectra, **STATION)
    for found, expected in zip(model.fits.values(), fourier_model().fits.values(), strict=True):
        assert abs(np.median(found.response - expected.response)) < 0.1


def test_a_wrong_unit_of_the_spectra_is_refused():
    responses, spectra = with_motions(lambda hz: f"EAS({hz})", 9.81)
    with pytest.raises(InputError, match="times higher"):
        fit(responses, synthetic.BACKBONE, fourier_file=spectra, **STATION)


@pytest.mark.parametrize(
    ("records", "keywords", "cause"),
    [
        (1, {}, "has no PGA or SA"),
        (0, {}, "needs Fourier spectra at 3"),
        (2, {"imts": ["PGV"]}, "no PGV"),
        (2, {"fourier": "BooreEtAl2014"}, "EAS"),
        (2, {"fourier": None, "config": {"fourier": {"kappa_s": 0.02}}}, "need `fourier`"),
        (2, {"config": {"fourier": {"kappa": 0.02}}}, "kappa"),
    ],
)
def test_what_cannot_be_fitted_is_refused_by_its_cause(records, keywords, cause):
    with pytest.raises(InputError, match=cause):
        fit([*two_files(), planted()[0]][records], synthetic.BACKBONE, **STATION | keywords)


def test_validate_withholds_an_event_from_both_kinds_of_spectrum():
    table = planted()[0]
    imts = ["PGA", "EAS(2)", "EAS(6)", "EAS(13)"]
    found = validate(table, synthetic.BACKBONE, folds=2, imts=imts, **STATION)
    assert list(found.summary()["imts"]) == ["PGA"]
    assert 0.85 < found.summary()["imts"]["PGA"]["model"]["coverage90"] < 0.95
    held = found.predictions.query("fold == fold.iloc[0]")
    own = table.eqid.isin(held.eqid)
    model = fit(table[~own], synthetic.BACKBONE, imts=imts, **STATION)
    expected = model.predict(table[own], "PGA", medians=False)
    assert held.model_mean.to_numpy() == pytest.approx(expected.adjustment.to_numpy(), abs=0.01)


@pytest.mark.slow
def test_update_equals_the_same_model_with_all_the_spectra():
    table = planted()[0]
    on_site = table.ssn == "s0"
    regional = fit(table[~on_site], synthetic.BACKBONE, **STATION)
    responses, spectra = (each[on_site] for each in two_files())
    with pytest.warns(NgmmWarning, match="learns from the Fourier spectra"):
        after = update(regional, responses, fourier_file=spectra, new_if_unsure=True)
    before, found, whole = (
        each.predict(at_stations(5.0)[:1], "PGA") for each in (regional, after, fourier_model())
    )
    assert found.adjustment[0] == pytest.approx(whole.adjustment[0], abs=0.02)
    assert found.epistemic_sd[0] < 0.5 * before.epistemic_sd[0]
    assert found.phi0[0] == before.phi0[0]
    with pytest.warns(NgmmWarning, match="which component"):
        refitted = update(regional, spectra, refit=True, new_if_unsure=True)
    assert adjustments(refitted) == pytest.approx(adjustments(fourier_model()), abs=0.01)
    with pytest.raises(InputError, match="has none"):
        update(regional, responses)


def test_what_does_not_serve_it_says_so(tmp_path):
    with pytest.raises(InputError, match="Fourier model"):
        merge(
            [
                fourier_model(),
                fit(
                    planted()[0].rename(columns={"res_PGA": "res_PGV"}),
                    synthetic.BACKBONE,
                    imts="PGV",
                    model="station",
                    config=synthetic.ONE_SIGMA,
                ),
            ]
        )
    assert "Fourier model" in refusal(fourier_model(), across_sites=False)


@pytest.mark.slow
def test_the_commands_and_the_report(cli, tmp_path):
    for name, table in zip(("sa.csv", "eas.csv"), two_files(), strict=True):
        table.rename(columns={"ssn": "where"}).to_csv(tmp_path / name, index=False)
    options = [tmp_path / "sa.csv", "--backbone", synthetic.BACKBONE, "--model", "station"]
    options += ["--column", "ssn=where", "--fourier", EAS_GSIM, "--fourier-file", tmp_path / "eas.csv"]
    info = json.loads(cli("fit", *options, "-o", tmp_path / "model.h5", "--json").out)
    assert info["fourier"]["backbone"] == EAS_GSIM
    cli("validate", *options, "--folds", 2, "--imt", "SA(1.0)", "-o", tmp_path / "scores.json")
    model = load(tmp_path / "model.h5")
    write_report(model, tmp_path / "report.html", validation=tmp_path / "scores.json")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Response spectra from Fourier terms" in page
    assert "Held-out scores of SA(1.0)" in page
    assert model.spectrum(at_stations(7.0)[:1], branches=64).imt.tolist() == list(PERIODS)
