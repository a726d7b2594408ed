"""`twin fit`, which fits Taylor's law to a tool log."""

import json
from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from adapters.cli.log_options import ColumnOption, DiameterOption, SheetOption, WhereOption, read_log, show_reading
from adapters.cli.options import JsonOption, finite
from adapters.presentation.terminal import say, say_wrapped
from config.examples import LOGS, locate

if TYPE_CHECKING:
    from adapters.presentation.fit_report import Units
    from twin.learning.log_fit import LogFit


class Scatter(StrEnum):
    weibull = "weibull"
    lognormal = "lognormal"


class System(StrEnum):
    metric = "metric"
    inch = "inch"


def fit(
    source: Annotated[str, typer.Argument(metavar="LOG", help=f"A tool log, or an example: {', '.join(LOGS)}.")],
    distribution: Annotated[Scatter, typer.Option(help="How lives scatter about the law.")] = Scatter.weibull,
    column: ColumnOption = None,
    by: Annotated[str | None, typer.Option(metavar="HEADER", help="One fit for each value of this column.")] = None,
    where: WhereOption = None,
    sheet: SheetOption = None,
    diameter_mm: DiameterOption = None,
    hourly_rate: Annotated[
        float | None, typer.Option(min=0.001, max=1e9, callback=finite, help="Machine and labour.")
    ] = None,
    edge_cost: Annotated[
        float | None, typer.Option(min=0, max=1e9, callback=finite, help="Of one cutting edge.")
    ] = None,
    change_min: Annotated[
        float | None, typer.Option(min=0, max=1e9, callback=finite, help="To change an edge.")
    ] = None,
    system: Annotated[
        System, typer.Option("--units", help="Of the text and the page; JSON is metric.")
    ] = System.metric,
    out: Annotated[Path | None, typer.Option(metavar="PAGE.html", help="Write the fit and its charts.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Fit Taylor's law to a tool log. With the three prices, also give the efficiency interval."""
    from adapters.presentation.fit_report import UNITS, add_fit
    from adapters.python_api.fit import all_prices, fit_groups
    from twin.learning.log_fit import SpeedUnit

    prices = all_prices(hourly_rate, edge_cost, change_min)
    path, units = locate(source, LOGS), UNITS[system]
    log = read_log(path, column, where, sheet, diameter_mm, by)
    fits = fit_groups(path, log, distribution.value, prices, SpeedUnit(units.speed, units.m_min))

    if out:
        from adapters.presentation.chart_page import Page

        page = Page(f"Tool life from {path.name}")
        if log.skipped:
            page.say(f"Rows skipped: {len(log.skipped)}, the first at line {log.skipped[0][0]}.")
        for one in fits:
            add_fit(page, one, log.groups[one.group], prices, units)
        page.write(out)
    if as_json:
        skipped = [{"line": line, "why": why} for line, why in log.skipped]
        read = {"columns": log.columns, "units": {name: one.unit for name, one in log.read.items() if one.unit}}
        say(json.dumps({"fits": [asdict(one) for one in fits], "skipped": skipped} | read, indent=2))
        return
    show_reading(log, log.skipped)
    for one in fits:
        _show(one, units, priced=prices is not None)
    if out:
        say(f"\nWrote {out}")


def _show(fit: "LogFit", units: "Units", priced: bool) -> None:
    from adapters.presentation.fit_report import at_cut, interval_rows, law_rows, title

    say(f"\n{title(fit)}")
    for label, text in law_rows(fit, units):
        say(f"  {label:<12} {text}")
    if fit.mei:
        say(f"  Maximum efficiency interval{at_cut(fit, units)}")
        for label, text in interval_rows(fit, units):
            say(f"    {label:<30} {text:>13}")
    elif fit.K and not priced:
        say("  For the efficiency interval, add --hourly-rate, --edge-cost and --change-min.")
    for warning in fit.warnings:
        say_wrapped(f"Warning: {warning}")
