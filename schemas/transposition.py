"""Bytes in an order that compresses better: the first of all 8-byte words, then the second of all, and so on.

The leading bytes of neighbouring samples are alike, and the others are noise. Kept apart, they take a fifth less.
"""

import numpy as np

from limbstream.core.numerics.compiled import compiled


def transposed(data: bytes) -> bytes:
    """Bytes beyond the last whole word stay at the end."""
    return _reordered(np.frombuffer(data, np.uint8), apart=True).tobytes()


def untransposed(data: bytes) -> bytes:
    """The inverse of `transposed`."""
    return _reordered(np.frombuffer(data, np.uint8), apart=False).tobytes()


@compiled
def _reordered(data: np.ndarray, apart: bool) -> np.ndarray:
    result, words = np.empty(len(data), np.uint8), len(data) // 8
    for rest in range(8 * words, len(data)):
        result[rest] = data[rest]
    for word in range(words):
        for place in range(8):
            in_word, in_plane = np.uintp(8 * word + place), np.uintp(place * words + word)
            if apart:
                result[in_plane] = data[in_word]
            else:
                result[in_word] = data[in_plane]
    return result
