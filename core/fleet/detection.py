"""Finds the spans in which a satellite was at fault, by cumulative sums (Page, 1954).

Each kind of fault has a signature. For a residual x with the standard error σ, a profile adds

    (μ₁ − μ₀) (x − (μ₁ + μ₀) / 2) / σ²

to a sum that never falls below zero. This is the log-likelihood ratio of a fault of size μ₁ against an offset μ₀ that a
sound satellite may have. It is capped, so that no few profiles can condemn a satellite. A fault is found when the sum
passes a threshold. It began where the sum last left zero, and it ended at the sum's peak, once the sum has fallen well
below that.

The result is a function of the set of samples, so it depends neither on their order nor on when they came.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from limbstream.core.fleet.evidence import Fleet, Residuals, Sample, groups
from limbstream.core.fleet.holds import Finding, Role
from limbstream.core.numerics.arrays import Array, Indices

_FEWEST_SAMPLES = 20
"""A smaller feed is not judged."""
_FEWEST_TRANSMITTERS = 3
"""A receiver is blamed only on the evidence of so many transmitters."""
_LIFT = 12.0
"""A fault has gone when the sum has fallen by so much from its peak."""
_LEAST_SHARE = 0.2
"""A signature in both directions needs this share of its threshold from each."""
_LARGEST_CONCENTRATION = 0.87
"""A shift must show over a wider area than weather does. The mean of the places' unit vectors must be shorter than
this, which that of a cap with a radius of 42° just is."""
_MOST_ROUNDS = 6


@dataclass(frozen=True)
class Signature:
    """How one kind of fault shows. It is sought with either sign."""

    residual: str
    """The name of the residual that shows it."""
    rising: int
    setting: int
    """This and `rising` are the fault's sign in the profiles of that direction, or 0 if it spares them."""
    size: float
    tolerance: float
    """μ₁ and μ₀, in m for a shift and in m/s for a drift."""
    cap: float
    threshold: float


_BOTH, _ONE = ((1, 1), (1, -1)), ((1, 0), (0, 1))
"""The signs of a fault that shows in both directions, and in one."""
_SIGNATURES = {
    Role.RECEIVER: (
        # The time tags of an excess phase, in a ladder of sizes from about 150 ms down to 5 ms.
        Signature("shift", 1, -1, size=400.0, tolerance=40.0, cap=2.7, threshold=24.0),
        Signature("shift", 1, -1, size=140.0, tolerance=14.0, cap=2.6, threshold=22.0),
        Signature("shift", 1, -1, size=48.0, tolerance=3.0, cap=2.5, threshold=12.0),
        Signature("shift", 1, -1, size=15.0, tolerance=2.0, cap=0.9, threshold=11.0),
        # The radial position, and the time tags of one antenna.
        *(Signature("fleet shift", *signs, 60.0, 15.0, cap=2.0, threshold=20.0) for signs in ((1, 1), *_ONE)),
        # The velocity, a clock's rate, and the time tags of a raw phase.
        *(Signature("drift", *signs, size=3.5e-3, tolerance=5e-4, cap=4.0, threshold=15.5) for signs in _BOTH),
        *(Signature("drift", *signs, size=3.5e-3, tolerance=5e-4, cap=4.0, threshold=19.5) for signs in _ONE),
    ),
    Role.TRANSMITTER: tuple(
        Signature("drift", *signs, size=4e-3, tolerance=1e-3, cap=4.0, threshold=19.5) for signs in _BOTH
    ),
}


@dataclass(frozen=True)
class _Run:
    """A stretch of one satellite's samples whose sum has passed the threshold."""

    signature: Signature
    rows: Indices
    """The samples that added to the sum, from its start to its peak."""
    ratios: Array
    """What each of them added."""
    strength: float
    """The sum at its peak."""
    detected: int
    """The sample with which it passed the threshold."""
    is_open: bool


def find_faults(samples: Iterable[Sample]) -> tuple[Finding, ...]:
    """The spans in which a receiver or a transmitter was at fault, in the order of their starts."""
    fleet = Fleet(samples)
    if len(fleet.time) < _FEWEST_SAMPLES:
        return ()
    findings: list[Finding] = []
    trusted, unjudged = np.ones(len(fleet.time), bool), groups(fleet.receiver)
    # A faulty receiver makes its neighbours look wrong. So the worst is taken out, and the rest are judged again.
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        residuals = fleet.receiver_residuals(trusted)
        runs = [_runs_of(fleet, rows, residuals, Role.RECEIVER) for rows in unjudged]
        suspects = sorted((index for index, found in enumerate(runs) if found), key=lambda i: -runs[i][0].strength)
        guilty = suspects[:1] if rounds_left else suspects
        for index in guilty:
            for run in runs[index]:
                findings.append(finding := _finding(fleet, run, residuals, Role.RECEIVER))
                time = fleet.time[unjudged[index]]
                trusted[unjudged[index][(finding.start <= time) & (time < finding.end)]] = False
        unjudged = [rows for index, rows in enumerate(unjudged) if index not in guilty]
        if len(suspects) == len(guilty):
            break
    residuals = fleet.transmitter_residuals(trusted)
    for rows in groups(fleet.transmitter):
        found = _runs_of(fleet, rows, residuals, Role.TRANSMITTER)
        findings += (_finding(fleet, run, residuals, Role.TRANSMITTER) for run in found)
    return tuple(sorted(findings, key=lambda finding: (finding.start, finding.role, finding.satellite)))


