"""Learning is a step of its own, after tracking."""

import pytest

from config.cell_file import load_cell
from tests.support import TRUE_X, event, rings, worn_edge
from twin.learning.cell_fit import fit_cell, summarise_machine
from twin.tracking.edges import MOST_EDGES
from twin.tracking.events import parse_event
from twin.tracking.history import CHECKPOINT_EVENTS, History
from twin.tracking.machine_state import MachineState

EDGES = [parse_event(worn_edge(number, 200 + 10 * (number % 5))) for number in range(600)]


def test_the_result_does_not_depend_on_when_learning_runs():
    cell = rings()
    often, once = MachineState(cell, "lathe"), MachineState(cell, "lathe")
    for edge in EDGES:
        often.apply(edge)
        summarise_machine(often)
        once.apply(edge)
    tracker = once.stations["finish"]
    assert tracker.old_summary is None
    assert sum(len(batch.edges) for batch in tracker.retired) + len(tracker.edges) == len(EDGES)

    fit, op = fit_cell(cell, {"lathe": once})["finish"], cell.operations["finish"]
    assert once.facts() == often.facts()
    assert fit.law.exponents(op.conditions, cell.geometry(op))[0] == pytest.approx(TRUE_X, abs=0.01)


def test_checkpoints_of_a_long_replay_hold_only_recent_edges():
    class Log(list):
        offer = list.append

    checkpoints = Log()
    history = History(rings(), "lathe", checkpoints, summarise_machine)
    history.add(EDGES)
    assert [state.events for state in checkpoints] == [CHECKPOINT_EVENTS, 2 * CHECKPOINT_EVENTS]
    for tracker in (state.stations["finish"] for state in (*checkpoints, history.state)):
        assert tracker.old_summary
        assert not tracker.retired
        assert len(tracker.edges) < MOST_EDGES


def test_every_operation_with_a_worn_edge_is_fitted():
    cell = load_cell("demo")
    states = {name: MachineState(cell, name) for name in cell.machines}
    worn = {op.machine: op for op in cell.operations.values()}.values()
    for op in worn:
        change = event(1, "tool_changed", operation=op.name, reason="worn", cutting_min=12)
        states[op.machine].apply(parse_event(change))
    first, second = (op.name for op in worn)
    assert fit_cell(cell, states).keys() == {first, second} < cell.operations.keys()
    assert fit_cell(cell, states, only=[second]).keys() == {second}
