"""oq-ngmm fit"""

from pathlib import Path
from typing import Annotated

import typer

from oq_ngmm.base.files import check_writable
from oq_ngmm.cli.fit_options import FitOptions, Flatfile
from oq_ngmm.cli.output import JsonFlag, print_json, say
from oq_ngmm.cli.reader_options import ReaderOptions
from oq_ngmm.cli.summaries import print_fits, say_account


def command(
    flatfile: Flatfile,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="MODEL.h5", help="The bundle to write.")],
    how: FitOptions,
    reader: ReaderOptions,
    as_json: JsonFlag = False,
) -> None:
    """Fit a non-ergodic model to a flatfile, and write its bundle.

    \b
    Example:
      oq-ngmm fit nga_west2.csv --backbone CampbellBozorgnia2014 --imt PGA -o model.h5
    """
    from oq_ngmm.fitting.fitter import fit

    check_writable(output, flatfile, how.config)
    model = fit(reader.read(flatfile), **how.keywords())
    model.save(output)
    say_account(model.provenance["dropped"], model.provenance["estimated"])
    (print_json if as_json else print_fits)(model.info())
    if how.model is None and model.spec.name == "type2":
        say(
            "That is type2, the default. --model full takes longer, and usually predicts new earthquakes better."
        )
    say(f"Wrote {output}.")
