"""Importing the engine, with a word to the user when that will be slow."""

import importlib
import importlib.util
import os
import sys
from pathlib import Path


def import_engine() -> None:
    """Import hazardlib. Its first import in an environment compiles numba code for a minute or two."""
    if "openquake.hazardlib" in sys.modules:
        return
    spec = importlib.util.find_spec("openquake.hazardlib")
    folder = os.environ.get("NUMBA_CACHE_DIR") or (Path(spec.origin).parent if spec and spec.origin else None)
    if folder and sys.stderr.isatty() and not any(Path(folder).rglob("*.nbi")):
        print(
            "The OpenQuake engine is compiling its code, once. This takes a minute or two.", file=sys.stderr
        )
    importlib.import_module("openquake.hazardlib")
