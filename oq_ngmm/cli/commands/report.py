"""oq-ngmm report"""

from pathlib import Path
from typing import Annotated

import typer

from oq_ngmm.base.errors import InputError
from oq_ngmm.base.files import check_writable
from oq_ngmm.cli.model_options import Bundle
from oq_ngmm.cli.output import say


def _place(text: str) -> tuple[float, float]:
    try:
        lon, lat = map(float, text.split(","))
    except ValueError as error:
        raise InputError(
            f"--site is {text!r}. Write it as LON,LAT in degrees, like -118.25,34.05."
        ) from error
    return lon, lat


def command(
    bundle: Bundle,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="REPORT.html", help="The page to write.")],
    imt: Annotated[
        str | None,
        typer.Option("--imt", metavar="IMT", help="The IMT of the maps. Default: the one nearest 1 s."),
    ] = None,
    validation: Annotated[
        Path | None, typer.Option(metavar="RESULT.json", help="Show this result of `validate -o` too.")
    ] = None,
    site: Annotated[
        str | None,
        typer.Option(
            metavar="LON,LAT",
            help="Map the path terms of `full` to this site. Default: the best-recorded station.",
        ),
    ] = None,
) -> None:
    """Write a model's maps, hyperparameters and residuals as one HTML page.

    \b
    Example:
      oq-ngmm report model.h5 --imt PGA -o report.html
    """
    from oq_ngmm.api import load
    from oq_ngmm.report.model_page import write_report

    check_writable(output, bundle, validation)
    write_report(load(bundle), output, imt, validation, None if site is None else _place(site))
    say(f"Wrote {output}.")
