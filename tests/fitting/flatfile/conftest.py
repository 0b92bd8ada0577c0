import json
import shlex
from pathlib import Path

import pandas as pd
import pytest

CASES = {
    path.stem: path
    for folder in (Path(__file__).with_name("cases"), Path(__file__).parents[2] / "cases" / "flatfiles")
    for path in folder.glob("*.csv")
}


@pytest.fixture
def check(cli, tmp_path):
    """The outcome of `check --json` for a case or a DataFrame, with its `summary`, `clean` table and `last` row."""

    def call(case, options=""):
        path = CASES[case] if isinstance(case, str) else tmp_path / "given.csv"
        if not isinstance(case, str):
            case.to_csv(path, index=False)
        outcome = cli("check", path, *shlex.split(options), "--json", "-o", tmp_path / "clean.csv")
        if outcome.code == 0:
            outcome.summary = json.loads(outcome.out)
            outcome.clean = pd.read_csv(tmp_path / "clean.csv")
            outcome.last = outcome.clean.iloc[-1]
        return outcome

    return call


@pytest.fixture
def frame():
    """Six consistent records of two events at three stations."""
    return pd.DataFrame(
        {
            "eqid": ["a", "a", "a", "b", "b", "b"],
            "ssn": ["01", "02", "03"] * 2,
            "mag": [5.0] * 3 + [6.0] * 3,
            "eqLat": [42.0] * 3 + [43.0] * 3,
            "eqLon": 13.0,
            "staLat": [42.1, 42.3, 42.8] * 2,
            "staLon": 13.0,
            "Rrup": [14.0, 34.0, 89.0, 100.0, 78.0, 24.0],
            "Vs30": [300.0, 500.0, 800.0] * 2,
            "PGA": [0.08, 0.02, 0.003, 0.015, 0.02, 0.07],
        }
    )
