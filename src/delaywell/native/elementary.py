"""The functions that a formula may call, for double-precision lanes, from arithmetic alone.

The system's versions take one number at a time and differ between machines in the last bit.
Each function here reduces its argument to a short interval, and sums a series that is cut off where
its terms reach the rounding of a double. For exp, sin and cos, the multiple of ln 2 or π/2 is
subtracted in two parts, so that no digits are lost (Cody and Waite, 1980).
"""

import math

import numpy as np

from delaywell.native.compiler import inlined
from delaywell.native.lanes import Lanes, fma, largest, maximum, minimum, reinterpret, sqrt, where

LN2 = 0.6931471805599453
LN2_REST = 2.3190468138462996e-17  # ln 2 - LN2
# Adding this rounds a double to a whole number, which then sits in its lowest bits.
ROUNDER = 1.5 * 2.0**52
# The bit patterns of ROUNDER, √½ and 1.
ROUNDER_BITS = 0x4338000000000000
ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
ONE_BITS = 0x3FF0000000000000
SMALLEST = 2.2250738585072014e-308  # normal double

# Taylor coefficients, highest power first. All but the first are in powers of x².
EXP_SERIES = tuple(1 / math.factorial(k) for k in range(13, -1, -1))
ATANH_SERIES = tuple(2 / k for k in range(21, 0, -2))
SINE_SERIES = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(8, -1, -1))
COSINE_SERIES = tuple((-1) ** k / math.factorial(2 * k) for k in range(8, -1, -1))
SINH_SERIES = tuple(map(abs, SINE_SERIES))
ATAN_SERIES = tuple((-1) ** k / (2 * k + 1) for k in range(20, -1, -1))
ERF_SERIES = tuple(
    2 / math.sqrt(math.pi) * (-1) ** k / (math.factorial(k) * (2 * k + 1))
    for k in range(17, -1, -1)
)
# mpmath.chebyfit of erfc(x) exp(x²) for x from 1 to 6, in u = (x - 2) / (x + 2). It errs by 3e-17.
ERFC_FIT = (
    *(-2.22812957637235e-07, 4.146302183268488e-06, 1.859427387429402e-06, -1.4166339069117108e-05),
    *(-2.7640727821912852e-05, 2.7560352756678313e-05, 0.00017436477257256738),
    *(4.355265359817883e-05, -0.0009819771114740715, -0.0008471431229415333, 0.006997461739200575),
    *(0.0037328924016564484, -0.07897858101571269, 0.24165819424248763, -0.4271858474139585),
    0.2553956763105057,
)
HALF_PI, HALF_PI_REST = math.pi / 2, 6.123233995736766e-17


@inlined
def polynomial(x: Lanes, coefficients: tuple[float, ...]) -> Lanes:
    """Horner's rule, highest power first."""
    value = fma(x, coefficients[0], coefficients[1])
    for k in range(2, len(coefficients)):
        value = fma(value, x, coefficients[k])
    return value


@inlined
def exp(x: Lanes) -> Lanes:
    """Zero below -708 and infinite above 709."""
    bounded = minimum(709.0, maximum(-708.0, x))
    rounded = fma(bounded, 1 / LN2, ROUNDER)
    twos = rounded - ROUNDER
    rest = fma(twos, -LN2_REST, fma(twos, -LN2, bounded))
    scale = reinterpret((reinterpret(rounded, np.int64) << 52) + ONE_BITS, np.float64)
    return where(x < -708.0, 0.0, where(x > 709.0, np.inf, polynomial(rest, EXP_SERIES) * scale))


@inlined
def log(x: Lanes) -> Lanes:
    """Subnormal numbers count as zero."""
    bits = reinterpret(x, np.int64)
    biased = (bits + (ONE_BITS - ROOT_HALF_BITS)) >> 52
    mantissa = reinterpret(bits - (biased << 52) + ONE_BITS, np.float64)  # in [√½, √2)
    twos = reinterpret(biased + ROUNDER_BITS, np.float64) - (ROUNDER + 1023.0)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    value = fma(twos, LN2, ratio * polynomial(ratio * ratio, ATANH_SERIES))
    return where(x >= SMALLEST, where(x < np.inf, value, x), where(x >= 0.0, -np.inf, np.nan))


