"""A machine's state, built by applying its events one by one in the order in which they happened."""

import copy
from collections import Counter
from collections.abc import Iterable
from datetime import date, datetime, timedelta
from typing import Any, NamedTuple, Self

from twin.model.cell import Cell
from twin.model.operation import Operation
from twin.model.shifts import OFF_SHIFT
from twin.tracking.edges import EdgeTracker
from twin.tracking.events import (
    UNAVAILABLE,
    AtConditions,
    ConditionsChanged,
    Event,
    MachineResumed,
    MachineStopped,
    Measured,
    PartsMade,
    Setup,
    ToolChanged,
)
from twin.tracking.observed import Observed
from twin.tracking.sequence_gaps import SequenceGaps
from twin.tracking.time_account import Activity, Tally, split_elapsed

DAILY_TALLIES_KEPT = 400
FLAGS_KEPT = 50
LONGEST_SILENCE = timedelta(days=180)  # a longer time between two events is put down to a wrong clock, and not counted
_ACTIVITY_OF_REASON: dict[str | None, Activity] = {OFF_SHIFT: "off_shift", UNAVAILABLE: "unknown"}


class Cycle(NamedTuple):
    """The minutes that one piece takes in one operation, by the cell file."""

    op: Operation
    ideal_min: float  # the whole cycle
    uncut_min: float  # the part of it that is not cutting
    visits: int  # how often the part's routing comes to this machine


def _cycles(cell: Cell, machine: str) -> dict[str, dict[str, Cycle]]:
    """Return the cycles of a machine's operations, by part and then by operation."""
    cycles: dict[str, dict[str, Cycle]] = {}
    for name, part in cell.parts.items():
        for op in part.operations:
            if op.machine == machine:
                uncut_min = cell.uncut_min(op)
                ideal_min = cell.cutting_min(op, op.conditions) + uncut_min
                cycles.setdefault(name, {})[op.name] = Cycle(op, ideal_min, uncut_min, cell.visits(machine, name))
    return cycles


