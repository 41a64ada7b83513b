"""The noise of the excess phase, measured along the track.

Each carrier has a white part of its own, which follows its SNR and any burst in its scatter. The carriers may share a
steady white part: clocks, and the reference links of differencing. A clock also wanders: that is a random walk, the
same on every carrier. The steady parts are measured high up, in the stretches that nothing else disturbs.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from limbstream.core.numerics.arrays import Array, Mask, held
from limbstream.core.numerics.filters import half_sine, running_mean
from limbstream.core.numerics.ranks import median, quantile
from limbstream.core.numerics.scales import standard_normal
from limbstream.core.signal.periodograms import Periodograms, periodograms
from limbstream.core.signal.recording import Carrier, Recording
from limbstream.core.signal.settings import SignalSettings

_PASS_BAND, _HIGH_BAND_START = (1.0, 2.5), 4.0  # Hz; slower waves may be the air's
_SNR_WINDOW = 0.5  # s
_SMALLEST_VARIANCE = 1e-12  # m²; keeps noise-free test signals regular
_BRIDGE_INFLATION = 4.0  # a bridged sample is a guess: twice the noise
_QUIETEST, _DISTURBED = 0.15, 5.0  # a quantile of the segments' power, about half their mean; and a multiple of it
_BURST_RATIOS = (2.0, 3.0)  # of found to expected power, between which a burst begins to count
_LOWEST_BURST = 30e3  # m; lower down, the air's own diffraction fills the high frequencies
_SLOW_BLOCK, _SLOW_HEIGHTS = 2.5, (45e3, 80e3)  # s; and m, between the weather and the E layer
_NO_WALK = 0.2  # a share of the walk's variance; slow changes below it show that the noise is none
_TRIALS = np.linspace(0, 1, 80)  # from a walk that is a tenth of the white noise at most, to ten times it at least
_INDEPENDENT_SHARE = 0.3  # of the values of overlapping Hann periodograms


@dataclass(frozen=True)
class PhaseNoise:
    """Variances of one sample, m²."""

    thermal: Array
    """(carriers, samples)."""
    steady: Array
    """(carriers, carriers)."""
    wander: float = 0.0
    """Of each step of the random walk."""

    def of(self, carrier: int) -> "PhaseNoise":
        """Of one carrier alone."""
        own = slice(carrier, carrier + 1)
        return PhaseNoise(self.thermal[own], self.steady[own, own], self.wander)

    def variance(self, carrier: int) -> Array:
        """The white variance of one carrier at each sample."""
        return self.thermal[carrier] + self.steady[carrier, carrier]

    @cached_property
    def factor(self) -> Array:
        """(carriers, 2, samples): the white noise that each of two series of unit noise gives each carrier, m.

        It is a Cholesky factor at each sample, which keeps what the carriers share.
        """
        factor = np.zeros((len(self.thermal), 2, self.thermal.shape[1]))
        factor[0, 0] = np.sqrt(self.variance(0))
        if len(factor) > 1:
            factor[1, 0] = self.steady[0, 1] / factor[0, 0]
            factor[1, 1] = np.sqrt(np.maximum(self.variance(1) - factor[1, 0] ** 2, 0))
        return factor

    @cached_property
    def draws(self) -> Array:
        """(carriers, draws, samples): noise like the event's own, m. It is the same in every run.

        What a stage makes of these is what it would make of noise alone, which is the yardstick for a disturbance.
        """
        carriers, count = self.thermal.shape
        normal = [standard_normal(series, count) for series in range(carriers + 1)]
        draws = np.empty((carriers, *normal[0].shape))
        for carrier, (shared, own) in enumerate(self.factor):
            np.multiply(shared, normal[0], out=draws[carrier])
            if carrier:
                draws[carrier] += own * normal[1]
        if self.wander:
            draws += np.sqrt(self.wander) * np.cumsum(normal[-1], axis=1)
        return draws

    def held_after(self, sample: int | None, length: int) -> "PhaseNoise":
        """Over at least `length` samples, keeping the level that it has at `sample`, or at its end, from there on."""
        count = self.thermal.shape[1]
        return replace(
            self, thermal=self.thermal.take(np.minimum(np.arange(max(length, count)), sample or count - 1), axis=1)
        )


def measure_noise(recording: Recording, settings: SignalSettings) -> PhaseNoise:
    """The noise of the first carrier, and of the second if it was had."""
    carriers = tuple(carrier for carrier in recording.carriers[:2] if carrier.present)
    spectra = periodograms(carriers, recording.step)
    quiet = _quiet_segments(spectra, recording.model_height, recording.step, settings)
    wander = _wander(recording, spectra, quiet, carriers, settings)
    nominal = np.array([_nominal_variance(carrier, recording.step) for carrier in carriers])
    level = nominal[:, spectra.centre[quiet]].mean(axis=1)
    measured = _white_equivalent(spectra, quiet, wander, level, settings)

    own = np.diag(measured)
    shared = np.clip(measured[0, 1], 0, max(own.min(), 0)) if len(own) > 1 else 0.0
    thermal = np.maximum(np.minimum(level, own - shared), _SMALLEST_VARIANCE)
    values, vectors = np.linalg.eigh(measured - np.diag(thermal))
    steady = vectors * np.maximum(values, 0) @ vectors.T
    noise = PhaseNoise(nominal * (thermal / level)[:, None], steady, wander)
    inflation = np.where([carrier.filled for carrier in carriers], _BRIDGE_INFLATION, 1.0)
    return replace(noise, thermal=(noise.thermal + _bursts(spectra, noise, recording.model_height)) * inflation)


def _nominal_variance(carrier: Carrier, step: float) -> Array:
    """σ² = f_s / (k SNR)², m², at the sampling rate f_s; level beyond the span, and at most a random phase's."""
    power = running_mean(carrier.snr[carrier.span] ** 2, _SNR_WINDOW / step)
    power = held(power, carrier.span.start, len(carrier.snr) - carrier.span.stop)
    return np.minimum(1 / (step * np.maximum(power, 1e-30)), np.pi**2 / 3) / carrier.wavenumber**2