@inlined
def tanh(x: Lanes) -> Lanes:
    square = x * x
    near_zero = x * polynomial(square, (62 / 2835, -17 / 315, 2 / 15, -1 / 3, 1.0))
    return where(square < 1e-3, near_zero, 1.0 - 2.0 / (exp(x + x) + 1.0))


@inlined
def _shifted_sine(x: Lanes, quarter_turns: int) -> Lanes:
    """sin(x + quarter_turns π/2). Past 1e15, where doubles miss a period, it is merely bounded."""
    rounded = fma(x, 1 / HALF_PI, ROUNDER)
    turns = rounded - ROUNDER
    rest = minimum(1.0, maximum(-1.0, fma(turns, -HALF_PI_REST, fma(turns, -HALF_PI, x))))
    quadrant, square = reinterpret(rounded, np.int64) + quarter_turns, rest * rest
    sine, cosine = rest * polynomial(square, SINE_SERIES), polynomial(square, COSINE_SERIES)
    value = where((quadrant & 1) > 0, cosine, sine)
    return where((quadrant & 2) > 0, -value, value)


@inlined
def sin(x: Lanes) -> Lanes:
    return _shifted_sine(x, 0)


@inlined
def cos(x: Lanes) -> Lanes:
    return _shifted_sine(x, 1)


@inlined
def sign(x: Lanes) -> Lanes:
    return where(x > 0.0, 1.0, where(x < 0.0, -1.0, x))


@inlined
def magnitude(x: Lanes) -> Lanes:
    return abs(x)


@inlined
def larger(a: Lanes, b: Lanes) -> Lanes:
    """Unlike `maximum`, it is NaN if either is, so that it cannot hide an undefined formula."""
    return where(a > b, a, where(a <= b, b, np.nan))


@inlined
def cosh(x: Lanes) -> Lanes:
    grown = exp(abs(x))
    return fma(grown, 0.5, 0.5 / grown)


@inlined
def sinh(x: Lanes) -> Lanes:
    grown = exp(abs(x))
    far = sign(x) * fma(grown, 0.5, -0.5 / grown)
    return where(abs(x) < 1.0, x * polynomial(x * x, SINH_SERIES), far)


@inlined
def atan(x: Lanes) -> Lanes:
    """The series, about whichever of 0, π/4 and π/2 lies within π/8."""
    size = abs(x)
    flat, steep = size < 0.41421356, size > 2.41421356
    above = where(flat, size, where(steep, -1.0, size - 1.0))
    rest = above / where(flat, 1.0, where(steep, size, size + 1.0))
    centre = where(flat, 0.0, where(steep, HALF_PI, HALF_PI / 2))
    return sign(x) * fma(rest, polynomial(rest * rest, ATAN_SERIES), centre)


@inlined
def erf(x: Lanes) -> Lanes:
    size = minimum(6.0, abs(x))
    tail = exp(-size * size) * polynomial((size - 2.0) / (size + 2.0), ERFC_FIT)
    return where(size < 1.0, x * polynomial(x * x, ERF_SERIES), sign(x) * (1.0 - tail))


@inlined
def power(base: Lanes, exponents: Lanes, order: float) -> Lanes:
    """A derivative of x**q, where all lanes share q. A negative x needs a whole q."""
    exponent, factor = largest(exponents), 1.0
    for _ in range(int(order)):
        exponent, factor = exponent - 1.0, factor * exponent
    one = where(exponents > 0.0, 1.0, 1.0)
    x, halves = base * one, int(2.0 * abs(exponent))
    if factor == 0.0:
        return 0.0 * one
    if halves != 2.0 * abs(exponent):
        return factor * exp(exponent * log(x))
    value = sqrt(x) if halves & 1 else one
    while halves := halves >> 1:  # by repeated squaring
        if halves & 1:
            value = value * x
        x = x * x
    return factor * value if exponent >= 0.0 else factor / value


@inlined
def unsigned(base: Lanes, exponents: Lanes) -> Lanes:
    """The base if its exponent is whole, and else its magnitude, so that the power is defined."""
    return where(abs(exponents + ROUNDER - ROUNDER - exponents) > 0.0, abs(base), base)
