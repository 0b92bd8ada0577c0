"""The backbone's own branches and the user's site response, in `predict`, the GSIM and `hazard`."""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from oq_ngmm import InputError, NgmmWarning, load, write_logic_tree
from oq_ngmm.fitting import fit, records_from_frame
from support import synthetic
from support.engine import curves, edit_job, ours, run_job, small_job, write_tree
from support.site_studies import (
    assert_branches_equal_the_engines,
    assert_close,
    assert_statistics_equal_the_engines,
    study,
)

SITE, ELSEWHERE = (-118.25, 34.05), (-118.0, 34.2)
SCENARIOS = pd.DataFrame([synthetic.scenario((-118.5, 34.3), site) for site in (SITE, ELSEWHERE)]).assign(
    Zhyp=8, vs30measured=True
)
FINE = '{"SA(0.2)": logscale(0.01, 20, 80), "SA(1.0)": logscale(0.005, 10, 80)}'


def site_terms(path, mean, sd):
    rows = [(*SITE, imt, mean, sd) for imt in ("SA(0.2)", "SA(1.0)")]
    pd.DataFrame(rows, columns=["lon", "lat", "imt", "mean", "sd"]).to_csv(path, index=False)
    return path


@pytest.fixture(scope="module")
def european_bundle(tmp_path_factory):
    path = tmp_path_factory.mktemp("european") / "model.h5"
    fit(
        records_from_frame(synthetic.records(), settings={"region": 0}), "KothaEtAl2020ESHM20", model="type1"
    ).save(path)
    return path


def european_job(folder, bundle, gsims):
    job = small_job(folder, bundle, gsims, sites=None, reference_vs30_value=None, site_model_file="sites.csv")
    (folder / "sites.csv").write_text("lon,lat,vs30,vs30measured,region\n-118.25,34.05,450,1,0\n")
    return job


@pytest.mark.engine
@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"median_shift": {"SA(0.2)": 0.3, "SA(1.0)": -0.2}, "sigma_scale": 1.2, "stream": 2},
        {"median_sd": 0.3, "sigma_cv": 0.2, "sigma": "backbone"},
        {"site_term": "none", "sigma_cv": 0.15},
        {"site_term_file": "terms.csv"},
    ],
    ids=lambda options: " ".join(options),
)
def test_with_each_argument_a_branch_of_hazard_is_that_of_the_gsim(
    small_bundle, tmp_path, monkeypatch, options
):
    monkeypatch.chdir(tmp_path)
    site_terms("terms.csv", 0.4, 0.2)
    job = small_job(tmp_path / "job", small_bundle, area_source_discretization=20, truncation_level=3)
    write_logic_tree(small_bundle, job.parent / "gmpe_logic_tree.xml", 6, **options)
    found = assert_branches_equal_the_engines(job, 6).stacked("curves")[0, 0]
    plain = study(job, 6, bundle=small_bundle).stacked("curves")[0, 0]
    assert np.abs(np.log(plain[:, :12] / found[:, :12])).max() > 0.1


def test_a_shift_moves_every_fractiles_motion_by_its_factor(small_bundle, tmp_path):
    job = small_job(tmp_path / "job", small_bundle, intensity_measure_types_and_levels=FINE)
    plain, shifted = (study(job, 100, median_shift=shift) for shift in (0, 0.3))
    assert (shifted.uhs[plain.statistics] / plain.uhs[plain.statistics]).to_numpy() == pytest.approx(
        np.exp(0.3), rel=0.003
    )


