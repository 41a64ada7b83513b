"""Sharp layers in the bending angles, and the probability that each is a duct. No forecast has a say.

Rays that pass just above a sharp layer are bent far less than those just below it, and arrive seconds earlier. In the
meantime only the rays that graze the layer arrive, so the signal fades. In a duct the bending jumps, and hardly any ray
is left to fill the fade. A layer that is less than critical has a rounded step in bending, and a shallower fade.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from limbstream.core.bending.wave_optics.canonical_transform import TransformedField
from limbstream.core.numerics.arrays import Array
from limbstream.core.observation import Track
from limbstream.core.profile import BendingLevels, RefractivityLevels
from limbstream.core.refractivity.ducts.fitted import FITTED
from limbstream.core.refractivity.surface import BLUR, FADE_SPAN, REACH, fine_bending
from limbstream.core.signal.recording import Recording

EVEN_ODDS = 1 / 2
"""The probability of a layer that may well be a duct, but cannot be measured. It is flagged, and never corrected."""

_HIGHEST = 8e3  # higher air holds too little water vapour for a duct, m
_WINDOW = 200.0  # the standard deviation of the Gaussian window that selects the rays about a layer, m


@dataclass(frozen=True)
class Layer:
    """A layer under which the bending is much greater than above."""

    base: float
    """The refractional height n r of the jump of bending, less the geoid's radius, m."""
    probability: float
    """The probability that the layer is a duct."""
    jump: float = 0.0
    """By how much the bending falls across the layer, rad; zero where that was not measured."""
    fade: float = np.nan
    """The share of the power about the layer that arrives in the darkest part of the fade; NaN if not measured."""


def sharp_layers(
    bending: BendingLevels,
    dry: RefractivityLevels,
    field: TransformedField | None,
    track: Track | None,
    recording: Recording,
    gradient: float,
) -> list[Layer]:
    """The layers that could be ducts, the likeliest first.

    Args:
        bending: The published bending angles.
        dry: Their Abel inversion.
        field: The first carrier's transformed field, or None without wave optics.
        track: The signal, or None for a link whose amplitude the air absorbs.
        recording: The cleaned signal.
        gradient: Without a field or a track no fade can be measured. Each layer in which refractivity falls faster
            than this, in N-units per m, then gets even odds.
    """
    radius = recording.trajectory.reference.geoid_radius
    x, angle = bending.impact_parameter - radius, bending.bending_angle.value
    if field is None or track is None:
        steepest = _peaks(x[1:], -np.diff(dry.refractivity.value) / np.diff(dry.altitude), -gradient)
        return [Layer(base, EVEN_ODDS) for base in reversed(steepest)]
    grid = np.arange(x[0], _HIGHEST, BLUR / 2)
    jumps = np.interp(grid - REACH, x, angle) - np.interp(grid + REACH, x, angle)
    layers = [_examined(field, recording, x, angle, near) for near in _peaks(grid, jumps, FITTED.least_jump)]
    duct_fits_below = dry.altitude[0] > FITTED.top_depth + FITTED.thickness and x[0] < _HIGHEST
    if duct_fits_below and drop_before_late_rays(field, recording, radius + x[0], angle[0]) >= FITTED.least_drop:
        layers.append(Layer(x[0] - REACH, EVEN_ODDS))
    return sorted(layers, key=lambda layer: (-layer.probability, -layer.base))


def duct_probability(fade: float) -> float:
    """The probability of a duct, 1 / (1 + (f/f₀)ᵐ), for the share f of the power that arrives in a layer's fade."""
    return 1 / (1 + (fade / FITTED.even_odds_fade) ** FITTED.fade_exponent)


def arrival_spectrum(field: TransformedField, impact: float) -> tuple[Array, Array]:
    """When the rays about an impact parameter in m arrived: times as the coordinate Y in rad, and shares of power.

    This is the local spectrum of the transformed field w (Gorbunov et al., 2006, equation 6),

        S(Y) = |∫ w(p) exp(−(p − p₀)² / 2σ²) exp(i k p Y) dp|²,

    of which each share is the sum over `FADE_SPAN`. For one impact parameter, Y is the bending angle less a constant.
    The window keeps out most of the noise, the rays of other layers, and those that the sea reflects. Absorption and
    the receiver's gain cancel from the shares.
    """
    offset = (field.impact - impact) / _WINDOW
    windowed = field.field * np.exp(-(offset**2) / 2)
    near = windowed[np.abs(offset) < 4]
    size = fft.next_fast_len(len(near))
    coordinate = fft.fftshift(fft.fftfreq(size, field.step)) * 2 * np.pi / field.wavenumber
    power = fft.fftshift(np.abs(fft.ifft(near, size)) ** 2)
    step = coordinate[1] - coordinate[0]
    return coordinate, uniform_filter1d(power / power.sum(), round(FADE_SPAN / step)) * FADE_SPAN / step


