"""oq-ngmm correlation fit | score | simulate"""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from oq_ngmm.cli.groups import with_groups
from oq_ngmm.cli.option_types import option, pairs
from oq_ngmm.cli.output import JsonFlag, print_json, print_table, say
from oq_ngmm.files import check_writable
from oq_ngmm.model.errors import InputError

if TYPE_CHECKING:
    from oq_ngmm.correlation import ParameterSet, Posterior

_PUBLISHED = ("E", "EA", "EAS")
_CHOICE = "E|EA|EAS|FILE.h5"

Data = Annotated[
    Path, typer.Argument(metavar="DATA.csv|MODEL.h5", help="Scaled within-event residuals, or a bundle.")
]
Imts = Annotated[list[str] | None, option("--imt", "IMT", "A table's IMT, or those to take. Repeatable.")]
MinRecords = Annotated[int, typer.Option(min=1, metavar="N", help="Keep events with at least N records.")]
Seed = Annotated[int, typer.Option(min=0, metavar="S", help="The seed of the random numbers.")]
Parameters = Annotated[
    str, typer.Option("--model", metavar=_CHOICE, help="A published model, or a file from `correlation fit`.")
]


@dataclass
class TableOptions:
    """How to read a table."""

    columns: Annotated[
        list[str] | None, option("--column", "ROLE=NAME", "The file's column for a role. Repeatable.")
    ] = None
    encoding: Annotated[str | None, option("--encoding", "NAME", "The file's code page: cp1254.")] = None
    decimal: Annotated[str | None, option("--decimal", "MARK", "The file's decimal mark.")] = None
    sheet: Annotated[str | None, option("--sheet", "NAME", "The sheet of a workbook.")] = None

    def keywords(self) -> dict[str, Any]:
        """The options as the Python functions take them."""
        return vars(self) | {"columns": pairs("--column", "Vs30=vs30_m_s", self.columns)}


def _parameters(choice: str) -> "ParameterSet":
    from oq_ngmm.correlation import load_correlation, published

    if choice.upper() in _PUBLISHED:
        return published(choice.upper())
    if not Path(choice).exists():
        raise InputError(f"{choice!r} is neither E, EA nor EAS, nor a file from `correlation fit`.")
    return load_correlation(choice)


def _described(posterior: "Posterior") -> dict[str, Any]:
    summary = posterior.summary()
    sigmas = {name: summary.pop(name) for name in ("tau0", "phi0") if name in summary}
    return {**posterior.facts, "parameters": summary, **({"sigmas": sigmas} if sigmas else {})}


def _print_results(head: dict[str, Any], by_imt: dict[str, dict[str, Any]]) -> None:
    """Every IMT's result under `imts`, and the first one's also at the top."""
    first = next(iter(by_imt))
    print_json({**head, "imt": first, **by_imt[first], "imts": by_imt})


@with_groups
def fit(
    data: Data,
    output: Annotated[Path, typer.Option("-o", "--output", metavar="CORRELATION.h5", help="The posterior.")],
    table: TableOptions,
    model: Annotated[str, typer.Option(metavar="E|EA|EAS", help="Distance; and azimuth; and Vs30.")] = "EAS",
    imts: Imts = None,
    method: Annotated[str, typer.Option(metavar="importance|stan", help="The sampler.")] = "importance",
    by_event: Annotated[bool, typer.Option("--by-event", help="Fit each event alone.")] = False,
    fix_sigmas: Annotated[bool, typer.Option("--fix-sigmas", help="Hold a bundle's τ0 and φ0.")] = False,
    min_records: MinRecords = 2,
    seed: Seed = 42,
    as_json: JsonFlag = False,
) -> None:
    """Fit a correlation model to residuals, or to what a bundle leaves.

    Example: oq-ngmm correlation fit model.h5 --model EAS --imt "SA(1.0)" -o correlation.h5
    """
    from oq_ngmm.correlation import save_correlation
    from oq_ngmm.fitting.correlation import fit_correlation, read_residuals

    check_writable(output, data)
    model = model.upper()
    sets = read_residuals(data, model, imts=imts or (), min_records=min_records, **table.keywords())
    fitted = fit_correlation(sets, model, method=method, by_event=by_event, fix_sigmas=fix_sigmas, seed=seed)
    save_correlation(fitted, output)
    results = {imt: _described(posterior) for imt, posterior in fitted.pooled.items()}
    for imt, events in fitted.by_event.items():
        each = {eqid: _described(posterior) for eqid, posterior in events.items()}
        summed = ("records", "events", "lppd", "lppd_independent")
        results[imt] = {key: sum(one[key] for one in each.values()) for key in summed}
        results[imt] |= {"parameters": {}, "by_event": each}
    if as_json:
        return _print_results({"model": model, "method": method}, results)
    for imt, result in results.items():
        print(
            f"Model {model}, IMT {imt}: {result['records']} records of {result['events']} events, "
            f"LPPD {result['lppd']:.2f} (independent {result['lppd_independent']:.2f})"
        )
        rows = [
            [eqid, name, *figures.values()]
            for eqid, one in result.get("by_event", {"pooled": result}).items()
            for name, figures in (one["parameters"] | one.get("sigmas", {})).items()
        ]
        print_table(["event", "parameter", "mean", "5 %", "95 %"], rows)
    return None


