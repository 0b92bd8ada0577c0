"""What a job gave to a study: its sites' parameters, and its files."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

from oq_ngmm.base.files import sha256_of
from oq_ngmm.engine.jobs.job import Job


def site_parameters(job: Job) -> pd.DataFrame:
    """A row for each site: its Vs30, and whatever else the job's GSIMs, labels and amplification functions read."""
    sites = job.parts[0].sites.array
    gsims = {gsim for part in job.parts for _, _, by_gsim in part.groups for gsim in by_gsim}
    read = {name for gsim in gsims for name in gsim.REQUIRES_SITES_PARAMETERS} - {"lon", "lat"}
    if job.settings.amplification:
        read.add("ampcode")
    if job.given.get("site_labels"):
        read.add("ilabel")
    table = pd.DataFrame(index=range(len(sites)))
    for name in dict.fromkeys(["vs30", *sorted(read)]):
        if name in sites.dtype.names:
            values = sites[name]
            table[name] = np.char.decode(values, "utf-8", "replace") if values.dtype.kind == "S" else values
    return table


def file_checksums(job: Job, scratch: Path) -> dict[str, str]:
    """The SHA-256 of each file that the engine lists as the job's, by its path from the job's folder.

    `scratch` holds the tree that the engine was given in place of the job's own.
    """
    from openquake.commonlib import readinput

    inputs = job.given["inputs"]
    listed = [path for part in job.parts for path in readinput.get_input_files(part.parameters)]
    listed += [inputs[name] for name in ("job_ini", "gsim_logic_tree") if name in inputs]
    folder = os.path.abspath(job.given["base_path"])
    found = {}
    for path in {Path(os.path.abspath(each)) for each in listed}:
        if path.is_file() and not path.is_relative_to(os.path.abspath(scratch)):
            name = path.relative_to(folder) if path.is_relative_to(folder) else path
            found[name.as_posix()] = sha256_of(path)
    return dict(sorted(found.items()))
