"""No command destroys its own input, or a file of the user's beside its output."""

import os
from dataclasses import replace

import numpy as np
import pytest

from oq_ngmm import InputError, NgmmWarning, export, load, write_logic_tree
from oq_ngmm.fitting import demo, fit_tree
from support import full, synthetic
from support.engine import write_tree

QUICK = {"spacing_degrees": 1, "h3_resolution": 2}


def contents(folder):
    paths = (path for path in folder.rglob("[!.]*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


@pytest.mark.parametrize(
    "command",
    [
        "check MINE -o MINE",
        "check MINE --dropped MINE",
        "fit MINE --backbone BooreEtAl2014 -o MINE",
        "fit other --config MINE -o MINE",
        "validate MINE -o MINE",
        "validate MINE --predictions MINE",
        "validate other --folds MINE -o MINE",
        "predict BUNDLE MINE -o MINE",
        "predict BUNDLE MINE --imt SA(1.0) -o out.csv --covariance MINE",
        "predict BUNDLE other --site-term-file MINE --imt SA(1.0) -o out.csv --covariance MINE",
        "logic-tree MINE --branches 1 -o MINE",
        "logic-tree BUNDLE --branches 1 --site-term-file MINE -o MINE",
        "report MINE -o MINE",
        "report BUNDLE --validation MINE -o MINE",
        "merge BUNDLE MINE -o MINE",
        "simulate MINE -o MINE",
        "import . -o MINE",
        "import run_stan_coefficients.csv -o MINE",
        "correlation fit MINE -o MINE",
        "correlation score MINE -o MINE",
        "correlation simulate MINE -o MINE",
    ],
)
def test_an_output_that_is_an_input_under_another_name_is_refused(
    command, cli, small_bundle, tmp_path, monkeypatch
):
    """A second link to a file is what another spelling of its name is on Windows and macOS."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.csv").write_text("mine")
    (tmp_path / "other").mkdir()
    os.link("mine.csv", "other/link.csv")
    words = " other/link.csv".join(command.rsplit(" MINE", 1)).replace("MINE", "mine.csv").split()
    done = cli(*(small_bundle if word == "BUNDLE" else word for word in words))
    assert done.code == 2 and "is also an input" in done.err
    assert contents(tmp_path) == {"mine.csv": b"mine", "other/link.csv": b"mine"}


@pytest.mark.parametrize("name", ["s_terms.csv", "s_coefficients.csv", "s_hyperparameters.json"])
def test_simulate_replaces_its_own_truth_and_not_a_users_file_of_that_name(name, cli, tmp_path):
    full.geometry(events=4).to_csv(geometry := tmp_path / "geometry.csv", index=False)
    for model in "ergodic", "full", "type3", "station":
        assert cli("simulate", geometry, "--model", model, "-o", tmp_path / "s.csv").code == 0
    (tmp_path / name).write_text("mine")
    before = contents(tmp_path)
    done = cli("simulate", geometry, "-o", tmp_path / "s.csv")
    assert done.code == 2 and name in done.err and contents(tmp_path) == before


def test_fields_replace_their_own_sites_and_not_a_users_table_of_that_name(cli, tmp_path):
    (tmp_path / "in.csv").write_text(
        "lon,lat,Vs30,median,tau,phi\n-118,34,400,0.1,0.3,0.5\n-118.1,34,400,0.1,0.3,0.5\n"
    )
    command = (
        "correlation",
        "simulate",
        tmp_path / "in.csv",
        "--model",
        "E",
        "--imt",
        "SA(1.0)",
        "-o",
        tmp_path / "g.csv",
    )
    assert [cli(*command).code for _ in range(2)] == [0, 0]
    (tmp_path / "g_sites.csv").write_text("site_id,lon,lat\n0,-118,34\n")
    before = contents(tmp_path)
    done = cli(*command)
    assert done.code == 2 and "g_sites.csv" in done.err and contents(tmp_path) == before


@pytest.mark.parametrize(
    "name", ["cellinfo.csv", "SA_1.0_stan_coefficients.csv", "SA_0.2_map.csv", "grid_adjusted.hdf5"]
)
def test_export_refuses_to_write_over_a_users_file(name, small_model, tmp_path):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=name):
        export(small_model, tmp_path, **QUICK)
    assert contents(tmp_path) == {name: b"mine"}


@pytest.mark.parametrize("record", ["kept", "none, as in 0.2"])
def test_another_models_export_takes_the_place_of_the_first(record, small_model, full_model, tmp_path):
    export(small_model, tmp_path, **QUICK)
    if record != "kept":
        (tmp_path / ".oq-ngmm-export.json").unlink()
    (tmp_path / "Italy_map.csv").write_bytes((tmp_path / "SA_0.2_map.csv").read_bytes())
    with pytest.warns(NgmmWarning, match="of an earlier one are removed"):
        export(full_model, tmp_path, "csv", imts="SA(1.0)", **QUICK)
    assert contents(tmp_path).keys() == {"SA_1.0_map.csv", "Italy_map.csv"}


def test_exports_of_one_bundle_add_up(small_bundle, tmp_path):
    written = [export(load(small_bundle), tmp_path, kind, **QUICK) for kind in ("csv", "geojson", "csv")]
    assert contents(tmp_path).keys() == {path.name for paths in written for path in paths}


@pytest.fixture
def fit_into(tmp_path):
    records = synthetic.records(["PGA"]).assign(Vs30=400)
    tree = write_tree(tmp_path / "old.xml", [synthetic.BACKBONE])

    def fit(folder, level=0.02):
        motions = records.assign(PGA=level * np.exp(records["res_PGA"])).drop(columns="res_PGA")
        return fit_tree(motions, tree, folder, model="ergodic")

    return fit


def test_a_second_fit_of_a_tree_replaces_the_first_ones_bundles(fit_into, tmp_path):
    fit_into(folder := tmp_path / "out")
    first = contents(folder)
    fit_into(folder, 0.03)
    assert contents(folder).keys() == first.keys() == {"tree.xml", "BooreEtAl2014.h5"}
    assert contents(folder)["BooreEtAl2014.h5"] != first["BooreEtAl2014.h5"]
    (folder / ".oq-ngmm-fit.json").unlink()  # as 0.2 left it
    [name] = fit_into(folder, 0.04).models
    assert name in (folder / "tree.xml").read_text() and name != "BooreEtAl2014.h5"


def test_a_fit_of_a_tree_refuses_to_write_over_a_users_tree(fit_into, tmp_path):
    mine = write_tree(tmp_path / "tree.xml", ["AkkarEtAlRjb2014"]).read_bytes()
    with pytest.raises(InputError, match=r"tree\.xml"):
        fit_into(tmp_path)
    assert (tmp_path / "tree.xml").read_bytes() == mine


def test_two_bundles_whose_names_differ_in_case_alone_get_two_files_on_any_disk(small_model, tmp_path):
    paths = [tmp_path / "a/Model.h5", tmp_path / "b/model.h5"]
    for path, note in zip(paths, "ab", strict=True):
        replace(small_model, provenance={**small_model.provenance, "note": note}).save(path)
    write_logic_tree(paths, tmp_path / "out/tree.xml", 1)
    assert len({name.casefold() for name in contents(tmp_path / "out")}) == 3


@pytest.mark.parametrize("record", ["kept", "none, as in 0.2"])
def test_the_demo_runs_again_in_its_folder_but_not_over_a_job_that_was_edited(record, tmp_path, monkeypatch):
    """It stops after copying its jobs. .ci/install runs it whole."""

    def only_the_files(folder, *_):
        for name, content in {**demo._jobs(), "SYNTHETIC.txt": b"", "report.html": b""}.items():
            demo.write_bytes(folder / name, content)

    def run():
        demo.run_demo(tmp_path)
        if record != "kept":
            (tmp_path / ".oq-ngmm-demo.json").unlink()

    monkeypatch.setattr(demo, "_run", only_the_files)
    run()
    (tmp_path / "site_study/mine.ini").write_text("mine")
    run()
    (job := tmp_path / "site_study/job.ini").write_text("edited")
    os.utime(job, (job.stat().st_mtime + 1,) * 2)
    with pytest.raises(InputError, match=r"site_study/job\.ini"):
        run()
    assert job.read_text() == "edited" and (tmp_path / "site_study/mine.ini").exists()
