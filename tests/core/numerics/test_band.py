import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.dense_propagation import dense
from limbstream.core.numerics.band import Band
from limbstream.core.numerics.correlation import correlation_length, length_of_covariance
from limbstream.core.numerics.errors import Errors, combine, spread
from limbstream.core.numerics.filters import low_pass


def random_band(random, rows, columns):
    start, stop = random.integers(0, columns, rows), random.integers(0, columns + 1, rows)
    return Band.build(start, stop, lambda row, column: random.normal(size=len(row)))


@given(st.integers(0, 10**6), st.integers(1, 12), st.integers(1, 12), st.integers(1, 12))
def test_banded_algebra_is_dense_algebra(seed, rows, inner, columns):
    random = np.random.default_rng(seed)
    left, other, right = (
        random_band(random, rows, inner),
        random_band(random, rows, inner),
        random_band(random, inner, columns),
    )
    matrix, vector, gain = dense(left, inner), random.normal(size=inner), random.integers(0, 3, rows) * 1.0
    assert np.allclose(left(vector), matrix @ vector)
    assert np.allclose(dense(left @ right, columns), matrix @ dense(right, columns))
    assert np.allclose(dense(left + other, inner), matrix + dense(other, inner))
    assert np.allclose(dense(left.scaled(gain), inner), gain[:, None] * matrix)
    blend = gain[:, None] * matrix + (1 - gain[:, None]) * dense(other, inner)
    assert np.allclose(dense(left.blended(gain, other, 1 - gain), inner), blend)
    assert np.allclose(dense(left.weighted(vector), inner), matrix * vector)
    assert np.allclose(dense(left[::2], inner), matrix[::2])
    assert np.allclose(left.half_gram().plus_transpose(), matrix @ matrix.T)
    assert np.allclose(dense(left.cross(other[1:]), rows - 1), matrix @ dense(other, inner)[1:].T)
    assert np.allclose(left.row_products(other), np.diag(matrix @ dense(other, inner).T))
    series = random.normal(size=(columns, inner))
    assert np.allclose(left.of_each(series), series @ matrix.T)


def test_operators_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match="do not fit"):
        Band.diagonal(np.ones(3)) @ Band.diagonal(np.ones(2))
    with pytest.raises(ValueError, match="shorter"):
        Band.diagonal(np.ones(3))(np.ones(2))


def test_low_pass_keeps_a_line_and_halves_its_cutoff_period():
    index = np.arange(200.0)
    smoother = low_pass(np.full(200, 20.0))
    assert smoother(3 + index) == pytest.approx(3 + index)
    assert smoother(np.cos(2 * np.pi * index / 20))[100] == pytest.approx(0.5, abs=0.03)
    assert abs(smoother(np.cos(2 * np.pi * index / 5))[100]) < 1e-3


def test_correlation_length_of_an_exponential_is_its_scale():
    heights = np.arange(0, 40e3, 200.0)
    covariance = np.exp(-np.abs(heights[:, None] - heights) / 1500)
    factor = np.linalg.cholesky(covariance)
    assert correlation_length(factor, spread(factor), heights) == pytest.approx(1500, rel=0.01)
    assert length_of_covariance(covariance, spread(factor), heights) == pytest.approx(1500, rel=0.01)


def test_shared_sources_cancel_and_new_ones_do_not():
    none = np.zeros((1, 0))
    first, second = Errors(np.array([[3.0]]), none, none), Errors(np.array([[-3.0, 4.0]]), none, none)
    assert spread(combine((np.ones(1), first), (np.ones(1), second)).random) == [4.0]
    assert first.covariance(second) == [[-9.0]]