@pytest.mark.slow
@pytest.mark.engine
def test_median_sd_adds_its_variance_in_the_branches_and_in_the_mean_hazard_branch(
    small_model, small_bundle, tmp_path
):
    plain, wide = (small_model.predict(SCENARIOS, branches=4000, median_sd=sd) for sd in (0, 0.3))
    assert (wide.epistemic_sd**2 - plain.epistemic_sd**2).tolist() == pytest.approx([0.09] * 4)
    drawn = (wide.filter(like="branch_") - plain.filter(like="branch_")).to_numpy()
    assert np.ptp(drawn, axis=0).max() < 1e-12
    assert wide.filter(like="branch_").std(axis=1).to_numpy() == pytest.approx(wide.epistemic_sd, rel=0.04)
    job = small_job(
        tmp_path / "job", small_bundle, [ours(median_sd=0.3)], use_rates=True, truncation_level=99
    )
    result, engine = study(job, 3000), curves(run_job(job))[0, 0]
    gap = np.abs(result.stacked("curves")[0, 0] - engine) / result.stacked("errors")[0, 0]
    assert gap[engine > 1e-5].max() < 3.5
    variance = (np.log(result.shares["range"]) / (2 * 1.645)) ** 2
    assert (result.shares.backbone_share * variance).to_numpy() == pytest.approx(0.09, rel=0.2)


def test_sigma_cv_draws_lognormal_factors_of_mean_one_and_changes_no_median(small_model):
    plain, scaled = (small_model.predict(SCENARIOS, "SA(1.0)", branches=4000, sigma_cv=cv) for cv in (0, 0.2))
    factors = scaled.filter(like="sigma_factor_").iloc[0]
    assert (factors.mean(), factors.std()) == pytest.approx((1, 0.2), abs=0.01)
    pd.testing.assert_frame_equal(scaled[plain.columns], plain)


@pytest.mark.engine
@pytest.mark.slow
def test_entries_of_one_bundle_stay_apart_and_keep_the_backbones_ratios(european_bundle, tmp_path):
    epsilons = (-1.732, 0, 1.732)
    gsims = [ours(branch=b, backbone_arguments={"sigma_mu_epsilon": e}) for e in epsilons for b in (1, 2)]
    job = european_job(tmp_path / "job", european_bundle, gsims)
    result = assert_statistics_equal_the_engines(job, 2)
    write_tree(
        job.parent / "gmpe_logic_tree.xml",
        [f"[KothaEtAl2020ESHM20]\nsigma_mu_epsilon = {e}" for e in epsilons],
    )
    assert_close(result.stacked("ergodic"), run_job(job)["hcurves-stats"][:, 0])
    model = load(european_bundle)
    for epsilon in epsilons[::2]:
        direct = replace(
            model,
            backbone=replace(model.backbone, text=f"[KothaEtAl2020ESHM20]\nsigma_mu_epsilon = {epsilon}"),
        )
        changed = model.predict(SCENARIOS, backbone_arguments={"sigma_mu_epsilon": epsilon}).ln_median
        assert changed.to_numpy() == pytest.approx(direct.predict(SCENARIOS).ln_median)
        assert (np.sign(epsilon) * (changed - model.predict(SCENARIOS).ln_median) > 0.3).all()


@pytest.mark.slow
def test_the_spread_among_shifted_entries_is_the_backbones_share(small_bundle, tmp_path):
    gsims = [ours(branch=1, median_shift=shift) for shift in (-0.3, 0.3)]
    shares = study(
        small_job(tmp_path / "job", small_bundle, gsims, intensity_measure_types_and_levels=FINE), 500
    ).shares
    of_terms = (np.log(shares["range"]) / (2 * 1.645)) ** 2
    assert shares.backbone_share.to_numpy() == pytest.approx(0.09 / (0.09 + of_terms), abs=0.05)


