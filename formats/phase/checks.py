"""Makes an Occultation of what a reader found, with the checks that all formats share."""

import hashlib
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

import netCDF4
import numpy as np

from limbstream.core.exceptions import InputError
from limbstream.core.geometry.orbits import EXTRAPOLATION_LIMIT
from limbstream.core.geometry.timescales import from_calendar
from limbstream.core.numerics.arrays import Array, Mask
from limbstream.core.numerics.ranks import median_step, quantile
from limbstream.core.observation import Occultation, OrbitArc, Signal, Track
from limbstream.formats.netcdf_input import attribute, read_values, unit_factor
from limbstream.formats.notices import warn
from limbstream.formats.phase.carriers import ordered
from limbstream.formats.phase.open_loop.joining import OpenLoop, joined, open_loop_by_timing
from limbstream.formats.phase.positions import Orbits, straight_line_height
from limbstream.formats.phase.snr import with_estimated_snr, with_snr_scaled
from limbstream.formats.phase.values import FILLS, LIMITS, TIME_UNITS, without_fills, without_padding
from limbstream.formats.settings import InputSettings
from limbstream.schemas.identity import occultation_id

_GPS_SECONDS = (4.7e8, 3.8e9)
"""The range of possible start times, in GPS seconds: from the first occultations in 1995 to the year 2100."""
_ORBIT_MARGIN = 0.75 * EXTRAPOLATION_LIMIT
"""The rest of the limit is for the light time."""


def split_start(gps_seconds: float, name: str) -> tuple[int, float]:
    """Splits a start time in GPS seconds into a whole epoch and a fraction, and refuses an impossible one."""
    if not _GPS_SECONDS[0] < gps_seconds < _GPS_SECONDS[1]:
        raise InputError(f"{name} is missing, or is not a time between 1995 and 2100")
    epoch = math.floor(gps_seconds)
    return epoch, gps_seconds - epoch


def gps_start(dataset: netCDF4.Dataset, stated: float, name: str, dated_to_the_hour: bool = False) -> tuple[int, float]:
    """Returns the epoch and fraction of a start in GPS seconds, checked against the attributes `year` to `second`.

    Those stand in for a missing start, unless they are only `dated_to_the_hour`.
    """
    *fields, second = (attribute(dataset, field) for field in ("year", "month", "day", "hour", "minute", "second"))
    try:
        year, month, day, hour, minute = map(int, fields)
        dated = from_calendar(datetime(year, month, day, hour, minute))[0] + float(second)
    except (TypeError, ValueError, OverflowError):
        dated = math.nan
    if abs(stated - dated) > LIMITS.duration + 3600 * dated_to_the_hour:
        raise InputError(f"{name} is {stated - dated:.6g} s from the date in the attributes; expected GPS seconds")
    return split_start(dated if math.isnan(stated) and not dated_to_the_hour else stated, name)


def seconds(variable: netCDF4.Variable) -> Array:
    """Reads a time axis in seconds, whatever origin its units name."""
    return read_values(variable, fills=FILLS) * unit_factor(variable, TIME_UNITS)


def timed_samples(time: Array, name: str, opened: Mask | None = None) -> Mask:
    """Returns which samples have a time, and refuses times that are out of order within either tracking loop.

    `opened` marks the samples of the open loop, if the file says which they are.
    """
    if time.ndim != 1 or len(time) > LIMITS.samples:
        raise InputError(f"{name} must be a list of at most {LIMITS.samples} times")
    present = np.isfinite(without_padding(time))
    known = time[present]
    if len(known) < 2:
        raise InputError(f"{name} has fewer than two samples")
    if np.abs(known).max() > LIMITS.duration:
        raise InputError(
            f"{name} reaches {np.abs(known).max():g} s from the start, past the limit of {LIMITS.duration:g} s; "
            "check its units and fill values"
        )
    second = open_loop_by_timing(known) if opened is None else opened[present]
    for part in (known[second], known[~second]):
        if (back := np.flatnonzero(np.diff(part) <= 0)).size:
            raise InputError(f"{name} steps back or repeats, from {part[back[0]]:.9g} s to {part[back[0] + 1]:.9g} s")
        if len(part) > 1 and (rate := 1 / median_step(part)) > LIMITS.rate:
            raise InputError(
                f"{name} gives {rate:.6g} samples a second, past the limit of {LIMITS.rate:g}; check its units"
            )
    return present


