"""Prepares recorded edges for the fit: corrects how their lives are read, and lays them out as arrays."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from statistics import median

import numpy as np

from twin.learning.learned_law import LearnedLaw
from twin.machining.kinematics import Conditions, Geometry, Numeric
from twin.tracking.edges import Edge

LEAST_PROJECTED = 0.25  # the share of the wear limit below which measured wear is too little to project a life from


def timed_apart_from_pieces(edges: Sequence[Edge]) -> bool:
    """Return whether the minutes are more exact than the piece counts, as when edges are changed in mid-piece."""
    paths = [sum(at.speed_m_min * at.feed_mm * t for at, t in e.stretches) / e.pieces for e in edges if e.pieces]
    usual = median(paths or [1])
    return sum(abs(path / usual - 1) > 0.05 for path in paths) > 0.4 * len(paths)


def counter_setting(edges: Sequence[Edge]) -> float | None:
    """Return the piece count at which nearly all "worn" edges came out at any speed, as if by a counter, or None."""
    worn = [edge for edge in edges if edge.reason == "worn"]
    pieces, count = next(iter(Counter(edge.pieces for edge in worn).most_common(1)), (None, 0))
    if not pieces or pieces < 10 or count < max(3, 0.7 * len(worn)):
        return None
    speeds = [edge.last_speed_m_min for edge in worn if edge.pieces == pieces]
    return pieces if max(speeds) > 1.08 * min(speeds) else None


def project_to_wear_limit(edges: Sequence[Edge], wear_limit_mm: float | None) -> list[Edge]:
    """Return the edges, giving each early change with measured wear the life at which it would have reached the limit.

    With no limit stated, the limit is the median wear of the edges that wore out. An edge with less than
    LEAST_PROJECTED of that wear stays censored, and its minutes are scaled as if it had just that share.
    """
    worn_mm = [edge.wear_mm for edge in edges if edge.wear_mm and edge.reason == "worn"]
    limit_mm = wear_limit_mm or (median(worn_mm) if worn_mm else None)

    def project(edge: Edge) -> Edge:
        if edge.reason != "planned" or not edge.wear_mm or not limit_mm:
            return edge
        share = edge.wear_mm / limit_mm
        stretches = tuple((at, minutes / max(share, LEAST_PROJECTED)) for at, minutes in edge.stretches)
        return replace(edge, reason="worn" if share >= LEAST_PROJECTED else "planned", stretches=stretches, pieces=None)

    return [project(edge) for edge in edges]


class EdgeArrays:
    """Edges as arrays for the fit. Each must have cut, and the law `frame` supplies the regressors (its `terms`)."""

    def __init__(self, edges: Sequence[Edge], frame: LearnedLaw, geometry: Geometry) -> None:
        table = np.array([(*at, minutes) for edge in edges for at, minutes in edge.stretches])
        sizes = np.array([len(edge.stretches) for edge in edges])
        self._terms = np.column_stack(np.broadcast_arrays(*frame.terms(Conditions(*table.T[:3]), geometry)))
        self._log_min, self._starts = np.log(table[:, 3]), np.cumsum(sizes) - sizes
        self._edge_of = np.repeat(np.arange(len(edges)), sizes)
        self.mixed = len(table) > len(edges)  # whether any edge cut at more than one set of conditions
        self.worn = np.array([edge.reason == "worn" for edge in edges])
        self.last_terms = self._terms[self._starts + sizes - 1]
        # The sd that counting in whole pieces adds to ln life. 0.29 is the sd of a uniform error one piece wide.
        self.rounding = np.array([0.29 / max(edge.pieces, 1) if edge.pieces else 0 for edge in edges])

    def log_used(self, coefficients: Numeric) -> Numeric:
        """Return ln of each edge's equivalent minutes at the law's origin, for each row of coefficients."""
        logs = coefficients @ self._terms.T + self._log_min
        return np.logaddexp.reduceat(logs, self._starts, axis=-1) if self.mixed else logs

    def mean_terms(self, coefficients: Numeric) -> Numeric:
        """Return the gradient of `log_used`: each edge's terms, averaged over its stretches by their share of wear."""
        if not self.mixed:
            return np.broadcast_to(self._terms, (*coefficients.shape[:-1], *self._terms.shape))
        shares = np.exp(coefficients @ self._terms.T + self._log_min - self.log_used(coefficients)[..., self._edge_of])
        return np.add.reduceat(shares[..., None] * self._terms, self._starts, axis=-2)
