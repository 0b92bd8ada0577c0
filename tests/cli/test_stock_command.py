import os
import subprocess
import sys

import h5py
import numpy as np
import pytest

from oq_ngmm import site_hazard
from support.engine import copy_job, edit_job, oq


@pytest.mark.slow
def test_the_californian_model_gives_20_different_curves_in_the_stock_command_and_the_same_in_hazard(
    data, cli, tmp_path
):
    job = copy_job(data.parent / "jobs/site_study", tmp_path / "job")
    imts = ("--imt", "SA(0.2)", "--imt", "SA(1.0)")
    flatfile = data / "california/cb14_residuals.csv"
    assert (
        cli("fit", flatfile, "--backbone", "CampbellBozorgnia2014", *imts, "-o", job / "model.h5").code == 0
    )
    assert cli("logic-tree", job / "model.h5", "--branches", 20, "-o", job / "gmpe_logic_tree.xml").code == 0
    edit_job(job / "job.ini", area_source_discretization=40, width_of_mfd_bin=0.3, rupture_mesh_spacing=5)
    oq("run", job / "job.ini", home=tmp_path)
    site_hazard(job / "job.ini", tmp_path / "out", 20)
    with h5py.File(tmp_path / "oqdata/calc_1.hdf5") as store, h5py.File(tmp_path / "out/hazard.h5") as file:
        curves, ours = store["hcurves-rlzs"][0], file["poes"][0]
    assert [len(np.unique(curves[:, imt, 15])) for imt in (0, 1)] == [20, 20]
    assert ours[curves > 1e-6] == pytest.approx(curves[curves > 1e-6], rel=0.005)


def test_the_hook_imports_nothing():
    code = "import sys; before = set(sys.modules); import oq_ngmm_hook; print(set(sys.modules) - before)"
    folder = os.path.dirname(sys.modules["oq_ngmm_hook"].__file__)
    printed = subprocess.check_output([sys.executable, "-S", "-c", code], cwd=folder, text=True)
    assert printed.strip() == "{'oq_ngmm_hook'}"


@pytest.mark.slow
@pytest.mark.parametrize(
    "first",
    ["oq_ngmm.engine.plugin.gsim", "oq_ngmm.engine.plugin.workarounds", "openquake.commonlib.oqvalidation"],
)
def test_the_plugin_registers_whichever_module_imports_the_engine(first):
    code = (
        f"import {first}; from openquake.hazardlib import contexts, correlation, gsim;"
        "gsim.base.registry['NonErgodicGMPE'], contexts._get_ctx_planar.__wrapped__, correlation.EASCorrelationModel"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
