"""Passes one machine's observations to its translator: drops those already seen, and picks the item for each signal."""

import zlib
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import NamedTuple

from adapters.sources.observations import Item, Observation, signal_of
from twin.model.cell import Cell
from twin.model.sources import Signal, Source
from twin.signals.clock import SET_BACK
from twin.signals.magazine import Cutter
from twin.signals.translator import Translator, TranslatorState

ITEMS_KEPT = 5000
_SPEEDS = "spindle_rpm", "programmed_rpm"


class Mark(NamedTuple):
    """How far an item has been read."""

    time: datetime  # the latest yet
    sequence: int | None
    value: int  # the checksum of the last value


@dataclass
class ReadPosition:
    """How far a machine's observations have been read. It is stored as JSON under these field names."""

    memory: TranslatorState = field(default_factory=TranslatorState)
    marks: dict[str, Mark] = field(default_factory=dict)  # by the item's id
    chosen: dict[Signal, tuple[int, str, str]] = field(default_factory=dict)  # the item's rank, id and name
    instance: str = ""  # the agent's instance id, which changes when it restarts
    sequence: int = 0


class ObservationReader:
    """Reads observations and drops repeats, which agents and brokers send. `once` says that the source sends none."""

    def __init__(self, cell: Cell, machine: str, place: ReadPosition, once: bool = False) -> None:
        self._source, self._once, self.place = cell.sources.get(machine, Source()), once, place
        self.translator = Translator(cell, machine, place.memory)

    def mark_gap(self) -> None:
        """Note that observations were missed. The latest of each item is accepted again, since it may still hold."""
        self.translator.mark_gap()
        self.place.marks = {
            item: Mark(time - timedelta(microseconds=1), sequence and sequence - 1, value)
            for item, (time, sequence, value) in self.place.marks.items()
        }

    def take(self, seen: Observation) -> bool:
        """Read an observation, and return whether it was new and of use."""
        place, item, value = self.place, seen.item, seen.value
        if seen.instance and seen.instance != place.instance:
            if place.instance:
                self.mark_gap()
            place.instance = seen.instance
        signals = self._signals(item)
        counters = [name for name in {item.id, item.name} if name in self._source.life_counters]
        wanted = bool(signals or counters or isinstance(value, Cutter))
        if wanted and not self._once and self._repeated(seen):
            return False
        self._pass_time(seen)
        if isinstance(value, Cutter):
            self.translator.read_cutter(value)
            return True
        for signal, rank in signals:
            if self._is_chosen(signal, rank, seen):
                self.translator.read(seen.time, signal, item.id, value)
        for name in counters:
            self.translator.read_life(seen.time, name, value)
        return wanted

    def _signals(self, item: Item) -> list[tuple[Signal, int]]:
        named = self._source.items
        if asked := [(signal, 0) for signal, name in named.items() if name and name in (item.id, item.name)]:
            return asked
        found = signal_of(item)
        if not found or {item.id, item.name} & self._source.life_counters.keys():
            return []
        alternatives = next((pair for pair in (_SPEEDS, ("part_count", "pieces")) if found[0] in pair), (found[0],))
        return [] if any(signal in named for signal in alternatives) else [found]

    def _repeated(self, seen: Observation) -> bool:
        marks, value = self.place.marks, zlib.crc32(ascii(seen.value).encode())
        if mark := marks.get(seen.item.id):
            if seen.sequence is not None and mark.sequence is not None:
                if seen.sequence <= mark.sequence and seen.time <= mark.time:
                    return True
            elif mark.time - SET_BACK < seen.time < mark.time or (seen.time, value) == (mark.time, mark.value):
                return True
        elif len(marks) >= ITEMS_KEPT:
            del marks[next(iter(marks))]
        latest = max(seen.time, mark.time) if mark and seen.sequence is not None else seen.time
        marks[seen.item.id] = Mark(latest, seen.sequence, value)
        return False

    def _pass_time(self, seen: Observation) -> None:
        """Advance the clock to an observation. An old one, as in a snapshot or an asset, does not set it back."""
        place, now = self.place, self.place.memory.clock.now
        old = isinstance(seen.value, Cutter) or (seen.sequence is not None and seen.sequence <= place.sequence)
        if old and now and seen.time < now:
            return
        place.sequence = seen.sequence or place.sequence
        self.translator.pass_time(seen.time)
        if now and (back := place.memory.clock.now) and back < now:
            place.marks = {item: mark._replace(time=min(mark.time, back)) for item, mark in place.marks.items()}

    def _is_chosen(self, signal: Signal, rank: int, seen: Observation) -> bool:
        """Return whether this item gives the signal, as the best that has had a value. Spindles of one rank all do."""
        chosen, this = self.place.chosen, (rank, seen.item.id, seen.item.name)
        if seen.value is not None and (signal not in chosen or this[:2] < chosen[signal][:2]):
            if signal in _SPEEDS and signal in chosen and rank < chosen[signal][0]:
                getattr(self.place.memory.cutting, signal).clear()
            chosen[signal] = this
        if signal == "pieces" and "part_count" in chosen:
            return False
        compared = 1 if signal in _SPEEDS else 2
        return chosen.get(signal, this)[:compared] == this[:compared]
