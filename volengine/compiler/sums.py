"""Sums over the rows of a loop, arranged to cost few instructions."""

import math
from collections.abc import Iterator

from volengine.compiler.functions import log
from volengine.compiler.graph import ZERO, Node, make, symbol, walk
from volengine.compiler.program import Loop


def _summands(node: Node) -> Iterator[Node]:
    if node.op == "add":
        for operand in node.args:
            yield from _summands(operand)
    elif node.op == "negate":
        yield from (-term for term in _summands(node.args[0]))
    else:
        yield node


def total(loop: Loop, name: str, term: Node) -> Node:
    return ZERO if term is ZERO else loop.carry(symbol(name), 0.0, symbol(name) + term)


def total_of_products(loop: Loop, name: str, term: Node) -> Node:
    """Adds each product straight onto the running sum, which makes it one fused instruction."""
    return ZERO if term is ZERO else loop.carry(symbol(name), 0.0, sum(_summands(term), symbol(name)))


def total_of_logs(loop: Loop, name: str, term: Node) -> Node:
    """Takes one logarithm of a running product, where the loop has no other use for each row's."""
    needed = set(walk(loop.updates.values()))
    result, others = ZERO, ZERO
    for i, summand in enumerate(_summands(term)):
        factor, inner = _factored(summand)
        if inner.op != "log" or inner in needed:
            others += summand
            continue
        # The product is kept as mantissa and exponent, so that it cannot overflow.
        product = symbol(f"{name}product{i}") * inner.args[0]
        mantissa = loop.carry(symbol(f"{name}product{i}"), 1.0, make("mantissa", product))
        exponent = total(loop, f"{name}exponent{i}", make("exponent", product))
        result += factor * (log(mantissa) + math.log(2) * exponent)
    return result + total(loop, name, others)


def _factored(node: Node) -> tuple[float, Node]:
    sign, node = (-1.0, node.args[0]) if node.op == "negate" else (1.0, node)
    if node.op == "multiply" and node.args[0].op == "constant":
        return sign * node.args[0].label, node.args[1]
    return sign, node
