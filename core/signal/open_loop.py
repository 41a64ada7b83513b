"""Open-loop samples: navigation bits come off, and the phase is connected (UCAR's ROAM algorithms, addendum 1)."""

import numpy as np

from limbstream.core.numerics.arrays import Array, Complex, Mask, held
from limbstream.core.numerics.compiled import compiled
from limbstream.core.numerics.filters import gaussian_smooth, running_mean
from limbstream.core.numerics.phasors import phasor
from limbstream.core.numerics.ranks import median, median_step, running_max
from limbstream.core.observation import NavigationBits
from limbstream.core.signal.repair import usual_interval

BIT_PERIOD = 0.02
_FREQUENCY_WINDOW = 1.5  # s
_PREDICTOR_WINDOW = 100  # symbols
_PREDICTOR_PASSES = 2
_EDGE_COHERENCE = 0.5
_SEARCH_WINDOW = 1.0  # s
_COHERENT = 0.6
"""A stretch is clear enough to search for bits if its mean squared phase step, as a unit phasor, has this magnitude."""
_REVERSED = -0.8
"""A step is a reversal if the cosine of its departure from the running frequency is under this."""
_STEADY = 0.5
"""A reversal counts only if the amplitude keeps this share of the largest nearby."""
_FEWEST_REVERSALS = 0.15  # for each bit; a random message reverses at half of its edges


def connect(residual: Array, snr: Array, time: Array, wavenumber: float, wrapped: Mask) -> Array:
    """Adds whole cycles to the wrapped samples so that each follows best from the one before.

    Steps are judged against the signal's own running frequency, which is closer than any model's.
    """
    field = snr * phasor(wavenumber * residual)
    interval = np.diff(time)
    step = usual_interval(time)
    turn = gaussian_smooth(field[1:] * field[:-1].conj() * (interval < 1.5 * step), _FREQUENCY_WINDOW / median(step))
    miss = wavenumber * np.diff(residual) - np.angle(turn) * interval / step
    cycles = np.where(wrapped[1:] | wrapped[:-1], np.rint(miss / (2 * np.pi)), 0)
    return residual - np.append(0, np.cumsum(cycles)) * 2 * np.pi / wavenumber


def undeclared_bits(field: Complex, time: Array, declared: Mask) -> Mask:
    """The samples of a down-converted field that carry the navigation message, whatever their file says.

    A bit turns the phase by half a cycle from one sample to the next, and leaves the amplitude as it was; a true
    reversal needs a fade. Where noise or multipath hides the answer, that of the nearest clear stretch holds.
    """
    width = max(_SEARCH_WINDOW / median_step(time), 16)
    amplitude = np.abs(field)
    turn = field[1:] * field[:-1].conj() / np.maximum(amplitude[1:] * amplitude[:-1], 1e-30)
    doubled = running_mean(turn**2, width)  # the square takes the bits off
    # At 10 Hz the tropopause turns the phase by a quarter cycle a sample. Unless unwrapped, that would pass for a bit.
    along = (turn * phasor(-0.5 * np.unwrap(np.angle(doubled)))).real
    steady = np.minimum(amplitude[1:], amplitude[:-1]) > _STEADY * running_max(amplitude, 2)[1:]
    against, onward = (running_mean(1.0 * (steady & (side * along < _REVERSED)), width) for side in (1, -1))
    bits_in_a_step = np.minimum(running_mean(np.diff(time), width) / BIT_PERIOD, 1)
    flipping = np.minimum(against, onward) > _FEWEST_REVERSALS * bits_in_a_step
    clear = np.flatnonzero(np.abs(doubled) > _COHERENT)
    flipping &= running_mean(1.0 * declared[1:], width + 2) < 1 / (2 * width)
    if not flipping[clear].any():
        return np.zeros(len(field), bool)
    found = np.interp(np.arange(len(field)), clear, flipping[clear]) > 0
    return running_max(found, int(width))


def bit_signs(field: Complex, transmit_time: Array, modulated: Mask, stream: NavigationBits | None) -> Array:
    """±1 for each sample of a down-converted field, such that the product is free of the navigation message.

    The bit stream is used as far as it is known and fits; the signal itself gives the rest. `transmit_time` counts
    from the stream's epoch.
    """
    sign, unknown = np.ones(len(field)), modulated
    if stream is not None and len(stream.bits):
        sign, unknown = _from_stream(field, transmit_time, modulated, stream)
    free = np.append(False, unknown[1:] | unknown[:-1] | (modulated[1:] != modulated[:-1]))
    doubtful = np.flatnonzero(free)
    if not doubtful.size:
        return sign
    margin = round(_PREDICTOR_WINDOW * BIT_PERIOD / abs(median_step(transmit_time)))
    start, stop = max(doubtful[0] - margin, 0), min(doubtful[-1] + margin + 1, len(field))
    found = _from_signal((field * sign)[start:stop], transmit_time[start:stop], free[start:stop])
    return sign * held(found, start, len(field) - stop)


