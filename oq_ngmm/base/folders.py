"""Filling a folder with the results of one run, and touching no file there that we did not write.

A hidden record in the folder has the checksum of each file that a command wrote. A file is ours while it has that
checksum. Releases up to 0.2 kept no record, so each command also knows its old files by their content.
"""

import json
import os
import re
import secrets
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.files import (
    PathLike,
    cannot_write,
    check_writable,
    is_same_file,
    scratch_files_of,
    sha256_of,
    write_text,
)
from oq_ngmm.base.wording import first_few

_UNDER_WAY = "README.txt"


def starts_with(path: Path, pattern: str) -> bool:
    """Whether a file's text begins with a regular expression. A file that cannot be read does not."""
    try:
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            return re.match(pattern, file.read(2**16)) is not None
    except OSError:
        return False


def check_companion(path: Path, pattern: str) -> None:
    """Refuse to write a file that goes beside a named output, over one that does not begin as ours do."""
    if os.path.isfile(path) and not starts_with(path, pattern):
        raise InputError(
            f"{path} would be overwritten, and oq-ngmm did not write it. Move it, or choose another output."
        )


class OutputFolder:
    """A folder as one command fills it.

    Files are named from the folder, with "/" on every system. A name with "*" stands for all that match it.

    Args:
        folder: made if need be.
        command: like "hazard". Each command has its own record, and takes the others' files for the user's.
        without_record: gives the names of our files in a folder that has no record.
        subject: what the results are of. Earlier files of the same subject are kept, since they still hold.
    """

    def __init__(
        self,
        folder: PathLike,
        command: str,
        without_record: Callable[[Path], Iterable[str]],
        subject: str | None = None,
    ) -> None:
        self.path = Path(folder)
        self._command = command
        self._without_record = without_record
        self._subject = subject
        self._record = self.path / f".oq-ngmm-{command}.json"
        self._inputs: list[PathLike] = []

    def _matching(self, names: Iterable[str]) -> list[str]:
        """Those that are there."""
        found = []
        for name in names:
            if "*" in name:
                paths = (path for path in sorted(self.path.glob(name)) if not path.is_dir())
                found += [path.relative_to(self.path).as_posix() for path in paths]
            elif os.path.lexists(self.path / name):
                found.append(name)
        return list(dict.fromkeys(found))

    def _recorded(self) -> tuple[dict[str, str | None], str | None]:
        """Each file's checksum, or None where any content is ours; and the subject."""
        try:
            record = json.loads(self._record.read_bytes())
            files = dict(record["files"])
            inside = [name for name in files if not Path(name).anchor and ".." not in Path(name).parts]
            return {name: files[name] for name in inside}, record["subject"]
        except (OSError, ValueError, LookupError, TypeError):
            return dict.fromkeys(self._without_record(self.path) if self.path.is_dir() else ()), None

    def _earlier(self) -> tuple[list[str], list[str]]:
        """The files of earlier runs that are as we left them, and those that have changed."""
        ours, changed = [], []
        for pattern, checksum in self._recorded()[0].items():
            for name in self._matching([pattern]):
                path = self.path / name
                plain = path.is_file() and not path.is_symlink()
                if plain and (checksum is None or checksum == sha256_of(path)):
                    ours.append(name)
                else:
                    changed.append(name)
        return ours, changed

    def _refuse_others(self, names: Sequence[str], ours: Sequence[str], changed: Sequence[str]) -> None:
        for name in [*self._matching(names), *(name for name in names if "*" not in name)]:
            if (self.path / name).parent.exists():
                check_writable(self.path / name, *self._inputs)
        for parent in {(self.path / name).parent for name in names if "**" not in name}:
            if os.path.lexists(parent) and not parent.is_dir():
                raise InputError(f"{parent} is in the way of a folder. Move it, or choose another output.")
        others = [name for name in self._matching(names) if name not in ours]
        if others:
            described = [f"{name} (changed since)" if name in changed else name for name in others]
            raise InputError(
                f"{self.path} holds files that this run would overwrite, and that are not as an earlier one wrote "
                f"them: {first_few(described)}. Move or delete them, or choose another folder."
            )

    def spare(self, *inputs: PathLike | None) -> None:
        """Name files that are in use. Even if an earlier run wrote one, it is the user's from now on."""
        self._inputs += [each for each in inputs if each is not None]

    def check(self, names: Sequence[str]) -> None:
        """Refuse, before any long work, a run that could not write these files or would destroy another's."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise cannot_write(self.path, error) from error
        check_writable(self._record)
        self._refuse_others(names, *self._earlier())

    @contextmanager
    def staging(self) -> Iterator[Path]:
        """A subfolder to write a run into, for `replacing`. It takes the place of any that a killed run left."""
        prefix = f"unfinished-{self._command}-"
        note = (
            f"A run of oq-ngmm {self._command} is writing here, or was stopped while it did. The results beside this "
            "folder are of an earlier run. The next run removes this folder.\n"
        )
        for old in self.path.glob(prefix + "[0-9a-f]" * 8):
            shutil.rmtree(old, ignore_errors=True)
        stage = self.path / f"{prefix}{secrets.token_hex(4)}"
        try:
            write_text(stage / _UNDER_WAY, note)
            yield stage
        finally:
            shutil.rmtree(stage, ignore_errors=True)

    def _staged(self, stage: Path) -> dict[str, str | None]:
        if not (stage / _UNDER_WAY).exists():
            raise InputError(f"Another run has taken {self.path} over. Give each run a folder of its own.")
        paths = (path for path in sorted(stage.rglob("*")) if path.is_file() and path != stage / _UNDER_WAY)
        return {path.relative_to(stage).as_posix(): sha256_of(path) for path in paths}

    def _write_record(self, files: Mapping[str, str | None]) -> None:
        write_text(self._record, json.dumps({"subject": self._subject, "files": files}, indent=1) + "\n")

    def _swap(
        self, stage: Path | None, new: dict[str, str | None], marker: Path
    ) -> tuple[list[str], list[str]]:
        """Remove the earlier run, and then move the staged one in. Gives the names kept and the names removed."""
        ours, changed = self._earlier()
        self._refuse_others(list(new), ours, changed)
        in_use = [name for name in ours if any(is_same_file(self.path / name, each) for each in self._inputs)]
        removed = [name for name in ours if name not in in_use]
        kept = []
        if self._subject is not None and self._subject == self._recorded()[1]:
            kept = [name for name in removed if name not in new]
            removed = [name for name in removed if name in new]
        if changed:
            warn(
                f"In {self.path}, these are of an earlier run, but were changed and so stay: {first_few(changed)}."
            )

        write_text(
            marker, f"oq-ngmm {self._command} has not finished here, so files are missing. Run it again.\n"
        )
        # Until the new record stands, this one tells a later run which files are ours.
        write_text(self._record, json.dumps({"subject": None, "files": dict.fromkeys([*removed, *kept])}))
        for name in removed:
            (self.path / name).unlink()
        for name in [*removed, *new, self._record.name, marker.name]:
            for scratch in scratch_files_of(self.path / name):
                scratch.unlink()
        self._write_record(dict.fromkeys(kept) | new)
        for name in new:
            if stage is not None and (stage / name).is_file():
                (self.path / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.move(stage / name, self.path / name)
        return kept, removed

    @contextmanager
    def replacing(self, stage: Path | None = None, in_place: Sequence[str] = ()) -> Iterator[list[str]]:
        """Put a new run in place of the earlier one. Until the block ends well, the folder says it is unfinished.

        Args:
            stage: from `staging`, with the run's files.
            in_place: the files that the block will write into the folder itself.

        Yields:
            A list, to which the block adds any further files that it made.
        """
        staged = {} if stage is None else self._staged(stage)
        marker = self.path / f"UNFINISHED-{self._command}.txt"
        try:
            kept, removed = self._swap(stage, staged | dict.fromkeys(in_place), marker)
        except (InputError, OSError) as error:
            if stage is None:
                raise
            (stage / _UNDER_WAY).unlink()
            saved = stage.rename(stage.with_name(stage.name.replace("unfinished", "unplaced", 1)))
            cause = (
                error if isinstance(error, InputError) else cannot_write(error.filename or self.path, error)
            )
            raise InputError(f"{cause} This run's results are kept in {saved}.") from error
        further: list[str] = []
        yield further
        written = self._matching([*kept, *in_place, *further])
        self._write_record(staged | {name: sha256_of(self.path / name) for name in written})
        marker.unlink()
        if gone := [name for name in removed if not (self.path / name).exists()]:
            warn(
                f"So that {self.path} holds one run, these files of an earlier one are removed: {first_few(gone)}."
            )
