"""`hazard` equals the engine where one region mixes types of source, whatever their order."""

import pickle
from unittest import mock

import numpy as np
import pytest
from openquake import baselib
from openquake.hazardlib import contexts

from support.engine import curves, ours, run_job, write_tree
from support.site_studies import assert_close, poes_in, study
from support.source_jobs import model_over, source_job
from support.source_mix import GROUPS, mixed_job

pytestmark = pytest.mark.engine

IS_3_23 = baselib.__version__.startswith("3.23.")
_NAMES = list(GROUPS)
ORDERS = {
    "multi-fault first": _NAMES,
    "multi-fault last": _NAMES[::-1],
    "shuffled": np.random.default_rng(1).permutation(_NAMES).tolist(),
    "shuffled again": np.random.default_rng(2).permutation(_NAMES).tolist(),
}
MANY_SITES = {"sites": "-118.25 34.05, -118.0 34.3", "max_sites_disagg": 1}
"""With more than max_sites_disagg, the engine hands its sources over in another way."""
SINGLE_PRECISION = 3e-7
"""For clustered and exclusive sources, the engine holds 1 - probability in single precision."""


def run_as_on_workers(job):
    """The engine's run. Each task gets a copy of the context maker: in one process they share it, and crash."""
    task = contexts.PmapMaker if IS_3_23 else contexts.RmapMaker
    start = task.__init__

    def with_a_copy(self, maker, *arguments):
        start(self, pickle.loads(pickle.dumps(maker)), *arguments)

    with mock.patch.object(task, "__init__", with_a_copy):
        return run_job(job)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("order", "parameters", "bundle"),
    [
        ("multi-fault first", {}, "full_bundle"),
        ("multi-fault first", MANY_SITES | {"infer_occur_rates": True}, "small_bundle"),
        ("multi-fault last", MANY_SITES, "full_bundle"),
        ("shuffled", {"infer_occur_rates": True}, "small_bundle"),
        ("shuffled again", {}, "small_bundle"),
    ],
)
def test_every_type_of_source_in_one_region_gives_the_engines_curves(
    request, tmp_path, order, parameters, bundle
):
    gsims = [ours(branch=1), ours(branch=2), "AbrahamsonEtAl2014"]  # which needs Rx, Ry0, dip and width
    names = ORDERS[order]
    if (
        IS_3_23 and "infer_occur_rates" in parameters
    ):  # it cannot join those rates and probabilities in a group
        names = [name for name in names if name != "non-parametric"]
    job = mixed_job(tmp_path / "job", request.getfixturevalue(bundle), names, gsims, **parameters)
    expected = run_as_on_workers(job)["hcurves-stats"][:]
    np.testing.assert_allclose(study(job, 2).stacked("curves"), expected, rtol=1e-3, atol=SINGLE_PRECISION)


def test_a_simple_fault_may_follow_the_engines_multi_fault_source(tmp_path):
    job, site, [region] = source_job("multi-fault", folder := tmp_path / "job")
    model_over(site).save(folder / "model.h5")
    write_tree(folder / "tree.xml", [ours(branch=1), ours(branch=2)], region)
    mixed_job(tmp_path / "other", folder / "model.h5", ["simple fault"])
    fault = (tmp_path / "other/group00.xml").read_text("utf-8")
    (folder / "fault.xml").write_text(fault.replace("-118.5 34.2 -118.1 34.2", "9.6 44.9 10.0 44.9"), "utf-8")
    tree = folder / "ssmLT.xml"
    tree.write_text(tree.read_text("utf-8").replace("ssm.xml", "ssm.xml fault.xml"), "utf-8")
    study(job, 2)
    assert_close(poes_in(tmp_path / "out"), curves(run_as_on_workers(job)))
