"""exp and log as inline instructions, good to two units in the last place.

A call to the C library makes a loop save and restore every register, which costs a filter more
than the function itself. Numbers below 1e-307 count as zero.
"""

import math
from collections.abc import Sequence

from llvmlite import ir

_DOUBLE, _WORD = ir.DoubleType(), ir.IntType(64)
_LN2_HIGH, _LN2_LOW = 0.693147180369123816490, 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_ROOT_HALF = 0x3FE6A09E667F3BCD


def _fma(b: ir.IRBuilder, x: ir.Value, y: ir.Value, z: ir.Value) -> ir.Value:
    x, y, z = (_DOUBLE(v) if isinstance(v, float) else v for v in (x, y, z))
    return b.fadd(b.fmul(x, y, flags=("contract",)), z, flags=("contract",))


def _polynomial(b: ir.IRBuilder, terms: Sequence[float], x: ir.Value) -> ir.Value:
    """By Estrin's scheme, whose depth is the log of the degree."""
    while len(terms) > 1:
        pairs = [terms[i : i + 2] for i in range(0, len(terms), 2)]
        terms = [_fma(b, pair[1], x, pair[0]) if len(pair) == 2 else pair[0] for pair in pairs]
        x = b.fmul(x, x)
    return terms[0]


def exp(b: ir.IRBuilder, x: ir.Value) -> ir.Value:
    shifted = _fma(b, x, 1 / math.log(2), _ROUNDER)
    k = b.fsub(shifted, _DOUBLE(_ROUNDER))
    rest = _fma(b, k, -_LN2_LOW, _fma(b, k, -_LN2_HIGH, x))
    power = b.bitcast(b.shl(b.add(b.bitcast(shifted, _WORD), _WORD(1023)), _WORD(52)), _DOUBLE)
    value = b.fmul(_polynomial(b, [1 / math.factorial(i) for i in range(14)], rest), power)
    edge = b.select(b.fcmp_ordered("<", x, _DOUBLE(0.0)), _DOUBLE(0.0), _DOUBLE(math.inf))
    return b.select(b.fcmp_ordered(">", b.fmul(x, x), _DOUBLE(708.0**2)), edge, value)


def log(b: ir.IRBuilder, x: ir.Value) -> ir.Value:
    bits = b.bitcast(x, _WORD)
    k = b.ashr(b.sub(bits, _WORD(_ROOT_HALF)), _WORD(52))
    near_one = b.bitcast(b.sub(bits, b.shl(k, _WORD(52))), _DOUBLE)
    s = b.fdiv(b.fsub(near_one, _DOUBLE(1.0)), b.fadd(near_one, _DOUBLE(1.0)))
    series = b.fmul(s, _polynomial(b, [2 / (2 * i + 1) for i in range(11)], b.fmul(s, s)))
    value = _fma(b, b.sitofp(k, _DOUBLE), math.log(2), series)
    small = b.select(b.fcmp_ordered("<", x, _DOUBLE(0.0)), _DOUBLE(math.nan), _DOUBLE(-math.inf))
    value = b.select(b.fcmp_ordered("<", x, _DOUBLE(1e-307)), small, value)
    return b.select(b.fcmp_ordered("<", x, _DOUBLE(math.inf)), value, x)


def log1p(b: ir.IRBuilder, x: ir.Value) -> ir.Value:
    """log(1 + x) with its rounding error put back."""
    u = b.fadd(_DOUBLE(1.0), x)
    return b.fadd(log(b, u), b.fdiv(b.fsub(x, b.fsub(u, _DOUBLE(1.0))), u))
