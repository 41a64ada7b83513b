"""The errors of a profile as a square-root factor.

Each column is the profile's response to one independent source of error, so the covariance is F Fᵀ. It stays positive
under any linear operator, and two variables that share columns keep their cross-covariance F₁ F₂ᵀ. A stage that brings
new sources appends columns; a factor with fewer columns does not feel the later ones.

From the statistical optimization on, factors are held in single precision, which halves the work on them. That keeps
five digits of an uncertainty, and any factor gives a positive covariance.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from limbstream.core.numerics.arrays import Array, Factor, doubles
from limbstream.core.numerics.compiled import compiled, compiled_sum

_NEGLIGIBLE = 1e-18
"""Smaller errors, in SI units, are set to zero. Their squares would be subnormal in single precision, which is slow."""


@dataclass(frozen=True)
class Errors:
    """The random and systematic errors of a profile. Each factor has the shape (nodes, sources)."""

    random: Factor
    basic: Factor
    """Systematic errors that do not average out over many events."""
    apparent: Factor
    """Errors that are systematic within one event, but random from one event to the next."""

    def apply(self, operator: Callable[[Factor], Factor]) -> "Errors":
        """Passes every column through a linear operator that acts on the first axis."""
        return Errors(operator(self.random), operator(self.basic), operator(self.apparent))

    def through(self, matrix: Array) -> "Errors":
        """Passes every column through a matrix."""
        return self.apply(lambda factor: matrix.astype(factor.dtype, copy=False) @ factor)

    def scaled(self, gain: Array) -> "Errors":
        """Multiplies each node by its own gain."""
        return self.apply(lambda factor: gain[:, None] * factor)

    def __getitem__(self, nodes: slice) -> "Errors":
        return self.apply(lambda factor: factor[nodes])

    def covariance(self, other: "Errors | None" = None) -> Array:
        """The random covariance, or the cross-covariance with another variable."""
        first = int(np.argmax(np.append((self.random != 0).any(axis=0), True)))  # the first source that is felt
        shared = slice(first, min(self.random.shape[1], (other or self).random.shape[1]))
        felt = self.random[:, shared].astype(float, copy=False)
        return felt @ (felt if other is None else other.random[:, shared].astype(float, copy=False)).T


def single(factor: Factor) -> Factor:
    """Converts a factor to single precision with contiguous rows. One that is already so is not copied."""
    if factor.dtype == np.float32:
        return np.ascontiguousarray(factor)
    return _single(doubles(factor).ravel()).reshape(factor.shape)


@compiled
def _single(values: Array) -> Factor:
    result = np.empty(len(values), np.float32)
    for i in range(len(values)):
        result[i] = 0.0 if abs(values[i]) < _NEGLIGIBLE else values[i]
    return result


def spread(factor: Factor) -> Array:
    """The standard deviation at each node: the root sum of squares over the sources."""
    return _spread(np.ascontiguousarray(factor, np.float32 if factor.dtype == np.float32 else float))


@compiled_sum
def _spread(factor: Factor) -> Array:
    """Sums in double precision, for which NumPy would first copy a factor that is in single precision."""
    result = np.empty(len(factor))
    for node in range(len(factor)):
        total = 0.0
        for source in range(factor.shape[1]):
            total += np.float64(factor[node, source]) ** 2
        result[node] = np.sqrt(total)
    return result


def combine(*terms: tuple[Array, Errors]) -> Errors:
    """The errors of a weighted sum of variables, Σ gain · errors, with a gain for each node.

    A term with fewer nodes adds only to the lowest nodes, and one with fewer sources only to the first columns.
    """
    if any(len(gain) < len(errors.random) for gain, errors in terms):
        raise ValueError("the gains are fewer than the nodes")
    gains = tuple(doubles(gain) for gain, _ in terms)
    parts = zip(*((errors.random, errors.basic, errors.apparent) for _, errors in terms), strict=True)
    return Errors(*(_weighted_sum(gains, tuple(map(single, factors))) for factors in parts))


def appended(after: tuple[Errors, ...], random: Array, basic: Array, apparent: Array | None = None) -> Errors:
    """Makes errors from new, independent sources, whose columns follow those of all the errors in `after`."""

    def placed(factor: Array, start: int) -> Factor:
        wide = np.zeros((len(factor), start + factor.shape[1]), np.float32)
        wide[:, start:] = single(factor)
        return wide

    return Errors(
        placed(random, max(errors.random.shape[1] for errors in after)),
        placed(basic[:, None], max(errors.basic.shape[1] for errors in after)),
        np.zeros((len(basic), 0), np.float32)
        if apparent is None
        else placed(np.column_stack([apparent]), max(errors.apparent.shape[1] for errors in after)),
    )


@compiled
def _weighted_sum(gains: tuple[Array, ...], factors: tuple[Factor, ...]) -> Factor:
    """Sums node by node, so that each row stays in the cache. That saves 4 % of a retrieval against NumPy."""
    nodes, sources = 0, 0
    for factor in factors:
        nodes, sources = max(nodes, factor.shape[0]), max(sources, factor.shape[1])
    total = np.empty((nodes, sources), np.float32)
    for node in range(nodes):
        filled = 0
        for term, factor in enumerate(factors):
            if node < len(factor):
                gain, width = np.float32(gains[term][node]), factor.shape[1]
                for source in range(min(filled, width)):
                    total[node, source] += gain * factor[node, source]
                for source in range(width - filled):
                    total[node, np.uintp(filled + source)] = gain * factor[node, np.uintp(filled + source)]
                filled = max(filled, width)
        for source in range(sources - filled):
            total[node, np.uintp(filled + source)] = 0.0
    return total
