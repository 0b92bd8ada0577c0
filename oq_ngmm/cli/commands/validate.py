"""oq-ngmm validate"""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from oq_ngmm.base.errors import InputError
from oq_ngmm.base.files import check_writable
from oq_ngmm.cli.fit_options import FitOptions, Flatfile
from oq_ngmm.cli.model_options import AvgPeriods, ModelOptions, NPer, THigh, TLow
from oq_ngmm.cli.output import JsonFlag, print_json, print_table
from oq_ngmm.cli.reader_options import ReaderOptions
from oq_ngmm.cli.summaries import say_account

_SCORES = ("rmse", "log_score", "coverage90", "bias")
_COUNTS = "{records:,} records of {events:,} events"


def _print_scores(model: str, found: Mapping[str, Any]) -> None:
    baselines = [who for who in ("station", "ergodic", "backbone") if found[who]]
    names = {"model": model} | {who: f"{who} (baseline)" for who in baselines}
    rows = (
        [name, *("-" if found[who][score] is None else f"{found[who][score]:.4f}" for score in _SCORES)]
        for who, name in names.items()
    )
    print_table(("", *_SCORES), rows)
    print(*(found[who]["model_gain"]["sentence"] for who in baselines), sep="\n")


def _print_subset(model: str, title: str, subset: Mapping[str, Any]) -> None:
    print()
    if subset["records"]:
        print(f"{title} alone: {_COUNTS.format(**subset)}")
        _print_scores(model, subset)
    print(subset["sentence"])


def _print(summary: Mapping[str, Any]) -> None:
    magnitude, in_folds = summary["large_magnitude"], summary["by"] != "magnitude"
    how = f"by {summary['by']} in {summary['folds']} folds" if in_folds else f"from M {magnitude:g} up"
    for note in summary["notes"]:
        print(note)
    for index, (imt, found) in enumerate(summary["imts"].items()):
        if index or summary["notes"]:
            print()
        print(f"{imt}: {_COUNTS.format(**found['model'])}, held out {how}")
        _print_scores(summary["model"], found)
        _print_subset(summary["model"], f"{imt}, strong shaking on soft soil", found["strong"])
        _print_subset(summary["model"], f"{imt}, long ruptures", found["long"])
        if in_folds:
            _print_subset(summary["model"], f"{imt}, M ≥ {magnitude:g}", found["large"])
        else:  # the large events are all that was held out
            print(f"\n{found['large']['sentence']}")


def command(
    flatfile: Flatfile,
    how: FitOptions,
    reader: ReaderOptions,
    folds: Annotated[
        str | None,
        typer.Option(metavar="K|FOLDS.csv", help="How many folds (5), or a file of ids and their folds."),
    ] = None,
    by: Annotated[
        str,
        typer.Option(
            metavar="WHAT", help="What is held out whole: event, station, place (30 km) or magnitude."
        ),
    ] = "event",
    large: Annotated[
        float, typer.Option(metavar="M", help="Also score events from this magnitude apart.")
    ] = 5.0,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="RESULT.json", help="Save what --json prints.")
    ] = None,
    predictions: Annotated[
        Path | None, typer.Option(metavar="OUT.csv", help="Save every held-out prediction.")
    ] = None,
    t_low: TLow = None,
    t_high: THigh = None,
    n_per: NPer = None,
    avg_periods: AvgPeriods = None,
    as_json: JsonFlag = False,
) -> None:
    """Cross-validate a model beside simpler ones and the bare backbone, and say whether it gains on them.

    \b
    Example:
      oq-ngmm validate ita18_pga.csv --form ita18 --folds 10 -o validation.json
    """
    from oq_ngmm.fitting.validation import validate
    from oq_ngmm.tables import write_csv

    count = int(folds) if folds and re.fullmatch(r"[-+]?\d+", folds.strip()) else None
    file = folds if count is None else None
    if file is not None and not (file and Path(file).exists()):
        raise InputError(f"--folds is {folds!r}, which is neither a whole number nor a file that exists.")
    inputs = flatfile, how.config, how.fourier_file, file
    if output:
        check_writable(output, *inputs)
    if predictions:
        check_writable(predictions, output, *inputs)
    averaging = ModelOptions(t_low=t_low, t_high=t_high, n_per=n_per, avg_periods=avg_periods).keywords()
    records, keywords = how.read(flatfile, reader)
    result = validate(records, folds=file or count, by=by, large=large, **averaging, **keywords)
    if output:
        result.save(output)
    if predictions:
        write_csv(result.predictions, predictions)
    summary = result.summary()
    say_account(summary["dropped"], summary["estimated"])
    (print_json if as_json else _print)(summary)
