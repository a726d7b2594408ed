"""Summarises a machine's state for publishing, and a part's cost by day."""

import math
from collections.abc import Mapping
from datetime import date, datetime
from typing import Any

from twin.advice.recommendation import Recommendation
from twin.learning.breakage import wear_left
from twin.learning.posterior import USUAL_SHAPE
from twin.model.cell import Cell
from twin.model.operation import Operation
from twin.tracking.edges import EdgeTracker
from twin.tracking.events import format_time
from twin.tracking.machine_state import MachineState


def _rounded(figures: Mapping[Any, float | None]) -> dict[str, float | None]:
    return {name: value if value is None else round(value, 4) for name, value in figures.items()}


def _edge_in_use(cell: Cell, op: Operation, tracker: EdgeTracker, advice: Recommendation | None) -> dict[str, Any]:
    """Return the figures of the edge in use: its wear in mean lives, and the pieces left until it wears out."""
    law = advice.law(op, tracker.conditions) if advice else op.life
    edge: dict[str, Any] = {"pieces": round(tracker.pieces), "pieces_left": None, "pieces_left_interval": None}
    wear = None
    if law:
        geometry = cell.geometry(op)
        wear = law.lives_used(tracker.stretches.items(), geometry)
        pieces = float(law.life_min(tracker.conditions, geometry)) / cell.cutting_min(op, tracker.conditions)
        left, low, high = (share * pieces for share in wear_left(wear, (advice and advice.shape) or USUAL_SHAPE))
        edge |= {"pieces_left": round(left), "pieces_left_interval": [math.floor(low), math.ceil(high)]}
    return edge | _rounded({"cutting_min": sum(tracker.stretches.values()), "wear": wear})


def machine_summary(state: MachineState, advice: Mapping[str, Recommendation], now: datetime) -> dict[str, Any]:
    """Return a machine's state message. `advice` gives the learned laws, by which each edge's wear is judged."""
    cell = state.cell
    return {
        "state": state.activity_at(now),
        "stop_reason": state.stop.reason if state.stop else None,
        "time": format_time(state.last.time) if state.last else None,
        "part": state.part,
        "batch": state.batch,
        "batch_size": state.batch_size,
        "batch_made": state.batch_made,
        "pieces": state.total.pieces,
        "scrap": state.total.scrap,
        "setups": state.setups,
        "events": state.events,
        "flagged": state.flagged,
        "gaps": state.gaps,
        "operations": {
            name: tracker.conditions._asdict()
            | {"edges": tracker.changes, "edge": _edge_in_use(cell, cell.operations[name], tracker, advice.get(name))}
            for name, tracker in state.stations.items()
        },
        "minutes": _rounded(state.total.minutes),
        "indicators": _rounded(state.total.indicators(cell.minute_rate(state.name))),
    }


def daily_costs(cell: Cell, states: Mapping[str, MachineState], part: str, before: date) -> dict[date, float]:
    """Return the cost of a good piece on each day before `before`, summed over the part's machines.

    A machine that made none on a day counts with its latest earlier figure.
    """
    machines = sorted({op.machine for op in cell.parts[part].operations})
    figures = sorted(
        (day, machine, cost * cell.visits(machine, part))
        for machine in machines
        for (day, made), tally in states[machine].daily.items()
        if made == part and day < before
        if (cost := tally.cost_per_good_piece(cell.minute_rate(machine))) is not None
    )
    latest, costs = {}, {}
    for day, machine, cost in figures:
        latest[machine] = cost
        if len(latest) == len(machines):
            costs[day] = round(sum(latest.values()), 4)
    return costs
