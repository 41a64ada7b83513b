import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from limbstream.core.numerics.arrays import at_index


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.integers(1, 9), st.integers(0, 2**16))
def test_interpolation_along_either_axis_is_numpy_s(count, seed):
    random = np.random.default_rng(seed)
    rows, index = random.normal(size=(3, count)), np.append(random.uniform(0, count - 1, 5), [0, count - 1])
    expected = np.array([np.interp(index, np.arange(count), row) for row in rows])
    np.testing.assert_allclose(at_index(rows, index), expected, atol=1e-14)
    np.testing.assert_allclose(at_index(rows.T, index, axis=0), expected.T, atol=1e-14)
