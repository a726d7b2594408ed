"""The conditions to run next."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from twin.advice.advice import Advice
from twin.advice.allowed_conditions import AllowedConditions
from twin.advice.explanations import (
    NEAR_LIMIT,
    advice_warnings,
    choice_in_words,
    law_figures,
    limits_in_words,
    next_edge_figures,
    saving_figures,
    why_unknown,
)
from twin.advice.objective import AdviceObjective
from twin.economics.interval import interval_at
from twin.learning.calibration import calibrate_operation
from twin.learning.cell_fit import CellFit, fit_cell
from twin.learning.learned_law import DEPTH, FEED, SPEED
from twin.learning.life_fit import DISTINCT, LifeFit, distinct_speed
from twin.model.cell import Cell
from twin.model.operation import Bounds, Choice, Operation
from twin.tracking.machine_state import MachineState

FIRST_TRIAL = 0.20  # the most that the first trial moves the speed
# Speeds near the best teach little of x, so early trials are stretched: slower ones a little, faster ones more,
# since those end sooner and spoil the cost of fewer pieces.
WIDE_TRIAL_EDGES, TRIAL_STRETCH = 30, (1.2, 2.2)
TRIAL_STANDS_EDGES = 20  # in advise mode, before another is offered

ONE_SPEED = "one speed cannot show how life falls with speed"

# By mode. Where a person must approve, a change has to be worth more.
LEAST_GAIN = {"auto": 0.0005, "advise": 0.002}  # of the cost that depends on the conditions
LEAST_TRIAL = {"auto": 1, "advise": 2}  # in distinct steps


class Proposal(NamedTuple):
    choice: Choice
    reason: str
    trial: bool = False


class PriorDecision(NamedTuple):
    """What a person has said of earlier advice."""

    ruled_on: Advice | None = None
    rejected: bool = False
    wants_no_trial: bool = False


NO_DECISION = PriorDecision()


def _apart(first: Choice, second: Choice) -> float:
    return max(abs(math.log(a / b)) for a, b in zip(first.conditions, second.conditions, strict=True))


class Advisor:
    """Advises one operation that has had an edge change."""

    def __init__(
        self,
        cell: Cell,
        op: Operation,
        states: Mapping[str, MachineState],
        standing: PriorDecision = NO_DECISION,
        fits: CellFit | None = None,
    ) -> None:
        """`fits` is the result of the learning step. Without it, that step is taken here."""
        self.op, self._states, self._standing = op, states, standing
        self.tracker = tracker = states[op.machine].trackers[op.name]
        self.fit = (fit_cell(cell, states, [op.name]) if fits is None else fits).get(op.name)
        self.cell = calibrate_operation(cell, op, tracker, self.fit)
        self.allowed = AllowedConditions(self.cell, op, tracker.edges, self.fit)

    def advise(self) -> Advice:
        if not self.fit:
            return self._advice(Proposal(self.allowed.nearest, why_unknown(self.op, self.tracker.edges, self.allowed)))
        fit, objective = self.fit, AdviceObjective(self.cell, self.op.name, self.allowed, self._states)
        best = self.allowed.best(objective.score(), stepped=True)
        trusted = self._trusted(fit)
        sure = (
            best
            if trusted.within(self.allowed.box).clip(best) == best
            else self.allowed.best(objective.score(), trusted, True)
        )
        pick = (None if fit.varied[SPEED] else self._first_trial(fit, best)) or self._next(fit, objective, best, sure)

        figures = next_edge_figures(fit, objective, pick.choice, pick.trial)
        if fit.varied[SPEED]:
            figures |= saving_figures(fit, objective, self.allowed.running, sure) | law_figures(
                fit, objective, pick.choice, sure
            )
            figures |= {"best_speed_m_min": best.speed_m_min, "mei": interval_at(objective.model, objective.op, sure)}
        warnings = [*objective.warnings, *advice_warnings(fit, self.tracker, self.allowed, figures.get("x"))]
        return self._advice(pick, warnings, **figures)

    def _trusted(self, fit: LifeFit) -> Bounds:
        """A condition whose effect on life is unknown stays as it is, unless trials may find that out."""
        trials = self.cell.advice.trials
        free = fit.varied[SPEED], *(trials or fit.varied[i] or fit.believed[i] for i in (FEED, DEPTH)), True
        sides = (zip(free, side, self.allowed.nearest, strict=True) for side in fit.trusted)
        return Bounds(*(Choice(*(end if moves else now for moves, end, now in side)) for side in sides))

    def _first_trial(self, fit: LifeFit, guess: Choice) -> Proposal | None:
        tried = next(edge for edge in reversed(fit.edges) if edge.reason == "worn").last_speed_m_min
        broke_at = [edge.last_speed_m_min / tried - 1 for edge in fit.edges if edge.reason == "broken"]
        step = guess.speed_m_min / tried - 1
        step = math.copysign(min(max(abs(step), FIRST_TRIAL / 2), FIRST_TRIAL), step)
        for target in (tried * (1 + step), tried * (1 - step)) if self.cell.advice.trials else ():
            choice = self.allowed.toward(self.allowed.nearest._replace(speed_m_min=tried), target)
            move, least = choice.speed_m_min / tried - 1, 1.2 * distinct_speed(self.op)
            if abs(move) > least and sum(one * move > 0 and abs(one) > least for one in broke_at) < 2:
                why = f"Edges have worn out only at {tried:.0f} m/min, and {ONE_SPEED}."
                return self._trial(choice, why + " Run one edge{} to find out.")
        return None

    def _trial(self, choice: Choice, words: str) -> Proposal:
        """Its edge is run to the end, unless the finish would then break a limit."""
        whole = choice._replace(wear_limit_mm=self.op.today.wear_limit_mm)
        if self.allowed.allows(whole):
            return Proposal(whole, words.format(f" to its end at {choice_in_words(self.op, choice)}"), True)
        return Proposal(choice, words.format(f" at {choice_in_words(self.op, choice)}, and measure its wear,"), True)

    def _next(self, fit: LifeFit, objective: AdviceObjective, best: Choice, sure: Choice) -> Proposal:
        allowed, mode = self.allowed, self.cell.mode
        near = f"The {objective.word} speed looks to be near {best.speed_m_min:.0f} m/min"
        pick = Proposal(sure, f"{choice_in_words(self.op, sure)} is the {objective.word} way to run.")
        if not fit.varied[SPEED]:
            why = f"{ONE_SPEED.capitalize()}: allow trials and a wider range, or run another yourself."
            pick = Proposal(sure, f"{why} Until then run {choice_in_words(self.op, sure)}.")
        elif sure != best:
            pick = Proposal(sure, f"{near}; {choice_in_words(self.op, sure)} is as far as the edges seen justify.")
        elif held := limits_in_words(allowed, sure):
            pick = Proposal(sure, f"{choice_in_words(self.op, sure)} is the {objective.word} way to run within {held}.")

        if self.cell.advice.trials and not self._standing.wants_no_trial and fit.varied[SPEED] and sure == best:
            # Thompson sampling: run what is best under one of the laws that the edges still allow.
            [law] = fit.draws(1, np.random.default_rng(self._seed))
            probe = allowed.best(objective.score(law), self._trusted(fit))
            if fit.edges_explored < WIDE_TRIAL_EDGES:
                ratio = probe.speed_m_min / sure.speed_m_min
                probe = allowed.toward(probe, sure.speed_m_min * ratio ** TRIAL_STRETCH[ratio > 1], self._trusted(fit))
            if _apart(probe, sure) > LEAST_TRIAL[mode] * distinct_speed(self.op):
                pick = self._trial(probe, near + ". Run one edge{} to make sure.")

        # The wear limit is not reported back, so it takes no part in whether to stay.
        staying = allowed.running._replace(wear_limit_mm=sure.wear_limit_mm)
        may_stay = fit.varied[SPEED] and fit.trusts(staying.speed_m_min) and allowed.allows(staying)
        if may_stay and not pick.trial and objective.gain(staying, sure) < LEAST_GAIN[mode]:
            held = limits_in_words(allowed, sure)
            why = f"it is the {objective.word} within {held}" if held else "no change would gain enough"
            return Proposal(staying, f"Stay at {choice_in_words(self.op, staying)}: {why}.")
        return self._as_decided(pick, fit) or pick

    @property
    def _seed(self) -> int:
        """A person who has let a trial pass is not offered another at every edge."""
        edges = self.tracker.edges
        if self.cell.mode == "auto":
            return self.tracker.changes
        same = next(
            (i for i, edge in enumerate(reversed(edges)) if edge.conditions != edges[-1].conditions), len(edges)
        )
        return self.tracker.changes - (same - 1) % TRIAL_STANDS_EDGES

    def _as_decided(self, pick: Proposal, fit: LifeFit) -> Proposal | None:
        """Nearly what a person has ruled on is put in the same figures, so that the ruling stands."""
        if not (old := self._standing.ruled_on) or old.trial != pick.trial:
            return None
        now = pick.choice
        choice = Choice(old.speed_m_min, old.feed_mm or now.feed_mm, old.depth_mm or now.depth_mm, now.wear_limit_mm)
        near = DISTINCT * (2 if self._standing.rejected else 1)
        if _apart(choice, now) > near or not self.allowed.allows(choice) or not fit.trusts(choice.speed_m_min):
            return None
        return pick._replace(
            choice=choice, reason=pick.reason.replace(choice_in_words(self.op, now), choice_in_words(self.op, choice))
        )

    def _advice(self, pick: Proposal, warnings: list[str] | None = None, **figures: Any) -> Advice:
        op, allowed, (choice, reason, trial) = self.op, self.allowed, pick
        if op.ranges.low == op.ranges.high:
            reason = f"The cell file has no speed_range_m_min, so it allows only {op.speed_m_min:g} m/min."
        after = f" after {pieces} pieces," if (pieces := figures.get("change_after_pieces")) else ""
        if choice.wear_limit_mm < op.today.wear_limit_mm:
            reason += f" Change the edge{after} at {choice.wear_limit_mm:g} mm of wear, to hold size and finish."
        elif after:
            reason += f" Change the edge{after} before it breaks."
        if allowed.as_reported:
            reason += (
                f" This is for the reported feed {choice.feed_mm:g} and depth {choice.depth_mm:g} mm,"
                " which are not the cell file's: correct the file."
            )
        if broken := allowed.broken(choice):
            reason = (
                f"No conditions keep the cell file's limits ({', '.join(broken)}); `twin check` tells which to loosen."
            )
        return Advice(
            operation=op.name,
            edges=self.tracker.changes,
            speed_m_min=choice.speed_m_min,
            feed_mm=None if "feed_mm" in allowed.as_reported else choice.feed_mm,
            depth_mm=None if "depth_mm" in allowed.as_reported else choice.depth_mm,
            wear_limit_mm=op.wear_limit_mm and choice.wear_limit_mm,
            trial=trial,
            change=choice.conditions != allowed.running.conditions,
            reason=reason,
            warnings=tuple(warnings or ()),
            binding=tuple(allowed.limits.binding(choice, NEAR_LIMIT)),
            broken_limits=tuple(broken),
            **figures,
        )
