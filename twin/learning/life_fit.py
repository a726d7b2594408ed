"""Fits an operation's life law to its edges, with its uncertainty, the outliers and any shifts between lots."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
from pydantic import BaseModel

from twin.learning.edge_data import EdgeArrays, counter_setting, project_to_wear_limit, timed_apart_from_pieces
from twin.learning.learned_law import (
    CURVE,
    DEPTH,
    FEED,
    SPEED,
    LearnedLaw,
    Prior,
    believed_prior,
    believed_tangent,
    taylor_through,
)
from twin.learning.outliers import classify_edges, isolated_conditions
from twin.learning.posterior import GUMBEL_SD, posterior
from twin.machining.kinematics import Conditions, Geometry, Numeric
from twin.machining.taylor import TRUSTED_BEYOND
from twin.model.cell import Cell
from twin.model.operation import Bounds, Operation
from twin.tracking.edges import Edge
from twin.tracking.events import JsonTime

DISTINCT = 0.04  # speeds, feeds or depths that differ by less than this share count as the same
CURVED_SD, CURVE_PRIOR_SD = 3.0, 5.0  # the test score at which curvature enters the law, and its prior sd from then on
LEAST_SHIFT, SHIFT_SD = 0.15, 2.5  # a new lot must shift ln life by this much, and by this many posterior sds
LEAST_TRY = 0.3  # the share of a mean life that an edge changed early must run for its conditions to count as tried
LEAST_SUMMARY_SD = 0.1  # the least prior sd of a coefficient that is carried over from old edges


class Drift(BaseModel):
    """A lasting shift in tool life at the same conditions, such as a new lot of material or inserts can cause."""

    time: JsonTime  # of the first edge after the shift
    edges: int  # since the shift
    life_factor: float  # the mean life after the shift, over that before it


@dataclass(frozen=True)
class OldEdgeSummary:
    """What is kept of edges too old to fit one by one: their posterior as the next prior, and the conditions tried."""

    prior: Prior
    lowest: Conditions
    highest: Conditions
    varied: tuple[bool, ...]  # whether speed, feed and depth have varied


def distinct_speed(op: Operation) -> float:
    """Return the share by which two speeds must differ to count as two: DISTINCT, or less in a narrow speed range."""
    low, high = op.speed_limits
    return min(max((high / low - 1) / 3, DISTINCT / 4), DISTINCT) if high > low else DISTINCT


class LifeFit:
    """The Bayesian fit of one operation's life law. Build it with `fit_life`.

    `law` is the posterior mean for the latest lot. It rests on `edges`, and leaves out `outliers`. For speed, feed and
    depth in turn, `varied` says whether the worn edges differ in it, and `believed` whether the cell file's exponent
    may stand in for that (never for speed). `lowest` and `highest` bound the conditions tried.
    """

    def __init__(
        self, op: Operation, geometry: Geometry, edges: list[Edge], old_summary: OldEdgeSummary | None
    ) -> None:
        self._op, self._geometry = op, geometry
        tangent = believed_tangent(op, geometry)
        bends = tangent is not op.life
        self.believed = False, bool(tangent and tangent.feed_exponent), bool(tangent and tangent.depth_exponent)
        prior = old_summary.prior if old_summary else believed_prior(tangent, bends)

        # Outliers are found in two passes, by conditions and then by life. Neither may take all the worn edges.
        left_out = isolated_conditions(edges, op.ranges)
        if all(flag for edge, flag in zip(edges, left_out, strict=True) if edge.reason == "worn"):
            left_out[:] = False
        plausible = list(compress(edges, ~left_out))
        worn_at = np.array([edge.stretches[-1][0] for edge in plausible if edge.reason == "worn"])
        origin = Conditions(*map(float, np.median(worn_at, axis=0)))
        speeds = float(worn_at[:, SPEED].min()), float(worn_at[:, SPEED].max())
        self._basis = LearnedLaw(origin=origin, belief=op.life, tangent=tangent if bends else None, speeds=speeds)
        self._data = EdgeArrays(plausible, self._basis, geometry)
        believed_level = float(op.life.log_life(origin, geometry)) if op.life else None
        outliers, lots = classify_edges(self._data, prior, believed_level)
        if not np.any(self._data.worn & ~outliers):
            outliers = outliers & ~self._data.worn
        left_out[~left_out] = outliers
        self.outliers: list[Edge] = list(compress(edges, left_out))
        self.edges: list[Edge] = list(compress(edges, ~left_out))
        if outliers.any():
            kept = [edge.last_speed_m_min for edge in self.edges if edge.reason == "worn"]
            self._basis = self._basis.but(speeds=(min(kept), max(kept)))
            self._data = EdgeArrays(self.edges, self._basis, geometry)

        self._fit(prior, np.unique(lots[~outliers], return_inverse=True)[1])
        self.law = self._law(self.posterior.mean)
        self._note_conditions_tried(old_summary)

    def _fit(self, prior: Prior, lots: Numeric) -> None:
        """Find the posterior. Add curvature if it is significant, and merge lots whose shift is not."""
        self.curved = False
        while True:
            self.lots, self.posterior = lots, posterior(self._data, prior, lots)
            if not self.curved and self._data.worn.sum() >= 6 and abs(self.posterior.curve_score) > CURVED_SD:
                self.curved = True
                prior = Prior(prior.centres, (max(prior.sds[SPEED], 1), *prior.sds[FEED:CURVE], CURVE_PRIOR_SD))
                continue
            insignificant = [lot for lot in range(1, lots.max() + 1) if not self._is_significant(lot)]
            if not insignificant:
                return
            lots = lots - (lots >= insignificant[0])

    def _shift(self, lot: int) -> Numeric:
        """Return the weights on the posterior's parameters that give this lot's level minus that of the lot before."""
        unit = np.eye(len(self.posterior.mean))
        return unit[CURVE + 1 + lot] - unit[CURVE + lot]

    def _is_significant(self, lot: int) -> bool:
        shift, worn = self._shift(lot), self._data.worn
        size = abs(self.posterior.mean @ shift)
        all_censored = not (worn[self.lots == lot].any() and worn[self.lots == lot - 1].any())  # in one of the two lots
        return bool(size > LEAST_SHIFT and (all_censored or size > SHIFT_SD * self.posterior.sd(shift)))

    def _law(self, theta: Numeric) -> LearnedLaw:
        return self._basis.but(coefficients=tuple(theta[: CURVE + 1]), level=theta[-1])

    def _note_conditions_tried(self, old: OldEdgeSummary | None) -> None:
        """Set `varied`, `lowest`, `highest` and `edges_explored`, the edges since the speed was first varied."""
        terms = self._data.mean_terms(self.posterior.mean[: CURVE + 1])[:, : DEPTH + 1]
        worn, planned = self._data.worn, [edge.reason == "planned" for edge in self.edges]
        spans = np.max([np.ptp(terms[worn & (self.lots == lot)], axis=0) for lot in set(self.lots[worn])], axis=0)
        varied = spans >= np.log1p([distinct_speed(self._op), DISTINCT, DISTINCT]) - 1e-9
        tried = np.exp(terms[worn | (planned & (self.used >= LEAST_TRY))]) * self.law.origin
        moved = np.abs(terms[:, SPEED] - terms[0, SPEED]) >= math.log1p(distinct_speed(self._op)) - 1e-9
        self.edges_explored = math.inf if old and old.varied[SPEED] else len(terms) - int(np.argmax(moved))
        if old:
            varied, tried = varied | old.varied, np.vstack([tried, old.lowest, old.highest])
        self.varied: tuple[bool, ...] = tuple(map(bool, varied))
        self.lowest = Conditions(*(round(float(figure), 9) for figure in tried.min(axis=0)))
        self.highest = Conditions(*(round(float(figure), 9) for figure in tried.max(axis=0)))

    @cached_property
    def trusted(self) -> Bounds:
        """The conditions within which the law is trusted: those tried, widened by TRUSTED_BEYOND."""
        low, high = self._op.ranges
        least = {key: round(figure * (1 - TRUSTED_BEYOND), 9) for key, figure in self.lowest._asdict().items()}
        most = {key: round(figure * (1 + TRUSTED_BEYOND), 9) for key, figure in self.highest._asdict().items()}
        return Bounds(low._replace(**least), high._replace(**most))

    def trusts(self, speed_m_min: float) -> bool:
        return bool(self.trusted.low.speed_m_min <= speed_m_min <= self.trusted.high.speed_m_min)

    @property
    def drift(self) -> Drift | None:
        """The latest shift in life, or None if all edges are of one lot."""
        if not (lot := int(self.lots[-1])):
            return None
        first = int(np.argmax(self.lots == lot))
        factor = math.exp(np.clip(self.posterior.mean @ self._shift(lot), -20, 20))
        return Drift(time=self.edges[first].time, edges=len(self.edges) - first, life_factor=factor)

    @property
    def shape(self) -> float:
        """The Weibull shape of the scatter of lives, averaged over the posterior."""
        return 1 / math.sqrt(self.posterior.weights @ self.posterior.shapes**-2)

    @cached_property
    def used(self) -> Numeric:
        """The share of a mean life that each edge used, by the mean life of its own lot."""
        mean = self.posterior.mean
        return np.exp(np.clip(self._data.log_used(mean[: CURVE + 1]) - mean[CURVE + 1 :][self.lots], -30, 5))

    def draws(self, count: int, rng: np.random.Generator) -> list[LearnedLaw]:
        """Return `count` laws drawn from the posterior."""
        return [self._law(theta) for theta in self.posterior.draws(count, rng)]

    def vectorised_draws(self, count: int, rng: np.random.Generator) -> LearnedLaw:
        """Return `count` draws from the posterior as one vectorised law, which gives a row of lives for each draw."""
        return self._law(self.posterior.draws(count, rng).T[..., None])

    def _direction(self, at: Conditions) -> Numeric:
        """Return the weights on the posterior's parameters that give ln of the mean life at these conditions."""
        direction = np.zeros(len(self.posterior.mean))
        direction[: CURVE + 1], direction[-1] = np.negative(self._basis.terms(at, self._geometry)), 1
        return direction

    def life_interval(self, at: Conditions) -> tuple[float, float]:
        """Return the 90% interval of the mean life at these conditions, in minutes."""
        low, high = np.exp(np.clip(self.posterior.interval(self._direction(at)), -100, 100))
        return float(low), float(high)

    def next_shape(self, at: Conditions) -> float:
        """Return the Weibull shape that predicts one edge's life: its scatter plus the uncertainty of the law."""
        return 1 / math.hypot(1 / self.shape, self.posterior.sd(self._direction(at)) / GUMBEL_SD)

    def x_interval(self, at: Conditions) -> tuple[float, float]:
        """Return the 90% interval of Taylor's x, which is the slope of -ln life over ln speed at these conditions."""
        slower, faster = (self._direction(at._replace(speed_m_min=at.speed_m_min * math.exp(s))) for s in (-1e-4, 1e-4))
        return self.posterior.interval((slower - faster) / 2e-4)

    def summary(self) -> OldEdgeSummary:
        """Return what a later fit needs of these edges once they are dropped."""
        unit = np.eye(len(self.posterior.mean))
        sds = [max(self.posterior.sd(unit[i]), LEAST_SUMMARY_SD) for i in range(CURVE)]
        prior = Prior((*map(float, self.posterior.mean[:CURVE]), 0.0), (*sds, 1e-6))
        return OldEdgeSummary(prior, self.lowest, self.highest, self.varied)


