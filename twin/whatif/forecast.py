"""Forecasts when the batches that are open now will be finished."""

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
    """The forecast for one batch, which is now at `machine`."""

    batch: str
    part: str
    machine: str
    pieces_left: int  # at that machine
    hours: float  # the median, in working hours
    time: str  # the median, on the shift calendar
    earliest: str  # 95% of the runs lie between these
    latest: str


def _batch_routes(cell: Cell, setups: Setups) -> dict[tuple[str, str], tuple[int, int, Setup]]:
    """Return, by part and batch name, the first and the latest visit of its routing seen, and the latest setup."""
    begun = []
    for machine, events in setups.items():
        for before, setup in zip([None, *events], events, strict=False):
            started = before if before and before.type == "setup_started" and before.part == setup.part else None
            named_at_start = setup.type == "setup_finished" and started and started.batch
            if setup.batch and setup.part in cell.parts and not named_at_start:
                begun.append((machine, setup.batch, setup))
    routes: dict[tuple[str, str], tuple[int, int, Setup]] = {}
    for machine, name, setup in sorted(begun, key=lambda one: one[2].time):
        first, last, _ = routes.pop((setup.part, name), (None, -1, None))
        visits = [number for number, (on, _) in enumerate(cell.parts[setup.part].routing) if on == machine]
        visit = next((number for number in visits if number > last), visits[-1] if visits else last)
        if visit >= 0:
            routes[setup.part, name] = visit if first is None else first, visit, setup
    return routes


def _batch_on_machine(cell: Cell, state: MachineState, visit: int | None) -> Batch | None:
    """Return the machine's present batch, if any. One that is finished here has `made` all its pieces."""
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
    """Return the batches on the machines, then those between two machines, which are found by their names."""
    routes, batches, on_machines = _batch_routes(cell, setups), [], set()
    for state in states.values():
        key = state.part or "", state.batch or ""
        visit = routes[key][1] if key in routes else None
        if visit is not None and cell.parts[key[0]].routing[visit][0] != state.name:
            continue  # the batch has moved on to another machine
        if (batch := _batch_on_machine(cell, state, visit)) and batch.made < batch.pieces:
            batches.append(batch)
            on_machines.add(key)
    for (part, name), (_, visit, setup) in routes.items():
        routing = cell.parts[part].routing
        if (part, name) in on_machines or visit + 1 == len(routing):
            continue
        onward = [route for key, route in routes.items() if key[0] == part and route[1] > visit]
        followed = any(first <= visit for first, _, _ in onward)
        unseen = not any(one.part == part for one in setups.get(routing[visit + 1][0], ()))
        if (followed or unseen) and not _overtaken(setup, setups[routing[visit][0]], {one.batch for *_, one in onward}):
            batches.append(Batch(name, part, setup.batch_size or round(cell.parts[part].batch_size.mean), visit + 1))
    return batches


def _overtaken(setup: Setup, on_machine: Sequence[Setup], gone_on: set[str | None]) -> bool:
    """Return whether a later batch of the same part has passed this one, which then counts as out of the cell."""
    return any(one.time > setup.time and one.part == setup.part and one.batch in gone_on for one in on_machine)


def on_the_calendar(cell: Cell, now: datetime, working_min: float) -> datetime:
    """Return the time at which that many working minutes from `now` end, by the cell's shifts."""
    left = timedelta(minutes=working_min)
    for opens, closes in working_periods(cell.shifts, cell.zone, now) if cell.shifts else ():
        now = max(now, opens)
        if now + left <= closes:
            break
        left, now = left - max(timedelta(), closes - now), max(now, closes)
    return now + left


def forecast(cases: Sequence[Case], states: States, batches: Sequence[Batch], now: datetime, seed: int) -> list[Finish]:
    """Return each batch's finish. The runs take the cases in turn; edges keep their wear, and no new batch comes."""
    cell = cases[0].cell
    batches = [one for one in batches if one.part in cell.parts and one.visit < len(cell.parts[one.part].routing)]
    work = [cases[0].work(batch.part, batch.pieces) for batch in batches]
    steps, hours = RUNS * sum(one.steps for one in work), sum(one.minutes for one in work) / 60
    if steps > MOST_STEPS / 10 or hours > FURTHEST_HOURS:
        raise InputError("--from-now: the open batches hold years of work; check the batch_size of the latest setups")
    ends_min = []
    for number in range(RUNS):
        played = [replace(batch) for batch in batches]
        shop = Shop(*cases[number % len(cases)], seed * MOST_RUNS + number, None, played)
        for state in states.values():
            for name in state.stations.keys() & shop.tools.keys():
                shop.tools[name].start_worn(state.stations[name].stretches)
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
