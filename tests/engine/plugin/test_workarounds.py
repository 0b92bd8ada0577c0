"""Each test shows a fault of the engine that workarounds.py mends. When one fails, that mend can go."""

import logging

import numpy as np
import pytest
from openquake.hazardlib import contexts, gsim_lt, site, valid
from openquake.hazardlib.geo.surface import planar

from oq_ngmm.engine.plugin import workarounds
from support.engine import run_job, write_tree
from support.source_jobs import source_job
from support.synthetic import BACKBONE

pytestmark = pytest.mark.engine


@pytest.fixture
def wants_closest_points(monkeypatch):
    """A stock GSIM that requires closest points, as ours does."""
    backbone = type(valid.gsim(BACKBONE))
    monkeypatch.setattr(backbone, "REQUIRES_DISTANCES", backbone.REQUIRES_DISTANCES | {"clon", "clat"})


def stock_job(name, folder):
    job, _, regions = source_job(name, folder / "job")
    write_tree(job.parent / "tree.xml", {region: [BACKBONE] for region in regions})
    return job


def test_the_engine_still_has_no_closest_point_for_point_sources():
    with pytest.raises(KeyError, match="get_clon"):
        planar.get_distances_planar(None, None, "clon")


def test_the_engine_still_clamps_closest_points_like_distances(wants_closest_points, tmp_path):
    store = run_job(stock_job("characteristic simple", tmp_path), minimum_distance=5)
    assert np.unique(store["rup/clon"][:]) == [5]


def test_the_engine_still_has_no_closest_points_for_multi_fault_sources_at_many_sites(
    wants_closest_points, tmp_path
):
    with pytest.raises((KeyError, RuntimeError), match="clon_clat"):
        run_job(stock_job("multi-fault", tmp_path), sites="9.85 45, 9.9 45.1", max_sites_disagg=1)


def test_the_engine_still_gives_a_bare_error_for_184_branches(tmp_path):
    gsims = [f"[AkkarEtAlRjb2014]\nadjustment_factor = {1 + number / 1000}" for number in range(184)]
    assert len(gsim_lt.GsimLogicTree(str(write_tree(tmp_path / "tree.xml", gsims[:183]))).branches) == 183
    with pytest.raises(IndexError):
        gsim_lt.GsimLogicTree(str(write_tree(tmp_path / "tree.xml", gsims)))


def test_the_engine_still_refuses_a_longitude_that_is_always_zero():
    sites = site.SiteCollection.from_points([0.0], [1.0], req_site_params=["lon"])
    with pytest.raises(ValueError, match="lon is always zero"):
        site.SiteCollection.assoc.__wrapped__(sites, sites.array, 5, "warn")


def test_a_context_maker_without_our_gsim_is_the_engines_own():
    assert type(contexts.simple_cmaker([valid.gsim(BACKBONE)], ["PGA"])) is contexts.ContextMaker


def test_an_untested_newer_engine_gets_one_warning(caplog):
    with caplog.at_level(logging.WARNING):
        for version in ("3.26.9", "3.27.0-git1", "3.27.0-git1"):
            workarounds.warn_of_untested_engine(version)
    assert caplog.text.count("is tested up to") == 1


def test_the_engine_still_takes_an_absent_site_parameter_for_zero_or_fails_with_a_key_error():
    from openquake.commonlib import readinput

    assert site.SiteCollection.from_points([1.0], [1.0], req_site_params=["slope"]).slope == [0]
    with pytest.raises(KeyError):
        getattr(readinput.check_site_param, "__wrapped__", readinput.check_site_param)(None, "f0")
