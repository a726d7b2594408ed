"""The speed to run next."""

import math
from collections.abc import Sequence
from statistics import median_low

from pydantic import BaseModel, ConfigDict

from twin.cell import Cell, Operation
from twin.economics.cost import PerPiece, cut_per_piece
from twin.economics.interval import EfficiencyInterval, efficiency_interval
from twin.edges import Edge
from twin.learning.posterior import Posterior, posterior
from twin.machining.taylor import TRUSTED_BEYOND, Taylor

FIRST_TRIAL = 0.20  # the most that the first trial moves the speed
DISTINCT = 0.04  # speeds, feeds or depths closer than this count as the same
NEGLIGIBLE = 0.0005  # a gain under this share of the speed-dependent cost is not worth a change


class Advice(BaseModel):
    """What cannot be known yet is None."""

    model_config = ConfigDict(frozen=True)

    operation: str
    edges: int
    speed_m_min: float
    feed_mm: float | None  # None if the speed is for a feed that the cell file does not vouch for
    trial: bool = False
    best_speed_m_min: float | None = None
    x: float | None = None
    x_interval: tuple[float, float] | None = None
    K: float | None = None
    mei: EfficiencyInterval | None = None
    saving_per_piece: float | None = None
    reason: str

    def law(self, op: Operation) -> Taylor | None:
        """The learned law, or the believed one until there is one."""
        if self.x is None or self.K is None:
            return op.life
        return (op.life or Taylor(x=self.x, K=self.K)).model_copy(update={"x": self.x, "K": self.K})


def _mean_speed(edge: Edge) -> float:
    return sum(at.speed_m_min * t for at, t in edge.stretches) / sum(t for _, t in edge.stretches)


def _clip(speed: float, low: float, high: float) -> float:
    return min(max(speed, low), high)


def _in_use(recent: Sequence[float], stated: float) -> float:
    """The feed or depth being run: the median of the last few edges, so that one slip does not count."""
    usual = median_low(recent)
    return stated if math.isclose(usual, stated, rel_tol=DISTINCT) else usual


