"""UCAR's conPhs and atmPhs files, with orbits at every sample or once a second."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import netCDF4
import numpy as np

from limbstream.core.constants import SPEED_OF_LIGHT
from limbstream.core.exceptions import InputError, printable
from limbstream.core.numerics.arrays import Array, Mask
from limbstream.core.numerics.ranks import median_step
from limbstream.core.observation import Frame, Occultation, Signal
from limbstream.formats.netcdf_input import attribute, first_present, read_values, unit_factor
from limbstream.formats.phase import checks
from limbstream.formats.phase.carriers import CONSTELLATIONS, carrier_pair, constellation_letter, identify
from limbstream.formats.phase.open_loop.demodulation import BIT_PERIOD
from limbstream.formats.phase.positions import Orbits, Positions, from_low_rate, from_samples
from limbstream.formats.phase.snr import with_snr
from limbstream.formats.phase.values import FILLS, LENGTH_UNITS, LIMITS, SPEED_UNITS, TIME_UNITS
from limbstream.formats.settings import InputSettings

_LONGEST_CAUSE = 120
_MODEL_RATE_LIMIT = 20.0
"""An open-loop model follows the excess phase to well within this, m/s."""


def recognises(dataset: netCDF4.Dataset) -> bool:
    """Returns whether the file is in this format."""
    return "exL1" in dataset.variables


def read(dataset: netCDF4.Dataset, record: int, name: str, settings: InputSettings) -> Occultation:
    """Returns the file's occultation. The older layout, with orbits at every sample, mostly has the SNR in tenths."""
    start = checks.gps_start(dataset, number(dataset, "startTime"), "startTime")
    snr_unit = "V/V" if "xLeoLR" in dataset.variables else "0.1 V/V"
    return read_variables(dataset, *_satellites(dataset), start, settings, frame=Frame.TRUE_OF_DATE, snr_unit=snr_unit)


def read_variables(
    dataset: netCDF4.Dataset,
    receiver: str,
    label: str,
    start: tuple[int, float],
    settings: InputSettings,
    *,
    frame: Frame,
    snr_unit: str,
) -> Occultation:
    """Reads the variables that UCAR's and FY-3's files share, given what a file's attributes say.

    `label` names the transmitter, `start` is a GPS epoch and a fraction, and `snr_unit` is the unit that the format
    mostly has.
    """
    epoch, fraction = start
    axis = dataset[first_present(dataset, "time", "dTime")]
    # Some files give their time the units of another variable.
    time = read_values(axis, fills=FILLS) * TIME_UNITS.get(str(attribute(axis, "units")).strip().lower(), 1.0)
    present = checks.timed_samples(time, axis.name)
    time = time[present] + fraction
    low_rate = "xLeoLR" in dataset.variables
    orbits = _low_rate_orbits(dataset, epoch) if low_rate else ()
    if checks.covered_samples(time, orbits).mean() < LIMITS.orbit_coverage:
        raise InputError(f"orbtime and txmitLR do not cover {axis.name}; check their units and startTime")
    if not orbits and (not low_rate or "xLeo" in dataset.variables):
        positions = (_sampled_positions(dataset, satellite, frame, time, present) for satellite in ("Leo", "Gps"))
        orbits = from_samples(next(positions), next(positions), epoch, turned_at_transmit_time=False)
    transmitter, letter = identify(label, orbits, settings)
    stated = [number(dataset, "occfreq1"), number(dataset, "occfreq2")]
    carriers = partial(carrier_pair, transmitter, letter, stated, settings)
    signals = _signals(dataset, carriers, time, present, snr_unit, newer=low_rate)
    return checks.assemble(receiver, transmitter, epoch, time, signals, orbits, settings, fault=_fault(dataset))


def _fault(dataset: netCDF4.Dataset) -> str:
    """What the attribute `bad` says, a number or a word, with the cause in `errstr`."""
    stated = "".join(map(str, np.ravel(attribute(dataset, "bad")))).strip().lower()
    if not (stated in ("true", "yes") or (stated not in ("false", "no", "") and number(dataset, "bad") > 0)):
        return ""
    cause = printable(str(attribute(dataset, "errstr") or "").strip(), _LONGEST_CAUSE)
    return f"bad is set: {cause}" if cause else "bad is set"


def number(dataset: netCDF4.Dataset, name: str) -> float:
    """Returns a number that is stored as a variable of length 1 or as an attribute, or else NaN."""
    if name in dataset.variables:
        values = read_values(dataset[name], fills=FILLS).ravel()
        if values.size and np.isfinite(values[0]):
            return float(values[0])
    stated = attribute(dataset, name)
    try:
        return math.nan if stated is None else float(np.ravel(stated)[0])
    except (ValueError, IndexError):
        raise InputError(f"the attribute {name} is '{stated}', not a number") from None


