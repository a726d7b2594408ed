"""The edge in a simulated machine."""

import math
from typing import Any

from twin.cell import Cell, Operation
from twin.simulation.chance import Stream
from twin.simulation.truth import Truth

LONG_CUT_WEAR = 0.5  # a piece that takes this share of an edge's life has edges changed in mid-cut


class MountedTool:
    """One operation's tool. Wear is counted in mean lives, so it adds up across changes of speed."""

    def __init__(self, cell: Cell, op: Operation, truth: Truth, seed: int) -> None:
        self.op, self._cell = op, cell
        self._truth, self._law = truth.of(op.name), truth.law(cell, op.name)
        self._lives, self._breaks, self._changes, self._repairs, self._handling = (
            Stream(seed, source, op.name) for source in ("life", "breakage", "change", "repair", "handling")
        )
        self.wanted_speed_m_min = op.speed_m_min
        self.take_up_speed()
        self._life_left = 0.0
        self._break_in_min = self._next_break_min()
        self._mount()

    def take_up_speed(self) -> None:
        self.conditions = self.op.conditions._replace(speed_m_min=self.wanted_speed_m_min)
        self.piece_min = self._cell.cutting_min(self.op, self.conditions)
        self._piece_wear = self.piece_min / self._law.life_min(self.conditions)

    def _mount(self) -> None:
        # An edge comes out after the piece nearest to the end of its life. What that rounding
        # leaves over passes to the next edge, so whole pieces do not bias the mean life.
        self._drawn_life = self._lives.weibull(self._truth.weibull_shape)
        self._life_left += self._drawn_life
        self._pieces, self._cutting_min = 0, 0.0
        self._speeds: set[float] = set()

    def _next_break_min(self) -> float:
        rate = self._truth.breaks_per_cutting_hour
        return 60 / rate * self._breaks.weibull(1) if rate else math.inf

    def pieces_left(self) -> int:
        """Pieces until the edge wears out or breaks: at least one."""
        to_wear = self._life_left / self._piece_wear + 0.5
        to_break = self._break_in_min / self.piece_min + 1
        return max(1, int(min(to_wear, to_break, 1e15)))

    def run_min(self, pieces: int) -> float:
        return pieces * self.piece_min + self._handling.draw(self.op.handling_min, pieces)

    def cut(self, pieces: int) -> dict[str, Any]:
        """Wear the edge, and give the `cuts` entry that reports it."""
        minutes = pieces * self.piece_min
        self._pieces += pieces
        self._cutting_min += minutes
        self._life_left -= pieces * self._piece_wear
        self._break_in_min -= minutes
        self._speeds.add(self.conditions.speed_m_min)
        return {"operation": self.op.name, "cutting_min": round(minutes, 6), **self.conditions._asdict()}

    @property
    def broken(self) -> bool:
        return self._break_in_min <= 0

    @property
    def worn(self) -> bool:
        return self._life_left < self._piece_wear / 2 and (self._pieces > 0 or self._piece_wear > LONG_CUT_WEAR)

    def repair_min(self) -> float:
        return self._repairs.draw(self._truth.breakage_stop_min)

    def change(self) -> dict[str, Any]:
        """Mount a new edge, and give the fields of the `tool_changed` event."""
        fields: dict[str, Any] = {
            "operation": self.op.name,
            "reason": "broken" if self.broken else "worn",
            "duration_min": round(self._changes.draw(self._cell.tools[self.op.tool].change_min), 6),
        }
        if self._piece_wear > LONG_CUT_WEAR and not self.broken:
            life_min = self._drawn_life * self._law.life_min(self.conditions)
            fields |= {"cutting_min": round(life_min, 6), **self.conditions._asdict()}
        else:
            fields |= {"pieces": self._pieces, "cutting_min": round(self._cutting_min, 6)}
            if self._speeds <= {self.conditions.speed_m_min}:
                fields |= self.conditions._asdict()
        if self.broken:
            self._life_left, self._break_in_min = 0.0, self._next_break_min()
        self._mount()
        return fields
