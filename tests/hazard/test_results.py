import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from oq_ngmm import NgmmWarning, site_hazard
from oq_ngmm.engine.jobs.tiles import Occurrence
from oq_ngmm.fitting import fit
from oq_ngmm.hazard.exceedance import Exceedance
from oq_ngmm.hazard.statistics import fractile_curves
from support import synthetic
from support.engine import small_job


@pytest.mark.parametrize("truncation", [2.0, 99.0])
@pytest.mark.parametrize("sigma_range", [(0.5, 0.5), (0.42, 0.62)])
def test_histograms_give_the_direct_sum(truncation, sigma_range):
    rng = np.random.default_rng(0)
    median, sigma, rates = (
        rng.normal(-4, 1.2, 4000),
        rng.uniform(*sigma_range, 4000),
        rng.lognormal(-10, 2, 4000),
    )
    shifts, levels = rng.normal(0, 0.4, (4000, 3)), np.geomspace(0.005, 3, 12)
    occurrence = Occurrence(rates, np.zeros((4000, 0)), np.zeros(4000, int))
    found = Exceedance(median, sigma, levels, truncation).rates(
        slice(0, 4000), occurrence, shifts.__getitem__, 3
    )
    z = (np.log(levels) - (median[:, None] + shifts)[:, :, None]) / sigma[:, None, None]
    assert found == pytest.approx(
        np.tensordot(rates, stats.truncnorm(-truncation, truncation).sf(z), 1), rel=2e-3, abs=1e-9
    )


def test_a_fractiles_standard_error_is_the_scatter_between_samples():
    samples = np.random.default_rng(0).lognormal(size=(1000, 1, 300))
    fractiles, errors = fractile_curves(samples, np.full((1000, 1), 1e-3), [0.16, 0.95])
    assert errors.mean(axis=1) == pytest.approx(fractiles.std(axis=1), rel=0.15)


@pytest.mark.parametrize(("without", "share"), [(["source"], "site_share"), (["site"], "source_share")])
@pytest.mark.slow
def test_a_model_with_one_kind_of_term_owes_all_its_spread_to_it(tmp_path, without, share):
    model = fit(
        synthetic.records(), synthetic.BACKBONE, model="type1", config={"without": ["constant", *without]}
    )
    model.save(tmp_path / "m.h5")
    shares = site_hazard(small_job(tmp_path / "job", tmp_path / "m.h5"), tmp_path / "out", 1000).shares
    assert shares[share].to_numpy() == pytest.approx(1, abs=0.01)
    assert shares.shrink.to_numpy() == pytest.approx(float(share == "site_share"), abs=0.01)
    if share == "site_share":  # a site term shifts the whole curve, so the range is that of a normal
        site = pd.DataFrame([synthetic.scenario((-118, 34), (-118.25, 34.05))])
        sd = np.repeat(model.predict(site).epistemic_sd.to_numpy(), 3)
        assert np.log(shares["range"].to_numpy()) == pytest.approx(2 * 1.645 * sd, rel=0.08)


@pytest.mark.slow
def test_measuring_the_site_term_pays_less_at_a_station(small_model, small_bundle, tmp_path):
    station = small_model.stations.table.sort_values("records").iloc[-1]
    sites = f"{station.staLon} {station.staLat}, {station.staLon + 0.02:.4f} {station.staLat}"
    result = site_hazard(small_job(tmp_path / "job", small_bundle, sites=sites), tmp_path / "out", 500)
    at, near = (group for _, group in result.shares.groupby("lon"))
    assert (at.shrink.to_numpy() < near.shrink.to_numpy() - 0.2).all()
    assert result.shares.filter(like="_share").sum(axis=1).to_numpy() == pytest.approx(1)


def test_a_probability_beyond_the_levels_is_a_gap_and_a_warning_never_a_number(small_bundle, tmp_path):
    job = small_job(
        tmp_path / "job", small_bundle, intensity_measure_types_and_levels='{"SA(1.0)": [0.01, 0.02]}'
    )
    with pytest.warns(NgmmWarning, match="does not reach the probability"):
        result = site_hazard(job, tmp_path / "out", 40)
    assert pd.read_csv(tmp_path / "out/uhs.csv")["mean"].isna().all()
    assert result.shares.site_share.isna().all()


def test_the_command_prints_one_json_object_and_writes_its_files(cli, small_bundle, tmp_path):
    job = small_job(tmp_path / "job", small_bundle, [synthetic.BACKBONE])
    done = cli(
        "hazard",
        job,
        "--bundle",
        small_bundle,
        "--branches",
        70,
        "--reduce",
        5,
        "--json",
        "-o",
        tmp_path / "out",
    )
    printed = json.loads(done.out)
    assert printed["mean_of"] == "probabilities"
    assert sum(printed["reduction"]["weights"]) == pytest.approx(1)
    assert pd.read_csv(tmp_path / "out/uhs.csv")["mean"].tolist() == pytest.approx(
        [row["mean"] for row in printed["uhs"]]
    )
    assert {"hazard.h5", "curves.csv", "report.html", "model.h5"} <= {
        path.name for path in (tmp_path / "out").iterdir()
    }
