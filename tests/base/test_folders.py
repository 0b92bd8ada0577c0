"""A command's folder holds one run, and the user's files there are never touched."""

import json
import shutil

import pytest

from oq_ngmm import InputError, NgmmWarning
from oq_ngmm.base.files import write_text
from oq_ngmm.base.folders import OutputFolder


def contents(folder):
    paths = (path for path in folder.rglob("*") if path.is_file() and not path.name.startswith(".oq-ngmm"))
    return {path.relative_to(folder).as_posix(): path.read_text() for path in paths}


def run(folder, files, command="test", meanwhile=lambda: None, inputs=()):
    output = OutputFolder(folder, command, lambda _: ())
    output.spare(*inputs)
    output.check(list(files))
    with output.staging() as stage:
        meanwhile()
        for name, text in files.items():
            write_text(stage / name, text)
        with output.replacing(stage):
            pass


def test_a_second_run_takes_the_first_ones_place_and_leaves_the_users_files(tmp_path):
    write_text(tmp_path / "sub/mine.csv", "mine")
    run(tmp_path, {"a": "1", "sub/b": "1"})
    with pytest.warns(NgmmWarning, match="removed: sub/b"):
        run(tmp_path, {"a": "2", "c": "2"})
    assert contents(tmp_path) == {"a": "2", "c": "2", "sub/mine.csv": "mine"}


@pytest.mark.parametrize("how", ["put there", "edited", "another command's", "a link", "an input"])
def test_a_file_in_the_way_is_refused_before_the_work(tmp_path, how):
    folder = tmp_path / "out"
    run(folder, {"b" if how == "put there" else "a": "1"}, "other" if how == "another command's" else "test")
    if how in ("put there", "edited"):
        (folder / "a").write_text("mine")
    elif how == "a link":
        (folder / "a").symlink_to(shutil.move(folder / "a", tmp_path / "kept"))
    before = contents(folder)
    with pytest.raises(InputError, match=r"\ba\b"):
        run(folder, {"a": "2"}, meanwhile=pytest.fail, inputs=[folder / "a"] if how == "an input" else [])
    assert contents(folder) == before


def test_an_earlier_result_that_was_edited_or_is_in_use_stays(tmp_path):
    run(tmp_path, {"edited": "1", "used": "1"})
    (tmp_path / "edited").write_text("mine")
    with pytest.warns(NgmmWarning, match="were changed and so stay: edited"):
        run(tmp_path, {"a": "2"}, inputs=[tmp_path / "used"])
    run(tmp_path, {"a": "3"})
    assert contents(tmp_path) == {"a": "3", "edited": "mine", "used": "1"}


def test_a_file_that_appears_during_the_run_is_kept_and_so_are_the_results(tmp_path):
    with pytest.raises(InputError, match="results are kept in"):
        run(tmp_path, {"a": "1"}, meanwhile=lambda: (tmp_path / "a").write_text("mine"))
    [saved] = tmp_path.glob("unplaced-*")
    assert contents(tmp_path) == {"a": "mine", f"{saved.name}/a": "1"}


def test_of_two_runs_at_once_the_later_one_alone_is_in_the_folder(tmp_path):
    with pytest.raises(InputError, match="Another run has taken"):
        run(tmp_path, {"a": "1", "b": "1"}, meanwhile=lambda: run(tmp_path, {"a": "2"}))
    assert contents(tmp_path) == {"a": "2"}


def test_wherever_a_run_is_killed_the_folder_holds_one_run_and_the_next_one_works(tmp_path, monkeypatch):
    """A copy of the folder before each step on the disk is what a kill at that step would leave."""
    folder = tmp_path / "out"
    run(folder, {"a": "old", "b": "old", "sub/c": "old"})
    states = []

    def after_a_copy(step):
        def copy_first(*arguments, **keywords):
            states.append(shutil.copytree(folder, tmp_path / str(len(states))))
            return step(*arguments, **keywords)

        return copy_first

    with monkeypatch.context() as patch:
        for owner, name in ((shutil, "move"), (type(folder), "unlink"), (type(folder), "replace")):
            patch.setattr(owner, name, after_a_copy(getattr(owner, name)))
        run(folder, {"a": "new", "d": "new", "sub/c": "new"})
    assert len(states) > 10
    for state in states:
        results = [text for name, text in contents(state).items() if name in ("a", "b", "d", "sub/c")]
        assert len(set(results)) <= 1
        assert len(results) == 3 or (state / "UNFINISHED-test.txt").exists()
        run(state, {"a": "last", "d": "last"})
        assert contents(state) == {"a": "last", "d": "last"}


def test_a_record_cannot_name_files_outside_its_folder(tmp_path):
    (tmp_path / "mine").write_text("mine")
    record = {"subject": None, "files": {"../mine": None, str(tmp_path / "mine"): None}}
    write_text(tmp_path / "out/.oq-ngmm-test.json", json.dumps(record))
    run(tmp_path / "out", {"a": "1"})
    assert (tmp_path / "mine").read_text() == "mine"
