"""Counts pieces from a part counter that may be reset, corrected, preset or unavailable."""

from dataclasses import dataclass

FEW = 20  # the most pieces believed between a reset and its first reading


@dataclass
class PartCounter:
    item: str = ""
    value: int | None = None
    lost: bool = False  # unavailable since it was last read
    fell_from: int | None = None  # the value before what looked like a reset, until the counter moves again

    def read(self, item: str, value: int, max_jump: int) -> int | None:
        """Return the pieces made since the last reading, or None for a first reading or a jump over `max_jump`."""
        before, lost, fell_from = self.value if item == self.item else None, self.lost, self.fell_from
        self.item, self.value, self.lost, self.fell_from = item, value, False, None
        if before is None:
            return None
        if value == before:
            self.fell_from = fell_from
        elif fell_from is not None and fell_from <= value <= fell_from + (2 if before else fell_from / 2):
            return value - fell_from  # an adapter said 0 as it started
        if value >= before:
            pieces = value - before
        elif value > before / 2:  # someone took off a bad piece
            pieces = 0
        else:
            self.fell_from = before if before >= FEW / 2 else None
            pieces = value if value <= FEW or lost else 0
        return pieces if pieces <= max_jump else None
