"""The manual as a site, opened from a folder with no network."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from support.browser import opened_offline

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    pytest.importorskip("mkdocs", reason="The site needs the extra `docs`.")
    folder = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "mkdocs", "build", "--site-dir", folder]
    subprocess.run(command, cwd=Path(__file__).parents[2], check=True)
    return folder


def test_search_finds_a_word_with_no_server(site, tmp_path):
    page = opened_offline((site / "index.html").as_uri() + "?q=hinges", tmp_path)
    assert re.search(r'href="[^"]*glossary.html[^"]*" class="md-search-result__link"', page)


def test_equations_are_typeset(site, tmp_path):
    page = opened_offline((site / "models.html").as_uri(), tmp_path)
    assert "<math" in page and "```" not in page


def test_the_reference_gives_a_functions_arguments_and_its_example_as_code(site):
    page = (site / "api/oq_ngmm.fitting.html").read_text("utf-8")
    validate = page.partition('id="oq_ngmm.fitting.validation.validate"')[2].partition("<h2")[0]
    assert "what is held out whole" in validate and '<span class="gp">&gt;&gt;&gt; ' in validate
