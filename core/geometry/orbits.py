"""A satellite's position and velocity at any time within an orbit arc, and the light time between two satellites."""

import numpy as np

from limbstream.core.constants import SPEED_OF_LIGHT
from limbstream.core.exceptions import RetrievalError
from limbstream.core.geometry.frames import spin_velocity, to_inertial
from limbstream.core.numerics.arrays import Array, Indices, doubles
from limbstream.core.numerics.compiled import compiled
from limbstream.core.numerics.polynomials import FittedPolynomial
from limbstream.core.numerics.ranks import median_step
from limbstream.core.observation import Frame, OrbitArc

LAGRANGE_POINTS = 12
"""An arc trimmed to this many points beyond each end of an event interpolates there as the whole arc does."""

EXTRAPOLATION_LIMIT = 1.0
"""How far outside an arc a time may lie, s. It covers the light time."""

_DENSE_STEP = 2.0  # an arc with a point at least this often is fitted instead of interpolated, s
_FIT_SPAN = 400.0  # the longest span that one fitted polynomial follows, s
_FIT_DEGREE = 8
_SHORT_SPAN = 30.0  # up to this span, half of that degree is enough, s
_LIGHT_TIME_TOLERANCE = 1e-6  # after a step of Newton's method that is smaller, the error is negligible, s


def covers(arc: OrbitArc, epoch: int, start: float, end: float) -> bool:
    """Whether an arc can be interpolated from `start` to `end`, in seconds after `epoch`."""
    shift = arc.epoch - epoch
    return len(arc.time) >= 2 and bool(
        arc.time[0] + shift - EXTRAPOLATION_LIMIT <= start and end <= arc.time[-1] + shift + EXTRAPOLATION_LIMIT
    )


def interpolate(arc: OrbitArc, epoch: int, time: Array) -> tuple[Array, Array]:
    """The position in m and its time derivative in m/s, (n, 3) each, in the arc's own frame.

    Sparse arcs take a sliding polynomial: Hermite's through 6 points if they have velocities, else Lagrange's through
    12. Arcs with a point every 2 s or closer take a least-squares polynomial over the times asked for, since
    differentiating through such points would amplify their rounding.

    Args:
        arc: The orbit.
        epoch: The GPS second from which the times count.
        time: The times wanted, s.
    """
    nodes, position, time = doubles(arc.time + (arc.epoch - epoch)), doubles(arc.position), doubles(time)
    start, end = time.min(initial=np.inf), time.max(initial=-np.inf)
    if not covers(arc, epoch, start, end):
        raise RetrievalError(f"the orbit of {arc.satellite} ({arc.solution}) does not cover the event")
    if position.shape != (len(nodes), 3) or (arc.velocity is not None and arc.velocity.shape != position.shape):
        raise RetrievalError("an orbit does not have three coordinates for each of its times")
    first, stop = np.searchsorted(nodes, [start, end])
    near = slice(max(first - LAGRANGE_POINTS // 2, 0), stop + LAGRANGE_POINTS // 2)
    if len(nodes[near]) > _FIT_DEGREE and end - start <= _FIT_SPAN and median_step(nodes[near]) <= _DENSE_STEP:
        degree = _FIT_DEGREE if np.ptp(nodes[near]) > _SHORT_SPAN else _FIT_DEGREE // 2
        return FittedPolynomial.through(nodes[near], position[near], degree)(time)
    velocity = doubles(arc.velocity) if arc.velocity is not None and np.isfinite(arc.velocity).all() else position[:0]
    count = min(LAGRANGE_POINTS // (2 if len(velocity) else 1), len(nodes))
    starts = np.minimum(np.maximum(np.searchsorted(nodes, time) - count // 2, 0), len(nodes) - count)
    position, velocity = _sliding_polynomial(nodes, position, velocity, starts, time)
    return position, velocity


@compiled
def _sliding_polynomial(nodes: Array, position: Array, velocity: Array, first: Indices, time: Array) -> Array:
    """The value and the rate, (2, times, 3), of the polynomial through the points from `first` on, in Newton's form.

    With velocities each point counts twice, and the divided difference between its two copies is its velocity. The
    loop saves 3 % of a retrieval against NumPy.
    """
    repeats = 2 if len(velocity) else 1
    size = min(LAGRANGE_POINTS, len(nodes) * repeats)
    motion, x, differences = np.empty((2, len(time), 3)), np.empty(size), np.empty(size)
    for axis in range(3):
        for i in range(len(time)):
            if i == 0 or first[i] != first[i - 1]:
                for k in range(size):
                    x[k], differences[k] = nodes[first[i] + k // repeats], position[first[i] + k // repeats, axis]
                for order in range(1, size):
                    for k in range(size - 1, order - 1, -1):
                        if order == 1 and k % repeats:
                            differences[k] = velocity[first[i] + k // repeats, axis]
                        else:
                            differences[k] = (differences[k] - differences[k - 1]) / (x[k] - x[k - order])
            value, rate = 0.0, 0.0
            for k in range(size - 1, -1, -1):  # Horner's scheme
                value, rate = value * (time[i] - x[k]) + differences[k], rate * (time[i] - x[k]) + value
            motion[0, i, axis], motion[1, i, axis] = value, rate
    return motion


def inertial_state(arc: OrbitArc, epoch: int, time: Array) -> tuple[Array, Array]:
    """The true-of-date position in m and velocity in m/s, at times in seconds after `epoch`."""
    position, velocity = interpolate(arc, epoch, time)
    if arc.frame == Frame.EARTH_FIXED:
        velocity = velocity + spin_velocity(position)
    position, velocity = to_inertial(np.array([position, velocity]), arc.frame, epoch, time)
    return position, velocity


def retarded_state(arc: OrbitArc, epoch: int, time: Array, receiver: Array) -> tuple[Array, Array, Array]:
    """The true-of-date position and velocity of a transmitter when it sent a signal, and the signal's delay.

    The delay τ, in s, solves the light-time equation c τ = |r_R(t) − r_T(t − τ)|. The velocity is the satellite's own;
    against the time of reception, the position changes by that times 1 − dτ/dt.

    Args:
        arc: The transmitter's orbit.
        epoch: The GPS second from which the times count.
        time: The times t of reception, s.
        receiver: (n, 3): the receiver's true-of-date position r_R at each, m.
    """
    if np.shape(receiver) != (len(time), 3):
        raise ValueError("the receiver needs one position for each time")
    delay = np.zeros(len(time))
    for _ in range(3):  # Newton's method, on an equation that is linear to 1e-5
        position, velocity = inertial_state(arc, epoch, time - delay)
        line = receiver - position
        distance = np.sqrt(np.vecdot(line, line))
        step = (distance - SPEED_OF_LIGHT * delay) / (SPEED_OF_LIGHT - np.vecdot(line, velocity) / distance)
        delay, position = delay + step, position - velocity * step[:, None]
        if not (np.abs(step) >= _LIGHT_TIME_TOLERANCE).any():
            break
    return position, velocity, delay
