"""Fits the numbers of the error budget, or takes its terms and rules out in turn.

python -m benchmarks.fit_budget [--events N] [--rounds N] [--mission FILE...] [--ablate] [--jobs N]

The events are the honesty benchmark's tuning seeds, and one in ten has turbulence or a front. With --mission, the
simulated receivers get the SNR and the ripple of the occultations in those files.

An event costs its mean log loss, which rewards small errors and true error bars, and `MISLEADING_COST` more if it
misleads. Each round tries every number at `STEP` times and at 1/`STEP` of its value, and keeps a change that lowers the
cost by more than two standard errors. The result is printed as a table for a settings file.
"""

import argparse
import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

import limbstream
from benchmarks.asymmetric_events import asymmetric_event
from benchmarks.honesty import BENDING, SIGMAS, departures, faults, mean_log_loss
from benchmarks.rough_events import EVENTS_PER_SCENE, rough_event
from benchmarks.signal_spectra import receiver_like
from limbstream.core.bending import amplitude
from limbstream.core.error_budget import FittedNumbers, UncertaintySettings
from limbstream.core.numerics.arrays import Array
from limbstream.core.retrieval import chains, retrieve
from limbstream.core.settings import Settings
from limbstream.core.uncertainty import random_terms, systematic_terms
from limbstream.simulator.receiver.tracking import Receiver

STEP, MISLEADING_COST = 1.5, 5.0
SIGNAL_STAGES = ("condition", "measure_noise", "estimate_drift", "l1_bending", "l2_penalty", "l2_bending")
"""No fitted number reaches these stages, so each event goes through them once."""
TERM_OF = {
    "scintillation_scale": "scintillation",
    "gap_scale": "bridged_gap",
    "smoothed_snr_scale": "smoothed_snr",
    "multipath_share": "multipath",
    "scattering_scale": "horizontal_structure",
    "focusing_scale": "horizontal_structure",
    "strongest_front": "horizontal_structure",
}
"""The numbers that only scale a term, and so need no trial on an event that lacks it."""


@dataclass(frozen=True)
class Variant:
    """One change to the error budget."""

    name: str
    fitted: FittedNumbers
    term: str | None = None
    """The only term that the change touches, if there is one."""
    without_term: bool = False
    without_oxygen: bool = False

    def applied(self) -> AbstractContextManager[Any]:
        """Takes out what no setting can."""
        if self.without_oxygen:
            return mock.patch.object(amplitude, "oxygen_optical_depth", lambda impact, *_: np.zeros(len(impact)))
        if not self.without_term:
            return nullcontext()
        lists = (random_terms, "DISTURBANCES"), (random_terms, "METHODS"), (systematic_terms, "APPARENT")
        module, name = next(pair for pair in lists if any(term.__name__ == self.term for term in getattr(*pair)))
        return mock.patch.object(module, name, [term for term in getattr(module, name) if term.__name__ != self.term])


def once(stage: Callable[..., Any]) -> Callable[..., Any]:
    """A stage that gives its first result ever after."""
    results = []

    def remembered(*arguments: Any) -> Any:
        if not results:
            results.append(stage(*arguments))
        return results[0]

    return remembered


