"""Read-only folders that are so for root too, which is what CI runs as."""

import contextlib
import ctypes
import os

_VERSION_3 = 0x20080522
_OVERRIDES_PERMISSIONS = 0b110  # CAP_DAC_OVERRIDE and CAP_DAC_READ_SEARCH


@contextlib.contextmanager
def _as_an_ordinary_owner():
    if os.geteuid() != 0:
        yield
        return
    libc = ctypes.CDLL(None)
    header = (ctypes.c_uint32 * 2)(_VERSION_3, 0)
    capabilities = (ctypes.c_uint32 * 6)()
    assert libc.capget(header, capabilities) == 0
    effective = capabilities[0]
    capabilities[0] &= ~_OVERRIDES_PERMISSIONS
    assert libc.capset(header, capabilities) == 0
    try:
        yield
    finally:
        capabilities[0] = effective
        assert libc.capset(header, capabilities) == 0


@contextlib.contextmanager
def read_only(folder):
    folder.chmod(0o555)
    try:
        with _as_an_ordinary_owner():
            yield
    finally:
        folder.chmod(0o755)