@with_groups
def score(
    data: Data,
    table: TableOptions,
    model: Parameters = "EAS",
    baseline: Annotated[
        str, typer.Option(metavar=f"independent|{_CHOICE}", help="What to compare with.")
    ] = "independent",
    imts: Imts = None,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="EVENTS.csv", help="Write each event's score.")
    ] = None,
    min_records: MinRecords = 2,
    as_json: JsonFlag = False,
) -> None:
    """The log posterior predictive density (LPPD) of residuals, in total and by event.

    Example: oq-ngmm correlation score residuals.csv --model correlation.h5 --baseline E --imt "SA(1.0)"
    """
    import pandas as pd

    from oq_ngmm.fitting import correlation
    from oq_ngmm.tables import write_csv

    if output:
        check_writable(output, data, model, baseline)
    chosen, base = _parameters(model), None if baseline == "independent" else _parameters(baseline)
    widest = max(chosen.model, base.model if base else "", key=len)
    sets = correlation.read_residuals(
        data, widest, imts=imts or (), min_records=min_records, **table.keywords()
    )
    scores = {one.imt: correlation.score(one, chosen, base) for one in sets}
    if output:
        write_csv(pd.concat([found.events.assign(imt=imt) for imt, found in scores.items()]), output)
    keys = ("lppd", "lppd_baseline", "lppd_independent", "relative_difference")
    results = {
        imt: {key: getattr(found, key) for key in keys}
        | {"by_event": found.events.set_index("eqid").to_dict("index")}
        for imt, found in scores.items()
    }
    if as_json:
        return _print_results({"model": chosen.model, "baseline": baseline}, results)
    rows = [
        [imt, *(f"{result[key]:.2f}" for key in keys[:3]), f"{100 * result[keys[3]]:.2f} %"]
        for imt, result in results.items()
    ]
    return print_table(["IMT", "LPPD", "baseline", "independent", "relative difference"], rows)


def _number_pair(text: str) -> tuple[float, float]:
    try:
        lon, lat = map(float, text.split(","))
    except ValueError:
        raise InputError(f"--epicentre is {text!r}. Give LON,LAT in degrees, as in -122.2,37.8.") from None
    return lon, lat


@with_groups
def simulate(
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
    from oq_ngmm.correlation import Simulation, gmf_files, scenario
    from oq_ngmm.correlation.parameters import mismatch
    from oq_ngmm.model.errors import warn

    if output.suffix != ".csv":
        raise InputError(
            f"The engine imports these fields only from a name that ends in .csv, unlike {output}."
        )
    for path in (output, gmf_files.sites_path(output)):
        check_writable(path, sites, rupture, model)
    nrml = rupture is not None and rupture.suffix.lower() in (".xml", ".nrml")
    if rupture and epicentre:
        raise InputError("--rupture and --epicentre both give the epicentre. Keep one.")
    if gsim and not nrml:
        raise InputError("--gsim needs the whole rupture. Give --rupture RUPTURE.xml, as for a scenario job.")
    constants = {name.lower(): value for name, value in pairs("--set", "z1pt0=50", settings).items()}
    if not gsim and set(constants) - {"vs30"}:
        raise InputError("Without --gsim, --set takes only vs30. Leave the others out.")
    chosen, places = _parameters(model), scenario.read_sites(sites, **table.keywords())
    start = _number_pair(epicentre) if epicentre else None
    motions = {} if gsim else places.motions(imts or ())
    if rupture and nrml:
        from oq_ngmm.engine.scenario_motions import gsim_motions, read_rupture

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
    simulation = Simulation(chosen, geometry, motions, fields, seed, posterior_draws, neighbours, borrowed)
    gmf_files.write_gmfs(simulation, places.lon, places.lat, output)
    if simulation.error:
        say(f"The fields are approximate. {simulation.error}")
    if as_json:
        error = simulation.error and vars(simulation.error)
        counts = {"fields": fields, "sites": len(geometry), "imts": list(motions)}
        print_json({"model": chosen.model, **counts, "approximation": error})
    else:
        say(f"Wrote {fields} fields to {output}, and their sites to {gmf_files.sites_path(output)}.")


def register(app: typer.Typer) -> None:
    """Add the group of commands."""
    group = typer.Typer(no_args_is_help=True, rich_markup_mode=None)
    for command in (fit, score, simulate):
        group.command()(command)
    summary = "Within-event correlation: fit it, score it, and draw fields with it."
    app.add_typer(group, name="correlation", help=f"{summary}\n\nExample: oq-ngmm correlation fit --help")
