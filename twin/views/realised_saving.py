"""What a change of conditions has really saved, beside what the advice foresaw."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from typing import Any

import numpy as np

from twin.advice.recommendation import Recommendation
from twin.economics.rates import rates_of
from twin.learning.life_fit import LifeFit
from twin.machining.kinematics import Conditions
from twin.machining.life_law import LifeLaw
from twin.model.cell import Cell
from twin.model.operation import Operation
from twin.tracking.edges import Edge

MOVED = 0.005  # a smaller step is the same conditions, reported a little differently
Z_90 = 1.645


class _Prices:
    """Cutting time, edges with their changes, and quality loss: all that the conditions decide but breakage."""

    def __init__(self, cell: Cell, op: Operation) -> None:
        self._cell, self._op = cell, op
        self._rates, self._geometry = rates_of(cell, op), cell.geometry(op)

    def pieces(self, edge: Edge) -> float:
        return float(sum(minutes / self._cell.cutting_min(self._op, at) for at, minutes in edge.stretches))

    def of(self, pieces: float, cutting_min: float, edges: float, wear_mm: float | None = None) -> float:
        cost = self._rates.cutting_cost(cutting_min, edges, self._cell.tools[self._op.tool].change_min.mean)
        if quality := self._op.quality:
            cost += quality.cost(wear_mm or self._op.today.wear_limit_mm, pieces, cutting_min)
        return float(cost)

    def piece(self, at: Conditions, life_min: float) -> float:
        cutting_min = self._cell.cutting_min(self._op, at)
        return self.of(1, cutting_min, cutting_min / life_min)

    def early_mm(self, edge: Edge) -> float | None:
        """The wear of an edge that was taken out early in order to hold quality."""
        return edge.wear_mm if self._op.quality and edge.reason == "planned" else None

    def actual(self, edge: Edge, law: LifeLaw) -> float:
        """An edge that broke, or came out early by habit, would have at any speed: only the life it used is charged."""
        edges = 1 if edge.reason == "worn" or self.early_mm(edge) else law.lives_used(edge.stretches, self._geometry)
        return self.of(self.pieces(edge), edge.cutting_min, edges, self.early_mm(edge))

    def foreseen(self, edge: Edge, law: LifeLaw, first: Conditions) -> float:
        """What the edge's pieces should have saved by that law."""
        pieces, wear_mm = self.pieces(edge), self.early_mm(edge)
        edges = law.lives_used(edge.stretches, self._geometry) * (
            self._op.today.wear_limit_mm / wear_mm if wear_mm else 1
        )
        before = pieces * self.piece(first, law.life_min(first, self._geometry))
        return before - self.of(pieces, edge.cutting_min, edges, wear_mm)


def _moved(edge: Edge, first: Conditions) -> bool:
    return any(abs(now / was - 1) > MOVED for at, _ in edge.stretches for now, was in zip(at, first, strict=True))


def realised_saving(
    cell: Cell,
    op: Operation,
    fit: LifeFit,
    first: Conditions,
    edges: Sequence[Edge],
    advice: Sequence[Recommendation],
) -> dict[str, Any] | None:
    """Of those edges that ran at other conditions than `first`. The advice is oldest first.

    Their pieces are priced as they were cut, and again at `first` with the life now known to hold there. Each edge
    is also priced by the last advice that was issued before it came out, and so knew nothing of it.
    """
    prices, slips = _Prices(cell, op), {edge.time for edge in fit.outliers}
    edges = [e for e in edges if e.stretches and e.time not in slips and (_moved(e, first) or prices.early_mm(e))]
    if not edges:
        return None
    pieces = np.array([prices.pieces(edge) for edge in edges])
    costs = np.array([prices.actual(edge, fit.law) for edge in edges])
    before = prices.piece(first, fit.law.life_min(first, cell.geometry(op)))
    after = float(costs.sum() / pieces.sum())

    interval = None
    if len(edges) > 2:
        scatter = math.sqrt(len(edges)) * np.std(costs - after * pieces, ddof=1) / pieces.sum()
        dear, cheap = (prices.piece(first, life_min) for life_min in fit.life_interval(first))
        low, high = (math.hypot(Z_90 * scatter, end - before) for end in (cheap, dear))
        interval = before - after - low, before - after + high

    times = [one.time for one in advice]
    laws = [advice[i - 1].law(op, e.conditions) if (i := bisect_left(times, e.time)) else None for e in edges]
    told = [(prices.foreseen(edge, law, first), n) for edge, law, n in zip(edges, laws, pieces, strict=True) if law]
    return {
        "from": first._asdict(),
        "edges": len(edges),
        "pieces": float(pieces.sum()),
        "before_per_piece": before,
        "after_per_piece": after,
        "per_piece": before - after,
        "interval": interval,
        "total": (before - after) * float(pieces.sum()),
        "predicted_per_piece": float(np.divide(*np.sum(told, axis=0))) if told else None,
    }
