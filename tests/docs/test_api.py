"""The public API explains itself: to `help`, to `dir` and to mypy."""

import importlib
import inspect
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PACKAGES = {
    "oq_ngmm": {"load", "Model", "Term", "site_hazard", "write_logic_tree", "NonErgodicGMPE"},
    "oq_ngmm.fitting": {"fit", "read_flatfile", "validate", "simulate", "with_residuals"},
    "oq_ngmm.report": {"plot_term", "plot_curves", "write_report"},
    "oq_ngmm.correlation": {"Correlation", "published", "load_correlation"},
    "oq_ngmm.fitting.correlation": {"fit_correlation", "read_residuals", "score"},
}


def callables_of(package):
    """Its public functions and classes by name, with the methods that `Model` and `HazardResult` define."""
    module = importlib.import_module(package)
    found = {name: inspect.unwrap(getattr(module, name)) for name in module.__all__}
    for owner in {"Model", "HazardResult"} & set(found):
        methods = {name: each for name, each in vars(found[owner]).items() if inspect.isfunction(each)}
        found |= {f"{owner}.{name}": each for name, each in methods.items() if not name.startswith("_")}
    return {name: each for name, each in found.items() if inspect.isfunction(each) or inspect.isclass(each)}


def signature_of(thing):
    """A class's is its constructor's, whatever its metaclass does. One that Python supplies has none."""
    function = thing
    if inspect.isclass(thing):
        function = thing.__init__ if inspect.isfunction(thing.__init__) else thing.__new__
    return inspect.signature(function) if inspect.isfunction(function) else inspect.Signature()


def undocumented(thing):
    """The arguments that have no line under `Args:` or `Attributes:`, and `Returns` if that is wanting."""
    text, signature = inspect.cleandoc(thing.__doc__ or ""), signature_of(thing)
    if not text or text.startswith(f"{thing.__name__}("):  # a dataclass writes that one for itself
        return ["a docstring"]
    sections = "".join(re.findall(r"^(?:Args|Attributes):\n((?: .*\n?)+)", text, re.MULTILINE))
    described = set(re.findall(r"\w+", " ".join(re.findall(r"^    ([\w*, ]+): \S", sections, re.MULTILINE))))
    wanting = [name for name in signature.parameters if name not in {*described, "self", "_cls"}]
    gives = inspect.isfunction(thing) and signature.return_annotation not in (None, "None")
    return wanting + ["Returns"] * (gives and not re.search(r"^Returns:\n +\S", text, re.MULTILINE))


def test_an_argument_that_is_only_mentioned_is_not_documented():
    def area(width: float, height: float) -> float:
        """Returns the width times the height.

        Args:
            width: in km, like the height.
        """

    assert undocumented(area) == ["height", "Returns"]


@pytest.mark.parametrize("package", PACKAGES)
def test_each_public_docstring_names_its_arguments_and_its_result(package):
    found = callables_of(package)
    assert set(found) >= PACKAGES[package]
    assert {name: wanting for name, each in found.items() if (wanting := undocumented(each))} == {}


@pytest.mark.parametrize("package", PACKAGES)
def test_dir_shows_the_public_names_before_any_is_used(package):
    code = f"import {package} as package; print(*dir(package))"
    shown = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert set(shown.split()) >= PACKAGES[package] | set(importlib.import_module(package).__all__)


