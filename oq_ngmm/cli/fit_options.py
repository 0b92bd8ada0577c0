"""The options that `fit` and `validate` share."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from oq_ngmm.cli.reader_options import ReaderOptions

if TYPE_CHECKING:
    from oq_ngmm.fitting.flatfile import Records

Flatfile = Annotated[Path, typer.Argument(metavar="FLATFILE", help="Records, with motions or residuals.")]


@dataclass
class FitOptions:
    """What to fit, and how. The fields are the keywords of the Python functions."""

    backbone: Annotated[
        str | None,
        typer.Option(metavar="GSIM", help="The GSIM that the terms are added to, as a logic tree writes it."),
    ] = None
    form: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="In place of a backbone, fit ita18, landwehr16 or cybershake."),
    ] = None
    imts: Annotated[
        list[str] | None,
        typer.Option("--imt", metavar="IMT", help="Repeatable. Default: every IMT in the file."),
    ] = None
    model: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="ergodic, station, type1, type2 (the default), type3, full, midpoint, landwehr or msgwr.",
        ),
    ] = None
    method: Annotated[str, typer.Option(metavar="NAME", help="marginal, integrate or stan.")] = "marginal"
    config: Annotated[
        Path | None, typer.Option(metavar="FIT.toml", help="Terms, kernels, priors, cells and sigma options.")
    ] = None
    full_saturation: Annotated[
        bool,
        typer.Option("--full-saturation", help="Tie a form so that large events saturate at zero distance."),
    ] = False
    bandwidths: Annotated[
        str | None,
        typer.Option(
            metavar="EVENT_KM,STATION_KM", help="Of MS-GWR; or cv (the default) or gcv to choose them."
        ),
    ] = None
    order: Annotated[
        str | None, typer.Option(metavar="SEC", help="MS-GWR's order of estimation, read from the right.")
    ] = None
    permutations: Annotated[
        int | None, typer.Option(metavar="N", help="Make MS-GWR's tests, each with N permutations.")
    ] = None
    drop_outliers: Annotated[
        bool,
        typer.Option("--drop-outliers", help="Fit again without the records that are named as outliers."),
    ] = False
    site_parameters: Annotated[
        list[str] | None,
        typer.Option(
            "--site-parameter",
            metavar="NAME[=COLUMN]",
            help="Add a term on one of the engine's site parameters: f0, z1pt0, geology. Repeatable.",
        ),
    ] = None
    fourier: Annotated[
        str | None,
        typer.Option(
            metavar="EAS_GSIM", help="Fit the terms to Fourier spectra, and give PGA and SA through them."
        ),
    ] = None
    fourier_file: Annotated[
        Path | None,
        typer.Option(metavar="FLATFILE", help="The Fourier spectra, if they have a file of their own."),
    ] = None
    distribute: Annotated[
        bool, typer.Option("--distribute", help="Spread the work over the engine's workers (OQ_DISTRIBUTE).")
    ] = False

    def keywords(self) -> dict[str, Any]:
        """The options as the Python functions take them."""
        return asdict(self)

    def read(self, flatfile: Path, reader: ReaderOptions) -> tuple["Records", dict[str, Any]]:
        """The flatfile's records, and the keywords with the second file read too."""
        records, spectra = reader.read_both(flatfile, self.fourier_file, self.fourier, self.site_parameters)
        return records, self.keywords() | {"fourier_file": spectra}
