"""The options that `fit` and `validate` share."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

Flatfile = Annotated[Path, typer.Argument(metavar="FLATFILE", help="Records, with motions or residuals.")]


@dataclass
class FitOptions:
    """What to fit, and how. The fields are the keywords of the Python functions."""

    backbone: Annotated[
        str | None,
        typer.Option(metavar="GSIM", help="The GSIM that the terms are added to, as a logic tree writes it."),
    ] = None
    imts: Annotated[
        list[str] | None,
        typer.Option("--imt", metavar="IMT", help="Repeatable. Default: every IMT in the file."),
    ] = None
    model: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="ergodic, station, type1, type2 (the default) or type3."),
    ] = None
    method: Annotated[str, typer.Option(metavar="NAME", help="marginal, integrate or stan.")] = "marginal"
    config: Annotated[
        Path | None, typer.Option(metavar="FIT.toml", help="Terms, kernels, priors, cells and sigma options.")
    ] = None
    distribute: Annotated[
        bool, typer.Option("--distribute", help="Spread the work over the engine's workers (OQ_DISTRIBUTE).")
    ] = False

    def keywords(self) -> dict[str, Any]:
        """The options as the Python functions take them."""
        return asdict(self)
