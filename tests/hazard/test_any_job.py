"""Settings and trees that `hazard` must take as `oq run` does."""

import logging
import re
import xml.etree.ElementTree as ET

import pandas as pd
import pytest

from oq_ngmm import InputError, site_hazard
from oq_ngmm.engine.trees.tree_xml import add_branch, plain_tree
from oq_ngmm.hazard import pairs
from support.engine import DEMOS, copy_job, curves, edit_job, ours, run_job, small_job, write_tree
from support.site_studies import (
    CRUST,
    assert_branches_equal_the_engines,
    assert_close,
    assert_statistics_equal_the_engines,
    move_sources,
    poes_in,
    study,
    with_site_model,
)
from support.source_jobs import model_over
from support.synthetic import BACKBONE

pytestmark = [pytest.mark.engine, pytest.mark.slow]

TWO, ERGODIC = [ours(branch=1), ours(branch=2)], "AkkarEtAlRjb2014"
MIXED = [*TWO, ERGODIC, "CauzziEtAl2014"]


def test_a_linked_job_takes_the_files_beside_the_link(small_bundle, tmp_path):
    far = with_site_model(small_job(tmp_path / "far", small_bundle, TWO), "lon,lat,vs30\n-117,33,900\n")
    job = with_site_model(small_job(tmp_path / "job", small_bundle, TWO), "lon,lat,vs30\n-118.25,34.05,300\n")
    job.unlink()
    job.symlink_to(far)
    assert assert_branches_equal_the_engines(job, 2).sites.lon.tolist() == [-118.25]


def test_a_disaggregation_job_is_read_at_its_poes_disagg(small_bundle, tmp_path):
    bins = {"mag_bin_width": 1, "distance_bin_width": 100, "coordinate_bin_width": 5, "num_epsilon_bins": 1}
    job = small_job(
        tmp_path / "job",
        small_bundle,
        TWO,
        calculation_mode="disaggregation",
        poes=None,
        poes_disagg=1e-5,
        **bins,
    )
    result = study(edit_job(job, uniform_hazard_spectra=True), 2)
    assert result.uhs.poe.tolist() == [1e-5] * 2
    assert result.uhs["mean"].to_numpy() == pytest.approx(run_job(job)["hmaps-stats"][0, 0, :, 0], rel=0.002)


@pytest.mark.parametrize(
    "parameters", [{"use_rates": True, "investigation_time": 50}, {"disagg_by_src": True}], ids=str
)
def test_beside_ergodic_gsims_the_mean_and_fractiles_equal_the_engines(small_bundle, tmp_path, parameters):
    assert_statistics_equal_the_engines(small_job(tmp_path / "job", small_bundle, MIXED, **parameters), 2)


def test_an_ergodic_region_may_have_sources_with_two_and_three_chances_of_occurring(small_bundle, tmp_path):
    job = small_job(tmp_path / "job", small_bundle, {CRUST: TWO, "Volcanic": [ERGODIC]})
    corners = {
        "topLeft": (-118.4, 2),
        "topRight": (-118.3, 2),
        "bottomLeft": (-118.4, 9),
        "bottomRight": (-118.3, 9),
    }
    plane = "".join(f'<{name} lon="{lon}" lat="34.1" depth="{km}"/>' for name, (lon, km) in corners.items())
    sources = "".join(
        f'<nonParametricSeismicSource id="n{number}" name="n">\n<singlePlaneRupture probs_occur="{chances}">'
        '<magnitude>6.2</magnitude><rake>0</rake><hypocenter lon="-118.35" lat="34.1" depth="5"/>'
        f"<planarSurface>{plane}</planarSurface></singlePlaneRupture></nonParametricSeismicSource>"
        for number, chances in enumerate(["0.99 0.01", "0.97 0.02 0.01"])
    )
    group, file = (
        f'<sourceGroup tectonicRegion="Volcanic">{sources}</sourceGroup>',
        job.parent / "sources.xml",
    )
    text = file.read_text().replace("<sourceModel ", '<sourceModel investigation_time="1.0" ')
    file.write_text(text.replace("</sourceModel>", f"{group}</sourceModel>"))
    assert_branches_equal_the_engines(job, 2)


