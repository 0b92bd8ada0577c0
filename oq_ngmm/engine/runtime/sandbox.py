"""Running the engine without touching the user's own database and datastores."""

import contextlib
import getpass
import os
import site
import sqlite3
import subprocess
import sys
from collections.abc import Iterator, Mapping, MutableMapping, Sequence
from pathlib import Path
from typing import Any


@contextlib.contextmanager
def overridden(entries: MutableMapping[str, Any], values: Mapping[str, Any]) -> Iterator[None]:
    """Give some entries other values for a while, as of `os.environ` or a module's `vars`."""
    before = {name: entries[name] for name in values if name in entries}
    entries.update(values)
    try:
        yield
    finally:
        for name in values:
            entries.pop(name, None)
        entries.update(before)


def _local_database() -> dict[str, str]:
    """The environment in which the engine opens its database itself, and calls no server.

    It always calls one for a user called openquake. It asks `getpass` for the name, which reads LOGNAME first.
    """
    environment = {"OQ_DATABASE": "127.0.0.1"}
    if getpass.getuser() == "openquake":
        environment["LOGNAME"] = "openquake-ngmm"
    return environment


@contextlib.contextmanager
def private_engine(folder: Path) -> Iterator[None]:
    """In this process: a database and datastores in `folder`, and no workers."""
    from openquake.commonlib import dbapi
    from openquake.server.db import actions

    folder.mkdir(parents=True, exist_ok=True)
    path = folder / "db.sqlite3"
    database = dbapi.Db(
        sqlite3.connect, str(path), isolation_level=None, detect_types=sqlite3.PARSE_DECLTYPES
    )
    database("PRAGMA synchronous = OFF")
    environment = _local_database() | {"OQ_DATADIR": str(folder), "OQ_DISTRIBUTE": "no"}
    with overridden(os.environ, environment), overridden(vars(dbapi), {"db": database}):
        if not database("SELECT name FROM sqlite_master WHERE name='job'"):
            actions.upgrade_db(database)
        try:
            yield
        finally:
            database.close()


def private_environment(folder: Path) -> dict[str, str]:
    """For a child `oq`: a home of its own in `folder`, since the database's path starts from there."""
    (folder / "oqdata").mkdir(parents=True, exist_ok=True)
    settings = folder / "private.cfg"  # overrules an installation's own, which may name a shared database
    settings.write_text("[dbserver]\nhost = 127.0.0.1\nfile = ~/oqdata/db.sqlite3\n", "utf-8")
    return {
        **os.environ,
        **_local_database(),
        "OQ_CONFIG_FILE": str(settings),
        "PYTHONUTF8": "1",
        "PYTHONUSERBASE": site.getuserbase(),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache")),
        "HOME": str(folder),
        "USERPROFILE": str(folder),
        "OQ_DATADIR": str(folder / "oqdata"),
        "CI": "true",  # or the engine asks its makers' server for the latest version
    }


def run_oq(
    arguments: Sequence[object], folder: Path, cwd: Path | None = None, **environment: str
) -> subprocess.CompletedProcess[str]:
    """Run the stock `oq` command with its home in `folder`, and return its output."""
    return subprocess.run(
        [sys.executable, "-m", "openquake.commands", *map(str, arguments)],
        env=private_environment(folder.resolve()) | environment,
        cwd=cwd,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        check=False,
    )
