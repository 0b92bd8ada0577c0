import json
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib.figure import Figure

from oq_ngmm import InputError, report, site_hazard
from oq_ngmm.fitting import fit, validate
from oq_ngmm.report.residuals import AT_NEW_SITES, AT_STATIONS, residuals_of, variance_budget
from support import synthetic
from support.browser import opened_offline
from support.engine import small_job

HOSTILE = ["<script>alert(1)</script>", "=1+1", '"><img src=x>$\\frac$']


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = [], [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    """Both reports, with hostile names for the best-recorded stations and the job."""
    folder, table = tmp_path_factory.mktemp("reports"), synthetic.records()
    table["ssn"] = table.ssn.replace(dict(zip(table.ssn.value_counts().index, HOSTILE, strict=False)))
    table.to_csv(folder / "records.csv", index=False)
    model = fit(folder / "records.csv", synthetic.BACKBONE)
    model.save(folder / "m.h5")
    validate(folder / "records.csv", synthetic.BACKBONE, folds=2).save(folder / "validation.json")
    report.write_report(model, folder / "model.html", validation=folder / "validation.json")
    site_hazard(small_job(folder / "job", folder / "m.h5", description=HOSTILE[0]), folder, 64, reduce=3)
    return folder


@pytest.mark.parametrize(
    ("name", "words", "images"), [("model.html", HOSTILE, 11), ("report.html", HOSTILE[:1], 7)]
)
def test_users_text_stays_text_and_a_page_refers_to_nothing_outside(pages, name, words, images):
    page = Page(pages / name)
    assert all(any(word in text for text in page.texts) for word in words)
    assert "script" not in page.tags
    assert page.tags.count("img") == images
    assert all(link.startswith("data:") for link in page.links)


@pytest.mark.parametrize("name", ["model.html", "report.html"])
def test_a_page_opens_in_chromium_with_a_silent_console_and_no_request(pages, tmp_path, name):
    assert "Be wary of" in opened_offline((pages / name).as_uri(), tmp_path)


@pytest.mark.slow
def test_the_opening_quotes_the_fits_own_sigmas(small_model, small_bundle, cli, tmp_path):
    assert cli("report", small_bundle, "--imt", "SA(0.2)", "-o", tmp_path / "r.html").code == 0
    text, each = " ".join(Page(tmp_path / "r.html").texts), small_model.fits["SA(0.2)"]

    def over_the_records(small, large):
        by_record = (
            np.interp(small_model.records.mag, (4.5, 5.5), ends) for ends in zip(small, large, strict=True)
        )
        return np.sqrt(sum(np.mean(sd**2) for sd in by_record))

    ours = over_the_records(
        *([each.values[name + end] for name in ("tau0", "phi0")] for end in ("", "_large"))
    )
    large = [each.details[f"{name}_ergodic_large"] for name in ("tau", "phi")]
    ergodic = over_the_records([each.tau_ergodic, each.phi_ergodic], large)
    assert f"sd is {ours:.2f}, against {ergodic:.2f}" in text
    assert "no cross-validation" in text


def test_a_validation_of_another_model_is_refused(small_model, pages, tmp_path):
    with pytest.raises(InputError, match="another model, backbone or flatfile"):
        report.write_report(small_model, tmp_path / "r.html", validation=pages / "validation.json")
    (tmp_path / "v.json").write_text(json.dumps([1]))
    with pytest.raises(InputError, match="is not what"):
        report.write_report(small_model, tmp_path / "r.html", validation=tmp_path / "v.json")


def test_the_reports_residuals_are_the_fits_and_a_new_site_is_less_certain(small_model):
    from oq_ngmm.posterior.kinds import posterior_of

    factor, found = posterior_of(small_model).factor("SA(1.0)"), residuals_of(small_model, "SA(1.0)")
    assert found.within.to_numpy() == pytest.approx(factor.residuals)
    assert found.between.to_numpy() == pytest.approx(factor.event_terms)
    budget = variance_budget(small_model, "SA(1.0)")
    assert budget[AT_NEW_SITES][2] > 3 * budget[AT_STATIONS][2]


def test_a_map_across_the_antimeridian_has_borders_and_colours_centred_on_zero():
    model = fit(synthetic.records(["PGA"], centre=(179.8, -16.8)), synthetic.BACKBONE)
    figure = report.plot_term(model, "PGA", "site")
    axes = figure.axes[0]
    assert isinstance(figure, Figure)
    assert np.ptp(axes.get_xlim()) < 4
    assert sum(axes.images[0].get_clim()) == 0
    coast = np.concatenate(axes.collections[0].get_segments())[:, 0] % 360
    assert coast.min() < 179.9 and coast.max() > 180.1
