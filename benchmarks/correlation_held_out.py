"""The joint density of whole held-out events under `full`'s own correlation, a fitted EAS and independence.

In each fold, the bundle's hyperparameters and EAS are fitted to the other events alone. Each held-out event is then
predicted from all the others at those values.
"""

import argparse
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from held_out import CASES
from processes import print_header, print_row

from oq_ngmm.base.arrays import Ints
from oq_ngmm.base.errors import NgmmWarning
from oq_ngmm.correlation import Sites
from oq_ngmm.fitting.correlation import Event, Residuals, fit_correlation, residuals_from_model, score
from oq_ngmm.fitting.fitter import fit_dataset
from oq_ngmm.fitting.planning.choices import make_plan
from oq_ngmm.fitting.planning.dataset import prepare
from oq_ngmm.geometry.scenarios import Scenarios
from oq_ngmm.model.fitted import FittedModel

REGIONS = {"nz": "nz-pga", "california": "california"}
LARGE = 6.0


def _unmended(model: FittedModel, data: Residuals) -> Residuals:
    """The same events with the covariance of the fit itself, whose azimuths reach the epicentre."""
    values = model.fits[data.imt].values
    records = model.records[~np.isnan(model.fits[data.imt].response)]
    events = []
    for event in data.events:
        own = records[records["eqid"].astype(str) == event.eqid]
        own = own.iloc[_kept(own, event)]
        mag = np.full(len(own), own["mag"].median())
        rows = [np.arange(len(own))]
        [within] = model.spec.aleatory.within_covariances(values, mag, Scenarios(own, model.projection), rows)
        events.append(replace(event, within=within))
    return replace(data, events=tuple(events))


def _kept(records: pd.DataFrame, event: Event) -> Ints:
    """The first record at each of the event's sites."""
    places = Sites.from_degrees(records["staLon"], records["staLat"]).position_km
    return np.asarray(np.linalg.norm(event.sites.position_km[:, None] - places, axis=2).argmin(axis=1))


def held_out_scores(region: str, imt: str, folds: int) -> pd.DataFrame:
    """Each event's log density under each correlation."""
    read, _, base = CASES[REGIONS[region]]
    plan, data, _ = prepare(read(), make_plan(model="full", **base), [imt])
    eqids = data.records["eqid"].astype(str)
    names = np.random.default_rng(42).permutation(eqids.unique())
    tables = []
    for fold in range(folds):
        tested = names[fold::folds]
        trained = fit_dataset(plan, data.take(~eqids.isin(tested).to_numpy()))
        eas = fit_correlation(residuals_from_model(trained), "EAS", fix_sigmas=True)
        on_all = replace(trained.fits[imt], response=data.responses[imt])
        whole = replace(trained, records=data.records, fits={imt: on_all})
        held = residuals_from_model(whole)[0].only(tested)
        table = score(held, "NonErgodic", eas).events
        tables.append(table.assign(lppd_unmended=score(_unmended(whole, held), "NonErgodic").events["lppd"]))
    events = pd.concat(tables)
    return events.assign(mag=events["eqid"].map(data.records["mag"].groupby(eqids).median()))


def _gain(events: pd.DataFrame, over: str) -> str:
    """That of the bundle's own, with its standard error over events."""
    gain = events["lppd"] - events[over]
    return f"{gain.sum():+.0f} ± {gain.std() * np.sqrt(len(gain)):.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("regions", nargs="*", default=list(REGIONS))
    parser.add_argument("--imts", nargs="+", default=["PGA", "SA(1.0)"])
    parser.add_argument("--folds", type=int, default=5)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", NgmmWarning)
    gains = ("own − EAS", f"of that, M ≥ {LARGE:g}", "own − unmended")
    print_header("region", "IMT", "events", "records", "own", "EAS", "independent", *gains)
    for region in arguments.regions:
        for imt in arguments.imts:
            events = held_out_scores(region, imt, arguments.folds)
            totals = (f"{events[name].sum():.0f}" for name in ("lppd", "lppd_baseline", "lppd_independent"))
            print_row(
                region,
                imt,
                len(events),
                events["records"].sum(),
                *totals,
                _gain(events, "lppd_baseline"),
                _gain(events[events["mag"] >= LARGE], "lppd_baseline"),
                _gain(events, "lppd_unmended"),
            )


if __name__ == "__main__":
    main()
