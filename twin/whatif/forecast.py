"""When the batches that are open now will be finished."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from twin.model.cell import Cell
from twin.model.shifts import working_periods
from twin.simulation.batch import Batch
from twin.simulation.shop import Shop
from twin.tracking.events import Setup, format_time
from twin.tracking.machine_state import MachineState
from twin.tracking.observed import is_waiting
from twin.validation import InputError
from twin.whatif.case import Case
from twin.whatif.recorded_days import States
from twin.whatif.replication import MOST_RUNS, MOST_STEPS

RUNS = 200
FURTHEST_HOURS = 20_000

Setups = Mapping[str, Sequence[Setup]]  # the recent ones, by machine


@dataclass(frozen=True)
class Finish:
    batch: str
    part: str
    machine: str
    pieces_left: int  # at that machine
    hours: float  # of work, the median
    time: str
    earliest: str  # 95% of the runs lie between these
    latest: str


def _trails(cell: Cell, setups: Setups) -> dict[tuple[str, str], tuple[int, int, Setup]]:
    """For each named batch, by part and name: the visit at which it was first seen, its latest, and that setup."""
    begun = []
    for machine, events in setups.items():
        for before, setup in zip([None, *events], events, strict=False):
            ends_it = before and (before.type, setup.type, before.part) == (
                "setup_started",
                "setup_finished",
                setup.part,
            )
            if setup.batch and setup.part in cell.parts and not (ends_it and before and before.batch):
                begun.append((machine, setup.batch, setup))
    trails: dict[tuple[str, str], tuple[int, int, Setup]] = {}
    for machine, name, setup in sorted(begun, key=lambda one: one[2].time):
        first, last, _ = trails.pop((setup.part, name), (None, -1, None))
        visits = [number for number, (on, _) in enumerate(cell.parts[setup.part].routing) if on == machine]
        visit = next((number for number in visits if number > last), visits[-1] if visits else last)
        if visit >= 0:
            trails[setup.part, name] = visit if first is None else first, visit, setup
    return trails


def _in_hand(cell: Cell, state: MachineState, visit: int | None) -> Batch | None:
    """A batch that is through this machine has `made` all its pieces."""
    if not state.part or not cell.visits(state.name, state.part):
        return None
    part = cell.parts[state.part]
    visit = visit or [on for on, _ in part.routing].index(state.name)
    size, made = state.batch_size or round(part.batch_size.mean), state.batch_made
    if made and state.stop and is_waiting(state.stop.reason) and not state.batch_size:
        size = made
    spent_min = (state.observed.setup_min or 0.0) if state.in_setup else math.inf
    return Batch(state.batch or f"{state.part} on {state.name}", state.part, max(size, made, 1), visit, made, spent_min)


def open_batches(cell: Cell, states: States, setups: Setups) -> list[Batch]:
    """Those on the machines, then those between two. The second kind is known by its name at both."""
    trails, batches, held = _trails(cell, setups), [], set()
    for state in states.values():
        key = state.part or "", state.batch or ""
        visit = trails[key][1] if key in trails else None
        if visit is not None and cell.parts[key[0]].routing[visit][0] != state.name:
            continue  # it has gone on
        if (batch := _in_hand(cell, state, visit)) and batch.made < batch.pieces:
            batches.append(batch)
            held.add(key)
    for (part, name), (_, visit, setup) in trails.items():
        routing = cell.parts[part].routing
        if (part, name) in held or visit + 1 == len(routing):
            continue
        onward = [trail for key, trail in trails.items() if key[0] == part and trail[1] > visit]
        followed = any(first <= visit for first, _, _ in onward)
        unseen = not any(one.part == part for one in setups.get(routing[visit + 1][0], ()))
        if (followed or unseen) and not _overtaken(setup, setups[routing[visit][0]], {one.batch for *_, one in onward}):
            batches.append(Batch(name, part, setup.batch_size or round(cell.parts[part].batch_size.mean), visit + 1))
    return batches


def _overtaken(setup: Setup, on_machine: Sequence[Setup], gone_on: set[str | None]) -> bool:
    """A batch that a later one of its part has passed is taken to have left the cell."""
    return any(one.time > setup.time and one.part == setup.part and one.batch in gone_on for one in on_machine)


def on_the_calendar(cell: Cell, now: datetime, working_min: float) -> datetime:
    left = timedelta(minutes=working_min)
    for opens, closes in working_periods(cell.shifts, cell.zone, now) if cell.shifts else ():
        now = max(now, opens)
        if now + left <= closes:
            break
        left, now = left - max(timedelta(), closes - now), max(now, closes)
    return now + left


def forecast(cases: Sequence[Case], states: States, batches: Sequence[Batch], now: datetime, seed: int) -> list[Finish]:
    """The runs take the cases in turn. Each edge starts as worn as it is, and no new batch comes."""
    cell = cases[0].cell
    batches = [one for one in batches if one.part in cell.parts and one.visit < len(cell.parts[one.part].routing)]
    work = [cases[0].work(batch.part, batch.pieces) for batch in batches]
    if (
        RUNS * sum(one.steps for one in work) > MOST_STEPS / 10
        or sum(one.minutes for one in work) > 60 * FURTHEST_HOURS
    ):
        raise InputError("--from-now: the open batches hold years of work; check the batch_size of the latest setups")
    ends_min = []
    for number in range(RUNS):
        played = [replace(batch) for batch in batches]
        shop = Shop(*cases[number % len(cases)], seed * MOST_RUNS + number, None, played)
        for state in states.values():
            for name in state.trackers.keys() & shop.tools.keys():
                shop.tools[name].has_cut(state.trackers[name].stretches)
        shop.env.run()
        ends_min.append([batch.left_min or 0.0 for batch in played])
    return [
        Finish(
            batch.name,
            batch.part,
            cell.parts[batch.part].routing[batch.visit][0],
            batch.pieces - batch.made,
            float(ends[0]) / 60,
            *(format_time(on_the_calendar(cell, now, float(minutes))) for minutes in ends),
        )
        for batch, ends in zip(batches, np.quantile(ends_min, [0.5, 0.025, 0.975], axis=0).T, strict=True)
    ]
