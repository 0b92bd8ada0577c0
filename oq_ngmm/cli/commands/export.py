"""oq-ngmm export"""

from pathlib import Path
from typing import Annotated

import typer

from oq_ngmm.cli.model_options import Bundle
from oq_ngmm.cli.output import JsonFlag, print_json
from oq_ngmm.cli.reader_options import parse_region


def command(
    bundle: Bundle,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="The folder to write into.")],
    formats: Annotated[
        list[str] | None,
        typer.Option(
            "--format",
            metavar="NAME",
            help="ngmm_tools, csv, geojson or grid_adjusted. Repeatable. Default: all that suit the model.",
        ),
    ] = None,
    imts: Annotated[
        list[str] | None, typer.Option("--imt", metavar="IMT", help="Repeatable. Default: every fitted IMT.")
    ] = None,
    spacing: Annotated[
        float | None, typer.Option(metavar="DEGREES", help="Of the maps. Default: up to 160 pixels across.")
    ] = None,
    region: Annotated[
        str | None, typer.Option(metavar="W,S,E,N", help="Of the maps and grids. Default: the records'.")
    ] = None,
    h3_resolution: Annotated[int, typer.Option(metavar="N", help="Of GridAdjustedGMPE's cells.")] = 6,
    with_constant: Annotated[
        bool, typer.Option("--with-constant", help="Give GridAdjustedGMPE the constant too.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Write a model as ngmm_tools' tables, as maps for QGIS, and as grids for GridAdjustedGMPE.

    \b
    Example:
      oq-ngmm export model.h5 --format geojson --imt PGA -o maps
    """
    from oq_ngmm.api import load
    from oq_ngmm.exchange.export import export

    files = export(
        load(bundle),
        output,
        formats,
        imts=imts,
        spacing_degrees=spacing,
        region=None if region is None else parse_region(region),
        h3_resolution=h3_resolution,
        with_constant=with_constant,
    )
    if as_json:
        print_json({"files": [str(path) for path in files]})
    else:
        print(*files, sep="\n")
