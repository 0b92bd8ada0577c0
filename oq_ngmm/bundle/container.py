"""A checksummed HDF5 file that holds one JSON document and named arrays, and nothing else."""

import hashlib
import io
import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from oq_ngmm.base.errors import InputError
from oq_ngmm.base.files import PathLike, write_bytes

Arrays = dict[str, NDArray[Any]]

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
MAX_BYTES = 8 * 2**30
"""The most that a file's arrays may unpack to."""

_META = "meta"
_KINDS = "biufS"  # booleans, integers, floats and UTF-8 bytes: no objects, no references
_FILTERS = {h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE}  # any other could load a plugin


def _checksum(kind: str, version: int, arrays: Mapping[str, NDArray[Any]]) -> str:
    digest = hashlib.sha256(f"{kind}\n{version}\n".encode())
    for name in sorted(arrays):
        array = arrays[name].astype(arrays[name].dtype.newbyteorder("<"), copy=False)
        shape = ",".join(map(str, array.shape))
        digest.update(f"{name}\n{array.dtype.str}\n{shape}\n".encode())
        digest.update(array.tobytes())
    return digest.hexdigest()


def _storable(array: NDArray[Any]) -> NDArray[Any]:
    array = np.asarray(array)
    if array.dtype.kind in "UO":
        return np.char.encode(array.astype(str), "utf-8") if array.size else np.zeros(array.shape, "S1")
    return array


def pack_container(kind: str, version: int, meta: Mapping[str, Any], arrays: Mapping[str, Any]) -> bytes:
    """The bytes of a file. Names may have slashes; arrays of text are stored as UTF-8."""
    stored = {name: _storable(array) for name, array in arrays.items()}
    stored[_META] = np.frombuffer(json.dumps(meta, allow_nan=False).encode(), np.uint8)
    buffer = io.BytesIO()
    with h5py.File(buffer, "w", libver=("v110", "v110")) as file:  # 1.10 checksums its own metadata
        file.attrs["format"] = np.bytes_(kind)
        file.attrs["format_version"] = version
        file.attrs["sha256"] = np.bytes_(_checksum(kind, version, stored))
        for name, array in stored.items():
            squeeze = {"compression": "gzip", "shuffle": True} if array.size > 256 else {}
            file.create_dataset(name, data=array, track_times=False, **squeeze)
    return buffer.getvalue()


def write_container(
    path: PathLike, kind: str, version: int, meta: Mapping[str, Any], arrays: Mapping[str, Any]
) -> None:
    """Write a file whole or not at all."""
    write_bytes(path, pack_container(kind, version, meta, arrays))


def datasets_in(group: Any, label: str, depth: int = 0) -> Iterator[Any]:
    """Every dataset below a group of any HDF5 file, refusing whatever would lead out of the file."""
    mend = "which oq-ngmm will not follow. Get a copy with all its data inside."
    for name in group:
        if depth > 16 or not isinstance(group.get(name, getlink=True), h5py.HardLink):
            raise InputError(f"{label} holds links ({name}), {mend}")
        item = group[name]
        if isinstance(item, h5py.Group):
            yield from datasets_in(item, label, depth + 1)
        elif isinstance(item, h5py.Dataset):
            if item.is_virtual or item.external:
                raise InputError(f"{label} holds links to other files ({name}), {mend}")
            yield item


def _check_storage(item: Any, label: str) -> None:
    layout = item.id.get_create_plist()
    filters = {layout.get_filter(index)[0] for index in range(layout.get_nfilters())}
    if item.dtype.kind not in _KINDS or not filters <= _FILTERS:
        raise InputError(
            f"{label} stores {item.name} in a form that oq-ngmm never writes, and will not read."
        )


def _attribute(file: Any, name: str) -> str:
    value = file.attrs.get(name, b"")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _read_arrays(content: bytes, label: str, kind: str, newest_version: int) -> tuple[int, str, Arrays]:
    with h5py.File(io.BytesIO(content), "r") as file:
        found = _attribute(file, "format")
        if found != kind:
            what = f"an {found} file" if found.startswith("oq-ngmm") else "an HDF5 file of another program"
            raise InputError(f"{label} is {what}, not an {kind} file.")
        version = int(_attribute(file, "format_version"))
        if version > newest_version:
            raise InputError(
                f"{label} has format version {version}, and this oq-ngmm reads up to {newest_version}. "
                "Upgrade oq-ngmm."
            )
        datasets = list(datasets_in(file, label))
        for item in datasets:
            _check_storage(item, label)
        if sum(item.size * item.dtype.itemsize for item in datasets) > MAX_BYTES:
            raise InputError(f"{label} unpacks to more than {MAX_BYTES >> 30} GB, the limit. Split its IMTs.")
        return version, _attribute(file, "sha256"), {item.name[1:]: np.asarray(item[()]) for item in datasets}


def unpack_container(content: bytes, label: str, kind: str, newest_version: int) -> tuple[Any, Arrays]:
    """The document and arrays in a file's bytes. `label` names the file in errors."""
    if not content.startswith(HDF5_SIGNATURE):
        raise InputError(f"{label} is not an {kind} file: it is {'not HDF5' if content else 'empty'}.")
    mend = "Copy it again from its source, or make it anew."
    try:
        version, checksum, arrays = _read_arrays(content, label, kind, newest_version)
    except InputError:
        raise
    except Exception as error:  # h5py raises many types on a broken file
        raise InputError(f"{label} is damaged or cut short ({error}). {mend}") from error
    if checksum != _checksum(kind, version, arrays):
        raise InputError(f"{label} is damaged or was edited: its checksum does not match. {mend}")
    try:
        meta = json.loads(arrays.pop(_META).tobytes())
        for name, array in arrays.items():
            if array.dtype.kind == "S":
                arrays[name] = np.char.decode(array, "utf-8") if array.size else array.astype(str)
    except (KeyError, ValueError) as error:
        raise InputError(f"{label} is damaged: its text cannot be read ({error}). {mend}") from error
    return meta, arrays


def arrays_under(arrays: Arrays, folder: str) -> Arrays:
    """The arrays of a folder like "draws/", by their names within it."""
    return {name.removeprefix(folder): array for name, array in arrays.items() if name.startswith(folder)}


def read_file(path: PathLike) -> bytes:
    """A file's bytes, or an error that names it."""
    try:
        if os.path.getsize(path) > MAX_BYTES:
            raise InputError(f"{path} is larger than {MAX_BYTES >> 30} GB, the limit. Is it the right file?")
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from error


def read_container(path: PathLike, kind: str, newest_version: int) -> tuple[Any, Arrays]:
    """The document and arrays of a file whose `kind` reads like "oq-ngmm bundle"."""
    return unpack_container(read_file(path), str(path), kind, newest_version)
