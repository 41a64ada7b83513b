"""Splits the variance of O − B between the forecast and the observation, by the Hollingsworth–Lönnberg method.

Two occultations near each other see nearly the same error of the forecast, while their own errors are independent. So
the correlation c(r) of their departures, continued to the distance r = 0, is the forecast's share of the variance. The
rest is the error of measurement and of representation, with which the observation should be assimilated.

The fit is c(r) = c₀ (1 + r/L) exp(−r/L). The standard error of c₀ comes from a jackknife over blocks of longitude and
time, because pairs that share a profile or a weather system are not independent.
"""

import math
from collections.abc import Callable, Iterable, MutableMapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from limbstream.core.monitoring.layers import HEIGHTS, ZONES
from limbstream.core.monitoring.outliers import FEWEST, SAMPLE, SPREADS
from limbstream.core.monitoring.samples import Sample
from limbstream.core.monitoring.sums import Moments
from limbstream.core.numerics.arrays import Array
from limbstream.core.numerics.filters import MEDIAN_TO_SIGMA

EDGES = 1e3 * np.array([0, 2, 4, 6, 8, 10, 12, 15, 18, 22, 26, 30, 35, 40, 45, 50, 55, 60])
"""The edges of the bands of height in which errors are estimated, m."""
MIDDLES = (EDGES[1:] + EDGES[:-1]) / 2
FARTHEST = 500e3
"""The largest distance between two occultations that are neighbours, m."""
LONGEST = 2 * 3600.0
"""The longest time between two occultations that are neighbours, s."""

_IN_BAND = np.array([(low < HEIGHTS) & (high > HEIGHTS) for low, high in pairwise(EDGES)]).T.astype(float)
_RADIUS = 6371e3
_SIMULTANEOUS = 120.0  # s; two tracks this close in time share the errors of any satellite that they have in common
_WINDOW = 8192
"""A sample's neighbours are sought among this many of the latest occultations."""
_MOST_NEIGHBOURS = 64
"""The most pairs that one sample makes with earlier ones."""
_BINS = 10
"""The number of bins of distance in which the correlation is measured."""
_BLOCKS = 24
"""The number of blocks for the jackknife. Each is a sector of longitude."""
_BLOCK_TIME = 6 * 3600.0
"""After this long, each block moves on to the next sector, s."""
_LENGTHS = np.geomspace(50e3, 3000e3, 200)  # the values of L that are tried, m
_FEWEST_PAIRS = 100
"""The fewest pairs of neighbours from which the correlation is fitted."""
_FEWEST_BLOCKS = 8
"""The fewest blocks that must have pairs."""
_FEWEST_BINS = 4
"""The fewest bins of distance that must have pairs."""
_SHAPE = (3, len(HEIGHTS))


@dataclass(frozen=True)
class Partition:
    """The variance of the departures, and its split. Each array is (zones, rows of a sample, bands), NaN if unknown."""

    pairs: int
    variance: Array
    variance_error: Array
    """The relative standard error of the variance."""
    share: Array
    """The forecast's share of the variance."""
    share_error: Array
    wet_share: Array
    """The rms share of water vapour in the refractivity, (zones, bands)."""
    temperature: Array
    """The mean temperature, K, (zones, bands)."""


def partition(samples: Callable[[], Iterable[Sample]], store: MutableMapping[str, Sample]) -> Partition:
    """Splits the variance, in memory that does not grow with the number of samples.

    Args:
        samples: Is called for each of two passes, and gives every occultation once, in a random order.
        store: An empty store that gives its keys in ascending order. It sorts the samples by time.
    """
    centre, reach = _robust_limits(samples())
    moments = [Moments(*_SHAPE) for _ in ZONES]
    air = [Moments(2, len(HEIGHTS)) for _ in ZONES]
    for number, one in enumerate(samples()):
        kept = np.where(abs(one.departures - centre[one.zone]) <= reach[one.zone], one.departures, np.nan)
        moments[one.zone].add(kept)
        air[one.zone].add(np.array([one.wet_share**2, one.temperature]))
        store[f"{one.time + 1e11:016.3f} {number}"] = one._replace(departures=kept)
    count, mean = np.array([m.count for m in moments]), np.array([m.mean for m in moments])
    variance = np.array([np.where((m.count >= FEWEST) & (m.variance > 0), m.variance, np.nan) for m in moments])
    spread, sums = np.sqrt(variance), _PairSums()
    for one in store.values():
        sums.add(one, (one.departures - mean[one.zone]) / spread[one.zone])
    shares = np.array([_share(sums.of(*cell)) for cell in np.ndindex(len(ZONES), _SHAPE[0], len(MIDDLES))])
    share, share_error = shares.T.reshape(2, len(ZONES), _SHAPE[0], len(MIDDLES))
    wet_square, temperature = np.array([m.mean for m in air]).swapaxes(0, 1)
    with np.errstate(divide="ignore"):
        return Partition(
            sums.pairs,
            np.exp(_by_band(np.log(variance))),
            np.sqrt(2 / _by_band(count)),
            share,
            share_error,
            np.exp(_by_band(np.log(wet_square + 1e-12)) / 2),
            _by_band(temperature),
        )


