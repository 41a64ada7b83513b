"""Finds out from a receiver's clear links what is wrong: nothing, its orbit, its time tags, or one of the links.

Each explanation is a Gaussian prior of the state in `link_equations`, and Bayes' rule weighs them. Four links give the
velocity and the clock, five detect a bad link, and six name it. With fewer, several explanations stay likely.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from limbstream.core.geometry.auxiliaries import usual_step
from limbstream.core.numerics.arrays import Array
from limbstream.core.signal.excess_phase.assumptions import Cause, RateError
from limbstream.core.signal.excess_phase.link_equations import FEWEST_EPOCHS, Fit, Network, Reference


class Fault(StrEnum):
    """What may be wrong with a receiver, in the words of the record."""

    NONE = ""
    ORBIT = "an error of the orbit"
    BURN = "a burn that the orbit lacks"
    TIME_TAGS = "wrong time tags"


_LOG_ODDS = np.log(1e-3)
"""The prior odds of each explanation that has a fault, and of each bad link."""
NEGLIGIBLE = 0.01
"""An explanation that is less probable than this is dropped."""
_MOST_BAD_LINKS = 2
_MARGIN = 10.0  # by which the epochs outlast the event, s
_SEARCH_EPOCHS, _BURN_EPOCHS = 20, 150  # at most so many epochs serve to find a fault, and to follow a burn

_SOUND_POSITION = 0.2  # m
_ORBITAL_RATE = 1.1e-3  # rad/s; an error δr of a low orbit goes with about this times δr in velocity
_ORBIT_ERRORS = (3.0, 30.0, 1000.0)  # m
_TAG_ERRORS = (3e-3, 1.0)  # s
_BURNS = (1e-3, 1e-2, 0.1)  # the spread of the change of velocity in one step, m/s
_SHORT_BURN = 0.02  # m/s
_POSITION_IN_BURN = 10.0  # m; the burn may have begun before the event
_LEAST_IMPULSE, _PASSES = 3e-5, 8  # m/s; and how often the impulses are reweighted


class Explanation(NamedTuple):
    """One account of the links' residuals."""

    fault: Fault
    bad: frozenset[str]
    """The transmitters whose links are bad."""
    fit: Fit
    log_odds: float


@dataclass(frozen=True)
class Diagnosis:
    """The explanations that are not negligible, with their probabilities, the most probable first."""

    network: Network
    explanations: list[Explanation]
    probabilities: Array
    references: Sequence[Reference]
    known: Sequence[RateError]

    @property
    def best(self) -> Explanation:
        """The most probable explanation. One with a fault counts only if a sound receiver is ruled out."""
        return next((one for one in self.explanations if one.fault == Fault.NONE), self.explanations[0])

    def suspicion(self, transmitter: str) -> float:
        """The probability that the link to a transmitter is bad."""
        return float(self.probabilities @ [transmitter in one.bad for one in self.explanations])

    def refined(self) -> tuple[Network, Fit]:
        """The best explanation's fit. A burn is followed from second to second.

        Each epoch then has an impulse, whose prior variance is learnt by MacKay's (1992) rule. Impulses that the data
        do not need die away, so a short burn stays sharp, and a long one is followed whatever its thrust does.
        """
        if self.best.fault != Fault.BURN:
            return self.network, self.best.fit
        time = _epochs(self.references, self.network.time[0], self.network.time[-1], _BURN_EPOCHS)
        network = Network(self.references, time)
        equations, before = network.equations(self.best.bad), _orbit(time, _POSITION_IN_BURN, self.known)
        ramps = _ramps(time)
        sizes = np.full(ramps.shape[1], _BURNS[1])
        for _ in range(_PASSES):
            fit = equations.fit(_prior(np.hstack([before, ramps * sizes])))
            found, learnt = (
                values[:-1].reshape(3, -1)[:, before.shape[1] :].sum(axis=0)
                for values in (fit.sources**2, 1 - fit.covariance.diagonal())
            )
            variance = sizes**2 * found / np.maximum(learnt, 1e-12)
            sizes = np.sqrt(np.convolve(variance, [0.02, 0.96, 0.02], "same") + _LEAST_IMPULSE**2)
        return network, fit


