"""terms.stan's density and its hand-written gradient, against the Python likelihood and differences."""

import re
import subprocess

import numpy as np
import pytest

from oq_ngmm.fitting.marginal.objective import Objective
from oq_ngmm.fitting.mcmc import cmdstan
from oq_ngmm.fitting.mcmc.warp import Warp
from oq_ngmm.fitting.stan.flow import Flow
from oq_ngmm.fitting.stan.method import PROGRAM
from oq_ngmm.fitting.stan.stan_data import StanData
from support import synthetic
from support.bayes import ODD_CONFIG, bent_flow, system_of

pytestmark = pytest.mark.stan


def stan_at(tmp_path, data, z, v=()):
    """The log density, Stan's gradient, and its central differences."""
    import cmdstanpy

    cmdstanpy.write_stan_json(str(tmp_path / "data.json"), data)
    cmdstanpy.write_stan_json(str(tmp_path / "init.json"), {"z": z, "v": np.array(v)})
    command = [cmdstan.compile_program(PROGRAM).exe_file, "diagnose", "test=gradient", "epsilon=1e-3"]
    command += ["error=100", "data", "file=data.json", "init=init.json"]
    text = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    table = np.array([line.split() for line in text.partition("finite diff")[2].splitlines()[1:] if line])
    return float(re.search(r"Log probability=(\S+)", text)[1]), *table[:, 2:4].astype(float).T


def prepared(config, neighbours=0, truncated=False, bent=True):
    system = system_of(synthetic.records(imts=("PGA",), events=12, stations=25).assign(Zhyp=9.0), config)
    objective, cells = Objective(system), system.block_of(system.spec.cell_term()) if truncated else None
    size, warp = len(objective.names), Warp(objective.priors.values())
    room = cells and np.random.default_rng(0).random(cells.size)
    flow = bent_flow(size) if bent else Flow.straight(np.zeros(size), np.eye(size))
    return objective, warp, StanData(objective, neighbours, cells).content(warp, flow, 0.002, room)


@pytest.mark.parametrize("config", [{"model": "type3"}, {"model": "station"}, ODD_CONFIG])
def test_stans_density_is_the_marginal_posterior_and_its_gradient_is_its_slope(tmp_path, config):
    objective, warp, data = prepared(config)
    gaps = []
    for u in np.random.default_rng(1).normal(0, 0.7, (3, data["D"])):
        (z,), (log_flow_slope,) = bent_flow(data["D"]).to_normal(u[None])
        density, gradient, differences = stan_at(tmp_path, data, z)
        np.testing.assert_allclose(gradient, differences, atol=0.01, rtol=0.005)
        x, log_slope = warp(u)
        gaps.append(density - objective.at(x).log_posterior - log_slope.sum() + log_flow_slope)
    assert np.ptp(gaps) < 0.003  # Stan prints six digits


@pytest.mark.parametrize(
    ("config", "neighbours", "truncated"), [({}, 3, False), ({}, 0, True), (ODD_CONFIG, 3, True)]
)
def test_the_gradient_holds_with_neighbours_and_truncated_cells(tmp_path, config, neighbours, truncated):
    _, _, data = prepared(config, neighbours, truncated)
    generator = np.random.default_rng(2)
    z, v = generator.normal(0, 0.7, data["D"]), generator.normal(size=data["C"])
    np.testing.assert_allclose(*stan_at(tmp_path, data, z, v)[1:], atol=0.01, rtol=0.005)


def test_the_nearest_neighbour_density_nears_the_exact_one_with_more_neighbours(tmp_path):
    z = np.full(10, 0.5)
    exact, *near = (stan_at(tmp_path, prepared({}, count, bent=False)[2], z)[0] for count in (0, 1, 10, 200))
    errors = np.abs(np.array(near) - exact)
    assert errors[0] > 0.05 > errors[1] and errors[2] < 0.002


@pytest.mark.parametrize("program", sorted(PROGRAM.parents[1].rglob("*.stan")), ids=lambda path: path.name)
def test_stanc_takes_the_program_without_a_warning(tmp_path, program):
    command = [cmdstan.find_cmdstan().folder / "bin/stanc", program, "--o", tmp_path / "model.hpp"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
