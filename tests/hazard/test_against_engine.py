"""`hazard` against the stock calculator on the same branches."""

import numpy as np
import pandas as pd
import pytest
from openquake.calculators.export import export

from oq_ngmm import InputError, site_hazard, write_logic_tree
from oq_ngmm.fitting import fit
from oq_ngmm.hazard import pairs
from support import synthetic
from support.engine import DEMOS, copy_job, curves, edit_job, ours, run_job, small_job, write_tree
from support.site_studies import assert_close, poes_in
from support.source_jobs import model_over, source_job


@pytest.mark.engine
@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "parameters"),
    [
        ({}, {"truncation_level": 99}),
        (
            {},
            {"truncation_level": 3, "investigation_time": 50, "minimum_distance": 8, "maximum_distance": 70},
        ),
        (
            {"sigma": "backbone", "seed": 5},
            {"truncation_level": 3, "reference_vs30_value": 250, "minimum_magnitude": 5.3},
        ),
        (
            {},
            {
                "truncation_level": 0.5,
                "horiz_comp_to_geom_mean": True,
                "ps_grid_spacing": 50,
                "pointsource_distance": 30,
            },
        ),
        ({}, {"intensity_measure_types_and_levels": '{"SA(0.5)": logscale(0.01, 3, 20)}'}),
    ],
    ids=["plain", "truncated", "backbone's sigma", "approximations", "between periods"],
)
def test_branches_1_to_20_equal_the_engines(small_bundle, tmp_path, options, parameters):
    job = small_job(tmp_path / "job", small_bundle, area_source_discretization=20, **parameters)
    write_logic_tree(small_bundle, job.parent / "gmpe_logic_tree.xml", 20, **options)
    result = site_hazard(job, tmp_path / "out", 20)
    store = run_job(job)
    assert_close(poes_in(tmp_path / "out"), curves(store))
    assert_close(result.stacked("curves"), store["hcurves-stats"][:])
    write_tree(job.parent / "gmpe_logic_tree.xml", [synthetic.BACKBONE])
    assert_close(result.stacked("ergodic"), curves(run_job(job))[:, 0])


@pytest.fixture
def tree_demo(tmp_path):
    """The engine's demo with a source-model logic tree and two tectonic regions, and a model over it."""
    folder = copy_job(DEMOS / "hazard/LogicTreeCase1ClassicalPSHA", tmp_path / "job")
    model_over((0.5, -0.5)).save(tmp_path / "model.h5")
    imtls = '{"PGA": logscale(0.005, 2, 15)}'
    coarse = {
        "area_source_discretization": 25,
        "rupture_mesh_spacing": 6,
        "individual_rlzs": True,
        "poes": "0.1 0.02",
    }
    return edit_job(
        folder / "job.ini", intensity_measure_types_and_levels=imtls, quantiles="0.05 0.5 0.84", **coarse
    )


@pytest.mark.engine
@pytest.mark.slow
@pytest.mark.parametrize(
    "parameters", [{"truncation_level": 3}, {"truncation_level": 99, "use_rates": True}], ids=str
)
def test_over_a_source_model_tree_and_two_regions_the_statistics_equal_the_engines(
    tree_demo, tmp_path, parameters
):
    job, tree = edit_job(tree_demo, **parameters), tree_demo.parent / "gmpe_logic_tree.xml"
    result = site_hazard(job, tmp_path / "out", 20, bundle=tmp_path / "model.h5")
    write_logic_tree(tmp_path / "model.h5", tree, 20, into=tree)
    store = run_job(job)
    assert curves(store).shape[1] == 80
    assert_close(result.stacked("curves"), store["hcurves-stats"][:], 0.01)
    realizations = store["full_lt"].init().get_realizations()
    branch = np.array([each.gsim_rlz.value[0].evaluator.branch for each in realizations])
    weights, values = np.array([each.weight[-1] for each in realizations]), curves(store)[0]
    values = -np.log1p(-values) if "use_rates" in parameters else values
    averaged = np.array([np.average(values[branch == b], 0, weights[branch == b]) for b in range(1, 21)])
    assert_close(
        poes_in(tmp_path / "out")[0], -np.expm1(-averaged) if "use_rates" in parameters else averaged
    )


@pytest.mark.slow
def test_a_sample_of_the_pairs_gives_the_fractiles_of_them_all(tree_demo, tmp_path, monkeypatch):
    whole = site_hazard(tree_demo, tmp_path / "out", 2000, bundle=tmp_path / "model.h5").uhs
    monkeypatch.setattr(pairs, "MOST_PAIRS", 4000)
    sampled = site_hazard(tree_demo, tmp_path / "out", 2000, bundle=tmp_path / "model.h5").uhs
    assert sampled["mean"].to_numpy() == pytest.approx(whole["mean"].to_numpy())
    assert 0 < (sampled["quantile-0.5"] / whole["quantile-0.5"] - 1).abs().max() < 0.015