class Advisor:
    """Advises one operation from its edges, of which there is at least one."""

    def __init__(self, cell: Cell, op: Operation, edges: Sequence[Edge]) -> None:
        self.cell, self.op, self.count = cell, op, len(edges)
        self.running = edges[-1].conditions.speed_m_min
        lived = [edge for edge in edges if edge.stretches]
        recent = [edge.conditions for edge in (lived or edges)[-3:]]
        self.at = op.conditions._replace(
            feed_mm=_in_use([at.feed_mm for at in recent], op.feed_mm),
            depth_mm=_in_use([at.depth_mm for at in recent], op.depth_mm),
        )
        low, high = op.speed_limits
        self.distinct = _clip((high / low - 1) / 3, DISTINCT / 4, DISTINCT) if high > low else DISTINCT
        self.edges = [edge for edge in lived if self._comparable(edge)]
        self.left_out = len(lived) - len(self.edges)
        self.worn_speeds = [_mean_speed(edge) for edge in self.edges if edge.reason == "worn"]

    def _comparable(self, edge: Edge) -> bool:
        """Lives at another feed or depth would pass for an effect of speed, unless the file says their effect."""
        life = self.op.life
        return all(
            (math.isclose(at.feed_mm, self.at.feed_mm, rel_tol=DISTINCT) or (life and life.feed_exponent))
            and (math.isclose(at.depth_mm, self.at.depth_mm, rel_tol=DISTINCT) or (life and life.depth_exponent))
            for at, _ in edge.stretches
        )

    def advise(self) -> Advice:
        if not self.edges:
            return self._advice(self.running, "No life is known yet: report pieces or cutting minutes.")
        if not self.worn_speeds:
            return self._advice(self.running, "No edge has worn out yet: run one until it is worn.")
        known = posterior(self.edges, self.op.life, seed=self.count)
        if max(self.worn_speeds) < (1 + self.distinct) * min(self.worn_speeds):
            return self._first_trial(known.law)
        return self._improve(known)

    def _first_trial(self, guess: Taylor) -> Advice:
        tried = self.worn_speeds[-1]
        why = f"Edges have worn out only at {tried:.0f} m/min, and one speed cannot show how life falls with speed."
        step = self._best_speed(guess) / tried - 1
        step = math.copysign(_clip(abs(step), FIRST_TRIAL / 2, FIRST_TRIAL), step)
        for speed in (self._allowed(tried * (1 + step), tried), self._allowed(tried * (1 - step), tried)):
            if self.cell.advice.trials and abs(speed / tried - 1) > 1.2 * self.distinct:
                return self._advice(speed, f"{why} Run one edge at {speed:g} to find out.", trial=True)
        return self._advice(self.running, f"{why} Allow trials and a wider range, or run another speed yourself.")

    def _improve(self, known: Posterior) -> Advice:
        law = known.law
        best = self._best_speed(law)
        speed, trial = self._trusted(best), False
        now, then = self._per_piece(law, self.running), self._per_piece(law, speed)
        gain = 1 - (then.cost / now.cost if self.cell.objective == "cost" else then.minutes / now.minutes)
        aim = "cheapest" if self.cell.objective == "cost" else "quickest"
        if law.x <= 1:
            why = "Life hardly falls with speed (x is 1 or less), so faster is better up to the limit."
        elif abs(speed - best) > 0.1:
            why = f"The {aim} speed looks to be near {best:.0f} m/min; {speed:g} is as far as the edges seen justify."
        elif best in self.op.speed_limits:
            why = f"{best:g} m/min is the {aim} speed that the cell file allows."
        else:
            why = f"{speed:g} m/min makes a piece {aim}."

        # Thompson sampling: run what is best under a law that the edges still allow.
        probe = self._trusted(self._best_speed(known.draw))
        if self.cell.advice.trials and abs(probe / speed - 1) > self.distinct and abs(speed - best) <= 0.1:
            speed, trial = probe, True
            why = f"The {aim} speed looks to be near {best:.0f} m/min; one edge at {speed:g} will help to make sure."
        elif self.running == self._allowed(self.running) and gain < NEGLIGIBLE:
            speed, why = self.running, f"Stay at {self.running:g} m/min: no allowed speed is worth a change."

        return self._advice(speed, why, trial).model_copy(
            update={
                "best_speed_m_min": self._allowed(best),
                "x": law.x,
                "x_interval": known.x_interval,
                "K": law.K,
                "mei": self._interval(law),
                "saving_per_piece": now.cost - then.cost,
            }
        )

    def _advice(self, speed: float, reason: str, trial: bool = False) -> Advice:
        if self.op.speed_range_m_min is None:
            reason = f"The cell file has no speed_range_m_min, so it allows only {self.op.speed_m_min:g} m/min."
        if self.at[1:] != self.op.conditions[1:]:
            reason += (
                f" This is for the reported feed {self.at.feed_mm:g} and depth {self.at.depth_mm:g} mm,"
                " which are not the cell file's: correct the file."
            )
        if self.left_out:
            reason += f" Edges left out for another feed or depth: {self.left_out}."
        return Advice(
            operation=self.op.name,
            edges=self.count,
            speed_m_min=_clip(speed, *self.op.speed_limits),
            feed_mm=self.op.feed_mm if self.at.feed_mm == self.op.feed_mm else None,
            trial=trial,
            reason=reason,
        )

    def _interval(self, law: Taylor) -> EfficiencyInterval | None:
        tool, rate = self.cell.tools[self.op.tool], self.cell.minute_rate(self.op.machine)
        return efficiency_interval(law, self.at, rate, tool.cost_per_edge, tool.change_min.mean)

    def _best_speed(self, law: Taylor) -> float:
        """Cost and time each have one minimum, so the best allowed speed is the nearest to it."""
        interval = self._interval(law)
        ideal = interval and (interval.min_cost if self.cell.objective == "cost" else interval.max_production)
        return _clip(ideal or math.inf, *self.op.speed_limits)

    def _trusted(self, speed: float) -> float:
        slowest, fastest = min(self.worn_speeds), max(self.worn_speeds)
        speed = _clip(speed, slowest * (1 - TRUSTED_BEYOND), fastest * (1 + TRUSTED_BEYOND))
        return self._allowed(speed, _clip(speed, slowest, fastest))

    def _allowed(self, speed: float, toward: float | None = None) -> float:
        """To 0.1 m/min, so that rounding never lengthens a step, and inside the range whatever the data says."""
        tenths = round(speed * 10, 6)
        rounding = round if toward in (None, speed) else math.floor if speed > toward else math.ceil
        return _clip(rounding(tenths) / 10, *self.op.speed_limits)

    def _per_piece(self, law: Taylor, speed: float) -> PerPiece:
        return cut_per_piece(self.cell, self.op, law, self.at._replace(speed_m_min=speed))