class MachineState:
    """All that one machine's events have shown. `apply` takes in the next event."""

    def __init__(self, cell: Cell, name: str) -> None:
        self.cell, self.name = cell, name
        self._cycles, self._zone, self._overdue_min = _cycles(cell, name), cell.zone, cell.machines[name].overdue_min
        # By operation, since each has a station and an edge of its own.
        self.stations = {op.name: EdgeTracker(op.conditions) for op in cell.operations.values() if op.machine == name}
        self.last: Event | None = None
        self.heard: datetime | None = None  # the time of the last event, not counting edges from old records
        self.events = 0
        self.in_setup = False
        self.stop: MachineStopped | None = None
        self.part: str | None = None
        self.batch: str | None = None
        self.batch_size: int | None = None
        self.batch_made = 0
        self.setups = 0
        self.total = Tally()
        self.observed = Observed()
        self.daily: dict[tuple[date, str | None], Tally] = {}  # by day and part
        self.flagged = 0  # events that name something the cell file lacks, or whose time is not believed
        self.flags: Counter[str] = Counter()
        self.sequence = SequenceGaps()

    def facts(self) -> dict[str, Any]:
        """Return the public attributes but the cell, as plain values. `of` restores a state from them."""
        return {name: value for name, value in vars(self).items() if name != "cell" and not name.startswith("_")}

    @classmethod
    def of(cls, cell: Cell, facts: dict[str, Any]) -> Self:
        state = cls(cell, facts["name"])
        vars(state).update(facts)
        return state

    def copy(self) -> "MachineState":
        other = copy.copy(self)
        other.stations = {name: tracker.copy() for name, tracker in self.stations.items()}
        other.daily, other.sequence = dict(self.daily), copy.copy(self.sequence)
        for key in reversed(self.daily):  # only the newest day can still change
            if self.last and key[0] < self.last.time.date() - timedelta(days=1):
                break
            other.daily[key] = self.daily[key].copy()
        other.total, other.flags, other.observed = self.total.copy(), self.flags.copy(), self.observed.copy()
        return other

    @property
    def gaps(self) -> int:
        """Return how many events are missing, going by the gaps in their `seq` numbers."""
        return self.sequence.missing

    @property
    def activity(self) -> Activity:
        if self.stop:
            return _ACTIVITY_OF_REASON.get(self.stop.reason, "stopped")
        if self.heard is None:
            return "unknown"
        return "setup" if self.in_setup else "running"

    def activity_at(self, now: datetime) -> Activity:
        """Return the activity at `now`. It is unknown if a running machine has been silent for over `overdue_min`."""
        overdue = self.heard and (now - self.heard).total_seconds() / 60 > self._overdue_min
        return "unknown" if self.activity == "running" and overdue else self.activity

    def apply(self, event: Event) -> Tally:
        """Apply the machine's next event, and return what it added to the account of time and pieces."""
        if event.seq is not None and self.sequence.skips_to(event.seq):
            for tracker in self.stations.values():
                tracker.gap = True
        if self.events == 1 and self.heard and event.time - self.heard > LONGEST_SILENCE:
            self.daily.clear()  # the first event lies long before the others, as when a clock was reset
        # Most events by far are pieces, and `match` is slow on pydantic's classes.
        added = self._apply_pieces(event) if type(event) is PartsMade else self._apply_other(event)
        self.last = event
        self.events += 1
        return added

    def count_misdated(self, event: Event) -> None:
        """Count an event whose time is not believed in the totals, leaving lives, activity and minutes alone."""
        self._flag([f"an event of {self.name} is dated {event.time:%Y-%m-%d}, far ahead; check its clock"])
        self.events += 1
        if event.seq is not None:
            self.sequence.fills(event.seq)
        if isinstance(event, PartsMade):
            self.total.add(Tally({}, event.count, event.scrap))
        elif isinstance(event, ToolChanged) and (tracker := self.stations.get(event.operation)):
            tracker.changes += 1
            tracker.fingerprint += event.id

    def _apply_other(self, event: Event) -> Tally:
        if isinstance(event, AtConditions | Measured):
            self._flag_unknown(None, [event.operation])
        if isinstance(event, ToolChanged):
            return self._apply_edge_change(event)
        added = Tally({})
        self._account(added, event.time, 0.0)
        match event:
            case Setup():
                self._apply_setup(event)
            case ConditionsChanged() if tracker := self.stations.get(event.operation):
                tracker.conditions = event.over(tracker.conditions)
            case Measured() if tracker := self.stations.get(event.operation):
                tracker.measure(event)
            case MachineStopped():
                self.stop = event
            case MachineResumed():
                self.stop = None
        return added

    def _apply_edge_change(self, change: ToolChanged) -> Tally:
        added, tracker = Tally({}), self.stations.get(change.operation)
        if tracker and change.logged:
            tracker.add_logged_edge(change, self.cell, self.observed)
        elif tracker:
            tool = self.cell.tools[self.cell.operations[change.operation].tool]
            added.edge_cost = tool.cost_per_edge
            self._account(added, change.time, 0.0, change.duration_min or 0.0)
            self.observed.add_edge_change(change, tool.change_min.mean)
            tracker.change_edge(change, self.cell, self.observed)
        elif not change.logged:  # the operation is unknown, but the change took time all the same
            self._account(added, change.time, 0.0, change.duration_min or 0.0)
        return added

    def _begin_batch(self, part: str) -> None:
        if self.setups and self.part in self.cell.parts and (pieces := self.batch_size or self.batch_made):
            self.observed.add_batch(self.part, pieces)
        self.part, self.batch, self.batch_size, self.batch_made = part, None, None, 0

    def _apply_setup(self, setup: Setup) -> None:
        self._flag_unknown(setup.part, ())
        started = setup.type == "setup_started"
        if started or not self.in_setup or setup.part != self.part:
            self._begin_batch(setup.part)
            self.setups += 1
        self.batch = setup.batch or self.batch
        self.batch_size = setup.batch_size or self.batch_size
        self.in_setup, self.stop = started, None
        self.observed.add_setup(setup)

    def _apply_pieces(self, made: PartsMade) -> Tally:
        part, count = made.part, made.count
        if part != self.part:
            self._begin_batch(part)
        add_cuts = self._apply_cuts if made.cuts else self._assume_cuts
        ideal_min, work_min, reported_min = add_cuts(made, self._cycles.get(part, {}))
        added = Tally({}, count, made.scrap, ideal_min)
        self._account(added, made.time, max(ideal_min, reported_min))
        if count:
            self.in_setup, self.stop = False, None
        self.batch_made += count
        self.observed.add_pieces(made, work_min)
        return added

    def _apply_cuts(self, made: PartsMade, cycles: dict[str, Cycle]) -> tuple[float, float, float]:
        """Add the reported cuts to the edges, and return three figures for the event's pieces, in minutes.

        They are the cycle time at the cell file's conditions, that at the conditions run, and the reported cutting.
        """
        ideal_min = work_min = reported_min = 0.0
        all_known, counted = bool(cycles), set()  # an operation may be listed once for each speed it ran at
        for cut in made.cuts:
            name, cutting_min = cut.operation, cut.cutting_min
            reported_min += cutting_min
            if (tracker := self.stations.get(name)) is None:
                all_known = False
                continue
            pieces = 0 if name in counted else made.count
            counted.add(name)
            tracker.conditions, tracker.timed = cut.over(tracker.conditions), True
            tracker.cut(pieces, cutting_min)
            work_min += cutting_min
            if cycle := cycles.get(name):
                ideal_min += pieces * cycle.ideal_min
                work_min += pieces * cycle.uncut_min
        if not all_known:
            self._flag_unknown(made.part, [cut.operation for cut in made.cuts])
        return ideal_min, work_min, reported_min

    def _assume_cuts(self, made: PartsMade, cycles: dict[str, Cycle]) -> tuple[float, float, float]:
        """Do as `_apply_cuts` with the cell file's minutes. A part's visits to the machine share its pieces evenly."""
        ideal_min = work_min = 0.0
        for name, cycle in cycles.items():
            tracker, pieces = self.stations[name], made.count / cycle.visits
            cutting_min = pieces * self.cell.cutting_min(cycle.op, tracker.conditions)
            tracker.cut(pieces, cutting_min)
            ideal_min += pieces * cycle.ideal_min
            work_min += cutting_min + pieces * cycle.uncut_min
        if not cycles:
            self._flag_unknown(made.part, ())
        return ideal_min, work_min, 0.0

    def _account(self, added: Tally, until: datetime, work_min: float, change_min: float = 0.0) -> None:
        """Fill in an event's tally with the time since the last event, and add it to the total and to its day."""
        if self.heard and (elapsed := until - self.heard) <= LONGEST_SILENCE:
            minutes = elapsed.total_seconds() / 60
            added.minutes = split_elapsed(minutes, self.activity, work_min, change_min, self._overdue_min)
        else:
            added.minutes = {"running": work_min}
        key = until.astimezone(self._zone).date(), self.part
        if (today := self.daily.get(key)) is None:
            today = self.daily[key] = Tally()
            if len(self.daily) > DAILY_TALLIES_KEPT:
                del self.daily[next(iter(self.daily))]
        self.total.add(added)
        today.add(added)
        self.observed.add_minutes(added.minutes, self.stop)
        self.heard = until

    def _flag_unknown(self, part: str | None, operations: Iterable[str]) -> None:
        """Flag the event if the cell file does not have this part or these operations on the machine."""
        flags = [f"operation {name!r} is not on {self.name}" for name in operations if name not in self.stations]
        if part is not None and part not in self._cycles:
            flags.append(f"part {part!r} is not made on {self.name}")
        self._flag(flags)

    def _flag(self, flags: list[str]) -> None:
        self.flagged += bool(flags)
        for flag in flags:
            if flag in self.flags or len(self.flags) < FLAGS_KEPT:
                self.flags[flag] += 1
