"""Scoring a bundle's own correlation, and the warning of a length that the data cannot measure."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from oq_ngmm.base.errors import NgmmWarning
from oq_ngmm.correlation import load_correlation, save_correlation
from oq_ngmm.fitting.correlation import fit_correlation, residuals_from_frame, residuals_from_model, score
from support import full, own_correlation
from support.correlation import simulated_table

IMT = "SA(0.2)"


def test_an_events_score_is_its_density_given_all_the_others(full_model):
    records = full_model.records
    fit = full_model.fits[IMT]
    dense = full.Dense(records, fit.values, full_model.projection.crs)
    total = dense.total()
    found = score(residuals_from_model(full_model, imts=[IMT])[0], "NonErgodic").events.set_index("eqid")[
        "lppd"
    ]
    mends = []
    for eqid in found.index:
        own = (records["eqid"] == eqid).to_numpy()
        weights = np.linalg.solve(total[np.ix_(~own, ~own)], total[np.ix_(~own, own)]).T
        mean = weights @ fit.response[~own]
        as_fitted = total[np.ix_(own, own)] - weights @ total[np.ix_(~own, own)]
        table = records[own].drop(columns="length", errors="ignore")
        mend = (
            own_correlation.within(table, fit.values, full_model.projection.crs)
            - dense.within()[np.ix_(own, own)]
        )
        mends.append(np.abs(mend).max())
        expected = stats.multivariate_normal.logpdf(fit.response[own], mean, as_fitted + mend)
        assert found[eqid] == pytest.approx(expected, abs=1e-3)
    assert max(mends) > 0.01


def test_the_command_scores_the_true_model_above_a_published_one_and_independence(full_bundle, cli):
    def scored(*options):
        return json.loads(cli("correlation", "score", full_bundle, "--imt", IMT, "--json", *options).out)

    own = scored("--model", "NonErgodic", "--baseline", "EAS")
    assert own["model"] == "NonErgodic"
    assert own["lppd"] > max(own["lppd_baseline"], own["lppd_independent"]) + 5
    assert scored("--model", "EAS", "--baseline", full_bundle)["lppd_baseline"] == own["lppd"]


def test_a_papers_models_own_correlation_is_none(small_model):
    found = score(residuals_from_model(small_model, imts=[IMT])[0], "NonErgodic")
    assert found.lppd == pytest.approx(found.lppd_independent)


def test_a_table_has_no_correlation_of_its_own(cli, tmp_path):
    simulated_table(2, 5, ell_E=20, gamma_E=1).to_csv(tmp_path / "table.csv")
    done = cli("correlation", "score", tmp_path / "table.csv", "--model", "NonErgodic")
    assert done.code == 2
    assert "these residuals are a table's" in " ".join(done.err.split())


def test_a_length_far_beyond_the_records_is_named_by_the_fit_and_by_its_file(tmp_path):
    """The records of an event lie within 100 km of each other."""

    def fitted(length_km, events=12, **options):
        table = pd.DataFrame(simulated_table(events, 20, ell_E=length_km, gamma_E=0.5))
        return fit_correlation(residuals_from_frame(table, "E", imt="PGA"), "E", **options)

    with pytest.warns(
        NgmmWarning, match=r"PGA: ell_E is [\d,]{3,} km, but 95% of the pairs .* within \d\d km"
    ):
        save_correlation(fitted(1000), tmp_path / "long.h5")
    assert "cannot measure such a length" in load_correlation(tmp_path / "long.h5").cautions()[0]
    with pytest.warns(NgmmWarning, match="2 of 2 events have a length far beyond their records"):
        fitted(100_000, events=2, by_event=True)
    with warnings.catch_warnings():
        warnings.simplefilter("error", NgmmWarning)
        assert not fitted(20).cautions()
