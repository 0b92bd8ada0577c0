"""What the tests of integration and of Stan share."""

import numpy as np

from oq_ngmm.fitting.planning.choices import make_plan
from oq_ngmm.fitting.planning.dataset import prepare
from oq_ngmm.fitting.stan.flow import Flow
from oq_ngmm.solver.geometry import Geometry
from oq_ngmm.solver.nodes.system import NodeSystem
from support import synthetic

ODD_CONFIG = {
    "sigma": {"hinges": [4.2, 5.2]},
    "cells": {"km": 50, "layers_km": [0, 5]},
    "terms": [
        {"name": "source", "location": "epicentre", "kernel": {"kind": "matern", "nu": 1}, "mean": 0.1},
        {
            "name": "site",
            "location": "station",
            "kernel": [{"kind": "matern", "nu": 2.5}, "squared_exponential", "independent"],
        },
        {"name": "middle", "location": {"kind": "midpoint", "degrees": 0.5}, "kernel": "matern"},
        {"name": "early", "predictor": "log_vs30", "kernel": "constant", "below_period": 0.5},
    ],
    "model": "type2",
    "priors": {
        "tau0": {"prior": "normal", "mu": 0.3, "sigma": 0.1},
        "phi0": {"lower": 0.1, "upper": 0.6},
        "constant.constant_sd": {"prior": "half_student_t", "nu": 3, "sigma": 0.3},
        "source.scale": {"prior": "gamma", "shape": 2, "rate": 8},
        "source.length_km": {"prior": "penalised_complexity", "threshold": 10, "probability": 0.05},
        "site.length_km": {"lower": 20},
    },
    "fixed": {"middle.length_km": 70},
}
"""Every kernel, family of priors and kind of bound, with hinges, boxes and a midpoint."""

CAP = 0.002
TRUNCATED = {
    "backbone_attenuation": {"coefficients": {"SA(0.2)": -CAP, "SA(1.0)": -CAP}, "beyond_km": 0},
    "stan": {
        "truncate_cells": True,
        "chains": 2,
        "warmup": 150,
        "draws": 256,
        "adapt_delta": 0.8,
        "resume": False,
    },
}


def system_of(table, config, imt="PGA"):
    plan = make_plan(synthetic.BACKBONE, config=config)
    plan, data, _ = prepare(table, plan, [imt])
    return NodeSystem(Geometry(plan.spec, data.records, data.projection), imt, data.responses[imt])


def bent_flow(size):
    """A flow with every coefficient in use, whose first coordinates are the last of `Warp`'s."""
    generator = np.random.default_rng(size)
    earlier = np.tri(size, k=-1)
    used = np.hstack([np.ones((size, 1)), earlier, earlier])
    shifts, log_spreads = generator.normal(0, 0.3 / np.sqrt(size), (2, *used.shape)) * used
    root = (np.eye(size) + earlier * generator.normal(0, 0.1, (size, size)))[::-1]
    return Flow(generator.normal(0, 0.2, size), root, shifts, log_spreads, generator.normal(0, 0.3, size))


def with_motions(table):
    """PGA that a form can fit, from events of all three mechanisms."""
    rake = np.array([0.0, 90.0, -90.0])[table.eqid.factorize()[0] % 3]
    return table.assign(PGA=np.exp(table["res_SA(0.2)"] + table.mag - 7 - np.log(table.Rrup)), rake=rake)


def disagreement(model, reference, scenarios, imt):
    """The worst gap of a mean, and of an sd, in `reference`'s sds, over hyperparameters and rows."""
    found = []
    for each in (model, reference):
        fit, rows = each.fits[imt], each.predict(scenarios, imt, medians=False)
        means, sds = [fit.values[name] for name in fit.sds], list(fit.sds.values())
        found.append(np.array([[*means, *rows.adjustment], [*sds, *rows.epistemic_sd]]))
    return (np.abs(found[0] - found[1]) / found[1][1]).max(axis=1)
