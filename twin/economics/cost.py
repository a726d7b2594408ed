"""Time and cost per piece, in closed form."""

from dataclasses import dataclass

from twin.cell import Cell, Operation
from twin.machining.kinematics import Conditions
from twin.machining.taylor import Taylor


@dataclass(frozen=True)
class PerPiece:
    minutes: float
    cost: float


def cut_per_piece(cell: Cell, op: Operation, law: Taylor, at: Conditions) -> PerPiece:
    """What depends on the conditions: cutting time tc, and tc/T edges with their changes."""
    tool = cell.tools[op.tool]
    cutting_min = cell.cutting_min(op, at)
    edges = cutting_min / law.life_min(at)
    minutes = cutting_min + edges * tool.change_min.mean
    return PerPiece(minutes, cell.minute_rate(op.machine) * minutes + edges * tool.cost_per_edge)


def part_per_piece(cell: Cell, part_name: str) -> PerPiece | None:
    """A whole piece at today's conditions, with handling and setups. None if a life is not stated."""
    part = cell.parts[part_name]
    minutes = cost = 0.0
    for machine, operations in part.routing:
        idle_min = cell.machines[machine].setup_min.mean / part.batch_size.mean
        for op in operations:
            if op.life is None:
                return None
            cut = cut_per_piece(cell, op, op.life, op.conditions)
            minutes += cut.minutes
            cost += cut.cost
            idle_min += op.handling_min.mean
        minutes += idle_min
        cost += cell.minute_rate(machine) * idle_min
    return PerPiece(minutes, cost)
