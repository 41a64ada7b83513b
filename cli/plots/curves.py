"""A variable against height, in the units of a plot."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from limbstream.core.comparison import variables
from limbstream.core.comparison.variables import Variable, heights_of
from limbstream.core.numerics.arrays import Array
from limbstream.core.profile import Profile
from limbstream.core.quantity import Quantity

BAND = 2
"""Bands reach this many random standard uncertainties to each side."""


@dataclass(frozen=True)
class Panel:
    """How a variable is drawn."""

    variable: Variable
    title: str
    units: str
    factor: float
    """The factor that turns SI units into `units`."""
    top: float
    """km."""

    @property
    def vertical(self) -> str:
        """The label of the vertical axis."""
        return "Impact height (km)" if self.variable.group == "bending" else "Altitude (km)"

    def kilometres(self, profile: Profile) -> Array:
        """The heights of a profile's levels."""
        return heights_of(profile, self.variable.group) / 1e3

    def prepare(self, axes: Axes, title: str = "", units: str = "") -> None:
        """Labels and vertical limits."""
        axes.set(title=title or self.title, xlabel=units or self.units, ylabel=self.vertical, ylim=(0, self.top))

    def draw(self, axes: Axes, profile: Profile, band: float = 0.25, **style: Any) -> None:
        """The variable, if the profile has it, with a band of that opacity."""
        draw_quantity(
            axes, self.variable.quantity(profile), self.kilometres(profile), self.factor, self.top, band, **style
        )


def draw_quantity(
    axes: Axes, quantity: Quantity | None, kilometres: Array, factor: float, top: float, band: float, **style: Any
) -> None:
    """A line and its band. Levels above `top` are left out, so that they do not stretch the horizontal axis."""
    if quantity is None or len(quantity.value) != len(kilometres):
        return
    shown = kilometres <= top + 0.5
    value, heights = factor * quantity.value[shown], kilometres[shown]
    if not np.isfinite(value).any():
        return
    (line,) = axes.plot(value, heights, **style)
    if band and quantity.uncertainty is not None:
        reach = BAND * factor * quantity.uncertainty[shown]
        axes.fill_betweenx(heights, value - reach, value + reach, color=line.get_color(), alpha=band, linewidth=0)


BENDING = Panel(variables.BENDING, "Bending angle", "mrad", 1e3, 60)
REFRACTIVITY = Panel(variables.REFRACTIVITY, "Refractivity", "N-units", 1, 60)
DRY_TEMPERATURE = Panel(variables.DRY_TEMPERATURE, "Dry temperature", "K", 1, 40)
TEMPERATURE = Panel(variables.TEMPERATURE, "Temperature", "K", 1, 40)
HUMIDITY = Panel(variables.HUMIDITY, "Specific humidity", "g/kg", 1e3, 12)
