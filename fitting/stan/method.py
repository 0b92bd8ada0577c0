"""`--method stan`: the hyperparameters, and truncated cells, by Stan's No-U-Turn sampler."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from oq_ngmm.base.checks import choice, flag, known_keys, number, whole
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.machine import available_cores, available_memory
from oq_ngmm.fitting.integration.designs import on_grid
from oq_ngmm.fitting.integration.draws import with_posterior
from oq_ngmm.fitting.integration.resuming import refined
from oq_ngmm.fitting.integration.surface import Surface
from oq_ngmm.fitting.marginal.comparison import over_draws
from oq_ngmm.fitting.marginal.method import Marginal
from oq_ngmm.fitting.marginal.mode import Mode
from oq_ngmm.fitting.mcmc import cmdstan
from oq_ngmm.fitting.mcmc.chains import Diagnostics, diagnose
from oq_ngmm.fitting.mcmc.warp import Warp
from oq_ngmm.fitting.stan.flow import Flow, fitted_flow
from oq_ngmm.fitting.stan.stan_data import StanData
from oq_ngmm.fitting.stan.truncation import room_below, with_cells
from oq_ngmm.model.fitted import ImtFit
from oq_ngmm.model.spec import Spec
from oq_ngmm.posterior.truncated import cell_cap
from oq_ngmm.solver.nodes.system import Block, NodeSystem, on_nodes

PROGRAM = Path(__file__).with_name("terms.stan")

_PILOT_POINTS = 1024
_SMALL = 600  # latent values
_MATRICES_A_CHAIN = 8  # of the order of the latent values, at the program's peak
_MOST_LATENT_VALUES = 20_000  # Stan counts the entries of a matrix in 32 bits


@dataclass(frozen=True)
class StanSettings:
    """FIT.toml's [stan]."""

    chains: int = 4
    draws: int = 500
    """Of each chain, after warm-up."""
    warmup: int | None = None
    """50 tune the step size alone. With truncated cells, 300 tune the metric too."""
    seed: int = 42
    adapt_delta: float | None = None
    """0.8, or 0.95 on a small system, whose posterior is least round and whose steps are cheap."""
    max_treedepth: int = 10
    process: str = "exact"
    neighbours: int | None = None
    truncate_cells: bool = False
    parallel_chains: int | None = None
    resume: bool = True

    def __post_init__(self) -> None:
        limits = {"chains": 1, "draws": 20, "warmup": 20, "seed": 0, "max_treedepth": 1}
        for name, least in (limits | {"neighbours": 1, "parallel_chains": 1}).items():
            if (value := getattr(self, name)) is not None:
                whole(value, f"{name} of [stan]", least, 2**31 - 1 if name != "neighbours" else 1000)
        if self.adapt_delta is not None and number(self.adapt_delta, "adapt_delta of [stan]", above=0) >= 1:
            raise InputError(f"adapt_delta of [stan] must be below 1, not {self.adapt_delta}.")
        choice(self.process, "process of [stan]", ("exact", "nearest_neighbour"))
        if self.neighbours and self.process == "exact":
            raise InputError('neighbours of [stan] needs process = "nearest_neighbour".')
        flag(self.truncate_cells, "truncate_cells")
        flag(self.resume, "resume")


