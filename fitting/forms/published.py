"""The published forms, in natural logarithms. A model's terms vary the coefficients of the same names."""

from oq_ngmm.model.kernels import Constant
from oq_ngmm.model.locations import Everywhere
from oq_ngmm.model.predictors import (
    LogDistance,
    LogVs30,
    Magnitude,
    MagnitudeLogDistance,
    Mechanism,
    One,
    PathLength,
    Predictor,
)
from oq_ngmm.model.terms import Term

WIDE_SD = 10.0
"""The prior sd of a coefficient on a predictor of size one: wide enough not to matter."""


def coefficient(
    name: str,
    predictor: Predictor,
    *,
    mean: float = 0.0,
    sd: float | None = None,
    below_period: float | None = None,
) -> Term:
    """One coefficient of a form. Its normal prior is wide unless `sd` is given, and 0 fixes it at `mean`.

    Args:
        name: of the coefficient. A term of the same name lets it vary by place.
        predictor: what it multiplies.
        mean: of its prior, in ln motion per unit of the predictor.
        sd: of its prior, in the same unit.
        below_period: if set, it is left out from this period (s) up.

    Returns:
        A term that is the same everywhere.
    """
    kernel = Constant(sd=WIDE_SD / predictor.size if sd is None else sd)
    return Term(name, predictor, Everywhere(), kernel, mean, below_period)


CUSTOM = (coefficient("constant", One()),)

ITA18 = (
    *CUSTOM,
    coefficient("magnitude_below", Magnitude(reference=5.5, upper=5.5)),
    coefficient("magnitude_above", Magnitude(reference=5.5, lower=5.5)),
    coefficient("magnitude_spreading", MagnitudeLogDistance("Rjb", h_km=6.924, reference=5.324)),
    coefficient("spreading", LogDistance("Rjb", h_km=6.924)),
    coefficient("attenuation", PathLength("Rjb", h_km=6.924)),
    coefficient("vs30", LogVs30(cap=1500, reference=800)),
    coefficient("strike_slip", Mechanism("strike_slip")),
    coefficient("reverse", Mechanism("reverse")),
)
"""Equation 1 of Caramenti and others (2020), with the hinge, reference magnitude and h of PGA."""

LANDWEHR16 = (
    *CUSTOM,
    coefficient("magnitude", Magnitude()),
    coefficient("magnitude_squared", Magnitude(power=2)),
    coefficient("magnitude_spreading", MagnitudeLogDistance("Rjb", h_km=6)),
    coefficient("spreading", LogDistance("Rjb", h_km=6)),
    coefficient("attenuation", PathLength("Rjb"), below_period=1.0),
    coefficient("vs30", LogVs30(cap=10_000, reference=1)),
    coefficient("reverse", Mechanism("reverse")),
    coefficient("normal", Mechanism("normal"), mean=-0.1, sd=0),
)
"""Equation 4 of Landwehr and others (2016). Magnitudes are counted from 6, which changes no prediction."""

CYBERSHAKE = (
    *CUSTOM,
    coefficient("magnitude", Magnitude()),
    coefficient("magnitude_squared", Magnitude(power=2)),
    coefficient("magnitude_spreading", MagnitudeLogDistance("Rrup", h_km=4.5)),
    coefficient("spreading", LogDistance("Rrup", h_km=4.5)),
    coefficient("vs30", LogVs30(cap=800, reference=800)),
)
"""Equations 8.1 and 8.2 of Lavrentiadis and others (2022)."""

FORMS = {"ita18": ITA18, "landwehr16": LANDWEHR16, "cybershake": CYBERSHAKE, "custom": CUSTOM}
