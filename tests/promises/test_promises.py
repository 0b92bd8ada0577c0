"""Nothing that a release offered is lost. record.py wrote the lists, from the release itself."""

import hashlib
from pathlib import Path
from typing import Annotated, TypedDict, Unpack

import pytest
import typer

from support import offers, outputs
from support.offers import lost

RELEASES = sorted(Path(__file__).parent.glob("release_*"))
BUNDLES = Path(__file__).parents[1] / "bundle"
NOT_YET_OFFERED = {("release_0_2", "site_and_spectra")}


def promised(name):
    lists = [release / f"{name}.txt" for release in RELEASES if (release.name, name) not in NOT_YET_OFFERED]
    lines = [line for path in lists for line in path.read_text("utf-8").splitlines()]
    assert lines
    return lines


@pytest.mark.parametrize("name", ["python_names", "class_members", "commands", "fit_toml"])
def test_every_released_name_argument_flag_and_key_is_still_taken(name):
    assert lost(promised(name), set(getattr(offers, name)())) == []


@pytest.mark.slow
@pytest.mark.parametrize("name", ["bundles", "flatfiles", "hazard", "site_and_spectra", "correlation"])
def test_every_released_json_key_file_and_column_is_still_written(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert lost(promised(name), set(getattr(outputs, f"of_{name}")())) == []


def test_the_frozen_bundles_and_their_predictions_are_as_released():
    digests = {name: digest for digest, name in map(str.split, promised("frozen_files"))}
    assert {"format_1/marginal.h5", "scheme_2/full.h5", "scheme_2/full.csv", "scheme_3/full.h5"} <= set(
        digests
    )
    assert {name: hashlib.sha256((BUNDLES / name).read_bytes()).hexdigest() for name in digests} == digests


# The guard itself notices each kind of loss, and lets additions pass.


@pytest.mark.parametrize(
    ("later", "losses"),
    [
        (lambda path, imt="PGA", extra=0, *, seed=42, more=1: 0, []),
        (lambda path="model.h5", imt="PGA", seed=42: 0, []),
        (lambda path, imt="PGA": 0, ["f defaults to seed=42", "f takes seed"]),
        (lambda path, imt="PGA", *, seed=1: 0, ["f defaults to seed=42"]),
        (lambda path, extra=0, imt="PGA", *, seed=42: 0, ["f has imt in place 2"]),
        (lambda path, /, imt="PGA", *, seed=42: 0, ["f takes path"]),
        (lambda path, imt="PGA", *, seed=42, extra: 0, ['f needs only: ["path"]']),
    ],
)
def test_a_change_to_a_function_that_would_break_a_call_is_noticed(later, losses):
    released = set(offers.of_call("f", lambda path, imt="PGA", *, seed=42: 0))
    assert lost(released, set(offers.of_call("f", later))) == losses


def test_a_lost_typed_keyword_attribute_or_method_is_noticed():
    class Fewer(TypedDict):
        seed: int

    class More(Fewer):
        stream: int

    class Later:
        def predict(self, **options: Unpack[Fewer]): ...

    class Released:
        def __init__(self):
            self.imts = []

        def predict(self, **options: Unpack[More]): ...

        def save(self): ...

    assert lost(set(offers.of_members("M", Released)), set(offers.of_members("M", Later))) == [
        "M has the attribute imts",
        "M.predict() takes stream",
        "M.save() needs only: []",
    ]


def test_a_flag_that_is_lost_or_no_longer_repeats_is_noticed():
    def released(imt: Annotated[list[str] | None, typer.Option("--imt", "-i")] = None): ...
    def later(imt: Annotated[str | None, typer.Option("--imt")] = None, seed: int = 42): ...

    def offered(function):
        app = typer.Typer(add_completion=False)
        app.command()(function)
        return set(offers.of_command("c", typer.main.get_command(app)))

    assert lost(offered(released), offered(later)) == ["c has the option -i", "c may repeat --imt"]


@pytest.mark.parametrize(
    ("name", "released", "later", "loss"),
    [
        ("t.csv", "imt,mean\n", "imt,median,sd\n", "t has the column mean"),
        ("t.json", '{"imts": {"PGA": [{"sd": 1}]}}', '{"imts": {"PGV": [{}]}}', "t has the key imts.*[].sd"),
    ],
)
def test_a_lost_column_or_json_key_is_noticed(name, released, later, loss, tmp_path):
    def offered(text):
        (tmp_path / name).write_text(text)
        return set(outputs.of_file("t", tmp_path / name))

    assert lost(offered(released), offered(later)) == [loss]
