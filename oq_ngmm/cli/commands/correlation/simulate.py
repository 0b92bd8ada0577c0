"""oq-ngmm correlation simulate"""

from pathlib import Path
from typing import Annotated

import typer

from oq_ngmm.base.errors import InputError
from oq_ngmm.base.files import check_writable
from oq_ngmm.cli.commands.correlation.shared import Imts, Parameters, Seed, parameter_set
from oq_ngmm.cli.option_types import option, pairs
from oq_ngmm.cli.output import JsonFlag, print_json, say
from oq_ngmm.cli.reader_options import TableOptions, parse_degrees


def command(
    sites: Annotated[
        Path,
        typer.Argument(metavar="SITES.csv", help="lon, lat and Vs30. Without --gsim also median, tau, phi."),
    ],
    output: Annotated[
        Path,
        typer.Option("-o", "--output", metavar="GMFS.csv", help="The fields. GMFS_sites.csv goes beside it."),
    ],
    table: TableOptions,
    model: Parameters = "EAS",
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
        option("--neighbours", "M", "Approximate with M neighbours. Default: 40, past 15,000 sites."),
    ] = None,
    stand_ins: Annotated[
        list[str] | None, option("--stand-in", "IMT=IMT", "Borrow parameters: PGV=SA(1.0). Repeatable.")
    ] = None,
    seed: Seed = 42,
    as_json: JsonFlag = False,
) -> None:
    """Draw correlated ground-motion fields of one rupture, as the engine's risk calculators import them.

    Example: oq-ngmm correlation simulate sites.csv --rupture rup.xml --gsim BooreEtAl2014 --imt PGA -o g.csv
    """
    from oq_ngmm.base.errors import warn
    from oq_ngmm.correlation import FieldSimulation, gmf_files, scenario
    from oq_ngmm.correlation.parameters import mismatch

    if output.suffix != ".csv":
        raise InputError(
            f"The engine imports these fields only from a name that ends in .csv, unlike {output}."
        )
    for path in (output, gmf_files.sites_path(output)):
        check_writable(path, sites, rupture, model)
    gmf_files.check_sites_file(output)
    nrml = rupture is not None and rupture.suffix.lower() in (".xml", ".nrml")
    if rupture and epicentre:
        raise InputError("--rupture and --epicentre both give the epicentre. Keep one.")
    if gsim and not nrml:
        raise InputError("--gsim needs the whole rupture. Give --rupture RUPTURE.xml, as for a scenario job.")
    constants = {name.lower(): value for name, value in pairs("--set", "z1pt0=50", settings).items()}
    if not gsim and set(constants) - {"vs30"}:
        raise InputError("Without --gsim, --set takes only vs30. Leave the others out.")
    chosen, places = parameter_set(model), scenario.read_sites(sites, **table.keywords())
    start = None
    if epicentre:
        lon, lat = parse_degrees("--epicentre", epicentre, "LON,LAT", "-122.2,37.8")
        start = lon, lat
    motions = {} if gsim else places.motions(imts or ())
    if rupture and nrml:
        from oq_ngmm.engine.backbone.scenario_motions import gsim_motions, read_rupture

        source = read_rupture(rupture)
        start = source.hypocenter.longitude, source.hypocenter.latitude
        if gsim:
            motions = gsim_motions(gsim, source, places, imts or (), constants)
            if message := mismatch(chosen.residuals, "NonErgodicGMPE" in gsim):
                warn(message)
    elif rupture:
        start = scenario.read_epicentre(rupture)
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
        counts = {"fields": fields, "sites": len(geometry), "imts": list(motions)}
        print_json({"model": chosen.model, **counts, "approximation": error})
    else:
        say(f"Wrote {fields} fields to {output}, and their sites to {gmf_files.sites_path(output)}.")
