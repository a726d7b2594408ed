"""Words the results of a what-if study as tables and sentences."""

import math
from collections.abc import Iterator, Mapping, Sequence

from adapters.presentation.cost_wording import Rows, figure
from twin.model.cell import Cell
from twin.tracking.events import parse_time
from twin.whatif.forecast import Finish
from twin.whatif.intervals import Estimate
from twin.whatif.recorded_days import Agreement
from twin.whatif.results import COSTS, LOSSES, YEAR_HOURS
from twin.whatif.study import Outcome, Study

FULL = 0.97  # from this load up, a machine limits the output
LABELS = {
    "cost_per_piece": "cost a good piece",
    **{f"cost.{kind}": f"  {kind.replace('_', ' ')}" for kind in COSTS},
    "pieces_per_hour": "pieces an hour",
    "capacity_per_hour": "capacity an hour",
    "pieces_per_year": "pieces a year",
    "oee": "OEE, %",
    **{f"loss.{kind}": f"  lost to {kind.replace('_', ' ')}" for kind in LOSSES},
    "lead_time_min": "lead time, min",
    "queue_min": "  in queues",
    "wip_pieces": "work in progress",
    "operator_load": "operator load, %",
}
_CHOICES = {"speed_m_min": "m/min", "feed_mm": "feed", "depth_mm": "depth", "wear_limit_mm": "wear limit"}


def _is_share(name: str) -> bool:
    return name.startswith("loss.") or name.endswith(("oee", "load"))


def _shown(name: str, value: float | None, size: float, sign: str = "") -> str:
    """Format a value to four digits of `size`, so that a change lines up with its figure, or a share in per cent."""
    if value is None:
        return "?"
    places = 1 if _is_share(name) else min(6, max(0, 3 - math.floor(math.log10(abs(size) or 1))))
    rounded = round(value * (100 if _is_share(name) else 1), places) + 0.0
    return f"{rounded:{sign * bool(rounded)}.{places}f}"


def _interval_text(name: str, change: Estimate, size: float) -> str:
    if change.low is None or change.low == change.high:
        return ""
    ends = [_shown(name, end, size, "+") for end in (change.low, change.high)]
    return " to ".join(ends) + (" ~" if change.within_noise else "  ") if any(map(float, ends)) else ""


def _money(cell: Cell, amount: float) -> str:
    return f"{amount:,.0f} {cell.currency or ''}".strip()


def _labels(cell: Cell) -> dict[str, str]:
    parts = {f"parts.{name}.cost_per_piece": f"cost of {name}" for name in cell.parts if len(cell.parts) > 1}
    return LABELS | parts | {f"machines.{name}.load": f"load of {name}, %" for name in cell.machines}


def method(study: Study) -> str:
    """Return the sentences that say how much was simulated, and how to read the intervals."""
    return (
        f"Paired replications: {study.replications} of {study.hours:,g} working hours, "
        f"{study.pieces_simulated:,} pieces in all. Intervals are 95%, and ~ marks a change within the noise."
    )


def figure_rows(cell: Cell, study: Study, outcome: Outcome) -> Rows:
    rows = [[cell.currency or "", "baseline", "scenario", "change", "95% interval"]]
    for name, label in _labels(cell).items():
        if change := outcome.change.get(name):
            both = study.baseline[name].mean, outcome.scenario[name].mean
            size = study.baseline["cost_per_piece"].mean if name.startswith("cost.") else max(both)
            texts = [_shown(name, value, size) for value in both]
            if any(map(float, texts)):
                rows.append([label, *texts, _shown(name, change.mean, size, "+"), _interval_text(name, change, size)])
    return rows


def summary_rows(study: Study) -> Rows:
    names = "cost_per_piece", "capacity_per_hour", "lead_time_min"

    def row(name: str, figures: Mapping[str, Estimate]) -> list[str]:
        return [
            name,
            *(_shown(key, figures[key].mean, study.baseline[key].mean) if key in figures else "-" for key in names),
        ]

    rows = [["", "cost", "capacity/h", "lead, min", "saving a year", "payback, years"]]
    rows.append([*row("baseline", study.baseline), "", ""])
    for one in study.scenarios:
        saving, payback = one.yearly_saving, one.payback_years
        spread = f" ± {saving.high - saving.mean:,.0f}{' ~' * saving.within_noise}" if saving.high else ""
        years = "" if one.investment is None else figure(payback.mean, 2) if payback else "never"
        rows.append([*row(one.name, one.scenario), f"{saving.mean:,.0f}{spread}", years])
    return [row[:-1] for row in rows] if all(one.investment is None for one in study.scenarios) else rows


def _money_notes(cell: Cell, study: Study, outcome: Outcome) -> Iterator[str]:
    change, saving, before = outcome.change["cost_per_piece"], outcome.yearly_saving, study.baseline
    if not any(one.mean for one in outcome.change.values()):
        yield "The scenario changes nothing that is simulated."
        return
    if change.low is None:
        yield "There are too few replications for an interval, so any change may be noise."
    elif change.within_noise:
        yield "The change in cost is within the noise." if change.mean else "A piece costs the same."
    else:
        share = abs(change.mean) / before["cost_per_piece"].mean
        yield f"A good piece costs {share:.1%} {'less' if change.mean < 0 else 'more'}."
    if saving.mean:
        sign = math.copysign(1, saving.mean)
        ends = sorted(sign * end for end in (saving.low, saving.high) if end is not None)
        between = f" ({ends[0]:,.0f} to {ends[1]:,.0f})" if ends else ""
        clock = ", round the clock" * (study.hours_per_year == YEAR_HOURS)
        yield (
            f"{'Saving' if sign > 0 else 'Extra cost'}: {_money(cell, abs(saving.mean))} a year{between}, on the "
            f"baseline's {before['pieces_per_year'].mean:,.0f} pieces in {study.hours_per_year:,.0f} hours{clock}."
        )
    if outcome.investment and (payback := outcome.payback_years):
        latest = "never" if payback.high is None else figure(payback.high, 3)
        between = f" ({figure(payback.low, 3)} to {latest})" if payback.low is not None else ""
        yield f"Payback of {_money(cell, outcome.investment)}: {figure(payback.mean, 3)} years{between}."
    elif outcome.investment:
        yield f"The investment of {_money(cell, outcome.investment)} is never paid back."


