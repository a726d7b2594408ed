"""Adds up the life of each cutting edge from what its machine reports.

A life is kept as stretches. A stretch is one set of conditions (speed, feed and depth) with the minutes cut at it:
an edge that cut for 8 minutes at 200 m/min and then for 3 at 240 has two stretches.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import partial
from hashlib import sha256
from typing import Any, NamedTuple

import numpy as np

from twin.machining.kinematics import Conditions, Geometry
from twin.model.cell import Cell
from twin.model.operation import Operation
from twin.tracking.events import Measured, Reason, ToolChanged
from twin.tracking.observed import Observed

SHORTEST_LIFE_MIN = 1e-6
MOST_EDGES = 150  # when an operation has this many, the oldest 25 to 75 are retired
READINGS_KEPT = 200
MOST_STRETCHES = 8


@dataclass(frozen=True)
class Edge:
    """An edge that has come out of the machine. It has no stretches if nothing is known of its life."""

    time: datetime
    reason: Reason
    stretches: tuple[tuple[Conditions, float], ...]  # the latest comes last
    conditions: Conditions  # in force when it came out
    pieces: float | None = None  # the pieces that it made, if its life is known only to a whole piece
    wear_mm: float | None = None  # on its flank when it came out, if that was measured

    @property
    def cutting_min(self) -> float:
        return sum(minutes for _, minutes in self.stretches)

    @property
    def last_speed_m_min(self) -> float:
        return float((self.stretches[-1][0] if self.stretches else self.conditions).speed_m_min)


class Reading(NamedTuple):
    """A measurement of a piece or an edge, with the conditions and the minutes that the edge had cut by then."""

    at: Conditions
    cutting_min: float
    flank_wear_mm: float | None
    size_error_mm: float | None
    ra_um: float | None


class RetiredEdges(NamedTuple):
    """The oldest edges of an operation, which have left its list of recent edges and wait to be summarised."""

    op: Operation
    geometry: Geometry
    edges: tuple[Edge, ...]


def _merge_stretches(stretches: dict[Conditions, float]) -> dict[Conditions, float]:
    """Merge similar stretches into at most MOST_STRETCHES, as when speeds jitter. The latest stays apart and last."""
    *earlier, last = stretches.items()
    merged: dict[Conditions, float] = defaultdict(float)
    for group in np.array_split(np.array(sorted((*at, minutes) for at, minutes in earlier)), MOST_STRETCHES - 1):
        at = np.average(group[:, :3], axis=0, weights=group[:, 3] + SHORTEST_LIFE_MIN)
        merged[Conditions(*(round(float(figure), 9) for figure in at))] += float(group[:, 3].sum())
    merged[last[0]] = merged.pop(last[0], 0.0) + last[1]
    return dict(merged)


def _retiring_count(edges: list[Edge]) -> int:
    """Return how many edges to retire. A change of conditions is avoided, as a fit needs both its sides together."""
    logs = np.log([edge.stretches[-1][0] if edge.stretches else edge.conditions for edge in edges])

    def jump(i: int) -> float:
        return round(float(np.abs(logs[i - 25 : i].mean(axis=0) - logs[i : i + 25].mean(axis=0)).sum()), 2)

    return min((50, 40, 60, 25, 75), key=jump)


@dataclass
class EdgeTracker:
    """Tracks one operation on its machine: what the edge in use has cut so far, and the edges before it."""

    conditions: Conditions  # as last reported, or else as in the cell file
    pieces: float = 0  # made by the edge in use
    stretches: dict[Conditions, float] = field(default_factory=dict)  # of the edge in use
    timed: bool = False  # whether the machine reported the minutes; otherwise they come from the cell file
    gap: bool = False  # whether events were lost or late, so that the edge in use cannot have its life added up
    counted: bool = False  # whether the machine has ever reported pieces
    wear: Reading | None = None  # the latest reading of flank wear on the edge in use
    changes: int = 0  # all edge changes so far
    edges: list[Edge] = field(default_factory=list)  # the recent edges, oldest first
    old_summary: Any = None  # learning's summary of the retired edges, which tracking only stores
    readings: tuple[Reading, ...] = ()
    observed: Observed = field(default_factory=Observed)  # the machine's setups and losses, as of the last change
    fingerprint: str = ""  # a hash of all the lives so far; stored approvals rest on exactly how it is computed
    retired: tuple[RetiredEdges, ...] = ()

    def copy(self) -> "EdgeTracker":
        return replace(self, stretches=dict(self.stretches), edges=list(self.edges))

    def cut(self, pieces: float, minutes: float) -> None:
        """Add pieces and their cutting minutes to the edge in use, at the present conditions."""
        self.pieces += pieces
        self.counted = True
        self.stretches[self.conditions] = self.stretches.pop(self.conditions, 0.0) + minutes
        if len(self.stretches) > 8 * MOST_STRETCHES:
            self.stretches = _merge_stretches(self.stretches)

    def measure(self, event: Measured) -> None:
        figures = event.flank_wear_mm, event.size_error_mm, event.ra_um
        reading = Reading(self.conditions, sum(self.stretches.values()), *figures)
        self.readings = (*self.readings[1 - READINGS_KEPT :], reading)
        if event.flank_wear_mm:
            self.wear = reading

    def change_edge(self, change: ToolChanged, cell: Cell, observed: Observed) -> None:
        """Move the edge in use to `edges` with its life, and start a new one. Retire the oldest if there are many."""
        op = cell.operations[change.operation]
        self.conditions = change.over(self.conditions)
        life = self._life_stretches(change, partial(cell.cutting_min, op))
        life = _merge_stretches(life) if len(life) > MOST_STRETCHES else life
        stretches = tuple(item for item in life.items() if item[1] >= SHORTEST_LIFE_MIN)
        pieces = change.pieces or (self.pieces if change.cutting_min is None else None)
        edge = Edge(change.time, change.reason, stretches, self.conditions, pieces, self._wear_mm())
        self.edges.append(edge)
        self.changes += 1
        self.observed = observed.copy()
        facts = self.fingerprint, change.id, edge.reason, edge.stretches, edge.conditions, edge.wear_mm
        self.fingerprint = sha256(ascii(facts).encode()).hexdigest()
        # If an edge wore out with no piece counted, the counts come late, and the next edge will get its pieces too.
        self.gap = self.counted and change.reason == "worn" and not (stretches or self.stretches)
        self.pieces, self.stretches, self.timed, self.wear = 0, {}, False, None
        if len(self.edges) >= MOST_EDGES:
            count = _retiring_count(self.edges)
            self.retired += (RetiredEdges(op, cell.geometry(op), tuple(self.edges[:count])),)
            self.edges = self.edges[count:]

    def add_logged_edge(self, change: ToolChanged, cell: Cell, observed: Observed) -> None:
        """Record an edge from a shop's old log. The edge in use and its conditions stay as they are."""
        in_use = self.conditions, self.pieces, self.stretches, self.timed, self.gap, self.wear
        self.pieces, self.stretches, self.timed, self.gap, self.wear = 0, {}, False, False, None
        self.change_edge(change, cell, observed)
        self.conditions, self.pieces, self.stretches, self.timed, self.gap, self.wear = in_use
        self.edges[-1] = replace(self.edges[-1], conditions=self.conditions)  # advice starts from these conditions

    def _wear_mm(self) -> float | None:
        """Return the flank wear by now, extrapolated from the latest reading if that is from the life's second half."""
        if not (self.wear and self.wear.flank_wear_mm):
            return None
        cut_min = sum(self.stretches.values())
        share = self.wear.cutting_min / cut_min if cut_min else 1
        return self.wear.flank_wear_mm / share if share >= 0.5 else None

    def _life_stretches(self, change: ToolChanged, piece_min: Callable[[Conditions], float]) -> dict[Conditions, float]:
        """Return the stretches of the edge that came out. What the change states overrides what was added up."""
        life: dict[Conditions, float] = defaultdict(float)
        for assumed, minutes in self.stretches.items():
            stated = change.over(assumed)
            life[stated] += minutes if self.timed else minutes * piece_min(stated) / piece_min(assumed)
        added_min = sum(life.values())
        has_minutes = added_min >= SHORTEST_LIFE_MIN

        if change.cutting_min is not None:
            life_min = change.cutting_min
        elif change.pieces is not None:
            each_min = added_min / self.pieces if has_minutes and self.pieces else piece_min(self.conditions)
            life_min = change.pieces * each_min
        else:
            return {} if self.gap else life
        if not has_minutes:
            return {self.conditions: life_min}
        return {at: life_min * minutes / added_min for at, minutes in life.items()}
