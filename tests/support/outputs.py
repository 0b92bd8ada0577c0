"""The JSON keys, files and columns that the installed oq-ngmm writes, found by running each command on small inputs.

Like `offers`, it runs on any release that has the commands.
"""

import contextlib
import csv
import io
import json
import re
from pathlib import Path

import h5py
import numpy as np
import pandas as pd

from oq_ngmm.cli.main import run
from support import correlation, full, synthetic
from support.engine import small_job, write_tree

BUNDLES = Path(__file__).parents[1] / "bundle"
TYPE_3 = BUNDLES / "format_1/marginal.h5"
SCENARIOS = BUNDLES / "format_1/scenarios.csv"
BACKBONE = ("--backbone", synthetic.BACKBONE)

_KEYED_BY_DATA = ("imts", "by_event", "bundles", "dropped", "estimated", "unusable", "usable", "same_events")
"""The objects whose keys are IMTs, ids, files or reasons."""

_CELL = re.compile(r"^c\.\d+$")  # a column of the distance matrix


def keys_of(value, path=""):
    """The path of every key in a JSON value, like `imts.*.model.rmse`. A list's items share one path."""
    if isinstance(value, list):
        for item in value:
            yield from keys_of(item, f"{path}[]")
    elif isinstance(value, dict):
        for key, item in value.items():
            inner = f"{path}.{'*' if path.rpartition('.')[2] in _KEYED_BY_DATA else key}"
            yield inner.removeprefix(".")
            yield from keys_of(item, inner)


def of_file(label, path):
    """A table's columns, a JSON file's keys, or an HDF5 file's datasets and attributes."""
    yield f"{label} is written"
    if path.suffix == ".csv":
        with path.open(encoding="utf-8-sig", newline="") as file:
            header = next(row for row in csv.reader(file) if not row[0].startswith("#"))
        for name in header:
            yield f"{label} has the column {_CELL.sub('c.N', name)}"
    elif path.suffix in (".json", ".geojson"):
        yield from (f"{label} has the key {key}" for key in keys_of(json.loads(path.read_text("utf-8"))))
    elif path.suffix in (".h5", ".hdf5"):
        with h5py.File(path) as file:
            names = []
            file.visit(names.append)
            yield from (f"{label} has the dataset {name}" for name in names)
            yield from (f"{label} has the attribute {name}" for name in file.attrs)


def _run(label, *arguments, files=()):
    """Run a command in the current folder. Give the keys that it prints, and what is in some files or folders."""
    printed = io.StringIO()
    errors = io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(errors):
        code = run([str(argument) for argument in arguments])
    assert code == 0, f"{label}: {errors.getvalue()}"
    if "--json" in arguments:
        yield from (f"{label} prints {key}" for key in keys_of(json.loads(printed.getvalue())))
    for name in files:
        paths = Path(name).rglob("*.*") if Path(name).is_dir() else [Path(name)]
        for path in paths:
            yield from of_file(f"{label}: {path.as_posix()}", path)


def _write_flatfile():
    """96 simulated records with motions, residuals and a row to drop."""
    table = synthetic.records(["SA(1.0)"], events=12, stations=26, per_event=8)
    table["Zhyp"] = full.geometry(events=12, stations=26, per_event=8).Zhyp
    table["rake"] = np.repeat(np.tile([0.0, 90.0, -90.0], 4), 8)
    table.loc[0, "staLat"] = np.nan
    table.to_csv("residuals.csv", index=False)
    ln_median = -3.5 + 1.3 * (table.mag - 5) - np.log(table.Rrup / 10)
    table["SA(1.0)"] = np.exp(ln_median + table.pop("res_SA(1.0)"))
    table.to_csv("motions.csv", index=False)


def of_bundles():
    """`info`, `predict`, `export` and `import`, on the frozen bundles."""
    for path in sorted([*BUNDLES.glob("format_1/*.h5"), *BUNDLES.glob("scheme_2/*.h5")]):
        if path.stem != "correlation":
            yield from _run(f"info of {path.stem}", "info", path, "--json")
    Path("terms.csv").write_text("lon,lat,imt,mean,sd\n-117.8473,33.7883,SA(0.2),0.1,0.2\n")
    drawn = ("--branches", 2, "--sigma-cv", 0.1, "--median-shift", 0.1, "--site-term-file", "terms.csv")
    for path in (TYPE_3, BUNDLES / "scheme_2/full.h5"):
        arguments = ("predict", path, SCENARIOS, "--imt", "SA(0.2)", *drawn, "-o", "out.csv")
        yield from _run(f"predict of {path.stem}", *arguments, files=["out.csv"])
    coarse = ("--imt", "SA(0.2)", "--spacing", 0.5, "--h3-resolution", 3)
    yield from _run("export", "export", TYPE_3, *coarse, "-o", "exported", "--json", files=["exported"])
    yield from _run("import", "import", "exported", "-o", "imported.h5", "--json")


