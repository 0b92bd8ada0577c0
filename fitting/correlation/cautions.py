"""What to tell whoever fits a correlation model, and whoever draws fields with it."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import pdist

from oq_ngmm.correlation.parameters import ANY_IMT, ParameterDraws
from oq_ngmm.fitting.correlation.residuals import Residuals

SHARE_OF_PAIRS = 0.95
"""A length is beyond the data if this share of the pairs of records lie closer together."""


def other_sigma(data: Residuals, posterior: ParameterDraws) -> Iterator[str]:
    """A correlation that was fitted together with φ0 suits the bundle's GSIM only if their φ0 agree."""
    phi0 = posterior.summary().get("phi0")
    if phi0 and not phi0["q05"] <= data.phi0 <= phi0["q95"]:
        yield (
            f"{data.imt}: this correlation goes with a φ0 of {phi0['mean']:.3f}, but the bundle and "
            f"its GSIM have {data.phi0:.3f}. For fields from that GSIM, fit with --fix-sigmas."
        )


def lengths_beyond_data(data: Residuals, posterior: ParameterDraws) -> Iterator[str]:
    """Such a length says only that the correlation does not fade among the records, and acts as an event term."""
    distances_km = np.concatenate([pdist(event.sites.position_km) for event in data.events])
    length_km = posterior.means()["ell_E"]
    if not len(distances_km) or length_km <= (span_km := np.quantile(distances_km, SHARE_OF_PAIRS)):
        return
    where = "" if data.imt == ANY_IMT else f"{data.imt}: "
    yield (
        f"{where}ell_E is {length_km:,.0f} km, but {SHARE_OF_PAIRS:.0%} of the pairs of an event's records lie within "
        f"{span_km:,.0f} km. The records cannot measure such a length, and its fields would correlate sites that "
        "are far apart. For a `full` bundle, compare its own correlation: `correlation score --model NonErgodic`."
    )
