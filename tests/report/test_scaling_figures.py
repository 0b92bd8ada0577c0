"""The figures of a model's scaling show what `predict`, the engine and a dense process give."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from oq_ngmm import InputError, report
from oq_ngmm.exchange.maps import grid_over, term_maps
from oq_ngmm.fitting import fit
from oq_ngmm.report import model_page
from oq_ngmm.report.median_figures import median_curves
from oq_ngmm.report.scaling_part import scaling_items
from support import ruptures, synthetic
from support.direct import direct


def test_the_medians_are_those_of_predict_and_the_backbone_the_engines(full_model):
    scenarios = median_curves(full_model, "SA(0.2)").scenarios.query(
        "along == 'mag' and Rjb == 3 and Vs30 == 250"
    )
    expected = full_model.predict(scenarios.drop(columns="Zmid"), "SA(0.2)", branches=1, site_term="none")
    soft_soil = report.plot_medians(full_model, "SA(0.2)").axes[1]
    first_branch = soft_soil.lines[0]
    median, backbone = soft_soil.lines[10:12]
    assert median.get_label() == "3 km"
    assert median.get_xdata()[-1] == 8
    assert np.log(median.get_ydata()) == pytest.approx(expected.ln_median)
    assert np.log(first_branch.get_ydata() / backbone.get_ydata()) == pytest.approx(expected.branch_1)
    engines = direct(synthetic.BACKBONE, "SA(0.2)", mag=median.get_xdata(), rjb=3.0, vs30=250.0, rake=0.0)
    assert np.log(backbone.get_ydata()) == pytest.approx(engines)


def test_strong_shaking_changes_the_correction_for_soft_soil_and_not_for_rock(full_model, small_model):
    weak, strong = report.plot_vs30_scaling(full_model, "SA(0.2)").axes[0].lines[:2]
    vs30 = strong.get_xdata()
    scenarios = full_model.records.iloc[[0] * len(vs30)].assign(mag=7.5, Rrup=3.0, Vs30=vs30)
    terms = full_model.predict(scenarios, "SA(0.2)", medians=False)
    assert strong.get_ydata() == pytest.approx(terms.vs30_scaling + terms.vs30_scaling_strong)
    assert ((strong.get_ydata() == weak.get_ydata()) == (vs30 >= 760)).all()
    with pytest.raises(InputError, match="no correction of the scaling with Vs30"):
        report.plot_vs30_scaling(small_model, "SA(0.2)")


def test_a_page_is_written_and_says_so_if_the_backbone_cannot_be_evaluated(tmp_path):
    model = fit(synthetic.records(["PGA"]), synthetic.BACKBONE, model="ergodic")
    lost = replace(model, backbone=replace(model.backbone, text="GoneEtAl2030"))
    report.write_report(lost, tmp_path / "r.html")
    assert "cannot be evaluated here. The engine has no GSIM" in (tmp_path / "r.html").read_text("utf-8")


def test_the_caption_names_what_the_backbone_had_to_be_given():
    table = synthetic.records(["PGA"]).assign(vs30measured=True)
    [item] = scaling_items(fit(table, "ChiouYoungs2014", model="ergodic"), "PGA")
    assert item.figure is not None
    assert "is given vs30measured = True" in item.words


def test_what_replaces_a_site_term_in_strong_shaking_has_no_map(full_model):
    with pytest.warns(UserWarning) as caught:
        maps = term_maps(full_model, "SA(0.2)", grid_over(full_model, 1.0))
    assert "site_mean" in maps
    assert not [name for name in maps if "strong" in name]
    assert "The maps lack site_strong, station_strong" in str(caught[0].message)
    assert "those of weak motions" in str(caught[1].message)


def test_the_share_of_the_site_terms_that_the_report_says_is_kept_is_the_models(full_model):
    imt = "SA(1.0)"
    shaking = ruptures.shaking(pd.DataFrame({"mag": [7.5], "Rrup": 3.0, "Vs30": 250.0}))[0]
    kept = np.exp(-((full_model.fits[imt].values["soil.fading"] * shaking) ** 2) / 2)
    assert f"keeps {100 * kept:.0f}" in model_page._fading(full_model, imt)
