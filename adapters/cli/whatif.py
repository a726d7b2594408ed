"""`twin whatif`, which compares scenarios with the cell as it is. The dashboard runs this module by itself."""

import json
from pathlib import Path
from typing import Annotated

import typer

from adapters.cli.options import CellArgument, JsonOption, StoredOption, finite
from adapters.cli.process import run_command
from adapters.presentation.terminal import Output, say
from config.cell_file import load_cell
from config.scenarios import MOST_INVESTMENT, MOST_SCENARIOS, ScenarioSpec, read_scenarios, sweep_scenarios
from twin.validation import InputError

commands = typer.Typer(add_completion=False, pretty_exceptions_enable=False)


def _specs(settings: list[str], file: Path | None, sweep: str | None, investment: float | None) -> list[ScenarioSpec]:
    """Return a scenario for each pair of a scenario of the file and a value of the sweep, all with `--set`."""
    named = read_scenarios(file) if file else [ScenarioSpec("", ())]
    values = sweep_scenarios(sweep) if sweep else [ScenarioSpec("", ())]
    if len(named) * len(values) > MOST_SCENARIOS:
        raise InputError(f"--sweep: with {file} this makes over {MOST_SCENARIOS} scenarios; give fewer values")
    return [
        ScenarioSpec(
            ", ".join(filter(None, (one.name, value.name))) or "scenario",
            (*settings, *one.settings, *value.settings),
            investment if one.investment is None else one.investment,
        )
        for one in named
        for value in values
    ]


def _check_output(out: Path | None, as_json: bool, as_csv: bool) -> None:
    """Check the output options before the study, so that it is not played in vain."""
    if as_json and as_csv:
        raise InputError("--json and --csv: both take standard output; drop one, or use --out FILE.csv")
    if out and out.suffix.lower() not in (".html", ".htm", ".csv"):
        raise InputError(f"--out {out}: should end in .html for a page, or .csv for a table")
    if out and not out.parent.is_dir():
        raise InputError(f"--out {out}: its folder does not exist; choose another path")


@commands.command()
def whatif(
    source: CellArgument,
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="PATH=VALUE", help="A change in the scenario. Repeatable.")
    ] = None,
    scenarios: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A TOML file of named scenarios, or smed for the demo.")
    ] = None,
    sweep: Annotated[
        str | None, typer.Option(metavar="PATH=A,B,C", help="A scenario for each value, or FIRST:LAST:COUNT.")
    ] = None,
    base: Annotated[
        list[str] | None,
        typer.Option(metavar="PATH=VALUE", help="A change in baseline and scenario alike. Repeatable."),
    ] = None,
    investment: Annotated[
        float | None, typer.Option(min=0, max=MOST_INVESTMENT, callback=finite, help="Gives the payback.")
    ] = None,
    hours_per_year: Annotated[
        float | None, typer.Option(min=1, max=8784, callback=finite, help="Working hours. Default: by the shifts.")
    ] = None,
    hours: Annotated[
        float | None,
        typer.Option(min=0.01, max=1e6, callback=finite, help="Working hours of a replication. Default: about 1,000."),
    ] = None,
    warm_up: Annotated[
        float | None, typer.Option(min=0, max=1e6, callback=finite, help="Hours played first, and not counted.")
    ] = None,
    replications: Annotated[
        int | None, typer.Option(min=1, max=10_000, help="How many, or with --precision the most.")
    ] = None,
    precision: Annotated[
        float | None,
        typer.Option(
            min=1e-6, max=1, callback=finite, help="Of the changes, as a share of the baseline. Default: 0.002."
        ),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, max=2**63, help="The same seed gives the same result.")] = 0,
    workers: Annotated[int | None, typer.Option(min=1, max=256, help="Processes. Default: all cores.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Play on this Dask cluster.")] = None,
    db: StoredOption = None,
    from_now: Annotated[bool, typer.Option("--from-now", help="With --db, forecast the open batches too.")] = False,
    out: Annotated[Path | None, typer.Option(help="Also write an HTML page with charts, or a CSV file.")] = None,
    as_json: JsonOption = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print the figures as CSV.")] = False,
) -> None:
    """Play the cell as it is and as it might be, and say what the change is worth."""
    from adapters.python_api.what_if import play_scenarios
    from adapters.whatif.cases import Cases
    from adapters.whatif.workers import Workers
    from twin.whatif.study import Plan

    _check_output(out, as_json, as_csv)
    if from_now and db is None:
        raise InputError("--from-now: needs the events; add --db")
    cell = load_cell(source, base or ())
    to_csv = out is not None and out.suffix.lower() == ".csv"
    only_forecast = from_now and not (settings or scenarios or sweep or as_csv or to_csv)
    specs = [] if only_forecast else _specs(settings or [], scenarios, sweep, investment)
    cases = Cases(source, base or (), cell)
    for spec in specs:
        try:
            cases.validate(spec, with_store=db is not None)
        except InputError as error:
            raise InputError(f"{scenarios}: [{spec.name}]: {error}" if scenarios else str(error)) from None
    plan = Plan(hours, warm_up, replications, precision, seed, hours_per_year)
    with Workers(workers, scheduler) as player:
        answer = play_scenarios(cases, specs, plan, db, from_now, player)

    output = Output(f"{cell.name}: what if", None if to_csv else out, quiet=as_json or as_csv)
    answer.write(output, in_detail=not sweep)
    if as_json or as_csv:
        say(json.dumps(answer.document(), indent=2, allow_nan=False) if as_json else answer.csv().rstrip("\n"))
    output.close()
    if out and to_csv:
        try:
            out.write_text(answer.csv(), encoding="utf-8-sig")
        except OSError as error:
            raise InputError(f"--out {out}: cannot be written ({error.strerror}); choose another path") from None
        say(f"Wrote {out}.", error=True)


if __name__ == "__main__":
    run_command(commands)
