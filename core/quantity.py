"""A retrieved variable with everything known of its errors."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from limbstream.core.numerics.arrays import Array
from limbstream.core.numerics.errors import Errors
from limbstream.core.reprs import outline

_PLAIN = (np.ndarray, float, int, str, type(None))


@dataclass(frozen=True)
class Quantity:
    """One variable on the levels of its group. Whatever was not estimated is None."""

    value: Array
    uncertainty: Array | None = None
    """Random standard uncertainty."""
    systematic_basic: Array | None = None
    """Systematic uncertainty that stays in a mean over many events."""
    systematic_apparent: Array | None = None
    """Systematic uncertainty that averages out over many events."""
    correlation_length: Array | None = None
    """Distance at which the correlation of the random error falls to 1/e, m."""
    resolution: Array | None = None
    """Vertical resolution, m."""
    observation_weight: Array | None = None
    """The share of the value that comes from the observation and not from the background, 0 to 1."""
    errors: Errors | None = None
    """The full errors. They are held on nodes, a coarser grid than the levels."""
    error_heights: Array | None = None
    """The vertical coordinate of the nodes, which are about 200 m apart: the same coordinate as the group's."""
    unshared_variance: Array | None = None
    """The variance at each node beyond that of `errors`. Its scale is too fine to correlate with another node or
    variable."""
    budget: dict[str, Array] | None = None
    """For the corrected bending angle, the standard uncertainty on each level from each cause, by the cause's name.
    The squares of all terms sum to that of the total uncertainty. Files and records do not keep the budget."""

    def covariance(self, other: "Quantity | None" = None) -> Array:
        """The random covariance between the nodes, or the cross-covariance with another variable's nodes."""
        if self.errors is None or (other is not None and other.errors is None):
            raise ValueError("this variable carries no covariance")
        if other is not None and other is not self:
            return self.errors.covariance(other.errors)
        return self.errors.covariance() + (0 if self.unshared_variance is None else np.diag(self.unshared_variance))

    __repr__ = outline


def total_uncertainty(quantity: Quantity) -> Array:
    """The root sum of squares of the random and the two systematic uncertainties, as far as they are stated."""
    parts = (
        np.zeros(len(quantity.value)),
        quantity.uncertainty,
        quantity.systematic_basic,
        quantity.systematic_apparent,
    )
    return np.sqrt(np.nansum(np.square([part for part in parts if part is not None]), axis=0))


def without_errors(item: Any) -> Any:
    """Returns a profile, or any part of one, without the full errors, which make up most of its size."""

    def stripped(quantity: Quantity) -> Quantity:
        if quantity.errors is None and quantity.error_heights is None and quantity.unshared_variance is None:
            return quantity
        return replace(quantity, errors=None, error_heights=None, unshared_variance=None)

    return _each(item, stripped)


def with_random_uncertainty_alone(item: Any) -> Any:
    """Returns a profile, or any part of one, in which each variable keeps only its value and its random uncertainty."""
    return _each(item, lambda quantity: Quantity(quantity.value, quantity.uncertainty))


def with_double_errors(item: Any) -> Any:
    """Returns a profile whose error factors are in double precision, like everything else that it holds."""

    def doubled(quantity: Quantity) -> Quantity:
        return replace(quantity, errors=quantity.errors and quantity.errors.apply(lambda factor: factor.astype(float)))

    return _each(item, doubled)


def _each(item: Any, change: Callable[[Quantity], Quantity]) -> Any:
    """Applies `change` to every `Quantity` within nested dataclasses and tuples."""
    if isinstance(item, Quantity):
        return change(item)
    if isinstance(item, tuple):
        return tuple(_each(part, change) for part in item)
    changed = {}
    for name in getattr(type(item), "__dataclass_fields__", ()):
        value = getattr(item, name)
        if not isinstance(value, _PLAIN) and (new := _each(value, change)) is not value:
            changed[name] = new
    return replace(item, **changed) if changed else item
