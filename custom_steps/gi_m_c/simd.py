"""The exponential and the logarithm, to about 1e-14, in plain arithmetic on the bits of a double.

A loop that calls ``math.exp`` or ``math.log`` takes one value at a time. One that calls these compiles to
SIMD, and runs several times faster.
"""

import math

import numpy as np

from ..._compiling import vectorised

LANES = 8  # doubles in the widest SIMD register

_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023
_LOG_2 = math.log(2)
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_EXP_SERIES = np.array([1 / math.factorial(n) for n in range(11, -1, -1)])  # highest power first
_ATANH_SERIES = np.array([1 / n for n in range(15, 0, -2)])


@vectorised
def simd_exp(x: float) -> float:
    """exp(x) = 2^n exp(x - n log 2), for the nearest whole n and |x| < 700."""
    n = np.floor(x * (1 / _LOG_2) + 0.5)
    rest = x - n * _LOG_2
    series = 0.0
    for i in range(len(_EXP_SERIES)):
        series = series * rest + _EXP_SERIES[i]
    power_of_two = np.int64((np.int64(np.int32(n)) + _EXPONENT_BIAS) << _MANTISSA_BITS).view(np.float64)
    return series * power_of_two


@vectorised
def simd_log(x: float) -> float:
    """log(2^n y) = n log 2 + 2 atanh((y - 1) / (y + 1)), with y within a factor sqrt(2) of 1. For x > 0."""
    bits = np.float64(x).view(np.int64)
    n = (bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    y = np.int64(bits - (n << _MANTISSA_BITS)).view(np.float64)
    ratio = (y - 1) / (y + 1)
    series = 0.0
    for i in range(len(_ATANH_SERIES)):
        series = series * (ratio * ratio) + _ATANH_SERIES[i]
    return np.int32(n) * _LOG_2 + 2 * ratio * series
