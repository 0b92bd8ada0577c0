"""What Windows, macOS and shared installations do otherwise, as far as Linux can be made to do the same."""

import ast
import io
import os
import shutil
import sys
from pathlib import Path

import pytest
import typer

from oq_ngmm import InputError, write_logic_tree
from oq_ngmm.base import files
from oq_ngmm.cli.main import build_app, run
from oq_ngmm.engine.runtime.sandbox import private_environment
from support import synthetic
from support.engine import curves, edit_job, ours, qa_jobs, run_job, small_job
from support.site_studies import assert_close, study

ROOT = Path(__file__).parents[2]


def redirected(monkeypatch, *arguments):
    """What a command prints into a file on Windows in western Europe."""
    streams = [io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True) for _ in range(2)]
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", streams[0])
        patch.setattr(sys, "stderr", streams[1])
        code = run(list(map(str, arguments)))
    out, err = (stream.buffer.getvalue().decode("cp1252") for stream in streams)
    assert code == 0, err
    return out


def commands(group, path=()):
    yield path
    for name, command in getattr(group, "commands", {}).items():
        yield from commands(command, (*path, name))


def test_every_help_prints_under_cp1252(monkeypatch):
    for path in commands(typer.main.get_command(build_app())):
        assert "\\u" not in redirected(monkeypatch, *path, "--help")
    assert "tau0 and phi0" in redirected(monkeypatch, "correlation", "fit", "--help")


def test_validate_and_a_files_own_words_print_under_cp1252(tmp_path, monkeypatch):
    synthetic.records(["PGA"]).assign(**{"Taupō é 震": 1}).to_csv(
        table := tmp_path / "records.csv", index=False
    )
    printed = redirected(
        monkeypatch, "validate", table, "--backbone", synthetic.BACKBONE, "--model", "ergodic", "--folds", 2
    )
    assert "M >= 5 alone" in printed
    assert "Taupo é \\u9707" in redirected(monkeypatch, "check", table)


def test_no_text_file_is_opened_in_the_systems_own_encoding():
    """Each call of these has the encoding as an argument, or a mode with "b"."""
    careless = []
    for path in (*ROOT.glob("oq_ngmm/**/*.py"), *ROOT.glob("fitting/**/*.py")):
        for call in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(call, ast.Call):
                name = ast.unparse(call.func)
                given = " ".join(map(ast.unparse, [*call.args, *call.keywords]))
                opens = name == "open" or name.endswith((".open", ".read_text", ".write_text"))
                of_archive = name.startswith(("fiona.", "archive.", "gzip.", "bz2.", "lzma."))
                said = ("utf-8", "ascii", "encoding=", "'rb", "'wb", "'w+b")
                if (
                    opens and not of_archive and not any(word in given for word in said)
                ) or "text=True" in given:
                    careless.append(f"{path.name}:{call.lineno}")
    assert careless == []


@pytest.fixture
def job_with_a_table(small_bundle, tmp_path):
    gsims = [ours(branch=1), '[GMPETable]\ngmpe_table = "table.hdf5"']
    levels = '{"SA(1.0)": logscale(0.005, 3.0, 10)}'
    job = small_job(
        tmp_path / "D/job",
        small_bundle,
        gsims,
        area_source_discretization=80,
        intensity_measure_types_and_levels=levels,
    )
    shutil.copyfile(next(qa_jobs().rglob("Wcrust_low_rhypo.hdf5")), job.parent / "table.hdf5")
    return job


@pytest.fixture
def two_drives(tmp_path, monkeypatch):
    """The folder D is a drive of its own, from which `relpath` finds no way, as ntpath's does not."""
    relpath = os.path.relpath

    def within_a_drive(path, start=os.curdir):
        if len({Path(each).absolute().is_relative_to(tmp_path / "D") for each in (path, start)}) > 1:
            raise ValueError("path is on mount 'D:', start on mount 'C:'")
        return relpath(path, start)

    monkeypatch.setattr(os.path, "relpath", within_a_drive)


