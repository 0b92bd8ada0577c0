"""The stock `oq` command, and the engine's ways of spreading work. All traffic stays on loopback."""

import socket
import subprocess
import sys

import h5py
import pytest

from oq_ngmm import load
from oq_ngmm.engine.runtime.sandbox import private_environment
from support import synthetic
from support.engine import curves, oq, ours, run_job, small_job, write_tree

pytestmark = pytest.mark.engine


def stored_curves(home, number=1):
    with h5py.File(home / "oqdata" / f"calc_{number}.hdf5") as file:
        return file["hcurves-rlzs"][:]


@pytest.fixture
def home(tmp_path):
    """An engine home whose zmq pool has a port of its own."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    (tmp_path / "home").mkdir()
    (tmp_path / "home/openquake.cfg").write_text(
        f"[distribution]\nnum_cores = 2\n[dbserver]\nreceiver_host = 127.0.0.1\n[zworkers]\nctrl_port = {port}\n"
    )
    return tmp_path / "home"


@pytest.mark.slow
def test_one_process_the_pool_and_zmq_give_the_same_curves_and_export_outlives_the_bundle(
    small_bundle, tmp_path, home
):
    job = small_job(tmp_path / "job", small_bundle, sites="-118.25 34.05, -112 38")
    expected = curves(run_job(job))
    log = oq("run", job.relative_to(tmp_path), home=home, cwd=tmp_path, OQ_DISTRIBUTE="processpool")
    assert log.count("far outside the model's region") == 1
    assert stored_curves(home) == pytest.approx(expected, rel=1e-5)

    # The bundle goes before the workers start, so they cannot see it.
    oq("run", job, "-p", "calculation_mode=preclassical", home=home)
    (job.parent / "model.h5").unlink()
    job.write_text("\n".join(line for line in job.read_text().splitlines() if "_file" not in line))
    oq("run", job, "--hc", 2, home=home, OQ_DISTRIBUTE="zmq")
    assert stored_curves(home, 3) == pytest.approx(expected, rel=1e-5)

    oq("export", "hcurves", 1, "-d", tmp_path, home=home)
    assert len(list(tmp_path.glob("hazard_curve-rlz-*.csv"))) == 6


@pytest.mark.slow
def test_a_job_without_our_gsim_gives_the_same_bytes_with_the_plugin_and_without(
    small_bundle, tmp_path, home
):
    job = small_job(
        tmp_path / "job",
        small_bundle,
        [ours()],
        minimum_distance=5,
        max_sites_disagg=1,
        sites="-118 34, -118.2 34.3",
        concurrent_tasks=0,  # the engine sums several tasks in single precision, in the order in which they arrive
    )
    write_tree(job.parent / "gmpe_logic_tree.xml", [synthetic.BACKBONE, "AkkarEtAlRjb2014"])
    without = (
        "import sys, oq_ngmm_hook; oq_ngmm_hook._waiting.clear();"
        "from openquake.commands.__main__ import oq; oq(); assert 'oq_ngmm' not in sys.modules"
    )
    environment = private_environment(home) | {"OQ_DISTRIBUTE": "no"}
    subprocess.run(
        [sys.executable, "-c", without, "run", job], env=environment, check=True, capture_output=True
    )
    assert run_job(job)["hcurves-rlzs"][:].tobytes() == stored_curves(home).tobytes()


@pytest.mark.slow
@pytest.mark.parametrize("distribute", ["zmq", "slurm"])
def test_imts_fitted_on_workers_give_the_model_of_one_process(small_model, tmp_path, home, distribute):
    """Without sbatch, the engine's SLURM mode starts its worker pool on this machine."""
    synthetic.records().to_csv(tmp_path / "records.csv", index=False)
    if distribute == "slurm":
        oq("engine", "--upgrade-db", home=home)
    arguments = [
        "fit",
        "records.csv",
        "--backbone",
        synthetic.BACKBONE,
        "--distribute",
        "-o",
        "m.h5",
        "--json",
    ]
    environment = private_environment(home) | {"OQ_DISTRIBUTE": distribute}
    command = [sys.executable, "-m", "oq_ngmm", *arguments]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith("{") and done.stdout.endswith("}\n")
    spread = load(tmp_path / "m.h5")
    for imt, each in small_model.fits.items():
        assert spread.fits[imt].values == pytest.approx(each.values, rel=0.03)
    assert spread.correlations["site"] == pytest.approx(small_model.correlations["site"], abs=0.01)
