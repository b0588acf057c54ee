"""Expression graphs. Equal expressions are one node, and arithmetic with 0 and 1 is folded away."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterable
from typing import Any

# A model's step takes symbols when it is compiled, and floats or arrays when it is called from Python.
Value = Any

_nodes: dict[tuple[Any, ...], Node] = {}


class Node:
    """One operation on earlier nodes; a symbol or a constant has a label instead."""

    __slots__ = ("args", "label", "op", "rank")
    __array_ufunc__ = None  # makes NumPy scalars defer to the operators below

    def __init__(self, op: str, args: tuple[Node, ...], label: Any) -> None:
        self.op, self.args, self.label = op, args, label
        # Orders the operands of + and * alike in every process, so that rounding is alike too.
        self.rank: int = zlib.crc32(repr((op, label, [arg.rank for arg in args])).encode())

    def __add__(self, other: Value) -> Node:
        return _add(self, as_node(other))

    def __sub__(self, other: Value) -> Node:
        return _add(self, -as_node(other))

    def __rsub__(self, other: Value) -> Node:
        return _add(as_node(other), -self)

    def __mul__(self, other: Value) -> Node:
        return _multiply(self, as_node(other))

    def __truediv__(self, other: Value) -> Node:
        return _multiply(self, _reciprocal(as_node(other)))

    def __rtruediv__(self, other: Value) -> Node:
        return _multiply(as_node(other), _reciprocal(self))

    def __neg__(self) -> Node:
        if self.op == "constant":
            return as_node(-self.label)
        return self.args[0] if self.op == "negate" else make("negate", self)

    def __lt__(self, other: Value) -> Node:
        return make("less", self, as_node(other))

    def __gt__(self, other: Value) -> Node:
        return make("less", as_node(other), self)

    def __bool__(self) -> bool:
        raise TypeError("a step cannot branch on a value with `if`: use where()")

    __radd__ = __add__
    __rmul__ = __mul__


def make(op: str, *args: Node, label: Any = None) -> Node:
    key = (op, label, *args)
    found = _nodes.get(key)
    return found if found is not None else _nodes.setdefault(key, Node(op, args, label))


def symbol(name: str) -> Node:
    return make("symbol", label=name)


def as_node(value: Value) -> Node:
    return value if isinstance(value, Node) else make("constant", label=float(value) + 0.0)


ZERO, ONE = as_node(0), as_node(1)


def _add(left: Node, right: Node) -> Node:
    if left.op == right.op == "constant":
        return as_node(left.label + right.label)
    if left is ZERO or right is ZERO:
        return right if left is ZERO else left
    return make("add", *sorted((left, right), key=lambda node: node.rank))


def _multiply(left: Node, right: Node) -> Node:
    if right.op == "constant":
        left, right = right, left
    if left.op == "constant":
        if right.op == "constant":
            return as_node(left.label * right.label)
        if left is ZERO or left is ONE:
            return ZERO if left is ZERO else right
        if left.label < 0:
            return -_multiply(-left, right)
        if right.op == "multiply" and right.args[0].op == "constant":
            return _multiply(left * right.args[0], right.args[1])
    if left.op == "negate":
        return -_multiply(left.args[0], right)
    if right.op == "negate":
        return -_multiply(left, right.args[0])
    return make("multiply", *sorted((left, right), key=lambda node: (node.op != "constant", node.rank)))


def _reciprocal(node: Node) -> Node:
    if node.op == "constant":
        return as_node(1 / node.label)
    return node.args[0] if node.op == "reciprocal" else make("reciprocal", node)


def walk(
    roots: Iterable[Node], children: Callable[[Node], Iterable[Node]] = lambda node: node.args
) -> list[Node]:
    """Every node that the roots need, each after its children."""
    order: list[Node] = []
    seen: set[Node] = set()
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        node, expanded = stack.pop()
        if expanded:
            order.append(node)
        elif node not in seen:
            seen.add(node)
            stack.append((node, True))
            stack.extend((child, False) for child in children(node))
    return order


def dependents(roots: Iterable[Node], sources: Iterable[Node]) -> set[Node]:
    """The sources, and the nodes under the roots that change with any of them."""
    found = set(sources)
    for node in walk(roots):
        if any(arg in found for arg in node.args):
            found.add(node)
    return found


def substituted(roots: Iterable[Node], replacements: dict[Node, Node]) -> list[Node]:
    """The roots, with some of the nodes under them replaced."""
    roots, new = list(roots), dict(replacements)
    for node in walk(roots, lambda node: () if node in replacements else node.args):
        if node not in new:
            new[node] = make(node.op, *(new[arg] for arg in node.args), label=node.label)
    return [new[root] for root in roots]
