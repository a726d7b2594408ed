"""Plays the cases with common random numbers, in rounds, until the differences are known well enough."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from twin.machining.kinematics import Numeric
from twin.simulation.counters import Totals
from twin.validation import InputError
from twin.whatif.case import Case, Horizon, Run, play
from twin.whatif.intervals import Estimator, columns
from twin.whatif.results import CaseResults

FIRST_ROUND, USUAL_MOST = 10, 160
MOST_REPLICATIONS, MOST_RUNS, MOST_STEPS = 10_000, 100_000, 1e9
WATCHED = "cost_per_piece", "pieces_per_hour"

Player = Callable[[Sequence[Run]], Iterable[Totals]]  # in the order given, wherever they are played


def play_in_process(runs: Sequence[Run]) -> Iterable[Totals]:
    return map(play, runs)


@dataclass
class Series:
    """The runs of one case."""

    case: Case
    horizon: Horizon
    hours_a_year: float
    redrawn: Sequence[Case] = ()  # the case with other inputs that the events allow
    keys: list[tuple[str, ...]] = field(default_factory=list)
    replications: list[Numeric] = field(default_factory=list)
    doubts: list[Numeric] = field(default_factory=list)

    def figures(self, yardstick: Case) -> CaseResults:
        counted = dict(zip(self.keys, columns(self.replications, self.doubts), strict=True))
        return CaseResults(self.case.cell, counted, yardstick.cell, self.hours_a_year)

    @property
    def pieces(self) -> int:
        place = self.keys.index(("simulated",))
        return int(sum(counts[place] for counts in self.replications + self.doubts))


def affordable(series: Sequence[Series], least: int, most: int) -> int:
    """The most replications within the limits, which must allow the least."""
    each = [one.case.steps(one.horizon.hours + 2 * one.horizon.warm_up_hours) for one in series]
    steps_left = MOST_STEPS - sum(2 * len(one.redrawn) * steps for one, steps in zip(series, each, strict=True))
    allowed = min(steps_left / sum(each), MOST_RUNS / len(series))
    if not allowed >= least:
        steps = MOST_STEPS - steps_left + least * sum(each)
        raise InputError(
            f"the study would take {least * len(series):,} runs and about {steps:.1e} steps (setups, edges and stops), "
            f"and the limits are {MOST_RUNS:,} and {MOST_STEPS:.0e}; "
            "lower --hours, --warm-up or --replications, or check the lives and batch sizes"
        )
    return int(min(most, allowed))


def precision_reached(baseline: Series, scenarios: Sequence[Series]) -> float:
    """The widest half interval of a change in cost or output, as a share of the baseline's figure."""
    samples, before = Estimator(len(baseline.replications)), baseline.figures(baseline.case).named
    if not before or not all(afters := [one.figures(baseline.case).named for one in scenarios]):
        return np.inf
    with np.errstate(invalid="ignore"):
        shares = [samples.noise(after[name] - before[name]) / before[name][0] for after in afters for name in WATCHED]
    return float(np.nan_to_num(shares, nan=np.inf, posinf=np.inf).max())


def replicate(series: Sequence[Series], count: int, seed: int, player: Player) -> None:
    """Bring each series up to this many replications. Those of one number share a seed, whoever plays them."""
    jobs = []
    for number in range(len(series[0].replications), count):
        jobs += [(one, one.replications, Run(one.case, one.horizon, seed * MOST_RUNS + number)) for one in series]
    for one in (one for one in series if not one.doubts):
        for number in range(2 * len(one.redrawn)):
            run = Run(one.redrawn[number // 2], one.horizon, seed * MOST_RUNS + number % 2)
            jobs.append((one, one.doubts, run))
    for (one, kept, _), totals in zip(jobs, player([run for *_, run in jobs]), strict=True):
        one.keys = one.keys or list(totals)
        kept.append(np.array([totals[key] for key in one.keys]))
