"""`spectrum`, from a table of scenarios to its folder of results."""

from collections.abc import Iterable
from pathlib import Path
from typing import Unpack

import pandas as pd

from oq_ngmm.api import Model, load
from oq_ngmm.base.checks import known_keywords
from oq_ngmm.base.errors import noting_warnings, warn
from oq_ngmm.base.files import PathLike
from oq_ngmm.base.folders import OutputFolder
from oq_ngmm.prediction.keywords import ModelKeywords
from oq_ngmm.prediction.options import Options
from oq_ngmm.report.spectrum_page import coverage_cautions, write_spectrum_report
from oq_ngmm.scenario_spectra import scenario_spectra
from oq_ngmm.tables import write_csv
from oq_ngmm.tables.canonical import checked_scenarios

TABLE = "spectra.csv"
PAGE = "report.html"


def fill_folder(
    model: Model | PathLike,
    original: pd.DataFrame,
    table: pd.DataFrame,
    folder: PathLike,
    imts: str | Iterable[str] | None,
    branches: int,
    options: Options,
    inputs: Iterable[PathLike | None] = (),
) -> pd.DataFrame:
    """`write_spectra` for scenarios that were read already. `inputs` are files that must not be replaced."""
    output = OutputFolder(folder, "spectrum", lambda _: ())
    output.spare(*inputs)
    about: dict[str, object] = {}
    if not isinstance(model, Model):
        output.spare(model)
        about["bundle"] = Path(model).name
        model = load(model)
    output.check([TABLE, PAGE])
    with noting_warnings() as noted:
        spectra = scenario_spectra(model, original, table, model.chosen(imts), branches, options)
        for caution in coverage_cautions(spectra):
            warn(caution)
    about |= {
        "model": model.spec.name,
        "backbone": model.backbone and model.backbone.text,
        "form": model.form,
        "component": model.component,
        "flatfile": model.provenance.get("flatfile"),
        "branches": branches,
        "options": {name: str(value) for name, value in options.arguments().items()},
    }
    with output.staging() as stage:
        write_csv(spectra, stage / TABLE)
        write_spectrum_report(spectra, table, about, noted, stage / PAGE)
        with output.replacing(stage):
            return spectra


def write_spectra(
    model: Model | PathLike,
    scenarios: pd.DataFrame,
    folder: PathLike,
    imts: str | Iterable[str] | None = None,
    *,
    branches: int = 1000,
    **options: Unpack[ModelKeywords],
) -> pd.DataFrame:
    """Write the scenarios' spectra as a table and a page.

    Args:
        model: a model, or its bundle.
        scenarios: a row for each earthquake and site, as for `Model.spectrum`.
        folder: where spectra.csv and report.html go. They replace an earlier run's, and no other file is touched.
        imts: as for `Model.predict`. By default, all that were fitted.
        branches: how many the fractiles are taken over.
        **options: the GSIM's, like `seed`, `sigma` and `site_term`. `ModelKeywords` lists them.

    Returns:
        The table, as `Model.spectrum` gives it: motions in g, or cm/s for PGV.

    Raises:
        InputError: if a scenario lacks what the model needs, or a file in `folder` is in the way.

    Example:
        >>> import os, tempfile
        >>> from oq_ngmm.fitting.examples import example_model
        >>> model = example_model("PGA", "SA(1.0)")
        >>> scenarios = model.records[:1].assign(Rjb=93, Vs30=400, rake=0)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     spectra = write_spectra(model, scenarios, folder, branches=128)
        ...     os.path.exists(f"{folder}/report.html"), len(spectra)
        (True, 2)
    """
    known_keywords("write_spectra", options, ["imts", "branches", *ModelKeywords.__annotations__])
    table = checked_scenarios(scenarios)
    inputs = [options.get("site_term_file")]
    return fill_folder(
        model, pd.DataFrame(scenarios), table, folder, imts, branches, Options(**options), inputs
    )
