"""The errors of the methods themselves: of geometric optics where several rays arrive at once, and of wave optics."""

import numpy as np

from limbstream.core.bending.geometric_optics import CarrierBending
from limbstream.core.bending.wave_optics.settings import WaveOpticsSettings
from limbstream.core.numerics.arrays import Array
from limbstream.core.numerics.filters import bell_mean, half_sine
from limbstream.core.numerics.local_error import LocalError
from limbstream.core.signal.recording import Recording

_WINDOW = 2.0  # of the amplitude's mean and scatter, s
_BEATING = (0.1, 0.3)  # of the amplitude's relative scatter: one ray has less, and two equal ones have 0.48
_NOISE_ALLOWANCE = 1.5
_SHARES = (0.1, 0.03, 0.0)  # of the bending
_FOLDED = (7e3, 10e3, 13e3), 150.0  # the impact heights of those shares, and the length of the correlation, m
_ALIASED = (9e3, 13e3, 18e3), 3e3
_WAVE_SHARE, _WAVE_LENGTH = 2e-4, 3e3  # of the bending, against the Abel integral of the climatology; and m


def multipath_error(
    recording: Recording, bending: CarrierBending, impact: Array, settings: WaveOpticsSettings
) -> LocalError:
    """σ = 0.1 α, rad, up to 7 km and none above 13 km, from where the amplitude first beats beyond its noise.

    The Doppler shift of several rays swings about that of the strongest, so the error soon changes sign. A rate too low
    for wave optics also aliases it, with or without a beat; then the error lasts, and reaches higher.
    The figures were chosen on simulated tropical sondes.
    """
    aliased = 1 / recording.step < settings.lowest_rate
    heights, length = _ALIASED if aliased else _FOLDED
    if bending.transformed is not None:
        return LocalError(np.zeros(len(impact)), length)
    share = np.interp(impact - recording.model.radius, heights, _SHARES)
    if not aliased:
        share *= bending.on_levels(impact, _beating(recording, heights[-1]))
    return LocalError(share * recording.model(impact), length)


def _beating(recording: Recording, top: float) -> Array:
    """From 0 to 1 at each sample: how far the first carrier has beaten since the ray passed an impact height."""
    snr, width = recording.carriers[0].snr, _WINDOW / recording.step
    mean = bell_mean(snr, width)
    scatter = np.sqrt(np.maximum(bell_mean((snr - mean) ** 2, width) - _NOISE_ALLOWANCE / recording.step, 0))
    return np.maximum.accumulate(half_sine(scatter / np.maximum(mean, 1.0), *_BEATING) * (recording.model_height < top))


def wave_optics_error(height: Array, model: Array, used: bool, settings: WaveOpticsSettings) -> LocalError:
    """σ = 2·10⁻⁴ α, rad, where it was `used`, even without noise: little on a level, but it adds up in refractivity."""
    share = 1 - half_sine(height, settings.top - settings.merge_half_width, settings.top)
    return LocalError(_WAVE_SHARE * model * share * used, _WAVE_LENGTH)
