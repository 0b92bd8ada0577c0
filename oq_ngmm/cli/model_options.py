"""The GSIM's options, as `predict`, `logic-tree` and `hazard` take them."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from oq_ngmm.cli.option_types import option

Bundle = Annotated[Path, typer.Argument(metavar="MODEL.h5", help="A bundle, as `fit` writes it.")]


@dataclass
class ModelOptions:
    """None stands for an option that was not given."""

    seed: Annotated[int | None, option("--seed", "S", "Fixes the branches. Default: 42.")] = None
    epistemic: Annotated[
        str | None,
        option(
            "--epistemic",
            "sigma|none",
            "Without a branch, `sigma` (the default) adds the epistemic variance to sigma. That gives the mean "
            "rate, exactly so only without truncation. `none` understates hazard.",
        ),
    ] = None
    sigma: Annotated[
        str | None,
        option("--sigma", "fitted|backbone", "The fit's sigma (the default), or the backbone's scaled down."),
    ] = None
    station_radius: Annotated[
        float | None,
        option(
            "--station-radius", "KM", "A site this near a station takes its term. Default: 0.1; 0 for never."
        ),
    ] = None
    bound_attenuation: Annotated[
        bool | None,
        typer.Option("--bound-attenuation", help="Cap cells so that none amplifies, in branches."),
    ] = None

    def keywords(self) -> dict[str, Any]:
        """Those that were given, as the Python functions take them."""
        return {name: value for name, value in asdict(self).items() if value is not None}