def _high_band(spectra: Periodograms) -> Mask:
    return spectra.frequency >= min(_HIGH_BAND_START, 0.4 * spectra.frequency[-1])


def _pass_band(spectra: Periodograms) -> Mask:
    low = min(_PASS_BAND[0], 0.4 * spectra.frequency[-1]) - 0.01
    return (spectra.frequency >= low) & (spectra.frequency <= max(_PASS_BAND[1], spectra.frequency[0]))


def _quiet_segments(spectra: Periodograms, height: Array, step: float, settings: SignalSettings) -> Mask:
    """The measured segments high up whose power, in the band that the Doppler filter passes, is near the least."""
    usable = next(
        mask for mask in (spectra.measured.all(axis=0), spectra.measured[0], spectra.centre >= 0) if mask.any()
    )
    low, high = settings.noise_heights
    inside = usable & (height[spectra.centre + spectra.half] >= low) & (height[spectra.centre - spectra.half] <= high)
    start = spectra.centre[np.argmax(inside if inside.any() else usable)]
    span = max(settings.shortest_noise_span / step - 2 * spectra.half, 0)
    inside |= usable & (spectra.centre >= start) & (spectra.centre <= start + span)
    band = _pass_band(spectra)
    power = spectra.power[:, :, band] @ spectra.frequency[band] + _SMALLEST_VARIANCE
    excess = np.where(inside, (power / quantile(power[:, inside], _QUIETEST)[:, None]).max(axis=0), np.inf)
    return excess <= max(_DISTURBED, excess.min())


def _wander(
    recording: Recording, spectra: Periodograms, quiet: Mask, carriers: tuple[Carrier, ...], settings: SignalSettings
) -> float:
    """The variance of the clocks' steps, m², by Whittle's fit of white noise and a random walk; zero unless evident.

    The first carrier shows it best. What the ionosphere-free phase does not allow is the ionosphere's, and no clock's.
    Nor is it sure to be a walk if the carriers' difference wanders too: then the slow changes must bear it out.
    """
    known = spectra.known[:, quiet].all(axis=0) & (spectra.frequency >= spectra.frequency[_pass_band(spectra)][0])
    count = _INDEPENDENT_SHARE * known.sum(axis=0)
    if count.sum() < 8:
        return 0.0

    ratios = np.append(0, 0.1 / spectra.walk[0] * (100 * spectra.walk[0] / spectra.walk[-1]) ** _TRIALS)
    shapes = 1 + ratios[:, None] * spectra.walk

    def fit(power: Array) -> tuple[Array, Array]:
        """The walks tried, and twice the log likelihood of each against the best."""
        mean = (power * known).sum(axis=0) / np.maximum(known.sum(axis=0), 1) + _SMALLEST_VARIANCE
        white = (mean / shapes) @ count / count.sum()
        likelihood = -2 * (count.sum() * np.log(white) + np.log(shapes) @ count)
        return white * ratios, likelihood - likelihood.max()

    walks, likelihood = fit(spectra.power[0, quiet])
    if -likelihood[0] <= settings.wander_sigmas**2:
        return 0.0
    wander, spectrum = walks[np.argmax(likelihood)], spectra.spectrum[:, quiet]
    walks, likelihood = fit(np.abs(_without_ionosphere(spectrum, carriers)) ** 2)
    wander = min(wander, walks[likelihood > -1].max())
    apart = -fit(np.abs(spectrum[0] - spectrum[-1]) ** 2)[1][0] > settings.wander_sigmas**2
    slow = _slow_wander(recording, carriers) if apart else np.inf
    return float(slow if slow < _NO_WALK * wander else wander)


