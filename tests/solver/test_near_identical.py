"""Near-identical IMTs lend each other their records."""

import numpy as np
import pandas as pd
import pytest

from oq_ngmm import NgmmWarning, load, merge
from oq_ngmm.fitting import fit
from oq_ngmm.solver.near_identical import find_lenders, lenders_in, own_responses, with_borrowed
from support import synthetic

APART = {"periods": {"borrow": False}}


@pytest.fixture(scope="module")
def table():
    """SA(0.01) is PGA to 1 %, and one station has none of it."""
    table = synthetic.records(["PGA", "SA(1.0)"])
    stiff = table.res_PGA + np.random.default_rng(0).normal(0.02, 0.01, len(table))
    return table.assign(**{"res_SA(0.01)": stiff.mask(table.ssn == "s0")})


@pytest.fixture(scope="module")
def model(table):
    return fit(table, synthetic.BACKBONE)


def ln_ratios(model, table):
    """SA(0.01) over PGA in 64 branches, at the station that lacks it and at a place that has none."""
    rows = pd.concat([table.query("ssn == 's0'")[:1], table[:1].assign(staLon=-118.0, staLat=34.4)])
    branches = model.predict(rows, ["PGA", "SA(0.01)"], branches=64, medians=False).filter(like="branch_")
    return branches[1::2].to_numpy() - branches[::2].to_numpy()


def test_records_that_one_of_two_near_identical_imts_lacks_do_not_part_their_branches(table, model):
    assert np.abs(ln_ratios(model, table) - 0.02).max() < 0.03
    assert np.abs(ln_ratios(fit(table, synthetic.BACKBONE, config=APART), table) - 0.02).max() > 0.2


def test_a_bundle_knows_what_was_borrowed(table, model, tmp_path):
    model.save(tmp_path / "m.h5")
    read = load(tmp_path / "m.h5")
    own = own_responses(read)
    np.testing.assert_array_equal(own["SA(0.01)"], table["res_SA(0.01)"])
    assert lenders_in(read) == {"PGA": ["SA(0.01)"], "SA(0.01)": ["PGA"]}
    np.testing.assert_array_equal(
        with_borrowed(own, lenders_in(read))["SA(0.01)"], read.fits["SA(0.01)"].response
    )
    told = read.info()["imts"]["SA(0.01)"]
    lacking = (table.ssn == "s0").sum()
    assert (told["records"], told["borrowed_records"]) == (len(table) - lacking, lacking)


def test_a_loan_is_the_lenders_value_plus_the_mean_difference():
    pga = np.linspace(-1, 1, 50)
    responses = {
        "PGA": np.where(pga > 0.9, np.nan, pga),
        "SA(0.01)": np.where(pga < -0.9, np.nan, pga + 0.03),
    }
    filled = with_borrowed(responses, find_lenders(responses))
    assert filled["PGA"] == pytest.approx(pga) and filled["SA(0.01)"] == pytest.approx(pga + 0.03)


def test_a_record_is_not_handed_down_a_chain_of_close_periods():
    steps = np.random.default_rng(1).normal(0, 0.08, (12, 2000))
    walk = np.cumsum(steps, axis=0) + np.linspace(-1.5, 1.5, 2000)
    walk[1:, 0] = np.nan
    responses = {f"SA({1 + number / 10})": each for number, each in enumerate(walk)}
    filled = with_borrowed(responses, find_lenders(responses))
    # Six steps have an sd of 0.196, and seven of 0.212.
    assert sum(np.isfinite(each[0]) for each in filled.values()) in (6, 7)


@pytest.mark.parametrize(
    ("other", "difference_sd", "scatter", "count"),
    [
        ("SA(0.1)", 0.15, 1.0, 99),
        ("PGV", 0.0, 1.0, 99),
        ("SA(0.01)", 0.05, 0.05, 99),
        ("SA(0.01)", 0.0, 1.0, 20),
    ],
)
def test_nothing_is_lent_between_unlike_imts_or_on_few_records(other, difference_sd, scatter, count):
    pga, difference = np.random.default_rng(2).standard_normal((2, count))
    assert not find_lenders({"PGA": scatter * pga, other: scatter * pga + difference_sd * difference})


def test_merge_names_near_identical_imts_that_were_fitted_on_different_records(table, model):
    parts = [fit(table, synthetic.BACKBONE, imts=[imt]) for imt in ("PGA", "SA(0.01)")]
    with pytest.warns(NgmmWarning, match=r"SA\(0.01\) and PGA are near-identical"):
        merged = merge(parts)
    assert merged.correlations["site"][0, 1] > 0.999
    longer = fit(
        table.assign(**{"res_SA(2.0)": table["res_SA(1.0)"]})[::-1], synthetic.BACKBONE, imts=["SA(2.0)"]
    )
    assert (
        np.isnan(own_responses(merge([longer, model]))["SA(0.01)"]).tolist()
        == (table.ssn[::-1] == "s0").tolist()
    )
