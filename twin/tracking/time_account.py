"""Where the time and the money went."""

from dataclasses import dataclass, field, replace
from typing import Literal, get_args

Activity = Literal["running", "setup", "change", "stopped", "off_shift", "unknown"]


def _ratio(part: float, whole: float) -> float | None:
    return part / whole if whole > 0 else None


@dataclass
class Tally:
    """What one machine did over some stretch of time."""

    minutes: dict[Activity, float] = field(default_factory=lambda: dict.fromkeys(get_args(Activity), 0.0))
    pieces: int = 0
    scrap: int = 0
    ideal_min: float = 0.0  # what the pieces would take at the cell file's conditions
    edge_cost: float = 0.0

    def copy(self) -> "Tally":
        return replace(self, minutes=dict(self.minutes))

    @property
    def good(self) -> int:
        return self.pieces - self.scrap

    @property
    def busy_min(self) -> float:
        return self.minutes["running"] + self.minutes["setup"] + self.minutes["change"]

    def cost_per_good_piece(self, minute_rate: float) -> float | None:
        """Busy time and edges. Time spent stopped is not charged to the pieces."""
        return _ratio(minute_rate * self.busy_min + self.edge_cost, self.good)

    def indicators(self, minute_rate: float) -> dict[str, float | None]:
        """OEE after ISO 22400. Its yardstick is the cell file's speed, so performance can pass 1."""
        planned_min = self.busy_min + self.minutes["stopped"]
        quality = _ratio(self.good, self.pieces)
        return {
            "cost_per_good_piece": self.cost_per_good_piece(minute_rate),
            "good_pieces_per_hour": _ratio(60 * self.good, planned_min),
            "availability": _ratio(self.minutes["running"], planned_min),
            "performance": _ratio(self.ideal_min, self.minutes["running"]),
            "quality": quality,
            "oee": None if quality is None else _ratio(self.ideal_min * quality, planned_min),
        }
