"""`hazard` touches no file that it did not write, and its folder never holds two runs."""

import shutil
import signal
import subprocess
import sys

import h5py
import pytest

from oq_ngmm import InputError, NgmmWarning, load, site_hazard, write_logic_tree
from support.engine import edit_job, ours, small_job

MINE = "site_id,mag,eqLon,eqLat,staLon,staLat\nA,6.5,-118.5,34.2,-118.25,34.05\n"
FEW_LEVELS = '{"SA(1.0)": logscale(0.005, 3.0, 10)}'


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()
    }


@pytest.fixture(scope="module")
def first_run(small_bundle, tmp_path_factory):
    """A job, and in `out` every file that a study can write."""
    folder = tmp_path_factory.mktemp("first")
    parameters = {"area_source_discretization": 80, "intensity_measure_types_and_levels": FEW_LEVELS}
    job = small_job(folder / "job", small_bundle, [ours()], quantiles="0.3 0.7", **parameters)
    site_hazard(job, folder / "out", 4, reduce=2, disaggregate=True)
    edit_job(job, quantiles="0.5")
    return folder


@pytest.fixture
def job(first_run, tmp_path, monkeypatch):
    monkeypatch.setattr("oq_ngmm.study.write_hazard_report", lambda _, path: path.write_text("second"))
    shutil.copytree(first_run, tmp_path, dirs_exist_ok=True)
    return tmp_path / "job/job.ini"


@pytest.fixture
def out(job, tmp_path):
    return tmp_path / "out"


def test_a_study_in_the_jobs_own_folder_leaves_the_users_tables(job):
    for name in "scenarios.csv", "sources.csv":
        (job.parent / name).write_text(MINE)
    before = contents(job.parent)
    for _ in range(2):
        site_hazard(job, job.parent, 2)
    assert before.items() < contents(job.parent).items()


@pytest.mark.parametrize(
    "name",
    [
        "regions.csv",
        "sources.csv",
        "hazard.h5",
        "report.html",
        "reduced_logic_tree.xml",
        "openquake/hazard_map-mean_0.csv",
    ],
)
def test_a_users_file_that_is_in_the_way_is_refused_before_the_job_is_read(job, name, monkeypatch):
    (job.parent / name).parent.mkdir(exist_ok=True)
    (job.parent / name).write_text(MINE)
    before = contents(job.parent)
    monkeypatch.setattr("oq_ngmm.study.read_job", pytest.fail)
    with pytest.raises(InputError, match=name):
        site_hazard(job, job.parent, 2, reduce=1, disaggregate=True)
    assert contents(job.parent) == before


def test_a_second_run_leaves_what_a_run_into_a_new_folder_does(job, out, tmp_path):
    site_hazard(job, tmp_path / "new", 2)
    with pytest.warns(NgmmWarning, match="files of an earlier one are removed"):
        site_hazard(job, out, 2)
    assert contents(out).keys() == contents(tmp_path / "new").keys()


def test_a_folder_with_no_record_as_0_2_left_it_is_taken_and_the_users_table_there_stays(job, out, tmp_path):
    for name in (".oq-ngmm-hazard.json", "steps.csv", "controlling.csv", "matched_stations.csv"):
        (out / name).unlink()
    (out / ".hazard.0a1b2c3d.part.h5").write_text("of a killed run")
    (out / "scenarios.csv").write_text(MINE)
    with pytest.raises(InputError, match=r"them: scenarios\.csv\. "):
        site_hazard(job, out, 2, disaggregate=True)
    site_hazard(job, out, 2)
    site_hazard(job, tmp_path / "new", 2)
    assert contents(out).keys() == {*contents(tmp_path / "new"), "scenarios.csv", "model.h5"}
    assert (out / "scenarios.csv").read_text() == MINE


def test_a_reduced_tree_that_the_job_itself_uses_stays_with_its_bundle(job, out):
    edit_job(job, gsim_logic_tree_file="../out/reduced_logic_tree.xml")
    with pytest.raises(InputError, match="is also an input"):
        site_hazard(job, out, 2, reduce=1)
    before = contents(out)
    site_hazard(job, out, 2)
    assert all(contents(out)[name] == before[name] for name in ("reduced_logic_tree.xml", "model.h5"))


@pytest.mark.parametrize("shared", [False, True])
def test_the_copy_of_an_earlier_bundle_goes_unless_another_tree_names_it(job, out, full_bundle, shared):
    if shared:
        write_logic_tree(out / "model.h5", out / "mine.xml", 1)
    site_hazard(job, out, 2, reduce=1, bundle=full_bundle)
    models = sorted(load(path).spec.name for path in out.glob("model*.h5"))
    assert models == (["full", "type2"] if shared else ["full"])


KILLED_AT_THE_REPORT = """
import os, signal, sys
from oq_ngmm import study
study.write_hazard_report = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
study.site_hazard(*sys.argv[1:], 2)
"""


@pytest.mark.slow
def test_a_run_that_is_killed_leaves_the_earlier_one_whole_and_the_next_tidies_up(job, out):
    before = contents(out)
    killed = subprocess.run([sys.executable, "-c", KILLED_AT_THE_REPORT, job, out], timeout=600)
    assert killed.returncode == -signal.SIGKILL
    left = contents(out)
    assert {name: each for name, each in left.items() if not name.startswith("unfinished-")} == before != left
    site_hazard(job, out, 3)
    assert not [name for name in contents(out) if "unfinished" in name.lower() or ".part" in name]
    with h5py.File(out / "hazard.h5") as file:
        assert file["poes"].shape[1] == 3
