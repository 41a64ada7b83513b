"""Errors of the observation and of the background, estimated from the event itself.

This is Lohmann's (2005) dynamic error estimation, as UCAR's ROAM algorithms describe it (step 10). High up, the
departure from the background is observation noise; lower down it is mostly the background's error.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from limbstream.core.exceptions import RetrievalError
from limbstream.core.numerics.arrays import Array
from limbstream.core.refractivity.settings import OptimizationSettings

_FEWEST_LEVELS = 20
_SMALLEST_ERROR = 1e-10  # rad; keeps noise-free test signals regular


@dataclass(frozen=True)
class DynamicErrors:
    """Standard errors, and the distances at which their correlations fall to 1/e, m."""

    observation: float
    """rad."""
    observation_length: float
    background: float
    """Relative."""
    background_length: float

    def observation_factor(self, height: Array) -> Array:
        """The upper triangular root of the observation's covariance on even heights; it is exponential."""
        correlation = linalg.toeplitz(np.exp(-np.minimum((height - height[:1]) / self.observation_length, 40)))
        return self.observation * np.linalg.cholesky(correlation)[::-1, ::-1]


def estimate_errors(height: Array, angle: Array, background: Array, settings: OptimizationSettings) -> DynamicErrors:
    """From the observed and the background bending angles on even impact heights."""
    spacing = float(height[1] - height[0])
    lowest, middle, highest = settings.dynamic_heights
    middle = min(middle, height[-1] - 10e3)
    high, low = (height >= middle) & (height <= highest), (height >= lowest) & (height < middle)
    if min(np.count_nonzero(high), np.count_nonzero(low)) < _FEWEST_LEVELS:
        raise RetrievalError("the profile is too short to estimate its errors from")
    noise = _autocovariance((angle - background)[high])
    noise[0] = max(noise[0], _SMALLEST_ERROR**2)

    # Levels where the noise outweighs the background's error count for less, and the noise comes off the rest.
    weight = 1 / (settings.smallest_background_error**2 + noise[0] / background[low] ** 2)
    weight /= weight.mean()
    relative = _autocovariance(np.sqrt(weight) * (angle / background - 1)[low])
    lags = min(len(noise), len(relative))
    relative[:lags] -= noise[:lags] * np.mean(weight / background[low] ** 2)
    if relative[0] < settings.smallest_background_error**2:
        size, length = settings.smallest_background_error, settings.correlation_length
    else:
        size, length = float(np.sqrt(relative[0])), spacing * _e_folding(relative)
    return DynamicErrors(float(np.sqrt(noise[0])), spacing * _e_folding(noise), size, length)


def _autocovariance(values: Array) -> Array:
    """About zero, from lag zero on."""
    return np.correlate(values, values, "full")[len(values) - 1 :] / len(values)


def _e_folding(covariance: Array) -> float:
    """The lag at which the correlation first falls to 1/e."""
    correlation = np.append(covariance / covariance[0], 0)
    lag = int(np.argmax(correlation < 1 / np.e))
    return float(lag - (1 / np.e - correlation[lag]) / (correlation[lag - 1] - correlation[lag]))
