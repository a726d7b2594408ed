"""What a scenario is worth beyond the piece: in a year, in hours, in smaller batches and at better conditions."""

import math
from dataclasses import dataclass

from twin.economics.cost import CostModel
from twin.economics.optimum import best_choices
from twin.machining.kinematics import Numeric
from twin.model.cell import Cell
from twin.model.operation import Bounds, Choice
from twin.model.spread import Spread
from twin.whatif.case import Case
from twin.whatif.intervals import Estimate, difference
from twin.whatif.results import CaseResults

AS_BUSY = 0.01  # machines whose loads are this near share the bottleneck


def yearly_saving(before: CaseResults, after: CaseResults) -> Numeric:
    """On the baseline's output, part by part, so that neither more output nor another mix counts as a saving."""
    savings = (
        -part.per_hour * before.hours_a_year * difference(after.parts[name].cost, part.cost)
        for name, part in before.parts.items()
        if name in after.parts
    )
    return sum(savings, 0 * before.counted["minutes",])


def mix_shift(before: CaseResults, after: CaseResults) -> float:
    """The most by which one part's share of the output moves."""

    def share(figures: CaseResults, name: str) -> float:
        return figures.parts[name].per_hour[0] / figures.named["pieces_per_hour"][0] if name in figures.parts else 0.0

    return max(abs(share(after, name) - share(before, name)) for name in before.parts | after.parts)


def payback_years(investment: float, saving: Estimate) -> Estimate | None:
    """With no interest. None where there is no saving to pay it."""
    soonest, latest = (investment / end if end and end > 0 else None for end in (saving.high, saving.low))
    return Estimate(investment / saving.mean, soonest, latest) if saving.mean > 0 else None


def freed_hours(before: CaseResults, after: CaseResults) -> dict[str, Numeric]:
    """In a year, by machine, on the baseline's output."""
    freed: dict[str, Numeric] = {}
    for name in (name for name in before.parts if name in after.parts):
        part, minutes = before.parts[name], after.parts[name].minutes
        for machine in before.cell.machines:
            if machine in part.minutes or machine in minutes:
                more_min = difference(minutes.get(machine, 0.0), part.minutes.get(machine, 0.0))
                freed[machine] = freed.get(machine, 0.0) - part.per_hour * before.hours_a_year * more_min / 60
    return freed


def bottleneck(figures: CaseResults) -> str:
    return max(figures.loads, key=lambda machine: figures.loads[machine][0])


def held_back_by(figures: CaseResults, machine: str) -> str | None:
    """The busier machine that all of this one's parts must also pass, if there is one."""
    load = {name: share[0] for name, share in figures.loads.items()}
    busiest = [max(part.minutes, key=load.__getitem__) for part in figures.parts.values() if machine in part.minutes]
    least = min(busiest, key=load.__getitem__, default=None)
    return least if least and load[least] > load[machine] + AS_BUSY else None


@dataclass(frozen=True)
class BatchSizes:
    today: float
    allowed: int


def _setups_min(cell: Cell, part: str) -> float:
    return sum(cell.machines[machine].setup_min.mean for machine, _ in cell.parts[part].routing)


def _batch_sizes(cell: Cell, part: str) -> list[float]:
    usual = cell.parts[part].batch_size
    return [(order.batch_size or usual).mean for order in cell.orders if order.part == part] or [usual.mean]


def smaller_batches(before: Cell, after: Cell) -> dict[str, BatchSizes]:
    """Those at which a piece carries as many setup minutes as in the baseline, unless the scenario sets its own."""
    sizes = {}
    for name in after.parts:
        if name in before.parts and _batch_sizes(before, name) == _batch_sizes(after, name):
            today, was_min = _batch_sizes(before, name)[0], _setups_min(before, name)
            allowed = max(1, math.ceil(today * _setups_min(after, name) / was_min - 1e-6)) if was_min else today
            if allowed < 0.98 * today:
                sizes[name] = BatchSizes(today, int(allowed))
    return sizes


def in_batches_of(case: Case, sizes: dict[str, BatchSizes]) -> Case:
    """Orders come as much more often, so that demand stays as it is."""

    def scaled(spread: Spread | None, part: str) -> Spread | None:
        share = sizes[part].allowed / sizes[part].today if part in sizes else 1
        return spread and spread.but(mean=spread.mean * share, sd=spread.sd * share)

    cell = case.cell
    parts = {name: part.but(batch_size=scaled(part.batch_size, name)) for name, part in cell.parts.items()}
    orders = tuple(
        one.but(**{key: scaled(getattr(one, key), one.part) for key in ("at_min", "every_min", "batch_size")})
        for one in cell.orders
        if one.every_min
    )
    return case._replace(cell=cell.but(parts=parts, orders=orders))


@dataclass(frozen=True)
class Retuned:
    today: dict[str, float]
    best_before: dict[str, float]
    best_after: dict[str, float]


@dataclass(frozen=True)
class Reoptimized:
    """By the cost model, beyond the scenario's own saving."""

    saving_per_piece: float
    due_to_scenario: float  # what the conditions that were best before would miss of it
    operations: dict[str, Retuned]


def reoptimized(before: Cell, after: Cell, part: str, trusted: dict[str, Bounds]) -> Reoptimized:
    model = CostModel(after, part)
    best = best_choices(model, "cost", trusted=trusted)
    earlier = best_choices(CostModel(before, part), "cost", trusted=trusted)
    # The old best may lie outside the scenario's limits, and is then no yardstick.
    kept = {
        name: earlier[name] if name in earlier and not model.limits[name].broken(earlier[name]) else today
        for name, today in model.today.items()
    }

    def above_best(choices: dict[str, Choice]) -> float:
        return float(model.piece(choices).cost - model.piece(best).cost)

    def listed(choice: Choice) -> dict[str, float]:
        return {key: float(figure) for key, figure in choice._asdict().items()}

    operations = {
        name: Retuned(listed(today), listed(earlier.get(name, today)), listed(best[name]))
        for name, today in model.today.items()
    }
    return Reoptimized(above_best(model.today), max(0.0, above_best(kept)), operations)
