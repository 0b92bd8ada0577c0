import pytest

from oq_ngmm import InputError, site_hazard
from support.engine import ours, small_job
from support.site_studies import assert_branches_equal_the_engines

pytestmark = pytest.mark.engine


@pytest.fixture
def job(small_bundle, tmp_path, monkeypatch):
    monkeypatch.setattr("openquake.baselib.__version__", "3.100.0-git1a2b3c")
    return small_job(tmp_path / "job", small_bundle, [ours(branch=1)], area_source_discretization=80)


def test_a_newer_engine_is_refused_before_anything_is_written(job, cli, tmp_path):
    with pytest.raises(InputError, match=r"this is 3\.100\.0.*untested_engine=True"):
        site_hazard(job, tmp_path / "out", 1)
    for command in ("hazard", job, "--branches", 1, "-o"), ("demo",):
        done = cli(*command, tmp_path / "out")
        assert done.code == 2 and "--untested-engine" in done.err
    assert not (tmp_path / "out").exists()


def test_when_asked_it_runs_with_a_warning_and_without_the_cache(job, tmp_path):
    result = assert_branches_equal_the_engines(job, 1, untested_engine=True, cache=tmp_path / "cache")
    assert "may drop branches" in result.warnings[0]
    assert any("cache is not used" in each for each in result.warnings)
    assert not (tmp_path / "cache").exists()


def test_the_command_passes_the_flag_on(job, cli, tmp_path, monkeypatch):
    monkeypatch.setattr("oq_ngmm.study.write_hazard_report", lambda *_: None)
    done = cli("hazard", job, "--branches", 1, "-o", tmp_path / "out", "--untested-engine")
    assert done.code == 0 and "may drop branches" in done.err
