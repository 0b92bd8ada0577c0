"""A GSIM's medians and sigmas for one NRML rupture at a table of sites."""

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from oq_ngmm.base.columns import column_of, typed_setting
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.files import PathLike
from oq_ngmm.base.imts import canonical_imt
from oq_ngmm.correlation.fields import Motions
from oq_ngmm.correlation.scenario import SiteTable
from oq_ngmm.engine.backbone.contexts import checked_values, contexts_of
from oq_ngmm.engine.runtime.startup import import_engine
from oq_ngmm.tables.canonical import read_parameter

MAX_DISTANCE_KM = 1000
_SITES_A_BATCH = 20_000


def read_rupture(path: PathLike, mesh_spacing_km: float = 1.0) -> Any:
    """The rupture in a file that a scenario job takes as `rupture_model_file`."""
    import_engine()
    from openquake.hazardlib import nrml, sourceconverter

    try:
        [node] = nrml.read(str(path))
        rupture = sourceconverter.RuptureConverter(mesh_spacing_km).convert_node(node)
    except Exception as error:  # the engine raises many kinds
        raise InputError(f"{path} is not an NRML file of one rupture ({error}).") from error
    rupture.tectonic_region_type = "*"
    return rupture


def _site_values(sites: SiteTable, name: str, settings: Mapping[str, str]) -> Any:
    table = sites.columns.table
    column = sites.columns.find("Vs30") if name == "vs30" else table.find(name)
    if column and name in settings:
        raise InputError(f"{table.name} has a column {column}, and --set gives {name} too. Keep one.")
    if column is None:
        if name not in settings:
            raise InputError(
                f"The GSIM needs {name}. Add that column to {table.name}, or --set {name}=VALUE."
            )
        return typed_setting("--set", name, settings[name])
    values = read_parameter(table, column, column_of(name))
    if (unknown := pd.isna(values)).any():
        raise table.error(int(unknown.argmax()), column, "but the GSIM needs it. Fill it in.")
    return values


def gsim_motions(
    gsim_text: str, rupture: Any, sites: SiteTable, imts: Sequence[str], settings: Mapping[str, str]
) -> dict[str, Motions]:
    """Evaluate a GSIM, written as in a logic tree. Site parameters come from columns of their names."""
    import_engine()
    from openquake.hazardlib import const, contexts, site, valid

    names = list(dict.fromkeys(map(canonical_imt, imts)))
    if not names:
        raise InputError("--gsim needs the IMTs. Give one or more, like --imt PGA.")
    # The engine cuts an absolute path to its last part, and would open whatever here has that name.
    if absolute := [text for text in re.findall(r"""["']([^"']*)["']""", gsim_text) if os.path.isabs(text)]:
        raise InputError(f"--gsim names {absolute[0]}. Give its path relative to the working folder.")
    try:
        gsim = valid.gsim(gsim_text.replace("\\n", "\n"), os.getcwd())
    except Exception as error:
        raise InputError(f"The engine cannot build --gsim {gsim_text!r}: {error}") from error
    if const.StdDev.INTRA_EVENT not in gsim.DEFINED_FOR_STANDARD_DEVIATION_TYPES:
        raise InputError(f"{gsim_text} gives only a total sigma. Choose a GSIM that gives τ and φ.")
    maker = contexts.ContextMaker(
        "*", [gsim], {"imtls": {imt: [0] for imt in names}, "mags": [f"{rupture.mag:.2f}"]}
    )
    maker.maximum_distance = lambda magnitude: MAX_DISTANCE_KM + 0 * magnitude
    required = sorted(set(maker.REQUIRES_SITES_PARAMETERS) - {"lon", "lat", "sids", "depth"})
    if unused := sorted(set(settings) - {*required, "vs30"}):
        raise InputError(
            f"--set {unused[0]}: the GSIM's site parameters are {', '.join(required) or 'none'}."
        )
    count, zeros = len(sites.lon), np.zeros(len(sites.lon))
    # The engine refuses two sites at one spot, so they get their places afterwards.
    collection = site.SiteCollection.from_points(np.linspace(0, 90, count), zeros, zeros, None, required)
    collection.array["lon"], collection.array["lat"] = (sites.lon + 180) % 360 - 180, sites.lat
    for name in required:
        collection.array[name] = _site_values(sites, name, settings)
    result = np.full((4, len(names), count), np.nan)
    for start in range(0, count, _SITES_A_BATCH):
        some = collection.filtered(np.arange(start, min(start + _SITES_A_BATCH, count)))
        for ctx in contexts_of(maker, [rupture], some):
            result[:, :, ctx.sids] = checked_values(gsim, ctx, names)
    if (lost := ~np.isfinite(result).all(axis=(0, 1))).any():
        raise InputError(
            f"{sites.columns.table.where(int(lost.argmax()))}: the GSIM gives no motion. Is the site more "
            f"than {MAX_DISTANCE_KM} km from the rupture, or one of its parameters out of range?"
        )
    return {imt: Motions(*result[[0, 2, 3], index]) for index, imt in enumerate(names)}
