"""A baseline against its scenarios."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from twin.economics.limits import Limits
from twin.model.operation import Bounds
from twin.validation import InputError
from twin.whatif import gains
from twin.whatif.case import Case, Horizon, horizon
from twin.whatif.intervals import Estimate, Estimator, difference
from twin.whatif.replication import (
    FIRST_ROUND,
    USUAL_MOST,
    Player,
    Series,
    affordable,
    play_in_process,
    precision_reached,
    replicate,
)
from twin.whatif.results import CaseResults, yearly_hours

USUAL_PRECISION = 0.002
SMALLER_FIGURES = "cost_per_piece", "pieces_per_hour", "lead_time_min", "wip_pieces", "operator_load"

Estimates = dict[str, Estimate]


@dataclass(frozen=True)
class Scenario:
    name: str
    case: Case
    redrawn: Sequence[Case] = ()
    settings: Sequence[str] = ()
    investment: float | None = None


@dataclass(frozen=True)
class Plan:
    """With a `precision`, `replications` is the most to play. With neither, the precision is the usual one."""

    hours: float | None = None
    warm_up_hours: float | None = None
    replications: int | None = None
    precision: float | None = None
    seed: int = 0
    hours_a_year: float | None = None
    trusted: dict[str, Bounds] = field(default_factory=dict)


@dataclass(frozen=True)
class SmallerBatches:
    sizes: dict[str, gains.BatchSizes]
    figures: Estimates


@dataclass(frozen=True)
class Outcome:
    name: str
    settings: Sequence[str]
    scenario: Estimates
    change: Estimates
    within_noise: list[str]
    yearly_saving: Estimate
    investment: float | None
    payback_years: Estimate | None
    bottleneck_after: str
    freed_hours_per_year: Estimates
    smaller_batches: SmallerBatches | None
    reoptimized: dict[str, gains.Reoptimized]
    warnings: list[str]


@dataclass(frozen=True)
class Study:
    baseline: Estimates
    bottleneck: str
    held_back_by: dict[str, str]  # for each machine that is no bottleneck, one that is busier
    hours: float
    warm_up_hours: float
    hours_per_year: float
    replications: int
    seed: int
    pieces_simulated: int
    warnings: list[str]
    scenarios: list[Outcome]


def _warnings(figures: CaseResults, samples: Estimator, trusted: dict[str, Bounds]) -> Iterator[str]:
    cell, counted = figures.cell, figures.counted
    growth, finished = (
        samples.estimate(counted["open",]),
        sum(counted["part", name, "batches"][0] for name in cell.parts),
    )
    if not growth.within_noise and growth.mean > max(2, 0.01 * finished):
        yield (
            f"Batches pile up before {gains.bottleneck(figures)}, so lead time and work in progress grow with --hours. "
            "Space the orders out, or give that machine buffer_batches."
        )
    ordered = {order.part for order in cell.orders} or cell.parts
    for name in (name for name in cell.parts if name in ordered and name not in figures.parts):
        yield f"No good piece of {name} was finished in the hours counted, so it is left out."
    for name, op in cell.operations.items():
        if broken := Limits(cell, op).broken(op.today):
            yield f"The conditions of {name} break: {', '.join(broken)}."
        if name in trusted and trusted[name].clip(op.today) != op.today:
            yield f"The conditions of {name} lie beyond those tried, where the learned law is a guess."


def _figures(series: Series, baseline: Case, name: str) -> CaseResults:
    if not (figures := series.figures(baseline)).named:
        raise InputError(
            f"{name}: no good piece was finished in {series.horizon.hours:g} hours, and a round of batches takes "
            f"about {series.case.cycle_hours():.3g}; raise --hours, or check the scrap and breakage"
        )
    return figures


def _smaller(baseline: Case, scenario: Series, sizes: dict[str, gains.BatchSizes]) -> Series | None:
    """Far smaller batches need fewer hours for as many batches."""
    if not sizes or scenario.case.runs_out:
        return None
    case = gains.in_batches_of(scenario.case, sizes)
    share = min(1.0, 3 * case.cycle_hours() / baseline.cycle_hours())
    return Series(case, Horizon(*(hours * share for hours in scenario.horizon)), scenario.hours_a_year)


def _outcome(
    scenario: Scenario,
    before: CaseResults,
    after: CaseResults,
    smaller: SmallerBatches | None,
    samples: Estimator,
    plan: Plan,
) -> Outcome:
    change = samples.estimates(
        {name: difference(figure, before.named[name]) for name, figure in after.named.items() if name in before.named}
    )
    saving, investment = samples.estimate(gains.yearly_saving(before, after)), scenario.investment
    known = list(_warnings(before, samples, plan.trusted))
    warnings, best = [one for one in _warnings(after, samples, plan.trusted) if one not in known], {}
    if gains.mix_shift(before, after) > 0.02:
        warnings.append("The mix of parts changes, and with it the cost a piece. Go by each part's, or by the saving.")
    for part in (part for part in after.parts if part in before.parts):
        try:
            best[part] = gains.reoptimized(before.cell, after.cell, part, plan.trusted)
        except InputError as error:
            warnings.append(f"{part} cannot be re-optimized. {error}.")
    return Outcome(
        name=scenario.name,
        settings=scenario.settings,
        scenario=samples.estimates(after.named),
        change=change,
        within_noise=[name for name, one in change.items() if one.within_noise],
        yearly_saving=saving,
        investment=investment,
        payback_years=None if investment is None else gains.payback_years(investment, saving),
        bottleneck_after=gains.bottleneck(after),
        freed_hours_per_year=samples.estimates(gains.freed_hours(before, after)),
        smaller_batches=smaller,
        reoptimized=best,
        warnings=warnings,
    )


def study(baseline: Scenario, scenarios: Sequence[Scenario], plan: Plan, player: Player = play_in_process) -> Study:
    span = horizon([one.case for one in (baseline, *scenarios)], plan.hours, plan.warm_up_hours)
    first, *others = (
        Series(one.case, span, plan.hours_a_year or yearly_hours(one.case.cell), one.redrawn)
        for one in (baseline, *scenarios)
    )
    sizes = [gains.smaller_batches(baseline.case.cell, one.case.cell) for one in scenarios]
    smaller = [_smaller(baseline.case, *pair) for pair in zip(others, sizes, strict=True)]
    series = [first, *others, *filter(None, smaller)]

    precision = plan.precision or (None if plan.replications else USUAL_PRECISION)
    most = plan.replications or USUAL_MOST
    count = min(FIRST_ROUND, most) if precision else most
    most, warnings = affordable(series, count, most), []
    while True:
        replicate(series, count, plan.seed, player)
        if not precision or (reached := precision_reached(first, others)) <= precision:
            break
        if count == most:
            warnings.append(
                f"After {count} replications the precision is {reached:.2g}, not {precision:g}. "
                "Raise --hours, or --replications beside --precision."
            )
            break
        count = min(2 * count, most)

    if baseline.case.runs_out:
        warnings.append(
            f"The orders do not repeat, so hourly and yearly figures take them to come every {span.hours:g} hours."
        )
    samples, before, outcomes = Estimator(count), _figures(first, baseline.case, baseline.name), []
    for scenario, played, small, allowed in zip(scenarios, others, smaller, sizes, strict=True):
        named = small.figures(baseline.case).named if small else {}
        figures = samples.estimates({name: named[name] for name in SMALLER_FIGURES if named})
        after = _figures(played, baseline.case, scenario.name)
        outcomes.append(
            _outcome(scenario, before, after, SmallerBatches(allowed, figures) if allowed else None, samples, plan)
        )
    return Study(
        baseline=samples.estimates(before.named),
        bottleneck=gains.bottleneck(before),
        held_back_by={name: other for name in before.loads if (other := gains.held_back_by(before, name))},
        hours=span.hours,
        warm_up_hours=span.warm_up_hours,
        hours_per_year=first.hours_a_year,
        replications=count,
        seed=plan.seed,
        pieces_simulated=sum(one.pieces for one in series),
        warnings=warnings + list(_warnings(before, samples, plan.trusted)),
        scenarios=outcomes,
    )
