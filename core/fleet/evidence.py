"""What each profile says about its satellites, once all that its neighbours share is taken away.

A wrong forecast, a new model or a sudden warming shifts every profile in its region, whichever receiver made it and
whichever way the transmitter moved. So each profile is set against its nearest neighbours in place and time.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial import KDTree

from limbstream.core.geometry.ellipsoid import local_axes
from limbstream.core.numerics.arrays import Array, Indices, Mask
from limbstream.core.numerics.ranks import finite_medians
from limbstream.core.profile import Flag, Profile
from limbstream.core.standing import LONGEST_INTERVAL

_NEIGHBOURS = 28
_FEWEST_OF_A_DIRECTION = 3
"""A profile's shift counts only if so many of its neighbours are rising, and as many setting."""
_TIME_SCALE = 19 * 3600.0
"""A neighbour so many seconds away is as far as one at a distance of the Earth's radius: 3 hours match 1,000 km."""
_REACH = 2.1
"""No neighbour is farther than this, in the Earth's radii."""
_LARGEST_SHARE = 0.7
"""Neighbours stand for the fleet only if no one receiver made more than this share of them."""
_SMALLEST_SHIFT_ERROR, _SMALLEST_DRIFT_ERROR = 25.0, 5e-4
"""No profile's shift (m) or drift (m/s) is trusted further than this."""
_UNSHARED = 0.85
"""At least this share of a shift's stated uncertainty is left when the neighbours' median is taken off."""
_MEAN_TO_SIGMA = 1.3
"""√(π/2) turns a mean absolute deviation into a standard deviation. A little more covers the error of the median."""
_RECEIVER_LEVEL = 9
"""A receiver's own drift is the median over so many of its profiles of one direction."""
_ROWS_AT_ONCE = 8192


class Sample(NamedTuple):
    """What the fleet watch needs of one good profile. A number that is not known is NaN."""

    time: float
    """The time of the first sample, UNIX s."""
    receiver: str
    transmitter: str
    rising: bool
    latitude: float
    longitude: float
    shift: float
    """The height of the bending angles above the forecast's, m."""
    shift_error: float
    drift: float
    """The rate of the phase that the air does not explain, m/s."""
    drift_error: float


def sample_of(profile: Profile) -> Sample | None:
    """A profile's sample. A bad profile has none, since its numbers may mean anything."""
    point = profile.reference
    if not (profile.good and point and math.isfinite(point.latitude + point.longitude)):
        return None
    return Sample(
        profile.start_time.timestamp(),
        profile.receiver,
        profile.transmitter,
        bool(profile.quality_flags & Flag.RISING),
        float(point.latitude),
        float(point.longitude),
        float(profile.height_shift),
        float(profile.height_shift_uncertainty),
        float(profile.measured_drift),
        float(profile.measured_drift_uncertainty),
    )


@dataclass(frozen=True)
class Residuals:
    """For each sample, what is left to blame on a satellite, and its standard error. It is NaN where nothing is."""

    value: Array
    error: Array


