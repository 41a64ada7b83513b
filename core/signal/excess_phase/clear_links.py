"""What is left of a link that is clear of the limb, once all that can be modelled has been taken from it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from limbstream.core.constants import SPEED_OF_LIGHT
from limbstream.core.exceptions import RetrievalError
from limbstream.core.geometry.attitude import orbital_axes, unit
from limbstream.core.geometry.auxiliaries import Auxiliaries
from limbstream.core.geometry.ellipsoid import closest_approach, local_axes, to_geodetic
from limbstream.core.geometry.frames import to_earth_fixed
from limbstream.core.numerics.arrays import Array, Indices, Mask
from limbstream.core.observation import PhaseKind, ReferenceLink
from limbstream.core.signal.excess_phase.clocks import ReceiverClock, clock_offset, without_jumps
from limbstream.core.signal.excess_phase.ranging import HIGHEST_STATION, ranging
from limbstream.core.signal.excess_phase.settings import ExcessPhaseSettings
from limbstream.core.signal.excess_phase.slips import FEWEST_LINKS, Slips, find_slips, ionosphere_free, shared_steps

FEWEST_SAMPLES = 5

_ALIKE = 0.06  # m; one cycle on both carriers differs by 54 mm
_TROPOSPHERE_SCALE_HEIGHT = 8e3
_MAPPING_GAIN, _MAPPING_FLOOR = 1.001, 0.002001  # Black and Eisner's; the mapping is 1 at the zenith


@dataclass(frozen=True)
class LinkSamples:
    """The samples at which a link has both carriers. Times are in s after an epoch, along each array's last axis."""

    tags: Array
    """The time tags, as the receiver's clock gave them."""
    receive_time: Array
    transmit_time: Array
    residuals: Array
    """(2, n): each carrier less its path and a station's troposphere, m. The clocks and the ionosphere remain."""
    transmitter_clock: Array
    """The offset of the transmitter's clock times the speed of light, m. It is NaN where it is not known."""
    lost_lock: Mask
    snr: Array
    """The first carrier's SNR, V/V."""
    sight: Array
    """(3, n): the unit vector to the transmitter, along the body's axes, or for a station the Earth's."""
    clearance: Array
    """The least height of the straight line, m."""
    elevation: Array
    """Degrees above the horizon, which on the ground is the ellipsoid's."""
    line: Array
    """(3, n): the unit vector to the transmitter, true of date."""
    distance: Array

    def __getitem__(self, which: slice | Indices | Mask) -> "LinkSamples":
        return LinkSamples(*(getattr(self, column.name)[..., which] for column in fields(self)))


@dataclass(frozen=True)
class ClearLink:
    """One reference link, with the model taken off its phase."""

    receiver: str
    transmitter: str
    frequencies: Array
    samples: LinkSamples
    solved_clock: ReceiverClock | None
    """The receiver's clock, as solved from this link's pseudoranges."""
    turning: bool
    """The transmitter is in a noon or midnight turn."""
    on_ground: bool

    @property
    def receiver_clock(self) -> Array:
        """The receiver's clock up to a constant, m. It is the ionosphere-free residual less the transmitter's clock."""
        return ionosphere_free(self.samples.residuals, self.frequencies) + self.samples.transmitter_clock


