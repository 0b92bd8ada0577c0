"""oq-ngmm correlation score"""

from pathlib import Path
from typing import Annotated

import typer

from oq_ngmm.base.files import check_writable
from oq_ngmm.cli.commands.correlation import shared
from oq_ngmm.cli.output import JsonFlag, print_table
from oq_ngmm.cli.reader_options import TableOptions


def command(
    data: shared.Data,
    table: TableOptions,
    model: shared.Parameters = "EAS",
    baseline: Annotated[
        str, typer.Option(metavar=f"independent|{shared.CHOICE}", help="What to compare with.")
    ] = "independent",
    imts: shared.Imts = None,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="EVENTS.csv", help="Write each event's score.")
    ] = None,
    min_records: shared.MinRecords = 2,
    as_json: JsonFlag = False,
) -> None:
    """The log posterior predictive density (LPPD) of residuals, in total and by event.

    Example: oq-ngmm correlation score residuals.csv --model correlation.h5 --baseline E --imt "SA(1.0)"
    """
    import pandas as pd

    from oq_ngmm.fitting import correlation
    from oq_ngmm.tables import write_csv

    if output:
        check_writable(output, data, model, baseline)
    chosen, base = (
        shared.parameter_set(model),
        None if baseline == "independent" else shared.parameter_set(baseline),
    )
    widest = max(chosen.model, base.model if base else "", key=len)
    sets = correlation.read_residuals(
        data, widest, imts=imts or (), min_records=min_records, **table.keywords()
    )
    scores = {one.imt: correlation.score(one, chosen, base) for one in sets}
    if output:
        write_csv(pd.concat([found.events.assign(imt=imt) for imt, found in scores.items()]), output)
    keys = ("lppd", "lppd_baseline", "lppd_independent", "relative_difference")
    results = {
        imt: {key: getattr(found, key) for key in keys}
        | {"by_event": found.events.set_index("eqid").to_dict("index")}
        for imt, found in scores.items()
    }
    if as_json:
        return shared.print_results({"model": chosen.model, "baseline": baseline}, results)
    rows = [
        [imt, *(f"{result[key]:.2f}" for key in keys[:3]), f"{100 * result[keys[3]]:.2f} %"]
        for imt, result in results.items()
    ]
    return print_table(["IMT", "LPPD", "baseline", "independent", "relative difference"], rows)
