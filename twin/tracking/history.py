"""Keeps a machine's state up to date, so that the same events give the same state in whatever order they arrive.

A checkpoint is a copy of the state at some time, from which the later events can be applied again.
"""

from collections import deque
from collections.abc import Callable, Iterable
from datetime import datetime, timedelta
from typing import Protocol

from twin.model.cell import Cell
from twin.tracking.events import EPOCH, Event, in_order
from twin.tracking.machine_state import LONGEST_SILENCE, MachineState

CHECKPOINT_EVENTS = 200
CHECKPOINTS_KEPT = 3
CONFIRMING_EVENTS = 3  # this many must agree before a jump of a machine's clock is believed
_DAY = timedelta(days=1)

Compact = Callable[[MachineState], None]


class StoredEvents(Protocol):
    """The events and checkpoints that are stored for each machine."""

    def replay(self, machine: str, after: datetime | None) -> Iterable[Event]:
        """Return the machine's events in order: those later than `after`, or all if that is None."""

    def lead(self, machine: str, event: Event) -> timedelta:
        """Return how far the event's time was ahead of the time at which it arrived."""

    def recall(self, machine: str) -> MachineState | None:
        """Return a stored checkpoint that includes every event up to its time, or None."""

    def offer(self, checkpoint: MachineState) -> None:
        """Receive a new checkpoint, and perhaps store it for `recall`."""


class History:
    """Holds one machine's state. A late event rewinds it to a checkpoint and replays the log from there."""

    def __init__(self, cell: Cell, machine: str, log: StoredEvents, compact: Compact = lambda state: None) -> None:
        """Start blank. `compact` may shrink the state, and is called before each checkpoint and after each update."""
        self._log, self._compact = log, compact
        self._checkpoints: deque[MachineState] = deque(maxlen=CHECKPOINTS_KEPT)
        self._ahead: list[Event] = []  # events dated far ahead, which too few others have confirmed
        self.state = self.confirmed = MachineState(cell, machine)  # `state` counts those events, `confirmed` does not

    def load(self) -> None:
        """Rebuild the state from the stored checkpoint and events."""
        self._checkpoints.clear()
        self._rewind()

    def add(self, logged: Iterable[Event]) -> None:
        """Apply one or more events that have just entered the log, rewinding first if any is late."""
        events = in_order({event.id: event for event in (*logged, *self._ahead)}.values() if self._ahead else logged)
        if self.confirmed.last is None or self.confirmed.last.order < events[0].order:
            self._apply_all(events)
            return
        while self._checkpoints and _time_of(self._checkpoints[-1]) >= events[0].time:
            self._checkpoints.pop()
        self._rewind()

    def would_rewind(self, events: Iterable[Event]) -> bool:
        return any(event.time <= _time_of(self.confirmed) for event in events)

    def _rewind(self) -> None:
        cell, machine = self.confirmed.cell, self.confirmed.name
        if not self._checkpoints and (stored := self._log.recall(machine)):
            self._checkpoints.append(stored)
        self.confirmed = self._checkpoints[-1].copy() if self._checkpoints else MachineState(cell, machine)
        self._apply_all(self._log.replay(machine, self.confirmed.last.time if self.confirmed.last else None))

    def _apply_all(self, events: Iterable[Event]) -> None:
        """Apply events that are in order, and make checkpoints. Hold back those after an unconfirmed clock jump."""
        state = self.confirmed
        ahead: list[Event] = []
        due = CHECKPOINT_EVENTS + (self._checkpoints[-1].events if self._checkpoints else 0)
        for event in events:
            last = state.last
            if ahead or (last and event.time - last.time > _DAY and self._clock_jumped(last, event)):
                ahead.append(event)
                if len(ahead) >= CONFIRMING_EVENTS and event.time - ahead[-CONFIRMING_EVENTS].time <= LONGEST_SILENCE:
                    for confirmed in ahead:
                        state.apply(confirmed)
                    ahead = []
                continue
            # Never checkpoint between events of the same time, or a replay by time would miss some of them.
            if state.events >= due and last and last.time < event.time:
                self._compact(state)
                self._checkpoints.append(state.copy())
                self._log.offer(self._checkpoints[-1])
                due = state.events + CHECKPOINT_EVENTS
            state.apply(event)
        self._compact(state)
        self._ahead, self.state = ahead, state.copy() if ahead else state
        for event in ahead:
            self.state.count_misdated(event)

    def _clock_jumped(self, last: Event, event: Event) -> bool:
        """Return whether the machine's clock jumped far ahead of the twin's at once, unlike a fast simulation's."""
        lead = self._log.lead(self.confirmed.name, event)
        return lead > LONGEST_SILENCE and lead - self._log.lead(self.confirmed.name, last) > LONGEST_SILENCE


def _time_of(state: MachineState) -> datetime:
    return state.last.time if state.last else EPOCH


def cell_time(states: Iterable[MachineState], wall: datetime) -> datetime:
    """Return the newest event's time, ignoring a new machine that is far ahead of `wall` and the other machines."""
    active = [state for state in states if state.last]
    trusted = [_time_of(state) for state in active if state.events >= CONFIRMING_EVENTS]
    latest_allowed = max(wall, *trusted or [min(map(_time_of, active), default=wall)]) + LONGEST_SILENCE
    return max((time for state in active if (time := _time_of(state)) <= latest_allowed), default=EPOCH)
