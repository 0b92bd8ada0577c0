"""Whether the records can give large events a sigma of their own."""

import pandas as pd

from oq_ngmm.base.errors import warn
from oq_ngmm.fitting.planning.plan import Plan
from oq_ngmm.model.aleatory import HINGES

FEWEST_EVENTS = 10
"""On each side of the middle of the hinges."""


def with_default_hinges(plan: Plan, records: pd.DataFrame) -> Plan:
    """The plan with the usual hinges, if the user left that open and both sides have enough events."""
    if not plan.hinges_by_default:
        return plan
    middle, mags = sum(HINGES) / 2, records.groupby("eqid")["mag"].median()
    large, small = int((mags >= middle).sum()), int((mags < middle).sum())
    if large < FEWEST_EVENTS and small:
        warn(
            f"Only {large} of the {len(mags):,} events reach M {middle:g}, so the fitted sigma is a small event's. "
            'Large events usually scatter less. With a backbone, sigma = "backbone" keeps its trend with magnitude.'
        )
    return plan.with_hinges(HINGES) if min(large, small) >= FEWEST_EVENTS else plan
