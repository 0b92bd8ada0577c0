"""What `update` refuses, and what it warns of."""

import numpy as np

from oq_ngmm.base.columns import column_of
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.wording import first_few
from oq_ngmm.fitting.flatfile import Records
from oq_ngmm.fitting.planning.dataset import Dataset
from oq_ngmm.fitting.planning.site_parameters import stations_without
from oq_ngmm.geometry.projection import MAX_DISTORTION
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.posterior.kinds import WHY_NOT_UPDATED
from oq_ngmm.prediction.coverage import outside_records

_OF_THE_SITE = ("vs30", "vs30measured", "z1pt0", "z2pt5")  # these may rightly differ from the fit's


def check_kind(model: FittedModel) -> None:
    """Refuse a bundle that records and hyperparameters do not fix."""
    if why := WHY_NOT_UPDATED.get(model.posterior_kind):
        raise InputError(f"`update` cannot serve this bundle, since {why}. Fit the two files together.")


def shared_imts(model: FittedModel, records: Records) -> list[str]:
    """The model's IMTs that the file has. The file's others are named."""
    imts = [imt for imt in model.imts if imt in records.imts]
    if not imts:
        raise InputError(
            f"{records.source} has none of the bundle's IMTs, which are {', '.join(model.imts)}. It has "
            f"{', '.join(records.imts) or 'no motions or residuals'}."
        )
    if unused := [imt for imt in records.imts if imt not in imts]:
        warn(f"The bundle has no {first_few(unused)}, so those of {records.source} are not used.")
    return imts


def check_component(model: FittedModel, records: Records, imts: list[str]) -> None:
    """The site's term would take up the difference between two components."""
    given = list(dict.fromkeys(records.components[imt] for imt in imts if imt in records.components))
    if model.component is None or model.fourier:  # a Fourier model keeps only its response spectra's
        warn(
            "The bundle does not say which component it was fitted to. Make sure that it is that of "
            f"{records.source}{f', {given[0]}' if given else ''}."
        )
    elif not given:
        warn(f"{records.source} does not say its component. It is taken for the bundle's, {model.component}.")
    elif others := [name for name in given if name != model.component]:
        is_offered = model.component in records.components_offered
        mend = f"Give --component {model.component}." if is_offered else "Give motions of that component."
        raise InputError(
            f"{records.source} holds {others[0]} motions, and the bundle {model.component}. {mend}"
        )


def check_settings(model: FittedModel, records: Records) -> None:
    """A regional switch that differs from the fit's would give the new records another backbone."""
    for name, fitted in (model.backbone.settings if model.backbone else {}).items():
        given = records.table.get(column_of(name))
        if name not in _OF_THE_SITE and given is not None and (given.dropna() != fitted).any():
            raise InputError(
                f"The bundle was fitted with {name} = {fitted} in every record, and {records.source} has another. "
                f"Give --set {name}={fitted}, or fit the two files together."
            )


def check_projection(model: FittedModel, records: Records) -> None:
    """The bundle's projection must hold at the new records too."""
    lon, lat = records.table[["eqLon", "eqLat", "staLon", "staLat"]].to_numpy(float).reshape(-1, 2).T
    if (distortion := model.projection.distortion(lon, lat)) > MAX_DISTORTION:
        raise InputError(
            f"Some records of {records.source} lie so far from the bundle's that its projection is off by "
            f"{distortion:.0%} there. Check their coordinates, or select with --region WEST,SOUTH,EAST,NORTH."
        )


def warn_of_reach(model: FittedModel, data: Dataset, source: str) -> None:
    """Name the new records that are unlike any that the hyperparameters were fitted to."""
    for reason, rows in outside_records(model, next(iter(data.responses)), data.records).items():
        message = (
            f"{rows.sum():,} of the {len(rows):,} records of {source} are beyond the bundle's: {reason}."
        )
        if reason.startswith("mag below"):
            least = np.floor(10 * model.records["mag"].min()) / 10
            message += (
                " The backbone may scale wrongly there, and the site's term would take that up. To leave them out, "
                f"give --min-mag {least:g}."
            )
        warn(message)
    for name in model.spec.site_parameters:
        if n_stations := stations_without(data.records, name):
            warn(
                f"{n_stations:,} of the stations of {source} have no {name}, and get that term's whole uncertainty."
            )
