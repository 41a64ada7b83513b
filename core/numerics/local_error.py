"""An error that has its own place and shape along a profile."""

from dataclasses import dataclass

import numpy as np

from limbstream.core.numerics.arrays import Array, doubles
from limbstream.core.numerics.compiled import compiled

WAVY_PERIOD = 4.4
"""The period of a wavy error, in its lengths."""
_LOOSE_SHARE = 0.4  # of a disturbance's size: the part of its error that does not follow its shape
_SHAPE_LENGTH = 10e3  # over which a disturbance keeps its kind, m


@dataclass(frozen=True)
class LocalError:
    """The covariance s(z) s(z′) ρ(x), for a signed shape s on even levels, with x = |z − z′| / length."""

    shape: Array
    length: float
    wavy: bool = False
    """ρ = (1 − x²) exp(−x²/2), for waves about 4.4 lengths long, which sum to nothing; otherwise ρ = exp(−x)."""

    def add_to(self, covariance: Array, levels: slice, spacing: float) -> None:
        """Adds it to a covariance between some of the levels, which are `spacing` metres apart."""
        shape = self.shape[levels]
        if (used := np.flatnonzero(shape)).size:
            part = slice(used[0], used[-1] + 1)
            x = np.minimum(spacing / self.length * np.arange(part.stop - part.start), 10 if self.wavy else 40)
            decay = (1 - x**2) * np.exp(-(x**2) / 2) if self.wavy else np.exp(-x)
            add_correlated(covariance, part.start, shape[part], decay)


def add_correlated(covariance: Array, first: int, shape: Array, correlation: Array) -> None:
    """Adds sᵢ sⱼ ρ(|i − j|) from a `first` row and column on; ρ is zero beyond its last lag."""
    if first + len(shape) > min(covariance.shape):
        raise ValueError("the error does not fit the covariance")
    _add_correlated(covariance, first, doubles(shape), np.concatenate([correlation[:0:-1], correlation]))


@compiled
def _add_correlated(covariance: Array, first: int, shape: Array, both_ways: Array) -> None:
    reach = len(both_ways) // 2
    for i in range(len(shape)):
        low = max(i - reach, 0)
        row, others, shares = covariance[first + i, first + low :], shape[low:], both_ways[low - i + reach :]
        for j in range(min(len(others), len(shares))):
            row[j] += shape[i] * others[j] * shares[j]


def shaped_errors(shape: Array, size: Array, length: float, wavy: bool = True) -> list[LocalError]:
    """An error that is mostly a known shape times a slowly changing factor, and partly loose, at a running rms size.

    The loose part covers the levels where the shape passes through zero; `length` and `wavy` are its correlation's.
    """
    return [
        LocalError(np.sqrt(1 - _LOOSE_SHARE**2) * shape, _SHAPE_LENGTH),
        LocalError(_LOOSE_SHARE * size, length, wavy),
    ]
