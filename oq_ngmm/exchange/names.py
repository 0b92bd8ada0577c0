"""What ngmm_tools calls our terms and hyperparameters.

The report's text makes 1a the station's own term and 1b the spatial one. Its listings, and so the files, have
them the other way round. Terms that it does not have go by their own names.
"""

import re

from oq_ngmm.base.errors import InputError
from oq_ngmm.model.kernels import Constant
from oq_ngmm.model.locations import Cells, Epicentre, Everywhere, Station
from oq_ngmm.model.spec import Spec
from oq_ngmm.model.terms import Term

MANIFEST, MANIFEST_VERSION = "oq_ngmm.json", 1
"""Beside our own tables: the backbone, the IMTs and the terms, for which they have no place."""

SPATIAL_SITE, OWN_SITE, PATH = "dc_1as", "dc_1bs", "Lc_ca"
TEXT_IDS = {"eqid": "eqName", "ssn": "staName"}
"""The columns that keep ids which are not whole numbers."""

_COLUMNS = {
    ("constant", Everywhere): ("dc_0",),
    ("source", Epicentre): ("dc_1e",),
    ("site", Station): (SPATIAL_SITE, OWN_SITE),
    ("spreading", Epicentre): ("c_2p",),
    ("vs30", Station): ("c_3s",),
}
_HYPERPARAMETERS = {
    "tau0": "tau_0",
    "phi0": "phi_0",
    "source.scale": "omega_1e",
    "source.length_km": "ell_1e",
    "site.scale": "omega_1as",
    "site.length_km": "ell_1as",
    "site.independent_scale": "omega_1bs",
    "spreading.scale": "omega_2p",
    "spreading.length_km": "ell_2p",
    "vs30.scale": "omega_3s",
    "vs30.length_km": "ell_3s",
}
_OF_CELLS = {"scale": "omega_ca1p", "length_km": "ell_ca1p", "independent_scale": "omega_ca2p"}


def cell_term(spec: Spec) -> Term | None:
    """The one term along the path, which must be of the only kind that the tables can hold."""
    paths = [term for term in spec.terms if term.location.along_path]
    for term in paths:
        cells = term.location
        if len(paths) > 1 or not isinstance(cells, Cells) or cells.degrees or cells.layers_km:
            raise InputError(
                f"ngmm_tools has one path term, on cells in km in one layer, and {term.name} is not that."
            )
    return next(iter(paths), None)


def columns_of(term: Term) -> tuple[str, ...]:
    """The stems of the columns, in the table of coefficients, that add up to a term's."""
    if term.location.along_path:
        return (PATH,)
    return _COLUMNS.get((term.name, type(term.location)), (f"c_{term.name}",))


def constant_name(term: Term) -> str | None:
    """The column of a term's constant part in the table of hyperparameters, if it has such a part."""
    if not term.has(Constant):
        return None
    stem = columns_of(term)[0]
    return "mu_cap" if stem == PATH else re.sub("^d?c_", "mu_", stem) if term.varies else stem


def hyperparameter_names(spec: Spec) -> dict[str, str]:
    """Ours, and the column of each."""
    names = dict(_HYPERPARAMETERS)
    if cells := cell_term(spec):
        correlated = any(named.length for named in cells.parts)
        of_cells = _OF_CELLS if correlated else {"independent_scale": "omega_cap"}
        names |= {f"{cells.name}.{ours}": theirs for ours, theirs in of_cells.items()}
    return {name: names.get(name, name) for name in spec.hyperparameters}


def file_stem(imt: str) -> str:
    """An IMT as part of a file's name: SA(1.0) is SA_1.0."""
    return imt.replace("(", "_").removesuffix(")")
