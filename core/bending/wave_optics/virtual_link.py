"""The signal as satellites on circles would have had it, for FSI, CT and back propagation (ROAM algorithms, step 7).

A satellite is moved along the model's ray to a constant radius, and the phase path changes by that much.
"""

from dataclasses import dataclass

import numpy as np

from limbstream.core.exceptions import RetrievalError
from limbstream.core.numerics.arrays import Array, Complex
from limbstream.core.numerics.filters import half_sine
from limbstream.core.signal.recording import Carrier, Recording

LOWEST_HEIGHT = -2000.0
"""The impact height at which a transformed field begins, m."""

_GUARD = 4000.0
"""The signal is taken at full strength up to this far above the highest level wanted, m."""
_TAPER = 3000.0
"""Above that, it is tapered to zero over this depth, m."""
END_TAPER = 0.2
"""The time over which the end of the signal is tapered to zero, s."""
_MOST_POINTS = 1 << 22


@dataclass(frozen=True)
class VirtualLink:
    """The field is `baseband` × exp(ik `path`) at each sample."""

    time: Array
    transmitter_radius: float
    receiver_radius: Array
    angle: Array
    """The angle between the satellites, rad."""
    impact: Array
    """The impact parameter of the model's ray, m."""
    path: Array
    """The model's whole phase path, m."""
    baseband: Complex
    """The field divided by the model's, tapered to zero at both ends."""
    wavenumber: float


def virtual_link(recording: Recording, carrier: Carrier, top: float, *, circular_receiver: bool) -> VirtualLink:
    """The part of a signal that wave optics needs up to the impact parameter `top`, from a transmitter at rest."""
    highest = int(np.searchsorted(-recording.rays.impact, -(top + _GUARD + _TAPER)))
    span = slice(max(highest, carrier.span.start), carrier.span.stop)
    time, geometry, rays = recording.time[span], recording.geometry[span], recording.rays[span]
    if len(time) < 16:
        raise RetrievalError("the signal does not reach the range of wave optics")
    middle, impact = len(time) // 2, rays.impact
    transmitter, receiver = float(geometry.transmitter_radius[middle]), geometry.receiver_radius
    if circular_receiver:
        receiver = np.full(len(impact), receiver[middle])
    angle = geometry.bending_angle(impact) + np.arccos(impact / receiver) + np.arccos(impact / transmitter)
    added = np.sqrt(receiver**2 - impact**2) + np.sqrt(transmitter**2 - impact**2) - sum(geometry.legs(impact))
    path = geometry.distance + rays.excess_phase + added
    baseband = carrier.field()[span] * half_sine(impact[0] - impact, 0, _TAPER)
    baseband *= half_sine(time[-1] - time, 0, END_TAPER)
    return VirtualLink(time, transmitter, receiver, angle, impact, path, baseband, carrier.wavenumber)


def grid_size(points: float) -> int:
    """A number of points that a transform can have."""
    if not 16 < points < _MOST_POINTS:
        raise RetrievalError(f"the transform would need {points:.0f} points")
    return int(points)
