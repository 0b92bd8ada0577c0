"""The page of `spectrum`."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from oq_ngmm.base.columns import PARAMETERS
from oq_ngmm.base.files import PathLike
from oq_ngmm.base.wording import counted_as, first_few, in_a_sentence
from oq_ngmm.report.page import PageTable, facts_table, write_page
from oq_ngmm.report.spectrum_figures import drawn_spectra, plot_scenario_spectra
from oq_ngmm.report.style import unit_of

MOST_SCENARIOS = 20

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


def _numbered(rows: pd.DataFrame) -> str:
    numbers = rows["scenario"].unique().tolist()
    return f"scenario{'s' if len(numbers) > 1 else ''} {first_few(numbers)}"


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


def _alike(spectra: pd.DataFrame, scenarios: pd.DataFrame) -> list[list[int]]:
    """The scenarios' numbers, with those of one rupture and site together. One often controls several motions.

    Their spectra must agree too, since a model may read columns that are not among `PARAMETERS`.
    """
    numbers = pd.Series(spectra["scenario"].unique())
    parameters = scenarios.filter(list(PARAMETERS)).iloc[numbers - 1]
    of_inputs = pd.util.hash_pandas_object(parameters, index=False).to_numpy()
    shown = spectra.filter(["site_id", "imt", *_COLUMNS]).astype(dict.fromkeys(_COLUMNS, np.float32))
    of_rows = pd.util.hash_pandas_object(shown, index=False)
    of_results = of_rows.groupby(spectra["scenario"].to_numpy(), sort=False).sum().to_numpy()
    return list(numbers.groupby([of_inputs, of_results], sort=False).agg(list))


def _name(first: pd.Series) -> str:
    return next(
        (str(first[column]) for column in _NAMES if pd.notna(first.get(column)) and first[column]), ""
    )


def _heading(firsts: pd.DataFrame, scenario: pd.Series) -> str:
    """`firsts` has the first row of results of each of some like scenarios, and `scenario` their canonical columns."""
    names = dict.fromkeys(filter(None, (_name(first) for _, first in firsts.iterrows())))
    facts = [
        text.format(scenario[column]) for column, text in _FACTS.items() if pd.notna(scenario.get(column))
    ]
    return f"{', '.join([_numbered(firsts).capitalize(), *names])}: {', '.join(facts)}"


def _sentences(firsts: pd.DataFrame, rows: pd.DataFrame) -> Iterator[str]:
    if {"site_id", "imt_input", "return_period"} <= set(firsts.columns):
        years = pd.to_numeric(firsts["return_period"], errors="coerce")
        motions = [
            f"{imt} at {each:,.0f} years" for imt, each in zip(firsts["imt_input"], years, strict=True)
        ]
        yield f"It controls {in_a_sentence(motions)}, at site {firsts['site_id'].iloc[0]}."
    ratios = (rows["p84_total"] / rows["ergodic_p84"]).dropna()
    if len(ratios) > 1:
        least, most = (f"{ratios[at]:.2f} ({rows['imt'][at]})" for at in (ratios.idxmin(), ratios.idxmax()))
        yield f"The total 84th percentile is from {least} to {most} times the backbone's."
    for reason, imts in rows[rows["outside"] != ""].groupby("outside", sort=False)["imt"]:
        yield f"Beyond the records at {'every IMT' if len(imts) == len(rows) else first_few(list(imts))}: {reason}."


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
    alike = _alike(spectra, scenarios)
    sections = []
    for numbers in alike[:MOST_SCENARIOS]:
        number = numbers[0]
        firsts = spectra[spectra["scenario"].isin(numbers)].drop_duplicates("scenario")
        rows = spectra[spectra["scenario"] == number]
        sections.append(
            {
                "heading": _heading(firsts, scenarios.iloc[number - 1]),
                "sentences": list(_sentences(firsts, rows)),
                "figure": drawn_spectra(rows["imt"]) and plot_scenario_spectra(spectra, number),
                "table": _table(rows),
            }
        )
    opening = [
        f"The median and 84th-percentile spectra of {counted_as(len(alike), 'scenario')}. The "
        f"84th percentile is one aleatory sigma above the median. Fractiles are over {about['branches']:,} branches. "
        "Accelerations are in g."
    ]
    if len(alike) > MOST_SCENARIOS:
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