@pytest.mark.parametrize("kind", ["small", "full"])
def test_without_a_site_term_the_site_has_no_share_and_a_station_makes_no_jump(kind, request, tmp_path):
    bundle = request.getfixturevalue(f"{kind}_bundle")
    model = load(bundle)
    station = model.stations.table.sort_values("records").iloc[-1]
    sites = [(station.staLon + step, station.staLat) for step in (0, 0.0015)]
    table = pd.DataFrame([synthetic.scenario((-118.5, 34.3), site, station.Vs30) for site in sites]).assign(
        Zhyp=8
    )
    jumps = {
        choice: model.predict(table, "SA(1.0)", site_term=choice)[["adjustment", "epistemic_sd"]]
        .diff()
        .abs()
        .max()
        .max()
        for choice in ("fitted", "none")
    }
    assert jumps["none"] < 0.004 < 0.05 < jumps["fitted"]
    shares = study(small_job(tmp_path / "job", bundle), 64, site_term="none").shares
    assert (shares.site_share == 0).all()
    assert (shares.scaling_share != 0).all() == (kind == "full")


@pytest.mark.engine
@pytest.mark.parametrize("kind", ["small", "full"])
def test_a_site_term_of_sd_zero_is_none_plus_a_shift_at_its_site_alone(kind, request, tmp_path):
    model, columns = (
        request.getfixturevalue(f"{kind}_model"),
        ["ln_median", "epistemic_sd", "branch_1", "branch_2"],
    )
    own, shifted, plain = (
        model.predict(SCENARIOS, branches=2, **options)[columns].to_numpy()
        for options in (
            {"site_term_file": site_terms(tmp_path / "t.csv", 0.4, 0)},
            {"site_term": "none", "median_shift": 0.4},
            {},
        )
    )
    assert own[:2] == pytest.approx(shifted[:2])
    assert own[2:] == pytest.approx(plain[2:])


@pytest.mark.engine
def test_a_site_term_with_an_sd_has_one_deviate_for_all_imts(small_model, tmp_path):
    known, uncertain = (
        small_model.predict(
            SCENARIOS[:1], branches=2000, site_term_file=site_terms(tmp_path / "t.csv", 0.4, sd)
        )
        for sd in (0, 0.25)
    )
    drawn = (uncertain.filter(like="branch_") - known.filter(like="branch_")).to_numpy()
    assert drawn[0] == pytest.approx(drawn[1])
    assert drawn.std() == pytest.approx(0.25, rel=0.05)
    covariance = small_model.covariance(SCENARIOS[:1], "SA(0.2)", site_term_file=tmp_path / "t.csv")
    assert [covariance[0, 0], uncertain.epistemic_sd[0] ** 2] == pytest.approx(
        [known.epistemic_sd[0] ** 2 + 0.0625] * 2
    )


@pytest.mark.engine
@pytest.mark.parametrize("use_rates", [False, True])
@pytest.mark.slow
def test_amplified_branches_equal_the_engines_and_a_site_counted_twice_is_warned_of(
    small_bundle, tmp_path, caplog, use_rates, monkeypatch
):
    monkeypatch.setattr("oq_ngmm.hazard.families._MOST_IMTS", 1 + use_rates)
    levels = '{"SA(0.2)": logscale(0.005, 5, 25), "SA(1.0)": logscale(0.005, 5, 25)}'
    soil = {
        "amplification_csv": "amp.csv",
        "soil_intensities": "0.02 0.05 0.1 0.2 0.4 0.8 1.5 3",
        "vs30_tolerance": -1,
    }
    gsims = [*(ours(branch=branch) for branch in range(1, 6)), "AkkarEtAlRjb2014"][: 5 + use_rates]
    job = small_job(
        tmp_path / "job",
        small_bundle,
        gsims,
        intensity_measure_types_and_levels=levels,
        truncation_level=3,
        **soil,
    )
    (job.parent / "amp.csv").write_text(
        "#,,,,,vs30_ref=450\nampcode,level,SA(0.2),SA(1.0),sigma_SA(0.2),sigma_SA(1.0)\nA,0.01,2,1.6,0.3,0.2\nA,1,0.8,1.4,0.2,0.2\n"
    )
    check = assert_statistics_equal_the_engines if use_rates else assert_branches_equal_the_engines
    with caplog.at_level(logging.WARNING), pytest.warns(NgmmWarning, match="counted twice"):
        check(edit_job(job, use_rates=use_rates), 5)
    assert caplog.text.count("counted twice") == 1
    assert not any("counted twice" in each for each in study(job, 1, site_term="none").warnings)


