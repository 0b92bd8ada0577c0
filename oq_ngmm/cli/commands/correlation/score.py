"""oq-ngmm correlation score"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from oq_ngmm.base.files import check_writable
from oq_ngmm.cli.commands.correlation import shared
from oq_ngmm.cli.output import JsonFlag, print_table
from oq_ngmm.cli.reader_options import TableOptions

if TYPE_CHECKING:
    from oq_ngmm.correlation import ParameterSet


def _choice(text: str, data: Path) -> "ParameterSet | str":
    """The name of the bundle that is scored stands for its own correlation."""
    is_the_data = Path(text).is_file() and data.is_file() and data.samefile(text)
    return shared.NON_ERGODIC if is_the_data else shared.parameter_set(text)


def command(
    data: shared.Data,
    table: TableOptions,
    model: Annotated[str, typer.Option(metavar=shared.CHOICE, help=shared.MODEL_HELP)] = "EAS",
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

    from oq_ngmm.correlation import ParameterSet
    from oq_ngmm.fitting import correlation
    from oq_ngmm.tables import write_csv

    if output:
        check_writable(output, data, model, baseline)
    chosen = _choice(model, data)
    base = None if baseline == "independent" else _choice(baseline, data)
    widest = max(
        [each.model for each in (chosen, base) if isinstance(each, ParameterSet)], key=len, default="E"
    )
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
        return shared.print_results({"model": shared.name_of(chosen), "baseline": baseline}, results)
    rows = [
        [imt, *(f"{result[key]:.2f}" for key in keys[:3]), f"{100 * result[keys[3]]:.2f} %"]
        for imt, result in results.items()
    ]
    return print_table(["IMT", "LPPD", "baseline", "independent", "relative difference"], rows)
