"""What saves a large study time or memory leaves its results as they were."""

import numpy as np
import pandas as pd
import pytest

from oq_ngmm.cache import FACTORS, WEIGHTS
from oq_ngmm.hazard import families, runner
from oq_ngmm.posterior import process
from oq_ngmm.solver.dense.factor import DenseFactor
from support.engine import edit_job, ours, small_job
from support.site_studies import move_sources, poes_in, study

COARSE = {"area_source_discretization": 60, "rupture_mesh_spacing": 10}


def results(job, branches, **keywords):
    result = study(job, branches, **keywords)
    names = "uhs", "steps", "controlling", "shares", "coverage", "disaggregation", "reduction"
    tables = {name: getattr(result, name) for name in names}
    return poes_in(job.parent.parent / "out"), {
        name: each for name, each in tables.items() if each is not None
    }


@pytest.mark.slow
@pytest.mark.parametrize("bundle", ["small_bundle", "full_bundle"])
def test_only_branches_beyond_1024_are_rounded(bundle, request, tmp_path, monkeypatch):
    job = small_job(tmp_path / "job", request.getfixturevalue(bundle), area_source_discretization=20)
    monkeypatch.setattr(process, "_VERY_MANY_GROUPS", 4)
    [quick], _ = results(job, 1100)
    monkeypatch.setattr(families, "_FIRST_QUICK", 1000)
    [exact], _ = results(job, 1100)
    np.testing.assert_array_equal(quick[:1024], exact[:1024])
    assert not np.array_equal(quick, exact)
    np.testing.assert_allclose(quick[exact > 1e-6], exact[exact > 1e-6], rtol=2e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("branches", "distribute"), [(130, False), (130, True), (1030, False)])
def test_imts_may_be_taken_one_at_a_time(branches, distribute, small_bundle, tmp_path, monkeypatch):
    trees = {"Active Shallow Crust": [ours()], "Stable Continental": ["AkkarEtAlRjb2014", "BooreEtAl2014"]}
    job = small_job(tmp_path / "job", small_bundle, trees, **COARSE)
    move_sources(job, {"far": "Stable Continental"})
    levels = ", ".join(f'"SA({period})": logscale(0.005, 5.0, 20)' for period in (0.2, 0.4, 1.0))
    edit_job(job, intensity_measure_types_and_levels=f"{{{levels}}}")
    together, expected = results(job, branches, reduce=5, disaggregate=True)
    monkeypatch.setattr(families, "_MOST_IMTS", 1)
    monkeypatch.setattr(runner, "_WORTH_SPREADING", 0)
    monkeypatch.setenv("OQ_DISTRIBUTE", "processpool" if distribute else "no")
    apart, found = results(job, branches, reduce=5, disaggregate=True, distribute=distribute)
    np.testing.assert_allclose(apart, together, rtol=2e-6)
    assert len(expected) == 7
    for name, table in expected.items():
        pd.testing.assert_frame_equal(found[name], table, rtol=1e-4, atol=1e-6)


@pytest.mark.slow
def test_each_factor_is_made_once_when_only_one_fits_in_memory(full_bundle, tmp_path, monkeypatch):
    made = []
    make = DenseFactor._make_root
    monkeypatch.setattr(
        DenseFactor, "_make_root", lambda factor: made.append(factor.system.imt) or make(factor)
    )
    monkeypatch.setattr(FACTORS, "limit", 2_000_000)
    monkeypatch.setattr(WEIGHTS, "limit", 1)
    FACTORS.make_room(FACTORS.limit)
    study(small_job(tmp_path / "job", full_bundle, **COARSE), 1030)
    assert made == ["SA(0.2)", "SA(1.0)"]
