"""One pass of a kernel: its lanes are given their points and their data, and it is called."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from volengine.numerics.optimiser.pieces import FIRST_STATE
from volengine.numerics.optimiser.step import Array, helper

# Standardised returns and starts are rounded to steps of 1/GRID. They are then the same to the last bit in any
# unit, so that even a search among many rough maxima takes the same path.
GRID = 2.0**32


@intrinsic
def call_kernel(typing: Any, address: Any, rows: Any, inputs: Any, data: Any, results: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(signature.args[2:], arguments[2:], strict=True)
        first, second, last = (
            context.make_array(kind)(context, builder, array).data for kind, array in pairs
        )
        values = [ir.IntType(64)(1), arguments[1], first, second, last, last]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), values)
        return context.get_dummy_value()

    return types.void(types.int64, types.int64, inputs, data, results), generate


@helper
def load(data: Array, offset: int, rows: int, scales: Array, window: Array, lane: int) -> None:
    columns = len(scales)
    for column in range(columns):
        factor = 1.0 / scales[column]
        for row in range(rows):
            value = data[offset + row, column] * factor
            window[row * columns + column, lane] = np.rint(value * GRID) / GRID if column == 0 else value


@helper
def place(point: Array, constants: Array, piece: int, layout: Array, inputs: Array, lane: int) -> None:
    k = len(point)
    for i in range(len(inputs)):
        inputs[i, lane] = point[i] if i < k else constants[i - k]
    if piece > 0:  # or a state that never moves would seem to have been forgotten
        inputs[layout[FIRST_STATE], lane] *= 1.1
