"""How phase noise, the spectral width and the orbits reach a bending angle."""

import numpy as np

from limbstream.core.bending.settings import Optics
from limbstream.core.error_budget import UncertaintySettings
from limbstream.core.numerics.arrays import Array
from limbstream.core.numerics.band import Band
from limbstream.core.numerics.filters import half_sine
from limbstream.core.signal.noise import PhaseNoise
from limbstream.core.signal.recording import Recording

_DRIFT_ONSET = 1e3  # half the depth over which the drift of the phase sets in, m


def whitened(operators: tuple[Band, ...], noise: PhaseNoise) -> list[Band]:
    """One operator for each independent series of white unit noise, from one for each of up to two carriers.

    A Cholesky factor at each sample splits the noise, which keeps what the carriers share.
    """
    first = np.sqrt(noise.variance(0))
    sources = [operators[0].weighted(first)]
    if len(operators) > 1:
        shared = noise.steady[0, 1] / first
        rest = np.sqrt(np.maximum(noise.variance(1) - shared**2, 0))
        sources = [sources[0] + operators[1].weighted(shared), operators[1].weighted(rest)]
    return sources


def wandering(operator: Band, noise: PhaseNoise) -> Band:
    """The operator for the unit steps of the clocks' walk, from that for a phase which all carriers share."""
    return operator.of_steps().scaled(np.sqrt(noise.wander))


def propagate(rows: Band, sources: list[Band]) -> Array:
    """The covariance of some combinations of levels, from the levels' response to each series of unit noise."""
    return Band.gram(*(rows @ source for source in sources))


def add_spread(covariance: Array, sigma: Array, optics: Optics) -> None:
    """Adds the spectral-width error of wave optics, with a triangular correlation (Gorbunov et al., 2006)."""
    reach = optics.wave_optics.error_correlation
    correlation = 1 - np.arange(0, reach, 2 * optics.bending.level_spacing) / reach
    for lag, value in enumerate(correlation[: len(sigma)]):
        index = np.arange(len(sigma) - lag)
        product = value * sigma[index] * sigma[index + lag]
        covariance[index, index + lag] += product
        if lag:
            covariance[index + lag, index] += product


def systematic_bending(recording: Recording, impact: Array, settings: UncertaintySettings) -> tuple[Array, Array]:
    """Basic and apparent systematic errors at some impact parameters, one column for each cause, rad.

    A satellite at the radius r, with the leg
    L = √(r² − a²), adds δv a / (r |da/dt|) for its velocity, and δr a / (r L) and δr / r for its position
    (Schwarz, 2018, A.1.2).
    """
    height = impact - recording.model.radius
    time = np.interp(-impact, -recording.rays.impact, recording.time)
    speed = -np.interp(time, recording.time, recording.rays.impact_rate)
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
