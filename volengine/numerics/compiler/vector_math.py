"""Arithmetic on vectors of lanes, in portable LLVM instructions.

LLVM splits the vectors to whatever width the processor has. exp and log are inline polynomials, good to
about 2 ulp, because a call to the C library would unpack the lanes.
"""

import math
import struct
from collections.abc import Sequence

from llvmlite import ir
from numba.core import cgutils

from volengine.numerics.compiler.functions import polynomial

_FUSE = ("contract",)  # any further fast-math flag would remove the NaN that marks an infeasible point
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_ROUNDER = 1.5 * 2**52  # adding it leaves the nearest integer in the low bits
_MANTISSA_BITS = 52


def _bits(value: float) -> int:
    return int(struct.unpack("<q", struct.pack("<d", value))[0])


_ONE, _ROOT_HALF = _bits(1.0), _bits(math.sqrt(0.5))


class VectorMath:
    def __init__(self, builder: ir.IRBuilder, lanes: int) -> None:
        self.builder, self.lanes = builder, lanes
        self.floats = ir.VectorType(ir.DoubleType(), lanes)
        self.integers = ir.VectorType(ir.IntType(64), lanes)

    def constant(self, value: float) -> ir.Value:
        return ir.Constant(self.floats, [value] * self.lanes)

    def _integer(self, value: int) -> ir.Value:
        return ir.Constant(self.integers, [value] * self.lanes)

    def add(self, left: ir.Value, right: ir.Value) -> ir.Value:
        return self.builder.fadd(left, right, flags=_FUSE)

    def multiply(self, left: ir.Value, right: ir.Value) -> ir.Value:
        return self.builder.fmul(left, right, flags=_FUSE)

    def negate(self, x: ir.Value) -> ir.Value:
        return self.builder.fneg(x, flags=_FUSE)

    def reciprocal(self, x: ir.Value) -> ir.Value:
        return self.builder.fdiv(self.constant(1.0), x)

    def less(self, left: ir.Value, right: ir.Value) -> ir.Value:
        return self.builder.fcmp_ordered("<", left, right)

    def where(self, condition: ir.Value, if_true: ir.Value, if_false: ir.Value) -> ir.Value:
        return self.builder.select(condition, if_true, if_false)

    def sqrt(self, x: ir.Value) -> ir.Value:
        kind = ir.FunctionType(self.floats, [self.floats])
        function = cgutils.get_or_insert_function(self.builder.module, kind, f"llvm.sqrt.v{self.lanes}f64")
        return self.builder.call(function, [x])

    def exp(self, x: ir.Value) -> ir.Value:
        """2ᵏ·eʳ with |r| ≤ ln 2 / 2. Saturates at e^±700; NaN passes through."""
        build, low, high = self.builder, self.constant(-700.0), self.constant(700.0)
        x = self.where(self.less(x, low), low, x)
        x = self.where(self.less(high, x), high, x)
        rounded = self._scale_add(x, 1 / math.log(2), self.constant(_ROUNDER))
        k = build.fsub(rounded, self.constant(_ROUNDER))
        r = self._scale_add(k, -_LN2_LOW, self._scale_add(k, -_LN2_HIGH, x))
        biased = build.add(build.bitcast(rounded, self.integers), self._integer(1023))
        two_to_k = build.bitcast(build.shl(biased, self._integer(_MANTISSA_BITS)), self.floats)
        return self.multiply(self._polynomial(r, [1 / math.factorial(i) for i in range(13)]), two_to_k)

    def _shifted_bits(self, x: ir.Value) -> ir.Value:
        return self.builder.add(self.builder.bitcast(x, self.integers), self._integer(_ONE - _ROOT_HALF))

    def exponent(self, x: ir.Value) -> ir.Value:
        """The k of x = 2ᵏ·m with √½ ≤ m < √2. NaN unless 0 < x < ∞."""
        build = self.builder
        field = build.lshr(self._shifted_bits(x), self._integer(_MANTISSA_BITS))
        biased = build.bitcast(build.or_(field, self._integer(_bits(2.0**52))), self.floats)
        valid = build.and_(self.less(self.constant(0.0), x), self.less(x, self.constant(math.inf)))
        return self.where(valid, build.fsub(biased, self.constant(2.0**52 + 1023)), self.constant(math.nan))

    def mantissa(self, x: ir.Value) -> ir.Value:
        """The m that goes with `exponent`."""
        fraction = self.builder.and_(self._shifted_bits(x), self._integer(2**_MANTISSA_BITS - 1))
        return self.builder.bitcast(self.builder.add(fraction, self._integer(_ROOT_HALF)), self.floats)

    def log(self, x: ir.Value) -> ir.Value:
        """k·ln 2 + 2·artanh((m − 1)/(m + 1))."""
        build, one, m = self.builder, self.constant(1.0), self.mantissa(x)
        s = build.fdiv(build.fsub(m, one), build.fadd(m, one))
        series = self._polynomial(self.multiply(s, s), [2 / (2 * i + 1) for i in range(10)])
        return self.add(self.multiply(s, series), self.multiply(self.exponent(x), self.constant(math.log(2))))

    def _scale_add(self, x: ir.Value, factor: float, offset: ir.Value) -> ir.Value:
        return self.add(self.multiply(x, self.constant(factor)), offset)

    def _polynomial(self, x: ir.Value, coefficients: Sequence[float]) -> ir.Value:
        return polynomial(x, [self.constant(value) for value in coefficients], self.add, self.multiply)
