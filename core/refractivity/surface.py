"""The bottom of a profile: no ray passes under the ground."""

from dataclasses import replace

import numpy as np

from limbstream.core.bending.wave_optics.asymmetry import lowest_ray
from limbstream.core.ionosphere.neutral import NeutralBending
from limbstream.core.numerics.abel import log_index_from_bending
from limbstream.core.observation import Background
from limbstream.core.profile import ReferencePoint

_FEWEST_LEVELS, _LOWEST_LEVELS = 21, 32


def surface_altitude(forecast: Background | None) -> float:
    """The forecast's orography where it has one, else the geoid, m."""
    known = forecast and forecast.surface_altitude
    return known if known and np.isfinite(known) else 0.0


def above_surface(neutral: NeutralBending, reference: ReferencePoint, forecast: Background | None) -> NeutralBending:
    """Without the levels whose tangent radius a/n lies under the surface, with n by the Abel inversion.

    Those under the field's lowest ray go too. They go two at a time, so that the nodes, and with them the values of all
    other levels, stay as they are.
    """
    levels = neutral.levels
    impact = neutral.impact[levels]
    for count in (_LOWEST_LEVELS, len(impact)):  # the lowest few mostly settle it
        log_index = log_index_from_bending(impact, neutral.angle[levels], np.arange(min(count, len(impact))))
        if (clear := impact[:count] * np.exp(-log_index) - reference.geoid_radius >= surface_altitude(forecast)).any():
            break
    buried = int(np.argmax(clear))
    if neutral.transformed:
        buried = max(buried, lowest_ray(neutral.transformed, impact))
    start = min(levels.start + buried + buried % 2, max(levels.stop - _FEWEST_LEVELS, levels.start))
    return replace(neutral, levels=slice(start, levels.stop))
