"""Non-ergodic models in several tectonic regions at once."""

import logging
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest

from oq_ngmm import InputError, NgmmWarning, load, write_logic_tree
from oq_ngmm.fitting import fit, read_flatfile, records_from_frame
from oq_ngmm.prediction.batch import Batch
from oq_ngmm.prediction.branches import BranchGroup
from oq_ngmm.prediction.options import Options
from support import synthetic
from support.engine import copy_job, curves, edit_job, ours, run_job, small_job, write_tree
from support.site_studies import CRUST, assert_close, move_sources, poes_in, study

OTHER = "Volcanic"


@pytest.fixture
def split_job(small_bundle, tmp_path):
    job = small_job(
        tmp_path / "job", small_bundle, {CRUST: [synthetic.BACKBONE], OTHER: [synthetic.BACKBONE]}
    )
    move_sources(job, {"fault": OTHER})
    return job


@pytest.fixture(scope="module")
def other_bundle(small_bundle, tmp_path_factory):
    path = tmp_path_factory.mktemp("other") / "other.h5"
    fit(records_from_frame(synthetic.records(seed=2), crs=str(small_bundle)), synthetic.BACKBONE).save(path)
    return path


@pytest.mark.slow
def test_splitting_the_sources_under_one_bundle_moves_no_fractile(small_bundle, split_job, tmp_path):
    whole = study(small_job(tmp_path / "whole", small_bundle), 200, bundle=small_bundle)
    split = study(split_job, 200, bundle={CRUST: small_bundle, OTHER: small_bundle})
    assert split.uhs[split.statistics].to_numpy() == pytest.approx(
        whole.uhs[whole.statistics].to_numpy(), rel=0.002
    )


@pytest.mark.engine
def test_a_branch_is_the_engines_with_a_stream_for_the_further_bundle(
    cli, small_bundle, other_bundle, split_job, tmp_path
):
    bundles = "--bundle", small_bundle, "--bundle", f"{OTHER}={other_bundle}"
    assert cli("hazard", split_job, *bundles, "--branches", 1, "-o", tmp_path / "out").code == 0
    (split_job.parent / "other.h5").write_bytes(other_bundle.read_bytes())
    write_tree(
        split_job.parent / "gmpe_logic_tree.xml",
        {CRUST: [ours(branch=1)], OTHER: [ours("other.h5", branch=1, stream=1)]},
    )
    both = curves(run_job(split_job))
    assert_close(poes_in(tmp_path / "out"), both)
    alone = curves(run_job(split_job, source_id="zone"))[0, 0, 1]
    uhs, shares = pd.read_csv(tmp_path / "out/uhs.csv"), pd.read_csv(tmp_path / "out/regions.csv")
    ln_levels = np.log(np.geomspace(0.005, 3, 20))
    of_crust, of_both = (
        np.exp(np.interp(np.log(uhs["mean"][3:]), ln_levels, np.log(each + 1e-30)))
        for each in (alone, both[0, 0, 1])
    )
    assert shares.query("imt == 'SA(1.0)' and region == @CRUST").share.to_numpy() == pytest.approx(
        of_crust / of_both, abs=0.01
    )
    assert "regions&#39; shares" in (tmp_path / "out/report.html").read_text().replace("'", "&#39;")


def test_far_from_the_records_two_streams_share_their_site_terms_alone(small_model, other_bundle):
    here = pd.DataFrame([synthetic.scenario((-113, 37), (-113.2, 37.1))])

    def deviations(model, stream, term):
        groups = (
            BranchGroup(Batch(model, here), ["SA(1.0)"], Options(stream=stream).group(number))
            for number in range(16)
        )
        return np.concatenate([group.deviations("SA(1.0)", [term])[0] for group in groups])

    site, source = (
        np.corrcoef(deviations(small_model, 0, term), deviations(load(other_bundle), 1, term))[0, 1]
        for term in ("site", "source")
    )
    assert site > 0.8
    assert abs(source) < 0.1


@pytest.mark.engine
@pytest.mark.slow
def test_the_reduced_trees_error_is_that_of_the_engines_crossed_tree_and_all_say_so(
    small_bundle, split_job, caplog
):
    result = study(split_job, 200, bundle={CRUST: small_bundle, OTHER: small_bundle}, reduce=5)
    with caplog.at_level(logging.WARNING):
        store = run_job(edit_job(split_job, gsim_logic_tree_file="../out/reduced_logic_tree.xml"))
    found = (
        store["hmaps-stats"][0].reshape(len(result.statistics), -1).T
        / result.uhs[result.statistics].to_numpy()
        - 1
    )
    assert result.reduction[result.statistics].to_numpy() == pytest.approx(found, abs=0.002)
    assert "crossed tree" in result.reduced.how_to_run
    assert caplog.text.count("its fractiles are too narrow. `oq-ngmm hazard` pairs them") == 1
    tree = split_job.parent / "gmpe_logic_tree.xml"
    write_logic_tree(small_bundle, tree, 2, into=tree)
    with pytest.warns(NgmmWarning, match="its mean is right, and its fractiles are too narrow"):
        write_logic_tree(small_bundle, tree, 2, into=tree, trt=OTHER)


@pytest.mark.engine
def test_bundles_in_different_projections_are_warned_of_and_two_for_one_region_refused(
    small_bundle, split_job, tmp_path
):
    fit(records_from_frame(synthetic.records(), crs="EPSG:32611"), synthetic.BACKBONE, model="station").save(
        other := tmp_path / "utm.h5"
    )
    with pytest.warns(NgmmWarning, match="different projections.*`--crs model.h5`"):
        study(split_job, 1, bundle=[small_bundle, f"{OTHER}={other}"])
    with pytest.raises(InputError, match="Two bundles are given for 'Active Shallow Crust'"):
        study(split_job, 1, bundle=[small_bundle, other])


@pytest.mark.engine
@pytest.mark.slow
def test_new_zealands_three_bundles_run_together_and_average_to_the_engines_mean_hazard_branches(
    data, tmp_path
):
    folder = copy_job(files("oq_ngmm.demo_jobs") / "wellington", tmp_path / "job")
    levels = '{"SA(1.0)": logscale(0.01, 4, 25)}'
    job = edit_job(
        folder / "job.ini",
        intensity_measure_types_and_levels=levels,
        use_rates=True,
        area_source_discretization=40,
    )
    backbones = {
        "Crustal": "BooreEtAl2014",
        "Interface": "ParkerEtAl2020SInter",
        "Slab": "ParkerEtAl2020SSlab",
    }
    bundles, tree = [tmp_path / f"{kind}.h5" for kind in backbones], folder / "gmpe_logic_tree.xml"
    for (kind, backbone), bundle in zip(backbones.items(), bundles, strict=True):
        crs = {} if kind == "Crustal" else {"crs": str(bundles[0])}
        records = read_flatfile(next(data.glob("new_zealand/*.csv")), where={"TectClass": kind}, **crs)
        fit(records, backbone, model="type1", imts=["SA(1.0)"]).save(bundle)
    result = study(job, 2000, bundle=bundles)
    for bundle in bundles:
        write_logic_tree(bundle, tree, 0, into=tree)
    engine = run_job(job)["hcurves-stats"][0, 0]
    gaps = np.abs(result.stacked("curves")[0, 0] - engine) / result.stacked("errors")[0, 0]
    assert gaps[(engine > 1e-3) & (engine < 0.99)].max() < 3.5
    assert result.regions.groupby("poe").share.agg(["count", "sum"]).to_numpy() == pytest.approx(
        np.array([[3, 1]] * 2)
    )