@pytest.mark.engine
def test_a_job_on_another_drive_than_temp_and_its_results_gives_the_engines_curves(
    job_with_a_table, two_drives, tmp_path
):
    job = job_with_a_table
    expected = run_job(job)["hcurves-stats"][:]
    assert_close(study(job, 1).stacked("curves"), expected)
    write_logic_tree(
        job.parent / "model.h5", tmp_path / "C/tree.xml", 1, trt="Other", into=with_region(job, "Other")
    )
    assert (job.parent / "table.hdf5").read_bytes() in [
        path.read_bytes() for path in (tmp_path / "C").glob("table_*")
    ]


def with_region(job, region):
    tree = job.parent / "gmpe_logic_tree.xml"
    branch_set = f'<logicTreeBranchSet uncertaintyType="gmpeModel" applyToTectonicRegionType="{region}"/>'
    tree.write_text(tree.read_text().replace("</logicTree>", f"{branch_set}</logicTree>"))
    return tree


@pytest.mark.engine
def test_a_temporary_folder_behind_a_link_as_on_macos_finds_the_jobs_files_and_leaves_them(
    job_with_a_table, tmp_path, monkeypatch
):
    job = job_with_a_table
    expected = run_job(job)["hcurves-stats"][:]
    (tmp_path / "private/var/T").mkdir(parents=True)
    (tmp_path / "var").symlink_to(tmp_path / "private/var")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "var/T"))
    before = {path: path.stat().st_mtime_ns for path in job.parent.iterdir()}
    assert_close(study(job, 1).stacked("curves"), expected)
    assert {path: path.stat().st_mtime_ns for path in job.parent.iterdir()} == before


@pytest.fixture
def open_elsewhere(tmp_path, monkeypatch):
    """A file that Windows will neither open for writing nor replace, so many times."""
    (path := tmp_path / "uhs.csv").write_text("old")
    refusals = []

    def refusing(method):
        def call(*arguments, **keywords):
            if refusals and (arguments[1:] == (path,) or arguments == (path, "rb+")):
                raise refusals.pop()
            return method(*arguments, **keywords)

        return call

    def lock(times):
        refusals.extend([PermissionError(13, "Access is denied")] * times)
        return path

    monkeypatch.setattr(files, "_open_files_are_locked", lambda: True)
    monkeypatch.setattr(files, "_RENAMING_WAITS", (0, 0))
    monkeypatch.setattr(Path, "replace", refusing(Path.replace))
    monkeypatch.setattr(Path, "open", refusing(Path.open))
    return lock


def test_a_file_that_a_scanner_holds_for_a_moment_is_replaced(open_elsewhere):
    files.write_text(path := open_elsewhere(2), "new")
    assert path.read_bytes() == b"new"


def test_a_file_that_is_open_in_a_spreadsheet_is_refused_before_the_work_and_kept(open_elsewhere):
    path = open_elsewhere(100)
    for attempt in files.check_writable, lambda path: files.write_text(path, "new"):
        with pytest.raises(InputError, match="Close it in any program"):
            attempt(path)
    assert [each.read_bytes() for each in path.parent.iterdir()] == [b"old"]


@pytest.mark.engine
def test_a_user_called_openquake_calls_no_database_server(small_bundle, tmp_path, monkeypatch):
    job = small_job(tmp_path / "job", small_bundle, [ours(branch=1)], area_source_discretization=80)
    expected = curves(run_job(job))[:, 0]
    monkeypatch.setenv("LOGNAME", "openquake")
    monkeypatch.setattr(
        "openquake.baselib.zeromq.Socket", lambda *_, **__: pytest.fail("It called the server.")
    )
    assert_close(study(edit_job(job, quantiles=None), 1).stacked("curves")[:, 0], expected)
    assert os.environ["LOGNAME"] == "openquake" != private_environment(tmp_path / "home")["LOGNAME"]
