"""The declared API: its page runs as it stands, and its functions answer as the commands do."""

import json
import pkgutil
import re
import subprocess
import sys
from dataclasses import asdict
from importlib import import_module
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest

from adapters import fit_tool_log, optimize, read_store, what_if
from config import load_cell
from tests.released_api import PACKAGES
from tests.support import RINGS, ROOT, TRUE_K, TRUE_X, rings, twin, worn_edge
from twin import InputError

PAGE = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")


def as_json(value):
    return json.loads(json.dumps(value))


def test_the_examples_print_what_their_comments_show(capsys):
    examples = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    assert len(examples) >= 5
    for example in examples:
        exec(example, {})
        assert capsys.readouterr().out.splitlines() == re.findall(r"^# (.*)", example, re.MULTILINE)


@pytest.mark.parametrize("name", PACKAGES)
def test_a_package_is_typed_and_exports_what_the_page_lists(name):
    package = import_module(name)
    [row] = re.findall(rf"^\| `{name}` \|(.*)", PAGE, re.MULTILINE)
    assert sorted(re.findall(r"\w+", row)) == package.__all__
    assert all(getattr(package, one).__doc__ and one in dir(package) for one in package.__all__)
    assert files(name).joinpath("py.typed").is_file()


def test_importing_the_packages_loads_no_large_library():
    script = f"import sys, {', '.join(PACKAGES)}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert {"numpy", "pydantic", "sqlalchemy"}.isdisjoint(loaded)


def test_the_functions_answer_as_the_commands_do():
    fits = fit_tool_log("campos", hourly_rate=60, edge_cost=116.59, change_min=3)
    printed = twin("fit", "campos", "--hourly-rate=60", "--edge-cost=116.59", "--change-min=3", "--json").stdout
    assert as_json([asdict(fit) for fit in fits]) == json.loads(printed)["fits"]

    best = optimize(load_cell("hard-turning")).parts["ring"]
    assert as_json(asdict(best)) == json.loads(twin("optimize", "hard-turning", "--json").stdout)["parts"]["ring"]

    answer = what_if(load_cell("starter"), iter(["machines.lathe.setup_min=9"]), hours=50, replications=np.int64(3))
    asked = "--set=machines.lathe.setup_min=9", "--hours=50", "--replications=3", "--workers=1", "--json"
    assert as_json(answer.document()) == json.loads(twin("whatif", "starter", *asked).stdout)


def test_a_skipped_row_of_a_log_is_not_silent():
    Path("lives.csv").write_text("speed_m_min,life_min\n200,31\n250,soon\n300,6\n")
    [fit] = fit_tool_log(Path("lives.csv"))
    assert fit.edges == 2
    assert any(warning.startswith("Skipped line 3") for warning in fit.warnings)


def test_a_store_gives_all_its_edges_and_not_only_the_recent_ones():
    speeds = [200 + 10 * (number % 5) for number in range(200)]
    Path("edges.jsonl").write_text("".join(json.dumps(worn_edge(*pair)) + "\n" for pair in enumerate(speeds)))
    twin("import", RINGS, "edges.jsonl", "--machine", "lathe")
    stored = read_store(rings(), "sqlite:///twin.db")
    assert [edge["speed_m_min"] for edge in stored.edges] == speeds
    assert [edge["cutting_min"] for edge in stored.edges] == pytest.approx([TRUE_K / v**TRUE_X for v in speeds])
    assert stored.machines["lathe"]["operations"]["finish"]["edges"] == 200
    with pytest.raises(InputError, match="no events of the cell 'starter'"):
        read_store(load_cell("starter"), "sqlite:///twin.db")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: fit_tool_log("campos", distribution="weibul"), "did you mean 'weibull'"),
        (lambda: fit_tool_log("campos", hourly_rate=60), "give all three"),
        (lambda: optimize(rings(), objective="costs"), "did you mean 'cost'"),
        (lambda: what_if(rings(), "machines.lathe.setup_min=9"), "should be a list"),
        (lambda: load_cell("starter", {"mode": "auto"}), "should be a list"),
        (lambda: optimize("starter"), "should be what load_cell returns"),
        (lambda: fit_tool_log([(200, 31)]), "should be a file's path"),
        (lambda: what_if(rings(), [], hours=-1), "hours: should be a number"),
        (lambda: what_if(rings().but(objective="time"), []), "is not as its cell file has it"),
        (lambda: read_store(rings(), "sqlite:///none.db"), "no store here"),
    ],
)
def test_bad_input_is_explained(call, words):
    with pytest.raises(InputError, match=words):
        call()
    assert not Path("none.db").exists()


def test_the_architecture_page_names_what_exists():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    paths = re.findall(r"`((?:twin|store|config|adapters|tests)/[\w/.]+\.\w+)`", page)
    assert [path for path in paths if not (ROOT / path).is_file()] == []
    placed = re.findall(r"`([\w.]+)`\s\(`([\w/]+)\.py`\)", page)
    assert len(placed) > 15
    for name, path in placed:
        assert pkgutil.resolve_name(f"{path.replace('/', '.')}:{name}")
