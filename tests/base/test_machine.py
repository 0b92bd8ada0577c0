import resource
import sys
from contextlib import contextmanager

import numpy as np
import psutil
import pytest

from oq_ngmm import FULL, InputError, Spec, site_hazard
from oq_ngmm.base import machine
from oq_ngmm.fitting.limits import check_size
from oq_ngmm.geometry.projection import Projection
from oq_ngmm.solver.choice import system_of
from oq_ngmm.solver.geometry import Geometry
from support import full
from support.engine import small_job

GB = 10**9
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces ulimit -v.")


@contextmanager
def ulimit(room):
    """`ulimit -v`, at so many bytes more than this process has mapped."""
    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + int(room), before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)


@on_linux
def test_under_ulimit_what_is_said_to_be_free_can_be_had_and_little_more():
    with ulimit(GB):
        free = machine.available_memory()
        assert np.empty(free, np.uint8).size > GB / 2
        with pytest.raises(MemoryError):
            np.empty(free + GB // 2, np.uint8)


@on_linux
def test_under_ulimit_a_large_fit_of_full_is_refused_before_it_starts():
    geometry = Geometry(Spec("full", FULL), full.geometry(events=675, per_event=20), Projection("EPSG:32611"))
    system = system_of(geometry, "PGA", np.zeros(13_500))
    with ulimit(1.5 * GB), pytest.raises(InputError, match="13,500 records and needs about"):
        check_size(system)


@on_linux
def test_under_ulimit_large_predictions_and_studies_are_refused_before_they_start(
    small_bundle, small_model, cli, tmp_path
):
    small_model.records.sample(12_000, replace=True, random_state=1).to_csv(table := tmp_path / "many.csv")
    job = small_job(tmp_path / "job", small_bundle, area_source_discretization=80)
    predict = ("predict", small_bundle, table, "--imt", "SA(1.0)", "-o", tmp_path / "out.csv")
    with ulimit(GB):
        for option in ("--covariance", tmp_path / "c.npy"), ("--branches", 10_000):
            done = cli(*predict, *option)
            assert done.code == 2 and "GB are free" in done.err
        with pytest.raises(InputError, match="GB are free"):
            site_hazard(job, tmp_path / "out", 10**7)


def test_memory_that_runs_out_all_the_same_is_no_unexpected_error(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("oq_ngmm.api.load", lambda _: np.empty(2**60, np.uint8))
    done = cli("merge", "a.h5", "b.h5", "-o", tmp_path / "c.h5")
    assert done.code == 2 and "The memory ran out" in done.err


# As the kernel's admin-guide has them, for cgroup-v2 and cgroup-v1/memory.
_LIMITS = {
    "a container": ("0::/", {"memory.max": "500000000", "memory.stat": "anon 100000000\nfile 390000000"}),
    "a step of a cluster's job": (
        "0::/job_7/step_0",
        {
            "job_7/memory.max": "500000000",
            "job_7/memory.stat": "anon 100000000",
            "job_7/step_0/memory.max": "max",
            "job_7/step_0/memory.stat": "anon 1000",
        },
    ),
    "version 1": (
        "5:cpu,cpuacct:/other\n4:memory:/docker/1a2b",
        {"memory/memory.limit_in_bytes": "500000000", "memory/memory.stat": "rss 5\ntotal_rss 100000000"},
    ),
}


@pytest.mark.parametrize("where", _LIMITS)
def test_a_cgroups_limit_counts_less_what_its_processes_hold(where, tmp_path, monkeypatch):
    own, files = _LIMITS[where]
    for name, text in {"own": own, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(machine, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    assert machine.available_memory() == 400_000_000
