"""Exact first and second derivatives, carried through the loops of a program.

Within a step the derivatives are taken in reverse, then forward for the second order. From step to step each
state carries its own gradient and Hessian, but only the entries that can differ from zero.
"""

from collections.abc import Iterable, Sequence
from functools import cache
from itertools import combinations_with_replacement

from volengine.numerics.compiler.functions import where
from volengine.numerics.compiler.graph import ONE, ZERO, Node, dependents, substituted, symbol, walk
from volengine.numerics.compiler.program import Loop

# Derivatives by the indices of the parameters: (i,) for the first order, (i, j) with i ≤ j for the second.
Jet = dict[tuple[int, ...], Node]


def _operands(node: Node) -> tuple[Node, ...]:
    if node.op == "where":
        return node.args[1:]
    return node.args[:1] if node.op == "given_slope" else node.args


def _chain(node: Node, operand: int, weight: Node) -> Node:
    """The weight times the node's slope in one operand."""
    match node.op:
        case "add":
            return weight
        case "negate":
            return -weight
        case "multiply":
            return weight * node.args[1 - operand]
        case "reciprocal":
            return -(weight * (node * node))
        case "exp":
            return weight * node
        case "log":
            return weight / node.args[0]
        case "sqrt":
            return weight * (0.5 / node)
        case "given_slope":
            return weight * node.args[2]
        case "where":
            return where(node.args[0], *((weight, ZERO) if operand == 0 else (ZERO, weight)))
    raise NotImplementedError(f"no derivative for {node.op}")


@cache
def derivative(node: Node, variable: Node) -> Node:
    if not node.args:
        return ONE if node is variable else ZERO
    slopes = [derivative(operand, variable) for operand in _operands(node)]
    if node.op == "where":
        return where(node.args[0], *slopes)
    return sum((_chain(node, i, slope) for i, slope in enumerate(slopes) if slope is not ZERO), ZERO)


def _gradient(root: Node, variables: Sequence[Node], varying: set[Node]) -> list[Node]:
    """In reverse, and only as far as the nodes that are the same in every row, so their slopes hoist."""
    weights = {root: ONE}
    frontier = []
    for node in reversed(walk([root], lambda node: _operands(node) if node in varying else ())):
        if node not in varying or not node.args:
            frontier.append(node)
            continue
        for i, operand in enumerate(_operands(node)):
            weights[operand] = weights.get(operand, ZERO) + _chain(node, i, weights[node])
    return [sum((weights[node] * derivative(node, v) for node in frontier), ZERO) for v in variables]


class Differentiator:
    """Extends loops, in the order they run, with the derivatives of their states."""

    def __init__(self, parameters: Sequence[Node], columns: Sequence[Node], order: int = 2) -> None:
        self.parameters, self.columns = list(parameters), list(columns)
        indices = range(len(parameters))
        self.singles = [(i,) for i in indices]
        self.pairs = list(combinations_with_replacement(indices, 2)) if order == 2 else []
        self.jets: dict[Node, Jet] = {}

    def extend(self, loop: Loop) -> None:
        states = list(loop.updates)
        initial = {state: self.jet(loop.initial[state]) for state in states}
        self.jets.update({state: {} for state in states})
        updates = initial
        while self._widen(updates) or updates is initial:
            updates = self._chained(loop, states)
        for state in states:
            for key, carried in self.jets[state].items():
                first, update = initial[state].get(key, ZERO), updates[state].get(key, ZERO)
                loop.carry(carried, first, update, loop.delays.get(state))

    def _chained(self, loop: Loop, states: list[Node]) -> dict[Node, Jet]:
        """The derivatives of the updates. One that contains another treats it as a state."""
        updates = {loop.updates[state] for state in states}
        jets: dict[Node, Jet] = {}
        stand_ins: dict[Node, Node] = {}
        for node in (node for node in walk(loop.updates[state] for state in states) if node in updates):
            jet = self.jet(substituted([node], stand_ins)[0], [*states, *stand_ins.values()])
            originals = {stand_in: original for original, stand_in in stand_ins.items()}
            jets[node] = dict(zip(jet, substituted(jet.values(), originals), strict=True))
            if node.args and jets[node]:
                stand_ins[node] = symbol(f"update{len(stand_ins)}")
                self.jets[stand_ins[node]] = jets[node]
        for stand_in in stand_ins.values():
            del self.jets[stand_in]
        return {state: jets[loop.updates[state]] for state in states}

    def _widen(self, jets: dict[Node, Jet]) -> bool:
        new = [(state, key) for state, jet in jets.items() for key in jet if key not in self.jets[state]]
        for state, key in new:
            self.jets[state][key] = symbol(f"{state.label}{key}")
        return bool(new)

    def jet(self, value: Node, loop_states: Iterable[Node] = ()) -> Jet:
        """The non-zero derivatives of a value, through the states it depends on too."""
        states = [state for state, jet in self.jets.items() if jet]
        varying = dependents([value], [*loop_states, *self.columns])
        slopes = _gradient(value, [*self.parameters, *states], varying)
        direct, through = slopes[: len(self.parameters)], slopes[len(self.parameters) :]

        states, through = (
            [s for s, t in zip(states, through, strict=True) if t is not ZERO],
            [t for t in through if t is not ZERO],
        )

        def carried(state: Node, *key: int) -> Node:
            return self.jets[state].get(key, ZERO)

        def own(slope: Node, i: int) -> Node:
            return derivative(slope, self.parameters[i])

        def whole(slope: Node, i: int) -> Node:
            return sum((derivative(slope, state) * carried(state, i) for state in states), own(slope, i))

        jet: Jet = {}
        for (i,) in self.singles:
            jet[i,] = sum(
                (s * carried(state, i) for s, state in zip(through, states, strict=True)), direct[i]
            )
        for i, j in self.pairs:
            # The formula is symmetric; this order makes its last term vanish more often.
            first, second = (j, i) if all(own(slope, i) is ZERO for slope in through) else (i, j)
            total = derivative(direct[i], self.parameters[j])
            for slope, state in zip(through, states, strict=True):
                total += slope * carried(state, i, j)
                total += whole(slope, first) * carried(state, second)
                total += own(slope, second) * carried(state, first)
            jet[i, j] = total
        return {key: node for key, node in jet.items() if node is not ZERO}
