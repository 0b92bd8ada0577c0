"""The ruptures that reach a model's scenarios, against the engine's own meshes, in every kind of job."""

import itertools

import numpy as np
import pandas as pd
import pytest
from openquake.commonlib import readinput
from openquake.hazardlib import contexts, geo, nrml, sourceconverter, valid
from openquake.hazardlib.source.rupture import BaseRupture, PointRupture
from scipy.spatial.distance import cdist

from oq_ngmm import InputError
from oq_ngmm.base.columns import RUPTURE_PARAMETERS, column_of
from oq_ngmm.cache import Cache
from oq_ngmm.engine.jobs.ruptures import _Region
from oq_ngmm.engine.plugin import evaluation, payload
from oq_ngmm.engine.plugin.rupture_contexts import described
from oq_ngmm.geometry.projection import Projection
from oq_ngmm.geometry.ruptures import middle_depths, ruptures_of
from oq_ngmm.geometry.scenarios import Scenarios
from oq_ngmm.model.spec import Spec
from support.engine import edit_job, ours, run_job, small_job
from support.site_studies import study
from support.source_mix import mixed_job
from support.synthetic import BACKBONE

pytestmark = pytest.mark.engine

MAP = Projection.centred_on(-118.25, 34.05)
FAULTS = ["simple fault", "complex fault", "kite", "characteristic"]
HYPO_LIST = (
    '<hypoList><hypo alongStrike="0.1" downDip="0.9" weight="0.5"/><hypo alongStrike="0.9" downDip="0.2" '
    'weight="0.5"/></hypoList><slipList><slip weight="1">90</slip></slipList></simpleFaultSource>'
)


@pytest.fixture
def seen(monkeypatch):
    """Makes every model one that averages, and gathers the columns that the GSIM hands to it."""
    monkeypatch.setattr(Spec, "averaged", property(lambda _: True, lambda *_: None), raising=False)
    monkeypatch.setattr(evaluation, "_BATCHES", Cache(0))
    monkeypatch.setenv("OQ_DISTRIBUTE", "no")
    tables = []
    batch_under = evaluation.batch_under

    def spy(model, columns, *rest, **keywords):
        if np.any(columns["rup1_length"]):  # not the probe of a job's sigma
            tables.append(pd.DataFrame({name: np.array(values) for name, values in columns.items()}))
        return batch_under(model, columns, *rest, **keywords)

    monkeypatch.setattr(evaluation, "batch_under", spy)
    payload.RECENT.clear()
    yield tables
    payload.RECENT.clear()


def signature(points_km, weights):
    """The means of eight waves of 60 to 110 km, which differ for any other place, strike or length."""
    waves = np.random.default_rng(0).uniform(0.04, 0.075, (2, 4)) * [[1, 1, 1, 1], [1, -1, 0.2, -2]]
    return np.hstack([weights @ np.cos(points_km @ waves), weights @ np.sin(points_km @ waves)])


def found_in(table, projection=MAP):
    """Each row's signature, and its depth in units of 10 km."""
    scenarios = Scenarios(table, projection)
    found = ruptures_of(scenarios)
    of_each = signature(found.shares.nodes.points, found.shares.matrix)[found.index]
    return np.column_stack([of_each, middle_depths(scenarios) / 10])


def truth_of(surface, projection=MAP):
    """The same from many points between the means of the columns of each section's mesh."""
    points = []
    weights = []
    for section in getattr(surface, "surfaces", [surface]):
        nodes = np.array([section.mesh.lons, section.mesh.lats, section.mesh.depths])
        lon, lat, depth = np.nanmean(nodes.reshape(3, 2, 2) if nodes.ndim == 2 else nodes, axis=1)
        line = np.column_stack([projection.to_km(lon, lat), depth])
        for start, end in itertools.pairwise(line):
            points += list(np.linspace(start, end, 41)[1::2])
            weights += [np.hypot(*(end - start)[:2])] * 20
    points = np.array(points)
    weights = np.array(weights) / sum(weights)
    return np.append(signature(points[:, :2], weights), weights @ points[:, 2] / 10)


def assert_same_ruptures(tables, surfaces, all_occur=True):
    truth = np.array([truth_of(surface) for surface in surfaces])
    apart = cdist(found_in(pd.concat(tables)), truth, "chebyshev")
    assert apart.min(axis=1).max() < 0.06  # the grid flattens the shortest wave by 5 %
    assert not all_occur or apart.min(axis=0).max() < 0.06
    assert len(truth) == 1 or cdist(truth, truth, "chebyshev").max() > 0.5


def surfaces_in(job):
    """Those of all the ruptures of a job's sources, read anew."""
    converter = sourceconverter.SourceConverter(1.0, 5.0, 5.0, 0.4, 40.0)
    groups = [
        group for path in job.parent.glob("group*.xml") for group in nrml.to_python(str(path), converter)
    ]
    return [rupture.surface for group in groups for source in group for rupture in source.iter_ruptures()]


