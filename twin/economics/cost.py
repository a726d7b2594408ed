"""Time and cost per good piece. Every figure may be an array, to price many choices or many inputs at once."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from types import MappingProxyType

import numpy as np

from twin.economics.limits import Limits
from twin.machining.kinematics import Numeric
from twin.model.cell import Cell
from twin.model.operation import Choice, Operation

COST_ITEMS = (
    *("material", "cutting", "handling", "tool_switches", "setups", "edge_changes", "edges", "holders"),
    *("breakage", "quality_loss", "scrap", "downtime", "rate_loss", "idle"),
)

Inputs = Mapping[str, Numeric]  # by path; one that is left out is at its mean
MEANS: Inputs = MappingProxyType({})

# Edge changes per piece, from the edges that a piece uses and the size of the batch.
ChangeCounting = Callable[[Numeric, Numeric], Numeric]


def average_changes(edges: Numeric, batch: Numeric) -> Numeric:
    return edges


def whole_changes(edges: Numeric, batch: Numeric) -> Numeric:
    """The batch's first edge goes in during the setup (Torres's Eq. 5)."""
    return np.maximum(0, np.ceil(batch * edges - 1)) / batch


@dataclass(frozen=True)
class PerPiece:
    minutes: Numeric
    split: dict[str, Numeric]
    batch_edges: Numeric = 0.0  # that one operation uses in a batch

    @property
    def cost(self) -> Numeric:
        return sum(self.split.values())


def total(shares: Iterable[PerPiece]) -> PerPiece:
    minutes, split = 0.0, dict.fromkeys(COST_ITEMS, 0.0)
    for share in shares:
        minutes = minutes + share.minutes
        for name, cost in share.split.items():
            split[name] = split[name] + cost
    return PerPiece(minutes, split)


class CostModel:
    """Of one part. A piece costs what is `fixed`, and a share for each `cut` that depends on its choice alone."""

    def __init__(self, cell: Cell, name: str) -> None:
        self.cell, self.name, self.part = cell, name, cell.parts[name]
        self.operations = {op.name: op for op in self.part.operations}
        self.limits = {op.name: Limits(cell, op) for op in self.part.operations}
        self.counting: ChangeCounting = whole_changes if cell.changes == "whole" else average_changes

        self._starts: dict[str, float] = {}  # pieces that go into each operation for one good piece
        starts = 1.0
        for machine, operations in reversed(self.part.routing):
            starts /= 1 - cell.machines[machine].scrap_rate
            self._starts |= {op.name: starts for op in operations}
        self._value: dict[str, float] = {}  # of a piece that a breakage scraps: its material and cycles so far
        value = self.part.material_cost.mean
        for op in self.part.operations:
            value += cell.minute_rate(op.machine) * (cell.cutting_min(op, op.conditions) + cell.uncut_min(op))
            self._value[op.name] = value

    @property
    def today(self) -> dict[str, Choice]:
        return {name: op.today for name, op in self.operations.items()}

    def piece(self, choices: Mapping[str, Choice], inputs: Inputs = MEANS) -> PerPiece:
        return total([self.fixed(inputs), *(self.cut(op, choices[op.name], inputs) for op in self.part.operations)])

    def fixed(self, inputs: Inputs = MEANS) -> PerPiece:
        """Material, setups, and the minutes lost on each piece whatever its speed."""
        figure = self._figures(inputs, f"parts.{self.name}")
        material, first = figure("material_cost"), self.part.operations[0]
        shares = [PerPiece(0.0, {"material": material, "scrap": material * (self._starts[first.name] - 1)})]
        for name, (op, *_) in self.part.routing:
            machine, starts = self.cell.machines[name], self._starts[op.name]
            rate, standing_rate = self._rates(name, inputs)
            setup_min = self._figures(inputs, f"machines.{name}")("setup_min") / figure("batch_size")
            lost_min = starts * machine.lost_min_per_piece
            down_min = lost_min * machine.downtime_rate / (1 - machine.downtime_rate)
            minutes = setup_min + lost_min + down_min
            split = {
                "setups": standing_rate * setup_min,
                "rate_loss": rate * lost_min,
                "downtime": standing_rate * down_min,
                "idle": standing_rate * (1 / machine.utilisation - 1) * minutes,
            }
            shares.append(PerPiece(minutes, split))
        return total(shares)

    def cut(
        self, op: Operation, choice: Choice, inputs: Inputs = MEANS, counting: ChangeCounting | None = None
    ) -> PerPiece:
        """Ståhl's Eq. 12 around the classical r tc + (tc / T)(Ce + r t)."""
        machine, tool, starts = self.cell.machines[op.machine], self.cell.tools[op.tool], self._starts[op.name]
        of_op, of_tool = self._figures(inputs, f"operations.{op.name}"), self._figures(inputs, f"tools.{op.tool}")
        rate, standing_rate = self._rates(op.machine, inputs)
        insert = of_tool("edge_cost") if tool.edge_cost else of_tool("insert_price") / tool.edges
        holder = of_tool("holder_price") / of_tool("holder_life_edges") if tool.holder_life_edges else 0.0
        batch = starts * self._figures(inputs, f"parts.{self.name}")("batch_size")

        path = of_op("diameter_mm") * of_op("length_mm") / (op.diameter_mm.mean * op.length_mm.mean)
        cutting_min = path * self.cell.cutting_min(op, choice.conditions)
        switch_min = (op.name in self.cell.switched_to) * self._figures(inputs, f"machines.{op.machine}")("switch_min")
        cycle_min = cutting_min + (of_op("handling_min") + switch_min)
        life_min = self.limits[op.name].life_min(choice)
        edges = cutting_min / life_min
        change_min = (counting or self.counting)(edges, batch) * of_tool("change_min")
        minutes = cycle_min + change_min
        split = {
            "cutting": rate * cutting_min,
            "handling": rate * of_op("handling_min"),
            "tool_switches": rate * switch_min,
            "edge_changes": standing_rate * change_min,
            "edges": edges * insert,
            "holders": edges * holder,
        }
        if hazard := op.breaks_per_cutting_hour / 60:
            # An edge lasts until it wears out or breaks, so a break costs only the life that was left in it.
            breaks = hazard * cutting_min
            more_edges = breaks / -np.expm1(-hazard * life_min) - edges
            stop_min = more_edges * of_tool("change_min") + breaks * of_op("breakage_stop_min")
            damage = breaks * (self._value[op.name] + of_op("breakage_cost"))
            split["breakage"] = standing_rate * stop_min + more_edges * (insert + holder) + damage
            minutes = minutes + stop_min
        if machine.rate_loss or machine.downtime_rate:
            slow_min = cycle_min * (machine.rate_loss / (1 - machine.rate_loss))
            today_min = cycle_min - cutting_min + path * self.cell.cutting_min(op, op.conditions)
            exposed_min = (cycle_min + machine.fixed_downtime_share * (today_min - cycle_min)) / (1 - machine.rate_loss)
            down_min = exposed_min * (machine.downtime_rate / (1 - machine.downtime_rate))
            split |= {"rate_loss": rate * slow_min, "downtime": standing_rate * down_min}
            minutes = minutes + slow_min + down_min
        if starts > 1:
            split["scrap"] = (starts - 1) * sum(split.values())
        if machine.utilisation < 1:
            split["idle"] = standing_rate * (1 / machine.utilisation - 1) * starts * minutes
        if op.quality:
            split["quality_loss"] = op.quality.loss(choice.wear_limit_mm) * (
                1.0 if op.quality.per == "piece" else cutting_min
            )
        return PerPiece(starts * minutes, split, batch * edges)

    def cost_of_a_break(self, op: Operation) -> float:
        """Beyond a change of edge."""
        stop = self._rates(op.machine, MEANS)[1] * op.breakage_stop_min.mean
        return float(stop + self._value[op.name] + op.breakage_cost.mean)

    def cost_of_a_change(self, op: Operation) -> float:
        tool = self.cell.tools[op.tool]
        return float(tool.cost_per_edge + self._rates(op.machine, MEANS)[1] * tool.change_min.mean)

    def _rates(self, machine: str, inputs: Inputs) -> tuple[Numeric, Numeric]:
        """A minute of the machine running, and standing."""
        figure = self._figures(inputs, f"machines.{machine}")
        standing = "standing_hourly_rate" if self.cell.machines[machine].standing_hourly_rate else "hourly_rate"
        return figure("hourly_rate") / 60, figure(standing) / 60

    def _figures(self, inputs: Inputs, table: str) -> Callable[[str], Numeric]:
        spreads = self.cell.spreads
        return lambda key: inputs[path] if (path := f"{table}.{key}") in inputs else spreads[path].mean


def part_per_piece(cell: Cell, name: str) -> PerPiece | None:
    """At today's conditions. None if a life is not stated."""
    model = CostModel(cell, name)
    return model.piece(model.today) if all(op.life for op in model.part.operations) else None