def test_sites_on_the_equator_and_the_prime_meridian_run(tmp_path):
    job = edit_job(
        copy_job(DEMOS / "hazard/PointSourceClassicalPSHA", tmp_path / "job") / "job.ini", region=None
    )
    edit_job(
        job, region_grid_spacing=None, intensity_measure_types_and_levels='{"PGA": logscale(0.002, 1, 12)}'
    )
    file = job.parent / "source_model.xml"
    file.write_text(re.sub(r"<gml:pos>[^<]*", "<gml:pos>0.2 0.1", file.read_text()))
    model_over((0.0, -0.3)).save(job.parent / "model.h5")
    write_tree(job.parent / "gmpe_logic_tree.xml", TWO)
    assert_branches_equal_the_engines(
        edit_job(with_site_model(job, "lon,lat,vs30\n0,0,400\n"), individual_rlzs=True), 2
    )


def test_under_one_gsim_the_distances_are_the_engines_and_the_log_says_that_the_bundle_is_unknown(
    small_bundle, tmp_path, caplog
):
    distances = '{"Active Shallow Crust": 40, "Volcanic": 90}'
    job = small_job(
        tmp_path / "job", small_bundle, gsim_logic_tree_file=None, gsim=ERGODIC, maximum_distance=distances
    )
    result = study(job, 1, bundle=small_bundle)
    assert_close(result.stacked("original"), curves(run_job(job))[:, 0])
    with caplog.at_level(logging.WARNING):
        assert_close(poes_in(tmp_path / "out"), curves(run_job(edit_job(job, gsim=ours(branch=1)))))
    assert caplog.text.count("checksum, `oq zip` and --hc do not know its bundle") == 1


def test_one_level_an_imt_gives_the_engines_probabilities(small_bundle, tmp_path):
    job = small_job(
        tmp_path / "job",
        small_bundle,
        TWO,
        intensity_measure_types_and_levels='{"SA(0.2)": [0.3], "SA(1.0)": [0.1]}',
    )
    assert site_hazard(job, tmp_path / "out", 2).uhs["mean"].isna().all()
    expected = curves(run_job(edit_job(job, poes=None, uniform_hazard_spectra=None, hazard_maps=None)))
    assert poes_in(tmp_path / "out") == pytest.approx(expected, rel=0.005)


def test_the_jobs_own_mean_stands_beside_ours_and_opens_the_report(cli, small_bundle, tmp_path):
    job = small_job(tmp_path / "job", small_bundle, [ERGODIC, "CauzziEtAl2014"])
    done = cli("hazard", job, "--bundle", small_bundle, "--branches", 2, "-o", tmp_path / "out")
    store, said = run_job(job), f"model.h5 replaces the job's own {ERGODIC}, CauzziEtAl2014."
    assert_close(
        pd.read_csv(tmp_path / "out/curves.csv").original.to_numpy(), store["hcurves-stats"][0, 0].ravel()
    )
    uhs, page = (
        pd.read_csv(tmp_path / "out/uhs.csv"),
        (tmp_path / "out/report.html").read_text().replace("&#39;", "'"),
    )
    assert uhs.original.to_numpy() == pytest.approx(store["hmaps-stats"][0, 0].ravel(), rel=0.002)
    assert said in done.err
    assert said in page
    opening = re.search('class="lead">(.*?)</p>', page)[1]
    assert "than with the job's own GSIMs" in opening
    assert f"against {uhs.original[4]:#.3g} g" in opening


def test_a_job_whose_own_gsim_cannot_run_still_takes_a_bundle(small_bundle, tmp_path):
    result = study(small_job(tmp_path / "job", small_bundle, ["NoSuchGsim"]), 1, bundle=small_bundle)
    assert result.uhs.original.isna().all()
    assert any("There is no `original`" in each for each in result.warnings)


