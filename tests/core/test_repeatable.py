import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from limbstream.core.retrieval import retrieve
from limbstream.core.settings import Settings
from tests.core.events import event


def test_the_number_of_threads_changes_no_digit():
    results = []
    for threads in (1, 2):
        with threadpool_limits(threads):
            temperature = retrieve(event().observe(), event().forecast(1)).meteorology.temperature
        results.append([temperature.value, temperature.uncertainty])
    assert np.array_equal(*results)


def test_the_errors_that_a_user_keeps_are_in_double_precision():
    profile = retrieve(event().observe(), event().forecast(1), Settings(keep_covariances=True))
    for quantity in (profile.refractivity.dry_temperature, profile.meteorology.specific_humidity):
        assert {part.dtype for part in vars(quantity.errors).values()} == {np.dtype(float)}
        assert np.sqrt(np.diag(quantity.covariance())) == pytest.approx(quantity.uncertainty[::2], rel=1e-12)
