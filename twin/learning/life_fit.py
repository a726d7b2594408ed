"""All that an operation's edges have taught: the law with its doubt, slips, new lots and breakage."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
from pydantic import BaseModel

from twin.learning.edge_data import EdgeArrays, counter_setting, projected, timed_apart_from_pieces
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

DISTINCT = 0.04  # speeds, feeds or depths closer than this count as the same
CURVED_SD, CURVE_PRIOR_SD = 3.0, 5.0
LEAST_SHIFT, SHIFT_SD = 0.15, 2.5  # of a new lot's ln life
LEAST_TRY = 0.3  # of a mean life: an edge that came out sooner has not tried its speed
LEAST_SUMMARY_SD = 0.1  # the least sd of a coefficient carried over from old edges


class Drift(BaseModel):
    time: JsonTime  # of the first edge of the new lot
    edges: int  # since then
    life_factor: float


@dataclass(frozen=True)
class OldEdgeSummary:
    """What edges too old to be kept have left behind."""

    prior: Prior
    lowest: Conditions
    highest: Conditions
    varied: tuple[bool, ...]  # whether speed, feed and depth have varied


def distinct_speed(op: Operation) -> float:
    """Less than usual, in a range too narrow for that."""
    low, high = op.speed_limits
    return min(max((high / low - 1) / 3, DISTINCT / 4), DISTINCT) if high > low else DISTINCT


class LifeFit:
    """Built by `learn`."""

    def __init__(
        self, op: Operation, geometry: Geometry, edges: list[Edge], old_summary: OldEdgeSummary | None
    ) -> None:
        self._op, self._geometry = op, geometry
        tangent = believed_tangent(op, geometry)
        bends = tangent is not op.life
        self.believed = (
            (False, *(bool(e) for e in (tangent.feed_exponent, tangent.depth_exponent))) if tangent else (False,) * 3
        )
        prior = old_summary.prior if old_summary else believed_prior(tangent, bends)
        stray = isolated_conditions(edges, op.ranges)
        if all(flag for edge, flag in zip(edges, stray, strict=True) if edge.reason == "worn"):
            stray[:] = False
        given, edges = edges, list(compress(edges, ~stray))
        worn_at = np.array([edge.stretches[-1][0] for edge in edges if edge.reason == "worn"])
        origin = Conditions(*(float(figure) for figure in np.median(worn_at, axis=0)))
        speeds = float(worn_at[:, SPEED].min()), float(worn_at[:, SPEED].max())
        frame = LearnedLaw(origin=origin, belief=op.life, tangent=tangent if bends else None, speeds=speeds)

        evidence = EdgeArrays(edges, frame, geometry)
        outliers, lots = classify_edges(evidence, prior, float(op.life.log_life(origin, geometry)) if op.life else None)
        if not np.any(evidence.worn & ~outliers):
            outliers = outliers & ~evidence.worn
        stray[~stray] = outliers
        self.outliers: list[Edge] = list(compress(given, stray))
        self.edges: list[Edge] = list(compress(given, ~stray))
        if outliers.any():
            kept = [edge.last_speed_m_min for edge in self.edges if edge.reason == "worn"]
            frame = frame.but(speeds=(min(kept), max(kept)))
            evidence = EdgeArrays(self.edges, frame, geometry)
        self._frame, self._evidence = frame, evidence
        self._fit(prior, np.unique(lots[~outliers], return_inverse=True)[1])

        self.law = self._law(self.posterior.mean)
        self._tried(old_summary)

    def _fit(self, prior: Prior, lots: Numeric) -> None:
        """A curve, and each new lot, is kept only if the fit itself bears it out."""
        self.curved = False
        while True:
            self.lots, self.posterior = lots, posterior(self._evidence, prior, lots)
            if not self.curved and self._evidence.worn.sum() >= 6 and abs(self.posterior.curve_score) > CURVED_SD:
                self.curved = True
                prior = Prior(prior.centres, (max(prior.sds[SPEED], 1), *prior.sds[FEED:CURVE], CURVE_PRIOR_SD))
                continue
            doubtful = [lot for lot in range(1, lots.max() + 1) if not self._is_shift(lot)]
            if not doubtful:
                return
            lots = lots - (lots >= doubtful[0])

    def _shift(self, lot: int) -> Numeric:
        unit = np.eye(len(self.posterior.mean))
        return unit[CURVE + 1 + lot] - unit[CURVE + lot]

    def _is_shift(self, lot: int) -> bool:
        size = abs(self.posterior.mean @ self._shift(lot))
        unworn = not (self._evidence.worn[self.lots == lot].any() and self._evidence.worn[self.lots == lot - 1].any())
        return bool(size > LEAST_SHIFT and (unworn or size > SHIFT_SD * self.posterior.sd(self._shift(lot))))

    def _law(self, theta: Numeric) -> LearnedLaw:
        return self._frame.but(coefficients=tuple(theta[: CURVE + 1]), level=theta[-1])

    def _tried(self, old_summary: OldEdgeSummary | None) -> None:
        terms = self._evidence.mean_terms(self.posterior.mean[: CURVE + 1])[:, : DEPTH + 1]
        worn = self._evidence.worn
        spans = np.max([np.ptp(terms[worn & (self.lots == lot)], axis=0) for lot in set(self.lots[worn])], axis=0)
        varied = spans >= np.log1p([distinct_speed(self._op), DISTINCT, DISTINCT]) - 1e-9
        ran = (
            np.exp(terms[worn | ([edge.reason == "planned" for edge in self.edges] & (self.used >= LEAST_TRY))])
            * self.law.origin
        )
        moved = np.abs(terms[:, SPEED] - terms[0, SPEED]) >= math.log1p(distinct_speed(self._op)) - 1e-9
        self.edges_explored = (
            math.inf if old_summary and old_summary.varied[SPEED] else len(terms) - int(np.argmax(moved))
        )
        if old_summary:
            varied, ran = varied | old_summary.varied, np.vstack([ran, old_summary.lowest, old_summary.highest])
        self.varied: tuple[bool, ...] = tuple(bool(flag) for flag in varied)
        self.lowest, self.highest = (
            Conditions(*(round(float(f), 9) for f in side)) for side in (ran.min(0), ran.max(0))
        )

    @cached_property
    def trusted(self) -> Bounds:
        """The conditions tried, and a little beyond."""
        low, high = self._op.ranges
        least = {key: round(figure * (1 - TRUSTED_BEYOND), 9) for key, figure in self.lowest._asdict().items()}
        most = {key: round(figure * (1 + TRUSTED_BEYOND), 9) for key, figure in self.highest._asdict().items()}
        return Bounds(low._replace(**least), high._replace(**most))

    def trusts(self, speed_m_min: float) -> bool:
        return bool(self.trusted.low.speed_m_min <= speed_m_min <= self.trusted.high.speed_m_min)

    @property
    def drift(self) -> Drift | None:
        """The latest shift in life."""
        if not (lot := int(self.lots[-1])):
            return None
        first = int(np.argmax(self.lots == lot))
        factor = math.exp(np.clip(self.posterior.mean @ self._shift(lot), -20, 20))
        return Drift(time=self.edges[first].time, edges=len(self.edges) - first, life_factor=factor)

    @property
    def shape(self) -> float:
        """Of the Weibull scatter of lives."""
        return 1 / math.sqrt(self.posterior.weights @ self.posterior.shapes**-2)

    @cached_property
    def used(self) -> Numeric:
        """Of each edge, in mean lives of its own lot."""
        mean = self.posterior.mean
        return np.exp(np.clip(self._evidence.log_used(mean[: CURVE + 1]) - mean[CURVE + 1 :][self.lots], -30, 5))

    def draws(self, count: int, rng: np.random.Generator) -> list[LearnedLaw]:
        """Laws that the edges allow."""
        return [self._law(theta) for theta in self.posterior.draws(count, rng)]

    def drawn_laws(self, count: int, rng: np.random.Generator) -> LearnedLaw:
        """As many laws in one, which gives a row of lives for each."""
        return self._law(self.posterior.draws(count, rng).T[..., None])

    def _direction(self, at: Conditions) -> Numeric:
        """ln life there is this, times the posterior's figures."""
        direction = np.zeros(len(self.posterior.mean))
        direction[: CURVE + 1], direction[-1] = np.negative(self._frame.terms(at, self._geometry)), 1
        return direction

    def life_interval(self, at: Conditions) -> tuple[float, float]:
        """90%, of the mean life."""
        low, high = np.exp(np.clip(self.posterior.interval(self._direction(at)), -100, 100))
        return float(low), float(high)

    def next_shape(self, at: Conditions) -> float:
        """The scatter to expect of one edge, with the doubt about the law in it."""
        return 1 / math.hypot(1 / self.shape, self.posterior.sd(self._direction(at)) / GUMBEL_SD)

    def x_interval(self, at: Conditions) -> tuple[float, float]:
        slower, faster = (self._direction(at._replace(speed_m_min=at.speed_m_min * math.exp(s))) for s in (-1e-4, 1e-4))
        return self.posterior.interval((slower - faster) / 2e-4)

    def summary(self) -> OldEdgeSummary:
        unit = np.eye(len(self.posterior.mean))
        sds = [max(self.posterior.sd(unit[i]), LEAST_SUMMARY_SD) for i in range(CURVE)]
        prior = Prior((*map(float, self.posterior.mean[:CURVE]), 0.0), (*sds, 1e-6))
        return OldEdgeSummary(prior, self.lowest, self.highest, self.varied)


