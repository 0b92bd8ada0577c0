"""Pages in a real browser."""

import os
import re
import shutil
import subprocess

import pytest

_QUIET = "disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync"


def opened_offline(address, folder):
    """The HTML of a file:// page once its scripts have run. Its console must be silent, and it may ask for nothing."""
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not on PATH.")
    flags = [*_QUIET.split(), "headless", "enable-logging=stderr", "dump-dom", "virtual-time-budget=10000"]
    flags += [
        "host-resolver-rules=MAP * ~NOTFOUND",
        f"user-data-dir={folder}",
        f"log-net-log={folder / 'net.json'}",
    ]
    flags += ["no-sandbox"] * (os.geteuid() == 0)
    command = [browser, *(f"--{flag}" for flag in flags), address]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert ":CONSOLE" not in done.stderr, done.stderr
    # The browser's own requests have no origin. A page's would have the file's, which is "null" or file://.
    assert not re.findall(r'"initiator":"(?:null|file:)', (folder / "net.json").read_text())
    return done.stdout
