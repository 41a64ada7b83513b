from dataclasses import replace

import numpy as np
import pytest

from limbstream.core.air import virtual_temperature
from limbstream.core.background.climatology import backgrounds, refractivity_at
from limbstream.core.background.forecast.column import height_above_surface
from limbstream.core.geometry.ellipsoid import geopotential_height
from limbstream.core.moist.background import standard_errors
from limbstream.core.moist.settings import BackgroundErrorSettings
from tests.core.background.real_air import ERA5, NINE, THIRTEEN, metop, on_pressure_levels, sondes


@pytest.fixture(scope="module")
def cases():
    return {"sondes": sondes(), "metop": list(metop(slice(1, None, 4)))}


def misfits(cases, levels, own_heights=True):
    """Between the levels: altitude; N's error before and after; the errors of T and ln q over their stated size."""
    rows = []
    for truth, place in cases:
        coarse = on_pressure_levels(truth, levels, place.latitude, own_heights)
        known, z = backgrounds(place, coarse), np.arange(coarse.altitude[0], coarse.altitude[-1] - 500, 200.0)
        if known.interpolation_errors is None:  # it does not reach down to a coarse layer
            continue
        z = z[known.interpolation_errors.at(z)[0] > 0.2]
        before, after = (refractivity_at(one, z) / refractivity_at(truth, z) - 1 for one in (coarse, known.forecast))
        found, true = (
            np.array([np.interp(z, one.altitude, v) for v in (one.temperature, np.log(one.specific_humidity + 1e-7))])
            for one in (known.forecast, truth)
        )
        rows.append([z, before, after, *((found - true) / known.interpolation_errors.at(z))])
    return np.hstack(rows)


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.mark.parametrize("name", ["sondes", "metop"])
def test_nine_levels_keep_the_tropopause(cases, name):
    altitude, before, after, _, _ = misfits(cases[name], NINE)
    assert np.abs(before).max() > 0.1 and np.abs(after).max() < 2 / 3 * np.abs(before).max()
    assert rms(after[altitude > 12e3]) < min(0.016, rms(before[altitude > 12e3]) / 3)
    assert rms(after[altitude < 12e3]) < rms(before[altitude < 12e3])


@pytest.mark.parametrize("name", ["sondes", "metop"])
@pytest.mark.parametrize(("levels", "own_heights"), [(NINE, True), (NINE, False), (THIRTEEN, True)])
def test_the_added_errors_have_the_size_of_the_real_ones(cases, name, levels, own_heights):
    altitude, before, after, temperature, humidity = misfits(cases[name], levels, own_heights)
    assert rms(after) < rms(before)
    assert 0.6 < rms(temperature) < 1.6 and 0.6 < rms(humidity[altitude < 12e3]) < 1.6


def test_a_resolved_forecast_is_left_alone(cases):
    truth, place = cases["metop"][0]
    forecast = on_pressure_levels(truth, ERA5, place.latitude)
    known = backgrounds(place, forecast)
    assert known.interpolation_errors is None and known.forecast_top == forecast.altitude[-1]
    own = known.forecast.altitude <= known.forecast_top
    assert np.array_equal(known.forecast.temperature[own], forecast.temperature)


@pytest.mark.parametrize("own_heights", [True, False])
def test_the_forecast_s_own_levels_stay_and_the_column_is_hydrostatic(cases, own_heights):
    truth, place = min(cases["metop"], key=lambda case: abs(case[1].latitude) + case[0].altitude[0] / 100)
    coarse = on_pressure_levels(truth, NINE, place.latitude, own_heights)
    known = backgrounds(place, coarse)
    fine, own = known.forecast, np.isin(known.forecast.pressure, coarse.pressure)
    assert np.array_equal(fine.temperature[own], coarse.temperature)
    assert np.allclose(fine.altitude[own], coarse.altitude) == own_heights
    summed = height_above_surface(fine.pressure, virtual_temperature(fine.temperature, fine.specific_humidity), 1e5)
    assert np.ptp(geopotential_height(place.latitude, fine.altitude) - summed) < 10

    altitude, humidity = fine.altitude[fine.altitude < 20e3], fine.specific_humidity[fine.altitude < 20e3]
    plain, wide = (
        np.array(standard_errors(altitude, humidity, BackgroundErrorSettings(), np.inf, errors))
        for errors in (None, known.interpolation_errors)
    )
    assert np.allclose((wide / plain)[:, own[: len(altitude)]], 1) and np.all((wide / plain).max(axis=1) > 2)


def test_a_malformed_column_is_named_as_the_cause(cases):
    truth, place = cases["sondes"][0]
    known = backgrounds(place, replace(truth, altitude=truth.altitude[::-1]))
    assert known.forecast is None
    assert known.missing_forecast == "No usable forecast: the heights of its levels do not ascend"
