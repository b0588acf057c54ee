"""Sums over the rows of a loop, arranged to cost few instructions."""

import math
from collections.abc import Iterator, Sequence

from volengine.numerics.compiler.functions import log
from volengine.numerics.compiler.graph import ZERO, Node, dependents, make, symbol, walk
from volengine.numerics.compiler.program import Loop


class Sums:
    """Each method adds a running sum to the loop, and returns its final value."""

    def __init__(self, loop: Loop, columns: Sequence[Node]) -> None:
        self.loop, self.sources = loop, [*loop.updates, *columns]

    def plain(self, name: str, term: Node) -> Node:
        return ZERO if term is ZERO else self.loop.carry(symbol(name), 0.0, symbol(name) + term)

    def compensated(self, name: str, term: Node) -> Node:
        """Keeps what each addition rounds away, and adds that at the end."""
        total = self.plain(name, term)
        return total + self.plain(f"{name}lost", term - ((total + term) - total))

    def of_products(self, name: str, term: Node) -> Node:
        """Adds each product straight onto the sum, which makes it one fused instruction."""
        if term is ZERO:
            return ZERO
        return self.loop.carry(symbol(name), 0.0, sum(self._summands(term), symbol(name)))

    def of_logs(self, name: str, term: Node, compensated: bool = False) -> Node:
        """Takes one logarithm of a running product, where the loop has no other use for each row's."""
        needed = set(walk(self.loop.updates.values()))
        result, others = ZERO, ZERO
        for i, summand in enumerate(self._summands(term)):
            factor, inner = _factored(summand)
            if inner.op != "log" or inner in needed:
                others += summand
                continue
            # The product is kept as mantissa and exponent, so that it cannot overflow.
            mantissa = symbol(f"{name}mantissa{i}")
            self.loop.carry(mantissa, 1.0, make("mantissa", mantissa * inner.args[0]))
            exponent = self.plain(f"{name}exponent{i}", make("exponent", mantissa * inner.args[0]))
            result += factor * (log(mantissa) + math.log(2) * exponent)
        return result + (self.compensated if compensated else self.plain)(name, others)

    def _summands(self, term: Node) -> list[Node]:
        """Those that change from row to row, and then all the others as one."""
        varying, terms = dependents([term], self.sources), list(_flattened(term))
        return [*(t for t in terms if t in varying), sum((t for t in terms if t not in varying), ZERO)]


def _flattened(node: Node) -> Iterator[Node]:
    if node.op == "add" and node.args[0] is not node.args[1]:
        for operand in node.args:
            yield from _flattened(operand)
    elif node.op == "negate":
        yield from (-term for term in _flattened(node.args[0]))
    else:
        yield node


def _factored(node: Node) -> tuple[float, Node]:
    sign, node = (-1.0, node.args[0]) if node.op == "negate" else (1.0, node)
    if node.op == "multiply" and node.args[0].op == "constant":
        return sign * node.args[0].label, node.args[1]
    return sign, node
