"""A GSIM's medians and sigmas for one NRML rupture at a table of sites."""

import os
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import spans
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


def gsim_from_text(gsim_text: str) -> Any:
    """A GSIM that is written as in a logic tree."""
    import_engine()
    from openquake.hazardlib import valid

    # The engine cuts an absolute path to its last part, and would open whatever here has that name.
    if absolute := [text for text in re.findall(r"""["']([^"']*)["']""", gsim_text) if os.path.isabs(text)]:
        raise InputError(f"--gsim names {absolute[0]}. Give its path relative to the working folder.")
    try:
        return valid.gsim(gsim_text.replace("\\n", "\n"), os.getcwd())
    except Exception as error:
        raise InputError(f"The engine cannot build --gsim {gsim_text!r}: {error}") from error


def _site_collection(sites: SiteTable, required: Sequence[str], settings: Mapping[str, str]) -> Any:
    from openquake.hazardlib import site

    if unused := sorted(set(settings) - {*required, "vs30"}):
        raise InputError(
            f"--set {unused[0]}: the GSIM's site parameters are {', '.join(required) or 'none'}."
        )
    count = len(sites.lon)
    zeros = np.zeros(count)
    # The engine refuses two sites at one spot, so they get their places afterwards.
    collection = site.SiteCollection.from_points(np.linspace(0, 90, count), zeros, zeros, None, required)
    collection.array["lon"] = (sites.lon + 180) % 360 - 180
    collection.array["lat"] = sites.lat
    for name in required:
        collection.array[name] = _site_values(sites, name, settings)
    return collection


class RuptureAtSites:
    """A GSIM's contexts. Site parameters come from columns of their names, or from `settings`.

    Those of the engine's parameters `also` that belong to a site are read too.
    """

    def __init__(
        self,
        gsim: Any,
        rupture: Any,
        sites: SiteTable,
        imts: Sequence[str],
        settings: Mapping[str, str],
        also: Collection[str] = (),
    ) -> None:
        from openquake.hazardlib import const, contexts, site

        self._gsim = gsim
        self._sites = sites
        self._imts = list(dict.fromkeys(map(canonical_imt, imts)))
        if not self._imts:
            raise InputError("--gsim needs the IMTs. Give one or more, like --imt PGA.")
        if const.StdDev.INTRA_EVENT not in gsim.DEFINED_FOR_STANDARD_DEVIATION_TYPES:
            raise InputError(
                f"{type(gsim).__name__} gives only a total sigma. Choose a GSIM that gives τ and φ."
            )
        maker = contexts.ContextMaker(
            "*", [gsim], {"imtls": {imt: [0] for imt in self._imts}, "mags": [f"{rupture.mag:.2f}"]}
        )
        maker.maximum_distance = lambda magnitude: MAX_DISTANCE_KM + 0 * magnitude
        of_sites = {*maker.REQUIRES_SITES_PARAMETERS, *(name for name in also if name in site.site_param_dt)}
        self.collection = _site_collection(
            sites, sorted(of_sites - {"lon", "lat", "sids", "depth"}), settings
        )
        self.contexts: list[Any] = []
        """In the order of the sites."""
        numbers = np.arange(len(sites.lon))
        for some in spans(len(numbers), _SITES_A_BATCH):
            self.contexts += contexts_of(maker, [rupture], self.collection.filtered(numbers[some]))

    def motions(self) -> dict[str, Motions]:
        """The GSIM's, by IMT."""
        result = np.full((4, len(self._imts), len(self.collection)), np.nan)
        for ctx in self.contexts:
            result[:, :, ctx.sids] = checked_values(self._gsim, ctx, self._imts)
        if (lost := ~np.isfinite(result).all(axis=(0, 1))).any():
            raise InputError(
                f"{self._sites.columns.table.where(int(lost.argmax()))}: the GSIM gives no motion. Is the site more "
                f"than {MAX_DISTANCE_KM} km from the rupture, or one of its parameters out of range?"
            )
        return {imt: Motions(*result[[0, 2, 3], index]) for index, imt in enumerate(self._imts)}
