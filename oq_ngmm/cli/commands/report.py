"""oq-ngmm report"""

from pathlib import Path
from typing import Annotated

import typer

from oq_ngmm.base.files import check_writable
from oq_ngmm.cli.model_options import Bundle
from oq_ngmm.cli.output import say
from oq_ngmm.cli.reader_options import parse_degrees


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
    """Write a model's maps, scaling, hyperparameters and residuals as one HTML page.

    \b
    Example:
      oq-ngmm report model.h5 --imt PGA -o report.html
    """
    from oq_ngmm.api import load
    from oq_ngmm.report.model_page import write_report

    check_writable(output, bundle, validation)
    place = None
    if site is not None:
        lon, lat = parse_degrees("--site", site, "LON,LAT", "-118.25,34.05")
        place = lon, lat
    write_report(load(bundle), output, imt, validation, place)
    say(f"Wrote {output}.")
