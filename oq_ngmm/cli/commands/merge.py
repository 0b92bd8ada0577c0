"""oq-ngmm merge"""

from pathlib import Path
from typing import Annotated

import typer

from oq_ngmm.base.files import check_writable
from oq_ngmm.cli.output import say


def command(
    bundles: Annotated[
        list[Path], typer.Argument(metavar="MODEL.h5...", help="The same model at other IMTs.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="MERGED.h5", help="The bundle to write.")],
) -> None:
    """Join bundles whose IMTs were fitted apart, and restore their correlation across periods.

    \b
    Example:
      oq-ngmm merge short.h5 long.h5 -o model.h5
    """
    from oq_ngmm.api import load
    from oq_ngmm.bundle.merge import merge

    check_writable(output, *bundles)
    model = merge([load(path) for path in bundles], [str(path) for path in bundles])
    model.save(output)
    say(f"Wrote {output}, with {', '.join(model.imts)}. Each keeps its own hyperparameters and medians.")
