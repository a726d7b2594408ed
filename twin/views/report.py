"""Works out all that the report of a period says: what to change, what it is worth, and what has been saved."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict
from datetime import date, datetime
from typing import Any, NamedTuple

import numpy as np

from twin.advice.advice import Advice
from twin.advice.advisor import Advisor
from twin.advice.recommendation import Recommendation
from twin.economics.cost import CostModel
from twin.economics.optimum import best_choices
from twin.economics.part_study import piece_figures
from twin.economics.uncertainty import Uncertainty
from twin.learning.calibration import bottleneck, calibrate
from twin.learning.cell_fit import CellFit, fit_cell
from twin.learning.life_fit import taylor_constants
from twin.machining.kinematics import Conditions
from twin.model.cell import Cell
from twin.model.operation import Choice, Operation
from twin.model.periods import Period
from twin.tracking.events import format_time
from twin.tracking.machine_state import MachineState
from twin.tracking.timeline import Timeline
from twin.validation import InputError
from twin.views.operation_view import advised_choice, operation_view
from twin.views.realised_saving import MOVED, realised_saving

FORMAT = 1
SMED_SHARE = 0.5  # of setup and change times that is taken to remain
DRIVERS = 6


class PeriodRecord(NamedTuple):
    """What the store holds of one period."""

    start_states: Mapping[str, MachineState]
    timelines: Mapping[str, Timeline]  # each with its machine's state at the period's end
    first_conditions: Mapping[str, Conditions]  # of each operation's first edge
    issued: Callable[[str], list[Recommendation]]  # an operation's advice up to the period's end, oldest first
    rejected: int
    unknown_machine_events: int


def _settled(cell: Cell, op: Operation, states: Mapping[str, MachineState], fits: CellFit) -> Advice | None:
    """Where to settle, with no trial in it. Until x is known, the trial is all that there is to advise."""
    if not states[op.machine].trackers[op.name].edges:
        return None
    advice = Advisor(cell.but(advice=cell.advice.but(trials=False)), op, states, fits=fits).advise()
    return advice if advice.x is not None else Advisor(cell, op, states, fits=fits).advise()


def _in_use(op: Operation, state: MachineState, advice: Advice | None) -> Choice:
    """No event tells the wear limit, so an advised one is taken to be in use once edges come out as planned."""
    tracker = state.trackers[op.name]
    planned = [edge.reason == "planned" for edge in tracker.edges[-5:]]
    early_mm = advice.wear_limit_mm if advice and 2 * sum(planned) > len(planned) else None
    return Choice(*tracker.conditions, early_mm or op.today.wear_limit_mm)


def _changes(running: Choice, target: Choice) -> dict[str, tuple[float, float]]:
    pairs = zip(Choice._fields, running, target, strict=True)
    return {key: (old, new) for key, old, new in pairs if abs(new / old - 1) > MOVED}


class _PartReport:
    """The figures of one part and of its operations."""

    def __init__(self, cell: Cell, name: str, period: Period, record: PeriodRecord) -> None:
        self.cell, self.name, self.period, self.record = cell, name, period, record
        own = cell.only(name)
        self.states = {machine: timeline.state for machine, timeline in record.timelines.items()}
        self.start_fits, self.fits = fit_cell(own, record.start_states), fit_cell(own, self.states)
        self.calibration = calibrate(own, {machine: self.states[machine] for machine in own.machines}, self.fits)
        self.advice = {op.name: _settled(cell, op, self.states, self.fits) for op in own.operations.values()}
        self.running = {
            op.name: _in_use(op, self.states[op.machine], self.advice[op.name]) for op in own.operations.values()
        }

    def pieces(self, op: Operation) -> float:
        return self.record.timelines[op.machine].good.get(self.name, 0) / self.cell.visits(op.machine, self.name)

    def pieces_a_year(self, op: Operation) -> float | None:
        """At the pace of the last whole weeks, up to four."""
        part, daily = self.name, self.states[op.machine].daily
        last = max((day for day, _ in daily), default=date.min)
        days = min(28, (last - min((day for day, _ in daily), default=last)).days // 7 * 7)
        good = sum(one.good for (day, made), one in daily.items() if made == part and 0 < (last - day).days <= days)
        return good / self.cell.visits(op.machine, part) * 365 / days if days else None

    def operation(self, op: Operation, best: Choice | None) -> dict[str, Any]:
        cell, advice, running = self.cell, self.advice[op.name], self.running[op.name]
        fit, issued = self.fits.get(op.name), self.record.issued(op.name)
        target = advised_choice(op, running.conditions, advice) if advice or not best else best
        at, edges = target.conditions, self.record.timelines[op.machine].edges[op.name]
        first = self.record.first_conditions[op.name]
        believed = {"x": op.life.exponents(at, cell.geometry(op))[0]} if op.life else None
        return {
            **operation_view(cell, op, self.states[op.machine].trackers[op.name], advice, issued),
            "advice": advice and advice.model_dump(mode="json"),
            "action": self.action(op, running, target),
            "pieces": self.pieces(op),
            "constants": {
                "believed": believed and op.life and believed | {"life_min": op.life.life_min(at, cell.geometry(op))},
                "start": taylor_constants(cell, op, self.start_fits.get(op.name), at),
                "end": taylor_constants(cell, op, fit, at),
            },
            "edges_by_reason": Counter(edge.reason for edge in edges),
            "edges_without_life": sum(not edge.stretches for edge in edges),
            "edges_left_out": sum(edge.time >= self.period.start for edge in fit.outliers) if fit else 0,
            "realised": fit and realised_saving(self.calibration.cell, op, fit, first, edges, issued),
        }

    def action(self, op: Operation, running: Choice, target: Choice) -> dict[str, Any]:
        """Priced against what runs at the period's end, which may be newer than the last edge."""
        advice, fit = self.advice[op.name], self.fits.get(op.name)
        changes = _changes(running, target)
        found: dict[str, Any] = {"changes": changes, "saving_per_piece": None, "saving_interval": None, "guess": None}
        learned = self.calibration.cell.operations[op.name]

        def saving(one: Operation) -> Any:
            model = CostModel(self.calibration.cell.with_operation(one), self.name)
            return model.cut(one, running).cost - model.cut(one, target).cost

        if changes and fit and advice and advice.x is not None:
            found["saving_per_piece"] = float(saving(learned))
            savings = saving(learned.but(life=fit.drawn_laws(400, np.random.default_rng(0))))
            found["saving_interval"] = np.quantile(savings, (0.05, 0.95)).tolist()
        elif changes and fit:
            x = fit.law.exponents(target.conditions, self.cell.geometry(op))[0]
            found["guess"] = {"x": x, "saving_per_piece": float(saving(learned))}
        elif changes and not advice:
            found["saving_per_piece"] = float(saving(learned))
        each, yearly = found["saving_per_piece"], self.pieces_a_year(op)
        return found | {"worth": each and each * self.pieces(op), "worth_per_year": each and yearly and each * yearly}

    def part(self) -> tuple[dict[str, Any], dict[str, Choice]]:
        """Its cost as it runs and at its best, or why it has none; and the best conditions."""
        model, operations = CostModel(self.calibration.cell, self.name), self.cell.parts[self.name].operations
        found: dict[str, Any] = {"pieces": self.pieces(operations[-1]), "cost": None, "why": None}
        if lacking := [op.name for op in model.part.operations if not op.life]:
            return found | {"why": f"no life is known for {', '.join(lacking)}"}, {}
        needs = {"profit": model.part.price, "chance": model.part.target_cost}
        objective = self.cell.objective if needs.get(self.cell.objective, True) else "cost"
        try:
            best = best_choices(model, objective, trusted=self.calibration.trusted)
        except InputError as error:
            return found | {"why": str(error)}, {}
        running = self.running
        advised = {
            op.name: advised_choice(op, running[op.name].conditions, advice)
            for op in operations
            if (advice := self.advice[op.name])
        }
        best = {name: new if _changes(running[name], new) else running[name] for name, new in (best | advised).items()}
        cost = {"running": asdict(piece_figures(model, running)), "advised": asdict(piece_figures(model, best))}
        drivers = [{"input": one.inputs[0], "cost": one.cost} for one in Uncertainty(model).impacts(running)[:DRIVERS]]
        return found | {"cost": cost, "drivers": drivers, "smed": list(_smed(model, running, found["pieces"]))}, best


