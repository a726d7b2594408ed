"""The same events give the same state, in whatever order they arrive."""

from collections import deque
from collections.abc import Callable, Iterable
from datetime import datetime

from twin.cell import Cell
from twin.events import Event
from twin.state import MachineState

CHECKPOINT_EVENTS = 500
CHECKPOINTS_KEPT = 10

Replay = Callable[[datetime | None], Iterable[Event]]


class History:
    """One machine's state. A late event rewinds it to a checkpoint and replays the log from there."""

    def __init__(self, cell: Cell, machine: str, replay: Replay) -> None:
        """`replay(after)` gives the machine's logged events later than that time, or all, in order."""
        self._replay = replay
        self._checkpoints: deque[tuple[datetime, MachineState]] = deque(maxlen=CHECKPOINTS_KEPT)
        self.state = MachineState(cell, machine)
        self._fold(replay(None))

    def add(self, logged: Iterable[Event]) -> None:
        """Take in one or more events that have just entered the log."""
        events = sorted(logged, key=lambda event: event.order)
        if self.state.last is None or self.state.last.order < events[0].order:
            self._fold(events)
            return
        while self._checkpoints and self._checkpoints[-1][0] >= events[0].time:
            self._checkpoints.pop()
        blank = None, MachineState(self.state.cell, self.state.name)
        after, checkpoint = self._checkpoints[-1] if self._checkpoints else blank
        self.state = checkpoint.copy()
        self._fold(self._replay(after))

    def _fold(self, events: Iterable[Event]) -> None:
        state = self.state
        for event in events:
            saved = self._checkpoints[-1][1].events if self._checkpoints else 0
            # Only between instants, so that a replay by time misses and repeats nothing.
            if state.events - saved >= CHECKPOINT_EVENTS and state.last and state.last.time < event.time:
                self._checkpoints.append((state.last.time, state.copy()))
            state.apply(event)
