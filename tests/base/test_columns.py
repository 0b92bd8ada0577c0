"""The command and Python hold a scenario to the same table of columns."""

import re

import numpy as np
import pandas as pd
import pytest

from oq_ngmm import InputError
from oq_ngmm.base.columns import PARAMETERS
from oq_ngmm.fitting.correlation import residuals_from_frame
from oq_ngmm.fitting.flatfile import scenarios_from_frame
from oq_ngmm.fitting.flatfile.layouts import ALIASES
from oq_ngmm.geometry.scenarios import Scenarios
from oq_ngmm.tables import Table
from oq_ngmm.tables.canonical import checked_scenarios
from support import synthetic

ROW = synthetic.scenario((-118.2, 34.1), (-118.0, 34.0)) | {"cpLon": -118.2, "cpLat": 34.1}
ROW |= {"rupLon": -118.2, "rupLat": 34.1}
IMPOSSIBLE = {
    **dict.fromkeys(("eqLat", "staLat", "cpLat", "rupLat"), 118.2),
    **dict.fromkeys(("eqLon", "staLon", "cpLon", "rupLon", "rake"), 400),
    **dict.fromkeys(("Rrup", "Rjb", "Rx", "Ry0", "repi", "rhypo", "length", "Z1pt0"), 34_000),
    **dict.fromkeys(("Zhyp", "Ztor", "Zmid", "width", "Z2pt5"), 2000),
    "mag": 10.5,
    "Vs30": 7600,
    "dip": 120,
}


def median(table):
    return table.get("ln_median", [np.nan])[0]


@pytest.fixture
def answers(small_model, small_bundle, cli, tmp_path):
    """The command's and Python's medians for a scenario, or their errors without the place."""

    def both(**changes):
        frame, path, out = pd.DataFrame([ROW | changes]), tmp_path / "in.csv", tmp_path / "out.csv"
        frame.to_csv(path, index=False)
        outcome = cli("predict", small_bundle, path, "--imt", "SA(1.0)", "-o", out)
        command = outcome.err.splitlines()[-1] if outcome.code else median(pd.read_csv(out))
        try:
            python = median(small_model.predict(frame, "SA(1.0)"))
        except InputError as error:
            python = str(error)
        place = r"^(Error: \S+in.csv(, line 2)?|the table, row 0): "
        return [re.sub(place, "", x) if isinstance(x, str) else f"{x:.9f}" for x in (command, python)]

    return both


def test_every_column_with_a_range_is_tried():
    assert set(IMPOSSIBLE) == {name for name, column in PARAMETERS.items() if np.isfinite(column.high)}


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [name for name in IMPOSSIBLE if name != "length"]
)  # it stops only what reads it
def test_the_command_and_python_give_one_answer(name, answers, small_model):
    for value, problem in ((IMPOSSIBLE[name], "outside"), ("deep", "not a number"), (np.inf, "not a number")):
        command, python = answers(**{name: value})
        assert command == python and python.startswith(f"{name} is ") and problem in python
        with pytest.raises(InputError, match=f"{name} is .*{problem}"):
            small_model.covariance(pd.DataFrame([ROW | {name: value}]), "SA(1.0)")
    command, python = answers(**{name: -999})
    assert command == python == answers(**{name: np.nan})[1]


@pytest.mark.parametrize("name", PARAMETERS)
def test_predict_reads_each_column_as_the_reader_does(name):
    named = {} if ALIASES[name] else {name: name}  # a header like `unit` is not read unless it is named
    frame = pd.DataFrame([ROW | {name: value} for value in (-999, -9999.0, "n/a", None)])
    assert checked_scenarios(frame)[name].isna().all()
    assert scenarios_from_frame(frame, columns=named).table[name].isna().all()
    if name not in IMPOSSIBLE:
        frame = pd.DataFrame([ROW | {name: value} for value in (1, "deep", 1e9)])
        assert checked_scenarios(frame)[name].equals(scenarios_from_frame(frame, columns=named).table[name])


def test_a_longitude_from_0_to_360_is_the_same_place(answers):
    assert answers(eqLon=241.8, staLon=242.0) == answers()


def test_the_correlation_reader_has_the_same_range_and_marks():
    frame = pd.DataFrame({"eqid": 1, "residual": 0.1, "epi_dist": [5, 9, 20], "epi_azimuth": 0.0})
    assert residuals_from_frame(frame.assign(Vs30=[15, 5500, -9999])).records == 2
    with pytest.raises(InputError, match=r"Vs30 is 7600, outside 10\.\.6000"):
        residuals_from_frame(frame.assign(Vs30=7600))


def test_a_job_may_hold_what_no_flatfile_does(small_model):
    scenarios = Scenarios({"Vs30": [7600.0], "mag": [10.5]}, small_model.projection)
    assert (scenarios["Vs30"][0], scenarios["mag"][0]) == (7600, 10.5)


def test_a_frames_numbers_are_not_parsed_or_changed(monkeypatch):
    monkeypatch.delattr("oq_ngmm.tables.table.parse_numbers")
    frame = pd.DataFrame({"a": [0.1 + 0.2, -999], "b": pd.array([1, None], "Int64")})
    table = Table.from_frame(frame)
    np.testing.assert_array_equal([table.numbers("a"), table.numbers("b")], [[0.1 + 0.2, -999], [1, np.nan]])
    table.numbers("a")[1] = 0
    assert frame["a"][1] == -999 and table.texts("b").tolist() == ["1", ""]
