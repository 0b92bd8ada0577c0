"""The demo portfolio's losses under each correlation: from the same event set, and in the demo's scenario.

oq-ngmm demo && python benchmarks/correlation_losses.py demo [curve] [scenario]
"""

import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
from correlation_cost import JB2009, OWN, last_store
from processes import measure, print_header, print_row

from oq_ngmm.base.arrays import Floats

YEARS = 200_000
FIELDS = 3000
RETURN_PERIODS = (200, 1000, 2000)
QUANTILES = (0.05, 0.5, 0.95, 0.99)
CASES = {"none": "", "JB2009": JB2009, "NonErgodic, first line": OWN.splitlines()[0], "NonErgodic, both": OWN}


def losses(folder: Path, job: str) -> Iterator[tuple[str, Floats, int]]:
    """For each correlation, the events' losses as shares of the value, and how many branches they come from."""
    exposure = pd.read_csv(folder / "exposure.csv")
    value = exposure["structural"] @ exposure["number"]
    assert OWN in job
    for case, lines in CASES.items():
        (folder / "run.ini").write_text(job.replace(OWN, lines))
        measure("openquake.commands", ["run", "run.ini"], folder)
        with h5py.File(last_store(folder)) as store:
            yield case, store["risk_by_event/loss"][:].astype(float) / value, len(store["weights"])


def curve(folder: Path, job: str) -> None:
    """The branches' events together."""
    print_header("correlation", "mean a year", *(f"{years:,} years" for years in RETURN_PERIODS))
    longer = re.sub("ses_per_logic_tree_path = .*", f"ses_per_logic_tree_path = {YEARS}", job)
    for case, by_event, n_branches in losses(folder, longer):
        years = YEARS * n_branches
        largest_first = np.sort(by_event)[::-1]
        at_periods = (f"{largest_first[years // period - 1]:.1%}" for period in RETURN_PERIODS)
        print_row(case, f"{by_event.sum() / years:.3%}", *at_periods)


def scenario(folder: Path, job: str) -> None:
    """One earthquake, under the same branches."""
    print_header("correlation", "mean", *(f"{share:.0%} fractile" for share in QUANTILES))
    job = re.sub(r"(?m)^(source_model|ses_per|return_periods|\w*investigation_time).*\n", "", job)
    mode = ["scenario_risk", "rupture_model_file = ../scenario/rupture.xml", "max_sites_disagg = 100"]
    mode.append(f"number_of_ground_motion_fields = {FIELDS}")
    for case, by_event, _ in losses(folder, job.replace("event_based_risk", "\n".join(mode))):
        print_row(case, *(f"{loss:.2%}" for loss in (by_event.mean(), *np.quantile(by_event, QUANTILES))))


def main() -> None:
    demo, *parts = sys.argv[1:]
    with tempfile.TemporaryDirectory() as name:
        for job in ("site_study", "scenario", "portfolio"):
            shutil.copytree(Path(demo, job), Path(name, job))
        folder = Path(name, "portfolio")
        for part in (curve, scenario):
            if part.__name__ in parts or not parts:
                part(folder, (folder / "job.ini").read_text())


if __name__ == "__main__":
    main()
