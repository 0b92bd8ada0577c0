"""oq-ngmm check"""

import shlex
import textwrap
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
    if summary["component"]:
        print(f"Component: {summary['component']}, by {summary['component_from'] or 'the headers'}.")
    for note in summary["notes"]:
        print(note)
    print()
    width = max(map(len, summary["columns"]))
    for role, header in summary["columns"].items():
        unit = summary["column_units"].get(role)
        print(f"{role:<{width}}  from {header!r}" + (f", in {unit}" if unit else ""))
    if summary["ignored"]:
        print("\n" + textwrap.fill(f"Ignored: {', '.join(summary['ignored'])}", 110, break_on_hyphens=False))
    if summary["site_parameters"]:
        options = " ".join(
            f"--site-parameter {shlex.quote(each)}" for each in summary["site_parameters"].values()
        )
        print(
            f"\nThe file says more of its sites than Vs30. To try a term on each, give `validate`: {options}"
        )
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
    """Read a flatfile, say what was read, and account for every row.

    Example: oq-ngmm check nga_west2.csv --backbone CampbellBozorgnia2014 -o clean.csv
    """
    from oq_ngmm.fitting.flatfile import warn_of_strays, with_imts, with_residuals
    from oq_ngmm.fitting.flatfile.ruptures import table_to_write
    from oq_ngmm.fitting.flatfile.site_parameters import site_parameters_in
    from oq_ngmm.tables import write_csv

    if output:
        check_writable(output, flatfile)
    if dropped:
        check_writable(dropped, flatfile, output)
    records = reader.read(flatfile)
    taken: dict[str, Any] = {}
    if backbone is not None:
        from oq_ngmm.engine.backbone.building import component_of, parse_backbone

        parsed = parse_backbone(backbone)
        records = with_residuals(records, parsed, imts)
        if records.component is None:
            taken = {"component": component_of(parsed), "component_from": "the backbone"}
    elif imts or records.imts:
        records = with_imts(records, imts)
    warn_of_strays(records)
    if output:
        said = {"component": records.component} if records.component else {}
        write_csv(table_to_write(records).assign(**said), output)
    if dropped:
        write_csv(records.dropped_table(), dropped)
    summary = {**records.summary(), **taken, "site_parameters": site_parameters_in(records)}
    if as_json:
        print_json(summary)
    else:
        _print_summary(records.source, summary)
