"""One bending profile for a carrier: geometric optics above, wave optics below (Schwarz, 2018, A.1.2)."""

from dataclasses import replace
from importlib import import_module

import numpy as np

from limbstream.core.bending.geometric_optics import CarrierBending
from limbstream.core.bending.settings import BendingSettings, Optics
from limbstream.core.bending.wave_optics.canonical_transform import canonical_transform
from limbstream.core.bending.wave_optics.log_amplitude import log_amplitude_error
from limbstream.core.bending.wave_optics.radio_holography import EDGE_SHARE, WaveBending
from limbstream.core.bending.wave_optics.settings import METHODS, WaveOpticsSettings
from limbstream.core.numerics.arrays import Array
from limbstream.core.numerics.band import Band
from limbstream.core.numerics.filters import half_sine, low_pass
from limbstream.core.signal.recording import Carrier, Recording

_ROOM_ABOVE_TOP = 6e3  # for filters to settle
_JUNCTION_DEPTH = 1500.0
_RESPONSE_SIGMAS = 4.5
_FILTER_RAMP = 20e3
_PACE_SAMPLES = 25  # above the junction, over which the ray's rate of descent is taken


def level_grid(radius: float, settings: BendingSettings) -> Array:
    """Impact parameters at round impact heights, from zero to somewhat above the top."""
    return radius + np.arange(0.0, settings.top + _ROOM_ABOVE_TOP, settings.level_spacing)


def junction_sample(recording: Recording, geometric: CarrierBending, settings: WaveOpticsSettings) -> int | None:
    """The sample just below the merge, or None if wave optics has nothing to do for this event."""
    height = geometric.impact_by_sample - recording.model.radius
    bottom = settings.top - settings.merge_half_width - _JUNCTION_DEPTH
    reaches = height[0] > settings.top + 2 * settings.merge_half_width and height[-1] < bottom - _JUNCTION_DEPTH
    if settings.method == "none" or 1 / recording.step < settings.lowest_rate or not reaches:
        return None
    return int(np.searchsorted(-height, -bottom))


def with_wave_optics(
    recording: Recording, carrier: Carrier, geometric: CarrierBending, levels: Array, settings: WaveOpticsSettings
) -> CarrierBending:
    """α = w α_GO + (1 − w) α_WO, rad, with w a half sine across the merge (Schwarz, 2018, A.1.2).

    It gives back `geometric` itself where wave optics has nothing to do.
    """
    junction = junction_sample(recording, geometric, settings)
    if junction is None:
        return geometric
    low, high = settings.top - settings.merge_half_width, settings.top + settings.merge_half_width
    upper = half_sine(levels - recording.model.radius, low, high)
    count = int(np.count_nonzero(upper < 1))
    if np.isnan(geometric.angle[:count][upper[:count] > 0]).any():
        return geometric
    method = getattr(import_module(f"{__package__}.wave_optics.{METHODS[settings.method]}"), settings.method)
    wave: WaveBending = method(recording, carrier, levels[:count], settings)
    if settings.error == "log_amplitude":
        lowest = levels[np.argmax(np.isfinite(wave.angle))]
        wave = replace(wave, spread=log_amplitude_error(recording, carrier, levels[:count], lowest, settings))
    # A mean over a layer lies above a convex curve; the model says by how much.
    below, middle, above = (recording.model(levels[:count] + side * wave.resolution) for side in (-1, 0, 1))
    wave = replace(wave, angle=wave.angle - (1 / 24 + EDGE_SHARE**2 / 2) * (below - 2 * middle + above))
    angle, spread = geometric.angle.copy(), np.zeros(len(levels))
    angle[:count] = wave.angle + np.where(upper[:count] > 0, upper[:count] * (angle[:count] - wave.angle), 0)
    lower = np.where(np.isfinite(angle), 1 - upper, 0)
    spread[:count] = np.where(lower[:count] > 0, lower[:count] * wave.spread, 0)
    response = _noise_response(geometric.impact_by_sample, junction, levels, lower > 0, wave.resolution)
    operator = geometric.operator.blended(upper, response, lower)
    resolution = upper * geometric.resolution + (1 - upper) * wave.resolution
    transformed = wave.transformed or canonical_transform(recording, carrier, levels[count - 1])
    return CarrierBending(angle, operator, resolution, geometric.impact_by_sample, spread, transformed)


def _noise_response(impact_by_sample: Array, junction: int, levels: Array, wanted: np.ndarray, width: float) -> Band:
    """How wave optics answers to phase noise: a level takes the difference of the noise between its two edges.

    It shares its samples with geometric optics, so the merge keeps their correlation. Below the junction the ray is
    taken to descend at a steady rate with steady noise. That is the right noise per metre of impact parameter, which
    refraction does not change: it slows the ray just as much as it weakens the signal.
    """
    pace = (impact_by_sample[max(junction - _PACE_SAMPLES, 0)] - impact_by_sample[junction]) / min(
        junction, _PACE_SAMPLES
    )
    sigma = max(EDGE_SHARE * width, 0.6 * pace)  # narrower, it would fall between the samples
    reach = width / 2 + _RESPONSE_SIGMAS * sigma
    steps = np.arange(1, (impact_by_sample[junction] - levels[0] + reach) / pace + 2)
    path = np.append(impact_by_sample[: junction + 1], impact_by_sample[junction] - pace * steps)
    thickness = -np.gradient(path)
    start, stop = (np.searchsorted(-path, -(levels + side)) * wanted for side in (reach, -reach))

    def weight(row: np.ndarray, column: np.ndarray) -> Array:
        lower, upper = (
            np.exp(-(((levels[row] + edge - path[column]) / sigma) ** 2) / 2) for edge in (-width / 2, width / 2)
        )
        return (lower - upper) * thickness[column] / (np.sqrt(2 * np.pi) * sigma * width)

    return Band.build(start, stop, weight)


def level_filter(recording: Recording, bending: CarrierBending, levels: Array, optics: Optics) -> tuple[Band, Array]:
    """The low-pass filter along the levels that have an angle, and its cutoff period at each level, m."""
    height, settings = levels - recording.model.radius, optics.bending
    full = max(optics.wave_optics.top, settings.unfiltered_below + 1)
    periods = 0, settings.filter_period, settings.upper_filter_period
    period = np.interp(height, [settings.unfiltered_below, full, full + _FILTER_RAMP], periods)
    return low_pass(period / settings.level_spacing, bending.levels.start, bending.levels.stop), period


def filtered(recording: Recording, bending: CarrierBending, levels: Array, optics: Optics) -> CarrierBending:
    """Low-pass filters the difference between a bending profile and the model (Schwarz, 2018, A.41)."""
    smoother, period = level_filter(recording, bending, levels, optics)
    model = recording.model(levels)
    angle = np.where(np.isfinite(bending.angle), model + smoother(bending.angle - model), np.nan)
    resolution = np.hypot(bending.resolution, period / 2 * (period > 2.5 * optics.bending.level_spacing))
    return replace(bending, angle=angle, operator=smoother @ bending.operator, resolution=resolution)
