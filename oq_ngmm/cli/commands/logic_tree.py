"""oq-ngmm logic-tree"""

from pathlib import Path
from typing import Annotated

import typer

from oq_ngmm.base.errors import InputError
from oq_ngmm.cli.model_options import ModelOptions
from oq_ngmm.cli.output import say


def command(
    bundles: Annotated[list[Path], typer.Argument(metavar="MODEL.h5...", help="One bundle, or several.")],
    branches: Annotated[
        int,
        typer.Option(
            metavar="N",
            min=0,
            help="Branches 1 to N of each bundle. 0 gives the one mean-hazard branch: the mean rate, exact only "
            "without truncation, and not for ground-motion fields.",
        ),
    ],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="TREE.xml", help="The tree to write.")],
    options: ModelOptions,
    imts: Annotated[
        list[str] | None,
        typer.Option("--imt", metavar="IMT", help="Check that the bundles cover it. Repeatable."),
    ] = None,
    weights: Annotated[
        str | None, typer.Option(metavar="W,W", help="Of the bundles. Default: equal.")
    ] = None,
    trt: Annotated[
        str | None, typer.Option(metavar="NAME", help="The tectonic region. Default: the backbone's.")
    ] = None,
    into: Annotated[
        Path | None, typer.Option(metavar="OLD.xml", help="Swap that region of this tree, and keep the rest.")
    ] = None,
) -> None:
    """Write a GSIM logic tree for `oq run`, with its bundles beside it.

    \b
    Example:
      oq-ngmm logic-tree model.h5 --branches 20 -o job/gmpe_logic_tree.xml
    """
    from oq_ngmm.engine.trees.logic_tree import write_logic_tree

    try:
        shares = None if weights is None else [float(weight) for weight in weights.split(",")]
    except ValueError:
        raise InputError(
            f"--weights is {weights!r}. Give numbers with commas between, like 0.7,0.3."
        ) from None
    write_logic_tree(
        bundles, output, branches, imts=imts, weights=shares, trt=trt, into=into, **options.keywords()
    )
    say(f"Wrote {output}.")
    if not branches:
        say(
            "This branch gives the mean rate. Truncated at 3 sigma it is about 10 % low in the tail, and the "
            "engine's mean of branches is one of probabilities unless use_rates is set. Scenario, event-based "
            "and risk studies need numbered branches."
        )
