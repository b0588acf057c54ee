"""Compiles a program to a Numba C callback, cached on disk, and calls it without the GIL."""

import ctypes
import hashlib
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from volengine.numerics.caching import compiled_callback
from volengine.numerics.compiler.emit import Emitter
from volengine.numerics.compiler.program import Program

_POINTER = types.CPointer(types.float64)
_SIGNATURE = types.void(types.int64, types.int64, _POINTER, _POINTER, _POINTER, _POINTER)
_CALLABLE = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64, *[ctypes.c_void_p] * 4)

_lock = threading.Lock()
# Numba keys its cache by a function's closure, so the program reaches the compiler by this side door.
_being_compiled: list[tuple[Callable[[], Program], int]] = []


@intrinsic
def _run_program(typing: Any, blocks: Any, rows: Any, inputs: Any, data: Any, series: Any, out: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        trace, lanes = _being_compiled[-1]
        Emitter(builder, trace(), lanes, arguments).emit()
        return context.get_dummy_value()

    return _SIGNATURE, generate


class Kernel:
    """A compiled program. `key` must change whenever the program would: a cached kernel is not traced."""

    def __init__(self, key: str, trace: Callable[[], Program], lanes: int) -> None:
        def kernel(blocks: int, rows: int, inputs: Any, data: Any, series: Any, results: Any) -> None:
            _run_program(blocks, rows, inputs, data, series, results)  # type: ignore[call-arg]

        # A name of its own gives each kernel its own cache files, which parallel processes cannot mix up.
        digest = hashlib.sha256(f"{key} {lanes}".encode()).hexdigest()[:24]
        kernel.__name__ = kernel.__qualname__ = f"kernel_{digest}"
        with _lock:
            _being_compiled.append((trace, lanes))
            try:
                self.compiled = compiled_callback(kernel, _SIGNATURE)
            finally:
                _being_compiled.pop()
        self.lanes = lanes
        self.address = self.compiled.address or 0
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
