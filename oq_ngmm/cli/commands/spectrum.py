"""oq-ngmm spectrum"""

from pathlib import Path
from typing import Annotated

import typer

from oq_ngmm.base.errors import InputError
from oq_ngmm.cli.model_options import Bundle, ModelOptions
from oq_ngmm.cli.output import say
from oq_ngmm.cli.reader_options import ScenarioOptions


def command(
    bundle: Bundle,
    scenarios: Annotated[
        Path,
        typer.Argument(
            metavar="SCENARIOS.csv",
            help="A row an earthquake and site, as in `hazard --disaggregate`'s scenarios.csv.",
        ),
    ],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="The folder of results.")],
    options: ModelOptions,
    reader: ScenarioOptions,
    imts: Annotated[
        list[str] | None, typer.Option("--imt", metavar="IMT", help="Repeatable. Default: every fitted IMT.")
    ] = None,
    branches: Annotated[
        int, typer.Option(metavar="N", min=1, help="Take the fractiles over branches 1 to N.")
    ] = 1000,
) -> None:
    """Give each scenario's median and 84th-percentile spectra, with their epistemic fractiles.

    \b
    Example:
      oq-ngmm spectrum model.h5 scenarios.csv -o spectra
    """
    from oq_ngmm.fitting.flatfile import read_scenarios
    from oq_ngmm.geometry.scenarios import ScenarioError
    from oq_ngmm.prediction.options import Options
    from oq_ngmm.spectrum_folder import PAGE, TABLE, fill_folder

    chosen = Options(**options.keywords())
    original, table = read_scenarios(scenarios, **reader.keywords())
    try:
        fill_folder(
            bundle, original, table, output, imts, branches, chosen, [scenarios, options.site_term_file]
        )
    except ScenarioError as error:
        raise InputError(f"{scenarios}: {error}") from error
    say(f"Wrote {output / PAGE}, with {TABLE} beside it.")
