"""Residuals drawn from a model with known hyperparameters, to test a fit or a network against the truth.

Each field is its covariance's Cholesky factor times normals, so it is exact and owes nothing to branches.
"""

import json
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import linalg

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.checks import choice, number, whole
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.files import PathLike, atomic_path, check_writable, write_text
from oq_ngmm.base.folders import check_companion
from oq_ngmm.base.imts import central_period, listed_imts, parse_imt, period_of, sorted_imts
from oq_ngmm.base.machine import available_memory, check_memory
from oq_ngmm.fitting.planning.dataset import RecordsLike, as_records, projection_of, supported, with_geometry
from oq_ngmm.geometry.design import Nodes
from oq_ngmm.model.aleatory import HINGES
from oq_ngmm.model.amplitudes import FADING
from oq_ngmm.model.presets import PRESETS
from oq_ngmm.model.priors import Prior, Sort
from oq_ngmm.model.spec import Spec
from oq_ngmm.model.terms import Term, Values
from oq_ngmm.solver.geometry import Geometry
from oq_ngmm.tables import write_csv

_SMALL_AND_LARGE = {
    "tau0": (0.25, 0.25),
    "phi0": (0.30, 0.30),
    "constant.constant_sd": (0.1, 0.1),
    "source.scale": (0.10, 0.20),
    "source.length_km": (60.0, 100.0),
    "site.scale": (0.25, 0.30),
    "site.length_km": (30.0, 70.0),
    "site.independent_scale": (0.35, 0.40),
    "attenuation.constant_sd": (0.001, 0.001),
    "attenuation.scale": (0.004, 0.005),
    "attenuation.length_km": (75.0, 120.0),
    "attenuation.independent_scale": (0.002, 0.003),
    "spreading.constant_sd": (0.2, 0.2),
    "spreading.scale": (0.10, 0.20),
    "spreading.length_km": (60.0, 100.0),
    "vs30.constant_sd": (0.2, 0.2),
    "vs30.scale": (0.10, 0.20),
    "vs30.length_km": (60.0, 100.0),
    "station.independent_scale": (0.20, 0.30),
    "path.scale": (0.20, 0.35),
    "path.epicentre_length_km": (25.0, 50.0),
    "path.station_length_km": (25.0, 50.0),
    "station_path.scale": (0.10, 0.20),
    "station_path.epicentre_length_km": (30.0, 50.0),
    "station_magnitude.scale": (0.10, 0.20),
    "station_magnitude.magnitude_length": (1.2, 2.0),
    "station_distance.scale": (0.10, 0.20),
    "station_distance.log_distance_length": (0.5, 1.0),
    "magnitude_scaling.scale": (0.10, 0.20),
    "magnitude_scaling.magnitude_length": (1.0, 1.5),
    "magnitude_scaling.log_distance_length": (0.8, 1.5),
    "depth_scaling.scale": (0.10, 0.20),
    "depth_scaling.depth_length_km": (7.0, 15.0),
    "depth_scaling.log_distance_length": (0.8, 1.5),
    "vs30_scaling.scale": (0.10, 0.20),
    "vs30_scaling.log_vs30_length": (0.5, 0.8),
    "within_azimuth.scale": (0.25, 0.30),
    "within_azimuth.azimuth_length": (150.0, 400.0),
    "within_distance.scale": (0.10, 0.20),
    "within_distance.log_distance_length": (0.3, 0.8),
    "within_station.scale": (0.10, 0.15),
    "within_station.station_length_km": (15.0, 40.0),
    FADING: (1.0, 1.0),
    "independent.scale": (0.15, 0.20),
    "independent.per_distance": (0.8, 0.8),
    "independent.per_magnitude": (0.9, 0.9),
    **{f"large.{word}": (0.85, 0.85) for word in ("between_event", "within_event", "region", "station")},
}
SCALES = {
    size: {name: pair[index] for name, pair in _SMALL_AND_LARGE.items()}
    for index, size in enumerate(("small", "large"))
}
"""Table 5.3 of Lavrentiadis and others (2022). The sd of the cells' constant part is our choice, and so are the
values that only `full` has, which lie in the range of real fits."""

_JITTER = 1e-9  # of the variance, for places that coincide
_MOST_RECORDS = 15_000  # whose products are drawn from one matrix


