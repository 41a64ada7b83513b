import numpy as np
import pytest
from scipy import signal

from limbstream.core.numerics.segments import hann, moments_above, power_spectra, segments

SERIES = np.random.default_rng(0).normal(size=600).view(complex)


@pytest.mark.parametrize(("kind", "tolerance"), [(np.complex128, 1e-12), (np.complex64, 1e-4)])
def test_power_spectra_are_scipys_spectrogram(kind, tolerance):
    window = hann(52)[1:-1]
    options = {"noverlap": 38, "nfft": 64, "detrend": False, "return_onesided": False}
    expected = signal.spectrogram(SERIES, window=window, **options)[2].T * (window @ window)
    found = power_spectra(SERIES.astype(kind), np.arange(0, 251, 12), window, 64)
    assert found == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize("start", [-1, 251])
def test_a_segment_beyond_the_series_is_refused(start):
    with pytest.raises(ValueError, match="outside"):
        segments(SERIES, np.array([0, start]), hann(50))


def test_moments_count_only_the_power_above_each_floor():
    power, frequency = np.array([[5.0, 1, 3], [5, 1, 3], [5, np.nan, 3]]), np.array([0.0, 1, -2])
    expected = np.array([[4, -2, 4], [0, 0, 0], [np.nan] * 3]).T
    assert moments_above(power, np.array([2.0, 9, 2]), frequency) == pytest.approx(expected, nan_ok=True)
