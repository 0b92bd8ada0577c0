"""The report of a site study."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from oq_ngmm.base.files import PathLike
from oq_ngmm.base.imts import period_of
from oq_ngmm.hazard.curves import ORIGINS
from oq_ngmm.hazard.result import HazardResult, largest_errors
from oq_ngmm.report.hazard_figures import plot_curves, plot_shares, plot_spectra, years
from oq_ngmm.report.page import PageTable, facts_table, percent, write_page
from oq_ngmm.report.style import unit_of

MOST_SITES = 10
_ENOUGH_BRANCHES = 1000


def _statistic_names(result: HazardResult) -> list[str]:
    return ["mean", *(f"{100 * quantile:g}\u202f%" for quantile in result.settings.quantiles)]


def _telling_row(table: pd.DataFrame, column: str) -> pd.Series | None:
    """The row that the sentences quote: the IMT nearest 1 s, at the return period nearest 2,475 years."""
    table = table.dropna(subset=column)
    if table.empty:
        return None
    distance = [
        (abs((period_of(row.imt) or 0) - 1), abs(row.return_period - 2475)) for row in table.itertuples()
    ]
    return table.iloc[distance.index(min(distance))]


def _opening(result: HazardResult) -> Iterator[str]:
    settings, sites = result.settings, len(result.sites)
    models = " and ".join(f"{each['bundle']} ({each['model']})" for each in result.about["models"])
    rest = f", each in {len(settings.weights):,} realizations of the rest of the logic tree" * (
        len(settings.weights) > 1
    )
    yield (
        f"Hazard at {sites:,} site{'s' * (sites > 1)} from {result.branches:,} branches of {models}{rest}. "
        f"Each branch is one possible set of source, path and site effects. The mean is of {settings.mean_of}."
    )
    if (row := _telling_row(result.uhs[result.uhs["site_id"] == 0], "mean")) is not None:
        unit, low, high = unit_of(row["imt"]), min(settings.quantiles), max(settings.quantiles)
        ergodic = f", against {row['ergodic']:.3g} {unit} with the ergodic backbone" * bool(
            pd.notna(row["ergodic"])
        )
        ends = row[[f"quantile-{low}", f"quantile-{high}"]]
        spread = f" From the {100 * low:g} % to the {100 * high:g} % fractile it runs"
        spread += f" from {ends.iloc[0]:.3g} to {ends.iloc[1]:.3g} {unit}."
        yield (
            f"At {'the first site and ' * (sites > 1)}{years(row['return_period'])} years, the mean hazard gives "
            f"{row['imt']} = {row['mean']:.3g} {unit}{ergodic}.{spread * bool(low < high and ends.notna().all())}"
        )


def _cautions(result: HazardResult) -> Iterator[str]:
    yield from result.warnings
    if result.branches < _ENOUGH_BRANCHES:
        yield f"{result.branches:,} branches are few for the outer fractiles. See the sampling errors in the table."
    if len(result.sites) > MOST_SITES:
        yield f"This page shows the first {MOST_SITES} sites. The CSV files beside it hold them all."
    yield (
        "The fractiles hold the uncertainty within the job's models, not that of choosing them. Terms and sigmas "
        "learned from small earthquakes may not carry over to large ones."
    )


def _site(result: HazardResult, site: int) -> dict[str, Any]:
    place, uhs = result.sites.iloc[site], result.uhs[result.uhs["site_id"] == site]
    errors = (
        uhs[[f"{name}_error" for name in result.statistics]].to_numpy() / uhs[result.statistics].to_numpy()
    )
    ergodic = ["ergodic"] if result.has_ergodic else []
    rows = [
        [
            f"{row['imt']}, {unit_of(row['imt'])}",
            years(row["return_period"]),
            *row[[*ergodic, *result.statistics]],
            percent(error, 1),
        ]
        for (_, row), error in zip(uhs.iterrows(), pd.DataFrame(errors).max(axis=1), strict=True)
    ]
    sentence = None
    if (row := _telling_row(result.shares[result.shares["site_id"] == site], "site_share")) is not None:
        source, of_site, path, constant = (percent(row[f"{origin}_share"]) for origin in ORIGINS)
        sentence = (
            f"For {row['imt']} at {years(row['return_period'])} years, {of_site} of the spread among the branches "
            f"is owed to the site, {source} to the sources, {path} to the paths and {constant} to the "
            f"region's constants. Were the site's term measured, the 5 to 95 % range would shrink from "
            f"a factor of {row['range']:.2f} to {row['range_if_site_measured']:.2f}. "
            "That is the most that an instrument on site could give, and takes many records."
        )
    spectral = sum(imt == "PGA" or bool(period_of(imt)) for imt in result.settings.imts) > 1
    return {
        "name": f"Site {place.get('custom_site_id', site)}: longitude {place['lon']:.4f}, latitude {place['lat']:.4f}",
        "curves": plot_curves(result, site),
        "spectra": spectral and plot_spectra(result, site),
        "motions": PageTable(
            ["motion", "years", *ergodic, *_statistic_names(result), "largest sampling error"], rows
        ),
        "sentence": sentence,
        "shares": sentence and plot_shares(result, site),
    }


def write_hazard_report(result: HazardResult, path: PathLike) -> None:
    """Write a site study's report as one HTML page that works offline."""
    settings, reduction = result.settings, None
    if result.reduced is not None:
        names = f"{len(result.reduced.branches)} chosen", f"the first {len(result.reduced.branches)}"
        by_name = zip(names, largest_errors(result), strict=True)
        rows = [[name, *(percent(error, 1) for error in each.values())] for name, each in by_name]
        reduction = PageTable(["branches", *_statistic_names(result)], rows)
    facts = {
        "investigation time, years": settings.investigation_time,
        "truncation level": settings.truncation_level,
    }
    models = {f"model {number}": each for number, each in enumerate(result.about["models"], 1)}
    write_page(
        "hazard.html",
        path,
        title=f"Non-ergodic hazard: {settings.description}",
        opening=list(_opening(result)),
        cautions=list(_cautions(result)),
        has_ergodic=result.has_ergodic,
        sites=[_site(result, site) for site in range(min(len(result.sites), MOST_SITES))],
        reduction=reduction,
        provenance=facts_table({**facts, **result.about, **models}),
    )
