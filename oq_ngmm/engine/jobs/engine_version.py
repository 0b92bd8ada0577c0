"""Refusing an engine newer than any that `hazard` was compared with."""

import re
from importlib import metadata

from openquake import baselib

from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.engine.plugin import workarounds


def _release(version: str) -> tuple[int, ...]:
    return tuple(int(number) for number in re.findall(r"\d+", version)[:2])


def untested_version() -> str | None:
    """The engine's version, if it is newer than we know. A checkout may be ahead of what pip recorded."""
    version = max(str(baselib.__version__), metadata.version("openquake.engine"), key=_release)
    return version if _release(version) > workarounds.NEWEST_TESTED else None


def check_engine(untested_engine: bool) -> None:
    """`hazard` reads the engine's sources and trees from within, where a new release may change them unseen."""
    if (version := untested_version()) is None:
        return
    newest = ".".join(map(str, workarounds.NEWEST_TESTED))
    risk = (
        f"`hazard` is tested up to engine {newest}, and this is {version}. On a newer engine it may drop branches "
        "of the source logic tree, with no error."
    )
    if not untested_engine:
        raise InputError(
            f"{risk} Upgrade oq-ngmm, or use `oq-ngmm logic-tree` and `oq run`. To run it all the same, give "
            "--untested-engine."
        )
    warn(f"{risk} Check its mean against `oq run` on a --reduce tree.")