def of_flatfiles():
    """`check`, `simulate`, `fit` and `validate`."""
    _write_flatfile()
    written = ("-o", "clean.csv", "--dropped", "dropped.csv", "--json")
    yield from _run("check", "check", "motions.csv", *BACKBONE, *written, files=["clean.csv", "dropped.csv"])
    Path("simulated").mkdir()
    for model in ("type3", "full"):
        arguments = ("simulate", "residuals.csv", "--model", model, "-o", "simulated/flatfile.csv")
        yield from _run(f"simulate of {model}", *arguments, files=["simulated"])
    Path("lengths.toml").write_text('[semivariogram]\nterms = ["site"]\n')
    for label, arguments in {
        "type2": BACKBONE,
        "full": (*BACKBONE, "--model", "full"),
        "a semivariogram": (*BACKBONE, "--model", "type1", "--config", "lengths.toml"),
        "integrate": (*BACKBONE, "--model", "station", "--method", "integrate"),
        "msgwr": ("--model", "msgwr", "--bandwidths", "80,80", "--permutations", 3),
    }.items():
        yield from _run(f"fit of {label}", "fit", "motions.csv", *arguments, "-o", "model.h5", "--json")
    write_tree("tree.xml", [synthetic.BACKBONE, "AkkarEtAlRjb2014"])
    arguments = ("fit", "motions.csv", "--tree", "tree.xml", "--model", "ergodic", "-o", "fitted", "--json")
    yield from _run("fit of a tree", *arguments)
    arguments = ("validate", "motions.csv", *BACKBONE, "--model", "station", "--by", "place", "--folds", 2)
    yield from _run("validate", *arguments, "--predictions", "held.csv", "--json", files=["held.csv"])


def of_hazard():
    """`hazard`, with all that it can add."""
    job = small_job(
        "job",
        TYPE_3,
        [synthetic.BACKBONE],
        area_source_discretization=80,
        intensity_measure_types_and_levels='{"SA(0.2)": logscale(0.01, 9.0, 12)}',
    )
    asked = ("--bundle", "job/model.h5", "--branches", 32, "--reduce", 3, "--disaggregate")
    yield from _run("hazard", "hazard", job, *asked, "-o", "results", "--json", files=["results"])


def of_site_and_spectra():
    """`update` and `spectrum`, and `info` and `predict` of the bundles of scheme 3. Release 0.3 brought them."""
    scenario = pd.read_csv(SCENARIOS).head(1).assign(Zhyp=9.0, Ztor=2.0, f0=2.0)
    scenario.to_csv("scenario.csv", index=False)
    for path in sorted(BUNDLES.glob("scheme_3/*.h5")):
        yield from _run(f"info of scheme 3's {path.stem}", "info", path, "--json")
        arguments = ("predict", path, "scenario.csv", "--branches", 2, "-o", "out.csv")
        yield from _run(f"predict of scheme 3's {path.stem}", *arguments, files=["out.csv"])
    arguments = ("spectrum", BUNDLES / "scheme_3/full.h5", "scenario.csv", "--branches", 8, "-o", "spectra")
    yield from _run("spectrum", *arguments, files=["spectra"])
    _write_flatfile()
    table = pd.read_csv("motions.csv")
    is_on_site = table.ssn == table.ssn.mode()[0]
    table[is_on_site].to_csv("on_site.csv", index=False)
    table[~is_on_site].to_csv("region.csv", index=False)
    yield from _run("fit of the region", "fit", "region.csv", *BACKBONE, "--model", "full", "-o", "region.h5")
    yield from _run("update", "update", "region.h5", "on_site.csv", "-o", "site.h5", "--json")


def of_correlation():
    """The three commands of `correlation`."""
    correlation.simulated_table(3, 12, **correlation.EAS_AT_1S).to_csv("within.csv", index=False)
    imt = ("--imt", "SA(1.0)")
    for label, arguments in {
        "a table": ("within.csv", *imt),
        "each event": ("within.csv", *imt, "--by-event"),
        "a bundle": (TYPE_3, "--imt", "SA(0.2)"),
    }.items():
        yield from _run(
            f"correlation fit of {label}",
            "correlation",
            "fit",
            *arguments,
            "--model",
            "E",
            "-o",
            "c.h5",
            "--json",
        )
    arguments = ("correlation", "score", "within.csv", *imt, "-o", "events.csv", "--json")
    yield from _run("correlation score", *arguments, files=["events.csv"])
    sites = pd.DataFrame({"lon": 10 + np.arange(12) / 50, "lat": 45.0, "median": 0.1, "tau": 0.3, "phi": 0.5})
    sites.to_csv("sites.csv", index=False)
    arguments = (
        "correlation",
        "simulate",
        "sites.csv",
        *imt,
        "--model",
        "E",
        "--neighbours",
        4,
        "--fields",
        2,
    )
    yield from _run(
        "correlation simulate", *arguments, "-o", "gmfs.csv", "--json", files=["gmfs.csv", "gmfs_sites.csv"]
    )