@pytest.mark.engine
def test_bundles_fitted_to_scaled_copies_of_a_backbone_are_warned_of(tmp_path):
    table = (
        synthetic.records(["PGA"])
        .rename(columns={"res_PGA": "PGA"})
        .assign(PGA=lambda t: 0.02 * np.exp(t.PGA))
    )
    scaled = "[ModifiableGMPE]\ngmpe.BooreEtAl2014 = {}\nset_scale_median_scalar.scaling_factor = 1.4"
    for name, backbone in {"a": "BooreEtAl2014", "b": scaled, "c": "AkkarEtAlRjb2014"}.items():
        fit(table, backbone, model="ergodic").save(tmp_path / f"{name}.h5")
    with pytest.warns(NgmmWarning, match=r"^a.h5, b.h5 were fitted to scaled copies"):
        write_logic_tree([tmp_path / f"{name}.h5" for name in "abc"], tmp_path / "tree.xml", 2)


@pytest.mark.engine
def test_the_commands_take_tables_of_shifts_and_arguments(cli, european_bundle, tmp_path):
    SCENARIOS.to_csv(tmp_path / "in.csv", index=False)
    options = (
        "--median-shift",
        "SA(0.2)=0.1",
        "--median-shift",
        "SA(1)=0.3",
        "--backbone-arguments",
        "{sigma_mu_epsilon = 1}",
    )
    assert (
        cli("predict", european_bundle, tmp_path / "in.csv", "-o", tmp_path / "out.csv", *options).code == 0
    )
    expected = load(european_bundle).predict(SCENARIOS, backbone_arguments={"sigma_mu_epsilon": 1}).ln_median
    assert pd.read_csv(tmp_path / "out.csv").ln_median.to_numpy() == pytest.approx(expected + [0.1, 0.3] * 2)


@pytest.mark.engine
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sigma_cv": 0.1}, "sigma_cv needs a branch"),
        ({"sigma_scale": 0}, "sigma_scale must be above 0"),
        ({"median_shift": {"SA(0.2)": 0.1}}, r"median_shift has no SA\(1.0\)"),
        ({"backbone_arguments": {"sigma_epsilon": 1}}, "sigma_epsilon"),
        ({"backbone_arguments": {"gmpe_table": "other.hdf5"}}, "another model"),
        (
            {"site_term_file": "lon,lat,imt,mean,sd\n-118.25,34.05,SA(0.2),0.1,0.1"},
            r"has no SA\(1.0\) at longitude -118.25",
        ),
        ({"site_term_file": "lon,lat,imt,mean,sd\n34.05,-118.25,SA(0.2),0.1,0.1"}, "line 2: lat"),
        ({"site_term_file": "lon,lat,imt,mean,sd\n-118,34,PGA,0.1,-0.1"}, "line 2: sd"),
        ({"site_term_file": "lon,lat,imt,mean,sd\n-118,34,PGA,0.1,0\n-118,34,pga,0.2,0"}, "line 3: imt"),
    ],
    ids=str,
)
def test_bad_arguments_are_refused_by_name(small_model, tmp_path, options, message):
    if "site_term_file" in options:
        (tmp_path / "t.csv").write_text(options["site_term_file"])
        options = {"site_term_file": tmp_path / "t.csv"}
    with pytest.raises(InputError, match=message):
        small_model.predict(SCENARIOS, **options)


@pytest.mark.engine
def test_a_table_of_site_terms_that_no_site_takes_is_warned_of(small_model, tmp_path):
    with pytest.warns(NgmmWarning, match="t.csv is not used"):
        small_model.predict(SCENARIOS[1:], site_term_file=site_terms(tmp_path / "t.csv", 0.4, 0))
