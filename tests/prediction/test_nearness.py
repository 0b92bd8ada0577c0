"""`near_records` and `near_events`, and depth as a reason for `outside`."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from oq_ngmm import load
from oq_ngmm.prediction.nearness import near_counts
from support.nearness import near
from support.synthetic import scenario

BUNDLES = Path(__file__).parents[1] / "bundle"
COUNTS = ["near_records", "near_events"]


@pytest.fixture(scope="module")
def released():
    """Of `full`, at 0.2 s and 1 s."""
    return load(BUNDLES / "scheme_2/full.h5")


@pytest.fixture(scope="module")
def without_vs30_terms():
    """Its terms use neither magnitude, Vs30 nor depth."""
    return load(BUNDLES / "format_1/integrate.h5")


def scenarios_with(**columns):
    place = scenario((-118.0, 34.2), (-118.3, 34.0), mag=5.0) | {"Zhyp": 9.0}
    return pd.DataFrame(place | columns)


def counts_of(model, scenarios, imts=None):
    return model.predict(scenarios, imts or model.imts[0], medians=False)[COUNTS].to_numpy().T


def test_the_counts_are_those_of_the_records_usable_at_each_imt(released):
    rng = np.random.default_rng(1)
    row = np.arange(len(released.records))
    usable = {"SA(0.2)": row % 3 > 0, "SA(1.0)": released.records.eqid.factorize()[0] % 4 > 0}
    fits = {
        imt: replace(fit, response=np.where(usable[imt], 0.1, np.nan)) for imt, fit in released.fits.items()
    }
    model = replace(released, fits=fits)
    usable["SA(0.5)"] = usable["SA(0.2)"] & usable["SA(1.0)"]
    # Many share a magnitude and a Vs30, as in a job, and the rest share nothing.
    scenarios = scenarios_with(
        mag=np.concatenate([rng.choice([4.0, 4.7, 5.55, 7.5], 150), rng.uniform(3, 7, 60)]),
        Vs30=np.concatenate([rng.choice([300.0, 600.0], 150), rng.uniform(150, 1300, 60)]),
        Rrup=np.exp(rng.uniform(0, 6.3, 210)),
    )
    predicted = model.predict(scenarios, list(usable), medians=False)
    for imt, rows in usable.items():
        expected = near(model.records[rows], scenarios)
        assert len(np.unique(expected[1])) > 5 and (expected[0] > expected[1]).any()
        assert predicted[predicted.imt == imt][COUNTS].to_numpy().T.tolist() == expected.tolist()
    assert predicted.near_events.dtype.kind == "i"


def test_a_record_is_near_up_to_each_limit_and_no_further(without_vs30_terms):
    records = without_vs30_terms.records.assign(mag=1.0, Rrup=8.0, Vs30=300.0)  # √(8² + 6²) = 10
    records.loc[0, "mag"] = 5.8
    model = replace(without_vs30_terms, records=records)
    for name, inside, beyond in (
        ("mag", [5.3, 6.3, np.float32(6.3)], [5.29, 6.31]),
        ("Rrup", [0.0, np.sqrt(20**2 - 6**2)], [19.1]),
        ("Vs30", [200.0, 450.0], [199.0, 451.0]),
    ):
        scenarios = scenarios_with(**{"mag": 5.8, "Rrup": 8.0, "Vs30": 300.0, name: [*inside, *beyond]})
        expected = [1] * len(inside) + [0] * len(beyond)
        assert counts_of(model, scenarios).tolist() == [expected, expected], name


@pytest.mark.parametrize("name", ["mag", "Vs30"])
def test_what_a_scenario_or_all_the_records_lack_leaves_the_counts_empty(without_vs30_terms, name):
    model = without_vs30_terms
    scenarios = scenarios_with(Vs30=[400.0, 400.0])
    gap = scenarios.assign(**{name: [np.nan, scenarios[name][1]]})
    found = counts_of(model, gap)
    assert np.isnan(found[:, 0]).all()
    assert found[:, 1].tolist() == near(model.records, scenarios)[:, 1].tolist() != [0, 0]
    assert np.isnan(counts_of(model, scenarios.drop(columns=name))).all()
    blank = replace(model, records=model.records.assign(**{name: np.nan}))
    assert np.isnan(near_counts(blank, model.imts, scenarios).events).all()


def test_a_record_without_a_vs30_is_near_nothing(without_vs30_terms):
    records = without_vs30_terms.records
    model = replace(without_vs30_terms, records=records.assign(Vs30=records.Vs30[::2]))
    scenarios = scenarios_with(Rrup=[40.0, 90.0])
    assert counts_of(model, scenarios).tolist() == near(records[::2], scenarios).tolist()


def test_an_unknown_rrup_is_estimated_from_rjb_and_the_ruptures_top(without_vs30_terms):
    records = without_vs30_terms.records.assign(Ztor=30.0)
    scenarios = scenarios_with(Rjb=[1.0, 20.0, 70.0], Ztor=12.0)
    found = near_counts(
        replace(without_vs30_terms, records=records.drop(columns="Rrup")),
        without_vs30_terms.imts[:1],
        scenarios.drop(columns="Rrup"),
    )
    expected = near(
        records.assign(Rrup=np.hypot(records.Rjb, 30)), scenarios.assign(Rrup=np.hypot(scenarios.Rjb, 12))
    )
    assert [found.records[0].tolist(), found.events[0].tolist()] == expected.tolist()


def test_a_depth_beyond_the_records_is_outside(released):
    depths = released.records.Zhyp
    scenarios = scenarios_with(Zhyp=[depths.min() - 1.1, depths.min() - 0.9, depths.max() + 0.9, 60.0])
    assert released.predict(scenarios, "SA(0.2)", medians=False).outside.tolist() == [
        f"Zhyp below {depths.min():g} km",
        "",
        "",
        f"Zhyp above {depths.max():g} km",
    ]
