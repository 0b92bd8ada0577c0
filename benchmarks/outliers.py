"""Outliers and repeated rows in the public flatfiles: python benchmarks/outliers.py named|repeats

`named` counts and lists the records that a fit names as outliers. `repeats` fits `full` with 5 % of the rows twice.
"""

import argparse
import warnings
from typing import Any

import numpy as np
import pandas as pd
from geometries import DATA
from processes import print_header, print_row

from oq_ngmm.api import Model
from oq_ngmm.fitting import fit, read_flatfile

BOORE = {"backbone": "BooreEtAl2014"}
CAMPBELL = {"backbone": "CampbellBozorgnia2014"}
FEW_IMTS = {"imts": ["PGA", "SA(0.2)", "SA(1.0)"]}
NEW_ZEALAND = "new_zealand/NZdatabase_flatfile_PSA_05pc.csv"
ITALY = "italy/ita18_pga.csv"

FILES: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "california/cb14_residuals.csv": ({}, CAMPBELL),
    "california/cb25_eas_residuals.csv": ({}, {"backbone": "BaylessAbrahamson2018"}),
    ITALY: ({}, {"form": "ita18"}),
    NEW_ZEALAND: ({"where": {"TectClass": "Crustal"}}, BOORE),
    "ridgecrest/ridgecrest_2019.csv": ({"ml_as_mw": True}, BOORE),
    "flatfiles/nga_west2.csv": ({}, CAMPBELL),
    "flatfiles/esm_2018.csv": ({}, BOORE | FEW_IMTS),
    "flatfiles/gem_global.csv": ({}, BOORE | FEW_IMTS),
}
"""Each one's options for the reader, and for the fit."""

MOST_RECORDS_FOR_FULL = 7000
REPEATED_SHARE = 0.05


def _outliers(model: Model) -> pd.DataFrame:
    """A row for each named line, at its worst IMT."""
    named = [
        {**each, "line": line, "imt": imt}
        for imt, found in model.info()["imts"].items()
        for each in found["outliers"]
        for line in each["lines"]
    ]
    table = pd.DataFrame(named, columns=["line", "kind", "eqid", "ssn", "imt", "factor", "sds"])
    return table.sort_values("sds", key=abs, ascending=False).drop_duplicates("line")


def named() -> None:
    """`station` at every IMT, which has the least to explain a record by, and the best model at one."""
    lists = []
    print_header("file", "model", "IMTs", "records", "named at any IMT", "%")
    for name, (reading, base) in FILES.items():
        records = read_flatfile(DATA / name, **reading)
        models = {"station": fit(records, model="station", **base)}
        fits = models["station"].info()["imts"]
        fullest = max(fits, key=lambda imt: fits[imt]["records"])
        best = "full" if len(records.table) <= MOST_RECORDS_FOR_FULL else "type2"
        at_fullest: dict[str, Any] = base | {"imts": fullest}
        models[best] = fit(records, model=best, **at_fullest)
        for preset, model in models.items():
            outliers = _outliers(model)
            percent = 100 * len(outliers) / len(model.records)
            print_row(name, preset, len(model.imts), len(model.records), len(outliers), f"{percent:.2f}")
            if len(outliers):
                lists.append(f"\n{name}, {preset}\n{outliers.to_string(index=False)}")
    print(*lists, sep="\n")


def _sigma(table: pd.DataFrame, base: dict[str, Any]) -> float:
    found = fit(table, model="full", imts="PGA", **base).info()["imts"]["PGA"]
    return float(np.hypot(found["tau0"], found["phi0"]))


def repeats() -> None:
    """The sigma of PGA for small events, with some rows repeated exactly, and with their motions moved by up to 1 %."""
    random = np.random.default_rng(1)
    print_header("file", "sigma", "with exact copies", "with near copies")
    for name, column in ((NEW_ZEALAND, "PGA_RotD50"), (ITALY, "rotD50_pga")):
        table = pd.read_csv(DATA / name, low_memory=False)
        if name == NEW_ZEALAND:
            table = table[table["TectClass"] == "Crustal"]
        copies = table.sample(frac=REPEATED_SHARE, random_state=1)
        near = copies.assign(**{column: copies[column] * random.uniform(0.99, 1.01, len(copies))})
        tables = table, pd.concat([table, copies]), pd.concat([table, near])
        print_row(name, *(f"{_sigma(each, FILES[name][1]):.4f}" for each in tables))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", choices=["named", "repeats"])
    warnings.simplefilter("ignore")
    {"named": named, "repeats": repeats}[parser.parse_args().work]()
