"""Whether existence and covariance can be believed, on random scenarios whose truth is drawn from the prior.

Environment variables narrow it, to look at one case again:

    CALIBRATION_SCENARIOS=17,40-47 CALIBRATION_FILTERS=pmbm CALIBRATION_WORKERS=1 scripts/reproduce calibration

Scenarios 0 to 199 have detections, and those from 10,000 have frames. With one scenario, it lists each seed and writes
the worst as a scenario file. CALIBRATION_SEEDS=24 halves the intervals of existence, whose middle bins hold few tracks.
CALIBRATION_SKIPPED_SEEDS=100 gives a second, independent sample.
"""

import json
import math
import multiprocessing
import os
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from random_frames import random_frame_scenario
from random_scenarios import SINGLE_TARGET, fixes_a_position, kind_of, load, random_scenario
from sections import table

from experiments.common import output, percent
from experiments.real_tracks import Tracks, judge_many, judge_one
from fusion.arrays import Floats
from fusion.motion import linear_models
from fusion.parameters import keys_of
from fusion.prior import Prior
from fusion.statistics import Interval, t_factor
from nodes.ticks import PER_SECOND
from testbed.errors import silenced
from testbed.hosting.ray_session import usable_cpus
from testbed.runs.finished import FinishedRun
from testbed.runs.running import simulate
from testbed.scenario.catalogue import FILTERS
from testbed.sensor_suite import reports_detections
from testbed.tables.writer import Columns

ON_DETECTIONS = (*SINGLE_TARGET, "multi-bernoulli", "pmbm", "gnn")
ON_FRAMES, FIRST_WITH_FRAMES = ("bernoulli-particle", "jump-markov", "multi-bernoulli"), 10_000
EDGES = np.array([0.01, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.99, 1])  # of the bins of existence
# Every scenario gets the first number of seeds, which alone count towards existence. While its NEES is in doubt it
# gets as many again, up to the second: in one run errors are so correlated that they are nearly one sample.
SEEDS, MOST_SEEDS = int(os.environ.get("CALIBRATION_SEEDS", 6)), 48
_SKIPPED_SEEDS = int(os.environ.get("CALIBRATION_SKIPPED_SEEDS", 0))
_FACTOR = 2  # by which the NEES may differ from its ideal
_REPORT_ABOVE = 1e-4  # far below the first bin, so that nearly every detected target has some track to belong to
_UNTRACKED = 0.01  # the expected number of detected targets that still have none
_LISTED = 10


class Tally(NamedTuple):
    """Sums over the readouts of one run. Stacked, they have a first axis for the run."""

    tracks: Floats  # in each bin
    stated: Floats
    real: Floats
    nees: Any  # over the declared tracks, as a multiple of the ideal
    weight: Any

    @classmethod
    def stack(cls, tallies: Iterable["Tally"]) -> "Tally":
        return cls(*map(np.array, zip(*tallies, strict=True)))


class Outcome(NamedTuple):
    """Of one filter on one scenario."""

    number: int
    runs: Tally

    @property
    def nees(self) -> Interval:
        return ratio_interval(self.runs.nees, self.runs.weight)

    @property
    def misfit(self) -> float:
        """The factor by which the NEES is off, either way. NaN if no track was declared."""
        value = self.nees.value
        return max(value, 1 / value) if value else math.inf

    @property
    def worst_run(self) -> int:
        return int((self.runs.nees - self.runs.weight).argmax())

    @property
    def excess(self) -> float:
        """Tracks stated beyond those that are real, in a run."""
        return float((self.runs.stated - self.runs.real).sum(axis=1).mean())


def ratio_interval(sums: Floats, counts: Floats) -> Interval:
    """The pooled mean of independent groups, whose members may be correlated, with its 95% interval (delta method)."""
    sums, counts = sums[counts > 0], counts[counts > 0]
    groups, value = len(sums), float(sums.sum() / counts.sum()) if len(sums) else math.nan
    if groups < 2:
        return Interval(value, math.nan, math.nan)
    error = math.sqrt(((sums - value * counts) ** 2).sum() * groups / (groups - 1)) / counts.sum()
    half = float(t_factor(groups, 0.95) * error)
    return Interval(value, value - half, value + half)


def scenario_of(number: int, seed: int = 1, name: str = "multi-bernoulli") -> dict[str, Any]:
    return (random_scenario if number < FIRST_WITH_FRAMES else random_frame_scenario)(number, seed, [name])


def document_for(name: str, number: int, seed: int) -> dict[str, Any]:
    document = scenario_of(number, _SKIPPED_SEEDS + seed, name)
    if "report_above" in keys_of(FILTERS[name]):
        document["strategies"][name]["report_above"] = _REPORT_ABOVE
    return document