def along_time(values: Array, present: Mask, name: str) -> Array:
    """Returns the rows of `values` that belong to the samples that have a time."""
    if values.shape[:1] != present.shape:
        raise InputError(f"{name} does not have one value for each of the {len(present)} times")
    return values.compress(present, axis=0)


def receiver_name(text: str) -> str:
    """Returns a receiver's name with hyphens for spaces, and refuses one with unusual characters."""
    text = "-".join(text.split(" ")).strip("-") or "UNKN"
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.+-]{0,31}", text.strip()):
        raise InputError(f"the receiver '{text}' is not a name of 1 to 32 letters, digits and _.+-")
    return text.strip()


def covered_samples(time: Array, orbits: Orbits) -> Mask:
    """Returns which samples lie within the orbits, or so near that the orbits can be extended to them."""
    start = max((orbit.time[0] for orbit in orbits), default=-np.inf)
    end = min((orbit.time[-1] for orbit in orbits), default=np.inf)
    return (time > start - _ORBIT_MARGIN) & (time < end + _ORBIT_MARGIN)


def assemble(
    receiver: str,
    transmitter: str,
    epoch: int,
    time: Array,
    signals: Sequence[Signal],
    orbits: Orbits,
    settings: InputSettings,
    *,
    fault: str = "",
    open_loop: OpenLoop | None = None,
) -> Occultation:
    """Builds the occultation: it joins the tracking loops, scales the SNR and puts the carriers in order.

    Args:
        receiver: The receiver's name.
        transmitter: The transmitter's name, such as G02.
        epoch: Whole GPS seconds, from which all times count.
        time: The receive time of each sample, s.
        signals: The carriers, in any order.
        orbits: The file's orbits. They are named after their content, so that those of two files never mix.
        settings: What the user has said of the files.
        fault: How the provider has marked the phase as bad, if it has.
        open_loop: Which samples are in open loop. Without it, the times decide.
    """
    receiver, signals = receiver_name(receiver), [_screened(signal) for signal in signals]
    open_loop = open_loop or OpenLoop(open_loop_by_timing(time))
    if open_loop.samples.any():
        time, signals = joined(time, signals, open_loop)
    rows = covered_samples(time, orbits)
    rows = rows if rows.sum() >= 2 else np.ones_like(rows)
    time, signals = time[rows], with_snr_scaled(time[rows], [_covered(signal, rows) for signal in signals], settings)
    chosen = list(ordered(time, lambda: straight_line_height(orbits, epoch, time), signals))
    chosen[1:2] = [with_estimated_snr(time, signal, chosen[0]) for signal in chosen[1:2]]
    if fault and not settings.heed_provider:
        warn(f"the provider has marked the phase as bad ({fault}), which inputs.heed_provider ignores")
    track = Track(receiver, transmitter, epoch, time, tuple(chosen), provider_fault=fault * settings.heed_provider)
    _check_phase_rate(track)
    name = occultation_id(receiver, transmitter, epoch, float(time[0]))
    digest = hashlib.sha256(name.encode())
    for orbit in orbits:
        digest.update(np.round(orbit.position, 3).tobytes())
    solution = f"file-{digest.hexdigest()[:16]}"
    arcs: list[OrbitArc | None] = [None, None]
    for index, (satellite, orbit) in enumerate(zip((receiver, transmitter), orbits, strict=False)):
        arcs[index] = OrbitArc(
            satellite, solution, orbit.frame, epoch, orbit.time, np.ascontiguousarray(orbit.position)
        )
    return Occultation(name, replace(track, solution=solution if len(orbits) == 2 else ""), arcs[0], arcs[1])


def _screened(signal: Signal) -> Signal:
    """Returns the signal with NaN for fill values that the file does not declare."""
    model = None if signal.model is None else without_fills(signal.model)
    return replace(signal, phase=without_fills(signal.phase), model=model)


def _covered(signal: Signal, rows: Mask) -> Signal:
    model = None if signal.model is None or np.isnan(signal.model[rows]).all() else signal.model[rows]
    return replace(signal, phase=signal.phase[rows], snr=signal.snr[rows], model=model)


def _check_phase_rate(track: Track) -> None:
    rates = np.abs(np.diff(track.signals[0].phase) / np.diff(track.time))
    rates = rates[np.isfinite(rates)]
    if rates.size and (rate := quantile(rates, 0.9)) > LIMITS.phase_rate:
        raise InputError(f"the excess phase changes by {rate:.3g} m/s, which no air causes; check its units")