def fit_life(
    op: Operation, geometry: Geometry, edges: Sequence[Edge], old_summary: OldEdgeSummary | None = None
) -> LifeFit | None:
    """None until an edge has worn out."""
    lived = [edge for edge in edges if edge.stretches]
    if timed_apart_from_pieces(lived):
        lived = [replace(edge, pieces=None) for edge in lived]
    if pieces := counter_setting(lived):
        lived = [replace(e, reason="planned") if (e.reason, e.pieces) == ("worn", pieces) else e for e in lived]
    lived = projected(lived, op.wear_limit_mm)
    return LifeFit(op, geometry, lived, old_summary) if any(edge.reason == "worn" for edge in lived) else None


def taylor_constants(cell: Cell, op: Operation, varied: LifeFit | None, at: Conditions) -> dict[str, Any]:
    """Of the Taylor law that touches the learned one there. One speed shows a life, and no x."""
    found: dict[str, Any] = dict.fromkeys(("x", "x_interval", "K", "life_min"))
    if varied:
        found["life_min"] = float(varied.law.life_min(at, cell.geometry(op)))
    if varied and varied.varied[SPEED]:
        tangent = taylor_through(found["life_min"], at, (varied.law.exponents(at, cell.geometry(op))[0], 0, 0))
        found |= {"x": tangent.x, "x_interval": varied.x_interval(at), "K": tangent.K}
    return found
