"""Whichever input of a job changes, a warm cache gives what a run without one does."""

import re
import shutil
import zlib

import h5py
import numpy as np
import pytest
from openquake import baselib

from support.engine import edit_job, ours, qa_jobs, small_job, write_tree
from support.site_studies import assert_branches_equal_the_engines, poes_in, study, with_site_model
from support.source_jobs import model_over, source_job
from support.source_mix import mixed_job

pytestmark = pytest.mark.engine

ONE_IMT = {"intensity_measure_types_and_levels": '{"SA(1.0)": logscale(0.005, 3.0, 10)}'}
SCALED = "[ModifiableGMPE]\ngmpe.BooreEtAl2014 = {}\nset_scale_median_scalar.scaling_factor = 1.5"
BRANCH_SET = """<logicTreeBranchSet branchSetID="rates" uncertaintyType="bGRRelative">
<logicTreeBranch branchID="b"><uncertaintyModel>0.2</uncertaintyModel><uncertaintyWeight>1</uncertaintyWeight>
</logicTreeBranch></logicTreeBranchSet></logicTree>"""
GRIDDED = """<nrml xmlns="http://openquake.org/xmlns/nrml/0.5"><sourceModel investigation_time="1.0" name="m">
<sourceGroup name="g" tectonicRegion="Active Shallow Crust"><nonParametricSeismicSource id="f" name="f"/></sourceGroup>
</sourceModel></nrml>"""


def write_gridded(path, probability):
    """One M 6.5 rupture, in a file that the job does not name."""
    mesh = [(-118.3 + 0.05 * step, 34.15, depth) for step in range(4) for depth in (2, 8)]
    with h5py.File(path, "w") as file:
        source = file.create_group("f")
        source.update(probs_occur=[[1 - probability, probability]], magnitude=[6.5], rake=[0.0])
        source.update(hypocenter=np.float32([[-118.25, 34.15, 8]]), mesh3d=np.float32(mesh), slice=[[0, 8]])


def sidecar_job(folder, bundle):
    job = small_job(folder, bundle, [ours(branch=1), ours(branch=2)], **ONE_IMT)
    (folder / "sources.xml").write_text(GRIDDED)
    write_gridded(folder / "sources.hdf5", 0.005)
    if baselib.__version__.startswith("3.23."):  # which needs a tree of sources
        return job
    return edit_job(job, source_model_logic_tree_file=None, source_model_file="sources.xml")


def site_model_job(folder, bundle):
    job = small_job(
        folder, bundle, [ours(branch=1), ours(branch=2)], area_source_discretization=80, **ONE_IMT
    )
    return with_site_model(job, "lon,lat,vs30\n-118.25,34.05,400.0\n")


# Each job, and for each of its files the numbers that bear on the hazard: a pattern in text, a dataset in HDF5.


def with_sidecar(folder, bundle):
    job = sidecar_job(folder, bundle)
    (folder / "places.csv").write_text("lon,lat\n-118.25,34.05\n")
    numbers = {"sources.hdf5": "f/magnitude", "places.csv": r",34\.(\d+)"}
    without_numbers = {"sources.xml", "source_logic_tree.xml", "gmpe_logic_tree.xml"}
    return edit_job(job, sites=None, sites_csv="places.csv"), numbers, without_numbers


def with_trees_and_a_site_model(folder, bundle):
    job = site_model_job(folder, bundle)
    write_tree(folder / "gmpe_logic_tree.xml", [ours(), SCALED])
    tree = folder / "source_logic_tree.xml"
    tree.write_text(tree.read_text().replace("</logicTree>", BRANCH_SET))
    numbers = {
        "sites.csv": r",(400\.0)",
        "sources.xml": r'(?:aValue="|<dip>)([\d.]+)',
        "source_logic_tree.xml": r"Model>(0\.2)",
        "gmpe_logic_tree.xml": r"factor = ([\d.]+)",
        "job.ini": r"(?:area_source_discretization|truncation_level) = (\d+)",
    }
    return edit_job(job, truncation_level=3), numbers, set()


