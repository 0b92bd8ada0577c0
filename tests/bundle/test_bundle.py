import errno
import json
import os
import subprocess
import sys

import h5py
import numpy as np
import pandas as pd
import pytest

from oq_ngmm import InputError, load, merge
from oq_ngmm.bundle import container
from oq_ngmm.bundle.format import KIND
from oq_ngmm.fitting import fit
from support import synthetic
from support.branches import probes
from support.synthetic import BACKBONE


def predictions(model):
    return model.predict(probes(model), branches=3, medians=False)


@pytest.fixture
def copy(small_bundle, tmp_path):
    (tmp_path / "m.h5").write_bytes(small_bundle.read_bytes())
    return tmp_path / "m.h5"


def test_a_saved_model_predicts_as_it_did(tmp_path):
    table = synthetic.records().replace({"ssn": {"s1": "Città <1>", "s2": "007"}})
    model = fit(table, BACKBONE, model="type3", config={"sigma": {"hinges": [4, 5]}, "cells": {"km": 40}})
    model.save(tmp_path / "m.h5")
    loaded = load(tmp_path / "m.h5")
    pd.testing.assert_frame_equal(predictions(loaded), predictions(model))
    assert json.dumps(loaded.info()["imts"]) == json.dumps(model.info()["imts"])
    assert {"Città <1>", "007"} <= set(loaded.records.ssn)


def test_info_gives_the_promised_keys_without_importing_the_engine(small_bundle):
    code = "import sys; from oq_ngmm.cli.main import run; run(sys.argv[1:]); assert 'openquake' not in sys.modules"
    info = json.loads(subprocess.check_output([sys.executable, "-c", code, "info", small_bundle, "--json"]))
    assert [info[key] for key in ("format_version", "backbone", "model", "method")] == [
        1,
        BACKBONE,
        "type2",
        "marginal",
    ]
    fitted = info["imts"]["SA(1.0)"]
    assert (fitted["records"], fitted["events"], fitted["stations"]) == (336, 24, 40)
    assert fitted["hyperparameters"]["phi0"]["value"] == fitted["phi0"]
    assert all(each["sd"] > 0 for each in fitted["hyperparameters"].values())


def test_a_changed_or_missing_byte_is_refused_or_changes_nothing(copy, small_model):
    content, expected, refused = copy.read_bytes(), predictions(small_model), 0
    for position in np.random.default_rng(0).integers(len(content), size=60):
        for damaged in (
            content[:position],
            content[:position] + bytes([content[position] ^ 0x55]) + content[position + 1 :],
        ):
            copy.write_bytes(damaged)
            try:
                pd.testing.assert_frame_equal(predictions(load(copy)), expected)
            except InputError as error:
                assert "m.h5" in str(error)
                refused += 1
    assert refused > 80


def test_an_edited_value_fails_the_checksum(copy):
    with h5py.File(copy, "r+") as file:
        file["imts/SA(1.0)/response"][0] += 0.01
    with pytest.raises(InputError, match="checksum does not match"):
        load(copy)


def test_a_newer_or_foreign_file_is_refused_as_such(copy, cli):
    with h5py.File(copy, "r+") as file:
        file.attrs["format_version"] = 3
    assert "format version 3, and this oq-ngmm reads up to 2" in cli("info", copy).err
    h5py.File(copy, "w").close()
    assert "an HDF5 file of another program" in cli("info", copy).err
    copy.write_text("eqid,ssn\n")
    done = cli("info", copy)
    assert (done.code, "not HDF5" in done.err, "Traceback" in done.err) == (2, True, False)


