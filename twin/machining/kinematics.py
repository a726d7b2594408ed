"""Cutting conditions, and the time, force and power of a cut."""

import math
from typing import Any, NamedTuple, TypeAlias

Numeric: TypeAlias = Any  # a float, or a NumPy array of them: every formula takes either


class Conditions(NamedTuple):
    """The cutting speed, feed and depth of cut. Feed is per revolution on a lathe and per tooth on a mill."""

    speed_m_min: Numeric
    feed_mm: Numeric
    depth_mm: Numeric


class Geometry(NamedTuple):
    """The dimensions of one tool in one cut. A cell file is refused if a law needs a figure that is left at 0."""

    diameter_mm: float = 0
    teeth: int = 1
    width_mm: float = 0  # the width of a milled cut; 0 on a lathe
    nose_radius_mm: float = 0
    entering_angle_deg: float = 90
    minor_edge_angle_deg: float = 30
    clearance_angle_deg: float = 0


def cutting_min(diameter_mm: Numeric, travel_mm: Numeric, teeth: int, at: Conditions) -> Numeric:
    """Return the minutes in the cut: tc = pi D travel / (1000 v f z)."""
    return math.pi * diameter_mm * travel_mm / (1000 * teeth) / (at.speed_m_min * at.feed_mm)


def rpm(at: Conditions, geometry: Geometry) -> Numeric:
    return 1000 * at.speed_m_min / (math.pi * geometry.diameter_mm)


def feed_mm_min(at: Conditions, geometry: Geometry) -> Numeric:
    return at.feed_mm * geometry.teeth * rpm(at, geometry)


def force_n(kc_n_mm2: float, at: Conditions, geometry: Geometry) -> Numeric:
    """Return the cutting force in N: F = kc a f z."""
    return kc_n_mm2 * at.depth_mm * at.feed_mm * geometry.teeth


def power_kw(kc_n_mm2: float, at: Conditions, geometry: Geometry) -> Numeric:
    """Return the power at the cut in kW: kc times the volume removed a minute. On a lathe the width is pi D."""
    width_mm = geometry.width_mm or math.pi * geometry.diameter_mm
    return kc_n_mm2 * width_mm * at.depth_mm * feed_mm_min(at, geometry) / 6e7
