"""The reference point of an occultation, and the centre of curvature that goes with it (Syndergaard, 1999)."""

import numpy as np

from limbstream.core.exceptions import RetrievalError
from limbstream.core.geometry import ellipsoid
from limbstream.core.geometry.frames import to_earth_fixed
from limbstream.core.geometry.orbits import inertial_state, retarded_state
from limbstream.core.numerics.arrays import Array
from limbstream.core.numerics.compiled import compiled
from limbstream.core.observation import Occultation
from limbstream.core.profile import ReferencePoint, Vector

_SEARCH_POINTS, _LONGEST_SEARCH = np.arange(129.0), 200.0  # points this close find the time to a millisecond


def satellite_states(occultation: Occultation, time: Array) -> Array:
    """(4, times, 3): true-of-date position and velocity of the receiver, then of the transmitter at transmit time."""
    track, receiver, transmitter = occultation.track, occultation.receiver_orbit, occultation.transmitter_orbit
    if receiver is None or transmitter is None:
        raise RetrievalError(f"no orbit for {track.receiver if receiver is None else track.transmitter}")
    position, velocity = inertial_state(receiver, track.epoch, time)
    states = np.array([position, velocity, *retarded_state(transmitter, track.epoch, time, position)[:2]])
    if not np.isfinite(states).all():
        raise RetrievalError("the orbits hold values that are not finite")
    return states


def locate(occultation: Occultation) -> ReferencePoint:
    """Where and when the straight line touches the ellipsoid, or comes nearest to it within the track."""
    track = occultation.track
    known = track.time[np.isfinite(track.time)]
    start, end = (float(known.min()), float(known.max())) if known.size else (0.0, 0.0)
    if start == end:
        raise RetrievalError("the track has fewer than two samples")
    if end - start > _LONGEST_SEARCH:
        rough, _, _ = _touch(occultation, start, end)
        start, end = max(start, rough - _LONGEST_SEARCH / 2), min(end, rough + _LONGEST_SEARCH / 2)
    offset, rising, state = _touch(occultation, start, end)

    receiver, transmitter = to_earth_fixed(state[::2], track.epoch, offset)
    latitude, longitude, _ = map(float, ellipsoid.to_geodetic(ellipsoid.closest_approach(receiver, transmitter)[0]))
    azimuth = float(ellipsoid.azimuth(receiver - transmitter, latitude, longitude))
    radius = ellipsoid.radius_of_curvature(latitude, azimuth)
    centre = ellipsoid.from_geodetic(latitude, longitude) - radius * ellipsoid.local_axes(latitude, longitude)[2]
    return ReferencePoint(
        epoch=track.epoch,
        offset=offset,
        latitude=latitude,
        longitude=longitude,
        azimuth=azimuth,
        rising=rising,
        radius_of_curvature=radius,
        centre_of_curvature=_vector(centre),
        geoid_undulation=ellipsoid.geoid_undulation(latitude, longitude),
        receiver_position=_vector(receiver),
        receiver_velocity=_vector(state[1]),
        transmitter_position=_vector(transmitter),
        transmitter_velocity=_vector(state[3]),
    )


def _touch(occultation: Occultation, start: float, end: float) -> tuple[float, bool, Array]:
    """The time in a span at which the line is nearest the surface, whether it rises, and the four state vectors."""
    step = (end - start) / (len(_SEARCH_POINTS) - 1)
    states = satellite_states(occultation, start + step * _SEARCH_POINTS)
    height = ellipsoid.closest_approach(states[0], states[2])[1]
    if not np.isfinite(height).all():
        raise RetrievalError("the two satellites are at the same place")
    point, rising, state = _nearest_state(states, height, step)
    return start + point * step, rising, state


@compiled
def _nearest_state(states: Array, height: Array, step: float) -> tuple[float, bool, Array]:
    """At the fractional point where the height first changes its sign, or else is nearest to zero."""
    point = 0.0
    for i in range(1, len(height)):
        if height[i - 1] * height[i] < 0:
            point = i - 1 + height[i - 1] / (height[i - 1] - height[i])
            break
        if abs(height[i]) < abs(height[int(point)]):
            point = i
    index, state = min(int(point), len(height) - 2), np.empty((4, 3))
    share = point - index
    for vector in range(4):
        for axis in range(3):
            before, after = states[vector, index, axis], states[vector, index + 1, axis]
            state[vector, axis] = before + share * (after - before)
            if vector % 2 == 0:  # the arc's sag
                turn = states[vector + 1, index + 1, axis] - states[vector + 1, index, axis]
                state[vector, axis] -= share * (1 - share) / 2 * step * turn
    return point, height[index + 1] > height[index], state


def _vector(values: Array) -> Vector:
    x, y, z = values.tolist()
    return x, y, z
