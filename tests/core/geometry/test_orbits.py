from dataclasses import replace

import numpy as np
import pytest

from limbstream.core.constants import SPEED_OF_LIGHT
from limbstream.core.exceptions import RetrievalError
from limbstream.core.geometry import ellipsoid, orbits
from limbstream.core.geometry.frames import to_earth_fixed
from limbstream.core.geometry.reference import locate
from limbstream.core.observation import Frame, OrbitArc
from tests.core.events import event, recording_of

EPOCH = 1_400_000_000
RADIUS, RATE = 7.0e6, 1.08e-3


def circle(time):
    plane = np.array([[1, 0, 0], [0, 0.6, 0.8]])
    cos, sin = np.cos(RATE * time), np.sin(RATE * time)
    return RADIUS * np.column_stack([cos, sin]) @ plane, RADIUS * RATE * np.column_stack([-sin, cos]) @ plane


@pytest.mark.parametrize(("step", "velocities"), [(1.0, False), (60.0, False), (120.0, True)])
@pytest.mark.parametrize("frame", [Frame.TRUE_OF_DATE, Frame.EARTH_FIXED])
def test_interpolation_recovers_a_circular_orbit(step, velocities, frame):
    nodes = np.arange(-900, 900, step)
    position, velocity = circle(nodes)
    if frame == Frame.EARTH_FIXED:
        turned = [to_earth_fixed(circle(nodes + d)[0], EPOCH, nodes + d) for d in (0, -0.01, 0.01)]
        position, velocity = turned[0], (turned[2] - turned[1]) / 0.02
    arc = OrbitArc("L", "", frame, EPOCH - 50, nodes + 50, position, velocity if velocities else None)
    time = np.linspace(-70, 80, 31)
    found, expected = orbits.inertial_state(arc, EPOCH, time), circle(time)
    assert np.abs(found[0] - expected[0]).max() < 1e-3
    assert np.abs(found[1] - expected[1]).max() < 2e-5


def test_a_time_outside_the_arc_is_refused():
    arc = OrbitArc("L", "final", Frame.TRUE_OF_DATE, EPOCH, np.arange(20.0), circle(np.arange(20.0))[0])
    with pytest.raises(RetrievalError, match=r"orbit of L \(final\) does not cover"):
        orbits.interpolate(arc, EPOCH, np.array([5.0, 25.0]))


@pytest.mark.parametrize("step", [1.0, 60.0])
def test_an_arc_that_lacks_points_or_a_time_that_is_no_number_is_refused(step):
    nodes = np.arange(0, 30 * step, step)
    arc = OrbitArc("L", "", Frame.TRUE_OF_DATE, EPOCH, nodes, *circle(nodes))
    for short in (replace(arc, position=arc.position[:5]), replace(arc, velocity=arc.velocity[:, :2])):
        with pytest.raises(RetrievalError, match="three coordinates"):
            orbits.interpolate(short, EPOCH, np.array([5.0, 25.0]))
    with pytest.raises(RetrievalError, match="does not cover"):
        orbits.interpolate(arc, EPOCH, np.array([5.0, np.nan, 25.0]))


def test_light_time_of_a_receding_transmitter_has_its_closed_form():
    nodes, speed = np.arange(-100.0, 100, 10), 3000.0
    arc = OrbitArc("G", "", Frame.TRUE_OF_DATE, EPOCH, nodes, np.outer(2.6e7 + speed * nodes, [1, 0, 0]))
    position, _, delay = orbits.retarded_state(arc, EPOCH, np.zeros(1), np.zeros((1, 3)))
    assert delay[0] == pytest.approx(2.6e7 / (SPEED_OF_LIGHT + speed), abs=1e-13)
    assert position[0, 0] == pytest.approx(2.6e7 - speed * delay[0], abs=1e-5)


@pytest.mark.parametrize(("latitude", "longitude", "rising"), [(45.0, 10.0, False), (-85.0, 179.99, True)])
def test_the_reference_point_is_where_the_line_was_made_to_touch(latitude, longitude, rising):
    point = locate(event(latitude=latitude, longitude=longitude, rising=rising).observe())
    assert (point.latitude, point.longitude, point.azimuth) == pytest.approx((latitude, longitude, 30), abs=1e-3)
    assert point.rising == rising
    assert point.epoch + point.offset == pytest.approx(1_402_488_018, abs=1e-3)
    surface = ellipsoid.from_geodetic(latitude, longitude)
    assert np.linalg.norm(surface - point.centre_of_curvature) == pytest.approx(point.radius_of_curvature, abs=0.1)


def test_a_missing_orbit_names_the_satellite():
    with pytest.raises(RetrievalError, match="no orbit for G01"):
        locate(replace(event().observe(), transmitter_orbit=None))


def test_the_tangent_point_of_the_straight_line_is_the_reference_point():
    trajectory = recording_of(event().observe()).trajectory
    point = trajectory.reference
    found = trajectory.tangent_points(np.array([point.radius_of_curvature]), np.zeros(1))
    assert np.ravel(found) == pytest.approx([point.latitude, point.longitude, point.azimuth], abs=2e-3)
