"""The GSIM's options, as `predict`, `logic-tree` and `hazard` take them."""

import re
import tomllib
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from oq_ngmm.base.errors import InputError
from oq_ngmm.cli.option_types import option, pairs

Bundle = Annotated[Path, typer.Argument(metavar="MODEL.h5", help="A bundle, as `fit` writes it.")]

TLow = Annotated[
    float | None, option("--t-low", "FACTOR", "AvgSA(T) averages SA from this multiple of T. Default: 0.2.")
]
THigh = Annotated[float | None, option("--t-high", "FACTOR", "Up to this multiple of T. Default: 1.5.")]
NPer = Annotated[int | None, option("--n-per", "N", "At so many evenly spaced periods. Default: 10.")]
AvgPeriods = Annotated[
    list[str] | None, option("--avg-periods", "T,T,...", "The periods in seconds that plain AvgSA averages.")
]


@dataclass
class ModelOptions:
    """None stands for an option that was not given."""

    seed: Annotated[int | None, option("--seed", "S", "Fixes the branches. Default: 42.")] = None
    epistemic: Annotated[
        str | None,
        option(
            "--epistemic",
            "sigma|none",
            "Without a branch, `sigma` (the default) adds the epistemic variance to sigma. That gives the mean "
            "rate, exactly so only without truncation. `none` understates hazard.",
        ),
    ] = None
    sigma: Annotated[
        str | None,
        option("--sigma", "fitted|backbone", "The fit's sigma (the default), or the backbone's scaled down."),
    ] = None
    station_radius: Annotated[
        float | None,
        option(
            "--station-radius", "KM", "A site this near a station takes its term. Default: 0.1; 0 for never."
        ),
    ] = None
    bound_attenuation: Annotated[
        bool | None,
        typer.Option("--bound-attenuation", help="Cap cells so that none amplifies, in branches."),
    ] = None
    stream: Annotated[
        int | None,
        option("--stream", "K", "Any but 0 gives other random numbers to all terms but the site's."),
    ] = None
    median_shift: Annotated[
        list[str] | None,
        option("--median-shift", "LN|IMT=LN", "Added to ln median. One number, or repeated for each IMT."),
    ] = None
    sigma_scale: Annotated[
        float | None, option("--sigma-scale", "FACTOR", "Multiplies the aleatory tau and phi.")
    ] = None
    median_sd: Annotated[
        float | None, option("--median-sd", "LN", "Each branch also draws a shift of the median, of this sd.")
    ] = None
    sigma_cv: Annotated[
        float | None,
        option(
            "--sigma-cv", "CV", "Each branch also draws a scale of sigma, of this coefficient of variation."
        ),
    ] = None
    backbone_arguments: Annotated[
        list[str] | None,
        option(
            "--backbone-arguments", "NAME=VALUE", "Changes the backbone's argument after the fit. Repeatable."
        ),
    ] = None
    site_term: Annotated[
        str | None,
        option(
            "--site-term",
            "fitted|none",
            "`none` leaves out the terms of the site's place, for a site response of your own.",
        ),
    ] = None
    site_term_file: Annotated[
        Path | None,
        option(
            "--site-term-file", "TERMS.csv", "Your own site terms: lon, lat, imt, mean and sd, in ln units."
        ),
    ] = None
    backbone_tolerance: Annotated[
        float | None,
        option(
            "--backbone-tolerance",
            "LN",
            "How far the backbone may have changed since the fit. Default: 0.01.",
        ),
    ] = None
    t_low: TLow = None
    t_high: THigh = None
    n_per: NPer = None
    avg_periods: AvgPeriods = None

    def keywords(self) -> dict[str, Any]:
        """Those that were given, as the Python functions take them."""
        given = {name: value for name, value in asdict(self).items() if value not in (None, [])}
        if self.median_shift:
            given["median_shift"] = _shifts(self.median_shift)
        if self.backbone_arguments:
            given["backbone_arguments"] = _arguments(self.backbone_arguments)
        if self.avg_periods:
            given["avg_periods"] = _periods(self.avg_periods)
        return given


def _periods(texts: list[str]) -> list[float]:
    """Numbers that are repeated, between commas or spaces, or in the brackets of a TOML list."""
    try:
        return [float(item) for text in texts for item in re.split(r"[\s,]+", text.strip("[] "))]
    except ValueError:
        raise InputError(f"--avg-periods is {' '.join(texts)!r}. Give seconds, like 0.5,1.0,2.0.") from None


def _shifts(texts: list[str]) -> float | dict[str, float]:
    """One number, or IMT=NUMBER pairs: repeated, between commas, or as a TOML table."""
    items = [re.sub(r"""[{}"']""", "", item) for text in texts for item in text.split(",")]
    try:
        if len(items) == 1 and "=" not in items[0]:
            return float(items[0])
        return {imt: float(value) for imt, value in pairs("--median-shift", "PGA=0.3", items).items()}
    except ValueError:
        raise InputError(
            f"--median-shift is {' '.join(texts)!r}. Give one number like 0.3, or each IMT once, like PGA=0.3."
        ) from None


def _arguments(texts: list[str]) -> dict[str, Any]:
    """NAME=VALUE pairs in TOML, with or without the braces of a table."""
    listed = ", ".join(text.strip()[1:-1] if text.strip().startswith("{") else text for text in texts)
    try:
        return dict(tomllib.loads(f"table = {{{listed}}}")["table"])
    except tomllib.TOMLDecodeError:
        raise InputError(
            f"--backbone-arguments is {listed!r}. Give each argument once, as a logic tree writes it: "
            """sigma_mu_epsilon=1.732, or 'region="JPN"' for a text."""
        ) from None