def _capacity_notes(cell: Cell, study: Study, outcome: Outcome) -> Iterator[str]:
    for machine, freed in outcome.freed_hours_per_year.items():
        if freed.mean < 0.5 or (freed.within_noise and freed.low is not None):
            continue
        hours = f"It frees {freed.mean:,.0f} hours a year on {machine}"
        if busier := study.held_back_by.get(machine):
            yield f"{hours}, which is not the bottleneck ({busier} is): they add no output."
        else:
            which = "the" if len(cell.machines) - len(study.held_back_by) == 1 else "a"
            yield f"{hours}, {which} bottleneck." if len(cell.machines) > 1 else f"{hours}."
    if outcome.bottleneck_after != study.bottleneck and outcome.bottleneck_after in study.held_back_by:
        yield f"The bottleneck moves from {study.bottleneck} to {outcome.bottleneck_after}."
    more, before = outcome.change["pieces_per_hour"], study.baseline["pieces_per_hour"].mean
    if not more.within_noise and abs(more.mean) >= 0.0005 * before:
        yield f"Output {'rises' if more.mean > 0 else 'falls'} by {abs(more.mean) / before:.1%}."
    elif cell.orders and study.baseline[f"machines.{study.bottleneck}.load"].mean < FULL:
        yield "Output stays as it is: the orders limit it, not the machines."
    if outcome.yearly_saving.mean > 0 and any(one.mean >= 0.5 for one in outcome.freed_hours_per_year.values()):
        yield "Freed hours count at the hourly rate. They are cash only if they are sold, or no longer paid for."


def notes(cell: Cell, study: Study, outcome: Outcome) -> list[str]:
    return [*_money_notes(cell, study, outcome), *_capacity_notes(cell, study, outcome)]


def batch_rows(study: Study, outcome: Outcome) -> Rows:
    """Return the table of the smaller batches that shorter setups allow, and of their effect."""
    rows = [["at the same setup share", "baseline", "scenario", "smaller batches"]]
    if smaller := outcome.smaller_batches:
        for name, sizes in smaller.sizes.items():
            rows.append([f"batch of {name}", figure(sizes.today), figure(sizes.today), str(sizes.allowed)])
        for name in (name for name in smaller.figures if name in outcome.change):
            means = [figures[name].mean for figures in (study.baseline, outcome.scenario, smaller.figures)]
            rows.append([LABELS[name], *(_shown(name, value, max(means)) for value in means)])
    return rows


def condition_rows(outcome: Outcome) -> Rows:
    """Return the table of the cutting conditions that re-optimizing would change."""
    rows = [["re-optimized", "today", "best before", "best after"]]
    for part in outcome.reoptimized.values():
        for name, one in part.operations.items():
            for key, label in _CHOICES.items():
                texts = [figure(choice[key]) for choice in (one.today, one.best_before, one.best_after)]
                rows += [[f"{name}, {label}", *texts]] * (len(set(texts)) > 1)
    return rows


def condition_notes(study: Study, outcome: Outcome) -> Iterator[str]:
    for name, part in outcome.reoptimized.items():
        least = 5e-5 * study.baseline[f"parts.{name}.cost_per_piece"].mean
        if part.saving_per_piece > least:
            owed = min(part.due_to_scenario, part.saving_per_piece)
            due = "all" if owed == part.saving_per_piece else figure(owed, 2) if owed > least else "none"
            yield (
                f"Re-optimizing saves another {figure(part.saving_per_piece, 3)} on each {name}, "
                f"{due} of it owed to the scenario."
            )


def agreement_rows(agreement: Mapping[str, Agreement]) -> Rows:
    """Return the table of each machine's recorded output beside the model's."""
    rows = [["good pieces", "since", "recorded", "model", "off by"]]
    for name, one in agreement.items():
        for label, pair in ("a busy hour", one.per_busy_hour), ("a working hour", one.per_hour):
            off = f"{pair.model / pair.recorded - 1:+.1%}"
            rows.append([f"{name}, {label}", one.since, figure(pair.recorded), figure(pair.model), off])
    return rows


def forecast_rows(cell: Cell, name: str, finishes: Sequence[Finish]) -> Rows:
    rows = [[name, "at", "to make", f"finished, {cell.timezone}", "earliest", "latest"]]
    for one in finishes:
        time, *ends = (parse_time(text).astimezone(cell.zone) for text in (one.time, one.earliest, one.latest))
        between = (f"{end:%H:%M}" if end.date() == time.date() else f"{end:%m-%d %H:%M}" for end in ends)
        rows.append([one.batch, one.machine, str(one.pieces_left), f"{time:%a %Y-%m-%d %H:%M}", *between])
    return rows
