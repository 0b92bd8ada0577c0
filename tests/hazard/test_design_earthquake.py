"""A model that averages along ruptures, in `hazard` and in the engine."""

import numpy as np
import pytest

from oq_ngmm.fitting import fit, read_flatfile
from support.engine import copy_job, curves, edit_job, ours, run_job, write_tree
from support.site_studies import assert_close, poes_in, study

pytestmark = [pytest.mark.engine, pytest.mark.slow]


def test_at_the_dam_hazard_equals_the_engine_and_no_hypocentre_matters(data, tmp_path):
    where = {"TectClass": "Crustal"}
    records = read_flatfile(
        next((data / "new_zealand").glob("*.csv*")), where=where, region=(171, -44.5, 175, -41)
    )
    folder = copy_job(data.parent / "jobs/dam", tmp_path / "job")
    fit(records, "BooreEtAl2014", model="full", imts="SA(1.0)").save(folder / "model.h5")
    write_tree(folder / "tree.xml", [ours(branch=number) for number in (1, 2, 3)])
    job = edit_job(
        folder / "job.ini",
        gsim=None,
        gsim_logic_tree_file="tree.xml",
        individual_rlzs=True,
        intensity_measure_types_and_levels='{"SA(1.0)": logscale(0.02, 15, 25)}',
    )
    study(job, 3)
    expected = curves(run_job(job))
    assert_close(poes_in(tmp_path / "out"), expected)

    sources = folder / "sources.xml"
    hypocentres = (
        '<hypoList><hypo alongStrike="0.1" downDip="0.9" weight="1"/></hypoList>'
        '<slipList><slip weight="1">0</slip></slipList></simpleFaultSource>'
    )
    sources.write_text(sources.read_text("utf-8").replace("</simpleFaultSource>", hypocentres), "utf-8")
    np.testing.assert_allclose(curves(run_job(job)), expected, rtol=1e-4, atol=1e-9)