def tally(document: dict[str, Any]) -> Tally:
    """Run a scenario that has one strategy, and judge each of its tracks at each readout."""
    with silenced():
        scenario = load(document)
        run = simulate(scenario, None)
    estimates, truth, axes = run.table("estimates"), run.table("truth"), scenario.state_layout.axes
    tracks, positions = _tracks(estimates, axes), np.column_stack([truth[axis] for axis in axes])
    first_detected = _first_detections(run)
    is_detected = truth["time"] >= np.array([first_detected.get(name, math.inf) for name in truth["target"]])
    expected = _UNTRACKED
    if not all(map(reports_detections, scenario.suite.models.values())):  # a frame may always have shown a target
        is_detected[:], expected = True, 2 * scenario.prior.births_per_period
    untracked = math.log(expected) + _anywhere(scenario.prior, document["duration"]).offsets(positions)[1][0]

    judged = np.zeros((3, len(tracks.existence)))
    for time in np.unique(estimates["time"]):
        rows, present = estimates["time"] == time, truth["time"] == time
        own = Tracks(*(each[rows] for each in tracks))
        if scenario.prior.birth_rate is None:
            judged[:, rows] = judge_one(own, positions[present])
        else:
            judged[:, rows] = judge_many(own, positions[present & is_detected], untracked[present & is_detected])
    (real, nees, weight), declared = judged, estimates["declared"].astype(bool)
    binned = (np.histogram(tracks.existence, EDGES, weights=each)[0] for each in (None, tracks.existence, real))
    return Tally(*binned, nees[declared].sum() / len(axes), weight[declared].sum())


def _tracks(estimates: Columns, axes: Sequence[str]) -> Tracks:
    stds = np.column_stack([estimates[f"{axis}_std"] for axis in axes])
    covariances = stds[:, :, None] * stds[:, None]
    for a, b in combinations(range(len(axes)), 2):
        covariances[:, [a, b], [b, a]] *= np.nan_to_num(estimates[f"{axes[a]}{axes[b]}_correlation"])[:, None]
    return Tracks(estimates["existence"], np.column_stack([estimates[axis] for axis in axes]), covariances)


def _first_detections(run: FinishedRun) -> dict[str, float]:
    """The time of each target's first detection, which the simulation knows and no table gives."""
    assert run._truth is not None
    first: dict[str, float] = {}
    for outcome in run._logs[0].outcomes or ():
        for flags in outcome.detected.values():
            for path in outcome.paths[flags] if flags is not None else ():
                first.setdefault(run._truth.paths[path].name, outcome.tick / PER_SECOND)
    return first


def _anywhere(prior: Prior, duration: float) -> Tracks:
    """A density that covers wherever a target may get to."""
    birth, position = prior.birth, prior.layout.position
    travel = (birth.velocity.centre @ birth.velocity.centre + birth.velocity.standard_deviation**2) * duration**2
    noise = linear_models(prior.motion)[0].transition(duration)[1]
    covariance = (birth.covariance + noise)[position, position] + np.diag(travel)
    return Tracks(np.ones(1), birth.position.centre[None], covariance[None])


def measure(name: str, number: int) -> Outcome | None:
    """None for `gnn` on Doppler alone, which it refuses."""
    if name == "gnn" and set(map(kind_of, scenario_of(number)["sensors"])) == {"doppler"}:
        return None
    tallies = []
    for seed in range(1, max(SEEDS, MOST_SEEDS) + 1):
        try:
            tallies.append(tally(document_for(name, number, seed)))
        except Exception as error:
            error.add_note(f"It was {name} on scenario {number} with seed {seed}.")
            raise
        if seed % SEEDS == 0 and _is_settled(Tally.stack(tallies)):
            break
    return Outcome(number, Tally.stack(tallies))


def _is_settled(runs: Tally) -> bool:
    """A low NEES is not: a track with a small chance of being far away has one until that chance comes up."""
    value, low, high = ratio_interval(runs.nees, runs.weight)
    is_hopeless = value * len(runs.nees) > _FACTOR * MOST_SEEDS
    return (low >= 1 / _FACTOR and high <= _FACTOR) or low > _FACTOR or is_hopeless


def reliability(outcomes: Sequence[Outcome]) -> Iterator[dict[str, Any]]:
    """For each bin that has tracks. The interval takes each scenario, with all its runs, as one sample."""
    sums = Tally.stack(Tally(*(field[:SEEDS].sum(axis=0) for field in each.runs)) for each in outcomes)
    for index in np.flatnonzero(sums.tracks.sum(axis=0)):
        tracks, stated, real = (each[:, index] for each in sums[:3])
        gap = ratio_interval(real - stated, tracks)
        yield {
            "Existence": f"{EDGES[index]:g} to {EDGES[index + 1]:g}",
            "Tracks": int(tracks.sum()),
            "Scenarios": int(np.count_nonzero(tracks)),
            "Stated": round(stated.sum() / tracks.sum(), 3),
            "Real": round(real.sum() / tracks.sum(), 3),
            "Real less stated": round(gap.value, 3),
            "95% interval, ±": round(gap.high - gap.value, 3),
        }


