"""oq-ngmm demo"""

from pathlib import Path
from typing import Annotated

import typer

from oq_ngmm.cli.commands.hazard import UntestedEngine
from oq_ngmm.cli.output import say


def command(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="A new folder for its files.")] = Path(
        "demo"
    ),
    untested_engine: UntestedEngine = False,
) -> None:
    """Go from synthetic records to hazard fractiles in the stock engine, and write both reports.

    \b
    Example:
      oq-ngmm demo
    """
    from oq_ngmm.engine.runtime.startup import import_engine

    import_engine()
    from oq_ngmm.fitting.demo import run_demo

    made = run_demo(folder, say, untested_engine=untested_engine)
    print(f"The ergodic and non-ergodic curves, from synthetic data: {made.picture}")
    print(f"The model's report: {made.model_report}\nThe hazard report: {made.hazard_report}")
