"""Where the values of delayed states wait: a circular buffer, with a place for each state in each of its rows."""

from llvmlite import ir
from numba.core import cgutils

from volengine.numerics.compiler.graph import Node
from volengine.numerics.compiler.vector_math import VectorMath

_SIZE, _BYTES = ir.IntType(64), ir.IntType(8).as_pointer()


class Ring:
    """It lives on the heap, since a long delay with all its derivatives would overflow a thread's stack."""

    def __init__(self, math: VectorMath, delay: ir.Value, states: list[Node]) -> None:
        self.builder = build = math.builder
        self.states = states
        self.length = build.fptosi(build.extract_element(delay, _SIZE(0)), _SIZE)
        self.position = cgutils.alloca_once_value(build, _SIZE(0))
        row_bytes = _SIZE(8 * math.floats.count * len(states))
        self.memory = self._call("PyMem_RawCalloc", _BYTES, [self.length, row_bytes])
        self.vectors = build.bitcast(self.memory, math.floats.as_pointer())

    def turn(self) -> dict[Node, ir.Value]:
        """Moves on by a row. Each place holds its state's oldest value, and takes the newest."""
        build = self.builder
        position = build.load(self.position)
        following = build.add(position, _SIZE(1))
        wraps = build.icmp_signed(">=", following, self.length)
        build.store(build.select(wraps, _SIZE(0), following), self.position)
        first = build.mul(position, _SIZE(len(self.states)))
        return {s: build.gep(self.vectors, [build.add(first, _SIZE(i))]) for i, s in enumerate(self.states)}

    def release(self) -> None:
        self._call("PyMem_RawFree", ir.VoidType(), [self.memory])

    def _call(self, name: str, result: ir.Type, arguments: list[ir.Value]) -> ir.Value:
        kind = ir.FunctionType(result, [argument.type for argument in arguments])
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, kind, name), arguments)
