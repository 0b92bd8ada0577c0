"""The guard of format version 1: a bundle of each kind, from simulated data, and what it predicted when written.

These files are never made again. A new kind gets a new file in another folder, with `remember`.
A failure here is a broken promise.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from oq_ngmm import load
from oq_ngmm.correlation import load_correlation
from oq_ngmm.posterior.kinds import KINDS
from oq_ngmm.report import write_report

FOLDER = Path(__file__).parent / "format_1"
FROZEN = [FOLDER, *(Path(__file__).parent / name for name in ("scheme_2", "scheme_3"))]
BUNDLES = sorted(
    path for folder in FROZEN for path in folder.glob("*.h5") if path.stem not in ("correlation", "iterative")
)

ILL_CONDITIONED = {"form": 1e-8, "landwehr": 1e-7, "site_parameter": 1e-6}
"""The wide priors of a form amplify rounding. Release 0.2 itself differs from these files by 5e-10 and 2e-8.
So do the phases of a site that has no value of a parameter, and lies very far along its axis."""


def rounding_of(stored):
    """Half a unit in the last of the ten digits that the files hold."""
    exponent = np.floor(np.log10(np.maximum(stored.abs().to_numpy(float), 1e-30)))
    return 0.5 * 10 ** (exponent - 9)


def predictions(model):
    scenarios = pd.read_csv(FOLDER / "scenarios.csv")
    if "Zhyp" in model.spec.columns and "Zhyp" not in scenarios:
        scenarios["Zhyp"] = 9.0
    imts = [*model.imts, "SA(0.3)"] if len(model.imts) > 1 else model.imts
    if model.fourier:
        imts = [model.imts[0], *model.period_fits]
    for name in model.spec.site_parameters:  # at a station's own value, and unknown
        scenarios[name] = model.records[name].dropna().iloc[0]
        scenarios[name] = scenarios[name].where(scenarios.index % 3 > 0)
    bounded = model.backbone is not None and model.spec.backbone_attenuation is not None
    table = model.predict(scenarios, imts, branches=300, seed=7, bound_attenuation=bounded, medians=False)
    unkept = [f"branch_{number}" for number in range(1, 301) if number not in (1, 2, 64, 65, 300)]
    table["outside"] = table["outside"].where(table["outside"] != "")  # as an empty cell is read
    return table.drop(columns=[*scenarios, *unkept])


def remember(model, path):
    model.save(path)
    predictions(load(path)).to_csv(path.with_suffix(".csv"), index=False, float_format="%.10g")


@pytest.mark.engine  # their environments have other versions of NumPy, SciPy, pandas and numba
@pytest.mark.parametrize("path", BUNDLES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_released_bundle_gives_the_predictions_and_branches_that_it_gave(path):
    expected = pd.read_csv(path.with_suffix(".csv"))
    found = predictions(load(path))[list(expected)]
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=0, atol=1e-6)  # text and gaps too
    stored = expected.select_dtypes("number").dropna(axis=1, how="all")
    errors = (found[list(stored)] - stored).abs() - rounding_of(stored)
    assert errors.max(axis=None) <= ILL_CONDITIONED.get(path.stem, 1e-10)


@pytest.mark.engine
def test_a_released_iterative_bundle_gives_them_to_its_tolerance():
    expected = pd.read_csv(FROZEN[2] / "iterative.csv").select_dtypes("number")
    found = predictions(load(FROZEN[2] / "iterative.h5"))[list(expected)]
    assert found.pop("epistemic_sd").to_numpy() == pytest.approx(expected.pop("epistemic_sd"), rel=0.02)
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=0, atol=2e-4)


def test_every_kind_of_posterior_and_method_is_guarded():
    models = [load(path) for path in BUNDLES]
    assert {model.posterior_kind for model in models} == set(KINDS)
    assert {"marginal", "integrate", "stan"} <= {model.method for model in models}


def test_a_released_correlation_file_gives_the_parameters_that_it_gave():
    expected = pd.read_csv(FOLDER / "correlation.csv").iloc[0]
    found = load_correlation(FOLDER / "correlation.h5").at("SA(1.0)")
    assert dict(found.values) == pytest.approx(dict(expected))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["stan", "msgwr", "imported", "paths"])
def test_the_report_suits_every_kind_of_bundle(name, tmp_path):
    write_report(load(FOLDER / f"{name}.h5"), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert ("chains after warm-up" in page) == (name == "stan")
    assert " nan" not in page and ">nan" not in page
