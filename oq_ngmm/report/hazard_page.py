"""The report of a site study."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from oq_ngmm.base.files import PathLike
from oq_ngmm.base.imts import period_of
from oq_ngmm.hazard.result import HazardResult, largest_errors
from oq_ngmm.prediction.future_records import COUNTS
from oq_ngmm.report.hazard_figures import plot_curves, plot_shares, plot_spectra, years
from oq_ngmm.report.hazard_sources import plot_disaggregation, plot_hazard_map
from oq_ngmm.report.page import PageTable, facts_table, fixed, percent, write_page
from oq_ngmm.report.style import unit_of

MOST_SITES = 10
_ENOUGH_BRANCHES = 1000
_MOST_SOURCES = 5
_TELLING_COUNT = 20
_ORIGINS = {
    "site": "the site",
    "source": "the sources",
    "path": "the paths",
    "constant": "the region's constants",
    "scaling": "the corrections of scaling",
    "backbone": "the backbone's median and sigma",
}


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


def _same_motion(table: pd.DataFrame, row: pd.Series) -> pd.DataFrame:
    return table[(table[["site_id", "imt", "poe"]] == row[["site_id", "imt", "poe"]]).all(axis=1)]


def _listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def _finding(result: HazardResult, row: pd.Series) -> Iterator[str]:
    """The first paragraph: one motion against the job's own, its spread, and how much of it is extrapolated."""
    unit, low, high = unit_of(row["imt"]), min(result.settings.quantiles), max(result.settings.quantiles)
    words = {"original": "the job's own GSIMs", "ergodic": "the ergodic backbone"}
    others = {name: words[name] for name in result.comparisons if pd.notna(row[name])}
    if len(others) == 2 and row["original"] == row["ergodic"]:
        others = {"original": "the job's own GSIM, which is the ergodic backbone"}
    first = "the first site and " * (len(result.sites) > 1)
    against = _listed([f"{row[name]:#.3g} {unit} with {what}" for name, what in others.items()])
    yield (
        f"At {first}{years(row['return_period'])} years, the mean hazard gives "
        f"{row['imt']} = {row['mean']:#.3g} {unit}{f', against {against}' * bool(others)}."
    )
    if low < high and (ends := row[[f"quantile-{low}", f"quantile-{high}"]]).notna().all():
        yield (
            f"From the {percent(low)} to the {percent(high)} fractile it runs from {ends.iloc[0]:#.3g} to "
            f"{ends.iloc[1]:#.3g} {unit}."
        )
    yield from _coverage(result, row)


def _at_most(shares: pd.Series, quoted: float) -> str:
    """The end of a sentence on one motion's share, with the greatest share if that is another."""
    most = percent(shares.max())
    return "." if most == percent(quoted) else f"; of the job's other motions, up to {most}."


def _coverage(result: HazardResult, row: pd.Series) -> Iterator[str]:
    """How much of one motion's rate comes from ruptures that were thinly recorded, or not at all."""
    shares = _same_motion(result.coverage, row).iloc[0]
    thin = shares["thin_share"]
    outside = shares["outside_share"]
    if pd.isna(outside):
        return
    if pd.isna(thin):
        yield "The records near its ruptures could not be counted."
    else:
        yield (
            f"Of that motion's rate, {percent(thin)} comes from thinly recorded ruptures, which have fewer than "
            "three earthquakes near them in magnitude, distance and Vs30 at once"
            + _at_most(result.coverage["thin_share"], thin)
        )
    yield (
        f"Of its rate, {percent(outside)} comes from ruptures whose magnitude, distance, depth or Vs30 lies beyond "
        "all the records, where the model is extrapolated"
        + _at_most(result.coverage["outside_share"], outside)
    )


def _opening(result: HazardResult) -> Iterator[str]:
    settings, sites = result.settings, len(result.sites)
    if (row := _telling_row(result.uhs[result.uhs["site_id"] == 0], "mean")) is not None:
        yield " ".join(_finding(result, row))
    models = _listed(
        list(dict.fromkeys(f"{each['bundle']} ({each['model']})" for each in result.about["models"]))
    )
    rest = f", each in {len(settings.weights):,} realizations of the rest of the logic tree"
    sentences = [
        f"Hazard at {sites:,} site{'s' * (sites > 1)} from {result.branches:,} branches of "
        f"{models}{rest * (len(settings.weights) > 1)}.",
        "Each branch is one possible set of source, path and site effects.",
        *result.replacements,
        f"The mean is of {settings.mean_of}.",
    ]
    if settings.amplification:
        sentences.append("Motions are on soil, and the shares of the hazard are those of the motion on rock.")
    yield " ".join(sentences)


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


def _motions(result: HazardResult, site: int) -> PageTable:
    uhs, coverage = (table[table["site_id"] == site] for table in (result.uhs, result.coverage))
    errors = (
        uhs[[f"{name}_error" for name in result.statistics]].to_numpy() / uhs[result.statistics].to_numpy()
    )
    others = result.comparisons
    if len(others) == 2 and result.uhs["original"].equals(result.uhs["ergodic"]):
        others = ["ergodic"]
    shares = coverage[["thin_share", "outside_share"]].to_numpy()
    by_row = zip(uhs.iterrows(), pd.DataFrame(errors).max(axis=1), shares, strict=True)
    rows = [
        [*_motion_names(row), *row[[*others, *result.statistics]], percent(error, 1), *map(percent, share)]
        for (_, row), error, share in by_row
    ]
    names = [name.replace("original", "job's own") for name in others]
    doubts = ["sampling error", "thinly recorded", "beyond records"]
    return PageTable(["motion", "years", *names, *_statistic_names(result), *doubts], rows)


