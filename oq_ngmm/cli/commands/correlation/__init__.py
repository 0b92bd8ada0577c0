"""oq-ngmm correlation fit | score | simulate"""

import typer

from oq_ngmm.cli.commands.correlation.fit import fit
from oq_ngmm.cli.commands.correlation.score import score
from oq_ngmm.cli.commands.correlation.simulate import simulate


def register(app: typer.Typer) -> None:
    """Add the group of commands."""
    group = typer.Typer(no_args_is_help=True, rich_markup_mode=None)
    for command in (fit, score, simulate):
        group.command()(command)
    summary = "Within-event correlation: fit it, score it, and draw fields with it."
    app.add_typer(group, name="correlation", help=f"{summary}\n\nExample: oq-ngmm correlation fit --help")