def _slow_wander(recording: Recording, carriers: tuple[Carrier, ...]) -> float:
    """The variance of the clocks' steps, m², from the slow changes of the ionosphere-free phase.

    Noise that only looks like a walk at a few hertz would otherwise be carried to the long waves, which set the error
    of pressure. The second difference of the means of n samples of a walk of unit steps has the variance n.
    """
    size = max(round(_SLOW_BLOCK / recording.step), 1)
    bottom, top = np.searchsorted(-recording.model_height, -np.array(_SLOW_HEIGHTS))
    start, stop = max(top, *(c.span.start for c in carriers)), min(bottom, *(c.span.stop for c in carriers))
    if stop - start < 4 * size:
        return np.inf
    phase = _without_ionosphere(np.array([carrier.residual[start:stop] for carrier in carriers]), carriers)
    means = np.convolve(phase, np.ones(size) / size, "valid")
    curvature = means[2 * size :] - 2 * means[size:-size] + means[: -2 * size]
    return float(np.var(curvature)) / size


def _without_ionosphere(series: np.ndarray, carriers: tuple[Carrier, ...]) -> np.ndarray:
    """(f₁² L₁ − f₂² L₂) / (f₁² − f₂²), of phases or their spectra; L₁ if there is no other frequency."""
    first, second = carriers[0].frequency ** 2, carriers[-1].frequency ** 2
    return series[0] if first == second else (first * series[0] - second * series[1]) / (first - second)


def _white_equivalent(
    spectra: Periodograms, quiet: Mask, wander: float, nominal: Array, settings: SignalSettings
) -> Array:
    """The covariance of white noise that matches the cross-spectrum, less the walk's share, m².

    High frequencies give many more degrees of freedom, and serve unless the band that the Doppler filter passes tells
    a clearly different story. A carrier that was smoothed has more there, and gets what its SNR says. Anything beyond
    that is a disturbance, which the ionosphere's stage places and measures.
    """

    def mean_power(band: Mask) -> tuple[Array, float]:
        chosen = spectra.known.all(axis=0) & quiet[:, None] & band
        chosen = chosen if chosen.any() else quiet[:, None] & band
        places = np.flatnonzero(chosen)
        values = spectra.spectrum.reshape(len(spectra.spectrum), -1).take(places, axis=1).view(float)
        return values @ values.T / len(places), wander * spectra.walk[places % len(band)].mean()

    (high, high_walk), (passed, passed_walk) = mean_power(_high_band(spectra)), mean_power(_pass_band(spectra))
    white = high - high_walk
    ratio = np.diag(passed) / np.maximum(np.diag(white) + passed_walk, _SMALLEST_VARIANCE)
    if ratio.min() < settings.coloured_noise_ratio**-2 and not wander:
        return passed
    smoothed = np.diag(high) * settings.coloured_noise_ratio < np.minimum(nominal, np.diag(passed))
    return (
        np.diag(np.where(smoothed, np.minimum(nominal, np.diag(passed)), np.diag(white))) if smoothed.any() else white
    )


def _bursts(spectra: Periodograms, noise: PhaseNoise, height: Array) -> Array:
    """(carriers, samples): the white variance that each segment shows beyond what its SNR explains, m²."""
    high, result = _high_band(spectra), np.zeros_like(noise.thermal)
    clear = height[spectra.centre + spectra.half] > _LOWEST_BURST
    for carrier, (power, known) in enumerate(zip(spectra.power, spectra.known, strict=True)):
        usable = clear & spectra.measured[carrier]
        band = high & known[usable].all(axis=0)
        if usable.any() and band.any():
            white = running_mean(noise.variance(carrier), spectra.half)[spectra.centre[usable]]
            expected = white[:, None] + noise.wander * spectra.walk[band]
            ratio = median(power[usable][:, band] / expected) / np.log(2)
            excess = (ratio - 1) * expected.mean(axis=1) * half_sine(ratio, *_BURST_RATIOS)
            result[carrier] = np.interp(np.arange(len(height)), spectra.centre[usable], excess, right=0)
    return result
