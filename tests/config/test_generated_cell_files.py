"""Whatever a cell file holds, it is read or refused in words."""

import re
from pathlib import Path

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from config.cell_file import load_simulation
from config.examples import CELLS
from twin.tracking.machine_state import MachineState
from twin.validation import InputError

TEXTS = [path.read_text("utf-8") for path in CELLS.values()]
VALUE = re.compile(r"(?m)(?<== )(\"[^\"\n]*\"|[-\d.e+]+|\[[^\n\]]*\]|\{[^\n}]*\})")
ODD = st.sampled_from(
    [
        *(
            "nan",
            "inf",
            "-inf",
            "-1",
            "0",
            "0.0",
            "1e308",
            "1e-308",
            "9" * 30,
            "9" * 5000,
            "true",
            "07:30:00",
            "2026-03-02",
        ),
        *('""', '"a/b"', '"\\u0000"', '"12"', '"' + "x" * 5000 + '"', "[]", "{}", "[0, 0]", "[1, 2, 3]", "[{}]"),
        *("{ mean = 0 }", "{ mean = 1, sd = -1 }", "{ mean = {} }", "[" * 3000 + "]" * 3000),
    ]
)
generated = settings(max_examples=250, suppress_health_check=[HealthCheck.function_scoped_fixture])


def read_or_refused(content):
    Path("cell.toml").write_bytes(content)
    try:
        cell, _ = load_simulation("cell.toml", (), playable=False)
    except InputError as refusal:
        words = str(refusal)
    else:
        return all(MachineState(cell, name).activity == "unknown" for name in cell.machines)
    return "cell.toml" in words and "\0" not in words


@generated
@given(st.sampled_from(TEXTS), st.lists(st.tuples(st.integers(0, 999), ODD), min_size=1, max_size=2))
def test_any_value_in_any_place(text, changes):
    for place, value in changes:
        found = list(VALUE.finditer(text))
        start, end = found[place % len(found)].span()
        text = text[:start] + value + text[end:]
    assert read_or_refused(text.encode())


@generated
@given(st.sampled_from(TEXTS), st.floats(0, 1), st.integers(0, 300), st.binary(max_size=5))
def test_any_damage_to_the_bytes(text, share, length, junk):
    content = bytearray(text.encode())
    start = int(share * len(content))
    content[start : start + length] = junk
    assert read_or_refused(bytes(content))