def test_too_many_reduced_branches_name_the_most_that_fit(small_bundle, tmp_path):
    job = small_job(tmp_path / "job", small_bundle, [ours(branch=1, seed=seed) for seed in range(5)])
    with pytest.raises(InputError, match="Give reduce=36 or fewer"):
        study(job, 100, reduce=40)


def test_the_pairs_count_against_the_memory(small_bundle, tmp_path, monkeypatch):
    settings = study(small_job(tmp_path / "job", small_bundle, MIXED), 1).settings
    of_branches = 4 * 10 * 1000 * settings.levels.size
    monkeypatch.setattr(pairs, "MAX_CURVE_BYTES", 5 * of_branches)
    assert [pairs.Pairing.within_memory(settings, 1000, sites).samples for sites in (1, 10, 25)] == [3, 2, 1]
    with pytest.raises(InputError, match="fewer branches or IMTs"):
        pairs.Pairing.within_memory(settings, 1000, 26)


def errors_in_the_engine(result, job, **parameters):
    """Of the reduced tree's motions, as the table `reduction` has them."""
    store = run_job(edit_job(job, gsim_logic_tree_file="../out/reduced_logic_tree.xml", **parameters))
    return (
        store["hmaps-stats"][0].reshape(len(result.statistics), -1).T
        / result.uhs[result.statistics].to_numpy()
        - 1
    )


def test_a_sampled_job_keeps_our_weights_exact_and_says_how_to_run_the_reduced_tree(small_bundle, tmp_path):
    job = small_job(
        tmp_path / "job", small_bundle, [ours(branch=1), ours(branch=1, median_shift=0.5), ERGODIC]
    )
    enumerated, result = study(job, 64), study(edit_job(job, number_of_logic_tree_samples=10), 64, reduce=6)
    assert_close(result.stacked("curves")[:, 0], enumerated.stacked("curves")[:, 0], 1e-5)
    assert "number_of_logic_tree_samples = 0" in result.reduced.how_to_run
    found = errors_in_the_engine(result, job, number_of_logic_tree_samples=0)
    assert result.reduction[result.statistics].to_numpy() == pytest.approx(found, abs=0.002)


@pytest.mark.parametrize("method", ["early_weights", "late_weights"])
def test_where_the_rest_must_be_sampled_the_claimed_error_is_that_of_the_engines_sample(
    small_bundle, tmp_path, method
):
    tree = {CRUST: [ours(branch=1), ERGODIC], "Volcanic": [ERGODIC, BACKBONE]}
    job = small_job(
        tmp_path / "job", small_bundle, tree, number_of_logic_tree_samples=7, sampling_method=method
    )
    move_sources(job, {"fault": "Volcanic"})
    result = study(job, 64, reduce=5)
    assert result.reduction[result.statistics].to_numpy() == pytest.approx(
        errors_in_the_engine(result, job), abs=0.002
    )


def test_weights_that_depend_on_the_imt_give_the_engines_statistics(small_bundle, tmp_path, monkeypatch):
    monkeypatch.setattr("oq_ngmm.hazard.families._MOST_IMTS", 1)  # each run of IMTs must take its own
    job, tree = small_job(tmp_path / "job", small_bundle), plain_tree({CRUST: None}, tmp_path)
    for number, (gsim, weights) in enumerate(
        zip(MIXED, [(0.1, 0.4), (0.1, 0.4), (0.5, 0.15), (0.3, 0.05)], strict=True)
    ):
        add_branch(tree.sets[0], f"b{number}", gsim, weights[0], {"SA(1.0)": weights[1]})
    ET.ElementTree(tree.root).write(job.parent / "gmpe_logic_tree.xml")
    result = assert_statistics_equal_the_engines(job, 2, reduce=1)
    assert result.reduction[result.statistics].to_numpy() == pytest.approx(
        errors_in_the_engine(result, job), abs=0.002
    )
