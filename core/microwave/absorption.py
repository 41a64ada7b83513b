"""From optical depth to imaginary refractivity, by the second Abel transform (Kirchengast et al., 2006, 3.4).

With x = n r, the absorption coefficient of intensity is k = −(1/π) (dx/dr) ∫ (dτ/da) / √(a² − x²) da, from x upwards.
"""

from dataclasses import dataclass

import numpy as np
import scipy  # loads its slower sub-packages only when they are used
from scipy.ndimage import median_filter

from limbstream.core.microwave.settings import TransmissionSettings
from limbstream.core.microwave.spectroscopy import absorption_per_refractivity
from limbstream.core.numerics.abel import inversion_matrix
from limbstream.core.numerics.arrays import Array, Indices
from limbstream.core.numerics.errors import Errors, spread
from limbstream.core.numerics.regularization import RegularizedSmoother, strength_for_cutoff

DECIBELS = 10 / np.log(10)
"""The loss of intensity that an optical depth of one causes, dB."""

FEWEST_LEVELS = 10
_FINE_STEP = 50.0  # the spacing of the even grid on which profiles are smoothed, m
_OCTAVES = 2  # the absorption is also given in this many octaves below its resolution
_END_MARGIN = 0.4  # a carrier is given up this fraction of the resolution above its end
_SCINTILLATION_WINDOW = 2e3  # the depth over which the size of scintillation is estimated, m
# Scintillation mostly moves energy to a neighbouring level, so only a part of it acts as an independent error. These
# parts, of what the carriers share and of the rest, are typical of the simulator's turbulence.
_SCINTILLATION_SHARES = 0.25, 0.6
_THIRD_DIFFERENCE_GAIN = 20  # third differences multiply the variance of white noise by 1 + 9 + 9 + 1
_MEDIAN_OF_SQUARE = 0.455  # the median of the square of a standard normal variable


@dataclass(frozen=True)
class OpticalDepths:
    """The mean optical depth in evenly spaced levels of impact parameter, m, up to the top of the reference layer."""

    impact_parameter: Array
    frequencies: Array
    """Ascending, Hz."""
    depth: Array
    """(levels, carriers): τ = −ln of the transmitted intensity; NaN from where a carrier is lost downwards."""
    variance: Array
    """(levels, carriers): the variance of τ from thermal noise, which is independent from level to level."""
    above_gap: int = 0
    """The level just above the highest one that had to be interpolated, which marks an inversion; or else 0."""


@dataclass(frozen=True)
class Octave:
    """What the imaginary refractivity gains when its resolution is halved."""

    resolution: float
    """The finer of the two, m."""
    smoothing: Array
    """The matrix that gives that resolution."""
    imaginary_refractivity: Array
    """(levels, carriers), N-units; NaN where a carrier is lost."""
    covariance: Array
    """(levels, carriers, carriers): of its error by noise and scintillation."""


@dataclass(frozen=True)
class Absorption:
    """Smooth profiles of optical depth and imaginary refractivity. Errors are zero where a value is missing."""

    frequencies: Array
    depth: Array
    depth_errors: tuple[Errors, ...]
    """The errors of each carrier's optical depth."""
    imaginary_refractivity: Array
    """(levels, carriers), N-units."""
    errors: tuple[Errors, ...]
    noise_gain: Array
    """(levels, carriers): the error of N″ for an independent error of one in τ at each level."""
    common_scintillation: Array
    """The error of τ at each level from the scintillation that all carriers share."""
    own_scintillation: Array
    """The error of τ at each level from the scintillation that differs between carriers."""
    smoothing: Array
    """The matrix that these profiles have been smoothed with; its rows are zero below the last carrier's end."""
    octaves: tuple[Octave, ...]
    """What the smoothing took out, from coarse to fine."""


def smoothing_matrix(heights: Array, resolution: float) -> Array:
    """Returns the regularized smoother to a `resolution`, m, for ascending `heights`, m, of any spacing."""
    even, step = np.linspace(heights[0], heights[-1], int(np.ptp(heights) / _FINE_STEP) + 2, retstep=True)
    smoother = RegularizedSmoother(len(even), strength_for_cutoff(1 / (2 * resolution), 1 / step))
    return interpolate_rows(heights, even, smoother(interpolate_rows(even, heights, np.eye(len(heights)))))


