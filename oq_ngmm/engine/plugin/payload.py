"""A bundle as GSIMs carry it: read once, shared by all its branches, and pickled whole to the workers."""

import hashlib
from collections import deque
from collections.abc import Mapping
from functools import cached_property
from typing import Any

from openquake.hazardlib import const, imt
from openquake.hazardlib.site import site_param_dt

from oq_ngmm.base.columns import RUPTURE_PARAMETERS, parameter_of
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.files import PathLike
from oq_ngmm.bundle.container import read_file
from oq_ngmm.bundle.format import unpack_bundle
from oq_ngmm.engine.backbone.building import build_gsim, depth_rules, engine_component
from oq_ngmm.engine.backbone.changes import changed_backbone
from oq_ngmm.engine.backbone.contexts import required_parameters
from oq_ngmm.geometry.basin_depths import DEPTHS, DepthRule
from oq_ngmm.model.fitted import FittedModel
from oq_ngmm.prediction.options import Options


def _with_vs30(required: dict[str, frozenset[str]]) -> dict[str, frozenset[str]]:
    """An unknown basin depth is estimated from Vs30, even for a backbone that does not read that."""
    of_sites = required["REQUIRES_SITES_PARAMETERS"]
    if of_sites.isdisjoint(map(parameter_of, DEPTHS)):
        return required
    return required | {"REQUIRES_SITES_PARAMETERS": of_sites | {"vs30"}}


class Payload:
    """The bytes of a bundle, and what follows from them."""

    def __init__(self, content: bytes, label: str) -> None:
        self.content = content
        self.model = unpack_bundle(content, label, FittedModel)
        self.sha256 = hashlib.sha256(content).hexdigest()
        self.sites_checked = False
        """Whether the job's main process has said all there is to say about its sites."""
        self._changed: dict[Mapping[str, Any], Any] = {}
        self._depth_rules: dict[Any, dict[str, DepthRule]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return payload_of, (self.content, "the bundle"), {"sites_checked": self.sites_checked}

    def __deepcopy__(self, memo: Any) -> "Payload":
        return self

    @cached_property
    def backbone(self) -> Any:
        """The backbone's GSIM, or None for a model fitted from scratch."""
        return self.model.backbone and build_gsim(self.model.backbone)

    def backbone_under(self, options: Options) -> Any:
        """The same with the options' `backbone_arguments`."""
        if (changes := options.backbone_arguments) is None or self.model.backbone is None:
            return self.backbone
        if changes not in self._changed:
            self._changed[changes] = build_gsim(changed_backbone(self.model.backbone, changes))
        return self._changed[changes]

    def depth_rules_under(self, options: Options) -> dict[str, DepthRule]:
        """What stands for each unknown basin depth that the backbone reads."""
        changes = options.backbone_arguments
        if changes not in self._depth_rules and self.model.backbone is not None:
            self._depth_rules[changes] = depth_rules(changed_backbone(self.model.backbone, changes))
        return self._depth_rules.get(changes, {})

    @cached_property
    def _of_fourier_backbone(self) -> dict[str, frozenset[str]]:
        """The REQUIRES_ sets of a Fourier model's other backbone."""
        return required_parameters(build_gsim(self.model.fourier.backbone)) if self.model.fourier else {}

    @cached_property
    def fourier_depths(self) -> frozenset[str]:
        """The basin depths among those. No job has to give them, since response spectra do not need them."""
        of_sites = self._of_fourier_backbone.get("REQUIRES_SITES_PARAMETERS", frozenset())
        return of_sites.intersection(map(parameter_of, DEPTHS))

    @cached_property
    def parameters(self) -> dict[str, frozenset[str]]:
        """The three REQUIRES_ sets: the backbone's, and what the terms need."""
        spec = self.model.spec
        ours = {"mag", "lon", "lat", *map(parameter_of, spec.columns), *spec.site_parameters}
        if self.model.fourier:
            ours |= {"rrup", "vs30"}
        distances = ours & {"rrup", "rjb", "rx", "ry0", "repi", "rhypo"}
        sites = ours & set(site_param_dt)
        if any(term.location.along_path for term in spec.terms):
            distances |= {"rrup", "clon", "clat"}
        if spec.averaged:
            ours |= set(RUPTURE_PARAMETERS)
        needed = {
            "REQUIRES_DISTANCES": distances,
            "REQUIRES_SITES_PARAMETERS": sites,
            "REQUIRES_RUPTURE_PARAMETERS": ours - distances - sites,
        }
        for name, names in self._of_fourier_backbone.items():
            needed[name] |= names - self.fourier_depths
        theirs = _with_vs30(required_parameters(self.backbone)) if self.backbone else {}
        return {name: frozenset(names).union(theirs.get(name, ())) for name, names in needed.items()}

    @cached_property
    def declarations(self) -> dict[str, Any]:
        """The attributes by which a GSIM tells the engine what it is and what it needs."""
        deviations = {const.StdDev.TOTAL}
        if not self.model.total_sigma_only:
            deviations |= {const.StdDev.INTER_EVENT, const.StdDev.INTRA_EVENT}
        inherited = ("DEFINED_FOR_INTENSITY_MEASURE_COMPONENT", "DEFINED_FOR_REFERENCE_VELOCITY")
        regions = {region.value: region for region in const.TRT}
        # The usual four pass the engine's own check, so that ours, which lists the fitted IMTs, is the one met.
        kinds = {
            getattr(imt, name.partition("(")[0]) for name in (*self.model.imts, "PGA", "PGV", "SA", "AvgSA")
        }
        declared = {
            "DEFINED_FOR_TECTONIC_REGION_TYPE": regions.get(self.model.tectonic_region, ""),
            "DEFINED_FOR_INTENSITY_MEASURE_TYPES": frozenset(kinds),
            "DEFINED_FOR_STANDARD_DEVIATION_TYPES": frozenset(deviations),
            **{name: getattr(self.backbone, name) for name in inherited if hasattr(self.backbone, name)},
            **self.parameters,
        }
        if (component := self.model.component) is not None:  # it predicts the motions that it was fitted to
            declared[inherited[0]] = engine_component(component)
        return declared

    def declarations_under(self, options: Options) -> dict[str, Any]:
        """The same with whatever more a changed backbone requires."""
        if options.backbone_arguments is None:
            return self.declarations
        theirs = _with_vs30(required_parameters(self.backbone_under(options)))
        return self.declarations | {name: self.parameters[name] | theirs[name] for name in theirs}


RECENT: deque[Payload] = deque(maxlen=16)


def payload_of(content: bytes, label: str) -> Payload:
    """The one payload of this content. The engine builds each branch several times, from moving files."""
    for payload in RECENT:
        if payload.content == content:
            return payload
    RECENT.append(Payload(content, label))
    return RECENT[-1]


def read_payload(path: PathLike, sha256: str | None = None) -> Payload:
    """The payload of a file, which must be read now: the engine deletes its copies straight after."""
    payload = payload_of(read_file(path), str(path))
    if sha256 is not None and not (sha256 and payload.sha256.startswith(str(sha256).lower())):
        raise InputError(
            f"{path} is not the bundle for which these branches were chosen: bundle_sha256 differs. "
            "Put that bundle back, or choose the branches again."
        )
    return payload
