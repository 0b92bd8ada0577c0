from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

from oq_ngmm.base.errors import InputError
from oq_ngmm.fitting.mcmc import cmdstan
from oq_ngmm.fitting.mcmc.chains import diagnose


def test_a_missing_cmdstan_is_an_error_that_says_how_to_get_it(tmp_path, monkeypatch):
    monkeypatch.setenv("CMDSTAN", str(tmp_path / "nothing"))
    with pytest.raises(InputError, match="install_cmdstan"):
        cmdstan.find_cmdstan()


def test_a_cmdstan_that_is_too_old_for_cmdstanpy_2_is_refused_before_it_compiles(tmp_path, monkeypatch):
    (tmp_path / "makefile").write_text("CMDSTAN_VERSION := 2.33.1\n")
    monkeypatch.setattr("cmdstanpy.cmdstan_path", lambda: str(tmp_path))
    monkeypatch.setattr(cmdstan.metadata, "version", lambda _: "2.0.0")
    with pytest.raises(InputError, match="cmdstanpy<2"):
        cmdstan.find_cmdstan()
    monkeypatch.setattr(cmdstan.metadata, "version", lambda _: "1.3.2")
    assert cmdstan.find_cmdstan().version == (2, 33, 1)


def test_the_cache_tells_programs_and_versions_apart(tmp_path, monkeypatch):
    monkeypatch.setenv("OQ_NGMM_CACHE", str(tmp_path))
    old, new = (cmdstan.CmdStan(Path("cmdstan"), version) for version in ((2, 27, 0), (2, 37, 0)))
    paths = [cmdstan.executable_path("m", *key) for key in (("a", old), ("a", old), ("b", old), ("a", new))]
    assert len(set(paths)) == 3 and all(tmp_path in path.parents for path in paths)


def test_a_program_is_compiled_for_the_processor_that_runs_it(tmp_path, monkeypatch):
    """Machines of a cluster share one cache, and an older one would stop at an instruction that it lacks."""
    monkeypatch.setattr(cmdstan, "_PROCESSOR", tmp_path / "cpuinfo")
    installed = cmdstan.CmdStan(Path("cmdstan"), (2, 37, 0))
    assert cmdstan.vector_flags() == []
    plain = cmdstan.executable_path("m", "code", installed)
    (tmp_path / "cpuinfo").write_text("processor : 0\nflags : sse2 fma4 avx2 avx512_vnni fma\n")
    assert cmdstan.vector_flags() == ["-mavx2", "-mfma"]
    assert cmdstan.executable_path("m", "code", installed) != plain


def test_an_autoregressive_chain_has_its_known_effective_size():
    chains = lfilter([1], [1, -0.8], np.random.default_rng(1).normal(size=(4, 20_000)))
    found = diagnose([chains])
    assert found.ess_bulk == pytest.approx(80_000 * (1 - 0.8) / (1 + 0.8), rel=0.1)
    assert found.problems() == []


@pytest.mark.parametrize(("shift", "scale"), [(1, 1), (0, 3)])
def test_a_chain_of_another_mean_or_spread_is_reported(shift, scale):
    chains = np.random.default_rng(1).normal(size=(4, 1000, 3))
    chains[0, :, 1] = shift + scale * chains[0, :, 1]
    problems = diagnose([chains], divergences=2).problems()
    assert "R-hat" in problems[0] and "2 transitions diverged" in problems
