"""oq-ngmm import"""

from pathlib import Path
from typing import Annotated

import typer

from oq_ngmm.base.files import check_writable
from oq_ngmm.cli.option_types import pairs
from oq_ngmm.cli.output import JsonFlag, print_json, say
from oq_ngmm.cli.summaries import print_fits


def command(
    tables: Annotated[
        list[Path],
        typer.Argument(
            metavar="TABLES...", help="A folder from `export`, or each IMT's NAME_coefficients.csv."
        ),
    ],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="MODEL.h5", help="The bundle to write.")],
    backbone: Annotated[
        str | None, typer.Option(metavar="GSIM", help="The GSIM that the tables adjust.")
    ] = None,
    imts: Annotated[
        list[str] | None, typer.Option("--imt", metavar="IMT", help="One for each table, in the same order.")
    ] = None,
    flatfile: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The one that was fitted. Type 3 needs it.")
    ] = None,
    cells: Annotated[Path | None, typer.Option(metavar="FILE", help="The cell-info file.")] = None,
    tot_omits: Annotated[
        list[str] | None,
        typer.Option(metavar="TERMS", help="For each table: nothing, or attenuation=C,spreading=C,vs30=C."),
    ] = None,
    crs: Annotated[
        str | None, typer.Option(metavar="EPSG:CODE", help="The projection, if the tables have no UTMzone.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="NAME=VALUE", help="A parameter of the backbone: region=0. Repeatable."
        ),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Make a bundle from the tables of ngmm_tools, and say what that assumes.

    \b
    Example:
      oq-ngmm import run_stan_coefficients.csv --imt "SA(1.0)" --backbone AbrahamsonEtAl2014 -o model.h5
    """
    from oq_ngmm.fitting.exchange.importing import import_model

    # It also reads the tables beside those that are named, and the manifest.
    folders = [table if table.is_dir() else table.parent for table in tables]
    beside = [path for folder in folders for name in ("*.csv", "oq_ngmm.json") for path in folder.glob(name)]
    check_writable(output, *tables, *beside, flatfile, cells)
    model = import_model(
        tables,
        backbone,
        imts=imts,
        flatfile=flatfile,
        cells=cells,
        tot_omits=tot_omits,
        crs=crs,
        settings=pairs("--set", "region=0", settings),
    )
    model.save(output)
    for assumption in model.provenance["assumptions"]:
        say(f"Assumed: {assumption}")
    (print_json if as_json else print_fits)(model.info())
    say(f"Wrote {output}.")
