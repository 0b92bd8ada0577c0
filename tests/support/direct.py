"""The engine's GSIMs, called with none of our code."""

import numpy as np
import pandas as pd


def direct(text, imt, folder="", **parameters):
    """ln medians from the engine's own ContextMaker, one row at a time."""
    from openquake.hazardlib import valid
    from openquake.hazardlib.contexts import simple_cmaker

    rows = pd.DataFrame(parameters)
    maker = simple_cmaker([valid.gsim(text, str(folder))], [imt], mags=sorted({f"{m:.2f}" for m in rows.mag}))
    ctx = maker.new_ctx(len(rows))
    for name in rows:
        ctx[name] = rows[name]
    return np.array([maker.get_mean_stds([ctx[row : row + 1]])[0, 0, 0, 0] for row in range(len(rows))])
