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
_EXP_SERIES = np.array([1 / math.factorial(n) for n in range(11, -1, -1)])  # highest power first
_ATANH_SERIES = np.array([1 / n for n in range(17, 0, -2)])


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
def simd_log_ratio(a: float, b: float) -> float:
    """log(a / b) = n log 2 + 2 atanh((a - c) / (a + c)), for positive a and b, and c = 2^n b close to a."""
    bits_of_b = np.float64(b).view(np.int64)
    half = 1 << (_MANTISSA_BITS - 1)  # so that the shift rounds to the nearest n
    n = (np.float64(a).view(np.int64) - bits_of_b + half) >> _MANTISSA_BITS
    c = np.int64(bits_of_b + (n << _MANTISSA_BITS)).view(np.float64)
    ratio = (a - c) / (a + c)
    series = 0.0
    for i in range(len(_ATANH_SERIES)):
        series = series * (ratio * ratio) + _ATANH_SERIES[i]
    return np.int32(n) * _LOG_2 + 2 * ratio * series
