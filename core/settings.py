"""Every setting of the retrieval, by stage."""

import hashlib
import json
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Literal

from limbstream.core.air import COEFFICIENTS, RefractivityCoefficients
from limbstream.core.assimilation.settings import AssimilationSettings
from limbstream.core.bending.settings import BendingSettings, Optics
from limbstream.core.bending.wave_optics.settings import WaveOpticsSettings
from limbstream.core.error_budget import UncertaintySettings
from limbstream.core.geometry.settings import OrientationSettings
from limbstream.core.ionosphere.settings import IonosphereSettings
from limbstream.core.microwave.settings import MicrowaveSettings
from limbstream.core.moist.settings import MoistSettings
from limbstream.core.quality.settings import QualitySettings
from limbstream.core.refractivity.settings import OptimizationSettings
from limbstream.core.reprs import changes
from limbstream.core.signal.excess_phase.settings import ExcessPhaseSettings
from limbstream.core.signal.settings import FilterSettings, SignalSettings
from limbstream.core.validation import check_settings


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The settings of `retrieve`. Each stage has its own group."""

    excess_phase: ExcessPhaseSettings = field(default_factory=ExcessPhaseSettings)
    """From raw carrier phase to excess phase."""
    signal: SignalSettings = field(default_factory=SignalSettings)
    """Repair and truncation of the signal."""
    filter: FilterSettings = field(default_factory=FilterSettings)
    """The filter before the Doppler shift."""
    bending: BendingSettings = field(default_factory=BendingSettings)
    """The levels."""
    wave_optics: WaveOpticsSettings = field(default_factory=WaveOpticsSettings)
    """Bending angles under multipath."""
    ionosphere: IonosphereSettings = field(default_factory=IonosphereSettings)
    """The ionospheric correction."""
    optimization: OptimizationSettings = field(default_factory=OptimizationSettings)
    """Statistical optimization."""
    uncertainty: UncertaintySettings = field(default_factory=UncertaintySettings)
    """The error budget."""
    moist: MoistSettings = field(default_factory=MoistSettings)
    """Moist air."""
    microwave: MicrowaveSettings = field(default_factory=MicrowaveSettings)
    """LEO-LEO links."""
    quality: QualitySettings = field(default_factory=QualitySettings)
    """Quality control."""
    keep_covariances: bool = False
    """When this is true, each profile keeps its full error covariances for `Quantity.covariance`, in about 20 MB."""
    keep_spectra: bool = False
    """When this is true, each profile keeps the running spectra of its carriers, which `plot` can draw."""
    assimilation: AssimilationSettings = field(default_factory=AssimilationSettings)
    """The error to assimilate with."""
    refractivity_coefficients: Literal["smith_weintraub", "bevis", "rueger"] = "smith_weintraub"
    """This chooses the coefficients that relate refractivity to pressure, temperature and humidity: `smith_weintraub`,
    `bevis` or `rueger`. They also give the forecast's bending angles. With `rueger`, air is treated as a real gas."""
    orientation: OrientationSettings = field(default_factory=OrientationSettings)
    """UT1 and polar motion, to pair an Earth-fixed orbit with an inertial one."""
    keep_phase: bool = False
    """When this is true, each GNSS profile keeps its filtered excess phase and Doppler shift for files and plots, in
    about 1 MB."""

    def __post_init__(self) -> None:
        check_settings(self)

    @property
    def coefficients(self) -> RefractivityCoefficients:
        """The coefficients that `refractivity_coefficients` names."""
        return COEFFICIENTS[self.refractivity_coefficients]

    @property
    def optics(self) -> Optics:
        """The groups of the bending stage."""
        return Optics(self.filter, self.bending, self.wave_optics)

    def __getstate__(self) -> dict[str, object]:
        """Takes the digest along to a pool process, which would otherwise work it out for each task."""
        return vars(self) | {"digest": self.digest}

    @cached_property
    def digest(self) -> str:
        """A digest of the settings that affect the results, which records carry as `settings_version`.

        It does not depend on the order in which settings are declared, nor on whether 25000 is given as an integer.
        """
        values = {name: value for name, value in asdict(self).items() if not name.startswith("keep_")}
        with_floats = json.loads(json.dumps(values, default=float), parse_int=float)
        return hashlib.sha256(json.dumps(with_floats, sort_keys=True).encode()).hexdigest()[:12]

    __repr__ = changes
