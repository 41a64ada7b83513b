"""From a phase to a complex number and back, by series that are vectorized and as exact as the C library's calls."""

import math

import numpy as np

from limbstream.core.numerics.arrays import Array, Complex, doubles
from limbstream.core.numerics.compiled import compiled, inlined

# Taylor coefficients in x², highest first: of cos x and sin x / x up to π/4, and of arctan x / x up to tan(π/8)
_COSINE = np.array([(-1) ** n / math.factorial(2 * n) for n in range(8, -1, -1)])
_SINE = np.array([(-1) ** n / math.factorial(2 * n + 1) for n in range(8, -1, -1)])
_ARCTANGENT = np.array([(-1) ** n / (2 * n + 1) for n in range(19, -1, -1)])
_TAN_EIGHTH = math.tan(math.pi / 8)


def phasor(phase: Array) -> Complex:
    """exp(i phase)."""
    return _cosines_and_sines(doubles(phase).ravel()).view(complex).reshape(np.shape(phase))


def argument(values: Complex) -> Array:
    """The phase of finite complex numbers, from −π to π; zero for zero."""
    return _arguments(np.ascontiguousarray(values, complex).ravel().view(float)).reshape(np.shape(values))


@inlined
def _series(coefficients: Array, square: float) -> float:
    total = 0.0
    for n in range(len(coefficients)):
        total = total * square + coefficients[n]
    return total


@inlined
def arctangent(y: float, x: float) -> float:
    """atan2, for use in a compiled loop."""
    steep = abs(y) > abs(x)
    small, large = (abs(x), abs(y)) if steep else (abs(y), abs(x))
    far = small > _TAN_EIGHTH * large
    ratio = (small - large if far else small) / (small + large if far else large if large != 0 else 1.0)
    angle = ratio * _series(_ARCTANGENT, ratio * ratio) + (np.pi / 4 if far else 0.0)
    angle = np.pi / 2 - angle if steep else angle
    return math.copysign(np.pi - angle if x < 0 else angle, y)


@inlined
def sine_near_zero(x: float) -> float:
    """sin x up to ±π/2, for use in a compiled loop."""
    return x * _series(_SINE, x * x / 4) * _series(_COSINE, x * x / 4)


@compiled
def _cosines_and_sines(phase: Array) -> Array:
    """In turn. Each is of a quarter of the phase, doubled twice."""
    result = np.empty(2 * len(phase))
    for i in range(len(phase)):
        cycles = phase[i] * (1 / (2 * np.pi))
        x = (cycles - np.rint(cycles)) * (np.pi / 2)
        cos, sin = _series(_COSINE, x * x), x * _series(_SINE, x * x)
        cos, sin = 1 - 2 * sin * sin, 2 * sin * cos
        result[2 * i], result[2 * i + 1] = (cos - sin) * (cos + sin), 2 * sin * cos
    return result


@compiled
def _arguments(parts: Array) -> Array:
    result = np.empty(len(parts) // 2)
    for i in range(len(result)):
        result[i] = arctangent(parts[2 * i + 1], parts[2 * i])
    return result
