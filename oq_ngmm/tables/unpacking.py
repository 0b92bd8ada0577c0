"""From a path to the bytes of one table. Containers are known by their content, not by their name."""

import bz2
import gzip
import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import PurePosixPath
from typing import Any

from oq_ngmm.base.errors import InputError
from oq_ngmm.base.files import PathLike
from oq_ngmm.tables.limits import Meter, check_bytes

ZIP = b"PK\x03\x04"
_STREAMS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"\x89HDF": "an HDF5 file",
    b"%PDF": "a PDF",
    b"PAR1": "a Parquet file",
    b"version https://git-lfs": "a Git LFS pointer to the real file",
}
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_BLOCK = 1 << 22
_MAX_NESTING = 3


def read_bytes(path: PathLike) -> bytes:
    """The content of a file or a pipe, within the size limit."""
    try:
        with open(path, "rb") as file:
            check_bytes(str(path), os.fstat(file.fileno()).st_size)
            content, meter = io.BytesIO(), Meter(str(path))
            while block := file.read(_BLOCK):
                meter.add(block)
                content.write(block)
            return content.getvalue()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check its name and place.") from error


def _opened(opener: Callable[[io.BytesIO], Any], packed: bytes) -> Any:
    return opener(io.BytesIO(packed))


def _inflate(name: str, opened: Callable[[], Any]) -> bytes:
    # Measured first, so that a file that unpacks without end is refused before it fills the memory.
    meter = Meter(name, unpacked=True)
    with opened() as stream:
        while block := stream.read(_BLOCK):
            meter.add(block)
    with opened() as stream:
        return bytes(stream.read())


def _member(name: str, archive: zipfile.ZipFile, wanted: str | None) -> zipfile.ZipInfo:
    paths = {PurePosixPath(info.filename): info for info in archive.infolist() if info.filename[-1:] != "/"}
    visible = [path for path in paths if not path.name.startswith(".") and "__MACOSX" not in path.parts]
    named = [path for path in visible if wanted in (str(path), path.name)]
    tables = [path for path in visible if path.suffix.lower() in (".csv", ".tsv", ".xlsx", ".gz")]
    found = named or tables or visible
    if len(found) != 1:
        listed = ", ".join(map(str, found[:10])) or "none"
        raise InputError(
            f"{name} must hold one table, and holds {len(found)} ({listed}). "
            "Unpack the one you mean, or name it with --sheet."
        )
    return paths[found[0]]


def unpack(name: str, content: bytes, member: str | None = None) -> bytes:
    """Text or an .xlsx workbook, out of any gzip, bzip2, xz or zip around it."""
    try:
        for _ in range(_MAX_NESTING + 1):
            opener = next((call for magic, call in _STREAMS.items() if content.startswith(magic)), None)
            if opener:
                content = _inflate(name, partial(_opened, opener, content))
            elif content.startswith(ZIP):
                with zipfile.ZipFile(io.BytesIO(content)) as archive:
                    if "xl/workbook.xml" in archive.namelist():
                        check_bytes(name, sum(info.file_size for info in archive.infolist()), unpacked=True)
                        return content
                    if "content.xml" in archive.namelist():
                        raise InputError(f"{name} is an OpenDocument file. Save it as CSV or .xlsx.")
                    info = _member(name, archive, member)
                    check_bytes(name, info.file_size, unpacked=True)
                    content = _inflate(name, partial(archive.open, info))
            else:
                for magic, kind in _FOREIGN.items():
                    if content.startswith(magic):
                        raise InputError(f"{name} is {kind}. Give the table as CSV or .xlsx.")
                return content
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{name} cannot be unpacked ({error}). It is damaged, cut short or locked: get a new copy."
        ) from error
    raise InputError(f"{name} is an archive within archives. Unpack it first.")