def _smed(model: CostModel, running: Mapping[str, Choice], pieces: float) -> Iterator[dict[str, Any]]:
    """What shorter setups and edge changes on each machine would save, at the same conditions and batches."""
    cell, now = model.cell, model.piece(running)
    for machine in cell.machines:
        setup = f"machines.{machine}.setup_min"
        changes = {f"tools.{op.tool}.change_min" for op in model.part.operations if op.machine == machine}
        found: dict[str, Any] = {"machine": machine, "setup_min": cell.spreads[setup].mean, "minutes_per_piece": 0.0}
        for key, paths in (("setups_per_piece", {setup}), ("changes_per_piece", changes)):
            shorter = {path: SMED_SHARE * cell.spreads[path].mean for path in paths}
            own = [op for op in model.part.operations if op.machine == machine]
            shares = [(model.fixed(), model.fixed(shorter))]
            shares += [(model.cut(op, running[op.name]), model.cut(op, running[op.name], shorter)) for op in own]
            found[key] = float(sum(now.cost - then.cost for now, then in shares))
            found["minutes_per_piece"] += float(sum(now.minutes - then.minutes for now, then in shares))
        saving = found["setups_per_piece"] + found["changes_per_piece"]
        yield found | {
            "share_of_cost": saving / float(now.cost),
            "worth": saving * pieces,
            "freed_min": found["minutes_per_piece"] * pieces,
        }


