import gc
import os
from dataclasses import dataclass
from pathlib import Path

import pytest

from oq_ngmm.cli.main import run


def pytest_configure():
    """Search for garbage seldom, as the command does."""
    gc.set_threshold(100_000)


def pytest_collection_finish():
    """The imports are no garbage, and each full search would visit them all."""
    gc.freeze()


@pytest.fixture(scope="module", autouse=True)
def no_garbage_of_earlier_files():
    """What outlives a file, such as numba's compiled code, is not searched again either."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def own_datastores(tmp_path_factory):
    os.environ["OQ_DATADIR"] = str(tmp_path_factory.mktemp("oqdata"))


@pytest.fixture(scope="session")
def data():
    """The folder of public data sets."""
    folder = Path(os.environ.get("OQ_NGMM_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"No test data in {folder}. Name their folder in OQ_NGMM_TEST_DATA.")
    return folder.resolve()


@pytest.fixture(scope="session")
def small_model():
    """type2 at 0.2 s and 1 s, fitted to 336 simulated records around Los Angeles."""
    from oq_ngmm.fitting import fit
    from support import synthetic

    return fit(synthetic.records(), synthetic.BACKBONE)


@pytest.fixture(scope="session")
def small_bundle(small_model, tmp_path_factory):
    path = tmp_path_factory.mktemp("bundle") / "model.h5"
    small_model.save(path)
    return path


@pytest.fixture(scope="session")
def full_records():
    """448 records around Los Angeles, simulated from `full` at 0.2 s and 1 s. Some are unusable at 1 s."""
    from oq_ngmm.fitting import simulate
    from support import full

    table = simulate(full.geometry(events=32), "full", "large", 1, ["SA(0.2)", "SA(1.0)"]).flatfile
    return table.assign(**{"res_SA(1.0)": table["res_SA(1.0)"].mask(table.index % 9 == 0)})


@pytest.fixture(scope="session")
def full_bundle(full_records, tmp_path_factory):
    from oq_ngmm.fitting import fit
    from support import synthetic

    path = tmp_path_factory.mktemp("full") / "model.h5"
    fit(full_records, synthetic.BACKBONE, model="full").save(path)
    return path


@pytest.fixture(scope="session")
def full_model(full_bundle):
    from oq_ngmm import load

    return load(full_bundle)


@dataclass
class Outcome:
    code: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Run oq-ngmm in this process: cli("info", path, "--json")."""

    def call(*arguments):
        capsys.readouterr()
        code = run([str(argument) for argument in arguments])
        return Outcome(code, *capsys.readouterr())

    return call


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"In CI a skip is a failure: {report.longrepr}"
    return report
