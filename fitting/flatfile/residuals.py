"""Making records ready for a model: the columns that it needs, and residuals against its backbone."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from oq_ngmm.base.columns import column_of, missing
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.imts import listed_imts
from oq_ngmm.engine.backbone.building import build_gsim, is_japanese, parse_backbone
from oq_ngmm.engine.backbone.contexts import required_columns, supported_imts, values_of
from oq_ngmm.fitting.flatfile.records import COLUMN_ORDER, Records
from oq_ngmm.fitting.flatfile.selection import with_imts, without_motion
from oq_ngmm.fitting.flatfile.units import diagnose
from oq_ngmm.geometry.estimates import estimate_columns
from oq_ngmm.model.backbone import Backbone


def _completed(records: Records, names: Iterable[str], needed_by: str, japan: bool = False) -> Records:
    wanted = set(names)
    # In this order, a row without Vs30 is dropped for that, not for the basin depth that follows from it.
    ordered = [name for name in COLUMN_ORDER if name in wanted] + sorted(wanted - set(COLUMN_ORDER))
    table, marks = estimate_columns(records.table, ordered, japan)
    if lacking := [name for name in ordered if name not in table or table[name].isna().all()]:
        if "mag" in lacking:
            lacking = ["mag"]
        elif "Vs30" in lacking:
            lacking = [name for name in lacking if name not in ("Z1pt0", "Z2pt5")]
        raise missing(records.source, lacking, needed_by)
    reasons = {f"no {name}": np.asarray(table[name].isna()) for name in ordered}
    return records.with_table(table, marks).without(reasons)


def with_columns(records: Records, names: Iterable[str]) -> Records:
    """Make columns known in every row.

    Args:
        records: from `read_flatfile`.
        names: canonical columns, such as `Ztor`.

    Returns:
        Records in which an unknown value has taken a published estimate, counted in `estimated`. Where there
        is none the row is dropped, and counted in `dropped`.

    Raises:
        InputError: if no row has one of the columns.
    """
    return _completed(records, names, "the model")


def with_residuals(
    records: Records, backbone: str | Backbone, imts: str | Iterable[str] | None = None
) -> Records:
    """Work out total residuals: ln(motion) less the backbone's ln median.

    Residuals that the file already holds are taken to be against this backbone, and need no engine.

    Args:
        records: from `read_flatfile`.
        backbone: a GSIM as a logic tree writes it, or what `parse_backbone` makes of that.
        imts: by default, all that both the file and the backbone have.

    Returns:
        Records with a column `res_<IMT>` for each IMT, in natural logarithms.

    Raises:
        InputError: if the backbone needs what no row has, or the motions look to be in other units.

    Examples:
        >>> from oq_ngmm.fitting import records_from_frame
        >>> row = dict(eqid=1, ssn="A", eqLat=42, eqLon=13, staLat=42.1, staLon=13, mag=6, Vs30=760, PGA=0.2)
        >>> records = with_residuals(records_from_frame(pd.DataFrame([row])), "BooreEtAl2014")
        >>> records.table["res_PGA"].round(1).tolist()
        [0.2]
    """
    asked = listed_imts(imts)
    records = with_imts(records, asked)
    chosen = records.imts
    to_compute = [imt for imt in chosen if f"res_{imt}" not in records.table]
    if records.units and any(imt in records.table and imt not in to_compute for imt in chosen):
        warn(
            f"{records.source} has both motions and residuals. The residuals are used, and taken to be "
            "against this backbone. If they were made with another, remove the res_ columns."
        )
    if not to_compute:
        return records
    backbone = parse_backbone(backbone) if isinstance(backbone, str) else backbone
    gsim = build_gsim(backbone)
    unset = {name: value for name, value in backbone.settings.items() if column_of(name) not in records.table}
    records = records.with_table(records.table.assign(**{column_of(name): unset[name] for name in unset}))
    records = _completed(records, required_columns(gsim), "the backbone", is_japanese(backbone))
    if not asked and (supported := supported_imts(gsim, records.table, to_compute)):
        if beyond := [imt for imt in to_compute if imt not in supported]:
            warn(f"The backbone has no {', '.join(beyond)}: left out.")
            records = with_imts(records, [imt for imt in chosen if imt not in beyond])
        to_compute = supported
    medians = values_of(gsim, records.table, to_compute)[0]
    names = [f"res_{imt}" for imt in to_compute]
    residuals = pd.DataFrame(np.log(records.table[to_compute].to_numpy()) - medians.T, columns=names)
    offsets = {imt: residuals[f"res_{imt}"].dropna().median() for imt in to_compute}
    offsets = {imt: offset for imt, offset in offsets.items() if not np.isnan(offset)}
    diagnose(records.source, records.units, offsets)
    records = records.with_table(pd.concat([records.table, residuals.set_index(records.table.index)], axis=1))
    records = records.without({"the backbone gives no median": without_motion(records)})
    if empty := [imt for imt in records.imts if not records.usable(imt).any()]:
        message = f"{records.source}: no record is left for {', '.join(empty)}"
        if asked:
            raise InputError(f"{message}. Choose other IMTs.")
        warn(f"{message}: left out.")
    return with_imts(records, [imt for imt in records.imts if imt not in empty])
