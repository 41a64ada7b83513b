"""The systematic terms of the error budget.

Each term is a function of what the retrieval has `Observed`. It gives a column for each of its independent sources of
error, on the nodes, in radians.
"""

from collections.abc import Callable

import numpy as np

from limbstream.core.bending.wave_optics.asymmetry import asymmetry_errors
from limbstream.core.geometry.trajectory import receive_time
from limbstream.core.numerics.arrays import Array
from limbstream.core.signal.excess_phase.assumptions import Cause
from limbstream.core.uncertainty.observed import Observed


def orbits(event: Observed) -> Array:
    """The errors of both satellites' positions and velocities, as the settings give them (Schwarz, 2018, A.1.2)."""
    return event.systematic[1]


def doppler_drift(event: Observed) -> Array:
    """δα = δv / |da/dt|, for what may be left of a drift δv that both carriers share."""
    recording, impact = event.recording, event.neutral.impact[event.nodes]
    if event.drift is None:
        return np.zeros((len(impact), 0))
    time, sinking = recording.passing(impact)
    return event.drift.error_at(time) / sinking[:, None]


def antenna_offsets(event: Observed) -> Array:
    """Antennas that are not known, and a transmitter's yaw in a turn."""
    return _assumed(event, Cause.ANTENNAS)


def attitude(event: Observed) -> Array:
    """The receiver's antennas move with an attitude that is not known."""
    return _assumed(event, Cause.ATTITUDE)


def clock_interpolation(event: Observed) -> Array:
    """Clocks wander between the points at which they are known."""
    return _assumed(event, Cause.CLOCKS)


def time_tags(event: Observed) -> Array:
    """The receiver's clock is not known, so its tags are taken as GPS time."""
    return _assumed(event, Cause.TIME_TAGS)


def earth_orientation(event: Observed) -> Array:
    """An error of UT1 turns an Earth-fixed orbit against an inertial one."""
    return _assumed(event, Cause.EARTH_ORIENTATION)


def clear_links(event: Observed) -> Array:
    """What is left of a fault of the receiver's orbit or time tags, once its clear links have measured it."""
    return _assumed(event, Cause.LINKS)


def _assumed(event: Observed, cause: Cause) -> Array:
    """δα = δv / |da/dt|, for the errors δv of the phase's rate that the assumptions of one cause may make.

    An error that stays alike for a time τ is a sum of independent Gaussian pulses, which are τ wide and τ/2 apart.
    One that also raises the rays by δh adds δh dα/da.
    """
    recording, impact = event.recording, event.neutral.impact[event.nodes]
    if not (errors := [error for error in event.rate_errors if error.cause == cause]):
        return np.zeros((len(impact), 0))
    time, sinking = recording.passing(impact)
    reference, columns = recording.trajectory.reference, []
    for shape in (error.shape for error in errors if error.shape):
        raised = np.gradient(event.model[event.nodes], impact)[:, None] * shape.height * sinking[:, None]
        columns.append(shape.at(receive_time(reference, time)) * (-1 if reference.rising else 1) + raised)
    errors = [error for error in errors if not error.shape]
    for duration in sorted({error.duration for error in errors}):
        pulses = np.ones((len(time), 1))
        if np.isfinite(duration):
            centres = np.arange(time.min() - duration, time.max() + duration, duration / 2)
            pulses = np.exp(-2 * ((time[:, None] - centres) / duration) ** 2)
        size = np.hypot.reduce([error.size for error in errors if error.duration == duration])
        columns.append(size * pulses / np.linalg.norm(pulses, axis=1, keepdims=True))
    return np.hstack(columns) / sinking[:, None]


def ionospheric_trend(event: Observed) -> Array:
    """Where the trend of α₁ − α₂ stands in for the measured difference, σ = (γ − c) √(σ_T² + q²).

    σ_T is the error of the fitted trend, and q the size of the long waves that even a quiet ionosphere has.
    """
    return event.neutral.correction.trend_error[event.nodes]


def lasting_mistracking(event: Observed) -> Array:
    """Under a level that was probably mistracked, the part of the correction that the levels above do not predict."""
    error = event.neutral.correction.lasting_mistracking
    return np.zeros((len(event.height), 0))[event.nodes] if error is None else error[event.nodes, None]


def horizontal_structure(event: Observed) -> Array:
    """Turbulence and fronts, as the amplitude of the transformed field shows them."""
    neutral, nodes = event.neutral, event.nodes
    if neutral.l1 is None or neutral.transformed is None:
        return np.zeros((len(event.height), 0))[nodes]
    depth = neutral.l1.amplitude.optical_depth[nodes]
    levels = neutral.impact[nodes], event.height[nodes], neutral.angle[nodes]
    return asymmetry_errors(neutral.transformed, *levels, depth, event.settings.fitted)


def phase_bias(event: Observed) -> Array:
    """A bias of the phase that grows with depth in the lower troposphere, as the settings give it (Schwarz, 2018)."""
    return event.systematic[0]


def residual_ionosphere(event: Observed) -> Array:
    """The bias that the correction of a smooth ionosphere leaves, as the settings give it (Schwarz, 2018, A.1.3)."""
    return np.full((len(event.height), 1), event.settings.residual_ionosphere)[event.nodes]


APPARENT: list[Callable[[Observed], Array]] = [
    orbits,
    doppler_drift,
    antenna_offsets,
    attitude,
    clock_interpolation,
    time_tags,
    earth_orientation,
    clear_links,
    ionospheric_trend,
    lasting_mistracking,
    horizontal_structure,
]
"""The terms that are systematic within one event, and random from one event to the next."""
BASIC: list[Callable[[Observed], Array]] = [phase_bias, residual_ionosphere]
"""The terms that stay in a mean over many events."""
