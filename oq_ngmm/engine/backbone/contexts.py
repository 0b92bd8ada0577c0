"""Calling a GSIM as the engine does, on its contexts or on the rows of a table."""

import copy
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.columns import column_of
from oq_ngmm.base.errors import InputError

_OFF_THE_TABLE = -40.0
"""A table GSIM answers 1e-20 beyond its last distance, which is no median."""


def _context_maker(gsim: Any) -> Any:
    from openquake.hazardlib.contexts import simple_cmaker

    stand_in = copy.copy(gsim)
    stand_in.set_tables = lambda mags, imts: None  # engine 3.23 calls it, with magnitudes not yet known
    return simple_cmaker([stand_in], ["PGA"], mags=["6.00"])


def contexts_of(maker: Any, source: Any, sites: Any) -> Iterator[Any]:
    """The contexts of a source, or of a list of ruptures. Engine 3.26 renamed the method."""
    yield from (getattr(maker, "get_ctxs", None) or maker.get_ctx_iter)(source, sites)


def required_parameters(gsim: Any) -> dict[str, frozenset[str]]:
    """The three REQUIRES_ sets by name, with what the engine adds for ModifiableGMPE."""
    maker = _context_maker(gsim)
    names = ("REQUIRES_RUPTURE_PARAMETERS", "REQUIRES_SITES_PARAMETERS", "REQUIRES_DISTANCES")
    return {name: frozenset(getattr(maker, name)) for name in names}


def required_columns(gsim: Any) -> list[str]:
    """The canonical columns that a GSIM's median needs."""
    return sorted({"mag"}.union(*(map(column_of, names) for names in required_parameters(gsim).values())))


def compute_gsim(gsim: Any, ctx: Any, imts: Sequence[Any]) -> Floats:
    """Mean, sigma, tau and phi, of shape (4, IMTs, rows), for a context in any order.

    The GSIM gets one magnitude at a time, which tables require, and a copy, which some write into.
    """
    out = np.zeros((4, len(imts), len(ctx)))
    mags = np.round(ctx["mag"], 2) if "mag" in ctx.dtype.names else np.zeros(len(ctx))
    order = np.argsort(mags, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(mags[order])) + 1) if len(ctx) else ():
        if hasattr(gsim, "set_tables"):  # engine 3.23
            gsim.set_tables([f"{mags[rows[0]]:.2f}"], [imt.string for imt in imts])
        part = np.zeros((4, len(imts), len(rows)))
        type(gsim).compute(gsim, ctx[rows].view(np.recarray), imts, *part)
        out[:, :, rows] = part
    return out


def _context(gsim: Any, table: pd.DataFrame) -> Any:
    fields = {"mag": 0.0} | _context_maker(gsim).defaultdict
    ctx = np.zeros(len(table), [(name, np.asarray(zero).dtype) for name, zero in fields.items()])
    ctx["rrup"] = table.get("Rrup", np.nan)  # every context has it
    ctx["sids"] = ctx["rup_id"] = np.arange(len(table))
    for name in {"mag"}.union(*required_parameters(gsim).values()):
        values, dtype = table[column_of(name)], ctx.dtype[name]
        try:
            wanted = np.char.encode(values.to_numpy(str)) if dtype.kind == "S" else values.to_numpy(float)
            with np.errstate(invalid="ignore"):
                ctx[name] = wanted
            wrong = ctx[name] != wanted if dtype.kind != "f" else np.zeros(len(table), bool)
        except (TypeError, ValueError):
            wrong = np.asarray(pd.to_numeric(values, errors="coerce").isna())
        if wrong.any():
            kinds = {"S": f"text of at most {dtype.itemsize} letters", "b": "true or false", "f": "a number"}
            raise InputError(
                f"{column_of(name)} is '{values.iloc[int(wrong.argmax())]}', but {type(gsim).__name__} takes "
                f"{kinds.get(dtype.kind, 'a small whole number')}. Correct it, or overrule it with --set."
            )
    return ctx


def _known_rows(gsim: Any, table: pd.DataFrame) -> Any:
    return table[required_columns(gsim)].notna().all(axis=1).to_numpy()


