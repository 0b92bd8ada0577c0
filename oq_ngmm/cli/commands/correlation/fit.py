"""oq-ngmm correlation fit"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from oq_ngmm.base.files import check_writable
from oq_ngmm.cli.commands.correlation.shared import Data, Imts, MinRecords, Seed, print_results
from oq_ngmm.cli.output import JsonFlag, print_table
from oq_ngmm.cli.reader_options import TableOptions

if TYPE_CHECKING:
    from oq_ngmm.correlation import ParameterDraws


def _described(posterior: "ParameterDraws") -> dict[str, Any]:
    summary = posterior.summary()
    sigmas = {name: summary.pop(name) for name in ("tau0", "phi0") if name in summary}
    return {**posterior.facts, "parameters": summary, **({"sigmas": sigmas} if sigmas else {})}


def command(
    data: Data,
    output: Annotated[Path, typer.Option("-o", "--output", metavar="CORRELATION.h5", help="The posterior.")],
    table: TableOptions,
    model: Annotated[str, typer.Option(metavar="E|EA|EAS", help="Distance; and azimuth; and Vs30.")] = "EAS",
    imts: Imts = None,
    method: Annotated[str, typer.Option(metavar="importance|stan", help="The sampler.")] = "importance",
    by_event: Annotated[bool, typer.Option("--by-event", help="Fit each event alone.")] = False,
    fix_sigmas: Annotated[bool, typer.Option("--fix-sigmas", help="Hold a bundle's τ0 and φ0.")] = False,
    min_records: MinRecords = 2,
    seed: Seed = 42,
    as_json: JsonFlag = False,
) -> None:
    """Fit a correlation model to residuals, or to what a bundle leaves.

    Example: oq-ngmm correlation fit model.h5 --model EAS --imt "SA(1.0)" -o correlation.h5
    """
    from oq_ngmm.correlation import save_correlation
    from oq_ngmm.fitting.correlation import fit_correlation, read_residuals

    check_writable(output, data)
    model = model.upper()
    sets = read_residuals(data, model, imts=imts or (), min_records=min_records, **table.keywords())
    fitted = fit_correlation(sets, model, method=method, by_event=by_event, fix_sigmas=fix_sigmas, seed=seed)
    save_correlation(fitted, output)
    results = {imt: _described(posterior) for imt, posterior in fitted.pooled.items()}
    for imt, events in fitted.by_event.items():
        each = {eqid: _described(posterior) for eqid, posterior in events.items()}
        summed = ("records", "events", "lppd", "lppd_independent")
        results[imt] = {key: sum(one[key] for one in each.values()) for key in summed}
        results[imt] |= {"parameters": {}, "by_event": each}
    if as_json:
        return print_results({"model": model, "method": method}, results)
    for imt, result in results.items():
        print(
            f"Model {model}, IMT {imt}: {result['records']} records of {result['events']} events, "
            f"LPPD {result['lppd']:.2f} (independent {result['lppd_independent']:.2f})"
        )
        rows = [
            [eqid, name, *figures.values()]
            for eqid, one in result.get("by_event", {"pooled": result}).items()
            for name, figures in (one["parameters"] | one.get("sigmas", {})).items()
        ]
        print_table(["event", "parameter", "mean", "5 %", "95 %"], rows)
    return None
