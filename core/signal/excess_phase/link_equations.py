"""What a receiver's clear links say about the error of its orbit and of its time tags.

The ionosphere-free residual of a clear link holds no atmosphere. For the unit vector e to the transmitter, it is

    y(t) = −e(t)·δr(t) − τ dρ/dt + c δt(t) + a constant + noise,

where δr is the true position less the given one, τ is how late the time tags are, and ρ is the range. The receiver's
clock δt is free at every epoch. The *state* is δr at each epoch, first all x, then all y and all z, and lastly τ.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from limbstream.core.exceptions import RetrievalError
from limbstream.core.geometry.auxiliaries import usual_step
from limbstream.core.numerics.arrays import Array
from limbstream.core.numerics.filters import MEDIAN_TO_SIGMA
from limbstream.core.numerics.ranks import finite_medians
from limbstream.core.observation import ClockSeries, ReferenceLink
from limbstream.core.signal.excess_phase.assumptions import diffusion_of
from limbstream.core.signal.excess_phase.clear_links import ClearLink
from limbstream.core.signal.excess_phase.slips import Slips

FEWEST_EPOCHS = 5

_SAME_EPOCH = 0.03  # s
_LEAST_NOISE = 5e-4  # m
_ECHOES, _ECHO_TIME = 3e-3, 30.0  # the size of multipath on a link, m, and how long it stays alike, s
_LINK_DRIFT = 1.5e-4  # from a sound transmitter's orbit and antenna, m/s
_BAD_DRIFT, _BAD_RATE_STEP, _BAD_STEP = 0.03, 5e-3, 0.01
"""What a bad link may do besides: a steady drift, m/s; and in each step a change of its rate, m/s, and a jump, m."""


class Reference(NamedTuple):
    """A clear link of the event's receiver."""

    link: ReferenceLink
    model: ClearLink
    slips: Slips
    clock: ClockSeries | None
    """The transmitter's."""


def design(line: Array, range_rate: Array) -> Array:
    """(epochs, state): a link's phase, up to a constant, for its unit vectors (3, epochs) and its dρ/dt in m/s."""
    return -np.hstack([*map(np.diag, line), (range_rate - range_rate.mean())[:, None]])


def inverse(matrix: Array) -> tuple[Array, float]:
    """The inverse of a positive definite matrix, and the logarithm of its determinant."""
    root, failed = lapack.dpotrf(matrix, lower=True, clean=True)
    if failed:
        raise RetrievalError("the equations of the clear links are singular")
    inverse_root = lapack.dtrtri(root, lower=True)[0]
    return inverse_root.T @ inverse_root, 2 * float(np.log(root.diagonal()).sum())


class Fit(NamedTuple):
    """The posterior of the state under one prior."""

    state: Array
    evidence: float
    """The logarithm of the probability of the data, up to a constant."""
    misfit: float
    """χ² for each degree of freedom."""
    prior: Array
    covariance: Array
    """The covariance of the prior's sources, after the fit."""
    sources: Array

    def error_of(self, operator: Array) -> Array:
        """A square-root factor of the error of operator @ state. A misfit above 1 widens it."""
        mapped = operator @ self.prior
        values, vectors = np.linalg.eigh(mapped @ self.covariance @ mapped.T)
        kept = values > 1e-4 * values[-1]
        return vectors[:, kept] * np.sqrt(values[kept] * max(self.misfit, 1.0))


@dataclass(frozen=True)
class Equations:
    """The normal equations of the state, from which the receiver's clock has been eliminated."""

    matrix: Array
    vector: Array
    squares: float
    log_determinant: float
    freedom: int

    def fit(self, prior: Array) -> Fit:
        """Solves for a state that is `prior` @ s, where the sources s are independent and have unit variance."""
        covariance, log_determinant = inverse(prior.T @ self.matrix @ prior + np.eye(prior.shape[1]))
        projected = self.vector @ prior
        sources = covariance @ projected
        squares = self.squares - projected @ sources
        evidence = -(squares + log_determinant + self.log_determinant) / 2
        return Fit(prior @ sources, float(evidence), float(squares / max(self.freedom, 1)), prior, covariance, sources)


