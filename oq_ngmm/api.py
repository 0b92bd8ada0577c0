"""The model as a Python user meets it: `fit` returns one, and `load` reads one."""

from collections.abc import Iterable
from typing import Unpack

import pandas as pd

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.checks import known_keywords
from oq_ngmm.base.files import PathLike, write_bytes
from oq_ngmm.base.imts import canonical_imt, listed_imts
from oq_ngmm.bundle.container import read_file
from oq_ngmm.bundle.format import pack_bundle, unpack_bundle
from oq_ngmm.bundle.summary import ModelInfo, summary_of
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.prediction.keywords import ModelKeywords
from oq_ngmm.prediction.options import Options
from oq_ngmm.tables.canonical import checked_scenarios


class Model(FittedModel):
    """A fitted non-ergodic model. Get one from `fit`, `load`, `merge` or `import_model`.

    Scenarios are a DataFrame in the columns and units of docs/flatfiles.md, and are checked as a file's are.

    Attributes:
        spec: the terms, priors and sigma options.
        projection: in which distances are measured.
        records: those that were fitted, without their motions.
        fits: by IMT, the hyperparameters and each record's residual.
        correlations: of each term across the IMTs.
        backbone: the GSIM that the terms are added to, or None for a form.
        method: how it was fitted.
        form: the functional form's name, if it has no backbone.
        tectonic_region: that of the logic tree's branch set.
        posterior_kind: what evaluates it.
        provenance: the flatfile, what was read from it, and the versions.
        branch_scheme: the version of its branches' random numbers.
        fourier: in a model of Fourier terms, what turns them into response spectra. Otherwise None.
    """

    def save(self, path: PathLike) -> None:
        """Write the bundle, whole or not at all.

        Args:
            path: the file, by custom MODEL.h5.
        """
        write_bytes(path, pack_bundle(self))

    def info(self) -> ModelInfo:
        """Describe the model.

        Returns:
            What `info --json` prints.
        """
        return summary_of(self)

    def predict(
        self,
        scenarios: pd.DataFrame,
        imts: str | Iterable[str] | None = None,
        *,
        branches: int = 0,
        medians: bool = True,
        **options: Unpack[ModelKeywords],
    ) -> pd.DataFrame:
        """Predict the adjustment to the backbone, and its uncertainty.

        Args:
            scenarios: a row for each earthquake and site. It needs only the columns that the terms use:
                coordinates in degrees, distances and depths in km, Vs30 in m/s, and Z1pt0 in m.
            imts: fitted IMTs, periods between them, or AvgSA over those. By default, all that were fitted.
            branches: how many joint draws of the whole adjustment to add, as `branch_1` and so on.
            medians: whether to evaluate the backbone for `ln_median`, which imports the engine.
            **options: the GSIM's, like `seed`, `sigma` and `median_shift`. `ModelKeywords` lists them.

        Returns:
            A row for each scenario and IMT: the scenario's columns, `imt`, `adjustment`, `epistemic_sd`,
            `tau0`, `phi0`, each term's mean and `ln_median` (of g, or cm/s), all in natural logarithms. Then
            `backbone_sigma`, where the backbone was evaluated, and `outside`: why the scenario is beyond the
            records, or empty. `near_records` and `near_events` count those within 0.5 in magnitude, a factor of 2
            in √(Rrup² + 6²) and a factor of 1.5 in Vs30, all at once. They are NaN where one of these is unknown.

        Raises:
            InputError: if a value is out of range or no number, or one that a term needs is unknown.

        Examples:
            >>> import numpy as np
            >>> from oq_ngmm.fitting import fit
            >>> event, site = np.divmod(np.arange(120), 12)
            >>> places = dict(eqLon=13 + event / 20, eqLat=42, staLon=13 + site / 20, staLat=42.3)
            >>> noise = np.random.default_rng(1).normal(0, 0.2, 120) + np.sin(event) / 5
            >>> table = pd.DataFrame(dict(places, eqid=event, ssn=site, mag=5, res_PGA=noise + site % 2))
            >>> model = fit(table, "BooreEtAl2014", model="station")
            >>> model.predict(table[:2], medians=False)["adjustment"].round().abs().tolist()
            [0.0, 1.0]
        """
        from oq_ngmm.scenario_tables import beside_scenarios, predictions

        known_keywords("predict", options, ["imts", "branches", "medians", *ModelKeywords.__annotations__])
        table = checked_scenarios(scenarios)
        results = predictions(self, table, self.chosen(imts), branches, Options(**options), medians)
        return beside_scenarios(scenarios, results)

    def spectrum(
        self,
        scenarios: pd.DataFrame,
        imts: str | Iterable[str] | None = None,
        *,
        branches: int = 1000,
        **options: Unpack[ModelKeywords],
    ) -> pd.DataFrame:
        """The median and 84th-percentile spectra of scenarios, with their epistemic fractiles.

        Args:
            scenarios: as for `predict`, with all that the backbone needs. `HazardResult.scenarios` will do.
            imts: as for `predict`. By default, all that were fitted, or a Fourier model's response spectrum.
            branches: how many the fractiles are taken over.
            **options: as for `predict`.

        Returns:
            A row for each scenario and IMT: its number from 1 in `scenario`, its columns, `imt` and `period` in s.
            Then, in g or cm/s: `median`; `p84`, which is one aleatory sigma up; each one's `_q05`, `_q50` and `_q95`
            over the branches; `p84_total`, with the epistemic variance too; and the backbone's `ergodic_median` and
            `ergodic_p84`. Last `sigma` and `epistemic_sd` in ln units, `near_records`, `near_events`, `thin` (under
            three near events) and `outside`.

        Raises:
            InputError: if a scenario lacks what the terms or the backbone need.

        Examples:
            >>> from oq_ngmm.fitting.examples import example_model
            >>> model = example_model("PGA", "SA(1.0)")
            >>> spectra = model.spectrum(model.records[:1].assign(Rjb=93, Vs30=400, rake=0), branches=128)
            >>> spectra["period"].tolist(), bool((spectra["p84_total"] > spectra["p84"]).all())
            ([0.0, 1.0], True)
        """
        from oq_ngmm.scenario_spectra import scenario_spectra

        known_keywords("spectrum", options, ["imts", "branches", *ModelKeywords.__annotations__])
        table = checked_scenarios(scenarios)
        original = pd.DataFrame(scenarios)
        asked = self.chosen(listed_imts(imts) or self.period_fits)
        return scenario_spectra(self, original, table, asked, branches, Options(**options))

    def covariance(self, scenarios: pd.DataFrame, imt: str, **options: Unpack[ModelKeywords]) -> Floats:
        """The joint epistemic covariance of the scenarios' adjustments.

        Args:
            scenarios: as for `predict`.
            imt: one that `predict` takes.
            **options: as for `predict`. Those of the site and `median_sd` bear on it.

        Returns:
            A square matrix with a row for each scenario, in squared natural logarithms.
        """
        from oq_ngmm.scenario_tables import joint_covariance

        known_keywords("covariance", options, ModelKeywords.__annotations__)
        return joint_covariance(self, checked_scenarios(scenarios), canonical_imt(imt), Options(**options))

    def chosen(self, imts: str | Iterable[str] | None) -> list[str]:
        """The IMTs that an argument names.

        Args:
            imts: one or several. None means all that were fitted.

        Returns:
            Each of them once, spelled as in OpenQuake.
        """
        asked = listed_imts(imts) or self.all_fits
        return list(dict.fromkeys(map(canonical_imt, asked)))

    def __repr__(self) -> str:
        base = self.backbone.text.splitlines()[0] if self.backbone else self.form
        return (
            f"<Model {self.spec.name} on {base}: {len(self.records):,} records; {', '.join(self.all_fits)}>"
        )


def load(path: PathLike) -> Model:
    """Read a bundle. This runs no code from the file, follows no link, and does not import the engine.

    Args:
        path: a file that `fit` or `Model.save` wrote.

    Returns:
        The model.

    Raises:
        InputError: if the file is damaged, foreign, or of a newer format.
    """
    return unpack_bundle(read_file(path), str(path), Model)
