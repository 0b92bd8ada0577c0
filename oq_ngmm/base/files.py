"""Writing a file whole or not at all."""

import glob
import hashlib
import os
import platform
import secrets
import stat
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from oq_ngmm.base.errors import InputError

PathLike = str | os.PathLike[str]


_RENAMING_WAITS = (0.1, 0.5, 2.0)
"""In seconds. On Windows a virus scanner or an indexer holds a new file for a moment."""


def sha256_of(path: PathLike) -> str:
    """A file's checksum, as `sha256sum` prints it."""
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _open_files_are_locked() -> bool:
    """Windows does not replace a file that a program has open."""
    return platform.system() == "Windows"


def cannot_write(path: PathLike, error: OSError) -> InputError:
    """The error for a file or folder that the system would not write."""
    cause = os.strerror(error.errno) if error.errno else str(error)
    mend = "Choose another place, or free this one."
    if isinstance(error, PermissionError) and _open_files_are_locked():
        mend = "Close it in any program that has it open, or choose another place."
    return InputError(f"{path} cannot be written: {cause}. {mend}")


def is_same_file(one: PathLike, other: PathLike) -> bool:
    """Through links too, and where the disk takes A.csv for a.csv. Either may be yet to be written."""
    try:
        return os.path.samefile(one, other)
    except (OSError, ValueError):
        return os.path.normcase(os.path.realpath(one)) == os.path.normcase(os.path.realpath(other))


def scratch_files_of(path: Path) -> list[Path]:
    """Those that killed runs left beside a file."""
    pattern = f".{glob.escape(path.stem[:100])}.{'[0-9a-f]' * 8}.part{glob.escape(path.suffix)}"
    return list(path.parent.glob(pattern))


def _reserve(path: PathLike) -> tuple[Path, Path]:
    """The real target, and a new empty file beside it."""
    target = Path(os.path.realpath(path))
    if os.path.exists(target) and not os.path.isfile(target):
        kind = "a folder" if os.path.isdir(target) else "not a plain file"
        raise InputError(f"{path} is {kind}. Give the name of the file to write.")
    scratch = target.with_name(f".{target.stem[:100]}.{secrets.token_hex(4)}.part{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        scratch.touch(exist_ok=False)
    except OSError as error:
        raise cannot_write(path, error) from error
    return target, scratch


def check_writable(path: PathLike, *inputs: PathLike | None) -> None:
    """Refuse, before any long work, an output that cannot be written or that is one of the inputs."""
    for source in inputs:
        if source is not None and is_same_file(source, path):
            raise InputError(f"{path} is also an input, and would be overwritten. Choose another output.")
    target, scratch = _reserve(path)
    scratch.unlink()
    if _open_files_are_locked() and target.exists():
        try:
            target.open("rb+").close()
        except OSError as error:
            raise cannot_write(path, error) from error


def _rename(scratch: Path, target: Path) -> None:
    for seconds in _RENAMING_WAITS if _open_files_are_locked() else ():
        try:
            scratch.replace(target)
            return
        except PermissionError:
            time.sleep(seconds)
    scratch.replace(target)


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which replaces `path` only if the block ends well."""
    target, scratch = _reserve(path)
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists() and not _open_files_are_locked():  # there, a read-only scratch would stay for ever
            scratch.chmod(stat.S_IMODE(target.stat().st_mode))
        _rename(scratch, target)
    except OSError as error:
        raise cannot_write(path, error) from error
    finally:
        scratch.unlink(missing_ok=True)


def write_bytes(path: PathLike, content: bytes) -> None:
    """Write a file whole or not at all."""
    with atomic_path(path) as scratch:
        scratch.write_bytes(content)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text whole or not at all."""
    write_bytes(path, text.encode())
