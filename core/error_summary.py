"""From full errors to what is published of them on each level."""

import numpy as np

from limbstream.core.numerics.arrays import Array
from limbstream.core.numerics.correlation import correlation_length, length_of_covariance
from limbstream.core.numerics.errors import Errors, spread
from limbstream.core.quantity import Quantity


def describe(
    value: Array,
    heights: Array,
    errors: Errors,
    error_heights: Array,
    resolution: Array,
    observation_weight: Array,
    uncertainty: Array | None = None,
) -> Quantity:
    """Summarizes errors on the nodes at `error_heights` for the levels at `heights`, which the other arrays are on.

    `uncertainty` is for a caller that knows it on every level, fine scales included; otherwise it is interpolated.
    """

    def on_levels(nodes: Array) -> Array:
        return np.interp(heights, error_heights, nodes)

    sigma, unshared = spread(errors.random), None
    if uncertainty is not None:
        unshared = np.maximum(np.interp(error_heights, heights, uncertainty) ** 2 - sigma**2, 0)
        sigma = np.sqrt(sigma**2 + unshared)
    return Quantity(
        value,
        np.where(np.isnan(value), np.nan, on_levels(sigma) if uncertainty is None else uncertainty),
        on_levels(spread(errors.basic)),
        on_levels(spread(errors.apparent)),
        on_levels(correlation_length(errors.random, sigma, error_heights)),
        resolution,
        observation_weight,
        errors,
        error_heights,
        unshared,
    )


def describe_covariance(covariance: Array, error_heights: Array, heights: Array) -> tuple[Array, Array]:
    """Uncertainty and correlation length at `heights`, from the covariance of the nodes that have any variance."""
    sigma = np.sqrt(np.diag(covariance))
    known = sigma > 0
    if not known.any():
        return np.full(len(heights), np.nan), np.full(len(heights), np.nan)
    length = length_of_covariance(covariance, sigma, error_heights)
    return np.interp(heights, error_heights[known], sigma[known]), np.interp(
        heights, error_heights[known], length[known]
    )