def _passes_on(gsim: Any, ctx: Any, imt: Any) -> bool:
    """Whether a wrapper gives an IMT that it does not declare as the GSIM inside it does.

    GmpeIndirectAvgSA does so for SA. Other wrappers and versions would answer with the AvgSA of that period.
    """
    inner = getattr(gsim, "gmpe", None)
    kinds = {kind.__name__ for kind in getattr(inner, "DEFINED_FOR_INTENSITY_MEASURE_TYPES", ())}
    if imt.string.partition("(")[0] not in kinds:
        return False
    try:
        with np.errstate(all="ignore"):
            outer_mean, inner_mean = (compute_gsim(each, ctx[:1], [imt])[0] for each in (gsim, inner))
    except Exception:  # a GSIM may raise anything for an IMT that it lacks
        return False
    return bool(np.allclose(outer_mean, inner_mean))


def _undeclared(error: Exception) -> str | None:
    """The site parameter that a GSIM looked for in vain, if that is why it failed."""
    from openquake.hazardlib.site import site_param_dt

    name = str(error).removeprefix("recarray has no attribute ")
    return name if isinstance(error, AttributeError) and name in site_param_dt else None


def checked_values(gsim: Any, ctx: Any, imts: Sequence[str]) -> Floats:
    """`compute_gsim` for a user's rows: NaN where the GSIM has no median, and its failures as our errors."""
    from openquake.hazardlib.imt import from_string

    parsed = [from_string(imt) for imt in imts]
    kinds = {kind.__name__ for kind in gsim.DEFINED_FOR_INTENSITY_MEASURE_TYPES}
    for imt, as_parsed in zip(imts, parsed, strict=True):
        is_declared = imt.partition("(")[0] in kinds or "conditional_gmpe" in getattr(gsim, "params", ())
        if not is_declared and not _passes_on(gsim, ctx, as_parsed):
            raise InputError(
                f"{type(gsim).__name__} has no {imt}, only {', '.join(sorted(kinds))}. Choose with --imt."
            )
    try:
        with np.errstate(all="ignore"):  # branches not taken; a result that is no number is caught later
            values = compute_gsim(gsim, ctx, parsed)
    except Exception as error:  # a GSIM may raise anything outside its range
        if parameter := _undeclared(error):
            raise InputError(
                f"{type(gsim).__name__} reads the site parameter {parameter} without declaring it, so the engine "
                "cannot run it on its own. Check its arguments, or choose another form of it."
            ) from error
        raise InputError(
            f"{type(gsim).__name__} cannot be evaluated for {', '.join(imts)} at magnitudes {ctx['mag'].min():g} to "
            f"{ctx['mag'].max():g} ({type(error).__name__}: {error}). Keep to its range: choose the periods "
            "with --imt, and a flatfile's records with --min-mag, --max-mag and --max-distance."
        ) from error
    values[:, ~(np.isfinite(values[0]) & (values[0] > _OFF_THE_TABLE))] = np.nan
    return values


def supported_imts(gsim: Any, table: pd.DataFrame, imts: Sequence[str]) -> list[str]:
    """Those of the IMTs that a GSIM can give, tried on the row of middle magnitude."""
    known = table[_known_rows(gsim, table)]
    if known.empty:
        return []
    middle = np.argsort(known["mag"].to_numpy(), kind="stable")[len(known) // 2]
    ctx = _context(gsim, known.iloc[[middle]])

    def works(imt: str) -> bool:
        try:
            checked_values(gsim, ctx, [imt])
        except InputError:
            return False
        return True

    return [imt for imt in imts if works(imt)]


def values_of(gsim: Any, table: pd.DataFrame, imts: Sequence[str]) -> Floats:
    """ln median, sigma, tau and phi, of shape (4, IMTs, rows).

    They are NaN where a parameter is unknown, or the GSIM has no median.
    """
    known = _known_rows(gsim, table)
    values = np.full((4, len(imts), len(table)), np.nan)
    if known.any():
        values[:, :, known] = checked_values(gsim, _context(gsim, table[known]), imts)
    return values
