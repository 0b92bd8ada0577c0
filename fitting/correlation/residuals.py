"""The data of a correlation fit: each event's residuals at one IMT."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from oq_ngmm.base.arrays import Floats, Ints
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.correlation.geometry import Sites
from oq_ngmm.correlation.parameters import ANY_IMT, TABLE

SAME_SPOT_KM = 0.001


@dataclass(frozen=True)
class Event:
    """One event's records.

    Attributes:
        eqid: its id.
        sites: of the records.
        residuals: from a table, within-event and divided by φ. From a bundle, total, in natural logarithms,
            with this event held out.
        epistemic: for a bundle, the covariance of the held-out prediction.
        tau_ratio: this event's τ0 over the typical one, where that depends on magnitude.
        phi_ratio: likewise for φ0.
        within: for a bundle, the covariance of δWS0 under its own correlation, as its fields have it.
    """

    eqid: str
    sites: Sites
    residuals: Floats
    epistemic: Floats | None = None
    tau_ratio: float = 1.0
    phi_ratio: float = 1.0
    within: Floats | None = None

    def select(self, rows: Ints) -> "Event":
        """Keep some records.

        Args:
            rows: their places, from 0.

        Returns:
            The event with only those.
        """
        epistemic = None if self.epistemic is None else self.epistemic[np.ix_(rows, rows)]
        within = None if self.within is None else self.within[np.ix_(rows, rows)]
        residuals = self.residuals[rows]
        return replace(self, sites=self.sites[rows], residuals=residuals, epistemic=epistemic, within=within)


@dataclass(frozen=True)
class Residuals:
    """Events whose residuals have the covariance φ0² ρ + τ0² + their epistemic covariance.

    Attributes:
        events: each with its records.
        imt: that of the residuals, or "any".
        kind: "table", or the name of the bundle's model.
        tau0: the between-event standard deviation, in the residuals' unit.
        phi0: the within-event one.
    """

    events: tuple[Event, ...]
    imt: str = ANY_IMT
    kind: str = TABLE
    tau0: float = 0.0
    phi0: float = 1.0

    @property
    def records(self) -> int:
        """How many records there are."""
        return sum(len(event.residuals) for event in self.events)

    def only(self, eqids: Iterable[str]) -> "Residuals":
        """Keep some events.

        Args:
            eqids: their ids.

        Returns:
            The residuals of those alone.
        """
        wanted = set(eqids)
        return replace(self, events=tuple(event for event in self.events if event.eqid in wanted))

    def usable(self, source: str, min_records: int = 2) -> "Residuals":
        """Without events of few records, and with one record a spot in each event.

        The models give two records at one spot a correlation of one, so any difference between them
        would have no likelihood at all.

        Args:
            source: what messages call these residuals.
            min_records: the fewest that an event must have.

        Returns:
            The residuals that are left.
        """
        events, repeats = [], []
        for event in self.events:
            pairs = cKDTree(event.sites.position_km).query_pairs(SAME_SPOT_KM, output_type="ndarray")
            later = np.unique(pairs[:, 1])
            repeats += [event.eqid] * len(later)
            events.append(event.select(np.setdiff1d(np.arange(len(event.sites)), later)))
        where = source if self.imt == ANY_IMT else f"{source}, {self.imt}"
        if repeats:
            warn(
                f"{where}: {len(repeats)} records lie within 1 m of an earlier record of their event (first "
                f"in event {repeats[0]}), and are left out. The models allow no difference at one spot."
            )
        kept = tuple(event for event in events if len(event.sites) >= min_records)
        if not kept:
            raise InputError(
                f"{where} has no event with {min_records} or more records at different places. "
                "Check the column of event ids, or lower --min-records."
            )
        if len(kept) < len(events):
            warn(f"{where}: {len(events) - len(kept)} events with under {min_records} records are left out.")
        return replace(self, events=kept)
