"""Interpolation of orbit arcs, and light time."""

from functools import lru_cache

import numpy as np

from limbstream.core.constants import SPEED_OF_LIGHT
from limbstream.core.exceptions import RetrievalError
from limbstream.core.geometry.frames import spin_velocity, to_inertial
from limbstream.core.numerics.arrays import Array, Indices
from limbstream.core.numerics.compiled import compiled
from limbstream.core.numerics.polynomials import FittedPolynomial
from limbstream.core.numerics.ranks import median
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
    start, end = float(time.min()), float(time.max())
    if not covers(arc, epoch, start, end):
        raise RetrievalError(f"the orbit of {arc.satellite} ({arc.solution}) does not cover the event")
    nodes = arc.time + (arc.epoch - epoch)
    first, last = np.searchsorted(nodes, [start, end])
    near = slice(max(first - LAGRANGE_POINTS // 2, 0), last + LAGRANGE_POINTS // 2)
    local = nodes[near]
    if end - start <= _FIT_SPAN and len(local) > _FIT_DEGREE:
        points = (np.asarray(part, float).tobytes() for part in (local, arc.position[near]))
        if fit := _dense_fit(*points):
            return fit(time)
    return _sliding_polynomial(nodes, arc.position, arc.velocity, time)


@lru_cache(maxsize=4)
def _dense_fit(times: bytes, positions: bytes) -> FittedPolynomial | None:
    """None if the points are sparse. An event asks for the same fit a dozen times."""
    nodes = np.frombuffer(times)
    if not median(np.diff(nodes)) <= _DENSE_STEP:
        return None
    degree = _FIT_DEGREE if nodes[-1] - nodes[0] > 30 else 4
    return FittedPolynomial.through(nodes, np.frombuffer(positions).reshape(-1, 3), degree)


def _sliding_polynomial(nodes: Array, values: Array, slopes: Array | None, time: Array) -> tuple[Array, Array]:
    """Newton's form of the polynomial through the points nearest each time; a point with a slope counts twice."""
    repeats = 2 if slopes is not None and np.isfinite(slopes).all() else 1
    count = min(LAGRANGE_POINTS // repeats, len(nodes))
    if values.shape != (len(nodes), 3) or (slopes is not None and slopes.shape != values.shape):
        raise RetrievalError("an orbit does not have three coordinates for each of its times")
    firsts = np.minimum(np.maximum(np.searchsorted(nodes, time) - count // 2, 0), len(nodes) - count)
    used = slice(firsts.min(), firsts.max() + count)
    points = np.array([values[used], values[used] if slopes is None else slopes[used]], float)
    value, slope = _newton(
        np.array(nodes[used], float), points, count, repeats, firsts - used.start, np.array(time, float)
    )
    return value, slope


@compiled
def _newton(nodes: Array, points: Array, count: int, repeats: int, firsts: Indices, time: Array) -> Array:
    """Values and slopes from those at `count` nodes, from each time's first on; like times share a polynomial."""
    size = count * repeats
    result, x, differences = np.empty((2, len(time), 3)), np.empty(size), np.empty((3, size))
    for i in range(len(time)):
        if i == 0 or firsts[i] != firsts[i - 1]:
            for k in range(size):
                x[k] = nodes[firsts[i] + k // repeats]
            for axis in range(3):
                row = differences[axis]
                for k in range(size):
                    row[k] = points[0, firsts[i] + k // repeats, axis]
                for order in range(1, size):
                    for k in range(size - 1, order - 1, -1):
                        if order == 1 and k % repeats:  # the same node twice
                            row[k] = points[1, firsts[i] + k // repeats, axis]
                        else:
                            row[k] = (row[k] - row[k - 1]) / (x[k] - x[k - order])
        for axis in range(3):
            value, slope = differences[axis, -1], 0.0
            for k in range(size - 2, -1, -1):
                value, slope = value * (time[i] - x[k]) + differences[axis, k], slope * (time[i] - x[k]) + value
            result[0, i, axis], result[1, i, axis] = value, slope
    return result


def inertial_state(arc: OrbitArc, epoch: int, time: Array) -> tuple[Array, Array]:
    """True-of-date position and velocity."""
    position, velocity = interpolate(arc, epoch, time)
    if arc.frame == Frame.EARTH_FIXED:
        velocity = velocity + spin_velocity(position)
    position, velocity = to_inertial(np.array([position, velocity]), arc.frame, epoch, time)
    return position, velocity


def retarded_state(arc: OrbitArc, epoch: int, time: Array, receiver: Array) -> tuple[Array, Array, Array]:
    """True-of-date position and velocity of a transmitter when it sent what `receiver` gets at `time`, and the delay.

    The velocity is the satellite's own; against receive time the position changes by that times (1 − d delay/dt).

    The delay τ, in s, solves the light-time equation c τ = |r_R(t) − r_T(t − τ)|.
    """
    delay = np.zeros_like(time)
    for _ in range(3):  # Newton's method, on an equation that is linear to 1e-5
        position, velocity = inertial_state(arc, epoch, time - delay)
        line = receiver - position
        distance = np.sqrt(np.vecdot(line, line))
        step = (distance - SPEED_OF_LIGHT * delay) / (SPEED_OF_LIGHT - np.vecdot(line, velocity) / distance)
        delay = delay + step
        if np.abs(step).max() < 1e-6:
            break
    return position - velocity * step[:, None], velocity, delay
