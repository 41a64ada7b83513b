"""The wave-optics methods, and their settings."""

from dataclasses import dataclass
from typing import Literal

from limbstream.core.validation import check_settings, require

METHODS = {
    "ct2": "radio_holography",
    "fsi": "full_spectrum",
    "ct": "back_propagation",
    "bp": "back_propagation",
    "ss": "sliding_spectra",
}
"""For each method, the module of this folder that has a function of its name. It is loaded when first used."""

REFERENCE_WIDTH = 250.0
"""The full width at half maximum of the smoothing that gives the radio-holographic filter its reference phase, m.

The local spectral width is measured about the same phase, and the assimilation error is fitted to that definition.
"""
SHADOW_MARGIN = 110.0
"""Levels closer than this to the shadow border are dropped, since their layers would reach into the noise, m."""
SPECTRAL_WINDOW = 600.0
"""The half width of the Hann window of the running spectra whose width is the error of wave optics, m."""
ERROR_CORRELATION = SPECTRAL_WINDOW / 2
"""The correlation of that error falls linearly to zero over this distance, m."""


@dataclass(frozen=True, kw_only=True)
class WaveOpticsSettings:
    """Bending angles where several rays may arrive at once."""

    method: str = "ct2"
    """`ct2`, the canonical transform of the second type; `fsi`, full spectrum inversion; `ct`, the canonical transform
    from a straight line; `bp`, back propagation; `ss`, sliding spectra; or `none`, geometric optics throughout."""
    top: float = 20e3
    """The impact height at the middle of the merge with geometric optics, m."""
    merge_half_width: float = 2e3
    """Half the depth over which wave optics gives way to geometric optics, m."""
    lowest_rate: float = 20.0
    """A slower sampling rate aliases the field, and geometric optics is used throughout, Hz."""
    resolution: float = 100.0
    """Each level is the mean over this much impact parameter, m; best equal to the spacing of the levels."""
    filter_width: float = 8.0
    """The standard deviation of the radio-holographic filter's window, m. At L1 it passes rays within 4 mrad."""
    error: Literal["spectral_width", "log_amplitude"] = "spectral_width"
    """The source of the error beyond thermal noise: the running spectra, or the transformed field's log-amplitude."""
    back_propagation_distance: float = 200e3
    """For `bp`, the distance from the limb towards the receiver to which the field is propagated back, m."""
    canonical_transform_distance: float = 1000e3
    """For `ct`, the distance from the limb towards the receiver of the line from which the field is transformed, m."""
    aperture: float = 1e-3
    """For `ss`, the length of each window as an angle between the satellites, rad; about 1 s for GNSS."""

    def __post_init__(self) -> None:
        check_settings(self)
        choices = [*METHODS, "none"]
        require(self.method in choices, f"method must be one of {', '.join(choices)}, not {self.method!r}")
        require(self.top - self.merge_half_width >= 6e3, "the merge must lie above 6000 m")
        require(self.top + self.merge_half_width <= 50e3, "the merge must lie below 50000 m")
