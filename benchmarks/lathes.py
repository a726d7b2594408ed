"""Random lathes whose tool life is hidden from whoever advises them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np

from twin.machining.kinematics import Conditions, Geometry, Numeric
from twin.machining.life_models import Colding
from twin.model.cell import Cell
from twin.tracking.events import EPOCH, Event, format_time, parse_event

FEED_MM, DEPTH_MM = 0.25, 2.0
SPEEDS = np.geomspace(10, 2000, 20_000)
EARLY, BROKEN, SLIPS = 0.25, 0.08, 0.02  # shares of the edges of a messy shop; only a careless one has slips
CURVES = 0.6, 1.7  # of (ln v)² in ln life, either way; Delozier's lathe1 data has 0.6
COLDING = (  # the four materials of Ståhl, Schultheiss and Hägglund
    Colding(K=6.952, H=-3.0, M=1.310, N0=0.265, L=-0.029),
    Colding(K=6.552, H=-2.835, M=3.382, N0=0.360, L=-0.078),
    Colding(K=6.414, H=-2.243, M=0.501, N0=0.242, L=-0.035),
    Colding(K=5.120, H=-3.0, M=1.500, N0=0.590, L=-0.128),
)


class Shop(NamedTuple):
    """How a lathe behaves and reports."""

    messy: bool = False
    law: str = "taylor"  # or "colding" or "curved"
    halves_at: int | None = None  # the edge from which life is halved
    careless: bool = False
    approves: bool = False  # each advice, by hand


@dataclass
class Lathe:
    seed: int
    shop: Shop

    def __post_init__(self) -> None:
        rng = self._rng = np.random.default_rng(self.seed)
        self.x, self.shape = rng.uniform(2.2, 5.5), rng.uniform(3, 8)
        self.rate, self.edge_cost, self.change_min = rng.uniform(0.7, 2), rng.uniform(2, 20), rng.uniform(0.5, 5)
        self._life = self._law(rng.uniform(100, 400), rng.uniform(*CURVES) * rng.choice([-1, 1]), int(rng.integers(4)))
        self.level, self.path = 1.0, 1.0
        self._best: dict[float, float] = {}
        best = self.best_speed
        self.path = best * self.life_min(best) / math.exp(rng.uniform(math.log(8), math.log(300)))  # pieces an edge
        self.start = round(best * (1 + rng.choice([-1, 1]) * rng.uniform(0.15, 0.4)), 1)
        self.range = round(best * rng.uniform(0.4, 0.55), 1), round(best * rng.uniform(1.5, 2), 1)
        self.edges = 0

    def _law(self, best: float, curve: float, material: int) -> Callable[[Numeric], Numeric]:
        if self.shop.law == "colding":
            geometry, law = Geometry(nose_radius_mm=0.8, entering_angle_deg=95), COLDING[material]
            self.x = law.exponents(Conditions(best, FEED_MM, DEPTH_MM), geometry)[0]
            return lambda speed: law.life_min(Conditions(speed, FEED_MM, DEPTH_MM), geometry)
        life_min = (self.x - 1) * (self.change_min + self.edge_cost / self.rate)  # at the cheapest speed
        most = (self.x - 1.3) / 0.7  # so that the slope stays above 1, and the cost has one valley
        curve = np.clip(curve, -most, most) * (self.shop.law == "curved")

        def life(speed: Numeric) -> Numeric:
            u = np.log(speed / best)
            return life_min * np.exp(-self.x * u - curve * np.clip(u, -0.35, 0.35) * (2 * u - np.clip(u, -0.35, 0.35)))

        return life

    def life_min(self, speed: Numeric) -> Numeric:
        return self.level * self._life(speed)

    def cost(self, speed: Numeric) -> Numeric:
        """What depends on the speed: cutting time, edges and changes."""
        return self.path / speed * (self.rate + (self.edge_cost + self.rate * self.change_min) / self.life_min(speed))

    @property
    def best_speed(self) -> float:
        if self.level not in self._best:
            self._best[self.level] = float(SPEEDS[np.argmin(self.cost(SPEEDS))])
        return self._best[self.level]

    def regret(self, speed: Numeric) -> Numeric:
        return self.cost(speed) / self.cost(self.best_speed) - 1

    def cell(self) -> Cell:
        """All that the shop knows: no belief about life."""
        geometry = {"diameter_mm": 100, "length_mm": self.path * 10 * FEED_MM / math.pi}
        conditions = {"speed_m_min": self.start, "feed_mm": FEED_MM, "depth_mm": DEPTH_MM}
        op = {"name": "turn", "machine": "lathe", "tool": "insert", "speed_range_m_min": self.range}
        return Cell.model_validate(
            {
                "name": "hidden",
                "mode": "advise" if self.shop.approves else "auto",
                "machines": {"lathe": {"kind": "lathe", "hourly_rate": 60 * self.rate}},
                "tools": {"insert": {"edge_cost": self.edge_cost, "change_min": self.change_min}},
                "parts": {"bar": {"operations": [op | geometry | conditions]}},
            }
        )

    def run_edge(self, speed: float) -> tuple[Event, float]:
        """Its `tool_changed` event, and the pieces that it made."""
        self.edges += 1
        if self.edges - 1 == self.shop.halves_at:
            self.level = 0.5
        scatter, fate, share, slip = self._rng.weibull(self.shape), *self._rng.random(3)
        pieces = self.life_min(speed) * scatter / math.gamma(1 + 1 / self.shape) * speed / self.path
        fields: dict[str, Any] = {"reason": "worn", "cutting_min": float(pieces * self.path / speed)}
        if self.shop.messy:
            reason = "planned" if fate < EARLY else "broken" if fate < EARLY + BROKEN else "worn"
            pieces = max(1, int(pieces * {"planned": 0.4 + 0.55 * share, "broken": share, "worn": 1}[reason]))
            typed = pieces * 10 if slip < SLIPS / 2 else max(1, pieces // 10) if slip < SLIPS else pieces
            fields = {"reason": reason, "pieces": typed if self.shop.careless else pieces}
        time = format_time(EPOCH + timedelta(days=20_000, hours=self.edges))
        header = {"id": str(self.edges), "time": time, "type": "tool_changed", "operation": "turn"}
        return parse_event(header | fields | {"speed_m_min": speed}), pieces
