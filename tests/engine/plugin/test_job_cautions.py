"""The component that the GSIM declares, and what a job's log says of its records and its sigma."""

import logging
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest

from oq_ngmm.fitting import fit, records_from_frame
from support import synthetic
from support.engine import copy_job, edit_job, ours, run_job, small_job, write_tree
from support.site_studies import study

pytestmark = pytest.mark.engine

FINE = '{"SA(1.0)": logscale(0.02, 5, 50)}'


def log_of(job, caplog, **parameters):
    caplog.clear()
    with caplog.at_level(logging.WARNING):
        run_job(job, **parameters)
    return caplog.text


def motions():
    table = synthetic.records(["SA(1.0)"])
    return table.assign(**{"SA(1.0)": 0.02 * np.exp(table.pop("res_SA(1.0)"))})


@pytest.mark.parametrize(
    ("backbone", "ergodic_ratio"),
    [("BooreEtAl2014", 1.0317), ("AmbraseysEtAl2005", 1.1739), ("AkkarEtAlRjb2014", 1)],
)
def test_a_model_of_rotd50_is_converted_as_such_on_any_backbone(tmp_path, backbone, ergodic_ratio):
    """The ratios at 1 s are the engine's own, after Boore and Kishida (2017)."""
    fit(records_from_frame(motions(), component="RotD50"), backbone, model="station").save(tmp_path / "m.h5")
    job = small_job(
        tmp_path / "job",
        tmp_path / "m.h5",
        [ours(branch=1)],
        intensity_measure_types_and_levels=FINE,
        area_source_discretization=80,
    )
    found = []
    for converts in (False, True):
        uhs = study(edit_job(job, horiz_comp_to_geom_mean=converts), 1).uhs
        store = run_job(job)
        found.append([uhs["mean"][0], store["hmaps-stats"][0, 0, 0, 0], uhs.ergodic[0]])
    assert np.divide(*found) == pytest.approx([1.0317, 1.0317, ergodic_ratio], rel=0.002)


def test_a_bundle_that_stored_no_component_keeps_its_backbones_and_a_converting_job_warns(
    small_model, tmp_path, caplog
):
    provenance = {key: value for key, value in small_model.provenance.items() if key != "component"}
    replace(small_model, provenance=provenance).save(tmp_path / "old.h5")
    job = small_job(tmp_path / "job", tmp_path / "old.h5", [ours(branch=1)], horiz_comp_to_geom_mean=True)
    said = "converts it as its backbone's, RotD50"
    assert log_of(job, caplog).count(said) == 1
    assert any(said in each for each in study(job, 1).warnings)
    assert said not in log_of(job, caplog, horiz_comp_to_geom_mean=False)


def test_a_job_is_warned_once_if_it_reaches_beyond_the_records_and_else_not(
    small_model, small_bundle, tmp_path, caplog
):
    job, records = small_job(tmp_path / "job", small_bundle, maximum_distance=400), small_model.records
    log = log_of(job, caplog, sites="-118.25 34.05, -117 34")
    assert log.count("beyond the records") == 1
    assert f"mag above {records.mag.max():g}, Rrup above {records.Rrup.max():.4g} km" in log
    assert "beyond the records" not in log_of(job, caplog, maximum_distance="[(5, 100), (5.9, 100)]")


def test_an_aleatory_sigma_above_the_backbones_whole_sigma_is_warned_of(small_model, tmp_path, caplog):
    wide = {"tau0": 0.6, "phi0": 0.45, "tau0_large": 0.6, "phi0_large": 0.45}
    fits = {imt: replace(each, values={**each.values, **wide}) for imt, each in small_model.fits.items()}
    replace(small_model, fits=fits).save(tmp_path / "wide.h5")
    job, said = (
        small_job(tmp_path / "job", tmp_path / "wide.h5"),
        "exceeds the backbone's whole sigma for SA(0.2), SA(1.0): 0.75 against 0.62",
    )
    assert log_of(job, caplog).count(said) == 1
    assert any(said in each for each in study(job, 1).warnings)
    small_model.save(job.parent / "model.h5")
    assert "whole sigma" not in log_of(job, caplog)