def clear_link(
    link: ReferenceLink,
    epoch: int,
    given: Auxiliaries,
    settings: ExcessPhaseSettings,
    other: ReceiverClock | None = None,
    trusted: bool = False,
) -> ClearLink:
    """Models a link. Its tags are corrected by its pseudoranges, or by an `other` link's, or by the given clock.

    A `trusted` other clock goes first where it covers the link without a jump, which saves a third of the work.
    """
    track, near, far = link.track, link.receiver_orbit, link.transmitter_orbit
    name = f"the reference link {track.receiver}-{track.transmitter}"
    if track.kind != PhaseKind.TOTAL or len({signal.frequency for signal in track.signals[:2]}) < 2:
        raise RetrievalError(f"{name} needs total phase on two carriers")
    known = np.flatnonzero(np.isfinite(track.signals[0].phase) & np.isfinite(track.signals[1].phase))
    if len(known) < FEWEST_SAMPLES or not np.diff(track.time).min() > 0:
        raise RetrievalError(f"{name} has too few samples, or times that do not increase")
    steady, jumps = without_jumps(replace(track, signals=track.signals[:2]))
    time = steady.time + (track.epoch - epoch)
    is_timed = trusted and other is not None and not jumps.any() and other.is_steady_over(time[0], time[-1])
    solved = None if is_timed else ReceiverClock.solved(steady, jumps, near, far, epoch, given)
    if clock := solved or other or ReceiverClock.given(given.clock(near), epoch):
        time = clock.gps_time(time, solved)
    model = ranging(steady, near, far, epoch, time[known], given)
    residuals = np.array([signal.phase[known] for signal in steady.signals]) - model.paths
    elevation, line = model.elevation, unit(model.transmitter - model.receiver)
    if on_ground := bool(np.linalg.norm(model.receiver[0]) < HIGHEST_STATION):
        latitude, longitude, height = to_geodetic(model.receiver)
        elevation = np.degrees(np.arcsin(np.sum(local_axes(latitude, longitude)[2] * line, axis=1)))
        sight = to_earth_fixed(line, epoch, model.receive_time)
        residuals -= (
            settings.zenith_delay * np.exp(-height / _TROPOSPHERE_SCALE_HEIGHT) * troposphere_mapping(elevation)
        )
    else:
        axes = model.body_axes
        axes = (
            orbital_axes(model.receiver, np.gradient(model.receiver, model.receive_time, axis=0))
            if axes is None
            else axes
        )
        sight = np.einsum("nij,nj->ni", axes, line)
    flags = np.cumsum(sum((s.lost_lock for s in steady.signals if s.lost_lock is not None), np.zeros(len(time))))
    samples = LinkSamples(
        track.time[known] + (track.epoch - epoch),
        model.receive_time,
        model.transmit_time,
        residuals,
        SPEED_OF_LIGHT * clock_offset(given.clock(far), epoch, model.transmit_time),
        np.diff(flags[known], prepend=0) > 0,
        steady.signals[0].snr[known],
        sight.T,
        closest_approach(model.receiver, model.transmitter)[1],
        elevation,
        line.T,
        np.linalg.norm(model.transmitter - model.receiver, axis=1),
    )
    frequencies = np.array([signal.frequency for signal in steady.signals])
    return ClearLink(track.receiver, track.transmitter, frequencies, samples, solved, model.turning, on_ground)


def troposphere_mapping(elevation: Array) -> Array:
    """The slant over the zenith delay, 1.001 / √(0.002001 + sin² elevation) (Black and Eisner, 1984), for degrees."""
    return _MAPPING_GAIN / np.sqrt(_MAPPING_FLOOR + np.sin(np.radians(elevation)) ** 2)


def slips_of(links: Sequence[ClearLink], settings: ExcessPhaseSettings) -> list[Slips]:
    """The slips of each link of one receiver. The links are judged together, since they share its clock."""
    shared = shared_steps([link.samples.tags for link in links], [np.diff(link.receiver_clock) for link in links])
    found = [
        find_slips(
            link.samples.receive_time,
            link.samples.residuals - link.samples.residuals[:, :1],
            SPEED_OF_LIGHT / link.frequencies,
            link.samples.lost_lock,
            steps - np.diff(link.samples.transmitter_clock),
            settings.slip_threshold,
        )
        for link, steps in zip(links, shared, strict=True)
    ]
    return _without_burns(links, found)


def _without_burns(links: Sequence[ClearLink], found: list[Slips]) -> list[Slips]:
    """Drops unflagged steps that are alike on both carriers and fall on several links at once: the receiver moved."""
    alike = [~slips.flagged & (np.abs(slips.size[0] - slips.size[1]) < _ALIKE) for slips in found]
    tags = [link.samples.tags[slips.index].round(3) for link, slips in zip(links, found, strict=True)]
    counts = Counter(tag for own, chosen in zip(tags, alike, strict=True) for tag in own[chosen])
    kept = (~(a & (np.array([counts[tag] for tag in own]) >= FEWEST_LINKS)) for own, a in zip(tags, alike, strict=True))
    return [Slips(one.index[k], one.size[:, k], one.flagged[k]) for one, k in zip(found, kept, strict=True)]
