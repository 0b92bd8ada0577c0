"""Values in the order of how often they occur."""

import pandas as pd


def commonest_first(values: pd.Series | pd.DataFrame) -> pd.Index:
    """The distinct values or rows. Equally common ones keep one order, which in `value_counts` varies by processor."""
    counts = values.value_counts(sort=False)
    return counts.sort_values(ascending=False, kind="stable").index
