"""The residuals of one receiver's clear links, by which its orbit, clocks, antennas and time tags are checked."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from limbstream.core.geometry.auxiliaries import usual_step
from limbstream.core.numerics.arrays import Array, Indices, Mask
from limbstream.core.numerics.filters import MEDIAN_TO_SIGMA
from limbstream.core.signal.excess_phase.clear_links import ClearLink, LinkSamples, slips_of, troposphere_mapping
from limbstream.core.signal.excess_phase.settings import ExcessPhaseSettings
from limbstream.core.signal.excess_phase.slips import shared_steps, step_groups

_OUTLIER_SIGMAS = 5.0
_WEATHER_STEP, _MOST_NODES = 7200.0, 100  # s
_FEWEST_STEPS = 100
"""A fit needs this many steps from sample to sample, over all links."""


@dataclass(frozen=True)
class Residuals:
    """The residual of one link at each of its samples, and where its arcs begin."""

    link: ClearLink
    residual: Array
    """The ionosphere-free phase less all that is modelled and less the clock that the links share, m."""
    begins_arc: Mask
    """The phase's constant may have changed since the sample before: by a flag, a gap or a slip."""
    slip: Mask
    """A slip was found here, and the receiver had not flagged it."""


@dataclass(frozen=True)
class Survey:
    """The residuals of one receiver's links, and what a fit to them says about its antennas."""

    links: list[Residuals]
    offset: Array | None
    """The move of the antennas that would explain the residuals best, m, or None if there are too few steps.

    In orbit it is along the body's x, y and z, and it is only reported. On the ground it is Earth-fixed, is followed
    by the change of the zenith delay at times 2 hours apart, and has been applied.
    """


def continued(pieces: Sequence[ClearLink]) -> Iterator[ClearLink]:
    """Joins the pieces of one track that were modelled apart, wherever one begins with the last sample of another."""
    run: list[LinkSamples] = []
    for piece in pieces:
        samples = piece.samples
        if run and abs(run[-1].tags[-1] - samples.tags[0]) < 1e-6:
            last, first = run[-1][-1:], samples[:1]
            clock = samples.transmitter_clock + np.nan_to_num(last.transmitter_clock - first.transmitter_clock)
            samples = replace(
                samples, residuals=samples.residuals + (last.residuals - first.residuals), transmitter_clock=clock
            )[1:]
        elif run:
            yield replace(piece, samples=_concatenated(run))
            run = []
        run.append(samples)
    if run:
        yield replace(pieces[-1], samples=_concatenated(run))


def _concatenated(parts: list[LinkSamples]) -> LinkSamples:
    return LinkSamples(
        *(np.concatenate([getattr(p, column.name) for p in parts], axis=-1) for column in fields(LinkSamples))
    )


def survey(links: Sequence[ClearLink], settings: ExcessPhaseSettings) -> Survey:
    """Finds the arcs of links whose times count from one epoch, and takes out the clock that they share."""
    marks = []
    for link, slips in zip(links, slips_of(links, settings), strict=True):
        intervals, slip = np.diff(link.samples.tags), np.zeros(len(link.samples.tags), bool)
        slip[slips.index[~slips.flagged]] = True
        gap = np.append(True, intervals > 1.5 * np.maximum(usual_step(link.samples.tags), np.roll(intervals, 1)))
        gap[slips.index] = True
        marks.append((gap | link.samples.lost_lock, slip))
    values = [link.receiver_clock for link in links]
    first, last = min(link.samples.tags[0] for link in links), max(link.samples.tags[-1] for link in links)
    nodes = np.linspace(first, last, min(round((last - first) / _WEATHER_STEP) + 1, _MOST_NODES))
    designs = [_design(link, nodes if links[0].on_ground else nodes[:0]) for link in links]
    offset = _fitted_offset(
        links, designs, [_steps(value, begins) for value, (begins, _) in zip(values, marks, strict=True)]
    )
    if offset is not None and links[0].on_ground:
        values = [value - design @ offset for value, design in zip(values, designs, strict=True)]
    time, clock = _shared_clock(
        links, [_steps(value, begins) for value, (begins, _) in zip(values, marks, strict=True)]
    )
    found = []
    for link, value, (begins, slip) in zip(links, values, marks, strict=True):
        found.append(Residuals(link, value - np.interp(link.samples.tags, time, clock), begins, slip))
    return Survey(found, offset)


