"""The `full` model beyond its fit: branches, the bundle, and all that takes a model."""

import json
from dataclasses import replace
from pathlib import Path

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
    load,
    merge,
)
from oq_ngmm.cache import FACTORS
from oq_ngmm.exchange.coefficients import coefficient_at
from oq_ngmm.exchange.export import export
from oq_ngmm.fitting import fit
from oq_ngmm.model.presets import STATION
from support import full
from support.branches import (
    assert_branches_are_functions_of_location,
    assert_moments_match,
    branches_of,
    probes,
)
from support.synthetic import BACKBONE, scenario

IMTS = ["SA(0.2)", "SA(1.0)"]


@pytest.mark.slow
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
    expected = branches_of(full_model.predict(probes(full_model), branches=200, medians=False))
    monkeypatch.setattr(FACTORS, "limit", 1000)
    found = branches_of(load(full_bundle).predict(probes(full_model), branches=200, medians=False))
    np.testing.assert_allclose(found, expected, atol=1e-9)


def dense_of(model, imt, scenarios=None):
    """The dense process on an IMT's usable records, and then on some scenarios."""
    rows = pd.concat([model.records[~np.isnan(model.fits[imt].response)], scenarios])
    return full.Dense(rows, model.fits[imt].values, model.projection.crs, model.records.Rrup.max())


@pytest.mark.slow
def test_branches_correlate_across_periods_as_their_terms_and_noises_do():
    """With one fit at both periods, a branch is Σ A g over independent parts g, each correlated by its own ρ."""
    released = load(Path(__file__).parents[1] / "bundle/scheme_2/full.h5")
    rho = dict.fromkeys(released.correlations, 0.6)
    rho |= {"constant": 0.95, "source": -0.5, "site": 0.9, "station": 0.1, "attenuation": 0.8, "path": 0.0}
    rho |= {"(event)": -0.7, "(record)": 0.95}
    model = replace(
        released,
        fits=dict.fromkeys(IMTS, released.fits[IMTS[0]]),
        correlations={name: np.array([[1, value], [value, 1]]) for name, value in rho.items()},
    )
    scenarios = probes(model).iloc[[0, 2, 3]]
    station = model.stations.table.sort_values("records").ssn.iloc[-1]
    dense = dense_of(model, IMTS[0], scenarios.assign(eqid="next", ssn=[station, "near", "far"]))
    n_records = len(dense.table) - len(scenarios)
    terms = dense.terms()
    kriging = np.linalg.solve(
        dense.total()[:n_records, :n_records], sum(terms.values())[:n_records, n_records:]
    ).T
    from_term = np.hstack([-kriging, np.eye(len(scenarios))])
    from_noise = np.hstack([-kriging, np.zeros((len(scenarios), len(scenarios)))])
    variances = {name: (from_term @ prior @ from_term.T).diagonal() for name, prior in terms.items()}
    for name, noise in (("(event)", dense.between()), ("(record)", dense.within())):
        variances[name] = (from_noise @ noise @ from_noise.T).diagonal()
    expected = sum(rho[name] * variance for name, variance in variances.items()) / sum(variances.values())

    count = 8000
    branches = branches_of(model.predict(scenarios, IMTS, branches=count, medians=False))
    found = [np.corrcoef(short, long)[0, 1] for short, long in branches.reshape(len(scenarios), 2, count)]
    standard_errors = (1 - expected**2) / np.sqrt(count)
    assert (np.abs(found - expected) < 3.5 * standard_errors).all()


def test_a_merge_that_lengthens_the_cells_reach_says_so(full_records):
    table = full_records.iloc[:140]
    near = table[table.Rrup < table.Rrup.median()]
    parts = [
        fit(rows, BACKBONE, model="full", imts=imt) for rows, imt in zip((near, table), IMTS, strict=True)
    ]
    parts[0] = replace(parts[0], projection=parts[1].projection)
    with pytest.warns(
        NgmmWarning,
        match=rf"goes on to {table.dropna(subset='res_SA(1.0)').Rrup.max():.0f} km, so predictions of SA\(0.2\) change",
    ):
        merge(parts)


def term_means_at_records(model, imt):
    """A column for each term's posterior mean, K C⁻¹ y."""
    dense = dense_of(model, imt)
    response = model.fits[imt].response
    weights = np.linalg.solve(dense.total(), response[~np.isnan(response)])
    return pd.DataFrame({name: prior @ weights for name, prior in dense.terms().items()}, dense.table.index)


def test_merged_imts_predict_as_they_did_apart_and_correlate_as_their_terms_means_do(
    full_records, full_model
):
    hinged = {"sigma": {"hinges": True}}
    parts = [fit(full_records.iloc[:140], BACKBONE, model="full", imts=imt, config=hinged) for imt in IMTS]
    merged, scenarios = merge(parts), probes(full_model)
    for part, imt in zip(parts, IMTS, strict=True):
        columns = ["adjustment", "epistemic_sd", "tau0", "phi0"]
        ours, theirs = (model.predict(scenarios, imt, medians=False)[columns] for model in (merged, part))
        pd.testing.assert_frame_equal(ours, theirs)
    means = [term_means_at_records(merged, imt) for imt in IMTS]
    for name in means[0].columns.drop("constant"):
        original = name.removesuffix("_strong")  # whose correlation a replacement takes
        short, long = pd.concat([each[original] for each in means], axis=1).dropna().to_numpy().T
        about_zero = short @ long / np.sqrt((short @ short) * (long @ long))
        assert merged.correlations[name][0, 1] == pytest.approx(about_zero, abs=1e-5), name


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
    with pytest.warns(NgmmWarning, match="The maps lack .*path, station_path"):
        [path] = export(full_model, tmp_path, "csv", imts="SA(1.0)", spacing_degrees=0.5)
    assert "source_mean" in pd.read_csv(path)


@pytest.mark.slow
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
