"""oq-ngmm check"""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from oq_ngmm.base.files import check_writable
from oq_ngmm.cli.output import JsonFlag, print_json, print_table
from oq_ngmm.cli.reader_options import ReaderOptions


def _print_summary(name: str, summary: Mapping[str, Any]) -> None:
    print(f"{name}: layout {summary['layout']}")
    print("Kept {records:,} records of {events:,} events at {stations:,} stations.".format(**summary))
    for quantity, unit in summary["units"].items():
        print(f"Read {quantity} in {unit}.")
    for key, title, counted in (
        ("dropped", "Dropped", "rows"),
        ("estimated", "Estimated", "records"),
        ("unusable", "Motions left out", "values"),
        ("usable", "IMT", "records"),
    ):
        if summary[key]:
            print()
            print_table([title, counted], summary[key].items())
    if not summary["imts"]:
        print("No motions or residuals. Name their columns like PGA, SA(0.2) or res_PGA, or use --column.")


def command(
    flatfile: Annotated[Path, typer.Argument(metavar="FLATFILE", help="CSV or .xlsx, also in .gz or .zip.")],
    reader: ReaderOptions,
    backbone: Annotated[
        str | None,
        typer.Option(metavar="GSIM", help="Also work out residuals. Takes what a logic tree takes."),
    ] = None,
    imts: Annotated[
        list[str] | None, typer.Option("--imt", metavar="IMT", help="Only this IMT. Repeatable.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="CLEAN.csv", help="Write the kept records.")
    ] = None,
    dropped: Annotated[
        Path | None,
        typer.Option(metavar="DROPPED.csv", help="Write the line and reason of each dropped row."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Read a flatfile, and account for every row.

    Example: oq-ngmm check nga_west2.csv --backbone CampbellBozorgnia2014 -o clean.csv
    """
    from oq_ngmm.fitting.flatfile import with_imts, with_residuals
    from oq_ngmm.tables import write_csv

    if output:
        check_writable(output, flatfile)
    if dropped:
        check_writable(dropped, flatfile, output)
    records = reader.read(flatfile)
    if backbone is not None:
        records = with_residuals(records, backbone, imts)
    elif imts:
        records = with_imts(records, imts)
    if output:
        write_csv(records.table, output)
    if dropped:
        write_csv(records.dropped_table(), dropped)
    if as_json:
        print_json(records.summary())
    else:
        _print_summary(records.source, records.summary())
