"""The penalty function of the second carrier, and its corrected signal (Gorbunov et al., 2006, section 4)."""

from dataclasses import dataclass, replace

import numpy as np

from limbstream.core.exceptions import RetrievalError
from limbstream.core.ionosphere.settings import IonosphereSettings
from limbstream.core.numerics.arrays import Array, Mask
from limbstream.core.numerics.filters import gaussian_smooth, running_scatter, runs
from limbstream.core.numerics.ranks import median, running_max, running_median
from limbstream.core.signal.recording import Carrier, Recording
from limbstream.core.signal.spectra import WINDOW, running_spectra

_CALIBRATION_HEIGHTS = (30e3, 90e3)
_USEFUL_HEIGHTS = (15e3, 80e3)
_MEDIAN_SAMPLES, _SHORTEST_GAP = 51, 5
_WILD_SIGMAS, _WILD_PHASE, _WILD_REACH = 6.0, 0.6, 0.1  # the last two in rad and s
_PENALTY_LIMIT = 0.7  # the second carrier is lost where the width of its spectrum alone gives a higher penalty
_LONGEST_OUTAGE = 9.0  # s; a loss up to this long is bridged by the trend of the difference between the carriers


@dataclass(frozen=True)
class Penalty:
    """At each sample, from 0 for a clean second carrier to 1 for a lost one."""

    total: Array
    width: Array
    """The penalty for the width of its spectrum alone. Only this part puts the second carrier out of use.

    A shift between the carriers may be the first one's fault, or the ionosphere's, and the second is then needed most.
    """


def l2_penalty(recording: Recording, settings: IonosphereSettings) -> Penalty:
    """W = 1 − exp(−((p̄₂ − p̄₁)² + δp₂²) / Δp²) at each sample; 1 where there is no second carrier.

    Two things that are no fault of the second carrier come off first: the shift that a smooth ionosphere makes
    between the two mean impact parameters, and the width that the first carrier's spectrum has too.
    """
    result = np.ones(len(recording.time))
    if len(recording.carriers) < 2 or not recording.carriers[1].present:
        return Penalty(result, result)
    first, second = recording.carriers[:2]
    spectra = running_spectra(recording, (first, second))
    (first_mean, first_variance), (second_mean, second_variance) = (each.moments() for each in spectra)
    centre = spectra[0].centre
    inside = (centre >= second.span.start) & (centre < second.span.stop)
    if not inside.any():
        return Penalty(result, result)

    # A difference in bending shifts the ray in proportion to its rate of descent.
    shift, descent = second_mean - first_mean, recording.rays.impact_rate[centre]
    height = recording.model_height[centre]
    clear = inside & (height > _CALIBRATION_HEIGHTS[0]) & (height < _CALIBRATION_HEIGHTS[1])
    shift -= descent * median((shift / descent)[clear if clear.any() else inside])
    own_width = first_variance * max((first.frequency / second.frequency) ** 2, 1)
    width = np.maximum(second_variance - own_width, 0)

    def at_samples(misfit: Array) -> Array:
        weight = np.interp(
            np.arange(len(result)), centre[inside], -np.expm1(-misfit[inside] / settings.penalty_scale**2)
        )
        return np.where(tracked, weight, 1.0)

    tracked = np.zeros(len(result), bool)
    tracked[second.span] = True
    start, stop = runs(second.filled & ~first.filled)
    for gap in np.flatnonzero(stop - start >= _SHORTEST_GAP):
        tracked[start[gap] : stop[gap]] = False
    return Penalty(at_samples(shift**2 + width), at_samples(width))


def corrected_l2(recording: Recording, weight: Array) -> Carrier:
    """The second carrier over its best stretch, leaning on the first as far as its penalty says (equations 12 to 14).

    It keeps its own amplitude. Its `filled` samples are those for which the first carrier stands in.
    """
    if len(recording.carriers) < 2 or not recording.carriers[1].present:
        raise RetrievalError("there is no second carrier to remove the ionosphere with")
    first, second = recording.carriers[:2]
    good = weight < _PENALTY_LIMIT
    span = _best_stretch(recording, good, second.span)
    l2_steps, l1_steps = np.diff(second.residual[span]), np.diff(first.residual[span])
    trusted = good[span][1:] & good[span][:-1] & ~_wild(l2_steps - l1_steps, second.wavenumber, recording.step)
    if not trusted.any():
        raise RetrievalError("L2 is nowhere good enough to remove the ionosphere with")
    index = np.arange(len(l2_steps))
    share = gaussian_smooth(trusted.astype(float), WINDOW / recording.step)[trusted]
    ionosphere = gaussian_smooth((l2_steps - l1_steps) * trusted, WINDOW / recording.step)[trusted] / share
    stand_in = l1_steps + np.interp(index, index[trusted], ionosphere)
    lean = np.where(trusted, weight[span][1:], 1.0)
    residual, snr = np.zeros(len(weight)), np.zeros(len(weight))
    residual[span] = np.append(0, np.cumsum(l2_steps + lean * (stand_in - l2_steps)))
    snr[span] = np.interp(np.arange(len(l2_steps) + 1), index[trusted], second.snr[span][1:][trusted])
    stood_in = np.ones(len(weight), bool)
    stood_in[span] = np.append(False, ~trusted)
    return replace(second, residual=residual, snr=snr, span=span, filled=stood_in)


def _wild(steps: Array, wavenumber: float, step: float) -> Mask:
    """Steps of the phase difference at and near jumps. A burst too short to fill a window escapes the penalty."""
    departure = np.abs(steps - running_median(steps, _MEDIAN_SAMPLES))
    jumps = departure > _WILD_PHASE / wavenumber
    if jumps.any():
        jumps &= departure > _WILD_SIGMAS * running_scatter(departure, 5 * _MEDIAN_SAMPLES)
    return running_max(jumps, max(round(_WILD_REACH / step), 1))


def _best_stretch(recording: Recording, good: Mask, tracked: slice) -> slice:
    """The run of good samples, short outages included, that spans the most of the heights where it is needed."""
    start, stop = runs(good)
    window = max(round(WINDOW / recording.step), 16)
    start, stop = start[stop - start >= window // 2], stop[stop - start >= window // 2]
    if not len(start):
        return slice(0, 0)
    apart = (start[1:] - stop[:-1]) * recording.step > _LONGEST_OUTAGE
    start, stop = start[np.append(True, apart)], stop[np.append(apart, True)]
    height = np.clip(recording.model_height, *_USEFUL_HEIGHTS)
    best = np.argmax(height[start] - height[stop - 1])
    # The penalty lags a sudden loss by up to half a window.
    margin = round(WINDOW / recording.step / 2)
    first = start[best] + (margin if start[best] > tracked.start else 0)
    last = stop[best] - (margin if stop[best] < len(good) else 0)
    return (
        slice(int(first), int(last)) if last - first >= 2 * window and good[first:last].sum() > window else slice(0, 0)
    )