def drop_before_late_rays(field: TransformedField, recording: Recording, impact: float, bending: float) -> float:
    """The factor by which the amplitude drops behind the lowest ray; 0 unless more rays follow than the ground allows.

    The rays from under a duct may come too late for the record, or too faint, and its fade then looks like the Earth's
    shadow. Both start with a sudden drop, which tells them from a signal that peters out. Each of the two amplitudes
    is the root mean square over `FADE_SPAN`, and the later span starts half a span after the ray.

    But only behind a duct do more rays arrive than high ground can diffract. A knife edge diffracts most: at the delay
    δ in bending, it sends 1 / (2π k δ²) metres' worth of rays per radian, for the wavenumber k. Twice that is required.

    Args:
        field: The first carrier's transformed field.
        recording: The cleaned signal.
        impact: The impact parameter of the lowest level, m.
        bending: Its bending angle, rad.
    """
    arrival, share = _shares_by_bending(field, recording, impact - REACH)
    late = share[arrival - FADE_SPAN / 2 > bending + FADE_SPAN].max(initial=0)
    diffracted = (1 / FADE_SPAN - 1 / (2 * FADE_SPAN)) / (2 * np.pi * field.wavenumber)  # from δ = 1 to 2 spans, m
    lit = _WINDOW * np.sqrt(np.pi) / 2  # the half of the window that lies above the edge, m
    delay = (recording.geometry.bending_angle(impact) - bending) / FADE_SPAN
    power = recording.carriers[0].snr ** 2
    before, after = power[(delay > -1) & (delay < 0)], power[np.abs(delay - 1) < 1 / 2]
    if late <= 2 * diffracted / lit or not before.size or not after.size:
        return 0.0
    return float(np.sqrt(before.mean() / after.mean()))


def _peaks(x: Array, values: Array, least: float) -> list[float]:
    """The ascending heights x under `_HIGHEST` at which values peak above `least`, each clear of the others."""
    x, values = x[x < _HIGHEST], values[x < _HIGHEST]
    high = np.flatnonzero(values > least)
    rivals = np.where(np.abs(x[high, None] - x) < 2 * REACH, values, -np.inf)
    return [float(x[i]) for i, near in zip(high, rivals, strict=True) if np.argmax(near) == i]


def _examined(field: TransformedField, recording: Recording, x: Array, angle: Array, near: float) -> Layer:
    """The layer whose jump lies near a refractional height, for levels with the heights x and the bending `angle`."""
    radius = recording.trajectory.reference.geoid_radius
    impact, fine = fine_bending(field, radius + near - REACH - BLUR, radius + near + REACH + BLUR)
    fall = np.interp(impact - BLUR / 2, impact, fine) - np.interp(impact + BLUR / 2, impact, fine)
    base = float(impact[np.argmax(np.where(np.abs(impact - radius - near) < REACH, fall, -np.inf))]) - radius
    above, below = np.interp([base + REACH, base - REACH], x, angle)
    bending, share = _shares_by_bending(field, recording, radius + base)
    within = (bending > above) & (bending < min(below, bending[-1] - FADE_SPAN / 2))
    fade = float(share[within].min(initial=1))
    return Layer(base, duct_probability(fade), max(below - above, 0), fade)


def _shares_by_bending(field: TransformedField, recording: Recording, impact: float) -> tuple[Array, Array]:
    """The `arrival_spectrum` about an impact parameter against the bending in rad, as far as the record reaches."""
    coordinate, share = arrival_spectrum(field, impact)
    recorded = (coordinate > field.coordinate[0]) & (coordinate < field.coordinate[-1])
    time = np.interp(coordinate[recorded], field.coordinate, field.time)
    return recording.trajectory.at(time).bending_angle(impact), share[recorded]
