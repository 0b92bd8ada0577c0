"""oq-ngmm hazard"""

from pathlib import Path
from typing import Annotated

import typer

from oq_ngmm.cli.model_options import ModelOptions
from oq_ngmm.cli.output import JsonFlag, print_json, print_table, say

UntestedEngine = Annotated[
    bool, typer.Option("--untested-engine", help="Run on an engine newer than this release knows.")
]

_MOST_ROWS = 60


def command(
    job: Annotated[Path, typer.Argument(metavar="JOB.ini", help="An ordinary classical job.")],
    branches: Annotated[int, typer.Option(metavar="N", min=1, help="Compute branches 1 to N.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="The folder of results.")],
    options: ModelOptions,
    bundle: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[TRT=]MODEL.h5",
            help="Replaces its region's GSIMs. Repeatable, once a region. Default: the job's NonErgodicGMPE.",
        ),
    ] = None,
    trt: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The region that one --bundle replaces. Default: its backbone's."),
    ] = None,
    reduce: Annotated[
        int | None, typer.Option(metavar="K", min=1, help="Also write K weighted branches as a logic tree.")
    ] = None,
    disaggregate: Annotated[
        bool,
        typer.Option(
            "--disaggregate", help="Divide the mean hazard by magnitude, distance, epsilon and source."
        ),
    ] = False,
    validation: Annotated[
        list[Path] | None,
        typer.Option(metavar="RESULT.json", help="Scores from `validate -o`, for the report. Repeatable."),
    ] = None,
    cache: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Keep the job's ruptures here, so that later runs of it are faster."
        ),
    ] = None,
    untested_engine: UntestedEngine = False,
    as_json: JsonFlag = False,
) -> None:
    """Compute hazard curves, fractiles and spectra over thousands of branches.

    \b
    Example:
      oq-ngmm hazard job.ini --bundle model.h5 --branches 10000 --reduce 30 -o results
    """
    from oq_ngmm.engine.runtime.startup import import_engine

    import_engine()
    from oq_ngmm.hazard.folder import REDUCED_TREE
    from oq_ngmm.hazard.result import largest_errors
    from oq_ngmm.study import site_hazard

    result = site_hazard(
        job,
        output,
        branches,
        bundle=bundle,
        trt=trt,
        reduce=reduce,
        disaggregate=disaggregate,
        validation=validation or (),
        cache=cache,
        distribute=True,
        untested_engine=untested_engine,
        **options.keywords(),
    )
    for sentence in result.replacements:
        say(sentence)
    if as_json:
        print_json(result.summary())
        return
    print(f"Ground motion from {branches:,} branches. The mean is of {result.settings.mean_of}.")
    shown = result.uhs[["site_id", "imt", "poe", *result.comparisons, *result.statistics]]
    print_table(list(shown), shown.head(_MOST_ROWS).itertuples(index=False))
    if len(result.sites) > 1:  # the engine may number them in another order than the job's
        for site, place in result.sites.iloc[shown["site_id"].head(_MOST_ROWS).unique()].iterrows():
            print(f"Site {site} is at longitude {place['lon']:.4f}, latitude {place['lat']:.4f}.")
    if len(shown) > _MOST_ROWS:
        print(f"... and {len(shown) - _MOST_ROWS:,} more rows in uhs.csv")
    if (outside := result.coverage["outside_share"].max()) >= 0.005:
        print(
            f"Up to {outside:.0%} of a motion's rate comes from ruptures beyond the records: see coverage.csv."
        )
    if result.coverage["thin_share"].notna().any():
        print(
            f"Up to {result.coverage['thin_share'].max():.0%} of a motion's rate comes from ruptures that have fewer "
            "than three recorded earthquakes near them: see thin_share in coverage.csv."
        )
    if reduce:
        print("\nLargest error in ground motion")
        by_name = zip((f"{reduce} chosen", f"first {reduce}"), largest_errors(result), strict=True)
        rows = ([name, *map("{:.1%}".format, errors.values())] for name, errors in by_name)
        print_table(["branches", *result.statistics], rows)
        say(f"Wrote {output / REDUCED_TREE}.")
    say(f"Wrote {output / 'report.html'}, with hazard.h5 and the CSV files beside it.")
