"""The model as a Python user meets it: `fit` returns one, and `load` reads one."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.files import PathLike, write_bytes
from oq_ngmm.base.imts import canonical_imt, listed_imts
from oq_ngmm.bundle.container import read_file
from oq_ngmm.bundle.format import pack_bundle, unpack_bundle
from oq_ngmm.bundle.summary import summary_of
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.prediction.options import Options


class Model(FittedModel):
    """A fitted non-ergodic model. Scenarios are a DataFrame in the columns of docs/flatfiles.md."""

    def save(self, path: PathLike) -> None:
        """Write the bundle, whole or not at all."""
        write_bytes(path, pack_bundle(self))

    def info(self) -> dict[str, Any]:
        """What `info --json` prints."""
        return summary_of(self)

    def predict(
        self,
        scenarios: pd.DataFrame,
        imts: str | Iterable[str] | None = None,
        *,
        branches: int = 0,
        medians: bool = True,
        **options: Any,
    ) -> pd.DataFrame:
        """A row for each scenario and IMT: the scenario's columns, then the predictions.

        Args:
            scenarios: needs only the columns that the terms use.
            imts: fitted IMTs or periods between them. By default, all that were fitted.
            branches: how many joint draws of the whole adjustment to add, as `branch_1` and so on.
            medians: whether to evaluate the backbone for `ln_median`, which imports the engine.
            options: `seed`, `sigma`, `station_radius` and `bound_attenuation`, as the GSIM takes them.
        """
        from oq_ngmm.scenario_tables import beside_scenarios, predictions

        results = predictions(self, scenarios, self.chosen(imts), branches, Options(**options), medians)
        return beside_scenarios(scenarios, results)

    def covariance(self, scenarios: pd.DataFrame, imt: str, *, station_radius: float = 0.1) -> Floats:
        """The joint epistemic covariance of the scenarios' adjustments."""
        from oq_ngmm.scenario_tables import joint_covariance

        radius = Options(station_radius=station_radius).station_radius
        return joint_covariance(self, scenarios, canonical_imt(imt), radius)

    def chosen(self, imts: str | Iterable[str] | None) -> list[str]:
        """The IMTs that an argument names, spelled as in OpenQuake. None means all that were fitted."""
        asked = listed_imts(imts) or self.imts
        return list(dict.fromkeys(map(canonical_imt, asked)))

    def __repr__(self) -> str:
        base = self.backbone.text.splitlines()[0] if self.backbone else self.form
        return f"<Model {self.spec.name} on {base}: {len(self.records):,} records; {', '.join(self.imts)}>"


def load(path: PathLike) -> Model:
    """Read a bundle. This runs no code from the file, follows no link, and does not import the engine.

    Raises:
        InputError: if the file is damaged, foreign, or of a newer format.
    """
    return unpack_bundle(read_file(path), str(path), Model)