def _motion_names(row: pd.Series) -> list[str]:
    return [f"{row['imt']},\u00a0{unit_of(row['imt'])}", years(row["return_period"])]


def _wait(result: HazardResult) -> Iterator[str]:
    """How long the most records took that some stations have gathered, up to 20."""
    waits = [wait for wait in result.waits if wait.records <= _TELLING_COUNT and wait.stations]
    if waits:
        wait = waits[-1]
        yield (
            f"Of the region's {wait.all_stations:,} stations, {wait.stations:,} have recorded {wait.records} of the "
            f"flatfile's earthquakes, which took them a median of {wait.years:.1f} years."
        )
    elif result.waits:
        yield f"None of the region's stations has yet recorded {COUNTS[0]} of the flatfile's earthquakes."


def _worth_of_records(result: HazardResult, row: pd.Series) -> Iterator[str]:
    """What an instrument on site would leave of one motion's range."""
    yield (
        f"The 5 to 95 % range is a factor of {row['range']:.2f}, and would be {row['range_if_site_measured']:.2f} if "
        "the site's terms were known exactly, in strong shaking too."
    )
    if pd.notna(row[f"range_after_{_TELLING_COUNT}"]):
        after = _listed([f"{row[f'range_after_{count}']:.2f} after {count}" for count in COUNTS])
        yield (
            f"With an instrument on site, expect {after} records of earthquakes like the region's own. The motion "
            "itself may go either way."
        )
        yield from _wait(result)


def _spread(result: HazardResult, site: int) -> str | None:
    if (row := _telling_row(result.shares[result.shares["site_id"] == site], "site_share")) is None:
        return None
    owed = [(row[f"{origin}_share"], words) for origin, words in _ORIGINS.items() if row[f"{origin}_share"]]
    shares = _listed([f"{words} ({percent(share)})" for share, words in sorted(owed, reverse=True)])
    sentences = [
        f"For {row['imt']} at {years(row['return_period'])} years, the spread among the branches comes from {shares}."
    ]
    if row["site_share"]:
        sentences += _worth_of_records(result, row)
    return " ".join(sentences)


def _regions(result: HazardResult, site: int) -> PageTable | None:
    by_region, uhs = result.breakdowns[site].by_region, result.uhs[result.uhs["site_id"] == site]
    if len(by_region) < 2:
        return None
    shares = zip(*(each.ravel() for each in by_region.values()), strict=True)
    rows = [
        [*_motion_names(row), *map(percent, each)]
        for (_, row), each in zip(uhs.iterrows(), shares, strict=True)
    ]
    return PageTable(["motion", "years", *by_region], rows)


def _disaggregation(result: HazardResult, site: int) -> dict[str, Any] | None:
    if result.scenarios is None or result.sources is None:
        return None
    scenarios = result.scenarios[result.scenarios["site_id"] == site]
    if (row := _telling_row(scenarios, "mean_mag")) is None:
        return None
    rows = []
    for _, each in scenarios.dropna(subset="mean_mag").iterrows():
        source = _same_motion(result.sources, each).iloc[0]
        typical = [
            fixed(each[f"{kind}_{axis}"], decimals)
            for kind in ("mean", "modal")
            for axis, decimals in (("mag", 2), ("distance", 0), ("epsilon", 1))
        ]
        rows.append([*_motion_names(each), *typical, f"{source['source']}, {percent(source['share'])}"])
    header = [f"{kind} {axis}" for kind in ("mean", "modal") for axis in ("M", "km", "ε")]
    sources = _same_motion(result.sources, row).head(_MOST_SOURCES)
    named = [
        f"{name} ({percent(share)})"
        for name, share in sources[["source", "share"]].to_numpy()
        if share >= 0.005
    ]
    motion, drawn = (
        f"{row['imt']} at {years(row['return_period'])} years",
        (result, row["imt"], row["poe"], site),
    )
    return {
        "motion": motion,
        "sentence": f"For {motion}, the mean earthquake has magnitude {row['mean_mag']:.1f} at "
        f"{row['mean_distance']:.0f} km, with an epsilon of {row['mean_epsilon']:.1f}."
        + f" The sources that give the most are {_listed(named)}."
        * bool(named),
        "bars": plot_disaggregation(*drawn),
        "map": result.breakdowns[site].places.size and plot_hazard_map(*drawn),
        "scenarios": PageTable(["motion", "years", *header, "greatest source"], rows),
    }


def _site(result: HazardResult, site: int) -> dict[str, Any]:
    place, sentence = result.sites.iloc[site], _spread(result, site)
    spectral = sum(imt == "PGA" or bool(period_of(imt)) for imt in result.settings.imts) > 1
    reached = result.uhs.loc[result.uhs["site_id"] == site, "mean"].notna().any()
    return {
        "name": f"Site {place.get('custom_site_id', site)}: longitude {place['lon']:.4f}, latitude {place['lat']:.4f}",
        "curves": plot_curves(result, site),
        "spectra": spectral and reached and plot_spectra(result, site),
        "motions": _motions(result, site),
        "sentence": sentence,
        "shares": sentence and plot_shares(result, site),
        "regions": _regions(result, site),
        "disaggregation": _disaggregation(result, site),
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
    replaced = {region: "; ".join(gsims) for region, gsims in result.about["replaced"].items()}
    write_page(
        "hazard.html",
        path,
        title=f"Non-ergodic hazard: {settings.description}",
        opening=list(_opening(result)),
        cautions=list(_cautions(result)),
        has_ergodic=result.has_ergodic,
        sites=[_site(result, site) for site in range(min(len(result.sites), MOST_SITES))],
        reduction=reduction,
        how_to_run=result.reduced and result.reduced.how_to_run,
        provenance=facts_table({**facts, "engine": result.about["engine"], **models, "replaced": replaced}),
    )
