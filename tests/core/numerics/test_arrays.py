import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from limbstream.core.numerics.arrays import interpolated


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.integers(1, 9), st.integers(0, 2**16))
def test_interpolation_along_either_axis_is_numpy_s(count, seed):
    random = np.random.default_rng(seed)
    rows, index = random.normal(size=(3, count)), np.append(random.uniform(0, count - 1, 5), [0, count - 1])
    expected = np.array([np.interp(index, np.arange(count), row) for row in rows])
    np.testing.assert_allclose(interpolated(index, np.arange(count), rows), expected, atol=1e-14)
    np.testing.assert_allclose(interpolated(index, np.arange(count), rows.T, axis=0), expected.T, atol=1e-14)
    nodes, wanted = np.cumsum(random.uniform(0.5, 2, count)), random.uniform(-2, 2 * count + 2, 9)
    expected = np.array([np.interp(wanted, nodes, row) for row in rows])
    np.testing.assert_allclose(interpolated(wanted, nodes, rows), expected, atol=1e-14)
