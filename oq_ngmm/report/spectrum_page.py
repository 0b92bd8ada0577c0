"""The page of `spectrum`."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from oq_ngmm.base.files import PathLike
from oq_ngmm.report.page import PageTable, facts_table, write_page
from oq_ngmm.report.spectrum_figures import drawn_spectra, plot_scenario_spectra
from oq_ngmm.report.style import unit_of

MOST_SCENARIOS = 20

_MOST_NAMED = 10
_NAMES = ("name", "label", "scenario_input")
_FACTS = {"mag": "M {:.3g}", "Rrup": "Rrup {:.3g} km", "Rjb": "Rjb {:.3g} km", "Vs30": "Vs30 {:.0f} m/s"}
_COLUMNS = {
    "median": "median",
    "median_q05": "5 %",
    "median_q95": "95 %",
    "ergodic_median": "backbone",
    "p84": "84th",
    "p84_q05": "5 %",
    "p84_q95": "95 %",
    "p84_total": "total",
    "ergodic_p84": "backbone",
}


def _listed(items: Sequence[object]) -> str:
    more = f" and {len(items) - _MOST_NAMED:,} more" if len(items) > _MOST_NAMED else ""
    return ", ".join(map(str, items[:_MOST_NAMED])) + more


def _numbered(rows: pd.DataFrame) -> str:
    numbers = rows["scenario"].unique().tolist()
    return f"scenario{'s' if len(numbers) > 1 else ''} {_listed(numbers)}"


def _is_thin(rows: pd.DataFrame) -> pd.Series:
    return rows["thin"].fillna(False).astype(bool)


def coverage_cautions(spectra: pd.DataFrame) -> Iterator[str]:
    """Name the scenarios that the records cover badly."""
    if len(outside := spectra[spectra["outside"] != ""]):
        yield f"The terms are extrapolated beyond the records in {_numbered(outside)}, at some IMTs or all."
    if len(thin := spectra[_is_thin(spectra)]):
        yield (
            f"Fewer than three recorded earthquakes are like {_numbered(thin)}, at some IMTs or all. There the "
            "spectrum rests on the backbone, and on terms that other earthquakes taught."
        )
    if len(unknown := spectra[spectra["thin"].isna()]):
        yield f"Nothing says how well {_numbered(unknown)} is recorded: that takes a magnitude, Rrup and Vs30."


def _heading(first: pd.Series, scenario: pd.Series) -> str:
    """`first` is its first row of results, and `scenario` its canonical columns."""
    name = next(
        (f", {first[column]}" for column in _NAMES if pd.notna(first.get(column)) and first[column]), ""
    )
    facts = [
        text.format(scenario[column]) for column, text in _FACTS.items() if pd.notna(scenario.get(column))
    ]
    return f"Scenario {first['scenario']}{name}: {', '.join(facts)}"


def _sentences(rows: pd.DataFrame) -> Iterator[str]:
    first = rows.iloc[0]
    if {"site_id", "imt_input", "return_period"} <= set(rows.columns):
        years = pd.to_numeric(first["return_period"], errors="coerce")
        yield f"It controls {first['imt_input']} at {years:,.0f} years, at site {first['site_id']}."
    ratios = (rows["p84_total"] / rows["ergodic_p84"]).dropna()
    if len(ratios) > 1:
        least, most = (f"{ratios[at]:.2f} ({rows['imt'][at]})" for at in (ratios.idxmin(), ratios.idxmax()))
        yield f"The total 84th percentile is from {least} to {most} times the backbone's."
    for reason, imts in rows[rows["outside"] != ""].groupby("outside", sort=False)["imt"]:
        yield f"Beyond the records at {'every IMT' if len(imts) == len(rows) else _listed(list(imts))}: {reason}."


def _table(rows: pd.DataFrame) -> PageTable:
    columns = [name for name in _COLUMNS if rows[name].notna().any()]
    names = [imt if unit_of(imt) == "g" else f"{imt},\u00a0{unit_of(imt)}" for imt in rows["imt"]]
    marks = np.select([rows["outside"] != "", _is_thin(rows)], ["outside", "thin"], "")
    cells = zip(names, rows[columns].to_numpy(float).tolist(), marks.tolist(), strict=True)
    header = ["IMT", *(_COLUMNS[name] for name in columns), "records"]
    return PageTable(header, [[name, *motions, mark] for name, motions, mark in cells])


def write_spectrum_report(
    spectra: pd.DataFrame,
    scenarios: pd.DataFrame,
    about: Mapping[str, Any],
    warnings: Sequence[str],
    path: PathLike,
) -> None:
    """Write one HTML page that works offline. `scenarios` has the canonical columns of every row that was given."""
    numbers = spectra["scenario"].unique().tolist()
    sections = []
    for number in numbers[:MOST_SCENARIOS]:
        rows = spectra[spectra["scenario"] == number]
        sections.append(
            {
                "heading": _heading(rows.iloc[0], scenarios.iloc[number - 1]),
                "sentences": list(_sentences(rows)),
                "figure": drawn_spectra(rows["imt"]) and plot_scenario_spectra(spectra, number),
                "table": _table(rows),
            }
        )
    opening = [
        f"The median and 84th-percentile spectra of {len(numbers):,} scenario{'s' if len(numbers) > 1 else ''}. The "
        f"84th percentile is one aleatory sigma above the median. Fractiles are over {about['branches']:,} branches. "
        "Accelerations are in g."
    ]
    if len(numbers) > MOST_SCENARIOS:
        opening.append(f"This page shows the first {MOST_SCENARIOS}. spectra.csv has them all.")
    always = (
        "The non-ergodic sigma is smaller than the backbone's because the rest has become epistemic. So the 84th "
        "percentile means little without its fractiles. The “total” 84th percentile has both, and is the one to set "
        "beside the backbone's."
    )
    write_page(
        "spectrum.html",
        path,
        title="Scenario spectra",
        opening=opening,
        cautions=[*warnings, always],
        scenarios=sections,
        provenance=facts_table(about),
    )