@dataclass(frozen=True, eq=False)
class Simulation:
    """A flatfile and the truth behind it.

    Attributes:
        flatfile: the geometry with a column `res_<IMT>` for each IMT.
        terms: by IMT and row for row: each term, their sum `adjustment`, and the aleatory `dB0` and `dWS0`.
        coefficients: by term: `lon` and `lat` of its epicentres, stations or cells, and the coefficient at each
            IMT. A product over axes has none, and is in `terms` alone.
        hyperparameters: the true values, by name.
        model: its name.
        seed: which fixed the realisation.
        projection: the cells are squares in it. A fit of the same geometry chooses the same one.
        dropped: reason → rows of the geometry that were left out.
        estimated: what was estimated, and how → rows.
    """

    flatfile: pd.DataFrame
    terms: Mapping[str, pd.DataFrame]
    coefficients: Mapping[str, pd.DataFrame]
    hyperparameters: Mapping[str, float]
    model: str
    seed: int
    projection: str
    dropped: Mapping[str, int]
    estimated: Mapping[str, int]

    @staticmethod
    def paths(flatfile: PathLike) -> tuple[Path, Path, Path, Path]:
        """What `save` writes: NAME.csv, NAME_terms.csv, NAME_coefficients.csv, NAME_hyperparameters.json."""
        path = Path(flatfile)
        stem = Path(path.name.removesuffix(".gz")).stem
        terms, coefficients, hyperparameters = (
            path.parent / f"{stem}_{end}" for end in ("terms.csv", "coefficients.csv", "hyperparameters.json")
        )
        return path, terms, coefficients, hyperparameters

    @staticmethod
    def check_paths(flatfile: PathLike, *inputs: PathLike) -> None:
        """Refuse to write over one of the inputs, or over a file beside the flatfile that is the user's."""
        paths = Simulation.paths(flatfile)
        for path in paths:
            check_writable(path, *inputs)
        starts = ("eqid,ssn,imt,(.*,)?adjustment,dB0,", "term,lon,lat,", r'{\s*"model": .*\s*"seed": ')
        for path, start in zip(paths[1:], starts, strict=True):
            check_companion(path, start)

    def save(self, flatfile: PathLike) -> None:
        """Write the flatfile, and the truth beside it. The terms have a row a record and IMT."""
        self.check_paths(flatfile)
        ids = self.flatfile[["eqid", "ssn"]]
        tables = [pd.concat([ids.assign(imt=imt), table], axis=1) for imt, table in self.terms.items()]
        facts = {name: getattr(self, name) for name in ("model", "seed", "projection", "hyperparameters")}
        with ExitStack() as together:  # so that no truth stands beside another run's records
            scratch = [together.enter_context(atomic_path(path)) for path in self.paths(flatfile)]
            records, terms, coefficients, hyperparameters = scratch
            write_csv(pd.concat(tables).sort_index(kind="stable"), terms)
            write_csv(pd.concat(self.coefficients, names=["term"]).reset_index("term"), coefficients)
            write_text(hyperparameters, json.dumps(facts, indent=2) + "\n")
            write_csv(self.flatfile, records)


def correlation_across(imts: Sequence[str]) -> Floats:
    """0.99·(shorter period / longer)^0.25 between two IMTs. PGV stands at 1 s, and an IMT with no period at 0.01 s."""
    of_fourier = {imt: central_period(imt) for imt in imts if parse_imt(imt).is_fourier}
    periods = np.log(
        [of_fourier.get(imt) or period_of(imt) or (1.0 if imt == "PGV" else 0.01) for imt in imts]
    )
    return np.asarray(0.99 * np.exp(-0.25 * np.abs(periods[:, None] - periods)) + 0.01 * np.eye(len(imts)))


def _true_values(spec: Spec, scales: str | Values) -> dict[str, float]:
    if isinstance(scales, str):
        given = SCALES[choice(scales, "--scales", SCALES)]
    else:
        # Scales that say nothing of yielding are those of linear soil.
        given = {FADING: 0.0} | {name: number(value, name, least=0) for name, value in scales.items()}
        for name in given.keys() - spec.hyperparameters.keys() - _SMALL_AND_LARGE.keys():
            raise InputError(f"The model has no {name}. It has: {', '.join(spec.hyperparameters)}.")
    values = {}
    for name, hyper in spec.hyperparameters.items():
        if not isinstance(hyper, Prior) and (name in spec.overrides or name not in given):
            values[name] = float(hyper)
        elif name not in given or (spec.sort_of(name) is Sort.LENGTH and not given[name]):
            raise InputError(f"The simulation needs a value for {name}. Add it to the scales.")
        else:
            values[name] = given[name]
    return values


def _field(term: Term, nodes: Nodes, values: Values, normals: Floats) -> Floats:
    """A coefficient at its nodes, a column an IMT."""
    if not term.variance(values):
        return np.full(normals.shape, term.mean)
    if 40 * len(nodes) ** 2 > available_memory():
        raise InputError(
            f"The term {term.name} has {len(nodes):,} places, too many for the free memory. "
            "Select fewer records, with --region or --max-distance."
        )
    covariance = term.covariance(values, nodes, nodes)
    covariance.flat[:: len(nodes) + 1] *= 1 + _JITTER
    return np.asarray(term.mean + linalg.cholesky(covariance, lower=True, overwrite_a=True) @ normals)


