"""How phase noise, the spectral width and the orbits reach a bending angle."""

import numpy as np

from limbstream.core.bending.settings import Optics
from limbstream.core.bending.wave_optics.settings import ERROR_CORRELATION
from limbstream.core.error_budget import UncertaintySettings
from limbstream.core.numerics.arrays import Array
from limbstream.core.numerics.band import Band
from limbstream.core.numerics.filters import half_sine
from limbstream.core.numerics.local_error import LocalError, triangular
from limbstream.core.signal.noise import PhaseNoise
from limbstream.core.signal.recording import Recording

_DRIFT_ONSET = 1e3  # half the depth over which the drift of the phase sets in, m


def random_walk_operator(operator: Band, noise: PhaseNoise) -> Band:
    """The operator for the unit steps of the clocks' walk, from that for a phase which all carriers share."""
    return operator.of_steps().scaled(np.sqrt(noise.random_walk_variance))


def add_spread(covariance: Array, sigma: Array, optics: Optics) -> None:
    """Adds the spectral-width error of wave optics, with a triangular correlation (Gorbunov et al., 2006)."""
    LocalError(sigma, triangular(ERROR_CORRELATION)).add_to(covariance, slice(None), 2 * optics.bending.level_spacing)


def systematic_bending(recording: Recording, impact: Array, settings: UncertaintySettings) -> tuple[Array, Array]:
    """Basic and apparent systematic errors at some impact parameters, one column for each cause, rad.

    A satellite at the radius r, with the leg
    L = √(r² − a²), adds δv a / (r |da/dt|) for its velocity, and δr a / (r L) and δr / r for its position
    (Schwarz, 2018, A.1.2).
    """
    height = impact - recording.model.radius
    time, speed = recording.passing(impact)
    geometry = recording.trajectory.at(time)
    near, far = geometry.legs(impact)
    drift = 1 - half_sine(
        height, settings.phase_drift_height - _DRIFT_ONSET, settings.phase_drift_height + _DRIFT_ONSET
    )
    basic = [settings.phase_drift * drift]
    apparent = []
    for radius, leg, position, velocity in (
        (geometry.receiver_radius, near, settings.receiver_position, settings.receiver_velocity),
        (geometry.transmitter_radius, far, settings.transmitter_position, settings.transmitter_velocity),
    ):
        apparent += [velocity * impact / radius / speed, position * impact / (radius * leg), position / radius]
    return np.column_stack(basic), np.column_stack(apparent)