def diagnose(references: Sequence[Reference], start: float, end: float, known: Sequence[RateError]) -> Diagnosis | None:
    """Weighs the explanations for the links around an event; None if there are not two links to compare.

    `known` are the errors that are stated anyway, as for an unknown attitude. A sound receiver may show those.
    """
    if len(references) < 2 or len(time := _epochs(references, start - _MARGIN, end + _MARGIN)) < FEWEST_EPOCHS:
        return None
    network = Network(references, time)
    if len(network.links) < 2:
        return None
    priors = list(_priors(time, known))

    def explained(bad: frozenset[str], among: list[tuple[Fault, Array]]) -> list[Explanation]:
        equations = network.equations(bad)
        fits = [(fault, equations.fit(prior)) for fault, prior in among]
        return [Explanation(f, bad, fit, fit.evidence + _LOG_ODDS * (len(bad) + bool(f))) for f, fit in fits]

    # Most events are sound. Then no fault of the receiver, nor of the link that would serve, comes near in odds.
    found = explained(frozenset(), priors)
    first = explained(frozenset(list(network.links)[:1]), priors[:1])
    if max(one.log_odds for one in found[1:] + first) > found[0].log_odds + np.log(NEGLIGIBLE):
        bad: frozenset[str] = frozenset()
        short = explained(bad, list(_short_burns(time, known)))  # they share the odds of one explanation
        found += [one._replace(log_odds=one.log_odds - np.log(len(short))) for one in short]
        for count in range(1, _MOST_BAD_LINKS + 1):
            found += [one for name in network.links if name not in bad for one in explained(bad | {name}, priors)]
            if len(bad := max(found, key=lambda one: one.log_odds).bad) < count or len(network.links) < count + 2:
                break
    found.sort(key=lambda one: -one.log_odds)
    odds = np.exp([one.log_odds - found[0].log_odds for one in found])
    odds = odds[odds > NEGLIGIBLE]
    return Diagnosis(network, found[: len(odds)], odds / odds.sum(), references, known)


def _epochs(references: Sequence[Reference], start: float, end: float, most: int = _SEARCH_EPOCHS) -> Array:
    """Evenly spread times within a span, at least a second apart, at which the slowest link has samples."""
    times = (one.model.samples.receive_time for one in references)
    time = max((own[(own >= start) & (own <= end)] for own in times), key=_slowness)
    if len(time) < FEWEST_EPOCHS:
        return time
    count = min(len(time), most, round(time[-1] - time[0]) + 1)
    return time[np.rint(np.linspace(0, len(time) - 1, count)).astype(int)]


def _slowness(time: Array) -> tuple[float, int]:
    return (round(usual_step(time), 2) if len(time) >= FEWEST_EPOCHS else 0.0), len(time)


def _priors(time: Array, known: Sequence[RateError]) -> Iterator[tuple[Fault, Array]]:
    """The square-root factor of the state under each explanation, the sound one first."""
    yield Fault.NONE, _prior(sound := _orbit(time, 0.0, known))
    for size in _ORBIT_ERRORS:
        yield Fault.ORBIT, _prior(_orbit(time, size, known))
    for late in _TAG_ERRORS:  # the second term is ½ g τ², which the linear model lacks
        yield Fault.TIME_TAGS, _prior(sound if late < 0.1 else _orbit(time, 10 * late**2, known), late)
    for size in _BURNS:
        yield Fault.BURN, _prior(np.hstack([_orbit(time, _POSITION_IN_BURN, known), size * _ramps(time)]))


def _short_burns(time: Array, known: Sequence[RateError]) -> Iterator[tuple[Fault, Array]]:
    """The priors for one impulse between each two epochs. A few links could take that for a clock and a bad link."""
    ramps, before = _ramps(time), _orbit(time, 0.0, known)
    for first in range(ramps.shape[1] - 1):
        yield Fault.BURN, _prior(np.hstack([before, _SHORT_BURN * ramps[:, first : first + 2]]))


def _prior(motion: Array, late: float = 0.0) -> Array:
    """The factor of the state, from that of the motion along each axis, m, and the spread of τ, s."""
    (rows, columns), prior = motion.shape, np.zeros(3 * np.array(motion.shape) + 1)
    for axis in range(3):
        prior[axis * rows : (axis + 1) * rows, axis * columns : (axis + 1) * columns] = motion
    prior[-1, -1] = late
    return prior


def _orbit(time: Array, size: float, known: Sequence[RateError]) -> Array:
    """(epochs, sources): the motion along one axis of an antenna whose orbit is wrong by `size`, m."""
    moving = [error for error in known if error.cause in (Cause.ANTENNAS, Cause.ATTITUDE)]
    levers = [error.size / _ORBITAL_RATE for error in moving if np.isinf(error.duration)]
    position = np.hypot.reduce([size, _SOUND_POSITION, *levers])
    angle = _ORBITAL_RATE * (time - time.mean())
    columns = [position * np.ones(len(time)), position * angle, position * angle**2]
    for error in moving:
        if np.isfinite(error.duration):
            centres = np.arange(time[0] - error.duration, time[-1] + 2 * error.duration, error.duration)
            columns += [*error.size * error.duration * np.exp(-(((time - centres[:, None]) / error.duration) ** 2))]
    return np.column_stack(columns)


def _ramps(time: Array) -> Array:
    """(epochs, impulses): how far an impulse of 1 m/s at each inner epoch has moved the receiver, m."""
    return np.maximum(time[:, None] - time[1:-1], 0)
