"""CORRELATION.h5: a model's weighted posterior draws, by IMT and perhaps by event."""

from typing import Any

import numpy as np

from oq_ngmm.base.errors import InputError
from oq_ngmm.base.files import PathLike
from oq_ngmm.bundle.container import read_container, write_container
from oq_ngmm.correlation.models import UPPER_BOUNDS, parameter_names
from oq_ngmm.correlation.parameters import ParameterDraws, ParameterSet

KIND = "oq-ngmm correlation"
FORMAT_VERSION = 1


def save_correlation(parameters: ParameterSet, path: PathLike) -> None:
    """Write the file, whole or not at all.

    Args:
        parameters: from `fit_correlation`.
        path: the file, by custom CORRELATION.h5.
    """
    fits: list[tuple[str, str | None, ParameterDraws]] = [
        (imt, None, p) for imt, p in parameters.pooled.items()
    ]
    fits += [(imt, eqid, p) for imt, events in parameters.by_event.items() for eqid, p in events.items()]
    meta = {
        "model": parameters.model,
        "residuals": parameters.residuals,
        "method": parameters.method,
        "names": list(fits[0][2].names),
        "fits": [
            {"imt": imt, "eqid": eqid, "draws": len(posterior.weights), "facts": dict(posterior.facts)}
            for imt, eqid, posterior in fits
        ],
    }
    arrays = {
        "draws": np.concatenate([posterior.draws for *_, posterior in fits]),
        "weights": np.concatenate([posterior.weights for *_, posterior in fits]),
    }
    write_container(path, KIND, FORMAT_VERSION, meta, arrays)


def load_correlation(path: PathLike) -> ParameterSet:
    """Read and check fitted correlation parameters.

    Args:
        path: a file that `correlation fit` or `save_correlation` wrote.

    Returns:
        The parameters.
    """
    meta, arrays = read_container(path, KIND, FORMAT_VERSION)
    try:
        return _unpack(meta, arrays["draws"], arrays["weights"], str(path))
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise InputError(f"{path} is not a valid correlation file ({error}). Fit it again.") from error


def _unpack(meta: dict[str, Any], draws: Any, weights: Any, source: str) -> ParameterSet:
    names, own = tuple(meta["names"]), parameter_names(meta["model"])
    counts = [int(fit["draws"]) for fit in meta["fits"]]
    shapes = (sum(counts), len(names)), (sum(counts),)
    if names[: len(own)] != own or min(counts) < 1 or (draws.shape, weights.shape) != shapes:
        raise ValueError("its draws do not match its model")
    upper = np.array([UPPER_BOUNDS.get(name, np.finfo(float).max) for name in names])
    if not ((draws > 0) & (draws <= upper)).all():
        raise ValueError("a parameter is out of range")
    pooled: dict[str, ParameterDraws] = {}
    by_event: dict[str, dict[str, ParameterDraws]] = {}
    for fit, count, end in zip(meta["fits"], counts, np.cumsum(counts), strict=True):
        posterior = ParameterDraws(
            names, draws[end - count : end], weights[end - count : end], dict(fit["facts"])
        )
        if not ((posterior.weights >= 0).all() and abs(posterior.weights.sum() - 1) < 1e-9):
            raise ValueError("its weights do not sum to one")
        if fit["eqid"] is None:
            pooled[str(fit["imt"])] = posterior
        else:
            by_event.setdefault(str(fit["imt"]), {})[str(fit["eqid"])] = posterior
    return ParameterSet(meta["model"], pooled, by_event, str(meta["residuals"]), str(meta["method"]), source)
