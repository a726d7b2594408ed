"""What a machine's events show of its setups, batches and losses."""

import re
from dataclasses import dataclass, field, replace

from twin.tracking.events import MachineStopped, PartsMade, Setup, ToolChanged
from twin.tracking.time_account import Activity

KEPT = 30  # setups, batches and changes remembered
HALVED_AFTER_MIN = 10_000  # of running, so that old losses fade
LONGEST_DOWNTIME_MIN = 240  # a longer stop is a night, a weekend or a repair that no speed brings on

# In the reason of a stop.
_WAITING = re.compile(
    r"no.?(work|job|order|material)|buffer|starv|block|idle|\bready|wait.*(work|job|order|material|part)", re.I
)
_FAULT = re.compile(r"fault|alarm|error|fail|break.?down|broke|jam|crash|repair", re.I)


def is_waiting(reason: str | None) -> bool:
    """Whether the machine stands for want of work, or of room for it."""
    return bool(reason and _WAITING.search(reason) and not _FAULT.search(reason))


def _add(recent: tuple[float, ...], figure: float) -> tuple[float, ...]:
    return (*recent[1 - KEPT :], figure)


@dataclass
class Losses:
    pieces: float = 0
    scrap: float = 0
    breaks: float = 0
    work_min: float = 0  # what the pieces should have taken at the conditions reported
    running_min: float = 0
    lost_min: float = 0  # in setups, edge changes and clearing up
    down_min: float = 0
    fault_min: float = 0  # of the downtime: only this is taken to come with the minutes run
    waiting_min: float = 0


@dataclass
class Observed:
    setups_min: tuple[float, ...] = ()
    batch_sizes: dict[str, tuple[float, ...]] = field(default_factory=dict)  # by part
    changes_min: dict[str, tuple[float, ...]] = field(default_factory=dict)  # by operation
    breakage_stops_min: dict[str, tuple[float, ...]] = field(default_factory=dict)
    losses: Losses = field(default_factory=Losses)
    setup_min: float | None = None  # so far, of a setup in progress
    stopped_min: float = 0  # since the last piece or setup, and not yet put down to anything
    at_fault: bool = False

    def copy(self) -> "Observed":
        return replace(
            self,
            batch_sizes=dict(self.batch_sizes),
            changes_min=dict(self.changes_min),
            breakage_stops_min=dict(self.breakage_stops_min),
            losses=replace(self.losses),
        )

    def spend(self, spent: dict[Activity, float], stop: MachineStopped | None) -> None:
        """Count the minutes since the last event, during which the machine was under this stop, if any."""
        losses = self.losses
        for activity, minutes in spent.items():
            if activity == "running":
                losses.running_min += minutes
            elif activity == "stopped" and stop and is_waiting(stop.reason):
                losses.waiting_min += minutes
            elif activity == "stopped":
                self.stopped_min += minutes
                self.at_fault |= bool(stop and _FAULT.search(stop.reason or ""))
            elif activity in ("setup", "change"):
                losses.lost_min += minutes
                if activity == "setup" and self.setup_min is not None:
                    self.setup_min += minutes

    def made(self, made: PartsMade, work_min: float) -> None:
        self._settle_stop()
        self.setup_min = None
        losses = self.losses
        losses.pieces += made.count
        losses.scrap += made.scrap
        losses.work_min += work_min
        if losses.running_min > HALVED_AFTER_MIN:
            self.losses = Losses(*(figure / 2 for figure in vars(losses).values()))

    def set_up(self, setup: Setup) -> None:
        if setup.type == "setup_started":
            self._settle_stop()
        elif self.setup_min is not None:
            self.setups_min = _add(self.setups_min, self.setup_min)
        self.setup_min = 0.0 if setup.type == "setup_started" else None

    def batch_done(self, part: str, pieces: float) -> None:
        self.batch_sizes[part] = _add(self.batch_sizes.get(part, ()), pieces)

    def changed(self, change: ToolChanged, usual_min: float) -> None:
        name = change.operation
        if change.duration_min is not None:
            self.changes_min[name] = _add(self.changes_min.get(name, ()), change.duration_min)
        elif self.stopped_min:  # the change was made during a stop, or hides in the running time
            self.stopped_min = max(0.0, self.stopped_min - usual_min)
        else:
            self.losses.work_min += usual_min
        if change.reason == "broken":
            self.losses.breaks += 1
            if self.stopped_min <= LONGEST_DOWNTIME_MIN:
                self.breakage_stops_min[name] = _add(self.breakage_stops_min.get(name, ()), self.stopped_min)
                self.losses.lost_min += self.stopped_min
                self.stopped_min = 0.0

    def _settle_stop(self) -> None:
        if self.stopped_min <= LONGEST_DOWNTIME_MIN:
            self.losses.down_min += self.stopped_min
            self.losses.fault_min += self.stopped_min * self.at_fault
        else:
            self.losses.waiting_min += self.stopped_min
        self.stopped_min, self.at_fault = 0.0, False
