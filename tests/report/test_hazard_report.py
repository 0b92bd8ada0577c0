"""What a reviewer reads in a study's report."""

import hashlib
import html
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from oq_ngmm import InputError, load, site_hazard
from oq_ngmm.fitting import fit, validate
from oq_ngmm.report.page import write_page
from support import synthetic
from support.engine import edit_job, ours, small_job
from support.fourier import fourier_model
from support.site_studies import study

pytestmark = pytest.mark.filterwarnings("ignore::oq_ngmm.NgmmWarning")

COARSE = {"area_source_discretization": 80, "rupture_mesh_spacing": 10}
OPTIONS = {
    "seed": 7,
    "median_shift": {"SA(0.2)": -0.1, "SA(1.0)": 0.2},
    "median_sd": 0.1,
    "backbone_arguments": {"sof": False},
}


def text_of(page):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", page)).split())


def in_words(change):
    return f"{100 * abs(change):.0f} % {'higher' if change > 0 else 'lower'}"


@pytest.fixture(scope="module")
def folder(small_model, tmp_path_factory):
    """A study at a station, with a validation and some options."""
    folder = tmp_path_factory.mktemp("a study")
    station = small_model.records.iloc[0]
    small_model.save(folder / "m.h5")
    place = f"{station.staLon:.5f} {station.staLat:.5f}"
    job = small_job(folder / "job", folder / "m.h5", ["CauzziEtAl2014"], sites=place, **COARSE)
    scores = validate(synthetic.records(), synthetic.BACKBONE, imts="SA(1.0)", folds=2)
    scores.save(folder / "scores.json")
    site_hazard(job, folder / "out", 32, bundle=folder / "m.h5", validation=folder / "scores.json", **OPTIONS)
    return folder


@pytest.fixture(scope="module")
def page(folder):
    return (folder / "out/report.html").read_text("utf-8")


def test_it_opens_with_the_largest_change_either_way_from_the_jobs_own_gsims_and_then_the_backbone(
    folder, page
):
    uhs = pd.read_csv(folder / "out/uhs.csv").query("poe == 0.000404")
    paragraphs = [text_of(each) for each in re.findall('class="lead">(.*?)</p>', page)]
    baselines = {"original": "the job's own GSIMs", "ergodic": "the ergodic backbone"}
    for paragraph, (column, words) in zip(paragraphs, baselines.items(), strict=False):
        change = uhs["mean"] / uhs[column] - 1
        assert np.ptp(change) > 0.02
        span = f"from {in_words(change.min())} to {in_words(change.max())} than with {words}."
        assert paragraph.startswith(f"At 2,475 years, the mean hazard's motion is {span}")
        largest = uhs.loc[np.log1p(change).abs().idxmax()]
        assert (
            f"{span} {largest.imt} is {largest['mean']:#.3g} g against {largest[column]:#.3g} g" in paragraph
        )


def test_it_gives_the_site_its_station_the_component_and_what_is_on_top(page, small_model):
    station = small_model.records.iloc[0]
    count = (small_model.records.ssn == station.ssn).sum()
    text = text_of(page)
    assert "that the models read: Vs30 450 m/s" in text
    assert f"matched to the station {station.ssn}, and takes its terms" in text
    assert f" m.h5 {station.ssn} yes 0.00 {station.Vs30:.0f} {count} " in text
    assert "The component of motion is RotD50." in text
    assert "median_sd = 0.1 on top of the fit" in text
    assert "The ergodic backbone takes median_shift and backbone_arguments too" in text
    assert (
        "(1) the region's constant; (2) the source terms; (3) the path terms; (4) the site's terms; (5)"
        in text
    )


def test_it_has_the_scores_and_says_what_they_and_it_leave_out(page):
    text = text_of(page)
    assert "Cross-validation, held out by event." in text
    assert "It does not score SA(0.2)." in text
    lacking = text.partition("What this report does not have")[2]
    assert "The disaggregation" in lacking
    assert "cross-validation" not in lacking


def test_cautions_with_one_advice_give_it_once_and_stay_text(tmp_path):
    cautions = ["A is <b>odd</b>. Run `a<b`.", "Alone.", "B is odd. Run `a<b`.", "C is odd. Wait."]
    write_page("base.html", tmp_path / "page.html", title="", opening=[], cautions=cautions)
    assert re.findall("<li>(.*)</li>", (tmp_path / "page.html").read_text("utf-8")) == [
        "A is &lt;b&gt;odd&lt;/b&gt;. B is odd. Run <code>a&lt;b</code>.",
        "Alone.",
        "C is odd. Wait.",
    ]


def test_it_has_the_checksum_of_each_input(folder, page):
    for name in ("job.ini", "gmpe_logic_tree.xml", "source_logic_tree.xml", "sources.xml", "../m.h5"):
        checksum = hashlib.sha256((folder / "job" / name).read_bytes()).hexdigest()
        assert f" {Path(name).name} {checksum} " in text_of(page)


