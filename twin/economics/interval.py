"""The maximum efficiency interval: no speed outside it is worth running."""

import math
from dataclasses import dataclass

import numpy as np

from twin.economics.cost import CostModel, average_changes
from twin.machining.kinematics import Conditions, Numeric
from twin.machining.taylor import Taylor
from twin.model.operation import Choice, Operation

_SPEED_FACTORS = np.geomspace(1 / 30, 30, 801)


@dataclass(frozen=True)
class EfficiencyInterval:
    """The speeds, in m/min, that make a piece cheapest (`min_cost`) and quickest (`max_production`).

    A speed that does not exist is None, as `max_production` is when an edge change takes no time.
    """

    min_cost: float | None
    min_cost_limit: float | None  # with quick-change tooling: a change takes no time
    max_production: float | None


def efficiency_interval(
    law: Taylor, at: Conditions, minute_rate: float, edge_cost: float, change_min: float
) -> EfficiencyInterval | None:
    """Return the interval under Taylor's law, or None for x <= 1, where faster is always cheaper.

    Each speed is v = (K / ((x - 1) t))^(1/x), where t is what an edge costs in machine minutes.
    """
    if law.x <= 1:
        return None

    def speed(lost_min: float) -> float | None:
        if lost_min < 1e-9:
            return None
        return math.pow(law.speed_constant(at) / ((law.x - 1) * lost_min), 1 / law.x)

    edge_min = edge_cost / minute_rate
    return EfficiencyInterval(speed(change_min + edge_min), speed(edge_min), speed(change_min))


def interval_at(model: CostModel, op: Operation, choice: Choice) -> EfficiencyInterval | None:
    """Return the interval under the whole cost model and any life law, at this feed, depth and wear limit.

    Limits are ignored and changes are averaged. A speed that lies beyond where the law is valid is None.
    """
    speeds = choice.speed_m_min * _SPEED_FACTORS
    sweep = choice._replace(speed_m_min=speeds)
    change_min = np.array([[model.cell.tools[op.tool].change_min.mean], [0]])
    cut = model.cut(op, sweep, {f"tools.{op.tool}.change_min": change_min}, average_changes)
    margin = op.life.holds(sweep.conditions, model.cell.geometry(op)) if op.life else None

    def speed_at_minimum(curve: Numeric) -> float | None:
        i = int(np.argmin(curve if margin is None else np.where(margin < 0, np.inf, curve)))
        if i in (0, len(curve) - 1) or not curve[i - 1] > curve[i] < curve[i + 1]:
            return None
        before, here, after = curve[i - 1 : i + 2]  # the minimum is that of the parabola through these
        return float(speeds[i] * (speeds[1] / speeds[0]) ** ((before - after) / (2 * (before - 2 * here + after))))

    cost = cut.cost
    ends = speed_at_minimum(cost[0]), speed_at_minimum(cost[1]), speed_at_minimum(cut.minutes[0])
    return EfficiencyInterval(*ends) if any(ends) else None
