"""A plan: a model, its baselines, and how they are to be fitted."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from oq_ngmm.base.errors import InputError
from oq_ngmm.base.files import PathLike
from oq_ngmm.fitting.exchange.cell_files import CellFile
from oq_ngmm.fitting.flatfile import Records
from oq_ngmm.fitting.forms.joining import constant_part, joined
from oq_ngmm.fitting.marginal.method import Marginal
from oq_ngmm.fitting.method import Method
from oq_ngmm.fitting.planning.methods import method_named
from oq_ngmm.model.backbone import Backbone
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.model.fourier import BeyondBand
from oq_ngmm.model.presets import PRESETS
from oq_ngmm.model.spec import Spec
from oq_ngmm.solver.choice import with_route
from oq_ngmm.solver.dense.system import MAX_RECORDS

RecordsLike: TypeAlias = Records | pd.DataFrame | PathLike

DEFAULT_REGION = "Active Shallow Crust"


@dataclass(frozen=True)
class Plan:
    """A model, its two baselines, and how to fit them."""

    spec: Spec
    baselines: Mapping[str, Spec]
    """`ergodic` and `station`, on the same backbone or form."""
    method: Method
    backbone: Backbone | None
    form: str | None = None
    tectonic_region: str = DEFAULT_REGION
    semivariogram: tuple[str, ...] = ()
    """The terms whose lengths are fixed from one."""
    cell_file: CellFile | None = None
    cell_paths: Path | None = None
    hinges_by_default: bool = False
    """Whether the user left it to the records whether sigma changes with magnitude."""
    drop_outliers: bool = False
    smooth: bool = False
    """Whether the hyperparameters of a spectrum are fitted together, as curves over period."""
    borrow: bool = True
    """Whether near-identical IMTs lend each other their records."""
    site_columns: Mapping[str, str] = field(default_factory=dict)
    """Each site parameter that the user asked for → the file's column, or "" for the one that the reader finds."""
    fourier: Backbone | None = None
    """If the terms are fitted to Fourier spectra, and the response spectra follow from those: their backbone."""
    beyond: BeyondBand = field(default_factory=BeyondBand)

    def with_hinges(self, hinges: tuple[float, float] | None) -> "Plan":
        """The plan with a sigma that changes between these magnitudes, or with one sigma."""
        return replace(self, spec=replace(self.spec, hinges=hinges))

    def baseline(self, name: str) -> "Plan":
        """The plan of a baseline, with the model's own dependence of sigma on magnitude."""
        spec = replace(self.baselines[name], hinges=self.spec.hinges)
        method = Marginal(spec, {})
        return Plan(
            spec, self.baselines, method, self.backbone, self.form, self.tectonic_region, borrow=self.borrow
        )

    def with_route(self, n_records: int) -> "Plan":
        """The plan with its solver settled for so many records, so that every fold and every reader takes the same."""
        if not self.fourier:
            return replace(self, spec=with_route(self.spec, n_records))
        if with_route(self.spec, n_records, MAX_RECORDS).route == "iterative":
            raise InputError(
                f"--fourier holds each event out exactly, which the iterative solver cannot. It takes {MAX_RECORDS:,} "
                f'records at most, and these are {n_records:,}. Select no more, and give no route = "iterative".'
            )
        return self

    def fits_like(self, other: "Plan") -> bool:
        """Whether both give the same model on the same data."""
        same_way = (self.method.name, self.smooth) == (other.method.name, other.smooth)
        same_way &= (self.fourier is None) == (other.fourier is None)
        return same_way and self.spec.to_dict() == other.spec.to_dict()

    def without(self, names: Collection[str]) -> "Plan":
        """The plan with some terms left out of the model and its baselines."""
        baselines = {name: spec.without(names) for name, spec in self.baselines.items()}
        return replace(self, spec=self.spec.without(names), baselines=baselines) if names else self


def baselines_of(spec: Spec, from_scratch: bool) -> dict[str, Spec]:
    """`station` and `ergodic`, on a backbone or else on the model's own form."""
    if not from_scratch:
        return {name: Spec(name, PRESETS[name]) for name in ("station", "ergodic")}
    form = constant_part(spec)
    return {name: Spec(name, tuple(joined(form, PRESETS[name]))) for name in ("station", "ergodic")}


def plan_of(model: FittedModel) -> Plan:
    """The plan that fits a model's own terms and priors again, by its method with the default settings."""
    spec = model.spec
    semivariograms = (name for fit in model.fits.values() for name in fit.details.get("semivariograms", ()))
    return Plan(
        spec,
        baselines_of(spec, from_scratch=model.backbone is None),
        method_named(model.method, spec, {}),
        model.backbone,
        model.form,
        model.tectonic_region,
        semivariogram=tuple(dict.fromkeys(semivariograms)),
        smooth=any("smoothed_over" in fit.details for fit in model.fits.values()),
    )
