"""The GSIM's options are the same wherever they must be declared again."""

import dataclasses
import inspect
import re
import typing
from pathlib import Path

import pytest
import typer.main

from oq_ngmm import InputError, NonErgodicGMPE
from oq_ngmm.cli.main import build_app
from oq_ngmm.cli.model_options import ModelOptions
from oq_ngmm.prediction.keywords import ModelKeywords
from oq_ngmm.prediction.options import Options

DEFAULTS = {field.name: field.default for field in dataclasses.fields(Options)}
OF_THE_GSIM_ALONE = {"self", "bundle_file", "branch", "bundle_sha256"}
TESTS = Path(__file__).parents[1]


def flags_of(command):
    parameters = typer.main.get_command(build_app()).commands[command].params
    return {parameter.name: parameter for parameter in parameters}


def test_the_gsim_has_the_same_names_and_defaults():
    parameters = inspect.signature(NonErgodicGMPE.__init__).parameters
    declared = {name: each.default for name, each in parameters.items() if name not in OF_THE_GSIM_ALONE}
    assert declared == DEFAULTS


@pytest.mark.parametrize("name", DEFAULTS)
def test_each_argument_of_the_gsim_reaches_its_check(name):
    with pytest.raises(InputError, match=name):
        NonErgodicGMPE(bundle_file=str(TESTS / "bundle/format_1/marginal.h5"), **{name: ["wrong"]})


def test_pythons_keywords_have_the_same_names_and_choices():
    hints = typing.get_type_hints(ModelKeywords)
    assert set(hints) == set(DEFAULTS)
    for name in (name for name, default in DEFAULTS.items() if isinstance(default, str)):
        words = typing.get_args(hints[name])
        with pytest.raises(InputError, match=rf"Choose from: {', '.join(words)}\.$"):
            Options(**{name: "another"})
        assert flags_of("predict")[name].metavar == "|".join(words)


@pytest.mark.parametrize("command", ["predict", "logic-tree", "hazard"])
def test_each_option_is_a_flag_of_its_name_that_leaves_the_default_to_the_options(command):
    flags = flags_of(command)
    assert [field.name for field in dataclasses.fields(ModelOptions)] == list(DEFAULTS)
    assert [flags[name].opts for name in DEFAULTS] == [[f"--{name.replace('_', '-')}"] for name in DEFAULTS]
    assert ModelOptions().keywords() == {}


def test_the_defaults_that_the_help_the_docstring_and_the_manual_state_are_the_real_ones():
    helps = "\n".join(f"{name}: {flag.help}" for name, flag in flags_of("predict").items())
    manual = (TESTS.parent / "docs/openquake.md").read_text("utf-8")
    for text, pattern in (
        (helps, r"^(\w+): .*Default: (\d[\d.]*\d)"),
        (ModelKeywords.__doc__, r"^ +(\w+): .* ([\d.]+) by default"),
        (manual, r"^\| `(\w+)` \| ([\d.]+) \|"),
    ):
        stated = {name: float(value) for name, value in re.findall(pattern, text, re.MULTILINE)}
        assert {"seed", "station_radius", "backbone_tolerance"} <= set(stated)
        assert stated == {name: DEFAULTS[name] for name in stated}
