import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from limbstream.core.numerics.ranks import finite_medians, median, quantile, running_max, running_median

SERIES = st.lists(st.integers(-3, 3).map(float) | st.floats(-1e6, 1e6), min_size=1, max_size=80).map(np.array)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(SERIES, st.sampled_from([0.0, 0.05, 0.5, 0.75, 1.0]))
def test_quantiles_are_numpy_s(values, share):
    assert quantile(values, share) == pytest.approx(np.quantile(values, share), abs=1e-9)
    rows = np.array([values, -2 * values[::-1]])
    assert quantile(rows, share) == pytest.approx(np.quantile(rows, share, axis=1), abs=1e-9)


@pytest.mark.parametrize("count", [1, 2, 5, 1000])
def test_a_series_that_is_empty_or_holds_a_nan_has_no_median(count):
    values = np.append(np.nan, np.arange(count - 1.0))
    assert np.isnan([median(values), quantile(values, 0), quantile(values, 1), median(values[:0])]).all()
    assert np.isnan(median(np.array([values, np.ones(count)]))).tolist() == [True, False]


@settings(derandomize=True, deadline=None, max_examples=60)
@given(SERIES, st.sampled_from([1, 3, 11, 15, 17, 31, 255]))
def test_a_running_median_is_that_of_each_mirrored_window_however_short_the_series(values, samples):
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(values, samples // 2, mode="reflect"), samples)
    assert np.array_equal(running_median(values, samples), np.median(windows, axis=1))


@settings(derandomize=True, deadline=None, max_examples=60)
@given(SERIES, st.integers(0, 40))
def test_a_running_maximum_is_that_of_the_samples_within_reach(values, half):
    for series in (values, values > 0):
        expected = [series[max(i - half, 0) : i + half + 1].max() for i in range(len(series))]
        assert running_max(series, half).tolist() == expected


def test_the_medians_of_rows_leave_out_what_is_unknown():
    rows = np.array([[3, np.nan, 1, 2], [4, np.nan, np.nan, 1], [np.nan] * 4, [8, 2, 4, 6]])
    np.testing.assert_array_equal(finite_medians(rows), [2, 2.5, np.nan, 5])
