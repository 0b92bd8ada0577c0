"""The models of Lavrentiadis and others (2022), equations 3.1, 3.3 and 3.5, and the two baselines."""

from oq_ngmm.model.kernels import Constant, Exponential, Independent
from oq_ngmm.model.locations import Cells, Epicentre, Everywhere, Station
from oq_ngmm.model.predictors import LogDistance, LogVs30, One, PathLength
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

PRESETS = {"ergodic": ERGODIC, "station": STATION, "type1": TYPE_1, "type2": TYPE_2, "type3": TYPE_3}
