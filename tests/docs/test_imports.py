"""import-linter forbids cycles among siblings. This forbids the rest: those through a package's own names."""

import ast
from pathlib import Path

ROOT = Path(__file__).parents[2]


def folder_of(package):
    parts = package.split(".")
    return ROOT.joinpath(*(parts[1:] if parts[1:2] == ["fitting"] else parts))


def names_from_above(source, folder):
    """What a module in `folder` takes from the `__init__` of a package that it is in, which may import it in turn."""
    found = []
    for node in ast.walk(ast.parse(source)):
        if not isinstance(node, ast.ImportFrom) or not node.module.startswith("oq_ngmm"):
            continue
        package = folder_of(node.module)
        if folder.is_relative_to(package) or node.module == "oq_ngmm":
            modules = {path.stem for path in package.iterdir()}
            found += [alias.name for alias in node.names if alias.name not in modules]
    return found


def test_a_name_from_a_modules_own_package_is_noticed():
    source = "def f():\n    from oq_ngmm.fitting.flatfile import Records, ids\n    from oq_ngmm import load"
    assert names_from_above(source, ROOT / "fitting/flatfile") == ["Records", "load"]
    assert names_from_above(source, ROOT / "fitting/validation") == ["load"]


def test_no_module_takes_a_name_from_a_package_that_it_is_in():
    paths = [*(ROOT / "oq_ngmm").rglob("*.py"), *(ROOT / "fitting").rglob("*.py")]
    found = {path: names_from_above(path.read_text("utf-8"), path.parent) for path in paths}
    assert {path: names for path, names in found.items() if names} == {}
