"""Every type of source, with few sites and with many."""

import numpy as np
import pandas as pd
import pytest
from openquake.commonlib import readinput
from openquake.hazardlib import contexts, valid

from oq_ngmm.engine.backbone.contexts import contexts_of
from support.engine import curves, edit_job, ours, run_job, small_job, write_tree
from support.source_jobs import JOBS, model_over, source_job, with_zero_terms
from support.synthetic import BACKBONE

pytestmark = pytest.mark.engine


def among_200(site):
    others = np.round(site + np.random.default_rng(0).uniform(-0.6, 0.6, (199, 2)), 3)
    return ", ".join(f"{(lon + 180) % 360 - 180:.3f} {lat}" for lon, lat in [site, *others])


def row_of(store, site):
    sites = store["sitecol"]
    return np.hypot(sites.lons - site[0], sites.lats - site[1]).argmin()


@pytest.mark.slow
@pytest.mark.parametrize("name", list(JOBS)[:-4])
def test_zero_terms_give_the_backbone_and_a_site_is_the_same_alone_as_among_200(name, tmp_path):
    job, site, regions = source_job(name, tmp_path / "job")
    model_over(site).save(job.parent / "model.h5")
    with_zero_terms(model_over(site)).save(job.parent / "zero.h5")
    tree = job.parent / "tree.xml"

    write_tree(tree, {region: [BACKBONE] for region in regions})
    bare = curves(run_job(job, sites=among_200(site)))
    zero = ours("zero.h5", sigma="backbone")
    write_tree(
        tree,
        {regions[0]: [zero, ours(branch=3), ours(), BACKBONE]} | {region: [zero] for region in regions[1:]},
    )
    store = run_job(job, sites=among_200(site))
    many, alone = curves(store), curves(run_job(job))[0]

    assert many[:, 0] == pytest.approx(many[:, 3], rel=1e-6, abs=1e-12)
    # Another job is split into other tasks, and the engine sums them in single precision.
    assert many[:, 0] == pytest.approx(bare[:, 0], rel=2e-5, abs=1e-10)
    counted = alone > 1e-6
    assert counted.sum() > 6
    assert many[row_of(store, site)][counted] == pytest.approx(alone[counted], rel=1e-3)
    both = counted[0] & counted[1]
    assert np.abs(np.log(alone[1][both] / alone[0][both])).max() > 0.01


def adjustments(job, **parameters):
    """Each context's rrup, closest point, and adjustment in branch 1."""
    settings = readinput.get_oqparam(str(edit_job(job, **parameters)))
    [group] = readinput.get_composite_source_model(settings).src_groups
    sources = [part for source in group for part in (source if source.code == b"A" else [source])]
    maker = contexts.ContextMaker(
        group.trt, [valid.gsim(ours(branch=1), str(job.parent)), valid.gsim(BACKBONE)], settings
    )
    sites = readinput.get_site_collection(settings)
    ctx = np.concatenate([each for source in sources for each in contexts_of(maker, source, sites)]).view(
        np.recarray
    )
    ours_, backbone = maker.get_mean_stds([ctx], split_by_mag=False)[0, :, 0]
    return ctx, ours_ - backbone


@pytest.mark.parametrize("few_sites", [10, 1])
def test_minimum_distance_leaves_the_adjustment_of_farther_ruptures_alone(small_bundle, tmp_path, few_sites):
    job = small_job(
        tmp_path / "job", small_bundle, sites="-118.25 34.05, -118.21 34.31", max_sites_disagg=few_sites
    )
    (ctx, free), (clamped_ctx, clamped) = adjustments(job), adjustments(job, minimum_distance=5)
    assert ctx.rrup.min() < 5 == clamped_ctx.rrup.min()
    assert clamped[ctx.rrup > 5] == pytest.approx(free[ctx.rrup > 5], abs=1e-12)
    assert (clamped_ctx.clon == ctx.clon).all()


def test_a_site_model_gives_each_site_the_curve_that_it_has_alone(small_bundle, tmp_path):
    job = small_job(tmp_path / "job", small_bundle, pointsource_distance=1000)
    alone = curves(run_job(job, reference_vs30_value=300))[0]
    sites = pd.DataFrame({"lon": [-118.25, -118.0], "lat": [34.05, 34.2], "vs30": [300, 700]})
    sites.to_csv(job.parent / "sites.csv", index=False)
    unused = dict.fromkeys(("sites", "reference_vs30_value"))
    assert curves(run_job(edit_job(job, site_model_file="sites.csv", **unused)))[0] == pytest.approx(
        alone, rel=1e-5
    )
