"""What MkDocs needs to build the site from the same Markdown that is read in the repository."""

import ast
import posixpath
import re
import shutil
import textwrap
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.plugins import event_priority
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[2]
API = ROOT / "build/api"
PACKAGES = (
    "oq_ngmm",
    "oq_ngmm.fitting",
    "oq_ngmm.report",
    "oq_ngmm.correlation",
    "oq_ngmm.fitting.correlation",
)
OUTSIDE = {
    "README.md": "index.md",
    "CONTRIBUTING.md": "contributing.md",
    "demo_jobs/README.md": "demo-jobs.md",
    "CITATION.cff": "CITATION.txt",
    "LICENSE": "LICENSE.txt",
    "oq_ngmm/correlation/NOTICE": "NOTICE.txt",
}
"""Files of the repository that are not under docs/, and their names in the site."""

_LINK = re.compile(r"(?<=\]\()(?!\w+:|#)[^)#\s]+")
_EQUATION = re.compile(r"^```math\n(.*?)^```$", re.MULTILINE | re.DOTALL)
_BARE_EXAMPLE = re.compile(r'\n\n( +)(>>> (?:(?!""").)*?)(?=\n\1""")', re.DOTALL)


def _under_heading(example: re.Match[str]) -> str:
    """mkdocstrings shows a doctest as code only in a section called Examples."""
    return f"\n\n{example[1]}Examples:\n" + textwrap.indent(example[1] + example[2], "    ")


@event_priority(100)
def on_config(config: MkDocsConfig) -> None:
    """Copy the source, with fitting/ where it is imported from. It is only read, so no engine is needed."""
    shutil.rmtree(API, ignore_errors=True)
    for folder, target in ("oq_ngmm", "oq_ngmm"), ("fitting", "oq_ngmm/fitting"):
        shutil.copytree(ROOT / folder, API / target, ignore=shutil.ignore_patterns("__pycache__"))
    for module in API.rglob("*.py"):
        text = _BARE_EXAMPLE.sub(_under_heading, module.read_text("utf-8"))
        module.write_text(text.replace(" Example:\n", " Examples:\n"), "utf-8")


def _api_page(package: str) -> str:
    """Each name that the package offers, from the module that defines it."""
    folder = API.joinpath(*package.split("."))
    listing = ast.parse(max(folder.glob("__init__.py*")).read_text("utf-8"))
    imports = [node for node in listing.body if isinstance(node, ast.ImportFrom)]
    paths = {name.name: f"{node.module}.{name.name}" for node in imports for name in node.names}
    order = sorted(paths, key=lambda name: (name.isupper(), name[0].isupper(), name))
    about = ast.get_docstring(ast.parse((folder / "__init__.py").read_text("utf-8"))) or ""
    return "\n\n".join([f"# {package}", about, *(f"::: {paths[name]}" for name in order)])


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the pages that stand elsewhere in the repository, and those of the API."""
    for source, name in OUTSIDE.items():
        files.append(File.generated(config, name, abs_src_path=str(ROOT / source)))
    for package in PACKAGES:
        files.append(File.generated(config, f"api/{package}.md", content=_api_page(package)))
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    """Lead the repository's links to the site's pages, and typeset equations as MathML, which needs no script."""
    name = page.file.src_uri
    source = {ours: theirs for theirs, ours in OUTSIDE.items()}.get(name, f"docs/{name}")

    def in_site(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(posixpath.dirname(source), link[0]))
        target = OUTSIDE.get(target, target.removeprefix("docs/"))
        return posixpath.relpath(f"/{target}", posixpath.dirname(f"/{name}"))

    markdown = _LINK.sub(in_site, markdown)
    return _EQUATION.sub(
        lambda match: f'<div class="equation">{convert(match[1], display="block")}</div>', markdown
    )
