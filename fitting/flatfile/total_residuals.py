"""The `tot` of ngmm_tools, which may leave terms of the backbone out without saying so.

By equations 3.2, 3.4 and 3.6 of Lavrentiadis and others (2022), for types 1, 2 and 3,

    tot = y − (backbone − attenuation · Rrup − spreading · x_2 − vs30 · x_3)
"""

import math
from collections.abc import Mapping

import numpy as np

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.imts import canonical_imt
from oq_ngmm.fitting.flatfile.amplitudes import read_residuals
from oq_ngmm.fitting.flatfile.source import Source
from oq_ngmm.tables import header_key

_PREDICTORS = {"attenuation": "Rrup", "spreading": "x_2", "vs30": "x_3"}
_HOW = (
    "--tot-omits nothing for a plain residual (type 1), or the backbone's coefficients that it leaves out, "
    "as in --tot-omits attenuation=-0.005 (type 2) or attenuation=-0.005,spreading=-1.2,vs30=-0.6 (type 3)"
)


def omitted_coefficients(omits: str | Mapping[str, float]) -> dict[str, float]:
    """What `--tot-omits` gives, by term."""
    if isinstance(omits, str) and omits.strip().lower() == "nothing":
        return {}
    pairs = (
        [part.partition("=")[::2] for part in omits.split(",")] if isinstance(omits, str) else omits.items()
    )
    try:
        coefficients = {name.strip().lower(): float(value) for name, value in pairs}
    except ValueError:
        coefficients = {}
    valid = all(name in _PREDICTORS and math.isfinite(value) for name, value in coefficients.items())
    if not valid or len(coefficients) != len(pairs):
        raise InputError(f"--tot-omits is {omits!r}. Give {_HOW}.")
    if coefficients.get("attenuation", 0) > 0:
        warn("--tot-omits: the attenuation is positive. It multiplies Rrup, so a decay is negative.")
    return coefficients


def read_tot(source: Source, has_motions: bool) -> dict[str, Floats]:
    """`tot` as a column of plain residuals. Empty if the file has none, or has other motions to use."""
    options = source.options
    as_residual = [
        role
        for role, column in source.chosen.items()
        if role.startswith("res_") and header_key(column) == "tot"
    ]
    column = source.chosen[as_residual[0]] if as_residual else source.column("tot")
    asked = bool(as_residual) or options.tot_imt is not None or options.tot_omits is not None
    if column is None:
        if asked:
            raise source.lacks("tot", "Leave out --tot-imt and --tot-omits, or give --column tot=NAME.")
        return {}
    if has_motions and not asked:
        return {}
    name = f"res_{canonical_imt(options.tot_imt)}" if options.tot_imt else next(iter(as_residual), None)
    if name is None or options.tot_omits is None:
        raise InputError(
            f"{source.name}: {column} is a residual of ngmm_tools. The file says neither its IMT nor "
            "whether it leaves out the backbone's attenuation, spreading and Vs30 terms, which would then "
            f'count twice. Give the IMT, as in --tot-imt "SA(1.0)", and {_HOW}.'
        )
    if as_residual and as_residual != [name]:
        raise InputError(f"--tot-imt and --column give {column} different IMTs. Keep --tot-imt alone.")
    omitted = np.zeros(len(source))
    for term, coefficient in omitted_coefficients(options.tot_omits).items():
        role = _PREDICTORS[term]
        if not source.has(role):
            raise source.lacks(
                f"{role}, which the {term} coefficient multiplies", f"Give --column {role}=NAME."
            )
        omitted += coefficient * source.numbers(role)
    return {name: read_residuals(source, name, column, omitted)}
