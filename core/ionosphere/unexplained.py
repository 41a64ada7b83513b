"""Errors that show in the corrected bending itself: structure that the air cannot have made.

Both carriers have it alike, so their difference is blind to it. High up it is more than gravity waves can give. Lower
down it is told by the amplitude, which real structure changes and an error of the phase does not.
"""

import numpy as np

from limbstream.core.bending.amplitude import PhaseError
from limbstream.core.error_budget import UncertaintySettings
from limbstream.core.numerics.arrays import Array
from limbstream.core.numerics.filters import bell_mean, half_sine, local_square
from limbstream.core.numerics.local_error import WAVY_PERIOD, LocalError, shaped_errors
from limbstream.core.numerics.scales import band_passed, bands, evidence

NOISE_SCALE = 3e-5
"""The bending under which noise, and not the air, sets the size of a departure, rad."""
_PERIODS = (800.0, 1.8e3, 3.2e3, 6e3, 13e3)  # each band reaches from one to the next but one, m
_DIFFRACTION = (0.25, 0.12, 0.1)  # of the air's structure in each band: what the amplitude makes of it differently
_OVERLAP = 0.85  # neighbouring bands share some waves, so each counts this much
_WAVE_HEIGHTS, _STRONGEST_WAVES = (15e3, 25e3, 45e3, 80e3), (0.25, 0.025, 0.025, 0.05)  # rms in a band, of the bending
_STEADY_ABOVE = 50e3  # m
_MULTIPATH_HEIGHTS = (7e3, 10e3)  # below them the amplitude is interference, m
_CLEAR_OF_NOISE = 2.5  # the amplitude sees the phase's steady noise too, which is counted already
_LEAST_FAULT = 2e-3  # of the bending; in air without waves, chance would otherwise give smaller ones
_SLOW_SHARES, _SLOW_LENGTH = (0.2, 0.7, 1.5), 5e3  # of the phase's error in each band; and m
_FREEDOM = 4.0  # degrees of freedom of a band within its window


def unexplained_errors(
    height: Array,
    departure: Array,
    model: Array,
    stated: Array,
    suspect: Array | float,
    phase_error: PhaseError | None,
    settings: UncertaintySettings,
) -> list[LocalError]:
    """From (1 + draws, levels) of the departure from the `model`: first as retrieved, then as noise would make it.

    `stated` is the variance that other disturbances already give each level, rad². `suspect` is the variance of the
    short waves that the ionosphere put in. Diffraction keeps those from scaling as 1/f², so short waves that are left
    there are not trusted, up to that much.
    """
    spacing, errors = height[1] - height[0], []
    steps = [period / spacing for period in _PERIODS]
    ranges = list(zip(steps[:-2], steps[2:], strict=True))
    parts = bands(departure, model + NOISE_SCALE, ranges)
    displacement = band_passed(phase_error.displacement, ranges) if phase_error else np.empty(0)
    strongest = np.interp(height, _WAVE_HEIGHTS, _STRONGEST_WAVES) * model
    high = (height > _STEADY_ABOVE) & (departure[1] != 0)
    for index, diffraction in enumerate(_DIFFRACTION):
        band, width = parts[index], max(steps[index + 2], 2 * steps[index + 1])
        found, waves = local_square(band[0], width), local_square(strongest, width)
        noise = local_square(band[1:], width) + bell_mean(stated, width)
        steady = _steady_excess(band[0, high], (noise + waves)[high], settings)
        noise = noise + steady
        excess = np.maximum(found - noise, 0) * evidence(found, noise + waves)
        excess = np.maximum(excess, np.minimum(found - noise, suspect if index == 0 else 0))
        share = np.sqrt(excess / np.maximum(found, 1e-30))
        shape, size = share * band[0], share * np.sqrt(local_square(band[0], width / 2))
        if phase_error:
            error = displacement[index] * phase_error.gain
            air = np.maximum(diffraction**2 * found, (_LEAST_FAULT * model) ** 2)
            fault = _phase_fault(band[0], error, air + _CLEAR_OF_NOISE * noise, width)
            share = np.sqrt(fault * half_sine(height, *_MULTIPATH_HEIGHTS)) * (1 - share)
            if share.any():
                errors.append(_slow_error(share * np.sqrt(local_square(error[0], width)), index, spacing))
                shape, size = shape + share * error[0], size + share * np.sqrt(local_square(error[0], width / 2))
        length = _PERIODS[index + 1] / WAVY_PERIOD
        errors += shaped_errors(_OVERLAP * shape, _OVERLAP * size, length) if size.any() else []
        length *= settings.excess_noise_correlation * WAVY_PERIOD / _PERIODS[2]
        errors.append(LocalError(np.full(len(height), _OVERLAP * np.sqrt(steady)), length, wavy=True))
    return errors


def _slow_error(size: Array, band: int, spacing: float) -> LocalError:
    """A phase that errs at one scale errs at longer ones too, which the amplitude cannot show, and further down."""
    fading = np.exp(-spacing / _SLOW_LENGTH * np.arange(len(size)))
    reach = np.maximum.accumulate((size * fading)[::-1])[::-1] / fading
    return LocalError(_SLOW_SHARES[band] * reach, _SLOW_LENGTH)


def _phase_fault(band: Array, error: Array, floor: Array, width: float) -> Array:
    """The share of the variance that the amplitude implies, in the first row of `error`, which is the phase's fault.

    It must stand out from its draws of noise and a `floor` of variance. Then the odds that it is no fault of the
    amplitude are (V / V′)^(ν/2), for the band's variance before and after it is taken out, and ν degrees of freedom.
    """
    found, expected = local_square(error[0], width), local_square(error[1:], width) + floor
    clear = evidence(found, expected, (1.5, 3.5)) * np.maximum(1 - expected / np.maximum(found, 1e-30), 0)
    if not clear.any():
        return clear
    before, after = (local_square(values, width) + 1e-30 for values in (band, band - error[0]))
    return (clear / (1 + (after / before) ** (_FREEDOM / 2))).round(3)


def _steady_excess(band: Array, expected: Array, settings: UncertaintySettings) -> float:
    """The variance beyond that expected which all heights aloft have, and so those below are taken to have.

    It is that of the quietest of three layers, which a local disturbance leaves alone.
    """
    if len(band) < 60:
        return 0.0
    counts = (len(band) + np.arange(2, -1, -1)) // 3
    found, expected = np.add.reduceat([band**2, expected], np.cumsum(counts) - counts, axis=1) / counts
    onset = settings.excess_noise_ratio**2
    sure = half_sine(found / np.maximum(expected, 1e-30), onset, 1.5 * onset).min()
    return float(max(np.min(found - expected), 0) * sure)
