import os
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from oq_ngmm.base.errors import InputError
from oq_ngmm.correlation import ParameterSet, Posterior, save_correlation
from support.correlation import EAS_AT_1S, RUPTURE, SPHERE, correlation_errors, on_the_globe

pytestmark = pytest.mark.engine

# Three pairs, each 6 km apart: along one ray on one soil, along one ray on two soils, across the epicentre.
AZIMUTHS, KM, VS30 = [60, 60, 200, 200, 110, 290], [10, 16, 10, 16, 3, 3], [400, 400, 200, 760, 400, 400]
LON, LAT = np.round(SPHERE.fwd([10.0] * 6, [45.0] * 6, AZIMUTHS, np.multiply(KM, 1000))[:2], 5)
OWN = {"ell_E": 60.0, "gamma_E": 0.8, "ell_A": 12.0, "ell_S": 100.0, "w": 0.5}

SOURCE = """<pointSource id="{0}" name="{0}" tectonicRegion="Active Shallow Crust">
<pointGeometry><gml:Point><gml:pos>{1} {2}</gml:pos></gml:Point>
<upperSeismoDepth>0</upperSeismoDepth><lowerSeismoDepth>15</lowerSeismoDepth></pointGeometry>
<magScaleRel>WC1994</magScaleRel><ruptAspectRatio>1</ruptAspectRatio>
<incrementalMFD minMag="6.0" binWidth="0.1"><occurRates>1</occurRates></incrementalMFD>
<nodalPlaneDist><nodalPlane probability="1" strike="0" dip="90" rake="0"/></nodalPlaneDist>
<hypoDepthDist><hypoDepth probability="1" depth="8"/></hypoDepthDist></pointSource>"""
TREE = """<logicTree logicTreeID="t"><logicTreeBranchSet uncertaintyType="sourceModel" branchSetID="s">
<logicTreeBranch branchID="b"><uncertaintyModel>sources.xml</uncertaintyModel>
<uncertaintyWeight>1</uncertaintyWeight></logicTreeBranch></logicTreeBranchSet></logicTree>"""
NRML = '<nrml xmlns="http://openquake.org/xmlns/nrml/0.4" xmlns:gml="http://www.opengis.net/gml">{}</nrml>'


def write_job(folder, **changes):
    (folder / "rupture.xml").write_text(RUPTURE)
    pd.DataFrame({"lon": LON, "lat": LAT, "vs30": VS30}).to_csv(folder / "sites.csv", index=False)
    options = {
        "calculation_mode": "scenario",
        "site_model_file": "sites.csv",
        "rupture_model_file": "rupture.xml",
        "rupture_mesh_spacing": 2,
        "gsim": "BooreEtAl2014",
        "intensity_measure_types": "SA(1.0)",
        "truncation_level": 99,
        "maximum_distance": 200,
        "number_of_ground_motion_fields": 8000,
        "ground_motion_correlation_model": "EAS",
    } | changes
    lines = (f"{key} = {value}\n" for key, value in options.items() if value is not None)
    (folder / "job.ini").write_text("[general]\n" + "".join(lines))
    return folder / "job.ini"


def write_fit(path):
    posterior = Posterior(tuple(OWN), np.array([list(OWN.values())]), np.ones(1))
    save_correlation(ParameterSet("EAS", {"SA(1.0)": posterior}), path)


def read_job(job):
    from openquake.commonlib import readinput

    return readinput.get_oqparam(str(job))


