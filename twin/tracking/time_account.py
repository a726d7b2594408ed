"""The account of a machine's time: the rule that splits it into activities, and the tally that adds it up."""

from dataclasses import dataclass, field, replace
from typing import Literal, get_args

from twin.economics.rates import Rates
from twin.tracking.oee import Oee, ratio

Activity = Literal["running", "setup", "change", "stopped", "off_shift", "unknown"]


def split_elapsed(
    elapsed_min: float, activity: Activity, work_min: float, change_min: float, overdue_min: float
) -> dict[Activity, float]:
    """Return the minutes between two events by activity, the latest first.

    `activity` is what the machine last said it was doing. The second event reports `work_min` of pieces, or an edge
    change of `change_min`. A long silence counts as running only as far as that work explains it.
    """
    spent: dict[Activity, float] = {}
    if change_min and activity != "setup":
        spent["change"] = min(elapsed_min, change_min)
        elapsed_min -= spent["change"]
    if activity == "running" and elapsed_min > 2 * work_min + overdue_min:
        spent["running"], spent["unknown"] = work_min, elapsed_min - work_min
    else:
        spent[activity] = elapsed_min
    return spent


@dataclass
class Tally:
    """The minutes, pieces and edge cost of one machine, for one event, a day, a period or all time."""

    minutes: dict[Activity, float] = field(default_factory=lambda: dict.fromkeys(get_args(Activity), 0.0))
    pieces: int = 0
    scrap: int = 0
    ideal_min: float = 0.0  # what the pieces would take at the cell file's conditions
    edge_cost: float = 0.0

    def copy(self) -> "Tally":
        return replace(self, minutes=dict(self.minutes))

    def add(self, other: "Tally") -> None:
        for activity, minutes in other.minutes.items():
            self.minutes[activity] += minutes
        self.pieces += other.pieces
        self.scrap += other.scrap
        self.ideal_min += other.ideal_min
        self.edge_cost += other.edge_cost

    @property
    def good(self) -> int:
        return self.pieces - self.scrap

    @property
    def busy_min(self) -> float:
        return self.minutes["running"] + self.minutes["setup"] + self.minutes["change"]

    @property
    def oee(self) -> Oee:
        good_min = self.ideal_min * (self.good / self.pieces if self.pieces else 1)
        return Oee(self.busy_min + self.minutes["stopped"], self.minutes["running"], self.ideal_min, good_min)

    def cost_per_good_piece(self, minute_rate: float) -> float | None:
        """Return the cost of the busy time and the edges, for each good piece. Stops are not charged."""
        costs = Rates(minute_rate, minute_rate).costs({"busy": self.busy_min})
        return (sum(costs.values()) + self.edge_cost) / self.good if self.good > 0 else None

    def indicators(self, minute_rate: float) -> dict[str, float | None]:
        """Return cost, output and OEE with its factors. Pieces of no known part give a quality by their count."""
        factors = self.oee.factors()
        return {
            "cost_per_good_piece": self.cost_per_good_piece(minute_rate),
            "good_pieces_per_hour": ratio(60 * self.good, self.oee.planned_min),
            "availability": factors["availability"],
            "performance": factors["performance"],
            "quality": factors["quality"] if self.ideal_min else ratio(self.good, self.pieces),
            "oee": factors["oee"] if self.pieces else None,
        }
