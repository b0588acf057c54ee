"""Writes a program as vector instructions. Every array has the lanes as its last axis:

    inputs[block, input]   data[block, row, column]   series[block, row, output]   results[block, result]

The data of a rough or shared program are data[block, row, column].
Lanes never meet, so what one lane computes does not depend on what the others hold.
"""

from collections.abc import Iterable, Sequence

from llvmlite import ir
from numba.core import cgutils

from volengine.numerics.compiler.graph import Node, dependents, walk
from volengine.numerics.compiler.program import Loop, Program
from volengine.numerics.compiler.ring import Ring
from volengine.numerics.compiler.vector_math import SingleMath, VectorMath

Values = dict[Node, ir.Value]


def _needs(node: Node) -> tuple[Node, ...]:
    return node.args[1:2] if node.op == "given_slope" else node.args


def _fixed_operands(body: list[Node], varying: set[Node]) -> list[Node]:
    """What a loop uses that is the same in every row, and so is computed before it."""
    used = walk(body, lambda node: _needs(node) if node in varying else ())
    return [node for node in used if node not in varying and node.op != "constant"]


def _row_ahead(loop: Loop, varying: set[Node]) -> tuple[list[Node], list[Node]]:
    """The states that the first one needs, and what the rest of the loop uses of their step.

    That step is a long chain in which each operation waits for the last. Run a row ahead, it leaves the processor
    the derivatives and sums of this row to do meanwhile. Such a loop needs at least one row.
    """
    if loop.series or loop.delays:
        return [], []
    chain = walk(list(loop.updates)[:1], lambda n: (loop.updates[n],) if n in loop.updates else _needs(n))
    leading, step = [node for node in chain if node in loop.updates], set(chain) & varying
    used = walk(loop.updates.values(), lambda node: () if node in step else _needs(node))
    early = [*leading, *(loop.updates[s] for s in leading), *(n for n in used if n in step and n.args)]
    return leading, list(dict.fromkeys(early))


class Emitter:
    def __init__(self, builder: ir.IRBuilder, program: Program, lanes: int, arguments: Sequence[ir.Value]):
        self.builder, self.program, self.math = builder, program, VectorMath(builder, lanes)
        self.loop_math = SingleMath(builder, lanes) if program.rough else self.math
        self.blocks, self.rows, self.inputs, self.data, self.series, self.results = arguments

    def emit(self) -> None:
        program = self.program
        with cgutils.for_range(self.builder, self.blocks) as block:
            values = self._load(self.inputs, block.index, program.inputs)
            for loop in program.loops:
                self._loop(loop, block.index, values)
            self._store(self.results, block.index, self._compute(program.results, values))

    def _loop(self, loop: Loop, block: ir.Value, values: Values) -> None:
        build, states = self.builder, [state for state in loop.updates if state not in loop.delays]
        body = [*loop.updates.values(), *loop.series, *(loop.initial[state] for state in loop.delays)]
        varying = dependents(body, [*loop.updates, *self.program.columns])
        math, fixed = self.loop_math, _fixed_operands(body, varying)
        hoisted = dict(zip(fixed, map(math.converted, self._compute(fixed, values)), strict=True))
        initial = map(math.converted, self._compute([loop.initial[state] for state in states], values))
        slots = {s: cgutils.alloca_once_value(build, value) for s, value in zip(states, initial, strict=True)}
        rings = [
            Ring(
                math,
                self._compute([delay], values)[0],
                [s for s, d in loop.delays.items() if d is delay],
            )
            for delay in dict.fromkeys(loop.delays.values())
        ]
        first = build.mul(block, self.rows)
        leading, early = ([], []) if self.program.plain_rounding else _row_ahead(loop, varying)

        def compute_early(row: ir.Value, before: Iterable[ir.Value]) -> None:
            known = hoisted | self._row(build.add(first, row)) | dict(zip(leading, before, strict=True))
            for node, value in zip(early, self._compute(early, known, math), strict=True):
                build.store(value, slots[node])

        if leading:
            slots = {node: cgutils.alloca_once(build, math.kind_of(node.op)) for node in early} | slots
            compute_early(first.type(0), [build.load(slots[state]) for state in leading])
        with cgutils.for_range(build, self.rows) as row:
            index = build.add(first, row.index)
            local = hoisted | self._row(index)
            local.update({node: build.load(slot) for node, slot in slots.items()})
            if leading:
                ahead = build.add(row.index, first.type(1))
                ahead = build.select(build.icmp_signed("<", ahead, self.rows), ahead, row.index)
                compute_early(ahead, [local[loop.updates[state]] for state in leading])
            places = {state: slots[state] for state in states if state not in leading}
            for ring in rings:
                has_arrived = build.icmp_signed(">=", row.index, ring.length)
                for state, place in ring.turn().items():
                    (earlier,) = self._compute([loop.initial[state]], local, math)
                    local[state] = build.select(has_arrived, build.load(place, align=8), earlier)
                    places[state] = place
            updates = self._compute([loop.updates[state] for state in places], local, math)
            for (state, place), value in zip(places.items(), updates, strict=True):
                build.store(value, place, align=8 if state in loop.delays else None)
            self._store(self.series, index, self._compute(loop.series, local, math))
        for ring in rings:
            ring.release()
        values.update({state: self.math.converted(build.load(slots[state])) for state in states})

    def _compute(
        self, roots: Iterable[Node], values: Values, math: VectorMath | None = None
    ) -> list[ir.Value]:
        roots, math = list(roots), math or self.math
        for node in walk(roots, lambda node: () if node in values else _needs(node)):
            if node in values:
                continue
            if node.op == "constant":
                values[node] = math.constant(node.label)
            elif node.op == "given_slope":
                values[node] = values[node.args[1]]
            else:
                values[node] = getattr(math, node.op)(*(values[arg] for arg in node.args))
        return [values[root] for root in roots]

    def _row(self, index: ir.Value) -> Values:
        build, math, columns = self.builder, self.loop_math, self.program.columns
        if not (self.program.rough or self.program.shared):
            return self._load(self.data, index, columns)
        row = build.gep(self.data, [build.mul(index, index.type(len(columns)))])
        return {
            column: math.in_every_lane(
                build.fptrunc(build.load(build.gep(row, [index.type(i)])), math.element)
            )
            for i, column in enumerate(columns)
        }

    def _addresses(self, array: ir.Value, index: ir.Value, width: int) -> list[ir.Value]:
        build = self.builder
        vectors = build.bitcast(array, self.math.floats.as_pointer())
        first = build.mul(index, index.type(width))
        return [build.gep(vectors, [build.add(first, index.type(offset))]) for offset in range(width)]

    def _load(self, array: ir.Value, index: ir.Value, nodes: list[Node]) -> Values:
        addresses = self._addresses(array, index, len(nodes))
        return {node: self.builder.load(at, align=8) for node, at in zip(nodes, addresses, strict=True)}

    def _store(self, array: ir.Value, index: ir.Value, values: list[ir.Value]) -> None:
        for value, address in zip(values, self._addresses(array, index, len(values)), strict=True):
            self.builder.store(self.math.converted(value), address, align=8)