SCRIPT = """\
import pandas as pd

import oq_ngmm as ngmm
from oq_ngmm.correlation import published
from oq_ngmm.fitting import fit, read_flatfile, validate
from oq_ngmm.fitting.correlation import fit_correlation, read_residuals
from oq_ngmm.report import plot_curves, plot_term, plot_validation, write_report

kernel = ngmm.Exponential(length_km=30) + ngmm.Independent()
terms = [ngmm.Term("site", ngmm.One(), ngmm.Station(), kernel)]
records = read_flatfile("esm.csv", min_mag=4.5)
fitted = fit(records, "KothaEtAl2020ESHM20", imts=["SA(0.2)"], model=terms)
fitted.save("model.h5")
scores = validate(records, "KothaEtAl2020ESHM20", folds=3, model="type1").summary()
model, scenarios = ngmm.load("model.h5"), pd.DataFrame()
predictions = model.predict(scenarios, "SA(0.2)", branches=5, seed=1)
covariance = model.covariance(scenarios, "SA(0.2)")
info = model.info()
ngmm.write_logic_tree("model.h5", "tree.xml", 20, sigma="backbone")
result = ngmm.site_hazard("job.ini", "results", 1000, bundle="model.h5", station_radius=0.5)
spectra, about, summary = result.uhs, result.about, result.summary()
maps = ngmm.term_maps(model, "SA(0.2)", ngmm.grid_over(model, 0.1))
mean, sd = ngmm.coefficient_at(model, "site", "SA(0.2)", 13.4, 42.3)
files = ngmm.export(model, "maps", "geojson")
figures = plot_term(model, "SA(0.2)", "site"), plot_curves(result), plot_validation(scores)
write_report(model, "report.html", validation=scores)
correlations = fit_correlation(read_residuals("residuals.csv"), "E"), published("EAS")
"""
REVEALED = """
kernel terms records fitted scores model predictions covariance info result spectra about summary maps mean
files figures correlations read_flatfile fit validate model.predict model.covariance ngmm.Term ngmm.Exponential
ngmm.write_logic_tree ngmm.site_hazard ngmm.export plot_term plot_validation write_report fit_correlation
"""
WRONG = [
    "read_flatfile(3)",
    'read_flatfile("esm.csv", min_mag="4.5")',
    'fit(records, "BooreEtAl2014", imts=0.2)',
    'validate(records, "BooreEtAl2014", by=1)',
    "ngmm.load(model)",
    'model.predict(scenarios, branches="5")',
    "model.predict(scenarios, sed=1)",
    "model.covariance(scenarios, 0.2)",
    'ngmm.write_logic_tree("model.h5", "tree.xml", 20, sigma="ergodic")',
    'ngmm.site_hazard("job.ini", "results", 1000, seed="1")',
    'ngmm.Term("site", ngmm.Station(), ngmm.One(), kernel)',
    'ngmm.Exponential(length_km="30")',
    'plot_term("model.h5", "PGA", "site")',
    "plot_curves(model)",
    "ngmm.site_hazzard",
]
NUMPYS_OWN = r"tuple\[Any, \.\.\.\]|(floating|integer|dtype)\[Any\]"  # any shape, and any precision


@pytest.fixture(scope="module")
def mypy_says(tmp_path_factory):
    """Strict mypy's messages for each line of the script, of its revealed types and of the wrong calls."""
    folder = tmp_path_factory.mktemp("typed")
    for name, place in (("oq_ngmm", "oq_ngmm"), ("fitting", "oq_ngmm/fitting")):
        shutil.copytree(ROOT / name, folder / place, ignore=shutil.ignore_patterns("__pycache__"))
    # pandas ships no types. With these, a table that is Any is so by our fault.
    (folder / "pandas.pyi").write_text("class DataFrame: ...\nclass Series: ...\n")
    lines = [*SCRIPT.splitlines(), *(f"reveal_type({name})" for name in REVEALED.split()), *WRONG]
    (folder / "script.py").write_text("\n".join(lines))
    options = "--strict", "--follow-imports=silent", "--cache-dir", os.devnull, "--config-file", ""
    done = subprocess.run(
        [sys.executable, "-m", "mypy", *options, "script.py"], cwd=folder, capture_output=True, text=True
    )
    assert "checked 1 source file" in done.stdout, done.stdout + done.stderr
    said = dict.fromkeys(lines, "")
    for number, message in re.findall(r"^script\.py:(\d+): (.*)", done.stdout, re.MULTILINE):
        said[lines[int(number) - 1]] += message
    return said


@pytest.mark.slow
def test_a_script_of_the_public_names_passes_strict_mypy(mypy_says):
    assert {line: mypy_says[line] for line in SCRIPT.splitlines() if mypy_says[line]} == {}


@pytest.mark.slow
def test_mypy_sees_no_any_from_us(mypy_says):
    types = {name: re.sub(NUMPYS_OWN, "", mypy_says[f"reveal_type({name})"]) for name in REVEALED.split()}
    assert all(text.startswith("note: Revealed type") for text in types.values())
    assert [name for name, text in types.items() if re.search(r"\bAny\b", text)] == []


@pytest.mark.slow
def test_mypy_refuses_each_wrong_argument(mypy_says):
    assert [line for line in WRONG if not mypy_says[line].startswith("error")] == []
