"""Point sources' contexts are the engine's own, however many magnitudes are made at once."""

import numpy as np
import pytest
from numpy.lib.recfunctions import repack_fields

from oq_ngmm.engine.jobs import point_contexts, ruptures
from oq_ngmm.engine.jobs.job import read_job
from support.engine import small_job

pytestmark = pytest.mark.engine

SITES = "-118.25 34.05, -118.9 34.4, -117.3 33.6"


@pytest.mark.parametrize(
    "parameters",
    [
        {"pointsource_distance": 1000, "shift_hypo": True, "minimum_distance": 15},
        {"sites": SITES, "pointsource_distance": 40, "maximum_distance": "[(5.3, 50), (8, 150)]"},
        {"sites": SITES, "pointsource_distance": 40, "maximum_distance": 100, "max_sites_disagg": 1},
    ],
)
def test_they_equal_the_engines(parameters, small_bundle, tmp_path, monkeypatch):
    job_ini = small_job(tmp_path / "job", small_bundle, rupture_mesh_spacing=10, **parameters)
    [job] = read_job(job_ini, tmp_path, None, None, {}).parts
    made, piece = [], ruptures._piece
    monkeypatch.setattr(ruptures, "_piece", lambda *given: made.append(piece(*given)) or made[-1])
    calls, at_once = [], point_contexts._at_once
    monkeypatch.setattr(point_contexts, "_at_once", lambda *given: calls.append(1) or at_once(*given))
    ruptures.tile_of(job, job.rows)
    assert bool(calls) == (not point_contexts.engine_version.startswith(("3.23.", "3.24.")))
    monkeypatch.setattr(point_contexts, "_CHECKED", ())
    ruptures.tile_of(job, job.rows)
    names = [name for name in made[0].ctx.dtype.names if name != "rup_id"]
    ours, theirs = (np.sort(repack_fields(each.ctx[names])) for each in made)
    np.testing.assert_array_equal(ours, theirs)
    np.testing.assert_array_equal(made[0].source, made[1].source)
