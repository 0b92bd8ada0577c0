"""The manual's commands and examples run as written: each page's `sh` and `python` blocks, in order."""

import doctest
import importlib
import pkgutil
import re
from pathlib import Path

import pytest
import typer

import oq_ngmm
from oq_ngmm.cli.main import build_app
from support.engine import copy_job, edit_job, write_tree
from support.manual import BLOCK, DOWNLOAD, ROOT, public_file, run_examples

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
# The tutorial has a test of its own, which holds its numbers too.
WITH_EXAMPLES = [page for page in PAGES if BLOCK.search(page.read_text()) and page.name != "tutorial.md"]


def label(page):
    return str(page.relative_to(ROOT))


@pytest.mark.slow
@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=label)
def test_a_pages_examples_run(page, data, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in DOWNLOAD.findall("".join(each.read_text() for each in PAGES)):
        if name not in DOWNLOAD.findall(page.read_text()):
            Path(name).symlink_to(public_file(data, name))
    for job in copy_job(ROOT / "demo_jobs", tmp_path / "demo").glob("*/job.ini"):
        edit_job(job, area_source_discretization=40)
    write_tree(tmp_path / "demo/site_study/gmpe_logic_tree.xml", ["BooreEtAl2014"])  # the demo writes one too
    run_examples(page, data, cli)


@pytest.mark.parametrize("page", PAGES, ids=label)
def test_a_pages_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.slow
def test_the_examples_in_docstrings_hold():
    names = [each.name for each in pkgutil.walk_packages(oq_ngmm.__path__, "oq_ngmm.")]
    fitting = importlib.import_module("oq_ngmm.fitting")
    names += [each.name for each in pkgutil.walk_packages(fitting.__path__, "oq_ngmm.fitting.")]
    results = [doctest.testmod(importlib.import_module(name)) for name in names]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0


@pytest.mark.parametrize("package", ["oq_ngmm", "oq_ngmm.fitting", "oq_ngmm.report"])
def test_every_public_name_loads_and_is_in_the_manual(package):
    module, manual = importlib.import_module(package), (ROOT / "docs/python.md").read_text()
    assert [
        name for name in module.__all__ if getattr(module, name) is None or f"`{name}" not in manual
    ] == []


def commands(group, path=()):
    for name, command in group.commands.items():
        yield from commands(command, (*path, name)) if hasattr(command, "commands") else [(*path, name)]


@pytest.mark.parametrize("path", list(commands(typer.main.get_command(build_app()))), ids=" ".join)
def test_each_commands_help_has_an_example(cli, path):
    assert re.search(rf"Examples?:\s+oq-ngmm\s+{path[0]}", cli(*path, "--help").out)