def interpolate_rows(wanted: Array, heights: Array, values: Array) -> Array:
    """Linear interpolation along the first axis, held constant beyond the ends."""
    if values.size == 0:
        return np.zeros((len(wanted), 0))
    return scipy.interpolate.make_interp_spline(heights, values, k=1, check_finite=False)(
        np.clip(wanted, heights[0], heights[-1])
    )


def scintillation_variances(depths: OpticalDepths) -> tuple[Array, Array]:
    """Returns the variance of τ at each level, beyond thermal noise, that the carriers share and that each has alone.

    It is judged from third differences of the two lowest carriers, by a running median: so the edge of a cloud or of
    a moist layer does not count.
    """
    step = float(depths.impact_parameter[1] - depths.impact_parameter[0])

    def excess(depth: Array, thermal: Array) -> Array:
        known = np.isfinite(depth)
        if known.sum() < FEWEST_LEVELS:
            return np.zeros(len(depth))
        squares = np.pad(np.diff(depth[known], 3) ** 2 / _THIRD_DIFFERENCE_GAIN, (1, 2), mode="reflect")
        variance = median_filter(squares, int(_SCINTILLATION_WINDOW / step) | 1) / _MEDIAN_OF_SQUARE
        surplus = np.maximum(variance - 2 * thermal[known], 0)  # twice, since this estimate is itself noisy
        return np.interp(depths.impact_parameter, depths.impact_parameter[known], surplus)

    own = excess(depths.depth[:, 0] - depths.depth[:, 1], depths.variance[:, :2].sum(axis=1)) / 2
    return np.maximum(excess(depths.depth[:, 0], depths.variance[:, 0]) - own, 0), own


def shared_smoothing(altitude: Array, ends: Indices, above_gap: int, resolution: float) -> tuple[Array, Indices]:
    """Returns one smoother for all carriers, and the lowest level that it gives of each. `ends` are those measured.

    The state comes from small differences between large absorptions, so at any one level every carrier must be
    smoothed alike: over the levels that all those in use there have. A carrier is given up before that gets one-sided.
    The levels from `above_gap` up are smoothed among themselves, so that the inversion beneath does not spoil them.
    """
    matrix, starts = np.zeros((len(altitude), len(altitude))), np.full(len(ends), len(altitude))
    bottoms = np.unique(np.append(ends, max(above_gap, ends.min())))
    for end in bottoms[bottoms <= len(altitude) - FEWEST_LEVELS]:
        margin = _END_MARGIN * resolution if end in ends[ends > ends.min()] else 0.0
        start = int(np.searchsorted(altitude, altitude[end] + margin))
        matrix[start:] = 0
        matrix[start:, end:] = smoothing_matrix(altitude[end:], resolution)[start - end :]
        starts[ends == end] = start
    return matrix, starts


