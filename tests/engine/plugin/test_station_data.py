"""Fields that are conditioned on a station file which has IMTs that the model lacks."""

import pandas as pd
import pytest
from pytest import approx

from oq_ngmm import InputError
from oq_ngmm.engine.plugin import workarounds
from oq_ngmm.fitting import fit
from support.cases import CASES
from support.engine import copy_job, edit_job, run_job

pytestmark = pytest.mark.engine


@pytest.fixture(scope="module")
def model():
    records = CASES / "jobs" / "stations" / "records.csv"
    return fit(records, "AbrahamsonEtAl2014", model="station", imts=["PGA", "SA(0.2)", "SA(0.4)"])


@pytest.fixture
def job(model, tmp_path):
    folder = copy_job(CASES / "jobs" / "stations", tmp_path / "job")
    model.save(folder / "m.h5")
    for name in ("sm2.csv", "sm_st.csv"):  # engine 3.23 has no mark for an unknown depth
        pd.read_csv(folder / name).assign(z1pt0=300, z2pt5=1.5).to_csv(folder / name, index=False)
    return folder / "job.ini"


def test_an_imt_that_conditions_nothing_changes_nothing(job):
    with_it = run_job(job).read_df("gmf_data")
    stations = pd.read_csv(job.parent / "st.csv")
    stations.drop(columns=stations.filter(like="SA(3.0)").columns).to_csv(job.parent / "st.csv", index=False)
    assert with_it.to_numpy() == approx(run_job(job).read_df("gmf_data").to_numpy())


def test_an_imt_that_does_condition_is_asked_for_by_name(job):
    with pytest.raises(InputError, match=r"conditions SA\(0.4\) on the station file's SA\(3.0\)"):
        run_job(edit_job(job, intensity_measure_types="PGA, SA(0.4)"))


def test_the_engine_still_asks_a_gsim_for_every_imt_of_the_station_file(job, monkeypatch):
    monkeypatch.setattr(workarounds, "_spare_unused_imts", lambda calculator: None)
    with pytest.raises(InputError, match=r"The model has no SA\(3.0\)"):
        run_job(job)
