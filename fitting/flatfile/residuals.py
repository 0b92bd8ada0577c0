"""Making records ready for a model: the columns that it needs, and residuals against its backbone."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.columns import MissingParameter, column_of, missing
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.imts import listed_imts
from oq_ngmm.engine.backbone.building import (
    build_gsim,
    component_of,
    depth_rules,
    is_subduction,
    parse_backbone,
)
from oq_ngmm.engine.backbone.contexts import required_columns, supported_imts, values_of
from oq_ngmm.fitting.flatfile.advice import findings
from oq_ngmm.fitting.flatfile.likely import question
from oq_ngmm.fitting.flatfile.plausibility import Written
from oq_ngmm.fitting.flatfile.records import COLUMN_ORDER, Records
from oq_ngmm.fitting.flatfile.selection import NOT_POSITIVE, only_imts, refuse_doubts, without_motion
from oq_ngmm.fitting.flatfile.traces import COMPONENTS
from oq_ngmm.fitting.flatfile.units import SCALES, Unit, quantity_of, unit_named
from oq_ngmm.geometry.basin_depths import DepthRule
from oq_ngmm.geometry.estimates import ESTIMABLE, Estimates, estimates_for
from oq_ngmm.model.backbone import Backbone


def _estimated(
    records: Records, names: Iterable[str], needed_by: str, depths: Mapping[str, DepthRule], subduction: bool
) -> tuple[list[str], Estimates]:
    """The names in order, and their estimates. Whatever cannot be had is refused in one message."""
    wanted = set(names)
    # In this order, a row without Vs30 is dropped for that, not for the basin depth that follows from it.
    ordered = [name for name in COLUMN_ORDER if name in wanted] + sorted(wanted - set(COLUMN_ORDER))
    found = estimates_for(records.table, ordered, depths, subduction)
    table, problems = found.table, []
    lacking = [name for name in ordered if name not in table or table[name].isna().all()]
    if "mag" in lacking or "Vs30" in lacking or found.withheld:
        lacking = [name for name in lacking if name not in ESTIMABLE]
    if lacking:
        problems.append(missing(records.source, lacking, needed_by).args[0])
    if found.withheld:
        problems.append(found.refusal(records.source, ordered, needed_by))
    unread = [*lacking, *found.withheld, *(how.split()[0] for how in found.marks)]
    if asked := {role: records.likely[role] for role in unread if role in records.likely}:
        start = "" if problems else f"{records.source}: {', '.join(asked)} would be estimated, but "
        problems.append(start + question(asked))
    if problems:
        raise MissingParameter(" ".join(problems))
    return ordered, found


def _completed(
    records: Records, names: Iterable[str], needed_by: str, depths: Mapping[str, DepthRule], subduction: bool
) -> Records:
    ordered, found = _estimated(records, names, needed_by, depths, subduction)
    reasons = {f"no {name}": np.asarray(found.table[name].isna()) for name in ordered}
    return records.with_table(found.table, found.marks).without(reasons)


def _with_settings(records: Records, backbone: Backbone) -> Records:
    unset = {column_of(name): value for name, value in backbone.settings.items()}
    return records.with_table(
        records.table.assign(**{k: v for k, v in unset.items() if k not in records.table})
    )


def component_for(records: Records, backbone: Backbone | None) -> str | None:
    """The component that a model of these records predicts.

    Args:
        records: with the IMTs that are to be fitted.
        backbone: None for a form.

    Returns:
        That of the records. Where they do not say, the backbone's own, or RotD50 with a form.

    Raises:
        InputError: if some of the motions and the backbone are vertical, and some horizontal.
    """
    own = component_of(backbone) if backbone else None
    names = {records.components[imt]: imt for imt in records.imts if imt in records.components}
    if len(names) > 1:
        message = f"{records.source} mixes components: {', '.join(f'{imt} is {name}' for name, imt in names.items())}."
        if "vertical" in names:
            raise InputError(f"{message} Fit them apart, with --imt.")
        warn(f"{message} A model has one, and takes all for {records.component}.")
    if records.component and own and (records.component == "vertical") != (own == "vertical"):
        others = [name for name in COMPONENTS if name in records.components_offered]
        suited = [name for name in others if (name == "vertical") == (own == "vertical")]
        raise InputError(
            f"{records.source} holds {records.component} motions, by {records.component_from or 'the headers'}, but "
            f"the backbone predicts {'vertical' if own == 'vertical' else 'horizontal'} ones. Choose a backbone of "
            f"the same direction{f', or give --component {suited[0]}' if suited else ''}."
        )
    return records.component or (own if backbone else "RotD50")


def with_columns(records: Records, names: Iterable[str], backbone: Backbone | None = None) -> Records:
    """Make columns known in every row.

    Args:
        records: from `read_flatfile`.
        names: canonical columns, such as `Ztor`.
        backbone: the one that the records are for. That of a subduction zone gets no crustal estimates.

    Returns:
        Records in which an unknown value has taken a published estimate, counted in `estimated`. Where there
        is none the row is dropped, and counted in `dropped`.

    Raises:
        InputError: if no row has one of the columns, or an ignored column may hold one.
    """
    names, subduction = list(names), backbone is not None and is_subduction(backbone)
    try:
        return _completed(records, names, "the model", {}, subduction)
    except MissingParameter:
        if backbone and any(f"res_{imt}" not in records.table for imt in records.imts):
            names += required_columns(build_gsim(backbone))  # so that one message names them all
            _estimated(_with_settings(records, backbone), names, "the model", {}, subduction)
        raise


def backbone_sigmas(records: Records, backbone: Backbone) -> tuple[dict[str, Floats], list[str]]:
    """Each IMT's total sigma of the backbone, NaN where it has none; and what was estimated, or is lacking.

    Nothing is refused and no record is dropped, since a file of residuals need not have the backbone's inputs.
    """
    sigmas = {imt: np.full(len(records), np.nan) for imt in records.imts}
    try:
        gsim = build_gsim(backbone)
        kinds = depth_rules(backbone), is_subduction(backbone)
        found = _estimated(_with_settings(records, backbone), required_columns(gsim), "the backbone", *kinds)[
            1
        ]
        if imts := supported_imts(gsim, found.table, records.imts):
            sigmas |= dict(zip(imts, values_of(gsim, found.table, imts)[1], strict=True))
    except InputError as error:
        return sigmas, [f"The backbone is scored without its sigma. {error}"]
    notes = [
        f"For the backbone's sigma, {rows.sum():,} records have {how}." for how, rows in found.marks.items()
    ]
    if lacking := [imt for imt, sigma in sigmas.items() if not (sigma[records.usable(imt)] > 0).all()]:
        sigmas |= {imt: np.full(len(records), np.nan) for imt in lacking}
        notes.append(
            f"The backbone is scored without its sigma at {', '.join(lacking)}, where some records lack its "
            "inputs or it gives none."
        )
    return sigmas, notes


def _judge_by_backbone(whole: Records, records: Records, ln_medians: dict[str, Floats]) -> None:
    """Stop or warn where the backbone finds fault. `whole` has the other IMTs too, which advice must not spoil."""
    table = whole.table.iloc[pd.Index(whole.lines).get_indexer(pd.Index(records.lines))]
    written = {}
    for imt in (imt for imt in whole.imts if imt in table):
        own = next(iter(SCALES[quantity_of(imt)]))
        reading = whole.columns.get(imt, {"header": imt, "unit": own})
        unit = unit_named(reading["unit"], quantity_of(imt)) or Unit(own)
        numbers = unit.numbers(table[imt].to_numpy(float), imt)
        written[imt] = Written(reading["header"], numbers, unit, whole.units_from.get(imt, "default"))
    for finding in findings(written, records.table, ln_medians):
        if finding.by_backbone and not ln_medians.keys().isdisjoint(finding.imts):
            if finding.stops:
                raise InputError(finding.message(records.source))
            warn(finding.message(records.source))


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
    whole = records
    records = only_imts(records, asked)
    chosen = records.imts
    to_compute = [imt for imt in chosen if f"res_{imt}" not in records.table]
    if records.units and any(imt in records.table and imt not in to_compute for imt in chosen):
        warn(
            f"{records.source} has both motions and residuals. The residuals are used, and taken to be "
            "against this backbone. If they were made with another, remove the res_ columns."
        )
    if not to_compute and records.component is None:
        return records
    backbone = parse_backbone(backbone) if isinstance(backbone, str) else backbone
    component_for(records, backbone)
    if not to_compute:
        return records
    gsim = build_gsim(backbone)
    records, needed = _with_settings(records, backbone), required_columns(gsim)
    records = _completed(records, needed, "the backbone", depth_rules(backbone), is_subduction(backbone))
    if not asked and (supported := supported_imts(gsim, records.table, to_compute)):
        if beyond := [imt for imt in to_compute if imt not in supported]:
            warn(f"The backbone has no {', '.join(beyond)}: left out.")
            records = only_imts(records, [imt for imt in chosen if imt not in beyond])
        to_compute = supported
    medians = values_of(gsim, records.table, to_compute)[0]
    names = [f"res_{imt}" for imt in to_compute]
    residuals = pd.DataFrame(np.log(records.table[to_compute].to_numpy()) - medians.T, columns=names)
    if NOT_POSITIVE in records.unusable:  # the reader has judged numbers that are gone by now
        refuse_doubts(records, to_compute)
    _judge_by_backbone(whole, records, dict(zip(to_compute, medians, strict=True)))
    refuse_doubts(records, to_compute)
    records = records.with_table(pd.concat([records.table, residuals.set_index(records.table.index)], axis=1))
    records = records.without({"the backbone gives no median": without_motion(records)})
    if empty := [imt for imt in records.imts if not records.usable(imt).any()]:
        message = f"{records.source}: no record is left for {', '.join(empty)}"
        if asked:
            raise InputError(f"{message}. Choose other IMTs.")
        warn(f"{message}: left out.")
    return only_imts(records, [imt for imt in records.imts if imt not in empty])