def fit_life(
    op: Operation, geometry: Geometry, edges: Sequence[Edge], old_summary: OldEdgeSummary | None = None
) -> LifeFit | None:
    """Return the fit of an operation's life law to these edges, or None if none of them counts as worn out."""
    usable = [edge for edge in edges if edge.stretches]
    if timed_apart_from_pieces(usable):
        usable = [replace(edge, pieces=None) for edge in usable]
    if pieces := counter_setting(usable):
        usable = [replace(e, reason="planned") if (e.reason, e.pieces) == ("worn", pieces) else e for e in usable]
    usable = project_to_wear_limit(usable, op.wear_limit_mm)
    return LifeFit(op, geometry, usable, old_summary) if any(edge.reason == "worn" for edge in usable) else None


def taylor_constants(cell: Cell, op: Operation, fit: LifeFit | None, at: Conditions) -> dict[str, Any]:
    """Return the mean life at these conditions, and x and K of the tangent Taylor law. What is unknown is None."""
    found: dict[str, Any] = dict.fromkeys(("x", "x_interval", "K", "life_min"))
    if fit:
        found["life_min"] = float(fit.law.life_min(at, cell.geometry(op)))
    if fit and fit.varied[SPEED]:
        tangent = taylor_through(found["life_min"], at, (fit.law.exponents(at, cell.geometry(op))[0], 0, 0))
        found |= {"x": tangent.x, "x_interval": fit.x_interval(at), "K": tangent.K}
    return found
