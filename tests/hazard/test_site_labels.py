"""Site labels, which engine 3.23 does not have."""

import xml.etree.ElementTree as ET

import pytest

from oq_ngmm import write_logic_tree
from oq_ngmm.engine.trees.tree_xml import add_branch, plain_tree
from support.engine import ours, run_job, small_job
from support.site_studies import (
    CRUST,
    assert_close,
    assert_statistics_equal_the_engines,
    study,
    with_site_model,
)
from support.synthetic import BACKBONE

TWO, ERGODIC = [ours(branch=1), ours(branch=2)], "AkkarEtAlRjb2014"


@pytest.mark.slow
def test_each_site_label_takes_its_own_tree(small_bundle, tmp_path):
    job = small_job(tmp_path / "job", small_bundle, site_labels='{"basin": 1}')
    with_site_model(job, "lon,lat,vs30,ilabel\n-118.3,34,400,1\n-118.2,34,400,0\n-118.1,34,400,1\n")
    root = plain_tree({}, tmp_path).root
    root[:] = []
    for label, gsims in {
        "Default": [*TWO, ERGODIC],
        "basin": [ours(branch=b, median_shift=0.4) for b in (1, 2)] + [BACKBONE],
    }.items():
        own = plain_tree({CRUST: None}, tmp_path)
        own.root[0].set("logicTreeID", label)
        for number, weight in enumerate((0.4, 0.4, 0.2) if label == "basin" else (0.25, 0.25, 0.5)):
            add_branch(own.sets[0], f"b{number}", gsims[number], weight)
        root.append(own.root[0])
    ET.ElementTree(root).write(tree := job.parent / "gmpe_logic_tree.xml")
    own = assert_statistics_equal_the_engines(job, 2, reduce=1).stacked("curves")[:, 0]
    replaced = study(job, 2, bundle=small_bundle)
    assert_close(replaced.stacked("original"), own)
    write_logic_tree(small_bundle, tree, 2, into=tree)
    assert_close(replaced.stacked("curves"), run_job(job)["hcurves-stats"][:])