def oq_run(job, distribute="no"):
    """Run the stock command, and return its datastore."""
    from openquake.commonlib import datastore

    folder = job.parent / "oqdata"
    folder.mkdir()
    env = {"CI": "1", "HOME": str(job.parent), "OQ_DATADIR": str(folder), "OQ_DISTRIBUTE": distribute}
    command = [sys.executable, "-m", "openquake.commands", "run", job]
    done = subprocess.run(command, env=os.environ | env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    [path] = folder.glob("calc_*[0-9].hdf5")
    return datastore.read(str(path))


def within_event_residuals(store):
    """A row an event and a column a site, in the order of LON: ln motion less τ times the event's epsilon."""
    fields = store.read_df("gmf_data")
    [column] = set(fields.columns) - {"eid", "sid"}
    logs = np.log(fields.pivot(index="eid", columns="sid", values=column))
    between = store.read_df("gmf_data/sigma_epsilon").set_index("eid").loc[logs.index]
    logs = logs.sub(between["sig_inter_SA(1.0)"] * between["eps_inter_SA(1.0)"], axis=0)
    return logs[
        [
            int(np.hypot(store["sitecol"].lons - x, store["sitecol"].lats - y).argmin())
            for x, y in zip(LON, LAT, strict=True)
        ]
    ]


@pytest.mark.slow
def test_a_scenarios_pairs_at_equal_distance_correlate_by_azimuth_and_vs30(tmp_path):
    with oq_run(write_job(tmp_path)) as store:
        found = np.corrcoef(within_event_residuals(store).T)
    assert correlation_errors(found, on_the_globe(LON, LAT, (10, 45), VS30, **EAS_AT_1S), 8000).max() < 3.5
    assert found[0, 1] - 0.1 > found[2, 3] > found[4, 5] + 0.1


@pytest.mark.slow
def test_an_event_based_job_follows_each_epicentre_with_fitted_parameters_in_workers(tmp_path):
    epicentres = [(10.0, 45.0), (9.4, 45.15)]
    sources = "".join(SOURCE.format(f"s{i}", *place) for i, place in enumerate(epicentres))
    (tmp_path / "sources.xml").write_text(NRML.format(f'<sourceModel name="m">{sources}</sourceModel>'))
    (tmp_path / "tree.xml").write_text(NRML.format(TREE))
    write_fit(tmp_path / "fit.h5")
    job = write_job(
        tmp_path,
        calculation_mode="event_based",
        rupture_model_file=None,
        number_of_ground_motion_fields=None,
        source_model_logic_tree_file="tree.xml",
        investigation_time=1,
        ses_per_logic_tree_path=4000,
        width_of_mfd_bin=0.1,
        minimum_intensity=1e-9,
        ground_motion_correlation_file="fit.h5",
    )
    with oq_run(job, "processpool") as store:
        residuals, events, ruptures = within_event_residuals(store), store["events"][:], store["ruptures"][:]
    assert len(ruptures) == 2
    expected = [on_the_globe(LON, LAT, place, VS30, **OWN) for place in epicentres]
    for rupture in ruptures:
        own = residuals.loc[events["id"][events["rup_id"] == rupture["id"]]]
        errors = [correlation_errors(np.corrcoef(own.T), matrix, len(own)).max() for matrix in expected]
        which = int(rupture["hypo"][0] < 9.7)
        assert errors[which] < 3.5 and errors[1 - which] > 10


def test_fitted_parameters_travel_with_the_job_and_not_as_a_path(tmp_path):
    write_fit(tmp_path / "fit.h5")
    sent = pickle.dumps(read_job(write_job(tmp_path, ground_motion_correlation_file="fit.h5")))
    (tmp_path / "fit.h5").unlink()
    assert pickle.loads(sent).correl_model.at("SA(1.0)").values == OWN


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"intensity_measure_types": "PGV"}, "no correlation parameters for PGV"),
        ({"ground_motion_correlation_params": {"vs30_clustering": True}}, "was given vs30_clustering"),
        (
            {"ground_motion_correlation_file": "fit.h5", "ground_motion_correlation_model": "E"},
            "holds model EAS",
        ),
        ({"ground_motion_correlation_file": "fit.h5", "ground_motion_correlation_model": "JB2009"}, "needs"),
        ({"station_data_file": "sites.csv"}, "model EAS needs each rupture's epicentre"),
    ],
)
def test_a_job_that_cannot_work_is_refused_when_it_is_read(tmp_path, changes, message):
    write_fit(tmp_path / "fit.h5")
    with pytest.raises(InputError, match=message):
        read_job(write_job(tmp_path, **changes))


def test_a_job_may_name_stand_ins_or_its_own_values(tmp_path):
    params = {"stand_ins": {"PGV": "SA(1)"}}
    job = read_job(
        write_job(tmp_path, intensity_measure_types="PGV", ground_motion_correlation_params=params)
    )
    assert job.correl_model.at("PGV").values == pytest.approx(EAS_AT_1S)
    assert (
        read_job(write_job(tmp_path, ground_motion_correlation_params=OWN)).correl_model.at("PGA").values
        == OWN
    )


def test_eas_asks_for_vs30_where_the_gsim_does_not_and_other_models_change_nothing(tmp_path):
    common = {"gsim": "AtkinsonMacias2009"}
    assert "vs30" in read_job(write_job(tmp_path, **common)).req_site_params
    other = read_job(write_job(tmp_path, **common, ground_motion_correlation_model="JB2009"))
    assert "vs30" not in other.req_site_params and "ground_motion_correlation_params" not in vars(other)


