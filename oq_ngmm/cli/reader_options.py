"""The options of every command that reads a flatfile or a table of scenarios."""

from dataclasses import asdict, dataclass
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer

from oq_ngmm.base.errors import InputError
from oq_ngmm.base.files import PathLike
from oq_ngmm.cli.option_types import option, pairs

if TYPE_CHECKING:
    from oq_ngmm.fitting.flatfile import Records
    from oq_ngmm.model.backbone import Backbone


def parse_degrees(flag: str, text: str, names: str, example: str) -> list[float]:
    """The numbers that an option gives, one for each of the names between commas."""
    try:
        return [float(part) for part, _ in zip(text.split(","), names.split(","), strict=True)]
    except ValueError:
        raise InputError(f"{flag} is {text!r}. Give {names} in degrees, as in {example}.") from None


def parse_region(text: str) -> tuple[float, float, float, float]:
    """The four edges that `--region` gives."""
    west, south, east, north = parse_degrees("--region", text, "WEST,SOUTH,EAST,NORTH", "6,36,19,48")
    return west, south, east, north


@dataclass
class TableOptions:
    """How to read any table."""

    columns: Annotated[
        list[str] | None,
        option(
            "--column",
            "ROLE=NAME",
            "The file's column for a role: Vs30=vs30_m_s, or Vs30= for none. Repeatable.",
        ),
    ] = None
    encoding: Annotated[str | None, option("--encoding", "NAME", "The file's code page: cp1254.")] = None
    decimal: Annotated[str | None, option("--decimal", "MARK", "The decimal mark, if it is unclear.")] = None
    sheet: Annotated[str | None, option("--sheet", "NAME", "A workbook's sheet, or a file in a zip.")] = None

    def keywords(self) -> dict[str, Any]:
        """The options as the Python functions take them."""
        return asdict(self) | {"columns": self._columns()}

    def _columns(self) -> dict[str, str]:
        return pairs("--column", "ssn=STATID", self.columns)


@dataclass
class ScenarioOptions(TableOptions):
    """How to read a table of scenarios."""

    settings: Annotated[
        list[str] | None, option("--set", "NAME=VALUE", "One value for every row: region=0. Repeatable.")
    ] = None
    fill: Annotated[
        list[str] | None,
        option("--fill", "NAME=VALUE", "A value for the rows that lack one: vs30=400. Repeatable."),
    ] = None
    crs: Annotated[
        str | None,
        option(
            "--crs",
            "EPSG:CODE",
            "The projection of eqX, eqY, staX and staY, in km. Or a bundle: its own.",
        ),
    ] = None
    ml_as_mw: Annotated[bool, typer.Option("--ml-as-mw", help="Let ML stand for Mw where there is none.")] = (
        False
    )
    column_units: Annotated[
        list[str] | None,
        option(
            "--column-units",
            "ROLE=UNIT",
            "A column's unit: Z1pt0=km, highpass_1=s, 'PGA=log10(cm/s2)'. Repeatable.",
        ),
    ] = None

    def keywords(self) -> dict[str, Any]:
        """The options as the Python functions take them."""
        settings, fill = pairs("--set", "region=0", self.settings), pairs("--fill", "vs30=400", self.fill)
        units = pairs("--column-units", "Z1pt0=km", self.column_units)
        return super().keywords() | {"settings": settings, "fill": fill, "column_units": units}

    def _columns(self) -> dict[str, str]:
        return pairs("--column", "ssn=STATID", self.columns, may_be_empty=True)


@dataclass
class ReaderOptions(ScenarioOptions):
    """How to read a flatfile, and which of its records to keep."""

    units: Annotated[
        str | None,
        option(
            "--units",
            "UNIT",
            "Of accelerations: g, %g, mg, m/s2, cm/s2 or mm/s2. Default: the header's, or the layout's.",
        ),
    ] = None
    pgv_units: Annotated[str | None, option("--pgv-units", "cm/s|m/s|mm/s", "Of PGV.")] = None
    component: Annotated[
        str | None,
        option("--component", "NAME", "RotD50, RotD100, geomean, larger or vertical. Default: the file's."),
    ] = None
    where: Annotated[
        list[str] | None,
        option("--where", "COLUMN=VALUE[,VALUE]", "Keep rows by any column: TectClass=Slab. Repeatable."),
    ] = None
    free_field: Annotated[
        bool,
        typer.Option("--free-field", help="Leave out records in structures, below ground or triggered late."),
    ] = False
    min_mag: Annotated[float | None, option("--min-mag", "M", "Keep magnitudes from this.")] = None
    max_mag: Annotated[float | None, option("--max-mag", "M", "Keep magnitudes up to this.")] = None
    min_distance: Annotated[float | None, option("--min-distance", "KM", "Keep distances from this.")] = None
    max_distance: Annotated[
        float | None,
        option("--max-distance", "KM", "Keep distances up to this: Rrup, else Rjb, else epicentral."),
    ] = None
    region: Annotated[
        str | None,
        option("--region", "W,S,E,N", "Keep records whose epicentre and station are in this box."),
    ] = None
    min_records: Annotated[int, option("--min-records", "N", "Keep events with at least N records.")] = 1
    filter_factor: Annotated[
        float,
        typer.Option(
            metavar="F", help="Lowest usable frequency over the high-pass corner; 0 keeps every period."
        ),
    ] = 1.25
    cut_at_lowpass: Annotated[
        bool, typer.Option("--cut-at-lowpass", help="Also leave out periods beyond the low-pass corner.")
    ] = False
    tot_imt: Annotated[str | None, option("--tot-imt", "IMT", "The IMT of an ngmm_tools column tot.")] = None
    tot_omits: Annotated[
        str | None,
        option("--tot-omits", "TERMS", "What tot leaves out: nothing, or attenuation=C,spreading=C,vs30=C."),
    ] = None

    def _reader_keywords(self, site_parameters: list[str] | None) -> dict[str, Any]:
        keywords = self.keywords()
        if site_parameters:
            from oq_ngmm.fitting.planning.site_parameters import columns_to_read, parsed_site_parameters

            keywords["columns"] = columns_to_read(
                parsed_site_parameters(site_parameters), keywords["columns"]
            )
        keywords["region"] = None if self.region is None else parse_region(self.region)
        keywords["where"] = pairs("--where", "TectClass=Crustal", self.where)
        return keywords

    def read(self, path: PathLike, site_parameters: list[str] | None = None) -> "Records":
        """The selected records, with the columns that some `--site-parameter` name."""
        from oq_ngmm.fitting.flatfile import read_flatfile

        return read_flatfile(path, **self._reader_keywords(site_parameters))

    def read_both(
        self,
        path: PathLike,
        fourier_file: PathLike | None,
        fourier: "str | Backbone | None",
        site_parameters: list[str] | None = None,
    ) -> tuple["Records", "Records | None"]:
        """The same for a Fourier backbone, and the second file's records. That takes the options about spectra."""
        from oq_ngmm.fitting.flatfile import read_flatfile
        from oq_ngmm.fitting.fourier.headers import read_spectra, shared_out

        if fourier is None and fourier_file is not None:
            raise InputError(
                "--fourier-file needs a Fourier model. Give --fourier to `fit`, with an EAS GSIM."
            )
        if fourier is None:
            return self.read(path, site_parameters), None
        keywords = self._reader_keywords(site_parameters)
        if fourier_file is None:
            return read_spectra(partial(read_flatfile, path), fourier, **keywords), None
        first, second = shared_out(keywords, fourier_file)
        return read_flatfile(path, **first), read_spectra(
            partial(read_flatfile, fourier_file), fourier, **second
        )
