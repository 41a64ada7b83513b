"""Sums of errors with a gain for each node, in one pass: the factors are large, and the work on each number small."""

import numpy as np

from limbstream.core.numerics.arrays import Array, Factor, doubles
from limbstream.core.numerics.compiled import compiled
from limbstream.core.numerics.errors import Errors, single


@compiled
def _weighted_sum(gains: tuple[Array, ...], factors: tuple[Factor, ...]) -> Factor:
    """Node by node, so that each row of the sum stays in the cache."""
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


def combine(*terms: tuple[Array, Errors]) -> Errors:
    """Σ gain · errors. A term with fewer nodes reaches only the lower ones, and one with fewer sources the first."""
    if any(len(gain) < len(errors.random) for gain, errors in terms):
        raise ValueError("the gains are fewer than the nodes")
    gains = tuple(doubles(gain) for gain, _ in terms)
    parts = zip(*((errors.random, errors.basic, errors.apparent) for _, errors in terms), strict=True)
    return Errors(*(_weighted_sum(gains, tuple(map(single, factors))) for factors in parts))


def appended(after: tuple[Errors, ...], random: Array, basic: Array, apparent: Array | None = None) -> Errors:
    """New sources of error, in columns that follow those of others."""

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
