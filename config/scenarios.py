"""Reads the scenarios of a what-if study from a file or a sweep."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from config.cell_file import read_toml
from config.examples import locate
from config.overrides import parsed, setting
from twin.validation import InputError, suggest

EXAMPLES = {path.stem: path for path in sorted(Path(__file__).parent.glob("studies/*.toml"))}
MOST_SCENARIOS = 50
MOST_INVESTMENT = 1e12
MAX_DEPTH = 12
_VALUE_KEYS = "mean", "law", "model"  # a table with one of these keys is one value


class ScenarioSpec(NamedTuple):
    """A scenario as the user gives it: a name, the `--set` settings that it applies, and what it would cost."""

    name: str
    settings: tuple[str, ...]
    investment: float | None = None


def _settings(table: dict[str, Any], *path: str) -> Iterator[str]:
    if len(path) > MAX_DEPTH:
        raise InputError(f"{'.'.join(path)}: is nested too deeply; shorten the path")
    for key, value in table.items():
        keys = [*path, key] if path else parsed(f"{key}=")[0]  # a whole path may stand in quotes
        is_law = keys[-1] == "life" and isinstance(value, dict) and value.keys() >= {"x", "K"}
        if isinstance(value, dict) and value and not (is_law or value.keys() & _VALUE_KEYS):
            yield from _settings(value, *keys)
        else:
            yield setting(keys, value)


def _spec(name: str, table: Any) -> ScenarioSpec:
    if not isinstance(table, dict):
        raise InputError(f"{name}: stands outside any scenario; put a line such as [smed] above it")
    if name in ("machines", "tools", "parts", "operations"):
        raise InputError(f"[{name}]: is a table of the cell file, not a scenario; put a line such as [smed] above it")
    investment = table.pop("investment", None)
    if investment is not None and not (type(investment) in (int, float) and 0 <= investment <= MOST_INVESTMENT):
        raise InputError(f"[{name}] investment: should be a number from 0 up, with no quotes, not {investment!r:.60}")
    for key in table:
        if suggest(key, ["investment"]).startswith("did"):
            raise InputError(f"[{name}] {key}: unknown key; did you mean 'investment'?")
    return ScenarioSpec(name, tuple(_settings(table)), investment)


def read_scenarios(path: Path) -> list[ScenarioSpec]:
    """Return the scenarios of a TOML file. Each is a table of the keys that it changes and perhaps an `investment`."""
    document = read_toml(locate(str(path), EXAMPLES), str(path))
    try:
        if not 1 <= len(document) <= MOST_SCENARIOS:
            raise InputError(f"holds {len(document)} scenarios; give 1 to {MOST_SCENARIOS}, each under its [name]")
        return [_spec(name, table) for name, table in document.items()]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def sweep_scenarios(sweep: str) -> list[ScenarioSpec]:
    """Return a scenario for each value of `PATH=A,B,C`, or for the evenly spaced ones of `PATH=FIRST:LAST:COUNT`."""
    try:
        keys, text = parsed(sweep)
        values = [value.strip() for value in text.split(",")]
        if text.count(":") == 2 and len(values) == 1:
            first, last, count = map(float, text.split(":"))
            steps = range(int(count)) if 2 <= count <= MOST_SCENARIOS and count.is_integer() else ()
            values = [f"{first + (last - first) * step / (count - 1):.10g}" for step in steps]
        if not (all(values) and 1 <= len(values) <= MOST_SCENARIOS):
            raise ValueError
    except ValueError:
        raise InputError(
            f"--sweep {sweep:.200}: should be PATH=A,B,C or PATH=FIRST:LAST:COUNT, with up to {MOST_SCENARIOS} values, "
            "such as machines.lathe.setup_min=60:10:6"
        ) from None
    path = sweep[: len(sweep) - len(text)]
    return [ScenarioSpec(f"{keys[-1]} {value}", (path + value,)) for value in dict.fromkeys(values)]
