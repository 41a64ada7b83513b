"""Tables of settings that depend on height and latitude."""

from collections.abc import Sequence

import numpy as np

from limbstream.core.numerics.arrays import Array, interpolated


def row_at(latitude: float, latitudes: Sequence[float], values: Sequence[float]) -> Array:
    """Interpolates a table to one latitude. It is linear between the rows, and constant beyond them.

    `values` holds a row for each of the ascending `latitudes`, one after another. An unknown latitude counts as 0°.
    """
    rows = np.reshape(values, (len(latitudes), -1))
    return interpolated([0.0 if np.isnan(latitude) else latitude], latitudes, rows, axis=0)[0]
