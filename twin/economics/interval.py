"""The maximum efficiency interval: no speed outside it is worth running."""

import math
from dataclasses import dataclass

from twin.machining.kinematics import Conditions
from twin.machining.taylor import Taylor


@dataclass(frozen=True)
class EfficiencyInterval:
    """Speeds in m/min. An end that does not exist, as with an instant change, is None."""

    min_cost: float | None
    min_cost_limit: float | None  # with quick-change tooling: a change takes no time
    max_production: float | None


def efficiency_interval(
    law: Taylor, at: Conditions, minute_rate: float, edge_cost: float, change_min: float
) -> EfficiencyInterval | None:
    """v = (K / ((x - 1) t))^(1/x), where t is what an edge costs in machine minutes.

    For x <= 1 there is no interval: faster is always cheaper.
    """
    if law.x <= 1:
        return None

    def speed(lost_min: float) -> float | None:
        if lost_min < 1e-9:
            return None
        return math.pow(law.speed_constant(at) / ((law.x - 1) * lost_min), 1 / law.x)

    edge_min = edge_cost / minute_rate
    return EfficiencyInterval(speed(change_min + edge_min), speed(edge_min), speed(change_min))