def test_a_station_with_another_basin_depth_than_the_fits_is_warned_of(tmp_path, caplog):
    model = fit(synthetic.records().assign(Z2pt5=9.0), "CampbellBozorgnia2014", model="station")
    model.save(tmp_path / "m.h5")
    station = model.stations.table.iloc[0]
    job = small_job(
        tmp_path / "job",
        tmp_path / "m.h5",
        sites=f"{station.staLon} {station.staLat}",
        reference_vs30_value=station.Vs30,
    )
    said = f"station {station.ssn} (1.5 km given, 9 fitted)"
    assert log_of(edit_job(job, reference_depth_to_2pt5km_per_sec=1.5), caplog).count(said) == 1
    assert any(said in each for each in study(job, 1).warnings)
    assert not any(said in each for each in study(job, 1, site_term="none").warnings)


def test_fields_from_a_model_whose_phi_is_correlated_need_a_correlation_model(
    full_bundle, small_bundle, tmp_path, caplog
):
    job = copy_job(files("oq_ngmm.demo_jobs") / "scenario", tmp_path / "job") / "job.ini"
    write_tree(job.parent / "gmpe_logic_tree.xml", [ours(branch=1)])
    said, correlated = (
        "has no ground_motion_correlation_model",
        {
            "ground_motion_correlation_model": "JB2009",
            "ground_motion_correlation_params": '{"vs30_clustering": False}',
        },
    )
    (job.parent / "model.h5").write_bytes(full_bundle.read_bytes())
    assert log_of(job, caplog).count(said) == 1
    assert said not in log_of(job, caplog, **correlated)
    (job.parent / "model.h5").write_bytes(small_bundle.read_bytes())
    log = log_of(job, caplog)
    assert said not in log
    assert log.count("beyond the records of model.h5 (mag above") == 1


OLD_FULL = Path(__file__).parents[2] / "bundle/scheme_2/full.h5"
LONG = "There are long ruptures in the job"
STRONG = "Soft soil may be under strong shaking in the job"


@pytest.mark.parametrize(
    ("parameters", "reasons"),
    [
        ({"reference_vs30_value": 200}, [LONG, STRONG]),
        ({"reference_vs30_value": 200, "sites": "-118.25 32.2", "maximum_distance": 300}, [LONG]),
        ({"reference_vs30_value": 200, "maximum_distance": "[(5, 100), (6.1, 100)]"}, [STRONG]),
        ({"reference_vs30_value": 800, "maximum_distance": "[(5, 100), (6.1, 100)]"}, []),
    ],
)
def test_full_of_release_0_2_is_told_why_to_fit_again(tmp_path, caplog, parameters, reasons):
    coarse = {
        "intensity_measure_types_and_levels": '{"SA(0.2)": [0.01, 0.1]}',
        "area_source_discretization": 80,
    }
    job = small_job(tmp_path / "job", OLD_FULL, [ours(branch=1)], **coarse | parameters)
    for said in (log_of(job, caplog), " ".join(study(job, 1).warnings)):
        assert [reason for reason in (LONG, STRONG) if reason in said] == reasons
        assert said.count("fit again with this release") == bool(reasons)


def test_a_scenario_tells_the_old_full_and_not_the_new(full_bundle, tmp_path, caplog):
    job = copy_job(files("oq_ngmm.demo_jobs") / "scenario", tmp_path / "job") / "job.ini"
    write_tree(job.parent / "gmpe_logic_tree.xml", [ours(branch=1)])
    (job.parent / "model.h5").write_bytes(OLD_FULL.read_bytes())
    assert LONG in log_of(job, caplog)
    (job.parent / "model.h5").write_bytes(full_bundle.read_bytes())
    assert "release 0.2" not in log_of(job, caplog)