def with_multi_fault_sources(folder, _):
    job, site, [region] = source_job("multi-fault", folder)
    (folder / "gmmLT.xml").unlink()
    model_over(site).save(folder / "model.h5")
    write_tree(folder / "tree.xml", [ours(), "BooreEtAl2014"], region)
    numbers = {"sections.xml": r"45\.5 (10\.0)", "ssm.hdf5": "1/mag", "job.ini": r"vs30_value = (\d+)"}
    return job, numbers, {"ssm.xml", "ssmLT.xml", "tree.xml", "__init__.py"}


def with_tables(folder, bundle):
    """A GSIM's table, and amplification functions."""
    job = mixed_job(folder, bundle, ["point"], [ours(), '[GMPETable]\ngmpe_table = "table.hdf5"'], **ONE_IMT)
    shutil.copyfile(next(qa_jobs().rglob("Wcrust_low_rhypo.hdf5")), folder / "table.hdf5")
    (folder / "soil.csv").write_text('#,,"vs30_ref=450"\nampcode,SA(1.0),sigma_SA(1.0)\nA,1.5,0.2\n')
    edit_job(job, amplification_csv="soil.csv", soil_intensities="0.01 0.03 0.1 0.3 1", vs30_tolerance=-1)
    numbers = {
        "table.hdf5": "IMLs/SA",
        "soil.csv": r"A,([\d.]+)",
        "group00.xml": r"Rates>([\d.]+)",
    }
    return job, numbers, {"sections.xml", "source_logic_tree.xml", "gmpe_logic_tree.xml"}


def change(path, where, random):
    """Lower a number, and leave the file's time as it was."""
    before = shutil.copy2(path, path.parent.parent / "before")
    factor = random.uniform(0.85, 0.95)
    if path.suffix == ".hdf5":
        with h5py.File(path, "r+") as file:
            file[where][...] = factor * file[where][...]
    else:
        text = path.read_text()
        start, end = random.choice([each.span(1) for each in re.finditer(where, text)])
        lower = float(text[start:end]) * factor
        path.write_text(f"{text[:start]}{int(lower) if text[start:end].isdigit() else lower}{text[end:]}")
    shutil.copystat(before, path)


@pytest.mark.slow
@pytest.mark.parametrize(
    "make", [with_sidecar, with_trees_and_a_site_model, with_multi_fault_sources, with_tables]
)
def test_after_each_input_file_changes_a_warm_run_equals_a_fresh_one(make, small_bundle, tmp_path):
    job, numbers, without_numbers = make(folder := tmp_path / "job", small_bundle)
    assert {path.name for path in folder.iterdir()} == {*numbers, *without_numbers, "job.ini", "model.h5"}
    random = np.random.default_rng(zlib.crc32(make.__name__.encode()))

    def curves(cache):
        study(job, 2, cache=cache)
        return poes_in(tmp_path / "out")

    before = curves(tmp_path / "cache")
    assert list((tmp_path / "cache").iterdir())
    for name in random.permutation(list(numbers)):
        change(folder / name, numbers[name], random)
        fresh = curves(None)
        assert not np.array_equal(fresh, before), f"{name} has no effect"
        np.testing.assert_array_equal(curves(tmp_path / "cache"), fresh, name)
        before = fresh


@pytest.mark.slow
def test_a_job_with_a_site_model_gives_the_engines_curves_cold_and_warm(small_bundle, tmp_path):
    job = site_model_job(tmp_path / "job", small_bundle)
    for _ in "cold", "warm":
        assert_branches_equal_the_engines(job, 2, cache=tmp_path / "cache")


def test_new_ruptures_in_a_file_beside_the_source_model_give_the_engines_curves(small_bundle, tmp_path):
    job = sidecar_job(tmp_path / "job", small_bundle)
    study(job, 2, cache=tmp_path / "cache")
    write_gridded(tmp_path / "job/sources.hdf5", 0.05)
    assert_branches_equal_the_engines(job, 2, cache=tmp_path / "cache")


@pytest.mark.slow
def test_another_openquake_cfg_gives_the_engines_curves(small_bundle, tmp_path, monkeypatch):
    job = site_model_job(tmp_path / "job", small_bundle)
    study(job, 2, cache=tmp_path / "cache")
    before = poes_in(tmp_path / "out")
    monkeypatch.setitem(baselib.config.performance, "pointsource_distance", "1")
    assert_branches_equal_the_engines(job, 2, cache=tmp_path / "cache")
    assert not np.array_equal(poes_in(tmp_path / "out"), before)
