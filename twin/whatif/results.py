"""Turns what the runs counted into cost, output, OEE and lead time. Each figure is an array: see `intervals`."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import takewhile

import numpy as np

from twin.economics.cost import COST_ITEMS
from twin.economics.rates import rates_of
from twin.machining.kinematics import Numeric
from twin.model.cell import Cell
from twin.model.shifts import working_periods
from twin.tracking.oee import Oee

COSTS = (*COST_ITEMS, "waiting")  # waiting for an operator, which the cost model lacks
LOSSES = "setups", "edge_changes", "breakage", "downtime", "waiting", "blocked", "no_work", "speed", "scrap"
YEAR_HOURS = 8760

Counted = Mapping[tuple[str, ...], Numeric]


def yearly_hours(cell: Cell) -> float:
    """Return the working hours of a year, from a week of the cell's shifts and with no holidays."""
    monday = reached = datetime(2024, 1, 1, tzinfo=UTC)
    sunday, worked = monday + timedelta(weeks=1), timedelta()
    if not cell.shifts:
        return YEAR_HOURS
    for opens, closes in takewhile(lambda period: period[0] < sunday, working_periods(cell.shifts, UTC, monday)):
        worked += max(timedelta(), min(closes, sunday) - max(opens, reached))
        reached = max(reached, closes)
    return YEAR_HOURS * (worked / (sunday - monday))


class Visit:
    """The counts of one stop on a part's routing, over all its batches. Index it by the name of a count."""

    def __init__(self, cell: Cell, counted: Counted, part: str, number: int) -> None:
        self.cell, self._counted, self._key = cell, counted, ("visit", part, str(number))
        self.machine, self.operations = cell.parts[part].routing[number]
        self.pieces, self.good = self["pieces"], self["pieces"] - self["scrap"]

    def __getitem__(self, name: str) -> Numeric:
        return self._counted[*self._key, name]

    def of_tools(self, name: str) -> Numeric:
        """Return a count summed over the visit's operations."""
        return sum(self._counted["tool", op.name, name] for op in self.operations)

    def stops_min(self) -> dict[str, Numeric]:
        return {
            "setups": self["setup_min"],
            "edge_changes": self.of_tools("change_min"),
            "breakage": self.of_tools("breakage_min"),
            "downtime": self["down_min"],
            "waiting": self["waiting_min"],
        }

    @property
    def running_min(self) -> Numeric:
        return self["busy_min"] - sum(self.stops_min().values())

    def costs(self) -> dict[str, Numeric]:
        """Return the cost of all its batches by item, at the rates of the cost model."""
        cell, machine = self.cell, self.cell.machines[self.machine]
        spent = {
            "cutting": self.pieces * sum(cell.cutting_min(op, op.conditions) for op in self.operations),
            "handling": self.of_tools("handling_min"),
            "tool_switches": self.of_tools("switch_min"),
        }
        spent["rate_loss"] = machine.slow_min(sum(spent.values())) + self.pieces * machine.lost_min_per_piece
        spent |= self.stops_min() | {"idle": machine.idle_min(self["busy_min"])}
        costs = rates_of(cell, self.operations[0]).costs(spent)
        for op in self.operations:
            counts = (self._counted["tool", op.name, name] for name in ("edges", "lost_edges", "breaks"))
            costs |= {item: costs[item] + cost for item, cost in rates_of(cell, op).costs({}, *counts).items()}
        return costs


@dataclass(frozen=True)
class PartResults:
    per_hour: Numeric  # good pieces
    split: dict[str, Numeric]  # the cost of a good piece, by item
    minutes: dict[str, Numeric]  # of a good piece, by machine

    @property
    def cost(self) -> Numeric:
        return sum(self.split.values())


def _part_results(cell: Cell, counted: Counted, name: str, visits: list[Visit]) -> PartResults:
    """Return a part's results. A good piece also pays for those spoilt, so the routing is followed backwards."""
    zero = 0 * visits[0].pieces
    split, minutes = dict.fromkeys(COSTS, zero), defaultdict[str, Numeric](float)
    starts, spoilt = 1.0, {"scrap": zero, "breakage": zero}

    def charge(costs: Mapping[str, Numeric]) -> None:
        whole = sum(costs.values())
        for kind, cost in [*costs.items(), *((kind, pieces * whole) for kind, pieces in spoilt.items())]:
            split[kind] = split[kind] + cost

    for visit in reversed(visits):
        spoilt["scrap"] = spoilt["scrap"] + starts * (visit["scrap"] - visit["broken"]) / visit.good
        spoilt["breakage"] = spoilt["breakage"] + starts * visit["broken"] / visit.good
        starts = starts * visit.pieces / visit.good
        charge({kind: cost / visit.pieces for kind, cost in visit.costs().items()})
        minutes[visit.machine] += starts * visit["busy_min"] / visit.pieces
    charge({"material": cell.parts[name].material_cost.mean})
    for op in cell.parts[name].operations:
        if op.quality:
            loss = op.quality.cost(op.today.wear_limit_mm, 1.0, cell.cutting_min(op, op.conditions))
            split["quality_loss"] = split["quality_loss"] + loss
    return PartResults(60 * visits[-1].good / counted["machine", visits[-1].machine, "minutes"], split, minutes)


