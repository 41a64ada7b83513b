"""The improved ionospheric correction of phase paths (Syndergaard, 1999, equation 4.2).

The two carriers take different paths, so the usual combination L₁ + γ (L₁ − L₂) is too long by

    C² / (2 f₁² f₂²) [D ζ T′² + a d/da ∫ Nₑ² ds] + C³ / (2 f₁² f₂²) (1/f₁² + 1/f₂²) (D ζ)² T′² T″,

where T is the electron content along the ray, ′ is d/da, D the reduced distance and ζ the defocusing.
"""

from dataclasses import replace

import numpy as np

from limbstream.core.bending.geometric_optics import CarrierBending
from limbstream.core.constants import IONOSPHERIC_REFRACTION
from limbstream.core.ionosphere.correction import first_order_factor
from limbstream.core.ionosphere.settings import IonosphereSettings
from limbstream.core.numerics.arrays import Array
from limbstream.core.numerics.band import Band
from limbstream.core.numerics.regularization import RegularizedSmoother, strength_for_cutoff
from limbstream.core.signal.recording import Carrier, Recording

_CONTENT_RATE = 10.0  # Hz: the electron content is averaged down to about this rate before it is smoothed
_FIT_HEIGHTS = (25e3, 80e3)
_CONTENT_CUTOFF = 0.2  # Hz; the cutoff of the filter on the electron content


def ionosphere_free(recording: Recording, second: Carrier, settings: IonosphereSettings) -> Carrier:
    """The first carrier as it would be without an ionosphere, over the span of the second."""
    first, span = recording.carriers[0], second.span
    difference = (first.residual - second.residual)[span]
    residual = np.zeros(len(recording.time))
    residual[span] = first.residual[span] + first_order_factor(first.frequency, second.frequency) * difference
    if settings.second_order:
        residual[span] -= dispersion_residual(
            recording, span, difference, (first.frequency, second.frequency), settings
        )
    return replace(first, residual=residual, span=span)


def equivalent_difference(
    recording: Recording, first: CarrierBending, free: CarrierBending
) -> tuple[Array, tuple[Band, Band]]:
    """(α_free − α₁) / γ, which is smoothed and extrapolated as α₁ − α₂ would be; and each carrier's operator in it."""
    gamma = first_order_factor(recording.carriers[0].frequency, recording.carriers[1].frequency)
    own = free.operator.blended(1 + 1 / gamma, first.operator, -1 / gamma)
    return (free.angle - first.angle) / gamma, (own, free.operator)


def dispersion_residual(
    recording: Recording, span: slice, difference: Array, frequencies: tuple[float, float], settings: IonosphereSettings
) -> Array:
    """The terms above at each sample of a span, m, from L₁ − L₂."""
    first, second = (IONOSPHERIC_REFRACTION / frequency**2 for frequency in frequencies)
    block = max(min(round(1 / (_CONTENT_RATE * recording.step)), len(difference) // 8), 1)
    rays = recording.rays[span]
    lever = -rays.impact_rate / rays.path_rate_slope  # D ζ
    impact, lever, content = (
        values[: len(values) // block * block].reshape(-1, block).mean(axis=1)
        for values in (rays.impact, lever, difference / (second - first))
    )
    strength = strength_for_cutoff(_CONTENT_CUTOFF, 1 / (block * recording.step))
    slope = np.gradient(RegularizedSmoother(len(content), strength)(content), impact, edge_order=2)
    curvature = np.gradient(slope, impact, edge_order=2)
    squared = _squared_density_slope(impact, slope, recording.model.radius, settings)
    terms = lever * slope**2 + impact * squared + (first + second) * (lever * slope) ** 2 * curvature
    return np.interp(-rays.impact, -impact, first * second / 2 * terms)


def _squared_density_slope(impact: Array, content_slope: Array, radius: float, settings: IonosphereSettings) -> Array:
    """d/da ∫ Nₑ² ds. The track ends far below the layer, so its shape is Chapman's, scaled to the measured T′."""
    nodes = np.linspace(impact.min() - 1, impact.max() + 1, 40)
    top = radius + settings.layer_height + 12 * settings.layer_scale_height
    along = np.linspace(0, np.sqrt(top**2 - nodes[0] ** 2), 100)
    y = (np.sqrt(nodes[:, None] ** 2 + along**2) - radius - settings.layer_height) / settings.layer_scale_height
    shape = np.exp((1 - y - np.exp(-np.maximum(y, -30))) / 2)
    weights = np.full(len(along), 2 * along[1])  # trapezoids, on both halves of the ray
    weights[[0, -1]] /= 2
    single, squared = (
        np.interp(impact, nodes, np.gradient(shape**power @ weights, nodes, edge_order=2)) for power in (1, 2)
    )
    clear = (impact - radius > _FIT_HEIGHTS[0]) & (impact - radius < _FIT_HEIGHTS[1])
    clear = clear if clear.any() else ~clear
    return (content_slope[clear].mean() / single[clear].mean()) ** 2 * squared
