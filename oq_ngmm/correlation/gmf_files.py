"""The two CSV files from which the engine's risk calculators import ground-motion fields."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from oq_ngmm.base.arrays import Floats, compiled
from oq_ngmm.base.errors import InputError, warn
from oq_ngmm.base.files import PathLike, atomic_path
from oq_ngmm.base.folders import check_companion
from oq_ngmm.base.progress import progress
from oq_ngmm.correlation.bundle_fields import BundleSimulation
from oq_ngmm.correlation.fields import FieldSimulation

_COMMA, _POINT, _NEWLINE, _ZERO, _E, _PLUS, _MINUS = b",.\n0E+-"
_STEPS_A_DEGREE = 100_000  # the engine rounds coordinates to five decimals


@compiled
def _format_rows(event: int, motions: Floats, text: NDArray[np.uint8]) -> int:
    """Write "event,site,1.23456E-02,...", a line a site: pandas takes minutes over 10⁸ such lines."""
    powers = 10.0 ** (5 - np.arange(-50, 50))
    at = 0
    for site in range(motions.shape[1]):
        for number in (np.int64(event), np.int64(site)):
            width, rest = 1, int(number)
            while number >= 10**width:
                width += 1
            for place in range(at + width - 1, at - 1, -1):
                text[place], rest = _ZERO + rest % 10, rest // 10
            text[at + width] = _COMMA
            at += width + 1
        for value in motions[:, site]:
            exponent = int(np.floor(np.log10(np.float64(value)))) if value > 0 else 0
            digits = int(value * powers[exponent + 50] + 0.5)
            if digits > 999_999:
                digits, exponent = digits // 10, exponent + 1
            for place in range(at + 6, at + 1, -1):
                text[place], digits = _ZERO + digits % 10, digits // 10
            text[at], text[at + 1], text[at + 7] = _ZERO + digits, _POINT, _E
            text[at + 8] = _MINUS if exponent < 0 else _PLUS
            text[at + 9], text[at + 10] = _ZERO + abs(exponent) // 10, _ZERO + abs(exponent) % 10
            text[at + 11] = _COMMA
            at += 12
        text[at - 1] = _NEWLINE
    return at


def sites_path(path: PathLike) -> Path:
    """Where the sites of a file of fields go: gmfs_sites.csv for gmfs.csv."""
    return Path(path).with_name(f"{Path(path).stem}_sites.csv")


def check_sites_file(path: PathLike) -> None:
    """Refuse to write the sites of a file of fields over a table that is the user's."""
    check_companion(sites_path(path), r"site_id,lon,lat\n0,-?\d+\.\d{5},-?\d+\.\d{5}\n")


def _sites_text(lon: Floats, lat: Floats) -> str:
    taken: dict[tuple[int, int], None] = {}
    east = np.rint(((lon + 180) % 360 - 180) * _STEPS_A_DEGREE).astype(int).tolist()
    north = np.rint(lat * _STEPS_A_DEGREE).astype(int).tolist()
    own, moved = set(zip(east, north, strict=True)), 0
    for x, y in zip(east, north, strict=True):
        if (x, y) in taken:
            moved, step = moved + 1, -1 if y > 0 else 1
            while (x, y) in taken or (x, y) in own:
                y += step
        taken[x, y] = None
    if moved:
        warn(
            f"{moved} sites lie on another, which the engine refuses. In the file of sites each is moved "
            "towards the equator, in steps of 1.1 m, to a free spot. Its motions are those of its true place."
        )
    rows = (f"{i},{x / _STEPS_A_DEGREE:.5f},{y / _STEPS_A_DEGREE:.5f}\n" for i, (x, y) in enumerate(taken))
    return "site_id,lon,lat\n" + "".join(rows)


def write_gmfs(
    simulation: FieldSimulation | BundleSimulation, lon: Floats, lat: Floats, path: PathLike
) -> None:
    """Draw the fields into `path`, and write their sites beside it. A site's id is its row, from 0."""
    check_sites_file(path)
    imts = list(simulation.motions)
    text = np.empty(len(lon) * (24 + 12 * len(imts)), np.uint8)
    with (
        atomic_path(sites_path(path)) as sites,
        atomic_path(path) as scratch,
        scratch.open("wb") as file,
        progress("Drawing fields", simulation.fields) as advance,
    ):
        sites.write_text(_sites_text(lon, lat), "utf-8", newline="\n")
        file.write(",".join(["event_id", "site_id", *(f"gmv_{imt}" for imt in imts)]).encode() + b"\n")
        event = 0
        for block in simulation.blocks():
            for motions in np.stack(list(block.values()), axis=1):
                if not np.isfinite(motions).all():
                    raise InputError("A motion overflows. Are tau and phi in natural logarithms?")
                file.write(text[: _format_rows(event, motions, text)].data)
                event += 1
                advance()
