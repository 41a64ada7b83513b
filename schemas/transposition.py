"""Bytes in an order that compresses better: the first of all 8-byte words, then the second of all, and so on.

The leading bytes of neighbouring samples are alike, and the others are noise. Kept apart, they take a fifth less.
"""

import numpy as np

from limbstream.core.numerics.compiled import compiled


def transposed(data: bytes) -> bytes:
    """Bytes beyond the last whole word stay at the end."""
    return _apart(np.frombuffer(data, np.uint8)).tobytes()


def untransposed(data: bytes) -> bytes:
    """The inverse of `transposed`."""
    return _together(np.frombuffer(data, np.uint8)).tobytes()


@compiled
def _apart(data: np.ndarray) -> np.ndarray:
    result, words = np.empty(len(data), np.uint8), len(data) // 8
    for rest in range(8 * words, len(data)):
        result[rest] = data[rest]
    for word in range(words):
        for place in range(8):
            result[np.uintp(place * words + word)] = data[np.uintp(8 * word + place)]
    return result


@compiled
def _together(data: np.ndarray) -> np.ndarray:
    result, words = np.empty(len(data), np.uint8), len(data) // 8
    for rest in range(8 * words, len(data)):
        result[rest] = data[rest]
    for word in range(words):
        for place in range(8):
            result[np.uintp(8 * word + place)] = data[np.uintp(place * words + word)]
    return result
