"""What is known of the site, in jobs: its parameters, an analysis of its response, and the records that it may get."""

import logging
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from oq_ngmm import InputError, NgmmWarning, site_hazard
from oq_ngmm.fitting import fit, update
from oq_ngmm.prediction.future_records import waits_of
from support import synthetic
from support.engine import edit_job, ours, run_job, small_job
from support.site_parameters import fitted, table_with_parameters
from support.site_studies import assert_branches_equal_the_engines, poes_in, study, with_site_model

COARSE = {"area_source_discretization": 80, "rupture_mesh_spacing": 10}
SITE = (-118.25, 34.05)


@pytest.fixture
def job(tmp_path):
    fitted(table_with_parameters()).save(tmp_path / "parameters.h5")
    return small_job(tmp_path / "job", tmp_path / "parameters.h5", [ours(branch=1), ours(branch=2)], **COARSE)


@pytest.mark.engine
def test_hazard_equals_the_engine_at_sites_with_and_without_a_value(job, caplog):
    rows = ["-118.25,34.05,400,1.0,clay", "-118.2501,34.05,400,6.0,clay", "-118.2502,34.05,400,-999,"]
    with_site_model(job, "\n".join(["lon,lat,vs30,f0,geology", *rows]))
    with pytest.warns(NgmmWarning, match="Some sites have no f0"), caplog.at_level(logging.WARNING):
        result = assert_branches_equal_the_engines(job, 2)
    assert "Some sites have no geology" in caplog.text
    motions = study(job, 64).uhs.query("imt == 'SA(1.0)'").groupby("site_id")["quantile-0.5"].first()
    assert motions[0] > 1.5 * motions[1]  # the first resonates
    assert len(result.sites) == poes_in(job.parent.parent / "out").shape[0] == 3


@pytest.mark.engine
def test_a_job_that_gives_no_such_column_is_told_so(job, tmp_path):
    with pytest.warns(NgmmWarning, match="Some sites have no f0"):
        study(job, 2)
    table = table_with_parameters()
    sloped = fit(
        table.assign(slope=table.f0 / 100), synthetic.BACKBONE, model="station", site_parameters="slope"
    )
    sloped.save(tmp_path / "slope.h5")
    with pytest.raises(InputError, match="a term on slope, so the job needs a site_model_file"):
        run_job(small_job(tmp_path / "other", tmp_path / "slope.h5", **COARSE))
    with pytest.raises(InputError, match=r"The site model has no f0.*-999"):
        run_job(with_site_model(job, "lon,lat,vs30,geology\n-118.25,34.05,400,clay"))


def test_the_manuals_site_term_gives_the_rock_motion_times_the_analysiss_factor(full_model, tmp_path):
    """docs/backbone-and-site.md: mean = ln(factor) - (ln median at the site's Vs30 - ln median on rock)."""
    factor = 2.4
    scenario = synthetic.scenario((-118.1, 34.2), SITE, mag=6.5) | {"Zhyp": 8.0}
    both = pd.DataFrame([scenario | {"Vs30": 280.0}, scenario | {"Vs30": 760.0}])
    on_soil, on_rock = full_model.predict(both, "SA(1.0)", site_term="none").ln_median
    mean = np.log(factor) - (on_soil - on_rock)
    (tmp_path / "site.csv").write_text(f"lon,lat,imt,mean,sd\n{SITE[0]},{SITE[1]},SA(1.0),{mean},0.2\n")
    with pytest.warns(NgmmWarning, match="oq-ngmm update"):
        found = full_model.predict(both[:1], "SA(1.0)", site_term_file=tmp_path / "site.csv")
    assert np.exp(found.ln_median[0]) == pytest.approx(factor * np.exp(on_rock))
    manual = (Path(__file__).parents[2] / "docs/backbone-and-site.md").read_text("utf-8")
    assert "mean = np.log(2.4) - (on_soil - on_rock)" in manual


def test_the_range_after_some_records_is_that_of_an_exact_posterior(tmp_path):
    """With a constant and a station's own term alone, the motion is their sum, which each record measures."""
    values = {"tau0": 0.3, "phi0": 0.5, "site.independent_scale": 0.4}
    model = fit(synthetic.records(), synthetic.BACKBONE, model="station", config={"fixed": values})
    model.save(tmp_path / "station.h5")
    job = small_job(tmp_path / "job", tmp_path / "station.h5", [ours()], **COARSE)
    found = study(job, 1024).shares.query("imt == 'SA(1.0)'").iloc[0]
    sd = model.predict(pd.DataFrame([synthetic.scenario(SITE, SITE)]), "SA(1.0)", medians=False).epistemic_sd[
        0
    ]
    for count in (5, 20, 100):
        sd_after = (sd**-2 + count / (0.3**2 + 0.5**2)) ** -0.5
        assert np.log(found[f"range_after_{count}"]) == pytest.approx(
            2 * stats.norm.ppf(0.95) * sd_after, rel=0.08
        )
    assert study(job, 64, site_term="none").shares["range_after_20"].isna().all()


@pytest.mark.slow
def test_the_range_after_20_is_what_an_update_gives_and_the_report_says_it(full_records, tmp_path):
    dates = "20" + (10 + full_records.eqid.str[1:].astype(int) // 3).astype(str) + "-06-01"
    model = fit(full_records.assign(origin_time=dates), synthetic.BACKBONE, model="full", imts="SA(1.0)")
    model.save(tmp_path / "full.h5")
    levels = '{"SA(1.0)": logscale(0.005, 5.0, 20)}'
    job = small_job(
        tmp_path / "job", tmp_path / "full.h5", [ours()], intensity_measure_types_and_levels=levels
    )
    expected = site_hazard(edit_job(job, **COARSE), tmp_path / "before", 1024).shares.iloc[1]
    events = full_records.drop_duplicates("eqid").sample(20, random_state=1)
    rows = [synthetic.scenario((each.eqLon, each.eqLat), SITE, mag=each.mag) for each in events.itertuples()]
    new = pd.DataFrame(rows).assign(eqid=range(20), ssn="site", Zhyp=events.Zhyp.to_numpy())
    new["res_SA(1.0)"] = np.random.default_rng(1).normal(0, 0.5, 20)
    update(model, new, same_events=dict.fromkeys(new.eqid.astype(str))).save(job.parent / "model.h5")
    found = study(job, 1024).shares.iloc[1]
    assert np.log(expected.range_after_20) == pytest.approx(np.log(found.range), rel=0.15)
    assert np.log(found.range) < 0.8 * np.log(expected.range)
    page = (tmp_path / "before/report.html").read_text("utf-8")
    assert f"{expected.range_after_20:.2f} after 20" in page
    assert "took them a median of" in page


def test_the_wait_is_the_median_over_the_stations_that_recorded_so_many():
    table = synthetic.records(events=8, stations=6, per_event=6)
    year = 2000 + table.eqid.str[1:].astype(int)
    table = table.assign(YEAR=year, MODY=701)[(table.ssn != "s0") | (year < 2003)]
    table = table[~table.ssn.isin(["s1", "s2"]) | (table.YEAR != 2002)]  # these two took a year longer
    five, twenty, _ = waits_of(fit(table, synthetic.BACKBONE, model="station"))
    assert (five.stations, five.all_stations, twenty.stations) == (5, 6, 0)
    assert five.years == pytest.approx(4, abs=0.01)
