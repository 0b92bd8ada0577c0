"""The published models, `full`, and the two baselines. Types 1 to 3 are those of Lavrentiadis and others (2022)."""

from dataclasses import replace

from oq_ngmm.model.kernels import Constant, Exponential, Independent, SquaredExponential
from oq_ngmm.model.locations import Cells, Epicentre, Everywhere, Midpoint, Station
from oq_ngmm.model.off_map import Along, Azimuth, Event
from oq_ngmm.model.predictors import Depth, LogDistance, LogVs30, Magnitude, One, PathLength
from oq_ngmm.model.priors import Prior
from oq_ngmm.model.switches import with_ruptures, with_soil
from oq_ngmm.model.terms import Term

ERGODIC = (Term("constant", One(), Everywhere(), Constant(sd=0.5)),)
STATION = (*ERGODIC, Term("site", One(), Station(), Independent()))
TYPE_1 = (
    *ERGODIC,
    Term("source", One(), Epicentre(), Exponential()),
    Term("site", One(), Station(), Exponential() + Independent()),
)
TYPE_2 = (
    *TYPE_1,
    Term("attenuation", PathLength(), Cells(km=25), Constant(sd=0.01) + Exponential() + Independent()),
)
TYPE_3 = (
    *TYPE_2,
    Term("spreading", LogDistance(), Epicentre(), Constant(sd=0.2) + Exponential()),
    Term("vs30", LogVs30(), Station(), Constant(sd=0.2) + Exponential()),
)

MIDPOINT = (*TYPE_1, Term("attenuation", PathLength(), Midpoint(), Constant(sd=0.01) + Exponential()))
"""The CyberShake study's path term: equation 8.6 of Lavrentiadis and others (2022)."""

# ln R is about 4, so this gives the spreading no more room than the source term, which it trades off with.
_PER_LN_KM = Prior("exponential", (20.0,))

LANDWEHR = (
    *ERGODIC,
    Term("source", One(), Epicentre(), Exponential()),
    Term("site", One(), Station(), Exponential()),
    Term("spreading", LogDistance("Rjb", h_km=6), Epicentre(), Constant(sd=0.2) + Exponential(_PER_LN_KM)),
    Term("attenuation", PathLength("Rjb"), Epicentre(), Constant(sd=0.01) + Exponential(), below_period=1.0),
    Term("vs30", LogVs30(), Station(), Constant(sd=0.2) + Exponential()),
)
"""The five varying coefficients of Landwehr and others (2016), equations 5 and 8."""

MSGWR = (
    *ERGODIC,
    Term("spreading", LogDistance(), Epicentre(), Constant(sd=0.2) + SquaredExponential()),
    Term("attenuation", PathLength(), Epicentre(), Constant(sd=0.01) + SquaredExponential()),
    Term("vs30", LogVs30(), Station(), Constant(sd=0.2) + SquaredExponential()),
)
"""Equation 42 of Caramenti and others (2020). A kernel here weighs a local regression, and is no prior."""

_MAGNITUDE = Along(Magnitude())
_DISTANCE = Along(LogDistance())
_SMOOTH = SquaredExponential()
_SMALL = Prior("exponential", (8.0,))  # a part must earn its size from the records

_FULL_AT_A_POINT = (
    *ERGODIC,
    Term("source", One(), Epicentre(), Exponential(), large="region"),
    Term("site", One(), Station(), Exponential(), large="region"),
    Term("station", One(), Station(), Independent(), large="station"),
    replace(TYPE_2[-1], predictor=PathLength(within_records=True)),
    # Records are alike where both their epicentres and their stations are close.
    Term("path", One(), Epicentre() * Station(), Exponential(_SMALL) * Exponential(), large="region"),
    Term(
        "station_path", One(), Station() * Epicentre(), Independent(_SMALL) * Exponential(), large="station"
    ),
    Term("station_magnitude", One(), Station() * _MAGNITUDE, Independent(_SMALL) * _SMOOTH, large="station"),
    Term("station_distance", One(), Station() * _DISTANCE, Independent(_SMALL) * _SMOOTH, large="station"),
    # Corrections of the backbone's scaling, which fade to nothing where the records end.
    Term("magnitude_scaling", One(), _MAGNITUDE * _DISTANCE, _SMOOTH * _SMOOTH),
    Term("depth_scaling", One(), Along(Depth()) * _DISTANCE, _SMOOTH * _SMOOTH),
    Term("vs30_scaling", One(), Along(LogVs30(cap=10_000)), _SMOOTH),
    # Aleatory: what the records of one earthquake share.
    Term("within_azimuth", One(), Event() * Azimuth(), Independent() * Exponential()),
    Term("within_distance", One(), Event() * _DISTANCE, Independent() * _SMOOTH),
    Term("within_station", One(), Event() * Station(), Independent() * Exponential()),
)
FULL = with_soil(with_ruptures(_FULL_AT_A_POINT, averaged=True), nonlinear=True)
"""Type 2 with path effects, corrections of scaling, and residuals that are correlated within an event.

Its terms are averaged along the rupture, and those of the site fade as soft soil yields.
"""

PRESETS = {
    "ergodic": ERGODIC,
    "station": STATION,
    "type1": TYPE_1,
    "type2": TYPE_2,
    "type3": TYPE_3,
    "full": FULL,
    "midpoint": MIDPOINT,
    "landwehr": LANDWEHR,
    "msgwr": MSGWR,
}
