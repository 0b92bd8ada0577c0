"""A package's public names, imported on first use.

They are listed once, in the package's `__init__.pyi`, which editors and mypy read too.
"""

import functools
import importlib
import re
from collections.abc import Callable
from pathlib import Path

_IMPORT = re.compile(r"^from (\S+) import \(?\s*(\w+) as ", re.MULTILINE)


def lazy_names(init_file: str) -> tuple[list[str], Callable[[str], object], Callable[[], list[str]]]:
    """`__all__`, `__getattr__` and `__dir__` for the package of an `__init__.py`."""
    homes = {name: module for module, name in _IMPORT.findall(Path(f"{init_file}i").read_text("utf-8"))}

    def find(name: str) -> object:
        if name not in homes:
            raise AttributeError(f"The package has no {name!r}. dir() lists its names.")
        return getattr(importlib.import_module(homes[name]), name)

    return sorted(homes), find, functools.partial(sorted, homes)
