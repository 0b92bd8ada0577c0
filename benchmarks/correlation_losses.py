"""The demo portfolio's losses under each correlation, from the same earthquakes.

oq-ngmm demo && python benchmarks/correlation_losses.py demo
"""

import re
import shutil
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
from correlation_cost import JB2009, OWN, last_store
from processes import measure, print_header, print_row

YEARS = 200_000
RETURN_PERIODS = (50, 200, 1000, 2000)
CASES = {
    "none": "",
    "JB2009": JB2009,
    "NonErgodic between sites": OWN.splitlines()[0],
    "both NonErgodic": OWN,
}


def main() -> None:
    print_header("correlation", "mean a year", *(f"{years:,} years" for years in RETURN_PERIODS))
    with tempfile.TemporaryDirectory() as name:
        for job in ("site_study", "portfolio"):
            shutil.copytree(Path(sys.argv[1], job), Path(name, job))
        folder = Path(name, "portfolio")
        text = re.sub(
            "ses_per_logic_tree_path = .*",
            f"ses_per_logic_tree_path = {YEARS}",
            (folder / "job.ini").read_text(),
        )
        exposure = pd.read_csv(folder / "exposure.csv")
        value = exposure["structural"] @ exposure["number"]
        assert OWN in text
        for case, lines in CASES.items():
            (folder / "job.ini").write_text(text.replace(OWN, lines))
            measure("openquake.commands", ["run", "job.ini"], folder)
            with h5py.File(last_store(folder)) as store:
                losses = np.sort(store["risk_by_event/loss"][:].astype(float))[::-1] / value
                years = YEARS * len(store["weights"])  # the branches' events together
            at_periods = (f"{losses[years // period - 1]:.1%}" for period in RETURN_PERIODS)
            print_row(case, f"{losses.sum() / years:.3%}", *at_periods)


if __name__ == "__main__":
    main()