def _from_stream(field: Complex, transmit_time: Array, modulated: Mask, stream: NavigationBits) -> tuple[Array, Mask]:
    """The stream's signs, and where they are unknown. Timing is searched over a bit each way."""
    step = abs(median_step(transmit_time))
    turn = field[1:] * field[:-1].conj()
    best, best_score, best_known = np.ones(len(field)), -1.0, np.zeros(len(field), bool)
    for shift in (0.0, -0.25, 0.25, -0.5, 0.5, -1.0, 1.0):
        index = np.floor((transmit_time - stream.start) * stream.rate + shift).astype(np.intp)
        bits = stream.bits[np.clip(index, 0, len(stream.bits) - 1)]
        known = modulated & (index >= 0) & (index < len(stream.bits)) & (bits >= 0)
        sign = np.where(known, 1.0 - 2.0 * bits, 1.0)
        pairs = turn * sign[1:] * sign[:-1] * (known[1:] & known[:-1])
        score = np.abs(running_mean(pairs, 0.5 / step)).sum() / max(np.abs(pairs).sum(), 1e-30)
        if score > best_score + 1e-3:
            best, best_score, best_known = sign, score, known
        if best_score > 1 - 0.1 * min(step * stream.rate, 1.0):  # no other timing can do much better
            break
    # A wrong stream leaves a random flip at half of the bit edges.
    if best_score < 1 - 0.5 * min(step * stream.rate, 1.0):
        return np.ones(len(field)), modulated
    return best, modulated & ~best_known


def _from_signal(field: Complex, transmit_time: Array, free: Mask) -> Array:
    """The flips, among those allowed before the `free` samples, that leave the most predictable signal.

    Flipping wherever the phase turns by over 90° fails at each deep fade, where the true signal does just that. A
    linear predictor fitted to the signal's own spectrum follows it through zero.
    """
    symbol = _symbols(field, transmit_time, free)
    first = np.flatnonzero(np.diff(symbol, prepend=-1))
    values, free = np.add.reduceat(field, first), np.logical_or.reduceat(free, first)
    turn = values[1:] * values[:-1].conj()
    step = max(abs(median_step(transmit_time)), BIT_PERIOD)
    doubled = np.angle(gaussian_smooth(turn**2 / np.maximum(np.abs(turn), 1e-30), _FREQUENCY_WINDOW / step))
    # The square leaves the frequency open by half the rate. That is far from the model's only if no bit is skipped.
    flip = free[1:] & ((turn * phasor(-0.5 * (np.unwrap(doubled) if step > 1.5 * BIT_PERIOD else doubled))).real < 0)
    sign = np.cumprod(np.append(1.0, np.where(flip, -1.0, 1.0)))
    for _ in range(_PREDICTOR_PASSES if len(values) > 8 else 0):
        sign = _most_predictable(values, _predictor(values * sign), free)
    return sign[symbol]


def _symbols(field: Complex, transmit_time: Array, free: Mask) -> np.ndarray:
    """The number of the bit that each sample is in; each sample is its own when the edges can't be found."""
    each = np.arange(len(field))
    if abs(median_step(transmit_time)) > 0.6 * BIT_PERIOD:
        return each
    reversal = np.maximum(-(field[1:] * field[:-1].conj()).real, 0) * free[1:]
    between = (transmit_time[1:] + transmit_time[:-1]) / 2
    edge = np.sum(reversal * np.exp(2j * np.pi * between / BIT_PERIOD))
    if abs(edge) <= _EDGE_COHERENCE * reversal.sum():
        return each
    bit = np.floor(transmit_time / BIT_PERIOD - np.angle(edge) / (2 * np.pi))
    return np.append(0, np.cumsum(np.diff(bit) != 0))


def _predictor(values: Complex) -> Complex:
    """Running Yule-Walker weights of the three symbols before each one, (n, 3)."""
    lags = np.zeros((len(values), 4), complex)
    for lag in range(4):
        lags[lag:, lag] = values[lag:] * values[: len(values) - lag].conj()
        lags[:, lag] = gaussian_smooth(lags[:, lag], _PREDICTOR_WINDOW)
    lags /= np.maximum(lags[:, :1].real, 1e-30)
    lags[:, 0] = 1.02  # keeps the system regular where the signal is a pure tone
    offset = np.subtract.outer(np.arange(3), np.arange(3))
    system = np.where(offset >= 0, lags[:, np.abs(offset)], lags[:, np.abs(offset)].conj())
    return np.asarray(np.linalg.solve(system, lags[:, 1:, None])[..., 0], complex)


@compiled
def _most_predictable(values: Complex, weights: Complex, free: Mask) -> Array:
    """Viterbi search for the signs with the least prediction error. A state holds the last three flips as bits."""
    count = len(values)
    cost = np.zeros(8)
    came_from = np.zeros((count, 8), np.int8)
    for i in range(1, count):
        new_cost = np.full(8, np.inf)
        for state in range(0, 8, 1 if free[i] else 2):
            error, sign = values[i], 1.0
            for lag in range(min(3, i)):
                sign = -sign if state >> lag & 1 else sign
                error -= weights[i, lag] * sign * values[i - 1 - lag]
            earlier = state >> 1
            before = earlier if cost[earlier] <= cost[earlier + 4] else earlier + 4
            new_cost[state], came_from[i, state] = cost[before] + error.real**2 + error.imag**2, before
        cost = new_cost - new_cost.min()
    flips = np.ones(count)
    last = int(np.argmin(cost))
    for i in range(count - 1, 0, -1):
        flips[i] = -1.0 if last & 1 else 1.0
        last = int(came_from[i, last])
    return np.cumprod(flips).astype(np.float64)
