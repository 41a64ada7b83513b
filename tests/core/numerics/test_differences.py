import numpy as np
import pytest

from limbstream.core.numerics.differences import derivative, running_integral


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("count", [3, 4, 50])
def test_a_derivative_is_numpy_s_on_an_uneven_grid(order, count):
    generator = np.random.default_rng(count)
    nodes, values = -np.cumsum(generator.uniform(0.1, 2, count)), generator.normal(size=count)
    assert derivative(values, nodes, order) == pytest.approx(np.gradient(values, nodes, edge_order=order), rel=1e-10)


@pytest.mark.parametrize(("values", "nodes", "order"), [(1, 1, 1), (2, 2, 2), (5, 4, 1)])
def test_a_series_that_is_too_short_or_does_not_fit_is_refused(values, nodes, order):
    with pytest.raises(ValueError, match="too short to differentiate, or does not fit"):
        derivative(np.ones(values), np.arange(float(nodes)), order)


def test_the_running_integral_of_a_line_is_exact_in_each_column():
    nodes = np.array([1.0, 1.5, 4.0, 4.1])
    assert running_integral(2 * nodes, nodes) == pytest.approx(nodes**2 - 1)
    assert running_integral(np.outer(nodes, [2, -4]), nodes) == pytest.approx(np.outer(nodes**2 - 1, [1, -2]))
