"""Chooses the conditions that an operation should run next: the best that are known, or a trial."""

import math
from collections.abc import Mapping
from itertools import takewhile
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

FIRST_TRIAL = 0.20  # the first trial moves the speed by at most this share, and by at least half of it
# Speeds near the best say little about x. So for this many edges after the speed was first varied, a trial's ratio to
# the best speed is raised to a power: (if slower, if faster). Fast trials end sooner and so affect fewer pieces.
WIDE_TRIAL_EDGES, TRIAL_STRETCH = 30, (1.2, 2.2)
TRIAL_STANDS_EDGES = 20  # in advise mode, the edges at unchanged conditions before another trial is drawn

ONE_SPEED = "one speed cannot show how life falls with speed"

# These depend on the mode, because a change that a person must approve has to be worth more.
LEAST_GAIN = {"auto": 0.0005, "advise": 0.002}  # the share of the variable cost that a change must save
LEAST_TRIAL = {"auto": 1, "advise": 2}  # a trial's least distance from the best, in multiples of `distinct_speed`


class Proposal(NamedTuple):
    choice: Choice
    reason: str
    trial: bool = False


class PriorDecision(NamedTuple):
    """The earlier advice that a person approved or rejected, and whether a rejection has suspended trials."""

    ruled_on: Advice | None = None
    rejected: bool = False
    wants_no_trial: bool = False


NO_DECISION = PriorDecision()


