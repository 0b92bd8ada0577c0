"""oq-ngmm validate"""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from oq_ngmm.base.errors import InputError
from oq_ngmm.base.files import check_writable
from oq_ngmm.cli.fit_options import FitOptions, Flatfile
from oq_ngmm.cli.output import JsonFlag, print_json, print_table
from oq_ngmm.cli.reader_options import ReaderOptions
from oq_ngmm.cli.summaries import say_account

_SCORES = ("rmse", "log_score", "coverage90", "bias")


def _print(summary: Mapping[str, Any]) -> None:
    names = {"model": summary["model"], "station": "station (baseline)", "ergodic": "ergodic (baseline)"}
    for imt, found in summary["imts"].items():
        print(
            f"{imt}: {found['model']['records']:,} records of {found['model']['events']:,} events, "
            f"held out by {summary['by']} in {summary['folds']} folds"
        )
        rows = ([name, *(f"{found[who][score]:.4f}" for score in _SCORES)] for who, name in names.items())
        print_table(("", *_SCORES), rows)
        print(*(found[who]["model_gain"]["sentence"] for who in ("station", "ergodic")), sep="\n", end="\n\n")


def command(
    flatfile: Flatfile,
    how: FitOptions,
    reader: ReaderOptions,
    folds: Annotated[
        str, typer.Option(metavar="K|FOLDS.csv", help="How many folds, or a file of ids and their folds.")
    ] = "5",
    by: Annotated[str, typer.Option(metavar="event|station", help="What is held out whole.")] = "event",
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="RESULT.json", help="Save what --json prints.")
    ] = None,
    predictions: Annotated[
        Path | None, typer.Option(metavar="OUT.csv", help="Save every held-out prediction.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Cross-validate a model beside the station and ergodic baselines, and say whether it gains on them.

    \b
    Example:
      oq-ngmm validate ita18_pga.csv --form ita18 --folds 10 -o validation.json
    """
    from oq_ngmm.fitting.validation import validate
    from oq_ngmm.tables import write_csv

    is_count = re.fullmatch(r"[-+]?\d+", folds.strip())
    if not is_count and not Path(folds).exists():
        raise InputError(f"--folds is {folds!r}, which is neither a whole number nor a file that exists.")
    inputs = flatfile, how.config, None if is_count else folds
    if output:
        check_writable(output, *inputs)
    if predictions:
        check_writable(predictions, output, *inputs)
    result = validate(reader.read(flatfile), folds=int(folds) if is_count else folds, by=by, **how.keywords())
    if output:
        result.save(output)
    if predictions:
        write_csv(result.predictions, predictions)
    summary = result.summary()
    say_account(summary["dropped"], summary["estimated"])
    (print_json if as_json else _print)(summary)
