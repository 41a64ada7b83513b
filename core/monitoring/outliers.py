"""Finds the layers of a profile that are gross outliers.

A layer's distance from a centre c is r = √(mean (d − c)²), where d is the departure at each of its levels. Both a spike
and a wild oscillation make it large. Among similar profiles, c is the median departure, and the spread is 1.4826 times
the median of r. With one level in a layer, that is the usual robust standard deviation from the median absolute
deviation.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from limbstream.core.monitoring.layers import HEIGHTS, Layers
from limbstream.core.numerics.arrays import Array, Mask
from limbstream.core.numerics.filters import MEDIAN_TO_SIGMA

SPREADS = 5.0
"""A layer is an outlier when it lies more than this many robust standard deviations from the centre."""
SAMPLE = 500
"""The medians are taken over at most this many profiles of each mission and latitude zone."""
FEWEST = 30
"""A layer with fewer values than this gets the fixed limits, since its median would be unreliable."""
_LEAST_SPREAD = 1e-3  # a floor, because simulated departures can be almost equal


@dataclass(frozen=True)
class Limits:
    """The centre and the robust standard deviation of the relative departure in each layer."""

    centre: Array
    spread: Array

    def outliers(self, layers: Layers) -> Mask:
        """Marks the layers of a profile that lie too far from the centre."""
        return _distance(layers.departure, layers.square, self.centre) > SPREADS * self.spread


FIXED_LIMITS = Limits(
    np.zeros(len(HEIGHTS)), np.exp(np.interp(HEIGHTS, (4e3, 12e3, 30e3, 60e3), np.log((0.15, 0.02, 0.02, 0.5))))
)
"""The limits when there are too few profiles to compare with. They are a little wider than GSI's table of errors."""


def _distance(departure: Array, square: Array, centre: Array) -> Array:
    return np.sqrt(np.maximum(square - 2 * centre * departure + centre**2, 0))


def _limits_of_sample(sample: list[Array]) -> Limits:
    departure, square = np.stack(sample, axis=1)
    enough = np.isfinite(departure).sum(axis=0) >= FEWEST
    centre, spread = FIXED_LIMITS.centre.copy(), FIXED_LIMITS.spread.copy()
    if enough.any():
        centre[enough] = np.nanmedian(departure[:, enough], axis=0)
        distance = np.nanmedian(_distance(departure, square, centre)[:, enough], axis=0)
        spread[enough] = np.maximum(MEDIAN_TO_SIGMA * distance, _LEAST_SPREAD)
    return Limits(centre, spread)


def fit_limits(profiles: Iterable[tuple[str, str, Layers]]) -> dict[tuple[str, str], Limits]:
    """Returns the limits for each mission and latitude zone.

    Each mission is judged against itself, so that a biased or noisy one is reported instead of being thrown away.

    Args:
        profiles: The mission, the zone and the layers of each profile, in a random order.
    """
    samples: dict[tuple[str, str], list[Array]] = defaultdict(list)
    for mission, zone, layers in profiles:
        if len(sample := samples[mission, zone]) < SAMPLE and np.isfinite(layers.departure).any():
            sample.append(np.array([layers.departure, layers.square]))
    return {kind: _limits_of_sample(sample) if sample else FIXED_LIMITS for kind, sample in samples.items()}
