"""Merging bundles of flatfiles that number their events and stations in different ways."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from oq_ngmm import InputError, merge
from oq_ngmm.fitting import fit, read_flatfile, records_from_frame
from support.cases import CASES, RECORDS
from support.synthetic import BACKBONE

CRS = "EPSG:32611"
TABLE = pd.read_csv(RECORDS)
SCENARIOS = pd.read_csv(CASES / "flatfiles" / "scenarios.csv")


def fitted(table, imt, model="type2"):
    return fit(records_from_frame(table, crs=CRS), BACKBONE, imts=[imt], model=model)


SECOND_FILES = {
    "renumbered stations": lambda table: pd.read_csv(CASES / "flatfiles" / "renumbered.csv"),
    "renumbered events": lambda table: table.assign(eqid=table.eqid.max() + 1 - table.eqid),
    "rounded places": lambda table: table.assign(ssn=41 - table.ssn).round({"staLon": 3, "staLat": 3}),
    "other places": lambda table: table.assign(eqLon=table.eqLon + 0.2, staLon=table.staLon + 0.2),
    "closest points": lambda table: table.assign(cpLon=table.eqLon + 0.1, cpLat=table.eqLat),
}


@pytest.mark.parametrize("change", SECOND_FILES)
def test_each_imt_keeps_its_medians_and_sds(change):
    second = SECOND_FILES[change](TABLE)
    parts = fitted(TABLE, "PGA"), fitted(second, "SA(1.0)")
    merged = merge(parts)
    scenarios = pd.concat([SCENARIOS, second[SCENARIOS.columns.intersection(second.columns)][::5]])
    for part in parts:
        before, after = (
            model.predict(scenarios, part.imts, medians=False)[["adjustment", "epistemic_sd"]].to_numpy()
            for model in (part, merged)
        )
        assert after == approx(before, abs=1e-8)


@pytest.mark.parametrize("change", ["renumbered stations", "renumbered events"])
def test_ids_make_no_difference_to_the_correlation_across_imts(change):
    first = fitted(TABLE, "PGA")
    plain, renumbered = (
        merge([first, fitted(table, "SA(1.0)")]) for table in (TABLE, SECOND_FILES[change](TABLE))
    )
    assert len(renumbered.records) == len(TABLE)
    for name, correlation in plain.correlations.items():
        assert renumbered.correlations[name] == approx(correlation, abs=1e-3)


def test_a_station_that_another_files_instrument_would_hide_is_refused(tmp_path):
    at_first = (TABLE.ssn == TABLE.ssn[0]).to_numpy()
    second_instrument = at_first & (np.arange(len(TABLE)) % 2 == 1)
    TABLE.assign(
        ssn=TABLE.ssn.mask(second_instrument, 99), staLat=TABLE.staLat + 0.0005 * second_instrument
    ).to_csv(tmp_path / "second.csv", index=False)
    parts = (
        fit(read_flatfile(file, crs=CRS), BACKBONE, imts=[imt], model="station")
        for file, imt in ((RECORDS, "PGA"), (tmp_path / "second.csv", "SA(1.0)"))
    )
    with pytest.raises(
        InputError, match=f"At station {TABLE.ssn[0]} of model 1, another bundle has another station"
    ):
        merge(list(parts))
