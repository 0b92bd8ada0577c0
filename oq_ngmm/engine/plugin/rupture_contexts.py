"""Puts each rupture's middle line into its contexts, for a GSIM that requires it. The engine's have no length.

Importing this module puts the patches in place. They change nothing for a context maker whose GSIMs do not
list `rup_lon` among their rupture parameters. Being listed there, the values are stored for a disaggregation.
"""

import functools
import inspect
from typing import Any

import numpy as np
from openquake.hazardlib import contexts
from openquake.hazardlib.geo.geodetic import geodetic_distance
from openquake.hazardlib.geo.surface.gridded import GriddedSurface
from openquake.hazardlib.geo.surface.planar import PlanarSurface

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.columns import PIECE_COLUMNS, RUPTURE_PARAMETERS
from oq_ngmm.base.errors import InputError

_LONGEST_REACH_KM = 1500.0  # from a rupture's middle to its end


def _is_wanted(maker: Any) -> bool:
    return "rup_lon" in maker.REQUIRES_RUPTURE_PARAMETERS


def _line_of(section: Any) -> Floats:
    from oq_ngmm.geometry.middle_lines import line_of_cloud, line_of_mesh

    mesh = section.mesh
    nodes = np.array([mesh.lons, mesh.lats, mesh.depths], float)
    if isinstance(section, PlanarSurface):
        return line_of_mesh(*nodes.reshape(3, 2, 2))
    if isinstance(section, GriddedSurface):
        return line_of_cloud(*nodes[:, np.isfinite(nodes).all(axis=0)])
    if nodes.ndim != 3:
        raise InputError(f"NonErgodicGMPE cannot find the middle line of a {type(section).__name__}.")
    return line_of_mesh(*nodes)


def described(rupture: Any) -> Floats:
    """The values of `RUPTURE_PARAMETERS` for one of the engine's ruptures."""
    from oq_ngmm.geometry.pieces import describe_lines, describe_planes

    surface = rupture.surface
    if surface and not isinstance(surface, PlanarSurface):
        return describe_lines([_line_of(section) for section in getattr(surface, "surfaces", [surface])])
    hypocentre = np.array([rupture.hypocenter.x, rupture.hypocenter.y, rupture.hypocenter.z], float)
    # The engine's PointRupture has no surface.
    corners = surface.array.corners if surface else np.repeat(hypocentre[:, None], 4, axis=1)
    [values] = describe_planes(np.array(corners, float).reshape(1, 3, 4), hypocentre[None, :2].copy())
    return np.pad(values, (0, len(RUPTURE_PARAMETERS) - len(values)))


def check_ruptures(ctx: Any) -> None:
    """Stop if the contexts do not say where their ruptures lie, as those made by hand may not."""
    if set(RUPTURE_PARAMETERS) <= set(ctx.dtype.names):
        shares = sum(ctx[piece[-1]] for piece in PIECE_COLUMNS)
        has_depth = np.isfinite(ctx["zmid"]) & ((ctx["zmid"] != 0) | (ctx["rup1_length"] < 1))
        has_middle = np.isfinite(ctx["rup_lon"] + ctx["rup_lat"])
        sample = ctx[:: max(len(ctx) // 16, 1)]
        km = geodetic_distance(sample["rup_lon"], sample["rup_lat"], sample["lon"], sample["lat"])
        is_near = km <= 1.5 * sample["rrup"] + _LONGEST_REACH_KM
        if (has_depth & has_middle & (np.abs(shares - 1) < 1e-3)).all() and is_near.all():
            return
    raise InputError(
        "NonErgodicGMPE averages this model's terms along the rupture, but the contexts do not say where that lies. "
        "If you build them yourself, start from ContextMaker.new_ctx, and fill in its middle (rup_lon, rup_lat and "
        "the depth zmid), rup1_strike, rup1_length in km, and rup1_share = 1."
    )


def _with_narrow_pieces(initialise: Any) -> Any:
    """Single precision holds a piece to centimetres, and keeps the rows short."""

    @functools.wraps(initialise)
    def __init__(maker: Any, *arguments: Any, **keywords: Any) -> None:
        initialise(maker, *arguments, **keywords)
        if _is_wanted(maker):
            maker.defaultdict |= dict.fromkeys(RUPTURE_PARAMETERS[3:], np.float32(0))

    return __init__


def _with_rupture(get: Any) -> Any:
    """The engine refuses a rupture parameter that it does not know, so it is not shown ours."""

    @functools.wraps(get)
    def get_rparams(maker: Any, rup: Any) -> Any:
        if not _is_wanted(maker):
            return get(maker, rup)
        required = maker.REQUIRES_RUPTURE_PARAMETERS
        maker.REQUIRES_RUPTURE_PARAMETERS = required.difference(RUPTURE_PARAMETERS)
        try:
            parameters = get(maker, rup)
        finally:
            maker.REQUIRES_RUPTURE_PARAMETERS = required
        return parameters | dict(zip(RUPTURE_PARAMETERS, described(rup).tolist(), strict=True))

    return get_rparams


def _with_planes(make: Any) -> Any:
    """For point sources the engine leaves a parameter that it does not know at zero. Its rows go plane by plane."""
    position = list(inspect.signature(make).parameters).index("planar") - 1

    @functools.wraps(make)
    def planar_contexts(maker: Any, *arguments: Any) -> Any:
        ctx = make(maker, *arguments)
        if _is_wanted(maker):
            from oq_ngmm.geometry.pieces import describe_planes

            planes = arguments[position].view(np.ndarray)
            values = describe_planes(planes["corners"].copy(), planes["hypo"][:, :2].copy())
            by_plane = ctx.view(np.ndarray).reshape(len(planes), -1)
            for name, column in zip(RUPTURE_PARAMETERS, values.T, strict=False):
                by_plane[name] = column[:, None]
        return ctx

    return planar_contexts


contexts.ContextMaker.__init__ = _with_narrow_pieces(contexts.ContextMaker.__init__)
contexts.ContextMaker.get_rparams = _with_rupture(contexts.ContextMaker.get_rparams)
contexts._get_ctx_planar = _with_planes(contexts._get_ctx_planar)
