from datetime import UTC, datetime

import erfa
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from limbstream.core.geometry import ellipsoid, frames, timescales
from limbstream.core.geometry.frames import rotate_about_pole
from limbstream.core.observation import Frame


@pytest.mark.parametrize(("year", "leap"), [(1980, 0), (1999, 13), (2009, 15), (2016, 17), (2024, 18)])
def test_gps_time_runs_ahead_of_utc_by_the_published_leap_seconds(year, leap):
    moment = datetime(year, 3, 1, tzinfo=UTC)
    assert timescales.from_utc(moment)[0] - timescales.from_calendar(moment)[0] == leap


def test_the_last_second_of_2016_lasted_two():
    before = timescales.from_utc(datetime(2016, 12, 31, 23, 59, 59, tzinfo=UTC))[0]
    assert timescales.from_utc(datetime(2017, 1, 1, tzinfo=UTC))[0] - before == 2


@given(st.datetimes(datetime(1980, 1, 6), datetime(2060, 1, 1), timezones=st.just(UTC)))
def test_utc_survives_the_round_trip(moment):
    assert timescales.to_utc(*timescales.from_utc(moment)) == moment


def test_sidereal_angle_matches_the_example_of_meeus():
    epoch, _ = timescales.from_utc(datetime(1987, 4, 10, tzinfo=UTC))
    seconds = np.degrees(frames.sidereal_angle(epoch, 0.0)) * 240
    assert seconds == pytest.approx(13 * 3600 + 10 * 60 + 46.1351, abs=0.01)


def test_j2000_reaches_the_earth_fixed_frame_as_in_the_full_iau_model():
    epoch, _ = timescales.from_utc(datetime(2025, 1, 1, tzinfo=UTC))
    vector = np.array([4e6, -3e6, 5e6])
    ours = frames.to_earth_fixed(frames.to_inertial(vector, Frame.J2000, epoch, 100.0), epoch, 100.0)
    full = erfa.c2t06a(2460676.5, 169.184 / 86400, 2460676.5, 100 / 86400, 0, 0) @ vector
    assert np.abs(ours - full).max() < 0.02


@pytest.mark.parametrize(
    ("latitude", "bearing", "radius"), [(0, 0, 6335439.327), (0, 90, 6378137.0), (90, 37, 6399593.626)]
)
def test_radius_of_curvature_has_the_values_of_wgs84(latitude, bearing, radius):
    assert ellipsoid.radius_of_curvature(latitude, bearing) == pytest.approx(radius, abs=0.01)


@pytest.mark.parametrize(
    ("latitude", "longitude", "metres"),
    [
        (38.628155, 269.779155, -31.628),
        (-14.621217, 305.021114, -2.969),
        (46.874319, 102.448729, -43.575),
        (38.625473, 359.9995, 50.066),
    ],
)
def test_geoid_matches_the_test_points_of_egm96(latitude, longitude, metres):
    assert ellipsoid.geoid_undulation(latitude, longitude) == pytest.approx(metres, abs=0.1)


def test_geoid_is_whole_at_the_poles_and_the_date_line():
    assert ellipsoid.geoid_undulation(90, 12) == pytest.approx(13.6, abs=0.1)
    assert ellipsoid.geoid_undulation(-90, 12) == pytest.approx(-29.5, abs=0.1)
    assert ellipsoid.geoid_undulation(5, 179.999) == pytest.approx(ellipsoid.geoid_undulation(5, -179.999), abs=0.02)


def test_geopotential_height_is_the_integral_of_gravity():
    altitude = np.linspace(0, 60e3, 601)
    gravity = ellipsoid.gravity(0.0, altitude)
    assert gravity[0] == pytest.approx(9.7803253)
    assert (gravity[0] - gravity[1]) / 100 == pytest.approx(3.0877e-6, rel=1e-3)  # the free-air gradient
    height = ellipsoid.geopotential_height(0.0, altitude)
    assert height[-1] == pytest.approx(np.trapezoid(gravity, altitude) / 9.80665, abs=0.01)
    assert np.allclose(ellipsoid.geometric_altitude(0.0, height), altitude)


@pytest.mark.parametrize(
    ("places", "angles"), [((), ()), ((4,), ()), ((), (4,)), ((2, 4), (4,)), ((2, 4), (2, 1)), ((0,), (0,))]
)
def test_vectors_turn_as_by_erfas_matrix_however_they_pair_with_the_angles(places, angles):
    random = np.random.default_rng(0)
    vectors, angle = random.normal(size=(*places, 3)), random.normal(size=angles)
    expected = erfa.rxp(erfa.rz(-angle, np.eye(3)), vectors)
    np.testing.assert_allclose(rotate_about_pole(vectors, angle), expected, atol=1e-14, strict=True)