def _field_on_grid(term: Term, nodes: Nodes, values: Values, normals: Callable[[int], Floats]) -> Floats:
    """A product at very many nodes. It is drawn at every combination of their positions, one axis after another."""
    by_axis = [axis.levels() for axis in nodes.axes]
    shape = [len(levels) for _, levels in by_axis]
    needed = 24 * max(math.prod(shape), max(shape) ** 2)
    check_memory(needed, f"The term {term.name}", "Select fewer records, with --region or --max-distance.")
    field = normals(math.prod(shape)).reshape(*shape, -1)
    for axis, (kernel, (_, levels)) in enumerate(zip(term.axis_kernels, by_axis, strict=True)):
        correlation = kernel.between(values, levels, levels) + _JITTER * np.eye(len(levels))
        field = np.moveaxis(np.tensordot(linalg.cholesky(correlation, lower=True), field, (1, axis)), 0, axis)
    return np.asarray(math.sqrt(term.variance(values)) * field[tuple(level for level, _ in by_axis)])


def simulate(
    geometry: RecordsLike,
    model: str | Sequence[Term] | Spec = "type2",
    scales: str | Values = "small",
    seed: int = 42,
    imts: Iterable[str] = ("PGA",),
) -> Simulation:
    """Draw one realisation of a model's residuals on a geometry.

    Args:
        geometry: records, a DataFrame or a flatfile's path. Its own motions and residuals are left out.
        model: a preset's name, a list of terms, or a `Spec`, whose fixed values overrule the scales.
        scales: "small", "large", or the hyperparameters by name, like `SCALES["small"] | {"phi0": 0.5}`.
        seed: fixes the realisation.
        imts: all have the same hyperparameters, and correlate as `correlation_across` says.

    Returns:
        The flatfile, and the true terms and hyperparameters.

    Raises:
        InputError: naming the cause and the mend.
    """
    if isinstance(model, str):
        preset = PRESETS[choice(model, "The model", PRESETS)]
        model = Spec(model, preset, hinges=HINGES if any(term.large for term in preset) else None)
    spec = model if isinstance(model, Spec) else Spec("custom", tuple(model))
    spec.check_names()
    records = as_records(geometry)
    spec = supported(records, spec)
    values, seed = _true_values(spec, scales), whole(seed, "seed", 0)
    names = sorted_imts(listed_imts(imts))
    if not names:
        raise InputError("Give at least one IMT to simulate.")
    records = with_geometry(records, spec, ("mag",))
    measured = [name for imt in records.imts for name in (imt, f"res_{imt}")]
    table = records.table.drop(columns=measured, errors="ignore").reset_index(drop=True)
    projection = projection_of(records)
    layout = Geometry(spec, table, projection)
    mixing = np.linalg.cholesky(correlation_across(names))
    usual = np.random.default_rng(seed)
    of_strong_shaking = np.random.default_rng([seed, 1])  # so that yielding soil changes no other draw

    def normals(count: int, generator: np.random.Generator = usual) -> Floats:
        return generator.standard_normal((count, len(names))) @ mixing.T

    parts, coefficients = {}, {}
    for term in spec.terms:
        design = layout.exact_designs[term.name]
        generator = of_strong_shaking if term.stands_for else usual
        if term.is_product and len(layout.mag) > _MOST_RECORDS:
            design = layout.designs[term.name]  # whose distances share a few knots
            field = _field_on_grid(term, design.nodes, values, partial(normals, generator=generator))
        else:
            field = _field(term, design.nodes, values, normals(len(design.nodes), generator))
        design = design.scaled(spec.amplitude(term, values, layout.mag, layout.scenarios))
        field *= [term.applies_to(imt) for imt in names]
        parts[term.name] = design.matrix @ field
        if term.is_product:
            continue
        lon, lat = projection.to_degrees(design.nodes.points[:, :2])
        places = {"lon": lon, "lat": lat} if term.varies else {"lon": np.nan, "lat": np.nan}
        coefficients[term.name] = pd.DataFrame(places | dict(zip(names, field.T, strict=True)))
    parts["adjustment"] = sum(parts.values(), np.zeros((len(table), len(names))))
    event = layout.event_of_row
    tau = spec.aleatory.between_sd(values, layout.mag, layout.scenarios).value
    parts["dB0"] = tau[:, None] * normals(int(event.max()) + 1)[event]
    within_root = spec.aleatory.within_root(values, layout.mag, layout.scenarios, event)
    parts["dWS0"] = within_root @ normals(len(table))
    residuals = parts["adjustment"] + parts["dB0"] + parts["dWS0"]
    return Simulation(
        table.assign(**{f"res_{imt}": residuals[:, index] for index, imt in enumerate(names)}),
        {
            imt: pd.DataFrame({name: part[:, index] for name, part in parts.items()})
            for index, imt in enumerate(names)
        },
        coefficients,
        values,
        spec.name,
        seed,
        projection.crs,
        records.dropped,
        records.estimated,
    )
