"""Simulates each case many times with common random numbers, and says how precise the differences are."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from twin.machining.kinematics import Numeric
from twin.simulation.counters import Totals
from twin.validation import InputError
from twin.whatif.case import Case, Horizon, Run, play
from twin.whatif.intervals import Estimator, columns
from twin.whatif.results import CaseResults

FIRST_ROUND, DEFAULT_MOST_REPLICATIONS = 10, 160
MOST_REPLICATIONS, MOST_RUNS, MOST_STEPS = 10_000, 100_000, 1e9
PRECISION_FIGURES = "cost_per_piece", "pieces_per_hour"

Player = Callable[[Sequence[Run]], Iterable[Totals]]  # simulates runs anywhere, and returns their counts in order


def play_in_process(runs: Sequence[Run]) -> Iterable[Totals]:
    return map(play, runs)


@dataclass
class Series:
    """The runs of one case, and what they counted."""

    case: Case
    horizon: Horizon
    hours_a_year: float
    redrawn: Sequence[Case] = ()  # the case with other inputs that fit the events
    keys: list[tuple[str, ...]] = field(default_factory=list)  # the names of a run's counts
    replications: list[Numeric] = field(default_factory=list)
    doubts: list[Numeric] = field(default_factory=list)  # the counts of the redrawn cases, two runs of each

    def figures(self, yardstick: Case) -> CaseResults:
        counted = dict(zip(self.keys, columns(self.replications, self.doubts), strict=True))
        return CaseResults(self.case.cell, counted, yardstick.cell, self.hours_a_year)

    @property
    def pieces(self) -> int:
        place = self.keys.index(("simulated",))
        return int(sum(counts[place] for counts in self.replications + self.doubts))


def affordable(series: Sequence[Series], least: int, most: int) -> int:
    """Return how many replications the limits allow, up to `most`. Raise InputError if that is under `least`."""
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
    """Return the widest half-interval of any change in cost or output, as a share of the baseline's figure."""
    estimator, before = Estimator(len(baseline.replications)), baseline.figures(baseline.case).named
    if not before or not all(afters := [one.figures(baseline.case).named for one in scenarios]):
        return np.inf
    with np.errstate(invalid="ignore"):
        changes = [(after[name] - before[name], before[name][0]) for after in afters for name in PRECISION_FIGURES]
        shares = [estimator.noise(change) / base for change, base in changes]
    return float(np.nan_to_num(shares, nan=np.inf, posinf=np.inf).max())


def replicate(series: Sequence[Series], count: int, seed: int, player: Player) -> None:
    """Bring each series up to `count` replications. The nth of every series has the same seed, wherever it runs."""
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
