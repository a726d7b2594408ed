from pathlib import Path

import pytest

from config.cell_file import load_cell
from config.scenarios import read_scenarios, sweep_scenarios
from twin.validation import InputError


def read(text, encoding="utf-8"):
    Path("s.toml").write_text(text, encoding=encoding)
    return read_scenarios(Path("s.toml"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_sets_keys_in_any_of_tomls_spellings(encoding):
    text = """
    ["schnell rüsten"]
    investment = 9000
    machines.lathe.setup_min = 10
    "machines.mill.setup_steps.1.kind" = "external"
    tools.end-mill.change_min = { mean = 1, sd = 0.5 }
    operators.second = {}
    shifts = [{ start = 06:00:00, end = "14:00" }]
    ["schnell rüsten".operations.shaft-turn]
    life = { x = 3, K = 1e8 }
    [other]
    """
    first, other = read(text, encoding)
    cell = load_cell("demo", first.settings)
    assert (first.name, first.investment, other) == ("schnell rüsten", 9000, ("other", (), None))
    assert [(one.setup_min.mean, one.setup_min.sd) for one in cell.machines.values()] == [(10, 2), (23, 4.6)]
    assert (cell.tools["end-mill"].change_min.sd, cell.operations["shaft-turn"].life.K) == (0.5, 1e8)
    assert (list(cell.operators), len(cell.shifts)) == (["setter", "second"], 1)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "holds 0 scenarios"),
        ("investment = 5", "stands outside any scenario"),
        ("machines.lathe.setup_min = 5", "is a table of the cell file"),
        ('[a]\ninvestment = "5,000"', "should be a number"),
        ("[a]\ninvestmnt = 5", "did you mean 'investment'"),
        ("[a]\nmachines.lathe.setup_min = 4,5", "line 2.*decimal point"),
        ("[a]\n" + "b." * 50 + "c = 1", "nested too deeply"),
        ("".join(f"[s{number}]\n" for number in range(51)), "give 1 to 50"),
    ],
)
def test_a_faulty_file_is_explained(text, words):
    with pytest.raises(InputError, match=f"s.toml: .*{words}"):
        read(text)


def test_a_sweep_is_a_list_or_a_range():
    assert (
        sweep_scenarios("a.b=60, 40,20")
        == sweep_scenarios("a.b=60:20:3")
        == [(f"b {n}", (f"a.b={n}",), None) for n in (60, 40, 20)]
    )


@pytest.mark.parametrize("sweep", ["a.b", "a.b=", "a.b=1,,2", "a.b=1:2:1", "a.b=1:2:1e99", "a.b=x:2:3", "a.b=1:2:nan"])
def test_a_faulty_sweep_is_explained(sweep):
    with pytest.raises(InputError, match="should be PATH=A,B,C"):
        sweep_scenarios(sweep)