def _is_fixing(number: int) -> bool:
    return number < FIRST_WITH_FRAMES and fixes_a_position(scenario_of(number))


def _summary(name: str, outcomes: Sequence[Outcome]) -> dict[str, Any]:
    worst = max(reliability(outcomes), key=lambda row: abs(row["Real less stated"]), default={})
    ratios = np.array([each.nees.value for each in outcomes if each.runs.weight.any()])
    row = {"Filter": f"`{name}`", "Runs": sum(len(each.runs.nees) for each in outcomes)}
    first_nees, first_weight = np.hstack([(each.runs.nees[:SEEDS], each.runs.weight[:SEEDS]) for each in outcomes])
    fixing = [each for each in outcomes if each.runs.weight.any() and _is_fixing(each.number)]
    if len(ratios):
        row |= {
            "Worst bin of existence": worst["Existence"],
            "Real less stated": f"{worst['Real less stated']:+.3f} ± {worst['95% interval, ±']:.3f}",
            "Scenarios with tracks": len(ratios),
            "NEES within a factor of 2": percent((ratios >= 1 / _FACTOR) & (ratios <= _FACTOR)),
            **(
                {"Where a sensor fixes a position": percent([each.misfit <= _FACTOR for each in fixing])}
                if fixing
                else {}
            ),
            "Too high": percent(ratios > _FACTOR),
            "Too low": percent(ratios < 1 / _FACTOR),
            "Median NEES over ideal": float(np.median(ratios)),
            "Runs over 10 times ideal": percent(first_nees[first_weight > 0] > 10 * first_weight[first_weight > 0]),
        }
    return row


def _worst(name: str, outcomes: Sequence[Outcome]) -> list[dict[str, Any]]:
    """Those whose NEES is furthest off, and then the few whose existence is."""
    misfits = sorted((each for each in outcomes if each.misfit > _FACTOR), key=lambda each: -each.misfit)[:_LISTED]
    by_existence = sorted(outcomes, key=lambda each: -abs(each.excess))[: _LISTED // 3]
    return [
        {
            "Scenario": str(each.number),
            "Seeds": len(each.runs.nees),
            "NEES over ideal": each.nees.value,
            "Worst seed": each.worst_run + 1,
            "Without it": ratio_interval(*(np.delete(sums, each.worst_run) for sums in each.runs[3:])).value,
            "Tracks stated less real, in a run": each.excess,
            "Description": scenario_of(each.number, name=name)["description"],
        }
        for each in {each.number: each for each in misfits + by_existence}.values()
    ]


def _list_seeds(name: str, outcome: Outcome) -> None:
    table(
        [
            {"Seed": seed, "Stated": stated.sum(), "Real": real.sum(), "NEES over ideal": nees / (weight or math.nan)}
            for seed, (_, stated, real, nees, weight) in enumerate(zip(*outcome.runs, strict=True), 1)
        ]
    )
    seed = outcome.worst_run + 1
    path = output(f"calibration-{name}-{outcome.number}-{seed}.yaml")
    path.write_text(json.dumps(document_for(name, outcome.number, seed), indent=1))
    print(f"The worst seed: testbed run {path}\n")


def _numbers(text: str) -> list[int]:
    spans = [[int(end) for end in part.split("-")] for part in text.split(",")]
    return [number for span in spans for number in range(span[0], span[-1] + 1)]


def calibration() -> None:
    _calibrate("0-199", ON_DETECTIONS)


def on_frames() -> None:
    _calibrate(f"{FIRST_WITH_FRAMES}-{FIRST_WITH_FRAMES + 199}", ON_FRAMES)


def _calibrate(scenarios: str, filters: Sequence[str]) -> None:
    numbers = _numbers(os.environ.get("CALIBRATION_SCENARIOS", scenarios))
    names = os.environ.get("CALIBRATION_FILTERS", ",".join(filters))
    workers, summaries = int(os.environ.get("CALIBRATION_WORKERS", usable_cpus())), []
    os.environ.setdefault("NUMBA_NUM_THREADS", "1")  # for the workers, which have a core each
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        for name in names.split(","):
            outcomes = [each for each in pool.map(measure, [name] * len(numbers), numbers) if each is not None]
            if not outcomes:
                continue
            print(f"### {name}\n")
            table(list(reliability(outcomes)))
            table(_worst(name, outcomes))
            if len(numbers) == 1:
                _list_seeds(name, outcomes[0])
            summaries.append(_summary(name, outcomes))
    table(summaries)


if __name__ == "__main__":
    calibration()
