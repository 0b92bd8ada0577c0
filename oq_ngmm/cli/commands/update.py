"""oq-ngmm update"""

from pathlib import Path
from typing import Annotated

import typer

from oq_ngmm.base.files import check_writable
from oq_ngmm.cli.option_types import option, pairs
from oq_ngmm.cli.output import JsonFlag, print_json, say
from oq_ngmm.cli.reader_options import ReaderOptions
from oq_ngmm.cli.summaries import print_update, say_account


def command(
    bundle: Annotated[Path, typer.Argument(metavar="MODEL.h5", help="The bundle that is to learn more.")],
    flatfile: Annotated[Path, typer.Argument(metavar="RECORDS.csv", help="New records, in any layout.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="NEW.h5", help="The bundle to write.")],
    reader: ReaderOptions,
    refit: Annotated[
        bool,
        typer.Option("--refit", help="Fit the hyperparameters again too. The branches are then other ones."),
    ] = False,
    report: Annotated[
        Path | None, typer.Option(metavar="PAGE.html", help="Show the sites' terms before and after.")
    ] = None,
    fourier_file: Annotated[
        Path | None, typer.Option(metavar="FLATFILE", help="For a Fourier bundle, the spectra's own file.")
    ] = None,
    drop_outliers: Annotated[
        bool, typer.Option("--drop-outliers", help="Leave out the new records that are named as outliers.")
    ] = False,
    same_events: Annotated[
        list[str] | None,
        option(
            "--same-event", "NEW=KNOWN", "The bundle's id of one of the file's earthquakes, or NEW= for none."
        ),
    ] = None,
    same_stations: Annotated[
        list[str] | None,
        option("--same-station", "NEW=KNOWN", "The same for a station. Both are repeatable."),
    ] = None,
    new_if_unsure: Annotated[
        bool, typer.Option("--new-if-unsure", help="Take what may or may not be in the bundle for new.")
    ] = False,
    skip_known: Annotated[
        bool, typer.Option("--skip-known", help="Leave out the records that the bundle already has.")
    ] = False,
    backbone_tolerance: Annotated[
        float,
        typer.Option(metavar="LN", help="How far the engine may have changed the backbone since the fit."),
    ] = 0.01,
    distribute: Annotated[
        bool, typer.Option("--distribute", help="With --refit, spread the IMTs over the engine's workers.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Condition a bundle on new records, such as those of an instrument on site.

    \b
    Example:
      oq-ngmm update region.h5 on_site.csv -o site.h5 --report update.html
    """
    from oq_ngmm.api import load
    from oq_ngmm.fitting.updating import update

    check_writable(output, bundle, flatfile, fourier_file)
    if report is not None:
        check_writable(report, bundle, flatfile, fourier_file, output)
    before = load(bundle)
    records, spectra = reader.read_both(
        flatfile, fourier_file, before.fourier.backbone if before.fourier else None
    )
    after = update(
        before,
        records,
        fourier_file=spectra,
        refit=refit,
        drop_outliers=drop_outliers,
        same_events=pairs("--same-event", "1=3366146", same_events, may_be_empty=True),
        same_stations=pairs("--same-station", "DAM1=HSES", same_stations, may_be_empty=True),
        new_if_unsure=new_if_unsure,
        skip_known=skip_known,
        backbone_tolerance=backbone_tolerance,
        distribute=distribute,
    )
    after.save(output)
    account = after.provenance["updates"][-1]
    say_account(account["file"]["dropped"], account["file"]["estimated"])
    (print_json if as_json else print_update)(account)
    say(f"Wrote {output}.")
    if report is not None:
        from oq_ngmm.report.update_page import write_update_report

        write_update_report(before, after, report)
        say(f"Wrote {report}.")
