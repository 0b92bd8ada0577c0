"""One IMT's fit from the tables of ngmm_tools, and how well the imported model returns those tables."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Floats, Ints
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.keys import distinct
from oq_ngmm.exchange import names
from oq_ngmm.exchange.coefficients import moments, unit_design
from oq_ngmm.fitting.exchange.result_files import ResultFiles, rows_by_rsn
from oq_ngmm.fitting.forms.joining import constant_part
from oq_ngmm.fitting.marginal.mode import find_mode
from oq_ngmm.geometry.design import Nodes
from oq_ngmm.geometry.scenarios import Scenarios
from oq_ngmm.model.fitted import FittedModel, ImtFit
from oq_ngmm.model.locations import Cells
from oq_ngmm.model.presets import ERGODIC
from oq_ngmm.model.priors import Prior
from oq_ngmm.model.spec import Spec
from oq_ngmm.model.terms import Term
from oq_ngmm.posterior.imported import kriging_arrays
from oq_ngmm.prediction.batch import Batch
from oq_ngmm.solver.choice import system_of
from oq_ngmm.solver.geometry import Geometry

NOTABLE_MISFIT = 0.02
"""The rms, in ln motion, between the tables' medians at the records and ours."""

NOTABLE_SD_RATIO = 1.33


class ImportedImt:
    """The tables of one IMT, whose records are `rows` of a geometry.

    `omitted` holds, by term, the backbone's own coefficient that the tables include and we must take out.
    """

    def __init__(
        self, files: ResultFiles, imt: str, geometry: Geometry, omitted: Mapping[str, float]
    ) -> None:
        self.files, self.imt, self.geometry, self.omitted = files, imt, geometry, omitted
        self.rows: Ints = pd.Index(geometry.scenarios.columns["rsn"]).get_indexer(files.ids["rsn"])
        self.terms = geometry.spec.terms_at(imt)
        files.check_all_used({stem for term in self.terms for stem in names.columns_of(term)})

    def _hyperparameters(self) -> tuple[dict[str, float], dict[str, float]]:
        spec, values, sds = self.geometry.spec, {}, {}
        columns = names.hyperparameter_names(spec)
        for name, hyper in spec.hyperparameters_at(self.imt).items():
            if isinstance(hyper, Prior) or self.files.has(columns[name]):
                values[name], sds[name] = self.files.hyperparameter(columns[name])
            else:
                values[name] = hyper
        return values, {name: sd for name, sd in sds.items() if sd}

    def _listed(self, term: Term) -> tuple[Nodes, Floats, Floats | None]:
        """The places at which the tables give a coefficient, its means, and any sds of the whole."""
        scenarios, stems = self.geometry.scenarios, names.columns_of(term)
        first: Ints
        if isinstance(cells := term.location, Cells):
            table, stems = self.files.attenuation, ("c_cap",)
            places = (self.files.cells.centres_km - cells.origin) / cells.size - 0.5
            if np.abs(places - np.round(places)).max() > 1e-3:
                raise InputError(
                    f"The cells of {table.name} are not on the model's grid of {cells.size:g} km."
                )
            nodes = cells.nodes_of(np.pad(np.round(places).astype(np.int64), ((0, 0), (0, 1))), scenarios)
            means, first = table.numbers("c_cap_mean", required=True), np.arange(len(table))
        else:
            table = self.files.coefficients
            design = term.location.shares(scenarios, None)
            node, means = design.matrix.indices[self.rows], self.files.means(stems)
            index, first = distinct(node.astype(np.uint64))
            if (differs := np.abs(means - means[first][index]) > 1e-6).any():
                problem = f"unlike line {table.lines[first[index[differs.argmax()]]]}, of the same place."
                raise table.error(int(differs.argmax()), f"{stems[0]}_mean", problem)
            nodes = design.nodes.take(node[first])
        sds = (
            table.numbers(f"{stems[0]}_sig")[first]
            if len(stems) == 1 and table.find(f"{stems[0]}_sig")
            else None
        )
        return nodes, means[first] - self.omitted.get(term.name, 0.0), sds

    def _arrays(self, values: Mapping[str, float]) -> dict[str, Any]:
        arrays: dict[str, Any] = {}
        for term in self.terms:
            nodes, means, _ = self._listed(term)
            constant = float(means[0]) if not term.varies else term.mean
            if term.varies and (name := names.constant_name(term)):
                constant = self.files.hyperparameter(name)[0] - self.omitted.get(term.name, 0.0)
            arrays |= kriging_arrays(term, values, nodes, means, constant)
        return arrays

    def _from_residual_table(self, column: str) -> Floats | None:
        if (table := self.files.residuals) is None:
            return None
        rows = rows_by_rsn(table, pd.Index(self.files.ids["rsn"]))
        return np.asarray(table.numbers(column, required=True)[rows])

    def _their_medians(self) -> Floats | None:
        """Their adjustments at the records, as additions to the whole backbone."""
        if (medians := self._from_residual_table("nerg_mu")) is None:
            return None
        for term in self.terms:
            medians -= self.omitted.get(term.name, 0.0) * term.predictor(self.geometry.scenarios)[self.rows]
        return medians

    def fit(self, from_scratch: bool) -> ImtFit:
        """Without a table of residuals the responses are zero, and the ergodic sigmas sum the terms'."""
        values, sds = self._hyperparameters()
        response, spec = np.full(len(self.geometry.mag), np.nan), self.geometry.spec
        medians, left = self._their_medians(), self._from_residual_table("res_tot")
        if medians is None or left is None:
            response[self.rows] = 0.0
            variances = {"tau0": values["tau0"] ** 2, "phi0": values["phi0"] ** 2}
            for term in (term for term in self.terms if term.varies):
                size = np.mean(self.geometry.designs[term.name].matrix.power(2).sum(axis=1))
                varying = term.variance(term.varying(values))
                variances["tau0" if term.between_event else "phi0"] += size * varying
            ergodic = {name: float(np.sqrt(variance)) for name, variance in variances.items()}
        else:
            response[self.rows] = medians + left
            baseline = Spec("ergodic", constant_part(spec) if from_scratch else ERGODIC)
            scenarios: Scenarios = self.geometry.scenarios
            ergodic = find_mode(
                system_of(Geometry(baseline, scenarios.columns, scenarios.projection), self.imt, response)
            ).values
        return ImtFit(response, values, sds, ergodic["tau0"], ergodic["phi0"], arrays=self._arrays(values))

    def checked(self, model: FittedModel) -> ImtFit:
        """The fit, with how the model's medians and sds compare with the tables'."""
        fit, notes, ratios = model.fits[self.imt], [], {}
        for term in self.terms:
            nodes, _, theirs = self._listed(term)
            if theirs is not None and (theirs > 0).any():
                ours = moments(model, term, self.imt, unit_design(nodes))[1]
                ratios[term.name] = float(np.median(ours[theirs > 0] / theirs[theirs > 0]))
        if odd := [
            f"{ratio:.2f} times for {name}"
            for name, ratio in ratios.items()
            if max(ratio, 1 / max(ratio, 1e-9)) > NOTABLE_SD_RATIO
        ]:
            notes.append(
                f"the rebuilt sds are not the tables' own: {', '.join(odd)}. The tables may list only "
                "some of the records, or come from another model or tighter priors."
            )
        details: dict[str, Any] = {"sd_ratios": ratios}
        if (medians := self._their_medians()) is None:
            notes.append(
                "there is no table of residuals, so the bundle's residuals are zero and mean nothing."
            )
        else:
            ours = Batch(model, model.records.iloc[self.rows], by_id=True, quiet=True).mean(self.imt)
            details["median_misfit"] = misfit = float(np.sqrt(np.mean((ours - medians) ** 2)))
            if misfit > NOTABLE_MISFIT:
                notes.append(
                    f"at the records, the medians differ from the tables' nerg_mu by {misfit:.3f} (rms). "
                    "Their paths may start elsewhere than ours: give a --flatfile with Rrup, cpLat and cpLon."
                )
        return replace(fit, notes=tuple(notes), details={"import": details})