def _satellites(dataset: netCDF4.Dataset) -> tuple[str, str]:
    """The receiver and the transmitter's label, from the stamp, such as C2E3.2023.026.11.45.R20, and the attributes."""
    stamp = str(attribute(dataset, "fileStamp") or "").strip().split(".")
    stamped = re.fullmatch(r"([A-Z]?)(\d{1,3})", stamp[-1].upper()) if len(stamp) > 1 else None
    constellation = str(attribute(dataset, "conId") or "").strip()
    if numbered := re.fullmatch(r"([1-5])(\.0*)?", constellation):
        constellation = list(CONSTELLATIONS)[int(numbered[1]) - 1]
    label = constellation_letter(constellation) or (stamped[1] if stamped else "")
    satellite = number(dataset, "occsatId")
    label += f"{satellite:g}" if satellite > 0 else stamped[2] if stamped and stamped[1] else ""
    if stamp[0]:
        return stamp[0], label
    if not (receiver := number(dataset, "leoId")) >= 0:
        raise InputError("neither fileStamp nor leoId names the receiver")
    return f"{attribute(dataset, 'mission') or 'LEO'}{receiver:g}", label


def _values(dataset: netCDF4.Dataset, name: str, factors: Mapping[str, float] | None, default: float = 1.0) -> Array:
    variable = dataset[first_present(dataset, name)]
    if variable.ndim != 1:
        raise InputError(f"the variable {name} must have one dimension")
    return read_values(variable, fills=FILLS) * (unit_factor(variable, factors, default) if factors else 1.0)


def _vectors(dataset: netCDF4.Dataset, suffix: str, factors: Mapping[str, float], length: int) -> Array:
    columns = [_values(dataset, axis + suffix, factors, default=1e3) for axis in "xyz"]
    if any(len(column) != length for column in columns):
        raise InputError(f"x{suffix} to z{suffix} do not have one value for each of their {length} times")
    return np.stack(columns, axis=1)


def _sampled_positions(dataset: netCDF4.Dataset, satellite: str, frame: Frame, time: Array, present: Mask) -> Positions:
    if satellite == "Gps" and "xGnss" in dataset.variables:
        satellite = "Gnss"
    position, velocity = _vectors(dataset, satellite, LENGTH_UNITS, len(present))[present], None
    if f"xd{satellite}" in dataset.variables:
        velocity = _vectors(dataset, f"d{satellite}", SPEED_UNITS, len(present))[present]
    return Positions(f"x{satellite} to z{satellite}", frame, time, position, velocity)


def _low_rate_orbits(dataset: netCDF4.Dataset, epoch: int) -> Orbits:
    def positions(suffix: str, axis: str) -> Positions:
        time = read_values(dataset[first_present(dataset, axis)], fills=FILLS).ravel() - epoch
        position = _vectors(dataset, suffix, LENGTH_UNITS, len(time))
        return Positions(f"x{suffix} to z{suffix}", Frame.TRUE_OF_DATE, time, position)

    return from_low_rate(positions("LeoLR", "orbtime"), positions("GnssLR", "txmitLR"), epoch)


def _signals(
    dataset: netCDF4.Dataset,
    carriers: Callable[[bool], tuple[float, float]],
    time: Array,
    present: Mask,
    snr_unit: str,
    newer: bool,
) -> list[Signal]:
    """Reads the carriers. `carriers` returns their frequencies when told whether the phase is wrapped."""

    def series(name: str, factors: Mapping[str, float] | None = LENGTH_UNITS) -> Array:
        return checks.along_time(_values(dataset, name, factors), present, name)

    def signal(frequency: float, phase: Array, *snr: str) -> Signal:
        choices = [(dataset[name], series(name, None)) for name in snr if name in dataset.variables]
        return with_snr(Signal(frequency, phase, phase), choices, snr_unit)

    phase = series("exL1")
    models = (series(name) for name in ("xmdldd", "xmdl") if name in dataset.variables)
    model = next((model for model in models if _follows(model, phase, time)), None)
    first, second = carriers(model is not None)
    first_present(dataset, "caL1Snr", "pL1Snr")
    signals = [replace(signal(first, phase, "caL1Snr", "pL1Snr"), model=model)]
    if model is not None:
        signals[0] = replace(signals[0], has_navigation_bits=_carries_bits(signals[0], model, time, not newer))
    if "exL2" in dataset.variables:
        signals.append(signal(second, series("exL2"), "pL2Snr", "caL2Snr"))
    return signals


def _follows(model: Array, phase: Array, time: Array) -> bool:
    """Whether a model is one of the excess phase, and not of the whole range."""
    rate = np.abs(np.diff(phase - model) / np.diff(time))
    rate = rate[np.isfinite(rate) & (np.diff(model) != 0)]
    return bool(rate.size and np.median(rate) < _MODEL_RATE_LIMIT)


def _carries_bits(signal: Signal, model: Array, time: Array, if_unclear: bool) -> bool:
    """Whether the open-loop phase flips by half cycles, as in atmPhs, or is clean, as in conPhs.

    Only its name says which of the two a file is. Over one bit, the change of phase about the model is coherent when
    clean. With bits only twice that change is, while noise alone always harms the doubled change more.
    """
    lag = max(round(BIT_PERIOD / median_step(time)), 1)
    angle = 2 * np.pi * signal.frequency / SPEED_OF_LIGHT * (signal.phase - model)
    change, weight = angle[lag:] - angle[:-lag], signal.snr[lag:] * signal.snr[:-lag]
    usable = np.isfinite(change) & (weight > 0) & (model[lag:] != model[:-lag])
    change, weight = change[usable], weight[usable]
    single, double = (abs(np.sum(weight * np.exp(1j * times * change))) for times in (1, 2))
    return bool(double > single) if max(single, double) > 4 * np.linalg.norm(weight) else if_unclear
