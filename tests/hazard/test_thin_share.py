"""The share of the hazard from ruptures that have few recorded earthquakes near them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from oq_ngmm import NgmmWarning
from oq_ngmm.hazard import contributions
from support.engine import small_job
from support.nearness import near
from support.site_studies import branch_motions, ruptures_of, study, with_site_model

pytestmark = pytest.mark.engine

SMALL = {"pointsource_distance": 1000, "truncation_level": 99, "area_source_discretization": 60}


@pytest.fixture(scope="module")
def model(small_model):
    """With records up to M 6.9, of which a third are not usable at 1 s."""
    records = small_model.records.assign(mag=small_model.records.mag + 0.9)
    long = small_model.fits["SA(1.0)"]
    response = np.where(records.eqid.factorize()[0] % 3 > 0, long.response, np.nan)
    return replace(
        small_model, records=records, fits={**small_model.fits, "SA(1.0)": replace(long, response=response)}
    )


def job_of(model, folder):
    model.save(folder / "model.h5")
    return small_job(folder / "job", folder / "model.h5", **SMALL)


def direct_sum(model, ruptures, uhs, branches):
    """The thin share at each row of one site's spectra."""
    shares = []
    for imt, rows in uhs.groupby("imt", sort=False):
        thin = near(model.records[~np.isnan(model.fits[imt].response)], ruptures)[1] < 3
        median, sigma = branch_motions(model.predict(ruptures, imt, branches=branches))
        for motion in rows["mean"]:
            rates = ruptures.rate.to_numpy() * stats.norm.sf(np.log(motion), median, sigma).mean(axis=1)
            shares.append(rates[thin].sum() / rates.sum())
    return np.array(shares)


@pytest.mark.slow
def test_it_equals_a_direct_sum_and_stands_in_the_summary_and_the_opening(model, cli, tmp_path):
    job = job_of(model, tmp_path)
    printed = cli("hazard", job, "--branches", 10, "-o", tmp_path / "out").out
    expected = direct_sum(model, ruptures_of(job)[0], pd.read_csv(tmp_path / "out/uhs.csv"), 10)
    assert ((expected > 0.05) & (expected < 0.95)).all()
    assert pd.read_csv(tmp_path / "out/coverage.csv").thin_share.to_numpy() == pytest.approx(
        expected, abs=0.001
    )
    assert f"Up to {expected.max():.0%} of a motion's rate comes from ruptures that have fewer" in printed
    paragraph = (tmp_path / "out/report.html").read_text("utf-8").split('class="lead">')[-1].split("</p>")[0]
    share = expected[1 if "SA(0.2) at 2,475 years" in paragraph else 4]
    assert f"{100 * share:.0f}\u202f% comes from thinly recorded ruptures" in paragraph


def test_each_site_is_judged_by_its_own_vs30_also_over_many_branches(model, tmp_path, monkeypatch):
    job = job_of(model, tmp_path)
    ruptures = ruptures_of(job)[0]
    lon = ruptures.staLon[0]
    lat = ruptures.staLat[0]
    with_site_model(job, f"lon,lat,vs30\n{lon + 0.2},{lat},1400\n{lon},{lat},350\n")
    monkeypatch.setattr(contributions, "EXACT_BRANCHES", 0)
    result = study(job, 256)
    is_soft = np.isclose(result.coverage.lon, lon)
    expected = direct_sum(model, ruptures.assign(Vs30=350.0), result.uhs[is_soft], 256)
    assert ((expected > 0.05) & (expected < 0.95)).all()
    assert result.coverage.thin_share[is_soft].to_numpy() == pytest.approx(expected, abs=0.03)  # by a normal
    assert result.coverage.thin_share[~is_soft].tolist() == pytest.approx(
        [1] * 6
    )  # no station is over 800 m/s


def test_it_is_empty_with_a_warning_where_the_records_have_no_vs30(model, tmp_path):
    job = job_of(replace(model, records=model.records.drop(columns="Vs30")), tmp_path)
    with pytest.warns(NgmmWarning, match="thin_share is left empty"):
        coverage = study(job, 2).coverage
    assert coverage.thin_share.isna().all()
    assert coverage.outside_share.notna().all()


def test_ruptures_deeper_than_all_the_records_are_outside(full_model, tmp_path):
    ruptures = ruptures_of(job_of(full_model, tmp_path))[0]
    assert ruptures.Zhyp.min() > 2
    # Without a length and a strike, the record of M 9 would cover the map with nodes.
    records = full_model.records.assign(Zhyp=1.0, Zmid=1.0, length=5.0, strike=0.0)
    for name, least, most in (("mag", 3, 9), ("Rrup", 0, 900), ("Vs30", 100, 2000)):
        records.loc[[1, 2], name] = least, most
    (tmp_path / "shallow").mkdir()
    job = job_of(replace(full_model, records=records), tmp_path / "shallow")
    assert study(job, 2).coverage.outside_share.dropna().tolist() == pytest.approx([1] * 6)