class SampledLink:
    """One link at the epochs that all share. Only its steps count, and not those across a slip."""

    def __init__(self, reference: Reference, time: Array) -> None:
        samples, self.name, self._time = reference.model.samples, reference.model.transmitter, time
        own, residual, self._clock = samples.receive_time, reference.model.receiver_clock, reference.clock
        self.residual = np.interp(time, own, residual)
        nearest = np.rint(np.interp(time, own, np.arange(len(own)))).astype(int)
        self.seen = np.flatnonzero((np.abs(own[nearest] - time) < _SAME_EPOCH) & np.isfinite(self.residual))
        self.residual = np.nan_to_num(self.residual)
        arc = np.searchsorted(reference.slips.index, nearest[self.seen], "right")
        self.steps = np.diff(np.eye(len(time))[self.seen], axis=0)[np.diff(arc) == 0]
        self.design = design(samples.line[:, nearest], np.gradient(samples.distance, own, edge_order=2)[nearest])
        self.noise = _LEAST_NOISE
        """The standard deviation of the white noise, m."""
        self._weights: dict[bool, tuple[Array, float]] = {}

    def weights(self, is_bad: bool) -> tuple[Array, float]:
        """The weight matrix of the residuals, and the logarithm of the determinant of their steps' covariance.

        A sound link has white noise, multipath, a slight drift, and the wander of its transmitter's clock between the
        points at which that is given.
        """
        if is_bad not in self._weights:
            time = self._time - self._time[0]
            apart = np.abs(time - time[:, None])
            covariance = self.noise**2 * np.eye(len(time)) + _ECHOES**2 * np.exp(-apart / _ECHO_TIME)
            covariance += (_BAD_DRIFT if is_bad else _LINK_DRIFT) ** 2 * np.outer(time, time)
            if self._clock is not None:
                step = usual_step(self._clock.time)
                covariance += diffusion_of(self._clock) * step / 4 * np.exp(-2 * apart / step)
            if is_bad:
                ramps = np.maximum(time[:, None] - time, 0)
                covariance += _BAD_RATE_STEP**2 * ramps @ ramps.T + _BAD_STEP**2 * np.sign(ramps) @ np.sign(ramps).T
            weights, log_determinant = inverse(self.steps @ covariance @ self.steps.T)
            self._weights[is_bad] = self.steps.T @ weights @ self.steps, log_determinant
        return self._weights[is_bad]


class Network:
    """A receiver's clear links at some epochs."""

    def __init__(self, references: Sequence[Reference], time: Array) -> None:
        self.time = time
        sampled = (SampledLink(reference, time) for reference in references)
        self.links = {link.name: link for link in sampled if len(link.steps) >= FEWEST_EPOCHS - 1}
        if len(self.links) > 1:
            self._measure_noise()

    def _measure_noise(self) -> None:
        """Takes the links' median step, which is mostly the clock, off each. What then changes fastest is noise."""
        links = self.links.values()
        steps = np.full((len(links), len(self.time) - 1), np.nan)
        for row, link in zip(steps, links, strict=True):
            whole = link.seen[:-1][np.diff(link.seen) == 1]
            row[whole] = np.diff(link.residual)[whole]
        shared = np.nan_to_num(finite_medians(steps.T))
        scatter = MEDIAN_TO_SIGMA * finite_medians(np.abs(np.diff(steps - shared, 2))) / np.sqrt(20)
        least = np.fmax(finite_medians(scatter[None]), _LEAST_NOISE)
        for link, noise in zip(links, np.fmax(scatter, least), strict=True):
            link.noise, link.residual = float(noise), link.residual - np.append(0, np.cumsum(shared))
            link.residual -= link.residual[link.seen[0]]

    def _normal(self, link: SampledLink, is_bad: bool) -> Array:
        """One link's share of the normal matrix of the clock and the state, bordered by the data."""
        columns = np.column_stack([np.eye(len(self.time)), link.design, link.residual])
        return columns.T @ link.weights(is_bad)[0] @ columns

    @cached_property
    def _sound(self) -> Array:
        return sum((self._normal(link, False) for link in self.links.values()), np.zeros(()))

    def equations(self, bad: frozenset[str] = frozenset()) -> Equations:
        """The equations if the links to some transmitters are bad."""
        normal, count = self._sound, len(self.time)
        for name in sorted(bad & self.links.keys()):
            normal = normal + self._normal(self.links[name], True) - self._normal(self.links[name], False)
        clock, log_determinant = _clock_covariance(normal[:count, :count])
        rest = normal[count:, count:] - normal[count:, :count] @ clock @ normal[:count, count:]
        log_determinant += sum(link.weights(name in bad)[1] for name, link in self.links.items())
        freedom = sum(len(link.steps) for link in self.links.values()) - (count - 1)
        return Equations(rest[:-1, :-1], rest[:-1, -1], float(rest[-1, -1]), log_determinant, freedom)

    def fault_of(self, name: str, bad: frozenset[str], state: Array) -> Array:
        """What one link has at each epoch that neither the state nor the clock explains, m."""
        left = {key: link.residual - link.design @ state for key, link in self.links.items()}
        weights = {key: link.weights(key in bad)[0] for key, link in self.links.items()}
        clock = _clock_covariance(sum(weights.values(), np.zeros(())))[0]
        fault, seen = left[name] - clock @ sum(weights[key] @ left[key] for key in left), self.links[name].seen
        return np.interp(self.time, self.time[seen], fault[seen])


def _clock_covariance(weights: Array) -> tuple[Array, float]:
    """Inverts the clock's normal matrix. The links leave its constant free, and any epoch that none of them has."""
    return inverse(weights + 1e3 + 1e-7 * np.eye(len(weights)))
