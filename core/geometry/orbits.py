"""Interpolation of orbit arcs, and light time."""

import numpy as np

from limbstream.core.constants import SPEED_OF_LIGHT
from limbstream.core.exceptions import RetrievalError
from limbstream.core.geometry.frames import spin_velocity, to_inertial
from limbstream.core.numerics.arrays import Array, doubles
from limbstream.core.numerics.compiled import compiled
from limbstream.core.numerics.polynomials import fitted_series, series_values, with_rates
from limbstream.core.numerics.ranks import count_below
from limbstream.core.observation import Frame, OrbitArc

LAGRANGE_POINTS = 12
"""An arc trimmed to this many points beyond each end of an event interpolates there as the whole arc does."""

EXTRAPOLATION_LIMIT = 1.0
"""How far outside an arc a time may lie, s. It covers the light time."""

_DENSE_STEP = 2.0
_FIT_SPAN = 400.0
_FIT_DEGREE = 8


def covers(arc: OrbitArc, epoch: int, start: float, end: float) -> bool:
    """Whether an arc can be interpolated from `start` to `end`, in seconds after `epoch`."""
    shift = arc.epoch - epoch
    return len(arc.time) >= 2 and bool(
        arc.time[0] + shift - EXTRAPOLATION_LIMIT <= start and end <= arc.time[-1] + shift + EXTRAPOLATION_LIMIT
    )


def interpolate(arc: OrbitArc, epoch: int, time: Array) -> tuple[Array, Array]:
    """Position and its time derivative, (n, 3) each, in the arc's own frame.

    Sparse arcs take a sliding polynomial: Hermite's through 6 points if they have velocities, else Lagrange's through
    12. Arcs with a point every 2 s or closer take a least-squares polynomial over the times asked for, since
    differentiating through such points would amplify their rounding.
    """
    position, velocity = _motion(arc, epoch, time)
    return position, velocity


def _motion(arc: OrbitArc, epoch: int, time: Array) -> Array:
    nodes, position, time = doubles(arc.time + (arc.epoch - epoch)), doubles(arc.position), doubles(time)
    velocity = position[:0] if arc.velocity is None else doubles(arc.velocity)
    start, end = _extent(time)
    if not covers(arc, epoch, start, end):
        raise RetrievalError(f"the orbit of {arc.satellite} ({arc.solution}) does not cover the event")
    if position.shape != (len(nodes), 3) or (arc.velocity is not None and velocity.shape != position.shape):
        raise RetrievalError("an orbit does not have three coordinates for each of its times")
    first, stop = _dense_stretch(nodes, start, end)
    if first < stop:
        return _fitted(nodes[first:stop], position[first:stop], time)
    return _sliding_polynomial(nodes, position, velocity, time)


@compiled
def _extent(time: Array) -> tuple[float, float]:
    """The first and the last time; NaN if any is."""
    start, end = np.inf, -np.inf
    for moment in time:
        if np.isnan(moment):
            return np.nan, np.nan
        start, end = min(start, moment), max(end, moment)
    return start, end


