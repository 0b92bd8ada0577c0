"""Messages name flags in the command, and keywords in Python."""

import ast
import dataclasses
import re
import typing
from pathlib import Path

import pandas as pd
import pytest

from oq_ngmm import InputError
from oq_ngmm.base import errors
from oq_ngmm.base.errors import worded
from oq_ngmm.fitting import read_flatfile
from oq_ngmm.fitting.flatfile.options import FlatfileKeywords, FlatfileOptions
from support import offers


@pytest.mark.parametrize(
    ("written", "read"),
    [
        ('Give --column "SA(0.2)=NAME".', "Give columns={'SA(0.2)': 'NAME'}."),
        ("Give --column a=NAME --column b=NAME.", "Give columns={'a': 'NAME', 'b': 'NAME'}."),
        ("Around --region=-5,30,15.5,50.", "Around region=(-5,30,15.5,50)."),
        ("--method stan needs CmdStan", "method='stan' needs CmdStan"),
        ("--folds is 9, so lower --min-records.", "`folds` is 9, so lower `min_records`."),
        ("Give --ml-as-mw to let ML stand", "Give ml_as_mw=True to let ML stand"),
        ("(--units cm/s2), or --by-event", "(units='cm/s2'), or by_event=True"),
        ("Run `oq-ngmm fit --seed 1` on a--set.csv", "Run `oq-ngmm fit --seed 1` on a--set.csv"),
    ],
)
def test_a_flag_becomes_its_keyword(written, read):
    assert str(InputError(written)) == read


ROOT = Path(__file__).parents[2]
OF_THE_COMMAND_ALONE = {
    *("--version", "--debug", "--json", "--output", "--dropped", "--covariance"),
    *("--gsim", "--rupture", "--epicentre", "--predictions", "--report"),
}
OF_OTHERS = {"--help", "--hc", "--exports"}  # Typer's and the engine's


@pytest.fixture(scope="module")
def flags():
    """Each flag of any command, and whether it is a "switch" or an "option" that takes a value."""
    found = re.findall(r"has the (switch|option) (--\S+)", "\n".join(offers.commands()))
    return {flag: kind for kind, flag in found}


def flags_in(source):
    """Those in a module's texts, as Python's user reads them. A flag that is completed at run time is left out."""
    tree = ast.parse(source)
    docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    constants = [node for node in ast.walk(tree) if isinstance(node, ast.Constant) and node not in docstrings]
    texts = [worded(node.value) for node in constants if isinstance(node.value, str)]
    pattern = re.compile(r"`[^`]*`?|(?<![\w-])(--[a-z][\w-]*\w)(?![\w-])")
    return {flag for text in texts for flag in pattern.findall(text) if flag}


def test_every_flag_has_a_keyword_or_is_the_commands_alone(flags):
    assert {flag for flag in flags if worded(flag) == flag} == OF_THE_COMMAND_ALONE


def test_each_flag_becomes_a_keyword_that_a_public_function_takes(flags):
    keywords = set(re.findall(r"\(\) takes (\w+)$", "\n".join(offers.python_names()), re.MULTILINE))
    for flag in flags.keys() - OF_THE_COMMAND_ALONE:
        shape = r"(\w+)=True" if flags[flag] == "switch" else r"`(\w+)`"
        assert re.fullmatch(shape, worded(flag))[1] in keywords, flag


def test_a_mistyped_flag_in_a_message_is_noticed():
    assert flags_in('warn(f"Lower --min-record to {n}, or give --seed 1.")') == {"--min-record"}


def test_no_message_names_a_flag_that_does_not_exist_or_that_is_left_unworded():
    paths = [*(ROOT / "oq_ngmm").rglob("*.py"), *(ROOT / "fitting").rglob("*.py")]
    left = {path: flags_in(path.read_text("utf-8")) - OF_THE_COMMAND_ALONE - OF_OTHERS for path in paths}
    assert {path: flags for path, flags in left.items() if flags} == {}


def test_the_list_of_flags_to_word_has_none_that_is_gone(flags):
    listed = f"{errors._SWITCHES}|{errors._OTHERS}".split("|")
    assert {f"--{name}" for name in listed} == flags.keys() - OF_THE_COMMAND_ALONE


def test_the_command_names_the_flag_and_python_the_keyword(cli):
    assert "--min-records is 0" in cli("check", "any.csv", "--min-records", "0").err
    with pytest.raises(InputError, match="`min_records` is 0"):
        read_flatfile("any.csv", min_records=0)


def test_a_mistyped_keyword_is_named_with_the_nearest(small_model):
    with pytest.raises(TypeError, match=r"read_flatfile has no keyword 'min_magnitude'\. Is it 'min_mag'"):
        read_flatfile("any.csv", min_magnitude=4)
    with pytest.raises(InputError, match=r"predict has no keyword 'sead'\. Is it 'seed'"):
        small_model.predict(pd.DataFrame(), sead=1)


def test_the_readers_typed_keywords_are_its_options():
    fields = {field.name: field.type for field in dataclasses.fields(FlatfileOptions)}
    assert typing.get_type_hints(FlatfileKeywords) == fields
