"""The files that a GSIM's arguments name. A bundle is not trusted, so they lead nowhere outside it.

No GSIM of the supported engines evaluates or unpickles an argument. What is left to guard is paths, and
the links that an HDF5 or GeoJSON file can hold.
"""

import io
import json
import re
from collections.abc import Callable
from typing import Any

import h5py

from oq_ngmm.base.errors import InputError
from oq_ngmm.bundle.container import HDF5_SIGNATURE, datasets_in

MAX_FILE_BYTES = 256 * 1024**2

_FILE_ARGUMENTS = ("_file", "_table", "_fle", "_tab")
_LEAVES_A_FOLDER = re.compile(r"^\s*[/\\~]|(^|[/\\])\.\.([/\\]|$)|^[A-Za-z]:|://|\0")


def map_files(value: Any, change: Callable[[str, str], str], argument: str = "") -> Any:
    """A copy of a GSIM's arguments with `change(argument, name)` for each file, at any depth."""
    if argument.endswith(_FILE_ARGUMENTS):
        if not isinstance(value, str) or not value:
            raise InputError(f"The backbone's {argument} is {value!r}. Give the name of a file, in quotes.")
        return change(argument, value)
    if isinstance(value, dict):
        return {key: map_files(item, change, key) for key, item in value.items()}
    if isinstance(value, list):
        return [map_files(item, change, argument) for item in value]
    # Some GSIMs join an ordinary argument to a folder of the engine's.
    if isinstance(value, str) and _LEAVES_A_FOLDER.search(value):
        raise InputError(
            f"The backbone's {argument} is a path ({value!r}) that a bundle cannot carry. "
            "Only arguments that end in _file or _table may name files."
        )
    return value


def is_bare_name(name: str) -> bool:
    """Whether a name stays inside whichever folder it is joined to."""
    return name.strip(". ") != "" and len(name.encode()) < 250 and not re.search(r"[/\\:\0]", name)


def _is_plain_geojson(content: bytes) -> bool:
    # GDAL picks its driver by content, and would open a path, an address or XML that names other files.
    try:
        parsed = json.loads(content)
        crs = parsed.get("crs") or {"type": "name"}
        named = crs["type"] == "name" and not re.search(r"[/\\+]", str(crs.get("properties")))
        return bool(parsed["type"] == "FeatureCollection" and named and not re.search(rb"<|gdal_", content))
    except (ValueError, LookupError, TypeError, AttributeError):
        return False


def check_content(argument: str, name: str, content: bytes) -> None:
    """Refuse a file that refers to other files."""
    if argument == "volc_arc_file" and not _is_plain_geojson(content):
        raise InputError(f"The backbone's {name} must be a plain GeoJSON FeatureCollection, with no links.")
    if HDF5_SIGNATURE in content:
        try:
            with h5py.File(io.BytesIO(content), "r") as file:
                list(datasets_in(file, f"The backbone's {name}"))
        except InputError:
            raise
        except (OSError, KeyError, RuntimeError, ValueError) as error:
            raise InputError(f"The backbone's {name} is a damaged HDF5 file. Get a new copy.") from error
