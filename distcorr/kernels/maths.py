"""Elementary functions without branches or library calls, so that loops over them vectorise."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from distcorr.kernels.jit import inline
from distcorr.kernels.simd import convert, recast

f32 = np.float32
i32 = np.int32
u64 = np.uint64  # As an index, it spares Numba's test for a negative one.


@inline
def choose(condition: Any, yes: Any, no: Any) -> Any:
    """Both arguments are evaluated first, so this is a select and not a branch."""
    return yes if condition else no


@inline
def log32(x: Any) -> Any:
    """ln x for a positive, normal float32 or a vector of them, to about one unit in the last place."""
    bits = recast(x, i32)
    exponent = convert(convert(bits - 0x3F3504F3, i32) >> 23, i32)  # The mantissa lands in [sqrt(1/2), sqrt(2)).
    mantissa = recast(convert(bits - (exponent << 23), i32), f32)
    s = (mantissa - f32(1)) / (mantissa + f32(1))
    t = s * s
    series = f32(2) + t * (f32(2 / 3) + t * (f32(2 / 5) + t * (f32(2 / 7) + t * f32(2 / 9))))
    return convert(exponent, f32) * f32(math.log(2)) + s * series


def _in_squares(function: Any) -> tuple[Any, ...]:
    """Five coefficients of an even function in powers of the angle's square, up to an angle of pi/2."""
    series = np.polynomial.Chebyshev.interpolate(lambda t: function(np.sqrt(t)), 4, domain=[0, math.pi**2 / 4])
    return tuple(series.convert(kind=np.polynomial.Polynomial).coef.astype(f32))


_S, _C = _in_squares(lambda a: np.sin(a) / a), _in_squares(np.cos)


@inline
def sincos32(a: Any) -> tuple[Any, Any]:
    """Sine and cosine of a float32 angle, or a vector of them, within pi/2 of zero."""
    t = a * a
    sine = _S[0] + t * (_S[1] + t * (_S[2] + t * (_S[3] + t * _S[4])))
    return a * sine, _C[0] + t * (_C[1] + t * (_C[2] + t * (_C[3] + t * _C[4])))


@inline
def normal_quantile32(below: Any, above: Any) -> Any:
    """The normal quantile to seven digits (Wichura 1988), from float32 probabilities below and above it.

    Taking both keeps the upper tail as fine as the lower one.
    """
    q = f32(0.5) * (below - above)
    r = f32(0.180625) - q * q
    top = q * (f32(3.3871327179) + r * (f32(50.434271938) + r * (f32(159.29113202) + r * f32(59.10937472))))
    bottom = f32(1) + r * (f32(17.895169469) + r * (f32(78.757757664) + r * f32(67.1875636)))
    depth = np.sqrt(-log32(choose(below < above, below, above)))
    far = depth > f32(5)
    r = depth - choose(far, f32(5), f32(1.6))
    near_top = f32(1.4234372777) + r * (f32(2.75681539) + r * (f32(1.3067284816) + r * f32(0.17023821103)))
    near_bottom = f32(1) + r * (f32(0.7370016425) + r * f32(0.12021132975))
    far_top = f32(6.657905115) + r * (f32(3.081226386) + r * (f32(0.42868294337) + r * f32(0.017337203997)))
    far_bottom = f32(1) + r * (f32(0.24197894225) + r * f32(0.012258202635))
    tail_top = choose(far, far_top, near_top)
    central = abs(q) <= f32(0.425)
    top = choose(central, top, choose(q < 0, -tail_top, tail_top))
    return top / choose(central, bottom, choose(far, far_bottom, near_bottom))


@inline
def exp64(x: Any) -> Any:
    """e^x for x from -700 to 700, to 1e-14."""
    power = np.floor(x * (1 / math.log(2)) + 0.5)
    r = (x - power * 0.6931471803691238) - power * 1.9082149292705877e-10
    t = r * r
    even = 1 + t * (1 / 2 + t * (1 / 24 + t * (1 / 720 + t * (1 / 40320 + t * (1 / 3628800)))))
    odd = 1 + t * (1 / 6 + t * (1 / 120 + t * (1 / 5040 + t * (1 / 362880 + t * (1 / 39916800)))))
    return (even + r * odd) * recast((np.int64(i32(power)) + 1023) << 52, np.float64)


def _mills_polynomial() -> tuple[float, ...]:
    """Coefficients of N(-z) exp(z^2 / 2) / t in powers of t = 4 / (4 + z), for z up to 26."""

    def scaled_tail(t: Any) -> Any:
        return np.array([math.erfc(z / math.sqrt(2)) / 2 * math.exp(z * z / 2) for z in 4 / t - 4]) / t

    series = np.polynomial.Chebyshev.interpolate(scaled_tail, 15, domain=[4 / 30, 1])
    return tuple(float(each) for each in series.convert(kind=np.polynomial.Polynomial).coef)


_M = _mills_polynomial()


@inline
def normal_cdf64(z: Any) -> Any:
    """N(z), with a relative error below 1e-11 in the lower tail. It is 0 below -26."""
    size = choose(abs(z) < 26.0, abs(z), 26.0)
    t = 4 / (4 + size)
    s = t * t
    even = _M[0] + s * (_M[2] + s * (_M[4] + s * (_M[6] + s * (_M[8] + s * (_M[10] + s * (_M[12] + s * _M[14]))))))
    odd = _M[1] + s * (_M[3] + s * (_M[5] + s * (_M[7] + s * (_M[9] + s * (_M[11] + s * (_M[13] + s * _M[15]))))))
    tail = choose(size < 26.0, (even + t * odd) * t * exp64(-0.5 * size * size), 0.0)
    return choose(z < 0, tail, 1 - tail)