def _log_distance(first: Choice, second: Choice) -> float:
    """Return the largest difference between two choices in ln speed, ln feed or ln depth."""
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
        self.op, self._states, self._decision = op, states, standing
        self.tracker = tracker = states[op.machine].stations[op.name]
        self.fit = (fit_cell(cell, states, [op.name]) if fits is None else fits).get(op.name)
        self.cell = calibrate_operation(cell, op, tracker, self.fit)
        self.allowed = AllowedConditions(self.cell, op, tracker.edges, self.fit)

    def advise(self) -> Advice:
        if not self.fit:
            return self._advice(Proposal(self.allowed.nearest, why_unknown(self.op, self.tracker.edges, self.allowed)))
        fit, objective = self.fit, AdviceObjective(self.cell, self.op.name, self.allowed, self._states)
        best = trusted_best = self.allowed.best(objective.score(), stepped=True)
        trusted = self._trusted(fit)
        if trusted.within(self.allowed.box).clip(best) != best:
            trusted_best = self.allowed.best(objective.score(), trusted, stepped=True)
        first_trial = None if fit.varied[SPEED] else self._first_trial(fit, best)
        proposal = first_trial or self._propose(fit, objective, best, trusted_best)

        figures = next_edge_figures(fit, objective, proposal.choice, proposal.trial)
        if fit.varied[SPEED]:
            figures |= saving_figures(fit, objective, self.allowed.running, trusted_best)
            figures |= law_figures(fit, objective, proposal.choice, trusted_best)
            figures["best_speed_m_min"] = best.speed_m_min
            figures["mei"] = interval_at(objective.model, objective.op, trusted_best)
        warnings = [*objective.warnings, *advice_warnings(fit, self.tracker, self.allowed, figures.get("x"))]
        return self._advice(proposal, warnings, **figures)

    def _trusted(self, fit: LifeFit) -> Bounds:
        """Return the fit's trusted bounds, fixing any condition whose effect is unknown and is not open to trials."""
        trials = self.cell.advice.trials
        free = fit.varied[SPEED], *(trials or fit.varied[i] or fit.believed[i] for i in (FEED, DEPTH)), True
        sides = (zip(free, side, self.allowed.nearest, strict=True) for side in fit.trusted)
        return Bounds(*(Choice(*(end if moves else now for moves, end, now in side)) for side in sides))

    def _first_trial(self, fit: LifeFit, guess: Choice) -> Proposal | None:
        """Return a trial at a second speed, toward `guess` or else away from it, or None if neither is possible."""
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

    def _trial(self, choice: Choice, template: str) -> Proposal:
        """Return a trial of these conditions. Its edge runs until worn, unless the finish would then break a limit."""
        worn_out, words = choice._replace(wear_limit_mm=self.op.today.wear_limit_mm), choice_in_words(self.op, choice)
        if self.allowed.allows(worn_out):
            return Proposal(worn_out, template.format(f" to its end at {words}"), trial=True)
        return Proposal(choice, template.format(f" at {words}, and measure its wear,"), trial=True)

    def _propose(self, fit: LifeFit, objective: AdviceObjective, best: Choice, trusted_best: Choice) -> Proposal:
        """Propose the best trusted conditions, a trial near them, or to stay if a change would gain too little."""
        allowed, mode, adjective = self.allowed, self.cell.mode, objective.adjective
        words, limits = choice_in_words(self.op, trusted_best), limits_in_words(allowed, trusted_best)
        estimate = f"The {adjective} speed looks to be near {best.speed_m_min:.0f} m/min"
        may_try = self.cell.advice.trials and not self._decision.wants_no_trial
        if not fit.varied[SPEED]:
            why = f"{ONE_SPEED.capitalize()}: allow trials and a wider range, or run another yourself."
            proposal = Proposal(trusted_best, f"{why} Until then run {words}.")
        elif trusted_best != best:
            proposal = Proposal(trusted_best, f"{estimate}; {words} is as far as the edges seen justify.")
        elif may_try and (trial := self._draw_trial(fit, objective, best)):
            proposal = self._trial(trial, estimate + ". Run one edge{} to make sure.")
        else:
            within = f" within {limits}" if limits else ""
            proposal = Proposal(trusted_best, f"{words} is the {adjective} way to run{within}.")

        # The wear limit is not reported back, so it takes no part in whether to stay.
        staying = allowed.running._replace(wear_limit_mm=trusted_best.wear_limit_mm)
        may_stay = fit.varied[SPEED] and fit.trusts(staying.speed_m_min) and allowed.allows(staying)
        if may_stay and not proposal.trial and objective.gain(staying, trusted_best) < LEAST_GAIN[mode]:
            why = f"it is the {adjective} within {limits}" if limits else "no change would gain enough"
            return Proposal(staying, f"Stay at {choice_in_words(self.op, staying)}: {why}.")
        return self._as_decided(proposal, fit) or proposal

    def _draw_trial(self, fit: LifeFit, objective: AdviceObjective, best: Choice) -> Choice | None:
        """Return the optimum of a law drawn from the posterior (Thompson sampling), or None if it is near `best`."""
        [law], trusted = fit.draws(1, np.random.default_rng(self._seed)), self._trusted(fit)
        trial = self.allowed.best(objective.score(law), trusted)
        if fit.edges_explored < WIDE_TRIAL_EDGES:
            ratio = trial.speed_m_min / best.speed_m_min
            trial = self.allowed.toward(trial, best.speed_m_min * ratio ** TRIAL_STRETCH[ratio > 1], trusted)
        return trial if _log_distance(trial, best) > LEAST_TRIAL[self.cell.mode] * distinct_speed(self.op) else None

    @property
    def _seed(self) -> int:
        """The seed of the trial's draw. In advise mode it is held, so that an ignored trial is not drawn anew."""
        edges = self.tracker.edges
        if self.cell.mode == "auto":
            return self.tracker.changes
        unchanged = list(takewhile(lambda edge: edge.conditions == edges[-1].conditions, reversed(edges)))
        return self.tracker.changes - (len(unchanged) - 1) % TRIAL_STANDS_EDGES

    def _as_decided(self, proposal: Proposal, fit: LifeFit) -> Proposal | None:
        """Return the proposal with the conditions that a person has decided on, if close, so the decision holds."""
        if not (old := self._decision.ruled_on) or old.trial != proposal.trial:
            return None
        new = proposal.choice
        choice = Choice(old.speed_m_min, old.feed_mm or new.feed_mm, old.depth_mm or new.depth_mm, new.wear_limit_mm)
        near = DISTINCT * (2 if self._decision.rejected else 1)
        if _log_distance(choice, new) > near or not self.allowed.allows(choice) or not fit.trusts(choice.speed_m_min):
            return None
        reason = proposal.reason.replace(choice_in_words(self.op, new), choice_in_words(self.op, choice))
        return Proposal(choice, reason, proposal.trial)

    def _advice(self, proposal: Proposal, warnings: list[str] | None = None, **figures: Any) -> Advice:
        op, allowed, (choice, reason, trial) = self.op, self.allowed, proposal
        if op.ranges.low == op.ranges.high:
            reason = f"The cell file has no speed_range_m_min, so it allows only {op.speed_m_min:g} m/min."
        # `recommendation._as_before` finds the count by these words, to replace it with one already approved.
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
            keys = ", ".join(broken)
            reason = f"No conditions keep the cell file's limits ({keys}); `twin check` tells which to loosen."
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
