"""oq-ngmm fit"""

import json
import math
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from oq_ngmm.base.errors import InputError
from oq_ngmm.base.files import check_writable
from oq_ngmm.cli.fit_options import FitOptions, Flatfile
from oq_ngmm.cli.output import JsonFlag, print_json, print_table, say
from oq_ngmm.cli.reader_options import ReaderOptions
from oq_ngmm.cli.summaries import print_fits, say_account

if TYPE_CHECKING:
    from oq_ngmm.fitting.flatfile import Records
    from oq_ngmm.fitting.tree_fit.spread import Spread


def _print_spread(spreads: "Sequence[Spread]") -> None:
    scenarios = dict.fromkeys(f"M {each['mag']:g} at {each['Rjb']:g} km" for each in spreads)
    rows: dict[str, list[str]] = {}
    for each in spreads:
        told = "no median" if math.isnan(each["after"]) else f"{each['before']:.2f} / {each['after']:.2f}"
        rows.setdefault(each["imt"], []).append(told)
    if rows:
        print("\nThe tree's spread, as the sd of its branches' ln medians, before the fit / after it:")
        print_table(("imt", *scenarios), ([imt, *cells] for imt, cells in rows.items()))


def _fit_tree(
    records: "Records", tree: Path, trt: str | None, folder: Path, how: FitOptions, as_json: bool
) -> None:
    from oq_ngmm.fitting.tree_fit import fit_tree

    keywords = how.keywords()
    if keywords.pop("backbone") is not None or how.form is not None:
        raise InputError("--tree takes its backbones from the tree. Leave out --backbone and --form.")
    made = fit_tree(records, tree, folder, trt=trt, **keywords)
    infos = {name: model.info() for name, model in made.models.items()}
    for name, model in made.models.items():
        say(f"{name}:")
        say_account(model.provenance["dropped"], model.provenance["estimated"])
    if as_json:
        print_json(
            {
                "tree": str(made.path),
                "trt": made.region,
                "branches": made.branches,
                "bundles": infos,
                "spread": made.spread,
            }
        )
    else:
        for info in infos.values():
            if "fitted_on" not in info["provenance"]:
                print_fits(info)
                print()
        for fate in made.branches:
            kept = ", ".join(f"{name} = {json.dumps(value)}" for name, value in fate["arguments"].items())
            kept = textwrap.shorten(kept, 100, placeholder=" …")
            done = (
                "fitted" if fate["fitted_as"] == fate["branch"] else f"shares the fit of {fate['fitted_as']}"
            )
            print(
                f"{fate['branch']} (weight {fate['weight']:g}): {done}, {fate['bundle']}"
                + (kept and f", with {kept}")
            )
        _print_spread(made.spread)
    say(f"Wrote {made.path} and its bundles.")


def command(
    flatfile: Flatfile,
    output: Annotated[
        Path,
        typer.Option(
            "--output", "-o", metavar="MODEL.h5", help="The bundle to write. With --tree, a folder."
        ),
    ],
    how: FitOptions,
    reader: ReaderOptions,
    tree: Annotated[
        Path | None,
        typer.Option(metavar="OLD.xml", help="In place of --backbone, fit those of a GSIM logic tree."),
    ] = None,
    trt: Annotated[
        str | None, typer.Option(metavar="NAME", help="With --tree, the tectonic region of the records.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Fit a non-ergodic model to a flatfile, and write its bundle.

    \b
    Examples:
      oq-ngmm fit nga_west2.csv --backbone CampbellBozorgnia2014 --imt PGA -o model.h5
      oq-ngmm fit nga_west2.csv --tree gmpe_logic_tree.xml --imt PGA -o fitted
    """
    from oq_ngmm.fitting.fitter import fit

    if tree is not None:
        return _fit_tree(reader.read(flatfile, how.site_parameters), tree, trt, output, how, as_json)
    if trt is not None:
        raise InputError("--trt goes with --tree. For one bundle, give tectonic_region in FIT.toml.")
    check_writable(output, flatfile, how.config, how.fourier_file)
    records, keywords = how.read(flatfile, reader)
    model = fit(records, **keywords)
    model.save(output)
    say_account(model.provenance["dropped"], model.provenance["estimated"])
    (print_json if as_json else print_fits)(model.info())
    if how.model is None and model.spec.name == "type2":
        say(
            "That is type2, the default. --model full takes longer, and usually predicts new earthquakes better."
        )
    say(f"Wrote {output}.")