def _runs_of(fleet: Fleet, rows: Indices, residuals: dict[str, Residuals], role: Role) -> list[_Run]:
    """One satellite's runs, the strongest first. Where several signatures fit a stretch, the best one takes it."""
    ratios = [
        (signature, _log_ratios(fleet, rows, residuals[signature.residual], signature, sign))
        for signature in _SIGNATURES[role]
        if len(rows) * signature.cap >= signature.threshold  # fewer samples cannot pass it
        for sign in (1, -1)
    ]
    taken: list[_Run] = []
    while True:
        runs = [run for signature, ratio in ratios for run in _runs(rows, ratio, signature)]
        if not (runs := [run for run in runs if role == Role.TRANSMITTER or _is_the_receivers(fleet, run)]):
            return taken
        taken.append(best := max(runs, key=lambda run: run.strength))
        for _, ratio in ratios:
            ratio[(rows >= best.rows[0]) & (best.is_open | (rows <= best.rows[-1]))] = -_LIFT


def _log_ratios(fleet: Fleet, rows: Indices, residuals: Residuals, signature: Signature, sign: int) -> Array:
    """What each sample adds to the sum; 0 for one that says nothing."""
    signs = sign * np.where(fleet.rising[rows], signature.rising, signature.setting)
    excess = signs * residuals.value[rows] - (signature.size + signature.tolerance) / 2
    ratio = np.abs(signs) * (signature.size - signature.tolerance) * excess / residuals.error[rows] ** 2
    return np.nan_to_num(np.clip(ratio, -signature.cap, signature.cap))


def _runs(rows: Indices, ratio: Array, signature: Signature) -> Iterator[_Run]:
    rows, ratio = rows[ratio != 0], ratio[ratio != 0]
    while len(rows):
        total = np.append(0.0, np.cumsum(ratio))  # element k is the sum over the first k samples
        passed = total - np.minimum.accumulate(total) >= signature.threshold
        if not passed.any():
            return
        alarm = int(passed.argmax())
        start = int(total[:alarm].argmin())
        fallen = np.maximum.accumulate(total[alarm:]) - total[alarm:] >= _LIFT
        peak = alarm + int(total[alarm:][: fallen.argmax() if fallen.any() else None].argmax())
        strength = float(total[peak] - total[start])
        yield _Run(signature, rows[start:peak], ratio[start:peak], strength, int(rows[alarm - 1]), not fallen.any())
        rows, ratio = rows[peak:], ratio[peak:]


def _is_the_receivers(fleet: Fleet, run: _Run) -> bool:
    """Whether the evidence is too wide for one transmitter, one direction or one region's weather to have made it."""
    signature, rising, weights = run.signature, fleet.rising[run.rows], np.maximum(run.ratios, 0)
    if len(set(fleet.transmitter[run.rows[weights > 0]].tolist())) < _FEWEST_TRANSMITTERS:
        return False
    if signature.residual == "drift":
        return True
    weaker = min(run.ratios[rising].sum(), run.ratios[~rising].sum())
    if signature.rising and signature.setting and weaker < _LEAST_SHARE * signature.threshold:
        return False
    return bool(np.linalg.norm(weights @ fleet.zenith[run.rows]) < _LARGEST_CONCENTRATION * weights.sum())


def _finding(fleet: Fleet, run: _Run, residuals: dict[str, Residuals], role: Role) -> Finding:
    first, is_drift = run.rows[0], run.signature.residual == "drift"
    is_receiver = role == Role.RECEIVER
    name = fleet.receivers[fleet.receiver[first]] if is_receiver else fleet.transmitters[fleet.transmitter[first]]
    values, rising = residuals[run.signature.residual].value[run.rows], fleet.rising[run.rows]
    medians = " and ".join(
        (f"{1e3 * np.median(values[chosen]):+.1f} mm/s" if is_drift else f"{np.median(values[chosen]):+.0f} m")
        + f" in {chosen.sum()} {direction}"
        for direction, chosen in (("rising", rising), ("setting", ~rising))
        if chosen.any()
    )
    what = "a drift of the phase" if is_drift else "a shift in height against its neighbours"
    start = float(fleet.time[first])
    since = f"{datetime.fromtimestamp(start, UTC):%Y-%m-%d %H:%M:%S} UTC"
    reason = f"{role} {name} shows {what}, of {medians} profiles from {since} on"
    end = math.inf if run.is_open else float(fleet.time[run.rows[-1]]) + 1e-3
    return Finding(role, name, start, end, reason, float(fleet.time[run.detected]))
