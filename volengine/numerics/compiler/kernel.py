"""Compiles a program to a C function, cached on disk, and calls it without the GIL."""

import ctypes
import hashlib
from collections.abc import Callable

import numpy as np
from llvmlite import ir

from volengine.numerics.caching import compiled_address, fingerprint
from volengine.numerics.compiler.emit import Emitter
from volengine.numerics.compiler.program import Program

_SIGNATURE = ir.FunctionType(ir.VoidType(), [ir.IntType(64)] * 2 + [ir.DoubleType().as_pointer()] * 4)
_CALLABLE = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64, *[ctypes.c_void_p] * 4)
_PASSES = fingerprint("numerics/caching.py")


class Kernel:
    """A compiled program. `key` must change whenever the program would: a cached kernel is not traced."""

    def __init__(self, key: str, trace: Callable[[], Program], lanes: int) -> None:
        name = f"kernel_{hashlib.sha256(f'{key} {lanes} {_PASSES}'.encode()).hexdigest()[:24]}"

        def write(module: ir.Module) -> bool:
            program, function = trace(), ir.Function(module, _SIGNATURE, name)
            # Without this LLVM does not align the stack, and a spilled vector may straddle two cache lines.
            set.add(function.attributes, '"frame-pointer"="all"')
            builder = ir.IRBuilder(function.append_basic_block())
            Emitter(builder, program, lanes, function.args).emit()
            builder.ret_void()
            return program.plain_rounding or program.rough  # a search among many maxima feels the last bit

        self.lanes, self.address = lanes, compiled_address(name, write)
        self._call = _CALLABLE(self.address)

    def run(
        self, inputs: np.ndarray, data: np.ndarray, outputs: int, results: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Series and results for inputs[block, input, lane] and data[block, row, column, lane]."""
        inputs, data = np.ascontiguousarray(inputs, float), np.ascontiguousarray(data, float)
        blocks, rows = data.shape[:2]
        series = np.empty((blocks, rows, outputs, self.lanes))
        final = np.empty((blocks, results, self.lanes))
        self._call(blocks, rows, inputs.ctypes.data, data.ctypes.data, series.ctypes.data, final.ctypes.data)
        return series, final
