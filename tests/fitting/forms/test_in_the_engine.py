"""Every kind of model gives the engine what `predict` gives."""

import h5py
import numpy as np
import pytest

from oq_ngmm.base.columns import column_of
from oq_ngmm.engine.backbone.contexts import compute_gsim
from oq_ngmm.exchange.export import export
from oq_ngmm.fitting import fit, import_model
from oq_ngmm.study import site_hazard
from support import from_scratch
from support.engine import curves, ours, run_job, small_job

pytestmark = pytest.mark.engine

MODELS = {
    "ita18": {"form": "ita18"},
    "landwehr": {"model": "landwehr"},
    "msgwr": {"model": "msgwr", "bandwidths": (40, 60)},
    "midpoint": {"form": "cybershake", "model": "midpoint"},
    "layers": {"form": "cybershake", "config": {"cells": {"degrees": 0.5, "layers_km": [0, 5]}}},
    "imported": {"form": "ita18"},
}


def values_of(gsim, table):
    """Median, sigma, tau and phi of PGA, on contexts from the engine's own maker."""
    from openquake.hazardlib import contexts, imt

    ctx = contexts.simple_cmaker([gsim], ["PGA"], mags=["6.00"]).new_ctx(len(table))
    for name in ctx.dtype.names:
        if column_of(name) in table:
            ctx[name] = table[column_of(name)]
    return compute_gsim(gsim, ctx, [imt.PGA()])[:, 0]


@pytest.mark.parametrize("name", MODELS)
def test_the_gsim_gives_the_models_median_branches_and_sigma(name, tmp_path):
    from openquake.hazardlib import const

    from oq_ngmm.engine.plugin.gsim import NonErgodicGMPE

    table = from_scratch.geometry(events=24, stations=30, per_event=12).assign(Zhyp=8.0)
    model = fit(
        table.assign(PGA=np.exp(from_scratch.ita18(table) + from_scratch.noise(table))), **MODELS[name]
    )
    if name == "imported":
        export(model, tmp_path, "ngmm_tools")
        model = import_model(tmp_path)
    model.save(tmp_path / "m.h5")
    scenarios = from_scratch.geometry(seed=5, events=6, per_event=3).assign(
        Zhyp=11.0, cpLon=lambda t: t.eqLon + 0.05, cpLat=lambda t: t.eqLat
    )
    expected = model.predict(scenarios, branches=3)
    aleatory = np.hypot(expected.tau0, expected.phi0)
    gsim = NonErgodicGMPE(bundle_file=str(tmp_path / "m.h5"))
    median, sigma, tau, _ = values_of(gsim, scenarios)
    np.testing.assert_allclose(median, expected.ln_median, atol=1e-4)
    np.testing.assert_allclose(sigma, np.hypot(aleatory, expected.epistemic_sd), atol=1e-4)
    median, sigma, *_ = values_of(NonErgodicGMPE(bundle_file=str(tmp_path / "m.h5"), branch=3), scenarios)
    np.testing.assert_allclose(median, expected.branch_3, atol=1e-3)
    np.testing.assert_allclose(sigma, aleatory)
    total_only = {const.StdDev.TOTAL} == gsim.DEFINED_FOR_STANDARD_DEVIATION_TYPES
    assert total_only == (name == "msgwr") == (not tau.any())


@pytest.mark.parametrize("name", ["ita18", "msgwr"])
def test_hazard_over_branches_equals_the_engines(name, tmp_path):
    table = from_scratch.geometry(events=24, stations=30, per_event=12)
    motions = np.exp(from_scratch.ita18(table) + from_scratch.noise(table))
    fit(table.assign(PGA=motions), **MODELS[name]).save(tmp_path / "m.h5")
    levels = {
        "intensity_measure_types_and_levels": '{"PGA": logscale(0.01, 1.0, 8)}',
        "uniform_hazard_spectra": "false",
    }
    job = small_job(tmp_path / "job", tmp_path / "m.h5", [ours(branch=1), ours(branch=2)], **levels)
    site_hazard(job, tmp_path / "out", 2)
    with h5py.File(tmp_path / "out" / "hazard.h5") as file:
        np.testing.assert_allclose(
            file["poes"][:], curves(run_job(job, individual_rlzs="true")), rtol=0.01, atol=1e-7
        )