class Fleet:
    """The samples as columns, in the order of time. Each occultation counts once, whatever the order of the input."""

    def __init__(self, samples: Iterable[Sample]) -> None:
        rows = _distinct(samples)
        self.receivers, self.receiver = _coded([row.receiver for row in rows])
        self.transmitters, self.transmitter = _coded([row.transmitter for row in rows])
        numbers = np.array([(row.time, *row[3:]) for row in rows], float).reshape(-1, 8).T
        self.time: Array = numbers[0]
        self.rising: Mask = numbers[1] > 0
        self.zenith = local_axes(latitude=numbers[2], longitude=numbers[3])[2]
        self.shift, self._shift_error = _measured(numbers[4], _UNSHARED * numbers[5], _SMALLEST_SHIFT_ERROR)
        self.drift, self._drift_error = _measured(numbers[6], numbers[7], _SMALLEST_DRIFT_ERROR)
        self._neighbours = self._nearest()

    def _nearest(self) -> NDArray[np.int32]:
        """(samples, neighbours). Where there are too few, a row is filled with the sample's own index."""
        points = np.column_stack([self.zenith, self.time / _TIME_SCALE])
        tree, nearest = KDTree(points), np.empty((len(points), _NEIGHBOURS), np.int32)
        for rows in self._blocks():
            found = tree.query(points[rows], _NEIGHBOURS, distance_upper_bound=_REACH)[1]
            nearest[rows] = np.where(found < len(points), found, rows[:, None])
        return nearest

    def _blocks(self) -> list[Indices]:
        count = len(self.time)
        return [np.arange(first, min(first + _ROWS_AT_ONCE, count)) for first in range(0, count, _ROWS_AT_ONCE)]

    def receiver_residuals(self, trusted: Mask) -> dict[str, Residuals]:
        """The "shift" against any neighbours, the "fleet shift" against other receivers alone, and the "drift".

        Only the `trusted` samples serve as neighbours. The forecast's error at a place is the mean of two medians, of
        the rising and of the setting neighbours, so that a fault of opposite signs cannot leak into it. Where the
        neighbours disagree, as at the edge of a sudden warming, their scatter becomes the standard error.
        """
        shift, lasting, error, drift = (np.full(len(self.time), np.nan) for _ in range(4))
        for rows in self._blocks():
            near = self._neighbours[rows]
            usable, rising = trusted[near] & (near != rows[:, None]), self.rising[near]
            others = usable & (self.receiver[near] != self.receiver[rows, None])
            shifts = self.shift[near]
            measured = np.isfinite(shifts)
            has_fleet = self._stand_for_fleet(near, others & measured)
            chosen = np.where(has_fleet[:, None], others, usable) & measured
            up, down = _median(shifts, chosen & rising), _median(shifts, chosen & ~rising)
            deviation = np.where(chosen, np.abs(shifts - np.where(rising, up[:, None], down[:, None])), 0)
            scatter = _MEAN_TO_SIGMA * deviation.sum(axis=1) / np.maximum(chosen.sum(axis=1) - 1, 1)
            shift[rows], error[rows] = self.shift[rows] - (up + down) / 2, np.maximum(self._shift_error[rows], scatter)
            # A new model may start at any time, so a shift against the fleet must show against both sides of it.
            before, after = (_median(shifts, chosen & side) for side in (near < rows[:, None], near > rows[:, None]))
            nearest = np.clip(self.shift[rows], np.minimum(before, after), np.maximum(before, after))
            lasting[rows] = np.where(has_fleet, self.shift[rows] - nearest, np.nan)
            alike = others & (rising == self.rising[rows, None]) & np.isfinite(self.drift[near])
            shared = np.where(self._stand_for_fleet(near, alike), _median(self.drift[near], alike), 0.0)
            drift[rows] = _unshared(self.drift[rows], shared)
        return {
            "shift": Residuals(shift, error),
            "fleet shift": Residuals(lasting, error),
            "drift": Residuals(drift, self._drift_error),
        }

    def _stand_for_fleet(self, near: NDArray[np.int32], chosen: Mask) -> Mask:
        """Whether the chosen neighbours are enough, and of several receivers.

        A receiver that made more than half of them is the median of their codes.
        """
        codes, count = self.receiver[near], chosen.sum(axis=1)
        most = (chosen & (codes == _median(codes.astype(float), chosen)[:, None])).sum(axis=1)
        return (count >= 2 * _FEWEST_OF_A_DIRECTION) & (most <= _LARGEST_SHARE * count)

    def transmitter_residuals(self, trusted: Mask) -> dict[str, Residuals]:
        """The "drift" of the trusted samples, less what the same receiver shows on other transmitters at that time."""
        drift = np.full(len(self.time), np.nan)
        usable = np.flatnonzero(trusted & np.isfinite(self.drift))
        for group in groups(2 * self.receiver[usable] + self.rising[usable]):
            rows = usable[group]
            if len(rows) >= _RECEIVER_LEVEL // 2:
                level = ndimage.median_filter(self.drift[rows], _RECEIVER_LEVEL, mode="mirror")
                drift[rows] = _unshared(self.drift[rows], level)
        return {"drift": Residuals(drift, self._drift_error)}


def groups(codes: Indices) -> list[Indices]:
    """The indexes of each distinct code, in ascending order."""
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1) if len(codes) else []


def _distinct(samples: Iterable[Sample]) -> list[Sample]:
    """Sorts the samples, and drops the copies of an occultation that came under other ids."""
    rows: list[Sample] = []
    latest: dict[tuple[str, str], float] = {}
    interval = LONGEST_INTERVAL.total_seconds()
    for sample in sorted(samples):
        link = sample.receiver, sample.transmitter
        if sample.time - latest.get(link, -math.inf) > interval:
            latest[link] = sample.time
            rows.append(sample)
    return rows


def _coded(names: list[str]) -> tuple[list[str], Indices]:
    codes = {name: code for code, name in enumerate(sorted(set(names)))}
    return list(codes), np.array([codes[name] for name in names], np.intp)


def _measured(value: Array, error: Array, smallest: float) -> tuple[Array, Array]:
    known = (np.abs(value) < 1e9) & (np.abs(error) < 1e9)
    return np.where(known, value, np.nan), np.where(known, np.maximum(error, smallest), np.nan)


def _median(values: Array, chosen: Mask) -> Array:
    """The median of each row's chosen values; NaN if they are too few."""
    middle = finite_medians(np.where(chosen, values, np.nan))
    return np.where(chosen.sum(axis=1) >= _FEWEST_OF_A_DIRECTION, middle, np.nan)


def _unshared(value: Array, shared: Array) -> Array:
    """The value less what others share of it. Others can excuse a satellite, but never accuse it."""
    return np.clip(value - shared, np.minimum(value, 0), np.maximum(value, 0))
