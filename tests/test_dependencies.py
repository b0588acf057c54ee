"""pyproject.toml declares each library that the product imports."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

ROOT = Path(__file__).parents[1]


def canonical(requirement):
    return re.match(r"[\w-]+", requirement)[0].lower().replace("_", "-")


def test_every_imported_library_is_declared():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    packages, project = (
        settings["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"],
        settings["project"],
    )
    imported = set()
    for path in (path for package in packages for path in (ROOT / package).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module)
    libraries = {name.partition(".")[0] for name in imported} - {*packages, *sys.stdlib_module_names}
    providers = packages_distributions()
    needed = {canonical(providers.get(name, [name])[0]) for name in libraries}
    extras = project["optional-dependencies"]
    declared = set(map(canonical, project["dependencies"] + extras["dask"] + extras["s3"]))
    assert "numba" in needed and needed - declared == set()
