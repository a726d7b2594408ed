"""Cutting conditions and the time a cut takes."""

import math
from typing import NamedTuple


class Conditions(NamedTuple):
    """Feed is per revolution on a lathe and per tooth on a mill."""

    speed_m_min: float
    feed_mm: float
    depth_mm: float


def cutting_min(diameter_mm: float, travel_mm: float, teeth: int, at: Conditions) -> float:
    """tc = pi D travel / (1000 v f z)"""
    return math.pi * diameter_mm * travel_mm / (1000 * at.speed_m_min * at.feed_mm * teeth)