def outcomes(variants: list[Variant], receivers: list[Receiver], seed: int) -> Array:
    """(variants, 3): an event's cost, whether it misleads, and how many of its bending levels lie beyond 4σ."""
    if seed % EVENTS_PER_SCENE == 0:
        occultation, _, truth = asymmetric_event(seed // EVENTS_PER_SCENE)
    else:
        occultation, _, truth, _ = rough_event(seed, receivers[seed % len(receivers)] if receivers else None)
    remembered = {name: once(getattr(chains, name)) for name in SIGNAL_STAGES}
    rows: list[tuple[float, bool, int]] = []
    budget: dict[str, Array] = {}
    for variant in variants:
        if variant.term is not None and not np.any(budget.get(variant.term, 0)):
            rows.append(rows[0])
            continue
        stages = {"condition": remembered["condition"]} if variant.without_oxygen else remembered
        with variant.applied(), mock.patch.multiple(chains, **stages):
            profile = retrieve(occultation, None, Settings(uncertainty=UncertaintySettings(fitted=variant.fitted)))
        if not rows and profile.bending:
            budget = profile.bending.bending_angle.budget or {}
        misleads, bending = any(faults(profile, truth)), departures(profile, truth, BENDING)
        beyond = np.count_nonzero(bending.least_error > SIGMAS * bending.total)
        rows.append((mean_log_loss(profile, truth) + MISLEADING_COST * misleads, misleads, beyond))
    return np.array(rows, float)


def compare(variants: list[Variant], receivers: list[Receiver], events: int, jobs: int) -> tuple[Array, Array]:
    """Prints each variant against the first, and returns the mean change of the cost with its standard error."""
    with ProcessPoolExecutor(jobs) as pool:
        each = pool.map(partial(outcomes, variants, receivers), range(events), chunksize=EVENTS_PER_SCENE)
        found = np.array(list(each))
    change = np.nan_to_num(found[:, :, 0] - found[:, :1, 0])  # a rejected event has no cost
    mean, error = change.mean(axis=0), change.std(axis=0) / np.sqrt(events)
    print(f"{'':44}{'cost':>16}{'mislead':>9}{'levels beyond 4σ':>18}")
    for index, variant in enumerate(variants):
        misleading, beyond = found[:, index, 1:].sum(axis=0)
        print(f"{variant.name:44}{mean[index]:+8.4f} ±{error[index]:6.4f}{misleading:9.0f}{beyond:18.0f}", flush=True)
    return mean, error


def ablations(fitted: FittedNumbers) -> list[Variant]:
    """The whole budget, and then the budget without each measured term and each rule."""
    names = [term.__name__ for term in (*random_terms.DISTURBANCES, *random_terms.METHODS, *systematic_terms.APPARENT)]
    return [
        Variant("the whole budget", fitted),
        *(Variant(f"without {name}", fitted, name, without_term=True) for name in names),
        Variant("without dividing out oxygen", fitted, without_oxygen=True),
        Variant("without faults of the amplitude", replace(fitted, amplitude_odds=0.0)),
        Variant("without the amplitude's evidence", replace(fitted, amplitude_ripple=10.0)),
        Variant("without a quiet ionosphere's waves", replace(fitted, quiet_irregularities=0.0)),
        Variant("without the floor of wave optics", replace(fitted, wave_optics_floor=0.0)),
    ]


def fit_round(fitted: FittedNumbers, receivers: list[Receiver], events: int, jobs: int) -> FittedNumbers:
    """Moves each number by a step where that surely lowers the cost."""
    trials = [(name, value * factor) for name, value in asdict(fitted).items() for factor in (1 / STEP, STEP)]
    variants = [Variant(f"{n} = {v:.3g}", replace(fitted, **{n: v}), TERM_OF.get(n)) for n, v in trials]
    mean, error = compare([Variant("as it is", fitted), *variants], receivers, events, jobs)
    better = sorted(np.flatnonzero(mean < -2 * error), key=lambda index: -mean[index])
    return replace(fitted, **dict(trials[index - 1] for index in better))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--events", type=int, default=300)
    parser.add_argument("--rounds", type=int, default=3, help="the fit ends sooner when no number moves")
    parser.add_argument("--mission", type=Path, nargs="+", default=[], metavar="FILE", help="files of occultations")
    parser.add_argument("--ablate", action="store_true", help="take each term and rule out, and fit nothing")
    parser.add_argument("--jobs", type=int, default=os.cpu_count() or 1)
    arguments = parser.parse_args()
    if min(arguments.events, arguments.rounds, arguments.jobs) < 1:
        parser.error("--events, --rounds and --jobs must be positive")
    receivers = [receiver_like(occultation) for occultation in limbstream.read(*arguments.mission).occultations]
    if arguments.mission and not receivers:
        parser.error("the files of --mission hold no occultation")
    fitted, sample = FittedNumbers(), (receivers, arguments.events, arguments.jobs)
    if arguments.ablate:
        compare(ablations(fitted), *sample)
        return
    for _ in range(arguments.rounds):
        fitted, before = fit_round(fitted, *sample), fitted
        if fitted == before:
            break
    print("\n[retrieval.uncertainty.fitted]", *(f"{name} = {v:.3g}" for name, v in asdict(fitted).items()), sep="\n")


if __name__ == "__main__":
    main()
