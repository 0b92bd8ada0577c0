import pytest

from oq_ngmm import load
from oq_ngmm.fitting import fit
from support import synthetic
from support.bayes import TRUNCATED


def _through_a_bundle(tmp_path_factory, table, method, config):
    path = tmp_path_factory.mktemp(method) / "model.h5"
    fit(table, synthetic.BACKBONE, method=method, config=config).save(path)
    return load(path)


@pytest.fixture(scope="session")
def table():
    """168 records at two periods."""
    return synthetic.records(events=14, stations=24, per_event=12, spread=0.6)


@pytest.fixture(scope="session")
def integrated(table, tmp_path_factory):
    return _through_a_bundle(tmp_path_factory, table, "integrate", {})


@pytest.fixture(scope="session")
def sampled(table, tmp_path_factory):
    """0.2 s alone."""
    config = {"stan": {"resume": False}}
    return _through_a_bundle(tmp_path_factory, table.drop(columns="res_SA(1.0)"), "stan", config)


@pytest.fixture(scope="session")
def truncated(table, tmp_path_factory):
    return _through_a_bundle(tmp_path_factory, table, "stan", TRUNCATED)