def job_of(names, folder, bundle, **parameters):
    job = mixed_job(folder / "job", bundle, names, [ours(branch=1)], pointsource_distance=1000, **parameters)
    for path in job.parent.glob("group*.xml"):
        path.write_text(path.read_text().replace("</simpleFaultSource>", HYPO_LIST))
    return job


@pytest.mark.slow
def test_a_classical_job_its_disaggregation_and_hazard_see_every_rupture(
    seen, small_bundle, tmp_path, monkeypatch
):
    job = job_of(["point", "area", "multi-point", *FAULTS, "non-parametric"], tmp_path, small_bundle)
    run_job(job)
    surfaces = surfaces_in(job)
    assert_same_ruptures(seen, surfaces)

    for _ in ("made", "read from the cache"):
        families = []
        with monkeypatch.context() as patch:
            family = _Region.family
            patch.setattr(
                _Region, "family", lambda *given, f=family, to=families: to.append(f(*given)) or to[-1]
            )
            study(job, 1, cache=tmp_path / "cache")
        assert_same_ruptures([pd.DataFrame(each.columns) for each in families], surfaces)
    assert list((tmp_path / "cache").glob("*.npz"))

    seen.clear()
    bins = {"mag_bin_width": 1, "distance_bin_width": 50, "coordinate_bin_width": 5, "num_epsilon_bins": 1}
    run_job(
        edit_job(
            job, calculation_mode="disaggregation", poes=0.002, truncation_level=3, quantiles=None, **bins
        )
    )
    assert_same_ruptures([table for table in seen if table["rupLon"].dtype == np.float32], surfaces)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["classical", "event_based"])
def test_multi_fault_ruptures_are_their_sections_together(mode, seen, small_bundle, tmp_path):
    job = job_of(
        ["multi-fault", "another multi-fault"], tmp_path, small_bundle, sites="-118.25 34.05, -118 34"
    )
    more = {"ses_per_logic_tree_path": 3000, "minimum_intensity": 0.01} if mode == "event_based" else {}
    run_job(job, calculation_mode=mode, max_sites_disagg=1, **more)
    sections = [
        geo.KiteSurface.from_profiles(
            [geo.Line([geo.Point(lon, 34.2, 0), geo.Point(lon, 34.1, 14)]) for lon in (west, west + 0.3)],
            5,
            5,
        )
        for west in (-118.7, -118.4, -118.1)
    ]
    assert_same_ruptures(seen, [geo.MultiSurface(sections[a:b]) for a, b in ((0, 1), (0, 2), (1, 2), (1, 3))])


@pytest.mark.slow
def test_an_event_based_job_sees_the_ruptures_that_it_stored(seen, small_bundle, tmp_path):
    job = job_of(["point", *FAULTS], tmp_path, small_bundle)
    run_job(job, calculation_mode="event_based", ses_per_logic_tree_path=2000, minimum_intensity=0.01)
    assert len(seen) > 15
    assert_same_ruptures(seen, surfaces_in(job), all_occur=False)


def test_a_scenario_sees_its_rupture_and_not_its_hypocentre(seen, small_bundle, tmp_path):
    job = small_job(tmp_path / "job", small_bundle, [ours(branch=1)])
    (job.parent / "rupture.xml").write_text(
        '<nrml xmlns="http://openquake.org/xmlns/nrml/0.5" xmlns:gml="http://www.opengis.net/gml">'
        '<simpleFaultRupture><magnitude>7.2</magnitude><rake>90</rake><hypocenter lon="-118.7" lat="34.3" depth="3"/>'
        "<simpleFaultGeometry><gml:LineString><gml:posList>-118.7 34.3 -118.3 34.4 -117.9 34.2</gml:posList>"
        "</gml:LineString><dip>50</dip><upperSeismoDepth>2</upperSeismoDepth><lowerSeismoDepth>18</lowerSeismoDepth>"
        "</simpleFaultGeometry></simpleFaultRupture></nrml>"
    )
    unused = dict.fromkeys(
        (
            "source_model_logic_tree_file",
            "intensity_measure_types_and_levels",
            "poes",
            "quantiles",
            "investigation_time",
        )
    )
    scenario = {
        "calculation_mode": "scenario",
        "rupture_model_file": "rupture.xml",
        "uniform_hazard_spectra": None,
    }
    edit_job(job, **unused, **scenario, intensity_measure_types="SA(1.0)", number_of_ground_motion_fields=1)
    run_job(job)
    assert_same_ruptures(seen, [readinput.get_rupture(readinput.get_oqparam(str(job))).surface])


