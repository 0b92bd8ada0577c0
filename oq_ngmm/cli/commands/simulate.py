"""oq-ngmm simulate"""

from pathlib import Path
from typing import Annotated

import typer

from oq_ngmm.cli.output import say
from oq_ngmm.cli.reader_options import ReaderOptions
from oq_ngmm.cli.summaries import say_account


def command(
    geometry: Annotated[
        Path, typer.Argument(metavar="GEOMETRY.csv", help="A flatfile, which needs no motions.")
    ],
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="FLATFILE.csv", help="The truth is written beside it."),
    ],
    reader: ReaderOptions,
    model: Annotated[
        str, typer.Option(metavar="NAME", help="ergodic, station, type1, type2, type3 or full.")
    ] = "type2",
    scales: Annotated[
        str, typer.Option(metavar="small|large", help="The set of true scales and lengths.")
    ] = "small",
    seed: Annotated[int, typer.Option(metavar="S", help="Fixes the realisation.")] = 42,
    imts: Annotated[
        list[str] | None, typer.Option("--imt", metavar="IMT", help="Repeatable. Default: PGA.")
    ] = None,
) -> None:
    """Draw residuals with known terms and hyperparameters on a geometry.

    \b
    Example:
      oq-ngmm simulate geometry.csv --model type2 --scales large -o simulated.csv
    """
    from oq_ngmm.fitting.simulation import Simulation, simulate

    paths = Simulation.paths(output)
    Simulation.check_paths(output, geometry)
    simulation = simulate(reader.read(geometry), model, scales, seed, imts or ("PGA",))
    simulation.save(output)
    say_account(simulation.dropped, simulation.estimated)
    say(f"Wrote {paths[0]}, and its truth to {', '.join(map(str, paths[1:]))}.")