@pytest.mark.engine
@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "non-parametric planes",
        "multi-fault",
        "exclusive sources",
        "exclusive ruptures",
        "cluster",
        "negative binomial",
    ],
)
def test_sources_that_are_not_poissonian_equal_the_engines(name, tmp_path):
    job, site, regions = source_job(name, tmp_path / "job")
    model_over(site).save(job.parent / "model.h5")
    write_tree(
        job.parent / "tree.xml",
        {region: [synthetic.BACKBONE] for region in regions} | {regions[0]: [ours(branch=1), ours(branch=2)]},
    )
    site_hazard(edit_job(job, use_rates=None), tmp_path / "out", 2)
    expected = curves(run_job(job))
    assert (expected > 1e-5).sum() > 5
    # For these groups the engine holds 1 - probability in single precision.
    assert poes_in(tmp_path / "out") == pytest.approx(expected, rel=0.005, abs=3e-7)


@pytest.mark.engine
@pytest.mark.slow
def test_many_sites_of_a_site_model_on_the_process_pool_equal_the_engines(
    small_bundle, tmp_path, monkeypatch
):
    job = small_job(
        tmp_path / "job",
        small_bundle,
        [ours(branch=1), ours(branch=2)],
        sites=None,
        reference_vs30_value=None,
    )
    lon = np.append(np.linspace(-118.9, -117.6, 11), -110)
    sites = pd.DataFrame({"lon": lon, "lat": 34.1, "vs30": np.linspace(250, 800, 12)})
    sites.assign(custom_site_id=[f"dam{number}" for number in range(12)]).to_csv(
        job.parent / "sites.csv", index=False
    )
    store = run_job(edit_job(job, site_model_file="sites.csv"))
    monkeypatch.setenv("OQ_DISTRIBUTE", "processpool")
    result = site_hazard(job, tmp_path / "out", 2, distribute=True, reduce=2)
    assert result.sites.lon.to_numpy() == pytest.approx(store["sitecol"].lons)
    assert_close(poes_in(tmp_path / "out"), curves(store))
    assert not poes_in(tmp_path / "out")[result.sites.custom_site_id == "dam11"].any()


@pytest.mark.engine
@pytest.mark.slow
def test_two_bundles_beside_an_ergodic_gsim_keep_their_weights(small_bundle, tmp_path):
    gsims = [ours(name, branch=b) for name in ("model.h5", "other.h5") for b in (1, 2, 3)] + [
        "AkkarEtAlRjb2014"
    ]
    job = small_job(tmp_path / "job", small_bundle, gsims)
    fit(synthetic.records(), "CampbellBozorgnia2014", model="type1").save(job.parent / "other.h5")
    result = site_hazard(job, tmp_path / "out", 3)
    assert_close(result.stacked("curves")[:, 0], run_job(job)["hcurves-stats"][:, 0])


@pytest.mark.engine
def test_a_job_with_a_gsim_and_no_tree_takes_a_bundle(small_bundle, tmp_path):
    job = small_job(tmp_path / "job", small_bundle, [ours(branch=1)])
    expected = curves(run_job(job))[:, :1]
    site_hazard(
        edit_job(job, gsim_logic_tree_file=None, gsim="AkkarEtAlRjb2014"),
        tmp_path / "out",
        1,
        bundle=small_bundle,
    )
    assert_close(poes_in(tmp_path / "out"), expected)


@pytest.mark.engine
@pytest.mark.slow
def test_the_engine_layout_csvs_have_the_names_headers_and_values_of_the_engines(small_bundle, tmp_path):
    job = small_job(tmp_path / "job", small_bundle, [ours(branch=b) for b in (1, 2, 3)], hazard_maps=True)
    site_hazard(job, tmp_path / "out", 3)
    store = run_job(job)
    store.export_dir = str(tmp_path)
    exported = [
        path
        for key in ("hcurves", "hmaps", "uhs")
        for path in export((key, "csv"), store)
        if "rlz" not in path
    ]
    assert len(exported) == 24
    for path in map(type(tmp_path), exported):
        mine = tmp_path / "out/openquake" / path.name.replace(f"_{store.calc_id}.csv", "_0.csv")
        assert mine.read_text().startswith("#,")
        pd.testing.assert_frame_equal(
            pd.read_csv(mine, skiprows=1), pd.read_csv(path, skiprows=1), rtol=0.005, atol=1e-8
        )


@pytest.mark.engine
@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"calculation_mode": "event_based"}, "cannot honour calculation_mode = event_based"),
        (
            {"amplification_csv": "sources.xml", "amplification_method": "kernel"},
            "cannot honour amplification_method",
        ),
        ({"delta_rates_file": "sources.xml"}, "cannot honour delta_rates"),
        ({"sites": None}, "The job has no sites"),
        ({"collapse_gsim_logic_tree": "s0"}, "cannot honour collapse_gsim_logic_tree"),
        ({"truncation_level": "-3"}, "the engine cannot read this job .*truncation_level"),
        ({"intensity_measure_types_and_levels": '{"PGA": [0.1, 0.2]}'}, "no PGA"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(small_bundle, tmp_path, parameters, message):
    with pytest.raises(InputError, match=message):
        site_hazard(small_job(tmp_path / "job", small_bundle, **parameters), tmp_path / "out", 2)
    assert not list((tmp_path / "out").iterdir())


@pytest.mark.engine
def test_a_tree_without_our_gsim_is_refused(small_bundle, tmp_path):
    job = small_job(tmp_path / "job", small_bundle, [synthetic.BACKBONE])
    with pytest.raises(InputError, match="Give the model with bundle="):
        site_hazard(job, tmp_path / "out", 2)