def _urgency(action: Mapping[str, Any]) -> tuple[bool, float, float]:
    return not action["changes"], -(action["worth"] or 0), -(action["saving_per_piece"] or 0)


def report_figures(
    cell: Cell, period: Period, record: PeriodRecord, made: datetime, pause: Callable[[], None] = lambda: None
) -> dict[str, Any]:
    """Return the report of a period. `pause` is called between steps, so that other work can go first."""
    parts, operations = {}, dict[str, Any]()
    for name, part in cell.parts.items():
        pause()
        report = _PartReport(cell, name, period, record)
        parts[name], best = report.part()
        for op in part.operations:
            pause()
            operations[op.name] = report.operation(op, best.get(op.name))
    machines = {name: timeline.summary() for name, timeline in record.timelines.items()}
    states = {name: timeline.state for name, timeline in record.timelines.items()}
    return {
        "format": FORMAT,
        **cell.model_dump(include={"currency", "timezone", "objective", "mode"}),
        "cell": cell.name,
        "start": format_time(period.start),
        "end": format_time(period.end),
        "made": format_time(made),
        "worth": sum(one["action"]["worth"] or 0 for one in operations.values()),
        "worth_per_year": sum(one["action"]["worth_per_year"] or 0 for one in operations.values()) or None,
        "realised": sum(measured["total"] for one in operations.values() if (measured := one["realised"])),
        "operations": dict(sorted(operations.items(), key=lambda item: _urgency(item[1]["action"]))),
        "parts": parts,
        "machines": machines,
        "bottleneck": bottleneck(states),
        "smed_share": SMED_SHARE,
        "quality": {
            "events": sum(machine["events"] for machine in machines.values()),
            "gaps": sum(state.gaps for state in states.values()),
            "flagged": sum(state.flagged for state in states.values()) + record.unknown_machine_events,
            "flags": dict(sum((state.flags for state in states.values()), Counter[str]()).most_common(10)),
            "rejected": record.rejected,
        },
    }