@compiled
def _dense_stretch(nodes: Array, start: float, end: float) -> tuple[int, int]:
    """The nodes to fit a polynomial to; none if the span is too long for one, or their median step is."""
    first = max(count_below(nodes, start) - LAGRANGE_POINTS // 2, 0)
    stop = min(count_below(nodes, end) + LAGRANGE_POINTS // 2, len(nodes))
    surplus, below, above = 0, -np.inf, np.inf
    for i in range(first, stop - 1):
        step = nodes[i + 1] - nodes[i]
        if step <= _DENSE_STEP:
            surplus, below = surplus + 1, max(below, step)
        else:
            surplus, above = surplus - 1, min(above, step)
    dense = surplus > 0 or (surplus == 0 and below + above <= 2 * _DENSE_STEP)
    return first, stop if dense and end - start <= _FIT_SPAN and stop - first > _FIT_DEGREE else first


@compiled
def _fitted(nodes: Array, position: Array, time: Array) -> Array:
    series = fitted_series(nodes, position, _FIT_DEGREE if nodes[-1] - nodes[0] > 30 else 4)
    both = series_values(with_rates(series, nodes[0], nodes[-1]), nodes[0], nodes[-1], time)
    motion = np.empty((2, len(time), 3))
    for i in range(len(time)):
        for axis in range(3):
            motion[0, i, axis], motion[1, i, axis] = both[axis, i], both[3 + axis, i]
    return motion


@compiled
def _sliding_polynomial(nodes: Array, values: Array, slopes: Array, time: Array) -> Array:
    """Newton's form of the polynomial through the points nearest each time; like times share one.

    A point counts twice if all have slopes.
    """
    repeats = 2 if len(slopes) else 1
    for component in slopes.flat:
        repeats = repeats if np.isfinite(component) else 1
    count, first = min(LAGRANGE_POINTS // repeats, len(nodes)), -1
    size = count * repeats
    motion, x, differences = np.empty((2, len(time), 3)), np.empty(size), np.empty((3, size))
    for i in range(len(time)):
        previous, first = first, min(max(count_below(nodes, time[i]) - count // 2, 0), len(nodes) - count)
        if first != previous:
            for k in range(size):
                x[k] = nodes[first + k // repeats]
            for axis in range(3):
                row = differences[axis]
                for k in range(size):
                    row[k] = values[first + k // repeats, axis]
                for order in range(1, size):
                    for k in range(size - 1, order - 1, -1):
                        if order == 1 and k % repeats:  # the same node twice
                            row[k] = slopes[first + k // repeats, axis]
                        else:
                            row[k] = (row[k] - row[k - 1]) / (x[k] - x[k - order])
        for axis in range(3):
            value, slope = differences[axis, -1], 0.0
            for k in range(size - 2, -1, -1):
                value, slope = value * (time[i] - x[k]) + differences[axis, k], slope * (time[i] - x[k]) + value
            motion[0, i, axis], motion[1, i, axis] = value, slope
    return motion


def inertial_state(arc: OrbitArc, epoch: int, time: Array) -> tuple[Array, Array]:
    """True-of-date position and velocity."""
    motion = _motion(arc, epoch, time)
    if arc.frame == Frame.EARTH_FIXED:
        motion[1] += spin_velocity(motion[0])
    motion = to_inertial(motion, arc.frame, epoch, time)
    return motion[0], motion[1]


def retarded_state(arc: OrbitArc, epoch: int, time: Array, receiver: Array) -> tuple[Array, Array, Array]:
    """True-of-date position and velocity of a transmitter when it sent what `receiver` gets at `time`, and the delay.

    The velocity is the satellite's own; against receive time the position changes by that times (1 − d delay/dt).

    The delay τ, in s, solves the light-time equation c τ = |r_R(t) − r_T(t − τ)|.
    """
    if np.shape(receiver) != (len(time), 3):
        raise ValueError("the receiver needs one position for each time")
    delay = np.zeros(len(time))
    for _ in range(3):  # Newton's method, on an equation that is linear to 1e-5
        position, velocity = inertial_state(arc, epoch, time - delay)
        if _light_time_step(doubles(receiver), position, velocity, delay) < 1e-6:
            break
    return position, velocity, delay


@compiled
def _light_time_step(receiver: Array, position: Array, velocity: Array, delay: Array) -> float:
    """Improves the `delay`, moves the `position` to match, and gives the largest change, s."""
    largest = 0.0
    for i in range(len(delay)):
        square, closing = 0.0, 0.0
        for axis in range(3):
            line = receiver[i, axis] - position[i, axis]
            square, closing = square + line * line, closing + line * velocity[i, axis]
        distance = np.sqrt(square)
        step = (distance - SPEED_OF_LIGHT * delay[i]) / (SPEED_OF_LIGHT - closing / distance)
        delay[i], largest = delay[i] + step, max(largest, abs(step))
        for axis in range(3):
            position[i, axis] -= velocity[i, axis] * step
    return largest
