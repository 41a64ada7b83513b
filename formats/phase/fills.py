"""Values that stand for "missing" though the file does not declare them."""

import numpy as np

from limbstream.core.numerics.arrays import Array
from limbstream.core.numerics.filters import runs
from limbstream.formats.phase.limits import LIMITS

_NINES = (999.0, 999.9, 999.99, 999.999, 9999.0, 9999.9, 9999.99, 9999.999, 99999.0, 99999.9, 999999.0, 99999000.0)
FILLS = (*(-value for value in _NINES), *(value for value in _NINES if value >= 9999), -9.99e20)
"""In whatever unit a variable has."""

_LEAP = 50.0
"""No phase moves so far from one sample to the next, m."""


def without_fills(path: Array) -> Array:
    """A phase with NaN where it stands still at a whole number, or stands alone between leaps."""
    path = np.where(np.abs(path) < LIMITS.phase, path, np.nan)
    same = path[1:] == path[:-1]
    joined = np.concatenate([[False], np.abs(np.diff(path)) < _LEAP, [False]])
    fill = ~joined[1:] & ~joined[:-1] & (np.abs(path) >= LIMITS.lone_phase)
    first, last = runs(same)
    stuck = (path[first] == np.round(path[first])) | ~(joined[first] | joined[last + 1])
    for start, stop in zip(first[stuck], last[stuck] + 1, strict=True):
        fill[start:stop] = True
    return np.where(fill, np.nan, path)


def without_padding(time: Array) -> Array:
    """A time axis with NaN for a run of one value that pads its end, such as 0."""
    differs = np.flatnonzero(time != time[-1:])
    start = differs[-1] + 1 if differs.size else 0
    if 0 < start < len(time) and time[start] < time[start - 1] and (time[start] == 0 or start < len(time) - 1):
        return np.where(np.arange(len(time)) < start, time, np.nan)
    return time
