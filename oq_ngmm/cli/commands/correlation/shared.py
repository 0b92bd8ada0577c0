"""The options and output that the correlation commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from oq_ngmm.base.errors import InputError
from oq_ngmm.cli.option_types import option
from oq_ngmm.cli.output import print_json

if TYPE_CHECKING:
    from oq_ngmm.correlation import ParameterSet

NON_ERGODIC = "NonErgodic"
CHOICE = f"E|EA|EAS|{NON_ERGODIC}|FILE.h5"

Data = Annotated[
    Path, typer.Argument(metavar="DATA.csv|MODEL.h5", help="Scaled within-event residuals, or a bundle.")
]
Imts = Annotated[list[str] | None, option("--imt", "IMT", "A table's IMT, or those to take. Repeatable.")]
MinRecords = Annotated[int, typer.Option(min=1, metavar="N", help="Keep events with at least N records.")]
Seed = Annotated[int, typer.Option(min=0, metavar="S", help="The seed of the random numbers.")]
MODEL_HELP = f"A published model, the bundle's own ({NON_ERGODIC}), or a file from `correlation fit`."


def parameter_set(choice: str) -> "ParameterSet | str":
    """The published parameters of a model, those in a file, or the name of a bundle's own correlation."""
    from oq_ngmm.correlation import load_correlation, published

    if choice.upper() in ("E", "EA", "EAS"):
        return published(choice.upper())
    if choice.casefold() == NON_ERGODIC.casefold():
        return NON_ERGODIC
    if not Path(choice).exists():
        raise InputError(
            f"{choice!r} is neither E, EA nor EAS, nor {NON_ERGODIC}, nor a file from `correlation fit`."
        )
    return load_correlation(choice)


def name_of(chosen: "ParameterSet | str") -> str:
    """What `--json` calls it."""
    return chosen if isinstance(chosen, str) else chosen.model


def print_results(head: dict[str, Any], by_imt: dict[str, dict[str, Any]]) -> None:
    """Every IMT's result under `imts`, and the first one's also at the top."""
    first = next(iter(by_imt))
    print_json({**head, "imt": first, **by_imt[first], "imts": by_imt})
