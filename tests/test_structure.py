"""Rules of the source's structure that import-linter cannot state."""

import ast
from pathlib import Path

ROOT = Path(__file__).parents[1]
MODULES = {
    path.relative_to(ROOT): ast.parse(path.read_text(encoding="utf-8"))
    for package in ("flows", "tasks", "reports", "data_lake", "volengine")
    for path in (ROOT / package).rglob("*.py")
}


def private_names_defined(tree):
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            names.add(node.name)
        elif isinstance(node, ast.Attribute | ast.Name) and isinstance(node.ctx, ast.Store):
            names.add(node.attr if isinstance(node, ast.Attribute) else node.id)
    return {name for name in names if name.startswith("_") and not name.endswith("__")}


def test_no_module_uses_the_private_names_of_another():
    defined = {path: private_names_defined(tree) for path, tree in MODULES.items()}
    anywhere, trespasses = set().union(*defined.values()), []
    for path, tree in MODULES.items():
        used = {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
        used |= {node.name for node in ast.walk(tree) if isinstance(node, ast.alias)}
        trespasses += [f"{path}: {name}" for name in used & anywhere - defined[path]]
    assert trespasses == []


def test_no_two_classes_share_a_name():
    places = {}
    for path, tree in MODULES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ClassDef):
                places.setdefault(node.name, []).append(str(path))
    assert {name: paths for name, paths in places.items() if len(paths) > 1} == {}
