"""Signals become the right events, whatever a control does to them."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.recordings import CUTTING, TOOL_1, cut, edges, played, shdr, speed


def test_quiet_is_running_and_unavailable_is_unknown():
    lines = "0|execution|ACTIVE", "300|execution|READY", "310|execution|FEED_HOLD", "315|avail|UNAVAILABLE"
    state = played(shdr(*lines, "400|avail|AVAILABLE|execution|ACTIVE", "410|block|G1"))
    assert {name: round(minutes) for name, minutes in state.total.minutes.items() if minutes} == {
        "running": 310,
        "stopped": 15,
        "unknown": 85,
    }
    assert round(state.observed.losses.waiting_min) == 10


def test_a_piece_counted_after_the_program_ends_does_not_start_the_machine():
    state = played(shdr(CUTTING, "2|execution|READY", "2|part_count|1", "30|execution|ACTIVE|execution|STOPPED"))
    assert (round(state.total.minutes["running"], 3), state.activity) == (2, "stopped")


def test_a_tool_cuts_while_the_program_runs_and_spindle_and_feed_move():
    lines = "1|Fact|4", "2|Fact|0", "3|Fact|4|Srpm|0", "4|Srpm|1500|Sovr|120", "7|execution|FEED_HOLD"
    lines += "9|execution|ACTIVE", "10|tool|0", "11|tool|2.000000", "15|tool|T01", "16|part_count|1"
    state = played(shdr(CUTTING, *lines), TOOL_1)
    assert cut(state) == {speed(1300): 2, speed(1500): 5}
    assert (state.stations["finish"].pieces, edges(state)) == (1, [])


def test_a_programmed_speed_takes_the_override_and_a_run_up_is_no_speed():
    lines = "0|execution|ACTIVE|part_count|0|S|300|Sovr|100", "0.01|S|1000", "2|Sovr|120", "5|part_count|1"
    assert cut(played(shdr(*lines), "sources.lathe.items.programmed_rpm=S")) == {speed(1000): 2, speed(1200): 3}


def test_a_piece_whose_cutting_went_out_at_a_stop_is_not_timed_twice():
    state = played(shdr(CUTTING, "2|execution|STOPPED", "3|part_count|1"), TOOL_1)
    assert (cut(state), state.stations["finish"].pieces) == ({speed(1300): 2}, 1)


def test_a_piece_made_with_other_tools_does_not_wear_the_edge():
    state = played(shdr(CUTTING, "0|tool|7", "2|execution|STOPPED", "3|part_count|1"), TOOL_1)
    assert (state.total.pieces, sum(cut(state).values())) == (1, 0)
    assert "none of the tools" in state.notes[0]


def test_programs_give_parts():
    other = (
        '{operations=[{name="bore",machine="lathe",tool="wiper",diameter_mm=9,length_mm=9,speed_m_min=90,feed_mm=1}]}'
    )
    lines = "0|part_count|0|program|//CNC/o1234.nc", "1|part_count|1", "2|program|O77", "3|part_count|3"
    state = played(shdr(*lines), f"parts.hub={other}", 'sources.lathe.programs={"O12*"="hub"}')
    assert {part: tally.pieces for (_, part), tally in state.daily.items()} == {"hub": 1, "unknown": 2}
    assert played(shdr(*lines)).part == "ring"


@pytest.mark.parametrize("back_min", [0.5, 60, 10_000])
def test_a_clock_that_steps_back_loses_no_piece_and_invents_no_cutting(back_min):
    later = (f"{10 - back_min + i}|part_count|{i + 2}" for i in range(6))
    state = played(shdr(CUTTING, "10|part_count|1", *later), TOOL_1)
    assert (state.total.pieces, sum(cut(state).values())) == (7, pytest.approx(15, abs=0.5))


def test_one_wild_stamp_moves_nothing():
    lines = "5|block|1", "-9000000|block|2", "6|block|3", "9000000|block|4", "7|block|5", "8|block|6"
    state = played(shdr(CUTTING, *lines, "10|execution|READY|part_count|1"), TOOL_1)
    assert (state.total.pieces, sum(cut(state).values()), state.activity) == (1, pytest.approx(10), "stopped")


KEYS = "execution", "part_count", "tool", "Srpm", "Sovr", "Fact", "avail", "program", "life1"
VALUES = "ACTIVE", "READY", "UNAVAILABLE", "", "0", "1", "7", "1300", "-5", "1e14", "1e-300", "inf", "\0", "é" * 300


@given(st.lists(st.tuples(st.integers(-3000, 3000), st.sampled_from(KEYS), st.sampled_from(VALUES)), max_size=60))
def test_any_signals_give_valid_events(signals):
    counter = 'sources.lathe.life_counters.life1={operation="finish", unit="minutes"}'
    state = played(shdr(CUTTING, *("|".join(map(str, signal)) for signal in signals)), TOOL_1, counter)
    assert min(state.total.minutes.values()) >= 0
