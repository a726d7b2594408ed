"""Speeds that the edges warn against, whatever the law of wear says."""

from collections.abc import Sequence
from statistics import median_low
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from twin.machining.kinematics import Numeric
from twin.tracking.edges import Edge

LEAST_LOG_RATIO = 7.0  # ln of the likelihood ratio at which breaks are put down to speed
FEWEST_BREAKS, LEAST_SHARE = 3, 0.25


class SpeedCap(NamedTuple):
    speed_m_min: float
    why: str


def _log_likelihood(breaks: Numeric, edges: Numeric) -> Numeric:
    return xlogy(breaks, breaks / edges) + xlogy(edges - breaks, 1 - breaks / edges)


def _breakage(edges: Sequence[Edge]) -> SpeedCap | None:
    """The speed that best parts edges that seldom break from faster ones that often do."""
    speeds, broken = np.array(sorted((edge.last_speed_m_min, edge.reason == "broken") for edge in edges)).T
    slower = 1 + np.flatnonzero(np.diff(speeds))  # how many edges lie under each step in speed
    faster, breaks_under = len(edges) - slower, np.cumsum(broken)[slower - 1]
    breaks_over = broken.sum() - breaks_under
    gain = _log_likelihood(breaks_under, slower) + _log_likelihood(breaks_over, faster)
    plain = gain - _log_likelihood(broken.sum(), len(edges)) > LEAST_LOG_RATIO
    plain &= (breaks_over >= np.maximum(FEWEST_BREAKS, LEAST_SHARE * faster)) & (
        breaks_over / faster > breaks_under / slower
    )
    if not plain.any():
        return None
    i = np.argmax(np.where(plain, gain, -np.inf))
    speed = float(speeds[slower[i] - 1])
    return SpeedCap(speed, f"{breaks_over[i]:.0f} of the {faster[i]} edges run faster than {speed:g} m/min broke")


def _single_pieces(edges: Sequence[Edge]) -> SpeedCap | None:
    """A count of one piece cannot fall further, so it would make any higher speed look free."""
    speeds = [edge.last_speed_m_min for edge in edges if edge.reason == "worn" and edge.pieces and edge.pieces <= 1]
    if len(speeds) < 2:
        return None
    speed = median_low(speeds)
    return SpeedCap(speed, f"Edges last only one piece at {speed:g} m/min, so a shorter life would not show")


def find_speed_cap(edges: Sequence[Edge]) -> SpeedCap | None:
    return min(filter(None, (_breakage(edges), _single_pieces(edges))), default=None)
