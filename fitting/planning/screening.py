"""Naming a fit's outliers by the lines of their file, and making records ready again without them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from oq_ngmm.base.wording import first_few
from oq_ngmm.bundle.summary import Outlier
from oq_ngmm.fitting.flatfile import Records
from oq_ngmm.fitting.marginal.method import Marginal
from oq_ngmm.fitting.method import Shift
from oq_ngmm.fitting.planning.dataset import Dataset
from oq_ngmm.fitting.planning.plan import Plan

_MOST_SAID = 10


Outliers = Mapping[str, Sequence[Outlier]]
"""By IMT."""


def screening_plan(plan: Plan) -> Plan:
    """The quickest plan that finds a plan's outliers: its mode, or failing one its `station` baseline."""
    if not plan.method.finds_outliers:
        return plan.baseline("station")
    if plan.method.name == Marginal.name:
        return plan
    return replace(plan, method=Marginal(plan.spec, {}))


def named(shifts: Iterable[Shift], data: Dataset) -> list[Outlier]:
    """Outliers as a bundle keeps them."""
    return [
        {
            "kind": "event" if shift.is_event else "record",
            "lines": data.lines[shift.rows].tolist(),
            "eqid": str(data.records["eqid"].iloc[shift.rows[0]]),
            "ssn": None if shift.is_event else str(data.records["ssn"].iloc[shift.rows[0]]),
            "factor": float(np.exp(shift.ln_factor)),
            "sds": shift.sds,
            "dropped": False,
        }
        for shift in shifts
    ]


def without_outliers(records: Records, outliers: Outliers) -> Records:
    """The records less those that are outliers at any IMT, and less all those of an event that is one."""
    every = [each for found in outliers.values() for each in found]
    events = [each["eqid"] for each in every if each["kind"] == "event"]
    lines = [line for each in every for line in each["lines"]]
    of_events = np.asarray(records.table["eqid"].astype(str).isin(events))
    return records.without({"outlying event": of_events, "outlier": np.isin(records.lines, lines)})


def as_dropped(outliers: Outliers) -> dict[str, list[Outlier]]:
    """The same, marked as left out."""
    return {imt: [each | {"dropped": True} for each in found] for imt, found in outliers.items()}


def _in_words(imt: str, outlier: Outlier, row_word: str) -> str:
    factor = outlier["factor"]
    lines = outlier["lines"]
    where = f"{row_word}{'s' * (len(lines) > 1)} {first_few(lines, most=5)}"
    if outlier["kind"] == "event":
        where = f"the whole event {outlier['eqid']} on {where}"
    return f"{where} ({imt} is {max(factor, 1 / factor):,.0f} times too {'high' if factor > 1 else 'low'})"


def outlier_warnings(records: Records, outliers: Outliers) -> list[str]:
    """A message for those that were dropped, and one for those that are kept. Each is named at its worst IMT."""
    every = [(imt, each) for imt, found in outliers.items() for each in found]
    every.sort(key=lambda pair: -abs(pair[1]["sds"]))
    any_dropped = any(each["dropped"] for _, each in every)
    kept = "They are kept: correct them, or give --drop-outliers to fit without them."
    if any_dropped:
        kept = "They stand out only now that the others are dropped, and are kept."
    messages = []
    for dropped, fate in ((True, "They are dropped."), (False, kept)):
        said: dict[object, str] = {}
        for imt, each in every:
            if each["dropped"] == dropped:
                key = each["eqid"] if each["kind"] == "event" else each["lines"][0]
                said.setdefault(key, _in_words(imt, each, "line" if records.sha256 else "row"))
        if said:
            more = f"; and {len(said) - _MOST_SAID:,} more, which --json lists" * (len(said) > _MOST_SAID)
            listed = "; ".join(list(said.values())[:_MOST_SAID])
            messages.append(
                f"{records.source} has outliers, by the rest of its records: {listed}{more}. {fate}"
            )
    return messages
