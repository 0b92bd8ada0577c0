"""oq-ngmm predict"""

from pathlib import Path
from typing import Annotated

import typer

from oq_ngmm.base.errors import InputError
from oq_ngmm.base.files import atomic_path, check_writable
from oq_ngmm.cli.model_options import Bundle, ModelOptions
from oq_ngmm.cli.output import say
from oq_ngmm.cli.reader_options import ScenarioOptions


def command(
    bundle: Bundle,
    scenarios: Annotated[Path, typer.Argument(metavar="SCENARIOS.csv", help="A row an earthquake and site.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="OUT.csv", help="The table to write.")],
    options: ModelOptions,
    reader: ScenarioOptions,
    imts: Annotated[
        list[str] | None, typer.Option("--imt", metavar="IMT", help="Repeatable. Default: every fitted IMT.")
    ] = None,
    branches: Annotated[int, typer.Option(metavar="N", min=0, help="Add branches 1 to N as columns.")] = 0,
    covariance: Annotated[
        Path | None, typer.Option(metavar="COV.npy", help="Write the joint epistemic covariance of one IMT.")
    ] = None,
) -> None:
    """Predict the adjustment, its epistemic sd and its branches for a table of scenarios.

    \b
    Example:
      oq-ngmm predict model.h5 scenarios.csv --imt PGA --branches 20 -o out.csv
    """
    import numpy as np

    from oq_ngmm.api import load
    from oq_ngmm.fitting.flatfile import read_scenarios
    from oq_ngmm.geometry.scenarios import ScenarioError
    from oq_ngmm.prediction.options import Options
    from oq_ngmm.scenario_tables import beside_scenarios, joint_covariance, predictions
    from oq_ngmm.tables import write_csv

    check_writable(output, bundle, scenarios, options.site_term_file)
    if covariance is not None:
        check_writable(covariance, bundle, scenarios, options.site_term_file, output)
    model, chosen = load(bundle), Options(**options.keywords())
    imts = model.chosen(imts)
    if covariance is not None and len(imts) > 1:
        raise InputError(f"--covariance is for one IMT. Choose it with --imt, from {', '.join(imts)}.")
    original, table = read_scenarios(scenarios, **reader.keywords())
    try:
        matrix = joint_covariance(model, table, imts[0], chosen) if covariance else None
        results = predictions(model, table, imts, branches, chosen)
    except ScenarioError as error:
        raise InputError(f"{scenarios}: {error}") from error
    write_csv(beside_scenarios(original, results), output)
    if covariance is not None and matrix is not None:
        with atomic_path(covariance) as scratch, scratch.open("wb") as file:
            np.save(file, matrix)
    say(f"Wrote {output}.")
