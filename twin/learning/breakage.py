"""Breakage, the risk that competes with wear, and when to change an edge before it comes.

Its hazard per cutting minute is lambda b w^(b - 1), where w is the wear used, in mean lives. With b = 1
a break is an accident that no early change can prevent.
"""

import math
from collections.abc import Sequence

import numpy as np

from twin.machining.kinematics import Numeric
from twin.tracking.edges import Edge

BELIEF_WORTH_MIN = 600  # of cutting
GROWTHS = np.array([0.6, 1, 1.4, 2, 2.7, 3.5, 4.5, 6, 8])  # b
GROWTH_PRIOR = np.array([0.1, 0.55, 0.1, 0.07, 0.06, 0.05, 0.03, 0.02, 0.02])
FEWEST_BREAKS = 3
LEAST_GAIN = 0.02  # of what edges and breaks cost
_WEAR = np.linspace(0, 2.5, 126)


def breaks_per_cutting_hour(edges: Sequence[Edge], believed: float) -> float:
    """The rate seen, drawn toward the cell file's while there is little to go by."""
    minutes = sum(edge.cutting_min for edge in edges)
    believed_min = BELIEF_WORTH_MIN if believed else 5 * minutes / len(edges)
    return (60 * sum(edge.reason == "broken" for edge in edges) + believed * believed_min) / (minutes + believed_min)


def change_point(
    edges: Sequence[Edge], used: Numeric, life_min: float, shape: float, break_cost: float
) -> float | None:
    """The wear, in mean lives, at which to change an edge; None to run it out. `break_cost` is in edge changes.

    It minimises (1 + break_cost P(break)) / E[wear used], averaged over what the breaks say of b.
    """
    broken = np.array([edge.reason == "broken" for edge in edges])
    if (breaks := int(broken.sum())) < FEWEST_BREAKS:
        return None
    growth = GROWTHS[:, None]
    exposure = used ** (growth - 1) @ [edge.cutting_min for edge in edges]
    log_mass = breaks * np.log(GROWTHS / exposure) + (GROWTHS - 1) * np.log(used[broken]).sum()
    mass = GROWTH_PRIOR * np.exp(log_mass - log_mass.max())

    whole = np.exp(-(breaks / exposure * life_min)[:, None] * _WEAR**growth)
    unworn = np.exp(-(((_WEAR[1:] - _WEAR[1] / 2) * math.gamma(1 + 1 / shape)) ** min(shape, 50)))
    lasted = np.cumsum(unworn * (whole[:, 1:] + whole[:, :-1]) / 2, axis=1) + 1e-12
    costs = mass @ ((1 + break_cost * np.cumsum(unworn * -np.diff(whole), axis=1)) / lasted)
    best = int(np.argmin(costs))
    return float(_WEAR[best + 1]) if costs[best] < (1 - LEAST_GAIN) * costs[-1] else None


def wear_left(used: float, shape: float) -> tuple[float, float, float]:
    """In mean lives, of an edge that has lasted this long: the median, and the ends of a 90% interval."""
    scale = 1 / math.gamma(1 + 1 / shape)
    log_spent = shape * math.log(max(used, 1e-12) / scale)
    ends = scale * np.exp(np.logaddexp(log_spent, np.log(-np.log([0.5, 0.95, 0.05]))) / shape)
    median, low, high = np.maximum(ends - used, 0)
    return float(median), float(low), float(high)
