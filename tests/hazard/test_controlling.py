"""The rupture that controls each motion, and the station that each site takes, against the job's own ruptures."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from oq_ngmm import report
from support.engine import ours, small_job
from support.nearness import near
from support.site_studies import branch_motions, ruptures_of, straighten, study, with_site_model

SMALL = {"pointsource_distance": 1000, "area_source_discretization": 60}
BRANCHES = 64
POINT = """<pointSource id="point" name="One rupture">
<pointGeometry><gml:Point><gml:pos>-118.2 34.3</gml:pos></gml:Point>
<upperSeismoDepth>1</upperSeismoDepth><lowerSeismoDepth>16</lowerSeismoDepth></pointGeometry>
<magScaleRel>WC1994</magScaleRel><ruptAspectRatio>1.4</ruptAspectRatio>
<incrementalMFD minMag="6.6" binWidth="0.4"><occurRates>0.0003</occurRates></incrementalMFD>
<nodalPlaneDist><nodalPlane probability="1" strike="140" dip="85" rake="170"/></nodalPlaneDist>
<hypoDepthDist><hypoDepth probability="1" depth="8"/></hypoDepthDist></pointSource>"""


@pytest.fixture(scope="module")
def job(small_bundle, tmp_path_factory):
    return straighten(small_job(tmp_path_factory.mktemp("controlling") / "job", small_bundle, **SMALL))


@pytest.fixture(scope="module")
def result(job):
    return study(job, BRANCHES)


def rates_of(model, ruptures, row):
    """Each rupture's rate of exceeding a row's motion, and its prediction."""
    predicted = model.predict(ruptures, row.imt, branches=BRANCHES)
    chances = stats.norm.sf(np.log(row.motion), *branch_motions(predicted)).mean(axis=1)
    return ruptures.rate * chances, predicted


def bins_of(ruptures):
    return np.ceil(ruptures.mag.round(6) / 0.5) * 100 + ruptures.Rrup // 10


def test_without_a_disaggregation_it_is_the_greatest_of_its_source_and_bin_with_the_sigmas_of_predict(
    job, result, small_model
):
    ruptures = ruptures_of(job)[0]
    for row in result.controlling.itertuples():
        rates, predicted = rates_of(small_model, ruptures, row)
        by_bin = rates.groupby(bins_of(ruptures)).sum()
        in_bin = rates[bins_of(ruptures) == by_bin.idxmax()]
        assert row.source == in_bin.groupby(ruptures.source_id).sum().idxmax()
        medians, sigmas = branch_motions(predicted)  # ruptures are ranked with their branches as a normal
        chances = stats.norm.sf(np.log(row.motion), medians.mean(1), np.hypot(medians.std(1), sigmas[:, 0]))
        ranks = (ruptures.rate * chances)[in_bin.index]
        greatest = predicted.loc[ranks[ruptures.source_id == row.source].idxmax()]
        assert (row.mag, row.Rrup) == pytest.approx((greatest.mag, greatest.Rrup), abs=0.01)
        assert row.bin_share == pytest.approx(by_bin.max() / rates.sum(), abs=0.002)
        sigma = np.hypot(greatest.tau0, greatest.phi0)
        spread = greatest.filter(like="branch_").astype(float).std(ddof=0)
        assert [row.sigma, row.epistemic_sd, row.total_sigma, row.ergodic_sigma] == pytest.approx(
            [sigma, spread, np.hypot(sigma, spread), greatest.backbone_sigma], abs=0.001
        )


def test_a_fault_of_many_ruptures_controls_though_a_point_has_the_greatest_one(
    small_bundle, small_model, tmp_path
):
    job = small_job(tmp_path / "job", small_bundle, sites="-118.2 34.32", pointsource_distance=1000)
    sources = job.parent / "sources.xml"
    text = re.sub("(?s)<areaSource.*</areaSource>", POINT, sources.read_text("utf-8"))
    sources.write_text(text.replace('maxMag="7.4"', 'maxMag="6.8"'), "utf-8")
    ruptures = ruptures_of(job)[0]
    row = study(job, BRANCHES).controlling.iloc[1]
    rates = rates_of(small_model, ruptures, row)[0]
    in_bin = rates[bins_of(ruptures) == rates.groupby(bins_of(ruptures)).sum().idxmax()]
    assert ruptures.source_id[in_bin.idxmax()] == "point"
    assert in_bin.groupby(ruptures.source_id).sum().idxmax() == "fault"
    assert row.source == "fault"


def test_a_disaggregated_study_names_the_same_ruptures(job, result):
    disaggregated = study(job, BRANCHES, disaggregate=True)
    pd.testing.assert_frame_equal(disaggregated.controlling, result.controlling)
    assert disaggregated.scenarios["Rrup"].tolist() == result.controlling["Rrup"].tolist()


def test_entries_of_one_bundle_share_their_sigmas_by_weight(small_bundle, small_model, tmp_path):
    gsims = [ours(median_shift=0.3, sigma_scale=1.2), ours(median_shift=-0.3)]
    job = small_job(tmp_path / "job", small_bundle, gsims, **SMALL)
    result = study(job, BRANCHES, disaggregate=True)
    scenario = result.scenarios.iloc[:1].drop(columns="imt")
    predicted = small_model.predict(scenario, "SA(0.2)", branches=BRANCHES).iloc[0]
    spread = predicted.filter(like="branch_").astype(float).std(ddof=0)
    assert result.controlling.sigma[0] == pytest.approx(1.1 * np.hypot(predicted.tau0, predicted.phi0))
    assert result.controlling.epistemic_sd[0] == pytest.approx(np.hypot(spread, 0.3), abs=0.001)


def test_the_figure_of_records_counts_those_that_are_near_by_the_definition(small_model, tmp_path):
    model = replace(small_model, records=small_model.records.assign(mag=small_model.records.mag + 1.2))
    model.save(tmp_path / "model.h5")
    result = study(small_job(tmp_path / "job", tmp_path / "model.h5", area_source_discretization=80), 2)
    row = result.controlling.iloc[0]
    scenario = pd.DataFrame({"mag": [row.mag], "Rrup": row.Rrup, "Vs30": 450.0})
    [[records], [events]] = near(model.records, scenario)
    assert records > 1
    assert row.near_events == events
    [axes] = report.plot_near_records(result, row.imt, row.poe).axes
    assert f"{records} records of {events} earthquake" in axes.get_title()
    assert sum(len(each.get_offsets()) for each in axes.collections[:2]) == len(small_model.records)


def test_the_map_of_the_terms_has_the_ruptures_adjustments_by_their_closest_points(job, result, small_model):
    ruptures = ruptures_of(job)[0]
    rates, predicted = rates_of(small_model, ruptures, result.controlling.iloc[0])
    squares = [np.floor(ruptures[name] / 0.1) * 0.1 + 0.05 for name in ("cpLon", "cpLat")]
    by_square = rates.groupby(squares).sum()
    mean = (rates * predicted.filter(like="branch_").mean(axis=1)).groupby(squares).sum() / by_square
    found = result.breakdowns[0].adjustments
    greatest = np.nanargmax(found.weight[0, 0])
    assert found.places[:, greatest] == pytest.approx(by_square.idxmax())
    assert found.mean[0, 0, greatest] == pytest.approx(mean[by_square.idxmax()], abs=0.005)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::oq_ngmm.NgmmWarning")
def test_each_site_is_said_to_take_the_station_or_the_term_that_it_took(small_bundle, small_model, tmp_path):
    station = small_model.records.iloc[0]
    lon = round(station.staLon, 5)
    lat = round(station.staLat, 5)
    job = small_job(tmp_path / "job", small_bundle, area_source_discretization=80)
    sites = [(lon, lat), (lon, lat + 0.003), (lon, lat + 0.006)]
    with_site_model(job, "lon,lat,vs30\n" + "".join(f"{x},{y},{station.Vs30}\n" for x, y in sites))
    terms = tmp_path / "terms.csv"
    terms.write_text(
        "lon,lat,imt,mean,sd\n" + "".join(f"{lon},{lat + 0.006},SA({t}),0,0\n" for t in (0.2, 1.0))
    )
    found = study(job, 2, site_term_file=terms).matched_stations
    assert found.site_term.tolist() == ["station", "new site", "file"]
    assert set(found.station) == {station.ssn}
    assert found.station_km.tolist() == pytest.approx([0, 0.333, 0.666], abs=0.003)
    assert found.station_records[0] == (small_model.records.ssn == station.ssn).sum()
    assert set(study(job, 2, site_term="none").matched_stations.site_term) == {"none"}
    assert set(study(job, 2, station_radius=0).matched_stations.site_term) == {"new site"}
