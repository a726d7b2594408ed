"""Works out what a change of conditions has really saved, and what the advice had predicted."""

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
from twin.model.operation import Choice, Operation
from twin.tracking.edges import Edge

LEAST_CHANGE = 0.005  # a smaller relative step counts as the same conditions, reported a little differently
Z_90 = 1.645


class _Prices:
    """Prices cutting time, edges, their changes and quality loss: all that conditions affect, except breakage."""

    def __init__(self, cell: Cell, op: Operation) -> None:
        self._cell, self._op = cell, op
        self._rates, self._geometry = rates_of(cell, op), cell.geometry(op)

    def pieces(self, edge: Edge) -> float:
        return float(sum(minutes / self._cell.cutting_min(self._op, at) for at, minutes in edge.stretches))

    def cost(self, pieces: float, cutting_min: float, edges: float, wear_mm: float | None = None) -> float:
        cost = self._rates.cutting_cost(cutting_min, edges, self._cell.tools[self._op.tool].change_min.mean)
        if quality := self._op.quality:
            cost += quality.cost(wear_mm or self._op.today.wear_limit_mm, pieces, cutting_min)
        return float(cost)

    def piece_cost(self, at: Conditions, life_min: float) -> float:
        cutting_min = self._cell.cutting_min(self._op, at)
        return self.cost(1, cutting_min, cutting_min / life_min)

    def early_mm(self, edge: Edge) -> float | None:
        """Return the flank wear of an edge that was taken out early in order to hold quality, or else None."""
        return edge.wear_mm if self._op.quality and edge.reason == "planned" else None

    def edge_cost(self, edge: Edge, law: LifeLaw) -> float:
        """Return the cost of an edge's pieces.

        An edge that broke, or came out early by habit, would have done so at any speed, and pays only for life used.
        """
        edges = 1 if edge.reason == "worn" or self.early_mm(edge) else law.lives_used(edge.stretches, self._geometry)
        return self.cost(self.pieces(edge), edge.cutting_min, edges, self.early_mm(edge))

    def predicted(self, edge: Edge, law: LifeLaw, first: Conditions) -> float:
        """Return what the edge's pieces should have saved against the baseline `first`, by that law."""
        pieces, wear_mm = self.pieces(edge), self.early_mm(edge)
        early_factor = self._op.today.wear_limit_mm / wear_mm if wear_mm else 1
        edges = law.lives_used(edge.stretches, self._geometry) * early_factor
        before = pieces * self.piece_cost(first, law.life_min(first, self._geometry))
        return before - self.cost(pieces, edge.cutting_min, edges, wear_mm)


def changed_conditions(before: Conditions | Choice, after: Conditions | Choice) -> dict[str, tuple[float, float]]:
    """Return the old and the new value of each condition that differs."""
    pairs = zip(before._fields, before, after, strict=True)
    return {key: (old, new) for key, old, new in pairs if abs(new / old - 1) > LEAST_CHANGE}


def realised_saving(
    cell: Cell, op: Operation, fit: LifeFit, first: Conditions, edges: Sequence[Edge], advice: Sequence[Recommendation]
) -> dict[str, Any] | None:
    """Return the saving made by the edges that ran at other conditions than the baseline `first`, or None.

    Their pieces are priced as they were cut, and again at `first` with the life now known to hold there. Each edge
    is also priced by the last of `advice` (oldest first) that was issued before it came out, and so knew nothing of it.
    """
    prices, outlier_times = _Prices(cell, op), {edge.time for edge in fit.outliers}
    usable = [edge for edge in edges if edge.stretches and edge.time not in outlier_times]
    edges = [e for e in usable if any(changed_conditions(first, at) for at, _ in e.stretches) or prices.early_mm(e)]
    if not edges:
        return None
    pieces = np.array([prices.pieces(edge) for edge in edges])
    costs = np.array([prices.edge_cost(edge, fit.law) for edge in edges])
    before = prices.piece_cost(first, fit.law.life_min(first, cell.geometry(op)))
    after = float(costs.sum() / pieces.sum())

    interval = None
    if len(edges) > 2:
        scatter = math.sqrt(len(edges)) * np.std(costs - after * pieces, ddof=1) / pieces.sum()
        dear, cheap = (prices.piece_cost(first, life_min) for life_min in fit.life_interval(first))
        low, high = (math.hypot(Z_90 * scatter, end - before) for end in (cheap, dear))
        interval = before - after - low, before - after + high

    times = [one.time for one in advice]
    laws = [advice[i - 1].law(op, e.conditions) if (i := bisect_left(times, e.time)) else None for e in edges]
    predicted = [(prices.predicted(e, law, first), n) for e, law, n in zip(edges, laws, pieces, strict=True) if law]
    return {
        "from": first._asdict(),
        "edges": len(edges),
        "pieces": float(pieces.sum()),
        "before_per_piece": before,
        "after_per_piece": after,
        "per_piece": before - after,
        "interval": interval,
        "total": (before - after) * float(pieces.sum()),
        "predicted_per_piece": float(np.divide(*np.sum(predicted, axis=0))) if predicted else None,
    }
