"""A program written against release 90486c2 keeps working."""

import pickle
import re
import subprocess
import sys
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from unittest import mock

import pytest

from tests import released_api
from tests.support import RINGS, event, rings, worn_edge
from twin import old_names

RELEASED = Path(released_api.__file__).with_suffix(".txt").read_text(encoding="utf-8").splitlines()


def call_fault(released, thing):
    """Why a call with the released arguments might not work now. New arguments may follow, if they have defaults."""
    now = released_api.arguments(thing)
    if released[:1] == ["self"]:
        released, now = released[1:], now[1:]
    by_position = [one for one in released if not one.startswith("*")]
    left = [one for one in now[len(by_position) :] if one not in released and not re.match(r".*=|\*\*|\.\.\.", one)]
    if now[: len(by_position)] != by_position or not set(released) <= set(now) or left:
        return f"now takes ({', '.join(now)})"
    return None


def fault(line):
    path, takes_arguments, released = line.removesuffix(")").partition("(")
    module, _, name = path.partition(":")
    name, _, member = name.partition(".")
    try:
        thing = getattr(import_module(module), name) if name else import_module(module)
        if member and not takes_arguments:  # an attribute, which only an instance may have
            new = getattr(vars(thing).get(member), "new", member)
            return None if ":" in new or new in released_api.members(thing) else "is gone"
        thing = getattr(thing, member) if member else thing
    except (ImportError, AttributeError):
        return "is gone"
    return call_fault(released.split(", ") if released else [], thing) if takes_arguments else None


def test_every_released_name_is_there_with_its_arguments():
    lines = [line for line in RELEASED if line[0] not in "$>"]
    assert len(lines) > 2000
    assert [f"{line} {why}" for line in lines if (why := fault(line))] == []


@pytest.mark.parametrize(
    "line",
    [
        "twin.nowhere",
        "twin.cell:Nothing",
        "twin.state:MachineState.nothing",
        "twin.state:MachineState(cell, machine)",
        "twin.state:MachineState(cell)",
        "twin.learning.log_fit:fit_log(edges, distribution='lognormal')",
    ],
)
def test_that_check_finds_a_break(line):
    assert fault(line)


def test_every_released_flag_and_route_is_there():
    released = {line for line in RELEASED if line[0] in "$>"}
    assert len(released) > 100
    assert sorted(released - {*released_api.flags(), *released_api.routes()}) == []


def test_an_old_program_learns_and_advises():
    from twin.learning.aim import Aim
    from twin.learning.knowledge import Knowledge, learn
    from twin.learning.room import Room
    from twin.state import MachineState

    from config.cell_file import load_cell
    from twin import events

    cell = load_cell(RINGS)
    op, state = cell.operations["finish"], MachineState(cell, "lathe")
    for number in range(160):
        state.apply(events.parse_event(worn_edge(number, 200 + 10 * (number % 5))))
    station = state.stations["finish"]
    assert station.past.known[0]
    known = learn(op=op, geometry=cell.geometry(op), edges=station.edges, past=station.past)
    assert isinstance(station.knowledge(cell, op), Knowledge)
    assert known.law.exponents(op.conditions, cell.geometry(op))[0] == pytest.approx(3.6, abs=0.01)
    room = Room(cell, op, station.edges, known=known)
    assert Aim(cell, "finish", room=room, states={"lathe": state}).objective == "cost"


def test_old_keywords_work_for_dataclasses_and_named_tuples():
    from twin.learning.screen import Sorted

    from twin.learning.calibration import Calibration

    assert Sorted(absurd=[True], lots=[0]).absurd == [True]
    assert replace(Calibration(None, {}, knowledge={"a": 1}), knowledge={"b": 2}).knowledge == {"b": 2}


def test_a_method_overridden_under_its_old_name_is_still_called():
    from twin.observed import Observed
    from twin.state import MachineState

    class Doubled(Observed):
        def made(self, made, work_min):
            super().made(made, work_min)
            super().made(made, work_min)

    state = MachineState(rings(), "lathe")
    state.observed = Doubled()
    state.apply(import_module("twin.events").parse_event(event(1, "parts_made", part="ring", count=3)))
    assert state.observed.losses.pieces == 6


def test_old_names_are_the_same_objects():
    assert pickle.loads(b"ctwin.edges\nStation\n.") is import_module("twin.tracking.edges").EdgeTracker
    everything = {}
    exec("from store.event_log import *\nfrom adapters.desk import *", everything)
    assert everything["Stored"] is everything["Committed"]
    assert everything["AdviceDesk"] is everything["AdviceManager"]


def test_attributes_in_an_old_pickle_reach_their_new_names():
    station = pickle.loads(b"ctwin.edges\nStation\n(I1\ntR(dVpast\nI7\nsb.")  # Station(1), with {"past": 7}
    assert station.old_summary == 7


def test_a_setting_changed_under_its_old_name_takes_effect():
    history = import_module("twin.tracking.history")
    with mock.patch("twin.history.WITNESSES", 5):
        assert history.CONFIRMING_EVENTS == 5
    assert history.CONFIRMING_EVENTS == 3
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("twin.history.WITNESSES", 6)
        patch.setattr("twin.history.WITNESSES", 7)
        assert history.CONFIRMING_EVENTS == 7
    assert history.CONFIRMING_EVENTS == 3


def test_old_chart_functions_give_plotly_figures():
    from adapters.charts import Page, chart
    from adapters.curves import cut_charts, split_chart
    from twin.economics.study import study_part

    from config.cell_file import load_cell
    from twin.economics.cost import CostModel

    model = CostModel(load_cell("hard-turning"), "ring")
    study = study_part(model, "cost")
    figures = [chart("x", "y").add_scatter(x=[1], y=[2], name="mine"), split_chart(study)]
    figures += cut_charts(model, study, "finish")
    assert [bar.name for bar in figures[1].data] == ["today", "best"]
    assert all("<div" in figure.to_html(include_plotlyjs=False) for figure in figures)
    page = Page("old")
    page.charts(figures)
    assert "mine" in page.html()


def test_the_product_imports_no_old_module():
    script = "import sys; from tests.released_api import modules; list(modules()); print(*sys.modules)"
    root = Path(__file__).parent.parent
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True, cwd=root).split()
    gone = {
        old
        for old, new, *_ in map(str.split, old_names.MOVES.replace("\n    ", " ").strip().splitlines())
        if old != new
    }
    assert "twin.state" in gone
    assert "twin.tracking.machine_state" in loaded
    assert gone.isdisjoint(loaded)