def test_its_command_repeats_the_study(folder, page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("oq_ngmm.study.write_hazard_report", lambda *_: None)
    command = html.unescape(re.search("<pre>(.*)</pre>", page, re.DOTALL)[1])
    program, *arguments = shlex.split(command.replace("\\\n", ""))
    done = cli(*arguments)
    assert (program, done.code) == ("oq-ngmm", 0), done.err
    assert (tmp_path / "repeated/curves.csv").read_text() == (folder / "out/curves.csv").read_text()


def test_a_validation_of_no_bundle_of_the_study_is_refused(folder, full_bundle, tmp_path):
    job = small_job(tmp_path / "job", full_bundle, **COARSE)
    with pytest.raises(InputError, match=r"scores\.json is of another model, backbone or flatfile than any"):
        study(job, 2, validation=[folder / "scores.json"])


@pytest.mark.slow
def test_a_form_has_no_steps_and_the_report_says_so(tmp_path):
    table = synthetic.records(["SA(1.0)"])
    motions = table.assign(
        **{"SA(1.0)": 5 * np.exp(table.pop("res_SA(1.0)") + table.mag - 6) / (table.Rrup + 10)}
    )
    fit(motions, form="cybershake", model="station").save(tmp_path / "form.h5")
    levels = '{"SA(1.0)": logscale(0.005, 9.0, 15)}'
    job = small_job(
        tmp_path / "job", tmp_path / "form.h5", intensity_measure_types_and_levels=levels, **COARSE
    )
    assert site_hazard(job, tmp_path / "out", 2).steps is None
    text = text_of((tmp_path / "out/report.html").read_text("utf-8"))
    assert "There is no ergodic motion to compare it with." in text
    assert "there is no backbone in model.h5" in text
    assert "Its aleatory sigma is" in text


@pytest.mark.slow
def test_motions_beyond_the_levels_and_a_site_out_of_reach_are_named_and_not_left_out(
    cli, small_bundle, tmp_path
):
    levels = '{"SA(0.2)": logscale(0.001, 0.01, 5), "SA(1.0)": logscale(0.005, 3.0, 5)}'
    job = small_job(
        tmp_path / "job", small_bundle, [ours()], intensity_measure_types_and_levels=levels, **COARSE
    )
    done = cli(
        "hazard", edit_job(job, sites="-110 34, -118.25 34.05"), "--branches", 2, "-o", tmp_path / "out"
    )
    text = text_of((tmp_path / "out/report.html").read_text("utf-8"))
    for site in pd.read_csv(tmp_path / "out/uhs.csv").itertuples():
        assert f"Site {site.site_id} is at longitude {site.lon:.4f}, latitude {site.lat:.4f}." in done.out
        assert f" {site.site_id} {site.lon:.4f}, {site.lat:.4f} Vs30" in text
    assert "That leaves out 9 of the 12 motions" in text
    assert "No bundle's rupture reaches the site." in text
    assert "so there is no design motion" in text


def text_of_a_study(bundle, folder, imts, gsims=None, **parameters):
    levels = "{" + ", ".join(f'"{imt}": logscale(0.002, 20.0, 15)' for imt in imts) + "}"
    job = small_job(
        folder / "job", bundle, gsims, intensity_measure_types_and_levels=levels, **COARSE, **parameters
    )
    (job.parent / "amp.csv").write_text("#,,vs30_ref=450\nampcode,SA(1.0),sigma_SA(1.0)\nA,1.5,0.2\n")
    site_hazard(job, folder / "out", 2)
    return text_of((folder / "out/report.html").read_text("utf-8"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["format_1/imported", "format_1/msgwr", "format_1/truncated", "scheme_2/full"]
)
def test_a_bundle_of_an_earlier_release_gets_its_report(name, tmp_path):
    bundle = Path(__file__).parents[1] / f"bundle/{name}.h5"
    text = text_of_a_study(bundle, tmp_path, load(bundle).imts[:1])
    assert "Its aleatory sigma is" in text
    assert ("The change, step by step" in text) == (load(bundle).backbone is not None)


@pytest.mark.slow
def test_a_fourier_bundle_has_the_oscillators_step_also_for_avgsa(tmp_path):
    fourier_model().save(tmp_path / "fourier.h5")
    text = text_of_a_study(tmp_path / "fourier.h5", tmp_path, ["PGA", "AvgSA(0.5)"], [ours(t_low=0.5)])
    assert "what the oscillator adds" in text
    assert "AvgSA(0.5) at 2,475 years is controlled by" in text
    assert "backbone of the Fourier spectra BaylessAbrahamson2018" in text


@pytest.mark.slow
def test_on_soil_it_says_how_the_sites_response_was_counted(small_bundle, tmp_path):
    soil = {"amplification_csv": "amp.csv", "soil_intensities": "0.01 0.1 0.3 1 3 9", "vs30_tolerance": -1}
    text = text_of_a_study(
        small_bundle, tmp_path, ["SA(1.0)"], [ours(site_term="none"), "CauzziEtAl2014"], **soil
    )
    assert "takes no term of its own place" in text
    assert "amplification function is applied on top" in text
    assert "Only the bundles' ruptures were candidates" in text
    assert " amp.csv " in text
