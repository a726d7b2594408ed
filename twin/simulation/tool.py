"""The tool of one operation in a simulated machine: how its edges wear, break and are changed."""

import math
from collections.abc import Mapping
from typing import Any

from twin.machining.kinematics import Conditions
from twin.machining.quality import Quality
from twin.model.cell import Cell
from twin.model.operation import Operation
from twin.simulation.counters import ToolCounters
from twin.simulation.random_streams import RandomStream
from twin.simulation.truth import SHORTEST_MEAN_LIFE_MIN, Truth
from twin.tracking.events import Reason

LONG_CUT_WEAR = 0.5  # a piece that takes this share of an edge's life has its edges changed in mid-cut
GAUGE_SD = 0.02  # the relative sd of a measurement of wear or roughness


class MountedTool:
    """One operation's tool. Wear is counted in mean lives, so it adds up across changes of speed."""

    def __init__(self, cell: Cell, op: Operation, truth: Truth, seed: int) -> None:
        self.op, self._cell, self._geometry = op, cell, cell.geometry(op)
        self._truth, self._law = truth.of(op.name), truth.law(cell, op.name)
        lives, breaks, changes, repairs, self._handling, self._switches, self._gauge = (
            RandomStream(seed, source, op.name)
            for source in ("life", "breakage", "change", "repair", "handling", "switch", "gauge")
        )
        self._lives, self._break_hazards = lives.weibulls(self._truth.weibull_shape), breaks.weibulls(1)
        self._changes_min = changes.draws(cell.tools[op.tool].change_min)
        self._repairs_min = repairs.draws(self._truth.breakage_stop_min or op.breakage_stop_min)
        self._switch_min = cell.machines[op.machine].switch_min if op.name in cell.switched_to else None
        stated = self._truth.breaks_per_cutting_hour
        self._breaks_per_min = (op.breaks_per_cutting_hour if stated is None else stated) / 60
        self.is_measured = bool(op.wear_limit_mm or op.roughness or self._truth.quality)
        self.counters = ToolCounters()

        self.wanted = op.conditions
        self.change_after_pieces = math.inf
        self.apply_wanted_conditions()
        self._hazard_left = next(self._break_hazards) if self._breaks_per_min else 1.0  # until the next break
        self._life_left = self._drawn_life = next(self._lives)
        self._pieces, self._used, self.broken = 0, 0.0, False
        self._cutting_min, self._ran_at = 0.0, set[Conditions]()  # what has been reported of this edge

    def apply_wanted_conditions(self) -> None:
        self.conditions = self.wanted
        self.piece_min = float(self._cell.cutting_min(self.op, self.conditions))
        self._life_min = max(float(self._law.life_min(self.conditions, self._geometry)), SHORTEST_MEAN_LIFE_MIN)
        self._piece_wear, self._hazard = self.piece_min / self._life_min, self._breaks_per_min * self._life_min

    def start_worn(self, stretches: Mapping[Conditions, float]) -> None:
        """Start with an edge that has already lasted these minutes at these conditions."""
        used = self._law.lives_used(stretches.items(), self._geometry)
        if used > 0:  # a Weibull life of shape k that is known to exceed u is (u^k + fresh life^k)^(1/k)
            shape, longer = self._truth.weibull_shape, max(used, self._drawn_life)
            self._drawn_life = longer * (1 + (min(used, self._drawn_life) / longer) ** shape) ** (1 / shape)
            self._used, self._life_left = used, self._drawn_life - used

    def pieces_left(self, most: int) -> int:
        """Return the pieces until the edge wears out, breaks or is due for a change: at least 1, at most `most`."""
        left = self._life_left / self._piece_wear + 0.5
        if self._hazard:
            growth = self._truth.breakage_growth
            breaks_at = (self._used**growth + self._hazard_left / self._hazard) ** (1 / growth)
            left = min(left, (breaks_at - self._used) / self._piece_wear + 1)
        if left > self.change_after_pieces - self._pieces:
            left = self.change_after_pieces - self._pieces
        return most if left >= most else int(left) if left > 1 else 1

    def cut(self, pieces: int) -> float:
        """Wear the edge by these pieces, and return their minutes of cutting, handling and tool switching."""
        wear, minutes = pieces * self._piece_wear, self._handling.draw(self.op.handling_min, pieces)
        self.counters.handling_min += minutes
        if self._switch_min:
            switch_min = self._switches.draw(self._switch_min, pieces)
            self.counters.switch_min += switch_min
            minutes += switch_min
        if self._hazard:
            growth = self._truth.breakage_growth
            self._hazard_left -= self._hazard * ((self._used + wear) ** growth - self._used**growth)
            self.broken = self._hazard_left <= 0
        self._pieces += pieces
        self._used += wear
        self._life_left -= wear
        return minutes + pieces * self.piece_min

    def due(self) -> Reason | None:
        """Return the reason why the edge must be changed now, or None."""
        if self.broken:
            return "broken"
        if self._life_left < self._piece_wear / 2 and (self._pieces or self._piece_wear > LONG_CUT_WEAR):
            return "worn"
        return "planned" if self._pieces >= self.change_after_pieces else None

    def clear_up(self) -> float:
        """Draw, count and return the minutes of clearing up after a breakage."""
        minutes = next(self._repairs_min)
        self.counters.breakage_min += minutes
        return minutes

    def change(self, reason: Reason, in_setup: bool) -> float:
        """Mount a new edge, and return the minutes that this takes: none if it is done in the setup."""
        counters, minutes = self.counters, next(self._changes_min) * (not in_setup)
        lost = 0.0
        if reason == "broken":
            lost, self._hazard_left, self.broken = max(0.0, self._life_left), next(self._break_hazards), False
            counters.breaks += 1
            counters.lost_edges += lost
            counters.breakage_min += lost * minutes
        counters.edges += 1 - lost
        counters.change_min += (1 - lost) * minutes
        # An edge comes out after the piece nearest to the end of its life. What that rounding
        # leaves over passes to the next edge, so whole pieces do not bias the mean life.
        self._drawn_life = next(self._lives)
        self._life_left = self._drawn_life + (self._life_left if reason == "worn" else 0.0)
        self._pieces, self._used = 0, 0.0
        return minutes

    def cut_fields(self, pieces: int) -> dict[str, Any]:
        """Record these pieces as reported, and return their entry in the `cuts` of a `parts_made` event."""
        cutting_min = pieces * self.piece_min
        self._cutting_min += cutting_min
        self._ran_at.add(self.conditions)
        return {"operation": self.op.name, "cutting_min": round(cutting_min, 6), **self.conditions._asdict()}

    def life_fields(self, reason: Reason) -> dict[str, Any]:
        """Return the fields of a `tool_changed` event for the outgoing edge, and reset its reported cutting."""
        fields: dict[str, Any] = {"pieces": self._pieces, "cutting_min": round(self._cutting_min, 6)}
        if self._piece_wear > LONG_CUT_WEAR and reason == "worn":
            fields = {"cutting_min": round(self._drawn_life * self._life_min, 6), **self.conditions._asdict()}
        elif self._ran_at <= {self.conditions}:
            fields |= self.conditions._asdict()
        self._cutting_min, self._ran_at = 0.0, set()
        return fields

    def measure(self) -> dict[str, Any]:
        """Return the fields of a `measured` event. Flank wear grows evenly, to the wear limit at the edge's end."""
        quality, gauge = self._truth.quality or self.op.quality or Quality(), self._gauge
        wear_mm = self.op.today.wear_limit_mm * min(1.0, self._used / self._drawn_life)
        figures = {
            "flank_wear_mm": wear_mm * (1 + gauge.normal(GAUGE_SD)),
            "size_error_mm": min(1000, quality.size_per_wear * wear_mm + gauge.normal(quality.size_sd_mm)),
        }
        if (model := self.op.roughness) and (model.holds(self.conditions, self._geometry) or 0) > -0.1:
            ra_um = model.ra_um(self.conditions, self._geometry) + quality.added_ra_um(wear_mm)
            figures["ra_um"] = min(1000, max(0, ra_um + gauge.normal(quality.ra_sd_um or GAUGE_SD * ra_um)))
        return {"operation": self.op.name} | {name: round(float(figure), 4) for name, figure in figures.items()}
