"""Messages name flags in the command, and keywords in Python."""

import dataclasses
import typing

import pandas as pd
import pytest
import typer.main

from oq_ngmm import InputError
from oq_ngmm.base.errors import worded
from oq_ngmm.cli.main import build_app
from oq_ngmm.fitting import read_flatfile
from oq_ngmm.fitting.flatfile.options import FlatfileKeywords, FlatfileOptions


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


def flags_of(command):
    own = {flag for parameter in command.params for flag in parameter.opts if flag.startswith("--")}
    return own.union(*map(flags_of, getattr(command, "commands", {}).values()))


def test_every_flag_has_a_keyword_or_is_the_commands_alone():
    left = {flag for flag in flags_of(typer.main.get_command(build_app())) if worded(flag) == flag}
    assert left == {
        *("--version", "--debug", "--json", "--output", "--dropped", "--covariance"),
        *("--gsim", "--rupture", "--epicentre", "--predictions"),
    }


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