def test_each_site_keeps_its_phi_and_without_an_epicentre_only_e_works():
    from openquake.hazardlib import correlation, site

    sites, phi = site.SiteCollection.from_points(LON, LAT), np.linspace(0.3, 0.8, 6)
    model, expected = (
        correlation.ECorrelationModel(),
        on_the_globe(LON, LAT, (0, 0), VS30, ell_E=16, gamma_E=0.4),
    )
    factor = model.apply_correlation(sites, "SA(1.0)", np.diag(phi), phi)
    assert factor @ factor.T == pytest.approx(np.outer(phi, phi) * expected, abs=1e-5)
    assert model._get_correlation_matrix(np.array([[0, 16.0]]), "SA(1.0)")[0] == pytest.approx(
        [1, np.exp(-1)]
    )
    with pytest.raises(InputError, match="model EA needs"):
        correlation.EACorrelationModel().apply_correlation(sites, "SA(1.0)", np.diag(phi), phi)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_a_risk_job_imports_simulated_fields_with_the_gsims_medians_and_co_located_sites(cli, tmp_path):
    from openquake.hazardlib import contexts, valid

    job = write_job(
        tmp_path,
        **dict.fromkeys(
            ["rupture_model_file", "gsim", "ground_motion_correlation_model", "intensity_measure_types"]
        ),
        calculation_mode="scenario_risk",
        number_of_ground_motion_fields=None,
        site_model_file="gmfs_sites.csv",
        gmfs_file="gmfs.csv",
        exposure_file="exposure.xml",
        structural_vulnerability_file="vulnerability.xml",
    )
    places = pd.read_csv(tmp_path / "sites.csv")
    pd.concat([places, places[:1].assign(vs30=700)]).to_csv(tmp_path / "sites.csv", index=False)
    options = (
        "--rupture",
        tmp_path / "rupture.xml",
        "--gsim",
        "BooreEtAl2014",
        "--imt",
        "SA(1)",
        "--fields",
        2000,
    )
    outcome = cli("correlation", "simulate", tmp_path / "sites.csv", *options, "-o", tmp_path / "gmfs.csv")
    assert outcome.code == 0 and "1 sites lie on another" in outcome.err
    fields = pd.read_csv(tmp_path / "gmfs.csv").pivot(index="event_id", columns="site_id").to_numpy()
    maker = contexts.simple_cmaker([valid.gsim("BooreEtAl2014")], ["SA(1.0)"])
    ctx = maker.new_ctx(1)
    ctx.mag, ctx.rjb, ctx.vs30 = 6, 16 * np.sin(np.radians(60)), 400
    mean, sigma = maker.get_mean_stds([ctx])[:2].ravel()
    assert [np.log(fields[:, 1]).mean(), np.log(fields[:, 1]).std()] == pytest.approx([mean, sigma], abs=0.05)

    assets = "".join(
        f'<asset id="a{i}" number="1" taxonomy="t"><location lon="{LON[i]}" lat="{LAT[i]}"/>'
        '<costs><cost type="structural" value="100"/></costs></asset>'
        for i in (1, 4)
    )
    costs = '<costTypes><costType name="structural" type="aggregated" unit="EUR"/></costTypes>'
    exposure = f"<description>d</description><conversions>{costs}</conversions><assets> {assets}</assets>"
    linear = '<imls imt="SA(1.0)">1e-6 100</imls><meanLRs>1e-8 1</meanLRs><covLRs>0 0</covLRs>'
    files = {
        "exposure": '<exposureModel id="e" category="buildings" taxonomySource="s">'
        f"{exposure}</exposureModel>",
        "vulnerability": '<vulnerabilityModel id="v" assetCategory="buildings" lossCategory="structural">'
        f'<description>d</description><vulnerabilityFunction id="t" dist="LN">{linear}'
        "</vulnerabilityFunction></vulnerabilityModel>",
    }
    for name, text in files.items():
        (tmp_path / f"{name}.xml").write_text(NRML.replace("0.4", "0.5").format(text))
    with oq_run(job) as store:
        losses = store.read_df("risk_by_event").sort_values("event_id").loss
    assert losses.to_numpy() == pytest.approx(fields[:, [1, 4]].sum(axis=1), rel=1e-3)


@pytest.mark.parametrize(
    ("gsim", "message"),
    [
        ("AtkinsonMacias2009", "only a total sigma"),
        ("ChiouYoungs2014", "--set vs30measured=VALUE"),
        ('[NonErgodicGMPE]\nbundle_file = "/elsewhere/model.h5"', "relative to the working folder"),
    ],
)
def test_simulate_refuses_a_gsim_that_it_cannot_evaluate(cli, tmp_path, gsim, message):
    write_job(tmp_path)
    options = "--rupture", tmp_path / "rupture.xml", "--gsim", gsim, "--imt", "PGA", "-o", tmp_path / "g.csv"
    outcome = cli("correlation", "simulate", tmp_path / "sites.csv", *options)
    assert outcome.code == 2 and message in outcome.err
