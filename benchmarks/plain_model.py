"""The cell as a textbook would model it in SimPy, with one timeout a piece. It shares no code with twin.simulation."""

import math
import random
from collections.abc import Generator
from typing import Any

import simpy

from twin.model.cell import Cell
from twin.model.operation import Operation
from twin.model.spread import Spread
from twin.model.tables import Order

Process = Generator[simpy.Event, Any, None]


class Edge:
    """What stays the same from piece to piece is worked out once."""

    def __init__(self, cell: Cell, op: Operation, shape: float, chance: random.Random) -> None:
        assert op.life
        self.op, self.tool, self.shape, self.chance = op, cell.tools[op.tool], shape, chance
        self.cutting_min = float(cell.cutting_min(op, op.conditions))
        self.scale_min = float(op.life.life_min(op.conditions, cell.geometry(op))) / math.gamma(1 + 1 / shape)
        self.break_chance = -math.expm1(-op.breaks_per_cutting_hour / 60 * self.cutting_min)
        self.left_min = self.life_min()

    def life_min(self) -> float:
        return self.chance.weibullvariate(self.scale_min, self.shape)


class PlainModel:
    """For cells like the examples: one operation a visit, one pool of operators, and no other losses."""

    def __init__(self, cell: Cell, shapes: dict[str, float], seed: int) -> None:
        self.cell, self.env, self.chance = cell, simpy.Environment(), random.Random(seed)
        self.edges = {name: Edge(cell, op, shapes[name], self.chance) for name, op in cell.operations.items()}
        self.machines = {name: simpy.Resource(self.env) for name in cell.machines}
        self.buffers = {
            name: simpy.Resource(self.env, one.buffer_batches or 10**9) for name, one in cell.machines.items()
        }
        self.operators = simpy.Resource(self.env, len(cell.operators) or 10**9)
        self.good, self.batches, self.cost, self.lead_min = 0, 0, 0.0, 0.0
        for order in cell.orders:
            self.env.process(self.place(order))
        for part in () if cell.orders else cell.parts:
            self.env.process(self.repeat(part))

    def draw(self, spread: Spread) -> float:
        if not spread.sd:
            return spread.mean
        return self.chance.gammavariate((spread.mean / spread.sd) ** 2, spread.sd**2 / spread.mean)

    def place(self, order: Order) -> Process:
        yield self.env.timeout(self.draw(order.at_min))
        while order.every_min:
            self.env.process(self.batch(order.part))
            yield self.env.timeout(self.draw(order.every_min))

    def repeat(self, part: str) -> Process:
        while True:
            yield from self.batch(part)

    def attend(self, minutes: float) -> Process:
        with self.operators.request() as operator:
            yield operator
            yield self.env.timeout(minutes)

    def batch(self, part: str) -> Process:
        env, cell = self.env, self.cell
        released, pieces, cost, held = env.now, round(self.draw(cell.parts[part].batch_size)), 0.0, None
        for op in cell.parts[part].operations:
            with self.buffers[op.machine].request() as place:
                if held:
                    yield place
                    held.resource.release(held)
                held = self.machines[op.machine].request()
                yield held
            began, edge, first = env.now, self.edges[op.name], cell.changes == "whole"
            yield from self.attend(self.draw(cell.machines[op.machine].setup_min))
            for _ in range(pieces):
                yield env.timeout(edge.cutting_min + self.draw(op.handling_min))
                edge.left_min -= edge.cutting_min
                broken = self.chance.random() < edge.break_chance
                if broken or edge.left_min < edge.cutting_min / 2:
                    stop_min = self.draw(op.breakage_stop_min) if broken else 0
                    yield from self.attend(stop_min + (0 if first else self.draw(edge.tool.change_min)))
                    edge.left_min, first = edge.life_min() + (0 if broken else edge.left_min), False
                    pieces -= broken
                    cost += edge.tool.cost_per_edge
            cost += cell.minute_rate(op.machine) * (env.now - began)
        if held:
            held.resource.release(held)
        quality = sum(op.quality.loss(op.today.wear_limit_mm) for op in cell.parts[part].operations if op.quality)
        self.good, self.batches = self.good + pieces, self.batches + 1
        self.cost, self.lead_min = self.cost + cost + pieces * quality, self.lead_min + env.now - released

    def figures(self, warm_up_hours: float, hours: float) -> dict[str, float]:
        self.env.run(60 * warm_up_hours)
        warm, self.good, self.batches, self.cost, self.lead_min = self.good, 0, 0, 0.0, 0.0
        self.env.run(60 * (warm_up_hours + hours))
        return {
            "cost_per_piece": self.cost / self.good,
            "pieces_per_hour": self.good / hours,
            "lead_time_min": self.lead_min / self.batches,
            "simulated": warm + self.good,
        }
