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


def is_a_condition(node):
    is_negation = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not)
    is_named_so = ast.unparse(node).startswith(("bool(", "any(", "is_", "has_"))
    return isinstance(node, ast.Compare | ast.BoolOp) or is_negation or is_named_so


def test_no_text_or_list_is_multiplied_by_a_condition():
    found = [
        f"{path}:{node.lineno}"
        for path, tree in MODULES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult) and is_a_condition(node.right)
        if isinstance(node.left, ast.List | ast.JoinedStr) or isinstance(getattr(node.left, "value", 0), str)
    ]
    assert found == []
