"""Every job parameter has a known fate in `hazard`."""

import pytest
from openquake.commonlib.oqvalidation import OqParam
from openquake.hazardlib import valid

from oq_ngmm import NgmmWarning
from oq_ngmm.engine.jobs import parameters

pytestmark = pytest.mark.engine


def test_the_engine_has_no_parameter_or_input_without_a_fate():
    names = [name for name, value in vars(OqParam).items() if isinstance(value, valid.Param)]
    assert len(names) > 100
    assert [
        name for name in (*names, *OqParam.KNOWN_INPUTS, *OqParam.ALIASES) if not parameters.has_a_fate(name)
    ] == []


def test_no_parameter_has_two_fates():
    lists = parameters.HONOURED, parameters.NO_BEARING, parameters.REFUSED, parameters.WARNED
    assert len(set().union(*lists)) == sum(map(len, lists))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("postproc_func", "disagg_by_rel_sources.main"),
        ("max", "true"),
        ("std", "true"),
        ("of_next_year", "3"),
    ],
)
def test_what_is_left_out_or_unknown_is_warned_of_by_name(name, value):
    with pytest.warns(NgmmWarning, match=rf"\b{name}\b") as caught:
        parameters.check_parameters(
            {"calculation_mode": "classical", "inputs": {}, "max": "false", name: value}, False
        )
    assert len(caught) == 1
