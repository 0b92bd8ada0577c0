import os
from dataclasses import dataclass
from pathlib import Path

import pytest

from oq_ngmm.cli.main import run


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
