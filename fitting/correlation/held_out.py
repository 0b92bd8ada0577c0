"""A bundle's residuals, each event's with that event held out."""

from collections.abc import Sequence

import numpy as np

from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.imts import canonical_imt, listed_imts
from oq_ngmm.correlation.geometry import Sites
from oq_ngmm.correlation.models import parameter_names
from oq_ngmm.correlation.patterns import EventResiduals
from oq_ngmm.fitting.correlation.residuals import Event, Residuals
from oq_ngmm.fitting.marginal.held_out import held_out_events
from oq_ngmm.geometry.scenarios import Scenarios
from oq_ngmm.model.fitted import FittedModel

_NEEDS = {"E": ["staLon", "staLat"], "EA": ["staLon", "staLat", "eqLon", "eqLat"]}
_NEEDS["EAS"] = [*_NEEDS["EA"], "Vs30"]


def residuals_from_model(
    fitted: FittedModel, model: str = "EAS", *, imts: Sequence[str] = (), min_records: int = 2
) -> list[Residuals]:
    """The held-out residuals of a fitted model.

    In sample, the terms have absorbed part of each event's own residuals, which are shrunken.

    Args:
        fitted: from `fit` or `load`.
        model: "E", "EA" or "EAS", which decides the columns that a record needs.
        imts: by default, all.
        min_records: the fewest that an event must have.

    Returns:
        The residuals at each IMT, in natural logarithms.
    """
    parameter_names(model)
    table = fitted.records.reindex(columns=_NEEDS[model]).astype(float)
    complete = table.notna().all(axis=1).to_numpy()
    if not complete.all():
        lacking = ", ".join(table.columns[table.isna().any()])
        if not complete.any():
            raise InputError(
                f"Model {model} needs {lacking}, which the bundle's records lack. Choose a simpler one."
            )
        warn(f"{(~complete).sum()} of the bundle's records lack {lacking}, and are left out.")
    known, place = table[complete], np.cumsum(complete) - 1
    epicentres = None if model == "E" else (known["eqLon"], known["eqLat"])
    sites = Sites.from_degrees(known["staLon"], known["staLat"], epicentres, known.get("Vs30"))
    eqids, result = fitted.records["eqid"].to_numpy(), []
    for imt in dict.fromkeys(map(canonical_imt, listed_imts(imts) or fitted.imts)):
        held = list(held_out_events(fitted, imt))
        tau0, phi0 = np.median([(one.tau0, one.phi0) for one in held], axis=0).tolist()
        events = []
        for one in held:
            kept = np.flatnonzero(complete[one.rows])
            own, epistemic = sites[place[one.rows[kept]]], one.epistemic[np.ix_(kept, kept)]
            ratios = one.tau0 / tau0, one.phi0 / phi0
            records = Scenarios(fitted.records.iloc[one.rows], fitted.projection)
            within = EventResiduals(fitted, records).within_covariance(imt)[np.ix_(kept, kept)]
            events.append(
                Event(str(eqids[one.rows[0]]), own, one.residuals[kept], epistemic, *ratios, within)
            )
        result.append(
            Residuals(tuple(events), imt, fitted.spec.name, tau0, phi0).usable("The bundle", min_records)
        )
    return result
