import numpy as np
import pytest

from limbstream.core.numerics.phasors import argument, phasor


@pytest.mark.parametrize("size", [1e-9, 1.0, 4.0, 1e6, 1e20])
def test_a_phasor_is_exact_to_the_rounding_of_its_phase(size):
    phase = size * np.random.default_rng(0).uniform(-1, 1, (3, 1001))
    assert np.abs(phasor(phase) - np.exp(1j * phase)).max() < 2e-15 + 3e-16 * size
    assert np.abs(phasor(phase)) == pytest.approx(1, abs=2e-15)


@pytest.mark.parametrize("size", [1e-200, 1.0, 1e200])
def test_an_argument_is_numpy_s_in_every_octant_and_on_the_axes(size):
    circle = np.exp(1j * np.linspace(-np.pi, np.pi, 1601))
    values = size * np.append(circle, [0, 1, -1, 1j, -1j, 1 + 1j, -1 - 1j, 1 + 1e-30j])
    assert argument(values) == pytest.approx(np.angle(values), rel=1e-15, abs=0)


def test_what_is_unknown_stays_unknown():
    assert np.isnan(phasor(np.array([np.nan, np.inf]))).all()
    assert np.isnan(argument(np.array([complex(np.nan, 0), complex(0, np.nan), complex(1, np.nan)]))).all()
