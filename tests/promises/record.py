"""Write down all that a release offers, for test_promises.py to hold later ones to.

Run it once for each release, with the Python of an environment that has that release installed:

    RELEASE/.venv/bin/python tests/promises/record.py tests/promises/release_0_3

release_0_2 is of commit 65c78d6, and release_0_3 of the commit that added it.
A list is never edited: a line that fails is a broken promise.
"""

import contextlib
import hashlib
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import oq_ngmm
from support import offers, outputs

SURVEYS = (
    offers.python_names,
    offers.class_members,
    offers.commands,
    offers.fit_toml,
    outputs.of_bundles,
    outputs.of_flatfiles,
    outputs.of_hazard,
    outputs.of_site_and_spectra,
    outputs.of_correlation,
)


def frozen_files():
    """The digests of the frozen bundles in the release's own checkout, as `sha256sum` writes them."""
    folder = Path(oq_ngmm.__file__).parents[1] / "tests/bundle"
    paths = sorted(folder.glob("*/*.*"))
    return [
        f"{hashlib.sha256(path.read_bytes()).hexdigest()}  {path.relative_to(folder).as_posix()}"
        for path in paths
        if path.suffix in (".h5", ".csv")
    ]


def record(folder):
    lists = {"frozen_files": frozen_files()}
    for survey in SURVEYS:
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            lists[survey.__name__.removeprefix("of_")] = sorted(set(survey()))
    folder.mkdir(exist_ok=True)
    for name, lines in lists.items():
        (folder / f"{name}.txt").write_text("".join(f"{line}\n" for line in lines), "utf-8")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
