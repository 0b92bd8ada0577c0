"""The report of an update."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from oq_ngmm.base.counting import commonest_first
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.files import PathLike, check_writable
from oq_ngmm.base.wording import counted_as, first_few
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.model.terms import Term
from oq_ngmm.prediction.batch import Batch
from oq_ngmm.prediction.event_terms import event_terms
from oq_ngmm.report.page import PageTable, facts_table, fixed, percent, write_page
from oq_ngmm.report.update_figures import Z_90, draw_new_residuals, draw_site_term

MOST_STATIONS = 6
_DESIGN = {"mag": 7.5, "Rrup": 5.0, "Rjb": 5.0}
_DESIGN_NAME = "M 7.5 at 5 km"
_FEW_RECORDS = 5


def _site_terms(model: FittedModel) -> list[Term]:
    return [term for term in model.spec.terms if term.origin == "site"]


def _scenarios(after: FittedModel, at_station: pd.DataFrame) -> pd.DataFrame:
    """The record of middle magnitude, and the design earthquake if the site's term differs for that. By name."""
    typical = at_station.sort_values("mag", kind="stable").iloc[[len(at_station) // 2]]
    distance = next(iter(typical.filter(["Rrup", "Rjb"]).dropna(axis=1).to_numpy()[0]), None)
    name = f"M {typical['mag'].iloc[0]:.1f}" + ("" if distance is None else f" at {distance:.0f} km")
    typical = typical.set_axis([f"{name}, like the new records"])
    reads = {name for term in _site_terms(after) for name in term.columns}
    if reads.isdisjoint(_DESIGN) and not any(map(after.spec.amplitudes, _site_terms(after))):
        return typical
    return pd.concat([typical, typical.assign(**_DESIGN).set_axis([_DESIGN_NAME])])


def _terms(model: FittedModel, imt: str, scenarios: pd.DataFrame) -> pd.DataFrame:
    """The sum of the site's terms, with its epistemic sd."""
    mean, sd = Batch(model, scenarios, by_id=True, quiet=True).moments_of(imt, _site_terms(model))
    return pd.DataFrame(
        {"ssn": scenarios["ssn"], "scenario": scenarios.index, "imt": imt, "mean": mean, "sd": sd}
    )


def _residuals(model: FittedModel, imt: str, table: pd.DataFrame, response: pd.Series) -> pd.DataFrame:
    """From the model's medians, with the sd that it expects of a new record."""
    batch = Batch(model, table, by_id=True, quiet=True)
    tau, phi = batch.aleatory(imt)
    sd = np.sqrt(tau**2 + phi**2 + batch.epistemic_sd(imt).total ** 2)
    return pd.DataFrame({"residual": response - batch.mean(imt), "sd": sd}, table.index)


def _at_site(model: FittedModel, imt: str) -> pd.Series:
    """Each usable record less all but its site's terms and its own scatter."""
    response = pd.Series(model.fits[imt].response, model.records.index).dropna()
    batch = Batch(model, model.records.loc[response.index], by_id=True, quiet=True)
    total = response - batch.mean(imt)
    within = total - event_terms(model, imt, total.to_numpy())
    return within + sum(batch.term_means(imt)[term.name] for term in _site_terms(model))


def _compared(
    before: FittedModel, after: FittedModel, scenarios: pd.DataFrame | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The sites' terms and the new records, IMT by IMT, since each needs its own factorisations."""
    terms = [pd.DataFrame(columns=["ssn"])] if scenarios is None else []
    records = []
    for imt, fit in after.fits.items():
        response = pd.Series(fit.response, after.records.index)[len(before.records) :].dropna()
        table = after.records.loc[response.index]
        found = table[["ssn"]].assign(imt=imt)
        for when, model in (("before", before), ("after", after)):
            if scenarios is not None:
                terms.append(_terms(model, imt, scenarios).assign(when=when))
            if len(table):
                found[[when, f"{when}_sd"]] = _residuals(model, imt, table, response)
        if len(table):
            records.append(found.assign(at_site=_at_site(after, imt)))
    return pd.concat(terms, ignore_index=True), pd.concat(records, ignore_index=True)


def _sentence(terms: pd.DataFrame, imts: list[str]) -> str:
    """At the IMT that changed most, in the last scenario."""
    rows = terms[(terms["scenario"] == terms["scenario"].iloc[-1]) & terms["imt"].isin(imts)]
    before, after = (rows[rows["when"] == when].set_index("imt") for when in ("before", "after"))
    imt = (after["mean"] - before["mean"]).abs().idxmax()
    was, now = (f"{fixed(each.loc[imt, 'mean'], 2)} ± {each.loc[imt, 'sd']:.2f}" for each in (before, after))
    factor = np.exp(after.loc[imt, "mean"] - before.loc[imt, "mean"])
    scenario = f" for {_DESIGN_NAME}" if rows["scenario"].iloc[0] == _DESIGN_NAME else ""
    return (
        f"the site's term{scenario} changed most at {imt}: from {was} to {now}, which is a factor of "
        f"{factor:.2f} on the motion."
    )


def _station(at_station: pd.DataFrame, terms: pd.DataFrame, records: pd.DataFrame) -> dict[str, Any]:
    first = at_station.iloc[0]
    terms = terms[terms["ssn"] == first["ssn"]]
    records = records[records["ssn"] == first["ssn"]]
    by_imt = terms.pivot_table(["mean", "sd"], "imt", ["scenario", "when"], sort=False)
    columns = [(scenario, when) for scenario in terms["scenario"].unique() for when in ("before", "after")]
    rows = [
        [imt, *(f"{fixed(row['mean', *column], 2)} ± {row['sd', *column]:.2f}" for column in columns)]
        for imt, row in by_imt.iterrows()
    ]
    vs30 = f", Vs30 {first['Vs30']:.0f} m/s" if pd.notna(first.get("Vs30")) else ""
    return {
        "ssn": first["ssn"],
        "name": f"Station {first['ssn']}: longitude {first['staLon']:.5f}, latitude {first['staLat']:.5f}{vs30}",
        "records": f"It has {counted_as(len(at_station), 'new record')}, of M {at_station['mag'].min():.1f} to "
        f"{at_station['mag'].max():.1f}. Give a job's site these coordinates and this Vs30.",
        "sentence": _sentence(terms, list(records["imt"].unique())),
        "figure": draw_site_term(terms, records),
        "table": PageTable(["IMT", *(f"{name.partition(',')[0]}, {when}" for name, when in columns)], rows),
    }


def _opening(account: Mapping[str, Any], stations: list[dict[str, Any]]) -> Iterator[str]:
    added = account["added"]
    held = "Everything was fitted again." if account["refit"] else "The hyperparameters were held."
    counts = [
        f"{counted_as(added[f'{key}s'] + account[f'matched_{key}s'], noun)} ({added[f'{key}s']:,} new to it)"
        for key, noun in (("event", "earthquake"), ("station", "station"))
    ]
    yield (
        f"The model learned from {counted_as(added['records'], 'record')} of {account['file']['flatfile']}, of "
        f"{' at '.join(counts)}. {held}"
    )
    for station in stations[:1]:
        yield f"At {station['ssn']}, {station['sentence']}"


def _cautions(before: FittedModel, new: pd.DataFrame, account: Mapping[str, Any]) -> Iterator[str]:
    if idle := [imt for imt, each in account["imts"].items() if not each["records"]]:
        yield f"The file has no usable record at {', '.join(idle)}, where nothing was learned."
    outliers = [each for found in account["imts"].values() for each in found["outliers"]]
    for dropped, fate in ((False, "kept"), (True, "dropped")):
        if lines := sorted(
            {line for each in outliers if each["dropped"] == dropped for line in each["lines"]}
        ):
            yield f"These lines of the file are outliers, and were {fate}: {first_few(lines, most=20)}."
    if n_small := int((new["mag"] < before.records["mag"].min()).sum()):
        yield f"{n_small:,} new records are of smaller earthquakes than any before, where scaling may be off."
    if new["ssn"].value_counts().max() < _FEW_RECORDS:
        yield f"No station has {_FEW_RECORDS} new records, so little was learned of any one site."
    if not _site_terms(before):
        yield "This model has no site term, so the records of a site teach it next to nothing of that site."
    elif not before.spec.nonlinear:
        yield "This model carries what weak motions show whole into strong shaking, even on soft soil."
    if new["ssn"].nunique() > MOST_STATIONS:
        yield f"This page shows the {MOST_STATIONS} stations that have the most new records."
    yield "The residuals after the update are of records that it has learned from, so they flatter it."


def _residual_table(records: pd.DataFrame) -> PageTable:
    rows = []
    for imt, each in records.groupby("imt", sort=False):
        within = [
            percent((each[when].abs() < Z_90 * each[f"{when}_sd"]).mean()) for when in ("before", "after")
        ]
        rows.append(
            [imt, len(each), fixed(each["before"].mean(), 2), fixed(each["after"].mean(), 2), *within]
        )
    return PageTable(["IMT", "records", "bias before", "after", "within the 90 % band before", "after"], rows)


def write_update_report(before: FittedModel, after: FittedModel, path: PathLike) -> None:
    """Write what an update taught a model, as one HTML page that works offline.

    Args:
        before: the model that `update` was given.
        after: the one that it returned.
        path: the page, by custom with the ending .html.

    Raises:
        InputError: if the second model is not the first after one update.
    """
    check_writable(path)
    account = [{"added": {"records": -1}}, *after.provenance.get("updates", ())][-1]
    n_known = len(before.records)
    ids = ["eqid", "ssn"]
    is_next = n_known + account["added"]["records"] == len(after.records)
    if not is_next or (after.records[ids][:n_known].to_numpy() != before.records[ids].to_numpy()).any():
        raise InputError(
            "The second model is not the first after one update. Give them as `update` had them."
        )
    new = after.records[n_known:]
    shown = commonest_first(new["ssn"])[: MOST_STATIONS if _site_terms(after) else 0]
    at_stations = [new[new["ssn"] == ssn] for ssn in shown]
    scenarios = pd.concat([_scenarios(after, each) for each in at_stations]) if at_stations else None
    terms, records = _compared(before, after, scenarios)
    stations = [_station(each, terms, records) for each in at_stations]
    pairs = [
        [what, ours, theirs]
        for what, key in (("earthquake", "same_events"), ("station", "same_stations"))
        for ours, theirs in account[key].items()
    ]
    file = {name: value for name, value in account["file"].items() if name != "columns"}
    write_page(
        "update.html",
        path,
        title=f"What {account['file']['flatfile']} taught the {after.spec.name} model",
        opening=list(_opening(account, stations)),
        cautions=list(_cautions(before, new, account)),
        stations=stations,
        residuals=draw_new_residuals(records),
        biases=_residual_table(records),
        matches=PageTable(["", "in the file", "in the bundle"], pairs),
        provenance=facts_table(
            {
                "the bundle's flatfile": before.provenance.get("flatfile"),
                "updated": account["created"],
                **file,
            }
        ),
    )
