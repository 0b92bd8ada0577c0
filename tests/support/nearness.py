"""The records near a scenario, counted one scenario at a time from the definition."""

import numpy as np


def near(records, scenarios):
    """The numbers of records and of events, each with a value for each scenario."""
    counts = []
    for scenario in scenarios.itertuples():
        distance = np.hypot(records.Rrup, 6) / np.hypot(scenario.Rrup, 6)
        alike = (
            ((records.mag - scenario.mag).abs().round(6) <= 0.5)
            & distance.between(1 / 2, 2)
            & (records.Vs30 / scenario.Vs30).round(9).between(0.666666667, 1.5)
        )
        counts.append((alike.sum(), records.eqid[alike].nunique()))
    return np.transpose(counts)
