"""The `full` model beyond its fit: branches, the bundle, and all that takes a model."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from oq_ngmm import (
    Epicentre,
    Event,
    Exponential,
    Independent,
    InputError,
    NgmmWarning,
    One,
    Station,
    Term,
    merge,
)
from oq_ngmm.cache import FACTORS
from oq_ngmm.exchange.coefficients import coefficient_at
from oq_ngmm.exchange.export import export
from oq_ngmm.fitting import fit
from oq_ngmm.model.presets import STATION
from support.branches import (
    assert_branches_are_functions_of_location,
    assert_moments_match,
    branches_of,
    probes,
)
from support.synthetic import BACKBONE, scenario

IMTS = ["SA(0.2)", "SA(1.0)"]


def test_branches_match_the_moments_between_places_magnitudes_and_epicentres(full_model):
    places = probes(full_model)
    site = tuple(places.loc[1, ["staLon", "staLat"]])
    others = [scenario((-118.6 + x, 34.4), site, mag=mag) for x in (0, 0.2, 0.9) for mag in (4.2, 7.3)]
    scenarios = pd.concat([places, pd.DataFrame(others).assign(Zhyp=[5.0, 15.0] * 3)], ignore_index=True)
    assert_moments_match(full_model, scenarios, "SA(1.0)")


@pytest.mark.parametrize("imt", ["SA(1.0)", "SA(0.5)"])
def test_a_branch_is_a_function_of_the_scenario(full_model, imt):
    assert_branches_are_functions_of_location(full_model, imt)


def test_branches_are_the_same_where_the_factors_do_not_fit_in_memory(full_model, full_bundle, monkeypatch):
    from oq_ngmm import load

    expected = branches_of(full_model.predict(probes(full_model), branches=200, medians=False))
    monkeypatch.setattr(FACTORS, "limit", 1000)
    found = branches_of(load(full_bundle).predict(probes(full_model), branches=200, medians=False))
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_branches_are_correlated_across_periods(full_model):
    far = probes(full_model).iloc[[3]]
    short, long = branches_of(full_model.predict(far, IMTS, branches=1000, medians=False))
    assert np.corrcoef(short, long)[0, 1] == pytest.approx(0.99 * 0.2**0.25, abs=0.2)  # as simulated


def test_a_merge_that_lengthens_the_cells_reach_says_so(full_records):
    table = full_records.iloc[:140]
    near = table[table.Rrup < table.Rrup.median()]
    parts = [
        fit(rows, BACKBONE, model="full", imts=imt) for rows, imt in zip((near, table), IMTS, strict=True)
    ]
    parts[0] = replace(parts[0], projection=parts[1].projection)
    with pytest.warns(
        NgmmWarning,
        match=rf"goes on to {table.dropna().Rrup.max():.0f} km, so predictions of SA\(0.2\) change",
    ):
        merge(parts)


def test_merged_imts_predict_as_they_did_apart(full_records, full_model):
    parts = [fit(full_records.iloc[:140], BACKBONE, model="full", imts=imt) for imt in IMTS]
    merged, scenarios = merge(parts), probes(full_model)
    for part, imt in zip(parts, IMTS, strict=True):
        columns = ["adjustment", "epistemic_sd", "tau0", "phi0"]
        ours, theirs = (model.predict(scenarios, imt, medians=False)[columns] for model in (merged, part))
        pd.testing.assert_frame_equal(ours, theirs)
    assert merged.correlations["path"][0, 1] > 0.2


def test_info_gives_the_sigmas_at_50_km(full_model, full_bundle, cli):
    info = json.loads(cli("info", full_bundle, "--json").out)["imts"]["SA(1.0)"]
    scenarios = probes(full_model).iloc[:2].assign(Rrup=50.0, Rjb=49.0, mag=[4.5, 7.0])
    predicted = full_model.predict(scenarios, "SA(1.0)", medians=False)
    for name in ("tau0", "phi0"):
        assert [info[name], info[f"{name}_large"]] == pytest.approx(predicted[name].tolist())


def test_sigma_stops_changing_near_the_source(full_model):
    scenarios = probes(full_model).iloc[[0, 0, 0]].assign(Rrup=[0.5, 20.0, 60.0], Rjb=0.0, mag=7.0)
    near, bound, far = full_model.predict(scenarios, "SA(1.0)", medians=False).phi0
    assert near == bound != far


def test_a_product_in_fit_toml_is_the_one_in_python(full_records, tmp_path):
    (tmp_path / "fit.toml").write_text(
        'model = "station"\n'
        '[[terms]]\nname = "path"\nlocation = ["epicentre", "station"]\nkernel = ["exponential", "exponential"]\n'
        '[[terms]]\nname = "near"\nlocation = ["event", "station"]\nkernel = ["independent", "exponential"]\n'
    )
    terms = [
        *STATION,
        Term("path", One(), Epicentre() * Station(), Exponential() * Exponential()),
        Term("near", One(), Event() * Station(), Independent() * Exponential()),
    ]
    written, coded = (
        fit(full_records.iloc[:140], BACKBONE, imts="SA(0.2)", **how)
        for how in ({"config": tmp_path / "fit.toml"}, {"model": terms})
    )
    assert written.fits["SA(0.2)"].values == pytest.approx(coded.fits["SA(0.2)"].values)
    assert written.info()["terms"] == ["constant", "site", "path"]  # an aleatory part enters no prediction


def test_formats_that_cannot_hold_it_refuse_by_name(full_model, tmp_path):
    for name in ("ngmm_tools", "grid_adjusted"):
        with pytest.raises(InputError, match="full"):
            export(full_model, tmp_path, name)
    with pytest.raises(InputError, match="epicentre and station"):
        coefficient_at(full_model, "path", "SA(1.0)", -118, 34)
    with pytest.warns(NgmmWarning, match="The maps lack path, station_path"):
        [path] = export(full_model, tmp_path, "csv", imts="SA(1.0)", spacing_degrees=0.5)
    assert "source_mean" in pd.read_csv(path)


def test_the_report_maps_the_paths_to_a_chosen_site(full_bundle, cli, tmp_path):
    assert cli("report", full_bundle, "--site", "-118.25,34.05", "-o", tmp_path / "r.html").code == 0
    page = (tmp_path / "r.html").read_text()
    assert (
        "paths to one site" in page and "added to the backbone&#39;s scaling" in page and ">nan" not in page
    )
    assert "LON,LAT" in cli("report", full_bundle, "--site", "here", "-o", tmp_path / "r.html").err


def test_a_correlation_model_can_be_fitted_to_it(full_bundle, cli, tmp_path):
    done = cli(
        "correlation",
        "fit",
        full_bundle,
        "--model",
        "E",
        "--imt",
        "SA(1.0)",
        "-o",
        tmp_path / "c.h5",
        "--json",
    )
    result = json.loads(done.out)
    assert result["lppd"] > result["lppd_independent"] + 10


def test_cells_stop_counting_past_the_records_on_a_backbone_but_not_on_a_form(full_model, full_records):
    scenarios = probes(full_model).iloc[[1, 1]].assign(Rrup=[400.0, 800.0], Rjb=[400.0, 800.0])
    near, far = full_model.predict(scenarios, "SA(1.0)", medians=False).attenuation
    assert near == pytest.approx(far) and near != 0
    motions = full_records.iloc[:140].assign(PGA=lambda t: np.exp(t["res_SA(0.2)"] - np.log(t.Rrup)))
    near, far = (
        fit(motions, form="ita18", model="full", imts="PGA", config={"without": ["reverse"]})
        .predict(scenarios)
        .attenuation
    )
    assert far == pytest.approx(2 * near, rel=1e-3)
