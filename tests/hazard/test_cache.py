"""`hazard --cache` changes no result, and never uses an entry that is stale or damaged."""

import shutil

import h5py
import numpy as np
import pytest

from oq_ngmm import InputError, NgmmWarning, site_hazard
from oq_ngmm.engine.jobs import context_cache, job_digest, ruptures
from support.engine import edit_job, ours, small_job, write_tree
from support.permissions import read_only

pytestmark = pytest.mark.slow


@pytest.fixture
def study(small_bundle, tmp_path, monkeypatch):
    """Runs a job, and gives its curves and whether the engine had to make contexts."""
    job = small_job(tmp_path / "job", small_bundle, area_source_discretization=80, rupture_mesh_spacing=10)
    calls, make = [], ruptures._all_contexts
    monkeypatch.setattr(ruptures, "_all_contexts", lambda *given: calls.append(1) or make(*given))
    monkeypatch.setattr("oq_ngmm.study.write_hazard_report", lambda *_: None)

    def run(cache=tmp_path / "cache", **options):
        calls.clear()
        site_hazard(job, tmp_path / "out", 3, cache=cache, **options)
        with h5py.File(tmp_path / "out/hazard.h5") as file:
            return file["poes"][:], bool(calls)

    return job, run


@pytest.mark.engine
def test_another_seed_or_bundle_starts_from_the_cache(study, small_model, tmp_path):
    _, run = study
    assert run()[1]
    small_model.save(other := tmp_path / "other.h5")
    (cached, made), (fresh, _) = run(seed=7, bundle=other), run(cache=None, seed=7, bundle=other)
    assert not made
    np.testing.assert_array_equal(cached, fresh)


@pytest.mark.engine
def test_an_ergodic_gsims_rates_are_kept_under_its_arguments(study, monkeypatch):
    job, run = study
    calls, make = [], ruptures._engines_rates
    monkeypatch.setattr(ruptures, "_engines_rates", lambda *given: calls.append(1) or make(*given))

    def with_scaled(factor, **options):
        scaled = (
            f"[ModifiableGMPE]\ngmpe.BooreEtAl2014 = {{}}\nset_scale_median_scalar.scaling_factor = {factor}"
        )
        write_tree(job.parent / "gmpe_logic_tree.xml", [ours(), scaled])
        calls.clear()
        return run(**options)[0], bool(calls)

    (first, made), (again, made_again), (other, _) = with_scaled(1.5), with_scaled(1.5), with_scaled(2)
    assert made and not made_again and not np.array_equal(first, other)
    np.testing.assert_array_equal(again, first)
    np.testing.assert_array_equal(other, with_scaled(2, cache=None)[0])
    monkeypatch.setattr(job_digest, "state_of_code", lambda: "edited")
    assert with_scaled(2)[1]


@pytest.mark.parametrize(
    "argument",
    ['gmpe_table = "a"', 'coefficients = "mine.csv"', "gmpe.X.shift_file = 'b'", "gmpe.NonErgodicGMPE = {}"],
)
def test_a_gsim_that_names_a_file_or_another_packages_class_is_not_kept(argument):
    assert context_cache._is_the_engines_alone("[Any]\nfactor = 1.5")
    assert not context_cache._is_the_engines_alone(f"[Any]\n{argument}")


@pytest.mark.engine
@pytest.mark.parametrize("change", ["source", "parameter", "site", "version"])
def test_a_changed_job_is_not_served_the_old_contexts(study, change, monkeypatch):
    job, run = study
    before, _ = run()
    if change == "source":  # the same ids and numbers of ruptures, at other rates
        path = job.parent / "sources.xml"
        path.write_text(path.read_text().replace('aValue="3.9"', 'aValue="3.8"'))
    elif change == "version":
        monkeypatch.setattr("oq_ngmm.__version__", "99")
    else:
        edit_job(job, **{"maximum_distance": 60} if change == "parameter" else {"reference_vs30_value": 250})
    after, made = run()
    assert made and np.array_equal(before, after) == (change == "version")


@pytest.mark.parametrize("damage", ["a flipped bit", "cut short", "another's name"])
def test_a_damaged_entry_is_made_again(study, damage, tmp_path):
    job, run = study
    expected, _ = run()
    entry = max((tmp_path / "cache").iterdir(), key=lambda path: path.stat().st_size)
    content = bytearray(entry.read_bytes())
    content[len(content) // 2] ^= 1
    entry.write_bytes(content[: 1000 if damage == "cut short" else None])
    if damage == "another's name":
        text = job.read_text()
        edit_job(job, maximum_distance=60)
        run(cache=tmp_path / "other")
        job.write_text(text)
        shutil.copy(next((tmp_path / "other").iterdir()), entry)
    with pytest.warns(NgmmWarning, match="was damaged, and is made again"):
        np.testing.assert_array_equal(run()[0], expected)
    assert not run()[1]


def test_a_cache_that_cannot_be_made_leaves_the_study_as_it_is(study, tmp_path):
    _, run = study
    (tmp_path / "file").write_text("mine")
    with pytest.warns(NgmmWarning, match="cannot be written"):
        found, _ = run(cache=tmp_path / "file/cache")
    np.testing.assert_array_equal(found, run(cache=None)[0])


def test_a_warm_cache_that_is_read_only_is_used_with_a_warning(study, tmp_path):
    job, run = study
    expected, _ = run()
    with read_only(tmp_path / "cache"), pytest.warns(NgmmWarning, match="cannot be written"):
        found, made = run()
        edit_job(job, maximum_distance=60)
        assert run()[1]
    assert not made
    np.testing.assert_array_equal(found, expected)


def test_a_cache_that_fills_up_leaves_the_study_as_it_is(study, monkeypatch):
    _, run = study

    def full(path, content):
        raise InputError(f"{path} cannot be written: No space left on device.")

    monkeypatch.setattr(context_cache, "write_bytes", full)
    with pytest.warns(NgmmWarning, match="adds nothing to it"):
        np.testing.assert_array_equal(run()[0], run(cache=None)[0])


@pytest.mark.engine
def test_a_job_that_cannot_be_told_from_another_is_not_kept(study, tmp_path, monkeypatch):
    _, run = study
    monkeypatch.setattr(job_digest, "state_of_code", lambda: (each for each in "no checksum of this"))
    with pytest.warns(NgmmWarning, match="The cache is not used"):
        assert run()[1]
    assert not (tmp_path / "cache").exists()