class Stan(Marginal):
    """A chain moves in coordinates that a short integration has made round, so it needs almost no warm-up."""

    name = "stan"
    fits_any_model = False
    can_smooth = False

    def __init__(self, spec: Spec, settings: Mapping[str, Any]) -> None:
        self.settings = StanSettings(
            **known_keys(settings, "[stan]", (field.name for field in fields(StanSettings)))
        )
        if spec.averaged:
            raise InputError(
                "--method stan cannot average terms along ruptures. Take integrate, or leave out [rupture]."
            )
        self.posterior_kind = "truncated_process" if self.settings.truncate_cells else "gaussian_process"
        if self.settings.truncate_cells:
            if not spec.cell_term().varies or len(spec.terms) == 1:
                raise InputError("truncate_cells needs cells that vary, and at least one other term.")
            if spec.backbone_attenuation is None:
                raise InputError(
                    "truncate_cells needs the backbone's own attenuation coefficient, which is never "
                    "guessed. Give it under [backbone_attenuation]."
                )
        cmdstan.find_cmdstan()

    def refine(self, fit: ImtFit, mode: Mode) -> ImtFit:
        system = on_nodes(mode.objective.system)
        settings = self.settings
        cells = None
        if settings.truncate_cells and system.spec.cell_term() in system.terms:
            cells = system.block_of(system.spec.cell_term())
        if not mode.objective.names and cells is None:  # nothing to sample
            return super().refine(fit, mode)
        key = asdict(replace(settings, parallel_chains=None))
        key["program"] = hashlib.sha256(PROGRAM.read_bytes()).hexdigest()
        work = partial(self._sampled, mode, cells, "coefficients" in fit.details)
        return refined(fit, system, key if settings.resume else None, work)

    def _parallel_chains(self, system: NodeSystem) -> int:
        needed, free = 8 * _MATRICES_A_CHAIN * system.size**2, available_memory()
        if needed > free or system.size > _MOST_LATENT_VALUES:
            raise InputError(
                f"{system.imt} has {system.size:,} latent values, too many for Stan here: a chain needs "
                f"{needed / 1e9:.1f} GB, and {free / 1e9:.1f} GB are free. Use --method integrate."
            )
        return self.settings.parallel_chains or min(self.settings.chains, available_cores(), free // needed)

    def _run(self, system: NodeSystem, data: Mapping[str, Any], variables: list[str]) -> cmdstan.Samples:
        settings, generator = self.settings, np.random.default_rng(self.settings.seed)
        sizes = {"z": data["D"], "v": data["C"]}
        return cmdstan.sample(
            PROGRAM,
            data,
            variables,
            seed=settings.seed,
            chains=settings.chains,
            warmup=settings.warmup or (300 if data["C"] else 50),
            draws=settings.draws,
            inits=[
                {name: generator.standard_normal(size) for name, size in sizes.items()}
                for _ in range(settings.chains)
            ],
            label=system.imt,
            metric="diag_e" if data["C"] else "unit_e",
            step_size=0.1 if data["C"] else 0.5,
            adapt_delta=settings.adapt_delta or (0.95 if system.size <= _SMALL else 0.8),
            max_treedepth=settings.max_treedepth,
            parallel_chains=self._parallel_chains(system),
        )

    def _sampled(self, mode: Mode, cells: Block | None, is_form: bool, fit: ImtFit) -> ImtFit:
        objective = mode.objective
        system = on_nodes(objective.system)
        settings = self.settings
        self._parallel_chains(system)
        cap = cell_cap(system.spec, system.imt) - cells.term.mean if cells and cells.term else 0.0
        room = None if cells is None else room_below(mode, cells, cap)
        mode.point.release()
        layout = StanData(objective, (settings.neighbours or 10) * (settings.process != "exact"), cells)
        flow, evidence = _pilot(mode, list(layout.owners().values()))
        data = layout.content(Warp(objective.priors.values()), flow, cap, room)
        samples = self._run(
            system, data, [name for name, size in (("hyper", "D"), ("cells", "C")) if data[size]]
        )
        if objective.names:
            chains = samples.draws["hyper"].reshape(settings.chains, settings.draws, -1)
            x = np.log(chains.reshape(-1, data["D"]))
            fit = with_posterior(fit, mode, x, np.full(len(x), 1 / len(x)))
            traces = {name: chains[:, :, index] for index, name in enumerate(objective.names)}
            fit = replace(
                fit, arrays={f"trace/{name}": each.astype(np.float32) for name, each in traces.items()}
            )
        else:
            traces = {}
        if cells is None:
            fit = replace(fit, details={**fit.details, "comparison": over_draws(fit, system, evidence)})
        else:
            latent = samples.draws["cells"].reshape(-1, data["C"]).T[np.argsort(layout.orders[-1])]
            fit = with_cells(fit, system, cells, latent, cap, is_form)
        return self._judged(fit, samples.diagnostics, traces, data["M"])

    def _judged(self, fit: ImtFit, worst: Diagnostics, traces: Mapping[str, Any], neighbours: int) -> ImtFit:
        def measures(found: Diagnostics) -> dict[str, float | None]:
            values = {name: getattr(found, name) for name in ("rhat", "ess_bulk", "ess_tail")}
            return {name: value if math.isfinite(value) else None for name, value in values.items()}

        diagnostics = asdict(worst) | measures(worst) | {"draws": self.settings.draws}
        diagnostics["hyperparameters"] = {name: measures(diagnose([each])) for name, each in traces.items()}
        process = {"process": self.settings.process, "truncate_cells": self.settings.truncate_cells}
        process |= {"neighbours": neighbours} if neighbours else {}
        process["cmdstan"] = ".".join(map(str, cmdstan.find_cmdstan().version))
        notes: tuple[str, ...] = ()
        if problems := worst.problems():
            mend = "adapt_delta and draws" if worst.divergences else "draws"
            notes = (f"POOR STAN RUN: {'; '.join(problems)}. Do not rely on it: raise {mend} under [stan].",)
        details = {**fit.details, "stan": process, "diagnostics": diagnostics}
        return replace(fit, converged=not problems, notes=notes, details=details)


def _pilot(mode: Mode, terms: list[int]) -> tuple[Flow, float]:
    """The chains' coordinates, and the log marginal likelihood, which Stan cannot give."""
    if not mode.objective.names:
        return Flow.straight(np.zeros(0), np.zeros((0, 0))), mode.point.log_posterior
    surface = Surface(mode)
    points = on_grid(surface, _PILOT_POINTS)
    return fitted_flow(surface.laplace.towards(points), points, terms), points.log_evidence