def test_collapsed_point_sources_give_the_planes_whose_distances_the_engine_gives(
    seen, small_bundle, tmp_path
):
    job = mixed_job(tmp_path / "job", small_bundle, ["area"], [ours(branch=1)], area_source_discretization=15)
    source = job.parent / "group00.xml"
    source.write_text(source.read_text().replace('dip="60"', 'dip="90"'))
    run_job(
        job,
        ps_grid_spacing=40,
        pointsource_distance=5,
        sites="-118.25 34.05, -117.5 33.2",
        max_sites_disagg=1,
    )
    table = pd.concat(seen)
    middle = MAP.to_km(table["rupLon"], table["rupLat"])
    site = MAP.to_km(table["staLon"], table["staLat"]) - middle
    strike = np.radians(table["rup1_strike"])
    along = np.abs(site[:, 0] * np.sin(strike) + site[:, 1] * np.cos(strike))
    across = site[:, 0] * np.cos(strike) - site[:, 1] * np.sin(strike)
    rjb = np.hypot(np.maximum(along - table["rup1_length"] / 2, 0), across)
    assert rjb.to_numpy() == pytest.approx(table["Rjb"].to_numpy(), rel=0.005, abs=0.3)
    assert (table[["rupLon", "rupLat"]].to_numpy() == table[["eqLon", "eqLat"]].to_numpy()).all()


def row_of(surface):
    values = described(BaseRupture(7, 0, "*", geo.Point(-118, 34, 5), surface))
    return dict(zip(map(column_of, RUPTURE_PARAMETERS), values[:, None], strict=True))


def plane(start, end):
    return geo.PlanarSurface.from_corner_points(
        geo.Point(*start, 2), geo.Point(*end, 2), geo.Point(*end, 14), geo.Point(*start, 14)
    )


def test_sections_may_branch_leave_gaps_and_come_in_any_order():
    traces = [((-119, 34), (-118.7, 34)), ((-118.4, 34), (-118.7, 34)), ((-118.7, 34), (-118.5, 34.3))]
    traces += [((-117.9, 34), (-117.6, 34)), ((-117.4, 33.7), (-117.6, 34))]
    surface = geo.MultiSurface([plane(*traces[number]) for number in (3, 0, 4, 2, 1)])
    assert found_in(row_of(surface))[0] == pytest.approx(truth_of(surface), abs=0.03)


def test_a_cloud_of_points_and_a_mesh_with_holes_lie_along_the_strike_even_across_180():
    lon, lat = np.meshgrid(np.linspace(179.8, 180.4, 21), np.linspace(-40, -39, 21))
    lon = (lon + 180) % 360 - 180
    depth = 10 + 20 * (lat + 40)
    order = np.random.default_rng(0).permutation(lon.size)
    cloud = geo.GriddedSurface(geo.Mesh(*(each.ravel()[order] for each in (lon, lat, depth))))
    lon[[0, -1], 3] = lat[[0, -1], 3] = depth[[0, -1], 3] = np.nan
    projection = Projection.centred_on(180, -40)
    line = projection.to_km(np.linspace(179.8, 180.4, 201)[1::2], np.full(100, -39.5))
    expected = np.append(signature(line, np.full(100, 0.01)), 2.0)
    for surface in (cloud, geo.KiteSurface(geo.RectangularMesh(lon, lat, depth))):
        assert found_in(row_of(surface), projection)[0] == pytest.approx(expected, abs=0.05)


def test_a_rupture_with_no_surface_is_its_hypocentre():
    values = described(PointRupture(6, "*", geo.Point(-118.1, 34.2, 7), 1, None))
    assert values[[0, 1, 2, 6, 7]].tolist() == [-118.1, 34.2, 7, 0, 1]


def test_contexts_made_by_hand_are_refused_until_they_say_where_the_rupture_lies(seen, small_bundle):
    maker = contexts.simple_cmaker(
        [valid.gsim(ours(small_bundle.name), str(small_bundle.parent))], ["SA(1.0)"]
    )
    maker.defaultdict |= {"clon": 0.0, "clat": 0.0}
    ctx = maker.new_ctx(1)
    ctx.lon = ctx.clon = ctx.hypo_lon = -118.2
    ctx.lat = ctx.clat = ctx.hypo_lat = 34.1
    ctx.mag = ctx.rrup = 7
    ctx.vs30 = 400
    given = {"rup_lon": -118.2, "rup_lat": 34.1, "zmid": 7, "rup1_length": 50, "rup1_share": 1}
    without = ctx[[name for name in ctx.dtype.names if name not in RUPTURE_PARAMETERS]]
    with pytest.raises(InputError, match="rup_lon, rup_lat"):
        maker.get_mean_stds([without], split_by_mag=False)
    for forgotten in ("rup_lon", "rup_lat", "zmid", "rup1_share", None):
        for name, value in given.items():
            ctx[name] = 0 if name == forgotten else value
        if forgotten:
            with pytest.raises(InputError, match="rup_lon, rup_lat"):
                maker.get_mean_stds([ctx])
    assert np.isfinite(maker.get_mean_stds([ctx])).all()


def test_the_engine_still_refuses_the_parameters_and_other_gsims_get_none():
    maker = contexts.simple_cmaker([valid.gsim(BACKBONE)], ["PGA"])
    rupture = PointRupture(6, "*", geo.Point(-118.1, 34.2, 7), 1, None)
    assert {*maker.get_rparams(rupture), *maker.defaultdict}.isdisjoint(RUPTURE_PARAMETERS)
    maker.REQUIRES_RUPTURE_PARAMETERS = {"length"}
    with pytest.raises(ValueError, match="unknown rupture parameter"):
        maker.get_rparams(rupture)
