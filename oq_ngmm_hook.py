"""Makes the stock `oq` command know oq-ngmm, since the engine has no plugin discovery.

oq_ngmm.pth imports this module in every Python process. So it imports nothing that Python has not
loaded already, and does no work until the engine itself is imported.
"""

import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_waiting: "dict[str, list[Callable[[], None]]]" = {
    # Either may be what imports hazardlib, and so be half loaded when the plugin comes to wait for it.
    "openquake.commonlib.oqvalidation": [],
    "openquake.calculators.base": [],
}


def after_import(name: str, callback: "Callable[[], None]") -> None:
    """Call `callback` once module `name` has finished loading, or at once if it has already."""
    module = sys.modules.get(name)
    loading = getattr(getattr(module, "__spec__", None), "_initializing", False)
    if module is not None and not (loading and name in _waiting):
        callback()
    else:
        _waiting.setdefault(name, []).append(callback)


class _Loader:
    """Runs the real loader, and then the callbacks."""

    def __init__(self, loader: "Any") -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> "Any":
        return getattr(self._loader, name)

    def exec_module(self, module: "Any") -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        for callback in _waiting.pop(module.__name__, ()):
            try:
                callback()
            except Exception as error:  # a broken plugin must not stop the jobs that do not use it
                print(f"oq-ngmm could not register with the engine: {error!r}", file=sys.stderr)


class _Finder:
    """Lets the other finders find a module that we wait for, and wraps its loader."""

    def find_spec(self, name: str, path: "Any" = None, target: "Any" = None) -> "Any":
        if name not in _waiting:
            return None
        for finder in sys.meta_path:
            if finder is not self and hasattr(finder, "find_spec"):
                spec: Any = finder.find_spec(name, path, target)
                if spec is not None and spec.loader is not None:
                    spec.loader = _Loader(spec.loader)
                    return spec
        return None


def _register() -> None:
    from oq_ngmm.engine.plugin.registration import register

    register(after_import)


sys.meta_path.insert(0, _Finder())
after_import("openquake.hazardlib", _register)
