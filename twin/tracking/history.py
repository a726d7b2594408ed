"""The same events give the same state, in whatever order they arrive."""

from collections import deque
from collections.abc import Callable, Iterable
from datetime import datetime, timedelta
from typing import Protocol

from twin.model.cell import Cell
from twin.tracking.events import EPOCH, Event, in_order
from twin.tracking.machine_state import LONGEST_GAP, MachineState

CHECKPOINT_EVENTS = 200
CHECKPOINTS_KEPT = 3
CONFIRMING_EVENTS = 3  # events that must agree before a leap of the clock is believed
_DAY = timedelta(days=1)

Compact = Callable[[MachineState], None]


class StoredEvents(Protocol):
    """What is stored of each machine."""

    def replay(self, machine: str, after: datetime | None) -> Iterable[Event]:
        """Its events later than that time, or all, in order."""

    def lead(self, machine: str, event: Event) -> timedelta:
        """How far the event was dated ahead of its arrival."""

    def recall(self, machine: str) -> MachineState | None:
        """A state that has taken in all the events up to its time."""

    def offer(self, checkpoint: MachineState) -> None:
        """A state that may be kept for `recall`."""


class History:
    """One machine's state. A late event rewinds it to a checkpoint and replays the log from there."""

    def __init__(self, cell: Cell, machine: str, log: StoredEvents, compact: Compact = lambda state: None) -> None:
        """`compact` may shrink the state between two events: before each checkpoint, and after a run of events."""
        self._log, self._compact = log, compact
        self._checkpoints: deque[MachineState] = deque(maxlen=CHECKPOINTS_KEPT)
        self._ahead: list[Event] = []  # dated far ahead, and not borne out yet
        self.state = self.dated = MachineState(cell, machine)  # with those, and without

    def load(self) -> None:
        """Start again from what is stored."""
        self._checkpoints.clear()
        self._rewind()

    def add(self, logged: Iterable[Event]) -> None:
        """Take in one or more events that have just entered the log."""
        events = in_order({event.id: event for event in (*logged, *self._ahead)}.values() if self._ahead else logged)
        if self.dated.last is None or self.dated.last.order < events[0].order:
            self._fold(events)
            return
        while self._checkpoints and _time_of(self._checkpoints[-1]) >= events[0].time:
            self._checkpoints.pop()
        self._rewind()

    def would_rewind(self, events: Iterable[Event]) -> bool:
        return any(event.time <= _time_of(self.dated) for event in events)

    def _rewind(self) -> None:
        cell, machine = self.dated.cell, self.dated.name
        if not self._checkpoints and (recalled := self._log.recall(machine)):
            self._checkpoints.append(recalled)
        self.dated = self._checkpoints[-1].copy() if self._checkpoints else MachineState(cell, machine)
        self._fold(self._log.replay(machine, self.dated.last.time if self.dated.last else None))

    def _fold(self, events: Iterable[Event]) -> None:
        state = self.dated
        ahead: list[Event] = []
        due = CHECKPOINT_EVENTS + (self._checkpoints[-1].events if self._checkpoints else 0)
        for event in events:
            last = state.last
            if ahead or (last and event.time - last.time > _DAY and self._leaps(last, event)):
                ahead.append(event)
                if len(ahead) >= CONFIRMING_EVENTS and event.time - ahead[-CONFIRMING_EVENTS].time <= LONGEST_GAP:
                    for witness in ahead:
                        state.apply(witness)
                    ahead = []
                continue
            # Only between instants, so that a replay by time misses and repeats nothing.
            if state.events >= due and last and last.time < event.time:
                self._compact(state)
                self._checkpoints.append(state.copy())
                self._log.offer(self._checkpoints[-1])
                due = state.events + CHECKPOINT_EVENTS
            state.apply(event)
        self._compact(state)
        self._ahead, self.state = ahead, state.copy() if ahead else state
        for event in ahead:
            self.state.count_undated(event)

    def _leaps(self, last: Event, event: Event) -> bool:
        """Whether the machine's clock has jumped ahead of the twin's. A simulation gets there by small steps."""
        lead = self._log.lead(self.dated.name, event)
        return lead > LONGEST_GAP and lead - self._log.lead(self.dated.name, last) > LONGEST_GAP


def _time_of(state: MachineState) -> datetime:
    return state.last.time if state.last else EPOCH


def cell_time(states: Iterable[MachineState], wall: datetime) -> datetime:
    """The newest event's time. A machine's first few events cannot take it far past the wall and the other machines."""
    heard = [state for state in states if state.last]
    sure = [_time_of(state) for state in heard if state.events >= CONFIRMING_EVENTS]
    horizon = max(wall, *sure or [min(map(_time_of, heard), default=wall)]) + LONGEST_GAP
    return max((time for state in heard if (time := _time_of(state)) <= horizon), default=EPOCH)