def _steps(values: Array, begins_arc: Mask) -> Array:
    return np.where(begins_arc[1:], np.nan, np.diff(values))


def _design(link: ClearLink, nodes: Array) -> Array:
    """The derivatives of a link's residual by the numbers of `Survey.offset`. The delay is linear between `nodes`."""
    samples = link.samples
    delays = [
        troposphere_mapping(samples.elevation) * np.interp(samples.tags, nodes, row) for row in np.eye(len(nodes))
    ]
    return np.vstack([-samples.sight, *delays]).T


def _group_means(group: Indices, values: Array, weights: Array) -> Array:
    return np.bincount(group, weights * np.nan_to_num(values)) / np.maximum(np.bincount(group, weights), 1e-30)


def _fitted_offset(links: Sequence[ClearLink], designs: list[Array], steps: list[Array]) -> Array | None:
    """Fits `Survey.offset` to the residuals' steps by least squares, with a free clock for each epoch.

    On the ground, the weights go with the squared sine of the elevation.
    """
    group, observed = step_groups([link.samples.tags for link in links]), np.concatenate(steps)
    design = np.concatenate([np.diff(one, axis=0) for one in designs])
    elevation = np.concatenate([link.samples.elevation[1:] for link in links])
    prior = np.sin(np.radians(elevation)) ** 2 if links[0].on_ground else np.ones(len(observed))
    weights, offset = prior * np.isfinite(observed), None
    for _ in range(3):
        if (shared := (weights > 0) & (np.bincount(group, weights > 0)[group] > 1)).sum() < _FEWEST_STEPS:
            return None
        table = np.column_stack([one - _group_means(group, one, weights)[group] for one in (*design.T, observed)])
        table *= np.sqrt(prior)[:, None]
        offset = np.linalg.lstsq(table[shared, :-1], table[shared, -1])[0]
        misfit = np.abs(table[:, -1] - table[:, :-1] @ offset)
        weights = prior * (misfit <= _OUTLIER_SIGMAS * MEDIAN_TO_SIGMA * np.median(misfit[shared]))
    return offset


def _shared_clock(links: Sequence[ClearLink], steps: list[Array]) -> tuple[Array, Array]:
    """The receiver's clock, m, at the tags of the links that have its commonest rate: the sum of their mean steps.

    Links that depart far from the median are left out of the mean, and low ones count less.
    """
    tags = [link.samples.tags for link in links]
    rates = np.round([usual_step(one) for one in tags], 3)
    usual = max(
        set(rates), key=lambda rate: sum(np.ptp(one) for one, own in zip(tags, rates, strict=True) if own == rate)
    )
    chosen = np.flatnonzero(rates == usual).tolist()
    tags, steps = [tags[n] for n in chosen], [steps[n] for n in chosen]
    group, values, ends = step_groups(tags), np.concatenate(steps), np.concatenate([one[1:] for one in tags])
    departure = np.abs(values - np.concatenate(shared_steps(tags, steps)))
    limit = _OUTLIER_SIGMAS * MEDIAN_TO_SIGMA * np.nanmedian(departure) if np.isfinite(departure).any() else 0.0
    sine = np.sin(np.radians(np.concatenate([links[n].samples.elevation[1:] for n in chosen])))
    is_step = np.isfinite(values) & (np.concatenate([np.diff(one) for one in tags]) < 1.5 * usual)
    weights = np.maximum(sine, 0.1) ** 2 * is_step * np.where(departure > limit, 1e-9, 1.0)
    time, index = np.unique(np.round(np.concatenate([ends, [one[0] for one in tags]]), 5), return_inverse=True)
    step = np.zeros(len(time))
    step[index[: len(ends)][is_step]] = _group_means(group, values, weights)[group][is_step]
    return time, np.cumsum(step)
