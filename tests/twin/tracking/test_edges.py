import pytest

from tests.twin.lathe import Lathe
from twin.tracking.edges import MOST_STRETCHES


def test_a_speed_that_jitters_in_every_report_is_one_speed():
    lathe = Lathe()
    for _ in range(3):
        for speed in lathe.rng.normal(220, 2, 200):
            lathe.send(
                "parts_made", part="ring", cuts=[{"operation": "finish", "cutting_min": 0.1, "speed_m_min": speed}]
            )
        lathe.send("tool_changed", operation="finish", reason="worn")
    last = lathe.state.stations["finish"].edges[-1]
    assert (len(last.stretches), last.cutting_min) == (MOST_STRETCHES, pytest.approx(20))
    assert lathe.advise().x is None


def test_counts_that_come_once_a_shift_are_not_given_to_one_edge():
    lathe = Lathe()
    for _ in range(4):
        lathe.send("parts_made", part="ring", count=500)
        for _ in range(3):
            lathe.send("tool_changed", operation="finish", reason="worn")
    assert [bool(edge.stretches) for edge in lathe.state.stations["finish"].edges] == [True] + [False] * 11