def _by_band(values: Array) -> Array:
    """Averages the last axis in each band. A band with an unknown height is unknown, since its middle would shift."""
    return np.where(np.isnan(values) @ _IN_BAND > 0, np.nan, np.nan_to_num(values) @ _IN_BAND / _IN_BAND.sum(axis=0))


def _robust_limits(samples: Iterable[Sample]) -> tuple[Array, Array]:
    """Returns each zone's median departures, and how far from them a departure is a gross outlier."""
    first: list[list[Array]] = [[] for _ in ZONES]
    for one in samples:
        if len(first[one.zone]) < SAMPLE:
            first[one.zone].append(one.departures)
    centre, reach = np.full((2, len(ZONES), *_SHAPE), np.nan)
    for zone, departures in enumerate(first):
        values = np.reshape(departures, (-1, *_SHAPE))
        if (enough := np.isfinite(values).sum(axis=0) >= FEWEST).any():
            centre[zone, enough] = np.nanmedian(values[:, enough], axis=0)
            distance = np.nanmedian(abs(values - centre[zone])[:, enough], axis=0)
            reach[zone, enough] = SPREADS * MEDIAN_TO_SIGMA * distance
    return centre, reach


class _PairSums:
    """Sums over the pairs of neighbours, by block, zone, distance, row and band. It takes samples in order of time."""

    def __init__(self) -> None:
        self.pairs = self._added = 0
        self._sums = np.zeros((_BLOCKS, len(ZONES), _BINS, 4, _SHAPE[0], len(MIDDLES)))
        self._time, self._zenith = np.full(_WINDOW, -np.inf), np.zeros((_WINDOW, 3))
        self._values = np.zeros((_WINDOW, *_SHAPE), np.float32)
        self._satellites = np.full((_WINDOW, 2), "", object)

    def add(self, one: Sample, values: Array) -> None:
        """Pairs a sample with the earlier ones. `values` are its departures in standard deviations from the mean."""
        near = np.flatnonzero(self._time >= one.time - LONGEST)
        distance = _RADIUS * np.linalg.norm(self._zenith[near] - one.zenith, axis=1)
        near, distance = near[distance < FARTHEST], distance[distance < FARTHEST]
        is_linked = (self._satellites[near] == one.satellites).any(axis=1) & (
            one.time - self._time[near] < _SIMULTANEOUS
        )
        sector = math.atan2(one.zenith[1], one.zenith[0]) * _BLOCKS / (2 * math.pi)
        sums = self._sums[(math.floor(sector) + int(one.time // _BLOCK_TIME)) % _BLOCKS, one.zone]
        for other, apart in list(zip(near[~is_linked], distance[~is_linked], strict=True))[:_MOST_NEIGHBOURS]:
            product, square = values * self._values[other], (values**2 + self._values[other] ** 2) / 2
            known = np.isfinite(product)
            terms = np.where(known, (known, known * apart, product, square), 0)
            sums[int(apart / FARTHEST * _BINS)] += terms @ _IN_BAND / _IN_BAND.sum(axis=0)
            self.pairs += 1
        slot, self._added = self._added % _WINDOW, self._added + 1
        self._time[slot], self._zenith[slot], self._values[slot] = one.time, one.zenith, values
        self._satellites[slot] = one.satellites

    def of(self, zone: int, row: int, band: int) -> Array:
        """Returns (blocks, distances, 4): the count of pairs, and their sums of r, d₁ d₂ and (d₁² + d₂²)/2."""
        return self._sums[:, zone, :, :, row, band]


def _share(sums: Array) -> tuple[float, float]:
    """Returns c₀ and its standard error, or NaN if the pairs are too few."""
    blocks, total = sums[sums[..., 0].any(axis=1)], sums.sum(axis=0)
    if (
        total[:, 0].sum() < _FEWEST_PAIRS
        or len(blocks) < _FEWEST_BLOCKS
        or np.count_nonzero(total[:, 0]) < _FEWEST_BINS
    ):
        return math.nan, math.nan
    without_each = [_intercept(total - block) for block in blocks]
    return _intercept(total), float(np.std(without_each) * math.sqrt(len(blocks) - 1))


def _intercept(sums: Array) -> float:
    """Fits c(r) by weighted least squares, and returns c₀. A correlation from n pairs has the variance (1 − c²)²/n."""
    count, distance, product, square = sums[sums[:, 3] > 1e-9].T
    correlation, scaled = product / square, distance / count / _LENGTHS[:, None]
    shapes, weight = (1 + scaled) * np.exp(-scaled), count
    for _ in range(2):
        intercepts = shapes @ (weight * correlation) / (shapes**2 @ weight)
        fits = intercepts[:, None] * shapes
        best = np.argmin((fits - correlation) ** 2 @ weight)
        weight = count / (1 - fits[best].clip(-0.95, 0.95) ** 2) ** 2
    return float(intercepts[best])
