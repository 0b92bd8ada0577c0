"""oq-ngmm correlation simulate"""

from pathlib import Path
from typing import Annotated

import typer

from oq_ngmm.base.errors import InputError
from oq_ngmm.base.files import check_writable
from oq_ngmm.cli.commands.correlation.shared import (
    CHOICE,
    MODEL_HELP,
    NON_ERGODIC,
    Imts,
    Seed,
    name_of,
    parameter_set,
)
from oq_ngmm.cli.option_types import option, pairs
from oq_ngmm.cli.output import JsonFlag, print_json, say
from oq_ngmm.cli.reader_options import TableOptions, parse_degrees


def _check_sources(
    bundle: Path | None, branch: int | None, gsim: str | None, nrml: bool, is_own: bool
) -> None:
    """Refuse options that disagree on where the motions come from."""
    if bundle and gsim:
        raise InputError("--bundle and --gsim both give the motions. Keep one.")
    if branch is not None and not bundle:
        raise InputError("--branch needs --bundle. With --gsim, write it among the GSIM's arguments.")
    if (bundle or gsim) and not nrml:
        raise InputError(
            f"{'--gsim' if gsim else '--bundle'} needs the whole rupture. Give --rupture RUPTURE.xml, as for a "
            "scenario job."
        )
    if is_own and not (bundle or gsim):
        raise InputError(f"--model {NON_ERGODIC} is a bundle's own correlation. Give --bundle MODEL.h5.")


def command(
    context: typer.Context,
    sites: Annotated[
        Path,
        typer.Argument(
            metavar="SITES.csv", help="lon, lat and Vs30. Without --bundle or --gsim also median, tau, phi."
        ),
    ],
    output: Annotated[
        Path,
        typer.Option("-o", "--output", metavar="GMFS.csv", help="The fields. GMFS_sites.csv goes beside it."),
    ],
    table: TableOptions,
    model: Annotated[
        str, option("--model", CHOICE, f"{MODEL_HELP} With --bundle, the default is its own.")
    ] = "EAS",
    bundle: Annotated[
        Path | None, option("--bundle", "MODEL.h5", "Its motions and correlation. Needs an NRML rupture.")
    ] = None,
    branch: Annotated[int | None, option("--branch", "B", "The bundle's branch: 1, 2, ...")] = None,
    rupture: Annotated[
        Path | None, option("--rupture", "FILE", "NRML, or a table with eqLon and eqLat.")
    ] = None,
    epicentre: Annotated[str | None, option("--epicentre", "LON,LAT", "In place of --rupture.")] = None,
    gsim: Annotated[
        str | None, option("--gsim", "GSIM", "Compute the motions. Needs an NRML rupture.")
    ] = None,
    settings: Annotated[
        list[str] | None, option("--set", "NAME=VALUE", "A parameter of all sites: z1pt0=50. Repeatable.")
    ] = None,
    imts: Imts = None,
    fields: Annotated[int, typer.Option(min=1, metavar="N", help="How many fields to draw.")] = 100,
    posterior_draws: Annotated[
        int,
        typer.Option(
            min=0, metavar="K", help="Share the fields among K draws of the parameters. 0: the means."
        ),
    ] = 0,
    neighbours: Annotated[
        int | None,
        option("--neighbours", "M", "Approximate with M neighbours. Default: 40, at very many sites."),
    ] = None,
    stand_ins: Annotated[
        list[str] | None, option("--stand-in", "IMT=IMT", "Borrow parameters: PGV=SA(1.0). Repeatable.")
    ] = None,
    seed: Seed = 42,
    as_json: JsonFlag = False,
) -> None:
    """Draw correlated ground-motion fields of one rupture, as the engine's risk calculators import them.

    Example: oq-ngmm correlation simulate sites.csv --bundle model.h5 --branch 1 --rupture rup.xml -o g.csv
    """
    from oq_ngmm.base.errors import warn
    from oq_ngmm.correlation import BundleSimulation, FieldSimulation, gmf_files, scenario
    from oq_ngmm.correlation.parameters import mismatch

    if output.suffix != ".csv":
        raise InputError(
            f"The engine imports these fields only from a name that ends in .csv, unlike {output}."
        )
    for path in (output, gmf_files.sites_path(output)):
        check_writable(path, sites, rupture, model, bundle)
    gmf_files.check_sites_file(output)
    nrml = rupture is not None and rupture.suffix.lower() in (".xml", ".nrml")
    if rupture and epicentre:
        raise InputError("--rupture and --epicentre both give the epicentre. Keep one.")
    is_default = getattr(context.get_parameter_source("model"), "name", None) == "DEFAULT"
    chosen = parameter_set(NON_ERGODIC if bundle and is_default else model)
    _check_sources(bundle, branch, gsim, nrml, is_own=isinstance(chosen, str))
    if isinstance(chosen, str) and (posterior_draws or stand_ins):
        unused = "--stand-in" if stand_ins else "--posterior-draws"
        raise InputError(f"{unused} is for models E, EA and EAS, not for a bundle's own. Leave it out.")
    constants = {name.lower(): value for name, value in pairs("--set", "z1pt0=50", settings).items()}
    if not (gsim or bundle) and set(constants) - {"vs30"}:
        raise InputError("Without --gsim or --bundle, --set takes only vs30. Leave the others out.")
    places = scenario.read_sites(sites, **table.keywords())
    start = None
    if epicentre:
        lon, lat = parse_degrees("--epicentre", epicentre, "LON,LAT", "-122.2,37.8")
        start = lon, lat
    motions = {} if gsim or bundle else places.motions(imts or ())
    built = None
    if rupture and nrml:
        from oq_ngmm.engine.backbone.scenario_motions import RuptureAtSites, gsim_from_text, read_rupture
        from oq_ngmm.engine.jobs.scenario_fields import gsim_of_bundle, own_simulation

        source = read_rupture(rupture)
        start = source.hypocenter.longitude, source.hypocenter.latitude
        if bundle:
            built = gsim_of_bundle(bundle, branch)
            imts = imts or built.evaluator.payload.model.imts
        elif gsim:
            built = gsim_from_text(gsim)
    elif rupture:
        start = scenario.read_epicentre(rupture)
    simulation: FieldSimulation | BundleSimulation
    if isinstance(chosen, str):
        simulation = own_simulation(built, source, places, imts or (), constants, fields, seed, neighbours)
    else:
        if built is not None:
            motions = RuptureAtSites(built, source, places, imts or (), constants).motions()
            if message := mismatch(chosen.residuals, bool(bundle) or "NonErgodicGMPE" in str(gsim)):
                warn(message)
        geometry = places.sites(chosen.model, start, constants.get("vs30"))
        borrowed = pairs("--stand-in", "'PGV=SA(1.0)'", stand_ins)
        simulation = FieldSimulation(
            chosen, geometry, motions, fields, seed, posterior_draws, neighbours, borrowed
        )
    gmf_files.write_gmfs(simulation, places.lon, places.lat, output)
    if simulation.error:
        say(f"The fields are approximate. {simulation.error}")
    if as_json:
        error = simulation.error and vars(simulation.error)
        counts = {"fields": fields, "sites": len(places.lon), "imts": list(simulation.motions)}
        print_json({"model": name_of(chosen), **counts, "approximation": error})
    else:
        say(f"Wrote {fields} fields to {output}, and their sites to {gmf_files.sites_path(output)}.")
