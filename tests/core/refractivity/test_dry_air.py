import numpy as np
import pytest

from limbstream.core.background.bending_model import column_bending
from limbstream.core.background.climatology import climatology, refractivity_at, with_forecast
from limbstream.core.geometry.ellipsoid import geopotential_height
from limbstream.core.geometry.reference import locate
from limbstream.core.numerics.abel import bending_from_log_index
from limbstream.core.numerics.errors import Errors
from limbstream.core.observation import Background
from limbstream.core.quantity import Quantity
from limbstream.core.refractivity.dry_air import dry_air
from limbstream.core.refractivity.optimization import OptimizedBending, Prior, optimize
from limbstream.core.settings import Settings
from tests.core.events import event

SETTINGS = Settings()


def isothermal(point, bump=0.0):
    """Bending through air at 250 K, with one source of error: a bump at 25 km."""
    impact = point.radius_of_curvature + np.arange(2e3, 150e3 + 1, 100.0)
    log_index = np.zeros(len(impact))
    for _ in range(30):
        altitude = impact * np.exp(-log_index) - point.radius_of_curvature - point.geoid_undulation
        pressure = 1e5 * np.exp(-9.80665 * geopotential_height(point.latitude, altitude) / (287.06 * 250))
        log_index = np.log1p(0.776e-6 * pressure / 250)
    shape = 1e-6 * np.exp(-(((impact - point.radius_of_curvature - 25e3) / 1500) ** 2))
    angle, ones = bending_from_log_index(impact, log_index) + bump * shape, np.ones(len(impact))
    errors = Errors(shape[::2, None], shape[::2, None] * 0, shape[::2, None] * 0)
    bending = OptimizedBending(impact, angle, 781, np.arange(0, len(impact), 2), errors, ones, 100 * ones, angle)
    return dry_air(bending, point, SETTINGS.uncertainty), altitude[:781], pressure[:781]


def test_an_isothermal_atmosphere_comes_back():
    dry, altitude, pressure = isothermal(locate(event().observe()))
    assert dry.altitude == pytest.approx(altitude, abs=0.05)
    assert dry.dry_temperature.value[:500] == pytest.approx(250, abs=0.01)
    assert dry.dry_pressure.value[:500] == pytest.approx(pressure[:500], rel=5e-5)


@pytest.mark.parametrize("name", ["refractivity", "dry_pressure", "dry_temperature"])
def test_errors_are_the_finite_difference_at_a_fixed_altitude(name):
    point = locate(event().observe())
    plain, bumped = isothermal(point)[0], isothermal(point, 1.0)[0]
    before = getattr(plain, name)
    after = np.exp(np.interp(plain.altitude, bumped.altitude, np.log(getattr(bumped, name).value)))
    change = (after - before.value)[::2]
    assert before.errors.random[1:, 0] == pytest.approx(change[1:], abs=0.005 * np.abs(change).max())


def test_optimization_is_the_textbook_estimate():
    radius, settings = 6.371e6, type(SETTINGS.optimization)(long_wave_error=0.0)
    prior = Prior(column_bending(climatology(1_400_000_000, 10, 10), radius, 0), settings.climatology_errors, True)
    height = np.arange(10e3, 80e3 + 1, 100)
    background = prior.bending(radius + height)
    observed = 1.1 * background + np.random.default_rng(2).normal(0, 1e-6, len(height))
    nodes = len(height[::2])
    errors = Errors(1e-6 * np.eye(nodes), np.zeros((nodes, 1)), np.zeros((nodes, 1)))
    result = optimize(
        radius + height, Quantity(observed, resolution=np.full(len(height), 500.0), errors=errors), prior, settings
    )

    seen = np.flatnonzero(height[::2] > 28e3)
    factor = prior.factor(height[2 * seen], settings) * result.error_scale[2 * seen, None]
    covariance = factor @ factor.T
    gain = covariance @ np.linalg.inv(covariance + 1.01e-12 * np.eye(len(seen)))
    full = height[2 * seen] >= 32e3
    expected = background[2 * seen] + gain @ (observed - background)[2 * seen]
    assert result.angle[2 * seen][full] == pytest.approx(expected[full], abs=1e-10)
    posterior = np.diag(covariance - gain @ covariance)
    assert np.diag(result.errors.covariance())[seen][full] == pytest.approx(posterior[full], rel=0.02, abs=0)
    assert result.error_scale[400] / background[400] == pytest.approx(1.1, abs=0.02)
    assert np.array_equal(result.angle[:180], observed[:180])
    assert result.observation_weight[0] == 1
    assert result.observation_weight[len(height) - 1] < 0.05


def test_a_forecast_with_a_low_top_continues_into_climatology():
    climate = climatology(1_400_000_000, 45, 0)
    low = slice(19)
    forecast = Background(
        climate.altitude[low], climate.temperature[low] + 5, climate.pressure[low], np.full(19, 1e-4), "low"
    )
    whole = with_forecast(climate, forecast, 45).forecast
    assert whole.source == "low"
    assert whole.altitude[-1] == 150e3
    assert whole.temperature[19] - climate.temperature[19] == pytest.approx(4.7, abs=0.1)
    assert whole.temperature[120] == pytest.approx(climate.temperature[120], abs=0.01)
    assert refractivity_at(whole, np.array([30e3])) == pytest.approx(
        refractivity_at(climate, np.array([30e3])), rel=0.05
    )
