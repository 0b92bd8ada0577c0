"""Recognising a backbone whose sigma is non-ergodic already, which `sigma = "backbone"` would cut twice."""

import re
from collections.abc import Iterator
from typing import Any

from oq_ngmm.base.errors import InputError
from oq_ngmm.engine.backbone.building import build_gsim
from oq_ngmm.model.backbone import Backbone

_SINGLE_STATION_CLASSES = re.compile(r"SWISS\d|EdwardsFah2013|KothaEtAl2020Site|SiteSigma$")
"""The engine's GSIMs that give a single-station or site-class sigma with no argument that says so."""


def _layers(gsim: Any) -> Iterator[Any]:
    """A GSIM, and every GSIM that it wraps."""
    from openquake.hazardlib.gsim.base import GMPE

    yield gsim
    for value in vars(gsim).values():
        inner = value.values() if isinstance(value, dict) else value if isinstance(value, list) else [value]
        for item in inner:
            if isinstance(item, GMPE):
                yield from _layers(item)


def _is_non_ergodic(gsim: Any) -> bool:
    changes = getattr(gsim, "params", None)
    changes = changes if isinstance(changes, dict) else {}
    return (
        not getattr(gsim, "ergodic", True)
        or any(_SINGLE_STATION_CLASSES.search(cls.__name__) for cls in type(gsim).__mro__)
        or any(isinstance(change, dict) and change.get("ergodic") is False for change in changes.values())
    )


def check_ergodic_sigma(backbone: Backbone) -> None:
    """Refuse `sigma = "backbone"` where the site-to-site part has left the backbone's sigma."""
    for gsim in _layers(build_gsim(backbone)):
        if _is_non_ergodic(gsim):
            raise InputError(
                f'sigma = "backbone" is refused: the sigma of {type(gsim).__name__} is already non-ergodic, '
                'and would be reduced twice. Use sigma = "fitted".'
            )