class CaseResults:
    """The figures of one case. OEE's ideal cycle is at the conditions of `yardstick`, so no scenario can move it."""

    def __init__(self, cell: Cell, counted: Counted, yardstick: Cell, hours_a_year: float) -> None:
        self.cell, self.counted, self._baseline, self.hours_a_year = cell, counted, yardstick, hours_a_year
        self.visits = {
            name: [Visit(cell, counted, name, number) for number in range(len(part.routing))]
            for name, part in cell.parts.items()
        }
        made = {name: visits for name, visits in self.visits.items() if all(visit.good[0] for visit in visits)}
        with np.errstate(divide="ignore", invalid="ignore"):
            self.parts = {name: _part_results(cell, counted, name, visits) for name, visits in made.items()}
            self.loads: dict[str, Numeric] = defaultdict(float)  # the share of each machine's time in use
            for part in self.parts.values():
                for machine, minutes in part.minutes.items():
                    self.loads[machine] += part.per_hour * minutes / 60
            self.named = self._named_figures() if made else {}

    def _visits_on(self, *machines: str) -> list[Visit]:
        return [visit for visits in self.visits.values() for visit in visits if visit.machine in machines]

    def _named_figures(self) -> dict[str, Numeric]:
        counted, per_hour = self.counted, sum(part.per_hour for part in self.parts.values())
        shares = [(part.per_hour / per_hour, part) for part in self.parts.values()]
        split = {kind: sum(share * part.split[kind] for share, part in shares) for kind in COSTS}
        named = {
            "cost_per_piece": sum(split.values()),
            "pieces_per_hour": per_hour,
            "capacity_per_hour": per_hour / np.max(list(self.loads.values()), axis=0),
            "pieces_per_year": per_hour * self.hours_a_year,
            **self._lead_times(*self.parts),
            "wip_pieces": counted["wip_piece_min",] / counted["minutes",],
            "operator_load": self._operator_load(),
            **self._oee(*self.loads),
            **{f"cost.{kind}": cost for kind, cost in split.items()},
        }
        for name, part in self.parts.items():
            own = {"cost_per_piece": part.cost, "pieces_per_hour": part.per_hour, **self._lead_times(name)}
            named |= {f"parts.{name}.{key}": figure for key, figure in own.items()}
        for name in (name for name in self.cell.machines if name in self.loads):
            named |= {f"machines.{name}.load": self.loads[name], f"machines.{name}.oee": self._oee(name)["oee"]}
        return named

    def _lead_times(self, *parts: str) -> dict[str, Numeric]:
        batches, lead_min, queue_min = (
            sum(self.counted["part", part, name] for part in parts) for name in ("batches", "lead_min", "queue_min")
        )
        return {"lead_time_min": lead_min / batches, "queue_min": queue_min / batches}

    def _operator_load(self) -> Numeric:
        """Return the operators' mean load, or with none named, the share of one person that all machines need."""
        operators = self.cell.operators.values()
        tended = {name for one in operators for name in (self.loads if one.machines is None else one.machines)}
        visits = self._visits_on(*(name for name in self.loads if name in tended or not operators))
        shares = (visit["operator_min"] / self.counted["machine", visit.machine, "minutes"] for visit in visits)
        return sum(shares, 0 * self.counted["minutes",]) / max(1, len(operators))

    def _ideal_min(self, visit: Visit) -> Numeric:
        conditions = [(op, self._baseline.operations.get(op.name, op).conditions) for op in visit.operations]
        return sum(self.cell.cutting_min(op, at) + self.cell.uncut_min(op) for op, at in conditions)

    def _oee(self, *machines: str) -> dict[str, Numeric]:
        """Return these machines' OEE over all working time, with its factors and losses. OEE and losses sum to 1."""
        visits = self._visits_on(*machines)
        planned_min, blocked_min = (
            sum(self.counted["machine", machine, name] for machine in machines) for name in ("minutes", "blocked_min")
        )
        busy_min = sum(visit["busy_min"] for visit in visits)
        ideal_min = sum(visit.pieces * self._ideal_min(visit) for visit in visits)
        good_min = sum(visit.good * self._ideal_min(visit) for visit in visits)
        lost = {kind: sum(visit.stops_min()[kind] for visit in visits) for kind in LOSSES[:5]}
        oee = Oee(planned_min, busy_min - sum(lost.values()), ideal_min, good_min)
        lost |= {"blocked": blocked_min, "no_work": planned_min - busy_min - blocked_min} | oee.running_losses_min()
        factors = oee.factors()
        factors["performance"] = np.round(factors["performance"], 9)
        return factors | {f"loss.{kind}": np.round(minutes / planned_min, 9) + 0.0 for kind, minutes in lost.items()}