def invert_depths(depths: OpticalDepths, altitude: Array, settings: TransmissionSettings) -> Absorption:
    """Retrieves the imaginary refractivity of each carrier from its optical depth τ, and smooths both.

    k = −(1/π) (dx/dr) ∫ (dτ/da) / √(a² − x²) da, 1/m, and N″ = 1e6 c k / (4πf), N-units (Kirchengast et al., 2006,
    equations 16 and 17, with ln Tr = −τ).

    Args:
        depths: τ and its variance on levels of impact parameter a, m.
        altitude: The altitude of each level's tangent point, m.
        settings: They give the resolution, and the drift of gain that is stated as a systematic error.
    """
    levels, carriers = depths.depth.shape
    scintillation = scintillation_variances(depths)
    common, own = np.array(_SCINTILLATION_SHARES)[:, None] * np.sqrt(scintillation)
    ends = levels - np.isfinite(depths.depth).sum(axis=0)
    smoothing, starts = shared_smoothing(altitude, ends, depths.above_gap, settings.resolution)
    sharp = _abel_matrices(depths, altitude, ends)
    drift = np.linspace(settings.normalization_drift / DECIBELS, 0, levels)
    smooth_depth, refractivity, gain = np.full((3, levels, carriers), np.nan)
    depth_errors, errors = [], []
    for carrier in range(carriers):
        known, given = slice(ends[carrier], None), slice(starts[carrier], None)
        smoother, transform = np.zeros((2, levels, levels))
        if starts[carrier] < levels:
            smoother[given] = smoothing[given]
            transform = smoother @ sharp[carrier]
        smooth_depth[given, carrier] = smoother[given, known] @ depths.depth[known, carrier]
        refractivity[given, carrier] = transform[given, known] @ depths.depth[known, carrier]
        gain[:, carrier] = spread(transform)
        alone = np.sqrt(np.nan_to_num(depths.variance[:, carrier]) + own**2)
        depth_errors.append(_errors(smoother, alone, common, drift, carrier, carriers))
        errors.append(_errors(transform, alone, common, drift, carrier, carriers))
    octaves, coarser = [], smoothing
    for resolution in settings.resolution / 2 ** np.arange(1, _OCTAVES + 1):
        finer = shared_smoothing(altitude, ends, depths.above_gap, resolution)[0]
        value, covariance = _apply_matrices((finer - coarser) @ sharp, depths, *scintillation)
        octaves.append(Octave(resolution, finer, np.where(np.isfinite(refractivity), value, np.nan), covariance))
        coarser = finer
    profiles = smooth_depth, tuple(depth_errors), refractivity, tuple(errors)
    return Absorption(depths.frequencies, *profiles, gain, common, own, smoothing, tuple(octaves))


def _abel_matrices(depths: OpticalDepths, altitude: Array, ends: Indices) -> Array:
    """Returns the matrices, (carriers, levels, levels), that take τ to N″ with no smoothing.

    A level's absorption is that between its two neighbours, over their distance. Layers space the levels unevenly, and
    any other estimate of dx/dr then gives a mean absorption that is too large.
    """
    impact, levels = depths.impact_parameter, len(altitude)
    dr_dx, transforms = np.gradient(altitude, impact), np.zeros((len(ends), levels, levels))
    for transform, end, frequency in zip(transforms, ends, depths.frequencies, strict=True):
        if end <= levels - FEWEST_LEVELS:
            slope = np.gradient(np.eye(levels - end), impact[end:], axis=0)
            coefficient = -(inversion_matrix(impact[end:]) @ slope) / dr_dx[end:, None]
            transform[end:, end:] = coefficient / absorption_per_refractivity(frequency)
    return transforms


def level_means(altitude: Array) -> Array:
    """Returns the matrix that averages between each level's neighbours, as the Abel inversion does to absorption."""
    steps, matrix = np.diff(altitude), np.eye(len(altitude))
    inner, below = np.arange(1, len(steps)), steps[:-1] / (steps[:-1] + steps[1:])
    matrix[inner, inner - 1], matrix[inner, inner], matrix[inner, inner + 1] = below / 3, 2 / 3, (1 - below) / 3
    return matrix


def _apply_matrices(transforms: Array, depths: OpticalDepths, common: Array, own: Array) -> tuple[Array, Array]:
    """Returns each carrier's τ through its matrix, and their covariance. `common` and `own` are variances of τ."""
    value = np.einsum("clj,jc->lc", transforms, np.nan_to_num(depths.depth))
    alone = np.einsum("clj,jc->lc", transforms**2, np.nan_to_num(depths.variance) + own[:, None])
    shared = transforms.transpose(1, 0, 2) * np.sqrt(common)
    return value, shared @ shared.transpose(0, 2, 1) + alone[:, None] * np.eye(len(transforms))


def _errors(operator: Array, own: Array, common: Array, drift: Array, carrier: int, carriers: int) -> Errors:
    """Returns one carrier's errors: a block of sources for each carrier, and one block that they all share.

    The operator is smooth, so two levels make one source.
    """
    pairs = np.arange(0, len(operator), 2)
    random = np.zeros((len(operator), carriers + 1, len(pairs)))
    for block, sigma in ((carrier, own), (carriers, common)):
        random[:, block] = np.add.reduceat(operator * sigma, pairs, axis=1) / np.sqrt(2)
    apparent = np.outer(operator @ drift, np.arange(carriers) == carrier)
    return Errors(random.reshape(len(operator), -1), np.zeros((len(operator), 0)), apparent)
