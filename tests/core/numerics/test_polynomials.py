import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import Chebyshev

from limbstream.core.numerics.polynomials import FittedPolynomial


@given(st.integers(0, 12), st.integers(2, 200), st.integers(0, 2**16))
def test_a_fit_and_its_rate_are_numpys(degree, spare, seed):
    random = np.random.default_rng(seed)
    nodes = 1000 + np.cumsum(0.5 + random.random(degree + spare))
    values, time = 7e6 + random.normal(size=(len(nodes), 3)), random.uniform(nodes[0], nodes[-1], 20)
    found, rates = FittedPolynomial.through(nodes, values, degree)(time)
    for column in range(3):
        expected = Chebyshev.fit(nodes, values[:, column] - 7e6, degree)
        np.testing.assert_allclose(found[:, column] - 7e6, expected(time), atol=1e-8)
        np.testing.assert_allclose(rates[:, column], expected.deriv()(time), atol=1e-9)
