"""The square root of a covariance whose correlations mostly have a short reach."""

import numpy as np

from limbstream.core.numerics.arrays import Array
from limbstream.core.numerics.compiled import compiled_sum


@compiled_sum
def upper_root(covariance: Array, jitter: float) -> Array:
    """The upper triangular F with F Fᵀ = C, for variances that are raised by a share `jitter`.

    A row of F ends where that of C does, so the work follows the reach. If C is not positive, nor is the diagonal.
    """
    count = len(covariance)
    factor, stops = np.zeros((count, count)), np.empty(count, np.intp)
    for i in range(count):
        stops[i] = count
        while stops[i] > i + 1 and covariance[i, stops[i] - 1] == 0:
            stops[i] -= 1
    for j in range(count - 1, -1, -1):
        inverse = 0.0
        for i in range(j, -1, -1):
            if j < stops[i]:
                known = 0.0
                for k in range(min(stops[i], stops[j]) - j - 1):
                    known += factor[i, np.uintp(j + 1 + k)] * factor[j, np.uintp(j + 1 + k)]
                if i == j:
                    factor[j, j] = np.sqrt(covariance[j, j] * (1 + jitter) - known)
                    inverse = 1 / factor[j, j]
                else:
                    factor[i, j] = (covariance[i, j] - known) * inverse
    return factor
