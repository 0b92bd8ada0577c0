"""How the time and memory of reading a flatfile grow with its rows.

Run: python benchmarks/reading.py [ROWS ...]
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from oq_ngmm.fitting.flatfile import read_flatfile
from oq_ngmm.fitting.flatfile.rough import rough_ln_pga
from oq_ngmm.geometry.estimates import great_circle_km

PERIODS = (0.05, 0.1, 0.2, 0.3, 0.5, 1.0, 2.0, 3.0, 5.0)


def write_flatfile(path: Path, rows: int) -> None:
    """Synthetic records in 21 columns, about 50 an event and 20 a station."""
    rng = np.random.default_rng(rows)
    events = rng.uniform((3.5, 38, 10), (7, 42, 15), (rows // 50 + 1, 3))
    stations = rng.uniform((200, 38, 10), (1000, 42, 15), (rows // 20 + 1, 3))
    eqid, ssn = rng.integers(len(events), size=rows), rng.integers(len(stations), size=rows)
    (mag, eq_lat, eq_lon), (vs30, sta_lat, sta_lon) = events[eqid].T, stations[ssn].T
    rjb = great_circle_km(eq_lon, eq_lat, sta_lon, sta_lat)
    frame = pd.DataFrame({"eqid": eqid, "ssn": ssn, "mag": mag, "eqLat": eq_lat, "eqLon": eq_lon})
    frame = frame.assign(staLat=sta_lat, staLon=sta_lon, Rrup=np.hypot(rjb, 8), Rjb=rjb, Vs30=vs30, Zhyp=8.0)
    for imt in ("PGA", *(f"SA({period})" for period in PERIODS)):
        motions = np.exp(rough_ln_pga(mag, rjb) + rng.normal(0, 0.5, rows))
        frame[imt] = np.where(rng.random(rows) < 0.1, np.nan, motions)
    frame.to_csv(path, index=False, float_format="%.6g")


def peak_mb() -> float:
    """The most memory that this process has held."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1024**2 if sys.platform == "darwin" else 1024
    )


def measure(path: Path, warm_up: Path) -> tuple[float, float, float]:
    """CPU seconds and MB of peak memory that reading adds, and the seconds of pandas.read_csv."""
    warnings.simplefilter("ignore")
    read_flatfile(warm_up)
    before_mb, start = peak_mb(), time.process_time()
    read_flatfile(path)
    seconds, memory_mb = time.process_time() - start, peak_mb() - before_mb
    start = time.process_time()
    pd.read_csv(path)
    return seconds, memory_mb, time.process_time() - start


def main() -> None:
    """Print one row a size, each measured in a new process."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", type=int, default=[50_000, 500_000])
    sizes = parser.parse_args().rows
    print("| rows | file, MB | CPU, s | × first | memory, MB | × first | time ÷ pandas.read_csv |")
    print("|---|---|---|---|---|---|---|")
    spawn = multiprocessing.get_context("spawn")
    first = None
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool,
    ):
        path, warm_up = Path(folder, "records.csv"), Path(folder, "warm_up.csv")
        write_flatfile(warm_up, 100)
        for rows in sizes:
            pool.submit(write_flatfile, path, rows).result()
            seconds, memory_mb, pandas_seconds = pool.submit(measure, path, warm_up).result()
            first = first or (seconds, max(memory_mb, 0.1))
            print(
                f"| {rows:,} | {path.stat().st_size / 1024**2:.0f} | {seconds:.2f} "
                f"| {seconds / first[0]:.1f} "
                f"| {memory_mb:.0f} | {memory_mb / first[1]:.1f} | {seconds / pandas_seconds:.1f} |"
            )


if __name__ == "__main__":
    main()