@pytest.mark.parametrize("kind", ["external link", "soft link", "external storage", "virtual", "reference"])
def test_nothing_that_leads_out_of_the_file_is_followed(copy, tmp_path, kind):
    other = str(tmp_path / "other.h5")
    with h5py.File(copy, "r+") as file:
        if kind == "external link":
            file["records/x"] = h5py.ExternalLink(other, "/x")
        elif kind == "soft link":
            file["records/x"] = h5py.SoftLink("/meta")
        elif kind == "external storage":
            file.create_dataset("x", (4,), "u1", external=[(other, 0, 4)])
        elif kind == "virtual":
            layout = h5py.VirtualLayout((4,), "f8")
            layout[:] = h5py.VirtualSource(other, "x", (4,))
            file.create_virtual_dataset("x", layout)
        else:
            file.create_dataset("x", (1,), h5py.ref_dtype)
    with pytest.raises(InputError, match=r"will not (follow|read)"):
        load(copy)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda meta: meta["model"]["terms"][0].update(predictor="os.system"), "Choose from: one"),
        (lambda meta: meta.update(posterior_kind="os:system"), "newer than this release"),
        (lambda meta: meta.update(projection="+proj=merc +nadgrids=/etc/x"), "refers to other files"),
        (lambda meta: meta["imts"]["SA(1.0)"]["values"].update(phi0=-1), "phi0 of SA"),
        (lambda meta: meta.pop("imts"), "not a whole bundle"),
    ],
)
def test_a_bundle_with_a_right_checksum_and_wrong_content_is_refused(copy, change, message):
    meta, arrays = container.read_container(copy, KIND, 1)
    change(meta)
    container.write_container(copy, KIND, 1, meta, arrays)
    with pytest.raises(InputError, match=message):
        load(copy)


@pytest.mark.parametrize(
    ("trouble", "code"),
    [
        ("import os; os.fsync = lambda _: os.kill(os.getpid(), 9)", -9),
        ("import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (5000, 5000))", 1),
    ],
    ids=["killed while writing", "no room on the disk"],
)
def test_a_write_that_fails_leaves_the_earlier_bundle_whole(copy, small_bundle, trouble, code):
    script = f"import sys, dataclasses, oq_ngmm; m = oq_ngmm.load(sys.argv[1])\n{trouble}\n"
    script += "dataclasses.replace(m, method='other').save(sys.argv[1])"
    done = subprocess.run([sys.executable, "-B", "-c", script, copy], capture_output=True, text=True)
    assert done.returncode == code
    assert copy.read_bytes() == small_bundle.read_bytes()
    if code == 1:
        assert f"cannot be written: {os.strerror(errno.EFBIG)}" in done.stderr
        assert os.listdir(copy.parent) == ["m.h5"]


@pytest.mark.parametrize("output", ["/proc/m.h5", "m.h5/inside.h5", ".", "absent.csv"])
def test_an_output_that_cannot_be_written_is_reported_before_the_flatfile_is_read(
    cli, copy, monkeypatch, output
):
    monkeypatch.chdir(copy.parent)
    done = cli("fit", "absent.csv", "--backbone", BACKBONE, "-o", output)
    assert done.code == 2
    assert any(words in done.err for words in ("cannot be written", "is a folder", "also an input"))


def test_merged_bundles_equal_the_joint_fit(cli, tmp_path):
    table = synthetic.records()
    table.loc[:40, "res_SA(1.0)"] = table.loc[300:, "res_SA(0.2)"] = np.nan
    fixed = {"fixed": synthetic.TRUTH}
    for name, imt in (("long", "SA(1.0)"), ("short", "SA(0.2)")):
        fit(table, BACKBONE, imts=imt, config=fixed).save(tmp_path / f"{name}.h5")
    assert cli("merge", tmp_path / "long.h5", tmp_path / "short.h5", "-o", tmp_path / "both.h5").code == 0
    merged, joint = load(tmp_path / "both.h5"), fit(table, BACKBONE, config=fixed)
    assert merged.correlations["(record)"][0, 1] > 0.6
    pd.testing.assert_frame_equal(predictions(merged), predictions(joint), atol=1e-9)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"model": "type1"}, "differ in their model"),
        ({"backbone": "AkkarEtAlRjb2014"}, "their backbone"),
        ({}, "both have"),
    ],
)
def test_bundles_that_do_not_belong_together_are_not_merged(small_model, other, message):
    with pytest.raises(InputError, match=message):
        merge([small_model, fit(synthetic.records(), **{"backbone": BACKBONE} | other)])


def test_info_imports_nothing_that_computes(small_bundle):
    code = f"from oq_ngmm.cli.main import run; run(['info', {str(small_bundle)!r}]); import sys; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "oq_ngmm.bundle.summary" in loaded
    assert not {"numba", "scipy.sparse", "scipy.spatial", "openquake.hazardlib"} & set(loaded)
