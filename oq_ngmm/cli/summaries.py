"""Summaries of bundles and flatfiles as text for a person."""

from collections.abc import Mapping
from typing import Any

from oq_ngmm.base.wording import counted_as
from oq_ngmm.cli.output import print_table, say

_BY_IMT = ("records", "events", "stations", "tau0", "phi0", "tau_ergodic", "phi_ergodic")


def print_fits(info: Mapping[str, Any]) -> None:
    """What was fitted, and a line for each IMT."""
    base = " ".join((info["backbone"] or f"the form {info['form']}").split())
    print(f"{info['model']} on {base}, by the {info['method']} method")
    if fourier := info.get("fourier"):
        print(f"The terms are those of the Fourier spectra, on {' '.join(fourier['backbone'].split())}.")
    print_table(
        ("imt", *_BY_IMT), ([imt, *(fit[key] for key in _BY_IMT)] for imt, fit in info["imts"].items())
    )
    for imt, fit in info["imts"].items():
        if found := fit.get("msgwr"):
            events, stations = found["event_bandwidth_km"], found["station_bandwidth_km"]
            bandwidths = f"{events:g} km (events) and {stations:g} km (stations)"
            print(
                f"{imt}: order {found['order']}, bandwidths {bandwidths}, GCV {found['gcv']:.5g}. `info` has the rest."
            )
        if report := fit.get("bounding"):
            print(
                f"{imt}: {report['amplifying_cells']} of {report['cells']} cells would amplify. Bounding them "
                f"changes the records' ln medians by {report['median_shift']:+.3f}."
            )


def print_update(account: Mapping[str, Any]) -> None:
    """What one update added, and a line for each IMT."""
    added = account["added"]
    print(
        f"{account['file']['flatfile']} added {counted_as(added['records'], 'record')}, "
        f"{counted_as(added['events'], 'earthquake')} and {counted_as(added['stations'], 'station')}. The bundle "
        f"already had {account['matched_events']:,} of its earthquakes and {account['matched_stations']:,} of its "
        "stations."
    )
    keys = ("records", "bias_before", "bias_after")
    rows = (
        [imt, *("-" if each[key] is None else each[key] for key in keys)]
        for imt, each in account["imts"].items()
    )
    print_table(("imt", *keys), rows)


def print_details(info: Mapping[str, Any]) -> None:
    """Everything else that `info` knows."""
    from oq_ngmm.bundle.summary import flattened

    print(
        f"\nformat version {info['format_version']}; {info['tectonic_region']}; projection {info['projection']}"
    )
    ruptures = "averaged along the rupture" if info["averaged"] else "not averaged along the rupture"
    soil = (
        "fade as soft soil is shaken harder"
        if info["nonlinear"]
        else "the same however hard the soil is shaken"
    )
    print(f"terms: {ruptures}; site terms: {soil}")
    if info["route"] == "iterative":
        print("solver: iterative, so the epistemic sds are slightly on the large side")
    print("; ".join(f"{name} {low:g} to {high:g}" for name, (low, high) in info["data_range"].items()))
    provenance = {name: value for name, value in info["provenance"].items() if name != "columns"}
    print("; ".join(f"{name} {value}" for name, value in flattened(provenance)))
    for account in provenance.get("updates", ()):
        print(f"\nUpdated on {account['created']}" + ", and fitted again" * account["refit"])
        print_update(account)
    for imt, fit in info["imts"].items():
        print()
        print_table(
            (imt, "value", "sd"), ([name, *each.values()] for name, each in fit["hyperparameters"].items())
        )
        rest = {name: value for name, value in fit.items() if name not in (*_BY_IMT, "hyperparameters")}
        for name, value in flattened(rest):
            print(f"  {name}: {value:.6g}" if isinstance(value, float) else f"  {name}: {value}")
        for each in fit.get("outliers", ()):
            what = f"event {each['eqid']}" + (f" at {each['ssn']}" if each["ssn"] else "")
            fate = "dropped" if each["dropped"] else "kept"
            lines = ", ".join(map(str, each["lines"]))
            print(f"  Outlier, {fate}: {what}, {each['factor']:.3g} times its prediction, on line {lines}")
        for note in fit["warnings"]:
            print(f"  Warning: {note}")


def say_account(dropped: Mapping[str, int], estimated: Mapping[str, int]) -> None:
    """Tell which rows were left out, and what was estimated in those that were kept."""
    for words, counts in (("Dropped", dropped), ("Estimated in", estimated)):
        for reason, count in counts.items():
            say(f"{words} {count:,} rows: {reason}.")
