"""Arithmetic on vectors of lanes, in portable LLVM instructions.

LLVM splits the vectors to whatever width the processor has. exp and log are inline polynomials, because a call to
the C library would unpack the lanes.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from volengine.numerics.compiler.functions import polynomial

_FUSE = ("contract",)  # any further fast-math flag would remove the NaN that marks an infeasible point


@cache
def _repeated(element: ir.Type, lanes: int, value: float) -> ir.Value:
    """Kept, because writing out vectors of constants would be much of the time that compiling takes."""
    return ir.Constant(ir.VectorType(element, lanes), [value] * lanes)


class VectorMath:
    """In double precision. exp and log are good to about 2 ulp."""

    element: ir.Type = ir.DoubleType()
    number: Any = np.float64
    largest_power = 700.0  # of e
    ln2_parts: tuple[float, ...] = (0.6931471803691238, 1.9082149292705877e-10)
    exp_series = tuple(1 / math.factorial(i) for i in range(13))

    def __init__(self, builder: ir.IRBuilder, lanes: int) -> None:
        self.builder, self.lanes, kind = builder, lanes, np.finfo(self.number)
        self.size, self.mantissa_bits, self.bias = kind.bits, kind.nmant, kind.maxexp - 1
        self.floats = ir.VectorType(self.element, lanes)
        self.integers = ir.VectorType(ir.IntType(self.size), lanes)

    def constant(self, value: float) -> ir.Value:
        return _repeated(self.element, self.lanes, value)

    def kind_of(self, op: str) -> ir.Type:
        return ir.VectorType(ir.IntType(1), self.lanes) if op == "less" else self.floats

    def _integer(self, value: int) -> ir.Value:
        return _repeated(self.integers.element, self.lanes, value)

    def _bits(self, value: float) -> int:
        return int(self.number(value).view(f"int{self.size}"))

    def converted(self, x: ir.Value) -> ir.Value:
        """From the other precision. A condition has none."""
        if x.type == self.floats or isinstance(x.type.element, ir.IntType):
            return x
        return (self.builder.fpext if self.size == 64 else self.builder.fptrunc)(x, self.floats)

    def in_every_lane(self, number: ir.Value) -> ir.Value:
        index = ir.IntType(32)
        first = self.builder.insert_element(self.constant(0.0), number, index(0))
        return self.builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(index, self.lanes), None))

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
        kind, name = ir.FunctionType(self.floats, [self.floats]), f"llvm.sqrt.v{self.lanes}f{self.size}"
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, kind, name), [x])

    def exp(self, x: ir.Value) -> ir.Value:
        """2ᵏ·eʳ with |r| ≤ ln 2 / 2. Saturates at the largest power and its negative; NaN passes through."""
        build, low, high = self.builder, self.constant(-self.largest_power), self.constant(self.largest_power)
        x = self.where(self.less(x, low), low, x)
        x = self.where(self.less(high, x), high, x)
        # Adding this leaves the nearest integer, with the bias of an exponent, in the low bits.
        rounder = self.constant(1.5 * 2**self.mantissa_bits + self.bias)
        rounded = self._scale_add(x, 1 / math.log(2), rounder)
        k = build.fsub(rounded, rounder)
        for part in self.ln2_parts:
            x = self._scale_add(k, -part, x)
        two_to_k = build.shl(build.bitcast(rounded, self.integers), self._integer(self.mantissa_bits))
        return self.multiply(self._polynomial(x, self.exp_series), build.bitcast(two_to_k, self.floats))

    def _shifted_bits(self, x: ir.Value) -> ir.Value:
        shift = self._integer(self._bits(1.0) - self._bits(math.sqrt(0.5)))
        return self.builder.add(self.builder.bitcast(x, self.integers), shift)

    def exponent(self, x: ir.Value) -> ir.Value:
        """The k of x = 2ᵏ·m with √½ ≤ m < √2. NaN unless 0 < x < ∞."""
        build, whole = self.builder, 2.0**self.mantissa_bits
        field = build.lshr(self._shifted_bits(x), self._integer(self.mantissa_bits))
        biased = build.bitcast(build.or_(field, self._integer(self._bits(whole))), self.floats)
        valid = build.and_(self.less(self.constant(0.0), x), self.less(x, self.constant(math.inf)))
        k = build.fsub(biased, self.constant(whole + self.bias))
        return self.where(valid, k, self.constant(math.nan))

    def mantissa(self, x: ir.Value) -> ir.Value:
        """The m that goes with `exponent`."""
        build = self.builder
        fraction = build.and_(self._shifted_bits(x), self._integer(2**self.mantissa_bits - 1))
        return build.bitcast(build.add(fraction, self._integer(self._bits(math.sqrt(0.5)))), self.floats)

    def log(self, x: ir.Value) -> ir.Value:
        of_power = self.multiply(self.exponent(x), self.constant(math.log(2)))
        return self.add(self._log_near_one(self.mantissa(x)), of_power)

    def _log_near_one(self, m: ir.Value) -> ir.Value:
        """2·artanh((m − 1)/(m + 1))."""
        build, one = self.builder, self.constant(1.0)
        s = build.fdiv(build.fsub(m, one), build.fadd(m, one))
        return self.multiply(s, self._polynomial(self.multiply(s, s), [2 / (2 * i + 1) for i in range(10)]))

    def _scale_add(self, x: ir.Value, factor: float, offset: ir.Value) -> ir.Value:
        return self.add(self.multiply(x, self.constant(factor)), offset)

    def _polynomial(self, x: ir.Value, coefficients: Sequence[float]) -> ir.Value:
        return polynomial(x, [self.constant(value) for value in coefficients], self.add, self.multiply)


def _interpolated(function: Callable[..., Any], low: float, high: float, terms: int) -> tuple[float, ...]:
    series = np.polynomial.Chebyshev.interpolate(function, terms - 1, (low, high))
    return tuple(map(float, series.convert(kind=np.polynomial.Polynomial).coef.real))


class SingleMath(VectorMath):
    """In single precision, which fits twice the lanes into a register. exp and log are good to six digits."""

    element = ir.FloatType()
    number = np.float32
    largest_power = 80.0
    ln2_parts = (math.log(2),)
    exp_series = _interpolated(np.exp, -math.log(2) / 2, math.log(2) / 2, 6)
    log_series = _interpolated(lambda u: np.log1p(u) / u, math.sqrt(0.5) - 1, math.sqrt(2) - 1, 8)

    def constant(self, value: float) -> ir.Value:
        """A tiny number that keeps a divisor from 0 must not be rounded to 0 itself."""
        return super().constant(1e-30 if 0 < value < 1e-30 else value)

    def _log_near_one(self, m: ir.Value) -> ir.Value:
        u = self.builder.fsub(m, self.constant(1.0))
        return self.multiply(u, self._polynomial(u, self.log_series))
